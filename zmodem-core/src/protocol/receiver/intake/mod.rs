//! A ZMODEM receiver within a file: storing data and acknowledging it (8.2). What it does when
//! something goes wrong is in [`recovery`].

mod acks;
mod merging;
mod recovery;
mod terms;

use super::ReceiveCx;
use super::peer::Peer;
use crate::bytes::tail;
use crate::error::ErrorKind;
use crate::protocol::Step;
use crate::protocol::dialect::BUILD;
use crate::protocol::extension::RAW_FLOW_CONTROL;
use crate::time::{MILLISECOND, Moment, Span};
use crate::wire::{
    Binding, Encoding, FrameEnd, FrameType, Header, crc32, crc32_join, crc32_zeros,
    is_worth_joining,
};
use acks::Owed;
use merging::MergeGuard;
use recovery::{Landmark, Tries};
pub use terms::Terms;

/// How long stored data may sit in the sink's buffer.
pub const FLUSH_INTERVAL: Span = 50 * MILLISECOND;
/// Failures after which what looks like a header in place of a subpacket is read as data.
const FAILURES_OF_FALSE_HEADER: u8 = 3;
/// The bytes of two hex headers.
const ACK_AND_ZRINIT_LEN: usize = 42;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// ZRPOS is out, and whatever comes before the next ZDATA is stale: so many bytes until now.
    Requested { stale: u32, last: Landmark },
    /// The last subpacket ended so; ZCRCG also stands for a fresh ZDATA.
    After(FrameEnd),
}

pub struct Intake {
    pub terms: Terms,
    phase: Phase,
    start: u64,
    /// The sink holds everything before this.
    stored: u64,
    /// The last offset that a header agreed with, and the furthest ever stored.
    confirmed: u64,
    furthest: u64,
    /// The offset of the next subpacket: behind `stored` while a repeat is passed over.
    cursor: u64,
    /// Of the offer, and the file from `start` to `stored`.
    checksum: u32,
    /// When the first ZRPOS went out, until data answers it.
    invited_at: Option<Moment>,
    owed: Owed,
    unflushed_since: Option<Moment>,
    merges: MergeGuard,
    tries: Tries,
}

impl Intake {
    #[inline(always)]
    pub fn new(terms: Terms, start: u64, now: Moment) -> Self {
        Self {
            terms,
            phase: Phase::After(FrameEnd::ZCRCE),
            start,
            stored: start,
            confirmed: start,
            furthest: start,
            cursor: start,
            checksum: terms.fingerprint,
            invited_at: Some(now),
            owed: Owed::new(start),
            unflushed_since: None,
            merges: MergeGuard::default(),
            tries: Tries::new(),
        }
    }

    /// Sends the ZRPOS that accepts the offer.
    pub fn begin(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) {
        self.request(cx, peer);
        self.phase = Phase::Requested { stale: 0, last: Landmark::Closed };
        cx.common.start_progress(cx.observer, self.start);
    }

    /// Where the file starts, unless a frame of it has come.
    #[cfg(feature = "full")]
    pub fn unused_start(&self) -> Option<u64> {
        (self.furthest == self.start).then_some(self.start)
    }

    /// A numbered stream has brought the file up to `offset`, with this `checksum`.
    #[cfg(feature = "full")]
    pub fn take_over(&mut self, offset: u64, checksum: u32) {
        self.stored = offset;
        self.confirmed = offset;
        self.furthest = offset;
        self.cursor = offset;
        self.checksum = checksum;
        self.invited_at = None;
    }

    pub fn on_zdata(&mut self, cx: &mut ReceiveCx<'_>, peer: &mut Peer, header: &Header) -> Step {
        let offset = header.offset();
        if let Some(invited_at) = self.invited_at.take() {
            peer.note_round_trip(cx.now.since(invited_at));
        }
        if !self.admits_frame(cx, peer, offset)? {
            return Ok(());
        }
        self.confirmed = self.confirmed.max(offset.min(self.stored));
        let before = core::mem::replace(&mut self.phase, Phase::After(FrameEnd::ZCRCG));
        self.cursor = offset;
        let agreement = self.terms.agreement;
        cx.decoder.binding =
            if agreement.relies_on_counting() { Binding::Plain } else { Binding::Bound };
        cx.decoder.keep_flow_control = self.terms.grant.flags & RAW_FLOW_CONTROL != 0;
        // Tera Term follows an empty file's ZDATA with ZEOF, and no subpacket. With no size known,
        // only the answer to a ZRPOS can begin at the file's end.
        let was_requested = matches!(before, Phase::Requested { .. });
        cx.decoder.header_may_follow = !agreement.is_with_our_own()
            && self.tries.failures < FAILURES_OF_FALSE_HEADER
            && self.terms.size.map_or(was_requested, |size| size == offset);
        Ok(())
    }

    pub fn on_subpacket(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        data: &[u8],
        end: FrameEnd,
    ) -> Step {
        let may_merge = self.terms.agreement.relies_on_counting()
            && matches!(cx.decoder.encoding(), Encoding::Bin16 | Encoding::Hex);
        if may_merge && self.merges.objects(self.cursor, data, cx.symptoms.noisy) {
            return self.recover(cx, peer, ErrorKind::Stuck, "two subpackets seem to have merged");
        }
        let next = self.cursor + data.len() as u64;
        if !self.terms.agreement.reaches(next) {
            return Err(ErrorKind::TooLarge.into());
        }
        if next <= self.stored || data.is_empty() {
            cx.note_idling();
        } else if let Err(error) = self.store(cx, data) {
            if !(BUILD.lzw && self.terms.packed && error.kind() == ErrorKind::Corrupt) {
                return Err(error);
            }
            // Damage that passed a CRC-16 has upset the expander.
            self.stored = next;
            return self.start_again(cx, peer, error);
        }
        self.cursor = next;
        self.phase = Phase::After(end);
        while end.wants_ack() && !self.owed.add(next) {
            self.flush(cx)?;
            self.send_ack(cx);
        }
        Ok(())
    }

    /// Stores what is new of `data`, which begins at the cursor.
    fn store(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let offset = self.cursor.max(self.stored);
        let new = tail(data, (offset - self.cursor) as usize);
        let next = offset + new.len() as u64;
        let is_packed = BUILD.lzw && self.terms.packed;
        cx.store(offset, new, if is_packed { 0 } else { next.saturating_sub(self.furthest) })?;
        if self.terms.agreement.has_checksum() {
            let hole = if BUILD.holes { offset - self.stored } else { 0 };
            let before = crc32_zeros(self.checksum, hole);
            self.checksum = match cx.decoder.data_crc {
                Some(crc) if new.len() == data.len() && is_worth_joining(new.len()) => {
                    crc32_join(before, crc, new.len() as u64)
                }
                _ => crc32(before, new),
            };
        }
        self.tries.note_stored(next > self.furthest);
        self.stored = next;
        self.furthest = self.furthest.max(next);
        self.unflushed_since.get_or_insert(cx.now);
        Ok(())
    }

    /// Returns whether the file is whole and closed. This is the one place where a file that came
    /// in ZDATA frames is called done: on a ZEOF that agrees with the count, and with the checksum
    /// if there is one.
    pub fn on_zeof(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer, header: &Header) -> Step<bool> {
        let agreement = self.terms.agreement;
        let offset = header.offset();
        if !agreement.owns(header) {
            return Ok(false);
        }
        self.invited_at = None;
        if offset > self.stored || (offset < self.stored && !agreement.has_checksum()) {
            return self.on_misplaced_zeof(cx, peer, offset).map(|()| false);
        }
        self.check_identity(offset)?;
        if header
            .extension()
            .is_some_and(|long| long.extra != self.checksum || offset != self.stored)
        {
            let error = ErrorKind::Corrupt.because("its checksum is wrong on every try");
            return self.start_again(cx, peer, error).map(|()| false);
        }
        cx.ledger.facts.verified =
            agreement.has_checksum() && (self.start == 0 || self.terms.part_compared);
        cx.close_whole(offset)?;
        // The last ZACK is the sender's evidence, and cannot be asked for again.
        cx.outbox.make_room(ACK_AND_ZRINIT_LEN);
        self.send_last_ack(cx);
        cx.note_progress();
        Ok(true)
    }

    fn flush(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        if self.unflushed_since.take().is_some() { cx.files.flush() } else { Ok(()) }
    }

    fn send_ack(&mut self, cx: &mut ReceiveCx<'_>) {
        if let Some(offset) = self.owed.take() {
            cx.outbox.hex(self.terms.agreement.offset_header(FrameType::ZACK, offset));
        }
    }

    /// Another answer must follow at once, so there is room for only one.
    fn send_last_ack(&mut self, cx: &mut ReceiveCx<'_>) {
        self.owed.keep_last();
        self.send_ack(cx);
    }

    /// Acknowledges, but only what the sink has written out.
    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>) -> Step<bool> {
        debug_assert!(self.start <= self.confirmed && self.confirmed <= self.stored);
        let flush_at =
            self.unflushed_since.map_or(Moment::NEVER, |since| since.after(FLUSH_INTERVAL));
        if self.owed.is_empty() && cx.now < flush_at {
            cx.wake = flush_at;
            return Ok(false);
        }
        self.flush(cx)?;
        if self.terms.agreement.is_with_our_own() {
            // Our own sender needs only the last of a run.
            self.owed.keep_last();
        }
        self.send_ack(cx);
        Ok(true)
    }
}
