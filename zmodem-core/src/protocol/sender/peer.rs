//! What a sender knows of the receiver and the line to it, from one file to the next.

use super::throttle::Throttle;
use crate::options::{Check, Compress, Options};
use crate::protocol::Common;
#[cfg(feature = "full")]
use crate::protocol::numbered::room::Room;
use crate::protocol::outbox::Framing;
#[cfg(feature = "full")]
use crate::protocol::pacing::Flow;
use crate::protocol::pacing::{Mark, Pacer};
use crate::protocol::timing::RESPONSE_TIME;
use crate::time::{MILLISECOND, SECOND, Span};
use crate::wire::flags::*;
use crate::wire::{Encoding, Header};

/// A segment's bytes for a receiver that cannot listen while it stores, and names no size.
const DEFAULT_SEGMENT: u64 = 1024;
/// What a receiver may take beyond the line's time, once the line has lost something.
const BRISK_MARGIN: Span = 50 * MILLISECOND;
/// Before the first round trip is timed, a wait is this many times the first answer's.
const FIRST_ANSWERS: Span = 3;

/// What the receiver does with ZCRCW.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Zcrcw {
    Untried,
    Answered,
    Ignored,
}

pub struct Peer {
    pub framing: Framing,
    pub pacer: Pacer,
    #[cfg(feature = "full")]
    pub flow: Flow,
    #[cfg(feature = "full")]
    pub room: Room,
    pub throttle: Throttle,
    pub zcrcw: Zcrcw,
    /// It listens and talks at once, so it can answer ZCRCQ.
    pub duplex: bool,
    /// It hears nothing while it stores a subpacket.
    pub deaf_while_storing: bool,
    /// The bytes that it can take before it must acknowledge; 0 for any number (9.5).
    pub segment: u64,
    pub expands_lzw: bool,
    pub wants_controls_escaped: bool,
    pub extends: bool,
    /// It acknowledges subpackets that did not ask, so an unknown ZACK means nothing.
    pub acks_unasked: bool,
    /// How long its first answer took: perhaps the round trip, perhaps a user's hand.
    pub first_answer: Span,
    /// It ended the batch with ZABORT.
    pub aborted: bool,
    offers: u8,
}

impl Peer {
    #[inline(always)]
    pub fn new(options: &Options) -> Self {
        Self {
            framing: Framing::new(options),
            pacer: Pacer::new(options.patience()),
            #[cfg(feature = "full")]
            flow: Flow::new(options.pace != 0),
            #[cfg(feature = "full")]
            room: Room::default(),
            throttle: Throttle::default(),
            zcrcw: Zcrcw::Untried,
            duplex: true,
            deaf_while_storing: false,
            segment: 0,
            expands_lzw: false,
            wants_controls_escaped: false,
            extends: false,
            acks_unasked: false,
            first_answer: 0,
            aborted: false,
            offers: 0,
        }
    }

    /// Takes in the receiver's ZRINIT (11.2).
    pub fn learn(&mut self, options: &Options, zrinit: &Header) {
        let [flags, more_flags, ..] = zrinit.flags();
        let can = |flag: u8| flags & flag != 0;
        self.duplex = can(CANFDX) && !options.half_duplex;
        self.deaf_while_storing = !can(CANOVIO);
        self.segment = match zrinit.value() & 0xffff {
            0 if self.deaf_while_storing => DEFAULT_SEGMENT,
            size => size.into(),
        };
        self.expands_lzw = can(CANLZW);
        self.wants_controls_escaped = can(ESCCTL);
        self.extends = more_flags & CAN_EXTEND != 0 && options.extends();
        self.framing.encoding = match options.check {
            _ if !options.dialect().negotiates => Encoding::Bin16,
            _ if options.compress == Compress::Rle && can(CANRLE) => Encoding::Rle32,
            Check::Crc32 if can(CANFC32) => Encoding::Bin32,
            _ => Encoding::Bin16,
        };
        // Omen's escape mask can only name control codes and 0xFF, so all of them will do.
        let has_mask = more_flags & HAS_ESCAPE_MASK != 0;
        if can(ESCCTL) || has_mask {
            // Not every receiver knows the escapes for 0x7F and 0xFF: zmodem.js does not.
            self.framing.escaper.add_controls(has_mask || self.extends);
        }
        if can(ESC8) {
            self.framing.escaper.add_high_bytes();
        }
        // CANVHDR is not taken up: Omen's rz 3.00 stalls on variable headers that are escaped.
    }

    /// The extension's name for the next file that is offered.
    pub fn next_tag(&mut self) -> u8 {
        self.offers = self.offers.wrapping_add(1);
        self.offers
    }

    pub fn takes_zcrcq(&self) -> bool {
        self.duplex && !self.deaf_while_storing && self.pacer.sends_probes()
    }

    pub fn has_seen_loss(&self, common: &Common) -> bool {
        common.symptoms.noisy || !self.pacer.is_clean()
    }

    /// Pauses at an XOFF in `input`, for less time if noise may have made it.
    pub fn obey_flow_control(&mut self, common: &Common, input: &[u8]) {
        let mut throttle = self.throttle;
        throttle.obey(input, || {
            let brief = self.pacer.answer_time(common.outbox.total());
            let wait = if self.has_seen_loss(common) { brief } else { RESPONSE_TIME };
            common.now.after(wait.min(common.longest_wait()))
        });
        self.throttle = throttle;
    }

    /// How long to wait before a request is repeated.
    ///
    /// Some receivers take a repeat badly, and may be waiting for their user. They get the full
    /// response time unless the line has shown that it loses things.
    pub fn retry_time(&self, common: &Common) -> Span {
        if self.extends || self.has_seen_loss(common) {
            self.brisk_retry_time(common)
        } else {
            RESPONSE_TIME
        }
    }

    pub fn brisk_retry_time(&self, common: &Common) -> Span {
        match self.pacer.round_trip() {
            Some(_) if self.has_seen_loss(common) => {
                self.pacer.answer_time(common.outbox.total()) + BRISK_MARGIN
            }
            Some(_) => self.pacer.answer_time(common.outbox.total()) + SECOND,
            None => (SECOND + FIRST_ANSWERS * self.first_answer).min(RESPONSE_TIME),
        }
    }
}

impl Common {
    /// Where the output stands, now.
    pub(super) fn mark(&self) -> Mark {
        Mark { wire: self.outbox.total(), at: self.now }
    }
}
