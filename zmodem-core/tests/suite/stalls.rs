//! Cases in which other implementations hang, loop or give up too soon.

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
    let mut pair = Pair::new(&[&data], serial(115_200, 0.004));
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
fn zsinit_zfile_and_zeof_are_each_sent_again_after_znak() {
    let mut sender = sending(&[b"data"], |o| o.escape = Escape::Controls);
    for (answer, request) in
        [(zrinit(RZ, 0), T::ZSINIT), (hex(T::ZACK, 1), T::ZFILE), (hex(T::ZRPOS, 0), T::ZEOF)]
    {
        assert_eq!(kinds(&sender.say(&answer)).last(), Some(&request));
        assert_eq!(kinds(&sender.say(&hex(T::ZNAK, 0))), [request]);
    }
}

#[test]
fn a_damaged_header_or_offer_draws_znak() {
    let mut receiver = receiving(|_| {});
    for at in [5, 14] {
        let mut offer = zfile("name", 4);
        offer[at] ^= 1;
        assert_eq!(kinds(&receiver.say(&offer)), [T::ZNAK]);
    }
}

#[test]
fn a_zrinit_that_crosses_zrqinit_draws_no_second_offer() {
    let mut sender = sending(&[b"data"], |_| {});
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE]);
    assert_eq!([sender.say(&zrinit(RZ, 0)), sender.wait(0.9)].concat(), []);
    assert_eq!(kinds(&sender.say(&hex(T::ZRPOS, 0))), [T::ZDATA, T::ZEOF]);
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFIN]);
}

#[test]
fn a_lost_offer_is_sent_again() {
    let mut sender = sending(&[b"data"], |_| {});
    sender.say(&zrinit(RZ, 0));
    assert_eq!(kinds(&sender.wait(10.1)), [T::ZFILE]);
    // rz answers a damaged header with ZRINIT, which need not wait as long.
    let mut sender = sending(&[b"data"], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.say(&zrinit(RZ, 0));
    assert_eq!(kinds(&sender.wait(1.5)), [T::ZFILE]);
}

#[test]
fn zrqinit_draws_a_new_zrinit_at_once() {
    assert_eq!(kinds(&receiving(|_| {}).say(&hex(T::ZRQINIT, 0))), [T::ZRINIT]);
}

#[test]
fn a_dialog_at_the_receiver_gives_one_event_and_then_a_normal_transfer() {
    for extension in [true, false] {
        let mut pair =
            Pair::with(&[b"data"], serial(9600, 0.1), |o| o.extension = extension, |_| {});
        pair.receiver.observer_mut().to_offer = Reply::Later;
        let [sent, _] = pair.tap();
        pair.run_for(25.0);
        assert!(kinds(&sent.frames()).iter().filter(|&&kind| kind == T::ZFILE).count() > 1);
        pair.receiver.reply(Reply::Continue).unwrap();
        pair.delivers(&[b"data"]);
        assert_eq!(pair.receiver.observer().offers.len(), 1);
    }
}

#[test]
fn an_answer_may_come_while_the_offer_is_being_repeated() {
    let offer = zfile("name", 4);
    for at in 0..offer.len() {
        let mut receiver = receiving(|_| {});
        receiver.session.observer_mut().to_offer = Reply::Later;
        receiver.say(&[&offer, &offer[..at]].concat());
        receiver.session.reply(Reply::Continue).unwrap();
        let mut answers = receiver.ask(&offer[at..]);
        answers.extend(receiver.ask(&stream(b"data", 0)));
        assert_eq!(answers[0], (T::ZRPOS, 0), "at {at}");
        assert_eq!(receiver.disk().memory.files()[0].name, b"name");
        assert_eq!(receiver.received(), [b"data"]);
    }
}

#[test]
fn a_sender_may_start_before_its_files_are_chosen_and_add_more_as_it_runs() {
    let mut pair = Pair::new(&[], serial(9600, 0.1));
    pair.sender.source_mut().inner_mut().expect_more(true);
    for (name, data) in [(b"a", b"one"), (b"b", b"two")] {
        pair.run_for(25.0);
        pair.sender.source_mut().inner_mut().add_bytes(name, data.to_vec());
    }
    pair.sender.source_mut().inner_mut().expect_more(false);
    pair.delivers(&[b"one", b"two"]);
}

#[test]
fn a_peer_that_gives_up_during_a_dialog_gives_a_clean_error() {
    let mut pair = Pair::new(&[b"data"], serial(9600, 0.1));
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run();
    assert_eq!(pair.receiver.observer().failure(0).kind(), ErrorKind::PeerCancelled);
    assert_eq!(pair.receiver.reply(Reply::Continue).unwrap_err().kind(), ErrorKind::WrongState);
}

#[test]
fn the_start_timeout_is_a_setting_of_its_own() {
    let mut sender = sending(&[b"data"], |o| {
        (o.timeout, o.start_timeout) = (Some(seconds(5.0)), Some(seconds(90.0)))
    });
    sender.wait(70.0);
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE]);
    sender.wait(100.0);
    assert_eq!(
        (kind(sender.session.result()), sender.elapsed().round()),
        (ErrorKind::TimedOut, 75.0)
    );
}

#[test]
fn a_peer_that_never_answers_is_named_after_a_minute() {
    let (mut sender, mut receiver) = (sending(&[b"data"], |_| {}), receiving(|_| {}));
    assert_eq!(kinds(&sender.wait(100.0)), [T::ZRQINIT; 5]);
    assert_eq!(kinds(&receiver.wait(100.0)), [T::ZRINIT; 5]);
    assert_eq!((sender.elapsed(), receiver.elapsed()), (60.0, 60.0));
    let message = |result: Option<Result<(), Error>>| result.unwrap().unwrap_err().to_string();
    assert_eq!(
        message(sender.session.result()),
        "the transfer never started: no receiver answered"
    );
    assert_eq!(
        message(receiver.session.result()),
        "the transfer never started: no sender answered"
    );
}

#[test]
fn empty_files_arrive_first_in_the_middle_and_last() {
    let files: [&[u8]; 5] = [b"", b"one", b"", b"two", b""];
    Pair::new(&files, Line::default()).delivers(&files);
}

#[test]
fn every_way_to_end_an_empty_file_creates_it_once() {
    let tera_term = [bin(T::ZDATA, 0), bin(T::ZEOF, 0)].concat();
    let tera_term_in_hex = [bin(T::ZDATA, 0), hex(T::ZEOF, 0)].concat();
    for offer in [zfile("f", 0), zfile_with([0; 4], b"f\0\0")] {
        for ending in [stream(b"", 0), tera_term.clone(), tera_term_in_hex.clone(), bin(T::ZEOF, 0)]
        {
            let mut receiver = receiving(|_| {});
            receiver.say(&offer);
            assert_eq!(kinds(&receiver.say(&ending)), [T::ZRINIT]);
            assert_eq!(kinds(&receiver.say(&bin(T::ZEOF, 0))), [T::ZRINIT]);
            assert_eq!(receiver.received(), [b""]);
        }
    }
}

#[test]
fn a_file_that_cannot_be_created_fails_alone() {
    let mut pair = Pair::new(&[b"one", b"two", b"three"], Line::default());
    pair.disk().refuses = Some(b"f1".to_vec());
    pair.run();
    assert_eq!(pair.received(), [&b"one"[..], b"three"]);
    assert_eq!(pair.receiver.result().unwrap().unwrap_err().os_error(), Some(ENOSPC));
    assert_eq!(pair.sender.observer().failure(1).kind(), ErrorKind::PeerFile);
}

#[test]
fn a_full_disk_tells_the_peer_at_once_and_the_caller_gets_the_systems_error() {
    let mut pair = Pair::new(&[&noise(1 << 20, 1)], serial(115_200, 0.004));
    pair.disk().full_at = Some(4096);
    pair.run();
    assert_eq!(pair.receiver.result().unwrap().unwrap_err().os_error(), Some(ENOSPC));
    assert_eq!(
        (kind(pair.sender.result()), &*pair.receiver.observer().bytes),
        (ErrorKind::PeerFile, &[4096][..])
    );
    assert!(pair.elapsed() < 1.5, "{}", pair.elapsed());
    assert_eq!(
        [&pair.sim.forward.unused, &pair.sim.back.unused].map(|junk| Printable(junk).to_string()),
        ["", ""]
    );
}

/// Runs a transfer up to each of its moments in turn, and then does `harm`.
fn at_every_moment(harm: impl Fn(&mut Pair), check: impl Fn(&Pair, f64)) {
    let data = noise(3000, 1);
    for moment in (0..).map(|step| f64::from(step) * 0.004) {
        let mut pair = Pair::with(
            &[&data],
            serial(115_200, 0.01),
            |o| (o.escape, o.free_space) = (Escape::Controls, true),
            |o| o.challenge = 7,
        );
        pair.run_for(moment);
        if pair.sender.result().is_some() {
            return assert!(moment > 0.3);
        }
        harm(&mut pair);
        pair.run();
        check(&pair, pair.elapsed() - moment);
        let (log, stored) = (pair.receiver.observer(), pair.receiver.sink().inner().memory.files());
        assert_eq!(log.bytes, stored.iter().map(|file| file.data.len() as u64).collect::<Vec<_>>());
        assert_eq!(pair.sender.observer().offers.len(), pair.sender.observer().outcomes.len());
    }
}

#[test]
fn a_line_that_closes_in_any_state_ends_the_session_at_once() {
    at_every_moment(
        |pair| pair.sim.forward.cut_at = Some(0),
        |pair, took| {
            assert!(took < 1e-5);
            for (result, log) in [
                (pair.sender.result(), pair.sender.observer()),
                (pair.receiver.result(), pair.receiver.observer()),
            ] {
                assert!(
                    (result == Some(Ok(())) && log.outcomes == [Outcome::Done])
                        || kind(result) == ErrorKind::Closed
                );
            }
        },
    );
}

#[test]
fn a_line_that_goes_silent_in_any_state_times_out_within_the_limit() {
    let silence = |pair: &mut Pair| {
        [&mut pair.sim.forward, &mut pair.sim.back]
            .into_iter()
            .for_each(|way| way.edit = Some(Box::new(|write, _| write.clear())))
    };
    at_every_moment(silence, |pair, took| {
        assert!(took < 65.0, "{took}");
        for result in [pair.sender.result(), pair.receiver.result()] {
            assert!(
                result == Some(Ok(()))
                    || matches!(kind(result), ErrorKind::TimedOut | ErrorKind::NoAnswer)
            );
        }
    });
}

#[test]
fn a_cancel_in_any_state_ends_both_sides_soon_and_leaves_no_junk() {
    for sender_cancels in [true, false] {
        at_every_moment(
            |pair| if sender_cancels { pair.sender.cancel() } else { pair.receiver.cancel() },
            |pair, took| {
                assert!(took < 2.0, "{took}");
                let (own, other) = if sender_cancels {
                    (pair.sender.result(), pair.receiver.result())
                } else {
                    (pair.receiver.result(), pair.sender.result())
                };
                assert!(own == Some(Ok(())) || kind(own) == ErrorKind::Cancelled);
                assert!(other == Some(Ok(())) || kind(other) == ErrorKind::PeerCancelled);
                let back = if sender_cancels {
                    (pair.sender.leftover(), &pair.sim.back.unused)
                } else {
                    (pair.receiver.leftover(), &pair.sim.forward.unused)
                };
                assert!(
                    own == Some(Ok(())) || (back.0.is_empty() && back.1.is_empty()),
                    "{back:?}"
                );
            },
        );
    }
}

#[test]
fn a_skip_in_any_state_lets_the_session_end_well() {
    for sender_skips in [true, false] {
        at_every_moment(
            |pair| if sender_skips { pair.sender.skip() } else { pair.receiver.skip() },
            |pair, took| {
                assert_eq!(
                    (pair.sender.result(), pair.receiver.result()),
                    (Some(Ok(())), Some(Ok(())))
                );
                let is_done = |log: &Log| log.outcomes == [Outcome::Done];
                assert!(
                    took < 1.0
                        && is_done(pair.sender.observer()) == is_done(pair.receiver.observer())
                );
            },
        );
    }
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
        assert_eq!(kinds(&sent.frames()), [T::ZRQINIT, T::ZFILE, T::ZDATA, T::ZEOF, T::ZFIN]);
    }
}

#[test]
fn small_files_on_an_instant_link_never_wait_for_a_timer() {
    let files = [&b"ten bytes!"[..]; 1000];
    for extension in [true, false] {
        let mut pair = Pair::with(&files, Line::default(), |o| o.extension = extension, |_| {});
        pair.delivers(&files);
        assert_eq!(pair.elapsed(), 0.0);
    }
}

#[test]
fn output_that_stays_blocked_after_the_last_zfin_does_not_spoil_the_end() {
    let mut sender = sending(&[], |_| {});
    sender.say(&zrinit(RZ, 0));
    let mut receiver = receiving(|_| {});
    let sessions: [&mut dyn Session; 2] = [&mut sender.session, &mut receiver.session];
    for session in sessions {
        let mut now = Instant::default();
        session.feed(now, &hex(T::ZFIN, 0));
        while let Some(deadline) = session.deadline() {
            now = deadline.max(now);
            session.take_output(now, &mut []);
        }
        assert_eq!(session.result(), Some(Ok(())));
        assert!(now.as_micros() < 2_000_000);
    }
}

#[test]
fn a_zfin_that_is_never_answered_is_still_a_success() {
    let mut sender = sending(&[], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.wait(60.0);
    assert_eq!(sender.session.result(), Some(Ok(())));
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
    assert_eq!(headers(&written), [(T::ZDATA, 0), (T::ZEOF, 300_000)]);
    assert!(subpackets(&written).iter().all(|&(_, end)| end != FrameEnd::ZCRCW));
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFIN]);
}

#[test]
fn a_receiver_that_acknowledges_every_subpacket_unasked_is_served_too() {
    let data = noise(50_000, 1);
    let mut sender = sending(&[&data], |_| {});
    sender.say(&zrinit(RZ, 0));
    let (mut written, mut stored, mut has_erred) = (sender.say(&hex(T::ZRPOS, 0)), 0, false);
    while !headers(&written).contains(&(T::ZEOF, 50_000)) {
        let mut answer = Vec::new();
        for frame in written {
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
fn a_lost_zrpos_is_repeated_on_a_timer_that_follows_the_line() {
    for round_trip in [0.01, 1.0] {
        let mut receiver = receiving(|_| {});
        receiver.wait(round_trip);
        receiver.say(&zfile("f", 99));
        receiver.wait(round_trip);
        assert_eq!(receiver.ask(&[&*bin(T::ZDATA, 0), b"bad\x18i...."].concat()), [(T::ZRPOS, 0)]);
        assert_eq!(headers(&receiver.wait(1.5 * round_trip)), []);
        assert_eq!(headers(&receiver.wait(round_trip + 0.05)), [(T::ZRPOS, 0)]);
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
fn a_skip_after_a_long_dialog_lets_the_batch_go_on() {
    let mut pair =
        Pair::with(&[b"one", b"two"], serial(115_200, 0.01), |o| o.extension = false, |_| {});
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run_for(12.0);
    pair.receiver.observer_mut().to_offer = Reply::Continue;
    pair.receiver.reply(Reply::Skip).unwrap();
    pair.delivers(&[b"two"]);
    assert!(pair.elapsed() < 15.0, "{}", pair.elapsed());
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
fn one_flipped_bit_in_zrqinit_does_not_switch_to_variable_headers() {
    let mut receiver = receiving(|_| {});
    let mut zrqinit = hex(T::ZRQINIT, 0);
    zrqinit[3] ^= 0x20;
    receiver.say(&zrqinit);
    receiver.output.clear();
    receiver.say(&hex(T::ZRQINIT, 0));
    assert!(receiver.output.starts_with(b"**\x18B"), "{}", Printable(&receiver.output));
}

#[test]
fn a_tera_term_empty_file_survives_one_error() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 0));
    let ending = [bin(T::ZDATA, 0), bin(T::ZEOF, 0)].concat();
    let mut damaged = ending.clone();
    damaged[18] ^= 1;
    let mut answers = receiver.ask(&damaged);
    while receiver.session.result().is_none() && receiver.received().is_empty() {
        answers = match answers.last() {
            Some((T::ZRPOS, _)) => receiver.ask(&ending),
            _ => headers(&receiver.wait(1.0)),
        };
    }
    assert_eq!(receiver.received(), [b""], "{:?}", receiver.session.result());
}

#[test]
fn a_receiver_that_grows_impatient_while_files_are_chosen_is_kept_busy() {
    let mut sender = sending(&[], |_| {});
    sender.session.source_mut().expect_more(true);
    sender.say(&zrinit(RZ, 0));
    assert_eq!(sender.wait(10.0), []);
    sender.say(&zrinit(RZ, 0));
    for _ in 0..30 {
        assert_eq!(kinds(&sender.wait(5.0)), [T::ZSINIT]);
        assert_eq!(sender.say(&hex(T::ZACK, 1)), []);
    }
    sender.session.source_mut().add_bytes(b"f", b"data".to_vec());
    assert_eq!(kinds(&sender.wait(9.0)), [T::ZFILE]);
}

#[test]
fn a_sender_that_waits_in_silence_during_a_dialog_is_asked_for_its_offer_in_time() {
    let mut receiver = receiving(|_| {});
    receiver.session.observer_mut().to_offer = Reply::Later;
    for _ in 0..5 {
        assert_eq!(receiver.say(&zfile("f", 4)), []);
        assert_eq!(kinds(&receiver.wait(59.0)), [T::ZNAK]);
    }
    receiver.session.reply(Reply::Continue).unwrap();
    receiver.say(&stream(b"data", 0));
    assert_eq!(receiver.received(), [b"data"]);
}
