//! The kinds of header, of frame end and of damage.

use super::checksum::Running;

/// The form of a header, which also sets that of its subpackets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// Binary with CRC-16.
    Bin16,
    /// Hex digits with CRC-16.
    Hex,
    /// Binary with CRC-32.
    Bin32,
    /// Binary with CRC-32, and run-length coded subpackets.
    Rle32,
}

impl Encoding {
    /// The letter after ZDLE. A variable-length header has it in lower case.
    pub const fn letter(self) -> u8 {
        b'A' + self as u8
    }

    /// The encoding of a letter in either case.
    pub const fn from_letter(letter: u8) -> Option<Self> {
        match letter & !0x20 {
            b'A' => Some(Self::Bin16),
            b'B' => Some(Self::Hex),
            b'C' => Some(Self::Bin32),
            b'D' => Some(Self::Rle32),
            _ => None,
        }
    }

    pub(super) const fn crc(self) -> Running {
        Running::new(matches!(self, Self::Bin32 | Self::Rle32))
    }
}

/// How a subpacket ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum FrameEnd {
    /// The frame ends, with no answer.
    ZCRCE = b'h',
    /// The frame goes on, with no answer.
    ZCRCG = b'i',
    /// The frame goes on, and wants a ZACK.
    ZCRCQ = b'j',
    /// The frame ends, and the sender waits for a ZACK.
    ZCRCW = b'k',
}

impl FrameEnd {
    /// The ending that this letter after ZDLE stands for.
    pub const fn from_letter(letter: u8) -> Option<Self> {
        match letter {
            b'h' => Some(Self::ZCRCE),
            b'i' => Some(Self::ZCRCG),
            b'j' => Some(Self::ZCRCQ),
            b'k' => Some(Self::ZCRCW),
            _ => None,
        }
    }

    /// Whether a header comes next.
    pub const fn ends_frame(self) -> bool {
        matches!(self, Self::ZCRCE | Self::ZCRCW)
    }

    /// Whether the receiver must acknowledge.
    pub const fn wants_ack(self) -> bool {
        matches!(self, Self::ZCRCQ | Self::ZCRCW)
    }
}

/// How a frame went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damage {
    /// A header has a bad CRC or a byte that cannot be in it.
    Header,
    /// A subpacket has a bad CRC.
    Crc,
    /// A subpacket has a ZDLE that starts no escape.
    Escape,
    /// A subpacket is longer than the buffer.
    TooLong,
    /// A subpacket has an invalid or unfinished run-length token.
    Rle,
}
