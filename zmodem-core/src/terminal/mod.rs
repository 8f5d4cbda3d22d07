//! Transfers within a terminal program: the far end's bytes go in, and text for the screen comes out.
//!
//! ```text
//!          sz or rz starts                 accept
//! Text ──────────────────────▶ Question ────────────▶ Transfer
//!  ▲                              │                      │
//!  └──────────────────────────────┴──────────────────────┘
//!     dismiss, cancel, or the far end gives up     the session ends
//! ```
//!
//! Nothing is sent before the user has answered, since a header may be only part of a log that is
//! being shown. After a cancel or a failure no file data is shown, and the prompt is. If the prompt
//! was lost among the data, the terminal types Ctrl-C to get another.
//!
//! ```
//! use zmodem_core::files::MemorySink;
//! use zmodem_core::terminal::{Host, State, Terminal};
//! use zmodem_core::{Detection, Error, Instant, Options, Receiver, Session};
//!
//! #[derive(Default)]
//! struct Window {
//!     text: Vec<u8>,
//!     session: Option<Box<dyn Session>>,
//! }
//!
//! impl Host for Window {
//!     fn show(&mut self, text: &[u8]) {
//!         self.text.extend(text);
//!     }
//!     fn ask(&mut self, _: Option<Detection>) {}
//!     fn session(&mut self) -> Option<&mut dyn Session> {
//!         self.session.as_deref_mut().map(|session| session as _)
//!     }
//!     fn end(&mut self, _: Result<(), Error>) {
//!         self.session = None;
//!     }
//! }
//!
//! let (mut terminal, mut window) = (Terminal::new(), Window::default());
//! let now = Instant::from_micros(0);
//! terminal.feed(&mut window, now, b"$ sz log\r\n**\x18B00000000000000\r\n");
//! assert_eq!(window.text, b"$ sz log\r\n");
//! assert_eq!(terminal.state(), State::Question(Detection::Download));
//!
//! window.session = Some(Box::new(Receiver::new(&Options::default(), MemorySink::new(), ())));
//! terminal.accept(&mut window).unwrap();
//! let mut output = [0; 64];
//! terminal.take_output(&mut window, now, &mut output);
//! assert!(output.starts_with(b"**\x18B01"));
//! ```

#![cfg(feature = "full")]

mod opening;
mod remnants;

use crate::bytes::{Bytes, head, tail, tail_mut};
use crate::detector::{Detection, Detector};
use crate::error::{Error, ErrorKind};
use crate::event::Signal;
use crate::session::Session;
use crate::time::Instant;
use crate::wire::{BACKSPACE, ZDLE};
use opening::{Heard, Opening};
use remnants::Remnants;

const CTRL_U: u8 = 0x15;

/// The program around a [`Terminal`]: its screen, its user and the session that the user chose.
pub trait Host {
    /// Shows the far end's text.
    fn show(&mut self, text: &[u8]);

    /// Asks the user about a transfer, or with `None` withdraws the question. A question is the
    /// last thing that a call of the terminal does.
    fn ask(&mut self, question: Option<Detection>);

    /// The session, which is needed from [`Terminal::accept`] until [`end`](Self::end).
    fn session(&mut self) -> Option<&mut dyn Session>;

    /// The transfer that was asked about is over, or was refused by either side. The text that
    /// follows it is shown next.
    fn end(&mut self, result: Result<(), Error>);
}

/// What a [`Terminal`] is doing. Only in `Text` should the user's keys go to the far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It shows what comes.
    Text,
    /// It waits for [`Terminal::accept`], [`Terminal::cancel`] or [`Terminal::dismiss`].
    Question(Detection),
    /// It runs the host's session.
    Transfer,
}

enum Phase {
    Text,
    /// A header was found in input that is still being read, and may yet prove to be text.
    Detected(Opening),
    Asked(Opening),
    /// The session has yet to be told the time, and fed the header.
    Accepted(Opening),
    Running,
}

/// Shows a far end's text, and runs the transfers that it starts.
///
/// Whenever bytes arrive, [`feed`](Self::feed) them. After that and every other call, whenever the
/// line has room, and at the [`deadline`](Self::deadline), call [`take_output`](Self::take_output).
pub struct Terminal {
    phase: Phase,
    detector: Detector,
    remnants: Remnants,
    /// For the far end, from no running session: a refusal, or a session's last bytes.
    output: Bytes<256>,
}

impl Default for Terminal {
    fn default() -> Self {
        Self::new()
    }
}

impl Terminal {
    /// A terminal that shows text.
    pub const fn new() -> Self {
        Self {
            phase: Phase::Text,
            detector: Detector::new(),
            remnants: Remnants::NONE,
            output: Bytes::new(),
        }
    }

    /// What it is doing.
    pub fn state(&self) -> State {
        match &self.phase {
            Phase::Text => State::Text,
            Phase::Detected(opening) | Phase::Asked(opening) => State::Question(opening.direction),
            Phase::Accepted(_) | Phase::Running => State::Transfer,
        }
    }

    /// Takes all of `input`, which is the far end's, split anywhere.
    pub fn feed(&mut self, host: &mut dyn Host, now: Instant, input: &[u8]) {
        self.begin_session(host, now);
        self.take(host, now, input);
        self.ask(host);
    }

    /// Runs the timers, then fills `output` with bytes for the far end and returns how many. While
    /// the line is full, call it with no room at each deadline.
    pub fn take_output(&mut self, host: &mut dyn Host, now: Instant, output: &mut [u8]) -> usize {
        self.begin_session(host, now);
        let own = self.output;
        let mut count = output.iter_mut().zip(&*own).map(|(slot, &byte)| *slot = byte).count();
        self.output.clear();
        self.output.extend(tail(&own, count));
        if let Some(session) = self.session(host) {
            count += session.take_output(now, tail_mut(output, count));
            if session.result().is_some() {
                self.end_session(host);
            }
        }
        self.ask(host);
        count
    }

    /// As [`Session::take_signal`].
    pub fn take_signal(&mut self, host: &mut dyn Host) -> Option<Signal> {
        self.session(host)?.take_signal()
    }

    /// When to call `take_output` if nothing else happens first. It may have passed.
    pub fn deadline(&self, host: &mut dyn Host) -> Option<Instant> {
        let session = self.session(host)?;
        let is_due = matches!(self.phase, Phase::Accepted(_)) || session.result().is_some();
        if is_due { Some(Instant::default()) } else { session.deadline() }
    }

    /// Answers the question with the host's session: a new receiver for a download, or a new sender
    /// for an upload. After an error the question stands.
    pub fn accept(&mut self, host: &mut dyn Host) -> Result<(), Error> {
        let opening = self.question()?;
        if !host.session().is_some_and(|session| session.join_terminal(opening.direction)) {
            return Err(ErrorKind::WrongState.because(match opening.direction {
                Detection::Download => "a download needs a new receiver",
                Detection::Upload => "an upload needs a new sender",
            }));
        }
        self.phase = Phase::Accepted(opening);
        Ok(())
    }

    /// The far end's bytes that an accepted session has yet to be fed. A trace of it starts here.
    pub fn pending(&self) -> &[u8] {
        if let Phase::Accepted(opening) = &self.phase { opening.latest() } else { &[] }
    }

    /// Answers that the header was only text. It is shown, and nothing is sent.
    pub fn dismiss(&mut self, host: &mut dyn Host) -> Result<(), Error> {
        let opening = self.question()?;
        self.show_as_text(host, &opening);
        self.ask(host);
        Ok(())
    }

    /// Refuses the transfer that is asked about, or cancels the one that runs. Otherwise, and while
    /// a transfer is already ending, it does nothing: to hurry that would show file data.
    pub fn cancel(&mut self, host: &mut dyn Host) {
        if let Ok(opening) = self.question() {
            self.output.extend(&[ZDLE; 8]);
            self.output.extend(&[BACKSPACE; 10]);
            if opening.has_text() {
                // A program that waits is silent, so it may be a shell that gets these bytes.
                self.output.push(CTRL_U);
            }
            host.end(Err(ErrorKind::Cancelled.into()));
            self.show_without_frames(host, &opening);
        } else if let Some(session) = self.session(host) {
            session.cancel();
        }
    }

    /// The line has failed, or closed (`ErrorKind::Closed`). A question is withdrawn, a transfer
    /// ends at once, and all that was held back is shown.
    pub fn disconnect(&mut self, host: &mut dyn Host, cause: Error) {
        if let Some(session) = self.session(host) {
            session.disconnect(cause);
            self.end_session(host);
        }
        while let Phase::Detected(opening) | Phase::Asked(opening) = self.phase {
            self.withdraw(host);
            self.show_as_text(host, &opening);
        }
        match self.detector.dismiss() {
            [] => {}
            text => host.show(text),
        }
        *self = Self::new();
    }

    fn question(&self) -> Result<Opening, Error> {
        match self.phase {
            Phase::Asked(opening) => Ok(opening),
            _ => Err(ErrorKind::WrongState.because("the far end is not waiting for an answer")),
        }
    }

    fn session<'a>(&self, host: &'a mut dyn Host) -> Option<&'a mut dyn Session> {
        if self.state() == State::Transfer { host.session() } else { None }
    }

    fn ask(&mut self, host: &mut dyn Host) {
        if let Phase::Detected(opening) = self.phase {
            self.phase = Phase::Asked(opening);
            host.ask(Some(opening.direction));
        }
    }

    fn withdraw(&self, host: &mut dyn Host) {
        if matches!(self.phase, Phase::Asked(_)) {
            host.ask(None);
        }
    }

    fn begin_session(&mut self, host: &mut dyn Host, now: Instant) {
        if let Phase::Accepted(opening) = self.phase {
            self.phase = Phase::Running;
            self.take(host, now, opening.latest());
        }
    }

    fn take(&mut self, host: &mut dyn Host, now: Instant, input: &[u8]) {
        let mut used = 0;
        if let Some(session) = self.session(host) {
            used = session.feed(now, input);
            if used == input.len() {
                return;
            }
            // The session is over but for its last output. Keeping that lets the text go on now.
            let mut last = [0; 128];
            let count = session.take_output(now, &mut last);
            self.output.extend(head(&last, count));
            session.disconnect(ErrorKind::Closed.into());
        }
        if self.state() == State::Transfer {
            self.end_session(host);
        }
        self.take_text(host, tail(input, used));
    }

    fn end_session(&mut self, host: &mut dyn Host) {
        let mut leftover = Bytes::<2048>::new();
        let result = host.session().and_then(|session| {
            debug_assert!(session.leftover().len() <= leftover.room());
            leftover.extend(session.leftover());
            session.result()
        });
        let result = result.unwrap_or(Err(ErrorKind::WrongState.because("its session has gone")));
        self.phase = Phase::Text;
        self.remnants = if result.is_ok() { Remnants::NONE } else { Remnants::AFTER_CANCEL };
        self.detector = Detector::new();
        host.end(result);
        self.take_text(host, &leftover);
    }

    /// Takes input while no session runs.
    fn take_text(&mut self, host: &mut dyn Host, mut input: &[u8]) {
        while let &[byte, ..] = input {
            let used = match &mut self.phase {
                Phase::Detected(opening) | Phase::Asked(opening) => {
                    let heard = opening.push(byte);
                    self.on_heard(host, heard);
                    1
                }
                _ => self.detect(host, input),
            };
            input = tail(input, used);
        }
    }

    fn detect(&mut self, host: &mut dyn Host, input: &[u8]) -> usize {
        let Self { detector, remnants, .. } = self;
        let (used, detection) =
            detector.feed(input, |text| remnants.filter(text, |text| host.show(text)));
        if let Some(direction) = detection {
            self.phase = Phase::Detected(Opening::new(direction, detector));
            *remnants = Remnants::NONE;
        }
        used
    }

    fn on_heard(&mut self, host: &mut dyn Host, heard: Heard) {
        if heard == Heard::Nothing {
            return;
        }
        let (Phase::Detected(opening) | Phase::Asked(opening)) = self.phase else { return };
        self.withdraw(host);
        if heard == Heard::TooMuch {
            return self.show_as_text(host, &opening);
        }
        if matches!(self.phase, Phase::Asked(_)) {
            host.end(Err(ErrorKind::PeerCancelled.into()));
        }
        self.show_without_frames(host, &opening);
    }

    fn show_as_text(&mut self, host: &mut dyn Host, opening: &Opening) {
        let (headers, rest) = opening.as_text();
        self.phase = Phase::Text;
        host.show(headers);
        self.take_text(host, rest);
    }

    fn show_without_frames(&mut self, host: &mut dyn Host, opening: &Opening) {
        self.phase = Phase::Text;
        self.remnants = Remnants::AFTER_CANCEL;
        opening.without_frames(|text| host.show(text));
    }
}
