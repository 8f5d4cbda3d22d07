"""No Rust modules import one another in a circle.

The modules of one folder are compared, each with all that is inside it. A module may use its
parent, which is how Rust spreads one type's methods over several files.
"""

import collections
import re

import pytest
from harness import ROOT

CRATES = sorted(path.parent for path in ROOT.glob("zmodem-*/src"))
NOT_CODE = re.compile(r"//[^\n]*|'(?:\\.|[^'\\])'|\"(?:\\.|[^\"\\])*\"", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\((all\()?test\b.*\n(#.*\n)*mod \w+ \{\n(.*\n)*?\}", re.MULTILINE)
USE = re.compile(r"\buse\s+([^;]+);")


def read_modules(crate):
    """The code of each module, by its path."""
    modules = {}
    for file in (crate / "src").rglob("*.rs"):
        parts = file.relative_to(crate / "src").with_suffix("").parts
        path = parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts
        modules[path] = UNIT_TESTS.sub("", NOT_CODE.sub("", file.read_text()))
    return modules


def used_paths(code):
    """Each path of each `use`, with its braces multiplied out."""
    for tree in USE.findall(code):
        prefixes = [[]]
        path = []
        for token in re.findall(r"\w+|[{},]", re.sub(r"\bas \w+", "", tree) + ","):
            if token not in "{},":
                path.append(token)
                continue
            if token == "{":
                prefixes.append(prefixes[-1] + path)
            elif path:
                yield prefixes[-1] + path
            if token == "}":
                prefixes.pop()
            path = []


def resolve(modules, here, path, seen=()):
    """The module that defines what `path` names from `here`, through any re-exports."""
    for name in path:
        if name == "crate":
            here = ()
        elif name == "super":
            here = here[:-1]
        elif (*here, name) in modules:
            here = (*here, name)
        elif name != "self":
            for used in used_paths(modules[here]):
                if used[-1] == name and (here, name) not in seen:
                    return resolve(modules, here, used, (*seen, (here, name)))
            break
    return here


def imports(modules):
    """For each module, those of its folder that it uses, and one path that shows it."""
    found = collections.defaultdict(dict)
    for here, code in modules.items():
        inline = re.findall(r"\b(?:crate|super)(?:::\w+)+", USE.sub("", code))
        for path in [*used_paths(code), *(path.split("::") for path in inline)]:
            there = resolve(modules, here, path)
            for depth, (ours, theirs) in enumerate(zip(here, there), 1):
                if ours != theirs:
                    found[here[:depth]][there[:depth]] = f"{'/'.join(here)} uses {'::'.join(path)}"
                    break
    return dict(found)


def circular_uses(modules):
    """The uses from which more uses lead back."""
    graph = imports(modules)

    def reach(start):
        reached = [start]
        for module in reached:
            reached += [used for used in graph.get(module, {}) if used not in reached]
        return reached

    return [use for user in graph for used, use in graph[user].items() if user in reach(used)]


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_no_modules_import_one_another_in_a_circle(crate):
    modules = read_modules(crate)
    assert len(modules) > 1
    circular = circular_uses(modules)
    assert not circular, "\n".join(circular)


@pytest.mark.parametrize(
    "closing",
    [
        "use crate::{b::B, a::{self, A}};",
        "fn f() -> crate::a::A {}",
        "use super::super::a::A as Other;",
        "use crate::A;",
    ],
)
def test_a_circle_is_found_however_it_is_written(closing):
    modules = {(): "pub use a::A;", ("a",): "use crate::b::B;", ("b",): "", ("b", "c"): ""}
    assert circular_uses(modules) == []
    assert len(circular_uses({**modules, ("b", "c"): closing})) == 2
