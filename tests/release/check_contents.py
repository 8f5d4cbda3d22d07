"""What each file of the release needs, offers and says of itself, whether or not it runs here."""

import hashlib
import re

import lief
import pytest
from release.artefacts import BOARDS, DIST, STATIC, SYSTEMS, WHEELS, file_of, processor, unpacked

FILES = [
    *((kind, system) for system in SYSTEMS for kind in ("wheel", "libzmodem")),
    *(("rzsz", system) for system in STATIC),
    *(("libzmodem-small", board) for board in BOARDS),
]
BOTH = pytest.mark.parametrize("kind", ["wheel", "libzmodem"])
MACHINES = {"x86_64": "X86_64", "aarch64": "AARCH64", "armv7": "ARM"}


def binary(kind, platform):
    """The shared library in a wheel or in the C library's archive."""
    paths = unpacked(kind, platform).rglob("*")
    shared = re.compile(r"\.(so(\.\d+)*|dylib|dll|pyd)$")
    [path] = [path for path in paths if shared.search(path.name) and not path.is_symlink()]
    return lief.parse(str(path))


def names(symbols):
    return {symbol.name for symbol in symbols}


def check_exports(kind, platform, exported):
    if kind == "wheel":
        assert exported == {"PyInit__native"}
        return
    header = (unpacked(kind, platform) / "include/zmodem/zmodem.h").read_text()
    assert "zmodem_send_paths" in exported
    assert exported <= set(re.findall(r"\bzmodem_\w+", header))


@pytest.mark.parametrize(("kind", "platform"), FILES)
def test_it_has_its_checksum_and_the_notices(kind, platform):
    path = file_of(kind, platform)
    line = f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"
    assert line in (DIST / "SHA256SUMS").read_text()
    [notices] = unpacked(kind, platform).rglob("NOTICES")
    works = ["zmodem: MIT OR Apache-2.0", "Rust's standard library"]
    works += {"wheel": ["serialport", "pyo3"], "rzsz": ["lexopt", "musl/COPYRIGHT"]}.get(kind, [])
    assert [work for work in works if work not in notices.read_text()] == []


@pytest.mark.parametrize("platform", SYSTEMS)
def test_a_wheel_has_the_tags_of_its_name(platform):
    [about] = unpacked("wheel", platform).glob("*.dist-info/WHEEL")
    tags = set(re.findall(r"^Tag: (.*)", about.read_text(), flags=re.MULTILINE))
    assert tags == {f"cp39-abi3-{tag}" for tag in WHEELS[platform].split(".")}


@BOTH
@pytest.mark.parametrize("platform", [name for name in SYSTEMS if name.startswith("linux")])
def test_on_linux_it_needs_only_glibc_2_17(kind, platform):
    elf = binary(kind, platform)
    assert elf.header.machine_type.name == MACHINES[processor(platform)]
    assert all(re.match(r"(lib(c|m|dl|pthread|rt|util)\.so|ld-linux)", n) for n in elf.libraries)
    versions = set()
    for requirement in elf.symbols_version_requirement:
        versions |= names(requirement.get_auxiliary_symbols())
    assert max(tuple(map(int, re.findall(r"\d+", version))) for version in versions) <= (2, 17)
    # A function that the old glibc lacks would be left without a version.
    needed = [symbol for symbol in elf.imported_symbols if symbol.binding.name != "WEAK"]
    loose = names(symbol for symbol in needed if not symbol.symbol_version.has_auxiliary_version)
    assert all(name.startswith(("Py", "_Py")) for name in loose), loose
    check_exports(kind, platform, names(elf.exported_functions))


@BOTH
def test_on_musl_x86_64_it_needs_only_what_musl_has(kind):
    elf, musl = binary(kind, "musl-x86_64"), lief.parse("/lib/ld-musl-x86_64.so.1")
    assert elf.libraries == ["libc.so"]
    needed = names(symbol for symbol in elf.imported_symbols if symbol.binding.name != "WEAK")
    missing = needed - names(musl.exported_symbols)
    assert all(name.startswith(("Py", "_Py")) for name in missing), missing
    check_exports(kind, "musl-x86_64", names(elf.exported_functions))


@BOTH
def test_on_windows_x86_64_it_needs_only_the_systems_libraries(kind):
    dll = binary(kind, "windows-x86_64")
    assert dll.header.machine.name == "AMD64"
    system = "advapi32|bcryptprimitives|cfgmgr32|kernel32|msvcrt|ntdll|setupapi|userenv|ws2_32"
    needed = {name.lower() for name in dll.libraries}
    others = {name for name in needed if not re.fullmatch(rf"({system}|api-ms-win-.*)\.dll", name)}
    assert others == ({"python3.dll"} if kind == "wheel" else set())
    check_exports(kind, "windows-x86_64", names(dll.get_export().entries))


@BOTH
def test_on_macos_arm64_it_needs_only_the_systems_libraries_of_macos_11(kind):
    dylib = binary(kind, "macos-arm64")
    assert dylib.header.cpu_type.name == "ARM64"
    assert list(dylib.build_version.minos) == [11, 0, 0]
    # Apple's processors run nothing unsigned.
    assert dylib.has_code_signature
    needed = {command.name for command in dylib.libraries if command.command.name != "ID_DYLIB"}
    assert needed and all(name.startswith(("/usr/lib/", "/System/Library/")) for name in needed)
    # Zig exports these too. No other library can bind to them by accident: macOS binds by library.
    runtime = re.compile(r"rust_eh_personality|.*EMPTY_PANIC|__dso_handle|_mh_dylib_header")
    exported = {name.removeprefix("_") for name in names(dylib.exported_symbols)}
    check_exports(kind, "macos-arm64", {name for name in exported if not runtime.fullmatch(name)})


@pytest.mark.parametrize("platform", STATIC)
def test_sz_and_rz_are_static_and_small(platform):
    path = unpacked("rzsz", platform) / "bin/sz"
    elf = lief.parse(str(path))
    assert elf.header.machine_type.name == MACHINES[processor(platform)]
    assert not elf.has_interpreter and not elf.libraries
    assert path.stat().st_size <= 600 << 10
