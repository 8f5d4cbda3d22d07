//! What goes to standard error. The lines that callers read have lrzsz's shape.

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use zmodem_core::{
    Error, ErrorKind, Event, Outcome, Printable, Progress, Protocol, Role, SkipReason,
};

use crate::program::Program;
use crate::settings::Settings;
use crate::status::Status;
use crate::terminal;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);
/// The far end decides how many messages there are, so only this many bytes are held back.
const MOST_HELD: usize = 16 << 10;

/// Writes to standard error. A message is not worth a failure, nor a wait that a signal cannot end.
pub fn say(text: &str) {
    let _ = io::stderr().write(text.as_bytes());
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Detail {
    Problems,
    Names,
    Progress,
}

pub struct Report {
    program: String,
    role: Role,
    is_xmodem: bool,
    detail: Detail,
    /// Nothing may be written while a session runs.
    shares_the_line: bool,
    state: RefCell<State>,
}

#[derive(Default)]
struct State {
    held: String,
    /// The last thing written has no line end.
    is_mid_line: bool,
    name: Vec<u8>,
    meter: Option<Meter>,
    /// The bytes that have moved in all files, once one has begun.
    moved: Option<u64>,
    failure: Option<ErrorKind>,
}

/// The progress of a file that both ends have agreed on.
struct Meter {
    began: Instant,
    shown: Instant,
    progress: Progress,
}

impl Meter {
    fn rate(&self, bytes: u64) -> u64 {
        let millis = self.began.elapsed().as_millis() as u64;
        bytes.saturating_sub(self.progress.start).saturating_mul(1000) / millis.max(1)
    }

    /// The start of a line of progress.
    fn line(&self, role: Role, bytes: u64, size: Option<u64>) -> String {
        let verb = if role == Role::Sender { "Sent:" } else { "received: " };
        let size = size.map_or(String::new(), |size| format!("/{size:7}"));
        format!("\rBytes {verb}{bytes:7}{size}   BPS:{:<8}", self.rate(bytes))
    }

    fn running_line(&self, role: Role) -> String {
        let Progress { sent, size, .. } = self.progress;
        let left = size.unwrap_or(0).saturating_sub(sent) / self.rate(sent).max(1);
        format!("{} ETA {:02}:{:02}  ", self.line(role, sent, size), left / 60, left % 60)
    }

    fn last_line(&self, role: Role, bytes: u64) -> String {
        let size = self.progress.size.filter(|_| role == Role::Receiver);
        format!("{}{:24}\n", self.line(role, bytes, size), "")
    }
}

impl Report {
    pub fn new(program: &Program, settings: &Settings) -> Self {
        let shares_the_line = terminal::stderr_is_the_line();
        let detail = match settings.verbose {
            _ if settings.quiet => Detail::Problems,
            0 if shares_the_line => Detail::Problems,
            1 => Detail::Names,
            _ if shares_the_line => Detail::Names,
            _ => Detail::Progress,
        };
        let name = settings.paths.first().and_then(|path| Path::new(path).file_name());
        let name = name.unwrap_or_default().as_encoded_bytes();
        Self {
            program: program.name.clone(),
            role: program.role,
            is_xmodem: settings.protocol == Protocol::Xmodem,
            detail,
            shares_the_line,
            state: RefCell::new(State { name: name.into(), ..State::default() }),
        }
    }

    pub fn shows_names(&self) -> bool {
        self.detail >= Detail::Names
    }

    pub fn moved(&self) -> Option<u64> {
        self.state.borrow().moved
    }

    /// The text before a session. It goes to the line too, since terminals start on it.
    pub fn opening(&self, text: &str) {
        say(text);
        self.state.borrow_mut().is_mid_line = !text.ends_with('\n');
    }

    pub fn problem(&self, text: &str) {
        self.state.borrow_mut().line(self, &format!("{}: {text}", self.program));
    }

    /// A session's error, unless a file's has said the same.
    pub fn failure(&self, error: &Error) {
        if self.state.borrow().failure != Some(error.kind()) {
            self.problem(&error.to_string());
        }
    }

    pub fn event(&self, event: Event<'_>) {
        let state = &mut *self.state.borrow_mut();
        match event {
            Event::Offer(offer) => {
                // XMODEM has no name on the line, so the user's stays.
                if !offer.info.name.is_empty() {
                    state.name = offer.info.name.into();
                }
                if self.role == Role::Sender {
                    self.announce(state);
                }
            }
            Event::Progress(progress) => self.progress(state, progress),
            Event::Finished { outcome, bytes, stored_as, .. } => {
                self.finished(state, outcome, bytes);
                self.stored(state, outcome, stored_as);
            }
            Event::Message(text) if self.shows_names() => {
                state.line(self, &format!("{}: far end: {}", self.program, Printable(text)));
            }
            _ => {}
        }
    }

    /// The last words, once the line is restored.
    pub fn end(&self, status: Status) -> Status {
        let state = &mut *self.state.borrow_mut();
        if self.shows_names() {
            let verdict = if status == Status::Complete { "complete" } else { "incomplete" };
            state.write(self, &format!("\r\nTransfer {verdict}\n"));
        }
        say(&state.held);
        status
    }

    fn announce(&self, state: &mut State) {
        // XMODEM's opening text has named the file.
        if self.shows_names() && !self.is_xmodem {
            let verb = if self.role == Role::Sender { "Sending" } else { "Receiving" };
            if state.is_mid_line {
                state.write(self, &format!("\r{:69}\r", ""));
            }
            state.write(self, &format!("{verb}: {}\n", Printable(&state.name)));
        }
    }

    fn progress(&self, state: &mut State, progress: &Progress) {
        if state.meter.is_none() && self.role == Role::Receiver {
            self.announce(state);
        }
        let now = Instant::now();
        let meter =
            state.meter.get_or_insert(Meter { began: now, shown: now, progress: *progress });
        *state.moved.get_or_insert(0) += progress.sent.saturating_sub(meter.progress.sent);
        meter.progress = *progress;
        if self.detail == Detail::Progress && now - meter.shown >= PROGRESS_INTERVAL {
            meter.shown = now;
            let line = meter.running_line(self.role);
            state.write(self, &line);
        }
    }

    fn finished(&self, state: &mut State, outcome: &Outcome, bytes: u64) {
        let meter = state.meter.take();
        let program = &self.program;
        let name = Printable(&state.name);
        let line = match (outcome, self.role) {
            (Outcome::Done, _) => {
                if let Some(meter) = meter.filter(|_| self.detail == Detail::Progress) {
                    state.write(self, &meter.last_line(self.role, bytes));
                }
                return;
            }
            (Outcome::Skipped(_), Role::Receiver) if !self.shows_names() => return,
            (Outcome::Skipped(SkipReason::Exists | SkipReason::Identical), Role::Receiver) => {
                format!("file exists, skipped: {name}")
            }
            (Outcome::Skipped(_), _) => format!("{program}: skipped: {name}"),
            (Outcome::Failed(error), _) => {
                state.failure = Some(error.kind());
                let separator = if state.name.is_empty() { "" } else { ": " };
                format!("{program}: {name}{separator}{error}")
            }
        };
        state.line(self, &line);
    }

    /// Says where a file is, if that is not under the name that was shown.
    fn stored(&self, state: &mut State, outcome: &Outcome, stored_as: Option<&[u8]>) {
        let Some(path) = stored_as.filter(|&path| path != state.name) else { return };
        let what = match outcome {
            Outcome::Done if self.shows_names() => "stored as",
            Outcome::Failed(_) => "what arrived is kept in",
            _ => return,
        };
        state.line(self, &format!("{}: {what} {}", self.program, Printable(path)));
    }
}

impl State {
    /// Writes `text` on a line of its own.
    fn line(&mut self, report: &Report, text: &str) {
        let start = if self.is_mid_line { "\n" } else { "" };
        self.write(report, &format!("{start}{text}\n"));
    }

    fn write(&mut self, report: &Report, text: &str) {
        self.is_mid_line = !text.ends_with('\n');
        if !report.shares_the_line {
            return say(text);
        }
        self.held.push_str(text);
        // The oldest lines go, since the last say how it ended.
        while self.held.len() > MOST_HELD {
            let first_line = self.held.find('\n').map_or(self.held.len(), |end| end + 1);
            self.held.drain(..first_line);
        }
    }
}
