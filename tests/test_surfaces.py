"""Rust, C, Python and the command offer the same things, under the same names.

The core's source is the list. Whoever adds an option, a value, an event, a field or an error kind
there is told here which language still lacks it.
"""

import dataclasses
import re
import subprocess
import typing

import pytest
import zmodem
from harness import ROOT, ZMODEM


def source(folder):
    text = "".join(file.read_text() for file in sorted((ROOT / folder).rglob("*.rs")))
    return re.sub(r"^ *//.*\n", "", text, flags=re.M)


CORE = source("zmodem-core/src")
C_GLUE = source("zmodem-ffi/src")
PYTHON_GLUE = source("zmodem-py/src")
HEADER = re.sub(r"/\*.*?\*/", "", (ROOT / "include/zmodem/zmodem.h").read_text(), flags=re.S)
CONSTANTS = set(re.findall(r"#define ZMODEM_(\w+)", HEADER))


def snake(name):
    return re.sub(r"\B([A-Z])", r"_\1", name).lower()


def rust_fields(name):
    bodies = re.findall(rf"^pub struct {name}\b[^;]*?\{{\n(.*?)^\}}", CORE, re.M | re.S)
    return re.findall(r"^    pub (\w+):", max(bodies, key=len), re.M)


def rust_variants(name):
    """Each variant, with its named fields. Of enums that share a name, the longest is meant."""
    bodies = re.findall(rf"^pub enum {name}\b[^;]*?\{{\n(.*?)^\}}", CORE, re.M | re.S)
    found = re.findall(r"^    (\w+)(?: \{\n(.*?)^    \})?", max(bodies, key=len), re.M | re.S)
    return {variant: re.findall(r"^ +(\w+):", fields, re.M) for variant, fields in found}


def c_fields(name):
    body = re.search(rf"typedef struct zmodem_{name} \{{(.*?)\}}", HEADER, re.S)[1]
    return {re.search(r"(\w+)(\)\(|\[|$)", field)[1] for field in body.split(";")[:-1]}


def python_fields(kind):
    return {field.name for field in dataclasses.fields(kind)}


def literals(hint):
    if typing.get_origin(hint) is typing.Literal:
        return set(typing.get_args(hint))
    return {value for part in typing.get_args(hint) for value in literals(part)}


OPTIONS = rust_fields("Options")
EVENTS = rust_variants("Event")
ERRORS = re.findall(r'^    (\w+) = -\d+, c"', CORE, re.M)
DEFAULTS = re.search(r"^impl Default for Options.*?^\}", CORE, re.M | re.S)[0]
ON_BY_DEFAULT = set(re.findall(r"(\w+): true,", DEFAULTS))
# Options whose value is one of an enum's, which has the option's name.
CHOICES = ["protocol", "profile", "escape", "check", "compress", "existing"]

# What a binding has besides, since it says where bytes, names, events or memory go.
C_ONLY = {"struct_size", "user", "observer", "decode_name", "memory", "memory_size", "counts"}
C_ONLY |= {"trace", "never_skips", "room", "room_size"}
PYTHON_ONLY = {"progress", "observer", "encoding", "pending", "trace"}
# The command has nothing to run a peer's commands with.
NOT_FLAGS = {"commands"}


def c_name(option):
    """Zero is C's default, so what is on by default is turned off; and C's times are in ms."""
    if option.endswith("timeout"):
        return f"{option}_ms"
    return f"no_{option}" if option in ON_BY_DEFAULT else option


def test_the_cores_lists_were_found():
    assert {"protocol", "sync", "start_timeout"} <= set(OPTIONS)
    assert {"extension", "sync", "deflate"} <= ON_BY_DEFAULT < set(OPTIONS)
    assert "verified" in EVENTS["Finished"] and EVENTS["ZtermDelivered"] == []
    assert {"InvalidArgument", "AlteredBytes"} <= set(ERRORS)


def test_c_has_every_option_and_passes_it_on():
    assert c_fields("options") - C_ONLY == set(map(c_name, OPTIONS))
    assert set(OPTIONS) - set(re.findall(r"options\.(\w+) =", C_GLUE)) == set()


def test_python_has_every_option_and_passes_it_on():
    assert set(zmodem.Options.__annotations__) - PYTHON_ONLY == set(OPTIONS)
    for option in OPTIONS:
        # An option that the native part does not know is refused for its name, not its value.
        try:
            zmodem.Sender([], **{option: object()})
        except (TypeError, ValueError) as error:
            assert "no such option" not in str(error)
    with pytest.raises(TypeError, match="no such option"):
        zmodem.Sender([], absent=object())


def test_the_command_has_a_flag_for_every_option():
    helps = [
        subprocess.check_output([*ZMODEM, verb, "-h"], text=True) for verb in ("send", "receive")
    ]
    flags = {flag.replace("-", "_") for flag in re.findall(r"^ +--([\w-]+)", "".join(helps), re.M)}
    wanted = {f"no_{name}" if name in ON_BY_DEFAULT else name for name in set(OPTIONS) - NOT_FLAGS}
    assert wanted - flags == set()


@pytest.mark.parametrize("option", CHOICES)
def test_every_language_has_each_value_of_a_choice(option):
    variants = rust_variants(option.title())
    names = set(map(snake, variants))
    assert {f"{option}_{name}".upper() for name in names} - CONSTANTS == set()
    assert literals(typing.get_type_hints(zmodem.Options)[option]) == names
    for glue in (C_GLUE, PYTHON_GLUE):
        assert set(re.findall(rf"\b{option.title()}::(\w+)", glue)) >= set(variants)


@pytest.mark.parametrize("event", EVENTS)
def test_c_and_python_have_the_event_and_pass_it_on(event):
    assert f"EVENT_{snake(event).upper()}" in CONSTANTS
    assert issubclass(getattr(zmodem, event), zmodem.Event)
    assert set(EVENTS[event]) - c_fields("event") == set()
    assert set(EVENTS[event]) - python_fields(getattr(zmodem, event)) == set()
    for glue in (C_GLUE, PYTHON_GLUE):
        assert re.search(rf"\bEvent::{event}\b", glue)
        named = " ".join(re.findall(rf"\bEvent::{event} \{{([^}}]*)\}}", glue))
        assert set(EVENTS[event]) - set(re.findall(r"\w+", named)) == set()


@pytest.mark.parametrize("name", ["Offer", "Progress", "FileInfo"])
def test_c_and_python_have_every_field_of_what_an_event_carries(name):
    fields = set(rust_fields(name))
    assert fields and fields - c_fields(snake(name)) == set()
    assert fields - python_fields(getattr(zmodem, name)) == set()


@pytest.mark.parametrize("name", ["Outcome", "SkipReason", "NotResumed"])
def test_c_and_python_have_every_way_for_a_file_to_end(name):
    values = set(map(snake, rust_variants(name)))
    assert {f"{snake(name)}_{value}".upper() for value in values} - CONSTANTS == set()
    hints = typing.get_type_hints(zmodem.Finished, localns=vars(zmodem))
    assert literals(hints[snake(name)]) == values


def test_c_and_python_have_every_error_kind():
    assert {f"ERROR_{snake(kind).upper()}" for kind in ERRORS} - CONSTANTS == set()
    # A caller's own mistakes are Python's ValueError and RuntimeError.
    classes = {f"{kind}Error" for kind in set(ERRORS) - {"InvalidArgument", "WrongState"}}
    assert classes - set(zmodem.__all__) == set()
