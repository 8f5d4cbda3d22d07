//! What every protocol's sender does with its source.

use super::{Cx, Side, Step};
use crate::error::ErrorKind;
use crate::event::Outcome;
use crate::store::Source;

/// The side that has a source.
pub(crate) enum Reading {}

impl Side for Reading {
    type Files<'a> = dyn Source + 'a;
    const PEER: &'static str = "receiver";
}

pub(super) type SendCx<'a> = Cx<'a, Reading>;

impl SendCx<'_> {
    /// Gives the open file its outcome.
    pub(super) fn conclude(&mut self, outcome: Outcome) {
        if self.ledger.is_open() {
            self.files.close();
            self.common.finish_file(self.observer, outcome, None);
        }
    }

    pub(super) fn report(&mut self, sent: u64, confirmed: u64) {
        let (sent, confirmed) = (self.files.file_offset(sent), self.files.file_offset(confirmed));
        self.common.progress(self.observer, sent, confirmed);
    }

    /// The source has ended at `offset`, which must not be short of the `size` that it gave.
    pub(super) fn check_source_end(&self, size: Option<u64>, offset: u64) -> Step {
        if size.is_some_and(|size| offset < size) {
            return Err(ErrorKind::File.because("it is shorter than its size said").at(offset));
        }
        Ok(())
    }

    /// The receiver has all `len` bytes.
    pub(super) fn conclude_done(&mut self, len: u64) {
        let len = self.files.file_offset(len);
        self.common.last_progress(self.observer, len);
        self.conclude(Outcome::Done);
    }
}
