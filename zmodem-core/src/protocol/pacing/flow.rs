//! A sender's picture of the line under a numbered stream: its window and its subpacket length.
//!
//! A loss costs only itself here, so the window need not be tight. It is bounded so that a gap is
//! filled soon, and so that a small buffer on the path is not overrun for ever. One subpacket at a
//! time is timed: that gives the round trip, and the bytes that arrived meanwhile give the rate.
//! Only those that arrive count, so a path that drops the excess pulls the window down.

use super::{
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
/// Among errors that spare is at most this part of their distance: it may be what causes them.
const NOISY_SHARE: u64 = 3;
/// Until the first error it also grows by this part of what has arrived, to cover a sync of the disk.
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
/// A subpacket beyond twice the standard length takes no longer than this, since a skip waits for it.
const LONGEST_SUBPACKET_TIME: Span = SECOND;
/// The bytes over which the *burst rate* is timed. Unlike the rate it is known within the first
/// window, but it can be too high.
const BURST_LEN: u64 = 16 << 10;
/// A round trip that is shorter than any serial line's: the path is a pipe, or much like one.
const PIPE_ROUND_TRIP: Span = MILLISECOND / 2;

/// What one answer showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settled {
    pub arrived: u64,
    pub lost: u64,
    pub gaps: u32,
    pub first_gap: Option<u64>,
}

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
    /// Bytes of the stream a second: lately, and at best. Losses lower only the first, so the
    /// timers, which go by the second, stay short.
    rate: u64,
    best_rate: u64,
    first_window: u64,
    rounds: u8,
    timed: Option<Timed>,
    /// When the burst that is being timed began, and the bytes since.
    burst: Option<(Moment, u64)>,
    burst_rate: u64,
    /// The caller's `pace` makes any line slow.
    is_paced: bool,
}

impl Flow {
    pub fn new(is_paced: bool) -> Self {
        Self {
            errors: Errors::default(),
            round_trip: Span::MAX,
            rate: rate_of(1, SLOWEST_BYTE),
            best_rate: 0,
            first_window: 0,
            rounds: 0,
            timed: None,
            burst: None,
            burst_rate: 0,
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
        self.burst = None;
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
        self.time_burst(settled.arrived, now);
        let Some(timed) = &mut self.timed else { return };
        timed.arrived += settled.arrived;
        timed.lost += settled.lost;
        if let Some(Timed { at, arrived, lost, .. }) =
            self.timed.take_if(|timed| count >= timed.count)
        {
            let took = now.since(at);
            let floor = if lost == 0 { self.rate } else { self.rate - self.rate / RATE_DECAY };
            self.rate = rate_of(arrived, took).max(floor);
            self.best_rate = self.best_rate.max(self.rate);
            self.round_trip = self.round_trip.min(took);
            self.rounds = self.rounds.saturating_add(1);
        }
    }

    fn time_burst(&mut self, arrived: u64, now: Moment) {
        self.burst = Some(match self.burst {
            Some((since, bytes)) if bytes + arrived < BURST_LEN => (since, bytes + arrived),
            Some((since, bytes)) => {
                self.burst_rate = rate_of(bytes + arrived, now.since(since));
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

    /// Whether the line seems to carry more than `rate` bytes a second.
    pub fn exceeds(&self, rate: u64) -> bool {
        !self.is_paced && (self.round_trip < PIPE_ROUND_TRIP || self.burst_rate > rate)
    }

    pub fn subpacket_len(&self) -> usize {
        let best = ((FRAMING * self.errors.distance()).isqrt() as usize).max(SHORTEST_SUBPACKET);
        let len = match self.errors.run() >> 10 {
            _ if self.errors.has_any() => best.min(4 * STANDARD_SUBPACKET),
            0 => FIRST_LEN,
            1..16 => STANDARD_SUBPACKET,
            16..64 => 2 * STANDARD_SUBPACKET,
            _ => 4 * STANDARD_SUBPACKET,
        };
        len.min((bytes_in(self.rate, LONGEST_SUBPACKET_TIME) as usize).max(2 * STANDARD_SUBPACKET))
    }

    /// What the wire itself holds.
    pub fn held(&self) -> u64 {
        let hint = if self.errors.has_any() { 0 } else { self.burst_rate };
        bytes_in(self.rate.max(hint), self.round_trip)
    }

    /// The most bytes whose fate may be unknown.
    pub fn window(&self) -> u64 {
        let len = self.subpacket_len() as u64;
        let spare = (SPARE_SUBPACKETS * len).max(bytes_in(self.rate, SPARE_TIME));
        let window = if !self.errors.has_any() {
            let growth = (self.errors.run() / GROWTH_SHARE).min(bytes_in(self.rate, SLOWEST_SYNC));
            self.held() * CLEAN_HALVES / 2 + spare + growth
        } else {
            self.held() * NOISY_HALVES / 2
                + spare.min(self.errors.distance() / NOISY_SHARE).max(len)
        };
        if self.rounds < FIRST_ROUNDS { window.max(self.first_window) } else { window }
    }

    /// How long until the answer to the last of `bytes` on the line is overdue.
    pub fn answer_time(&self, bytes: u64) -> Span {
        overdue_after(time_at(self.rate.max(self.best_rate), bytes), self.round_trip)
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
    fn subpackets_grow_with_the_clean_run_if_the_line_is_quick() {
        let lens = [1000, 2000, 20_000, 70_000].map(|bytes| after(&[(bytes, 0)]).subpacket_len());
        assert_eq!(lens, [256, 1024, 2048, 4096]);
        assert_eq!(after(&[(100, 0); 700]).subpacket_len(), 2048);
        assert_eq!(after(&[(10_000_000, 0), (10_000_000, 100)]).subpacket_len(), 4096);
    }

    #[test]
    fn a_clean_window_is_twice_the_wire_with_a_spare_that_grows() {
        let flow = after(&[(1000, 0); 4]);
        assert!(flow.is_measured() && flow.is_clean() && !after(&[]).is_measured());
        assert_eq!((flow.held(), flow.window()), (1000, 2000 + 3 * 1024 + 4000 / 4));
        // The growth ends at a quarter of a second of the line.
        assert_eq!(after(&[(1000, 0); 15]).window(), 2000 + 3 * 1024 + 2500);
    }

    #[test]
    fn among_errors_the_spare_shrinks_with_their_distance() {
        let flow = after(&[(600, 90); 20]);
        let spare = flow.errors.distance() / 3;
        assert!(!flow.is_clean() && spare > flow.subpacket_len() as u64);
        assert_eq!(flow.window(), 900 + spare);
    }

    #[test]
    fn the_handshake_gives_the_window_only_until_the_rate_is_known() {
        for (rounds, is_used) in [(0, true), (1, true), (2, false), (3, false)] {
            let mut flow = after(&[(10, 0); 3][..rounds]);
            flow.begin(&Pacer::new(SECOND));
            assert_eq!(flow.first_window, if is_used { Pacer::new(SECOND).window() } else { 0 });
            flow.first_window = 30_000;
            assert_eq!(flow.window() == 30_000, is_used);
        }
    }

    #[test]
    fn losses_do_not_lengthen_the_wait_for_an_answer() {
        let waits = [0, 50].map(|lost| after(&[(8000, 0), (800, lost)]).answer_time(80_000));
        assert_eq!(waits, [overdue_after(SECOND, 100 * MILLISECOND); 2]);
    }

    #[test]
    fn the_burst_rate_tells_a_fast_line() {
        assert_eq!(
            [200_000, 210_000].map(|bytes| after(&[(bytes, 0); 2]).exceeds(2_050_000)),
            [false, true]
        );
    }
}
