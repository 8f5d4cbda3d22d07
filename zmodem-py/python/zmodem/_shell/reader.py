"""Gets a script into the shell whole, or not at all.

A console loses characters, and what is left of `rm -r /tmp/x` may be `rm -r /`. So no script is
typed as it is. A small function in the shell, the reader, takes it as lines of octal numbers:

    we type                   the reader
    eval $___                 starts, and says zm=0=1=
    #SUM 162 155 40 ...       keeps the line if SUM, which runs over all lines so far, is right
    #=SUM N                   runs the script if SUM is that of the whole; else says zm=N=ITS SUM=
    #.                        gives up

We go on from the line that its sum names. Every line is short, so that no line editor cuts it, and
is a comment, so that it does nothing if the shell gets it instead. N numbers our questions, so that
a late answer is not taken for the latest. The pieces of a file are asked about in the same way.
"""

from __future__ import annotations

import itertools
import re
import time

from . import scripts
from .console import Console, new_tag

START = b" eval $___\n"
QUIT = b"#.\n"
READY = r"zm=0=\d+="
FIRST_SUM = 1

# busybox's line editor can be built for as few as 128 bytes.
_BYTES_PER_LINE = 24
_CODE_PER_LINE = 76
# A terminal holds 4,095 bytes that have not been read.
_MOST_BYTES = 32 * _BYTES_PER_LINE
_FEWEST_BYTES = 6
_QUESTIONS = 5
_TRIES = 10

# Of one length, so that a lost digit does not make another.
_numbers = itertools.cycle(range(10, 100))


class LostContact(Exception):
    """The board does not answer as it should. A new greeting may mend that."""


def add_to_sum(total: int, word: str) -> int:
    """The reader's sum. It takes the octal word for decimal, and stays within 31 bits."""
    return (total * 127 + int(word)) % 16777213


def install(console: Console) -> None:
    """Types the reader's own code into variables, reads them back, and evaluates them."""
    parts = re.findall(f".{{1,{_CODE_PER_LINE}}}", scripts.READER)
    for number, part in enumerate(parts):
        _confirm(console, f"_z{number}='{part}'", f'"$_z{number}"', part)
    whole = "".join(f"$_z{number}" for number in range(len(parts)))
    _confirm(console, f"_zz={whole}", "${#_zz}", str(len(scripts.READER)))
    _confirm(console, 'eval "$_zz"', "${#___}", str(len('_zm;eval "_zc=;$_zc"')))


def _confirm(console: Console, code: str, shown: str, expected: str) -> None:
    """Types `code` until `shown` prints as `expected`."""
    for _ in range(_TRIES):
        # With a digit first, it is no command if the rest of the line is lost.
        tag = f"0{new_tag()[:3]}"
        line = f" {code};printf %s-%s-%s {tag} {shown} {tag}\n".encode()
        console.forget()
        began = time.monotonic()
        console.type(line)
        typed = time.monotonic()
        answer = console.expect(f"{tag}-(.*?)-{tag}", next(console.pace.waits(2 * len(line))))
        if answer and answer[1] == expected.encode():
            console.pace.answered(len(line), typed - began, time.monotonic() - typed)
            console.pace.intact()
            return
        console.pace.damaged()
        if not answer:
            # A lost quote leaves the shell waiting for the rest.
            console.type(b"\x03")
            console.settle(0.05, 0.5)
            console.type(b"\n")
    raise LostContact


def ask(console: Console, lines: bytes, question: str, ended: str, size: int = 0) -> int | None:
    """Types `lines`, and then `question` until it is answered. `size` is the expected output.

    Returns the number in the answer, or `None` if the pattern `ended` came instead.
    """
    size += len(lines) + len(question)
    numbers = [next(_numbers) for _ in range(_QUESTIONS)]
    for number, wait in zip(numbers, console.pace.waits(size)):
        began = time.monotonic()
        asked = f"{question} {number}\n".encode()
        console.type(lines + asked if number == numbers[0] else asked, slowly=number in numbers[2:])
        typed = time.monotonic()
        if answer := console.expect(rf"zm={number}=(\d+)=|{ended}", wait):
            if number == numbers[0]:
                console.pace.answered(size, typed - began, time.monotonic() - typed)
            elif lines and answer[1] and not console.find(f"zm={numbers[0]}="):
                console.pace.lost_end()
            return int(answer[1]) if answer[1] else None
    raise LostContact


def load(console: Console, script: bytes, begun: str) -> str:
    """Has the shell run `script`, and returns when it prints the pattern `begun`.

    The result is the question that started it, whose repeats may be echoed amid its output.
    """
    words = [f"{byte:o}" for byte in script]
    sums = list(itertools.accumulate(words, add_to_sum, initial=FIRST_SUM))
    question = f"#={sums[-1]}"

    def line(start: int, end: int) -> bytes:
        return f"#{sums[end]} {' '.join(words[start:end])}\n".encode()

    _start(console)
    taken = 0
    window = _MOST_BYTES
    give_up = time.monotonic() + console.timeout
    while time.monotonic() < give_up:
        console.forget()
        end = min(taken + window, len(words))
        cuts = [*range(taken, end, _BYTES_PER_LINE), end]
        total = ask(console, b"".join(map(line, cuts, cuts[1:])), question, begun)
        if total is None:
            console.pace.intact()
            return question
        # An answer may have been damaged, so the reader can be anywhere ahead.
        reached = sums.index(total, taken) if total in sums[taken:] else taken
        if reached > taken:
            console.pace.intact()
            give_up = time.monotonic() + console.timeout
        elif window <= _BYTES_PER_LINE:
            console.pace.damaged()
        window = min(2 * window, _MOST_BYTES) if reached >= end else max(window // 2, _FEWEST_BYTES)
        taken = reached
    raise LostContact


def _start(console: Console) -> None:
    console.forget()
    for _, wait in zip(range(3), console.pace.waits(len(START))):
        console.type(START)
        if console.expect(READY, wait):
            return
        console.pace.damaged()
    raise LostContact
