//! A ZMODEM sender within a file: turning it into frames (8.2, 9).
//!
//! File data goes straight from the source to the caller's buffer, so nothing is read before it
//! can be sent, and a subpacket can end early at any byte.

use super::SendCx;
use super::peer::Peer;
use super::recovery::Recovery;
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
    FrameEnd, FrameType, Header, SubpacketWriter, WORTH_JOINING, ZDLE, ZPAD, crc32, crc32_join,
    crc32_zeros,
};

const STANDARD_SUBPACKET: usize = 1024;
/// How often a starved sender shows that it is alive: well within a receiver's 10 s.
const IDLE_INTERVAL: Span = 3 * SECOND;
/// A hole costs a round trip, so shorter runs of zeros are sent.
const SHORTEST_HOLE: usize = 4096;
/// Bytes of a hole that are looked at in one call.
const HOLE_SLICE: u64 = 16 << 20;
const MOST_RESTARTS: u8 = 3;

/// What the two ends have agreed about a file.
#[derive(Clone, Copy)]
pub struct Terms {
    /// Set when the extension is in use.
    pub tag: Option<u8>,
    size: Option<u64>,
    /// The CRC of the offer, with which the file's checksum starts.
    fingerprint: u32,
    longest_subpacket: usize,
    raw_flow_control: bool,
    pub sparse: bool,
    restarts: u8,
}

impl Terms {
    pub fn proposed(offer: &Offer<'_>, tag: Option<u8>, fingerprint: u32) -> Self {
        let (size, sparse) = (offer.info.size, offer.sparse);
        Self {
            tag,
            size,
            fingerprint,
            longest_subpacket: STANDARD_SUBPACKET,
            raw_flow_control: false,
            sparse,
            restarts: 0,
        }
    }

    /// A ZRPOS in the usual form declines the extension.
    pub fn granted(self, zrpos: &Header) -> Self {
        let Some(extension) = zrpos.extension().filter(|_| self.tag.is_some()) else {
            return Self { tag: None, ..self };
        };
        let grant = Grant::from_word(extension.extra);
        let longest_subpacket = usize::from(grant.subpacket).clamp(32, 8192);
        Self { longest_subpacket, raw_flow_control: grant.flags & RAW_FLOW_CONTROL != 0, ..self }
    }

    pub fn restarted(self) -> Step<Self> {
        if self.restarts == MOST_RESTARTS {
            return Err(ErrorKind::Abandoned.into());
        }
        Ok(Self { restarts: self.restarts + 1, ..self })
    }

    pub fn is_too_large(&self) -> bool {
        !self.reaches(self.size.unwrap_or(0))
    }

    fn reaches(&self, offset: u64) -> bool {
        self.tag.is_some() || offset <= u32::MAX.into()
    }
}

#[derive(Clone, Copy)]
pub enum Frame {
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
pub enum Hold {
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
    /// The next byte to send.
    pub offset: u64,
    /// The receiver holds everything before this.
    pub confirmed: u64,
    pub frame: Frame,
    pub hold: Hold,
    pub recovery: Recovery,
    /// The checksum covers the file from its start in this session to `summed`.
    checksum: u32,
    pub summed: u64,
    /// The length that ZEOF has given.
    end: Option<u64>,
    frame_start: u64,
    last_probe: u64,
    /// Subpackets since the last probe, and in all.
    unprobed: u8,
    serial: u32,
    /// The caller's pace, or an XOFF, holds the next subpacket back until then.
    pub paused_until: Moment,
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
        for limit in
            [peer.segment as usize, cx.options.window as usize / 4, cx.options.pace as usize / 20]
        {
            if limit != 0 {
                terms.longest_subpacket = terms.longest_subpacket.min(limit.max(8));
            }
        }
        terms.sparse &= cx.files.reach().is_none();
        cx.common.start_progress(cx.observer, start);
        Self {
            terms,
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

    /// Whether ZCRCQ is in use.
    pub fn probes(cx: &SendCx<'_>, peer: &Peer) -> bool {
        (cx.options.adapts() || cx.options.window != 0) && peer.duplex && !peer.deaf_while_storing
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

    pub fn subpacket_len(&self, cx: &SendCx<'_>, peer: &Peer) -> usize {
        let longest = self.terms.longest_subpacket;
        if !cx.options.adapts() || (cx.options.subpacket != 0 && peer.pacer.is_calm()) {
            return (longest >> self.recovery.failures().saturating_sub(1).min(8))
                .max(longest.min(32));
        }
        let len = peer.pacer.subpacket_len(longest, self.recovery.failures());
        // Unequal lengths put the ZACK after a lost subpacket on no known boundary.
        let varies = self.terms.tag.is_none() && !peer.pacer.is_calm() && len >= 32;
        if varies { len - self.serial as usize % 8 } else { len }
    }

    /// The most bytes that may be unconfirmed, by the caller's wish or the source's memory.
    fn window(&self, cx: &SendCx<'_>, peer: &Peer) -> u64 {
        let reach =
            cx.files.reach().filter(|_| peer.pacer.acks == Acks::Given).map(|reach| reach / 2);
        [Some(cx.options.window).filter(|&window| window != 0), reach]
            .into_iter()
            .flatten()
            .min()
            .map_or(u64::MAX, u64::from)
    }

    fn fills_window(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let unconfirmed = self.offset.saturating_sub(self.confirmed);
        unconfirmed != 0
            && unconfirmed + self.terms.longest_subpacket as u64 > self.window(cx, peer)
    }

    fn has_room(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        !self.fills_window(cx, peer)
            && (!cx.options.adapts()
                || peer.pacer.has_room(cx.outbox.total(), self.recovery.failures()))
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
        if FULL
            && self.terms.sparse
            && data.get(..SHORTEST_HOLE).is_some_and(|start| zeros(start) == SHORTEST_HOLE)
        {
            self.approach_hole(cx, peer);
            return Ok(true);
        }
        if self.terms.tag.is_none() && !peer.pacer.is_calm() {
            left = clear_of_false_header(data, left);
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
            self.end_subpacket(cx, peer, FrameEnd::Query);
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
            FULL && len >= WORTH_JOINING && *start == self.summed && writer.data_crc().is_some();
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

    fn keep_pace(&mut self, cx: &SendCx<'_>, written: usize) {
        if cx.options.pace != 0 {
            // A late caller may catch up by a few milliseconds, no more.
            let earliest = cx.now.before(2 * MILLISECOND);
            self.paused_until = self
                .paused_until
                .max(earliest)
                .after((written as Span * SECOND).div_ceil(cx.options.pace as Span));
        }
    }

    fn choose_end(&self, cx: &SendCx<'_>, peer: &Peer, is_last: bool, pauses: bool) -> FrameEnd {
        let in_frame = self.offset - self.frame_start;
        let can_query = Self::probes(cx, peer);
        let extended = self.terms.tag.is_some();
        // A small buffer is stored subpacket by subpacket, and nothing may arrive meanwhile.
        let must_wait = peer.deaf_while_storing
            && (is_last || extended || peer.segment <= STANDARD_SUBPACKET as u64);
        // Without ZCRCQ, only a wait bounds what an error costs.
        let blind = !can_query || peer.pacer.acks == Acks::Withheld;
        let bounded = !can_query
            && cx.options.adapts()
            && !peer.pacer.is_calm()
            && in_frame >= 4 * self.subpacket_len(cx, peer) as u64;
        if must_wait
            || (!is_last
                && (bounded
                    || (blind && self.fills_window(cx, peer))
                    || (peer.segment != 0 && in_frame >= peer.segment)))
        {
            return FrameEnd::Wait;
        }
        if is_last {
            // Only the last ZACK can show that another receiver has missed a whole subpacket.
            return if can_query && !extended && self.serial > 0 {
                FrameEnd::Query
            } else {
                FrameEnd::End
            };
        }
        if can_query && (pauses || self.probe_is_due(cx, peer)) {
            FrameEnd::Query
        } else {
            FrameEnd::Go
        }
    }

    fn probe_is_due(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        if self.offset.saturating_sub(self.last_probe) >= self.window(cx, peer) / 4
            || self.fills_window(cx, peer)
        {
            return true;
        }
        let may_be_next = self.terms.tag.is_some() || !peer.pacer.is_calm() || self.is_spaced(peer);
        cx.options.adapts() && may_be_next && peer.pacer.probe_is_due(cx.outbox.total())
    }

    /// Among equal subpackets, a loss shows only if probes are two or more apart, and unevenly.
    /// The first comes at once, to measure the rate, and the last subpacket is always one.
    fn is_spaced(&self, peer: &Peer) -> bool {
        let is_first = peer.pacer.acks != Acks::Given && self.serial == 0;
        let left = self.terms.size.map_or(u64::MAX, |size| size.saturating_sub(self.offset));
        (is_first || u32::from(self.unprobed) > self.serial.count_ones() % 2)
            && left > self.terms.longest_subpacket as u64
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
        if end == FrameEnd::Wait {
            self.hold = Hold::Ack;
        }
    }

    /// Closes the open frame, if there is one.
    pub fn abandon(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if !matches!(self.frame, Frame::Closed) {
            self.end_subpacket(cx, peer, FrameEnd::End);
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
            self.end_subpacket(cx, peer, FrameEnd::Go);
        }
        self.hold = Hold::Starved(if idles { next_idle } else { due });
        cx.wake = cx.now.after(POLL_INTERVAL);
        idles
    }

    /// All before a hole must be confirmed, or the receiver could take a loss for part of it (11.5.4).
    fn approach_hole(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if self.recovery.may_jump && self.confirmed == self.offset {
            self.hold = Hold::Hole(self.offset);
        } else {
            self.open_frame(cx, peer);
            self.end_subpacket(cx, peer, FrameEnd::Wait);
        }
    }

    fn cross_hole(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, start: u64) -> Step<bool> {
        let pause_at = self.offset + HOLE_SLICE;
        while let Chunk::Data(data @ [0, ..]) = cx.files.read(self.offset)? {
            self.offset += zeros(data) as u64;
            if self.offset >= pause_at {
                cx.watchdog.progress();
                cx.wake = cx.now;
                return Ok(false);
            }
        }
        // The hole's last byte is sent, so that even a hole at the end is followed by data.
        self.offset = (self.offset - 1).max(start);
        if !self.terms.reaches(self.offset) {
            return Err(Error::from(ErrorKind::TooLarge).at(start));
        }
        if self.offset > self.summed {
            (self.checksum, self.summed) =
                (crc32_zeros(self.checksum, self.offset - self.summed), self.offset);
        }
        self.hold = Hold::None;
        self.recovery.jumped(start);
        self.open_frame(cx, peer);
        self.frame = Frame::Writing {
            writer: SubpacketWriter::new(peer.framing.encoding),
            start: self.offset,
            left: 1,
        };
        Ok(true)
    }
}

/// Shortens a subpacket of `len` bytes whose end would fall within what looks like a header.
///
/// While rz looks for a header it ignores parity, so data can seem to start one; if a frame end
/// then comes, it gives up the session. A subpacket that ends just after the ZPAD starts nothing.
fn clear_of_false_header(data: &[u8], len: usize) -> usize {
    let from = len.saturating_sub(12);
    let looks_like_a_start = |pair: &[u8]| matches!(*pair, [pad, next] if pad & 0x7f == ZPAD && (next == ZDLE | 0x80 || next & 0x7f <= 3));
    tail(head(data, len), from)
        .windows(2)
        .position(looks_like_a_start)
        .map_or(len, |at| from + at + 1)
}

/// How many zeros `data` starts with.
fn zeros(data: &[u8]) -> usize {
    let blocks = data
        .chunks_exact(64)
        .take_while(|block| block.iter().fold(0, |any, byte| any | byte) == 0)
        .count();
    blocks * 64 + tail(data, blocks * 64).iter().take_while(|&&byte| byte == 0).count()
}
