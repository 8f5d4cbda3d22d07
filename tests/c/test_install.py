"""Each way of taking the library in: a program is built outside the checkout, and sends to rz."""

import os
import re
import shutil
import subprocess

import pytest
from c.building import INCLUDE, SHARED, STRICT, TARGET, check_sends, exports, run
from harness import ROOT, peer

linkages = pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
HEADER = (ROOT / "include/zmodem/zmodem.h").read_text()
FUNCTIONS = set(re.findall(r"^\w.*\b(zmodem_\w+)\(", HEADER, re.MULTILINE))


def archive_exports(archive):
    return set(re.findall(r"^\w+ \w (.+)", run("nm", "-g", "--defined-only", archive), re.M))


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


def build_with_pkg_config(libdir, static, folder):
    shutil.copy(ROOT / "examples/c/send.c", folder)
    environment = {**os.environ, "PKG_CONFIG_PATH": str(libdir / "pkgconfig")}
    query = ["pkg-config", "--cflags", "--libs", *["--static"] * static, "zmodem"]
    flags = run(*query, env=environment)
    flags = flags.replace("-lzmodem", "-l:libzmodem.a") if static else flags
    run("cc", *STRICT, "send.c", *flags.split(), f"-Wl,-rpath,{libdir}", cwd=folder)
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
        target_link_libraries(send zmodem::zmodem)
        set_target_properties(send PROPERTIES INSTALL_RPATH "$ORIGIN/../lib")
        install(TARGETS send)"""
    )
    run("cmake", "-S", folder, "-B", folder / "build", f"-DZMODEM_STATIC={static}", *settings)
    run("cmake", "--build", folder / "build")
    return folder / "build/send"


def test_install_puts_everything_in_place(prefix):
    library = prefix / "lib/libzmodem.so.1"
    assert "soname: [libzmodem.so.1]" in run("readelf", "-d", library)
    assert (prefix / "lib/libzmodem.so").resolve() == library.resolve()
    assert re.fullmatch(r"libzmodem\.so\.1\.\d+\.\d+", library.resolve().name)
    for name in ("include/zmodem/zmodem.hpp", "share/zmodem/zm.c", "share/zmodem/LICENSE-MIT"):
        assert (prefix / name).is_file()


def test_the_installed_shared_library_is_under_750_kib(prefix):
    assert (prefix / "lib/libzmodem.so.1").stat().st_size < 750 << 10


def test_each_library_exports_the_headers_functions_and_nothing_else(prefix):
    assert exports(SHARED) == FUNCTIONS
    assert archive_exports(prefix / "lib/libzmodem.a") == FUNCTIONS


def test_the_static_library_links_beside_another_rust_library(prefix, tmp_path, folders):
    # With link-time optimisation each library has a runtime of its own, and those clash.
    (tmp_path / "other.rs").write_text(
        """#[no_mangle] pub extern "C" fn other_catches_its_panic() -> bool {
            std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(()))).is_err()
        }"""
    )
    run("rustc", "--crate-type=staticlib", "-Clto", "other.rs", cwd=tmp_path)
    (tmp_path / "check.c").write_text(
        """#include <stdlib.h>
        _Bool other_catches_its_panic(void);
        __attribute__((constructor)) static void check(void) {
            if (!other_catches_its_panic()) abort();
        }"""
    )
    libraries = [prefix / "lib/libzmodem.a", "libother.a"]
    for order in (libraries, libraries[::-1]):
        sources = [ROOT / "examples/c/send.c", "check.c"]
        run("cc", INCLUDE, *sources, *order, "-lpthread", "-ldl", "-lm", cwd=tmp_path)
        check_sends(tmp_path / "a.out", folders)
        (folders[1] / "data").unlink()


def test_a_program_takes_from_the_static_library_only_what_it_calls(prefix, tmp_path):
    source = "#include <zmodem/zmodem.h>\nint main(void) { return !zmodem_version(); }"
    linked = ["-xnone", prefix / "lib/libzmodem.a", "-lpthread", "-ldl", "-Wl,--gc-sections"]
    run("cc", INCLUDE, "-xc", "-", *linked, input=source, cwd=tmp_path)
    assert "zmodem_send" not in run("nm", tmp_path / "a.out")


def test_the_notices_hold_a_licence_for_every_crate_and_for_rusts_library(prefix):
    notices = (prefix / "share/zmodem/NOTICES").read_text()
    works = dict(re.findall(r"^======== (\S+) (.*?)(?=^========|\Z)", notices, re.M | re.S))
    tree = ["cargo", "tree", "-p", "zmodem-ffi", "-e", "normal,no-proc-macro", "--prefix", "none"]
    crates = {line.split()[0] for line in run(*tree, cwd=ROOT).splitlines()}
    assert "crc32fast" in crates
    for crate in crates - {"zmodem-core", "zmodem-ffi"}:
        licences = works[crate].splitlines()[0]
        assert re.search("MIT|Apache|BSD|Zlib", licences) and not re.search("GPL|MPL", licences)
        assert "-------- " in works[crate]
    assert "Copyright (c) 2018 Sam Rijs" in works["crc32fast"]
    assert "Rust Project Developers" in works["Rust's"]


def test_the_manual_page_is_well_formed_and_true(prefix, tmp_path, folders):
    page = prefix / "share/man/man3/libzmodem.3"
    groff = peer("groff", "-man", "-ww", "-Tascii", "-P-cbou", page)
    shown = subprocess.run(groff, capture_output=True, text=True, check=True)
    assert shown.stderr == "" and "@" not in shown.stdout
    assert set(re.findall(r"(zmodem_\w+) ?\(", page.read_text())) <= FUNCTIONS
    # The prototypes must agree with the header's, and the example must work.
    synopsis = re.search(r"SYNOPSIS(.*)Compile and", shown.stdout, re.DOTALL)[1]
    example = re.search(r"(#include <stdio.h>.*)FILES", shown.stdout, re.DOTALL)[1]
    linked = ["-xnone", f"-L{prefix}/lib", "-lzmodem", f"-Wl,-rpath,{prefix}/lib"]
    run("cc", *STRICT, INCLUDE, "-xc", "-", *linked, input=synopsis + example, cwd=tmp_path)
    check_sends(tmp_path / "a.out", folders)


@pytest.mark.parametrize("libdir", ["lib64", "/usr/lib/x86_64-linux-gnu"])
def test_libdir_moves_the_libraries_and_the_files_that_find_them(libdir, tmp_path, folders):
    make("install", f"DESTDIR={tmp_path}", "PREFIX=/usr", f"LIBDIR={libdir}")
    installed = tmp_path / "usr" / libdir.removeprefix("/usr/")
    assert {path.parent for path in tmp_path.rglob("libzmodem.[as]*")} == {installed}
    check_program(build_with_pkg_config(installed, False, tmp_path), False, folders)
    found = f"-Dzmodem_DIR={installed}/cmake/zmodem"
    assert build_with_cmake("find_package(zmodem REQUIRED)", False, tmp_path, found).exists()


@linkages
def test_pkg_config_finds_an_installed_library(prefix, static, tmp_path, folders):
    check_program(build_with_pkg_config(prefix / "lib", static, tmp_path), static, folders)


@linkages
def test_find_package_finds_an_installed_library(prefix, static, tmp_path, folders):
    way = "find_package(zmodem 0.1 REQUIRED)"
    program = build_with_cmake(way, static, tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")
    check_program(program, static, folders)


@linkages
def test_add_subdirectory_builds_the_library_from_source(static, tmp_path, folders):
    way = f'add_subdirectory("{ROOT}" zmodem)'
    settings = [f"-DZMODEM_CARGO_TARGET_DIR={TARGET}", "-DZMODEM_INSTALL=OFF"]
    check_program(build_with_cmake(way, static, tmp_path, *settings), static, folders)


@linkages
def test_a_project_that_uses_fetchcontent_builds_and_installs(static, tmp_path, folders):
    way = f"""include(FetchContent)
        FetchContent_Declare(zmodem SOURCE_DIR "{ROOT}")
        FetchContent_MakeAvailable(zmodem)"""
    program = build_with_cmake(way, static, tmp_path, f"-DZMODEM_CARGO_TARGET_DIR={TARGET}")
    check_program(program, static, folders)

    installed = tmp_path / "installed"
    run("cmake", "--install", tmp_path / "build", "--prefix", installed)
    shutil.rmtree(tmp_path / "build")
    (folders[1] / "data").unlink()
    check_program(installed / "bin/send", static, folders)
    assert "crc32fast" in (installed / "share/zmodem/NOTICES").read_text()
    if static:
        assert archive_exports(installed / "lib/libzmodem.a") == FUNCTIONS
    found = f"-DCMAKE_PREFIX_PATH={installed}"
    assert build_with_cmake("find_package(zmodem 0.1 REQUIRED)", static, tmp_path, found).exists()


@linkages
def test_the_binary_archive_works_wherever_it_is_unpacked(static, tmp_path, folders):
    make("dist", f"DIST_DIR={tmp_path}")
    (archive,) = tmp_path.glob("zmodem-*.tar.gz")
    (tmp_path / "sdk").mkdir()
    run("tar", "-xf", archive, "--strip-components=1", "-C", tmp_path / "sdk")
    check_program(build_with_pkg_config(tmp_path / "sdk/lib", static, tmp_path), static, folders)
