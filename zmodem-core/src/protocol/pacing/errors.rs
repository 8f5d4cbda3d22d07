//! How far apart errors are, and the subpacket length that suits that.

/// The length that every receiver takes (7.4).
pub const STANDARD_SUBPACKET: usize = 1024;
/// Below this the framing costs more than any error rate saves.
pub const SHORTEST_SUBPACKET: usize = 32;

/// The average is over about this many errors.
const ERRORS_AVERAGED: u32 = 8;
/// A run this many times the average gap means that the line has changed.
const GAPS_TO_FORGET: u64 = 16;
/// A subpacket costs 6 bytes, and an error about two subpackets. The sum is least at a length of
/// √(3 × the gap between errors).
const SUBPACKET_COST: u64 = 3;

/// Counts are bytes on the wire.
#[derive(Clone, Copy, Default)]
pub struct Errors {
    count: u32,
    /// The average distance between errors.
    gap: u64,
    /// Bytes delivered since the last one.
    run: u64,
}

impl Errors {
    pub fn has_any(&self) -> bool {
        self.count != 0
    }

    /// No error so far, or none for so long that the line must have changed.
    pub fn is_clean(&self) -> bool {
        !self.has_any() || self.run > GAPS_TO_FORGET * self.gap
    }

    pub fn run(&self) -> u64 {
        self.run
    }

    /// How far it is likely to be to the next error.
    pub fn distance(&self) -> u64 {
        self.gap.max(self.run)
    }

    pub fn note_delivered(&mut self, bytes: u64) {
        self.run += bytes;
    }

    /// An error came within a subpacket of `len` bytes, after at least `good` bytes without one.
    pub fn note_error(&mut self, good: u64, len: usize) {
        self.count = self.count.saturating_add(1);
        let weight = u64::from(self.count.min(ERRORS_AVERAGED));
        let sample = good.max(self.run).min(u32::MAX.into()) + len as u64;
        self.gap = (self.gap * (weight - 1) + sample) / weight;
        self.run = 0;
    }

    /// The best length on a line with errors. It is a multiple of 8, which flash writers like.
    pub fn best_len(&self) -> usize {
        ((SUBPACKET_COST * self.distance()).isqrt().min(STANDARD_SUBPACKET as u64) as usize) & !7
    }
}

/// Halves `len` for each failure at one place after the first.
pub fn shortened(len: usize, failures: u8) -> usize {
    (len >> failures.saturating_sub(1).min(8)).max(SHORTEST_SUBPACKET)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_gaps(gaps: &[u64]) -> Errors {
        let mut errors = Errors::default();
        gaps.iter().for_each(|&gap| errors.note_error(gap - 100, 100));
        errors
    }

    #[test]
    fn the_best_length_follows_the_square_root_of_the_gap() {
        let best = [1000, 10_000, 10_000_000].map(|gap| after_gaps(&[gap]).best_len());
        assert_eq!(best, [48, 168, STANDARD_SUBPACKET]);
    }

    #[test]
    fn the_gap_is_a_plain_average_at_first_and_then_follows_the_latest() {
        assert_eq!(after_gaps(&[1000, 3000]).distance(), 2000);
        let mut gaps = [1000; 21];
        gaps[20] = 9000;
        assert_eq!(after_gaps(&gaps).distance(), 2000);
    }

    #[test]
    fn a_line_is_clean_again_after_sixteen_gaps_without_an_error() {
        assert!(Errors::default().is_clean());
        let mut errors = after_gaps(&[1000]);
        errors.note_delivered(16_000);
        assert!(!errors.is_clean());
        errors.note_delivered(1);
        assert!(errors.is_clean());
    }

    #[test]
    fn each_failure_after_the_first_halves_the_length_down_to_the_shortest() {
        let lens = [0, 1, 2, 3, 200].map(|failures| shortened(1024, failures));
        assert_eq!(lens, [1024, 1024, 512, 256, SHORTEST_SUBPACKET]);
    }
}
