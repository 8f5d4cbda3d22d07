//! Which parts of the stream are on the line, and which were lost on it.
//!
//! A line keeps bytes in order. So when a subpacket has arrived, each that was sent before it has
//! either arrived too or never will. No timer is needed to find a loss, and no part is ever on
//! the line twice.

use core::ops::Range;

use heapless::{Deque, Vec};

use crate::protocol::pacing::Settled;

/// Runs on the line, and gaps to fill. Each loss makes two runs.
const CAPACITY: usize = 96;

#[derive(Default)]
pub struct Flight {
    /// In the order of sending.
    on_line: Deque<Range<u64>, CAPACITY>,
    lost: Vec<Range<u64>, CAPACITY>,
    /// Bytes ever put on the line, and those of them whose fate is known.
    pub sent: u64,
    pub settled: u64,
}

impl Flight {
    pub fn unsettled(&self) -> u64 {
        self.sent - self.settled
    }

    pub fn is_full(&self) -> bool {
        self.on_line.is_full()
    }

    pub fn push(&mut self, part: Range<u64>) {
        self.sent += part.end - part.start;
        match self.on_line.back_mut() {
            Some(last) if last.end == part.start => last.end = part.end,
            _ => {
                let pushed = self.on_line.push_back(part);
                debug_assert!(pushed.is_ok());
            }
        }
    }

    /// The first gap, which holds up all after it, without what is before `taken`.
    pub fn next_gap(&mut self, taken: u64) -> Option<&mut Range<u64>> {
        self.lost.retain_mut(|gap| {
            gap.start = gap.start.max(taken);
            gap.start < gap.end
        });
        self.lost.iter_mut().min_by_key(|gap| gap.start)
    }

    /// The count of bytes sent when the subpacket that ends at `end` went out, if it is on the line.
    pub fn count_at(&self, end: u64) -> Option<u64> {
        let mut count = self.settled;
        for part in &self.on_line {
            if part.start < end && end <= part.end {
                return Some(count + (end - part.start));
            }
            count += part.end - part.start;
        }
        None
    }

    /// The first `count` bytes that were ever sent have left the line. Of those, what is not known
    /// to have `arrived` is lost.
    pub fn settle(&mut self, count: u64, arrived: &[Range<u64>]) -> Settled {
        let mut settled = Settled::default();
        while let Some(part) = self.on_line.front_mut().filter(|_| self.settled < count) {
            let start = part.start;
            let limit = part.end.min(start + (count - self.settled));
            let cover = arrived.iter().find(|range| range.contains(&start));
            let later_starts = arrived.iter().map(|range| range.start).filter(|&at| at > start);
            let end =
                cover.map(|range| range.end).or(later_starts.min()).unwrap_or(limit).min(limit);
            part.start = end;
            if part.is_empty() {
                self.on_line.pop_front();
            }
            self.settled += end - start;
            if cover.is_some() {
                settled.arrived += end - start;
            } else {
                settled.lost += end - start;
                settled.gaps += 1;
                settled.first_gap = Some(settled.first_gap.map_or(start, |first| first.min(start)));
                self.lose(start..end);
            }
        }
        settled
    }

    fn lose(&mut self, gap: Range<u64>) {
        // With no room left, it costs only time to send what lies between two gaps as well.
        if let (Err(gap), Some(last)) = (self.lost.push(gap), self.lost.last_mut()) {
            *last = last.start.min(gap.start)..last.end.max(gap.end);
        }
    }
}

#[cfg(test)]
#[allow(clippy::single_range_in_vec_init, reason = "they are lists of ranges")]
mod tests {
    use super::*;

    fn gaps(flight: &mut Flight, taken: u64) -> std::vec::Vec<Range<u64>> {
        core::iter::from_fn(|| flight.next_gap(taken).map(core::mem::take)).collect()
    }

    #[test]
    fn what_was_sent_before_an_arrival_and_is_not_reported_is_lost() {
        let mut flight = Flight::default();
        flight.push(0..500);
        let settled = flight.settle(flight.count_at(400).unwrap(), &[300..400, 100..200]);
        assert_eq!(settled, Settled { arrived: 200, lost: 200, gaps: 2, first_gap: Some(0) });
        assert_eq!(flight.unsettled(), 100);
        assert_eq!(gaps(&mut flight, 50), [50..100, 200..300]);
    }

    #[test]
    fn a_part_that_is_sent_again_is_judged_by_the_order_of_sending() {
        let mut flight = Flight::default();
        [200..300, 0..100, 300..400].into_iter().for_each(|part| flight.push(part));
        assert_eq!([100, 150, 400].map(|end| flight.count_at(end)), [Some(200), None, Some(300)]);
        flight.settle(200, &[0..100]);
        assert_eq!(gaps(&mut flight, 0), [200..300]);
    }

    #[test]
    fn no_gap_is_forgotten_when_there_are_too_many() {
        let mut flight = Flight::default();
        let end = 4 * CAPACITY as u64;
        flight.push(0..end);
        (1..end).step_by(2).for_each(|at| _ = flight.settle(at + 1, &[at..at + 1]));
        let gaps = gaps(&mut flight, 0);
        assert!((0..end).step_by(2).all(|at| gaps.iter().any(|gap| gap.contains(&at))));
    }
}
