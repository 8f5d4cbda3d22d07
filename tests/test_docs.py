"""The manual names only things that exist."""

import re

import pytest
from harness import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_test_that_the_conformance_page_names_exists():
    rust = "".join(path.read_text() for path in (ROOT / "zmodem-core").rglob("*.rs"))
    python = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    existing = {*re.findall(r"#\[test\]\s*fn (\w+)", rust), *re.findall(r"def (test_\w+)", python)}
    page = (ROOT / "docs/conformance.md").read_text()
    rows = [row.split("|")[-2] for row in page.splitlines() if row.startswith("| ")]
    proofs = [row for row in rows if row.strip() != "Tests" and "Does not apply" not in row]
    assert len(proofs) > 100
    for proof in proofs:
        names = set(re.findall(r"`(\w+)`", proof))
        assert names and names <= existing, proof


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("example", ["examples/c/send.c", "examples/python/upload.py"])
def test_the_readme_shows_the_examples_that_the_tests_run(example):
    assert (ROOT / example).read_text() in (ROOT / "README.md").read_text()
