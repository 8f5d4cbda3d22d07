//! Where the latest subpackets ended: the only offsets that a receiver's count can honestly reach.
//!
//! An end that had to be forgotten is no longer trusted, so a lack of room can fail a file but
//! never pass a wrong one. Two things keep that rare: equal subpackets share an entry, and the
//! sender waits for a ZACK before it runs out of entries. A *pass* is all that is sent between two
//! rewinds.

use crate::protocol::dialect::BUILD;

const CAPACITY: usize = if BUILD.roomy { 192 } else { 32 };
/// The least room of a pass, however many went before it.
const FEWEST_RUNS: usize = 4;

/// Subpackets of one length in a row. Offsets have 32 bits, since only the standard protocol
/// relies on counting.
#[derive(Clone, Copy, Default)]
struct Run {
    end: u32,
    len: u16,
    count: u16,
}

impl Run {
    fn start(self) -> u32 {
        self.end.wrapping_sub(u32::from(self.len) * u32::from(self.count))
    }

    fn has_end_at(self, offset: u32) -> bool {
        (self.start()..=self.end).contains(&offset)
            && (self.end - offset).is_multiple_of(self.len.into())
    }
}

pub struct Boundaries {
    /// A ring. It keeps those from before a rewind too, since the receiver may yet read them.
    runs: [Run; CAPACITY],
    latest: usize,
    /// Runs since the last rewind.
    in_pass: usize,
    /// How many of those may be unconfirmed.
    room: usize,
}

impl Boundaries {
    pub fn new() -> Self {
        Self { runs: [Run::default(); CAPACITY], latest: 0, in_pass: 0, room: CAPACITY / 2 }
    }

    pub fn note_subpacket(&mut self, end: u64, len: u16) {
        let mut new = Run { end: end as u32, len, count: 1 };
        match self.runs.get(self.latest).filter(|_| self.in_pass != 0) {
            Some(run) if (run.end, run.len) == (new.start(), len) && run.count < u16::MAX => {
                new.count += run.count;
            }
            _ => {
                self.latest = (self.latest + 1) % CAPACITY;
                self.in_pass = self.in_pass.saturating_add(1);
            }
        }
        if let Some(slot) = self.runs.get_mut(self.latest) {
            *slot = new;
        }
    }

    /// The receiver has asked for this place `tries` times in a row. It may yet read any of those
    /// passes, so each gets half the room of the one before. Only a long series pushes out the first.
    pub fn note_rewind(&mut self, tries: u8) {
        self.in_pass = 0;
        self.room = (CAPACITY >> tries.clamp(1, 8)).max(FEWEST_RUNS);
    }

    /// Whether `more` subpackets could use up the room for ends past `confirmed`.
    pub fn is_filled_by(&self, more: usize, confirmed: u64) -> bool {
        let allowed = self.room - more;
        let oldest = self.runs.get((self.latest + CAPACITY + 1 - allowed) % CAPACITY);
        self.in_pass >= allowed && oldest.is_some_and(|run| u64::from(run.end) > confirmed)
    }

    /// Whether a subpacket is known to have ended at `offset`.
    pub fn contains(&self, offset: u64) -> bool {
        u32::try_from(offset).is_ok_and(|offset| self.runs.iter().any(|run| run.has_end_at(offset)))
    }

    /// Whether a receiver that was right up to `confirmed` may count `offset` because it has since
    /// missed some whole subpackets in a row.
    pub fn may_follow_a_loss(&self, offset: u64, confirmed: u64) -> bool {
        let runs = || self.runs.iter().filter(|run| u64::from(run.end) > confirmed);
        // The ends within a run differ from its last only by multiples of this.
        let step = runs().filter(|run| run.count > 1).map(|run| run.len.into()).fold(0, divisor);
        let first = runs().map(|run| run.start()).min();
        let edges = || runs().map(|run| run.end).chain(first);
        let is_count = |count: u32| count.abs_diff(offset as u32).is_multiple_of(step);
        let has_forgotten = runs().count() == CAPACITY;
        has_forgotten
            || edges().any(|from| {
                let reaches = |to| edges().any(|end| end >= to && is_count(end - (to - from)));
                edges().filter(|&to| to >= from).any(reaches)
            })
    }
}

/// The greatest common divisor.
fn divisor(a: u32, b: u32) -> u32 {
    a.checked_rem(b).map_or(a, |rest| divisor(b, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    const RUNS_PER_PASS: usize = CAPACITY / 2;

    fn send(boundaries: &mut Boundaries, mut offset: u64, lens: impl IntoIterator<Item = u16>) {
        for len in lens {
            offset += u64::from(len);
            boundaries.note_subpacket(offset, len);
        }
    }

    fn boundaries(lens: impl IntoIterator<Item = u16>) -> Boundaries {
        let mut boundaries = Boundaries::new();
        send(&mut boundaries, 0, lens);
        boundaries
    }

    fn unequal(count: usize) -> impl Iterator<Item = u16> {
        [10, 20].into_iter().cycle().take(count)
    }

    #[test]
    fn any_number_of_equal_subpackets_is_remembered() {
        let boundaries = boundaries(core::iter::repeat_n(10, 100_000));
        let known = [10, 15, 655_350, 655_361, 1_000_000, 1_000_010, 10 + (1 << 32)];
        let known = known.map(|offset| boundaries.contains(offset));
        assert_eq!(known, [true, false, true, false, true, false, false]);
    }

    #[test]
    fn a_forgotten_end_is_not_trusted() {
        let boundaries = boundaries(unequal(CAPACITY + 2));
        assert_eq!([10, 40, 45].map(|offset| boundaries.contains(offset)), [false, true, false]);
        assert!(boundaries.may_follow_a_loss(5, 0));
    }

    #[test]
    fn passes_that_fill_their_room_leave_the_ends_of_the_first() {
        let mut boundaries = Boundaries::new();
        for tries in 1..=3 {
            boundaries.note_rewind(tries);
            let mut offset = 0;
            while !boundaries.is_filled_by(0, 0) {
                let len = 100 * u16::from(tries) + offset as u16 % 2 * 2 + 1;
                offset += u64::from(len);
                boundaries.note_subpacket(offset, len);
            }
        }
        let known = [101, 201, 301, 102].map(|offset| boundaries.contains(offset));
        assert_eq!(known, [true, true, true, false]);
    }

    #[test]
    fn a_zack_or_a_rewind_makes_room() {
        let mut boundaries = boundaries(unequal(RUNS_PER_PASS - 1));
        assert_eq!([0, 1].map(|more| boundaries.is_filled_by(more, 0)), [false, true]);
        send(&mut boundaries, 1 << 20, [1]);
        let filled = [9, 10].map(|confirmed| boundaries.is_filled_by(0, confirmed));
        assert_eq!(filled, [true, false]);
        boundaries.note_rewind(1);
        assert!(!boundaries.is_filled_by(1, 0));
    }

    #[test]
    fn a_count_that_lacks_whole_subpackets_is_told_from_one_that_was_rounded() {
        let follows = |lens: &[u16], offsets: [u64; 5]| {
            let boundaries = boundaries(lens.iter().copied());
            offsets.map(|offset| boundaries.may_follow_a_loss(offset, 0))
        };
        let expected = [true, true, true, false, false];
        assert_eq!(follows(&[1024, 1024, 1024, 428], [2476, 1452, 428, 2500, 512]), expected);
        assert_eq!(follows(&[1024, 1024, 2048, 2048], [3072, 5120, 1024, 3000, 512]), expected);
        assert_eq!(follows(&[100, 30, 7], [37, 107, 7, 50, 101]), expected);
        assert!(!boundaries([100, 30, 7]).may_follow_a_loss(107, 130));
    }
}
