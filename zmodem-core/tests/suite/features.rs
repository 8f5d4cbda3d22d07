//! The specification's frames and streaming methods, in both roles.

use std::io::{ErrorKind::WouldBlock, Read};
use std::sync::{Arc, Mutex};

use crate::support::*;

fn first_header(frames: &[Frame]) -> Header {
    frames
        .iter()
        .find_map(|frame| if let Frame::Header(header) = frame { Some(*header) } else { None })
        .unwrap()
}

#[test]
fn a_simple_transfer_is_the_exchange_of_section_12_1() {
    let mut pair = Pair::with(&[b"data"], Line::default(), |o| o.extension = false, |_| {});
    let [sent, answered] = pair.tap();
    pair.delivers(&[b"data"]);
    assert_eq!(
        headers(&sent.frames()),
        [(T::ZRQINIT, 0), (T::ZFILE, 1 << 24), (T::ZDATA, 0), (T::ZEOF, 4), (T::ZFIN, 0)]
    );
    assert_eq!(
        kinds(&answered.frames()),
        [T::ZRINIT, T::ZRPOS, T::ZACK, T::ZACK, T::ZRINIT, T::ZFIN]
    );
    assert!(sent.bytes().starts_with(b"rz\r**") && sent.bytes().ends_with(b"OO"));
}

#[test]
fn zrinit_says_what_the_receiver_can_do() {
    let flags = |change: fn(&mut Options)| first_header(&frames(&receiving(change).output)).flags();
    assert_eq!(flags(|_| {}), [0x3b, 0x40, 0, 0]);
    assert_eq!(
        flags(|o| (o.extension, o.can_break, o.escape) = (false, true, Escape::Controls)),
        [0x7f, 0, 0, 0]
    );
    assert_eq!(
        flags(|o| (o.half_duplex, o.window, o.check) = (true, 0x1234, Check::Crc16)),
        [0x10, 0x40, 0x12, 0x34]
    );
}

#[test]
fn the_sender_uses_only_what_the_receiver_says_it_can_do() {
    let cases = [
        (0x03, Compress::None, Encoding::Bin16, 0),
        (RZ, Compress::Rle, Encoding::Bin32, 0),
        (0x2b, Compress::None, Encoding::Bin32, 0),
        (0x2b, Compress::Rle, Encoding::Rle32, 3),
        (RZ, Compress::Lzw, Encoding::Bin32, 0),
        (0x33, Compress::Lzw, Encoding::Bin32, 1),
    ];
    for (flags, compress, encoding, transport) in cases {
        let mut sender = Script::started(Sender::new(
            &options(|o| o.compress = compress),
            Compressing::new(source(&[b"data"])),
            (),
        ));
        let offer = sender.say(&zrinit(flags, 0));
        let zfile = first_header(&offer);
        assert_eq!(
            (zfile.encoding, zfile.flags()[2], zfile.variable),
            (encoding, transport, false)
        );
        assert_eq!(offer[1], Frame::Data(b"f0\x004 0 0 0 1 4\0".to_vec(), FrameEnd::ZCRCW));
    }
}

#[test]
fn variable_headers_go_only_to_a_peer_that_has_sent_one_and_are_always_accepted() {
    for variable in [false, true] {
        let mut zrinit = Header::with_flags(T::ZRINIT, [RZ, 1, 0, 0]);
        zrinit.variable = variable;
        let offer = sending(&[b"data"], |_| {}).say(&encode(zrinit));
        assert_eq!(first_header(&offer).variable, variable);
    }

    let variable = |kind, payload: &[u8]| {
        let mut header = Header::with_payload(kind, payload).unwrap().encoded_as(Encoding::Bin32);
        header.variable = true;
        encode(header)
    };
    let mut receiver = receiving(|_| {});
    assert!(
        first_header(
            &receiver
                .say(&[variable(T::ZFILE, &[0; 16]), subpacket(b"f\0", FrameEnd::ZCRCW)].concat())
        )
        .variable
    );
    receiver.say(
        &[variable(T::ZDATA, &[]), subpacket(b"data", FrameEnd::ZCRCE), variable(T::ZEOF, &[4])]
            .concat(),
    );
    assert_eq!(receiver.received(), [b"data"]);
}

#[test]
fn escaping_follows_the_receivers_request() {
    let (controls, high): (Vec<u8>, Vec<u8>) =
        ((0..0x20).chain(0x80..0xa0).collect(), (0x80..0xa0).chain([0xff]).collect());
    for (flags, unwanted) in
        [([RZ | 0x40, 0], &controls), ([RZ | 0x80, 0], &high), ([RZ, 0x10], &controls)]
    {
        let mut sender = sending(&[&all256()[..256]], |_| {});
        sender.say(&encode(Header::with_flags(T::ZRINIT, [flags[0], flags[1], 0, 0])));
        let start = sender.output.len();
        assert_eq!(
            sender.say(&hex(T::ZRPOS, 0))[1],
            Frame::Data(all256()[..256].to_vec(), FrameEnd::ZCRCG)
        );
        assert!(
            sender.output[start..]
                .iter()
                .all(|byte| [0x18, 0x11].contains(byte) || !unwanted.contains(byte))
        );
    }
}

#[test]
fn zsinit_announces_escaping_and_the_attention_sequence_in_a_hex_frame() {
    let mut sender = sending(&[], |o| {
        (o.escape, o.attention) = (Escape::Controls, Attention::new(b"\x03\xde").unwrap())
    });
    let expected = [
        Frame::Header(Header::with_flags(T::ZSINIT, [0x40, 0, 0, 0])),
        Frame::Data(b"\x03\xde\0".to_vec(), FrameEnd::ZCRCW),
    ];
    assert_eq!(sender.say(&zrinit(RZ, 0)), expected);
    // A receiver that already asks for as much needs none.
    assert_eq!(
        kinds(&sending(&[], |o| o.escape = Escape::Controls).say(&zrinit(RZ | 0x40, 0))),
        [T::ZFIN]
    );
}

#[test]
fn the_attention_sequence_with_its_break_and_pause_comes_before_zrpos_and_cancel() {
    let mut receiver = receiving(|_| {});
    let zsinit =
        [hex(T::ZSINIT, 0), subpacket_as(Encoding::Hex, b"\x03\xdd!\xde?\0", FrameEnd::ZCRCW)]
            .concat();
    assert_eq!(receiver.ask(&zsinit), [(T::ZACK, 0)]);
    receiver.say(&zfile("f", 9));
    let start = receiver.output.len();
    receiver.say(&[&*bin(T::ZDATA, 0), b"bad\x18i...."].concat());
    receiver.wait(0.9);
    assert_eq!(
        (&receiver.output[start..], &*receiver.signals),
        (&b"\x03!"[..], &[(Signal::Break, start + 1)][..])
    );
    receiver.wait(0.11);
    assert_eq!(receiver.output[start + 2..], [&b"?"[..], &hex(T::ZRPOS, 0)].concat());
    receiver.session.cancel();
    receiver.wait(5.0);
    assert!(receiver.output.ends_with(&[b"\x03!?", CANCEL].concat()));
}

#[test]
fn a_challenge_must_be_echoed() {
    assert_eq!(sending(&[], |_| {}).ask(&hex(T::ZCHALLENGE, 0xfeed)), [(T::ZACK, 0xfeed)]);
    let mut receiver = receiving(|o| o.challenge = 0xfeed);
    assert_eq!(receiver.ask(&zfile("f", 0)), [(T::ZCHALLENGE, 0xfeed)]);
    assert_eq!(kinds(&receiver.say(&hex(T::ZACK, 0xfeed))), [T::ZRINIT]);
    assert!(receiver.session.observer().offers.is_empty());
    let mut receiver = receiving(|o| o.challenge = 0xfeed);
    assert_eq!(receiver.say(&hex(T::ZACK, 1)), [Frame::Cancel]);
}

#[test]
fn zfreecnt_gives_the_least_of_the_free_space_and_the_callers_limit() {
    for (free, limit, reported) in [
        (Some(5000), 0, "Some(5000)"),
        (Some(5000), 70, "Some(70)"),
        (None, 0, "None"),
        (Some(1 << 40), 0, "Some(4294967294)"),
    ] {
        let mut pair =
            Pair::with(&[], Line::default(), |o| o.free_space = true, |o| o.max_bytes = limit);
        pair.disk().full_at = free;
        pair.succeeds();
        assert_eq!(pair.sender.observer().others, [format!("FreeSpace({reported})")]);
    }
}

#[test]
fn zstderr_is_an_event_at_either_end() {
    let mut pair = Pair::new(&[b"data"], Line::default());
    pair.sender.send_message(b"hello\x1b").unwrap();
    pair.delivers(&[b"data"]);
    assert_eq!(pair.receiver.observer().others, [r"Message hello\x1b"]);
    let mut sender = sending(&[b"data"], |_| {});
    sender.say(
        &[zrinit(RZ, 0), bin(T::ZSTDERR, 0), subpacket(b"disk low", FrameEnd::ZCRCE)].concat(),
    );
    assert_eq!(sender.session.observer().others, ["Message disk low"]);
}

#[test]
fn zabort_and_zferr_are_answered_with_the_zfin_sequence() {
    for (header, cause) in [(T::ZABORT, ErrorKind::PeerCancelled), (T::ZFERR, ErrorKind::PeerFile)]
    {
        let mut sender = sending(&[b"one", b"two"], |_| {});
        sender.say(&zrinit(RZ, 0));
        assert_eq!(kinds(&sender.say(&hex(header, 0))), [T::ZFIN]);
        sender.say(&hex(T::ZFIN, 0));
        assert!(sender.output.ends_with(b"OO"));
        assert_eq!(
            (kind(sender.session.result()), sender.session.observer().failure(0).kind()),
            (cause, cause)
        );
    }
}

#[test]
fn zcrc_is_answered_for_a_prefix_or_the_whole_file() {
    let data = noise(5 << 20, 1);
    let mut sender = sending(&[&data], |_| {});
    sender.say(&zrinit(RZ, 0));
    for (asked, covered) in [(1000, 1000), (1000, 1000), (0, data.len()), (u32::MAX, data.len())] {
        let answer = [sender.say(&hex(T::ZCRC, asked)), sender.wait(0.01)].concat();
        assert_eq!(headers(&answer), [(T::ZCRC, wire::crc32(0, &data[..covered]))]);
    }
}

#[test]
fn a_command_is_refused_unless_the_caller_has_a_handler() {
    for (commands, reply) in [(false, Reply::Status(0)), (true, Reply::Continue)] {
        let mut pair = Pair::with(&[b"data"], Line::default(), |_| {}, |o| o.commands = commands);
        pair.receiver.observer_mut().to_other = reply;
        pair.sender.send_command(b"!rm -rf x", true).unwrap();
        pair.run();
        assert_eq!(pair.receiver.observer().others.len(), usize::from(commands));
        assert_eq!(
            (&*pair.sender.observer().others[0], kind(pair.sender.result())),
            ("CommandDone(-1)", ErrorKind::Refused)
        );
        assert_eq!(pair.received(), [b"data"]);
    }
}

#[test]
fn a_challenge_and_a_command_are_the_exchange_of_section_12_2() {
    let mut pair =
        Pair::with(&[], serial(9600, 0.1), |_| {}, |o| (o.commands, o.challenge) = (true, 5));
    pair.receiver.observer_mut().to_other = Reply::Later;
    pair.sender.send_command(b"status", true).unwrap();
    assert_eq!(pair.sender.send_command(b"again", true).unwrap_err().kind(), ErrorKind::WrongState);
    let [sent, answered] = pair.tap();
    pair.run_for(25.0);
    pair.receiver.reply(Reply::Status(0)).unwrap();
    pair.succeeds();
    let distinct = |tap: Tap| {
        kinds(&tap.frames()).chunk_by(|a, b| a == b).map(|run| run[0]).collect::<Vec<_>>()
    };
    assert_eq!(headers(&sent.frames())[0], (T::ZRQINIT, 18 << 24));
    assert_eq!(distinct(sent), [T::ZRQINIT, T::ZACK, T::ZCOMMAND, T::ZFIN]);
    assert_eq!(distinct(answered), [T::ZCHALLENGE, T::ZRINIT, T::ZCOMPL, T::ZFIN]);
    assert_eq!(pair.receiver.observer().others, ["Command status"]);
}

#[test]
fn with_zcack1_zcompl_goes_out_before_the_command_runs_and_a_repeat_does_not_run_it_again() {
    let mut receiver = receiving(|o| o.commands = true);
    receiver.session.observer_mut().to_other = Reply::Status(9);
    let command = [bin(T::ZCOMMAND, 1 << 24), subpacket(b"reboot\0", FrameEnd::ZCRCW)].concat();
    assert_eq!(receiver.ask(&command), [(T::ZCOMPL, 0)]);
    assert!(receiver.session.observer().others.is_empty());
    assert_eq!(receiver.wait(0.1), []);
    assert_eq!(receiver.ask(&command), [(T::ZCOMPL, 0)]);
    receiver.wait(0.1);
    assert_eq!(receiver.session.observer().others, ["Command reboot"]);
}

#[test]
fn a_command_can_start_a_transfer_back() {
    let mut outer = Pair::with(&[], serial(9600, 0.1), |_| {}, |o| o.commands = true);
    (outer.sender.observer_mut().to_other, outer.receiver.observer_mut().to_other) =
        (Reply::Later, Reply::Later);
    outer.sender.send_command(b"sz log", true).unwrap();
    outer.run_until(|pair| !pair.receiver.observer().others.is_empty());
    let mut inner = Pair::new(&[b"the log"], Line::default());
    while outer.sender.observer().others.is_empty() {
        outer.sim.step(&mut outer.sender, &mut inner.sender, Instant::from_micros(u64::MAX));
    }
    outer.sim.run(&mut inner.receiver, &mut inner.sender);
    assert_eq!(inner.received(), [b"the log"]);
    outer.sender.reply(Reply::Continue).unwrap();
    outer.receiver.reply(Reply::Status(0)).unwrap();
    outer.succeeds();
    assert_eq!(outer.sender.observer().others, ["TransferBack", "CommandDone(0)"]);
}

#[test]
fn conversion_follows_the_precedence_of_section_11_5() {
    let (none, zcbin, zcnl, zcresum) = (0, 1, 2, 3);
    let (plain, text, binary, resume): (
        fn(&mut Options),
        fn(&mut Options),
        fn(&mut Options),
        fn(&mut Options),
    ) = (|_| {}, |o| o.text = true, |o| o.binary = true, |o| o.resume = true);
    // The receiver's option, the sender's, and whether that comes to (text, resume).
    let cases = [
        (plain, none, (false, false)),
        (plain, zcnl, (true, false)),
        (plain, zcresum, (false, true)),
        (plain, 99, (false, false)),
        (text, none, (true, false)),
        (text, zcbin, (false, false)),
        (text, zcresum, (true, false)),
        (binary, zcnl, (false, false)),
        (binary, zcresum, (false, false)),
        (resume, zcbin, (false, true)),
        (resume, zcnl, (false, true)),
    ];
    for (change, conversion, expected) in cases {
        let (options, mut seen) = (options(change), None);
        let observer = |event: Event<'_>| {
            seen = if let Event::Offer(offer) = event {
                Some((offer.text, offer.resume))
            } else {
                seen
            };
            Reply::Continue
        };
        let sink = Converting::new(MemorySink::new(), &options);
        Receiver::new(&options, sink, observer)
            .feed(Instant::default(), &zfile_with([conversion, 0, 0, 0], b"f\0"));
        assert_eq!(seen, Some(expected), "{conversion} to {options:?}");
    }
}

#[test]
fn text_arrives_with_local_line_ends_even_through_lzw_and_errors() {
    let unix = text_log(60_000);
    let dos = String::from_utf8(unix.clone()).unwrap().replace('\n', "\r\n");
    for compress in [Compress::None, Compress::Lzw] {
        let line =
            Line { faults: Faults { flip: 1e-3, ..Faults::default() }, ..serial(115_200, 0.004) };
        let local = if cfg!(windows) { dos.as_bytes() } else { &unix };
        Pair::with(&[dos.as_bytes()], line, |o| (o.text, o.compress) = (true, compress), |_| {})
            .delivers(&[local]);
    }
}

#[test]
fn the_senders_wishes_travel_in_zfile() {
    use Existing::*;
    let flags = |change: &dyn Fn(&mut Options)| {
        first_header(&sending(&[b"data"], change).say(&zrinit(RZ, 0))).flags()
    };
    for (existing, number) in
        [NewerOrLonger, DifferentCrc, Append, Overwrite, Newer, Different, Skip, Rename]
            .into_iter()
            .zip(1..)
    {
        assert_eq!(flags(&|o| o.existing = Some(existing)), [1, number, 0, 0]);
    }
    assert_eq!(flags(&|o| (o.text, o.only_existing) = (true, true)), [2, 0x80, 0, 0]);
    assert_eq!(flags(&|o| (o.resume, o.sparse) = (true, true)), [3, 0, 0, 0x40]);
}

#[test]
fn each_subpacket_ending_gets_its_own_answer() {
    let mut receiver = receiving(|_| {});
    receiver.say(&[zfile("f", 8), bin(T::ZDATA, 0)].concat());
    assert_eq!(receiver.ask(&subpacket(b"ab", FrameEnd::ZCRCG)), []);
    assert_eq!(receiver.ask(&subpacket(b"cd", FrameEnd::ZCRCQ)), [(T::ZACK, 4)]);
    assert_eq!(receiver.ask(&subpacket(b"ef", FrameEnd::ZCRCW)), [(T::ZACK, 6)]);
    assert_eq!(receiver.ask(&[bin(T::ZDATA, 6), subpacket(b"gh", FrameEnd::ZCRCE)].concat()), []);
    assert_eq!(kinds(&receiver.say(&bin(T::ZEOF, 8))), [T::ZRINIT]);
}

#[test]
fn a_zeof_that_crosses_our_zrpos_is_ignored() {
    let mut receiver = receiving(|_| {});
    receiver.say(&[&*zfile("f", 8), &bin(T::ZDATA, 0), b"bad\x18i...."].concat());
    assert_eq!(receiver.say(&bin(T::ZEOF, 8)), []);
}

#[test]
fn a_window_bounds_what_is_unacknowledged() {
    for adaptive in [true, false] {
        let mut sender =
            sending(&[&noise(99_000, 1)], |o| (o.window, o.adaptive) = (2048, adaptive));
        sender.say(&zrinit(RZ, 0));
        sender.now += 1_000_000;
        let total = |frames: Vec<Frame>| {
            subpackets(&[&[Frame::Header(Header::new(T::ZDATA, 0))], &*frames].concat())
                .iter()
                .map(|(len, _)| len)
                .sum::<usize>()
        };
        assert_eq!(total([sender.say(&hex(T::ZRPOS, 0)), sender.wait(9.0)].concat()), 2048);
        assert_eq!(total(sender.say(&hex(T::ZACK, 2048))), 2048);
    }
}

#[test]
fn segmented_streaming_fills_the_receivers_buffer_and_then_waits() {
    let mut sender = sending(&[&noise(99_000, 1)], |_| {});
    sender.say(&zrinit(0x21, 4096));
    let segment = [
        (1024, FrameEnd::ZCRCG),
        (1024, FrameEnd::ZCRCG),
        (1024, FrameEnd::ZCRCG),
        (1024, FrameEnd::ZCRCW),
    ];
    assert_eq!(subpackets(&sender.say(&hex(T::ZRPOS, 0))), segment);
    assert_eq!(subpackets(&sender.say(&hex(T::ZACK, 4096))), segment);
}

#[test]
fn a_half_duplex_receiver_is_never_sent_zcrcq() {
    let data = noise(50_000, 1);
    let line =
        Line { faults: Faults { flip: 3e-4, ..Faults::default() }, ..serial(115_200, 0.004) };
    let mut pair = Pair::with(&[&data], line, |_| {}, |o| o.half_duplex = true);
    let [sent, _] = pair.tap();
    pair.delivers(&[&data]);
    assert!(!contains(&sent.bytes(), b"\x18j") && contains(&sent.bytes(), b"\x18k"));
}

#[test]
fn an_error_free_channel_takes_one_frame_with_only_zdle_escaped() {
    let data = noise(100_000, 1);
    let overhead = |receiver_agrees: bool| {
        let escape = if receiver_agrees { Escape::Minimal } else { Escape::Standard };
        let mut pair = Pair::with(
            &[&data],
            Line::default(),
            |o| (o.escape, o.adaptive) = (Escape::Minimal, false),
            |o| o.escape = escape,
        );
        pair.delivers(&[&data]);
        assert!(pair.sim.back.written < 150, "there were acknowledgements");
        pair.sim.forward.written as f64 / 1e5 - 1.0
    };
    assert!(overhead(true) < 0.012 && overhead(false) > 0.018);
}

/// A pipe that the test writes to. `None` is its end.
#[derive(Clone, Default)]
struct Pipe(Arc<Mutex<Vec<Option<Vec<u8>>>>>);

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let data = self.0.lock().unwrap().pop().ok_or(WouldBlock)?.unwrap_or_default();
        buffer[..data.len()].copy_from_slice(&data);
        Ok(data.len())
    }
}

#[test]
fn idle_subpackets_keep_the_receiver_waiting_while_the_source_has_nothing() {
    let (pipe, mut source) = (Pipe::default(), FileSource::new());
    source.add_stream(&FileInfo::new(b"log"), pipe.clone());
    let mut pair = Pair::of(
        source,
        Disk::default(),
        serial(9600, 0.1),
        &options(|o| o.extension = false),
        &Options::default(),
    );
    let [sent, answered] = pair.tap();
    for next in [Some(b"early ".to_vec()), Some(b"late".to_vec()), None] {
        pair.run_for(100.0);
        pipe.0.lock().unwrap().push(next);
    }
    assert_eq!(pair.disk().memory.files()[0].data, b"early late");
    pair.delivers(&[b"early late"]);
    assert!(subpackets(&sent.frames()).iter().filter(|(len, _)| *len == 0).count() > 60);
    assert_eq!(kinds(&answered.frames()).iter().filter(|&&kind| kind == T::ZRPOS).count(), 1);
}

#[test]
fn a_stream_of_unknown_length_recovers_from_errors_within_its_window() {
    let data = noise(4 << 20, 1);
    let mut source = FileSource::new();
    source.add_stream(&FileInfo::new(b"stream"), std::io::Cursor::new(data.clone()));
    let line = Line {
        rate: 10_000_000,
        queue: 1 << 22,
        faults: Faults { flip: 2e-6, ..Faults::default() },
        ..serial(0, 0.3)
    };
    let mut pair =
        Pair::of(source, Disk::default(), line, &Options::default(), &Options::default());
    pair.delivers(&[&data]);
    assert!(
        pair.sender.observer().retries() > 0 && pair.receiver.observer().progress[0].size.is_none()
    );
}

#[test]
fn a_rewind_past_a_streams_window_is_a_clear_error() {
    let mut source = FileSource::new();
    source.add_stream(&FileInfo::new(b"stream"), std::io::repeat(b'a').take(3 << 20));
    let mut sender = Script::started(Sender::new(&Options::default(), source, ()));
    sender.say(&zrinit(RZ, 0));
    assert_eq!(sender.ask(&hex(T::ZCRC, 10)), [(T::ZCRC, u32::MAX)]);
    sender.say(&hex(T::ZRPOS, 0));
    // Only a receiver that never acknowledges lets the sender run past the window.
    sender.wait(0.1);
    sender.say(&hex(T::ZRPOS, 5));
    sender.wait(30.0);
    assert_eq!(kind(sender.session.result()), ErrorKind::CannotRewind);
}

#[test]
fn a_file_that_grows_is_sent_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (path, data) = (folder.path().join("log"), noise(200_000, 1));
    std::fs::write(&path, &data[..100_000]).unwrap();
    let mut source = FileSource::new();
    source.add_path(&path, false).unwrap();
    let mut pair = Pair::of(
        source,
        Disk::default(),
        serial(921_600, 0.004),
        &Options::default(),
        &Options::default(),
    );
    pair.run_for(0.3);
    std::fs::write(&path, &data).unwrap();
    pair.delivers(&[&data]);
    assert_eq!(pair.receiver.observer().progress[0].size, Some(100_000));
}

#[test]
fn holes_are_left_out_only_when_both_callers_ask() {
    let data =
        [vec![0; 100_000], noise(5000, 1), vec![0; 300_000], b"x".to_vec(), vec![0; 100_000]]
            .concat();
    for (extension, sender_asks, receiver_asks) in [true, false]
        .into_iter()
        .flat_map(|on| [(on, true, true), (on, true, false), (on, false, true)])
    {
        let mut pair = Pair::with(
            &[&data],
            serial(921_600, 0.01),
            |o| (o.sparse, o.extension) = (sender_asks, extension),
            |o| o.sparse = receiver_asks,
        );
        pair.delivers(&[&data]);
        assert_eq!(pair.sim.forward.written < 20_000, sender_asks && receiver_asks);
    }
}

#[test]
fn rle_shortens_runs_on_the_line() {
    let data = [&b"name"[..], &[b' '; 30], &[b'-'; 200], b"~"].concat().repeat(200);
    let mut pair = Pair::with(&[&data], Line::default(), |o| o.compress = Compress::Rle, |_| {});
    pair.delivers(&[&data]);
    assert!(pair.sim.forward.written < data.len() as u64 / 10);
}

#[test]
fn an_option_that_cannot_work_is_refused_before_any_byte_with_its_reason() {
    let cases: [(fn(&mut Options), &str); 8] = [
        (|o| (o.text, o.resume) = (true, true), "text conversion changes offsets"),
        (|o| o.protocol = Protocol::Xmodem, "XMODEM carries one file"),
        (|o| (o.compress, o.resume) = (Compress::Lzw, true), "LZW changes offsets"),
        (|o| (o.protocol, o.resume) = (Protocol::Ymodem, true), "only ZMODEM can resume"),
        (|o| (o.profile, o.compress) = (Profile::Physio, Compress::Rle), "physio"),
        (|o| o.subpacket = 9000, "32 to 8192"),
        (|o| o.check = Check::Sum, "no 8-bit sum"),
        (|o| o.timeout = Some(seconds(0.0)), "longer than 0"),
    ];
    for (change, reason) in cases {
        let mut sender = Script::new(Sender::new(
            &options(change),
            Compressing::new(source(&[b"one", b"two"])),
            (),
        ));
        sender.say(b"C");
        let error = sender.session.result().unwrap().unwrap_err();
        assert!(
            sender.output.is_empty()
                && error.kind() == ErrorKind::InvalidArgument
                && error.to_string().contains(reason),
            "{error}"
        );
    }
    let unwrapped = Receiver::new(&options(|o| o.text = true), MemorySink::new(), ());
    assert_eq!(kind(unwrapped.result()), ErrorKind::InvalidArgument);
}

#[test]
fn a_command_that_was_acknowledged_early_runs_although_zfin_comes_at_once() {
    let mut pair = Pair::with(&[], Line::default(), |_| {}, |o| o.commands = true);
    pair.sender.send_command(b"!reboot", false).unwrap();
    pair.succeeds();
    assert_eq!(pair.sender.observer().others, ["CommandDone(0)"]);
    assert_eq!(pair.receiver.observer().others, ["Command !reboot"]);
}
