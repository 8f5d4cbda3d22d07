//! Sharing a line with a terminal's text.

use crate::support::*;

const PROMPT: &[u8] = b"\x1b[32muser\x1b[0m:~$ ";

#[test]
fn what_follows_the_receivers_zfin_is_returned_whole_however_it_is_split() {
    let second_session = [&b"rz\r"[..], &hex(T::ZRQINIT, 0)].concat();
    let cases: [(&[u8], &[u8]); 8] = [
        (b"OO", PROMPT),
        (b"", PROMPT),
        (b"", b"OK> "),
        (b"OO", b"OO"),
        (b"", b"\r\n** "),
        (b"", &second_session),
        (b"", &second_session[3..]),
        (b"OO", b""),
    ];
    for (sign_off, after) in cases {
        let wire = [&hex(T::ZFIN, 0), sign_off, after].concat();
        for at in 0..=wire.len() {
            let mut receiver = receiving(|_| {});
            receiver.say(&wire[..at]);
            receiver.wait(0.1);
            receiver.say(&wire[at..]);
            assert_eq!(
                (receiver.session.result(), &*receiver.handed_back()),
                (Some(Ok(())), after),
                "split at {at}"
            );
        }
    }
}

#[test]
fn silence_after_zfin_costs_under_a_second() {
    for sign_off in [&b""[..], b"O"] {
        let mut receiver = receiving(|_| {});
        receiver.say(&[&hex(T::ZFIN, 0), sign_off].concat());
        receiver.wait(5.0);
        assert_eq!((receiver.session.result(), receiver.handed_back()), (Some(Ok(())), vec![]));
        assert!(receiver.elapsed() < 1.0);
    }
}

#[test]
fn a_repeated_zfin_is_answered_again_and_is_not_text() {
    let mut receiver = receiving(|_| {});
    for _ in 0..3 {
        assert_eq!(kinds(&receiver.say(&hex(T::ZFIN, 0))), [T::ZFIN]);
    }
    receiver.say(b"OO$ ");
    assert_eq!(receiver.handed_back(), b"$ ");
}

#[test]
fn the_sender_says_oo_and_returns_the_prompt_however_it_is_split() {
    let wire = [&hex(T::ZFIN, 0), PROMPT].concat();
    for at in 0..=wire.len() {
        let mut sender = sending(&[], |_| {});
        sender.say(&zrinit(RZ, 0));
        sender.say(&wire[..at]);
        sender.say(&wire[at..]);
        assert_eq!((sender.session.result(), &*sender.handed_back()), (Some(Ok(())), PROMPT));
        assert!(sender.output.ends_with(b"\r\x8aOO"));
    }
}

fn cancelled_in_mid_file() -> (Receiving, Vec<u8>) {
    let screen_codes = b"\x1b[2J\x1b]0;title\x07 text ".repeat(12_500);
    let mut writes = stream_as(Encoding::Bin32, &screen_codes, 0);
    writes.truncate(257);
    let (mut receiver, in_flight) = (receiving(|_| {}), writes.concat());
    receiver.say(&[&zfile("f", 1 << 20), &in_flight[..3000]].concat());
    receiver.session.cancel();
    assert_eq!(receiver.take(), [Frame::Cancel]);
    (receiver, in_flight[3000..].to_vec())
}

#[test]
fn a_cancel_swallows_what_is_in_flight_and_returns_the_prompt() {
    let late_flush = [
        CANCEL,
        &subpacket(b"\x1b[2J more text", FrameEnd::ZCRCG),
        &subpacket(b"", FrameEnd::ZCRCE),
    ]
    .concat();
    let twice = [CANCEL, b"\r\nrz: f removed.\r\n", CANCEL].concat();
    let endings: [(&[u8], &[u8]); 4] =
        [(CANCEL, PROMPT), (&late_flush, PROMPT), (&twice, PROMPT), (b"", b"\r\nuser:~$ ")];
    for (farewell, prompt) in endings {
        for piece in [1, 100, 1 << 20] {
            let (mut receiver, in_flight) = cancelled_in_mid_file();
            for piece in [&in_flight, farewell, prompt].concat().chunks(piece) {
                receiver.feed(piece);
                receiver.now += piece.len() as u64 * 87 * u64::from(piece.len() < 1000);
                receiver.take_some(16);
            }
            receiver.wait(2.0);
            assert_eq!(
                (kind(receiver.session.result()), &*receiver.handed_back()),
                (ErrorKind::Cancelled, prompt)
            );
        }
    }
}

#[test]
fn a_stream_that_is_cut_in_mid_subpacket_gives_back_the_prompt_or_nothing() {
    let (mut receiver, in_flight) = cancelled_in_mid_file();
    in_flight[..9000].chunks(50).for_each(|piece| receiver.feed(piece));
    receiver.wait(2.0);
    assert_eq!(receiver.handed_back(), b"");

    let mut receiver = receiving(|_| {});
    let binary = stream(&noise(9000, 1), 0);
    receiver.say(&[&zfile("f", 9000), &binary[..2000]].concat());
    receiver.session.cancel();
    [&binary[2000..5000], &PROMPT[..9], &PROMPT[9..]]
        .iter()
        .for_each(|piece| drop(receiver.say(piece)));
    receiver.wait(2.0);
    assert_eq!(receiver.handed_back(), PROMPT);
}

#[test]
fn a_long_listing_after_a_cancel_is_returned_whole() {
    let (mut receiver, listing) = (receiving(|_| {}), text_log(9000));
    receiver.say(&[&zfile("f", 9), CANCEL, &listing].concat());
    assert_eq!(receiver.handed_back(), listing);
}

#[test]
fn draining_is_bounded_and_a_second_cancel_ends_it() {
    let (mut receiver, in_flight) = cancelled_in_mid_file();
    while receiver.session.result().is_none() {
        receiver.say(&in_flight[..1000]);
        receiver.wait(0.1);
    }
    assert!(receiver.elapsed() < 61.0);
    let (mut receiver, _) = cancelled_in_mid_file();
    receiver.session.cancel();
    assert_eq!(kind(receiver.session.result()), ErrorKind::Cancelled);
}

#[test]
fn a_cancel_gets_out_one_byte_at_a_time_in_every_state() {
    let answers = [zrinit(RZ, 0), hex(T::ZRPOS, 0)];
    for (heard, taken) in [(0, 0), (0, 9), (1, 0), (1, 15), (2, 700), (2, 5000)] {
        let mut sender = sending(&[&noise(1000, 1)], |_| {});
        for answer in &answers[..heard] {
            sender.take();
            sender.feed(answer);
        }
        (0..taken).for_each(|_| drop(sender.take_some(1)));
        sender.session.cancel();
        (0..100).for_each(|_| drop(sender.take_some(1)));
        assert!(sender.output.ends_with(CANCEL));
        sender.wait(30.0);
        assert_eq!(kind(sender.session.result()), ErrorKind::Cancelled);
        assert_eq!(
            sender.session.observer().outcomes.len(),
            sender.session.observer().offers.len()
        );
    }
}

#[test]
fn a_peers_cancel_is_swallowed_with_its_backspaces() {
    let mut receiver = receiving(|_| {});
    receiver.say(&[&zfile("f", 9), CANCEL, PROMPT].concat());
    receiver.wait(0.2);
    assert_eq!(
        (kind(receiver.session.result()), &*receiver.handed_back()),
        (ErrorKind::PeerCancelled, PROMPT)
    );
}

#[test]
fn a_shells_echo_is_no_peer_and_its_complaint_is_quoted() {
    for shows_controls in [false, true] {
        let (mut sender, mut echoed) = (sending(&[b"data"], |_| {}), 0);
        while sender.session.result().is_none() {
            let show = |&byte: &u8| {
                if byte == 0x18 && shows_controls { b"^X".to_vec() } else { vec![byte] }
            };
            let mut echo: Vec<u8> = sender.output[echoed..].iter().flat_map(show).collect();
            echo.extend(if echoed == 0 {
                &b"\r\nbash: rz: command not found\r\n\x1b$ "[..]
            } else {
                b""
            });
            echoed = sender.output.len();
            sender.say(&echo);
            sender.wait(1.0);
        }
        let message = sender.session.result().unwrap().unwrap_err().to_string();
        assert_eq!(
            message,
            "the transfer never started: no receiver answered; the far end said \"rz bash: rz: command not found $\""
        );
    }
}

#[test]
fn a_receiver_is_not_fooled_by_its_own_echo() {
    let mut receiver = receiving(|_| {});
    assert_eq!(receiver.say(&receiver.output.clone()), []);
    receiver.wait(100.0);
    assert_eq!(kind(receiver.session.result()), ErrorKind::NoAnswer);
}

/// Feeds the pieces up to a detection. Returns the text, the detection and the unused input.
fn detect(detector: &mut Detector, pieces: &[&[u8]]) -> (Vec<u8>, Option<Detection>, Vec<u8>) {
    let mut text = Vec::new();
    for (index, piece) in pieces.iter().enumerate() {
        let (used, detection) = detector.feed(piece, |shown| text.extend_from_slice(shown));
        if detection.is_some() {
            return (text, detection, [&piece[used..], &pieces[index + 1..].concat()].concat());
        }
        assert_eq!(used, piece.len());
    }
    (text, None, Vec::new())
}

#[test]
fn a_start_is_detected_once_with_the_text_intact_however_it_is_split() {
    let starts = [
        (hex(T::ZRQINIT, 0), Detection::Download),
        (zrinit(RZ, 0), Detection::Upload),
        (zrinit(0xff, 1024), Detection::Upload),
        (hex(T::ZCHALLENGE, 9), Detection::Upload),
    ];
    for (header, direction) in starts {
        let wire = [&b"$ ls *\r\n"[..], &header, b"after"].concat();
        for at in 0..=wire.len() {
            let mut detector = Detector::new();
            let (text, detection, rest) = detect(&mut detector, &[&wire[..at], &wire[at..]]);
            // Asterisks at the end of a read cannot wait, since they may be a prompt.
            let shown = if (9..=10).contains(&at) { at } else { 8 };
            assert_eq!((&*text, detection), (&wire[..shown], Some(direction)), "split at {at}");
            assert_eq!([detector.header(), &rest].concat(), wire[8..]);
            assert_eq!(detect(&mut detector, &[&rest]).1, None);
        }
    }
}

#[test]
fn text_that_only_resembles_a_start_is_not_held_back_or_lost() {
    let bad_crc = b"**\x18B00000000000001\r\n";
    let other_header = hex(T::ZFIN, 0);
    for text in [
        &b"prompt **"[..],
        bad_crc,
        &other_header,
        b"*\x18*\x18x",
        b"**\x18B00 and so on",
        b"**\x18\x18\x18\x18\x18\x18x",
    ] {
        for piece in [1, 3, 100] {
            let pieces: Vec<&[u8]> = text.chunks(piece).collect();
            assert_eq!(detect(&mut Detector::new(), &pieces), (text.to_vec(), None, vec![]));
        }
    }
}

#[test]
fn a_header_in_a_replayed_log_can_be_dismissed_with_no_text_lost() {
    let log = [&b"log: "[..], &hex(T::ZRQINIT, 0), b" more"].concat();
    for piece in [1, 6, 100] {
        let mut detector = Detector::new();
        let (before, _, rest) = detect(&mut detector, &log.chunks(piece).collect::<Vec<_>>());
        let header = detector.dismiss().to_vec();
        assert_eq!([before, header, detect(&mut detector, &[&rest]).0].concat(), log);
    }
}

#[test]
fn a_session_that_is_fed_the_detected_header_answers_it_and_nothing_else() {
    let mut sender = Script::new(Sender::new(&Options::default(), source(&[b"data"]), ()));
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE]);
    assert_eq!(sender.output[0], b'*');
    let mut receiver = Script::new(Receiver::new(&Options::default(), MemorySink::new(), ()));
    assert_eq!(kinds(&receiver.say(&hex(T::ZRQINIT, 0))), [T::ZRINIT]);
}

#[test]
fn progress_shows_what_is_confirmed_and_done_waits_for_the_peer() {
    let data = noise(1 << 20, 1);
    let mut pair = Pair::new(&[&data], Line { queue: 1 << 24, ..serial(115_200, 0.004) });
    for _ in 0..9 {
        pair.run_for(10.0);
        let (progress, stored) = (
            *pair.sender.observer().progress.last().unwrap(),
            pair.disk().memory.files()[0].data.len() as u64,
        );
        assert!(
            progress.confirmed <= stored
                && stored - progress.confirmed < 20_000
                && progress.sent > progress.confirmed
        );
        assert!(pair.sender.observer().outcomes.is_empty());
    }
    pair.delivers(&[&data]);
}

#[test]
fn progress_restarts_for_each_file_ends_with_its_size_and_has_batch_totals() {
    let (sizes, total) = ([300, 400 << 10, 0], 300 + (400 << 10));
    let files = sizes.map(|size| noise(size as usize, 1));
    let mut pair = Pair::new(&files.each_ref().map(Vec::as_slice), serial(921_600, 0.004));
    pair.succeeds();
    for log in [pair.sender.observer(), pair.receiver.observer()] {
        for (events, size) in
            log.progress.chunk_by(|a, b| a.file_number == b.file_number).zip(sizes)
        {
            assert_eq!(
                (events[0].confirmed, events.last().unwrap().confirmed, events[0].size),
                (0, size, Some(size))
            );
        }
        assert!(
            log.progress
                .iter()
                .all(|event| (event.batch_files, event.batch_size) == (Some(3), Some(total)))
        );
        assert!(log.progress.is_sorted_by_key(|event| event.batch_confirmed));
        assert_eq!(
            log.progress.last().map(|event| (event.file_number, event.batch_confirmed)),
            Some((3, total))
        );
    }
}

#[test]
fn a_file_that_the_receiver_has_is_skipped_between_two_that_are_done() {
    let mut sender = sending(&[b"one", b"two", b"three"], |_| {});
    let takes = |size| [hex(T::ZRPOS, 0), hex(T::ZACK, size), zrinit(RZ, 0)];
    let answers =
        [&[zrinit(RZ, 0)][..], &takes(3), &[hex(T::ZSKIP, 0)], &takes(5), &[hex(T::ZFIN, 0)]];
    answers.concat().iter().for_each(|answer| drop(sender.say(answer)));
    assert_eq!(
        sender.session.observer().outcomes,
        [Outcome::Done, Outcome::Skipped(SkipReason::Peer), Outcome::Done]
    );
    assert_eq!(sender.session.result(), Some(Ok(())));
}

#[test]
fn a_peers_text_is_shown_with_its_control_codes_escaped() {
    assert_eq!(
        Printable("é\x1b[2J\u{9b}\u{202e}\n".as_bytes()).to_string(),
        r"é\x1b[2J\xc2\x9b\xe2\x80\xae\x0a"
    );
    assert_eq!(Printable(b"a\xffb").to_string(), r"a\xffb");
}

#[test]
fn a_sender_that_cancels_before_any_offer_is_quoted_and_its_shell_gets_a_clean_line() {
    let mut receiver = receiving(|_| {});
    receiver.say(&hex(T::ZRQINIT, 0));
    receiver.say(&[b"sz: cannot open nope\n", CANCEL, &zrinit(RZ, 0), b"$ \x8a\x08"].concat());
    receiver.wait(1.0);
    let error = receiver.session.result().unwrap().unwrap_err();
    assert!(error.to_string().ends_with(": the far end said \"sz: cannot open nope\""), "{error}");
    assert_eq!(receiver.handed_back(), b"$ ");
    assert_eq!(receiver.output.last(), Some(&0x15));
}
