//! The sender's lower layer: it carries the stream's bytes to the receiver, each in the end.
//!
//! `kept ≤ taken ≤ fresh ≤ end` always holds: the room holds the stream from `kept`, the receiver
//! has used it up to `taken`, it has been sent once up to `fresh`, and written up to `end`. Gaps go
//! out before fresh bytes. When there is nothing to send, a *poll* closes the frame: an empty
//! subpacket with a number, whose echo settles all before it. So the loss of the last subpacket is
//! found as soon as any other.

use core::ops::Range;

use super::flight::Flight;
use super::{Peer, SendCx};
use crate::error::ErrorKind;
use crate::protocol::Step;
use crate::protocol::extension::Grant;
use crate::protocol::numbered::format::{Got, POSITION_LEN, RECORD_HEAD, Record, narrow};
use crate::protocol::numbered::room::Ring;
use crate::protocol::pacing::{SHORTEST_SUBPACKET, Settled, shortened};
use crate::protocol::sender::throttle::SUBPACKETS_PER_SECOND;
use crate::protocol::timing::{FAILURES_BEFORE_ESCAPING, MAX_FAILURES};
use crate::time::Span;
use crate::wire::{Encoding, FrameEnd, FrameType, Header, SubpacketWriter};

/// Subpackets whose answers may be missed before the receiver counts as silent.
const SUBPACKETS_PER_SILENCE: u64 = 3;

enum Frame {
    Closed,
    Open,
    /// These bytes of the subpacket are still to be written.
    Writing(SubpacketWriter, Range<u64>),
}

#[derive(Clone, Copy)]
struct Poll {
    number: u8,
    /// The count of bytes sent before it.
    count: u64,
}

pub struct Outflow {
    tag: u8,
    raw_flow_control: bool,
    /// The receiver's room, and its longest subpacket without the position.
    granted: u64,
    longest: usize,
    kept: u64,
    taken: u64,
    fresh: u64,
    end: u64,
    frame: Frame,
    flight: Flight,
    /// The receiver's latest runs, for the next poll's echo.
    runs: [Range<u64>; 2],
    polls: u8,
    unanswered: Option<Poll>,
    /// The receiver is silent, or has missed the frame's header.
    pub needs_poll: bool,
    /// The first gap, and how often it has been lost.
    stuck: (u64, u8),
}

/// Writing to the stream.
impl Outflow {
    pub fn new(tag: u8, grant: Grant, raw_flow_control: bool) -> Self {
        Self {
            tag,
            raw_flow_control,
            granted: u64::from(grant.room) << 10,
            longest: usize::from(grant.subpacket).max(SHORTEST_SUBPACKET) - POSITION_LEN,
            kept: 0,
            taken: 0,
            fresh: 0,
            end: 0,
            frame: Frame::Closed,
            flight: Flight::default(),
            runs: [0..0, 0..0],
            polls: 0,
            unanswered: None,
            needs_poll: false,
            stuck: (0, 0),
        }
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn unsent(&self) -> u64 {
        self.end - self.fresh
    }

    /// The longest record that fits now.
    pub fn free(&self, peer: &Peer) -> usize {
        let used = (self.end - self.kept) as usize + RECORD_HEAD;
        peer.room.size().unwrap_or(0).saturating_sub(used)
    }

    pub fn append(&mut self, peer: &mut Peer, record: Record, body: &[u8]) {
        debug_assert!(body.len() <= self.free(peer));
        for part in [&record.head(body.len()), body] {
            Ring(peer.room.bytes()).write(self.end, part);
            self.end += part.len() as u64;
        }
    }

    /// Frees what the receiver has used, up to what is still `needed` here.
    pub fn release(&mut self, needed: Option<u64>) {
        let writing =
            if let Frame::Writing(_, rest) = &self.frame { Some(rest.start) } else { None };
        self.kept = [needed, writing].into_iter().flatten().fold(self.taken, u64::min);
    }

    /// Whether the line could hold more than either end has room for.
    pub fn lacks_room(&self, peer: &Peer) -> bool {
        2 * peer.flow.held() > self.granted.min(peer.room.size().unwrap_or(0) as u64)
    }

    pub fn is_all_taken(&self) -> bool {
        self.taken == self.end
    }

    /// Whether the receiver has seen the end of the last frame, and so looks for a header.
    pub fn is_at_rest(&self) -> bool {
        matches!(self.frame, Frame::Closed) && self.unanswered.is_none()
    }
}

/// Sending it.
impl Outflow {
    pub fn subpacket_len(&self, cx: &SendCx<'_>, peer: &Peer) -> usize {
        let paced = match cx.options.pace / SUBPACKETS_PER_SECOND {
            _ if cx.options.pace == 0 => usize::MAX,
            len => (len as usize).max(SHORTEST_SUBPACKET),
        };
        peer.flow.subpacket_len().min(self.longest).min(paced)
    }

    /// Writes more of the open subpacket, if there is one.
    pub fn write(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        output: &mut [u8],
    ) -> Option<usize> {
        let Frame::Writing(writer, rest) = &mut self.frame else { return None };
        if rest.is_empty() {
            peer.framing.end_subpacket(&mut cx.outbox, *writer, FrameEnd::ZCRCG, None);
            self.frame = Frame::Open;
            return Some(0);
        }
        let data = Ring(peer.room.bytes()).piece(rest.clone());
        let (read, written) = writer.write(&mut peer.framing.escaper, data, output);
        rest.start += read as u64;
        Some(written)
    }

    /// Whether a gap or fresh bytes wait to be sent, and the receiver has room for them.
    pub fn has_data(&mut self) -> bool {
        self.flight.next_gap(self.taken).is_some() || self.fresh < self.sendable()
    }

    fn sendable(&self) -> u64 {
        self.end.min(self.taken + self.granted)
    }

    pub fn is_window_open(&self, peer: &Peer) -> bool {
        !self.flight.is_full() && self.flight.unsettled() < peer.flow.window()
    }

    pub fn begin_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        debug_assert!(
            self.kept <= self.taken && self.taken <= self.fresh && self.fresh <= self.end
        );
        let len = self.subpacket_len(cx, peer);
        let sendable = self.sendable();
        let part = match self.flight.next_gap(self.taken) {
            Some(gap) => {
                let failures = if gap.start == self.stuck.0 { self.stuck.1 } else { 0 };
                let size = gap.end - gap.start;
                // Equal pieces, and one rather than two while the length has hardly changed.
                let len = shortened(len + len / 2, failures).min(self.longest) as u64;
                let start = gap.start;
                gap.start += size.div_ceil(size.div_ceil(len));
                start..gap.start
            }
            None => {
                let start = self.fresh;
                self.fresh = sendable.min(start + len as u64);
                start..self.fresh
            }
        };
        self.flight.push(part.clone());
        peer.flow.note_sent(self.flight.sent, cx.now);
        self.frame = Frame::Writing(self.begin(cx, peer, part.start), part);
        cx.note_answer();
    }

    /// Starts a subpacket with its `number`, in a new frame if none is open.
    fn begin(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, number: u64) -> SubpacketWriter {
        if matches!(self.frame, Frame::Closed) {
            peer.framing.binary(&mut cx.outbox, Header::new(FrameType::ZSEQ, self.tag.into()));
            peer.framing.escaper.pass_flow_control(self.raw_flow_control);
        }
        let mut writer = SubpacketWriter::new(Encoding::Bin32);
        let mut escaped = [0; 2 * POSITION_LEN];
        let (_, len) = writer.write(&mut peer.framing.escaper, &narrow(number), &mut escaped);
        cx.outbox.push(&escaped[..len]);
        writer
    }

    /// Closes the open frame with a poll, and returns whether one was open.
    pub fn close_frame(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        let is_open = matches!(self.frame, Frame::Open);
        if is_open {
            self.poll(cx, peer);
        }
        is_open
    }

    /// Polls in a frame of its own, in case the receiver has missed the last one's header.
    pub fn poll_afresh(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        self.close_frame(cx, peer);
        self.poll(cx, peer);
        self.needs_poll = false;
    }

    fn poll(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        // A receiver that has seen no poll echoes 0.
        self.polls = self.polls.checked_add(1).unwrap_or(1);
        let writer = self.begin(cx, peer, self.polls.into());
        peer.framing.end_subpacket(&mut cx.outbox, writer, FrameEnd::ZCRCE, None);
        self.unanswered = Some(Poll { number: self.polls, count: self.flight.sent });
        self.frame = Frame::Closed;
    }

    /// How long until the receiver's next word is overdue.
    pub fn answer_time(&self, cx: &SendCx<'_>, peer: &Peer) -> Span {
        let next = SUBPACKETS_PER_SILENCE * self.subpacket_len(cx, peer) as u64;
        let time =
            peer.flow.answer_time(self.flight.unsettled().min(next) + SHORTEST_SUBPACKET as u64);
        // The handshake may have been timed across a user's dialog.
        if peer.flow.is_measured() { time } else { time.min(cx.longest_wait()) }
    }

    /// How long the line may need for all that is on it.
    pub fn drain_time(&self, peer: &Peer) -> Span {
        peer.flow.answer_time(self.flight.unsettled())
    }
}

/// Hearing the receiver.
impl Outflow {
    pub fn on_got(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, header: &Header) -> Step {
        let is_ours = |got: &Got| got.tag == self.tag && got.taken <= self.fresh;
        let Some(got) = Got::parse(header, self.fresh).filter(is_ours) else { return Ok(()) };
        if got.taken > self.taken {
            self.taken = got.taken;
            cx.note_progress();
        }
        self.runs = got.runs;
        match self.flight.count_at(self.runs[0].end) {
            Some(count) => self.settle(cx, peer, count),
            None => Ok(()),
        }
    }

    pub fn on_echo(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, number: u8) -> Step {
        match self.unanswered.take_if(|poll| poll.number == number) {
            Some(poll) => self.settle(cx, peer, poll.count),
            None => Ok(()),
        }
    }

    fn settle(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, count: u64) -> Step {
        let [latest, before] = self.runs.clone();
        let settled = self.flight.settle(count, &[0..self.taken, latest, before]);
        peer.flow.note_settled(&settled, self.flight.settled, cx.now);
        if settled.arrived != 0 {
            cx.note_progress();
        }
        let Settled { first_gap: Some(first), lost, .. } = settled else { return Ok(()) };
        let len = self.subpacket_len(cx, peer);
        let window = peer.flow.window();
        cx.decide(format_args!(
            "send {lost} lost bytes again: subpackets of {len}, a window of {window}"
        ));
        cx.symptoms.noisy = true;
        cx.ledger.count_retry();
        self.count_failure(cx, peer, first)
    }

    fn count_failure(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, gap: u64) -> Step {
        let (position, failures) = self.stuck;
        self.stuck = match gap {
            _ if gap == position => (gap, failures + 1),
            _ if gap < position || position < self.taken => (gap, 1),
            _ => return Ok(()),
        };
        if self.stuck.1 == FAILURES_BEFORE_ESCAPING {
            cx.decide(format_args!("escape all control characters: one gap keeps failing"));
            peer.framing.escaper.add_controls(true);
        }
        if self.stuck.1 > MAX_FAILURES { Err(ErrorKind::Stuck.into()) } else { Ok(()) }
    }
}
