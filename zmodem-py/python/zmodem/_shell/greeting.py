"""Finds the shell, or brings it back: a harmless probe is repeated until it is answered."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass

from .._values.errors import NoAnswerError
from . import reader
from .console import Console, new_tag

_KILL_LINE = b"\x15"
_XON = b"\x11"
# Ends a ZMODEM program, one of our loops, and the swallowing that follows a program.
_LEAVE = _XON + b"\x18" * 10 + b"\b" * 10 + _KILL_LINE + b"\n" + reader.QUIT + b"\n\n"
_INTERRUPT, _QUIT, _SUSPEND = b"\x03", b"\x1c", b"\x1a"
# A shell that is still starting may die of Ctrl-C, so it is left alone this long.
_STARTING = 4.0
_LOGIN = re.compile(r"(?<!last )(login|user ?name|password) ?:$", re.IGNORECASE)
# Text that ends like a login prompt is one if nothing follows it for this long.
_LOGIN_SILENCE = 0.3
# Past this, the wait for an answer grows only slowly.
_LONG_WAIT = 1.5
_PROBE_SIZE = 40


@dataclass(frozen=True)
class Greeting:
    """What the answer to a probe shows."""

    version: str
    """That of the helpers in the shell, if it has any."""
    adds_cr: bool
    """Whether the terminal turns LF into CR LF."""


def look(console: Console) -> None:
    """Presses Enter on an empty line, to see a login prompt before typing anything at it."""
    console.settle(0, _LOGIN_SILENCE)
    _refuse_login(console)
    console.forget()
    console.type(_KILL_LINE + b"\n")
    if console.expect(r"[\w$#>]", 1):
        console.settle(0.03, _LOGIN_SILENCE)


def greet(console: Console, seconds: float) -> Greeting:
    """Waits for a shell that may be starting, or be busy with something that is not ours."""
    console.settle(0, _LOGIN_SILENCE)
    return _probe(console, seconds, _patient_keys())


def regain(console: Console, seconds: float) -> Greeting:
    """Stops whatever we have started."""
    # A request for a password is our command's own, and is interrupted like any other.
    console.settle(0, _LOGIN_SILENCE)
    console.forget()
    return _probe(console, seconds, _urgent_keys())


def _patient_keys() -> Iterator[list[bytes]]:
    interrupt_at = time.monotonic() + _STARTING
    yield []
    while time.monotonic() < interrupt_at:
        yield [_LEAVE]
    while True:
        yield [_INTERRUPT, _LEAVE]


def _urgent_keys() -> Iterator[list[bytes]]:
    for key in (_INTERRUPT, _INTERRUPT, _INTERRUPT, _QUIT, _SUSPEND):
        yield [key, _LEAVE]
    while True:
        yield [_INTERRUPT, _LEAVE]


def _probe(console: Console, seconds: float, keys: Iterator[list[bytes]]) -> Greeting:
    give_up = time.monotonic() + seconds
    for repeat, (presses, wait) in enumerate(zip(keys, console.pace.waits(_PROBE_SIZE))):
        _refuse_login(console)
        if time.monotonic() >= give_up:
            break
        for press in presses:
            console.type(press, slowly=repeat > 1)
            # A signal makes the terminal drop the input that is waiting.
            console.settle(0.03, 0.2)
            _refuse_login(console)
        # Only the latest probe counts: the echo of a later one would land amid a command's output.
        tag = new_tag()
        probe = f"\n echo {tag}-${{_zv-}}-;echo {tag}\n".encode()
        # Silence does not say whether the shell is busy or its UART overruns.
        console.type(_KILL_LINE + probe, slowly=repeat > 0)
        if answer := console.expect(rf"{tag}-(\d*)-{tag}", min(wait, _LONG_WAIT + wait / 8)):
            return Greeting(answer[1].decode(), f"-\n{tag}".encode() not in console.heard)
    words = console.last_words()
    heard = f'the console says "{words}"' if words else "the line is silent"
    raise NoAnswerError(f"no shell answered within {seconds:g} s: {heard}")


def _refuse_login(console: Console) -> None:
    if _LOGIN.search(console.last_words()):
        console.settle(_LOGIN_SILENCE, 3 * _LOGIN_SILENCE)
        if _LOGIN.search(words := console.last_words()):
            raise NoAnswerError(f'the board is at its login prompt, so log in first: "{words}"')
