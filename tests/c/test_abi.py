"""The header and the library against abi/zmodem/zmodem.h, the frozen first header."""

import platform
import re
import subprocess

import pytest
from c.building import INCLUDE, SHARED, STATIC, STRICT, check_transfer, exports, run
from harness import ROOT, peer

ABI = ROOT / "tests/c/abi"
HEADER = (ROOT / "include/zmodem/zmodem.h").read_text()
FROZEN = re.sub(r"/\*.*?\*/", "", (ABI / "zmodem/zmodem.h").read_text(), flags=re.DOTALL)
PROTOTYPES = re.findall(r"^\w[^;{(]*\b(?=zmodem_\w+\()[^;]*;", FROZEN, re.MULTILINE)
# No compiled program hands these to a later library.
MAY_CHANGE = {"ZMODEM_VERSION", "ZMODEM_SMALL_RECEIVER_SIZE", "ZMODEM_SMALL_SESSION_SIZE"}
# A header lies within a token, and the others are only room for the library's state.
FIXED_SIZE = {"header", "detector", "encoder", "decoder"}
SIZED = re.findall(r"typedef struct (\w+) \{\s*(?:/\*.*\*/\s*)?size_t struct_size;", HEADER)


def promises():
    """C that compiles only after a header that keeps all that the frozen one says."""
    for name, value in re.findall(r"^#define (\w+) (.+)", FROZEN, re.MULTILINE):
        if name not in MAY_CHANGE:
            yield f'_Static_assert({name} == {value}, "{name}");'
    for name, body in re.findall(r"typedef struct zmodem_(\w+) \{(.*?)\}", FROZEN, re.DOTALL):
        old, new = f"struct old_{name}", f"zmodem_{name}"
        yield f"{old} {{{body}}};"
        relation = "==" if name in FIXED_SIZE else ">="
        yield f'_Static_assert(sizeof({new}) {relation} sizeof({old}), "{new}");'
        for declaration in body.split(";")[:-1]:
            field = re.search(r"(\w+)(\)\(|\[|$)", declaration)[1]
            types = ", ".join(f"__typeof__((({kind} *)0)->{field})" for kind in (old, new))
            yield f'_Static_assert(__builtin_types_compatible_p({types}), "{field}");'
            offsets = f"offsetof({old}, {field}) == offsetof({new}, {field})"
            yield f'_Static_assert({offsets}, "{field}");'
    for prototype in PROTOTYPES:
        name = re.search(r"(\w+)\(", prototype)[1]
        yield f"__typeof__({name}) {name}; {prototype}"


def breaches(header):
    source = "\n".join([header, *promises()])
    compiler = ["cc", "-fsyntax-only", "-xc", "-"]
    return subprocess.run(compiler, input=source, text=True, capture_output=True).stderr


def edited(old, new):
    assert old in HEADER
    return HEADER.replace(old, new, 1)


def test_the_header_keeps_every_constant_layout_and_prototype():
    assert breaches(HEADER) == ""


def test_the_library_exports_every_frozen_function():
    names = {re.search(r"(\w+)\(", prototype)[1] for prototype in PROTOTYPES}
    assert "zmodem_version" in names
    assert names <= exports(SHARED)


def test_additions_pass():
    added = "int newer;} zmodem_options;\n#define ZMODEM_NEWER 1\nint zmodem_newer(void);"
    assert breaches(edited("} zmodem_options;", added)) == ""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ZMODEM_ESCAPE_SSH 2", "ZMODEM_ESCAPE_SSH 5"),
        ("    int fallback;", "    int inserted, fallback;"),
        ("    uint32_t pace;", "    float pace;"),
        ("(*close)(void *user, int whole)", "(*close)(int whole, void *user)"),
        ("} zmodem_header;", "int more;} zmodem_header;"),
        ("int input, int output);", "int both);"),
        ("zmodem_session_skip(", "zmodem_session_pass("),
    ],
)
def test_a_change_fails(old, new):
    assert "error" in breaches(edited(old, new))


def test_a_program_built_against_the_frozen_header_runs_on_this_library(tmp_path, folders):
    (tmp_path / "libzmodem.so.1").symlink_to(SHARED)
    program, flags = tmp_path / "client", ["-std=c89", f"-I{ABI}", f"-Wl,-rpath,{tmp_path}"]
    run("cc", *STRICT, *flags, ABI / "client.c", SHARED, "-o", program)
    check_transfer(peer("sz", "data"), [program], folders)


@pytest.mark.parametrize("fence", ["page", "heap"])
def test_the_library_keeps_within_every_struct_of_the_frozen_header(fence, tmp_path):
    (tmp_path / "libzmodem.so.1").symlink_to(SHARED)
    flags = ["-g", "-fsanitize=address,undefined", f"-I{ABI}", f"-Wl,-rpath,{tmp_path}"]
    run("cc", *flags, ABI / "structs.c", SHARED, "-o", tmp_path / "structs")
    run(tmp_path / "structs", fence, cwd=tmp_path)


def test_that_program_uses_every_frozen_struct_and_some_have_grown():
    names = set(re.findall(r"typedef struct (\w+) \{", FROZEN))
    source = (ABI / "structs.c").read_text()
    assert names == set(re.findall(r"FENCED\((zmodem_\w+)\)", source))
    for name in ("options", "sink", "event"):
        grown = f'_Static_assert(sizeof(zmodem_{name}) > sizeof(struct old_{name}), "");'
        source = "\n".join([HEADER, *promises(), grown])
        run("cc", "-fsyntax-only", "-xc", "-", input=source)


@pytest.mark.parametrize("bits", ["-m64", "-m32"])
def test_no_struct_that_can_grow_ends_in_padding_which_a_later_field_would_share(bits):
    bare = re.sub(r"/\*.*?\*/", "", HEADER, flags=re.DOTALL)
    checks = []
    for name in SIZED:
        last = re.search(rf"([^;]*);\s*\}} {name};", bare)[1]
        field = re.search(r"(\w+)(\)\(|\[|$)", last)[1]
        end = f"offsetof({name}, {field}) + sizeof((({name} *)0)->{field})"
        checks.append(f'_Static_assert({end} == sizeof({name}), "{name}");')
    assert len(checks) >= 5
    # As on 32-bit ARM and Windows, where a uint64_t is aligned to 8.
    target = [bits, "-malign-double"] if platform.machine() == "x86_64" else []
    source = "\n".join([HEADER, *checks])
    run("cc", *target, "-ffreestanding", "-fsyntax-only", "-xc", "-", input=source)


@pytest.mark.parametrize("language", ["-xc -std=c89", "-xc++ -std=c++98"])
def test_the_header_and_its_initialisers_work_in_c89_and_cpp98(language, tmp_path):
    checks = "".join(
        f"""{{ static {name} made = {name.upper()}_INIT; static char zeros[sizeof made];
            wrong += made.struct_size != sizeof made;
            wrong += memcmp(&made.struct_size + 1, zeros, sizeof made - sizeof(size_t)) != 0; }}"""
        for name in SIZED
    )
    source = f"""#include <string.h>
        #include <zmodem/zmodem.h>
        uint64_t unknown = ZMODEM_UNKNOWN;
        int main(void) {{ int wrong = 0; {checks} return wrong; }}"""
    run("cc", *language.split(), *STRICT, INCLUDE, "-", input=source, cwd=tmp_path)
    run(tmp_path / "a.out")


def test_the_header_takes_no_name_that_an_old_product_may_have():
    names = re.findall(r"^#define (\w+)|^typedef struct (\w+)", HEADER, re.MULTILINE)
    names = {macro or kind for macro, kind in names}
    assert all(name.lower().startswith("zmodem_") for name in names)
    assert "ZMODEM_H" not in names


def test_the_version_and_the_error_codes_are_the_cores(tmp_path):
    core = (ROOT / "zmodem-core/src/error.rs").read_text()
    kinds = re.findall(r'(\w+) = (-\d+), c"(.*)";', core)
    names = [re.sub(r"\B([A-Z])", r"_\1", kind).upper() for kind, _, _ in kinds]
    prints = "".join(f"puts(zmodem_error_text(ZMODEM_ERROR_{name}));" for name in names)
    source = f"""#include <stdio.h>
        #include <zmodem/zmodem.h>
        int main(void) {{ printf("%06x\\n", zmodem_version());
            puts(zmodem_version_string()); puts(ZMODEM_VERSION_STRING); {prints} }}"""
    run("cc", INCLUDE, "-xc", "-", "-xnone", *STATIC, input=source, cwd=tmp_path)
    version = re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[1]
    number = "".join(f"{int(part):02x}" for part in version.split("."))
    assert len(kinds) >= 22
    texts = [text for _, _, text in kinds]
    assert run(tmp_path / "a.out").splitlines() == [number, version, version, *texts]
