//! Comparing a local part with the start of the sender's file, by ZCRC (8.2).

use super::ReceiveCx;
use super::intake::Terms;
use super::peer::Peer;
use crate::event::NotResumed;
use crate::time::{MILLISECOND, Moment, SECOND, Span, span};
use crate::wire::FrameType;

/// Requests for a CRC before the sender is taken not to know ZCRC.
const TRIES: u8 = 2;
/// What a sender may take to start on it.
const TURNAROUND: Span = 2 * SECOND;
/// Bytes that a slow disk reads in a millisecond.
const DISK_RATE: u64 = 8 << 10;
/// Omen's sz from 3.43 rounds the length up to this.
const OMEN_BLOCK: u64 = 1024;

#[derive(Clone, Copy)]
pub struct Comparison {
    pub terms: Terms,
    length: u64,
    crc: u32,
    tries: u8,
    asked_at: Moment,
}

impl Comparison {
    pub fn new(terms: Terms, length: u64, crc: u32) -> Self {
        Self { terms, length, crc, tries: 0, asked_at: Moment::default() }
    }

    pub fn has_tries_left(&self) -> bool {
        self.tries < TRIES
    }

    /// Whether the request has had time to cross the line, so that what comes now may answer it.
    pub fn can_be_answered(&self, cx: &ReceiveCx<'_>, peer: &Peer) -> bool {
        cx.now.since(self.asked_at) >= peer.round_trip().unwrap_or(0) / 2
    }

    pub fn ask(&mut self, cx: &mut ReceiveCx<'_>, peer: &Peer) {
        self.tries = self.tries.saturating_add(1);
        self.asked_at = cx.now;
        cx.outbox.hex(self.terms.agreement.header(FrameType::ZCRC, self.length, 0));
        let reading = span(self.length / DISK_RATE).saturating_mul(MILLISECOND);
        cx.allow(reading.saturating_mul(TRIES.into()));
        let wait = (peer.retry_time() + TURNAROUND).min(cx.longest_wait());
        cx.arm_exactly(wait.saturating_add(reading));
    }

    /// Returns the length that matched, or why none did; or `None` if it has asked for another.
    pub fn on_crc(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        peer: &Peer,
        theirs: u32,
    ) -> Option<Result<u64, NotResumed>> {
        // All ones is how a sender says that it cannot read its file twice.
        if theirs == u32::MAX {
            return Some(Err(NotResumed::Unchecked));
        }
        if theirs == self.crc {
            return Some(Ok(self.length));
        }
        if self.terms.agreement.is_with_our_own() {
            return Some(Err(NotResumed::Differs));
        }
        let mut crc_of = |length| if length == 0 { None } else { cx.files.prefix_crc(length) };
        // Omen's sz up to 3.40 leaves out the last byte.
        if crc_of(self.length - 1) == Some(theirs) {
            return Some(Ok(self.length - 1));
        }
        let rounded = self.length - self.length % OMEN_BLOCK;
        let Some(crc) = (rounded != self.length).then(|| crc_of(rounded)).flatten() else {
            return Some(Err(NotResumed::Differs));
        };
        cx.decide(format_args!("compare only {rounded} bytes: the sender may round the length"));
        *self = Self::new(self.terms, rounded, crc);
        cx.note_progress();
        self.ask(cx, peer);
        None
    }
}
