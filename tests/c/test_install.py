"""Each way of taking the library in: a program is built outside the checkout, and sends to rz."""

import os
import re
import shutil

import pytest
from c.building import SHARED, STRICT, TARGET, check_sends, exports, run
from harness import ROOT

linkages = pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])


def make(*arguments):
    run("make", "-C", ROOT, *arguments)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    stage = tmp_path_factory.mktemp("stage")
    make("install", f"DESTDIR={stage}", "PREFIX=/opt/zmodem")
    return stage / "opt/zmodem"


def check_program(program, static, folders):
    assert ("libzmodem.so.1" in run("readelf", "-d", program)) != static
    check_sends(program, folders)


def build_with_pkg_config(prefix, static, folder):
    shutil.copy(ROOT / "examples/c/send.c", folder)
    environment = {**os.environ, "PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig")}
    query = ["pkg-config", "--cflags", "--libs", *["--static"] * static, "zmodem"]
    flags = run(*query, env=environment)
    flags = flags.replace("-lzmodem", "-l:libzmodem.a") if static else flags
    run("cc", *STRICT, "send.c", *flags.split(), f"-Wl,-rpath,{prefix}/lib", cwd=folder)
    return folder / "a.out"


def build_with_cmake(way, static, folder, *settings):
    shutil.copy(ROOT / "examples/c/send.c", folder)
    (folder / "CMakeLists.txt").write_text(
        f"""cmake_minimum_required(VERSION 3.16)
        project(user C)
        {way}
        if(NOT EXISTS "${{ZMODEM_ZM_DIR}}/zm.c")
            message(FATAL_ERROR "no zm.c")
        endif()
        add_executable(send send.c)
        target_link_libraries(send zmodem::zmodem)"""
    )
    run("cmake", "-S", folder, "-B", folder / "build", f"-DZMODEM_STATIC={static}", *settings)
    run("cmake", "--build", folder / "build")
    return folder / "build/send"


def test_install_puts_everything_in_place(prefix):
    library = prefix / "lib/libzmodem.so.1"
    assert "soname: [libzmodem.so.1]" in run("readelf", "-d", library)
    assert (prefix / "lib/libzmodem.so").resolve() == library.resolve()
    for name in ("include/zmodem/zmodem.hpp", "share/zmodem/zm.c", "share/zmodem/LICENSE-MIT"):
        assert (prefix / name).is_file()


def test_the_installed_shared_library_is_under_500_kib(prefix):
    assert (prefix / "lib/libzmodem.so.1").stat().st_size < 500 << 10


def test_the_shared_library_exports_the_headers_functions_and_nothing_else():
    header = (ROOT / "include/zmodem/zmodem.h").read_text()
    assert exports(SHARED) == set(re.findall(r"^\w.*\b(zmodem_\w+)\(", header, re.MULTILINE))


@linkages
def test_pkg_config_finds_an_installed_library(prefix, static, tmp_path, folders):
    check_program(build_with_pkg_config(prefix, static, tmp_path), static, folders)


@linkages
def test_find_package_finds_an_installed_library(prefix, static, tmp_path, folders):
    way = "find_package(zmodem 0.1 REQUIRED)"
    program = build_with_cmake(way, static, tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")
    check_program(program, static, folders)


@linkages
@pytest.mark.parametrize(
    "way",
    [
        f'add_subdirectory("{ROOT}" zmodem)',
        f"""include(FetchContent)
        FetchContent_Declare(zmodem SOURCE_DIR "{ROOT}")
        FetchContent_MakeAvailable(zmodem)""",
    ],
    ids=["add_subdirectory", "FetchContent"],
)
def test_cmake_builds_the_library_from_source(way, static, tmp_path, folders):
    program = build_with_cmake(way, static, tmp_path, f"-DZMODEM_CARGO_TARGET_DIR={TARGET}")
    check_program(program, static, folders)


@linkages
def test_the_binary_archive_works_wherever_it_is_unpacked(static, tmp_path, folders):
    make("dist", f"DIST_DIR={tmp_path}")
    (archive,) = tmp_path.glob("zmodem-*.tar.gz")
    (tmp_path / "sdk").mkdir()
    run("tar", "-xf", archive, "--strip-components=1", "-C", tmp_path / "sdk")
    check_program(build_with_pkg_config(tmp_path / "sdk", static, tmp_path), static, folders)
