//! Finding the rate of a path that drops what it cannot pass on.
//!
//! **The problem.** A modem or a bridge with a small buffer and no flow control takes a burst at
//! the line's full rate, so its ZACKs promise more than it can keep up. It is still full when the
//! data is sent again, and then that is lost too. No window helps: the sender has to go slower.
//! But going slower does nothing for noise, and a ZRPOS does not say which it was.
//!
//! **The method.** An overflow takes many bytes at once. So its errors are often followed by
//! silence, or at once by another. When most errors are like that, the sender tries the
//! rate at which data has really been getting through. If errors then stay away, the pace rises
//! until the next, and falls back to a little under its average. If they do not, it was noise, and
//! the next trial needs four times the signs.

use super::errors::Errors;
use super::{rate_of, time_at};
use crate::time::{Moment, SECOND, Span};

/// An error that looks like an overflow counts this much, and any other takes 1 away.
const WEIGHT_OF_SIGN: u16 = 2;
/// The count at which the first trial begins: six signs, with at most one other error among them.
const SIGNS_FOR_TRIAL: u16 = 11;
/// Failed trials after which no more signs are needed than for the last.
const MOST_FAILED_TRIALS: u8 = 3;
/// Distances are counted in steps: the gap between errors before the trial, but at least this.
const LEAST_STEP: u64 = 256;
/// A run of this many steps shows that the pace helps. Noise gives one such run in 3,000.
const STEPS_OF_PROOF: u64 = 8;
/// Shorter runs in a row that end a trial, and a pace that has helped before. A trial gets its
/// second only after another sign.
const SHORT_RUNS: [u8; 2] = [2, 3];
/// The steps in which the pace doubles: before it has first been too high, and afterwards.
const STEPS_TO_DOUBLE: (u64, u64) = (8, 32);
/// Silences make what got through look too slow, so a trial begins at no less than this part of the
/// rate. Its second try is at this part of the first.
const TRIAL_SHARE: u64 = 3;
/// Bytes a second: 1200 baud.
const SLOWEST_PACE: u64 = 120;

#[derive(Clone, Copy)]
enum State {
    /// `good` bytes have got through since the first of the errors that `signs` counts.
    Unpaced { signs: u16, good: u64, since: Moment },
    /// The pace is `base` after an error, and rises with the bytes that follow it.
    Paced { base: u64, step: u64, is_proven: bool, short_runs: u8 },
}

#[derive(Clone, Copy)]
pub struct Overflow {
    state: State,
    failed_trials: u8,
}

/// What is known of an error.
#[derive(Clone, Copy)]
pub struct Loss {
    pub at: Moment,
    /// The bytes that got through since the one before.
    pub good: u64,
    /// Only a silence drew the ZRPOS out, or it came again before much had got through.
    pub looks_like_overflow: bool,
}

impl Loss {
    fn counted_onto(self, signs: u16) -> u16 {
        if self.looks_like_overflow { signs + WEIGHT_OF_SIGN } else { signs.saturating_sub(1) }
    }
}

impl State {
    fn unpaced(since: Moment) -> Self {
        Self::Unpaced { signs: 0, good: 0, since }
    }

    fn trial(goodput: u64, rate: u64, gap: u64) -> Self {
        let base = goodput.max(rate / TRIAL_SHARE).max(SLOWEST_PACE);
        Self::Paced { base, step: gap.max(LEAST_STEP), is_proven: false, short_runs: 0 }
    }
}

impl Overflow {
    pub fn new() -> Self {
        Self { state: State::unpaced(Moment::default()), failed_trials: 0 }
    }

    /// Bytes a second, `run` bytes after the last error; `None` if there is no limit.
    pub fn pace(&self, run: u64) -> Option<u64> {
        let State::Paced { base, step, is_proven, .. } = self.state else { return None };
        let rise = match is_proven {
            true => base.saturating_mul(run) / (STEPS_TO_DOUBLE.1 * step),
            false => {
                let past_proof = run.saturating_sub(STEPS_OF_PROOF * step);
                base.saturating_mul(past_proof) / (STEPS_TO_DOUBLE.0 * step)
            }
        };
        Some(base + rise)
    }

    /// How long to let the buffer drain after an error.
    pub fn rest(&self) -> Span {
        self.pace(0).map_or(0, |pace| time_at(pace, LEAST_STEP).min(SECOND))
    }

    /// The pace has risen so far that it holds nothing back.
    pub fn lift(&mut self, now: Moment) {
        self.state = State::unpaced(now);
    }

    /// `errors` are those before this one, and `rate` is what the line takes in a burst.
    pub fn note_loss(&mut self, loss: Loss, errors: &Errors, rate: u64) {
        let run = errors.run();
        let reached = self.pace(run).unwrap_or(0);
        self.state = match self.state {
            State::Unpaced { signs, good, since } => match loss.counted_onto(signs) {
                0 => State::unpaced(loss.at),
                signs if signs < SIGNS_FOR_TRIAL << (2 * self.failed_trials) => {
                    State::Unpaced { signs, good: good + loss.good, since }
                }
                _ => State::trial(
                    rate_of(good + loss.good, loss.at.since(since)),
                    rate,
                    errors.distance(),
                ),
            },
            State::Paced { base, step, .. } if run >= STEPS_OF_PROOF * step => {
                self.failed_trials = 0;
                let base = (base.midpoint(reached) * 7 / 8).max(SLOWEST_PACE);
                State::Paced { base, step, is_proven: true, short_runs: 0 }
            }
            State::Paced { is_proven, short_runs, .. }
                if short_runs + 1 == SHORT_RUNS[usize::from(is_proven)]
                    || !(is_proven || loss.looks_like_overflow) =>
            {
                self.failed_trials = MOST_FAILED_TRIALS.min(self.failed_trials + 1);
                State::unpaced(loss.at)
            }
            State::Paced { base, step, is_proven, short_runs } => {
                let base =
                    if is_proven { base * 3 / 4 } else { base / TRIAL_SHARE }.max(SLOWEST_PACE);
                State::Paced { base, step, is_proven, short_runs: short_runs + 1 }
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: u64 = 12_000;
    const GAP: u64 = 500;

    /// An error `second`s into the session, `run` bytes after the last.
    fn lose(overflow: &mut Overflow, second: Span, run: u64, looks_like_overflow: bool) {
        let mut errors = Errors::default();
        errors.note_error(GAP, 0);
        errors.note_delivered(run);
        let at = Moment::default().after(second * SECOND);
        overflow.note_loss(Loss { at, good: run, looks_like_overflow }, &errors, RATE);
    }

    /// How many signs it takes to begin a trial.
    fn signs_until_paced(overflow: &mut Overflow) -> usize {
        let is_paced = |_: &usize| {
            lose(overflow, 100, 0, true);
            overflow.pace(0).is_some()
        };
        (1..1000).find(is_paced).unwrap()
    }

    fn on_trial() -> Overflow {
        let mut overflow = Overflow::new();
        signs_until_paced(&mut overflow);
        overflow
    }

    #[test]
    fn a_trial_begins_only_when_most_errors_look_like_an_overflow() {
        let mut overflow = Overflow::new();
        for error in 0..300 {
            lose(&mut overflow, 1, GAP, error % 3 == 0);
            assert_eq!((overflow.pace(0), overflow.rest()), (None, 0));
        }
        assert_eq!(signs_until_paced(&mut overflow), 6);
    }

    #[test]
    fn it_begins_at_the_goodput_since_the_first_sign_or_at_a_third_of_the_rate() {
        assert_eq!(on_trial().pace(0), Some(RATE / 3));
        let mut overflow = Overflow::new();
        lose(&mut overflow, 50, GAP, false);
        for second in 51..=56 {
            lose(&mut overflow, second, 6000, true);
        }
        assert_eq!(overflow.pace(0), Some(6000));
    }

    #[test]
    fn the_pace_stands_until_it_is_proven_and_then_rises_fast_once_and_slowly_after() {
        let mut overflow = on_trial();
        let paces = [8, 12, 16].map(|steps| overflow.pace(steps * GAP).unwrap());
        assert_eq!(paces, [4000, 6000, 8000]);
        lose(&mut overflow, 200, 16 * GAP, false);
        assert_eq!([0, 16].map(|steps| overflow.pace(steps * GAP).unwrap()), [5250, 7875]);
        assert_eq!(overflow.rest(), time_at(5250, 256));
    }

    #[test]
    fn a_trial_that_does_not_help_ends_and_the_next_needs_more_signs() {
        let mut overflow = on_trial();
        for expected in [22, 88, 352, 352] {
            lose(&mut overflow, 100, 8 * GAP - 1, true);
            assert_eq!(overflow.pace(0), Some(RATE / 9));
            lose(&mut overflow, 100, GAP, true);
            assert_eq!(overflow.pace(0), None);
            assert_eq!(signs_until_paced(&mut overflow), expected);
        }
        lose(&mut overflow, 100, GAP, false);
        assert_eq!(overflow.pace(0), None);
    }

    #[test]
    fn a_proven_pace_ends_at_the_third_short_run_in_a_row() {
        let mut overflow = on_trial();
        let paces = [8, 1, 8, 1, 1, 1].map(|steps| {
            lose(&mut overflow, 100, steps * GAP, false);
            overflow.pace(0).unwrap_or(0)
        });
        assert_eq!(paces, [3500, 2625, 2583, 1937, 1452, 0]);
    }
}
