//! XMODEM and YMODEM between our own ends. tests/interop runs them against lrzsz.

use crate::support::*;

fn both(protocol: Protocol, check: Check, files: &[&[u8]], line: Line) -> Pair {
    Pair::with(
        files,
        line,
        |o| o.protocol = protocol,
        |o| (o.protocol, o.check) = (protocol, check),
    )
}

#[test]
fn ymodem_carries_a_batch_with_exact_sizes_in_each_of_its_forms() {
    let files = [0, 1, 128, 129, 896, 897, 1024, 1025, 300_000].map(|len| noise(len, 1));
    let files = files.each_ref().map(Vec::as_slice);
    for (protocol, check) in [
        (Protocol::Ymodem, Check::Crc16),
        (Protocol::Ymodem, Check::Sum),
        (Protocol::YmodemG, Check::Crc16),
    ] {
        both(protocol, check, &files, serial(921_600, 0.004)).delivers(&files);
    }
}

#[test]
fn xmodem_pads_its_one_file_to_a_short_block() {
    for (len, subpacket) in [(0, 0), (100, 0), (128, 0), (40_000, 0), (40_000, 1024)] {
        let data = noise(len, 1);
        let mut pair = Pair::with(
            &[&data],
            serial(115_200, 0.004),
            |o| (o.protocol, o.subpacket) = (Protocol::Xmodem, subpacket),
            |o| o.protocol = Protocol::Xmodem,
        );
        let [sent, _] = pair.tap();
        pair.delivers(&[&[&*data, &vec![0x1a; len.next_multiple_of(128) - len]].concat()]);
        assert_eq!(sent.bytes()[0] == 2, subpacket == 1024);
    }
}

#[test]
fn ymodem_recovers_from_noise_and_ymodem_g_fails_on_it() {
    let data = noise(40_000, 1);
    for seed in 0..50 {
        let line = Line {
            faults: Faults { flip: 2e-4, drop: 1e-4, insert: 1e-4, ..Faults::default() },
            seed,
            ..serial(115_200, 0.004)
        };
        both(Protocol::Ymodem, Check::Crc16, &[&data, b"more"], line).delivers(&[&data, b"more"]);
        let mut pair = both(Protocol::YmodemG, Check::Crc16, &[&data], line);
        pair.run();
        assert!(pair.received().is_empty() && pair.sender.result().unwrap().is_err());
    }
}

#[test]
fn a_ymodem_file_that_is_skipped_is_received_and_dropped() {
    let mut pair =
        both(Protocol::Ymodem, Check::Crc16, &[&[1; 3000], b"kept"], serial(115_200, 0.004));
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run_for(20.0);
    pair.receiver.observer_mut().to_offer = Reply::Continue;
    pair.receiver.reply(Reply::Skip).unwrap();
    pair.delivers(&[b"kept"]);
}

#[test]
fn a_cancel_or_a_mismatch_of_protocols_ends_both_sides() {
    let mut pair = both(Protocol::Ymodem, Check::Crc16, &[&[1; 30_000]], serial(115_200, 0.004));
    pair.run_for(1.0);
    pair.receiver.cancel();
    pair.run();
    assert_eq!(kind(pair.sender.result()), ErrorKind::PeerCancelled);
    let mut pair = Pair::with(
        &[b"data"],
        Line::default(),
        |o| o.protocol = Protocol::Xmodem,
        |o| o.protocol = Protocol::Ymodem,
    );
    pair.run();
    assert_eq!(
        (kind(pair.receiver.result()), kind(pair.sender.result())),
        (ErrorKind::Protocol, ErrorKind::PeerCancelled)
    );
}

#[test]
fn either_end_falls_back_to_ymodem_only_when_asked() {
    for (fallback, sender_is_old) in [(true, true), (true, false), (false, true), (false, false)] {
        let settings = |is_old| {
            move |o: &mut Options| {
                if is_old { o.protocol = Protocol::Ymodem } else { o.fallback = fallback }
            }
        };
        let mut pair = Pair::with(
            &[b"data"],
            serial(9600, 0.1),
            settings(sender_is_old),
            settings(!sender_is_old),
        );
        pair.run();
        assert_eq!(pair.received().len(), usize::from(fallback));
        assert_eq!(pair.sender.result() == Some(Ok(())), fallback);
    }
}

#[test]
fn a_capital_in_a_banner_does_not_start_the_fallback() {
    for banner in crate::models::LOGS {
        let mut sender = sending(&[b"data"], |o| o.fallback = true);
        for byte in banner.bytes() {
            sender.say(&[byte]);
            sender.wait(0.01);
        }
        sender.wait(5.0);
        assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE], "{banner:?}");
    }
}

#[test]
fn capitals_in_a_banner_do_not_make_an_xymodem_sender_report_done() {
    let mut wrong = Vec::new();
    for protocol in [Protocol::Xmodem, Protocol::Ymodem] {
        let mut sender = sending(&[&noise(5000, 1)], |o| o.protocol = protocol);
        // A UART hands over a byte at a time.
        for byte in b"DEBUG: 1 GiB of RAM\r\n" {
            sender.say(&[*byte]);
            sender.now += 1000;
        }
        sender.wait(2.0);
        // The boot loader is ready only now, and has acknowledged nothing.
        sender.say(b"C");
        if sender.session.observer().outcomes == [Outcome::Done] {
            wrong.push(protocol);
        }
    }
    assert_eq!(wrong, []);
}

#[cfg(target_os = "linux")]
#[test]
fn ymodem_does_not_report_an_empty_copy_of_a_proc_file_as_done() {
    let mut source = FileSource::new();
    source.add_path("/proc/version", false).unwrap();
    let options = options(|o| o.protocol = Protocol::Ymodem);
    let mut pair = Pair::of(source, Disk::default(), Line::default(), &options, &options);
    pair.run();
    assert!(pair.sender.result() != Some(Ok(())) || !pair.received()[0].is_empty());
}
