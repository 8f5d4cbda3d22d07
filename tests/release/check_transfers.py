"""Each file that can be run here moves a real file, with lrzsz at the other end."""

import os
import runpy
import sys

import pytest
from harness import ROOT, peer
from release.artefacts import (
    BOARDS,
    DEBIAN,
    STATIC,
    check_both_ways,
    emulator,
    processor,
    run,
    unpacked,
    zig,
)

ZIG_TARGETS = {
    "linux-x86_64": "x86_64-linux-gnu.2.17",
    "linux-aarch64": "aarch64-linux-gnu.2.17",
    "linux-armv7": "arm-linux-gnueabihf.2.17",
    "musl-x86_64": "x86_64-linux-musl",
}
PROCESSORS = {
    "cortex-m0": ["-mcpu=cortex-m0"],
    "cortex-m3": ["-mcpu=cortex-m3"],
    "cortex-m4f": ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
}


@pytest.mark.parametrize("platform", ["linux-x86_64", "linux-aarch64", "linux-armv7"])
def test_the_wheel(platform, tmp_path):
    root = DEBIAN.get(processor(platform))
    python = [*emulator(platform), root / "usr/bin/python3"] if root else [sys.executable]
    start = f"import sys; sys.path.insert(0, {str(unpacked('wheel', platform))!r}); import zmodem"
    calls = "send((0, 1), 'data')", "receive((0, 1), '.')"
    check_both_ways(*([*python, "-ISc", f"{start}; zmodem.{call}"] for call in calls), tmp_path)


@pytest.mark.parametrize("library", ["libzmodem.so", "libzmodem.a"])
@pytest.mark.parametrize("platform", ZIG_TARGETS)
def test_the_c_library(platform, library, tmp_path):
    tree = unpacked("libzmodem", platform)
    flags = ["-target", ZIG_TARGETS[platform], f"-I{tree}/include", f"-Wl,-rpath,{tree}/lib"]
    # Zig has no libgcc to unwind with.
    libraries = [tree / "lib" / library, "-lpthread", "-ldl", "-lm", "-lunwind"]
    for name in "zsend", "zrecv":
        zig("cc", "-O2", *flags, ROOT / f"examples/c/{name}.c", *libraries, "-o", tmp_path / name)
    sender, receiver = ([*emulator(platform), tmp_path / name] for name in ("zsend", "zrecv"))
    check_both_ways([*sender, "data"], receiver, tmp_path)


@pytest.mark.parametrize("library", ["libzmodem.dll.a", "libzmodem.a"])
def test_the_c_library_of_windows_x86_64(library, tmp_path):
    tree = unpacked("libzmodem", "windows-x86_64")
    os.environ.update(WINEPREFIX=str(ROOT / "build/wine"), WINEDEBUG="-all", WINEPATH=f"{tree}/bin")
    compiler, sources = "x86_64-w64-mingw32-gcc", ROOT / "tests/c/windows"
    described = (tree / "lib/pkgconfig/zmodem.pc").read_text()
    system_libraries = described.partition("Libs.private:")[2].splitlines()[0].split()
    program = tmp_path / "transfer.exe"
    inputs = [sources / "transfer.c", tree / "lib" / library, *system_libraries]
    run(compiler, "-municode", f"-I{tree}/include", *inputs, "-o", program)
    run(
        compiler, "-shared", sources / "bcryptprimitives.c", "-o", tmp_path / "bcryptprimitives.dll"
    )
    # Setting up the prefix takes longer than lrzsz would wait.
    run("wine", "cmd", "/c", "exit")
    wine = peer("wine", program)
    check_both_ways([*wine, "send", "data"], [*wine, "receive", "."], tmp_path)


@pytest.mark.parametrize("platform", STATIC)
def test_sz_and_rz(platform, tmp_path):
    folder = unpacked("rzsz", platform) / "bin"
    sender, receiver = ([*emulator(platform), folder / name] for name in ("sz", "rz"))
    check_both_ways([*sender, "data"], receiver, tmp_path)


@pytest.mark.parametrize(("program", "peers"), [("boot.c", []), ("main.c", ["rz"])])
@pytest.mark.parametrize("platform", BOARDS)
def test_the_small_build(platform, program, peers, tmp_path):
    tree, example = unpacked("libzmodem-small", platform), ROOT / "examples/firmware"
    flags = [*PROCESSORS[platform], "-mthumb", "-Os", "-ffreestanding", "-nostdlib", "-DSEND_BACK"]
    linking = ["-Wl,--gc-sections,-z,noexecstack", "-T", example / "board.ld"]
    inputs = [example / program, example / "board.c", tree / "lib/libzmodem.a", "-lgcc"]
    run("arm-none-eabi-gcc", *flags, *linking, f"-I{tree}/include", *inputs, "-o", tmp_path / "elf")
    # The example's own runner compares what the board stored, on a board with this processor.
    runner = runpy.run_path(str(example / "run.py"))
    cpu = ["-cpu", PROCESSORS[platform][0].removeprefix("-mcpu=")]
    assert runner["run"](tmp_path / "elf", ["sz image.bin", *peers], tracing=cpu).log["error"] == 0
