//! Matches a receiver's answers to the sender's blocks.
//!
//! An answer has no number. A sender that takes one ACK too many is *ahead*: from then on it reads
//! each answer as that of the next block. In the middle of a file the receiver sees a block out of
//! sequence and stops, which is safe. But if it refuses the last block, EOT is already on its way,
//! and both ends call a short file whole.
//!
//! A receiver acknowledges only the block that it expects, or the one before. So one ACK that truly
//! answers the last block proves the whole file, and three rules see to it that it does:
//!
//! 1. Every copy of a block may draw an ACK, so each is *owed* one. No new block leaves until those
//!    have come, or the receiver has been quiet for longer than they could take. A refusal never
//!    settles this debt, since it may be stale, or one of a burst.
//! 2. The last block leaves only after the receiver has been quiet, so that no answer is in flight.
//! 3. The last block's ACK, and any that is doubtful, is on *probation*: it counts once quiet has
//!    followed it. A refusal within that time overrules it.
//!
//! A repeat is always safe, because the receiver drops a block that it has. But each one is held
//! back for a moment: an ACK may still come, and a burst of refusals then costs one copy.

use crate::time::{MILLISECOND, Moment, SECOND, Span};

/// The shortest quiet that proves anything: USB adapters and schedulers hold bytes back.
const LEAST_QUIET: Span = 100 * MILLISECOND;
/// The longest quiet around the last block when nothing is amiss. Loaders ask again after a second.
const BRIEF_QUIET: Span = 500 * MILLISECOND;
/// The quiet after the last block when something is. Receivers wait a second before a NAK.
const WARY_QUIET: Span = 1500 * MILLISECOND;
/// Refusals closer than this are one burst.
const BURST_GAP: Span = 50 * MILLISECOND;
/// A burst that goes on for longer is answered all the same.
const LONGEST_BURST: Span = SECOND;
/// How long a repeated request is left unanswered. Before the first ACK, it is likely to be older
/// than our block, or to come from a loader that is erasing its flash. Later it is U-Boot's NAK.
const FIRST_REQUEST_HOLD: Span = 1500 * MILLISECOND;
const REQUEST_HOLD: Span = 250 * MILLISECOND;
/// Each repeat for a NAK waits this much longer, until NAKs that answer nothing show as such.
const NAK_HOLD_STEP: Span = 100 * MILLISECOND;
/// The silence after which a block is repeated, once the receiver's pace is known.
const SILENCE: Span = 5 * SECOND;
/// Copies of the last block whose ACK is void if it is garbled. Beyond, that is the receiver's way.
const MOST_GARBLED_COPIES: u8 = 3;
/// Answers that differ by less than this are equally quick.
const JITTER: Span = 2 * MILLISECOND;

/// What hangs on a block's ACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stake {
    /// A block of data of this length. A later ACK will bear it out.
    Data(u16),
    /// The last block before EOT, of this length.
    Last(u16),
    /// YMODEM's block 0, or EOT. Their answers take as long as erasing or closing does.
    Framing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Nak,
    Request,
}

/// What to do about the block that is out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Wait(Moment),
    Taken,
    /// It was refused once, so this copy counts as a failure.
    Refused,
    /// The receiver kept refusing or asking, as it does when it is busy.
    Pestered,
    /// Nothing has come.
    Silent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// No block is out. An ACK can only be owed to an earlier one.
    Between,
    Awaited,
    Refused {
        by: Refusal,
        first: Moment,
        last: Moment,
    },
    Probation {
        is_doubtful: bool,
        took: Option<Span>,
    },
    Taken,
}

/// How far the count of ACKs can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Tally {
    /// Each block of this file has drawn one ACK.
    Even,
    /// A repeated block has drawn several. If one was surplus, a true one is still to come.
    Doubled,
    /// This receiver has sent an ACK that no block accounts for.
    Surplus,
}

/// How long this receiver takes to answer.
#[derive(Clone, Copy, Default)]
struct Tempo {
    /// The quickest answer to a block of this length.
    quickest: Option<(Span, u16)>,
    /// The slowest of the latest answers, and of all.
    recent: Span,
    slowest: Span,
}

impl Tempo {
    fn learn_quick(&mut self, took: Span, len: u16) {
        let quickest = self.quickest_for(len).map_or(took, |quickest| quickest.min(took));
        self.quickest = Some((quickest, len));
    }

    fn learn_slow(&mut self, took: Span) {
        // One slow answer, as for an erase, fades over a dozen blocks.
        self.recent = took.max(self.recent - self.recent / 4);
        self.slowest = self.slowest.max(took);
    }

    fn quickest_for(&self, len: u16) -> Option<Span> {
        let (quickest, its_len) = self.quickest?;
        Some(if len < its_len { quickest / Span::from(its_len / len) } else { quickest })
    }

    /// A surplus ACK splits one answer's time in two, so it or the next comes in half the time.
    fn is_too_soon(&self, took: Span, len: u16) -> bool {
        let least = |quickest: Span| quickest - quickest / 3;
        self.quickest_for(len).is_some_and(|quickest| took.saturating_add(JITTER) < least(quickest))
    }

    /// After so much quiet, no answer is on its way.
    fn quiet(&self) -> Span {
        self.recent.saturating_mul(2).max(LEAST_QUIET)
    }
}

/// The block that is out.
#[derive(Clone, Copy)]
struct Attempt {
    stake: Stake,
    copies: u8,
    /// When its latest copy had left, and the oldest that no NAK accounts for.
    sent_at: Moment,
    waiting_since: Option<Moment>,
    /// Each doubles the wait before the next repeat.
    back_offs: u8,
    /// An ACK for it has been overruled.
    was_overruled: bool,
    /// Something came with the latest copy that an ACK could be part of.
    is_garbled: bool,
}

impl Attempt {
    fn new(stake: Stake) -> Self {
        Self {
            stake,
            copies: 0,
            sent_at: Moment::default(),
            waiting_since: None,
            back_offs: 0,
            was_overruled: false,
            is_garbled: false,
        }
    }

    fn backed_off(&self, wait: Span) -> Span {
        wait.saturating_mul(1 << self.back_offs.min(8))
    }
}

pub struct Answers {
    phase: Phase,
    attempt: Attempt,
    tempo: Tempo,
    /// ACKs that copies may still draw, and how long one of those could take.
    owed: u8,
    owed_within: Span,
    /// The quiet is counted from here.
    quiet_since: Moment,
    tally: Tally,
    /// Whether the last copy came back to us, and the one that is out has.
    was_echoed: bool,
    is_echoed: bool,
}

impl Answers {
    pub fn new() -> Self {
        Self {
            phase: Phase::Between,
            attempt: Attempt::new(Stake::Framing),
            tempo: Tempo::default(),
            owed: 0,
            owed_within: 0,
            quiet_since: Moment::default(),
            tally: Tally::Even,
            was_echoed: false,
            is_echoed: false,
        }
    }

    /// When a block with this stake may leave (rules 1 and 2). The wait for answers that may be
    /// lost is kept to twice `longest_wait`, which leaves half of the timeout for the block.
    pub fn clear_at(&self, stake: Stake, longest_wait: Span) -> Moment {
        let for_debts = if self.owed == 0 { 0 } else { self.owed_within.min(2 * longest_wait) };
        let for_stake = match stake {
            Stake::Last(_) => self.tempo.quiet().min(longest_wait).max(self.brief_quiet()),
            Stake::Data(_) | Stake::Framing => 0,
        };
        self.quiet_since.after(for_debts.max(for_stake))
    }

    /// A new block begins. ACKs that are still owed were lost.
    pub fn begin(&mut self, stake: Stake) {
        debug_assert_eq!(self.phase, Phase::Between);
        self.attempt = Attempt::new(stake);
        self.owed = 0;
        if (stake, self.tally) == (Stake::Framing, Tally::Doubled) {
            self.tally = Tally::Even;
        }
    }

    /// Copies of the block that is out.
    pub fn copies(&self) -> u8 {
        self.attempt.copies
    }

    /// Whether an ACK for the block has come, and has not been overruled.
    pub fn is_acknowledged(&self) -> bool {
        matches!(self.phase, Phase::Probation { .. } | Phase::Taken)
    }

    pub fn is_on_probation(&self) -> bool {
        matches!(self.phase, Phase::Probation { .. })
    }

    pub fn is_refused(&self) -> bool {
        matches!(self.phase, Phase::Refused { .. }) && !self.attempt.was_overruled
    }

    pub fn was_overruled(&self) -> bool {
        self.attempt.was_overruled
    }

    /// A copy begins to leave.
    pub fn copy_begins(&mut self) {
        self.attempt.copies = self.attempt.copies.saturating_add(1);
        self.attempt.is_garbled = false;
        self.owed = self.owed.saturating_add(1);
        self.was_echoed = core::mem::take(&mut self.is_echoed);
    }

    /// Its last byte has been taken. Refusals so far were not about it.
    pub fn copy_sent(&mut self, now: Moment) {
        self.attempt.sent_at = now;
        self.attempt.waiting_since.get_or_insert(now);
        self.quiet_since = now;
        if !self.is_acknowledged() {
            self.phase = Phase::Awaited;
        }
    }

    pub fn hear_echo(&mut self) {
        self.is_echoed = true;
    }

    /// An ACK that garbage follows was part of it.
    pub fn hear_garbage(&mut self) {
        self.attempt.is_garbled = true;
        if let Phase::Probation { is_doubtful: true, .. } = self.phase {
            self.phase = Phase::Awaited;
            self.owed = self.owed.saturating_add(1);
        }
    }

    pub fn hear_ack(&mut self, now: Moment) {
        // No ACK can answer a block's first copy before that has left.
        let is_premature = self.phase == Phase::Between && self.attempt.waiting_since.is_none();
        let is_owed = self.owed > 0 && !is_premature;
        self.owed -= u8::from(is_owed);
        self.tally = self.tally.max(match self.phase {
            _ if !is_owed => Tally::Surplus,
            Phase::Awaited | Phase::Refused { .. } => Tally::Even,
            Phase::Probation { .. } | Phase::Taken | Phase::Between => Tally::Doubled,
        });
        self.quiet_since = now;
        match (self.phase, self.attempt.stake) {
            // Either word could be the true one.
            (Phase::Refused { .. }, Stake::Last(_)) => self.attempt.was_overruled = true,
            (Phase::Awaited, Stake::Last(_))
                if self.is_garbled() && self.attempt.copies <= MOST_GARBLED_COPIES =>
            {
                self.attempt.was_overruled = true;
                self.phase = Phase::Refused { by: Refusal::Nak, first: now, last: now };
            }
            (Phase::Awaited | Phase::Refused { .. }, _) => self.hear_first_ack(now),
            (Phase::Probation { is_doubtful, .. }, _) => {
                self.phase = Phase::Probation { is_doubtful, took: None };
            }
            // Both copies arrived, so the receiver is slower than we thought.
            (Phase::Between | Phase::Taken, Stake::Data(_)) if is_owed => {
                self.tempo.learn_slow(self.owed_within);
            }
            (Phase::Between | Phase::Taken, _) => {}
        }
    }

    fn hear_first_ack(&mut self, now: Moment) {
        let attempt = &self.attempt;
        let took = now.since(attempt.sent_at);
        // Another copy's ACK takes as long again as this one did, give or take a quarter.
        let waited = now.since(attempt.waiting_since.unwrap_or(attempt.sent_at));
        self.owed_within = waited.saturating_add(waited / 4).max(self.tempo.quiet());
        let is_only_copy = attempt.copies == 1;
        let is_doubtful = self.is_garbled()
            || match attempt.stake {
                Stake::Data(len) | Stake::Last(len) => {
                    self.phase != Phase::Awaited
                        || (is_only_copy && self.tempo.is_too_soon(took, len))
                }
                Stake::Framing => self.tally == Tally::Surplus,
            };
        if is_doubtful || matches!(attempt.stake, Stake::Last(_)) {
            self.phase = Phase::Probation { is_doubtful, took: Some(took) };
        } else {
            self.take(Some(took));
        }
    }

    /// Whether garbage has come, or an echo has not, so that an ACK could be part of either.
    fn is_garbled(&self) -> bool {
        self.attempt.is_garbled || (self.was_echoed && !self.is_echoed)
    }

    fn take(&mut self, took: Option<Span>) {
        if let (Some(took), Stake::Data(len) | Stake::Last(len)) = (took, self.attempt.stake) {
            self.tempo.learn_slow(took);
            // With several copies out, the answer may have taken longer than it seems.
            if self.attempt.copies == 1 {
                self.tempo.learn_quick(took, len);
            }
        }
        self.phase = Phase::Taken;
    }

    pub fn hear_refusal(&mut self, now: Moment, by: Refusal) {
        self.phase = match self.phase {
            Phase::Awaited => Phase::Refused { by, first: now, last: now },
            Phase::Refused { by, first, .. } => Phase::Refused { by, first, last: now },
            Phase::Probation { .. } => {
                self.attempt.was_overruled = true;
                Phase::Refused { by, first: now, last: now }
            }
            // The receiver is waiting for a block, so it has little left to answer.
            Phase::Between | Phase::Taken => {
                let soon = now.since(self.quiet_since).saturating_add(self.tempo.quiet());
                self.owed_within = self.owed_within.min(soon);
                self.phase
            }
        };
    }

    /// `longest_wait` is the most that silence is waited out before the first repeat.
    pub fn verdict(&self, now: Moment, longest_wait: Span) -> Verdict {
        let (due, verdict) = match self.phase {
            Phase::Between => (Moment::NEVER, Verdict::Silent),
            Phase::Taken => (now, Verdict::Taken),
            Phase::Probation { is_doubtful, .. } => {
                (self.quiet_since.after(self.probation(is_doubtful)), Verdict::Taken)
            }
            Phase::Awaited => {
                (self.attempt.sent_at.after(self.silence(longest_wait)), Verdict::Silent)
            }
            Phase::Refused { by, first, last } => {
                let burst_ends = last.after(BURST_GAP).min(first.after(LONGEST_BURST));
                let due = burst_ends.max(self.attempt.sent_at.after(self.hold(by)));
                let is_once = last.since(first) < BURST_GAP;
                (due, if is_once { Verdict::Refused } else { Verdict::Pestered })
            }
        };
        if now < due { Verdict::Wait(due) } else { verdict }
    }

    /// Notes that the sender acts on `verdict`.
    pub fn follow(&mut self, verdict: Verdict) {
        match (verdict, self.phase) {
            (Verdict::Wait(_), _) => {}
            (Verdict::Taken, phase) => {
                debug_assert!(self.is_acknowledged());
                if let Phase::Probation { took, .. } = phase {
                    self.take(took);
                }
                self.phase = Phase::Between;
            }
            (Verdict::Refused, phase) => {
                if let (Phase::Refused { by: Refusal::Nak, .. }, Some(_)) =
                    (phase, self.tempo.quickest)
                {
                    self.attempt.waiting_since = None;
                }
                self.phase = Phase::Awaited;
            }
            (Verdict::Pestered | Verdict::Silent, _) => {
                self.attempt.back_offs = self.attempt.back_offs.saturating_add(1);
                self.phase = Phase::Awaited;
            }
        }
    }

    /// Times that were measured while ahead are too short, so this goes by the slowest of all.
    fn brief_quiet(&self) -> Span {
        self.tempo.slowest.saturating_mul(2).clamp(LEAST_QUIET, BRIEF_QUIET)
    }

    /// The refusal that overruled an ACK may only have been impatience, so the next wait is brief.
    fn probation(&self, is_doubtful: bool) -> Span {
        let tally = if self.attempt.was_overruled { Tally::Even } else { self.tally };
        match self.attempt.stake {
            Stake::Last(_) if is_doubtful || tally == Tally::Surplus => {
                self.tempo.quiet().max(WARY_QUIET)
            }
            Stake::Last(_) if tally == Tally::Doubled => WARY_QUIET,
            // A surplus ACK may have passed for one that is owed, and EOT's must be its own.
            Stake::Last(_) if self.attempt.copies > 1 => BRIEF_QUIET,
            Stake::Last(_) => self.brief_quiet(),
            Stake::Data(_) | Stake::Framing => self.tempo.quiet(),
        }
    }

    /// Until a block of data has been timed, the line may be very slow.
    fn silence(&self, longest_wait: Span) -> Span {
        let least = self.tempo.quickest.map_or(longest_wait, |_| SILENCE.min(longest_wait));
        self.attempt.backed_off(least.max(self.tempo.slowest.saturating_mul(2)))
    }

    /// How long after a copy its repeat may follow, at the soonest.
    fn hold(&self, by: Refusal) -> Span {
        let least = match (by, self.tempo.quickest) {
            (Refusal::Nak, _) => NAK_HOLD_STEP * Span::from(self.attempt.copies.saturating_sub(1)),
            (Refusal::Request, None) => FIRST_REQUEST_HOLD,
            (Refusal::Request, Some(_)) => REQUEST_HOLD,
        };
        self.attempt.backed_off(least).max(self.tempo.recent.min(LONGEST_BURST))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATA: Stake = Stake::Data(128);
    const LAST: Stake = Stake::Last(128);
    /// How long the receiver takes, in milliseconds.
    const USUAL: Span = 20;

    struct Bench {
        answers: Answers,
        now: Moment,
    }

    impl Bench {
        /// One block has been answered in the usual time, and another is out.
        fn with_out(stake: Stake) -> Self {
            let mut bench = Self { answers: Answers::new(), now: Moment::default() };
            bench.send(DATA);
            bench.ack_after(USUAL);
            assert_eq!(bench.next(), (0, Verdict::Taken));
            bench.send(stake);
            bench
        }

        fn send(&mut self, stake: Stake) {
            self.answers.begin(stake);
            self.repeat();
        }

        fn repeat(&mut self) {
            self.answers.copy_begins();
            self.answers.copy_sent(self.now);
        }

        fn ack_after(&mut self, milliseconds: Span) {
            self.now = self.now.after(milliseconds * MILLISECOND);
            self.answers.hear_ack(self.now);
        }

        fn nak_after(&mut self, milliseconds: Span) {
            self.now = self.now.after(milliseconds * MILLISECOND);
            self.answers.hear_refusal(self.now, Refusal::Nak);
        }

        /// The next verdict if nothing more is heard, and the milliseconds until it.
        fn next(&mut self) -> (Span, Verdict) {
            let began = self.now;
            if let Verdict::Wait(due) = self.answers.verdict(self.now, 10 * SECOND) {
                self.now = due;
            }
            let verdict = self.answers.verdict(self.now, 10 * SECOND);
            self.answers.follow(verdict);
            (self.now.since(began) / MILLISECOND, verdict)
        }

        fn wait_before(&self, stake: Stake) -> Span {
            self.answers.clear_at(stake, 10 * SECOND).since(self.now) / MILLISECOND
        }
    }

    #[test]
    fn a_timely_ack_lets_the_next_block_leave_at_once_but_the_last_after_quiet() {
        let mut bench = Bench::with_out(DATA);
        bench.ack_after(USUAL);
        assert_eq!(bench.next(), (0, Verdict::Taken));
        assert_eq!([bench.wait_before(DATA), bench.wait_before(LAST)], [0, 100]);
    }

    #[test]
    fn a_burst_of_naks_costs_one_copy_whose_ack_is_then_waited_for() {
        let mut bench = Bench::with_out(DATA);
        (0..14).for_each(|_| bench.nak_after(2));
        assert_eq!(bench.next(), (50, Verdict::Refused));
        bench.repeat();
        bench.ack_after(USUAL);
        assert_eq!(bench.next(), (0, Verdict::Taken));
        assert_eq!(bench.wait_before(DATA), 100);
        bench.ack_after(USUAL);
        assert_eq!(bench.wait_before(DATA), 0);
    }

    #[test]
    fn an_ack_that_comes_too_soon_is_overruled_by_the_true_answer() {
        let mut bench = Bench::with_out(DATA);
        bench.ack_after(USUAL / 2);
        bench.nak_after(USUAL / 2);
        assert_eq!(bench.next().1, Verdict::Refused);
    }

    #[test]
    fn the_last_ack_is_on_probation_and_for_longer_after_a_surplus() {
        for (surplus, probation) in [(0, 100), (1, 1500)] {
            let mut bench = Bench::with_out(LAST);
            bench.ack_after(USUAL);
            (0..surplus).for_each(|_| bench.ack_after(1));
            assert_eq!(bench.next(), (probation, Verdict::Taken));
        }
    }

    #[test]
    fn the_last_block_is_repeated_if_it_draws_both_answers_in_either_order() {
        let [ack, nak] = [Bench::ack_after, Bench::nak_after];
        for (first, second) in [(ack, nak), (nak, ack)] {
            let mut bench = Bench::with_out(LAST);
            first(&mut bench, USUAL);
            second(&mut bench, 1);
            assert_eq!(bench.next().1, Verdict::Refused);
        }
    }

    #[test]
    fn each_silence_doubles_the_next_and_a_slow_receiver_is_learnt() {
        let mut bench = Bench::with_out(DATA);
        assert_eq!(bench.next(), (5000, Verdict::Silent));
        bench.repeat();
        assert_eq!(bench.next(), (10_000, Verdict::Silent));
        bench.repeat();
        bench.ack_after(1000);
        assert_eq!(bench.next(), (0, Verdict::Taken));
        assert_eq!(bench.wait_before(DATA), 20_000);
        (0..2).for_each(|_| bench.ack_after(USUAL));
        bench.send(DATA);
        assert_eq!(bench.next(), (40_000, Verdict::Silent));
    }

    #[test]
    fn an_ack_in_the_middle_of_garbage_is_void() {
        let mut bench = Bench::with_out(DATA);
        bench.answers.hear_garbage();
        bench.ack_after(USUAL);
        bench.answers.hear_garbage();
        assert_eq!(bench.next().1, Verdict::Silent);
    }
}
