//! A ZMODEM sender within a file: turning it into frames (8.2, 9).
//!
//! File data goes straight from the source to the caller's buffer, so nothing is read before it
//! can be sent, and a subpacket can end early at any byte. [`Frame`] says what is open on the line,
//! and [`Hold`] why nothing more can start.

mod attempts;
mod boundaries;
mod holes;
mod recovery;
mod shaping;
mod terms;

use super::SendCx;
use super::peer::{Peer, Zcrcw};
use crate::bytes::{head, tail};
use crate::error::{Error, ErrorKind};
use crate::protocol::Step;
use crate::protocol::dialect::BUILD;
use crate::protocol::pacing::{Acks, STANDARD_SUBPACKET};
use crate::protocol::timing::POLL_INTERVAL;
use crate::store::Chunk;
use crate::time::{Moment, SECOND, Span};
use crate::wire::{
    FrameEnd, FrameType, SubpacketWriter, ZDLE, ZPAD, crc32, crc32_join, crc32_zeros,
    is_worth_joining,
};
use holes::Holes;
use recovery::Recovery;
pub use terms::Terms;

/// How often a sender whose source has nothing shows that it is alive: well within a receiver's
/// response time.
pub const IDLE_INTERVAL: Span = 3 * SECOND;
/// The bytes of a frame end with its CRC, on average.
const FRAME_END_LEN: usize = 8;
/// The bytes of a subpacket that go out before a pause: enough that no other is likely to start so.
const LEAD_IN: usize = 4;

#[derive(Clone, Copy)]
enum Frame {
    Closed,
    /// Closed by a ZCRCW that has had its ZACK, so the line is empty.
    Acknowledged,
    /// Between two subpackets.
    Open,
    Writing {
        writer: SubpacketWriter,
        start: u64,
        left: usize,
    },
}

/// Why no new subpacket can start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hold {
    None,
    /// The window or the pace, with the next subpacket just begun; see [`Stream::lead_in`].
    Begun,
    /// The subpacket that is being written is to end with ZCRCW.
    Asking,
    /// ZCRCW is out.
    Ack,
    /// ZCRCW is out, after the last of the data.
    LastAck,
    /// ZEOF is out.
    Eof,
    /// The source has nothing; an idle subpacket is due at this time.
    Starved(Moment),
    /// A hole began at this offset, and its end is being looked for.
    Hole(u64),
}

/// A ZEOF that has gone out.
#[derive(Clone, Copy)]
struct Zeof {
    len: u64,
    /// The receiver had confirmed all of the data first.
    was_confirmed: bool,
}

/// What a ZRINIT shows, which is also how a receiver that has just started greets anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// The receiver does not have the file.
    None,
    /// It asked for the file's end or beyond, and got no data: HyperTerminal's way to skip.
    Declined,
    /// It follows ZEOF, but the receiver has not acknowledged the data.
    AfterZeof { len: u64 },
    /// It follows ZEOF, from a receiver that has acknowledged every byte.
    Acknowledged { len: u64 },
    /// It names this file, whose checksum was right.
    Checksum { len: u64 },
}

pub struct Stream {
    pub terms: Terms,
    /// The next byte to send.
    offset: u64,
    /// The receiver holds everything before this.
    confirmed: u64,
    frame: Frame,
    hold: Hold,
    recovery: Recovery,
    holes: Holes,
    /// The checksum covers the file from `start` to `summed`, the furthest that was sent.
    checksum: u32,
    summed: u64,
    /// The least offset that the receiver has asked for, and whether that was to skip the file.
    start: u64,
    is_declined: bool,
    zeof: Option<Zeof>,
    frame_start: u64,
    last_probe: u64,
    /// Subpackets since the last probe, and those with data in all.
    unprobed: u8,
    serial: u32,
}

impl Stream {
    /// A stream from `start`. Until `duplicates_until`, another ZRPOS for it is no new request.
    pub fn new(
        cx: &SendCx<'_>,
        peer: &Peer,
        terms: Terms,
        start: u64,
        duplicates_until: Moment,
    ) -> Self {
        let longest_subpacket = shaping::longest_subpacket(cx, peer, &terms);
        Self {
            terms: Terms { longest_subpacket, ..terms },
            offset: start,
            confirmed: start,
            frame: Frame::Closed,
            hold: Hold::None,
            recovery: Recovery::new(start, duplicates_until, cx.outbox.total()),
            holes: if terms.sparse && cx.files.reach().is_none() {
                Holes::Left
            } else {
                Holes::Filled
            },
            checksum: terms.fingerprint,
            summed: start,
            start,
            is_declined: false,
            zeof: None,
            frame_start: start,
            last_probe: start,
            unprobed: 0,
            serial: 0,
        }
    }

    /// The file began at `start` in a numbered stream, and has this `checksum` so far.
    #[cfg(feature = "full")]
    pub fn take_over(&mut self, start: u64, checksum: u32) {
        self.start = start;
        self.checksum = checksum;
    }

    /// The first ZRPOS asked for nothing, though the receiver has not shown that it has the file.
    pub fn decline(&mut self) {
        self.is_declined = true;
    }

    pub fn is_starved(&self) -> bool {
        matches!(self.hold, Hold::Starved(_))
    }

    pub fn has_sent_zeof(&self) -> bool {
        self.zeof.is_some()
    }

    pub fn is_from_the_start(&self) -> bool {
        self.start == 0
    }

    /// What a ZRINIT would show now.
    pub fn evidence(&self) -> Evidence {
        match self.zeof {
            None => Evidence::None,
            Some(_) if self.is_declined => Evidence::Declined,
            Some(Zeof { len, .. }) if self.terms.agreement.has_checksum() => {
                Evidence::Checksum { len }
            }
            Some(Zeof { len, .. }) if self.confirmed == len => Evidence::Acknowledged { len },
            // It has asked for data again since.
            Some(Zeof { was_confirmed: true, .. }) => Evidence::None,
            Some(Zeof { len, .. }) => Evidence::AfterZeof { len },
        }
    }

    pub fn produce(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        debug_assert!(self.confirmed <= self.offset);
        debug_assert!(
            self.is_closed()
                || matches!(self.hold, Hold::None | Hold::Begun | Hold::Asking | Hold::Starved(_)),
            "a frame is open while {:?} waits",
            self.hold
        );
        if matches!(self.frame, Frame::Writing { left, .. } if left != 0 || self.hold != Hold::Begun)
        {
            return self.write(cx, peer, output).map(Some);
        }
        let is_held = cx.now < peer.throttle.held_until();
        let hold = self.hold;
        let acted = match hold {
            Hold::Hole(start) if BUILD.holes && !is_held => self.cross_hole(cx, peer, start)?,
            Hold::None | Hold::Starved(_) if !is_held && self.has_room(cx, peer) => {
                self.begin_subpacket(cx, peer)?
            }
            Hold::Begun if BUILD.adapts && !is_held && self.has_room(cx, peer) => {
                self.go_on(cx, peer)?;
                true
            }
            Hold::None if self.lead_in(cx, peer)? => true,
            _ if is_held => {
                cx.wake = peer.throttle.held_until();
                false
            }
            _ => {
                self.await_answer(cx, peer);
                false
            }
        };
        Ok(acted.then_some(0))
    }

    /// Before a pause, begins the next subpacket, and returns whether it did.
    ///
    /// What is written between two pauses is what a full buffer or a packet link loses or doubles.
    /// If that is whole subpackets, every CRC passes and `rz` stores the rest in the wrong place.
    /// If it begins and ends within subpackets, it is an ordinary error, at no cost in bytes.
    fn lead_in(&mut self, cx: &mut SendCx<'_>, peer: &Peer) -> Step<bool> {
        if !self.may_lead_in(cx, peer) {
            return Ok(false);
        }
        let Chunk::Data(data @ [_, ..]) = cx.files.read(self.offset)? else { return Ok(false) };
        self.start_writing(peer, data.len().min(LEAD_IN));
        self.hold = Hold::Begun;
        Ok(true)
    }

    /// Goes on with the subpacket that was begun before a pause.
    fn go_on(&mut self, cx: &mut SendCx<'_>, peer: &Peer) -> Step {
        let mut rest = self.subpacket_len(cx, peer).saturating_sub(LEAD_IN);
        if let Chunk::Data(data) = cx.files.read(self.offset)? {
            rest = self.clear_of_false_header(peer, data, rest);
        }
        if let Frame::Writing { left, .. } = &mut self.frame {
            *left = rest;
        }
        self.hold = Hold::None;
        Ok(())
    }

    fn is_closed(&self) -> bool {
        matches!(self.frame, Frame::Closed | Frame::Acknowledged)
    }

    /// Returns whether there was anything to do.
    fn begin_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step<bool> {
        let mut len = self.subpacket_len(cx, peer);
        let data = match cx.files.read(self.offset)? {
            Chunk::Data([]) | Chunk::Later => return Ok(self.starve(cx, peer)),
            Chunk::Data(data) => data,
            Chunk::End => return self.end_data(cx, peer).map(|()| true),
        };
        self.hold = Hold::None;
        if BUILD.holes && self.holes.begins_at(data) {
            self.approach_hole(cx, peer);
            return Ok(true);
        }
        len = self.clear_of_false_header(peer, data, len);
        if self.open_frame(cx, peer) && self.opens_with_probe(cx, peer) {
            self.end_subpacket(cx, peer, FrameEnd::ZCRCQ);
        }
        if peer.segment != 0 {
            let left = (self.frame_start + peer.segment).saturating_sub(self.offset);
            len = len.min(left.max(1) as usize);
        }
        self.start_writing(peer, len);
        Ok(true)
    }

    fn start_writing(&mut self, peer: &Peer, len: usize) {
        let writer = SubpacketWriter::new(peer.framing.encoding);
        self.frame = Frame::Writing { writer, start: self.offset, left: len };
    }

    /// Sends ZDATA unless a frame is open, and returns whether it did.
    fn open_frame(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        let opens = self.is_closed();
        if opens {
            let zdata = self.terms.agreement.offset_header(FrameType::ZDATA, self.offset);
            peer.framing.binary(&mut cx.outbox, zdata);
            peer.framing.escaper.pass_flow_control(self.terms.raw_flow_control);
            self.frame = Frame::Open;
            self.frame_start = self.offset;
            self.last_probe = self.offset;
        }
        opens
    }

    /// Writes more of the open subpacket, or ends it.
    fn write(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, output: &mut [u8]) -> Step<usize> {
        let Frame::Writing { writer, start, left } = &mut self.frame else { return Ok(0) };
        let next = match cx.files.read(self.offset)? {
            Chunk::Data(data @ [_, ..]) if *left != 0 => {
                // A long subpacket of new data joins the checksum at its end, by its own CRC.
                let joins = is_worth_joining((self.offset - *start) as usize + *left)
                    && *start == self.summed
                    && writer.data_crc().is_some();
                let (read, written) =
                    writer.write(&mut peer.framing.escaper, head(data, *left), output);
                *left -= read;
                self.advance(head(data, read), joins)?;
                peer.throttle.keep_pace(cx.now, shaping::pace(cx, peer), written);
                return Ok(written);
            }
            Chunk::Data([_, ..]) => shaping::Next::More,
            Chunk::Data([]) | Chunk::Later => shaping::Next::Pause,
            Chunk::End => shaping::Next::End,
        };
        let is_progress = self.recovery.is_asked_for() && self.hold != Hold::Asking;
        self.end_data_subpacket(cx, peer, next);
        peer.throttle.keep_pace(cx.now, shaping::pace(cx, peer), FRAME_END_LEN);
        if is_progress {
            cx.note_progress();
            // A slow line may now take no output until its queue has drained.
            cx.common.allow(peer.pacer.queue_time(cx.common.outbox.total()));
        }
        cx.report(self.offset, self.confirmed);
        Ok(0)
    }

    /// Moves past `data`, and adds what is new of it to the checksum unless it `joins` later.
    fn advance(&mut self, data: &[u8], joins: bool) -> Step {
        let next = self.offset + data.len() as u64;
        if !self.terms.agreement.reaches(next) {
            return Err(Error::from(ErrorKind::TooLarge).at(self.offset));
        }
        if next > self.summed && !joins {
            if self.terms.agreement.has_checksum() {
                let new = tail(data, (self.summed - self.offset) as usize);
                self.checksum = crc32(self.checksum, new);
            }
            self.summed = next;
        }
        self.offset = next;
        Ok(())
    }

    /// Ends the subpacket being written, or sends an empty one.
    fn end_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, end: FrameEnd) {
        let (writer, start) = match self.frame {
            Frame::Writing { writer, start, .. } => (writer, start),
            _ => (SubpacketWriter::new(peer.framing.encoding), self.offset),
        };
        let len = self.offset - start;
        let is_unsummed = is_worth_joining(usize::MAX) && len != 0 && start == self.summed;
        if let Some(crc) = writer.data_crc().filter(|_| is_unsummed) {
            self.checksum = crc32_join(self.checksum, crc, len);
            self.summed = self.offset;
        }
        let bound = (!self.terms.agreement.relies_on_counting()).then_some(start);
        peer.framing.end_subpacket(&mut cx.outbox, writer, end, bound);
        self.frame = if end.ends_frame() { Frame::Closed } else { Frame::Open };
        self.unprobed = self.unprobed.saturating_add(1);
        if len != 0 {
            self.serial = self.serial.wrapping_add(1);
            self.recovery.boundaries.note_subpacket(self.offset, len as u16);
        }
        if end.wants_ack() {
            peer.pacer.note_probe(self.offset, len as u16, cx.mark());
            self.last_probe = self.offset;
            self.unprobed = 0;
        }
        self.hold = match self.hold {
            Hold::LastAck => Hold::LastAck,
            _ if end == FrameEnd::ZCRCW => Hold::Ack,
            Hold::Begun | Hold::Asking => Hold::None,
            hold => hold,
        };
    }

    /// Closes the open frame, if there is one.
    pub fn close_frame(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if !self.is_closed() {
            self.end_subpacket(cx, peer, FrameEnd::ZCRCE);
        }
    }

    /// Whether ZEOF must wait until the receiver has acknowledged all the data.
    fn confirms_end(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        cx.dialect().confirms_end
            && !self.terms.agreement.has_checksum()
            && peer.zcrcw != Zcrcw::Ignored
    }

    /// The source has ended.
    fn end_data(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step {
        cx.check_source_end(self.terms.size, self.offset)?;
        if self.confirms_end(cx, peer) && self.confirmed < self.offset {
            // These are empty, so that even a receiver whose ZACK names a subpacket's start gives
            // the end. zmodem.js answers only the first, and a simple device only the second.
            self.open_frame(cx, peer);
            if peer.takes_zcrcq() {
                self.end_subpacket(cx, peer, FrameEnd::ZCRCQ);
            }
            self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
            self.hold = Hold::LastAck;
            return Ok(());
        }
        // Without a size, only a byte before the offset shows that the file reaches it.
        if self.offset == self.start && self.start != 0 && self.terms.size.is_none() {
            self.is_declined |= cx.files.read(self.offset - 1)? == Chunk::End;
        }
        self.send_zeof(cx, peer);
        Ok(())
    }

    fn send_zeof(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        let is_literal = cx.dialect().literal_framing;
        // An empty file still gets its frame, as from sz; Physio-Control always wants one (4.3.3.2/1).
        if self.zeof.is_none() && (self.offset == 0 || (is_literal && peer.deaf_while_storing)) {
            self.open_frame(cx, peer);
        }
        self.close_frame(cx, peer);
        let zeof = self.terms.agreement.header(FrameType::ZEOF, self.offset, self.checksum);
        if is_literal {
            cx.outbox.hex(zeof)
        } else {
            peer.framing.binary(&mut cx.outbox, zeof)
        }
        let was_confirmed = self.confirms_end(cx, peer) && self.confirmed == self.offset;
        self.zeof = Some(Zeof { len: self.offset, was_confirmed });
        self.hold = Hold::Eof;
    }

    /// Waits for the source, with an idle subpacket now and then (8.2). Returns whether it sent one.
    fn starve(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        let next_idle = cx.now.after(IDLE_INTERVAL.min(cx.longest_wait()));
        let due = if let Hold::Starved(due) = self.hold { due } else { next_idle };
        let idles = cx.now >= due;
        if idles {
            self.open_frame(cx, peer);
            self.end_subpacket(cx, peer, FrameEnd::ZCRCG);
        }
        self.hold = Hold::Starved(if idles { next_idle } else { due });
        cx.wake = cx.now.after(POLL_INTERVAL);
        idles
    }
}
