//! A sender's picture of the line, and what follows from it.
//!
//! An error costs the damaged subpacket and everything sent after it. So the sender keeps only as
//! much in flight as the line itself holds, and shortens subpackets as errors get closer. It
//! learns from *probes*: subpackets that end in ZCRCQ or ZCRCW, whose ZACKs give the round trip
//! and the rate. Counts here are bytes on the wire, except for a probe's file offset.

use super::timing::SLOWEST_BYTE;
use crate::time::{MILLISECOND, Moment, SECOND, Span, span, ticks};

const PROBES: usize = if crate::FULL { 32 } else { 12 };
/// Slots that only a probe which must be sent can take.
const RESERVED_PROBES: usize = 4;
const SHORTEST: usize = 32;
const STANDARD: usize = 1024;
/// The most that a line is thought to queue where nothing can be seen of it.
const DEEPEST_QUEUE: u64 = 1 << 20;
/// Tests of a receiver that has not acknowledged yet; noise may eat the first ones.
const ACK_TESTS: u8 = 8;

#[derive(Clone, Copy, Default)]
struct Probe {
    offset: u64,
    sent: Mark,
    /// The last acknowledgement before it was sent.
    delivered: Mark,
    /// It was sent before a rewind.
    stale: bool,
}

/// A place in the output, and a time.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    pub wire: u64,
    pub at: Moment,
}

/// Whether the receiver answers ZCRCQ.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Acks {
    Untested,
    Given,
    Withheld,
}

/// What a ZACK's offset turned out to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Match {
    Oldest,
    Later,
    Stale,
    Unknown,
}

pub struct Pacer {
    pub acks: Acks,
    tests: u8,
    probes: [Probe; PROBES],
    count: usize,
    /// Probes before this offset were dropped for lack of room, and may yet be answered.
    dropped: u64,
    /// The shortest round trip.
    round_trip: Option<Span>,
    /// Bytes a second that were really delivered over a round trip, at best.
    rate: u64,
    /// Bytes a second that the gap between two ZACKs, or a header's own bytes, suggest. It is
    /// known a round trip after the start, but can be far too high.
    hinted_rate: Option<u64>,
    trickle_rate: u64,
    /// The longest that the line is thought to take on the strength of the handshake alone.
    patience: Span,
    delivered: Mark,
    /// Output up to here has left the line, acknowledged or not.
    drained: u64,
    /// Where the output stood at the last error.
    rewound: u64,
    last_probe: u64,
    errors: u32,
    /// Bytes between errors, on average.
    gap: u64,
    /// Bytes delivered since the last error.
    run: u64,
}

fn bytes_in(rate: u64, span: Span) -> u64 {
    rate.saturating_mul(ticks(span)) / ticks(SECOND)
}

fn rate_of(bytes: u64, span: Span) -> u64 {
    bytes.saturating_mul(ticks(SECOND)) / ticks(span).max(1)
}

impl Pacer {
    pub fn new(patience: Span) -> Self {
        Self {
            acks: Acks::Untested,
            tests: 0,
            probes: [Probe::default(); PROBES],
            count: 0,
            dropped: 0,
            round_trip: None,
            rate: ticks(SECOND / SLOWEST_BYTE),
            hinted_rate: None,
            trickle_rate: 0,
            patience,
            delivered: Mark::default(),
            drained: 0,
            rewound: 0,
            last_probe: 0,
            errors: 0,
            gap: 0,
            run: 0,
        }
    }

    pub fn round_trip(&self) -> Option<Span> {
        self.round_trip
    }

    fn note_round_trip(&mut self, span: Span) {
        self.round_trip = Some(self.round_trip.map_or(span, |shortest| shortest.min(span)));
    }

    /// A request that began at `sent` has been answered, and the line is empty.
    pub fn exchanged(&mut self, sent: Mark, now: Mark) {
        let span = now.at.since(sent.at);
        self.note_round_trip(span);
        self.rate = self.rate.max(rate_of(now.wire - sent.wire, span));
        self.emptied(now);
    }

    /// All output has arrived.
    pub fn emptied(&mut self, now: Mark) {
        self.run += now.wire - self.delivered.wire.max(self.rewound);
        (self.delivered, self.drained, self.last_probe, self.count) = (now, now.wire, now.wire, 0);
        self.dropped = 0;
    }

    /// `bytes` of one header took `span` to come in, so the line is slow rather than far.
    pub fn trickled(&mut self, bytes: u64, span: Span) {
        if self.acks == Acks::Untested {
            self.trickle_rate = rate_of(bytes, span);
            self.hinted_rate = Some(2 * self.trickle_rate);
        }
    }

    /// No error so far, or none for so long that the line must have changed.
    pub fn is_calm(&self) -> bool {
        self.errors == 0 || self.run > 16 * self.gap
    }

    pub fn subpacket_len(&self, longest: usize, failures: u8) -> usize {
        let len = if self.is_calm() {
            // Past the standard length the gain is small, except in processor time on a fast line.
            match (self.run >> 10, self.rate >> 10) {
                (..16, _) => STANDARD,
                (..64, _) | (..1024, ..256) | (_, 0) => 2 * STANDARD,
                _ => 8 * STANDARD,
            }
        } else {
            // Each subpacket costs 6 bytes and each error about two subpackets; the sum is least here.
            ((3 * self.gap.max(self.run)).isqrt().min(STANDARD as u64) as usize) & !7
        };
        (len >> failures.saturating_sub(1).min(8)).max(SHORTEST).min(longest)
    }

    /// How far the output may run past a probe before its ZACK is due.
    fn pipe(&self) -> u64 {
        let round_trip = self.round_trip.unwrap_or(0);
        if self.acks != Acks::Given && self.errors == 0 {
            // Until the rate is known, a long round trip is taken for distance.
            return bytes_in(self.hinted_rate.unwrap_or(1 << 20), round_trip)
                .max(2 * STANDARD as u64);
        }
        let rate =
            if self.errors == 0 { self.rate.max(self.hinted_rate.unwrap_or(0)) } else { self.rate };
        let held = bytes_in(rate, round_trip + (round_trip / 2).min(2 * MILLISECOND));
        let spare = match self.is_calm() {
            true => bytes_in(rate, 20 * MILLISECOND) + (self.run / 64).min(rate),
            false => self.gap.max(self.run) / 128,
        };
        // What lies far beyond the next error would only be sent to be sent again.
        let useful = if self.is_calm() { u64::MAX } else { 4 * self.gap.max(self.run) };
        (held + spare.max(held / 8)).min(useful)
    }

    fn outstanding(&self) -> &[Probe] {
        self.probes.get(..self.count).unwrap_or_default()
    }

    fn oldest(&self) -> Option<&Probe> {
        self.outstanding().iter().find(|probe| !probe.stale)
    }

    pub fn awaits_ack(&self) -> bool {
        self.oldest().is_some()
    }

    pub fn has_room(&self, wire: u64, failures: u8) -> bool {
        // If the same place keeps failing, a burst may be what the path cannot take.
        let pipe = self.pipe() >> (2 * failures.saturating_sub(2).min(16));
        self.acks == Acks::Withheld
            || self.oldest().is_none_or(|probe| wire - probe.sent.wire < pipe)
    }

    pub fn probe_is_due(&self, wire: u64) -> bool {
        let held = bytes_in(self.rate, self.round_trip.unwrap_or(0).max(40 * MILLISECOND));
        let spacing = match self.acks {
            // A coarse clock can make the rate look endless, so the gap only doubles, up to a bound.
            Acks::Given => {
                (self.pipe() / 8).min((held / 8).min(self.run).clamp(128 << 10, 8 << 20))
            }
            Acks::Untested | Acks::Withheld => 0,
        };
        let fresh = self.outstanding().iter().filter(|probe| !probe.stale).count();
        wire - self.last_probe >= spacing && fresh < PROBES - RESERVED_PROBES
    }

    pub fn probe(&mut self, offset: u64, sent: Mark) {
        if self.count == PROBES {
            self.dropped = self.dropped.max(self.probes[0].offset.saturating_add(1));
            self.forget(1);
        }
        if let Some(slot) = self.probes.get_mut(self.count) {
            *slot = Probe { offset, sent, delivered: self.delivered, stale: false };
            self.count += 1;
        }
        self.last_probe = sent.wire;
    }

    fn forget(&mut self, oldest: usize) {
        self.probes.copy_within(oldest..self.count, 0);
        self.count -= oldest;
    }

    fn find(&self, offset: u64, stale: bool) -> Option<usize> {
        self.outstanding().iter().position(|probe| probe.offset == offset && probe.stale == stale)
    }

    pub fn classify(&self, offset: u64) -> Match {
        match (self.find(offset, false), self.find(offset, true)) {
            (Some(_), _) if self.oldest().is_some_and(|probe| probe.offset == offset) => {
                Match::Oldest
            }
            (Some(_), _) => Match::Later,
            (None, Some(_)) => Match::Stale,
            (None, None) if offset < self.dropped => Match::Stale,
            (None, None) => Match::Unknown,
        }
    }

    /// The probe at `offset`, and so every earlier one, has arrived.
    pub fn acknowledge(&mut self, offset: u64, now: Moment) {
        let Some((index, &probe)) =
            self.find(offset, false).and_then(|index| Some((index, self.probes.get(index)?)))
        else {
            return;
        };
        // With a stale twin, it is not known which of them this answers.
        let twin = self.find(offset, true);
        let is_certain = twin.is_none() && offset >= self.dropped;
        if is_certain {
            self.dropped = 0;
            self.note_round_trip(now.since(probe.sent.at));
            self.rate = self.rate.max(rate_of(
                probe.sent.wire - probe.delivered.wire,
                now.since(probe.delivered.at),
            ));
        }
        let paired = rate_of(probe.sent.wire - self.delivered.wire, now.since(self.delivered.at));
        self.hinted_rate = Some(if self.acks == Acks::Given {
            paired.max(self.hinted_rate.unwrap_or(0))
        } else {
            self.hinted_rate.unwrap_or(1 << 20)
        });
        self.run += probe.sent.wire - self.delivered.wire.max(self.rewound);
        self.delivered = Mark { wire: probe.sent.wire, at: now };
        self.drained = probe.sent.wire;
        self.acks = Acks::Given;
        let answered = |probe: &&mut Probe| probe.offset <= offset;
        self.probes.iter_mut().filter(answered).for_each(|probe| probe.stale = true);
        self.forget(twin.or(is_certain.then_some(index)).map_or(0, |last| last + 1));
    }

    /// The receiver has asked for data again; `good` bytes got through since it last did, the last
    /// `unconfirmed` of them with no ZACK. Returns how long it is before a request can be about what is sent from now on.
    pub fn rewind(&mut self, wire: u64, good: u64, unconfirmed: u64, subpacket: usize) -> Span {
        if self.errors == 0 && self.run < STANDARD as u64 {
            // Only headers have been timed so far, which says little of the rate.
            self.rate = self.rate.max(self.trickle_rate / 2);
        }
        self.errors = self.errors.saturating_add(1);
        let weight = u64::from(self.errors.min(8));
        let sample = good.max(self.run).min(u32::MAX.into()) + subpacket as u64;
        self.gap = (self.gap * (weight - 1) + sample) / weight;
        // The rate is only ever raised by a ZACK, so errors let it sink towards what is true now.
        self.rate -= self.rate / 16;
        self.drained = self.drained.max(self.rewound);
        let stale =
            (wire - self.drained).saturating_sub(unconfirmed.saturating_add(subpacket as u64));
        (self.run, self.rewound) = (0, wire);
        self.probes.iter_mut().for_each(|probe| probe.stale = true);
        if self.acks != Acks::Given && self.tests < ACK_TESTS {
            (self.acks, self.tests) = (Acks::Untested, self.tests + 1);
        }
        let round_trip = self.round_trip.unwrap_or(0);
        self.time_for(stale).clamp(round_trip, 2 * round_trip + SECOND) * 3 / 4
    }

    fn time_for(&self, bytes: u64) -> Span {
        let at = |rate: u64| span(bytes.min(DEEPEST_QUEUE.max(rate)) * ticks(SECOND) / rate.max(1));
        // Without ZACKs the rate can be far too low, and a dead receiver would be awaited for hours.
        let longest = match (self.acks, self.trickle_rate) {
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
        self.time_for((wire - self.drained).min(16 << 10))
    }

    /// The same, for as much of it as must arrive before the receiver next speaks.
    pub fn silent_time(&self, wire: u64) -> Span {
        let probe = self.oldest().filter(|_| self.acks == Acks::Given);
        self.backlog(probe.map_or(wire, |probe| probe.sent.wire))
    }

    /// How long until some answer to the output up to `wire` is overdue.
    pub fn answer_time(&self, wire: u64) -> Span {
        self.backlog(wire) * 5 / 4 + self.round_trip.unwrap_or(0) * 3 / 2 + 20 * MILLISECOND
    }

    /// How long the first ZACK is waited for before the receiver is taken to give none.
    pub fn test_time(&self) -> Span {
        let ahead = self.oldest().map_or(0, |probe| self.backlog(probe.sent.wire));
        (ahead + self.round_trip.unwrap_or(0) * 3 / 2).min(10 * SECOND) + 50 * MILLISECOND
    }
}
