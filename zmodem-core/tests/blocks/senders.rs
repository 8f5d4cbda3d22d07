//! Our receiver, and the habits of devices that send.

use crate::models::*;
use crate::support::*;

fn protocol(is_ymodem: bool) -> Protocol {
    if is_ymodem { Protocol::Ymodem } else { Protocol::Xmodem }
}

/// Returns the receiver's result, its whole files, and the seconds that it took.
fn receive(
    habits: &ProgrammerHabits,
    data: &[u8],
    edit: Option<sim::Edit>,
) -> (Result<(), Error>, Vec<Vec<u8>>, f64) {
    let options = options(|o| o.protocol = protocol(habits.is_ymodem));
    let mut receiver = Receiver::new(&options, MemorySink::default(), ());
    let mut programmer = Programmer::new(habits.clone(), &[data]);
    let mut sim = Sim::new(serial(115_200, 0.002));
    sim.forward.edit = edit;
    while receiver.result().is_none() {
        sim.run_for(&mut programmer, &mut receiver, seconds(0.5));
    }
    let whole = receiver.sink().files().iter().filter(|file| file.whole);
    let files = whole.map(|file| file.data.clone()).collect();
    (receiver.result().unwrap(), files, sim.elapsed().as_secs_f64())
}

/// A receiver that has taken the first block.
fn under_way(is_ymodem: bool) -> Receiving {
    let mut receiver = receiving(|o| o.protocol = protocol(is_ymodem));
    if is_ymodem {
        receiver.say(&block(0, b"f\x00100 0 0 0 2", 0, true));
    }
    receiver.say(&block(1, &[7; 128], 0, true));
    receiver
}

#[test]
fn every_senders_habit_gives_the_exact_file_soon() {
    let habits: [fn(&mut ProgrammerHabits); 9] = [
        |h| h.knows_crc = false,
        |h| h.greeting = b"\x00\xff\xfe\x04starting\r\n",
        |h| h.log = "Got it\r\n",
        |h| h.adds_padding_block = h.is_ymodem,
        |h| h.leaves = Leaves::AfterNakAndAck,
        |h| h.leaves = Leaves::AfterOneEot("done, 1024 bytes read\r\n> "),
        |h| h.leaves = Leaves::AfterOneEot(""),
        |h| h.omits_closing_block = Some("msh />"),
        |h| h.omits_closing_block = Some(""),
    ];
    let data = [&*noise(1023, 1), &[0x1a]].concat();
    for is_ymodem in [false, true] {
        for change in habits {
            let mut habits = ProgrammerHabits { is_ymodem, ..ProgrammerHabits::default() };
            change(&mut habits);
            let (result, files, took) = receive(&habits, &data, None);
            assert!(result == Ok(()) && files == [data.clone()], "{result:?} {habits:?}");
            assert!(took < 20.0, "{took} {habits:?}");
        }
    }
}

#[test]
fn no_value_of_any_one_byte_of_a_header_ends_a_file_early() {
    let data = text_log(25 * 128);
    for number in [1, 2, 4, 6, 21, 24, 25] {
        for place in 0..3 {
            let at = (number - 1) * 133 + place;
            let values = (0..=255).filter(|value| place == 0 || [EOT, CAN].contains(value));
            for value in values.map(Some).chain([None]) {
                let edit: sim::Edit = Box::new(move |data, before| {
                    if (before..before + data.len() as u64).contains(&at) {
                        let index = (at - before) as usize;
                        data.splice(index..=index, value);
                    }
                });
                let (result, files, _) = receive(&ProgrammerHabits::default(), &data, Some(edit));
                assert!(files == [data.clone()], "{number} {place} {value:?}: {result:?}");
            }
        }
    }
}

#[test]
fn a_stray_eot_while_the_sender_pauses_does_not_end_the_file() {
    let mut receiver = under_way(false);
    receiver.say(&[EOT]);
    receiver.wait(10.0);
    receiver.say(&block(2, &[8; 128], 0, true));
    for _ in 0..2 {
        receiver.say(&[EOT]);
        receiver.wait(0.2);
    }
    assert_eq!(receiver.received(), [[[7; 128], [8; 128]].concat()]);
}

#[test]
fn no_eot_counts_while_a_refused_block_has_not_come_again() {
    let mut receiver = under_way(false);
    receiver.say(&block(2, &[8; 128], 0, true)[..130]);
    for _ in 0..5 {
        receiver.wait(2.0);
        receiver.say(&[EOT]);
    }
    assert_eq!(kind(receiver.session.result()), ErrorKind::Corrupt);
}

#[test]
fn a_repeat_with_other_data_is_not_taken_for_one() {
    let mut receiver = under_way(false);
    receiver.say(&block(1, &[8; 128], 0, true));
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Corrupt);
}

#[test]
fn a_batch_that_announced_more_files_does_not_end_in_silence() {
    let mut receiver = under_way(true);
    receiver.say(&[EOT]);
    receiver.say(&[EOT]);
    receiver.wait(100.0);
    assert_eq!(receiver.received(), [[7; 100]]);
    assert_eq!(kind(receiver.session.result()), ErrorKind::TimedOut);
}

#[test]
fn one_eot_counts_when_the_line_closes_after_it() {
    let mut receiver = under_way(false);
    receiver.say(&[EOT]);
    receiver.session.disconnect(ErrorKind::Closed.into());
    assert_eq!(receiver.session.result(), Some(Ok(())));
    assert_eq!(receiver.received(), [[7; 128]]);
}

#[test]
fn data_in_a_file_that_was_announced_as_empty_is_kept() {
    let mut receiver = receiving(|o| o.protocol = Protocol::Ymodem);
    let data = noise(128, 1);
    for words in [&*block(0, b"f\x000", 0, true), &block(1, &data, 0, true), &[EOT], &[EOT]] {
        receiver.say(words);
        receiver.wait(0.2);
    }
    assert_eq!(receiver.received(), [data]);
}

#[test]
fn a_cancel_in_the_middle_of_a_block_is_heard() {
    let mut receiver = under_way(false);
    receiver.say(&[&block(2, &[8; 128], 0, true)[..50], CANCEL].concat());
    receiver.wait(2.0);
    assert_eq!(kind(receiver.session.result()), ErrorKind::PeerCancelled);
}

#[test]
fn a_skip_cancels_the_sender_if_it_is_strict_and_otherwise_only_drops_the_file() {
    for strict in [false, true] {
        let mut receiver = receiving(|o| {
            o.protocol = Protocol::Ymodem;
            o.strict = strict;
        });
        receiver.session.observer_mut().to_offer = Reply::Skip;
        receiver.say(&block(0, b"f\x00100", 0, true));
        assert_eq!(receiver.output.ends_with(CANCEL), strict);
        match receiver.session.observer().outcomes[..] {
            [Outcome::Failed(error)] => assert!(strict && error.kind() == ErrorKind::Skipped),
            ref outcomes => assert!(!strict && outcomes == [Outcome::Skipped(SkipReason::Caller)]),
        }
    }
}

#[test]
fn a_path_that_changes_bytes_is_named_by_the_receiver_within_five_seconds() {
    for (change, cause) in PATHS {
        for is_ymodem in [false, true] {
            let habits = ProgrammerHabits { is_ymodem, ..ProgrammerHabits::default() };
            let edit: sim::Edit = Box::new(move |data, _| change(data));
            let (result, _, took) = receive(&habits, &noise(5000, 1), Some(edit));
            let error = result.unwrap_err();
            assert!(error.to_string().contains(cause) && took < 5.0, "{error} after {took}");
        }
    }
}
