//! The probes that are out, and which of them a ZACK answers.
//!
//! A ZACK gives only an offset. After a rewind the same offset may be probed again while the first
//! probe's ZACK is still on its way, so probes from before a rewind are kept, marked as stale.

use super::Mark;
use crate::protocol::dialect::BUILD;

const CAPACITY: usize = if BUILD.roomy { 32 } else { 12 };
/// Slots that only a probe which must be sent can take.
const RESERVED: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct Probe {
    /// The file offset at which its subpacket ended, and that subpacket's length.
    pub offset: u64,
    pub len: u16,
    pub sent: Mark,
    /// The last probe that was acknowledged before this one was sent, and when.
    pub delivered: Mark,
    pub is_stale: bool,
}

/// Which probe a ZACK's offset is that of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Match {
    Oldest,
    /// The ZACKs for the probes before it never came.
    Later,
    Stale,
    /// Perhaps one that was dropped for lack of room.
    Dropped,
    Unknown,
}

pub struct Probes {
    slots: [Probe; CAPACITY],
    count: usize,
    /// Probes before this offset were dropped for lack of room, and may yet be answered.
    dropped_before: u64,
}

impl Probes {
    pub fn new() -> Self {
        Self { slots: [Probe::default(); CAPACITY], count: 0, dropped_before: 0 }
    }

    fn all(&self) -> &[Probe] {
        self.slots.get(..self.count).unwrap_or_default()
    }

    /// The oldest that is not stale.
    pub fn oldest(&self) -> Option<&Probe> {
        self.all().iter().find(|probe| !probe.is_stale)
    }

    /// Whether there is room for a probe that could be left out.
    pub fn has_spare_slot(&self) -> bool {
        self.all().iter().filter(|probe| !probe.is_stale).count() < CAPACITY - RESERVED
    }

    pub fn push(&mut self, probe: Probe) {
        if self.count == CAPACITY {
            self.dropped_before = self.dropped_before.max(self.slots[0].offset.saturating_add(1));
            self.forget(1);
        }
        if let Some(slot) = self.slots.get_mut(self.count) {
            *slot = probe;
            self.count += 1;
        }
    }

    pub fn clear(&mut self) {
        self.count = 0;
        self.dropped_before = 0;
    }

    pub fn mark_stale_through(&mut self, offset: u64) {
        for probe in &mut self.slots {
            probe.is_stale |= probe.offset <= offset;
        }
    }

    fn forget(&mut self, oldest: usize) {
        self.slots.copy_within(oldest..self.count, 0);
        self.count -= oldest;
    }

    fn find(&self, offset: u64, is_stale: bool) -> Option<usize> {
        self.all().iter().position(|probe| probe.offset == offset && probe.is_stale == is_stale)
    }

    pub fn classify(&self, offset: u64) -> Match {
        if self.oldest().is_some_and(|probe| probe.offset == offset) {
            Match::Oldest
        } else if self.find(offset, false).is_some() {
            Match::Later
        } else if self.find(offset, true).is_some() {
            Match::Stale
        } else if offset < self.dropped_before {
            Match::Dropped
        } else {
            Match::Unknown
        }
    }

    /// Takes the probe at `offset`, and all before it, as answered. Returns it, and whether the
    /// ZACK is surely its own and not that of a stale probe at the same offset.
    pub fn answer(&mut self, offset: u64) -> Option<(Probe, bool)> {
        let index = self.find(offset, false)?;
        let probe = *self.slots.get(index)?;
        let twin = self.find(offset, true);
        let is_certain = twin.is_none() && offset >= self.dropped_before;
        self.mark_stale_through(offset);
        if let Some(twin) = twin {
            self.forget(twin + 1);
        } else {
            // ZACKs come in order, so none is left for the probes that were dropped for room. From
            // here on, one at an unknown offset must count as a sign of a lost subpacket.
            self.dropped_before = 0;
            self.forget(index + 1);
        }
        Some((probe, is_certain))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn probes(offsets: impl IntoIterator<Item = u64>) -> Probes {
        let mut probes = Probes::new();
        offsets.into_iter().for_each(|offset| probes.push(Probe { offset, ..Probe::default() }));
        probes
    }

    fn is_certain(probes: &mut Probes, offset: u64) -> Option<bool> {
        probes.answer(offset).map(|(_, is_certain)| is_certain)
    }

    #[test]
    fn a_zack_answers_its_probe_and_all_before_it() {
        let mut probes = probes([10, 20, 30]);
        let matches = [10, 20, 25].map(|offset| probes.classify(offset));
        assert_eq!(matches, [Match::Oldest, Match::Later, Match::Unknown]);
        assert_eq!(is_certain(&mut probes, 20), Some(true));
        let matches = [10, 20, 30].map(|offset| probes.classify(offset));
        assert_eq!(matches, [Match::Unknown, Match::Unknown, Match::Oldest]);
    }

    #[test]
    fn a_zack_for_an_offset_that_was_probed_twice_may_be_either_ones() {
        let mut probes = probes([5, 10]);
        probes.mark_stale_through(u64::MAX);
        assert_eq!(probes.classify(10), Match::Stale);
        probes.push(Probe { offset: 10, ..Probe::default() });
        assert_eq!(is_certain(&mut probes, 10), Some(false));
        assert_eq!([5, 10].map(|offset| probes.classify(offset)), [Match::Unknown, Match::Stale]);
        assert_eq!(probes.all().len(), 1);
    }

    #[test]
    fn a_probe_that_was_dropped_for_room_is_not_unknown() {
        let mut probes = probes(1..=CAPACITY as u64 + 1);
        assert_eq!([1, 2].map(|offset| probes.classify(offset)), [Match::Dropped, Match::Oldest]);
        assert_eq!(is_certain(&mut probes, 2), Some(true));
        assert_eq!(probes.classify(1), Match::Unknown);
    }

    #[test]
    fn dropped_probes_excuse_nothing_once_one_that_followed_a_rewind_is_answered() {
        let mut probes = probes(1000..=1000 + CAPACITY as u64);
        probes.mark_stale_through(u64::MAX);
        probes.push(Probe { offset: 10, ..Probe::default() });
        assert_eq!(probes.classify(15), Match::Dropped);
        assert_eq!(is_certain(&mut probes, 10), Some(false));
        assert_eq!(probes.classify(15), Match::Unknown);
    }

    #[test]
    fn some_slots_are_kept_for_probes_that_must_be_sent() {
        let spare = (CAPACITY - RESERVED) as u64;
        assert!(probes(1..spare).has_spare_slot());
        let mut full = probes(1..=spare);
        assert!(!full.has_spare_slot());
        full.clear();
        assert!(full.has_spare_slot());
    }
}
