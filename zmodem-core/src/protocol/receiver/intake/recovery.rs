//! Recovery: when a receiver asks for data again, and from where (8.2).
//!
//! **The problem.** After damage the receiver sends ZRPOS, but the line is still full of what the
//! sender wrote before it heard. Asking again for each piece of that would make the sender start
//! over many times. And subpackets carry no offset, so without the extension one that is lost or
//! doubled whole shows only when a later header disagrees with the count.
//!
//! **The states.** In [`Phase::Requested`] a ZRPOS is out and input is stale; it is repeated only
//! on a sign that it was lost: the sender waits, begins a new frame, ends the file twice, or is
//! silent. In [`Phase::After`] the receiver is in step, and any damage draws a ZRPOS.
//!
//! **What always holds.** All before `confirmed` was vouched for by a header. When a header
//! disagrees with the count, what was stored since is forgotten, never patched. Every request is
//! counted in [`Tries`].

use super::{Intake, Peer, Phase, ReceiveCx};
use crate::error::{Error, ErrorKind};
use crate::protocol::Step;
use crate::protocol::dialect::BUILD;
use crate::protocol::timing::{MAX_RECEIVER_FAILURES, RESPONSE_TIME};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{Damage, FrameEnd, FrameType, Token};

/// Rewinds of stored data without ever getting further.
const MAX_REWINDS: u8 = 8;
const CHECKSUM_TRIES: u8 = 3;
/// The stale stream that is let pass before the first ZRPOS is taken for lost.
const FIRST_STALE_LIMIT: u32 = 128 << 10;
/// After a ZRPOS, Synchronet reads until the line has been silent this long. A repeat within that
/// time would only start it again.
const SENDER_DRAIN: Span = SECOND;
/// A sender that is in step may pause this long, beyond the line's time.
const SENDER_PAUSE: Span = 100 * MILLISECOND;

/// The last thing that could be made out in a stale stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Landmark {
    Data,
    /// No frame is open, so more data would mean that its header was missed.
    Closed,
    Eof,
}

pub struct Tries {
    /// Requests since a byte was last stored.
    pub failures: u8,
    rewinds: u8,
    mismatches: u8,
    /// An offer came that could not be read: this file's again, or another's.
    has_unread_offer: bool,
    /// It doubles each time that it is passed.
    stale_limit: u32,
}

impl Tries {
    pub fn new() -> Self {
        Self {
            failures: 0,
            rewinds: 0,
            mismatches: 0,
            has_unread_offer: false,
            stale_limit: FIRST_STALE_LIMIT,
        }
    }

    pub fn note_stored(&mut self, is_further_than_ever: bool) {
        self.failures = 0;
        if is_further_than_ever {
            self.rewinds = 0;
        }
    }
}

/// Asking again.
impl Intake {
    /// Sends ZRPOS for the first byte that is missing.
    pub(super) fn request(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) {
        let agreement = self.terms.agreement;
        let zrpos = if self.invited_at.is_some() {
            agreement.header(FrameType::ZRPOS, self.stored, self.terms.grant.to_word())
        } else {
            cx.outbox.attention(&peer.attention);
            agreement.offset_header(FrameType::ZRPOS, self.stored)
        };
        // The last ZACK goes first: it is how the sender checks our count.
        self.send_last_ack(cx);
        cx.outbox.hex(zrpos);
        cx.decoder.expect_header();
        self.phase = Phase::Requested { stale: 0, last: Landmark::Data };
        self.arm(cx, peer);
    }

    /// Asks again, or fails with `cause` if that was done too often.
    pub(super) fn recover(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        cause: ErrorKind,
        why: &str,
    ) -> Step {
        self.tries.failures += 1;
        cx.symptoms.noisy = true;
        cx.ledger.count_retry();
        if cx.symptoms.lacks_bit_7(self.tries.failures) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        if self.tries.failures > MAX_RECEIVER_FAILURES {
            return Err(Error::from(cause).at(self.stored));
        }
        cx.decide(format_args!("ask again from {}: {why}", self.stored));
        self.flush(cx)?;
        self.request(cx, peer);
        Ok(())
    }

    /// The content is wrong somewhere. More tries cover the line; after them, it is the file.
    pub(super) fn start_again(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        error: Error,
    ) -> Step {
        self.tries.mismatches += 1;
        if self.tries.mismatches == CHECKSUM_TRIES {
            return Err(error);
        }
        self.forget(cx, self.start)?;
        self.recover(cx, peer, ErrorKind::Stuck, "the content is wrong")
    }

    fn on_wrong_count(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) -> Step {
        self.forget(cx, self.confirmed)?;
        self.recover(cx, peer, ErrorKind::Stuck, "a header disagrees with the count")
    }

    /// Has the sink forget what it stored from `offset` on.
    fn forget(&mut self, cx: &mut ReceiveCx<'_>, offset: u64) -> Step {
        if offset >= self.stored {
            return Ok(());
        }
        if self.tries.rewinds == MAX_REWINDS {
            return Err(Error::from(ErrorKind::Corrupt).at(offset));
        }
        self.stored = cx.files.rewind(offset)?.min(offset);
        if self.stored < self.start {
            return Err(Error::from(ErrorKind::CannotRewind).at(offset));
        }
        cx.decide(format_args!("forget the data from {}: it is in doubt", self.stored));
        self.tries.rewinds += 1;
        self.confirmed = self.stored;
        self.checksum = self.terms.fingerprint;
        self.owed.clear();
        cx.note_progress();
        Ok(())
    }

    /// Forgets the last frame on weak evidence, which does not fail a sink that cannot go back.
    fn forget_if_possible(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match self.forget(cx, self.confirmed) {
            Err(error) if error.kind() == ErrorKind::CannotRewind && self.stored >= self.start => {
                Ok(())
            }
            step => step,
        }
    }

    /// What was due has not come whole. If it was a ZEOF, it would have disagreed with a count that
    /// is not the file's size.
    fn on_loss(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer, why: &str) -> Step {
        if self.has_ended_short() || self.has_just_passed_size() {
            self.forget_if_possible(cx)?;
        }
        self.recover(cx, peer, ErrorKind::Stuck, why)
    }

    fn has_ended_short(&self) -> bool {
        self.phase == Phase::After(FrameEnd::ZCRCE)
            && self.terms.agreement.relies_on_counting()
            && self.terms.size.is_some_and(|size| size != self.stored)
    }

    /// A doubled subpacket does that, and `sz` would go on from past its file's end. So does a file
    /// that grows, which is why it counts only once.
    fn has_just_passed_size(&self) -> bool {
        self.tries.rewinds == 0
            && self.terms.agreement.relies_on_counting()
            && self.terms.size.is_some_and(|size| (self.confirmed..self.stored).contains(&size))
    }
}

/// What draws a request.
impl Intake {
    /// Returns whether the frame that begins at `offset` can be stored.
    pub(super) fn admits_frame(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        offset: u64,
    ) -> Step<bool> {
        let is_hole = BUILD.holes && self.terms.sparse && offset > self.stored && self.may_jump();
        // While a repeat is passed over, nothing depends on the count.
        let is_counting = matches!(self.phase, Phase::After(_))
            && self.terms.agreement.relies_on_counting()
            && self.cursor >= self.stored;
        if is_counting && offset != self.cursor && offset > self.confirmed && !is_hole {
            return self.on_wrong_count(cx, peer).map(|()| false);
        }
        // The frame that is being sent again was never confirmed, so the new copy replaces it,
        // unless that may mean starting the file over and over.
        if is_counting && offset <= self.confirmed && self.tries.rewinds == 0 && !self.terms.packed
        {
            self.forget_if_possible(cx)?;
        }
        if (offset <= self.stored || is_hole) && self.terms.agreement.reaches(offset) {
            return Ok(true);
        }
        // An answer to a request from before a rewind shows that the line works.
        if offset <= self.furthest {
            self.tries.failures = 0;
        }
        self.recover(cx, peer, ErrorKind::Stuck, "a frame begins further on").map(|()| false)
    }

    /// Our sender confirms all before a hole; another may start the file with one. Behind data
    /// that was forgotten, a later offset may only be the answer to an old ZRPOS.
    fn may_jump(&self) -> bool {
        (self.phase == Phase::After(FrameEnd::ZCRCW) && self.stored == self.furthest)
            || (self.furthest == self.start && self.tries.failures == 0)
    }

    pub(super) fn on_misplaced_zeof(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        offset: u64,
    ) -> Step {
        match &mut self.phase {
            // Even a stale ZEOF cannot name less than the data before it, unless some was doubled.
            _ if (self.confirmed..self.stored).contains(&offset) => self.on_wrong_count(cx, peer),
            // It left before our ZRPOS arrived (8.2).
            Phase::Requested { last: last @ (Landmark::Data | Landmark::Closed), .. }
                if !cx.dialect().answers_every_frame =>
            {
                *last = Landmark::Eof;
                Ok(())
            }
            Phase::After(_) if self.terms.agreement.relies_on_counting() => {
                self.on_wrong_count(cx, peer)
            }
            _ => self.recover(cx, peer, ErrorKind::Stuck, "ZEOF came before the data"),
        }
    }

    /// Input that is neither a good header nor a good subpacket.
    pub fn on_other_input(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        token: Option<Token>,
        used: usize,
    ) -> Step {
        let is_lost = match (&mut self.phase, token) {
            (_, Some(Token::Damaged(Damage::TooLong))) => {
                return self.recover(
                    cx,
                    peer,
                    ErrorKind::SubpacketTooLong,
                    "a subpacket is too long",
                );
            }
            // sz closes its last frame twice if it finds an answer waiting, as it would ours to this.
            (Phase::After(FrameEnd::ZCRCE), Some(Token::Stray(FrameEnd::ZCRCE))) => {
                self.terms.size != Some(self.stored)
            }
            (Phase::After(_), token) => matches!(token, Some(Token::Damaged(_) | Token::Stray(_))),
            // The sender waits for us; or it has begun a new frame, whose header we missed.
            (Phase::Requested { last, .. }, Some(Token::Stray(end))) => {
                let landmark =
                    if end == FrameEnd::ZCRCE { Landmark::Closed } else { Landmark::Data };
                core::mem::replace(last, landmark) != Landmark::Data || end == FrameEnd::ZCRCW
            }
            (Phase::Requested { stale, .. }, _) => {
                *stale = stale.saturating_add(used as u32);
                let overflows = *stale > self.tries.stale_limit;
                if overflows {
                    self.tries.stale_limit = self.tries.stale_limit.saturating_mul(2);
                }
                overflows
            }
        };
        if is_lost { self.on_loss(cx, peer, "a frame is damaged") } else { Ok(()) }
    }

    pub fn note_unread_offer(&mut self) {
        self.tries.has_unread_offer = self.terms.agreement.relies_on_counting();
    }

    /// A sender that took a repeated answer for the next file's is one offer ahead. If that offer
    /// is damaged, its data comes as this file's, and only the size can show it.
    pub(super) fn check_identity(&self, len: u64) -> Step {
        if self.tries.has_unread_offer && self.terms.size.is_some_and(|size| size != len) {
            return Err(ErrorKind::Corrupt.because("the data may be that of another file"));
        }
        Ok(())
    }

    pub fn on_repeated_offer(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) {
        self.invited_at.get_or_insert(Moment::default());
        self.request(cx, peer);
    }

    pub fn on_nak(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) -> Step {
        if self.phase == Phase::After(FrameEnd::ZCRCW) {
            self.owed.repeat_last();
            return Ok(());
        }
        self.on_loss(cx, peer, "the sender missed our answer")
    }

    /// Sets the timer for the silence after which something must have been lost.
    pub fn arm(&self, cx: &mut ReceiveCx<'_>, peer: &Peer) {
        let wait = match self.phase {
            // Our own sender sees to every retry, and on a clean line silence is only a slow sender.
            _ if self.terms.agreement.is_with_our_own() || !cx.symptoms.noisy => RESPONSE_TIME,
            Phase::Requested { .. } => peer.retry_time() + SENDER_DRAIN,
            Phase::After(_) => 2 * peer.retry_time() + SENDER_PAUSE,
        };
        cx.arm(wait);
    }

    pub fn on_silence(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) -> Step {
        let may_guess = !cx.dialect().answers_every_frame;
        let awaits_us =
            matches!(self.phase, Phase::After(end) if end.wants_ack()) && !cx.decoder.has_data();
        if awaits_us && cx.silences() == 1 && may_guess {
            // The ZACK may have been lost.
            self.owed.repeat_last();
            self.arm(cx, peer);
            return Ok(());
        }
        let relies_on_counting = self.terms.agreement.relies_on_counting();
        if self.phase == Phase::After(FrameEnd::ZCRCW) && relies_on_counting && may_guess {
            self.forget_if_possible(cx)?;
            return self.recover(cx, peer, ErrorKind::Stuck, "the sender ignores our count");
        }
        if self.has_ended_short() {
            return self.on_loss(cx, peer, "the sender is silent");
        }
        cx.decide(format_args!("ask again from {}: the sender is silent", self.stored));
        self.flush(cx)?;
        self.request(cx, peer);
        Ok(())
    }
}
