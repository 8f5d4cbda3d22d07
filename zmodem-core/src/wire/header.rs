//! Headers (7.3), with Omen's later variable-length forms.

use core::ops::Deref;

use super::symbol::hex_digit;
use super::{Encoding, Escaper, XON, ZDLE, ZPAD};
use crate::bytes::{Bytes, head};

/// The type byte of a header. Values without a name here can still be sent and received.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FrameType(pub u8);

macro_rules! frame_types {
    ($($name:ident = $value:literal: $doc:literal,)*) => {
        impl FrameType {
            $(#[doc = $doc] pub const $name: Self = Self($value);)*

            /// The name in the specification, or in our extension's.
            pub const fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }
        }
    };
}

frame_types! {
    ZRQINIT = 0: "A sender asks for ZRINIT.",
    ZRINIT = 1: "A receiver is ready, and can do this.",
    ZSINIT = 2: "A sender's escaping and attention sequence.",
    ZACK = 3: "An acknowledgement.",
    ZFILE = 4: "The offer of a file.",
    ZSKIP = 5: "Skip this file.",
    ZNAK = 6: "The last header was damaged.",
    ZABORT = 7: "The receiver's user ends the batch.",
    ZFIN = 8: "The session ends.",
    ZRPOS = 9: "Send from this offset.",
    ZDATA = 10: "Data from this offset follows.",
    ZEOF = 11: "The file ends at this offset.",
    ZFERR = 12: "A file error ends the batch.",
    ZCRC = 13: "The request for a file's CRC, or the answer.",
    ZCHALLENGE = 14: "Echo this number.",
    ZCOMPL = 15: "A command's status.",
    ZCAN = 16: "Stands for the cancel sequence.",
    ZFREECNT = 17: "The request for the free space.",
    ZCOMMAND = 18: "A command follows.",
    ZSTDERR = 19: "Text for the user follows.",
    ZSEQ = 64: "Our extension: numbered subpackets follow.",
    ZGOT = 65: "Our extension: these parts of the numbered stream have arrived.",
    ZSTORED = 66: "Our extension: this is what became of its files.",
}

impl FrameType {
    /// Whether subpackets follow a header of this type.
    pub const fn has_data(self) -> bool {
        matches!(self, Self::ZSINIT | Self::ZFILE | Self::ZDATA | Self::ZCOMMAND | Self::ZSTDERR)
            || (crate::FULL && matches!(self, Self::ZSEQ))
    }
}

/// A header, or the end of a subpacket, as it goes on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoded(pub(super) Bytes<48>);

impl Encoded {
    pub(super) fn push_escaped(&mut self, byte: u8, escaper: &mut Escaper) {
        let (pair, len) = escaper.pair(byte);
        self.0.extend(head(&pair, len));
    }
}

impl Deref for Encoded {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// What our extension adds to a header: docs/extension.md.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extension {
    /// The number of the file that the header is about.
    pub tag: u8,
    pub extra: u32,
}

const EXTENDED_LEN: u8 = 13;

/// The start of every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The frame's type.
    pub kind: FrameType,
    /// The header's form.
    pub encoding: Encoding,
    /// Whether its length is sent. It always is when the payload is not 4 bytes.
    pub variable: bool,
    len: u8,
    payload: [u8; 16],
}

impl Header {
    /// A hex header with a number, such as an offset, as its payload.
    pub fn new(kind: FrameType, value: u32) -> Self {
        let payload = u128::from(value).to_le_bytes();
        Self { kind, encoding: Encoding::Hex, variable: false, len: 4, payload }
    }

    /// A hex header with ZF0 to ZF3 as its payload.
    pub fn with_flags(kind: FrameType, flags: [u8; 4]) -> Self {
        Self::new(kind, u32::from_be_bytes(flags))
    }

    /// A hex header with up to 16 bytes of payload, in wire order.
    pub fn with_payload(kind: FrameType, payload: &[u8]) -> Option<Self> {
        let mut header =
            Self { len: payload.len() as u8, variable: payload.len() != 4, ..Self::new(kind, 0) };
        header.payload.get_mut(..payload.len())?.copy_from_slice(payload);
        Some(header)
    }

    pub(crate) fn extended(kind: FrameType, value: u64, extension: Extension) -> Self {
        let mut header = Self { len: EXTENDED_LEN, variable: true, ..Self::new(kind, 0) };
        header.payload[..8].copy_from_slice(&value.to_le_bytes());
        header.payload[8] = extension.tag;
        header.payload[9..13].copy_from_slice(&extension.extra.to_le_bytes());
        header
    }

    /// The same header in another form.
    #[must_use]
    pub const fn encoded_as(mut self, encoding: Encoding) -> Self {
        self.encoding = encoding;
        self
    }

    /// The payload, in wire order.
    pub fn payload(&self) -> &[u8] {
        head(&self.payload, self.len.into())
    }

    /// The first four bytes as a number.
    pub fn value(&self) -> u32 {
        self.word(0)
    }

    /// The first four bytes as ZF0 to ZF3.
    pub fn flags(&self) -> [u8; 4] {
        self.value().to_be_bytes()
    }

    /// The value as a file offset, which has 64 bits between two ends of this library.
    pub fn offset(&self) -> u64 {
        let high = if self.extension().is_some() { self.word(4) } else { 0 };
        u64::from(high) << 32 | u64::from(self.value())
    }

    pub(crate) fn extension(&self) -> Option<Extension> {
        (self.len == EXTENDED_LEN).then(|| Extension { tag: self.payload[8], extra: self.word(9) })
    }

    /// Whether only our extension has a header like this.
    pub(crate) fn is_ours(&self) -> bool {
        self.len == EXTENDED_LEN || self.kind.0 >= FrameType::ZSEQ.0
    }

    pub(crate) fn word(&self, at: usize) -> u32 {
        self.payload
            .get(at..)
            .and_then(<[u8]>::first_chunk)
            .map_or(0, |bytes| u32::from_le_bytes(*bytes))
    }

    fn is_variable(&self) -> bool {
        self.variable || self.len != 4
    }

    /// Passes on what follows the letter, before any encoding. The length is not under the CRC.
    fn each_byte(&self, mut put: impl FnMut(u8)) {
        if self.is_variable() {
            put(self.len);
        }
        put(self.kind.0);
        self.payload().iter().copied().for_each(&mut put);
        self.encoding.crc().over(&[self.kind.0]).over(self.payload()).bytes().for_each(put);
    }

    fn letter(&self) -> u8 {
        self.encoding.letter() | if self.is_variable() { 0x20 } else { 0 }
    }

    /// The header's bytes. A hex header has its CR, LF and, unless it is ZACK or ZFIN, XON.
    pub fn encode(&self, escaper: &mut Escaper) -> Encoded {
        if self.encoding == Encoding::Hex {
            return self.encode_hex();
        }
        let mut out = Encoded(Bytes::new());
        out.0.extend(&[ZPAD, ZDLE, self.letter()]);
        escaper.last = self.letter();
        self.each_byte(|byte| out.push_escaped(byte, escaper));
        out
    }

    /// For a header whose encoding is `Hex`. A receiver needs no other, nor an escaper.
    pub(crate) fn encode_hex(&self) -> Encoded {
        let mut out = Bytes::new();
        out.extend(&[ZPAD, ZPAD, ZDLE, self.letter()]);
        self.each_byte(|byte| out.extend(&[hex_digit(byte >> 4), hex_digit(byte & 15)]));
        out.extend(b"\r\x8a");
        if !matches!(self.kind, FrameType::ZACK | FrameType::ZFIN) {
            out.push(XON);
        }
        Encoded(out)
    }
}
