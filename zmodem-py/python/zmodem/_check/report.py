"""Verdicts as text and as JUnit XML."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence
from typing import IO
from xml.etree import ElementTree

from . import Verdict

_SHOWN_FRAMES = 12


def lines(verdict: Verdict, profile: str, with_frames: bool) -> Iterator[str]:
    """A verdict's line, its reason, and unless it passed, the frames that led to it."""
    check = verdict.check
    outcome = "FAIL" if verdict.outcome == "fail" else verdict.outcome
    yield f"{outcome:<13} {check.name:<21} [{check.clause(profile)}] {check.claim}"
    if verdict.reason:
        yield f"    {verdict.reason}"
    if with_frames or verdict.outcome == "fail":
        frames = verdict.frames if with_frames else verdict.frames[-_SHOWN_FRAMES:]
        if len(frames) < len(verdict.frames):
            yield "      ..."
        yield from (f"      {frame}" for frame in frames)


def summary(verdicts: Sequence[Verdict]) -> str:
    """The totals."""
    count = collections.Counter(verdict.outcome for verdict in verdicts)
    return f"{count['pass']} passed, {count['fail']} failed, {count['not supported']} not supported"


def write_junit(verdicts: Sequence[Verdict], role: str, profile: str, file: IO[bytes]) -> None:
    """A check that is not supported counts as skipped."""
    count = collections.Counter(verdict.outcome for verdict in verdicts)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"zmodem check: {role}, {profile}",
        tests=str(len(verdicts)),
        failures=str(count["fail"]),
        errors="0",
        skipped=str(count["not supported"]),
        time=f"{sum(verdict.seconds for verdict in verdicts):.3f}",
    )
    for verdict in verdicts:
        check, seconds = verdict.check, f"{verdict.seconds:.3f}"
        case = ElementTree.SubElement(
            suite, "testcase", classname=f"{role}.{profile}", name=check.name, time=seconds
        )
        if verdict.outcome != "pass":
            tag = "failure" if verdict.outcome == "fail" else "skipped"
            ElementTree.SubElement(case, tag, message=verdict.reason)
        output = [f"[{check.clause(profile)}] {check.claim}", *verdict.frames]
        # A peer's text may hold characters that XML cannot.
        text = "\n".join(output).encode("ascii", "backslashreplace").decode()
        ElementTree.SubElement(case, "system-out").text = text
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
