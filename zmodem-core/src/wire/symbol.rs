//! What one byte on the line stands for: ZDLE's escapes (7.2) and the digits of hex headers (7.3.3).

use super::{FrameEnd, ZDLE, ZRUB0, ZRUB1};

/// So many CANs in a row cancel a session (7.2).
pub(super) const CANS_TO_CANCEL: u8 = 5;

/// One unit of ZDLE-encoded input.
pub(super) enum Symbol {
    Pending,
    Byte(u8),
    End(FrameEnd),
    Invalid,
}

/// Reads `byte`, which follows `zdles` ZDLEs.
pub(super) fn symbol(byte: u8, zdles: u8) -> Symbol {
    match (zdles, byte) {
        (_, ZDLE) => Symbol::Pending,
        (0, _) => Symbol::Byte(byte),
        (1, _) => escaped(byte),
        _ => Symbol::Invalid,
    }
}

/// Reads `byte`, which follows one ZDLE and is not another.
#[inline(always)]
pub(super) fn escaped(byte: u8) -> Symbol {
    match byte {
        _ if byte & 0x60 == 0x40 => Symbol::Byte(byte ^ 0x40),
        ZRUB0 => Symbol::Byte(0x7f),
        ZRUB1 => Symbol::Byte(0xff),
        _ => FrameEnd::from_letter(byte).map_or(Symbol::Invalid, Symbol::End),
    }
}

/// The value of a hex digit in either case and any parity.
pub(super) const fn hex_value(byte: u8) -> Option<u8> {
    let digit = (byte & 0x7f).wrapping_sub(b'0');
    let letter = (byte & 0x5f).wrapping_sub(b'A');
    match (digit, letter) {
        (..10, _) => Some(digit),
        (_, ..6) => Some(letter + 10),
        _ => None,
    }
}

/// The lower-case digit for `nibble`.
pub(super) const fn hex_digit(nibble: u8) -> u8 {
    if nibble < 10 { b'0' + nibble } else { b'a' + nibble - 10 }
}
