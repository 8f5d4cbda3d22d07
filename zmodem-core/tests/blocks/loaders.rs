//! Our sender, and the habits of boot loaders.

use crate::models::*;
use crate::support::*;

struct Load {
    sender: Sender<FileSource, Log>,
    loader: Loader,
    sim: Sim,
    data: Vec<u8>,
}

impl Load {
    /// Forty short blocks on a 115,200 baud line.
    fn new(habits: LoaderHabits, change: impl FnOnce(&mut Options)) -> Self {
        let data = noise(40 * 128, 3);
        let options = options(|o| {
            o.protocol = if habits.is_ymodem { Protocol::Ymodem } else { Protocol::Xmodem };
            o.subpacket = 128;
            change(o);
        });
        let sender = Sender::new(&options, source(&[&data]), Log::default());
        Self { sender, loader: Loader::new(habits, 1), sim: Sim::new(serial(115_200, 0.002)), data }
    }

    fn run(&mut self) -> Result<(), Error> {
        while self.sender.result().is_none() {
            self.sim.run_for(&mut self.sender, &mut self.loader, seconds(0.1));
        }
        self.sender.result().unwrap()
    }

    #[track_caller]
    fn delivers(mut self) -> Self {
        assert_eq!(self.run(), Ok(()));
        assert!(self.loader.files == [self.data.clone()], "the loader holds another file");
        self
    }
}

/// `habits` with XMODEM and with YMODEM.
fn both(habits: LoaderHabits) -> [LoaderHabits; 2] {
    [false, true].map(|is_ymodem| LoaderHabits { is_ymodem, ..habits.clone() })
}

fn usual() -> LoaderHabits {
    LoaderHabits::default()
}

fn xmodem(data: &[u8], change: impl FnOnce(&mut Options)) -> Sending {
    sending(&[data], |o| {
        o.protocol = Protocol::Xmodem;
        change(o);
    })
}

/// Says `words`, stays silent for `span`, and returns what the sender wrote.
fn reply(sender: &mut Sending, words: &[u8], span: f64) -> Vec<u8> {
    sender.say(words);
    sender.wait(span);
    std::mem::take(&mut sender.output)
}

#[test]
fn no_banner_draws_a_byte_however_long_the_pause_after_it() {
    for line in LOGS {
        for habits in both(LoaderHabits { banner: vec![(line, 2000 * MS); 3], ..usual() }) {
            assert_eq!(Load::new(habits, |_| {}).delivers().loader.typed_early, [], "{line:?}");
        }
    }
}

#[test]
fn log_lines_change_nothing_and_nor_does_a_lone_g_once_the_mode_is_chosen() {
    for habits in both(LoaderHabits { logs: true, ..usual() }) {
        assert_eq!(Load::new(habits, |_| {}).delivers().loader.blocks.len(), 40);
    }
    let mut sender = sending(&[&[1; 5000]], |o| o.protocol = Protocol::Ymodem);
    assert_eq!(reply(&mut sender, b"C", 0.5).len(), 133);
    assert_eq!(reply(&mut sender, &[ACK, b'G'], 0.5), []);
    assert_eq!(reply(&mut sender, b"C", 0.5).len(), 1029);
    assert_eq!(reply(&mut sender, b"G", 2.0), []);
}

#[test]
fn one_stray_g_never_streams_a_file() {
    for protocol in [Protocol::Xmodem, Protocol::Ymodem] {
        let mut sender = sending(&[&[b'x'; 5000]], |o| o.protocol = protocol);
        assert!(!contains(&reply(&mut sender, b"G", 2.0), b"xxx"));
        let first = reply(&mut sender, b"C", 2.0);
        assert_eq!(first.len(), 133, "{protocol:?}");
    }
}

#[test]
fn a_shell_that_answers_with_text_gets_no_repeat_and_no_second_eot() {
    let mut sender = xmodem(b"reboot\n", |_| {});
    assert_eq!(reply(&mut sender, b"C", 0.5).len(), 133);
    assert!(!contains(&reply(&mut sender, b"sh: not found\r\n# ", 100.0), b"reboot"));
    let mut sender = xmodem(&b"reboot now\n".repeat(99), |_| {});
    reply(&mut sender, b"C", 0.5);
    reply(&mut sender, &[ACK], 0.5);
    assert!(!contains(&reply(&mut sender, b"# reboot now\r\n", 100.0), b"reboot"));
    let mut sender = xmodem(b"data", |_| {});
    reply(&mut sender, b"C", 0.5);
    assert_eq!(reply(&mut sender, &[ACK], 2.0), [EOT]);
    assert!(!reply(&mut sender, b"# ", 100.0).contains(&EOT));
}

#[test]
fn every_way_of_refusing_draws_one_repeat_even_of_the_last_block() {
    use Refuses::*;
    for refuses in [WithNak, WithItsRequest, WithABurst, InSilence] {
        for request in [&b"C"[..], b"CK", &[NAK]] {
            for mut habits in both(LoaderHabits { refuses, request, ..usual() }) {
                habits.refuses_at = vec![5, 40 + usize::from(habits.is_ymodem)];
                let load = Load::new(habits.clone(), |_| {}).delivers();
                assert_eq!(load.loader.blocks.len(), 42, "{habits:?}");
            }
        }
    }
}

#[test]
fn a_surplus_ack_never_hides_the_refusal_of_the_last_block() {
    for refuses in [Refuses::WithNak, Refuses::WithItsRequest, Refuses::InSilence] {
        for at in [0, 4, 37, 38] {
            for delay in [0, 1, 5, 10, 50, 90] {
                let surplus_at = vec![(at, delay * MS)];
                let habits = LoaderHabits { refuses, surplus_at, refuses_at: vec![39], ..usual() };
                Load::new(habits, |_| {}).delivers();
            }
        }
    }
}

/// A surplus ACK passes for one that a repeat is owed, and the last block's would then be EOT's.
#[test]
fn the_end_waits_for_every_ack_once_a_block_has_drawn_two() {
    let ends_at_once = [1, 2].map(|copies| {
        let mut sender = xmodem(&noise(6 * 128, 1), |o| o.subpacket = 128);
        reply(&mut sender, b"C", 0.2);
        assert!(reply(&mut sender, &[ACK], 0.2).starts_with(&[SOH, 2]));
        if copies == 2 {
            let repeat = (0..200).map(|_| reply(&mut sender, b"", 0.1)).find(|it| !it.is_empty());
            assert!(repeat.unwrap().starts_with(&[SOH, 2]));
        }
        let mut written = reply(&mut sender, &[ACK; 2][..copies], 0.02);
        while !written.starts_with(&[SOH, 6]) {
            assert_eq!(sender.session.result(), None);
            written = reply(&mut sender, if written.is_empty() { &[] } else { &[ACK] }, 0.02);
        }
        let soon = reply(&mut sender, &[ACK], 1.0);
        assert_eq!([&soon[..], &reply(&mut sender, b"", 0.6)].concat(), [EOT]);
        !soon.is_empty()
    });
    assert_eq!(ends_at_once, [true, false]);
}

#[test]
fn an_echo_of_our_blocks_answers_nothing() {
    for habits in both(LoaderHabits { echoes: true, refuses_at: vec![39], ..usual() }) {
        Load::new(habits, |_| {}).delivers();
    }
    let mut sender = xmodem(&[ACK; 300], |_| {});
    let mut echo = reply(&mut sender, b"C", 0.2);
    while sender.session.result().is_none() {
        assert!(!echo.starts_with(&[SOH, 2]));
        echo = reply(&mut sender, &echo, 0.2);
    }
    assert_eq!(kind(sender.session.result()), ErrorKind::TimedOut);
}

#[test]
fn a_loader_that_is_only_slow_is_not_flooded() {
    for request in [&b"C"[..], &[NAK]] {
        let erasing = LoaderHabits { erase_time: 20_000 * MS, asks_while_erasing: true, ..usual() };
        for habits in both(LoaderHabits { request, asks_every: 500 * MS, ..erasing }) {
            let load = Load::new(habits.clone(), |_| {}).delivers();
            let retries = load.sender.observer().retries();
            assert!(retries <= 3, "{retries} {habits:?}");
        }
    }
    for habits in both(LoaderHabits { write_time: 12_000 * MS, ..usual() }) {
        let load = Load::new(habits, |_| {}).delivers();
        assert!(load.sender.observer().retries() <= 3);
    }
}

#[test]
fn every_ending_that_shows_the_file_was_taken_is_a_success() {
    for at_eot in [AtEot::Ack, AtEot::NakFirst, AtEot::AckTwice] {
        for takes_closing_block in [true, false] {
            for habits in both(LoaderHabits { at_eot, takes_closing_block, ..usual() }) {
                Load::new(habits, |_| {}).delivers();
            }
        }
    }
}

#[test]
fn a_ymodem_receiver_that_asks_on_after_its_nak_has_taken_the_eot() {
    for (first_answer, is_done) in [(NAK, true), (b'C', false)] {
        let mut sender = sending(&[b"data"], |o| o.protocol = Protocol::Ymodem);
        for words in [&b"C"[..], &[ACK, b'C'], &[ACK], &[first_answer], b"C", b"C"] {
            reply(&mut sender, words, 0.9);
        }
        assert_eq!(sender.session.observer().outcomes == [Outcome::Done], is_done);
    }
}

#[test]
fn an_end_that_nothing_confirms_is_a_failure_that_says_so() {
    for habits in both(LoaderHabits { at_eot: AtEot::Boots, ..usual() }) {
        let error = Load::new(habits, |_| {}).run().unwrap_err();
        assert!(error.kind() == ErrorKind::Unconfirmed && error.to_string().contains("EOT"));
    }
    let mut sender = xmodem(b"data", |_| {});
    reply(&mut sender, b"C", 0.5);
    sender.session.disconnect(ErrorKind::Closed.into());
    assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::Unconfirmed);
}

#[test]
fn padding_and_fixed_blocks_shape_the_last_block() {
    let data = noise(1100, 1);
    for (fixed_blocks, lens) in [(false, [1024, 128]), (true, [1024, 1024])] {
        let mut load = Load::new(usual(), |_| {});
        let options = options(|o| {
            o.protocol = Protocol::Xmodem;
            o.subpacket = 1024;
            o.padding = 0xff;
            o.fixed_blocks = fixed_blocks;
        });
        load.sender = Sender::new(&options, source(&[&data]), Log::default());
        load.data = [&*data, &vec![0xff; lens[1] - 76]].concat();
        assert_eq!(load.delivers().loader.blocks, lens);
    }
}

#[test]
fn short_blocks_follow_repeated_refusals_unless_blocks_are_fixed() {
    for (fixed_blocks, next) in [(false, 128), (true, 1024)] {
        let load = Load::new(LoaderHabits { refuses_at: vec![1, 2], ..usual() }, |o| {
            o.subpacket = 1024;
            o.fixed_blocks = fixed_blocks;
        });
        assert_eq!(load.delivers().loader.blocks[..5], [1024, 1024, 1024, 1024, next]);
    }
}

#[test]
fn pace_spreads_a_block_evenly_however_long_that_takes() {
    for pace in [10, 2000] {
        let mut sender = xmodem(&[1; 1024], |o| {
            o.subpacket = 1024;
            o.pace = pace;
        });
        sender.say(b"C");
        let step = 16.0 / f64::from(pace);
        while sender.output.len() < 1029 {
            let before = sender.output.len();
            sender.wait(step);
            assert!(sender.output.len() - before <= 16 + 10 && sender.session.result().is_none());
        }
        assert!((1.0..1.3).contains(&(sender.elapsed() * f64::from(pace) / 1024.0)));
    }
}

#[test]
fn a_path_that_changes_bytes_is_named_by_the_sender_within_twenty_seconds() {
    for (change, cause) in PATHS {
        for habits in both(LoaderHabits { asks_every: 3000 * MS, ..usual() }) {
            let mut load = Load::new(habits, |_| {});
            load.sim.forward.edit = Some(Box::new(move |data, _| change(data)));
            let error = load.run().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::AlteredBytes);
            assert!(error.to_string().contains(cause), "{error}");
            assert!(load.sim.elapsed() < seconds(20.0), "{error}: {:?}", load.sim.elapsed());
        }
    }
}

#[test]
fn a_file_can_be_skipped_until_its_first_block_is_out() {
    let mut sender = sending(&[b"one", b"two"], |o| o.protocol = Protocol::Ymodem);
    sender.session.skip();
    assert!(contains(&reply(&mut sender, b"C", 0.5), b"f1\0"));
    sender.session.skip();
    assert_eq!(sender.session.observer().outcomes, [Outcome::Skipped(SkipReason::Caller)]);
}

#[test]
fn the_prompt_after_u_boots_ending_is_handed_back() {
    let mut sender = sending(&[b"data"], |o| o.protocol = Protocol::Ymodem);
    for words in [&b"C"[..], &[ACK, b'C'], &[ACK], &[ACK, ACK, b'C'], b"\x06=> "] {
        reply(&mut sender, words, 0.5);
    }
    assert_eq!(sender.session.result(), Some(Ok(())));
    assert_eq!(sender.handed_back(), b"=> ");
}
