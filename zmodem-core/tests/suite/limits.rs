//! Huge files, our extension, and peers that never stop.

use zmodem_core::wire::crc32;

use crate::support::*;

const GIB: u64 = 1 << 30;

/// Bytes that depend on the whole of their offset.
fn pattern(offset: u64, len: usize) -> impl Iterator<Item = u8> {
    (offset..).take(len).map(|at| (at.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
}

/// One generated file, whose size is told only if `announced`.
struct Generated {
    size: u64,
    announced: bool,
    offered: bool,
    chunk: Vec<u8>,
}

fn generated(size: u64, announced: bool) -> Generated {
    Generated { size, announced, offered: false, chunk: Vec::new() }
}

impl Source for Generated {
    fn next(&mut self, _: bool) -> Next<'_> {
        let mut info = FileInfo::new(b"huge");
        info.size = self.announced.then_some(self.size);
        if std::mem::replace(&mut self.offered, true) { Next::End } else { Next::File(info) }
    }
    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        self.chunk = pattern(offset, self.size.saturating_sub(offset).min(512) as usize).collect();
        Ok(if self.chunk.is_empty() { Chunk::End } else { Chunk::Data(&self.chunk) })
    }
}

/// Already has the file up to `len`, and checks the rest.
struct Checking {
    len: u64,
    whole: bool,
}

impl Sink for Checking {
    fn open(&mut self, _: &Offer<'_>) -> Result<Answer, Error> {
        Ok(Answer::AcceptAt(self.len))
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        assert!(offset == self.len && pattern(offset, data.len()).eq(data.iter().copied()));
        self.len += data.len() as u64;
        Ok(())
    }
    fn close(&mut self, whole: bool) -> Result<(), Error> {
        self.whole = whole;
        Ok(())
    }
}

fn resume_at(start: u64, source: Generated, sending: &Options) -> Pair<Checking, Generated> {
    let line =
        Line { faults: Faults { flip: 1e-4, ..Faults::default() }, ..serial(921_600, 0.004) };
    let mut pair =
        Pair::of(source, Checking { len: start, whole: false }, line, sending, &Options::default());
    pair.run();
    pair
}

#[test]
fn a_resume_just_below_a_power_of_two_recovers_from_errors_past_it() {
    for (edge, extension) in
        [(2 * GIB, false), (2 * GIB, true), (4 * GIB, true), (5 * GIB, true), (1 << 40, true)]
    {
        let size = edge + 100_000;
        let mut pair = resume_at(
            edge - 4096,
            generated(size, true),
            &options(|o| (o.window, o.extension) = (8192, extension)),
        );
        pair.succeeds();
        let sink = pair.receiver.sink().inner();
        assert!(sink.whole && sink.len == size && pair.sender.observer().retries() > 3);
    }
}

#[test]
fn without_the_extension_4_gib_is_refused_before_any_data() {
    let mut sender =
        Script::started(Sender::new(&Options::default(), generated(4 * GIB, true), Log::default()));
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFIN]);
    assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::TooLarge);

    // Another receiver may use the extension's bit for something else.
    let mut sender =
        Script::started(Sender::new(&Options::default(), generated(4 * GIB, true), Log::default()));
    sender.say(&encode(Header::with_flags(T::ZRINIT, [RZ, 0x40, 0, 0])));
    assert_eq!(kinds(&sender.say(&hex(T::ZRPOS, 0))), [T::ZSKIP]);

    let mut receiver = receiving(|_| {});
    assert_eq!(kinds(&receiver.say(&zfile_with([0; 4], b"f\x004294967296"))), [T::ZSKIP]);
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::TooLarge);
}

#[test]
fn an_offset_never_wraps() {
    let pair = resume_at(
        4 * GIB - 5000,
        generated(4 * GIB + 5000, false),
        &options(|o| o.extension = false),
    );
    assert_eq!(kind(pair.sender.result()), ErrorKind::TooLarge);
    assert!(!pair.receiver.sink().inner().whole);

    let mut receiver =
        receiving_into(Checking { len: 4 * GIB - 2, whole: false }, &Options::default());
    receiver.say(
        &[
            zfile_with([0; 4], b"f\0"),
            bin(T::ZDATA, u32::MAX - 1),
            subpacket(b"abcd", FrameEnd::ZCRCG),
        ]
        .concat(),
    );
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::TooLarge);
}

#[test]
fn the_extension_has_the_documented_format() {
    let mut pair = Pair::new(&[b"data"], Line::default());
    pair.sender.use_room(&mut []).unwrap();
    let [sent, answered] = pair.tap();
    pair.delivers(&[b"data"]);
    let offer = b"f0\x004 0 0 0 1 4\0zx1\x01\0";
    let payloads = |tap: &Tap| -> Vec<Vec<u8>> {
        tap.frames()
            .iter()
            .filter_map(|frame| {
                if let Frame::Header(header) = frame {
                    Some(header.payload().to_vec())
                } else {
                    None
                }
            })
            .collect()
    };
    let long =
        |value: u64, extra: u32| [&value.to_le_bytes()[..], &[1], &extra.to_le_bytes()].concat();
    assert!(sent.frames().contains(&Frame::Data(offer.to_vec(), FrameEnd::ZCRCW)));
    assert_eq!(payloads(&answered)[1..3], [long(0, 8192), long(0x3b40_0000, 0)]);
    assert_eq!(payloads(&sent)[3], long(4, crc32(crc32(0, offer), b"data")));
    assert!(contains(
        &sent.bytes(),
        &[&b"data\x18h"[..], &crc32(0, b"datah\0\0\0\0\0\0\0\0").to_le_bytes()].concat()
    ));
}

#[test]
fn long_subpackets_go_only_to_our_own_receiver_or_on_request() {
    let data = noise(200_000, 1);
    for (sender_has_it, receiver_has_it, subpacket, longest) in [
        (true, true, 0, 8192),
        (false, true, 0, 1024),
        (true, false, 0, 1024),
        (false, false, 4096, 4096),
    ] {
        let mut pair = Pair::with(
            &[&data],
            Line::default(),
            |o| (o.extension, o.subpacket) = (sender_has_it, subpacket),
            |o| o.extension = receiver_has_it,
        );
        let [sent, answered] = pair.tap();
        pair.delivers(&[&data]);
        assert_eq!(subpackets(&sent.frames()).iter().map(|(len, _)| *len).max(), Some(longest));
        let is_unusual = |frame: &Frame| matches!(frame, Frame::Header(header) if header.variable);
        assert_eq!(
            [sent.frames(), answered.frames()].concat().iter().any(is_unusual),
            longest == 8192
        );
    }
}

/// Feeds `first` and then `endless` for ever, a piece every 5 ms.
fn flood<S: Session>(mut script: Script<S>, first: &[u8], endless: &[u8]) -> ErrorKind {
    script.say(first);
    while script.session.result().is_none() {
        script.now += 5000;
        script.feed(endless);
        script.take_some(200);
        script.output.clear();
        assert!(script.elapsed() < 700.0);
    }
    kind(script.session.result())
}

#[test]
fn an_endless_subpacket_or_endless_garbage_ends_in_an_error() {
    let in_file = [zfile("f", 9), bin(T::ZDATA, 0)].concat();
    for endless in [vec![b'a'; 1 << 16], noise(1 << 16, 1)] {
        for first in [&[][..], &hex(T::ZRQINIT, 0), &in_file] {
            assert!(matches!(
                flood(receiving(|_| {}), first, &endless),
                ErrorKind::Protocol | ErrorKind::Stuck
            ));
        }
        for first in [vec![], zrinit(RZ, 0)] {
            assert_eq!(flood(sending(&[b"data"], |_| {}), &first, &endless), ErrorKind::Protocol);
        }
    }
}

#[test]
fn a_peer_that_repeats_one_header_for_ever_ends_the_session_in_any_state() {
    let to_receiver = [hex(T::ZRQINIT, 0), zfile("f", 9), stream(b"data", 0)];
    let to_sender = [zrinit(RZ, 0), hex(T::ZRPOS, 0)];
    for frame_type in (0..=20).map(T).filter(|&frame_type| frame_type != T::ZFIN) {
        let data = if frame_type.has_data() {
            subpacket_as(Encoding::Hex, b"g\0", FrameEnd::ZCRCW)
        } else {
            vec![]
        };
        let endless = [hex(frame_type, 0), data].concat();
        for stage in 0..=to_receiver.len() {
            flood(receiving(|_| {}), &to_receiver[..stage].concat(), &endless);
        }
        for stage in 0..=to_sender.len() {
            let mut sender = sending(&[&[7; 5000]], |_| {});
            to_sender[..stage].iter().for_each(|answer| drop(sender.say(answer)));
            // These are an answer, which ends the batch well.
            if !matches!((frame_type, stage), (T::ZSKIP, 1..) | (T::ZRINIT, 2)) {
                flood(sender, b"", &endless);
            }
        }
    }
}

#[test]
fn a_slow_trickle_or_endless_idle_subpackets_time_out() {
    for (drip, limit) in [(b"x".to_vec(), 70.0), (subpacket(b"", FrameEnd::ZCRCG), 700.0)] {
        let mut receiver = receiving(|_| {});
        receiver.say(&[zfile("f", 9), bin(T::ZDATA, 0)].concat());
        while receiver.session.result().is_none() {
            receiver.say(&drip);
            receiver.wait(1.0);
        }
        assert!(
            kind(receiver.session.result()) == ErrorKind::TimedOut && receiver.elapsed() < limit
        );
    }
}

#[test]
fn the_callers_limits_end_the_session_and_tell_the_peer() {
    let limits: [fn(&mut Options); 2] = [|o| o.max_bytes = 5, |o| o.max_files = 1];
    for limit in limits {
        let mut pair = Pair::with(&[b"one", b"two", b"three"], Line::default(), |_| {}, limit);
        pair.run();
        assert_eq!(
            (kind(pair.receiver.result()), kind(pair.sender.result())),
            (ErrorKind::Limit, ErrorKind::PeerFile)
        );
        assert_eq!(pair.received(), [b"one"]);
    }
    // A size is only an estimate, so the bytes themselves are counted too.
    let mut receiver = receiving(|o| o.max_bytes = 3000);
    receiver.say(&[zfile("f", 1), stream(&[7; 9000], 0)].concat());
    assert_eq!(
        (receiver.session.observer().failure(0).kind(), &*receiver.session.observer().bytes),
        (ErrorKind::Limit, &[2048][..])
    );
}

#[test]
fn a_memory_sink_holds_no_more_than_its_limit_even_for_a_hole() {
    let mut receiver = receiving_into(MemorySink::with_limit(1000), &options(|o| o.sparse = true));
    receiver.say(
        &[
            zfile_with([0, 0, 0, 0x40], b"f\0"),
            bin(T::ZDATA, 1 << 31),
            subpacket(b"x", FrameEnd::ZCRCE),
        ]
        .concat(),
    );
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Limit);
}

#[test]
fn file_information_past_1024_bytes_fails_that_file_alone() {
    let mut source = FileSource::new();
    source.add_bytes(&[b'n'; 1024], b"lost".to_vec());
    source.add_bytes(&[b'n'; 1010], b"kept".to_vec());
    let mut pair = Pair::of(
        source,
        Disk::default(),
        Line::default(),
        &Options::default(),
        &Options::default(),
    );
    pair.run();
    assert_eq!(
        (pair.sender.observer().failure(0).kind(), pair.received()),
        (ErrorKind::BadFileInfo, vec![&b"kept"[..]])
    );

    for (len, tries) in [(1100, 1), (9000, 2)] {
        let mut receiver = receiving(|_| {});
        assert_eq!(
            kinds(&receiver.say(&zfile(&"n".repeat(len), 4).repeat(tries))).last(),
            Some(&T::ZSKIP)
        );
        receiver.say(&[zfile("next", 4), stream(b"kept", 0)].concat());
        assert_eq!(
            (receiver.session.observer().failure(0).kind(), receiver.received()),
            (ErrorKind::BadFileInfo, vec![&b"kept"[..]])
        );
    }
}

#[test]
fn a_long_zrpos_without_the_extension_is_no_panic_and_no_success() {
    let mut sender = sending(&[&noise(100_000, 1)], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.say(&hex(T::ZRPOS, 0));
    sender.say(&encode(Header::with_payload(T::ZRPOS, &[0xff; 13]).unwrap()));
    assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::Corrupt);
}
