//! When to try again, and when to give up.
//!
//! Two clocks run. The *timer* measures one silence: when it runs out, the machine repeats
//! itself, and each silence in a row doubles the next wait. The *watchdog* measures the time since
//! the last *progress*, which is a new state or a new byte stored or acknowledged: when it runs
//! out, the session fails.
//!
//! A machine says what happened, through the methods of [`Common`] here, and never touches either
//! clock. What always holds is that nothing but progress keeps a session alive for more than
//! [`MOST_TIMEOUTS`] timeouts, beyond the time that our own output needs to cross the line.

use super::{Common, Step};
use crate::error::ErrorKind;
use crate::options::Options;
use crate::time::{MILLISECOND, Moment, SECOND, Span, ticks};

/// The specification's response time (8.1), and Physio-Control's only one.
pub const RESPONSE_TIME: Span = 10 * SECOND;
/// How often a caller who said "later" is asked again.
pub const POLL_INTERVAL: Span = 50 * MILLISECOND;
/// A byte at 300 baud, the slowest line that is allowed for.
pub const SLOWEST_BYTE: Span = 34 * MILLISECOND;

/// Tries at one place before giving up. It is also lrzsz's budget.
pub const MAX_FAILURES: u8 = 20;
/// A receiver gives up later than a sender, which has more remedies to try.
pub const MAX_RECEIVER_FAILURES: u8 = MAX_FAILURES + 5;
/// Failures at one place before every control character is escaped, in case the path eats one.
pub const FAILURES_BEFORE_ESCAPING: u8 = 6;

/// Several tries must fit in one timeout.
const WAITS_PER_TIMEOUT: Span = 4;
/// Timeouts that a stale stream can keep a session alive for.
const STALE_TIMEOUTS: Span = 2;
/// The same for idle subpackets, and for a stale stream on a line that was seen to be slow.
const MOST_TIMEOUTS: Span = 10;
/// The longest stale stream that a slow line is thought to hold.
const SLOW_BACKLOG: u32 = 64 << 10;
/// More bytes than this without a frame end are no stream, but a console's text.
const UNFRAMED_RUN: u32 = 2100;
/// Bytes without progress that no stale stream can explain, before and after the peer is heard.
const GARBAGE_LIMITS: [u32; 2] = [4 << 20, 64 << 20];
/// Headers without progress. A stale stream may have one for each subpacket.
const HEADER_LIMIT: u16 = 5000;
/// The time left once the cause of a failure is plain.
const LAST_CHANCE: Span = 3 * SECOND;

#[derive(Clone, Copy)]
enum Wait {
    None,
    /// The wait starts when the last byte of output is taken (4.3.1/1).
    Armed(Span),
    Until(Moment),
}

pub struct Timer {
    wait: Wait,
    /// Silences since the last answer.
    silences: u8,
}

impl Timer {
    pub const fn new() -> Self {
        Self { wait: Wait::None, silences: 0 }
    }
}

pub struct Watchdog {
    /// When the last progress was, and when the time is up. `None` just after progress: the clock
    /// is read at the next check, since a callback may have taken long.
    span: Option<(Moment, Moment)>,
    /// More time, for our own output to cross the line.
    allowance: Span,
    patience: Span,
    start_patience: Span,
    heard: bool,
    /// Bytes received up to the last progress, and whether they showed the line to be slow.
    carried: u32,
    is_slow: bool,
    /// Bytes and headers received since.
    bytes: u32,
    headers: u16,
    /// `bytes` at the last sign of a stream, unless the line has been silent since.
    framed: Option<u32>,
}

impl Watchdog {
    pub fn new(options: &Options) -> Self {
        Self {
            span: None,
            allowance: 0,
            patience: options.patience(),
            start_patience: options.start_patience(),
            heard: false,
            carried: 0,
            is_slow: false,
            bytes: 0,
            headers: 0,
            framed: None,
        }
    }

    fn progress(&mut self) {
        self.span = None;
        self.allowance = 0;
        self.heard = true;
        self.carried = self.carried.saturating_add(self.bytes);
        self.bytes = 0;
        self.headers = 0;
        self.framed = Some(0);
    }

    fn fresh_span(&self, now: Moment) -> (Moment, Moment) {
        (now, now.after(if self.heard { self.patience } else { self.start_patience }))
    }

    fn due(&self, now: Moment) -> Moment {
        self.span.unwrap_or(self.fresh_span(now)).1.after(self.allowance)
    }

    /// Grants up to `more` time, within one timeout from now and `timeouts` from the last progress.
    fn extend(&mut self, now: Moment, more: Span, timeouts: Span) {
        if let Some((since, due)) = &mut self.span {
            let last = since.after(self.patience.saturating_mul(timeouts));
            *due = due.after(more).min(now.after(self.patience)).min(last).max(*due);
        }
    }
}

/// What the machines say of time.
impl Common {
    /// Waits for an answer: `wait`, doubled for each silence so far.
    pub(super) fn arm(&mut self, wait: Span) {
        let longest = self.longest_wait();
        self.arm_exactly(match wait {
            _ if self.dialect().fixed_waits => RESPONSE_TIME,
            RESPONSE_TIME => longest,
            _ => wait.saturating_mul(1 << self.silences().min(16)).min(longest).max(wait),
        });
    }

    pub(super) fn arm_exactly(&mut self, wait: Span) {
        self.timer.wait = Wait::Armed(wait);
    }

    pub(super) fn is_armed(&self) -> bool {
        !matches!(self.timer.wait, Wait::None)
    }

    /// How many waits in a row have run out.
    pub(super) fn silences(&self) -> u8 {
        self.timer.silences
    }

    /// The longest wait for one answer.
    pub(super) fn longest_wait(&self) -> Span {
        RESPONSE_TIME.min(self.patience() / WAITS_PER_TIMEOUT)
    }

    pub(super) fn patience(&self) -> Span {
        self.watchdog.patience
    }

    /// What was awaited has come, or is no longer awaited.
    pub(super) fn note_answer(&mut self) {
        self.timer = Timer::new();
    }

    /// The transfer has moved on, so both clocks start again.
    pub(super) fn note_progress(&mut self) {
        self.note_answer();
        self.watchdog.progress();
        let Watchdog { carried, patience, .. } = self.watchdog;
        let elapsed = ticks(self.now.since(Moment::default()));
        self.watchdog.is_slow = elapsed.saturating_mul(SLOW_BACKLOG.into())
            > ticks(patience).saturating_mul(carried.into());
    }

    /// The peer is there. Only the first time is that progress.
    pub(super) fn hear_peer(&mut self) {
        if !self.watchdog.heard {
            self.watchdog.progress();
        }
    }

    pub(super) fn has_heard_peer(&self) -> bool {
        self.watchdog.heard
    }

    /// The peer shows that it is alive, but has nothing new.
    pub(super) fn note_idling(&mut self) {
        self.watchdog.extend(self.now, Span::MAX, MOST_TIMEOUTS);
    }

    /// The line or the peer needs `span` for what was sent, before any answer can be late.
    pub(super) fn allow(&mut self, span: Span) {
        self.watchdog.allowance = span;
    }

    /// The time so far does not count: it was the caller's, or another protocol's.
    pub(super) fn excuse_delay(&mut self) {
        self.watchdog.span = None;
    }

    /// The cause of a failure is already plain.
    pub(super) fn hasten_failure(&mut self) {
        let (since, due) = self.watchdog.span.unwrap_or(self.watchdog.fresh_span(self.now));
        self.watchdog.span = Some((since, due.min(self.now.after(LAST_CHANCE))));
    }
}

/// What the engine says and asks.
impl Common {
    /// All output has been taken.
    pub(super) fn start_timer(&mut self) {
        if let Wait::Armed(wait) = self.timer.wait {
            self.timer.wait = Wait::Until(self.now.after(wait));
        }
    }

    /// When either clock next runs out.
    pub(super) fn next_timeout(&self) -> Moment {
        let timer = if let Wait::Until(due) = self.timer.wait { due } else { Moment::NEVER };
        timer.min(self.watchdog.due(self.now))
    }

    /// Fails if the watchdog has run out, and returns whether the timer has.
    pub(super) fn check_timeouts(&mut self) -> Step<bool> {
        let Self { watchdog, timer, now, .. } = self;
        let fresh = watchdog.fresh_span(*now);
        watchdog.span.get_or_insert(fresh);
        if *now >= watchdog.due(*now) {
            let kind = if watchdog.heard { ErrorKind::TimedOut } else { ErrorKind::NoAnswer };
            return Err(kind.into());
        }
        let expired = matches!(timer.wait, Wait::Until(due) if *now >= due);
        if expired {
            timer.wait = Wait::None;
            timer.silences = timer.silences.saturating_add(1);
            watchdog.framed = None;
        }
        Ok(expired)
    }

    /// The input has a sign of a stream: a subpacket, its header, or its end.
    pub(super) fn note_framing(&mut self) {
        self.watchdog.framed = Some(self.watchdog.bytes);
    }

    /// Counts input. If it `may_be_data`, a stale stream or a long subpacket, it earns the time
    /// that it would take on the slowest line.
    pub(super) fn count_bytes(&mut self, count: usize, may_be_data: bool) -> Step {
        let count = u32::try_from(count).unwrap_or(u32::MAX);
        let in_frame = self.decoder.in_frame();
        let may_earn = may_be_data && !self.dialect().fixed_waits;
        let watchdog = &mut self.watchdog;
        let is_framed = |framed: u32| in_frame || watchdog.bytes - framed < UNFRAMED_RUN;
        if may_earn && watchdog.bytes < SLOW_BACKLOG && watchdog.framed.is_some_and(is_framed) {
            let timeouts = if watchdog.is_slow { MOST_TIMEOUTS } else { STALE_TIMEOUTS };
            let earned = count.min(SLOW_BACKLOG) as Span * SLOWEST_BYTE;
            watchdog.extend(self.now, if watchdog.heard { earned } else { 0 }, timeouts);
        }
        watchdog.bytes = watchdog.bytes.saturating_add(count);
        if watchdog.bytes > GARBAGE_LIMITS[usize::from(watchdog.heard)] {
            return Err(ErrorKind::Protocol.because("it sends endless garbage"));
        }
        Ok(())
    }

    pub(super) fn count_header(&mut self) -> Step {
        self.watchdog.headers = self.watchdog.headers.saturating_add(1);
        if self.watchdog.headers > HEADER_LIMIT {
            return Err(ErrorKind::Protocol.because("it repeats itself without progress"));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: Span) -> Moment {
        Moment::default().after(seconds * SECOND)
    }

    fn watchdog() -> Watchdog {
        let mut watchdog = Watchdog::new(&Options::default());
        watchdog.progress();
        watchdog.span = Some(watchdog.fresh_span(at(0)));
        watchdog
    }

    #[test]
    fn more_time_never_reaches_past_one_timeout_from_now() {
        let mut watchdog = watchdog();
        watchdog.extend(at(5), Span::MAX, MOST_TIMEOUTS);
        assert_eq!(watchdog.due(at(5)).since(at(5)), watchdog.patience);
    }

    #[test]
    fn more_time_ends_at_its_count_of_timeouts_and_takes_none_back() {
        let mut watchdog = watchdog();
        watchdog.extend(at(590), Span::MAX, MOST_TIMEOUTS);
        watchdog.extend(at(591), SECOND, STALE_TIMEOUTS);
        assert_eq!(watchdog.due(at(591)).since(at(0)), MOST_TIMEOUTS * watchdog.patience);
    }
}
