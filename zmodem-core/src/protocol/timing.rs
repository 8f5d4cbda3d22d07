//! When to try again, and when to give up.

use super::Step;
use crate::error::ErrorKind;
use crate::options::Options;
use crate::time::{MILLISECOND, Moment, SECOND, Span};

/// The specification's response time (8.1), and Physio-Control's only one.
pub const RESPONSE_TIME: Span = 10 * SECOND;
/// How often a caller who said "later" is asked again.
pub const POLL_INTERVAL: Span = 50 * MILLISECOND;
/// A byte at 300 baud, the slowest line that is allowed for.
pub const SLOWEST_BYTE: Span = 34 * MILLISECOND;

/// The retry timer. It runs from the moment that the last byte of output is taken (4.3.1/1).
pub struct Timer {
    wait: Option<Span>,
    started: Option<Moment>,
    /// Expiries since the last answer. Each doubles the wait.
    expiries: u8,
}

impl Timer {
    pub const fn new() -> Self {
        Self { wait: None, started: None, expiries: 0 }
    }

    /// Waits `wait`, doubled for each expiry up to `longest`, which also stands in for the response time.
    pub fn arm(&mut self, wait: Span, longest: Span) {
        let doubled = wait.saturating_mul(1 << self.expiries.min(16));
        self.arm_exactly(if wait == RESPONSE_TIME {
            longest
        } else {
            doubled.min(longest).max(wait)
        });
    }

    pub fn arm_exactly(&mut self, wait: Span) {
        (self.wait, self.started) = (Some(wait), None);
    }

    /// The answer came.
    pub fn clear(&mut self) {
        *self = Self::new();
    }

    pub fn is_armed(&self) -> bool {
        self.wait.is_some()
    }

    pub fn expiries(&self) -> u8 {
        self.expiries
    }

    pub fn start(&mut self, now: Moment) {
        self.started.get_or_insert(now);
    }

    pub fn due(&self) -> Moment {
        self.started.zip(self.wait).map_or(Moment::NEVER, |(started, wait)| started.after(wait))
    }

    pub fn take_expiry(&mut self, now: Moment) -> bool {
        let expired = now >= self.due();
        if expired {
            (self.wait, self.expiries) = (None, self.expiries.saturating_add(1));
        }
        expired
    }
}

/// Bytes without progress that can be a stale stream on a slow line, and so earn time.
const SLOW_BACKLOG: u32 = 64 << 10;
/// Longer without a frame end, it is no stream but a console's chatter.
const UNFRAMED_RUN: u32 = 2100;
/// Bytes without progress that no stale stream can explain, before and after the peer is heard.
const GARBAGE_LIMITS: [u32; 2] = [4 << 20, 64 << 20];
/// Headers without progress. A stale stream may have one for each subpacket.
const HEADER_LIMIT: u16 = 5000;

/// Ends a session that makes no progress, however much the peer says.
pub struct Watchdog {
    /// `None` just after progress. The time is read at the next check, since a callback may have
    /// taken long.
    due: Option<Moment>,
    allowance: Span,
    /// The timeout, and the one that holds until the peer is heard.
    pub patience: Span,
    start_patience: Span,
    /// Whether bytes that arrive earn time.
    is_lenient: bool,
    heard: bool,
    bytes: u32,
    /// The count of bytes at the last sign of a stream, unless the line has been silent since.
    framed: Option<u32>,
    headers: u16,
}

impl Watchdog {
    pub fn new(options: &Options, reads_streams: bool) -> Self {
        let (patience, start_patience, is_lenient) =
            (options.patience(), options.start_patience(), reads_streams && !options.physio());
        Self {
            due: None,
            allowance: 0,
            patience,
            start_patience,
            is_lenient,
            heard: false,
            bytes: 0,
            framed: None,
            headers: 0,
        }
    }

    /// The longest wait for one answer: several tries must fit in a short timeout.
    pub fn longest_wait(&self) -> Span {
        RESPONSE_TIME.min(self.patience / 4)
    }

    pub fn progress(&mut self) {
        (self.due, self.allowance, self.heard) = (None, 0, true);
        (self.bytes, self.framed, self.headers) = (0, Some(0), 0);
    }

    /// The peer is there. Only the first time is it progress.
    pub fn hear(&mut self) {
        if !self.heard {
            self.progress();
        }
    }

    pub fn has_heard(&self) -> bool {
        self.heard
    }

    /// Time spent waiting for the caller does not count.
    pub fn rest(&mut self) {
        self.due = None;
    }

    /// The line needs `span` to carry what was sent, before any answer can be late.
    pub fn allow(&mut self, span: Span) {
        self.allowance = span;
    }

    /// The cause of a failure is already plain, so a few seconds more are enough.
    pub fn hasten(&mut self, now: Moment) {
        let soon = now.after(3 * SECOND);
        self.due = Some(self.due.map_or(soon, |due| due.min(soon)));
    }

    fn limit(&self) -> Span {
        if self.heard { self.patience } else { self.start_patience }
    }

    pub fn due(&self, now: Moment) -> Moment {
        self.due.unwrap_or(now.after(self.limit())).after(self.allowance)
    }

    pub fn check(&mut self, now: Moment) -> Step {
        self.due.get_or_insert(now.after(self.limit()));
        match now < self.due(now) {
            true => Ok(()),
            false if self.heard => Err(ErrorKind::TimedOut.into()),
            false => Err(ErrorKind::NoAnswer.into()),
        }
    }

    pub fn see_framing(&mut self) {
        self.framed = Some(self.bytes);
    }

    pub fn see_silence(&mut self) {
        self.framed = None;
    }

    pub fn count_bytes(&mut self, count: usize, in_frame: bool, now: Moment) -> Step {
        let count = u32::try_from(count).unwrap_or(u32::MAX);
        let may_be_stream = self.bytes < SLOW_BACKLOG
            && self.framed.is_some_and(|framed| in_frame || self.bytes - framed < UNFRAMED_RUN);
        if let Some(due) = self.due.filter(|_| self.heard && may_be_stream && self.is_lenient) {
            self.due = Some(
                due.after(count.min(SLOW_BACKLOG) as Span * SLOWEST_BYTE)
                    .min(now.after(self.patience)),
            );
        }
        self.bytes = self.bytes.saturating_add(count);
        if self.bytes > GARBAGE_LIMITS[usize::from(self.heard)] {
            return Err(ErrorKind::Protocol.because("it sends endless garbage"));
        }
        Ok(())
    }

    pub fn count_header(&mut self) -> Step {
        self.headers = self.headers.saturating_add(1);
        if self.headers > HEADER_LIMIT {
            return Err(ErrorKind::Protocol.because("it repeats itself without progress"));
        }
        Ok(())
    }
}
