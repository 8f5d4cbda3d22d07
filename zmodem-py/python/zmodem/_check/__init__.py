"""The conformance checker: it plays one end, by script, against someone's implementation."""

from __future__ import annotations

import contextlib
import dataclasses
import fnmatch
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from . import of_receivers, of_senders, of_zterm  # noqa: F401  (they fill the catalogue)
from .as_receiver import AsReceiver
from .as_sender import AsSender
from .catalogue import CATALOGUE, Check
from .probe import Failed, Subject, Unsupported


@dataclasses.dataclass(frozen=True)
class Verdict:
    """What came of one check."""

    check: Check
    outcome: Literal["pass", "fail", "not supported"]
    reason: str
    frames: Sequence[str]
    seconds: float
    is_silent: bool = False
    ends_run: bool = False


def select(role: str, profile: str, slow: bool = False, only: Sequence[str] = ()) -> list[Check]:
    """The checks to run, in order. The first handshake is always among them."""
    known = [check for check in CATALOGUE if check.role == role and check.clause(profile)]
    for pattern in only:
        if not fnmatch.filter((check.name for check in known), pattern):
            raise ValueError(f"no check is named {pattern}; see --list")

    def is_wanted(check: Check) -> bool:
        if only:
            return any(fnmatch.fnmatchcase(check.name, pattern) for pattern in only)
        return slow or not check.slow

    return [known[0], *filter(is_wanted, known[1:])]


def run_one(check: Check, subject: Subject) -> Verdict:
    """Runs `check` against a fresh start of the subject."""
    probe = AsSender(subject) if check.role == "receiver" else AsReceiver(subject)
    began = subject.clock()
    outcome: Literal["pass", "fail", "not supported"]
    with contextlib.closing(probe):
        try:
            probe.connect()
            check.script(probe)
            outcome, reason = "pass", ""
        except Failed as failure:
            outcome, reason = "fail", str(failure)
        except Unsupported as lack:
            outcome, reason = "not supported", str(lack)
        frames = list(probe.frames)
    is_silent = outcome == "fail" and not probe.was_answered
    return Verdict(check, outcome, reason, frames, subject.clock() - began, is_silent)


def run(checks: Iterable[Check], subject: Subject) -> Iterator[Verdict]:
    """Runs the checks, and stops if the first handshake fails or the subject no longer starts."""
    was_silent = False
    for check in checks:
        verdict = run_one(check, subject)
        never_started = check.name == "start" and verdict.outcome == "fail"
        if never_started or (was_silent and verdict.is_silent):
            yield dataclasses.replace(verdict, ends_run=True)
            return
        was_silent = verdict.is_silent
        yield verdict
