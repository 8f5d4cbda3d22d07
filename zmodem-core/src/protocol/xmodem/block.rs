//! The bytes on the line. A block is SOH or STX, its number and that number's complement, 128 or
//! 1,024 bytes of data, and a sum or CRC-16.

use crate::bytes::Bytes;
use crate::wire::crc16;

/// Exists only in a build with X/YMODEM. A machine holds one, so in any other build its state is
/// impossible and its code is left out.
#[cfg(feature = "xmodem")]
pub type Built = ();
#[cfg(not(feature = "xmodem"))]
pub type Built = core::convert::Infallible;
#[cfg(feature = "xmodem")]
pub const BUILT: Option<Built> = Some(());
#[cfg(not(feature = "xmodem"))]
pub const BUILT: Option<Built> = None;

pub const SOH: u8 = 0x01;
pub const STX: u8 = 0x02;
pub const EOT: u8 = 0x04;
pub const ACK: u8 = 0x06;
pub const NAK: u8 = 0x15;
pub const CAN: u8 = 0x18;
pub const ESC: u8 = 0x1b;

pub const SHORT: usize = 128;
pub const LONG: usize = 1024;
/// SOH or STX, the number, and its complement.
pub const HEADER_LEN: usize = 3;

/// What a receiver's request chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The 8-bit sum.
    Sum,
    /// CRC-16.
    Crc,
    /// CRC-16, and no answers to blocks: YMODEM-g.
    Stream,
}

impl Mode {
    pub fn asked_by(byte: u8) -> Option<Self> {
        [Self::Sum, Self::Crc, Self::Stream].into_iter().find(|mode| mode.request() == byte)
    }

    pub const fn request(self) -> u8 {
        match self {
            Self::Sum => NAK,
            Self::Crc => b'C',
            Self::Stream => b'G',
        }
    }

    pub const fn check_len(self) -> usize {
        match self {
            Self::Sum => 1,
            Self::Crc | Self::Stream => 2,
        }
    }

    pub fn check(self, data: &[u8]) -> Bytes<2> {
        let mut check = Bytes::new();
        match self {
            Self::Sum => check.push(data.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))),
            Self::Crc | Self::Stream => check.extend(&crc16(0, data).to_be_bytes()),
        }
        check
    }
}

/// The length of the data in a block that begins with `byte`.
pub fn data_len(byte: u8) -> Option<u16> {
    match byte {
        SOH => Some(SHORT as u16),
        STX => Some(LONG as u16),
        _ => None,
    }
}

/// Whether a console prints `byte` as ASCII. NUL pads line ends, and XON and XOFF may be anywhere.
pub fn is_ascii_text(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | 0x07..=b'\r' | 0 | 0x11 | 0x13 | ESC)
}
