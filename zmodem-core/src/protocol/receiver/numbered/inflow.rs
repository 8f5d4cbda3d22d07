//! The receiver's lower layer: it puts the stream's bytes in order, and says which have come.
//!
//! `taken ≤ whole ≤ furthest ≤ taken + room` always holds: the stream has been used up to `taken`,
//! and has no gap before `whole`. From there to `furthest`, one bit for each byte says whether it
//! has come.

use core::ops::Range;

use heapless::Deque;

use crate::bytes::tail;
use crate::protocol::numbered::format::Got;
use crate::protocol::numbered::room::Ring;

/// Runs that can wait to be reported. One that is forgotten is sent again.
const RUNS: usize = 32;

/// How many KiB of the stream fit in `room` bytes, beside their bits.
pub fn kib_in(room: usize) -> u8 {
    (room / (1024 + 1024 / 8)).min(u8::MAX.into()) as u8
}

/// The place for the stream's bytes, and that for their bits.
fn split(room: &mut [u8]) -> (Ring<'_>, Bits<'_>) {
    let len = usize::from(kib_in(room.len())) << 10;
    let (bytes, rest) = room.split_at_mut(len);
    (Ring(bytes), Bits(&mut rest[..len / 8]))
}

struct Bits<'a>(&'a mut [u8]);

impl Bits<'_> {
    fn place(&mut self, position: u64) -> (&mut u8, u8) {
        let index = (position / 8 % self.0.len() as u64) as usize;
        (&mut self.0[index], 1 << (position % 8))
    }

    fn get(&mut self, position: u64) -> bool {
        let (byte, bit) = self.place(position);
        *byte & bit != 0
    }

    fn fill(&mut self, range: Range<u64>, has_come: bool) {
        for position in range {
            let (byte, bit) = self.place(position);
            *byte = if has_come { *byte | bit } else { *byte & !bit };
        }
    }
}

#[derive(Default)]
pub struct Inflow {
    taken: u64,
    whole: u64,
    furthest: u64,
    /// The latest runs, oldest first; the last `unreported` of them are news.
    runs: Deque<Range<u64>, RUNS>,
    unreported: usize,
    /// `taken`, as it was last reported.
    reported: u64,
}

impl Inflow {
    pub fn taken(&self) -> u64 {
        self.taken
    }

    /// Keeps a subpacket's data, unless it is beyond the room.
    pub fn put(&mut self, room: &mut [u8], start: u64, data: &[u8]) {
        let (mut ring, mut bits) = split(room);
        let end = start + data.len() as u64;
        if end > self.taken + ring.0.len() as u64 {
            return;
        }
        self.note_run(start..end);
        let from = start.max(self.whole);
        if from >= end {
            return;
        }
        ring.write(from, tail(data, (from - start) as usize));
        if from == self.whole {
            self.whole = end;
        } else {
            bits.fill(self.furthest..from, false);
            bits.fill(from..end, true);
        }
        self.furthest = self.furthest.max(end);
        while self.whole < self.furthest && bits.get(self.whole) {
            self.whole += 1;
        }
        debug_assert!(self.taken <= self.whole && self.whole <= self.furthest);
    }

    fn note_run(&mut self, part: Range<u64>) {
        match self.runs.back_mut() {
            Some(last) if last.end == part.start => {
                last.end = part.end;
                self.unreported = self.unreported.max(1);
            }
            _ => {
                if self.runs.is_full() {
                    self.runs.pop_front();
                }
                self.unreported += usize::from(self.runs.push_back(part).is_ok());
                self.unreported = self.unreported.min(RUNS);
            }
        }
    }

    /// The next of what can be used, up to `most` bytes.
    pub fn piece<'a>(&self, room: &'a mut [u8], most: usize) -> &'a [u8] {
        split(room).0.piece(self.taken..self.whole.min(self.taken + most as u64))
    }

    /// Fills `to` with what can be used, and returns whether there was enough.
    pub fn peek(&self, room: &mut [u8], to: &mut [u8]) -> bool {
        let is_there = self.whole - self.taken >= to.len() as u64;
        if is_there {
            split(room).0.copy(self.taken, to);
        }
        is_there
    }

    pub fn take(&mut self, count: usize) {
        self.taken += count as u64;
    }

    /// The next report will be made even if it holds no news.
    pub fn report_again(&mut self) {
        self.unreported = self.unreported.max(1);
    }

    /// The next report that is due.
    pub fn report(&mut self, tag: u8) -> Option<Got> {
        if self.unreported == 0 && self.reported == self.taken {
            return None;
        }
        self.unreported = self.unreported.saturating_sub(1);
        self.reported = self.taken;
        let mut older = self.runs.iter().rev().skip(self.unreported);
        // What is before `taken` goes without saying, and may be too far back to be named.
        let named = |run: &Range<u64>| run.start.max(self.taken).min(run.end)..run.end;
        let runs = [(); 2].map(|()| older.next().map_or(self.taken..self.taken, named));
        Some(Got { tag, taken: self.taken, runs })
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;

    #[test]
    fn parts_in_any_order_and_with_repeats_come_out_once_and_in_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let stream: Vec<u8> = (0..50_000).map(|_| random.u8(..)).collect();
        let mut room = [0xff; 2500];
        let mut inflow = Inflow::default();
        let mut used = Vec::new();
        while used.len() < stream.len() {
            let start = (used.len() + random.usize(..2600)).saturating_sub(300).min(stream.len());
            let end = (start + random.usize(..200)).min(stream.len());
            inflow.put(&mut room, start as u64, &stream[start..end]);
            let piece = inflow.piece(&mut room, random.usize(..400));
            used.extend_from_slice(piece);
            inflow.take(piece.len());
        }
        assert!(used == stream);
    }

    #[test]
    fn each_run_is_reported_beside_the_one_before_it() {
        let mut room = [0; 2500];
        let mut inflow = Inflow::default();
        for start in [10, 20, 50, 0, 5000] {
            inflow.put(&mut room, start, &[0; 10]);
        }
        let reports: Vec<_> = core::iter::from_fn(|| Some(inflow.report(0)?.runs)).collect();
        assert_eq!(reports, [[10..30, 0..0], [50..60, 10..30], [0..10, 50..60]]);
    }
}
