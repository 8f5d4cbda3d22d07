//! Frames a byte at a time, for the boot receiver.
//!
//! These are the frames that every sender has: four-byte headers in hex, CRC-16 or CRC-32, and their
//! subpackets. Leaving out the rest, and keeping no buffer, makes the work for each byte short and
//! the code a fraction of the [`Decoder`](super::Decoder)'s. The tests hold the two to each other.
//!
//! `repr(u8)` and `inline(always)` here are for the count of instructions: see `make firmware`.

use super::checksum::{Running, crc16_step};
use super::symbol::{CANS_TO_CANCEL, Symbol, escaped, hex_digit, hex_value};
use super::{Encoding, FrameEnd, FrameType, XON, ZDLE, ZPAD, is_flow_control};

/// A header's type and its four bytes.
const HEADER_LEN: u8 = 5;
const LAST_OF_HEADER: u8 = HEADER_LEN - 1;

/// What a byte turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// A part of a frame that means nothing yet.
    Nothing,
    /// It belongs to no frame, so far.
    Noise,
    /// The end of a header with a good CRC: see [`ByteReader::kind`] and [`ByteReader::value`].
    Header,
    /// A byte of a subpacket, not yet checked.
    Data(u8),
    /// The end of a subpacket with a good CRC.
    Subpacket(FrameEnd),
    /// A frame went wrong. The reader looks for a header next.
    Damage,
    /// A frame end outside any frame that the reader is following.
    Stray(FrameEnd),
    Cancel,
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
enum State {
    Data,
    /// Within a subpacket's CRC, of which `left` bytes are to come.
    DataCrc {
        left: u8,
        end: FrameEnd,
    },
    /// Within a binary header, after `count` of its bytes.
    Header {
        count: u8,
    },
    /// The same for a hex header, before each of the next byte's digits.
    HighDigit {
        count: u8,
    },
    LowDigit {
        count: u8,
        high: u8,
    },
    /// The CR and LF between a hex header and its subpacket.
    Trailer,
    Hunting,
    Padded,
    /// After ZPAD ZDLE.
    Letter,
}

/// Turns bytes into [`Found`]s. It expects subpackets after the header types that have them.
#[derive(Debug)]
pub struct ByteReader {
    state: State,
    /// How many ZDLEs came last.
    zdles: u8,
    /// Of the header or subpacket so far.
    crc: Running,
    /// The CRC that should come next. Each of its bytes that does come cancels out.
    mismatch: u32,
    kind: FrameType,
    /// The last four bytes of a header or of CRC-16 data, without the CRC. The latest is highest.
    recent: u32,
    hides_a_frame_end: bool,
}

impl ByteReader {
    pub const fn new() -> Self {
        Self {
            state: State::Hunting,
            zdles: 0,
            crc: Running::new(true),
            mismatch: 0,
            kind: FrameType::ZRQINIT,
            recent: 0,
            hides_a_frame_end: false,
        }
    }

    /// Leaves the current frame and looks for a header.
    pub fn expect_header(&mut self) {
        self.state = State::Hunting;
    }

    /// The type of the last header.
    pub fn kind(&self) -> FrameType {
        self.kind
    }

    /// The four bytes of the header that was just found, as a number.
    pub fn value(&self) -> u32 {
        self.recent
    }

    /// Whether a subpacket held a frame-end letter and the right CRC for all before it, since the
    /// last header or call. [`hides_a_frame_end`](super::hides_a_frame_end) says why that matters.
    pub fn take_suspicion(&mut self) -> bool {
        core::mem::take(&mut self.hides_a_frame_end)
    }

    #[inline(always)]
    pub fn read(&mut self, byte: u8) -> Found {
        if is_flow_control(byte) {
            return Found::Nothing;
        }
        if byte == ZDLE {
            return self.read_zdle();
        }
        let symbol = match core::mem::take(&mut self.zdles) {
            0 => Symbol::Byte(byte),
            1 => escaped(byte),
            _ => Symbol::Invalid,
        };
        match (symbol, self.state) {
            (Symbol::Byte(value), State::Data) => self.read_data(value),
            (Symbol::Byte(value), State::DataCrc { left, end }) => self.read_crc(value, left, end),
            (Symbol::Byte(value), State::Header { count }) => self.read_header(value, count, false),
            (Symbol::End(end), State::Data) => {
                self.add_to_crc(end as u8);
                self.expect_crc();
                self.state = State::DataCrc { left: self.crc.width() as u8, end };
                Found::Nothing
            }
            (Symbol::End(end), State::Hunting | State::Letter) => {
                self.state = State::Hunting;
                Found::Stray(end)
            }
            _ => self.read_text(byte & 0x7f),
        }
    }

    #[inline(always)]
    fn read_zdle(&mut self) -> Found {
        self.zdles += 1;
        if self.zdles == CANS_TO_CANCEL {
            self.zdles = 0;
            self.state = State::Hunting;
            return Found::Cancel;
        }
        if matches!(self.state, State::Padded) {
            self.state = State::Letter;
        }
        Found::Nothing
    }

    /// Reads what comes between frames and in hex headers, where parity is ignored.
    #[inline(always)]
    fn read_text(&mut self, text: u8) -> Found {
        let found = match (self.state, hex_value(text)) {
            (State::HighDigit { count }, Some(high)) => {
                self.state = State::LowDigit { count, high };
                return Found::Nothing;
            }
            (State::LowDigit { count, high }, Some(low)) => {
                return self.read_header(high << 4 | low, count, true);
            }
            (State::Letter, _) if matches!(text, b'A'..=b'C') => {
                self.crc = Running::new(text == Encoding::Bin32.letter());
                self.state = State::Header { count: 0 };
                if text == Encoding::Hex.letter() {
                    self.state = State::HighDigit { count: 0 };
                }
                return Found::Nothing;
            }
            (State::Trailer, _) if text == b'\n' => {
                self.state = State::Data;
                return Found::Nothing;
            }
            // The CR, and the NUL that telnet pads it with.
            (State::Trailer, _) if text <= b'\r' => return Found::Nothing,
            (State::Hunting | State::Padded | State::Letter, _) => Found::Noise,
            _ => Found::Damage,
        };
        self.state = if text == ZPAD { State::Padded } else { State::Hunting };
        found
    }

    fn read_header(&mut self, byte: u8, count: u8, is_hex: bool) -> Found {
        if count >= HEADER_LEN {
            self.compare_crc(byte);
        } else {
            self.add_to_crc(byte);
            self.remember(byte);
            match count {
                0 => self.kind = FrameType(byte),
                LAST_OF_HEADER => self.expect_crc(),
                _ => {}
            }
        }
        let count = count + 1;
        if count < HEADER_LEN + self.crc.width() as u8 {
            self.state = if is_hex { State::HighDigit { count } } else { State::Header { count } };
            return Found::Nothing;
        }
        self.state = State::Hunting;
        if self.mismatch != 0 {
            return Found::Damage;
        }
        if self.kind.has_data() {
            self.state = if is_hex { State::Trailer } else { State::Data };
        }
        self.hides_a_frame_end = false;
        Found::Header
    }

    #[inline(always)]
    fn read_data(&mut self, byte: u8) -> Found {
        self.crc.push(byte);
        if let Running::Narrow(crc) = self.crc {
            self.remember(byte);
            let before_the_crc = (self.recent >> 8) as u8;
            if crc == 0 && FrameEnd::from_letter(before_the_crc).is_some() {
                self.hides_a_frame_end = true;
            }
        }
        Found::Data(byte)
    }

    #[inline(always)]
    fn read_crc(&mut self, byte: u8, left: u8, end: FrameEnd) -> Found {
        self.compare_crc(byte);
        if left > 1 {
            self.state = State::DataCrc { left: left - 1, end };
            return Found::Nothing;
        }
        self.state = State::Hunting;
        if self.mismatch != 0 {
            return Found::Damage;
        }
        if !end.ends_frame() {
            self.state = State::Data;
        }
        Found::Subpacket(end)
    }

    /// For the bytes that can afford a call.
    fn add_to_crc(&mut self, byte: u8) {
        self.crc.push(byte);
    }

    /// The CRC of the bytes so far comes next. What follows it starts afresh.
    fn expect_crc(&mut self) {
        self.mismatch = self.crc.in_wire_order();
        self.crc = Running::new(self.crc.wide().is_some());
    }

    #[inline(always)]
    fn compare_crc(&mut self, byte: u8) {
        self.mismatch = (self.mismatch ^ u32::from(byte)).rotate_right(8);
    }

    #[inline(always)]
    fn remember(&mut self, byte: u8) {
        self.recent = self.recent >> 8 | u32::from(byte) << 24;
    }
}

/// Writes a hex header as [`Header::encode`](super::Header::encode) does, a byte at a time.
#[derive(Debug)]
pub struct HexWriter {
    /// The type, the four bytes and the CRC.
    bytes: [u8; HEADER_LEN as usize + 2],
    /// How much of the header is out.
    count: u8,
}

impl HexWriter {
    #[inline(always)]
    pub fn new(kind: FrameType, [p0, p1, p2, p3]: [u8; 4]) -> Self {
        let crc = [kind.0, p0, p1, p2, p3].iter().fold(0, |crc, &byte| crc16_step(crc, byte));
        let [high, low] = crc.to_be_bytes();
        Self { bytes: [kind.0, p0, p1, p2, p3, high, low], count: 0 }
    }

    #[inline(always)]
    pub fn next_byte(&mut self) -> Option<u8> {
        const START: [u8; 4] = [ZPAD, ZPAD, ZDLE, Encoding::Hex.letter()];
        const TRAILER: [u8; 3] = [b'\r', b'\n' | 0x80, XON];
        let at = usize::from(self.count);
        let digit = at.wrapping_sub(START.len());
        let byte = if let Some(&byte) = START.get(at) {
            byte
        } else if let Some(&byte) = self.bytes.get(digit / 2) {
            hex_digit(if digit.is_multiple_of(2) { byte >> 4 } else { byte & 15 })
        } else {
            *TRAILER.get(digit - 2 * self.bytes.len())?
        };
        if byte == XON && matches!(FrameType(self.bytes[0]), FrameType::ZACK | FrameType::ZFIN) {
            return None;
        }
        self.count += 1;
        Some(byte)
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::super::{Decoder, Escaper, Header, SubpacketWriter, Token, hides_a_frame_end};
    use super::*;
    use crate::options::Escape;

    const ENDS: [FrameEnd; 4] =
        [FrameEnd::ZCRCG, FrameEnd::ZCRCQ, FrameEnd::ZCRCE, FrameEnd::ZCRCW];

    fn frame(random: &mut fastrand::Rng) -> Vec<u8> {
        let encoding = random.choice([Encoding::Bin16, Encoding::Hex, Encoding::Bin32]).unwrap();
        let escape = random.choice([Escape::Minimal, Escape::Standard, Escape::Ssh]).unwrap();
        let mut escaper = Escaper::new(escape);
        let header = Header::new(FrameType(random.u8(..20)), random.u32(..)).encoded_as(encoding);
        let mut wire = header.encode(&mut escaper).to_vec();
        let mut is_open = header.kind.has_data();
        while is_open {
            let data: Vec<u8> = (0..random.usize(..40)).map(|_| random.u8(..)).collect();
            let (mut writer, mut output) = (SubpacketWriter::new(encoding), [0; 100]);
            let (_, written) = writer.write(&mut escaper, &data, &mut output);
            let end = random.choice(ENDS).unwrap();
            wire.extend(&output[..written]);
            wire.extend(&*writer.finish(&mut escaper, end));
            is_open = !end.ends_frame();
        }
        wire
    }

    /// Each good header or subpacket with its bytes, by the reader.
    fn read(wire: &[u8]) -> Vec<(Found, Vec<u8>)> {
        let (mut reader, mut data, mut good) = (ByteReader::new(), Vec::new(), Vec::new());
        for &byte in wire {
            match reader.read(byte) {
                Found::Data(byte) => data.push(byte),
                Found::Header => good.push((
                    Found::Header,
                    [&[reader.kind().0][..], &reader.value().to_le_bytes()].concat(),
                )),
                found @ Found::Subpacket(_) => good.push((found, core::mem::take(&mut data))),
                Found::Nothing | Found::Noise => {}
                _ => data.clear(),
            }
        }
        good
    }

    /// The same, by the decoder.
    fn decode(wire: &[u8]) -> Vec<(Found, Vec<u8>)> {
        let (mut decoder, mut buffer) = (Decoder::new(), [0; 1024]);
        let token = |byte: &u8| match decoder.decode(&[*byte], &mut buffer).1? {
            Token::Header(header) => {
                Some((Found::Header, [&[header.kind.0], header.payload()].concat()))
            }
            Token::Subpacket { len, end } => Some((Found::Subpacket(end), buffer[..len].into())),
            _ => None,
        };
        wire.iter().filter_map(token).collect()
    }

    #[test]
    fn it_reads_what_the_decoder_reads_and_no_more_after_damage() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut wire: Vec<u8> = (0..4).flat_map(|_| frame(&mut random)).collect();
            let sent = decode(&wire);
            assert!(sent.len() >= 4);
            assert_eq!(read(&wire), sent);
            let at = random.usize(..wire.len());
            wire[at] ^= 1 << random.u8(..8);
            assert!(read(&wire).iter().all(|found| sent.contains(found)), "{wire:02x?}");
        }
    }

    #[test]
    fn it_suspects_two_subpackets_that_have_merged() {
        let mut reader = ByteReader::new();
        let mut data = b"firsti".to_vec();
        data.extend(crate::wire::crc16(0, &data).to_be_bytes());
        assert!(hides_a_frame_end(&data).is_some());
        let header = Header::new(FrameType::ZDATA, 0).encode_hex();
        for &byte in header.iter().chain(&data) {
            assert!(!reader.take_suspicion());
            reader.read(byte);
        }
        assert!(reader.take_suspicion());
    }

    #[test]
    fn a_hex_header_is_written_as_by_the_encoder() {
        for kind in (0..20).map(FrameType) {
            let mut writer = HexWriter::new(kind, 0x9abc_def0_u32.to_le_bytes());
            let bytes: Vec<u8> = core::iter::from_fn(|| writer.next_byte()).collect();
            assert_eq!(bytes, *Header::new(kind, 0x9abc_def0).encode_hex());
        }
    }
}
