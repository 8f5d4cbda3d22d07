# For add_subdirectory and FetchContent: builds libzmodem with cargo, and defines zmodem::zmodem.

cmake_minimum_required(VERSION 3.16)
project(zmodem LANGUAGES C)

option(ZMODEM_STATIC "Link libzmodem statically" OFF)
option(ZMODEM_INSTALL "Install libzmodem with the project that uses it" ON)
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
    set(finish "${CMAKE_COMMAND}" -E env "LD=${CMAKE_LINKER}" "NM=${CMAKE_NM}"
        "OBJCOPY=${CMAKE_OBJCOPY}" "AR=${CMAKE_AR}" sh mk/seal-archive)
    add_library(zmodem::zmodem STATIC IMPORTED GLOBAL)
    target_link_libraries(zmodem::zmodem INTERFACE pthread ${CMAKE_DL_LIBS} m)
else()
    set(library "${PROJECT_BINARY_DIR}/libzmodem.so.1")
    set(built "${built}/libzmodem.so")
    list(PREPEND arguments rustc)
    set(finish "${CMAKE_COMMAND}" -E copy_if_different)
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
    COMMAND ${finish} "${built}" "${library}"
    BYPRODUCTS "${library}"
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    VERBATIM)
add_dependencies(zmodem::zmodem zmodem-cargo)
set_target_properties(zmodem::zmodem PROPERTIES
    IMPORTED_LOCATION "${library}"
    INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/include")

# The same files as `make install`, so that an installed program finds its library, and a library
# that is exported finds zmodem::zmodem.
if(ZMODEM_INSTALL)
    include(GNUInstallDirs)
    file(STRINGS Cargo.toml VERSION REGEX "^version = ")
    string(REGEX MATCH "[0-9]+(\\.[0-9]+\\.[0-9]+)" VERSION "${VERSION}")
    set(versioned "libzmodem.so.1${CMAKE_MATCH_1}")
    set(STATIC_LIBS "-lpthread -ldl -lm")
    file(RELATIVE_PATH LIBDIR_TO_PREFIX "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_PREFIX}")
    set(made "${PROJECT_BINARY_DIR}/install")
    foreach(name libzmodem.3 zmodem.pc zmodem-config.cmake zmodem-config-version.cmake)
        configure_file("zmodem-ffi/packaging/${name}.in" "${made}/${name}" @ONLY)
    endforeach()
    add_custom_command(OUTPUT "${made}/NOTICES"
        COMMAND "${CMAKE_COMMAND}" -E env "CARGO=${ZMODEM_CARGO}"
            sh mk/notices zmodem-ffi ${ZMODEM_CARGO_TARGET} > "${made}/NOTICES"
        DEPENDS "${PROJECT_SOURCE_DIR}/Cargo.lock"
        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
        VERBATIM)
    add_custom_target(zmodem-notices DEPENDS "${made}/NOTICES")
    add_dependencies(zmodem-cargo zmodem-notices)

    if(ZMODEM_STATIC)
        install(FILES "${library}" DESTINATION "${CMAKE_INSTALL_LIBDIR}")
    else()
        file(CREATE_LINK "${versioned}" "${made}/libzmodem.so.1" SYMBOLIC)
        file(CREATE_LINK libzmodem.so.1 "${made}/libzmodem.so" SYMBOLIC)
        install(PROGRAMS "${library}" RENAME "${versioned}" DESTINATION "${CMAKE_INSTALL_LIBDIR}")
        install(FILES "${made}/libzmodem.so.1" "${made}/libzmodem.so"
            DESTINATION "${CMAKE_INSTALL_LIBDIR}")
    endif()
    install(DIRECTORY include/zmodem DESTINATION include)
    install(DIRECTORY zmodem-ffi/zm/ DESTINATION share/zmodem)
    install(FILES LICENSE-APACHE LICENSE-MIT "${made}/NOTICES" DESTINATION share/zmodem)
    install(FILES "${made}/libzmodem.3" DESTINATION "${CMAKE_INSTALL_MANDIR}/man3")
    install(FILES "${made}/zmodem.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
    install(FILES "${made}/zmodem-config.cmake" "${made}/zmodem-config-version.cmake"
        DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/zmodem")
endif()
