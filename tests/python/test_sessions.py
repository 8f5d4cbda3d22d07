"""The sessions beneath `send` and `receive`: without I/O, with commands, and ZTERM."""

import queue

import pytest
import zmodem
from harness import contents, in_thread, noise
from zmodem.wire import FrameType, Header

DATA = noise(20_000)


def shuttle(one, other, rounds=2000, size=4096):
    """Joins two sessions on a virtual clock, until both end or the rounds run out."""
    for round_number in range(rounds):
        now = round_number / 100
        other.feed(one.take_output(size, now), now)
        one.feed(other.take_output(size, now), now)
        if one.result and other.result:
            return


@pytest.mark.parametrize("size", [1, 4096])
def test_two_sessions_move_a_file_with_no_io(size):
    sender, receiver = zmodem.Sender(("f", DATA[:500])), zmodem.Receiver()
    assert sender.result is None
    shuttle(sender, receiver, size=size)
    assert (sender.result.error, contents(receiver.result)) == (None, {"f": DATA[:500]})
    receiver.feed(b"prompt> ")
    assert receiver.result.leftover == b"prompt> "


def test_a_session_times_out_on_the_callers_clock():
    sender, now = zmodem.Sender(("f", DATA), timeout=30), 0
    while sender.result is None:
        sender.take_output(now=now)
        now = sender.deadline or now
    assert (type(sender.result.error), round(now)) == (zmodem.NoAnswerError, 30)


def test_a_disconnect_ends_a_session_with_its_cause():
    closed, failed = zmodem.Receiver(), zmodem.Receiver()
    closed.disconnect()
    failed.disconnect(OSError("unplugged"))
    assert isinstance(closed.result.error, zmodem.ClosedError)
    assert "unplugged" in str(failed.result.error)


def test_a_cancel_signals_that_unsent_output_is_useless():
    sender = zmodem.Sender(("f", DATA))
    sender.take_output()
    sender.cancel()
    assert sender.take_signal() == "purge"
    assert b"\x18" * 8 in sender.take_output()


@pytest.mark.parametrize(("reply", "data"), [("continue", DATA), ("skip", None)], ids=["yes", "no"])
def test_an_offer_can_be_answered_later_from_another_thread(line, reply, data):
    offers = queue.Queue()

    def ask(event):
        if isinstance(event, zmodem.Offer):
            offers.put(event)
            return "later"

    receiver = zmodem.Receiver(observer=ask)
    with pytest.raises(RuntimeError):
        receiver.reply("continue")
    in_thread(zmodem.send, line[0], ("f", DATA))
    received = in_thread(receiver.run, line[1])
    assert offers.get().info.size == len(DATA)
    receiver.reply(reply)
    assert contents(received.result()) == {"f": data}


@pytest.mark.parametrize("kind", [zmodem.Offer, zmodem.Command])
def test_the_time_that_an_observer_takes_to_answer_is_no_timeout(kind):
    def ponder(event):
        clock[0] += 50 * isinstance(event, kind)
        return 0 if isinstance(event, zmodem.Command) else None

    clock = [0]
    sender = zmodem.Sender(("f", DATA), timeout=1000)
    sender.send_command(b"prepare")
    receiver = zmodem.Receiver(observer=ponder, commands=True, timeout=20)
    while not receiver.result:
        clock[0] += 0.01
        receiver.feed(sender.take_output(now=clock[0]), clock[0])
        sender.feed(receiver.take_output(now=clock[0]), clock[0])
    assert (receiver.result.error, contents(receiver.result)) == (None, {"f": DATA})


def test_files_can_be_added_while_a_sender_runs(line):
    def add_another(event):
        if isinstance(event, zmodem.Finished) and event.name == "first":
            sender.add(("second", DATA))
            sender.expect_more(False)

    sender = zmodem.Sender(expect_more=True, observer=add_another)
    sent, received = in_thread(sender.run, line[0]), in_thread(zmodem.receive, line[1])
    sender.add(("first", b"1"))
    assert contents(received.result()) == {"first": b"1", "second": DATA}
    sent.result()
    with pytest.raises(RuntimeError):
        sender.add(("late", b""))
    with pytest.raises(RuntimeError, match="once"):
        sender.run(line[0])


def test_a_message_reaches_the_receivers_observer():
    events = []
    sender = zmodem.Sender(("f", b""))
    sender.send_message(b"hello")
    shuttle(sender, zmodem.Receiver(observer=events.append))
    assert events[0] == zmodem.Message(b"hello")


@pytest.mark.parametrize(
    ("options", "refused"),
    [
        ({"commands": True, "observer": lambda event: 0}, False),
        ({"commands": True, "observer": lambda event: 3}, True),
        ({"commands": True, "observer": lambda event: None}, True),
        ({"observer": lambda event: 0}, True),
        ({"commands": True}, True),
    ],
)
def test_a_command_succeeds_only_if_a_handler_says_so(options, refused):
    events = []
    sender = zmodem.Sender(observer=events.append)
    sender.send_command(b"reboot")
    shuttle(sender, zmodem.Receiver(**options))
    assert (events[0] != zmodem.CommandDone(0)) == refused
    assert isinstance(sender.result.error, zmodem.RefusedError) == refused


def test_a_command_can_start_a_transfer_back_on_the_same_link(line):
    back = []

    def fetch(event):
        if isinstance(event, zmodem.TransferBack):
            back.append(zmodem.receive(line[0]))

    def serve(event):
        if isinstance(event, zmodem.Command):
            zmodem.send(line[1], (event.text, DATA))
            return 0

    served = in_thread(zmodem.receive, line[1], commands=True, observer=serve)
    sender = zmodem.Sender(("after", b"x"), observer=fetch)
    sender.send_command(b"log")
    sender.run(line[0])
    assert [contents(result) for result in back] == [{"log": DATA}]
    assert contents(served.result()) == {"after": b"x"}


@pytest.mark.parametrize("first", [[], [b"hello"]])
def test_zterm_carries_messages_both_ways_and_then_files(line, first):
    at_host, at_device = [], []

    def host_hears(event):
        if isinstance(event, zmodem.ZtermMessage):
            at_host.append(event.text)
            if event.text == b"TWO":
                host.leave()

    def device_hears(event):
        if isinstance(event, zmodem.ZtermMessage):
            at_device.append(event.text)
            device.send_message(event.text.upper())

    def run_device():
        device.run(line[0])
        return zmodem.Sender(("record", DATA), follow=device).run(line[0])

    host = zmodem.Zterm("receiver", observer=host_hears)
    device = zmodem.Zterm("sender", observer=device_hears)
    for text in first:
        device.send_message(text)
    host.send_message(b"one")
    host.send_message(b"two")
    running = in_thread(run_device)
    host.run(line[1])
    assert contents(zmodem.Receiver(follow=host).run(line[1])) == {"record": DATA}
    assert running.result().error is None
    assert (at_host, at_device) == ([*first, b"ONE", b"TWO"], [b"one", b"two"])


def test_a_plain_receiver_refuses_zterm():
    device = zmodem.Zterm("sender")
    shuttle(device, zmodem.Receiver())
    assert isinstance(device.result.error, zmodem.RefusedError)
    with pytest.raises(ValueError, match="ended well"):
        zmodem.Sender(follow=device)


def test_zterm_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="1024"):
        zmodem.Zterm("receiver").send_message(bytes(1025))
    with pytest.raises(RuntimeError, match="host"):
        zmodem.Zterm("sender").leave()


@pytest.mark.parametrize(
    ("kind", "direction"), [(FrameType.ZRQINIT, "download"), (FrameType.ZRINIT, "upload")]
)
def test_the_detector_finds_a_header_split_anywhere_and_loses_no_text(kind, direction):
    stream = b"before " + Header(kind).encode() + b"after"
    for split in range(len(stream)):
        detector, shown, found = zmodem.Detector(), b"", []
        for piece in (stream[:split], stream[split:]):
            text, detection = detector.feed(piece)
            shown += text
            if detection:
                found.append(detection.direction)
                shown += detector.dismiss()
        assert (found, shown) == ([direction], stream)


def test_a_detection_hands_over_to_a_session(line):
    sent = in_thread(zmodem.send, line[0], ("f", DATA))
    detector, detection = zmodem.Detector(), None
    while not detection:
        _, detection = detector.feed(line[1].recv(4096))
    assert contents(zmodem.receive(line[1], pending=detection.pending)) == {"f": DATA}
    assert sent.result().error is None
