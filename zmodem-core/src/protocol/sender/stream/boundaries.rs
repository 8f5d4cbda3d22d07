//! Where the latest subpackets ended: the only offsets that a receiver's count can honestly reach.

use crate::protocol::dialect::BUILD;

const CAPACITY: usize = if BUILD.roomy { 128 } else { 16 };

/// Offsets have 32 bits, since only the standard protocol relies on counting.
pub struct Boundaries {
    /// A ring. It keeps those from before a rewind too, since the receiver may have had them.
    ends: [u32; CAPACITY],
    next: usize,
    /// Nothing is known of offsets up to here.
    forgotten: u32,
    /// Ends since the last rewind, and how many of the oldest in the ring no longer matter.
    in_pass: usize,
    outdated: usize,
}

impl Boundaries {
    pub fn new(start: u64) -> Self {
        Self { ends: [start as u32; CAPACITY], next: 0, forgotten: 0, in_pass: 0, outdated: 0 }
    }

    pub fn push(&mut self, end: u64) {
        let Some(slot) = self.ends.get_mut(self.next) else { return };
        let oldest = core::mem::replace(slot, end as u32);
        match self.outdated.checked_sub(1) {
            Some(left) => self.outdated = left,
            None => self.forgotten = self.forgotten.max(oldest),
        }
        self.next = (self.next + 1) % CAPACITY;
        self.in_pass = self.in_pass.saturating_add(1);
    }

    pub fn note_rewind(&mut self) {
        self.in_pass = 0;
    }

    /// The receiver has answered a probe that was sent since the last rewind. So it is past all
    /// that went before, however far that reached.
    pub fn note_caught_up(&mut self) {
        self.outdated = CAPACITY.saturating_sub(self.in_pass);
        self.forgotten = match self.ends.get(self.next) {
            Some(&oldest) if self.outdated == 0 => self.forgotten.min(oldest),
            _ => 0,
        };
    }

    /// Whether it is certain that no subpacket ended at `offset`.
    pub fn excludes(&self, offset: u64) -> bool {
        offset > self.forgotten.into() && self.ends.iter().all(|&end| u64::from(end) != offset)
    }

    /// Whether a receiver would count `offset` if it missed one run of whole subpackets.
    pub fn explains_by_a_loss(&self, offset: u64) -> bool {
        let ends = || self.ends.iter().map(|&end| u64::from(end));
        ends().any(|from| {
            let reaches = |to: u64| ends().any(|end| end >= to && end - (to - from) == offset);
            ends().filter(|&to| to > from).any(reaches)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn boundaries(ends: impl IntoIterator<Item = u64>) -> Boundaries {
        let mut boundaries = Boundaries::new(0);
        ends.into_iter().for_each(|end| boundaries.push(end));
        boundaries
    }

    #[test]
    fn only_an_offset_between_remembered_ends_is_excluded() {
        let boundaries = boundaries((1..=CAPACITY as u64 + 2).map(|count| count * 10));
        let excluded = [0, 15, 20, 21, 30, 35].map(|offset| boundaries.excludes(offset));
        assert_eq!(excluded, [false, false, false, true, false, true]);
    }

    #[test]
    fn what_was_forgotten_before_a_rewind_matters_only_until_the_receiver_has_caught_up() {
        let mut boundaries = boundaries((1..=3 * CAPACITY as u64).map(|count| count * 100));
        boundaries.note_rewind();
        boundaries.push(10);
        assert!(!boundaries.excludes(15));
        boundaries.note_caught_up();
        (2..=CAPACITY as u64).for_each(|count| boundaries.push(count * 10));
        assert!(boundaries.excludes(5));
        boundaries.push(10_000);
        assert_eq!([5, 15].map(|offset| boundaries.excludes(offset)), [false, true]);
    }

    #[test]
    fn a_count_that_lacks_whole_subpackets_is_told_from_one_that_was_rounded() {
        let boundaries = boundaries([1024, 2048, 3072, 3500]);
        let explained = [2476, 1452, 428, 2500, 512].map(|at| boundaries.explains_by_a_loss(at));
        assert_eq!(explained, [true, true, true, false, false]);
    }
}
