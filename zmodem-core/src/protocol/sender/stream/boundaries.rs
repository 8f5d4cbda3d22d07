//! Where unconfirmed subpackets ended: the only offsets that a receiver's count can honestly reach.
//!
//! An end that had to be forgotten is no longer trusted, so a lack of room can fail a file but
//! never pass a wrong one. Two things keep that rare: equal subpackets share an entry, and the
//! sender waits for a ZACK before it runs out of entries.

use crate::protocol::dialect::BUILD;

const CAPACITY: usize = if BUILD.roomy { 192 } else { 32 };
/// The other half is for the pass before the last rewind, which the receiver may still be reading.
const RUNS_PER_PASS: usize = CAPACITY / 2;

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
    /// In the order of sending.
    runs: [Run; CAPACITY],
    count: usize,
    /// How many of them are from before the last rewind.
    earlier: usize,
}

impl Boundaries {
    pub fn new() -> Self {
        Self { runs: [Run::default(); CAPACITY], count: 0, earlier: 0 }
    }

    fn all(&self) -> &[Run] {
        self.runs.get(..self.count).unwrap_or_default()
    }

    /// Keeps the runs for which `is_kept` holds, given their index.
    fn retain(&mut self, is_kept: impl Fn(usize, Run) -> bool) {
        let (count, earlier) = (self.count, self.earlier);
        self.count = 0;
        self.earlier = 0;
        for index in 0..count {
            if let Some(&run) = self.runs.get(index).filter(|&&run| is_kept(index, run)) {
                self.push(run);
                self.earlier += usize::from(index < earlier);
            }
        }
    }

    fn push(&mut self, run: Run) {
        if let Some(slot) = self.runs.get_mut(self.count) {
            *slot = run;
            self.count += 1;
        }
    }

    pub fn note_subpacket(&mut self, end: u64, len: u16) {
        let new = Run { end: end as u32, len, count: 1 };
        if let Some([.., last]) = self.runs.get_mut(self.earlier..self.count)
            && (last.end, last.len) == (new.start(), len)
            && last.count < u16::MAX
        {
            *last = Run { count: last.count + 1, ..new };
            return;
        }
        if self.count == CAPACITY {
            self.retain(|index, _| index != 0);
        }
        self.push(new);
    }

    /// The receiver holds all before `offset`.
    pub fn note_confirmed(&mut self, offset: u64) {
        self.retain(|_, run| u64::from(run.end) > offset);
    }

    pub fn note_rewind(&mut self) {
        self.earlier = self.count;
    }

    /// The receiver has answered a probe that was sent since the last rewind. So it is past all
    /// that went before, however far that reached.
    pub fn note_caught_up(&mut self) {
        let earlier = self.earlier;
        self.retain(|index, _| index >= earlier);
    }

    /// How many more subpackets may be sent before one is confirmed, whatever their lengths.
    pub fn room(&self) -> usize {
        RUNS_PER_PASS.saturating_sub(self.count - self.earlier)
    }

    /// Whether a subpacket is known to have ended at `offset`.
    pub fn contains(&self, offset: u64) -> bool {
        u32::try_from(offset).is_ok_and(|offset| self.all().iter().any(|run| run.has_end_at(offset)))
    }

    /// Whether a receiver may count `offset` because it missed some whole subpackets in a row.
    pub fn may_follow_a_loss(&self, offset: u64) -> bool {
        // Within a run all ends are alike, but for multiples of this.
        let step = self.all().iter().filter(|run| run.count > 1).fold(0, |step, run| {
            common_divisor(step, run.len.into())
        });
        let edges = || {
            let first = self.all().first().map(|run| run.start());
            first.into_iter().chain(self.all().iter().map(|run| run.end)).map(u64::from)
        };
        let is_count = |end: u64, lost: u64| (end - lost).abs_diff(offset).is_multiple_of(step);
        self.count == CAPACITY
            || edges().any(|from| {
                let mut ends_of_loss = edges().filter(|&to| to >= from);
                ends_of_loss.any(|to| edges().any(|end| end >= to && is_count(end, to - from)))
            })
    }
}

fn common_divisor(a: u64, b: u64) -> u64 {
    a.checked_rem(b).map_or(a, |rest| common_divisor(b, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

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
        assert!(boundaries.may_follow_a_loss(5));
    }

    #[test]
    fn ends_from_before_a_rewind_count_until_the_receiver_has_caught_up() {
        let mut boundaries = boundaries([100; 5]);
        boundaries.note_rewind();
        send(&mut boundaries, 100, [30, 30]);
        boundaries.note_confirmed(130);
        assert_eq!([160, 300].map(|offset| boundaries.contains(offset)), [true, true]);
        boundaries.note_caught_up();
        assert_eq!([160, 300].map(|offset| boundaries.contains(offset)), [true, false]);
    }

    #[test]
    fn a_zack_or_a_rewind_makes_room() {
        let mut boundaries = boundaries(unequal(RUNS_PER_PASS));
        assert_eq!(boundaries.room(), 0);
        boundaries.note_confirmed(30);
        assert_eq!(boundaries.room(), 2);
        boundaries.note_rewind();
        assert_eq!(boundaries.room(), RUNS_PER_PASS);
    }

    #[test]
    fn a_count_that_lacks_whole_subpackets_is_told_from_one_that_was_rounded() {
        let follows = |lens: &[u16], offsets: [u64; 5]| {
            let boundaries = boundaries(lens.iter().copied());
            offsets.map(|offset| boundaries.may_follow_a_loss(offset))
        };
        let expected = [true, true, true, false, false];
        assert_eq!(follows(&[1024, 1024, 1024, 428], [2476, 1452, 428, 2500, 512]), expected);
        assert_eq!(follows(&[1024, 1024, 2048, 2048], [3072, 5120, 1024, 3000, 512]), expected);
        assert_eq!(follows(&[100, 30, 7], [37, 107, 7, 50, 101]), expected);
    }
}
