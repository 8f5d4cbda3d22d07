# For add_subdirectory and FetchContent: builds libzmodem with cargo, and defines zmodem::zmodem.

cmake_minimum_required(VERSION 3.16)
project(zmodem LANGUAGES C)

option(ZMODEM_STATIC "Link libzmodem statically" OFF)
set(ZMODEM_CARGO_TARGET "" CACHE STRING "Rust's name for the target, when cross-compiling")
set(ZMODEM_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
set(ZMODEM_ZM_DIR "${PROJECT_SOURCE_DIR}/zmodem-ffi/zm" CACHE INTERNAL "The folder of zm.c")
find_program(ZMODEM_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT ZMODEM_CARGO)
    message(FATAL_ERROR "zmodem needs cargo. Without Rust, use its binary archive and find_package.")
endif()

set(arguments --release -p zmodem-ffi --target-dir "${ZMODEM_CARGO_TARGET_DIR}")
if(ZMODEM_CARGO_TARGET)
    list(APPEND arguments --target "${ZMODEM_CARGO_TARGET}")
elseif(CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "Set ZMODEM_CARGO_TARGET to cross-compile zmodem.")
endif()
set(built "${ZMODEM_CARGO_TARGET_DIR}/${ZMODEM_CARGO_TARGET}/release")

if(ZMODEM_STATIC)
    set(library "${PROJECT_BINARY_DIR}/libzmodem.a")
    set(built "${built}/libzmodem.a")
    list(PREPEND arguments build)
    add_library(zmodem::zmodem STATIC IMPORTED GLOBAL)
    target_link_libraries(zmodem::zmodem INTERFACE pthread ${CMAKE_DL_LIBS} m)
else()
    set(library "${PROJECT_BINARY_DIR}/libzmodem.so.1")
    set(built "${built}/libzmodem.so")
    list(PREPEND arguments rustc)
    list(APPEND arguments --crate-type cdylib --features no-backtrace -- -Copt-level=s)
    if(CMAKE_CROSSCOMPILING)
        list(APPEND arguments "-Clinker=${CMAKE_C_COMPILER}")
    endif()
    add_library(zmodem::zmodem SHARED IMPORTED GLOBAL)
    set_target_properties(zmodem::zmodem PROPERTIES IMPORTED_SONAME libzmodem.so.1)
endif()

# It runs every time, since cargo knows best whether anything has changed.
add_custom_target(zmodem-cargo ALL
    COMMAND "${ZMODEM_CARGO}" ${arguments}
    COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${built}" "${library}"
    BYPRODUCTS "${library}"
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    VERBATIM)
add_dependencies(zmodem::zmodem zmodem-cargo)
set_target_properties(zmodem::zmodem PROPERTIES
    IMPORTED_LOCATION "${library}"
    INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/include")
