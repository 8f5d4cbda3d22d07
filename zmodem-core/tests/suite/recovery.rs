//! Keeping a file's data moving through errors, lost answers and slow lines.

use crate::support::*;

/// Flips a bit of every `interval`th byte written.
fn flip_every(interval: u64) -> Option<sim::Edit> {
    Some(Box::new(move |write, start| {
        write
            .iter_mut()
            .zip(start..)
            .filter(|(_, at)| at % interval == interval - 1)
            .for_each(|(byte, _)| *byte ^= 4);
    }))
}

#[test]
fn retries_refill_on_progress() {
    let data = noise(2 << 20, 1);
    for extension in [true, false] {
        let mut pair =
            Pair::with(&[&data], serial(921_600, 0.004), |o| o.extension = extension, |_| {});
        pair.sim.forward.edit = flip_every(32 << 10);
        pair.delivers(&[&data]);
        assert!(pair.sender.observer().retries() >= 60);
    }
}

#[test]
fn damage_at_the_same_place_every_time_is_a_bounded_failure_that_names_the_offset() {
    let mut data = vec![b'a'; 9000];
    data[5000] = b'Z' | 0x80;
    let mut pair = Pair::new(&[&data], serial(115_200, 0.004)).in_frames();
    pair.sim.forward.edit = Some(Box::new(|write, _| {
        (1..write.len())
            .filter(|&at| write[at - 1..=at] == [b'a', b'Z' | 0x80])
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|at| write[at] = b'?');
    }));
    pair.run();
    let error = pair.sender.result().unwrap().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stuck);
    assert!((4968..=5000).contains(&error.offset().unwrap()), "{error}");
    assert!(error.to_string().contains("at offset") && pair.elapsed() < 5.0);
}

#[test]
fn a_slow_line_behind_a_deep_queue_has_no_timeout_and_no_resend() {
    let data = noise(64 << 10, 1);
    for (extension, adaptive) in [(true, true), (false, true), (false, false)] {
        let line = Line { queue: 1 << 20, ..serial(300, 0.04) };
        let mut pair = Pair::with(
            &[&data],
            line,
            |o| (o.extension, o.adaptive) = (extension, adaptive),
            |_| {},
        );
        let [sent, answered] = pair.tap();
        pair.delivers(&[&data]);
        assert_eq!(kinds(&answered.frames()).iter().filter(|&&kind| kind == T::ZRPOS).count(), 1);
        if extension {
            assert_eq!(pair.sender.observer().retries(), 0);
        } else {
            assert_eq!(kinds(&sent.frames()), [T::ZRQINIT, T::ZFILE, T::ZDATA, T::ZEOF, T::ZFIN]);
        }
    }
}

#[test]
fn repeated_zrpos_counts_as_one() {
    let mut sender = sending(&[&noise(100_000, 1)], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.now += 100_000;
    sender.say(&hex(T::ZRPOS, 0));
    let mut restarts = Vec::new();
    for _ in 0..5 {
        sender.now += 10_000;
        restarts.extend(sender.ask(&hex(T::ZRPOS, 1024)));
    }
    assert_eq!(restarts, [(T::ZDATA, 1024)]);
}

#[test]
fn data_that_is_not_yet_taken_is_dropped_on_a_rewind() {
    let mut sender = sending(&[&noise(100_000, 1)], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.feed(&hex(T::ZRPOS, 0));
    sender.take_some(1500);
    sender.feed(&hex(T::ZRPOS, 1024));
    assert_eq!(headers(&sender.take_some(40)), [(T::ZDATA, 1024)]);
    assert_eq!(sender.signals, [(Signal::Purge, sender.output.len() - 40)]);
}

#[test]
fn a_receiver_that_never_acknowledges_gets_a_plain_stream() {
    let mut sender = sending(&[&noise(300_000, 1)], |_| {});
    sender.say(&zrinit(RZ, 0));
    let written = [sender.say(&hex(T::ZRPOS, 0)), sender.wait(0.1)].concat();
    assert_eq!(headers(&written), [(T::ZDATA, 0)]);
    let until_the_wait =
        subpackets(&written).into_iter().take_while(|&(_, end)| end != FrameEnd::ZCRCW);
    assert_eq!(until_the_wait.map(|(len, _)| len).sum::<usize>(), 300_000);
}

#[test]
fn a_receiver_that_acknowledges_every_subpacket_unasked_is_served_too() {
    let data = noise(50_000, 1);
    let mut sender = sending(&[&data], |o| o.window = 8192);
    sender.say(&zrinit(RZ, 0));
    let (mut written, mut stored, mut has_erred) = (sender.say(&hex(T::ZRPOS, 0)), 0, false);
    while !headers(&written).contains(&(T::ZEOF, 50_000)) {
        let mut answer = Vec::new();
        // What closes the old frame after an error is not stored.
        let header = written.iter().position(|frame| matches!(frame, Frame::Header(_)));
        let restarts = headers(&written).contains(&(T::ZDATA, stored));
        for frame in written.into_iter().skip(header.filter(|_| restarts).unwrap_or(0)) {
            if stored > 30_000 && !std::mem::replace(&mut has_erred, true) {
                answer.extend(hex(T::ZRPOS, stored));
                break;
            } else if let Frame::Data(data, _) = frame {
                stored += data.len() as u32;
                answer.extend(hex(T::ZACK, stored));
            }
        }
        written = [sender.say(&answer), sender.wait(0.01)].concat();
        assert_eq!(sender.session.result(), None);
    }
    assert!(has_erred);
}

#[test]
fn a_zdata_behind_what_is_stored_has_its_overlap_dropped() {
    let data = noise(3000, 1);
    let mut receiver = receiving(|_| {});
    receiver.disk().write_once = true;
    receiver.say(&zfile("f", 3000));
    receiver.say(&[bin(T::ZDATA, 0), subpacket(&data[..1500], FrameEnd::ZCRCE)].concat());
    assert_eq!(
        receiver.ask(&[bin(T::ZDATA, 0), subpacket(&data[..1000], FrameEnd::ZCRCW)].concat()),
        [(T::ZACK, 1000)]
    );
    receiver.say(&stream(&data, 1000));
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn a_lost_zrpos_is_repeated_after_two_round_trips_and_synchronets_second_of_silence() {
    for round_trip in [0.01, 1.0] {
        let mut receiver = receiving(|_| {});
        receiver.wait(round_trip);
        receiver.say(&zfile("f", 99));
        receiver.wait(round_trip);
        assert_eq!(receiver.ask(&[&*bin(T::ZDATA, 0), b"bad\x18i...."].concat()), [(T::ZRPOS, 0)]);
        assert_eq!(headers(&receiver.wait(2.0 * round_trip + 1.0)), []);
        assert_eq!(headers(&receiver.wait(0.05)), [(T::ZRPOS, 0)]);
    }
}

#[test]
fn a_header_that_holds_the_start_of_another_does_not_stall_its_own_repeats() {
    // With control escaping, this length makes ZEOF end in what looks like ZPAD ZDLE A.
    let ends_like_a_start = |len: &u32| {
        zmodem_core::wire::crc32(0, &[&[11][..], &len.to_le_bytes()].concat()).to_le_bytes()[2..]
            == [b'*', 1]
    };
    let data = vec![b'a'; (1..).find(ends_like_a_start).unwrap() as usize];
    let mut pair = Pair::with(
        &[&data],
        serial(921_600, 0.004),
        |o| (o.escape, o.extension) = (Escape::Controls, false),
        |_| {},
    );
    let mut is_first = true;
    pair.sim.forward.edit = Some(Box::new(move |write, _| {
        if let Some(at) = write
            .windows(5)
            .position(|start| start == b"*\x18C\x18K")
            .filter(|_| std::mem::take(&mut is_first))
        {
            write[at] = b'?';
        }
    }));
    pair.delivers(&[&data]);
}

#[test]
fn on_a_bad_line_no_subpacket_ends_within_what_rz_would_take_for_a_header() {
    let data = [&b"*\x98C"[..], &[b'a'; 40], b"\xaa\x01", &[b'b'; 27]].concat().repeat(200);
    let mut pair = Pair::with(&[&data], serial(115_200, 0.004), |o| o.extension = false, |_| {});
    let [sent, _] = pair.tap();
    pair.sim.forward.line.faults.flip = 1e-3;
    pair.delivers(&[&data]);
    let short = sent.frames().into_iter().filter_map(|frame| match frame {
        Frame::Data(data, FrameEnd::ZCRCG | FrameEnd::ZCRCQ) if data.len() < 1000 => Some(data),
        _ => None,
    });
    let ends: Vec<Vec<u8>> =
        short.map(|data| data[data.len().saturating_sub(12)..].to_vec()).collect();
    assert!(
        ends.len() > 100
            && ends.iter().all(|end| !contains(end, b"*\x98") && !contains(end, b"\xaa\x01"))
    );
}

#[test]
fn data_that_looks_like_zrqinit_when_escaped_survives_an_error() {
    // Records of two little-endian numbers, 298 and 0.
    let data = [298u64, 0].map(u64::to_le_bytes).concat().repeat(2000);
    let mut failed = Vec::new();
    for extension in [true, false] {
        let mut pair = Pair::with(
            &[&data],
            serial(115_200, 0.02),
            |o| (o.escape, o.extension) = (Escape::Controls, extension),
            |_| {},
        );
        pair.sim.forward.edit = Some(Box::new(|write, start| {
            if let Some(byte) =
                10_000u64.checked_sub(start).and_then(|at| write.get_mut(at as usize))
            {
                *byte ^= 0x20;
            }
        }));
        pair.run();
        if pair.received() != [&data] {
            failed.push((extension, pair.receiver.result().unwrap().unwrap_err().to_string()));
        }
    }
    assert_eq!(failed, []);
}

#[test]
fn a_repeated_offer_draws_the_zrpos_again_at_once() {
    let mut receiver = receiving(|_| {});
    for _ in 0..2 {
        assert_eq!(receiver.ask(&zfile("f", 100)), [(T::ZRPOS, 0)]);
    }
}

#[test]
fn silence_after_zeof_draws_it_again_and_no_data() {
    let mut sender = sending(&[b"data"], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.say(&hex(T::ZRPOS, 0));
    assert_eq!(sender.ask(&hex(T::ZACK, 4).repeat(2)), [(T::ZEOF, 4)]);
    assert_eq!(headers(&sender.wait(8.0))[..2], [(T::ZEOF, 4); 2]);
}

#[test]
fn a_receiver_that_ignores_empty_subpackets_gets_the_data_again() {
    let mut sender = sending(&[&noise(3000, 1)], |_| {});
    sender.say(&zrinit(RZ, 1024));
    sender.say(&hex(T::ZRPOS, 0));
    sender.say(&hex(T::ZACK, 1024));
    let starts = headers(&sender.wait(55.0));
    assert_eq!(starts[..4], [2048, 2048, 2048, 1024].map(|offset| (T::ZDATA, offset)));
}

/// While `rz` looks for a header, the cut data may seem to start one. A frame end within it is fatal.
#[test]
fn a_subpacket_that_a_rewind_cuts_is_filled_up_with_what_crc16_never_passes() {
    let mut sender = sending(&[&noise(100_000, 1)], |o| o.check = Check::Crc16);
    sender.say(&zrinit(RZ, 0));
    sender.say(&hex(T::ZRPOS, 0));
    sender.feed(&hex(T::ZRPOS, 1024));
    sender.take_some(50);
    sender.output.clear();
    sender.say(&hex(T::ZRPOS, 0));
    let end = sender.output.windows(2).position(|pair| pair == b"\x18h").unwrap();
    let filler = sender.output[..end].rsplit(|&byte| byte != b'*').next().unwrap();
    assert!(filler.len() >= 10, "{filler:?}");
    assert!((0..=u16::MAX).all(|crc| zmodem_core::wire::crc16(crc, filler) != crc));
}
