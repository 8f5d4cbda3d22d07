"""Threads, Ctrl-C, and exceptions in the caller's code."""

import itertools
import signal
import socket
import subprocess
import sys
import threading

import pytest
import zmodem
from harness import contents, in_thread, noise

DATA = noise(200_000)


def endless():
    return "endless", itertools.repeat(DATA)


def test_32_ports_run_in_threads_at_once():
    # No receiver goes on until all 32 have an offer in hand.
    together = threading.Barrier(32, timeout=120)
    pairs = [socket.socketpair() for _ in range(32)]

    def meet(event):
        if isinstance(event, zmodem.Offer):
            together.wait()

    sent = [in_thread(zmodem.send, pair[0], (str(n), DATA[n:])) for n, pair in enumerate(pairs)]
    received = [in_thread(zmodem.receive, pair[1], observer=meet) for pair in pairs]
    for number, pair in enumerate(pairs):
        assert contents(received[number].result()) == {str(number): DATA[number:]}
        assert sent[number].result().error is None
        for end in pair:
            end.close()


def test_the_gil_is_free_while_a_session_waits():
    # With switching off, this thread runs again only if the other gives the GIL up by itself.
    script = """
import socket, sys, threading, zmodem
sys.setswitchinterval(1000)
near, far = socket.socketpair()
receiver = zmodem.Receiver(timeout=1000)
threading.Thread(target=receiver.run, args=[near], daemon=True).start()
assert far.recv(4) == b"**\\x18B"
import os; os._exit(0)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


INTERRUPTED = """
import itertools, os, signal, socket, sys, time, zmodem
link = socket.socket(fileno=int(sys.argv[1]))
if sys.argv[3] == "getc":
    end = link
    link = (lambda size, timeout: end.recv(size), lambda data, timeout: end.send(data))
try:
    if sys.argv[2] == "send":
        zmodem.send(link, ("f", itertools.repeat(bytes(range(256)) * 99)), timeout=1000)
    else:
        zmodem.receive(link, timeout=1000, max_bytes=1 << 40)
except KeyboardInterrupt:
    sys.exit(42)
"""


def interruptible(end, verb, kind):
    command = [sys.executable, "-c", INTERRUPTED, str(end.fileno()), verb, kind]
    # A test run in the background inherits SIGINT ignored.
    return subprocess.Popen(
        command,
        pass_fds=[end.fileno()],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize("kind", ["socket", "getc"])
@pytest.mark.parametrize("verb", ["send", "receive"])
def test_ctrl_c_cancels_the_peer_and_raises(line, verb, kind):
    def press_once(progress):
        if progress.confirmed and not pressed:
            pressed.append(child.send_signal(signal.SIGINT))

    pressed = []
    with interruptible(line[0], verb, kind) as child:
        with pytest.raises(zmodem.PeerCancelledError):
            if verb == "send":
                zmodem.receive(line[1], progress=press_once, max_bytes=1 << 40)
            else:
                zmodem.send(line[1], endless(), progress=press_once, window=4096)
        assert child.wait(60) == 42


@pytest.mark.parametrize("kind", ["socket", "getc"])
def test_ctrl_c_raises_even_if_the_peer_never_goes_quiet(line, kind):
    with interruptible(line[0], "receive", kind) as child:
        line[1].recv(1)
        child.send_signal(signal.SIGINT)
        line[1].settimeout(0.05)
        while child.poll() is None:
            try:
                line[1].send(b"\x80" * 50)
                child.wait(0.01)
            except (socket.timeout, subprocess.TimeoutExpired):
                continue
    assert child.returncode == 42


class Mine(Exception):
    pass


@pytest.mark.parametrize("callback", ["progress", "observer"])
@pytest.mark.parametrize("raiser", ["sender", "receiver"])
def test_an_exception_in_a_callback_cancels_the_peer_and_arrives_unchanged(line, raiser, callback):
    mine, calls = Mine(), []

    def fail(event):
        calls.append(event)
        raise mine

    options = {"sender": {}, "receiver": {}, raiser: {callback: fail}}
    ends = {
        "sender": in_thread(zmodem.send, line[0], endless(), **options["sender"]),
        "receiver": in_thread(zmodem.receive, line[1], **options["receiver"]),
    }
    assert ends.pop(raiser).exception() is mine
    assert isinstance(ends.popitem()[1].exception(), zmodem.PeerCancelledError)
    assert len(calls) == 1


def test_an_exception_in_a_file_cancels_the_peer_and_arrives_unchanged(line):
    def chunks():
        yield DATA
        raise mine

    mine = Mine()
    sent = in_thread(zmodem.send, line[0], ("f", chunks()))
    with pytest.raises(zmodem.PeerCancelledError):
        zmodem.receive(line[1])
    assert sent.exception() is mine


def test_another_thread_can_cancel(line):
    moving = threading.Event()
    sender = zmodem.Sender(endless(), pace=100_000, progress=lambda progress: moving.set())
    sent, received = in_thread(sender.run, line[0]), in_thread(zmodem.receive, line[1])
    moving.wait()
    sender.cancel()
    assert isinstance(sent.exception(), zmodem.CancelledError)
    assert isinstance(received.exception(), zmodem.PeerCancelledError)
