"""`make simulate-unfixed`: the simulation finds each fault of the first release without its fix."""

import os
import re
import shutil
import subprocess

import pytest
from harness import ROOT

SESSIONS = "30000"
SENDING = "protocol/sender/stream/recovery.rs"
STORED = "done means stored"
COMPLETES = "it completes"

# The rule that must break, the file, and what to replace in it.
FAULTS = {
    "a restarted receiver ends the file": (
        STORED,
        "protocol/dialect.rs",
        {"confirms_end: true": "confirms_end: false"},
    ),
    "an offset at which no subpacket ended is obeyed": (
        STORED,
        SENDING,
        {"false if is_miscounted || self.recovery.is_in_doubt() =>": "false if false =>"},
    ),
    "an offset past the end is obeyed": (
        STORED,
        SENDING,
        {"if offset <= self.confirmed {": "if offset <= self.confirmed || offset > furthest {"},
    ),
    "a source that ends early is done": (
        STORED,
        "protocol/reading.rs",
        {"|size| offset < size": "|_| false"},
    ),
    "a file that changes is mixed": (
        STORED,
        "files/watch.rs",
        {"&& now.modified != self.opened.modified": "&& false", "crc? != self.crc": "crc.is_err()"},
    ),
    "a file that cannot be stored looks skipped": (
        "a sender is told of a disk that fails",
        "protocol/receiver/dialogue/offers.rs",
        {"self.hides_failure = true": "self.hides_failure = false"},
    ),
    "zmrx is cancelled": (
        COMPLETES,
        SENDING,
        {"_ if !ends_wait && self.recovery": "_ if self.recovery"},
    ),
    "a resume from Omen starts again": (
        "a true prefix resumes",
        "protocol/receiver/comparison.rs",
        {"if self.terms.agreement.is_with_our_own() {": "if true {"},
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_simulation_finds(fault):
    rule, name, edits = FAULTS[fault]
    copy = ROOT / "build/unfixed"
    # New dates, so that cargo also rebuilds the file that the last case changed.
    shutil.copytree(
        ROOT / "zmodem-core", copy / "zmodem-core", copy_function=shutil.copy, dirs_exist_ok=True
    )
    manifest = (ROOT / "Cargo.toml").read_text()
    (copy / "Cargo.toml").write_text(
        re.sub(r"members = \[[^]]*\]", 'members = ["zmodem-core"]', manifest)
    )
    for other in "Cargo.lock", "README.md":
        shutil.copy(ROOT / other, copy)
    source = copy / "zmodem-core/src" / name
    code = source.read_text()
    for old, new in edits.items():
        assert code.count(old) == 1, f"{name} has changed: bring this case up to date"
        code = code.replace(old, new)
    source.write_text(code)
    # A debug assertion would stop the session before a rule could.
    environment = {
        **os.environ,
        "SESSIONS": SESSIONS,
        "CARGO_PROFILE_TEST_DEBUG_ASSERTIONS": "false",
    }
    command = ["cargo", "test", "-q", "--test", "simulation", "--", "--nocapture", "campaign"]
    run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    counts = re.findall(rf'^Broke\("{rule}"\).*: (\d+), such as', run.stdout, re.MULTILINE)
    print(f"\n{fault}: {sum(map(int, counts))} of {SESSIONS} sessions")
    assert counts, run.stdout[-3000:] + run.stderr[-3000:]
