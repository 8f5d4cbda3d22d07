//! Leaving runs of zeros unsent (11.5.4).
//!
//! A hole is only a ZDATA header that names a later offset. So all before it must be confirmed,
//! or the receiver could take a loss for part of it.

use super::*;

/// A hole costs a round trip, so shorter runs of zeros are sent.
const SHORTEST_HOLE: usize = 4096;
/// Bytes of a hole that are looked at in one call.
const HOLE_SLICE: u64 = 16 << 20;
/// A receiver that asks for a hole's start this often does not take holes.
const REFUSALS: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holes {
    /// Zeros are sent. The receiver may still expect holes.
    Filled,
    Left,
    /// The hole from `start` is not confirmed yet.
    Pending {
        start: u64,
        refusals: u8,
    },
}

impl Holes {
    pub fn note_ack(&mut self, offset: u64) {
        if matches!(*self, Self::Pending { start, .. } if offset > start) {
            *self = Self::Left;
        }
    }

    pub fn note_request(&mut self, offset: u64) {
        match *self {
            Self::Pending { start, .. } if offset > start => {}
            Self::Pending { start, refusals } if refusals + 1 < REFUSALS => {
                *self = Self::Pending { start, refusals: refusals + 1 };
            }
            Self::Pending { .. } => *self = Self::Filled,
            Self::Filled | Self::Left => {}
        }
    }

    fn note_jump(&mut self, start: u64) {
        let refusals = if let Self::Pending { refusals, .. } = *self { refusals } else { 0 };
        *self = Self::Pending { start, refusals };
    }

    pub fn begins_at(self, data: &[u8]) -> bool {
        self != Self::Filled
            && data.get(..SHORTEST_HOLE).is_some_and(|start| zeros(start) == SHORTEST_HOLE)
    }
}

/// How many zeros `data` starts with.
fn zeros(data: &[u8]) -> usize {
    let blocks = data
        .chunks_exact(64)
        .take_while(|block| block.iter().fold(0, |any, byte| any | byte) == 0)
        .count();
    blocks * 64 + tail(data, blocks * 64).iter().take_while(|&&byte| byte == 0).count()
}

impl Stream {
    pub(super) fn approach_hole(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if matches!(self.frame, Frame::Acknowledged) {
            self.hold = Hold::Hole(self.offset);
        } else {
            self.open_frame(cx, peer);
            self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
        }
    }

    /// Returns whether the hole's end was found.
    pub(super) fn cross_hole(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        start: u64,
    ) -> Step<bool> {
        let pause_at = self.offset + HOLE_SLICE;
        while let Chunk::Data(data @ [0, ..]) = cx.files.read(self.offset)? {
            self.offset += zeros(data) as u64;
            if self.offset >= pause_at {
                cx.note_progress();
                cx.wake = cx.now;
                return Ok(false);
            }
        }
        // The hole's last byte is sent, so that even a hole at the end is followed by data.
        self.offset = (self.offset - 1).max(start);
        if !self.terms.agreement.reaches(self.offset) {
            return Err(Error::from(ErrorKind::TooLarge).at(start));
        }
        if self.offset > self.summed {
            self.checksum = crc32_zeros(self.checksum, self.offset - self.summed);
            self.summed = self.offset;
        }
        self.hold = Hold::None;
        self.holes.note_jump(start);
        self.open_frame(cx, peer);
        self.start_writing(peer, 1);
        Ok(true)
    }
}
