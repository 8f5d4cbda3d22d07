//! The extension's second version: selective resend, offers ahead and deflate.

use crate::support::*;

const KIB: usize = 1024;

fn noisy(baud: u64, round_trip: f64, flip: f64, seed: u64) -> Line {
    Line { faults: Faults { flip, ..Faults::default() }, seed, ..serial(baud, round_trip) }
}

/// A pair whose sender's caller never skips an offer.
fn eager(files: &[&[u8]], line: Line, receiving: impl FnOnce(&mut Options)) -> Pair {
    let mut pair = Pair::with(files, line, |_| {}, receiving);
    pair.sender.observer_mut().never_skips = true;
    pair
}

/// File bytes a second, in per cent of the line's rate.
fn goodput(files: &[&[u8]], line: Line) -> f64 {
    let mut pair = eager(files, line, |_| {});
    pair.delivers(files);
    files.concat().len() as f64 / line.rate as f64 / pair.elapsed() * 100.0
}

fn small_files(count: u64, len: usize) -> Vec<Vec<u8>> {
    (0..count).map(|seed| noise(len, seed)).collect()
}

fn slices(files: &[Vec<u8>]) -> Vec<&[u8]> {
    files.iter().map(Vec::as_slice).collect()
}

fn room(len: usize) -> &'static mut [u8] {
    vec![0xff; len].leak()
}

#[test]
fn an_error_costs_only_its_own_subpacket_however_long_the_round_trip() {
    for (baud, len, round_trip, flip, least) in [
        (115_200, 128, 0.004, 0.0, 95.5),
        (115_200, 128, 0.004, 1e-4, 88.0),
        (115_200, 128, 0.004, 1e-3, 72.0),
        (115_200, 128, 0.2, 1e-4, 80.0),
        (115_200, 128, 0.2, 1e-3, 62.0),
        (921_600, 2048, 0.2, 1e-4, 80.0),
    ] {
        let data = noise(len * KIB, 1);
        let mut shares =
            [1, 2, 3, 4, 5].map(|seed| goodput(&[&data], noisy(baud, round_trip, flip, seed)));
        shares.sort_by(f64::total_cmp);
        println!("{baud} baud, {round_trip} s, {flip}: {shares:.1?}");
        assert!(shares[2] >= least, "{baud} baud, {round_trip} s, {flip}: {shares:.1?}");
    }
}

#[test]
fn small_files_keep_the_line_full_unless_the_caller_may_skip_one() {
    let files = small_files(100, 1000);
    let files = slices(&files);
    let share = goodput(&files, serial(115_200, 0.2));
    println!("100 files: {share:.1}");
    assert!(share > 80.0, "{share}");

    let mut wary = Pair::new(&files, serial(115_200, 0.2));
    wary.run_until(|pair| pair.sender.observer().offers.len() == 50);
    wary.sender.observer_mut().to_offer = Reply::Skip;
    wary.delivers(&files[..50]);
    assert_eq!(wary.receiver.observer().offers.len(), 50);
    assert!((14.0..16.5).contains(&wary.elapsed()), "one round trip each: {}", wary.elapsed());
}

#[test]
fn files_that_are_sent_ahead_have_their_own_events_and_outcomes_in_order() {
    let mut files = small_files(40, 700);
    files[7] = noise(100 * KIB, 7);
    files[9].clear();
    let files = slices(&files);
    let mut pair = eager(&files, noisy(115_200, 0.2, 1e-4, 1), |_| {});
    pair.disk().refuses = Some(b"f20".to_vec());
    pair.run_until(|pair| pair.receiver.observer().outcomes.len() == 12);
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run_until(|pair| {
        pair.receiver.observer().offers.len() > pair.receiver.observer().outcomes.len()
    });
    pair.run_for(20.0);
    let thought_about = pair.receiver.observer().offers.len() - 1;
    assert_eq!(pair.sender.observer().outcomes.len(), thought_about);
    pair.receiver.observer_mut().to_offer = Reply::Continue;
    pair.receiver.reply(Reply::Skip).unwrap();
    pair.run();

    let names: Vec<_> = (0..40).map(|index| format!("f{index}").into_bytes()).collect();
    let sent = pair.sender.observer();
    assert_eq!((&sent.offers, &pair.receiver.observer().offers), (&names, &names));
    for (index, outcome) in sent.outcomes.iter().enumerate() {
        match index {
            20 => assert_eq!(sent.failure(20).kind(), ErrorKind::PeerFile),
            _ if index == thought_about => assert_eq!(*outcome, Outcome::Skipped(SkipReason::Peer)),
            _ => assert_eq!(
                (outcome, sent.bytes[index]),
                (&Outcome::Done, files[index].len() as u64)
            ),
        }
    }
    let wanted = (0..40).filter(|index| ![20, thought_about].contains(index));
    assert!(pair.received() == wanted.map(|index| files[index]).collect::<Vec<_>>());
}

#[test]
fn a_file_that_was_sent_ahead_and_has_no_verdict_fails() {
    let files = small_files(30, 1000);
    let mut pair = eager(&slices(&files), serial(115_200, 1.0), |_| {});
    pair.run_until(|pair| pair.receiver.observer().outcomes.len() == 10);
    pair.sim.forward.cut_at = Some(0);
    pair.run();
    let sent = pair.sender.observer();
    let done = sent.outcomes.iter().take_while(|&&outcome| outcome == Outcome::Done).count();
    assert!(done < 10 && sent.outcomes.len() > 10, "{done} of {}", sent.outcomes.len());
    assert!(
        (done..sent.outcomes.len()).all(|index| sent.failure(index).kind() == ErrorKind::Closed)
    );
}

#[test]
fn files_that_are_all_skipped_are_not_sent_ahead_for_long() {
    let files = small_files(100, 20_000);
    let mut pair = eager(&slices(&files), serial(115_200, 0.004), |_| {});
    pair.run_until(|pair| !pair.receiver.observer().progress.is_empty());
    pair.receiver.observer_mut().to_offer = Reply::Skip;
    pair.delivers(&[&files[0]]);
    assert!(pair.sim.forward.written < 40_000, "{}", pair.sim.forward.written);
}

#[test]
fn each_file_of_a_batch_resumes_from_its_part() {
    let folder = tempfile::tempdir().unwrap();
    let files = small_files(5, 9000);
    for (index, data) in files.iter().enumerate() {
        std::fs::write(folder.path().join(format!("f{index}.zmpart")), &data[..8000]).unwrap();
    }
    let receiving = options(|o| o.resume = true);
    let sink = DirectorySink::new(folder.path(), &receiving).unwrap();
    let line = serial(115_200, 0.2);
    let mut pair = Pair::of(source(&slices(&files)), sink, line, &Options::default(), &receiving);
    pair.sender.observer_mut().never_skips = true;
    pair.succeeds();
    assert!(pair.sim.forward.written < 7000, "{}", pair.sim.forward.written);
    for (index, data) in files.iter().enumerate() {
        assert!(std::fs::read(folder.path().join(format!("f{index}"))).unwrap() == *data);
    }
}

#[test]
fn text_is_deflated_on_a_slow_line_unless_either_end_says_no() {
    let text = text_log(200 * KIB);
    for (sender, receiver) in [(true, true), (false, true), (true, false)] {
        let line = serial(115_200, 0.004);
        let mut pair = Pair::with(&[&text], line, |o| o.deflate = sender, |o| o.deflate = receiver);
        pair.delivers(&[&text]);
        let share = pair.sim.forward.written as f64 / text.len() as f64;
        assert!(if sender && receiver { share < 0.2 } else { share > 1.0 }, "{share}");
        for log in [pair.sender.observer(), pair.receiver.observer()] {
            assert!(log.progress.is_sorted_by_key(|progress| (progress.confirmed, progress.sent)));
            assert_eq!(log.progress.last().unwrap().confirmed, text.len() as u64);
        }
    }
}

#[test]
fn data_that_does_not_shrink_costs_nothing_and_the_text_after_it_is_deflated() {
    let written = |data: &[u8], deflate| {
        let mut pair = Pair::with(&[data], serial(115_200, 0.004), |o| o.deflate = deflate, |_| {});
        pair.delivers(&[data]);
        pair.sim.forward.written
    };
    let random = noise(100 * KIB, 1);
    assert!(written(&random, true).abs_diff(written(&random, false)) < 50);
    assert!(written(&[random, text_log(200 * KIB)].concat(), true) < 170 * KIB as u64);
}

#[test]
fn a_fast_and_clean_line_goes_on_in_frames_and_is_not_deflated() {
    let text = text_log(4096 * KIB);
    for (round_trip, begins_numbered) in [(0.0, false), (0.01, true)] {
        let mut pair = Pair::new(&[&text], serial(1_000_000_000, round_trip));
        let [sent, _] = pair.tap();
        pair.delivers(&[&text]);
        let kinds = kinds(&sent.frames());
        assert_eq!((kinds.contains(&T::ZSEQ), kinds.contains(&T::ZDATA)), (begins_numbered, true));
        assert!(sent.bytes().len() > text.len() * 3 / 4);
    }
}

#[test]
fn a_small_input_cannot_expand_past_the_limit() {
    let zeros = vec![0; 8192 * KIB];
    let mut source = FileSource::new();
    source.add_stream(&FileInfo::new(b"f"), std::io::Cursor::new(zeros));
    let limited = options(|o| o.max_bytes = 100_000);
    let mut pair =
        Pair::of(source, Disk::default(), serial(115_200, 0.004), &Options::default(), &limited);
    pair.run();
    assert_eq!(kind(pair.receiver.result()), ErrorKind::Limit);
    assert!(pair.sim.forward.written < 20_000);
    assert!(pair.disk().memory.files()[0].data.len() <= 100_000);
}

#[test]
fn lent_room_serves_for_selective_resend_and_an_end_with_none_sends_frames() {
    let text = text_log(64 * KIB);
    for (sender, receiver, is_numbered) in
        [(8 * KIB, 9 * KIB, true), (0, 64 * KIB, false), (64 * KIB, 100, false)]
    {
        let mut pair = Pair::new(&[&text], noisy(115_200, 0.2, 1e-3, 1));
        pair.sender.use_room(room(sender)).unwrap();
        pair.receiver.use_room(room(receiver)).unwrap();
        let [sent, _] = pair.tap();
        pair.delivers(&[&text]);
        assert_eq!(kinds(&sent.frames()).contains(&T::ZSEQ), is_numbered);
        assert_eq!(pair.elapsed() < 12.0, is_numbered, "{}", pair.elapsed());
        assert!(sent.bytes().len() > text.len());
        assert_eq!(pair.sender.use_room(room(0)).unwrap_err().kind(), ErrorKind::WrongState);
    }
}

#[test]
fn the_stream_has_the_documented_format() {
    let mut pair = eager(&[b"ab", b"c"], serial(115_200, 0.2), |_| {});
    let [sent, answered] = pair.tap();
    pair.delivers(&[b"ab", b"c"]);
    let first = b"f0\x002 0 0 0 2 3\0zx1\x01\0zx2";
    let second = b"\x01\0\0\0f1\x001 0 0 0 1 1\0";
    let end = |len: u64, covered: &[u8]| {
        [&b"E\x0c\0"[..], &len.to_le_bytes(), &wire::crc32(0, covered).to_le_bytes()].concat()
    };
    let stream = [
        &b"D\x02\0ab"[..],
        &end(2, &[&first[..], b"ab"].concat()),
        b"F\x13\0",
        second,
        b"D\x01\0c",
        &end(1, &[&second[..], b"c"].concat()),
    ]
    .concat();
    let expected = [
        Frame::Data(first.to_vec(), FrameEnd::ZCRCW),
        Frame::Header(Header::new(T(64), 1).encoded_as(Encoding::Bin32)),
        Frame::Data([&[0; 3], &*stream].concat(), FrameEnd::ZCRCG),
        Frame::Data(vec![1, 0, 0], FrameEnd::ZCRCE),
    ];
    assert_eq!(sent.frames()[2..6], expected);

    let payloads = |kind| {
        let of_kind = move |frame| match frame {
            Frame::Header(header) if header.kind == kind => Some(header.payload().to_vec()),
            _ => None,
        };
        answered.frames().into_iter().filter_map(of_kind).collect::<Vec<_>>()
    };
    let len = stream.len() as u8;
    assert_eq!(payloads(T::ZRPOS)[0][8..], [1, 0x00, 0x20, 0x06, 227]);
    assert_eq!(payloads(T(65))[0], [1, len, 0, 0, len, 0, 0, len, 0, 0, len, 0, 0, len, 0, 0]);
    assert_eq!(*payloads(T(66)).last().unwrap(), [&[2, 1][..], &[0; 14]].concat());
}

#[test]
fn a_path_that_eats_a_control_character_is_escaped_past_and_one_that_eats_a_letter_fails() {
    let data = noise(20_000, 1);
    for eaten in [0x07, b'Q'] {
        let mut pair = Pair::new(&[&data], serial(115_200, 0.004));
        pair.run_until(|pair| !pair.sender.observer().progress.is_empty());
        pair.sim.forward.edit = Some(Box::new(move |write, _| write.retain(|&byte| byte != eaten)));
        if eaten == b'Q' {
            pair.run();
            assert_eq!(kind(pair.sender.result()), ErrorKind::Stuck);
            assert!(pair.elapsed() < 20.0, "{}", pair.elapsed());
        } else {
            pair.delivers(&[&data]);
        }
    }
}

#[test]
fn an_offer_whose_header_is_damaged_after_a_stream_is_heard_when_it_is_repeated() {
    for damage in [&b"?"[..], b"\x18i????"] {
        let files: [&[u8]; 2] = [b"first", &noise(70_000, 1)];
        let both = |o: &mut Options| o.escape = Escape::Minimal;
        let mut pair = Pair::with(&files, serial(115_200, 0.004), both, both);
        let mut is_due = true;
        pair.sim.forward.edit = Some(Box::new(move |write, _| {
            if contains(write, b"f1\0") && std::mem::take(&mut is_due) {
                write.splice(..1, damage.iter().copied());
            }
        }));
        pair.delivers(&files);
    }
}
