//! A ZMODEM receiver within a file: storing data, and asking again for what is damaged (8.2).
//!
//! Subpackets carry no offset. Without the extension, one that is lost or doubled whole shows only
//! when a later header disagrees with the count. Then the whole frame is in doubt, and the file
//! goes back to the last offset that a header confirmed.

use super::ReceiveCx;
use crate::FULL;
use crate::bytes::tail;
use crate::error::{Error, ErrorKind};
use crate::options::{Attention, Escape, Options};
use crate::protocol::extension::{self, Grant, Proposal, RAW_FLOW_CONTROL};
use crate::protocol::timing::RESPONSE_TIME;
use crate::protocol::{MAX_FAILURES, Step};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{
    Binding, Damage, Encoding, FrameEnd, FrameType, Header, Token, crc32, crc32_join, crc32_zeros,
    hides_a_frame_end, is_worth_joining,
};

/// Rewinds of stored data without ever getting further.
const MAX_SETBACKS: u8 = 8;
const CHECKSUM_TRIES: u8 = 3;
/// The stale stream that is let pass before the first ZRPOS is taken for lost.
const FIRST_STALE_LIMIT: u32 = 128 << 10;
/// How long stored data may sit in the sink's buffer.
const FLUSH_INTERVAL: Span = 50 * MILLISECOND;
/// Idle subpackets keep a session alive for so many timeouts, no more.
const IDLE_TIMEOUTS: Span = 10;

/// What a receiver knows of the sender and the line, from one file to the next.
#[derive(Default)]
pub struct Manner {
    pub attention: Attention,
    round_trip: Option<Span>,
}

impl Manner {
    pub fn note_round_trip(&mut self, span: Span) {
        self.round_trip = Some(self.round_trip.map_or(span, |shortest| shortest.min(span)));
    }

    pub fn round_trip(&self) -> Option<Span> {
        self.round_trip
    }

    pub fn retry_time(&self) -> Span {
        self.round_trip
            .map_or(SECOND, |round_trip| 2 * round_trip.min(RESPONSE_TIME) + 40 * MILLISECOND)
    }
}

/// What the two ends have agreed about a file.
#[derive(Clone, Copy)]
pub struct Terms {
    /// Set when the extension is in use.
    pub tag: Option<u8>,
    /// The CRC of the offer: it tells a repeat, and starts the file's checksum.
    pub fingerprint: u32,
    pub size: Option<u64>,
    pub sparse: bool,
    /// The sink expands it, and counts it against the limit.
    pub packed: bool,
    raw_flow_control: bool,
}

impl Terms {
    pub fn of(offer: &[u8], options: &Options) -> Self {
        let proposal = Proposal::find(offer).filter(|_| options.extends());
        let raw_flow_control = options.escape == Escape::Minimal
            && proposal.is_some_and(|proposal| proposal.flags & RAW_FLOW_CONTROL != 0);
        Self {
            tag: proposal.map(|proposal| proposal.tag),
            fingerprint: crc32(0, offer),
            size: None,
            sparse: false,
            packed: false,
            raw_flow_control,
        }
    }

    pub fn reaches(&self, offset: u64) -> bool {
        offset <= if self.tag.is_some() { i64::MAX as u64 } else { u32::MAX.into() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// ZRPOS is out, and whatever comes before the next ZDATA is stale.
    Requested { stale: u32, last: Stale },
    /// The last subpacket ended so; ZCRCG also stands for a fresh ZDATA.
    After(FrameEnd),
}

/// The last landmark in a stale stream.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stale {
    Data,
    /// No frame is open, so more data would mean that its header was missed.
    Closed,
    Eof,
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
    /// The offset of the next subpacket: behind `stored` while a repeat is skipped.
    cursor: u64,
    checksum: u32,
    /// When the first ZRPOS went out, until data answers it.
    invited_at: Option<Moment>,
    /// The end of the last subpacket that asked for a ZACK.
    acked: u64,
    ack_is_due: bool,
    unflushed_since: Option<Moment>,
    idle_since: Option<Moment>,
    stale_limit: u32,
    last_len: u16,
    /// Where a CRC-16 subpacket last seemed to hide a frame end. Twice means it is data.
    suspect: Option<u32>,
    failures: u8,
    setbacks: u8,
    mismatches: u8,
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
            acked: start,
            ack_is_due: false,
            unflushed_since: None,
            idle_since: None,
            stale_limit: FIRST_STALE_LIMIT,
            last_len: 0,
            suspect: None,
            failures: 0,
            setbacks: 0,
            mismatches: 0,
        }
    }

    /// Sends the ZRPOS that accepts the offer.
    pub fn begin(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) {
        self.request(cx, manner);
        self.phase = Phase::Requested { stale: 0, last: Stale::Closed };
        cx.common.start_progress(cx.observer, self.start);
    }

    /// Sends ZRPOS for the first byte that is missing.
    fn request(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) {
        let zrpos = if self.invited_at.is_some() {
            let flags = if self.terms.raw_flow_control { RAW_FLOW_CONTROL } else { 0 };
            let grant = Grant { subpacket: cx.options.subpacket_room() as u16, flags };
            extension::about(self.terms.tag, FrameType::ZRPOS, self.stored, grant.to_word())
        } else {
            cx.outbox.attention(&manner.attention);
            extension::at(self.terms.tag, FrameType::ZRPOS, self.stored)
        };
        // The last ZACK goes first: it is how the sender checks our count.
        self.send_ack(cx);
        cx.outbox.hex(zrpos);
        cx.decoder.expect_header();
        self.phase = Phase::Requested { stale: 0, last: Stale::Data };
        self.arm(cx, manner);
    }

    fn recover(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner, cause: ErrorKind) -> Step {
        self.failures += 1;
        cx.symptoms.noisy = true;
        cx.ledger.count_retry();
        if cx.symptoms.lacks_bit_7(self.failures) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        // The sender's own limit comes first, since it has more to try.
        if self.failures > MAX_FAILURES + 5 {
            return Err(Error::from(cause).at(self.stored));
        }
        self.flush(cx)?;
        self.request(cx, manner);
        Ok(())
    }

    /// Forgets what was stored from `offset` on, and asks for it again.
    fn distrust(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner, offset: u64) -> Step {
        self.forget(cx, offset)?;
        self.recover(cx, manner, ErrorKind::Stuck)
    }

    /// The content is wrong somewhere. More tries cover the line; after them, it is the file.
    fn start_again(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner, error: Error) -> Step {
        self.mismatches += 1;
        if self.mismatches == CHECKSUM_TRIES {
            Err(error)
        } else {
            self.distrust(cx, manner, self.start)
        }
    }

    fn forget(&mut self, cx: &mut ReceiveCx<'_>, offset: u64) -> Step {
        if offset >= self.stored {
            return Ok(());
        }
        if self.setbacks == MAX_SETBACKS {
            return Err(Error::from(ErrorKind::Corrupt).at(offset));
        }
        self.stored = cx.files.rewind(offset)?.min(offset);
        if self.stored < self.start {
            return Err(Error::from(ErrorKind::CannotRewind).at(offset));
        }
        self.setbacks += 1;
        (self.confirmed, self.checksum, self.ack_is_due) =
            (self.stored, self.terms.fingerprint, false);
        cx.watchdog.progress();
        Ok(())
    }

    /// Forgets the last frame on weak evidence, which does not fail a sink that cannot go back.
    fn doubt(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match self.forget(cx, self.confirmed) {
            Err(error) if error.kind() == ErrorKind::CannotRewind && self.stored >= self.start => {
                Ok(())
            }
            step => step,
        }
    }

    /// The header that was due has not come whole. If it was a ZEOF, it would have disagreed with
    /// a count that is not the file's size.
    fn miss_header(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) -> Step {
        if self.has_ended_short() {
            self.doubt(cx)?;
        }
        self.recover(cx, manner, ErrorKind::Stuck)
    }

    fn has_ended_short(&self) -> bool {
        self.phase == Phase::After(FrameEnd::ZCRCE)
            && self.terms.tag.is_none()
            && self.terms.size.is_some_and(|size| size != self.stored)
    }

    /// Sets the timer for the silence after which something must have been lost.
    pub fn arm(&self, cx: &mut ReceiveCx<'_>, manner: &Manner) {
        // Our own sender sees to every retry, and on a clean line silence is only a slow sender.
        let wait = match self.phase {
            _ if self.terms.tag.is_some() || !cx.symptoms.noisy => RESPONSE_TIME,
            Phase::Requested { .. } => manner.retry_time(),
            Phase::After(_) => 2 * manner.retry_time() + 100 * MILLISECOND,
        };
        cx.arm(wait);
    }

    pub fn expire(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) -> Step {
        let awaits_us =
            matches!(self.phase, Phase::After(end) if end.wants_ack()) && !cx.decoder.has_data();

        match self.phase {
            // The ZACK may have been lost.
            _ if awaits_us && cx.timer.expiries() == 1 && !cx.options.physio() => {
                self.ack_is_due = true;
                self.arm(cx, manner);
            }
            // A sender that ignores it has counted differently.
            Phase::After(FrameEnd::ZCRCW) if self.terms.tag.is_none() && !cx.options.physio() => {
                self.doubt(cx)?;
                return self.recover(cx, manner, ErrorKind::Stuck);
            }
            _ if self.has_ended_short() => return self.miss_header(cx, manner),
            _ => {
                self.flush(cx)?;
                self.request(cx, manner);
            }
        }
        Ok(())
    }

    pub fn on_repeated_offer(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) {
        self.invited_at.get_or_insert(Moment::default());
        self.request(cx, manner);
    }

    pub fn on_nak(&mut self, cx: &mut ReceiveCx<'_>, manner: &Manner) -> Step {
        if self.phase == Phase::After(FrameEnd::ZCRCW) {
            self.ack_is_due = true;
            return Ok(());
        }
        self.miss_header(cx, manner)
    }

    /// Input that is neither a good header nor a good subpacket.
    pub fn on_trouble(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        manner: &Manner,
        token: Option<Token>,
        used: usize,
    ) -> Step {
        let is_lost = match (&mut self.phase, token) {
            (_, Some(Token::Damaged(Damage::TooLong))) => {
                return self.recover(cx, manner, ErrorKind::SubpacketTooLong);
            }
            (Phase::After(_), token) => matches!(token, Some(Token::Damaged(_) | Token::Stray(_))),
            // The sender waits for us; or it has begun a new frame, whose header we missed.
            (Phase::Requested { last, .. }, Some(Token::Stray(end))) => {
                let landmark = if end == FrameEnd::ZCRCE { Stale::Closed } else { Stale::Data };
                core::mem::replace(last, landmark) != Stale::Data || end == FrameEnd::ZCRCW
            }
            (Phase::Requested { stale, .. }, _) => {
                *stale = stale.saturating_add(used as u32);
                let overflows = *stale > self.stale_limit;
                self.stale_limit = self.stale_limit.saturating_mul(1 + u32::from(overflows));
                overflows
            }
        };
        if is_lost { self.miss_header(cx, manner) } else { Ok(()) }
    }

    /// Whether only our count of bytes says where the sender is.
    fn is_counting(&self) -> bool {
        matches!(self.phase, Phase::After(_)) && self.terms.tag.is_none()
    }

    /// Whether a header's `offset` shows that subpackets were lost or doubled whole.
    fn contradicts(&self, offset: u64) -> bool {
        self.is_counting() && offset != self.cursor && offset > self.confirmed
    }

    pub fn on_zdata(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        manner: &mut Manner,
        header: &Header,
    ) -> Step {
        let offset = header.offset();
        if let Some(invited_at) = self.invited_at.take() {
            manner.note_round_trip(cx.now.since(invited_at));
        }
        // Our sender confirms all before a hole; another may start the file with one.
        // Behind data that was forgotten, a jump may only be the answer to an old ZRPOS.
        let may_jump = (self.phase == Phase::After(FrameEnd::ZCRCW)
            && self.stored == self.furthest)
            || (self.furthest == self.start && self.failures == 0);
        let is_hole = FULL && self.terms.sparse && offset > self.stored && may_jump;
        if self.contradicts(offset) && !is_hole {
            return self.distrust(cx, manner, self.confirmed);
        }
        // The frame that is being sent again was never confirmed, so the new copy replaces it,
        // unless that may mean starting the file over and over.
        if self.is_counting()
            && offset <= self.confirmed
            && self.setbacks == 0
            && !self.terms.packed
        {
            self.doubt(cx)?;
        }
        if (offset > self.stored && !is_hole) || !self.terms.reaches(offset) {
            // An answer to a request from before a setback shows that the line works.
            if offset <= self.furthest {
                self.failures = 0;
            }
            return self.recover(cx, manner, ErrorKind::Stuck);
        }
        self.confirmed = self.confirmed.max(offset.min(self.stored));
        (self.phase, self.cursor) = (Phase::After(FrameEnd::ZCRCG), offset);
        cx.decoder.binding = if self.terms.tag.is_some() { Binding::Bound } else { Binding::Plain };
        cx.decoder.keep_flow_control = self.terms.raw_flow_control;
        // Tera Term follows an empty file's ZDATA with ZEOF, and no subpacket. Data can look the
        // same, so after some failures it is read as that.
        cx.decoder.header_may_follow = self.terms.tag.is_none()
            && self.failures < 4
            && self.terms.size.unwrap_or(offset) == offset;
        Ok(())
    }

    pub fn on_subpacket(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        manner: &Manner,
        data: &[u8],
        end: FrameEnd,
    ) -> Step {
        if self.is_two_merged(cx, data) {
            return self.recover(cx, manner, ErrorKind::Stuck);
        }
        let next = self.cursor + data.len() as u64;
        if !self.terms.reaches(next) {
            return Err(ErrorKind::TooLarge.into());
        }
        if next > self.stored && !data.is_empty() {
            let offset = self.cursor.max(self.stored);
            let new = tail(data, (offset - self.cursor) as usize);
            let growth =
                if FULL && self.terms.packed { 0 } else { next.saturating_sub(self.furthest) };
            match cx.store(offset, new, growth) {
                // Damage that passed a CRC-16 has upset the expander.
                Err(error) if FULL && self.terms.packed && error.kind() == ErrorKind::Corrupt => {
                    self.stored = next;
                    return self.start_again(cx, manner, error);
                }
                stored => stored?,
            }
            if self.terms.tag.is_some() {
                let hole = if FULL { offset - self.stored } else { 0 };
                let before = crc32_zeros(self.checksum, hole);
                self.checksum = match cx.decoder.data_crc {
                    Some(crc) if new.len() == data.len() && is_worth_joining(new.len()) => {
                        crc32_join(before, crc, new.len() as u64)
                    }
                    _ => crc32(before, new),
                };
            }
            if next > self.furthest {
                self.setbacks = 0;
            }
            (self.stored, self.furthest, self.failures, self.idle_since) =
                (next, self.furthest.max(next), 0, None);
            self.unflushed_since.get_or_insert(cx.now);
            cx.timer.clear();
        } else if cx.now.since(*self.idle_since.get_or_insert(cx.now))
            < cx.watchdog.patience.saturating_mul(IDLE_TIMEOUTS)
        {
            cx.watchdog.rest();
        }
        (self.cursor, self.phase) = (next, Phase::After(end));
        if end.wants_ack() {
            (self.acked, self.ack_is_due) = (next, true);
        }
        Ok(())
    }

    /// The search is slow, so on a clean line it is kept to subpackets that have grown.
    fn is_two_merged(&mut self, cx: &ReceiveCx<'_>, data: &[u8]) -> bool {
        let has_grown =
            data.len() > usize::from(core::mem::replace(&mut self.last_len, data.len() as u16));
        let is_narrow = matches!(cx.decoder.encoding(), Encoding::Bin16 | Encoding::Hex);
        if !is_narrow || self.terms.tag.is_some() || !(has_grown || cx.symptoms.noisy) {
            return false;
        }
        let Some(at) = hides_a_frame_end(data) else { return false };
        let offset = Some((self.cursor + at as u64) as u32);
        core::mem::replace(&mut self.suspect, offset) != offset
    }

    /// Returns whether the file is whole and closed.
    pub fn on_zeof(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        manner: &Manner,
        header: &Header,
    ) -> Step<bool> {
        let (offset, extension) = (header.offset(), header.extension());
        if extension.map(|extension| extension.tag) != self.terms.tag {
            return Ok(false);
        }
        self.invited_at = None;
        if offset > self.stored || (offset < self.stored && extension.is_none()) {
            match &mut self.phase {
                // It left before our ZRPOS arrived (8.2), but Physio-Control answers it (4.3.3.2/3).
                Phase::Requested { last: last @ (Stale::Data | Stale::Closed), .. }
                    if !cx.options.physio() =>
                {
                    *last = Stale::Eof
                }
                Phase::After(_) if self.terms.tag.is_none() => {
                    self.distrust(cx, manner, self.confirmed)?
                }
                _ => self.recover(cx, manner, ErrorKind::Stuck)?,
            }
            return Ok(false);
        }
        if extension
            .is_some_and(|extension| extension.extra != self.checksum || offset != self.stored)
        {
            self.start_again(
                cx,
                manner,
                ErrorKind::Corrupt.because("its checksum is wrong on every try"),
            )?;
            return Ok(false);
        }
        cx.close_whole(offset)?;
        self.send_ack(cx);
        cx.watchdog.progress();
        Ok(true)
    }

    fn flush(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        if self.unflushed_since.take().is_some() { cx.files.flush() } else { Ok(()) }
    }

    fn send_ack(&mut self, cx: &mut ReceiveCx<'_>) {
        if core::mem::take(&mut self.ack_is_due) {
            cx.outbox.hex(extension::at(self.terms.tag, FrameType::ZACK, self.acked));
        }
    }

    /// Acknowledges, but only what is stored, and only the last of a run.
    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>) -> Step<bool> {
        let flush_at =
            self.unflushed_since.map_or(Moment::NEVER, |since| since.after(FLUSH_INTERVAL));
        if !self.ack_is_due && cx.now < flush_at {
            cx.wake = flush_at;
            return Ok(false);
        }
        self.flush(cx)?;
        self.send_ack(cx);
        Ok(true)
    }
}
