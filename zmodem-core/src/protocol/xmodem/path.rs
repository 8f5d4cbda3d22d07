//! Names the cause when a block fails every time.
//!
//! These protocols escape nothing, so a path that changes one byte value damages each copy of a
//! block in the same way, and no number of tries will help. The usual culprits are a 7-bit setting,
//! XON/XOFF flow control, and a terminal driver that translates line ends.

use super::block::{CAN, HEADER_LEN};
use crate::bytes::tail;
use crate::error::{Error, ErrorKind};
use crate::wire::{BACKSPACE, XOFF, XON, crc16};

const SEVEN_BITS: &str = "the path may clear bit 7 (set 8 data bits and no parity)";
const FLOW_CONTROL: &str = "XON/XOFF flow control may eat bytes (turn it off)";
const LINE_ENDS: &str = "CR or LF may be added or changed (put the terminal in raw mode)";

/// A set of the kinds of byte that paths change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fragile(u8);

impl Fragile {
    /// Every block has such a byte: its number, or the complement.
    pub const HIGH: Self = Self(1);
    /// A bit for each byte, since a path may change one of a pair and not the other.
    const XON: Self = Self(2);
    pub const XOFF: Self = Self(4);
    const CR: Self = Self(8);
    const LF: Self = Self(16);
    const FLOW: Self = Self(Self::XON.0 | Self::XOFF.0);
    const LINE_END: Self = Self(Self::CR.0 | Self::LF.0);
    const ALL: Self = Self(Self::HIGH.0 | Self::FLOW.0 | Self::LINE_END.0);

    /// These, and the kinds in `bytes`.
    pub fn with(self, bytes: &[u8]) -> Self {
        if self == Self::ALL {
            return self;
        }
        let kind = |byte: u8| match byte {
            0x80.. => Self::HIGH,
            XON => Self::XON,
            XOFF => Self::XOFF,
            b'\r' => Self::CR,
            b'\n' => Self::LF,
            _ => Self::default(),
        };
        bytes.iter().fold(self, |kinds, &byte| Self(kinds.0 | kind(byte).0))
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn only(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn has(self, kind: Self) -> bool {
        self.0 & kind.0 != 0
    }

    /// Adds to `error` how a path would damage these.
    pub fn blame(self, mut error: Error) -> Error {
        let causes =
            [(Self::HIGH, SEVEN_BITS), (Self::FLOW, FLOW_CONTROL), (Self::LINE_END, LINE_ENDS)];
        let mut separator = "";
        for (_, cause) in causes.into_iter().filter(|&(kind, _)| self.has(kind)) {
            error = error.with_detail(separator).with_detail(cause);
            separator = ", or ";
        }
        error
    }
}

/// What a receiver has read since it last answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Burst {
    pub len: usize,
    /// The length of a good block with its header, if it has one.
    pub wanted: Option<usize>,
    crc: u16,
    kinds: Fragile,
    /// It ends in so many CANs and then so many backspaces.
    cans: u8,
    backspaces: u8,
}

impl Burst {
    /// A cancel sequence has at least so many of each. Data seldom ends in them.
    const CANCEL_RUN: u8 = 5;
    /// The longest cancel sequence.
    const CANCEL_LEN: usize = 20;

    pub fn extend(&mut self, bytes: &[u8]) {
        self.len = self.len.saturating_add(bytes.len());
        self.crc = crc16(self.crc, bytes);
        self.kinds = self.kinds.with(bytes);
        for &byte in tail(bytes, bytes.len().saturating_sub(Self::CANCEL_LEN + 1)) {
            self.cans = match byte {
                CAN if self.backspaces == 0 => self.cans.saturating_add(1),
                CAN => 1,
                BACKSPACE => self.cans,
                _ => 0,
            };
            self.backspaces = if byte == BACKSPACE { self.backspaces.saturating_add(1) } else { 0 };
        }
    }

    /// Whether the sender gave up in the middle of it.
    pub fn ends_in_cancel(&self) -> bool {
        self.cans.min(self.backspaces) >= Self::CANCEL_RUN
    }

    /// What it looks like the path did to this damaged block.
    pub fn suspects(&self) -> Fragile {
        let Some(wanted) = self.wanted.filter(|_| self.len >= HEADER_LEN) else {
            return Fragile::default();
        };
        if !self.kinds.has(Fragile::HIGH) {
            Fragile::HIGH
        } else if self.len < wanted && !self.kinds.has(Fragile::FLOW) {
            // One that lacks more than an eighth was cut short.
            if self.len < wanted - wanted / 8 { Fragile::default() } else { Fragile::FLOW }
        } else if self.kinds.has(Fragile::LINE_END) {
            Fragile::LINE_END
        } else {
            Fragile::default()
        }
    }

    /// The failure when every copy has been this one.
    pub fn as_error(&self) -> Error {
        match self.suspects() {
            Fragile::HIGH => ErrorKind::SevenBitPath.into(),
            none if none.is_empty() => {
                ErrorKind::AlteredBytes.because("a block is damaged in the same way on every try")
            }
            suspects => suspects.blame(ErrorKind::AlteredBytes.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn burst(parts: &[&[u8]]) -> Burst {
        let mut burst = Burst { wanted: Some(133), ..Burst::default() };
        parts.iter().for_each(|part| burst.extend(part));
        burst
    }

    #[test]
    fn the_damage_points_at_its_cause() {
        assert_eq!(burst(&[&[b'a'; 133]]).suspects(), Fragile::HIGH);
        assert_eq!(burst(&[&[0xfe; 131]]).suspects(), Fragile::FLOW);
        assert_eq!(burst(&[&[0xfe; 132], b"\r\n"]).suspects(), Fragile::LINE_END);
        assert!(burst(&[&[0xfe; 50]]).suspects().is_empty());
        assert!(burst(&[&[0xfe; 131], &[0x11]]).suspects().is_empty());
    }

    #[test]
    fn only_a_whole_cancel_sequence_at_the_very_end_is_one() {
        assert!(burst(&[&[1; 40], &[CAN; 8], &[BACKSPACE; 10]]).ends_in_cancel());
        assert!(!burst(&[&[CAN; 128], &[BACKSPACE; 2]]).ends_in_cancel());
        assert!(!burst(&[&[CAN; 8], &[BACKSPACE; 10], b"more"]).ends_in_cancel());
    }
}
