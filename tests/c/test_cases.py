"""Runs each CASE of the cases_* programs, which `make test` builds under sanitizers."""

import re

import pytest
from c.building import run
from harness import ROOT

CASES = [
    pytest.param(source.stem, name, id=name)
    for source in sorted((ROOT / "tests/c").glob("cases_*"))
    for name in re.findall(r"^CASE\((\w+)\)", source.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize(("program", "name"), CASES)
def test_case(program, name, tmp_path):
    run(ROOT / "build/tests" / program, name, cwd=tmp_path)
