//! Accounts for files: one offer, some progress and one outcome each.

use super::Common;
use crate::error::{Error, ErrorKind};
use crate::event::{Event, NotResumed, Observer, Outcome, Progress, Reply};
use crate::store::Offer;
use crate::time::{MILLISECOND, Moment, Span};
use crate::wire::FileInfo;

/// Progress is reported after this long, or after about a hundredth of the file.
const REPORT_INTERVAL: Span = 100 * MILLISECOND;
const UNSIZED_REPORT_STEP: u64 = 256 << 10;

/// What [`Event::Finished`] will say of the open file, beside its outcome.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub verified: bool,
    pub not_resumed: Option<NotResumed>,
    pub converted: bool,
}

pub struct Ledger {
    progress: Progress,
    pub facts: Facts,
    open: bool,
    /// Bytes of the batch that belong to earlier files.
    earlier: u64,
    reported_at: Moment,
    /// The next count of bytes that is worth a report of its own.
    milestone: u64,
    /// Why the session failed; or, while it runs, why the first failed file did.
    pub failure: Option<Error>,
    /// Every file has its outcome and no more will come, so the line no longer matters (8.2).
    pub complete: bool,
    /// Bytes that a receiver has stored in the session.
    pub stored: u64,
}

impl Ledger {
    #[inline]
    pub fn new(failure: Option<Error>) -> Self {
        Self {
            progress: Progress::default(),
            facts: Facts::default(),
            open: false,
            earlier: 0,
            reported_at: Moment::default(),
            milestone: 0,
            failure,
            complete: false,
            stored: 0,
        }
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    pub fn files(&self) -> u32 {
        self.progress.file_number
    }

    /// Whether the sender has said that more files follow the latest.
    pub fn expects_more_files(&self) -> Option<bool> {
        self.progress.batch_files.map(|all| all > self.files())
    }

    pub fn count_retry(&mut self) {
        self.progress.retries = self.progress.retries.saturating_add(1);
    }

    /// A failure has left only `kept` bytes of the open file.
    pub fn note_kept(&mut self, kept: u64) {
        self.progress.confirmed = kept;
    }

    /// Adds the offset at which the open file stands.
    pub fn locate(&self, error: Error) -> Error {
        if self.open && error.offset().is_none() {
            error.at(self.progress.confirmed)
        } else {
            error
        }
    }
}

impl Common {
    pub(super) fn begin_file(&mut self, observer: &mut dyn Observer, offer: &Offer<'_>) -> Reply {
        debug_assert!(!self.ledger.open, "a file begins before the last one has its outcome");
        let ledger = &mut self.ledger;
        let info = &offer.info;
        let before = ledger.progress.file_number;
        ledger.open = true;
        ledger.facts = Facts::default();
        ledger.progress = Progress {
            size: info.size,
            file_number: before.saturating_add(1),
            batch_files: info.files_left.map(|left| before.saturating_add(left)),
            batch_confirmed: ledger.earlier,
            batch_size: info.bytes_left.map(|left| ledger.earlier.saturating_add(left)),
            ..Progress::default()
        };
        // A skip that was meant for an earlier file must not strike this one.
        if self.wish == Reply::Skip {
            self.wish = Reply::Continue;
        }
        self.tell(observer, Event::Offer(offer))
    }

    /// Reports a file that fails before it can be offered or opened.
    pub(super) fn reject_file(&mut self, observer: &mut dyn Observer, name: &[u8], error: Error) {
        self.begin_file(observer, &FileInfo::new(name).into());
        self.finish_file(observer, Outcome::Failed(error), None);
    }

    /// The file's data starts, at `offset`.
    pub(super) fn start_progress(&mut self, observer: &mut dyn Observer, offset: u64) {
        self.ledger.progress.start = offset;
        self.ledger.milestone = 0;
        self.progress(observer, offset, offset);
    }

    pub(super) fn progress(&mut self, observer: &mut dyn Observer, sent: u64, confirmed: u64) {
        let ledger = &mut self.ledger;
        let progress = &mut ledger.progress;
        progress.sent = sent.max(confirmed);
        progress.confirmed = confirmed;
        progress.batch_confirmed = ledger.earlier.saturating_add(confirmed);
        if sent >= ledger.milestone || self.now.since(ledger.reported_at) >= REPORT_INTERVAL {
            let step = progress.size.map_or(UNSIZED_REPORT_STEP, |size| size >> 7);
            ledger.reported_at = self.now;
            ledger.milestone = sent.saturating_add(step.max(1));
            let reply = observer.event(Event::Progress(progress));
            self.note_wish(reply);
        }
    }

    /// The file is whole, and `len` bytes long.
    pub(super) fn last_progress(&mut self, observer: &mut dyn Observer, len: u64) {
        self.ledger.milestone = 0;
        self.progress(observer, len, len);
    }

    pub(super) fn finish_file(
        &mut self,
        observer: &mut dyn Observer,
        outcome: Outcome,
        stored_as: Option<&[u8]>,
    ) {
        let ledger = &mut self.ledger;
        if !core::mem::take(&mut ledger.open) {
            return;
        }
        let outcome = match outcome {
            Outcome::Skipped(reason) if self.options.strict => {
                Outcome::Failed(ErrorKind::Skipped.because(reason.text()))
            }
            outcome => outcome,
        };
        let Progress { confirmed, size, start, .. } = ledger.progress;
        ledger.earlier = ledger.earlier.saturating_add(size.unwrap_or(confirmed));
        if let Outcome::Failed(error) = outcome {
            ledger.failure.get_or_insert(error);
        }
        let Facts { verified, not_resumed, converted } = ledger.facts;
        let finished = Event::Finished {
            outcome: &outcome,
            bytes: confirmed,
            stored_as,
            verified: verified && matches!(outcome, Outcome::Done),
            resumed_at: start,
            not_resumed,
            converted,
        };
        self.tell(observer, finished);
    }
}
