//! A peer that has died is given up within the limit, whatever else the line does.

use crate::support::*;

/// Within 2%.
#[track_caller]
fn assert_about(took: f64, limit: f64) {
    assert!((took / limit - 1.0).abs() < 0.02, "{took} s, against {limit} s");
}

/// How long a receiver with a timeout of 10 s lasts on `drip` ten times a second, in a frame that
/// began after `delay`.
fn lasts_on(drip: &[u8], delay: f64) -> f64 {
    let mut receiver = receiving(|o| o.timeout = Some(seconds(10.0)));
    receiver.wait(delay);
    receiver.say(&[zfile("f", 9999), bin(T::ZDATA, 0), subpacket(b"x", FrameEnd::ZCRCG)].concat());
    while receiver.session.result().is_none() {
        receiver.say(drip);
        receiver.wait(0.1);
    }
    assert_eq!(kind(receiver.session.result()), ErrorKind::TimedOut);
    receiver.elapsed() - delay
}

#[test]
fn a_silent_sender_is_given_one_timeout() {
    assert_about(lasts_on(b"", 0.0), 10.0);
}

#[test]
fn what_may_be_a_slow_stream_is_given_two_timeouts_or_ten_on_a_line_that_was_slow() {
    assert_about(lasts_on(b"text", 0.0), 20.0);
    assert_about(lasts_on(b"text", 1.0), 100.0);
}

#[test]
fn idle_subpackets_are_given_ten_timeouts() {
    assert_about(lasts_on(&subpacket(b"", FrameEnd::ZCRCG), 0.0), 100.0);
}

#[test]
fn a_receiver_that_goes_silent_after_zrpos_is_given_one_more_timeout_for_the_lines_queue() {
    for answer_time in [0.01, 0.2, 3.0] {
        let mut sender = sending(&[&noise(2 << 20, 1)], |_| {});
        sender.say(&zrinit(RZ, 0));
        sender.wait(answer_time);
        sender.say(&hex(T::ZRPOS, 0));
        sender.wait(1e6);
        assert_about(sender.elapsed() - answer_time, 120.0);
    }
}

#[test]
fn a_measured_line_that_goes_silent_is_given_one_timeout() {
    for (extension, in_frames) in [(true, false), (true, true), (false, true)] {
        let line = serial(921_600, 0.1);
        let pair = Pair::with(&[&noise(1 << 20, 1)], line, |o| o.extension = extension, |_| {});
        let mut pair = if in_frames { pair.in_frames() } else { pair };
        pair.run_for(2.0);
        for way in [&mut pair.sim.forward, &mut pair.sim.back] {
            way.edit = Some(Box::new(|write, _| write.clear()));
        }
        let failed = |pair: &Pair| {
            [pair.sender.observer(), pair.receiver.observer()].map(|log| !log.outcomes.is_empty())
        };
        pair.run_for(60.0);
        assert_eq!(failed(&pair), [false; 2]);
        pair.run_for(2.0);
        assert_eq!(failed(&pair), [true; 2], "{extension} {in_frames}");
    }
}

#[test]
fn a_shell_that_echoes_the_stream_of_a_dead_receiver_earns_no_time() {
    let mut sender = sending(&[&noise(100_000, 1)], |o| o.timeout = Some(seconds(4.0)));
    sender.say(&zrinit(RZ, 0));
    sender.say(&[hex(T::ZRPOS, 0), hex(T::ZACK, 0)].concat());
    while sender.session.result().is_none() {
        sender.say(&subpacket(&[b'x'; 100], FrameEnd::ZCRCG));
        sender.wait(0.01);
    }
    assert_about(sender.elapsed(), 4.0);
}

#[test]
fn the_time_for_reading_a_huge_prefix_ends_with_its_file() {
    struct Huge;
    impl Sink for Huge {
        fn open(&mut self, _: &Offer<'_>) -> Result<Answer, Error> {
            Ok(Answer::Compare { length: u32::MAX.into(), crc: 0 })
        }
        fn write(&mut self, _: u64, _: &[u8]) -> Result<(), Error> {
            unreachable!()
        }
        fn close(&mut self, _: bool) -> Result<(), Error> {
            Ok(())
        }
    }
    let mut receiver = receiving_into(Huge, &Options::default());
    assert_eq!(kinds(&receiver.say(&zfile("f", 9))), [T::ZCRC]);
    receiver.session.skip();
    receiver.wait(61.0);
    assert_eq!(kind(receiver.session.result()), ErrorKind::TimedOut);
}

#[test]
fn a_shell_that_answers_each_zrpos_after_the_sender_died_earns_no_time() {
    let mut receiver = receiving(|o| o.timeout = Some(seconds(4.0)));
    receiver.say(&[zfile("f", 9999), bin(T::ZDATA, 0), b"cut short".to_vec()].concat());
    while receiver.session.result().is_none() {
        if kinds(&receiver.wait(0.1)) == [T::ZRPOS] {
            receiver.say(&[&hex(T::ZRPOS, 0)[..], b"sh: 1: B090000: not found\r\n$ "].concat());
        }
    }
    assert!(receiver.elapsed() < 4.5, "{} s", receiver.elapsed());
}

#[test]
fn segments_sent_on_silence_after_a_stray_zack_earn_no_time() {
    let mut sender = sending(&[&noise(1 << 20, 1)], |o| o.timeout = Some(seconds(10.0)));
    sender.say(&zrinit(RZ, 1024));
    sender.say(&hex(T::ZRPOS, 0));
    sender.say(&hex(T::ZACK, 777));
    sender.wait(1e6);
    assert_eq!(kind(sender.session.result()), ErrorKind::TimedOut);
    assert!(sender.elapsed() < 25.0, "{} s", sender.elapsed());
}
