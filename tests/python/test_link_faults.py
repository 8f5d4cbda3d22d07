"""A link's own exception is a `ZmodemError`; one that only passes through it is the caller's."""

import asyncio
import contextlib
import errno
import functools
import itertools
import os
import pty
import signal
import threading
import time
import warnings

import pytest
import serial
import zmodem
from harness import contents, in_thread, noise
from zmodem.testing import FaultyLine

with warnings.catch_warnings():
    # It names ciphers that cryptography means to drop.
    warnings.simplefilter("ignore")
    import asyncssh

DATA = noise(200_000)


class Mine(Exception):
    pass


class Channel:
    """A socket that can be reached only through its methods."""

    def __init__(self, connection):
        self.gettimeout, self.settimeout = connection.gettimeout, connection.settimeout
        self.connection = connection

    def recv(self, size):
        return self.connection.recv(size)

    def send(self, data):
        return self.connection.send(data)


class Own(zmodem.Link):
    def __init__(self, read):
        self.read = read

    def write(self, data, timeout):
        return len(data)


@pytest.mark.parametrize(
    ("raised", "kind", "number"),
    [
        (Mine("unplugged"), "link", None),
        (OSError("unplugged"), "link", None),
        (OSError(errno.ENODEV, "unplugged"), "link", errno.ENODEV),
        (OSError(errno.ETIMEDOUT, "unplugged"), "link", errno.ETIMEDOUT),
        (ConnectionResetError(errno.ECONNRESET, "unplugged"), "closed", errno.ECONNRESET),
    ],
    ids=repr,
)
def test_a_links_exception_arrives_as_the_cause_with_the_result(line, raised, kind, number):
    class Breaking(Channel):
        def recv(self, size):
            if "b" in begun:
                raise raised
            return super().recv(min(size, 4096))

    begun = set()
    in_thread(zmodem.send, line[1], [("a", b"x"), ("b", DATA)], timeout=5)
    with pytest.raises(zmodem.ZmodemError) as caught:
        zmodem.receive(Breaking(line[0]), progress=lambda progress: begun.add(progress.name))
    error = caught.value
    assert (error.kind, error.os_error, error.__cause__) == (kind, number, raised)
    assert [file.outcome for file in error.result.files] == ["done", "failed"]
    assert kind == "closed" or "unplugged" in str(error)


@pytest.mark.parametrize(
    "make",
    [Own, lambda read: (read, lambda data, timeout: None), lambda read: FaultyLine(Own(read))],
    ids=["Link", "getc", "FaultyLine"],
)
def test_that_holds_for_each_link_that_runs_the_callers_code(make):
    def read(size, timeout):
        raise Mine("unplugged")

    with pytest.raises(zmodem.LinkError, match="Mine: unplugged") as caught:
        zmodem.receive(make(read))
    assert isinstance(caught.value.__cause__, Mine)


def ring(*arguments):
    raise TimeoutError("my deadline")


def ring_tidily(number, frame):
    del number, frame
    raise TimeoutError("my deadline")


def ring_once(text, number, frame):
    signal.signal(number, signal.SIG_IGN)
    raise TimeoutError(text)


class Port(serial.Serial):
    def read(self, size=1):
        return super().read(size)


@pytest.fixture(params=["socket", "channel", "pyserial", "getc", "faulty"])
def silent(request, line):
    master, slave = pty.openpty()
    with Port(os.ttyname(slave)) as port:
        yield {
            "socket": line[0],
            "channel": Channel(line[0]),
            "pyserial": port,
            "getc": (lambda *_: None,) * 2,
            "faulty": FaultyLine(Channel(line[0])),
        }[request.param]
    os.close(master)
    os.close(slave)


@pytest.fixture
def deadline():
    """Has a handler called soon. SIGALRM is pytest's own."""
    before = signal.getsignal(signal.SIGUSR1)

    def arm(handler):
        signal.signal(signal.SIGUSR1, handler)
        main = threading.main_thread().ident
        threading.Timer(0.1, signal.pthread_kill, [main, signal.SIGUSR1]).start()

    yield arm
    signal.signal(signal.SIGUSR1, before)


def test_a_signal_handlers_timeout_reaches_the_caller_on_every_link(silent, deadline):
    with pytest.raises(TimeoutError, match="my deadline"):
        deadline(ring)
        zmodem.receive(silent, timeout=30)


@pytest.mark.parametrize("handler", [ring_tidily, functools.partial(ring_once, "my deadline")])
def test_that_holds_for_any_style_of_handler(line, deadline, handler):
    with pytest.raises(TimeoutError, match="my deadline"):
        deadline(handler)
        zmodem.receive(Channel(line[0]), timeout=30)


def test_a_deadline_that_is_being_handled_is_not_blamed_for_a_later_failure(deadline):
    def read(size, timeout):
        raise Mine

    try:
        deadline(ring)
        time.sleep(60)
    except TimeoutError:
        with pytest.raises(zmodem.LinkError):
            zmodem.receive(Own(read))


class Anyone(asyncssh.SSHServer):
    def begin_auth(self, username):
        return False


def over_ssh(serve, use, **settings):
    """Runs `use` on a process of an ssh server on loopback, where `serve` is the program."""

    async def main():
        key = asyncssh.generate_private_key("ssh-ed25519")
        ours = {"server_factory": Anyone, "process_factory": serve, "server_host_keys": [key]}
        none = dict.fromkeys(["known_hosts", "client_keys", "agent_path", "config"])
        async with asyncssh.listen("127.0.0.1", 0, encoding=None, **ours) as server:
            connecting = asyncssh.connect("127.0.0.1", server.get_port(), username="u", **none)
            async with connecting as ssh:
                process = await ssh.create_process("program", **settings)
                return await use(process.stdout, process.stdin)

    return asyncio.run(main())


def test_asyncssh_carries_a_transfer():
    async def serve(process):
        await zmodem.send_async(process.stdin, process.stdout, ("f", DATA))

    assert contents(over_ssh(serve, zmodem.receive_async, encoding=None)) == {"f": DATA}


@pytest.mark.parametrize("ending", ["exit", "lost connection"])
def test_asyncsshs_exceptions_arrive_with_the_result(ending):
    async def serve(process):
        def end(progress):
            if progress.name == "b" and ending == "exit":
                process.exit(1)
            elif progress.name == "b" and (transport := connection._transport):
                transport.abort()

        connection = process.channel.get_connection()
        with contextlib.suppress(zmodem.ZmodemError):
            files = [("a", b"x"), ("b", itertools.repeat(DATA))]
            await zmodem.send_async(process.stdin, process.stdout, files, progress=end)

    with pytest.raises((zmodem.ClosedError, zmodem.LinkError)) as caught:
        over_ssh(serve, zmodem.receive_async, encoding=None)
    assert caught.value.result.files[0].outcome == "done"


def test_asyncsshs_text_streams_are_refused():
    with pytest.raises(TypeError, match="encoding=None"):
        over_ssh(lambda process: asyncio.sleep(0), zmodem.receive_async)
