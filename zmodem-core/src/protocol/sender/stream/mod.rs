//! A ZMODEM sender within a file: turning it into frames (8.2, 9).
//!
//! File data goes straight from the source to the caller's buffer, so nothing is read before it
//! can be sent, and a subpacket can end early at any byte.

mod holes;
mod recovery;
mod shaping;
mod terms;

use super::SendCx;
use super::peer::Peer;
use crate::FULL;
use crate::bytes::{head, tail};
use crate::error::{Error, ErrorKind};
use crate::protocol::Step;
use crate::protocol::extension::{self, Grant, RAW_FLOW_CONTROL};
use crate::protocol::pacing::Acks;
use crate::protocol::timing::POLL_INTERVAL;
use crate::store::{Chunk, Offer};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{
    FrameEnd, FrameType, Header, SubpacketWriter, ZDLE, ZPAD, crc32, crc32_join, crc32_zeros,
    is_worth_joining,
};
use recovery::Recovery;
pub use terms::Terms;

const STANDARD_SUBPACKET: usize = 1024;
/// How often a starved sender shows that it is alive: well within a receiver's 10 s.
const IDLE_INTERVAL: Span = 3 * SECOND;

#[derive(Clone, Copy)]
enum Frame {
    Closed,
    /// Between two subpackets.
    Open,
    Writing {
        writer: SubpacketWriter,
        start: u64,
        left: usize,
    },
}

/// Why no new subpacket can start.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hold {
    None,
    /// ZCRCW is out.
    Ack,
    /// ZEOF is out.
    Eof,
    /// The source has nothing; an idle subpacket is due at this time.
    Starved(Moment),
    /// A hole began at this offset and its end is being looked for.
    Hole(u64),
}

pub struct Stream {
    pub terms: Terms,
    /// The receiver may expect holes even when this is off.
    leaves_holes: bool,
    /// The next byte to send.
    offset: u64,
    /// The receiver holds everything before this.
    confirmed: u64,
    frame: Frame,
    hold: Hold,
    recovery: Recovery,
    /// The checksum covers the file from its start in this session to `summed`.
    checksum: u32,
    summed: u64,
    /// The length that ZEOF has given.
    end: Option<u64>,
    frame_start: u64,
    last_probe: u64,
    /// Subpackets since the last probe, and in all.
    unprobed: u8,
    serial: u32,
    /// The caller's pace, or an XOFF, holds the next subpacket back until then.
    paused_until: Moment,
}

impl Stream {
    pub fn new(
        cx: &mut SendCx<'_>,
        peer: &Peer,
        mut terms: Terms,
        start: u64,
        echoes_until: Moment,
    ) -> Self {
        // HyperTerminal skips a file by asking for its end, or beyond.
        let start =
            terms.size.filter(|_| cx.files.reach().is_none()).map_or(start, |size| start.min(size));
        if cx.options.subpacket != 0 {
            let asked = cx.options.subpacket as usize;
            terms.longest_subpacket =
                if terms.tag.is_some() { asked.min(terms.longest_subpacket) } else { asked };
        }
        if !cx.options.adapts() && cx.options.subpacket == 0 {
            terms.longest_subpacket = terms.longest_subpacket.min(STANDARD_SUBPACKET);
        }
        for limit in [
            peer.segment as usize,
            cx.options.window as usize / 4,
            cx.files.reach().unwrap_or(0) as usize / 8,
            cx.options.pace as usize / 20,
        ] {
            if limit != 0 {
                terms.longest_subpacket = terms.longest_subpacket.min(limit.max(8));
            }
        }

        cx.common.start_progress(cx.observer, start);
        Self {
            terms,
            leaves_holes: terms.sparse && cx.files.reach().is_none(),
            offset: start,
            confirmed: start,
            frame: Frame::Closed,
            hold: Hold::None,
            recovery: Recovery::new(start, echoes_until),
            checksum: terms.fingerprint,
            summed: start,
            end: None,
            frame_start: start,
            last_probe: start,
            unprobed: 0,
            serial: 0,
            paused_until: Moment::default(),
        }
    }

    pub fn is_starved(&self) -> bool {
        matches!(self.hold, Hold::Starved(_))
    }

    pub fn announced_end(&self) -> Option<u64> {
        self.end
    }

    pub fn produce(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        if matches!(self.frame, Frame::Writing { .. }) {
            return self.write(cx, peer, output).map(Some);
        }
        if cx.now < self.paused_until {
            cx.wake = self.paused_until;
            return Ok(None);
        }
        let acted = match self.hold {
            Hold::Hole(start) if FULL => self.cross_hole(cx, peer, start)?,
            Hold::None | Hold::Starved(_) if self.has_room(cx, peer) => {
                self.begin_subpacket(cx, peer)?
            }
            _ => {
                self.await_answer(cx, peer);
                false
            }
        };
        Ok(acted.then_some(0))
    }

    fn begin_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step<bool> {
        let mut left = self.subpacket_len(cx, peer);
        let data = match cx.files.read(self.offset)? {
            Chunk::Data([]) | Chunk::Later => return Ok(self.starve(cx, peer)),
            Chunk::Data(data) => data,
            Chunk::End => {
                self.announce_end(cx, peer);
                return Ok(true);
            }
        };
        self.hold = Hold::None;
        if FULL && self.leaves_holes && holes::starts_with_hole(data) {
            self.approach_hole(cx, peer);
            return Ok(true);
        }
        if self.terms.tag.is_none() && !peer.pacer.is_calm() {
            left = shaping::clear_of_false_header(data, left);
        }
        let is_short = self
            .terms
            .size
            .is_some_and(|size| size.saturating_sub(self.offset) <= STANDARD_SUBPACKET as u64);
        if self.open_frame(cx, peer)
            && Self::probes(cx, peer)
            && peer.pacer.acks == Acks::Untested
            && !is_short
        {
            // An empty probe first: its ZACK is the soonest sign of whether there will be any.
            self.end_subpacket(cx, peer, FrameEnd::ZCRCQ);
        }
        if peer.segment != 0 {
            left = left
                .min((self.frame_start + peer.segment).saturating_sub(self.offset).max(1) as usize);
        }
        self.frame = Frame::Writing {
            writer: SubpacketWriter::new(peer.framing.encoding),
            start: self.offset,
            left,
        };
        Ok(true)
    }

    /// Sends ZDATA unless a frame is open, and returns whether it did.
    fn open_frame(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        let opens = matches!(self.frame, Frame::Closed);
        if opens {
            self.recovery.may_jump = false;
            peer.framing.binary(
                &mut cx.outbox,
                extension::at(self.terms.tag, FrameType::ZDATA, self.offset),
            );
            peer.framing.escaper.pass_flow_control(self.terms.raw_flow_control);
            (self.frame, self.frame_start, self.last_probe) =
                (Frame::Open, self.offset, self.offset);
        }
        opens
    }

    fn write(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, output: &mut [u8]) -> Step<usize> {
        let Frame::Writing { writer, start, left } = &mut self.frame else { return Ok(0) };
        // A long subpacket of new data joins the checksum at its end, by its own CRC.
        let len = (self.offset - *start) as usize + *left;
        let joins =
            FULL && is_worth_joining(len) && *start == self.summed && writer.data_crc().is_some();
        let (is_last, pauses) = match cx.files.read(self.offset)? {
            Chunk::Data(data @ [_, ..]) if *left != 0 => {
                let (read, written) =
                    writer.write(&mut peer.framing.escaper, head(data, *left), output);
                *left -= read;
                let next = self.offset + read as u64;
                if !self.terms.reaches(next) {
                    return Err(Error::from(ErrorKind::TooLarge).at(self.offset));
                }
                if self.terms.tag.is_some() && next > self.summed && !joins {
                    self.checksum = crc32(
                        self.checksum,
                        tail(head(data, read), (self.summed - self.offset) as usize),
                    );
                }
                self.offset = next;
                self.summed = self.summed.max(if joins { 0 } else { next });
                self.keep_pace(cx, written);
                return Ok(written);
            }
            Chunk::Data([_, ..]) => (false, false),
            Chunk::Data([]) | Chunk::Later => (false, true),
            Chunk::End => (true, false),
        };
        let end = self.choose_end(cx, peer, is_last, pauses);
        self.end_subpacket(cx, peer, end);
        self.keep_pace(cx, 8);
        if !self.recovery.unbidden {
            cx.watchdog.progress();
            // A slow line may now take no output until its queue has drained.
            cx.common.watchdog.allow(peer.pacer.queue_time(cx.common.outbox.total()));
            cx.timer.clear();
        }
        cx.report(self.offset, self.confirmed);
        Ok(0)
    }

    /// Ends the subpacket being written, or sends an empty one.
    pub fn end_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, end: FrameEnd) {
        let (writer, start) = match self.frame {
            Frame::Writing { writer, start, .. } => (writer, start),
            Frame::Open | Frame::Closed => {
                (SubpacketWriter::new(peer.framing.encoding), self.offset)
            }
        };
        if let Some(crc) =
            writer.data_crc().filter(|_| FULL && self.offset > self.summed && start == self.summed)
        {
            (self.checksum, self.summed) =
                (crc32_join(self.checksum, crc, self.offset - start), self.offset);
        }
        peer.framing.end_subpacket(&mut cx.outbox, writer, end, self.terms.tag.map(|_| start));
        self.frame = if end.ends_frame() { Frame::Closed } else { Frame::Open };
        self.serial = self.serial.wrapping_add((start != self.offset).into());
        self.unprobed = self.unprobed.saturating_add(1);
        if end.wants_ack() {
            peer.pacer.probe(self.offset, cx.mark());
            (self.last_probe, self.unprobed) = (self.offset, 0);
        }
        if end == FrameEnd::ZCRCW {
            self.hold = Hold::Ack;
        }
    }

    /// Closes the open frame, if there is one.
    pub fn abandon(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if !matches!(self.frame, Frame::Closed) {
            self.end_subpacket(cx, peer, FrameEnd::ZCRCE);
        }
    }

    pub fn announce_end(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        // An empty file still gets its frame, as from sz; Physio-Control always wants one (4.3.3.2/1).
        if self.end.is_none()
            && (self.offset == 0 || (cx.options.physio() && peer.deaf_while_storing))
        {
            self.open_frame(cx, peer);
        }
        self.abandon(cx, peer);
        let zeof = extension::about(self.terms.tag, FrameType::ZEOF, self.offset, self.checksum);
        if cx.options.physio() {
            cx.outbox.hex(zeof)
        } else {
            peer.framing.binary(&mut cx.outbox, zeof)
        }
        (self.end, self.hold) = (Some(self.offset), Hold::Eof);
    }

    /// Waits for the source, with an idle subpacket now and then (8.2).
    fn starve(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        let next_idle = cx.now.after(IDLE_INTERVAL.min(cx.watchdog.longest_wait()));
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
