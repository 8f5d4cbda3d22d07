"""Every kind of link, with the real thing, in the middle of a console dialogue."""

import contextlib
import datetime
import errno
import gzip
import io
import os
import pty
import socket
import ssl
import subprocess
import sys
import termios
import threading
import time
import types

import paramiko
import pytest
import serial
import serial.rfc2217
import zmodem
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from harness import ZMODEM, contents, in_thread, noise, peer, spawn

DATA = noise(40_000) + b"\xff" * 300
PROMPT = b"device> "


def device(link, write):
    """Takes a file, prints a prompt, and at the next key sends the file back and prompts again."""
    files = contents(zmodem.receive(link))
    write(PROMPT)
    result = zmodem.send(link, list(files.items()))
    write(PROMPT)
    return result


def converse(link, read):
    """Sends a file to the device and gets it back. No console text may be lost."""
    for transfer in (lambda: zmodem.send(link, ("f", DATA)), lambda: zmodem.receive(link)):
        result = transfer()
        text = result.leftover
        while len(text) < len(PROMPT):
            more = read(len(PROMPT) - len(text))
            assert more, text
            text += more
        assert text[: len(PROMPT)] == PROMPT
    assert contents(result) == {"f": DATA}


@pytest.fixture
def terminal_pair():
    """A pseudo-terminal's master, and its name."""
    master, slave = pty.openpty()
    yield master, os.ttyname(slave)
    os.close(slave)
    os.close(master)


@pytest.fixture
def terminal(terminal_pair):
    """The name of a pseudo-terminal with the device behind it."""
    master, name = terminal_pair
    return name, lambda: in_thread(device, master, lambda text: os.write(master, text))


@pytest.fixture
def server():
    """Serves one connection on loopback with a function, and returns the port number."""
    with socket.create_server(("127.0.0.1", 0)) as listener, contextlib.ExitStack() as stack:

        def serve(handle):
            in_thread(lambda: handle(stack.enter_context(listener.accept()[0])))
            return listener.getsockname()[1]

        yield serve


def device_on(connection):
    return device(connection, connection.sendall)


def test_a_socket_is_a_link_and_keeps_its_timeout(line):
    near, far = line
    near.settimeout(33)
    in_thread(device_on, far)
    converse(near, near.recv)
    assert near.gettimeout() == 33


def test_a_descriptor_is_a_link_and_stays_blocking():
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    running = in_thread(device, (far_in, far_out), lambda text: os.write(far_out, text))
    converse((near_in, near_out), lambda size: os.read(near_in, size))
    running.result()
    assert os.get_blocking(near_out)
    for descriptor in (near_in, near_out, far_in, far_out):
        os.close(descriptor)


@pytest.mark.parametrize("timeout", [None, 0, 7])
def test_pyserial_on_a_terminal_stays_open_with_its_settings(terminal, timeout):
    name, start = terminal
    with serial.Serial(name, 57600, timeout=timeout, write_timeout=3) as port:
        before = port.get_settings(), termios.tcgetattr(port.fd)
        start()
        converse(port, lambda size: serial.Serial.read(port, size) or wait_and_read(port, size))
        assert port.is_open
        assert (port.get_settings(), termios.tcgetattr(port.fd)) == before


def wait_and_read(port, size):
    while not port.in_waiting:
        time.sleep(0.01)
    return port.read(size)


class LikeWindows:
    """Counts reads. It has no descriptor, and its flush never returns."""

    reads = 0

    def fileno(self):
        raise AssertionError("there is no descriptor")

    def flush(self):
        threading.Event().wait()

    def read(self, size=1):
        self.reads += 1
        return super().read(size)


class WindowsSerial(LikeWindows, serial.Serial):
    pass


def test_pyserial_without_a_descriptor_is_a_link(terminal):
    name, start = terminal
    with WindowsSerial(name) as port:
        before = port.get_settings()
        start()
        converse(port, port.read)
        assert port.get_settings() == before


def test_a_silent_port_is_waited_on_and_not_polled_in_a_spin(terminal):
    with WindowsSerial(terminal[0], timeout=0) as port, pytest.raises(zmodem.NoAnswerError):
        zmodem.receive(port, timeout=0.5)
    assert 0 < port.reads < 100


@pytest.mark.parametrize("has_descriptor", [True, False])
def test_pyserial_on_socket_is_a_link(server, has_descriptor):
    from serial.urlhandler.protocol_socket import Serial

    kind = Serial if has_descriptor else type("Port", (LikeWindows, Serial), {})
    opened = threading.Event()
    number = server(lambda connection: opened.wait() and device_on(connection))
    with kind(f"socket://127.0.0.1:{number}") as port:
        opened.set()
        converse(port, port.read)
        assert port.timeout is None


def rfc2217_server(connection, behind):
    """Joins a telnet connection to the socket `behind`, with pyserial's own server side."""
    lock = threading.Lock()

    def write(data):
        with lock:
            connection.sendall(data)

    manager = serial.rfc2217.PortManager(
        serial.serial_for_url("loop://"), types.SimpleNamespace(write=write)
    )

    def outward():
        while data := behind.recv(4096):
            write(b"".join(manager.escape(data)))

    in_thread(outward)
    while data := connection.recv(4096):
        behind.sendall(b"".join(manager.filter(data)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_command_takes_a_url_for_its_port(server, line, tmp_path):
    (tmp_path / "f").write_bytes(DATA)
    number = server(lambda connection: rfc2217_server(connection, line[0]))
    received = in_thread(zmodem.receive, line[1])
    url = f"rfc2217://127.0.0.1:{number}?timeout=30"
    subprocess.run([*ZMODEM, "send", tmp_path / "f", "--port", url, "--baud", "9600"], check=True)
    assert contents(received.result()) == {"f": DATA}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pyserial_on_rfc2217_is_a_link_and_is_configured_twice_a_transfer(server, line):
    class Counting(serial.rfc2217.Serial):
        changes = 0

        def _reconfigure_port(self):
            self.changes += 1
            super()._reconfigure_port()

    number = server(lambda connection: rfc2217_server(connection, line[0]))
    with Counting(f"rfc2217://127.0.0.1:{number}?timeout=30", timeout=30) as port:
        port.changes = 0
        in_thread(device_on, line[1])
        converse(port, port.read)
        assert (port.changes, port.timeout) == (4, 30)


@pytest.fixture(params=[2048, None], ids=["small buffer", "usual buffer"])
def tls(line, tmp_path, request):
    """The two ends of a TLS connection."""
    key = ec.generate_private_key(ec.SECP256R1())
    name, day = x509.Name.from_rfc4514_string("CN=device"), datetime.datetime(2000, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, day, day.replace(year=2001))
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (tmp_path / "pem").write_bytes(pem + builder.sign(key, SHA256()).public_bytes(Encoding.PEM))
    theirs, ours = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    theirs.load_cert_chain(tmp_path / "pem")
    ours.check_hostname, ours.verify_mode = False, ssl.CERT_NONE
    if request.param:
        line[0].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, request.param)
    accepted = in_thread(theirs.wrap_socket, line[1], server_side=True)
    with ours.wrap_socket(line[0]) as near, accepted.result() as far:
        yield near, far


def test_a_tls_socket_is_a_link(tls):
    near, far = tls
    in_thread(device_on, far)
    converse(near, near.recv)


@pytest.mark.parametrize("tls", [2048], indirect=True)
def test_a_tls_socket_can_still_be_written_after_a_transfer_stalled_on_it(tls):
    near, far = tls

    def receive_and_stall():
        receiver, count = zmodem.Receiver(extension=False), 0
        while count < 1 << 20:
            far.sendall(receiver.take_output())
            receiver.feed(data := far.recv(1 << 16))
            count += len(data)

    stalled = in_thread(receive_and_stall)
    with pytest.raises(zmodem.TimedOutError):
        zmodem.send(near, ("f", noise(4 << 20)), timeout=2, start_timeout=60, adaptive=False)
    assert stalled.done()

    def read_all():
        heard = b""
        while not heard.endswith(b"reboot\r"):
            heard = heard[-9:] + far.recv(1 << 16)

    reading = in_thread(read_all)
    near.sendall(b"reboot\r")
    reading.result()


def test_files_from_a_tls_socket_are_refused_and_nothing_goes_in_plain_text(tls):
    near, far = tls
    with near.makefile("rb") as reader, near.makefile("wb") as writer:
        for link in ((reader, writer), (near, writer), writer):
            with pytest.raises(TypeError, match="SSLSocket"):
                zmodem.send(link, ("f", DATA))
    near.sendall(b"first")
    assert far.recv(99) == b"first"


def test_files_from_a_plain_socket_are_a_link_with_their_buffer(line):
    near, far = line
    near.settimeout(33)
    with near.makefile("rb") as reader, near.makefile("wb") as writer:
        far.sendall(b"banner\nmore\n")
        assert reader.readline() == b"banner\n"
        in_thread(zmodem.send, far, ("f", DATA), invite=False)
        assert zmodem.receive((reader, writer)).preamble == b"more\n"
        in_thread(device_on, far)
        converse((reader, writer), reader.read1)
    assert near.gettimeout() == 33


def test_a_paramiko_channel_is_a_link_and_keeps_its_timeout(server):
    class Anyone(paramiko.ServerInterface):
        def check_auth_none(self, username):
            return paramiko.AUTH_SUCCESSFUL

        def check_channel_request(self, kind, chanid):
            return paramiko.OPEN_SUCCEEDED

    def serve(connection):
        transport = paramiko.Transport(connection)
        transport.add_server_key(paramiko.ECDSAKey.generate())
        transport.start_server(server=Anyone())
        channels.append(transport.accept(60))
        device_on(channels[0])

    channels = []
    with paramiko.Transport(("127.0.0.1", server(serve))) as transport:
        transport.start_client()
        transport.auth_none("bench")
        channel = transport.open_session()
        channel.settimeout(44)
        converse(channel, channel.recv)
        assert channel.gettimeout() == 44
        channels[0].close()
        with pytest.raises(zmodem.ClosedError):
            zmodem.receive(channel)


@pytest.mark.parametrize("port_timeout", [None, 1, 0])
def test_getc_may_ignore_its_timeout_and_putc_may_return_none(terminal, port_timeout):
    name, start = terminal
    with serial.Serial(name, timeout=port_timeout) as port:

        def getc(size, timeout=1):
            return port.read(size) or None

        def putc(data, timeout=1):
            port.write(data)

        start()
        converse((getc, putc), lambda size: wait_and_read(port, size))


def test_a_getc_that_returns_at_once_is_not_called_in_a_spin():
    calls = []
    with pytest.raises(zmodem.NoAnswerError):
        zmodem.receive((lambda *_: calls.append(time.monotonic()), lambda *_: None), timeout=0.5)
    assert len(calls) < 5 + 400 * (calls[-1] - calls[0])


def test_a_getc_and_a_putc_that_never_return_do_not_defeat_the_timeout():
    release = threading.Event()
    with pytest.raises(zmodem.NoAnswerError):
        zmodem.send((lambda *_: release.wait() and None,) * 2, ("f", DATA), timeout=0.3)
    release.set()


def test_a_putc_may_write_only_a_part(line):
    near, far = line
    received = in_thread(zmodem.receive, far)
    zmodem.send(
        (lambda size, _: near.recv(size), lambda data, _: near.send(data[:99])), ("f", DATA)
    )
    assert contents(received.result()) == {"f": DATA}


def test_a_subprocess_is_a_link_even_after_readline_has_buffered_its_output(tmp_path):
    (tmp_path / "f").write_bytes(DATA)
    script = f"echo banner; {peer('sz')[0]} -q f; echo after"
    with spawn(["sh", "-c", script], tmp_path) as child:
        while b"\x18B00" not in child.stdout.peek():
            assert child.stdout.read1()
        result = zmodem.receive(child, trace=tmp_path / "trace")
        assert contents(result) == {"f": DATA}
        assert result.leftover + child.stdout.read() == b"after\n"
    assert b"\x18B00".hex() in (tmp_path / "trace").read_text()


def test_a_port_is_opened_by_name_with_its_settings(terminal):
    name, start = terminal
    speeds = set()

    def note_speed(progress):
        speeds.add(termios.tcgetattr(watcher)[4])

    watcher = os.open(name, os.O_RDWR | os.O_NOCTTY)
    serial.Serial(name).close()
    start()
    zmodem.send(zmodem.Port(name, baud=9600), ("f", DATA), progress=note_speed)
    assert contents(zmodem.receive(name)) == {"f": DATA}
    os.close(watcher)
    assert len(speeds) == 1
    assert speeds != {termios.B38400}


def test_a_link_of_ones_own_is_asked_for_a_break(line):
    class Own(zmodem.Link):
        breaks = 0

        def read(self, size, timeout):
            line[0].settimeout(timeout)
            with contextlib.suppress(socket.timeout, BlockingIOError):
                return line[0].recv(size)
            return b""

        def write(self, data, timeout):
            return line[0].send(data)

        def send_break(self):
            self.breaks += 1

    link = Own()
    sent = in_thread(zmodem.send, line[1], ("f", noise(4 << 20)), attention=b"\xdd")
    with pytest.raises(zmodem.CancelledError):
        zmodem.receive(link, observer=lambda e: "cancel" if getattr(e, "confirmed", 0) else None)
    assert isinstance(sent.exception(), zmodem.PeerCancelledError)
    assert link.breaks == 1


def test_a_missing_port_is_a_link_error_that_names_it(tmp_path):
    with pytest.raises(zmodem.LinkError, match="no-port") as raised:
        zmodem.receive(str(tmp_path / "no-port"))
    assert raised.value.os_error == errno.ENOENT


def test_a_file_that_is_no_port_says_so_with_the_systems_number(tmp_path):
    (tmp_path / "f").touch()
    with pytest.raises(zmodem.LinkError, match="not a serial port") as raised:
        zmodem.receive(str(tmp_path / "f"))
    assert raised.value.os_error == errno.ENOTTY


def test_a_port_is_opened_by_its_url(server):
    received = []

    def serve(connection):
        received.append(in_thread(zmodem.receive, connection))

    zmodem.send(f"socket://127.0.0.1:{server(serve)}", ("f", DATA))
    assert contents(received[0].result()) == {"f": DATA}


def test_a_url_that_cannot_be_opened_says_why():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(zmodem.LinkError, match="refused") as raised:
            zmodem.receive(f"socket://127.0.0.1:{unheard.getsockname()[1]}")
    assert raised.value.os_error == errno.ECONNREFUSED
    with pytest.raises(ValueError, match="pigeon"):
        zmodem.receive("pigeon://loft")


def test_a_pause_longer_than_pyserials_write_timeout_does_not_end_the_transfer(terminal_pair):
    def pause(progress):
        if progress.confirmed and not paused:
            paused.append(time.sleep(0.5))

    master, name = terminal_pair
    paused, data = [], noise(300_000)
    with WindowsSerial(name, write_timeout=0.05) as port:
        received = in_thread(zmodem.receive, master, progress=pause)
        zmodem.send(port, ("f", data), adaptive=False)
        assert port.write_timeout == 0.05
        assert contents(received.result()) == {"f": data}


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="telnetlib left Python in 3.13")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_telnetlib_is_refused_by_name_before_any_byte(line):
    import telnetlib

    telnet = telnetlib.Telnet()
    telnet.sock = line[0]
    with pytest.raises(TypeError, match=r"Telnet.*drops NUL"):
        zmodem.receive(telnet)
    telnet.close()
    assert line[1].recv(1) == b""


class Scrambled(io.FileIO):
    def write(self, data):
        return super().write(data[::-1])


@pytest.mark.parametrize(
    "wrap",
    [Scrambled, lambda *how: io.BufferedWriter(Scrambled(*how)), gzip.GzipFile],
    ids=["Scrambled", "BufferedWriter", "GzipFile"],
)
def test_a_file_that_changes_its_bytes_is_refused_by_name(wrap, tmp_path):
    with wrap(tmp_path / "f", "wb") as file, pytest.raises(TypeError, match=type(file).__name__):
        zmodem.receive(file)


def test_a_proxy_of_a_file_and_a_bare_fileno_are_links(line):
    class Proxy:
        def __getattr__(self, name):
            return getattr(file, name)

    with open(line[0].fileno(), "r+b", buffering=0, closefd=False) as file:
        for link in (Proxy(), types.SimpleNamespace(fileno=file.fileno)):
            in_thread(device_on, line[1])
            converse(link, file.read)


def test_a_closed_port_is_a_link_error():
    with pytest.raises(zmodem.LinkError, match="not open"):
        zmodem.receive(serial.Serial())


@pytest.mark.parametrize("link", [None, 1.5, object(), (1, 2, 3), b"COM3"])
def test_what_is_no_link_is_a_type_error(link):
    with pytest.raises(TypeError, match="a link is"):
        zmodem.receive(link)


def test_a_subprocess_needs_binary_pipes():
    with subprocess.Popen(["true"]) as child, pytest.raises(ValueError, match="PIPE"):
        zmodem.receive(child)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["true"], text=True, **pipes) as child, pytest.raises(TypeError):
        zmodem.receive(child)
