//! A peer that has died is given up within the limit, whatever else the line does.

use crate::support::*;

#[test]
fn console_chatter_after_the_sender_died_passes_for_a_slow_stream_only_briefly() {
    let mut receiver = receiving(|o| o.timeout = Some(seconds(10.0)));
    receiver.say(&[zfile("f", 9999), bin(T::ZDATA, 0), subpacket(b"x", FrameEnd::ZCRCE)].concat());
    while receiver.session.result().is_none() {
        receiver.say(b"[  123.456789] sensor: reading accepted, id=17\r\n");
        receiver.wait(1.0);
    }
    assert!(receiver.elapsed() < 60.0, "{} s: {:?}", receiver.elapsed(), receiver.session.result());
}

#[test]
fn a_sender_whose_receiver_goes_silent_after_zrpos_times_out_within_the_limit() {
    let mut took = Vec::new();
    for answer_time in [0.01, 0.2, 3.0] {
        let mut sender = sending(&[&noise(2 << 20, 1)], |_| {});
        sender.say(&zrinit(RZ, 0));
        sender.wait(answer_time);
        sender.say(&hex(T::ZRPOS, 0));
        sender.wait(1e6);
        took.push((answer_time, sender.elapsed().round()));
    }
    assert!(took.iter().all(|(_, took)| *took < 200.0), "{took:?}");
}

#[test]
fn a_line_that_goes_silent_early_in_a_large_file_times_out_within_the_limit() {
    let mut took = Vec::new();
    for extension in [true, false] {
        let mut pair = Pair::with(
            &[&noise(2 << 20, 1)],
            serial(10_000_000, 0.1),
            |o| o.extension = extension,
            |_| {},
        );
        pair.run_until(|pair| !pair.sender.observer().progress.is_empty());
        for way in [&mut pair.sim.forward, &mut pair.sim.back] {
            way.edit = Some(Box::new(|write, _| write.clear()));
        }
        pair.run();
        took.push((extension, pair.elapsed().round()));
    }
    assert!(took.iter().all(|(_, took)| *took < 200.0), "{took:?}");
}

#[test]
fn a_shell_that_echoes_the_stream_of_a_dead_receiver_earns_no_time() {
    let mut sender = sending(&[&noise(100_000, 1)], |o| o.timeout = Some(seconds(4.0)));
    sender.say(&zrinit(RZ, 0));
    sender.say(&[hex(T::ZRPOS, 0), hex(T::ZACK, 0)].concat());
    while sender.session.result().is_none() {
        sender.say(&subpacket(&[b'x'; 100], FrameEnd::ZCRCG));
        sender.wait(0.5);
    }
    assert!(sender.elapsed() < 8.0, "{} s", sender.elapsed());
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
    assert!(receiver.elapsed() < 5.0, "{} s", receiver.elapsed());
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
