//! A sender's picture of the line under a numbered stream: its window and its subpacket length.
//!
//! A loss costs only itself here, so the window need not be tight. It is bounded so that a gap is
//! filled soon, and so that a small buffer on the path is not overrun for ever. One subpacket at a
//! time is timed: that gives the round trip, and the bytes that arrived meanwhile give the rate.
//! Only those that arrive count, so a path that drops the excess pulls the window down.

use super::flight::Settled;
use crate::protocol::pacing::{
    Errors, Pacer, SHORTEST_SUBPACKET, STANDARD_SUBPACKET, bytes_in, overdue_after, rate_of,
    time_at,
};
use crate::protocol::timing::SLOWEST_BYTE;
use crate::time::{MILLISECOND, Moment, SECOND, Span};

/// The most that is sent on the strength of the handshake alone.
const LARGEST_FIRST_WINDOW: u64 = 32 << 10;
/// Timed round trips until the rate can be trusted. The first holds a single subpacket.
const FIRST_ROUNDS: u8 = 2;
/// The window in halves of what the wire holds, so that a higher rate can be found. Among errors it
/// must also make up for what is lost.
const CLEAN_HALVES: u64 = 4;
const NOISY_HALVES: u64 = 3;
/// Beyond that it has this many subpackets, or this much time, for a receiver that is late.
const SPARE_SUBPACKETS: u64 = 3;
const SPARE_TIME: Span = 40 * MILLISECOND;
/// On a clean line it also grows by this part of what has arrived, to cover a sync of the disk.
const GROWTH_SHARE: u64 = 4;
const SLOWEST_SYNC: Span = SECOND / 4;
/// A round trip with a loss lowers the rate by at most this part.
const RATE_DECAY: u64 = 8;
/// The bytes around a subpacket's data. An error costs one subpacket, so the sum of both costs is
/// least at a length of √(this × the gap between errors).
const FRAMING: u64 = 9;
/// A gap of more subpackets than this is one outage, and no more errors.
const LONGEST_STREAK: u64 = 3;
/// The length until something has arrived, since all of the first window is at stake.
const FIRST_LEN: usize = 256;
/// A subpacket beyond the standard length takes no longer than this, since a skip waits for it.
const LONGEST_SUBPACKET_TIME: Span = SECOND;
/// A line is *fast* if it carries this many bytes in this time, which is 2 MB/s;
const FAST_SAMPLE: (u64, Span) = (16 << 10, 8 * MILLISECOND);
/// or if its round trip is shorter than any serial line's.
const FAST_ROUND_TRIP: Span = MILLISECOND / 2;

#[derive(Clone, Copy)]
struct Timed {
    /// The count of bytes sent, with this subpacket.
    count: u64,
    at: Moment,
    /// Bytes since it was sent.
    arrived: u64,
    lost: u64,
}

pub struct Flow {
    errors: Errors,
    round_trip: Span,
    /// Bytes of the stream a second.
    rate: u64,
    first_window: u64,
    rounds: u8,
    timed: Option<Timed>,
    /// When the sample for [`FAST_SAMPLE`] began, and the bytes since.
    sample: Option<(Moment, u64)>,
    last_sample_was_fast: bool,
    /// The caller's `pace` makes any line slow.
    is_paced: bool,
}

impl Flow {
    pub fn new(is_paced: bool) -> Self {
        Self {
            errors: Errors::default(),
            round_trip: Span::MAX,
            rate: rate_of(1, SLOWEST_BYTE),
            first_window: 0,
            rounds: 0,
            timed: None,
            sample: None,
            last_sample_was_fast: false,
            is_paced,
        }
    }

    /// A stream may begin, after a handshake that `pacer` has timed.
    pub fn begin(&mut self, pacer: &Pacer) {
        self.round_trip = self.round_trip.min(pacer.round_trip().unwrap_or(SECOND));
        if self.rounds < FIRST_ROUNDS {
            self.rate = self.rate.max(pacer.rate());
            self.first_window = pacer.window().min(LARGEST_FIRST_WINDOW);
        }
        self.timed = None;
        self.sample = None;
    }

    /// A subpacket has gone out, which makes `count` bytes.
    pub fn note_sent(&mut self, count: u64, now: Moment) {
        self.timed.get_or_insert(Timed { count, at: now, arrived: 0, lost: 0 });
    }

    /// The fate of `count` bytes is known, the latest of them from this answer.
    pub fn note_settled(&mut self, settled: &Settled, count: u64, now: Moment) {
        let len = self.subpacket_len();
        self.errors.note_delivered(settled.arrived);
        let gaps = u64::from(settled.gaps);
        let errors = (settled.lost / len as u64).clamp(gaps, gaps * LONGEST_STREAK);
        (0..errors).for_each(|_| {
            self.errors.note_error(0, (settled.lost / errors).min(len as u64) as usize)
        });
        self.take_fast_sample(settled.arrived, now);
        let Some(timed) = &mut self.timed else { return };
        timed.arrived += settled.arrived;
        timed.lost += settled.lost;
        if let Some(Timed { at, arrived, lost, .. }) =
            self.timed.take_if(|timed| count >= timed.count)
        {
            let took = now.since(at);
            let floor = if lost == 0 { self.rate } else { self.rate - self.rate / RATE_DECAY };
            self.rate = rate_of(arrived, took).max(floor);
            self.round_trip = self.round_trip.min(took);
            self.rounds = self.rounds.saturating_add(1);
        }
    }

    fn take_fast_sample(&mut self, arrived: u64, now: Moment) {
        self.sample = Some(match self.sample {
            Some((since, bytes)) if bytes + arrived < FAST_SAMPLE.0 => (since, bytes + arrived),
            Some((since, bytes)) => {
                let fast_rate = rate_of(FAST_SAMPLE.0, FAST_SAMPLE.1);
                self.last_sample_was_fast = rate_of(bytes + arrived, now.since(since)) > fast_rate;
                (now, 0)
            }
            None => (now, 0),
        });
    }

    pub fn rate(&self) -> u64 {
        self.rate
    }

    pub fn is_measured(&self) -> bool {
        self.rounds != 0
    }

    pub fn is_clean(&self) -> bool {
        self.errors.is_clean()
    }

    /// Whether it is processors, and not the line, that set the speed.
    pub fn is_fast(&self) -> bool {
        !self.is_paced && (self.round_trip < FAST_ROUND_TRIP || self.last_sample_was_fast)
    }

    pub fn subpacket_len(&self) -> usize {
        let best = ((FRAMING * self.errors.distance()).isqrt() as usize).max(SHORTEST_SUBPACKET);
        let len = match self.errors.run() >> 10 {
            _ if !self.is_clean() => best.min(2 * STANDARD_SUBPACKET),
            0 => FIRST_LEN,
            1..16 => STANDARD_SUBPACKET,
            16..64 => 2 * STANDARD_SUBPACKET,
            _ => 4 * STANDARD_SUBPACKET,
        };
        len.min((bytes_in(self.rate, LONGEST_SUBPACKET_TIME) as usize).max(STANDARD_SUBPACKET))
    }

    /// What the wire itself holds.
    pub fn held(&self) -> u64 {
        bytes_in(self.rate, self.round_trip)
    }

    /// The most bytes whose fate may be unknown.
    pub fn window(&self) -> u64 {
        let spare =
            (SPARE_SUBPACKETS * self.subpacket_len() as u64).max(bytes_in(self.rate, SPARE_TIME));
        let window = if self.is_clean() {
            let growth = (self.errors.run() / GROWTH_SHARE).min(bytes_in(self.rate, SLOWEST_SYNC));
            self.held() * CLEAN_HALVES / 2 + spare + growth
        } else {
            self.held() * NOISY_HALVES / 2 + spare
        };
        if self.rounds < FIRST_ROUNDS { window.max(self.first_window) } else { window }
    }

    /// How long until the answer to the last of `bytes` on the line is overdue.
    pub fn answer_time(&self, bytes: u64) -> Span {
        overdue_after(time_at(self.rate, bytes), self.round_trip)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After round trips of 100 ms, in each of which so many bytes arrived and so many were lost.
    fn after(rounds: &[(u64, u64)]) -> Flow {
        let mut flow = Flow::new(false);
        let mut now = Moment::default();
        for (count, &(arrived, lost)) in (1..).zip(rounds) {
            flow.note_sent(count, now);
            now = now.after(100 * MILLISECOND);
            let settled = Settled { arrived, lost, gaps: (lost != 0).into(), first_gap: None };
            flow.note_settled(&settled, count, now);
        }
        flow
    }

    #[test]
    fn at_one_error_in_a_thousand_bytes_a_subpacket_is_under_a_hundred() {
        assert!((90..100).contains(&after(&[(910, 90); 20]).subpacket_len()));
    }

    #[test]
    fn only_a_round_trip_with_a_loss_lowers_the_rate() {
        assert_eq!(after(&[(8000, 0), (800, 0)]).rate(), 80_000);
        assert_eq!(after(&[(8000, 0), (800, 50)]).rate(), 70_000);
    }

    #[test]
    fn a_line_is_fast_from_two_megabytes_a_second() {
        assert_eq!(
            [200_000, 210_000].map(|bytes| after(&[(bytes, 0); 2]).is_fast()),
            [false, true]
        );
    }
}
