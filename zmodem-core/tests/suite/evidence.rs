//! Done needs evidence, and a file's result says how much there is.

use crate::support::*;

/// A sender whose receiver has accepted the first file from 0.
fn accepted(files: &[&[u8]], change: impl FnOnce(&mut Options)) -> Sending {
    let mut sender = sending(files, change);
    sender.say(&zrinit(RZ, 0));
    sender.say(&hex(T::ZRPOS, 0));
    sender
}

#[test]
fn a_receiver_that_starts_again_is_offered_the_file_again_and_cannot_skip_it() {
    let mut sender = accepted(&[b"data"], |_| {});
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE]);
    sender.say(&hex(T::ZSKIP, 0));
    assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::Abandoned);
}

#[test]
fn a_zrinit_after_zeof_from_a_receiver_that_acknowledges_other_things_is_not_done() {
    let mut sender = accepted(&[b"data"], |_| {});
    assert_eq!(kinds(&sender.wait(3.0)), [T::ZEOF]);
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZSINIT]);
    assert_eq!(kinds(&sender.say(&hex(T::ZACK, 1))), [T::ZFIN]);
    assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::Unconfirmed);
}

#[test]
fn no_zeof_goes_to_a_receiver_whose_count_is_not_the_files_length() {
    for answer in [hex(T::ZACK, 1976), hex(T::ZRPOS, 1976), hex(T::ZRPOS, 4024)] {
        let mut sender = accepted(&[&noise(3000, 1)], |o| o.adaptive = false);
        let written = [sender.say(&answer), sender.wait(200.0)].concat();
        assert!(!kinds(&written).contains(&T::ZEOF));
        sender.session.observer().failure(0);
    }
}

#[test]
fn a_request_beyond_the_end_of_a_stream_of_unknown_length_is_not_done() {
    let mut source = FileSource::new();
    source.add_stream(&FileInfo::new(b"f"), std::io::Cursor::new(noise(100, 1)));
    let mut sender = Script::started(Sender::new(&Options::default(), source, Log::default()));
    for answer in [zrinit(RZ, 0), hex(T::ZRPOS, 500), zrinit(RZ, 0)] {
        sender.say(&answer);
        sender.wait(0.5);
    }
    assert_eq!(sender.session.observer().outcomes, [Outcome::Skipped(SkipReason::Peer)]);
}

#[test]
fn a_source_that_ends_before_its_size_fails_at_both_ends() {
    struct Short(bool);
    impl Source for Short {
        fn next(&mut self, _: bool) -> Next<'_> {
            let mut info = FileInfo::new(b"f");
            info.size = Some(9);
            if std::mem::take(&mut self.0) { Next::File(info) } else { Next::End }
        }
        fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
            Ok(if offset == 0 { Chunk::Data(b"cut") } else { Chunk::End })
        }
    }
    for extension in [true, false] {
        let options = options(|o| o.extension = extension);
        let mut pair = Pair::of(Short(true), Disk::default(), Line::default(), &options, &options);
        pair.run();
        assert_eq!(kind(pair.sender.result()), ErrorKind::File);
        assert!(pair.received().is_empty() && pair.receiver.result().unwrap().is_err());
    }
}

#[test]
fn a_file_that_cannot_be_stored_lets_the_batch_go_on_and_still_fails_another_sender() {
    for refused in 0..3 {
        let files: [&[u8]; 3] = [b"a", b"b", b"c"];
        let mut pair = Pair::with(&files, Line::default(), |o| o.extension = false, |_| {});
        pair.disk().refuses = Some(format!("f{refused}").into_bytes());
        pair.run();
        assert_eq!(pair.received().len(), 2);
        assert_eq!(kind(pair.sender.result()), ErrorKind::PeerFile);
        assert_eq!(kind(pair.receiver.result()), ErrorKind::File);
    }
    let mut receiver = receiving(|_| {});
    receiver.disk().refuses = Some(b"alone".to_vec());
    let answer = receiver.say(&zfile("alone", 1));
    assert!(kinds(&answer) == [T::ZFERR] && answer.contains(&Frame::Cancel));
}

#[test]
fn strict_makes_a_skip_by_either_end_a_failure_at_the_end_that_asks() {
    for by_sender in [true, false] {
        let mut pair = Pair::with(&[b"a"], Line::default(), |o| o.strict = true, |_| {});
        let log = if by_sender { pair.sender.observer_mut() } else { pair.receiver.observer_mut() };
        log.to_offer = Reply::Skip;
        pair.run();
        assert_eq!(kind(pair.sender.result()), ErrorKind::Skipped);
        assert_eq!(pair.receiver.result(), Some(Ok(())));
    }
}

/// `verified`, `resumed_at`, `not_resumed` and `converted`.
type Known = (bool, u64, Option<NotResumed>, bool);

#[derive(Default)]
struct Facts(Option<Known>);

impl Observer for Facts {
    fn event(&mut self, event: Event<'_>) -> Reply {
        if let Event::Finished { verified, resumed_at, not_resumed, converted, .. } = event {
            self.0 = Some((verified, resumed_at, not_resumed, converted));
        }
        Reply::Continue
    }
}

/// What the sender and the receiver know, after a transfer onto `part`.
fn known(part: &[u8], sending: &Options, receiving: &Options, line: Line) -> [Known; 2] {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("f0.zmpart"), part).unwrap();
    let sink = Converting::new(DirectorySink::new(folder.path(), receiving).unwrap(), receiving);
    let mut sender = Sender::new(sending, source(&[b"one\r\ntwo\r\n"]), Facts::default());
    let mut receiver = Receiver::new(receiving, sink, Facts::default());
    Sim::new(line).run(&mut sender, &mut receiver);
    assert_eq!((sender.result(), receiver.result()), (Some(Ok(())), Some(Ok(()))));
    [sender.observer().0.unwrap(), receiver.observer().0.unwrap()]
}

#[test]
fn a_result_says_whether_it_was_verified_where_it_resumed_or_why_not_and_if_it_was_converted() {
    use NotResumed::*;
    let plain = Options::default();
    let resume = options(|o| o.resume = true);
    let unchecked = options(|o| (o.resume, o.resume_unchecked) = (true, true));
    let standard = options(|o| (o.resume, o.extension) = (true, false));
    let text = options(|o| o.text = true);
    let anew = |reason| (true, 0, Some(reason), false);
    let cases: [(&[u8], _, _, [Known; 2]); 8] = [
        (b"", plain, plain, [(true, 0, None, false); 2]),
        (b"one", resume, plain, [(true, 3, None, false); 2]),
        (b"one", plain, unchecked, [(false, 3, None, false); 2]),
        (b"one", standard, plain, [(false, 3, None, false); 2]),
        (b"", resume, plain, [anew(Declined), anew(NoPart)]),
        (b"six", resume, plain, [anew(Declined), anew(Differs)]),
        (b"one", resume, text, [anew(Declined), (true, 0, Some(Converted), true)]),
        (b"", text, plain, [(true, 0, None, true); 2]),
    ];
    for (index, (part, sending, receiving, expected)) in cases.into_iter().enumerate() {
        assert_eq!(known(part, &sending, &receiving, serial(115_200, 0.01)), expected, "{index}");
        let in_frames = options(|o| {
            *o = sending;
            o.adaptive = false;
        });
        assert_eq!(known(part, &in_frames, &receiving, Line::default()), expected, "{index}");
    }
}

#[test]
fn omens_crcs_of_one_byte_fewer_or_of_whole_blocks_still_resume() {
    let data = noise(5000, 1);
    let crc = |len: usize| bin(T::ZCRC, wire::crc32(0, &data[..len]));
    let options = options(|o| o.resume = true);
    for (answers, start) in [(vec![crc(2499)], 2499), (vec![crc(3072), crc(2048)], 2048)] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("f.zmpart"), &data[..2500]).unwrap();
        let mut receiver =
            receiving_into(DirectorySink::new(folder.path(), &options).unwrap(), &options);
        assert_eq!(receiver.ask(&zfile("f", 5000)), [(T::ZCRC, 2500)]);
        let asked = answers.iter().map(|answer| receiver.ask(answer)).last();
        assert_eq!(asked.unwrap(), [(T::ZRPOS, start)]);
        receiver.say(&stream(&data, start as usize));
        assert!(std::fs::read(folder.path().join("f")).unwrap() == data);
    }
}

#[test]
fn a_refused_zsinit_is_done_without() {
    for (refusal, times) in [(T::ZCOMPL, 1), (T::ZNAK, 3)] {
        let mut sender = sending(&[b"data"], |o| o.escape = Escape::Controls);
        sender.say(&zrinit(RZ, 0));
        let last = (0..times).map(|_| kinds(&sender.say(&hex(refusal, 0)))).last();
        assert_eq!(last.unwrap(), [T::ZFILE]);
    }
}

#[test]
fn each_zcrcq_of_one_read_gets_its_own_zack() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 9999));
    let first = [bin(T::ZDATA, 0), subpacket(&[b'x'; 100], FrameEnd::ZCRCQ).repeat(40)].concat();
    let acks: Vec<_> = (1..=40).map(|count| (T::ZACK, 100 * count)).collect();
    assert_eq!(receiver.ask(&first), acks);
    let second = [7, 9, 2].map(|len| subpacket(&vec![b'x'; len], FrameEnd::ZCRCQ)).concat();
    assert_eq!(receiver.ask(&second), [4007, 4016, 4018].map(|offset| (T::ZACK, offset)));
}

#[test]
fn no_cr_or_lf_follows_the_start_of_a_file_unless_the_profile_is_physio() {
    let data = all256();
    for change in [|_: &mut Options| {}, |o: &mut Options| o.extension = false, physio] {
        let mut pair = Pair::with(&[&data], serial(921_600, 0.01), change, |o| o.deflate = false);
        pair.run_until(|pair| !pair.sender.observer().progress.is_empty());
        let [sent, _] = pair.tap();
        pair.run_until(|pair| pair.sender.observer().progress.last().unwrap().sent > 60_000);
        let has_line_end = sent.bytes().iter().any(|byte| b"\r\n".contains(byte));
        assert_eq!(has_line_end, options(change).profile == Profile::Physio);
    }
}

#[test]
fn a_shell_without_rz_is_named_within_seconds_and_its_echo_is_not_blamed_on_tmux() {
    for words in ["-bash: rz: command not found", "sh: rz: not found"] {
        let mut sender = sending(&[b"data"], |_| {});
        sender.say(format!("rz\r\n{words}\r\n$ **B00000000000000\r\n").as_bytes());
        sender.wait(3.1);
        let error = sender.session.result().unwrap().unwrap_err();
        assert!(
            error.kind() == ErrorKind::NoAnswer && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_receiver_whose_output_is_held_up_keeps_the_last_zack_for_the_sender() {
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 55));
    let probes = (1..=10).map(|len| subpacket(&vec![b'x'; len], FrameEnd::ZCRCQ));
    let end = [subpacket(b"", FrameEnd::ZCRCW), bin(T::ZEOF, 55)];
    let frame: Vec<_> = [bin(T::ZDATA, 0)].into_iter().chain(probes).chain(end).collect();
    let answers = receiver.ask(&frame.concat());
    assert!(matches!(answers[..], [.., (T::ZACK, 55), (T::ZRINIT, _)]), "{answers:?}");
}
