"""`zmodem.Terminal`."""

import io
import itertools

import pytest
import zmodem
from harness import contents
from terminal.rig import DATA

ZRQINIT = b"**\x18B00000000000000\r\x8a\x11"


def recording(answer=lambda terminal, question: None):
    """A terminal, and the list of all that it says."""
    said = []

    def ask(question):
        said.append(question)
        answer(terminal, question)

    terminal = zmodem.Terminal(said.append, ask=ask, ended=said.append)
    return terminal, said


def converse(terminal, far):
    """Runs on a clock of its own until `far` has ended and the terminal shows text."""
    for now in itertools.count(0, 0.01):
        terminal.feed(far.take_output(now=now), now)
        far.feed(terminal.take_output(now=now), now)
        if far.result and terminal.state == "text":
            return terminal.feed(b"$ ", now)
        assert now < 60


def test_a_download_can_be_answered_within_the_question_and_is_traced():
    trace, progress = io.StringIO(), []
    terminal, said = recording(lambda t, _: t.receive(progress=progress.append, trace=trace))
    converse(terminal, zmodem.Sender([("f", DATA)]))
    text, question, result, prompt = said
    assert (text, question, prompt) == (b"rz\r", "download", b"$ ")
    assert contents(result) == {"f": DATA} and result.error is None
    assert progress[-1].confirmed == len(DATA)
    assert trace.getvalue().splitlines()[1].startswith("0.000000 < 2a2a18")


def test_a_wrong_answer_leaves_the_question_standing(tmp_path):
    terminal, said = recording()
    far = zmodem.Receiver()
    terminal.feed(far.take_output(now=0), 0)
    with pytest.raises(RuntimeError, match="an upload needs a new sender"):
        terminal.receive()
    with pytest.raises(zmodem.FileError):
        terminal.send(tmp_path / "missing")
    with pytest.raises(ValueError, match="pending"):
        terminal.send([("f", DATA)], pending=b"x")
    assert (terminal.state, terminal.take_output(now=0)) == ("upload", b"")
    terminal.send([("f", DATA)])
    converse(terminal, far)
    assert contents(far.result) == {"f": DATA} and said[1].files[0].outcome == "done"


def test_a_refusal_and_a_dismissal():
    terminal, said = recording()
    terminal.feed(ZRQINIT)
    terminal.dismiss()
    assert (said, terminal.take_output(), terminal.deadline) == (["download", ZRQINIT], b"", None)
    with pytest.raises(RuntimeError, match="not waiting"):
        terminal.dismiss()
    terminal.feed(ZRQINIT)
    terminal.cancel()
    assert isinstance(said[-1].error, zmodem.CancelledError)
    assert terminal.take_output().startswith(b"\x18" * 8)


def test_an_observer_that_raises_cancels_the_transfer_and_the_terminal_goes_on():
    def observer(event):
        if isinstance(event, zmodem.Progress) and event.confirmed:
            raise KeyError

    terminal, said = recording(lambda terminal, _: terminal.receive(observer=observer))
    far = zmodem.Sender([("f", DATA * 20)])
    with pytest.raises(KeyError):
        converse(terminal, far)
    converse(terminal, far)
    assert (said[2].error.kind, said[3:]) == ("cancelled", [b"$ "])
    assert far.result.error.kind == "peer_cancelled"


def test_a_callback_that_raises_loses_no_text():
    shown = []
    terminal = zmodem.Terminal(shown.append, ended=lambda result: 1 / 0)
    terminal.feed(ZRQINIT + b"$ ")
    with pytest.raises(ZeroDivisionError):
        terminal.cancel()
    assert terminal.deadline == 0
    terminal.take_output()
    assert shown == [b"$ "]


def test_a_line_that_fails_ends_the_transfer():
    terminal, said = recording(lambda terminal, _: terminal.receive())
    terminal.feed(ZRQINIT)
    terminal.disconnect(OSError("unplugged"))
    assert isinstance(said[-1].error, zmodem.LinkError) and terminal.state == "text"
