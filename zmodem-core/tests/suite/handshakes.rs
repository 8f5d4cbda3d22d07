//! The exchanges that start and end a session or a file.

use crate::support::*;

#[test]
fn zsinit_zfile_and_zeof_are_each_sent_again_after_znak() {
    let mut sender = sending(&[b"data"], |o| o.escape = Escape::Controls);
    for (answer, request) in [
        (zrinit(RZ, 0), T::ZSINIT),
        (hex(T::ZACK, 1), T::ZFILE),
        (hex(T::ZRPOS, 0), T::ZDATA),
        (hex(T::ZACK, 4), T::ZEOF),
    ] {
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
    assert_eq!(kinds(&sender.say(&hex(T::ZRPOS, 0))), [T::ZDATA]);
    assert_eq!(kinds(&sender.say(&hex(T::ZACK, 4))), [T::ZEOF]);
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
fn data_that_starts_like_a_header_is_data_in_a_frame_that_was_not_asked_for() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile_with([0; 4], b"of no size\0\0"));
    receiver.say(&[bin(T::ZDATA, 0), subpacket(b"a", FrameEnd::ZCRCW)].concat());
    // With control escaping, this is a ZPAD and a byte of 1.
    let mut second = subpacket(b"*\x01 and more than a header holds", FrameEnd::ZCRCW);
    second.splice(1..2, *b"\x18A");
    assert_eq!(receiver.ask(&[bin(T::ZDATA, 1), second].concat()), [(T::ZACK, 32)]);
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
