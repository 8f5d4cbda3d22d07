//! The files that are in the stream and await their verdicts. This is the one place that calls
//! such a file done: on the receiver's verdict for its tag, after its end was written.
//!
//! The caller hears of one file at a time, as always. So the events of a file that is sent ahead
//! come late, once the file before it has its outcome; until then its offer stays in the room.

use heapless::Deque;

use super::{Peer, SendCx};
use crate::bytes::{head, tail};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::protocol::Step;
use crate::protocol::numbered::format::{LONGEST_OFFER, Stored, VERDICTS, Verdict};
use crate::protocol::numbered::room::Ring;
use crate::store::{Offer, SkipReason};
use crate::wire::FileInfo;

/// How much of a file is in the stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Part,
    Whole,
    /// The caller skipped the rest.
    Cut,
}

#[derive(Clone, Copy)]
pub struct Entry {
    /// Its offer's position and length in the stream, until the caller has heard of it.
    pub offer: Option<(u64, u16)>,
    /// The offset up to which it is in the stream.
    pub offset: u64,
    pub extent: Extent,
}

pub struct Batch {
    files: Deque<Entry, VERDICTS>,
    /// The tag of the first, and how much of it the receiver has stored.
    tag: u8,
    confirmed: u64,
    /// Whether the source has the last one open.
    is_source_open: bool,
    /// Whether each file so far was wanted whole, so that sending ahead wastes nothing.
    pub is_all_wanted: bool,
}

impl Batch {
    /// With the open file, which is accepted from `start`.
    pub fn new(tag: u8, start: u64) -> Self {
        let mut batch = Self {
            files: Deque::new(),
            tag,
            confirmed: start,
            is_source_open: true,
            is_all_wanted: true,
        };
        batch.push(Entry { offer: None, offset: start, extent: Extent::Part });
        batch
    }

    pub fn len(&self) -> usize {
        self.files.len()
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.files.is_full()
    }

    pub fn last(&mut self) -> Option<&mut Entry> {
        self.files.back_mut()
    }

    /// Adds the file that the source has open.
    pub fn push(&mut self, entry: Entry) {
        let pushed = self.files.push_back(entry);
        debug_assert!(pushed.is_ok());
        self.is_source_open = true;
    }

    pub fn close_source(&mut self, cx: &mut SendCx<'_>) {
        if core::mem::take(&mut self.is_source_open) {
            cx.files.close();
        }
    }

    /// The position of the oldest offer that the caller has yet to hear of.
    pub fn oldest_offer(&self) -> Option<u64> {
        self.files.iter().find_map(|entry| entry.offer).map(|(position, _)| position)
    }

    /// Reports progress, with the last `unsent` bytes of the last file not yet on the line.
    pub fn report(&self, cx: &mut SendCx<'_>, unsent: u64) {
        if let Some(first) = self.files.front() {
            let sent = first.offset.saturating_sub(if self.len() == 1 { unsent } else { 0 });
            cx.common.progress(cx.observer, sent, self.confirmed);
        }
    }

    /// Gives the first file its outcome if the receiver has, and returns whether it did.
    pub fn on_stored(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        stored: &Stored,
    ) -> Step<bool> {
        let Some(&first) = self.files.front() else { return Ok(false) };
        let Some(verdict) = stored.verdict(self.tag) else {
            if stored.finished.wrapping_add(1) == self.tag {
                self.confirmed = self.confirmed.max(stored.offset.min(first.offset));
            }
            return Ok(false);
        };
        let outcome = match (verdict, first.extent) {
            (Verdict::Verified | Verdict::Resumed, Extent::Whole) => Outcome::Done,
            (Verdict::Verified | Verdict::Resumed, _) => {
                return Err(ErrorKind::Protocol.because("it claims a file that has not ended"));
            }
            (Verdict::Skipped, Extent::Cut) => Outcome::Skipped(SkipReason::Caller),
            (Verdict::Skipped, _) => Outcome::Skipped(SkipReason::Peer),
            (Verdict::Failed, _) => Outcome::Failed(ErrorKind::PeerFile.into()),
        };
        if outcome == Outcome::Done {
            cx.common.last_progress(cx.observer, first.offset);
        }
        cx.ledger.facts.verified = verdict == Verdict::Verified;
        self.is_all_wanted &= verdict == Verdict::Verified;
        self.finish_first(cx, peer, outcome);
        cx.note_progress();
        Ok(true)
    }

    /// The receiver may have stored some of them, but nothing shows it.
    pub fn fail_all(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, error: &Error) {
        while !self.is_empty() {
            self.finish_first(cx, peer, Outcome::Failed(*error));
        }
    }

    fn finish_first(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, outcome: Outcome) {
        self.files.pop_front();
        if self.is_empty() {
            self.close_source(cx);
        }
        cx.common.finish_file(cx.observer, outcome, None);
        self.tag = self.tag.wrapping_add(1);
        self.confirmed = 0;
        if let Some((position, len)) = self.files.front_mut().and_then(|next| next.offer.take()) {
            let mut record = [0; LONGEST_OFFER];
            Ring(peer.room.bytes()).copy(position, &mut record[..len.into()]);
            announce(cx, tail(head(&record, len.into()), 4));
            cx.common.start_progress(cx.observer, 0);
        }
    }
}

/// Tells the caller of the file with this information.
pub fn announce(cx: &mut SendCx<'_>, info: &[u8]) -> Reply {
    let offer = Offer::outgoing(FileInfo::parse(info), false, &cx.options);
    let reply = cx.common.begin_file(cx.observer, &offer);
    cx.ledger.facts.converted = offer.text;
    reply
}
