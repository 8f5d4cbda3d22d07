//! A ZMODEM sender within a file: what it does with ZACK, ZRPOS and silence (9.1).

use super::{Frame, Hold, Peer, SendCx, Stream};
use crate::error::{Error, ErrorKind};
use crate::event::Signal;
use crate::protocol::pacing::{Acks, Match};
use crate::protocol::timing::RESPONSE_TIME;
use crate::protocol::{MAX_FAILURES, Step};
use crate::time::{Moment, SECOND};
use crate::wire::{FrameEnd, XOFF, ZPAD, is_flow_control};

/// Failures at one offset before every control character is escaped, in case the path eats one.
const FAILURES_BEFORE_ESCAPING: u8 = 6;
/// Rewinds to before the last one, without ever getting further.
const MAX_SETBACKS: u8 = 16;
/// Of so many timeouts, one sends the data again, for a receiver that ignores a poke.
const POKES_PER_RESEND: u8 = 4;

pub struct Recovery {
    /// The offset of the last ZRPOS, and the furthest of them all.
    last: u64,
    furthest: u64,
    /// Until then, another ZRPOS for `last` cannot be about the data sent since.
    echoes_until: Moment,
    /// Nothing has been sent since that ZRPOS while the output stands here.
    wire: Option<u64>,
    failures: u8,
    setbacks: u8,
    /// A ZACK has named an offset at which no probe ended: the receiver's count is off.
    in_doubt: bool,
    /// A ZCRCW has just been acknowledged, so a hole may follow.
    pub may_jump: bool,
    /// Where an unconfirmed hole began, and how often the receiver has asked for it.
    hole: Option<(u64, u8)>,
    /// An XOFF is what holds the stream.
    stopped: bool,
    /// Data is being sent on silence alone, which is no progress.
    pub unbidden: bool,
}

impl Recovery {
    pub fn new(start: u64, echoes_until: Moment) -> Self {
        Self {
            last: start,
            furthest: start,
            echoes_until,
            wire: None,
            failures: 0,
            setbacks: 0,
            in_doubt: false,
            may_jump: false,
            hole: None,
            stopped: false,
            unbidden: false,
        }
    }

    /// Failures in a row with no progress.
    pub fn failures(&self) -> u8 {
        self.failures
    }

    pub fn jumped(&mut self, start: u64) {
        self.hole = Some((start, self.hole.map_or(0, |(_, asked)| asked)));
    }

    /// Counts a request for `offset`, and fails if the file is getting nowhere.
    fn count(&mut self, offset: u64) -> Result<(), ErrorKind> {
        if offset > self.furthest {
            (self.furthest, self.setbacks) = (offset, 0);
        }
        self.setbacks = self.setbacks.saturating_add((offset < self.last).into());
        self.failures = if offset == self.last { self.failures.saturating_add(1) } else { 1 };
        self.last = offset;
        if self.failures > MAX_FAILURES || self.setbacks > MAX_SETBACKS {
            Err(ErrorKind::Stuck)
        } else {
            Ok(())
        }
    }
}

impl Stream {
    /// Pauses at XOFF. Noise can fake one, so the pause ends by itself (9.1).
    pub fn obey_flow_control(&mut self, cx: &mut SendCx<'_>, peer: &Peer, input: &[u8]) {
        match input.iter().rfind(|&&byte| is_flow_control(byte)) {
            Some(byte) if byte & 0x7f == XOFF => {
                let wait = if peer.pacer.is_calm() && !cx.symptoms.noisy {
                    RESPONSE_TIME
                } else {
                    peer.pacer.answer_time(cx.outbox.total())
                };
                (self.paused_until, self.recovery.stopped) =
                    (cx.now.after(wait.min(cx.watchdog.longest_wait())), true);
            }
            Some(_) if core::mem::take(&mut self.recovery.stopped) => self.paused_until = cx.now,
            _ => {}
        }
    }

    pub fn on_ack(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) {
        let ends_wait = self.hold == Hold::Ack && offset == self.offset;
        match peer.pacer.classify(offset) {
            Match::Unknown => return self.on_unknown_ack(cx, peer, offset),
            Match::Stale => return,
            // With the count off, later ZACKs land on probes by chance.
            Match::Later if self.recovery.in_doubt && !ends_wait => return,
            Match::Oldest | Match::Later => {}
        }
        peer.chatty |= core::mem::take(&mut self.recovery.in_doubt);
        peer.pacer.acknowledge(offset, cx.now);
        self.recovery.unbidden = false;
        self.recovery.hole.take_if(|(start, _)| offset > *start);
        if ends_wait {
            (self.hold, self.recovery.may_jump) = (Hold::None, true);
        }
        if offset > self.confirmed {
            self.confirmed = offset;
            cx.watchdog.progress();
            cx.report(self.offset, offset);
        }
        if offset > self.recovery.furthest {
            (self.recovery.failures, self.recovery.setbacks, self.recovery.furthest) =
                (0, 0, offset);
        }
        cx.timer.clear();
    }

    /// Subpackets carry no offset, so a receiver that misses a whole one stores the rest in the
    /// wrong place with every CRC good. A new ZDATA header lets it find out.
    fn on_unknown_ack(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) {
        let is_suspect = self.terms.tag.is_none()
            && !peer.chatty
            && offset > self.confirmed
            && peer.pacer.awaits_ack();
        // A receiver that takes holes would take that header for one.
        if is_suspect
            && !core::mem::replace(&mut self.recovery.in_doubt, true)
            && !self.terms.sparse
        {
            self.abandon(cx, peer);
        }
    }

    pub fn on_rewind(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) -> Step {
        let recovery = &self.recovery;
        let unanswered = recovery.wire == Some(cx.outbox.total())
            || self.summed == recovery.last
                && matches!((self.frame, self.hold), (Frame::Closed, Hold::None));
        // Cutting the first subpacket short may itself be what draws each next request.
        let chases = recovery.failures > 2
            && matches!(self.frame, Frame::Writing { start, .. } if start == offset);
        if offset == recovery.last
            && (unanswered || chases || cx.now < recovery.echoes_until)
            && !cx.options.physio()
        {
            return Ok(());
        }
        if recovery.in_doubt && offset > self.confirmed {
            let cause = ErrorKind::Corrupt
                .because("the receiver missed or doubled a subpacket and cannot go back");
            return Err(cause.at(self.confirmed));
        }
        // HyperTerminal may name an offset past the end.
        let offset = self.announced_end().map_or(offset, |end| offset.min(end));
        // Damage that passed a CRC-16 can put the receiver ahead. The file's checksum will show it.
        let offset = if self.terms.tag.is_some() { offset.min(self.summed) } else { offset };
        let good = offset.saturating_sub(recovery.last);
        self.count_failure(cx, peer, offset)?;
        self.refuse_hole(offset);
        self.go_back(cx, peer, offset, good);
        self.recovery.unbidden = false;
        cx.timer.clear();
        Ok(())
    }

    fn count_failure(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64) -> Step {
        self.recovery.count(offset).map_err(|kind| Error::from(kind).at(offset))?;
        if offset == 0 && cx.symptoms.lacks_bit_7(self.recovery.failures / 2) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        if self.recovery.failures == FAILURES_BEFORE_ESCAPING {
            peer.framing.escaper.add_controls(true);
        }
        cx.ledger.count_retry();
        Ok(())
    }

    /// A receiver that does not take holes keeps asking for their start, or for less.
    fn refuse_hole(&mut self, offset: u64) {
        if let Some((_, asked)) = self.recovery.hole.as_mut().filter(|(start, _)| offset <= *start)
        {
            *asked = asked.saturating_add(1);
            self.leaves_holes &= *asked < 2;
        }
    }

    fn go_back(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, offset: u64, good: u64) {
        // A purge may cut a header short, which rz does not survive. On a line that is known to be
        // bad, headers are close together and little is in flight, so it is not worth that.
        cx.signal = peer.pacer.is_calm().then_some(Signal::Purge);
        let len = self.subpacket_len(cx, peer);
        if matches!(self.frame, Frame::Writing { .. })
            && self.terms.tag.is_none()
            && peer.framing.escaper.mimics_headers()
        {
            // The subpacket is useless now, and must not end within a false header either.
            cx.outbox.push(&[ZPAD; 10]);
        }
        self.abandon(cx, peer);
        let lag =
            peer.pacer.rewind(cx.outbox.total(), good, offset.saturating_sub(self.confirmed), len);
        let recovery = &mut self.recovery;
        (recovery.echoes_until, recovery.wire) = (cx.now.after(lag), Some(cx.outbox.total()));
        (recovery.in_doubt, recovery.may_jump) = (false, false);
        (self.offset, self.confirmed, self.hold) = (offset, offset, Hold::None);
        if core::mem::take(&mut recovery.stopped) {
            self.paused_until = cx.now;
        }
        cx.report(offset, offset);
    }

    /// The receiver could not read a header: ZEOF, or else ZDATA, which a poke brings to light.
    pub fn on_nak(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step {
        cx.symptoms.noisy = true;
        match self.hold {
            Hold::Eof => {
                self.count_failure(cx, peer, self.recovery.last)?;
                self.announce_end(cx, peer);
            }
            Hold::Hole(_) => {}
            _ => self.end_subpacket(cx, peer, FrameEnd::ZCRCW),
        }
        Ok(())
    }

    /// Sets the timer, now that nothing more can be sent.
    pub fn await_answer(&mut self, cx: &mut SendCx<'_>, peer: &Peer) {
        if cx.timer.is_armed() {
            return;
        }
        let wire = cx.outbox.total();
        if cx.timer.expiries() == 0 {
            cx.watchdog.allow(peer.pacer.silent_time(wire));
        }
        if self.tests_acks(peer) {
            return cx.timer.arm_exactly(peer.pacer.test_time());
        }
        // On a line that has lost nothing, a late answer is more likely a slow disk.
        let is_clean = peer.pacer.is_calm() && !cx.symptoms.noisy;
        let margin = if is_clean { (2 * SECOND).min(cx.watchdog.longest_wait()) } else { 0 };
        cx.arm(peer.pacer.answer_time(wire) + margin);
    }

    fn tests_acks(&self, peer: &Peer) -> bool {
        let may_withhold = self.terms.tag.is_none() && peer.pacer.acks == Acks::Untested;
        may_withhold && matches!(self.hold, Hold::None | Hold::Starved(_))
    }

    /// An empty ZCRCW is the poke: a receiver in step acknowledges it, and one that is looking for
    /// a header repeats its ZRPOS. No data is sent twice on a guess.
    pub fn expire(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if self.tests_acks(peer) {
            peer.pacer.acks = Acks::Withheld;
            return cx.timer.clear();
        }
        let acknowledges = peer.pacer.acks == Acks::Given || self.terms.tag.is_some();
        let has_gap = self.confirmed < self.offset && acknowledges;
        match self.hold {
            Hold::Hole(_) => {}
            Hold::Eof => {
                // A receiver that missed the frame's end is taking every ZEOF for data.
                if (has_gap || cx.timer.expiries() > 1) && !cx.options.physio() {
                    self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
                }
                self.announce_end(cx, peer);
            }
            Hold::Ack if self.recovery.in_doubt && !self.terms.sparse => {
                (self.hold, self.recovery.unbidden) = (Hold::None, true);
            }
            _ if cx.timer.expiries().is_multiple_of(POKES_PER_RESEND)
                && !self.recovery.in_doubt =>
            {
                self.recovery.unbidden = true;
                self.go_back(cx, peer, self.confirmed, 0);
            }
            _ => self.end_subpacket(cx, peer, FrameEnd::ZCRCW),
        }
    }
}
