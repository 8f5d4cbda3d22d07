//! Leaving runs of zeros unsent (11.5.4).

use super::*;

/// A hole costs a round trip, so shorter runs of zeros are sent.
const SHORTEST_HOLE: usize = 4096;

/// Bytes of a hole that are looked at in one call.
const HOLE_SLICE: u64 = 16 << 20;

pub fn starts_with_hole(data: &[u8]) -> bool {
    data.get(..SHORTEST_HOLE).is_some_and(|start| zeros(start) == SHORTEST_HOLE)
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
    /// All before a hole must be confirmed, or the receiver could take a loss for part of it (11.5.4).
    pub(super) fn approach_hole(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) {
        if self.recovery.may_jump && self.confirmed == self.offset {
            self.hold = Hold::Hole(self.offset);
        } else {
            self.open_frame(cx, peer);
            self.end_subpacket(cx, peer, FrameEnd::ZCRCW);
        }
    }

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
