//! Pacing: how much a sender may have on the line, and how long its subpackets are.
//!
//! **The problem.** An error costs the damaged subpacket and all that was sent after it (9.1).
//! Drivers and modems queue far more than the wire holds, so a sender that writes as fast as it
//! can throws seconds away at each error. One that waits for each ZACK leaves the wire idle.
//!
//! **The method.** Some subpackets are probes. Their ZACKs give the round trip and the rate, whose
//! product is what the wire itself holds. The sender may run that far past its oldest unanswered
//! probe, with a margin that is small among errors and grows without them: this is its window.
//! Subpackets get shorter as errors get closer. A path that drops bursts also gets a pace, from
//! [`overflow`].
//!
//! **The states** are those of [`Acks`], since not every receiver answers a probe, and clean or not,
//! by [`Errors`].
//!
//! **What always holds.** With no probe out there is room to send, so the window can never stop a
//! transfer without a ZACK being due. Counts are bytes on the wire, but for a probe's file offset.

mod errors;
#[cfg(feature = "full")]
mod flow;
mod overflow;
mod probes;

use super::dialect::BUILD;
use super::timing::{RESPONSE_TIME, SLOWEST_BYTE};
use crate::time::{MILLISECOND, Moment, SECOND, Span, span, ticks};
pub use errors::{Errors, SHORTEST_SUBPACKET, STANDARD_SUBPACKET, shortened};
#[cfg(feature = "full")]
pub use flow::{Flow, Settled};
pub use overflow::Loss;
use overflow::Overflow;
pub use probes::Match;
use probes::{Probe, Probes};

/// Bytes a second. Until the rate is known, a long round trip is taken for distance.
const ASSUMED_RATE: u64 = 1 << 20;
/// The window until the first ZACK: one subpacket to be answered, and one to follow it.
const FIRST_WINDOW: u64 = 2 * STANDARD_SUBPACKET as u64;
/// How much longer than its shortest a round trip may be, at most, without the wire going idle.
const JITTER: Span = 2 * MILLISECOND;
/// On a clean line the window also covers a receiver that is not scheduled for this long.
const CLEAN_MARGIN: Span = 20 * MILLISECOND;
/// The margin is this part of the bytes since the last error, so that an error costs it 1.6%.
const CLEAN_SHARE: u64 = 64;
/// Among errors it is this part of their distance.
const NOISY_SHARE: u64 = 128;
/// It is at least this part of what the wire holds, so that a higher rate can be found.
const GROWTH_SHARE: u64 = 8;
/// Data more than this many errors ahead would only be sent to be sent again.
const USEFUL_ERRORS: u64 = 4;
/// Each failure at one place beyond these quarters the window: the path may not take a burst.
const FAILURES_AT_FULL_WINDOW: u8 = 2;
/// Probes in one window, so that it moves on smoothly.
const PROBES_PER_WINDOW: u64 = 8;
/// The least and the most that bounds the distance between probes. A coarse clock can make the
/// rate look endless, so between these it only grows with the bytes that were delivered.
const PROBE_SPACING: (u64, u64) = (128 << 10, 8 << 20);
/// A fast line's round trip counts as this long for the spacing, since a probe costs a system call.
const SHORTEST_PROBE_CYCLE: Span = 40 * MILLISECOND;
/// A ZACK only ever raises the rate, so each error lowers it by this part.
const RATE_DECAY: u64 = 16;
/// A pace that is this many times the rate holds nothing back.
const IDLE_PACE: u64 = 4;
/// The most that a line is thought to queue where nothing can be seen of it.
const DEEPEST_QUEUE: u64 = 1 << 20;
/// What a driver's queue holds.
const DRIVER_QUEUE: u64 = 16 << 10;
/// What a peer may take to turn an answer around, beyond the line's own time.
const TURNAROUND: Span = 20 * MILLISECOND;
/// The same for the first probe, which decides whether there will be any more waiting.
const FIRST_TURNAROUND: Span = 50 * MILLISECOND;
/// Errors after which a silent receiver is tested again, since noise may eat the first probes.
const RETESTS: u8 = 8;
/// Errors, with never two probes answered between them, that are blamed on the probes.
const ERRORS_FROM_PROBES: u8 = 8;

/// A place in the output, and a time.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    pub wire: u64,
    pub at: Moment,
}

/// What the receiver does with ZCRCQ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Acks {
    Untested,
    Given,
    /// It is silent. Probes still go out, but nothing waits for them.
    Withheld,
    /// It reports an error after each, as Qodem does with control escaping. None is sent.
    Harmful,
    /// Its ZACK names the subpacket's start, as zmrx's does. None is sent.
    NameStarts,
}

/// Whether probes may be what draws the errors.
#[derive(Clone, Copy)]
enum Suspicion {
    /// So many errors, and whether a probe has been answered since the last.
    Open {
        errors: u8,
        answered: bool,
    },
    Cleared,
}

pub struct Pacer {
    pub acks: Acks,
    retests: u8,
    suspicion: Suspicion,
    probes: Probes,
    errors: Errors,
    overflow: Overflow,
    /// The shortest round trip.
    round_trip: Option<Span>,
    /// Bytes a second that were really delivered over a round trip, at best.
    rate: u64,
    /// File data has gone into that, and not only headers.
    has_timed_data: bool,
    /// Bytes a second that the time between two ZACKs, or within a header, suggests. It is known a
    /// round trip after the start, but can be far too high.
    hinted_rate: Option<u64>,
    /// Bytes a second at which a header of the receiver's came in; 0 if it came at once.
    header_rate: u64,
    /// The longest that the line is thought to take on the strength of the handshake alone.
    patience: Span,
    /// The last output that is known to have arrived, and when that became known.
    delivered: Mark,
    /// Output up to here has left the line, acknowledged or not.
    drained: u64,
    /// Where the output stood at the last error, and at the last probe.
    rewound: u64,
    probed: u64,
}

pub fn bytes_in(rate: u64, span: Span) -> u64 {
    rate.saturating_mul(ticks(span)) / ticks(SECOND)
}

pub fn rate_of(bytes: u64, span: Span) -> u64 {
    bytes.saturating_mul(ticks(SECOND)) / ticks(span).max(1)
}

pub fn time_at(rate: u64, bytes: u64) -> Span {
    span(bytes.saturating_mul(ticks(SECOND)) / rate.max(1))
}

/// When an answer is overdue: a quarter more than the line needs, and half a round trip more.
pub fn overdue_after(carrying: Span, round_trip: Span) -> Span {
    carrying * 5 / 4 + round_trip * 3 / 2 + TURNAROUND
}

/// What is learnt.
impl Pacer {
    pub fn new(patience: Span) -> Self {
        Self {
            acks: Acks::Untested,
            retests: 0,
            suspicion: Suspicion::Open { errors: 0, answered: false },
            probes: Probes::new(),
            errors: Errors::default(),
            overflow: Overflow::new(),
            round_trip: None,
            rate: ticks(SECOND / SLOWEST_BYTE),
            has_timed_data: false,
            hinted_rate: None,
            header_rate: 0,
            patience,
            delivered: Mark::default(),
            drained: 0,
            rewound: 0,
            probed: 0,
        }
    }

    fn note_round_trip(&mut self, span: Span) {
        self.round_trip = Some(self.round_trip.map_or(span, |shortest| shortest.min(span)));
    }

    /// A request that began at `sent` has been answered, and the line is empty.
    pub fn note_exchange(&mut self, sent: Mark, now: Mark) {
        let span = now.at.since(sent.at);
        self.note_round_trip(span);
        self.rate = self.rate.max(rate_of(now.wire - sent.wire, span));
        self.note_empty_line(now);
    }

    /// All output has arrived.
    pub fn note_empty_line(&mut self, now: Mark) {
        self.note_delivered(now);
        self.probed = now.wire;
        self.probes.clear();
    }

    fn note_delivered(&mut self, mark: Mark) {
        debug_assert!(mark.wire >= self.delivered.wire.max(self.rewound));
        self.errors.note_delivered(mark.wire - self.delivered.wire.max(self.rewound));
        self.delivered = mark;
        self.drained = mark.wire;
    }

    /// `bytes` of one header took `span` to come in, so the line is slow rather than far.
    pub fn note_slow_header(&mut self, bytes: u64, span: Span) {
        if self.acks == Acks::Untested {
            self.header_rate = rate_of(bytes, span);
            // So few bytes are timed roughly, and a hint that is too low would idle the line.
            self.hinted_rate = Some(2 * self.header_rate);
        }
    }

    /// A subpacket of `len` bytes that ends at `offset` has asked for a ZACK.
    pub fn note_probe(&mut self, offset: u64, len: u16, sent: Mark) {
        self.probes.push(Probe { offset, len, sent, delivered: self.delivered, is_stale: false });
        self.probed = sent.wire;
    }

    /// The probe at `offset`, and so every earlier one, has arrived.
    pub fn note_ack(&mut self, offset: u64, now: Moment) {
        let Some((probe, is_certain)) = self.probes.answer(offset) else { return };
        let rate_since = |mark: Mark| rate_of(probe.sent.wire - mark.wire, now.since(mark.at));
        if is_certain {
            self.note_round_trip(now.since(probe.sent.at));
            self.rate = self.rate.max(rate_since(probe.delivered));
            self.has_timed_data |= probe.len != 0;
        }
        self.hinted_rate = Some(match self.acks {
            Acks::Given => rate_since(self.delivered).max(self.hinted_rate.unwrap_or(0)),
            _ => self.hinted_rate.unwrap_or(ASSUMED_RATE),
        });
        self.note_delivered(Mark { wire: probe.sent.wire, at: now });
        if self.pace().is_some_and(|pace| pace > IDLE_PACE * self.rate) {
            self.overflow.lift(now);
        }
        if matches!(self.acks, Acks::Untested | Acks::Withheld) {
            self.acks = Acks::Given;
        }
        self.suspicion = match self.suspicion {
            Suspicion::Open { errors, answered: false } => {
                Suspicion::Open { errors, answered: true }
            }
            _ => Suspicion::Cleared,
        };
    }

    /// Weighs an error as a sign of an overflow, before [`Self::note_rewind`]. Returns how long
    /// the path should be left to drain.
    pub fn note_loss(&mut self, loss: Loss) -> Span {
        self.overflow.note_loss(loss, &self.errors, self.rate);
        self.overflow.rest()
    }

    /// The receiver has asked for data again, with the output at `wire` and subpackets of `len`
    /// bytes. `good` bytes got through since it last asked, the last `unconfirmed` of them with no
    /// ZACK. Returns how long it is before a request can be about what is sent from now on.
    pub fn note_rewind(&mut self, wire: u64, good: u64, unconfirmed: u64, len: usize) -> Span {
        if !self.errors.has_any() && self.errors.run() < STANDARD_SUBPACKET as u64 {
            // Only headers have been timed so far, which says little of the rate.
            self.rate = self.rate.max(self.header_rate / 2);
        }
        self.errors.note_error(good, len);
        self.rate -= self.rate / RATE_DECAY;
        self.drained = self.drained.max(self.rewound);
        self.rewound = wire;
        self.probes.mark_stale_through(u64::MAX);
        if matches!(self.acks, Acks::Untested | Acks::Withheld) && self.retests < RETESTS {
            self.acks = Acks::Untested;
            self.retests += 1;
        }
        let stale = (wire - self.drained).saturating_sub(unconfirmed.saturating_add(len as u64));
        let round_trip = self.round_trip.unwrap_or(0);
        // Too short a time costs one more rewind, and too long a time a whole silence.
        self.time_for(stale).clamp(round_trip, 2 * round_trip + SECOND) * 3 / 4
    }

    /// Counts an error against the probes, and returns whether they are given up for it.
    pub fn blame_probes(&mut self) -> bool {
        let Suspicion::Open { errors, .. } = self.suspicion else { return false };
        self.suspicion = Suspicion::Open { errors: errors.saturating_add(1), answered: false };
        let gives_up = errors.saturating_add(1) == ERRORS_FROM_PROBES && self.sends_probes();
        if gives_up {
            self.acks = Acks::Harmful;
        }
        gives_up
    }
}

/// What follows from it.
impl Pacer {
    pub fn round_trip(&self) -> Option<Span> {
        self.round_trip
    }

    #[cfg(feature = "full")]
    pub fn rate(&self) -> u64 {
        self.rate
    }

    pub fn is_clean(&self) -> bool {
        self.errors.is_clean() && self.pace().is_none()
    }

    /// The most bytes a second that the path has been found to take, if it has such a limit.
    pub fn pace(&self) -> Option<u64> {
        self.overflow.pace(self.errors.run()).filter(|_| BUILD.adapts)
    }

    pub fn sends_probes(&self) -> bool {
        !matches!(self.acks, Acks::Harmful | Acks::NameStarts)
    }

    pub fn classify(&self, offset: u64) -> Match {
        self.probes.classify(offset)
    }

    /// Whether `offset` is where the subpacket of the oldest unanswered probe began.
    pub fn is_start_of_probe(&self, offset: u64) -> bool {
        self.probes.oldest().is_some_and(|probe| probe.offset - u64::from(probe.len) == offset)
    }

    pub fn subpacket_len(&self, longest: usize, failures: u8) -> usize {
        // Past the standard length the gain is small, except in processor time on a fast line.
        let run_in_kib = self.errors.run() >> 10;
        let len = match (run_in_kib, self.rate >> 10) {
            _ if !self.is_clean() => self.errors.best_len(),
            (..16, _) => STANDARD_SUBPACKET,
            (..64, _) | (..1024, ..256) | (_, 0) => 2 * STANDARD_SUBPACKET,
            _ => 8 * STANDARD_SUBPACKET,
        };
        shortened(len, failures).min(longest)
    }

    /// How far the output may run past a probe before its ZACK is due.
    pub fn window(&self) -> u64 {
        let round_trip = self.round_trip.unwrap_or(0);
        let rate = match self.hinted_rate {
            _ if self.errors.has_any() => self.rate,
            hint if self.acks != Acks::Given => {
                return bytes_in(hint.unwrap_or(ASSUMED_RATE), round_trip).max(FIRST_WINDOW);
            }
            hint => self.rate.max(hint.unwrap_or(0)),
        };
        let held = bytes_in(rate, round_trip + (round_trip / 2).min(JITTER));
        let with_margin = |margin: u64| held + margin.max(held / GROWTH_SHARE);
        if self.is_clean() {
            with_margin(bytes_in(rate, CLEAN_MARGIN) + (self.errors.run() / CLEAN_SHARE).min(rate))
        } else {
            let distance = self.errors.distance();
            with_margin(distance / NOISY_SHARE).min(USEFUL_ERRORS * distance)
        }
    }

    /// Whether a subpacket may start with the output at `wire`.
    pub fn has_room(&self, wire: u64, failures: u8) -> bool {
        let quarterings = failures.saturating_sub(FAILURES_AT_FULL_WINDOW).min(16);
        let window = self.window() >> (2 * quarterings);
        !matches!(self.acks, Acks::Untested | Acks::Given)
            || self.probes.oldest().is_none_or(|probe| wire - probe.sent.wire < window)
    }

    pub fn probe_is_due(&self, wire: u64) -> bool {
        let cycle = self.round_trip.unwrap_or(0).max(SHORTEST_PROBE_CYCLE);
        let bound = (bytes_in(self.rate, cycle) / PROBES_PER_WINDOW).min(self.errors.run());
        let spacing = match self.acks {
            Acks::Given => (self.window() / PROBES_PER_WINDOW)
                .min(bound.clamp(PROBE_SPACING.0, PROBE_SPACING.1)),
            _ => 0,
        };
        wire - self.probed >= spacing && self.probes.has_spare_slot()
    }

    fn time_for(&self, bytes: u64) -> Span {
        let at = |rate: u64| time_at(rate, bytes.min(DEEPEST_QUEUE.max(rate)));
        // Without ZACKs the rate can be far too low, and a dead receiver would be awaited for hours.
        let longest = match (self.acks, self.header_rate) {
            (Acks::Given, _) => Span::MAX,
            (_, 0) => self.patience,
            (_, rate) => at(rate / 2).max(self.patience),
        };
        at(self.rate).min(longest)
    }

    /// How long the line may need for the output up to `wire`.
    fn backlog(&self, wire: u64) -> Span {
        self.time_for(wire - self.drained)
    }

    /// The same, for as much of it as a driver's queue holds.
    pub fn queue_time(&self, wire: u64) -> Span {
        self.time_for((wire - self.drained).min(DRIVER_QUEUE))
    }

    /// The same, for as much of it as must arrive before the receiver next speaks.
    pub fn silent_time(&self, wire: u64) -> Span {
        let probe = self.probes.oldest().filter(|_| self.acks == Acks::Given);
        self.backlog(probe.map_or(wire, |probe| probe.sent.wire))
    }

    /// How long until some answer to the output up to `wire` is overdue.
    pub fn answer_time(&self, wire: u64) -> Span {
        overdue_after(self.backlog(wire), self.round_trip.unwrap_or(0))
    }

    /// When to ask once before an answer is overdue, if at all. After an error that came before any
    /// data was timed, a slow line cannot be told from one that has dropped all that followed.
    pub fn early_probe_time(&self, wire: u64) -> Option<Span> {
        let wait = overdue_after(SECOND, self.round_trip.unwrap_or(0));
        let is_guess = BUILD.adapts && self.errors.has_any() && !self.has_timed_data;
        Some(wait).filter(|&wait| is_guess && wait < self.answer_time(wire))
    }

    /// How long the first ZACK is waited for before the receiver is taken to give none.
    pub fn test_time(&self) -> Span {
        let ahead = self.probes.oldest().map_or(0, |probe| self.backlog(probe.sent.wire));
        (ahead + self.round_trip.unwrap_or(0) * 3 / 2).min(RESPONSE_TIME) + FIRST_TURNAROUND
    }
}

#[cfg(test)]
mod tests;
