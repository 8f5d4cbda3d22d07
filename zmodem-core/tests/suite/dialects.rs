//! HyperTerminal and the `physio` profile, as their documents describe them.

use crate::support::*;

const HYPERTERMINAL_ZRINIT: &[u8] = b"**\x18B0100000023be50\r\n";
const HYPERTERMINAL_ZFIN: &[u8] = b"**\x18B0800000000022d\r\n";

#[test]
fn we_receive_hyperterminals_exchange() {
    let data = noise(54, 1);
    let mut receiver = receiving(|_| {});
    assert_eq!(kinds(&receiver.say(b"rz\r**\x18B00000000000000\r\n\x11")), [T::ZRINIT]);
    let info = subpacket_as(Encoding::Bin16, b"a.txt\x0054 7346545000 0 0 1 54\0", FrameEnd::ZCRCW);
    receiver.say(&[&b"*\x18A\x04\0\0\0\x01\x99\x27"[..], &info, b"\x11"].concat());
    assert!(receiver.output.ends_with(b"**\x18B0900000000a87c\r\x8a\x11"));
    assert_eq!(
        receiver.say(
            &[
                &b"*\x18A\x0a\0\0\0\0\x46\xae"[..],
                &subpacket_as(Encoding::Bin16, &data, FrameEnd::ZCRCE)
            ]
            .concat()
        ),
        []
    );
    assert_eq!(kinds(&receiver.say(b"*\x18A\x0b\x36\0\0\0\xe7\x8f")), [T::ZRINIT]);
    assert_eq!(kinds(&receiver.say(&[HYPERTERMINAL_ZFIN, b"OO"].concat())), [T::ZFIN]);
    assert_eq!((receiver.session.result(), receiver.received()), (Some(Ok(())), vec![&*data]));
}

#[test]
fn hyperterminal_which_acknowledges_nothing_gets_its_files_and_is_tested_only_once() {
    let mut sender = sending(&[&noise(54, 1), b"next"], |o| o.check = Check::Crc16);
    sender.say(HYPERTERMINAL_ZRINIT);
    assert_eq!(sender.ask(b"**\x18B0900000000a87c\r\n"), [(T::ZDATA, 0)]);
    assert_eq!(headers(&sender.wait(2.1)), [(T::ZEOF, 54)]);
    assert_eq!(kinds(&sender.say(HYPERTERMINAL_ZRINIT)), [T::ZSINIT]);
    assert_eq!(kinds(&sender.wait(7.5)), [T::ZSINIT, T::ZSINIT, T::ZFILE]);
    let start = sender.output.len();
    for answer in [b"**\x18B0900000000a87c\r\n", HYPERTERMINAL_ZRINIT, HYPERTERMINAL_ZFIN] {
        sender.say(answer);
    }
    let expected = [
        &b"*\x18A\x18\x4a\0\0\0\0\x46\xae"[..],
        &subpacket_as(Encoding::Bin16, b"next", FrameEnd::ZCRCE),
        &bin16(T::ZEOF, 4),
        b"**\x18B0800000000022d\r\x8aOO",
    ];
    assert_eq!(sender.output[start..], expected.concat());
    assert_eq!(sender.session.observer().outcomes, [Outcome::Done; 2]);
}

#[test]
fn hyperterminals_refusals_end_that_file_and_the_batch_goes_on() {
    for (code, is_skip) in [(0x16, false), (0x17, true), (0x18, true), (0x19, false)] {
        let mut sender = sending(&[b"data", b"next"], |_| {});
        sender.say(HYPERTERMINAL_ZRINIT);
        assert_eq!(kinds(&sender.say(&hex(T(code), 0))), [T::ZFILE]);
        let log = sender.session.observer();
        match is_skip {
            true => assert_eq!(log.outcomes, [Outcome::Skipped(SkipReason::Peer)]),
            false => assert_eq!(log.failure(0).kind(), ErrorKind::PeerFile),
        }
    }
}

#[test]
fn hyperterminal_aborts_on_an_error_and_our_sender_then_resumes() {
    let data = noise(9000, 1);
    let attempt = |start| {
        let mut sender = sending(&[&data], |_| {});
        sender.say(HYPERTERMINAL_ZRINIT);
        let written = [sender.say(&hex(T::ZRPOS, start)), sender.wait(2.2)].concat();
        (sender, written)
    };
    let (mut sender, _) = attempt(0);
    sender.say(&[0x18; 5]);
    sender.wait(1.0);
    assert_eq!(kind(sender.session.result()), ErrorKind::PeerCancelled);
    let (mut sender, written) = attempt(3072);
    assert_eq!(headers(&written), [(T::ZDATA, 3072), (T::ZEOF, 9000)]);
    assert!(written.contains(&Frame::Data(data[3072..4096].to_vec(), FrameEnd::ZCRCQ)));
    sender.say(HYPERTERMINAL_ZRINIT);
    sender.wait(7.5);
    assert_eq!(sender.session.observer().outcomes, [Outcome::Done]);
}

#[test]
fn hyperterminal_aborts_and_our_receiver_then_resumes() {
    let (folder, data) = (tempfile::tempdir().unwrap(), noise(9000, 1));
    // Its document has no ZCRC, so the resume must be unchecked.
    let options = options(|o| (o.resume, o.resume_unchecked) = (true, true));
    let attempt = || receiving_into(DirectorySink::new(folder.path(), &options).unwrap(), &options);
    let mut receiver = attempt();
    receiver.say(
        &[zfile("f", 9000), stream_as(Encoding::Bin16, &data, 0)[..4].concat(), vec![0x18; 5]]
            .concat(),
    );
    let mut receiver = attempt();
    assert_eq!(receiver.ask(&zfile("f", 9000)), [(T::ZRPOS, 3072)]);
    receiver.say(&stream_as(Encoding::Bin16, &data, 3072).concat());
    assert_eq!(std::fs::read(folder.path().join("f")).unwrap(), data);
}

#[test]
fn hyperterminal_skips_a_file_by_asking_for_its_end() {
    for end in [5000, 5120] {
        let mut sender = sending(&[&noise(5000, 1), b"next"], |_| {});
        sender.say(HYPERTERMINAL_ZRINIT);
        assert_eq!(sender.ask(&hex(T::ZRPOS, end)), [(T::ZEOF, 5000)]);
        assert_eq!(sender.say(&hex(T::ZACK, 6144)), []);
        assert_eq!(kinds(&sender.say(HYPERTERMINAL_ZRINIT)), [T::ZFILE]);
        assert_eq!(sender.session.observer().outcomes, [Outcome::Skipped(SkipReason::Peer)]);
    }
}

#[test]
fn a_physio_sender_writes_exactly_the_documents_frames() {
    let mut sender = sending(&[b"data"], physio);
    // Even a receiver that can do more gets CRC-16 and no extension.
    let able = encode(Header::with_flags(T::ZRINIT, [0x3b, 0x41, 0, 0]));
    for answer in [&able, &hex(T::ZRPOS, 0), &able, &hex(T::ZFIN, 0)] {
        sender.say(answer);
    }
    let expected = [
        &b"rz\r"[..],
        &hex(T::ZRQINIT, 0),
        b"*",
        &frame16(T::ZFILE, 0x0104 << 16, b"f0\x004 0 0 0 1 4\0", FrameEnd::ZCRCW),
        b"*",
        &frame16(T::ZDATA, 0, b"data", FrameEnd::ZCRCE),
        &hex(T::ZEOF, 4),
        &hex(T::ZFIN, 0),
        b"OO",
    ];
    assert_eq!((sender.session.result(), sender.output), (Some(Ok(())), expected.concat()));
}

#[test]
fn a_physio_receiver_gives_the_documents_answers() {
    let mut receiver = receiving(physio);
    let ready = (T::ZRINIT, 0x03 << 24);
    assert_eq!(receiver.ask(&[&b"rz\r"[..], &hex(T::ZRQINIT, 0)].concat()), [ready]);
    assert_eq!(receiver.ask(&physio_offer()), [(T::ZRPOS, 0)]);
    assert_eq!(receiver.disk().memory.files()[0].name, b"ab120001");
    assert_eq!(receiver.ask(&frame16(T::ZDATA, 0, b"ab", FrameEnd::ZCRCG)), []);
    assert_eq!(
        receiver.ask(&subpacket_as(Encoding::Bin16, b"cd", FrameEnd::ZCRCQ)),
        [(T::ZACK, 4)]
    );
    assert_eq!(
        receiver.ask(&subpacket_as(Encoding::Bin16, b"ef", FrameEnd::ZCRCW)),
        [(T::ZACK, 6)]
    );
    assert_eq!(
        receiver.ask(&frame16(T::ZDATA, 6, &[b'x'; 1025], FrameEnd::ZCRCG)),
        [(T::ZRPOS, 6)]
    );
    assert_eq!(receiver.ask(&[&*bin16(T::ZDATA, 6), b"bad\x18h.."].concat()), [(T::ZRPOS, 6)]);
    assert_eq!(receiver.ask(&hex(T::ZEOF, 8)), [(T::ZRPOS, 6)]);
    assert_eq!(receiver.ask(&frame16(T::ZDATA, 6, b"gh", FrameEnd::ZCRCE)), []);
    assert_eq!(receiver.ask(&hex(T::ZEOF, 8)), [ready]);
    assert_eq!(receiver.ask(&hex(T::ZFIN, 0)), [(T::ZFIN, 0)]);
    assert_eq!(
        (receiver.session.result(), receiver.received()),
        (Some(Ok(())), vec![&b"abcdefgh"[..]])
    );
}

#[test]
fn two_physio_ends_survive_a_noisy_line_and_escape_controls_without_zsinit() {
    let data = noise(30_000, 1);
    let line = Line { faults: Faults { flip: 2e-4, ..Faults::default() }, ..serial(38_400, 0.01) };
    for (sender_escapes, receiver_escapes) in
        [(Escape::Controls, Escape::Standard), (Escape::Standard, Escape::Controls)]
    {
        let mut pair = Pair::with(
            &[&data],
            line,
            |o| (o.profile, o.escape) = (Profile::Physio, sender_escapes),
            |o| (o.profile, o.escape) = (Profile::Physio, receiver_escapes),
        );
        let [sent, _] = pair.tap();
        pair.delivers(&[&data]);
        assert!(!kinds(&sent.frames()).contains(&T::ZSINIT) && !sent.bytes().contains(&1));
    }
}

#[test]
fn physio_repeats_a_header_every_ten_seconds_ten_times_and_then_cancels() {
    fn check<S: Session>(mut script: Script<S>, header: T) {
        let began = script.elapsed();
        for _ in 0..10 {
            assert_eq!(script.wait(9.99), []);
            assert_eq!(kinds(&script.wait(0.01)), [header]);
        }
        script.wait(60.0);
        assert!(
            script.output.ends_with(PHYSIO_CANCEL) && (script.elapsed() - began).round() == 110.0
        );
    }
    check(sending(&[b"data"], physio), T::ZRQINIT);
    check(receiving(physio), T::ZRINIT);
    let mut sender = sending(&[b"data"], physio);
    sender.say(&zrinit(3, 0));
    check(sender, T::ZFILE);
    let mut receiver = receiving(physio);
    receiver.say(&[physio_offer(), frame16(T::ZDATA, 0, b"ab", FrameEnd::ZCRCQ)].concat());
    check(receiver, T::ZRPOS);
}

#[test]
fn the_response_timer_starts_when_the_last_byte_is_taken() {
    let mut sender = Script::new(Sender::new(&options(physio), source(&[]), ()));
    sender.take_some(10);
    sender.now += 5_000_000;
    sender.take();
    assert_eq!(sender.wait(9.9), []);
    assert_eq!(kinds(&sender.wait(0.2)), [T::ZRQINIT]);
}

#[test]
fn a_physio_receiver_sends_zferr_if_it_cannot_create_and_cancels_if_it_cannot_close() {
    let mut receiver = receiving(physio);
    receiver.disk().refuses = Some(b"ab120001".to_vec());
    assert_eq!(receiver.say(&physio_offer()), [Frame::Header(Header::new(T::ZFERR, 0))]);
    let mut receiver = receiving(physio);
    receiver.disk().close_fails = true;
    receiver.say(&physio_offer());
    assert_eq!(kinds(&receiver.say(&stream_as(Encoding::Bin16, b"data", 0).concat())), []);
    assert!(receiver.output.ends_with(PHYSIO_CANCEL));
}

#[test]
fn a_physio_sender_answers_zferr_and_zabort_with_the_cancel_sequence() {
    for header in [T::ZFERR, T::ZABORT] {
        let mut sender = sending(&[b"data"], physio);
        sender.say(&zrinit(3, 0));
        assert_eq!(kinds(&sender.say(&hex(header, 0))), []);
        assert!(sender.output.ends_with(PHYSIO_CANCEL));
    }
}

#[test]
fn a_physio_receiver_sends_zabort_to_cancel_and_never_zskip() {
    for skips in [false, true] {
        let mut receiver = receiving(physio);
        receiver.say(&physio_offer());
        if skips {
            receiver.session.skip()
        } else {
            receiver.session.cancel()
        }
        assert_eq!(kinds(&receiver.take()), [T::ZABORT]);
    }
}

#[test]
fn a_physio_receiver_sends_znak_only_for_an_inappropriate_header_between_files() {
    let mut receiver = receiving(physio);
    let mut damaged = physio_offer();
    damaged[15] ^= 1;
    assert_eq!(kinds(&receiver.say(&damaged)), [T::ZRINIT]);
    for header in [T::ZDATA, T::ZRPOS, T::ZFREECNT, T(40)] {
        assert_eq!(kinds(&receiver.say(&hex(header, 0))), [T::ZNAK]);
    }
    receiver.say(&physio_offer());
    assert_eq!(receiver.say(&hex(T::ZRPOS, 0)), []);
}

#[test]
fn a_physio_receiver_ignores_an_invitation_between_zeof_and_its_zrinit() {
    let mut receiver = receiving(physio);
    receiver.say(&physio_offer());
    assert_eq!(
        kinds(&receiver.say(&[&*hex(T::ZEOF, 0), b"rz\r", &hex(T::ZRQINIT, 0)].concat())),
        [T::ZRINIT]
    );
}

#[test]
fn a_physio_receiver_still_answers_zsinit() {
    assert_eq!(
        receiving(physio).ask(&frame16(T::ZSINIT, 0x40 << 24, b"\0", FrameEnd::ZCRCW)),
        [(T::ZACK, 0)]
    );
}

#[test]
fn zcbin_and_the_lp500s_wrong_flags_all_mean_binary_and_replace() {
    for flags in [0x0104, 0x0302, 0x0203] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("f"), b"a").unwrap();
        let options = options(|o| {
            (o.profile, o.existing, o.text) = (Profile::Physio, Some(Existing::Sender), true)
        });
        let mut receiver =
            receiving_into(DirectorySink::new(folder.path(), &options).unwrap(), &options);
        assert_eq!(
            receiver.ask(&frame16(T::ZFILE, flags << 16, b"f\x003\0", FrameEnd::ZCRCW)),
            [(T::ZRPOS, 0)]
        );
        receiver.say(&stream_as(Encoding::Bin16, b"a\r\n", 0).concat());
        assert_eq!(std::fs::read(folder.path().join("f")).unwrap(), b"a\r\n");
    }
}
