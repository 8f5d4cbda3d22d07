//! Small receivers, and paths that change bytes.

use std::time::Duration;

use zmodem_core::link::{Link, Pump};

use crate::support::*;

#[test]
fn a_receiver_that_is_deaf_while_it_writes_flash_loses_nothing() {
    let data = noise(20_000, 1);
    for extension in [true, false] {
        let mut sender = sending(&[&data], |o| o.extension = extension);
        let mut receiver = receiving(|o| o.window = 1024);
        let (mut heard, mut answered) = (0, 0);
        while sender.session.result().is_none() {
            let written = sender
                .say(&receiver.output[std::mem::replace(&mut answered, receiver.output.len())..]);
            // The write takes 50 ms, and whatever followed the subpacket would be lost in it.
            assert!(written.iter().rev().skip(1).all(|frame| matches!(frame, Frame::Header(_))));
            assert_eq!(sender.wait(0.05), []);
            let answers =
                receiver.ask(&sender.output[std::mem::replace(&mut heard, sender.output.len())..]);
            if let [(T::ZACK, offset)] = *answers {
                assert_eq!(receiver.disk().flushed, offset as usize);
            }
        }
        assert_eq!(receiver.received(), [&data]);
        assert_eq!(
            kinds(&frames(&receiver.output)).iter().filter(|&&kind| kind == T::ZACK).count(),
            20
        );
    }
}

#[test]
fn our_sender_keeps_to_an_advertised_buffer() {
    let mut sender = sending(&[&noise(1000, 1)], |_| {});
    sender.say(&zrinit(0x21, 256));
    assert_eq!(subpackets(&sender.say(&hex(T::ZRPOS, 0))), [(256, FrameEnd::ZCRCW)]);
    assert_eq!(sender.say(&hex(T::ZACK, 100)), []);
    assert_eq!(subpackets(&sender.say(&hex(T::ZACK, 256))), [(256, FrameEnd::ZCRCW)]);
}

#[test]
fn a_sender_that_ignores_our_buffer_size_is_served_anyway() {
    let data = noise(5000, 1);
    let mut receiver = receiving(|o| o.window = 256);
    assert_eq!(headers(&frames(&receiver.output))[0].1 & 0x0200_ffff, 256);
    receiver.say(&[zfile("f", 5000), stream(&data, 0)].concat());
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn a_subpacket_that_is_too_long_is_recoverable_and_then_a_failure_that_says_so() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 9000));
    let frame = [bin(T::ZDATA, 0), subpacket(&[b'a'; 8193], FrameEnd::ZCRCG)].concat();
    assert_eq!(receiver.ask(&frame), [(T::ZRPOS, 0)]);
    receiver.say(&frame.repeat(30));
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::SubpacketTooLong);
}

/// A UART with a 256-byte buffer that is emptied at a third of the line's rate.
fn overrun(pair: &mut Pair) {
    let clock = std::rc::Rc::new(std::cell::Cell::new(0.0));
    let (now, mut arrival, mut level) = (clock.clone(), 0.0, 0.0);
    pair.sim.forward.edit = Some(Box::new(move |write, _| {
        write.retain(|_| {
            let next = f64::max(arrival, now.get()) + 1.0 / 11_520.0;
            level = f64::max(0.0, level - (next - std::mem::replace(&mut arrival, next)) * 3840.0);
            level += f64::from(level < 256.0);
            level < 256.0
        });
    }));
    while pair.sim.step(&mut pair.sender, &mut pair.receiver, Instant::from_micros(u64::MAX)) {
        clock.set(pair.elapsed());
    }
}

#[test]
fn a_uart_that_overruns_slows_the_sender_down_and_the_file_arrives() {
    let data = noise(30_000, 1);
    let pair = || Pair::new(&[&data], serial(115_200, 0.002));
    for mut pair in [pair(), pair().in_frames()] {
        overrun(&mut pair);
        pair.delivers(&[&data]);
        println!("{} s", pair.elapsed());
        assert!(pair.sender.observer().retries() > 0 && pair.elapsed() < 20.0);
    }
}

#[test]
fn a_pace_keeps_a_uart_from_overrunning_at_all() {
    let data = noise(30_000, 1);
    let mut pair = Pair::with(&[&data], serial(115_200, 0.002), |o| o.pace = 3500, |_| {});
    overrun(&mut pair);
    pair.delivers(&[&data]);
    assert_eq!(pair.sender.observer().retries(), 0);
    assert!((8.5..10.0).contains(&pair.elapsed()), "{}", pair.elapsed());
}

#[test]
fn the_ssh_preset_keeps_what_hops_act_on_off_the_wire() {
    let data = [all256(), b"\r~.\n~~".repeat(100), noise(200_000, 1)].concat();
    for receiver_asks in [false, true] {
        let preset = |is_set| {
            move |o: &mut Options| o.escape = if is_set { Escape::Ssh } else { Escape::Standard }
        };
        let mut pair = Pair::with(
            &[&data],
            Line::default(),
            |o| (preset(!receiver_asks)(o), o.subpacket = 32).0,
            preset(receiver_asks),
        );
        let [sent, _] = pair.tap();
        pair.delivers(&[&data]);
        let wire = sent.bytes();
        // Only the invitation and the two hex headers have a CR.
        assert_eq!(
            wire.iter().filter(|byte| matches!(byte, b'\r' | b'\n' | 0x1d | 0xff)).count(),
            3
        );
        assert!(!contains(&wire, b"\r~"));
    }
}

fn through(pair: &mut Pair, change: fn(u8) -> Option<u8>) {
    for way in [&mut pair.sim.forward, &mut pair.sim.back] {
        way.edit = Some(Box::new(move |write, _| {
            *write = write.iter().copied().filter_map(change).collect()
        }));
    }
}

fn eats_controls(byte: u8) -> Option<u8> {
    (!matches!(byte, 0x0f | 0x16)).then_some(byte)
}

#[test]
fn a_path_that_eats_control_characters_works_with_escaping_or_turns_it_on() {
    let data = all256();
    for escape in [Escape::Controls, Escape::Standard] {
        let mut pair = Pair::with(&[&data], serial(115_200, 0.004), |o| o.escape = escape, |_| {});
        through(&mut pair, eats_controls);
        pair.delivers(&[&data]);
        assert_eq!(pair.sender.observer().retries() == 0, escape == Escape::Controls);
        assert!(pair.elapsed() < 10.0, "{}", pair.elapsed());
    }
}

#[test]
fn our_receiver_suggests_escaping_when_another_sender_keeps_failing() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 1024));
    let eaten: Vec<u8> =
        stream(&all256()[..1024], 0).into_iter().filter_map(eats_controls).collect();
    receiver.say(&eaten.repeat(30));
    assert!(receiver.session.observer().failure(0).to_string().contains("control escaping"));
}

#[test]
fn a_path_that_clears_bit_7_or_strips_zdle_fails_promptly_and_is_named() {
    let paths: [(fn(u8) -> Option<u8>, _); 2] = [
        (|byte| Some(byte & 0x7f), ErrorKind::SevenBitPath),
        (|byte| (byte != 0x18).then_some(byte), ErrorKind::StrippedZdle),
    ];
    for (path, cause) in paths {
        let mut pair = Pair::new(&[&all256()], serial(115_200, 0.004));
        through(&mut pair, path);
        pair.run();
        assert_eq!([kind(pair.sender.result()), kind(pair.receiver.result())], [cause; 2]);
        assert!(pair.elapsed() < 5.0);
    }
}

#[test]
fn an_xoff_pauses_the_sender_until_xon_or_for_a_bounded_time() {
    for released in [true, false] {
        let mut sender = sending(&[&noise(9000, 1)], |o| o.adaptive = false);
        sender.say(&zrinit(RZ, 0));
        assert_eq!(
            [sender.say(&[hex(T::ZRPOS, 0), vec![0x13]].concat()), sender.wait(5.0)].concat(),
            []
        );
        assert_eq!(
            kinds(&if released { sender.say(b"\x11") } else { sender.wait(5.01) }),
            [T::ZDATA]
        );
    }
}

/// A UART that takes 64 bytes a write, with a scripted receiver behind it.
struct ShortWrites {
    now: u64,
    written: Vec<u8>,
    answers: Vec<(usize, Vec<u8>)>,
}

impl Link for ShortWrites {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        if self.answers.first().is_some_and(|(after, _)| self.written.len() >= *after) {
            let (_, answer) = self.answers.remove(0);
            buffer[..answer.len()].copy_from_slice(&answer);
            return Ok(answer.len());
        }
        self.now += timeout.as_micros() as u64 + 1;
        Ok(0)
    }
    fn write(&mut self, data: &[u8], _: Duration) -> Result<usize, Error> {
        let count = data.len().min(64);
        self.written.extend(&data[..count]);
        self.now += 87 * count as u64;
        Ok(count)
    }
    fn now(&mut self) -> Option<Instant> {
        Some(Instant::from_micros(self.now))
    }
}

#[test]
fn a_cancel_from_the_progress_callback_reaches_the_peer() {
    let mut lost = Vec::new();
    for at in (1..=20).map(|step| step * 1000) {
        let answers = vec![(0, zrinit(RZ, 0)), (50, hex(T::ZRPOS, 0))];
        let mut pump = Pump::new(ShortWrites { now: 0, written: Vec::new(), answers });
        let observer = move |event: Event<'_>| match event {
            Event::Progress(progress) if progress.sent >= at => Reply::Cancel,
            _ => Reply::Continue,
        };
        let mut sender = Sender::new(&Options::default(), source(&[&noise(50_000, 1)]), observer);
        assert_eq!(pump.run(&mut sender).unwrap_err().kind(), ErrorKind::Cancelled);
        if !contains(&pump.link_mut().written, &[0x18; 5]) {
            lost.push(at);
        }
    }
    assert!(lost.is_empty(), "no cancel on the line in {} of 20: {lost:?}", lost.len());
}
