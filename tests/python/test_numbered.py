"""Between two of our ends: small files that go ahead, skips, and deflate."""

import asyncio
import contextlib
import subprocess

import pytest
import zmodem
from harness import ZMODEM, contents, in_thread, noise

FILES = [(f"f{number}", noise(300, number)) for number in range(20)]
PROSE = b"All work and no play. " * 3000


def round_trips(sender, receiver, delay=0.1):
    """Joins two sessions by a delayed line on a virtual clock, and counts the waits."""
    now = 0.0
    while not (sender.result and receiver.result):
        for source, target in ((sender, receiver), (receiver, sender)):
            output = b"".join(iter(lambda: source.take_output(now=now), b""))  # noqa: B023
            now += delay
            target.feed(output, now)
    assert (sender.result.error, receiver.result.error) == (None, None)
    return now / (2 * delay)


def is_sent_ahead(trace):
    """Whether the last file was offered before the second one had its verdict."""
    shown = subprocess.check_output([*ZMODEM, "trace", trace], text=True)
    return shown.index('"f19"') < shown.index("tag 2 verified")


def test_small_files_do_not_wait_for_each_other():
    receiver = zmodem.Receiver()
    assert round_trips(zmodem.Sender(FILES), receiver) < 10
    assert contents(receiver.result) == dict(FILES)
    assert round_trips(zmodem.Sender(FILES, observer=lambda _: None), zmodem.Receiver()) > 20


@pytest.mark.parametrize("how", ["observer", "progress", "async"])
def test_a_sender_can_skip_any_small_file(line, how):
    def observer(event):
        return "skip" if isinstance(event, zmodem.Offer) and event.name in unwanted else None

    def progress(event):
        if event.name in unwanted:
            sender.skip()

    async def hesitate(event):
        await asyncio.sleep(0)
        return observer(event)

    async def send_async():
        reader, writer = await asyncio.open_connection(sock=line[0])
        with contextlib.closing(writer):
            return await zmodem.send_async(reader, writer, FILES, observer=hesitate)

    unwanted = {"f0", "f2", "f5", "f6", "f19"}
    received = in_thread(zmodem.receive, line[1])
    if how == "observer":
        sent = zmodem.send(line[0], FILES, observer=observer)
    elif how == "progress":
        sender = zmodem.Sender(FILES, progress=progress)
        sent = sender.run(line[0])
    else:
        sent = asyncio.run(send_async())
    assert {file.name for file in sent.files if file.skip_reason == "caller"} == unwanted
    stored = {name: data for name, data in contents(received.result()).items() if data}
    assert stored == {name: data for name, data in FILES if name not in unwanted}
