//! The numbers that stand for the values of an option. Each table is in the order of its numbers.

use core::ffi::c_int;

use zmodem_core::{Check, Compress, Escape, Existing, Profile, Protocol};

/// ZMODEM.
pub const ZMODEM_PROTOCOL_ZMODEM: c_int = 0;
/// YMODEM batch.
pub const ZMODEM_PROTOCOL_YMODEM: c_int = 1;
/// YMODEM without acknowledgements: the first error ends the transfer.
pub const ZMODEM_PROTOCOL_YMODEM_G: c_int = 2;
/// One file with no name or size, padded to a whole block.
pub const ZMODEM_PROTOCOL_XMODEM: c_int = 3;
pub(crate) const PROTOCOLS: [Protocol; 4] =
    [Protocol::Zmodem, Protocol::Ymodem, Protocol::YmodemG, Protocol::Xmodem];

/// The 1988 specification, as real programs speak it.
pub const ZMODEM_PROFILE_STANDARD: c_int = 0;
/// Physio-Control's dialect.
pub const ZMODEM_PROFILE_PHYSIO: c_int = 1;
pub(crate) const PROFILES: [Profile; 2] = [Profile::Standard, Profile::Physio];

/// Escape ZDLE, DLE, XON, XOFF, CR and LF. In the physio profile, CR only after @, and no LF.
pub const ZMODEM_ESCAPE_STANDARD: c_int = 0;
/// Escape ZDLE, XON and XOFF; only ZDLE when both ends are this library and ask for it.
pub const ZMODEM_ESCAPE_MINIMAL: c_int = 1;
/// Standard, and what ssh and telnet hops act on: CR, LF, 0x1D, 0x7F and 0xFF.
pub const ZMODEM_ESCAPE_SSH: c_int = 2;
/// Escape every control character, in both parities.
pub const ZMODEM_ESCAPE_CONTROLS: c_int = 3;
/// Escape every control character, 0x7F and 0xFF.
pub const ZMODEM_ESCAPE_ALL: c_int = 4;
pub(crate) const ESCAPES: [Escape; 5] =
    [Escape::Standard, Escape::Minimal, Escape::Ssh, Escape::Controls, Escape::All];

/// CRC-32 where the protocol and the peer have it, otherwise CRC-16.
pub const ZMODEM_CHECK_CRC32: c_int = 0;
/// CRC-16.
pub const ZMODEM_CHECK_CRC16: c_int = 1;
/// The 8-bit sum of X/YMODEM.
pub const ZMODEM_CHECK_SUM: c_int = 2;
pub(crate) const CHECKS: [Check; 3] = [Check::Crc32, Check::Crc16, Check::Sum];

/// No compression.
pub const ZMODEM_COMPRESS_NONE: c_int = 0;
/// The stream of `compress -b12`. Not in the small build.
pub const ZMODEM_COMPRESS_LZW: c_int = 1;
/// Run-length coded subpackets.
pub const ZMODEM_COMPRESS_RLE: c_int = 2;
pub(crate) const COMPRESSIONS: [Compress; 3] = [Compress::None, Compress::Lzw, Compress::Rle];

/// For a file that the receiver already has: a receiver renames, and a sender asks nothing.
pub const ZMODEM_EXISTING_DEFAULT: c_int = 0;
/// Store the new file under another name.
pub const ZMODEM_EXISTING_RENAME: c_int = 1;
/// Skip the new file.
pub const ZMODEM_EXISTING_SKIP: c_int = 2;
/// Replace the old file.
pub const ZMODEM_EXISTING_OVERWRITE: c_int = 3;
/// Do what the sender asks; rename if it asks nothing. For receivers only.
pub const ZMODEM_EXISTING_SENDER: c_int = 4;
/// Append to the old file.
pub const ZMODEM_EXISTING_APPEND: c_int = 5;
/// Replace it if the new one is newer.
pub const ZMODEM_EXISTING_NEWER: c_int = 6;
/// Replace it if the new one is newer or longer.
pub const ZMODEM_EXISTING_NEWER_OR_LONGER: c_int = 7;
/// Replace it if the dates or lengths differ.
pub const ZMODEM_EXISTING_DIFFERENT: c_int = 8;
/// Replace it if the lengths or CRCs differ.
pub const ZMODEM_EXISTING_DIFFERENT_CRC: c_int = 9;
pub(crate) const EXISTING: [Option<Existing>; 10] = [
    None,
    Some(Existing::Rename),
    Some(Existing::Skip),
    Some(Existing::Overwrite),
    Some(Existing::Sender),
    Some(Existing::Append),
    Some(Existing::Newer),
    Some(Existing::NewerOrLonger),
    Some(Existing::Different),
    Some(Existing::DifferentCrc),
];

/// For `padding`: the byte 0, since a `padding` of 0 is the default.
pub const ZMODEM_PADDING_ZERO: c_int = 0x100;
