//! Reads frames from a byte stream that may be split, or damaged, anywhere.

use super::checksum::{IS_SPREAD, Running, is_worth_joining};
use super::rle::Expander;
use super::symbol::{CANS_TO_CANCEL, Symbol, hex_value, symbol};
use super::{
    Damage, Encoding, FrameEnd, FrameType, Header, XON, ZDLE, ZPAD, is_flow_control, kernel,
};
use crate::bytes::{Bytes, head, tail, tail_mut};

/// What a [`Decoder`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Token {
    /// A header with a good CRC.
    Header(Header),
    /// A subpacket with a good CRC. Its data is at the start of the buffer.
    Subpacket {
        /// The data's length.
        len: usize,
        /// How it ended.
        end: FrameEnd,
    },
    /// A frame went wrong. The decoder looks for a header next.
    Damaged(Damage),
    /// Five CANs in a row.
    Cancel,
    /// A frame end outside any frame that the decoder is following.
    Stray(FrameEnd),
    /// The last bytes used, this many, belong to no frame.
    Noise(usize),
}

/// Whether the CRC of a data subpacket also covers its offset, as with our extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binding {
    Plain,
    Bound,
    /// For an onlooker, who need not know what the two ends agreed.
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Hunting,
    Padded,
    /// After ZPAD ZDLE.
    Letter,
    Header {
        variable: bool,
        nibble: Option<u8>,
    },
    /// The CR and LF of a hex header.
    Trailer {
        seen_cr: bool,
        then_data: bool,
    },
    Data,
    DataCrc(FrameEnd),
}

/// Turns bytes into [`Token`]s. It expects subpackets after the header types that have them.
#[derive(Clone, Debug)]
pub struct Decoder {
    state: State,
    encoding: Encoding,
    /// How many ZDLEs came last.
    zdles: u8,
    /// A header so far, or a subpacket's CRC.
    field: Bytes<22>,
    len: usize,
    /// The CRC of the subpacket so far, if [`Self::checks_as_it_goes`]; or else of nothing.
    crc: Running,
    expander: Expander,
    /// In a ZDATA frame, the offset of the subpacket being read.
    offset: Option<u64>,
    /// The CRC-32 of the last subpacket's data alone, if that is worth keeping.
    pub(crate) data_crc: Option<u32>,
    pub(crate) binding: Binding,
    pub(crate) keep_flow_control: bool,
    /// A header may come in place of the next subpacket.
    pub(crate) header_may_follow: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// A decoder that looks for a header. It also reads what two ends of this library exchange,
    /// unless both use minimal escaping.
    pub const fn new() -> Self {
        Self {
            state: State::Hunting,
            encoding: Encoding::Hex,
            zdles: 0,
            field: Bytes::new(),
            len: 0,
            crc: Running::new(true),
            expander: Expander::Between,
            offset: None,
            data_crc: None,
            binding: Binding::Either,
            keep_flow_control: false,
            header_may_follow: false,
        }
    }

    /// Leaves the current frame and looks for a header.
    pub fn expect_header(&mut self) {
        self.state = match self.state {
            State::Trailer { seen_cr, .. } => State::Trailer { seen_cr, then_data: false },
            _ => State::Hunting,
        };
    }

    /// Reads what comes next as a subpacket of this encoding.
    pub fn expect_subpacket(&mut self, encoding: Encoding) {
        (self.state, self.encoding, self.len) = (State::Data, encoding, 0);
        (self.crc, self.expander) = (encoding.crc(), Expander::Between);
    }

    /// Reads what comes next as the CRC after `end`, of a subpacket whose start was missed.
    #[cfg(feature = "full")]
    pub(crate) fn expect_crc(&mut self, encoding: Encoding, end: FrameEnd) {
        self.expect_subpacket(encoding);
        self.state = State::DataCrc(end);
        self.field.clear();
    }

    /// Whether the CR or LF of the last hex header may still come.
    pub(crate) fn in_trailer(&self) -> bool {
        matches!(self.state, State::Trailer { .. })
    }

    /// Whether a header or a subpacket has begun and not ended.
    pub fn in_frame(&self) -> bool {
        matches!(self.state, State::Letter | State::Header { .. } | State::Data | State::DataCrc(_))
    }

    /// Whether the last header began a file's data.
    pub(crate) fn in_file(&self) -> bool {
        self.offset.is_some()
    }

    /// Whether part of a subpacket has been read.
    pub(crate) fn has_data(&self) -> bool {
        self.in_frame() && self.len != 0
    }

    /// The encoding of the last header.
    pub(crate) fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// Reads up to the end of the next token, and returns the bytes used. Subpacket data collects
    /// in `buffer`, which must be the same until the subpacket ends.
    pub fn decode(&mut self, input: &[u8], buffer: &mut [u8]) -> (usize, Option<Token>) {
        let mut used = 0;
        while let rest @ &[byte, ..] = tail(input, used) {
            if self.zdles == 0 {
                match self.state {
                    State::Hunting if !starts_header(byte) => {
                        let len =
                            rest.iter().position(|&byte| starts_header(byte)).unwrap_or(rest.len());
                        return (used + len, Some(Token::Noise(len)));
                    }
                    State::Data if self.header_may_follow => {}
                    State::Data if !self.checks_as_it_goes() => {
                        let room = tail_mut(buffer, self.len);
                        let (read, written) = kernel::unescape(rest, room, self.keep_flow_control);
                        (used, self.len) = (used + read, self.len + written);
                        if read != 0 {
                            continue;
                        }
                    }
                    State::Trailer { .. } => {
                        used += usize::from(self.take_trailer(byte));
                        continue;
                    }
                    _ => {}
                }
            }
            used += 1;
            if let Some(token) = self.step(byte, buffer) {
                return (used, Some(token));
            }
        }
        (used, None)
    }

    /// Whether each byte goes into the CRC as it comes. With RLE it must: the CRC covers the
    /// tokens, which are not kept.
    fn checks_as_it_goes(&self) -> bool {
        IS_SPREAD || self.encoding == Encoding::Rle32
    }

    /// Takes `byte` if it belongs to the trailer: LF, or CR and LF, in any parity.
    pub(crate) fn take_trailer(&mut self, byte: u8) -> bool {
        let State::Trailer { seen_cr, then_data } = self.state else { return false };
        // Telnet pads a CR with NUL.
        if byte & 0x7f == b'\r' || (seen_cr && byte == 0) {
            self.state = State::Trailer { seen_cr: true, then_data };
            return true;
        }
        self.state = State::Hunting;
        if then_data {
            self.expect_subpacket(Encoding::Hex);
        }
        byte & 0x7f == b'\n'
    }

    fn step(&mut self, byte: u8, buffer: &mut [u8]) -> Option<Token> {
        let in_subpacket = matches!(self.state, State::Data | State::DataCrc(_));
        if is_flow_control(byte) && !(self.keep_flow_control && in_subpacket) {
            return None;
        }
        let zdles = self.zdles;
        if self.header_may_follow
            && self.state == State::Data
            && self.turns_out_a_header(byte, zdles)
        {
            self.state = State::Letter;
        }
        self.zdles = if byte == ZDLE { zdles + 1 } else { 0 };
        let result = match self.state {
            _ if self.zdles == CANS_TO_CANCEL => {
                (self.state, self.zdles) = (State::Hunting, 0);
                Ok(Some(Token::Cancel))
            }
            State::Hunting | State::Padded | State::Letter | State::Trailer { .. } => {
                Ok(self.hunt(byte, zdles))
            }
            State::Header { variable, nibble } => self.read_header(byte, zdles, variable, nibble),

            State::Data => self.read_data(symbol(byte, zdles), buffer),
            State::DataCrc(end) => self.read_crc(symbol(byte, zdles), end, buffer),
        };
        result.unwrap_or_else(|damage| {
            self.state = if byte == ZPAD { State::Padded } else { State::Hunting };
            Some(Token::Damaged(damage))
        })
    }

    /// Whether the subpacket so far, and `byte`, are ZPADs, ZDLE and a header's letter. The XON
    /// that ends a frame may come first.
    fn turns_out_a_header(&mut self, byte: u8, zdles: u8) -> bool {
        self.header_may_follow = zdles == 0 && matches!(byte, ZPAD | ZDLE | XON);
        zdles == 1 && self.len != 0 && Encoding::from_letter(byte).is_some()
    }

    fn hunt(&mut self, byte: u8, zdles: u8) -> Option<Token> {
        let state = core::mem::replace(&mut self.state, State::Hunting);
        match (state, byte & 0x7f, Encoding::from_letter(byte & 0x7f)) {
            (_, ZPAD, _) => self.state = State::Padded,
            (State::Padded, ZDLE, _) => self.state = State::Letter,
            (State::Letter, letter, Some(encoding)) => {
                self.state = State::Header { variable: letter.is_ascii_lowercase(), nibble: None };
                self.encoding = encoding;
                self.field.clear();
            }
            _ if byte == ZDLE => {}
            _ => {
                return Some(
                    FrameEnd::from_letter(byte)
                        .filter(|_| zdles == 1)
                        .map_or(Token::Noise(1), Token::Stray),
                );
            }
        }
        None
    }

    fn read_header(
        &mut self,
        byte: u8,
        zdles: u8,
        variable: bool,
        nibble: Option<u8>,
    ) -> Result<Option<Token>, Damage> {
        let value = if self.encoding == Encoding::Hex {
            let digit = hex_value(byte).ok_or(Damage::Header)?;
            self.state = State::Header { variable, nibble: nibble.xor(Some(digit)) };
            let Some(high) = nibble else { return Ok(None) };
            high << 4 | digit
        } else {
            match symbol(byte, zdles) {
                Symbol::Pending => return Ok(None),
                Symbol::Byte(value) => value,
                Symbol::End(_) | Symbol::Invalid => return Err(Damage::Header),
            }
        };
        self.field.push(value);
        let (payload_len, body) = match (variable, &*self.field) {
            (true, [17..=255, ..]) => return Err(Damage::Header),
            (true, [len, body @ ..]) => (usize::from(*len), body),
            (_, body) => (4, body),
        };
        let crc = self.encoding.crc();
        if body.len() < 1 + payload_len + crc.width() {
            return Ok(None);
        }
        let (&kind, payload) = head(body, 1 + payload_len).split_first().ok_or(Damage::Header)?;
        let header =
            Header::with_payload(FrameType(kind), payload).filter(|_| crc.over(body).is_sealed());
        let mut header = header.ok_or(Damage::Header)?.encoded_as(self.encoding);
        header.variable = variable;
        self.follow(&header);
        Ok(Some(Token::Header(header)))
    }

    fn follow(&mut self, header: &Header) {
        let is_file =
            header.kind == FrameType::ZDATA || (crate::FULL && header.kind == FrameType::ZSEQ);
        self.offset = is_file.then(|| header.offset());
        self.header_may_follow = false;
        match (header.encoding, header.kind.has_data()) {
            (Encoding::Hex, then_data) => self.state = State::Trailer { seen_cr: false, then_data },
            (encoding, true) => self.expect_subpacket(encoding),
            (_, false) => self.state = State::Hunting,
        }
    }

    fn read_data(&mut self, symbol: Symbol, buffer: &mut [u8]) -> Result<Option<Token>, Damage> {
        match symbol {
            Symbol::Pending => {}
            Symbol::Invalid => return Err(Damage::Escape),
            Symbol::End(_) if self.expander != Expander::Between => return Err(Damage::Rle),
            Symbol::End(end) => {
                self.state = State::DataCrc(end);
                self.field.clear();
            }
            Symbol::Byte(mut byte) => {
                let mut count = 1;
                if self.checks_as_it_goes() {
                    self.crc.push(byte);
                }
                if self.encoding == Encoding::Rle32 {
                    (byte, count) = self.expander.push(byte)?;
                }
                for _ in 0..count {
                    *buffer.get_mut(self.len).ok_or(Damage::TooLong)? = byte;
                    self.len += 1;
                }
            }
        }
        Ok(None)
    }

    fn read_crc(
        &mut self,
        symbol: Symbol,
        end: FrameEnd,
        buffer: &[u8],
    ) -> Result<Option<Token>, Damage> {
        match symbol {
            Symbol::Pending => return Ok(None),
            Symbol::Byte(byte) => self.field.push(byte),
            Symbol::End(_) | Symbol::Invalid => return Err(Damage::Escape),
        }
        if self.field.len() < self.crc.width() {
            return Ok(None);
        }
        let len = self.len;
        let data_crc =
            if self.checks_as_it_goes() { self.crc } else { self.crc.over(head(buffer, len)) };
        let crc = data_crc.over(&[end as u8]);
        let plain = || crc.matches(&self.field);
        let good = match (self.offset, self.binding) {
            (None, _) | (_, Binding::Plain) => plain(),
            (Some(offset), binding) => {
                crc.over(&offset.to_le_bytes()).matches(&self.field)
                    || (binding == Binding::Either && plain())
            }
        };
        if !good {
            return Err(Damage::Crc);
        }
        self.data_crc =
            data_crc.wide().filter(|_| self.encoding != Encoding::Rle32 && is_worth_joining(len));
        self.offset = self.offset.map(|offset| offset.wrapping_add(len as u64));
        self.expect_subpacket(self.encoding);
        if end.ends_frame() {
            self.state = State::Hunting;
        }
        Ok(Some(Token::Subpacket { len, end }))
    }
}

fn starts_header(byte: u8) -> bool {
    byte & 0x7f == ZPAD || byte == ZDLE
}
