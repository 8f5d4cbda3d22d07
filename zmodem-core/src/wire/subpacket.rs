//! Writing subpackets (7.4).

use super::checksum::Running;
use super::{Encoded, Encoding, Escaper, FrameEnd, ZDLE, crc16, rle};
use crate::bytes::{Bytes, head, tail, tail_mut};

/// Writes one subpacket, in pieces of any size.
#[derive(Clone, Copy, Debug)]
pub struct SubpacketWriter {
    crc: Running,
    rle: bool,
}

impl SubpacketWriter {
    const MIN_ROOM: usize = 6;

    /// Starts a subpacket after a header of this encoding.
    pub const fn new(encoding: Encoding) -> Self {
        Self { crc: encoding.crc(), rle: matches!(encoding, Encoding::Rle32) }
    }

    /// Encodes as much of `data` as fits in `output`, which needs 6 bytes of room to be sure of
    /// taking one. Returns the bytes read and written.
    pub fn write(
        &mut self,
        escaper: &mut Escaper,
        data: &[u8],
        output: &mut [u8],
    ) -> (usize, usize) {
        if !self.rle {
            let (read, written) = escaper.escape(data, output);
            self.crc = self.crc.over(head(data, read));
            return (read, written);
        }
        let (mut read, mut written) = (0, 0);
        while read < data.len() && output.len() - written >= Self::MIN_ROOM {
            let mut tokens = [0; 64];
            let room = ((output.len() - written) / 2).min(tokens.len());
            let (taken, len) = rle::encode(tail(data, read), &mut tokens[..room]);
            self.crc = self.crc.over(head(&tokens, len));
            read += taken;
            written += escaper.escape(head(&tokens, len), tail_mut(output, written)).1;
        }
        (read, written)
    }

    /// The CRC-32 of the data so far, if that is what this subpacket keeps.
    pub(crate) fn data_crc(&self) -> Option<u32> {
        self.crc.wide().filter(|_| !self.rle)
    }

    /// The frame end and the CRC. The XON that usually follows ZCRCW is the caller's to add.
    pub fn finish(self, escaper: &mut Escaper, end: FrameEnd) -> Encoded {
        self.finish_bound(escaper, end, None)
    }

    /// With our extension, the CRC also covers the offset at which the subpacket began.
    pub(crate) fn finish_bound(
        self,
        escaper: &mut Escaper,
        end: FrameEnd,
        offset: Option<u64>,
    ) -> Encoded {
        let mut crc = self.crc.over(&[end as u8]);
        if let Some(offset) = offset {
            crc = crc.over(&offset.to_le_bytes());
        }
        let mut out = Encoded(Bytes::new());
        out.0.extend(&[ZDLE, end as u8]);
        escaper.last = end as u8;
        crc.bytes().for_each(|byte| out.push_escaped(byte, escaper));
        out
    }
}

/// Where `data` holds a frame-end letter and the right CRC-16 for all before it.
///
/// A good subpacket leaves CRC-16 at its starting value. So when the ZDLE of a frame end is lost,
/// two subpackets merge and always pass. Honest data looks the same once in 4 MiB.
pub(crate) fn hides_a_frame_end(data: &[u8]) -> Option<usize> {
    let (mut crc, mut covered) = (0, 0);
    data.windows(3).enumerate().find_map(|(at, window)| {
        let [letter, high, low] = *window else { return None };
        FrameEnd::from_letter(letter)?;
        crc = crc16(crc, data.get(covered..=at)?);
        covered = at + 1;
        (crc == u16::from_be_bytes([high, low])).then_some(at)
    })
}
