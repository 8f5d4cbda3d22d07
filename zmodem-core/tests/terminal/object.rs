//! The `Terminal`, on a virtual clock.

use std::collections::VecDeque;

use zmodem_core::terminal::{Host, State, Terminal};

use crate::support::*;

const PROMPT: &[u8] = b"ready> ";

/// Writes all that it is told on one screen, with the notices in brackets.
#[derive(Default)]
struct Window {
    screen: Vec<u8>,
    session: Option<Box<dyn Session>>,
}

impl Host for Window {
    fn show(&mut self, text: &[u8]) {
        self.screen.extend(text);
    }
    fn ask(&mut self, question: Option<Detection>) {
        let name = question.map_or("withdrawn".into(), |question| format!("{question:?}?"));
        self.screen.extend(format!("[{name}]").bytes());
    }
    fn session(&mut self) -> Option<&mut dyn Session> {
        self.session.as_deref_mut().map(|session| session as _)
    }
    fn end(&mut self, result: Result<(), Error>) {
        let name = result.map_or_else(|error| error.kind().name(), |()| "Ok");
        self.screen.extend(format!("[{name}]").bytes());
        self.session = None;
    }
}

#[derive(Default)]
struct Desk {
    terminal: Terminal,
    window: Window,
    now: u64,
}

impl Desk {
    fn feed(&mut self, input: &[u8]) {
        self.terminal.feed(&mut self.window, Instant::from_micros(self.now), input);
    }

    fn take(&mut self) -> Vec<u8> {
        let (now, mut all, mut piece) = (Instant::from_micros(self.now), Vec::new(), [0; 7]);
        while let count @ 1.. = self.terminal.take_output(&mut self.window, now, &mut piece) {
            all.extend(&piece[..count]);
        }
        all
    }

    fn say(&mut self, input: &[u8]) -> Vec<u8> {
        self.feed(input);
        self.take()
    }

    /// Stays silent until the terminal sends something, or waits for nothing.
    fn wait(&mut self) -> Vec<u8> {
        loop {
            let output = self.take();
            match self.terminal.deadline(&mut self.window) {
                Some(due) if output.is_empty() => self.now = due.as_micros().max(self.now + 1),
                _ => return output,
            }
        }
    }

    fn accept(&mut self, session: impl Session + 'static) -> Result<(), Error> {
        self.window.session = Some(Box::new(session));
        self.terminal.accept(&mut self.window)
    }

    fn cancel(&mut self) {
        self.terminal.cancel(&mut self.window);
    }

    #[track_caller]
    fn shows(&self, expected: &[u8]) {
        assert_eq!(Printable(&self.window.screen).to_string(), Printable(expected).to_string());
    }
}

fn receiver() -> impl Session {
    Receiver::new(&Options::default(), MemorySink::new(), ())
}

fn sender(data: &[u8]) -> impl Session + use<> {
    Sender::new(&Options::default(), source(&[data]), ())
}

/// A desk whose download has begun, and the stream that is yet to come.
fn in_mid_download() -> (Desk, Vec<u8>) {
    let (mut desk, wire) = (Desk::default(), stream(&text_log(20_000), 0));
    desk.feed(&hex(T::ZRQINIT, 0));
    desk.accept(receiver()).unwrap();
    desk.say(&zfile("f", 20_000));
    desk.say(&wire[..3000]);
    (desk, wire[3000..15_000].to_vec())
}

#[test]
fn a_transfer_comes_between_the_text_before_and_after_it_in_pieces_of_any_size() {
    let data = noise(5000, 1);
    for (question, piece) in ["Download", "Upload"].into_iter().flat_map(|q| [(q, 3), (q, 9999)]) {
        let is_download = question == "Download";
        let quiet = options(|options| options.invite = false);
        let mut far: Box<dyn Session> = match is_download {
            true => Box::new(Sender::new(&quiet, source(&[&data]), ())),
            false => Box::new(receiver()),
        };
        let mut desk = Desk::default();
        desk.feed(b"$ go\r\n");
        while far.result().is_none() {
            let (now, mut output) = (Instant::from_micros(desk.now), [0; 9999]);
            let count = far.take_output(now, &mut output);
            let prompt = if far.result().is_some() { PROMPT } else { b"" };
            [&output[..count], prompt].concat().chunks(piece).for_each(|piece| desk.feed(piece));
            if matches!(desk.terminal.state(), State::Question(_)) {
                assert_eq!(desk.take(), b"");
                if is_download { desk.accept(receiver()) } else { desk.accept(sender(&data)) }
                    .unwrap();
            }
            far.feed(now, &desk.take());
            if far.result().is_some() && prompt.is_empty() {
                desk.feed(PROMPT);
            }
            desk.now += 1000;
        }
        assert_eq!(far.result(), Some(Ok(())));
        desk.shows(format!("$ go\r\n[{question}?][Ok]ready> ").as_bytes());
    }
}

#[test]
fn only_the_last_of_the_headers_that_came_during_the_question_is_answered() {
    let mut desk = Desk::default();
    (0..4).for_each(|_| assert_eq!(desk.say(&hex(T::ZRQINIT, 0)), b""));
    desk.accept(receiver()).unwrap();
    assert_eq!(kinds(&frames(&desk.wait())), [T::ZRINIT]);
    desk.shows(b"[Download?]");
}

#[test]
fn an_answer_that_does_not_fit_leaves_the_question_standing() {
    let mut desk = Desk::default();
    assert_eq!(desk.accept(receiver()).unwrap_err().kind(), ErrorKind::WrongState);
    desk.feed(&zrinit(RZ, 0));
    let mut used = sender(b"data");
    used.take_output(Instant::default(), &mut [0; 64]);
    assert!(desk.accept(receiver()).is_err() && desk.accept(used).is_err());
    assert_eq!(desk.terminal.state(), State::Question(Detection::Upload));
    desk.accept(sender(b"data")).unwrap();
    assert_eq!(kinds(&frames(&desk.take())), [T::ZFILE]);
}

#[test]
fn a_dismissed_header_is_text_and_nothing_is_sent_however_it_is_split() {
    let log = [&b"log: "[..], &hex(T::ZRQINIT, 0), b" more ", &hex(T::ZRQINIT, 0), b"$ "].concat();
    for at in 0..log.len() {
        let mut desk = Desk::default();
        desk.feed(&log[..at]);
        desk.feed(&log[at..]);
        desk.terminal.dismiss(&mut desk.window).unwrap();
        assert_eq!((desk.terminal.state(), desk.wait()), (State::Text, vec![]));
        let asked = desk.window.screen.iter().position(|&byte| byte == b'[').unwrap();
        desk.shows(&[&log[..asked], b"[Download?]", &log[asked..]].concat());
    }
}

#[test]
fn a_header_in_a_long_text_needs_no_answer() {
    let (header, text) = (hex(T::ZRQINIT, 0), text_log(9000));
    let mut desk = Desk::default();
    desk.feed(&[&header[..], &text].concat());
    desk.shows(&[&header[..], &text].concat());

    let mut desk = Desk::default();
    desk.feed(&header);
    assert_eq!(desk.say(&text), b"");
    desk.shows(&[b"[Download?][withdrawn]", &header[..], &text].concat());
}

#[test]
fn a_far_end_that_gives_up_withdraws_the_question_and_is_shown_without_its_frames() {
    let mut desk = Desk::default();
    desk.feed(&hex(T::ZRQINIT, 0));
    assert_eq!(desk.say(&[b"no file\r\n", CANCEL, b"bye\r\n", CANCEL, PROMPT].concat()), b"");
    desk.shows(b"[Download?][withdrawn][PeerCancelled]no file\r\nbye\r\nready> ");
}

#[test]
fn a_refusal_is_a_cancel_and_clears_the_line_of_a_shell_that_may_get_it() {
    for (after, clearing) in [(&b""[..], &b""[..]), (PROMPT, b"\x15")] {
        let mut desk = Desk::default();
        desk.feed(&[&zrinit(RZ, 0), after].concat());
        desk.cancel();
        assert_eq!(desk.take(), [CANCEL, clearing].concat());
        desk.feed(CANCEL);
        desk.shows(&[b"[Upload?][Cancelled]", after].concat());
    }
}

#[test]
fn a_cancel_halts_the_sender_first_and_a_second_does_not_hurry_it() {
    let (mut desk, in_flight) = in_mid_download();
    desk.cancel();
    assert_eq!(headers(&frames(&desk.take())), [(T::ZRPOS, 0)]);
    desk.cancel();
    assert_eq!(desk.say(&in_flight), b"");
    let halt =
        [subpacket(b"", FrameEnd::ZCRCE), bin(T::ZDATA, 0), subpacket(b"a", FrameEnd::ZCRCW)];
    assert_eq!(desk.say(&halt.concat()), CANCEL);
    desk.feed(PROMPT);
    assert_eq!(desk.wait(), b"");
    desk.shows(b"[Download?][Cancelled]ready> ");
}

#[test]
fn a_sender_that_starts_right_after_a_failure_is_asked_about() {
    let (mut desk, _) = in_mid_download();
    assert_eq!(desk.say(CANCEL), b"\x15");
    desk.say(&[&b"rz\r"[..], &hex(T::ZRQINIT, 0)].concat());
    desk.shows(b"[Download?][PeerCancelled][Download?]");
    desk.accept(receiver()).unwrap();
    assert_eq!(kinds(&frames(&desk.take())), [T::ZRINIT]);
}

#[test]
fn a_sender_that_dies_in_mid_subpacket_leaves_no_data_and_a_new_prompt() {
    for (cancels, end) in [(true, "Cancelled"), (false, "TimedOut")] {
        let (mut desk, in_flight) = in_mid_download();
        desk.say(&[&in_flight, PROMPT].concat());
        if cancels {
            desk.cancel();
        }
        while desk.wait() != b"\x03" {
            assert_eq!(desk.terminal.state(), State::Transfer);
        }
        desk.say(b"^C\r\nready> ");
        desk.shows(format!("[Download?][{end}]ready> ").as_bytes());
    }
}

#[test]
fn a_cancel_that_draws_no_word_from_the_far_end_is_followed_by_a_new_prompt() {
    let mut desk = Desk::default();
    desk.feed(&hex(T::ZRQINIT, 0));
    desk.accept(receiver()).unwrap();
    desk.say(PROMPT);
    desk.cancel();
    assert_eq!((desk.wait(), desk.wait()), (CANCEL.to_vec(), b"\x03".to_vec()));
    desk.say(b"^C\r\nready> ");
    desk.shows(b"[Download?][Cancelled]ready> ");
}

#[test]
fn a_shells_echo_of_an_upload_is_not_shown_though_it_comes_late() {
    let mut desk = Desk::default();
    desk.feed(&zrinit(RZ, 0));
    desk.accept(sender(&text_log(9000))).unwrap();
    desk.take();
    let sent = desk.say(&hex(T::ZRPOS, 0));
    desk.say(&[CANCEL, CANCEL, PROMPT].concat());
    desk.now += 900_000;
    desk.take();
    desk.say(&sent[500..]);
    assert_eq!(desk.wait(), b"\x03");
    desk.say(b"^C\r\nready> ");
    desk.shows(b"[Upload?][PeerCancelled]ready> ");
}

/// Runs a transfer with our own program, whose output is `lag` steps late and is followed by a
/// prompt. At step `stop`, one end cancels. Returns the seconds from then until text is shown again.
fn cancel_between_ours(
    desk: &mut Desk,
    far: &mut dyn Session,
    near: impl Session + 'static,
    (lag, stop, is_by_far_end): (usize, usize, bool),
) -> f64 {
    const STEP: u64 = 10_000;
    let mut line = VecDeque::from(vec![Vec::new(); lag]);
    let mut near = Some(near);
    let mut has_left = false;
    for step in 0..3000 {
        let (now, mut output) = (Instant::from_micros(desk.now), [0; 115]);
        let count = far.take_output(now, &mut output);
        let is_leaving = far.result().is_some() && !std::mem::replace(&mut has_left, true);
        line.push_back([&output[..count], if is_leaving { PROMPT } else { b"" }].concat());
        line.pop_front().iter().filter(|read| !read.is_empty()).for_each(|read| desk.feed(read));
        if matches!(desk.terminal.state(), State::Question(_)) {
            desk.accept(near.take().unwrap()).unwrap();
        }
        if step == stop && is_by_far_end {
            far.cancel();
        } else if step == stop {
            desk.cancel();
        }
        let count = desk.terminal.take_output(&mut desk.window, now, &mut output);
        let used = far.feed(now, &output[..count]);
        assert!(!output[used..count].contains(&0x03), "the shell was interrupted");
        if has_left && desk.terminal.state() == State::Text && line.iter().all(Vec::is_empty) {
            return ((step - stop) as u64 * STEP) as f64 / 1e6;
        }
        desk.now += STEP;
    }
    panic!("the transfer does not end");
}

#[test]
fn a_numbered_stream_that_either_end_cancels_leaves_only_the_prompt_and_soon() {
    let files = [text_log(900_000), noise(90_000, 1), b"\x1b[2J\r\nready> ".repeat(9000)];
    for (case, stop) in (60..156).enumerate() {
        let (is_download, is_by_far_end) = (case & 1 != 0, case & 2 != 0);
        let plan = (if case & 4 != 0 { 10 } else { 0 }, stop, is_by_far_end);
        let settings = options(|options| {
            options.invite = false;
            // What deflates this well would be over before the cancel.
            options.deflate = case % 3 == 0;
        });
        let mut sender = Sender::new(&settings, source(&[&files[case % 3]]), ());
        let mut desk = Desk::default();
        let took = match is_download {
            true => cancel_between_ours(&mut desk, &mut sender, receiver(), plan),
            false => cancel_between_ours(&mut desk, &mut receiver(), sender, plan),
        };
        let question = if is_download { "Download" } else { "Upload" };
        let end = if is_by_far_end { "PeerCancelled" } else { "Cancelled" };
        desk.shows(format!("[{question}?][{end}]ready> ").as_bytes());
        assert!(took < 3.0, "case {case} took {took} s");
    }
}

#[test]
fn a_closed_line_ends_a_transfer_and_shows_what_was_held_back() {
    let (mut desk, _) = in_mid_download();
    desk.terminal.disconnect(&mut desk.window, ErrorKind::Closed.into());
    desk.shows(b"[Download?][Closed]");

    let (mut desk, text) = (Desk::default(), [&hex(T::ZRQINIT, 0)[..], b"**\x18B0"].concat());
    desk.feed(&text);
    desk.terminal.disconnect(&mut desk.window, ErrorKind::Closed.into());
    desk.shows(&[b"[Download?][withdrawn]", &text[..]].concat());
}

#[test]
fn text_full_of_near_misses_is_shown_as_it_is() {
    let mut random = fastrand::Rng::with_seed(1);
    let parts = [&b"*"[..], b"\x18", b"B", b"00", b"\x08", b"text", CANCEL, &hex(T::ZFIN, 0)];
    for _ in 0..200 {
        let text: Vec<u8> = (0..30).flat_map(|_| parts[random.usize(..8)].to_vec()).collect();
        let mut desk = Desk::default();
        text.chunks(random.usize(1..20)).for_each(|piece| assert_eq!(desk.say(piece), b""));
        desk.terminal.disconnect(&mut desk.window, ErrorKind::Closed.into());
        desk.shows(&text);
    }
}
