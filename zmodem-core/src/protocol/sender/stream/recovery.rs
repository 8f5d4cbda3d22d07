//! Recovery: what a sender does with ZACK, ZRPOS, ZNAK and silence within a file (8.2, 9.1).
//!
//! **The problem.** The specification's rule is short: on ZRPOS, go back to that offset. Three
//! things make it harder.
//!
//! 1. One error draws several ZRPOS, as the receiver meets what was still on the line. Obeying
//!    each would send the same data again and again. See [`Duplicates`].
//! 2. Subpackets carry no offset. A receiver that misses a whole one stores the rest in the wrong
//!    place, with every CRC good, and `rz` cannot go back. If the sender then obeys its ZRPOS, the
//!    file ends with the right length and the wrong content. The only signs are a ZACK or a ZRPOS
//!    that names an offset at which no subpacket ended. See [`Standing`].
//! 3. Either end's last word can be lost, and then both wait. On silence the sender sends an empty
//!    ZCRCW: a receiver that is in step acknowledges it, and any other answers with ZRPOS. So no
//!    data is sent twice on a guess.
//!
//! **What always holds.** `confirmed` is an offset that the receiver has named and at which a
//! subpacket ended; see [`Stream::may_be_rounded`] for the one exception. While the count is in doubt,
//! no data goes out. Every request is counted, so a file that gets nowhere fails.

use super::attempts::Attempts;
use super::boundaries::Boundaries;
use super::shaping::HEADER_LEN;
use super::{Frame, Hold, Peer, SendCx, Stream, Zcrcw};
use crate::error::{Error, ErrorKind};
use crate::event::Signal;
use crate::protocol::Step;
use crate::protocol::pacing::{Acks, Loss, Match};
use crate::protocol::timing::FAILURES_BEFORE_ESCAPING;
use crate::time::{Moment, SECOND, Span};
use crate::wire::{Encoding, FrameEnd, ZPAD};

/// Of so many silences, one sends the data again, for a receiver that ignores an empty subpacket.
const SILENCES_PER_RESEND: u8 = 4;
/// On a line that has lost nothing, a late answer is more likely a slow disk.
const SLOW_DISK: Span = 2 * SECOND;
/// From this many failures on, a subpacket is finished before a ZRPOS for its start is obeyed:
/// cutting it short may be what draws each next request.
const FAILURES_BEFORE_FINISHING: u8 = 3;
/// An error within this first part of the window, or so few bytes, came as soon as data was sent
/// again.
const EARLY_SHARE: u64 = 4;
const EARLY_BYTES: u64 = 128;
/// ZPADs that fill any header that data may have seemed to start. An odd number of them has an odd
/// number of ones, which CRC-16 never passes for data.
const HEADER_FILLER: [u8; 11] = [ZPAD; 11];

/// Which ZRPOS for the offset that was last asked for is no new request.
#[derive(Clone, Copy)]
enum Duplicates {
    /// Any before `until`, when the data sent since could first be answered; and any while the
    /// output still stands at `wire`, with nothing sent since.
    Stale { until: Moment, wire: u64 },
    /// The next one. zmrx follows each frame end with a ZRPOS for the next byte.
    Next,
}

/// What is known of the receiver's count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    /// Its answers have matched.
    Agreed,
    /// Nothing: it has been silent, and data is being sent again unasked. That is no progress.
    Unheard,
    /// A ZACK has named the start of the probe that was due, which is also the last confirmed
    /// offset. It is a repeat, or the receiver is like zmrx.
    StartNamed,
    /// A ZACK has named a later offset at which no probe ended, perhaps the start of one. An empty
    /// ZCRCW is out: its ZACK gives the true count, whatever the receiver's habits.
    Doubted { start_named: bool },
}

pub struct Recovery {
    standing: Standing,
    duplicates: Duplicates,
    attempts: Attempts,
    pub boundaries: Boundaries,
}

impl Recovery {
    pub fn new(start: u64, duplicates_until: Moment, wire: u64) -> Self {
        Self {
            standing: Standing::Agreed,
            duplicates: Duplicates::Stale { until: duplicates_until, wire },
            attempts: Attempts::new(start),
            boundaries: Boundaries::new(),
        }
    }

    /// Failures in a row with no progress.
    pub fn failures(&self) -> u8 {
        self.attempts.failures
    }

    /// Whether the receiver has asked for what is being sent.
    pub fn is_asked_for(&self) -> bool {
        self.standing != Standing::Unheard
    }

    fn is_in_doubt(&self) -> bool {
        matches!(self.standing, Standing::Doubted { .. })
    }
}

/// ZACK.
impl Stream {
    pub fn on_ack(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) {
        let ends_wait = matches!(self.hold, Hold::Ack | Hold::LastAck) && offset == self.offset;
        match peer.pacer.classify(offset) {
            Match::Stale => return,
            Match::Dropped if self.may_have_reached(offset) => return,
            Match::Dropped | Match::Unknown => return self.on_unknown_ack(cx, peer, offset),
            // With the count off, ZACKs land on other probes by chance.
            _ if !ends_wait && self.recovery.is_in_doubt() => return,
            _ if self.recovery.standing == (Standing::Doubted { start_named: false }) => {
                // After an error, the unknown one may as well have been damaged, or long delayed.
                if !peer.has_seen_loss(cx) {
                    cx.decide(format_args!(
                        "ignore unknown ZACKs: the receiver gives more than asked"
                    ));
                    peer.acks_unasked = true;
                }
            }
            Match::Later if ends_wait => self.learn_from_true_count(cx, peer),
            Match::Oldest | Match::Later => {}
        }
        self.recovery.standing = Standing::Agreed;
        self.recovery.attempts.note_reached(offset);
        self.holes.note_ack(offset);
        peer.pacer.note_ack(offset, cx.now);
        cx.note_answer();
        if ends_wait {
            self.hold = Hold::None;
            self.frame = Frame::Acknowledged;
        }
        if ends_wait && peer.pacer.acks == Acks::NameStarts {
            self.recovery.attempts.last = offset;
            self.recovery.duplicates = Duplicates::Next;
        }
        if offset > self.confirmed {
            self.confirmed = offset;
            cx.note_progress();
            cx.report(self.offset, offset);
        }
    }

    /// Whether a receiver with the right data could name `offset`.
    fn may_have_reached(&self, offset: u64) -> bool {
        offset <= self.confirmed || self.recovery.boundaries.contains(offset)
    }

    fn on_unknown_ack(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) {
        let can_tell = self.terms.agreement.relies_on_counting() && !peer.acks_unasked;
        if !can_tell || self.recovery.is_in_doubt() {
            return;
        }
        let is_start = peer.pacer.is_start_of_probe(offset);
        if offset > self.confirmed {
            cx.decide(format_args!("check the receiver's count: no probe ended at {offset}"));
            let start_named = is_start || self.recovery.standing == Standing::StartNamed;
            self.recovery.standing = Standing::Doubted { start_named };
            if !self.is_closed() {
                self.end_subpacket(cx, peer, FrameEnd::ZCRCG);
                self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
            }
        } else if is_start && self.recovery.standing == Standing::Agreed {
            self.recovery.standing = Standing::StartNamed;
        }
    }

    /// The receiver has named the very end of what was sent, but none of the probes before it.
    fn learn_from_true_count(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if let Standing::StartNamed | Standing::Doubted { start_named: true } =
            self.recovery.standing
        {
            cx.decide(format_args!("send no ZCRCQ: the receiver's ZACK names a subpacket's start"));
            peer.pacer.acks = Acks::NameStarts;
        }
    }
}

/// ZRPOS.
impl Stream {
    pub fn on_zrpos(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) -> Step {
        if !cx.dialect().answers_every_frame && self.is_duplicate(cx, offset) {
            return Ok(());
        }
        let offset = self.check_count(cx, peer, offset)?;
        let good = offset.saturating_sub(self.recovery.attempts.last);
        self.count_failure(cx, peer, offset)?;
        if !self.terms.agreement.is_with_our_own() && peer.pacer.blame_probes() {
            cx.decide(format_args!("send no ZCRCQ: each one seems to draw an error"));
        }
        self.weigh_loss(cx, peer, good);
        self.holes.note_request(offset);
        self.is_declined &= offset >= self.start;
        self.start = self.start.min(offset);
        self.rewind(cx, peer, offset, good);
        self.recovery.standing = Standing::Agreed;
        cx.note_answer();
        let len = self.subpacket_len(cx, peer);
        let window = peer.pacer.window();
        cx.decide(format_args!(
            "rewind to {offset}, as the receiver asks: subpackets of {len}, a window of {window}"
        ));
        Ok(())
    }

    /// Slows down if errors look like those of a buffer that overflows.
    fn weigh_loss(&self, cx: &mut SendCx<'_>, peer: &mut Peer, good: u64) {
        if !cx.options.adapts() {
            return;
        }
        let was_paced = peer.pacer.pace().is_some();
        let is_early = good < (peer.pacer.window() / EARLY_SHARE).max(EARLY_BYTES);
        let looks_like_overflow = cx.silences() != 0 || is_early;
        let rest = peer.pacer.note_loss(Loss { at: cx.now, good, looks_like_overflow });
        peer.throttle.rest(cx.now.after(rest));
        match peer.pacer.pace() {
            Some(_) if was_paced => {}
            Some(_) => cx.decide(format_args!("slow down: errors come as if a buffer overflows")),
            None if was_paced => cx.decide(format_args!("speed up: going slower has not helped")),
            None => {}
        }
    }

    fn is_duplicate(&mut self, cx: &SendCx<'_>, offset: u64) -> bool {
        if offset != self.recovery.attempts.last {
            return false;
        }
        let is_finishing = self.recovery.failures() >= FAILURES_BEFORE_FINISHING
            && matches!(self.frame, Frame::Writing { start, .. } if start == offset);
        match self.recovery.duplicates {
            Duplicates::Stale { until, wire } => {
                is_finishing || cx.now < until || wire == cx.outbox.total()
            }
            Duplicates::Next => {
                self.recovery.duplicates = Duplicates::Stale { until: cx.now, wire: 0 };
                true
            }
        }
    }

    /// Returns the offset to go on from, or fails if the request shows that the count is off.
    fn check_count(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) -> Step<u64> {
        let furthest = self.summed.max(self.offset);
        // Damage that passed a CRC-16 can put our receiver ahead. The file's checksum will show it.
        if !self.terms.agreement.relies_on_counting() || self.is_declined {
            return Ok(offset.min(furthest));
        }
        if offset <= self.confirmed {
            return Ok(offset);
        }
        if offset == self.offset && self.is_closed() {
            self.learn_from_true_count(cx, peer);
            return Ok(offset);
        }
        let is_miscounted = !self.may_have_reached(offset) && !self.may_be_rounded(peer, offset);
        let why = match offset > furthest {
            true => "the receiver asks for an offset past all that was sent",
            false if is_miscounted || self.recovery.is_in_doubt() => {
                "the receiver may have missed or doubled a subpacket, and cannot go back"
            }
            false => return Ok(offset),
        };
        Err(ErrorKind::Corrupt.because(why).at(self.confirmed))
    }

    /// The specification lets a receiver ask for any offset. On a line that was clean so far, one
    /// that no fault explains is taken for that.
    fn may_be_rounded(&self, peer: &Peer, offset: u64) -> bool {
        let boundaries = &self.recovery.boundaries;
        // CRC-16 does not notice a zero byte that is lost or added at a subpacket's start.
        let may_have_slipped = peer.framing.encoding == Encoding::Bin16
            && (boundaries.contains(offset + 1) || boundaries.contains(offset - 1));
        peer.pacer.is_clean()
            && !may_have_slipped
            && !boundaries.may_follow_a_loss(offset, self.confirmed)
    }

    fn count_failure(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) -> Step {
        if !self.recovery.attempts.note_request(offset) {
            return Err(Error::from(ErrorKind::Stuck).at(offset));
        }
        // Escaping is tried first, in case it is only a control character that the path eats.
        if offset == 0 && cx.symptoms.lacks_bit_7(self.recovery.failures() / 2) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        if self.recovery.failures() == FAILURES_BEFORE_ESCAPING {
            cx.decide(format_args!("escape all control characters: offset {offset} keeps failing"));
            peer.framing.escaper.add_controls(true);
        }
        cx.ledger.count_retry();
        Ok(())
    }

    /// Goes back to `offset`, `good` bytes past the last such place.
    fn rewind(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64, good: u64) {
        // A purge may cut a header short, which rz does not survive. On a line that is known to be
        // bad, headers are close together and little is in flight, so it is not worth that.
        cx.signal = peer.pacer.is_clean().then_some(Signal::Purge);
        let len = self.subpacket_len(cx, peer);
        let fears_headers = peer.framing.escaper.mimics_headers() || !peer.pacer.is_clean();
        if fears_headers && !self.is_closed() && !self.terms.agreement.is_with_our_own() {
            // The subpacket is useless now, and must not end within a false header either.
            cx.outbox.push(&HEADER_FILLER);
        }
        self.close_frame(cx, peer);
        let wire = cx.outbox.total();
        let lag = peer.pacer.note_rewind(wire, good, offset.saturating_sub(self.confirmed), len);
        self.recovery.duplicates = Duplicates::Stale { until: cx.now.after(lag), wire };
        self.recovery.boundaries.note_rewind(self.recovery.failures());
        self.offset = offset;
        self.confirmed = offset;
        self.frame = Frame::Closed;
        self.hold = Hold::None;
        peer.throttle.release();
        cx.report(offset, offset);
    }
}

/// ZNAK and silence.
impl Stream {
    /// The receiver could not read a header: ZEOF, or else ZDATA, which its next answer will show.
    pub fn on_nak(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step {
        cx.symptoms.noisy = true;
        match self.hold {
            Hold::Eof => {
                self.count_failure(cx, peer, self.recovery.attempts.last)?;
                self.send_zeof(cx, peer);
            }
            Hold::Hole(_) => {}
            _ => self.ask_for_count(cx, peer),
        }
        Ok(())
    }

    /// Sends a ZCRCW, and waits.
    fn ask_for_count(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if let (Hold::Begun, Frame::Writing { left, .. }) = (self.hold, &mut self.frame) {
            // A loss may have cut a header short, and rz does not survive a frame end within one.
            *left = HEADER_LEN;
            self.hold = Hold::Asking;
            return;
        }
        // Qodem ignores a subpacket without a header. But one that takes holes would see one here.
        if !self.terms.sparse {
            self.open_frame(cx, peer);
        }
        self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
    }

    /// Sets the timer, now that nothing more can be sent.
    pub fn await_answer(&mut self, cx: &mut SendCx<'_>, peer: &Peer) {
        if cx.is_armed() {
            return;
        }
        let wire = cx.outbox.total();
        if cx.silences() == 0 {
            cx.allow(peer.pacer.silent_time(wire));
        }
        if self.tests_acks(peer) {
            return cx.arm_exactly(peer.pacer.test_time());
        }
        if let (0, Some(wait)) = (cx.silences(), peer.pacer.early_probe_time(wire)) {
            return cx.arm(wait);
        }
        let margin = if peer.has_seen_loss(cx) { 0 } else { SLOW_DISK.min(cx.longest_wait()) };
        cx.arm(peer.pacer.answer_time(wire) + margin);
    }

    /// Whether it is only the window that waits, for a receiver that may never answer a probe.
    fn tests_acks(&self, peer: &Peer) -> bool {
        !self.terms.agreement.is_with_our_own()
            && peer.pacer.acks == Acks::Untested
            && matches!(self.hold, Hold::None | Hold::Begun | Hold::Starved(_))
    }

    pub fn on_silence(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if self.tests_acks(peer) {
            cx.decide(format_args!("stream without a window: no ZCRCQ has been answered"));
            peer.pacer.acks = Acks::Withheld;
            return cx.note_answer();
        }
        let resends = cx.silences().is_multiple_of(SILENCES_PER_RESEND);
        match self.hold {
            Hold::Hole(_) => {}
            Hold::Eof => self.repeat_zeof(cx, peer),
            Hold::LastAck if peer.zcrcw == Zcrcw::Untried && !peer.has_seen_loss(cx) => {
                cx.decide(format_args!("send ZEOF unconfirmed: no ZACK has ever come"));
                self.send_zeof(cx, peer);
            }
            _ if resends && !self.recovery.is_in_doubt() => {
                cx.decide(format_args!("rewind to {}: the receiver is silent", self.confirmed));
                self.recovery.standing = Standing::Unheard;
                self.rewind(cx, peer, self.confirmed, 0);
            }
            _ => {
                cx.decide(format_args!("ask where the receiver stands: it is silent"));
                self.ask_for_count(cx, peer);
            }
        }
    }

    fn repeat_zeof(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        cx.decide(format_args!("repeat ZEOF: the receiver is silent"));
        // If its ZRINIT has to be tested, no silence can now be taken for an answer.
        cx.symptoms.noisy |= self.confirms_end(cx, peer) && self.confirmed < self.offset;
        let acknowledges = peer.pacer.acks == Acks::Given || self.terms.agreement.is_with_our_own();
        let may_lack_data = self.confirmed < self.offset && acknowledges;
        // A receiver that missed the frame's end is taking every ZEOF for data, until another.
        if (may_lack_data || cx.silences() > 1) && !cx.dialect().answers_every_frame {
            self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
        }
        self.send_zeof(cx, peer);
    }
}
