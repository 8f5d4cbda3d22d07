//! What every protocol's receiver does with its sink.

use super::{Cx, Side, Step};
use crate::error::ErrorKind;
use crate::event::{Outcome, Reply};
use crate::store::{Offer, Sink};

/// The side that has a sink.
pub(crate) enum Storing {}

impl Side for Storing {
    type Files<'a> = dyn Sink + 'a;
    const PEER: &'static str = "sender";
    const READS_STREAMS: bool = true;
}

pub(super) type ReceiveCx<'a> = Cx<'a, Storing>;

impl ReceiveCx<'_> {
    /// Tells the observer of an offer, and holds it against the caller's limits.
    #[inline(never)]
    pub(super) fn announce(&mut self, info: &[u8], flags: [u8; 4]) -> Step<Reply> {
        let offer = Offer::incoming(info, flags, &self.options);
        let reply = self.common.begin_file(self.observer, &offer);
        if self.options.max_files != 0 && self.ledger.files() > self.options.max_files {
            return Err(ErrorKind::Limit.because("too many files for max_files"));
        }
        Ok(reply)
    }

    /// Fails if `count` more bytes would pass the caller's limit.
    pub(super) fn check_room(&self, count: u64) -> Step {
        if self.options.max_bytes != 0
            && self.ledger.stored.saturating_add(count) > self.options.max_bytes
        {
            return Err(ErrorKind::Limit.because("too many bytes for max_bytes"));
        }
        Ok(())
    }

    /// Stores `data`, which makes the file `growth` bytes longer.
    pub(super) fn store(&mut self, offset: u64, data: &[u8], growth: u64) -> Step {
        self.check_room(growth)?;
        self.ledger.stored = self.ledger.stored.saturating_add(growth);
        self.files.write(offset, data)?;
        self.note_progress();
        let reached = self.files.file_offset(offset + data.len() as u64);
        self.common.progress(self.observer, reached, reached);
        Ok(())
    }

    /// Gives a file that the sink has open its outcome. For one that is not whole, the first
    /// trouble is the one to report.
    pub(super) fn close_part(&mut self, outcome: Outcome) {
        let _ = self.files.close(false);
        self.finish_closed(outcome);
    }

    fn finish_closed(&mut self, outcome: Outcome) {
        self.ledger.facts.converted = self.files.converted();
        if let Some(kept) = self.files.kept().filter(|_| !matches!(outcome, Outcome::Done)) {
            self.ledger.note_kept(kept);
        }
        self.common.finish_file(self.observer, outcome, self.files.stored_as());
    }

    /// Closes a whole file of `len` bytes, which is done once the sink has it under its name. On
    /// failure it has had its outcome.
    pub(super) fn close_whole(&mut self, len: u64) -> Step {
        let closed = self.files.close(true);
        if closed.is_ok() {
            let len = self.files.file_offset(len);
            self.common.last_progress(self.observer, len);
        }
        self.finish_closed(closed.map_or_else(Outcome::Failed, |()| Outcome::Done));
        closed
    }

    /// Gives a file that the sink does not have open its outcome.
    pub(super) fn pass_over(&mut self, outcome: Outcome) {
        self.common.finish_file(self.observer, outcome, None);
    }
}
