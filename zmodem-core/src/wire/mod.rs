//! Bytes to frames and back. Nothing here knows of sessions.
//!
//! A frame is a [`Header`] and, for some types, subpackets. [`Header::encode`] and a
//! [`SubpacketWriter`] write them; a [`Decoder`] reads them.

mod bytewise;
mod checksum;
mod decoder;
mod escape;
mod file_info;
pub(crate) mod flags;
mod header;
mod kernel;
mod kinds;
mod rle;
mod subpacket;
mod symbol;

pub(crate) use bytewise::{ByteReader, Found, HexWriter};
pub use checksum::{crc16, crc32};
pub(crate) use checksum::{crc32_join, crc32_step, crc32_zeros, is_worth_joining};
pub(crate) use decoder::Binding;
pub use decoder::{Decoder, Token};
pub use escape::Escaper;
pub use file_info::FileInfo;
pub(crate) use header::Extension;
pub use header::{Encoded, FrameType, Header};
pub use kinds::{Damage, Encoding, FrameEnd};
pub use subpacket::SubpacketWriter;
pub(crate) use subpacket::hides_a_frame_end;

/// The longest subpacket that this build receives.
pub const MAX_SUBPACKET: usize = if cfg!(feature = "long-subpackets") { 8192 } else { 1024 };
/// The longest file information, command or message (13).
pub(crate) const MAX_INFO: usize = 1024;

pub(crate) const ZPAD: u8 = b'*';
/// Also ASCII CAN.
pub(crate) const ZDLE: u8 = 0x18;
pub(crate) const ZRUB0: u8 = b'l';
pub(crate) const ZRUB1: u8 = b'm';
pub(crate) const XON: u8 = 0x11;
pub(crate) const XOFF: u8 = 0x13;
pub(crate) const BACKSPACE: u8 = 0x08;

/// XON or XOFF, in either parity.
pub(crate) const fn is_flow_control(byte: u8) -> bool {
    byte & 0x7d == XON
}
