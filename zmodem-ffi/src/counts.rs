//! How many files ended in each way.

#[cfg(feature = "std")]
use zmodem_core::{Error, Outcome};

use crate::growth::{Growable, end_of};

/// The outcomes of a session's files so far. Set only `struct_size`.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_counts {
    /// sizeof(zmodem_counts).
    pub struct_size: usize,
    /// Files that the receiver has all of.
    pub done: usize,
    /// Files that were passed over on purpose.
    pub skipped: usize,
    /// Files that began and did not arrive.
    pub failed: usize,
}

// SAFETY: it holds only numbers.
unsafe impl Growable for zmodem_counts {
    const FIRST_SIZE: usize = end_of!(zmodem_counts, failed);
}

/// Keeps the caller's counts up to date, if it asked for them.
#[cfg(feature = "std")]
pub(crate) struct Tally {
    counts: zmodem_counts,
    callers: *mut zmodem_counts,
}

#[cfg(feature = "std")]
impl Tally {
    /// `callers` is NULL, or outlives the session.
    pub(crate) unsafe fn new(callers: *mut zmodem_counts) -> Result<Self, Error> {
        let tally = Self { counts: zmodem_counts::default(), callers };
        tally.publish()?;
        Ok(tally)
    }

    pub(crate) fn add(&mut self, outcome: &Outcome) -> Result<(), Error> {
        match outcome {
            Outcome::Done => self.counts.done += 1,
            Outcome::Skipped(_) => self.counts.skipped += 1,
            Outcome::Failed(_) => self.counts.failed += 1,
        }
        self.publish()
    }

    fn publish(&self) -> Result<(), Error> {
        if self.callers.is_null() {
            return Ok(());
        }
        // SAFETY: the promise made to `new`.
        unsafe { crate::growth::write(self.callers, &self.counts) }
    }
}
