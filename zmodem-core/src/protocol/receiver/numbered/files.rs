//! What the stream's records do to files. This is the one place that calls such a file done: when
//! its end record agrees with the count and the checksum, and the sink has closed it.

use super::{ReceiveCx, Terms};
use crate::bytes::{Bytes, tail};
use crate::error::ErrorKind;
use crate::event::{Outcome, Reply};
use crate::protocol::Step;
use crate::protocol::extension::Agreement;
use crate::protocol::numbered::format::{LONGEST_OFFER, Stored, Verdict, end_record};
use crate::store::{Answer, SkipReason};
use crate::wire::crc32;

/// A file that the sink has open.
#[derive(Clone, Copy)]
pub struct Open {
    pub terms: Terms,
    /// The sink wants it from here. A file that was sent ahead comes from its start all the same.
    pub start: u64,
    /// The offset of the stream's next byte, and the checksum up to there.
    pub offset: u64,
    pub checksum: u32,
}

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum File {
    /// An offer comes next, if anything does.
    Between,
    /// The caller is thinking about this offer.
    Deciding(Bytes<LONGEST_OFFER>),
    Storing(Open),
    /// It has its verdict, and the rest of it is passed over.
    Unwanted,
}

pub struct Files {
    file: File,
    pub stored: Stored,
}

fn out_of_place() -> Step {
    Err(ErrorKind::Protocol.because("a record of its stream is out of place"))
}

impl Files {
    pub fn storing(tag: u8, terms: Terms, start: u64) -> Self {
        let open = Open { terms, start, offset: start, checksum: terms.fingerprint };
        Self { file: File::Storing(open), stored: Stored::new(tag, start) }
    }

    /// The first file was skipped before the stream was seen to begin.
    pub fn skipping(tag: u8) -> Self {
        let mut stored = Stored::new(tag, 0);
        stored.push(Verdict::Skipped);
        Self { file: File::Unwanted, stored }
    }

    pub fn is_deciding(&self) -> bool {
        matches!(self.file, File::Deciding(_))
    }

    pub fn open(&self) -> Option<&Open> {
        if let File::Storing(open) = &self.file { Some(open) } else { None }
    }

    pub fn on_offer(&mut self, cx: &mut ReceiveCx<'_>, record: &[u8]) -> Step {
        let (File::Between, Some((&flags, info))) = (&self.file, record.split_first_chunk()) else {
            return out_of_place();
        };
        let mut held = Bytes::new();
        held.extend(record);
        self.file = File::Deciding(held);
        cx.note_progress();
        match cx.announce(info, flags)? {
            // A skip or a cancel is carried out after this step.
            Reply::Later | Reply::Skip | Reply::Cancel => Ok(()),
            _ => self.accept(cx),
        }
    }

    /// Passes the offer that the caller was thinking about to the sink.
    pub fn accept(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        let File::Deciding(record) = &self.file else { return Ok(()) };
        let Some((&flags, info)) = record.split_first_chunk() else { return Ok(()) };
        let agreement = Agreement::Extended { tag: self.stored.finished.wrapping_add(1) };
        let mut terms = Terms { agreement, ..Terms::of(record, &cx.options) };
        let mut answer = terms.ask_sink(cx, info, flags)?;
        let is_open = matches!(answer, Ok(Answer::Compare { .. }));
        // The data is already on its way, and there is nobody to ask. A sink may ask once more, for
        // a part after an existing file.
        for _ in 0..2 {
            if matches!(answer, Ok(Answer::Compare { .. })) {
                answer = cx.files.compared(None);
            }
        }
        cx.note_progress();
        match answer {
            Ok(Answer::Accept) => self.begin(cx, terms, 0),
            Ok(Answer::AcceptAt(start)) => self.begin(cx, terms, start),
            Ok(Answer::Skip(reason)) => self.turn_down(cx, Outcome::Skipped(reason), is_open),
            Ok(Answer::Compare { .. }) => {
                let error = ErrorKind::File.because("the sink asks for CRCs without end");
                self.turn_down(cx, Outcome::Failed(error), is_open);
            }
            Err(error) => self.turn_down(cx, Outcome::Failed(error), is_open),
        }
        Ok(())
    }

    fn begin(&mut self, cx: &mut ReceiveCx<'_>, terms: Terms, start: u64) {
        self.file = File::Storing(Open { terms, start, offset: 0, checksum: terms.fingerprint });
        cx.ledger.facts.not_resumed.take_if(|_| start != 0);
        cx.common.start_progress(cx.observer, start);
    }

    fn turn_down(&mut self, cx: &mut ReceiveCx<'_>, outcome: Outcome, is_open: bool) {
        self.file = File::Unwanted;
        let has_failed = matches!(outcome, Outcome::Failed(_));
        self.stored.push(if has_failed { Verdict::Failed } else { Verdict::Skipped });
        if is_open {
            cx.close_part(outcome)
        } else {
            cx.pass_over(outcome)
        }
        cx.note_progress();
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>, reason: SkipReason) {
        if self.is_deciding() || self.open().is_some() {
            self.turn_down(cx, Outcome::Skipped(reason), self.open().is_some());
        }
    }

    pub fn on_data(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let open = match &mut self.file {
            _ if data.is_empty() => return Ok(()),
            File::Storing(open) => open,
            File::Unwanted => return Ok(()),
            File::Between | File::Deciding(_) => return out_of_place(),
        };
        let from = open.offset.max(open.start);
        let new = tail(data, usize::try_from(from - open.offset).unwrap_or(usize::MAX));
        open.checksum = crc32(open.checksum, data);
        open.offset += data.len() as u64;
        if !new.is_empty() {
            cx.store(from, new, new.len() as u64)?;
        }
        self.stored.offset = open.offset;
        Ok(())
    }

    pub fn on_end(&mut self, cx: &mut ReceiveCx<'_>, record: &[u8]) -> Step {
        match self.file {
            File::Storing(open) if record != end_record(open.offset, open.checksum) => {
                return Err(ErrorKind::Corrupt.because("its checksum is wrong"));
            }
            File::Storing(open) if open.offset < open.start => {
                let error = ErrorKind::File.because("the part to resume is longer than the file");
                self.turn_down(cx, Outcome::Failed(error), true);
            }
            File::Storing(open) => {
                let verified = open.start == 0 || open.terms.part_compared;
                cx.ledger.facts.verified = verified;
                cx.close_whole(open.offset)?;
                self.stored.push(if verified { Verdict::Verified } else { Verdict::Resumed });
                cx.note_progress();
            }
            File::Unwanted => {}
            File::Between | File::Deciding(_) => return out_of_place(),
        }
        self.file = File::Between;
        Ok(())
    }

    /// The sender has left the file.
    pub fn on_skip(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        self.skip(cx, SkipReason::Peer);
        match core::mem::replace(&mut self.file, File::Between) {
            File::Unwanted => Ok(()),
            _ => out_of_place(),
        }
    }
}
