//! The ZACKs that a receiver owes. Each probe gets its own (8.2, 4.3.3.2/7), though one read may
//! hold more of them than the outbox has room to answer.

/// Offsets that are evenly spaced, as those of one read nearly always are.
#[derive(Clone, Copy)]
pub struct Owed {
    last: u64,
    spacing: u32,
    count: u16,
}

impl Owed {
    /// None, with `last` as the one to repeat.
    pub fn new(last: u64) -> Self {
        Self { last, spacing: 0, count: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Adds `offset`, or returns false if others must be taken first.
    pub fn add(&mut self, offset: u64) -> bool {
        let spacing = u32::try_from(offset.wrapping_sub(self.last)).ok();
        match spacing {
            _ if self.count == 0 => {}
            Some(spacing) if self.count == 1 || spacing == self.spacing => self.spacing = spacing,
            _ => return false,
        }
        self.last = offset;
        self.count = self.count.saturating_add(1);
        true
    }

    /// The oldest.
    pub fn take(&mut self) -> Option<u64> {
        self.count = self.count.checked_sub(1)?;
        Some(self.last - u64::from(self.count) * u64::from(self.spacing))
    }

    pub fn repeat_last(&mut self) {
        self.count = self.count.max(1);
    }

    pub fn keep_last(&mut self) {
        self.count = self.count.min(1);
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evenly_spaced_offsets_come_back_in_order_and_another_must_wait() {
        let mut owed = Owed::new(0);
        assert_eq!([70, 80, 90, 95, 5].map(|at| owed.add(at)), [true, true, true, false, false]);
        assert_eq!([(); 4].map(|()| owed.take()), [Some(70), Some(80), Some(90), None]);
        owed.repeat_last();
        assert_eq!([(); 2].map(|()| owed.take()), [Some(90), None]);
    }
}
