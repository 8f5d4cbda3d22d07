"""The header and the library against abi/zmodem/zmodem.h, the frozen first header."""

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
# The library writes all of these, and is not told how large the caller's are.
FIXED_SIZE = {"link", "error", "token", "header", "detector", "encoder", "decoder"}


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
        ("} zmodem_error;", "int more;} zmodem_error;"),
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


@pytest.mark.parametrize("language", ["-xc -std=c89", "-xc++ -std=c++98"])
def test_the_header_compiles_as_c89_and_cpp98(language):
    source = "#include <zmodem/zmodem.h>\nuint64_t unknown = ZMODEM_UNKNOWN;\n"
    run("cc", *language.split(), *STRICT, INCLUDE, "-fsyntax-only", "-", input=source)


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
        int main(void) {{ printf("%06x\\n", zmodem_version()); {prints} }}"""
    run("cc", INCLUDE, "-xc", "-", "-xnone", *STATIC, input=source, cwd=tmp_path)
    version = re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[1]
    number = "".join(f"{int(part):02x}" for part in version.split("."))
    assert len(kinds) >= 22
    assert run(tmp_path / "a.out").splitlines() == [number, *(text for _, _, text in kinds)]
