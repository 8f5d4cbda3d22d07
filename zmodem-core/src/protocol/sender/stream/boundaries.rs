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
}

impl Boundaries {
    pub fn new(start: u64) -> Self {
        Self { ends: [start as u32; CAPACITY], next: 0, forgotten: 0 }
    }

    pub fn push(&mut self, end: u64) {
        if let Some(slot) = self.ends.get_mut(self.next) {
            self.forgotten = self.forgotten.max(core::mem::replace(slot, end as u32));
        }
        self.next = (self.next + 1) % CAPACITY;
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
    fn a_count_that_lacks_whole_subpackets_is_told_from_one_that_was_rounded() {
        let boundaries = boundaries([1024, 2048, 3072, 3500]);
        let explained = [2476, 1452, 428, 2500, 512].map(|at| boundaries.explains_by_a_loss(at));
        assert_eq!(explained, [true, true, true, false, false]);
    }
}
