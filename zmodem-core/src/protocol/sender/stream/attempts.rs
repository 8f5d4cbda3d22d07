//! Counts a receiver's requests for data, to tell when a file is getting nowhere.

use crate::protocol::timing::MAX_FAILURES;

/// Requests for less than the one before, without ever getting further.
const MAX_RETREATS: u8 = 16;

#[derive(Clone, Copy)]
pub struct Attempts {
    /// The offset of the last ZRPOS.
    pub last: u64,
    /// Requests in a row for that offset.
    pub failures: u8,
    furthest: u64,
    retreats: u8,
}

impl Attempts {
    pub fn new(start: u64) -> Self {
        Self { last: start, failures: 0, furthest: start, retreats: 0 }
    }

    /// The receiver has all before `offset`. Getting further than ever refills both budgets.
    pub fn note_reached(&mut self, offset: u64) {
        if offset > self.furthest {
            *self = Self { last: self.last, ..Self::new(offset) };
        }
    }

    /// Counts a request for `offset`, and returns whether another try is worthwhile.
    pub fn note_request(&mut self, offset: u64) -> bool {
        self.note_reached(offset);
        self.retreats = self.retreats.saturating_add((offset < self.last).into());
        self.failures = if offset == self.last { self.failures.saturating_add(1) } else { 1 };
        self.last = offset;
        self.failures <= MAX_FAILURES && self.retreats <= MAX_RETREATS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tries(attempts: &mut Attempts, offsets: impl IntoIterator<Item = u64>) -> usize {
        offsets.into_iter().take(1000).take_while(|&offset| attempts.note_request(offset)).count()
    }

    #[test]
    fn one_offset_gets_twenty_tries() {
        assert_eq!(tries(&mut Attempts::new(0), core::iter::repeat(5)), 20);
    }

    #[test]
    fn going_back_and_forth_ends_after_sixteen_retreats() {
        assert_eq!(tries(&mut Attempts::new(0), [9, 5].into_iter().cycle()), 33);
    }

    #[test]
    fn only_getting_further_than_ever_refills_the_budget() {
        let mut attempts = Attempts::new(0);
        assert_eq!(tries(&mut attempts, [5; 15]), 15);
        attempts.note_reached(5);
        assert_eq!(attempts.failures, 15);
        attempts.note_reached(6);
        assert_eq!(tries(&mut attempts, core::iter::repeat(5)), 20);
    }
}
