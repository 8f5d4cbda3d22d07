//! The two CRCs.
//!
//! With `std`, libraries with large tables and vector code take whole buffers. Without it, flash
//! is scarce, and the steps below take one byte in about ten instructions.

/// The CRC-32 polynomial, with x^0 in the top bit.
const POLYNOMIAL: u32 = 0xedb8_8320;
/// The CRC-32 of any message that ends in its own CRC-32. For CRC-16 it is 0.
const CRC32_RESIDUE: u32 = 0x2144_df1c;

/// Whether a subpacket's CRC is kept up as its bytes come. One pass at its end is the fastest on a
/// large processor, but a small one would leave its UART unread for that long.
pub(super) const IS_SPREAD: bool = !cfg!(feature = "std");

/// Continues a CRC-16/XMODEM, which starts at 0.
pub fn crc16(so_far: u16, data: &[u8]) -> u16 {
    #[cfg(feature = "std")]
    {
        use crc::{CRC_16_XMODEM, Crc, Table};
        static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_XMODEM);
        let mut digest = CRC.digest_with_initial(so_far);
        digest.update(data);
        digest.finalize()
    }
    #[cfg(not(feature = "std"))]
    data.iter().fold(so_far, |crc, &byte| crc16_step(crc, byte))
}

/// Continues a CRC-32, as zlib's `crc32` does: it starts at 0.
pub fn crc32(so_far: u32, data: &[u8]) -> u32 {
    #[cfg(feature = "std")]
    {
        let mut hasher = crc32fast::Hasher::new_with_initial(so_far);
        hasher.update(data);
        hasher.finalize()
    }
    #[cfg(not(feature = "std"))]
    data.iter().fold(so_far, |crc, &byte| crc32_step(crc, byte))
}

/// Continues a CRC-16 over one byte. The shifts are the terms of x^16 + x^12 + x^5 + 1.
pub(crate) const fn crc16_step(so_far: u16, byte: u8) -> u16 {
    let top = (so_far >> 8) ^ byte as u16;
    let quotient = top ^ (top >> 4);
    (so_far << 8) ^ (quotient << 12) ^ (quotient << 5) ^ quotient
}

/// Continues a CRC-32 over one byte, four bits at a time.
pub(crate) fn crc32_step(so_far: u32, byte: u8) -> u32 {
    static TIMES_X4: [u32; 16] = {
        let mut table = [0; 16];
        let mut nibble = 0;
        while nibble < table.len() {
            table[nibble] = times_x(times_x(times_x(times_x(nibble as u32))));
            nibble += 1;
        }
        table
    };
    let register = !so_far ^ u32::from(byte);
    let register = (register >> 4) ^ TIMES_X4[register as usize & 15];
    !((register >> 4) ^ TIMES_X4[register as usize & 15])
}

/// Whether joining the CRC of `len` bytes to the file's checksum beats reading them again.
pub(crate) const fn is_worth_joining(len: usize) -> bool {
    len >= if cfg!(feature = "std") { 2048 } else { 256 }
}

/// Continues a CRC-32 over `len` bytes whose own CRC-32 is `next`.
pub(crate) fn crc32_join(so_far: u32, next: u32, len: u64) -> u32 {
    #[cfg(feature = "std")]
    {
        let mut hasher = crc32fast::Hasher::new_with_initial(so_far);
        hasher.combine(&crc32fast::Hasher::new_with_initial_len(next, len));
        hasher.finalize()
    }
    #[cfg(not(feature = "std"))]
    (shift(so_far, len) ^ next)
}

/// Continues a CRC-32 over `count` zeros.
#[inline]
pub(crate) fn crc32_zeros(so_far: u32, count: u64) -> u32 {
    !shift(!so_far, count)
}

/// Multiplies `register` by x^8 for each of `count` bytes, in logarithmic time.
#[inline]
fn shift(mut register: u32, mut count: u64) -> u32 {
    let mut power = 1 << (31 - 8);
    while count != 0 {
        if count & 1 != 0 {
            register = multiply(register, power);
        }
        power = multiply(power, power);
        count >>= 1;
    }
    register
}

/// Multiplies modulo the CRC-32 polynomial.
fn multiply(mut left: u32, mut right: u32) -> u32 {
    let mut product = 0;
    while left != 0 {
        product ^= right * (left >> 31);
        right = times_x(right);
        left <<= 1;
    }
    product
}

const fn times_x(register: u32) -> u32 {
    (register >> 1) ^ (POLYNOMIAL * (register & 1))
}

/// A running CRC of either width.
#[derive(Clone, Copy, Debug)]
pub(super) enum Running {
    Narrow(u16),
    Wide(u32),
}

impl Running {
    pub const fn new(wide: bool) -> Self {
        if wide { Self::Wide(0) } else { Self::Narrow(0) }
    }

    #[must_use]
    pub fn over(self, data: &[u8]) -> Self {
        match self {
            Self::Narrow(crc) => Self::Narrow(crc16(crc, data)),
            Self::Wide(crc) => Self::Wide(crc32(crc, data)),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        match self {
            Self::Narrow(crc) => *crc = crc16_step(*crc, byte),
            Self::Wide(crc) => *crc = crc32_step(*crc, byte),
        }
    }

    /// Whether the bytes so far end in their own CRC.
    pub const fn is_sealed(self) -> bool {
        matches!(self, Self::Narrow(0) | Self::Wide(CRC32_RESIDUE))
    }

    pub const fn wide(self) -> Option<u32> {
        if let Self::Wide(crc) = self { Some(crc) } else { None }
    }

    pub const fn width(self) -> usize {
        match self {
            Self::Narrow(_) => 2,
            Self::Wide(_) => 4,
        }
    }

    /// As a number whose low byte goes first: CRC-16's high byte, and CRC-32's low one.
    #[inline(always)]
    pub const fn in_wire_order(self) -> u32 {
        match self {
            Self::Narrow(crc) => crc.swap_bytes() as u32,
            Self::Wide(crc) => crc,
        }
    }

    pub fn bytes(self) -> impl Iterator<Item = u8> {
        self.in_wire_order().to_le_bytes().into_iter().take(self.width())
    }

    pub fn matches(self, received: &[u8]) -> bool {
        self.bytes().eq(received.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_crcs_give_their_catalogue_values_in_any_split() {
        assert_eq!(crc16(crc16(0, b"1234"), b"56789"), 0x31c3);
        assert_eq!(crc32(crc32(0, b"1234"), b"56789"), 0xcbf4_3926);
    }

    #[test]
    fn a_byte_at_a_time_equals_all_at_once_and_the_crc_seals_it() {
        let data: std::vec::Vec<u8> = (0..=255).chain((0..=255).rev()).collect();
        for start in [Running::new(false), Running::new(true)] {
            let mut crc = start;
            data.iter().for_each(|&byte| crc.push(byte));
            assert!(crc.bytes().eq(start.over(&data).bytes()));
            assert!(!crc.is_sealed());
            crc.bytes().for_each(|byte| crc.push(byte));
            assert!(crc.is_sealed());
        }
    }

    #[test]
    fn shifting_joins_two_crcs() {
        assert_eq!(shift(crc32(0, b"1234"), 5) ^ crc32(0, b"56789"), crc32(0, b"123456789"));
    }

    #[test]
    fn skipping_zeros_equals_reading_them() {
        for count in [0, 1, 7, 1024, 70_001] {
            assert_eq!(
                crc32_zeros(0x1234_5678, count),
                crc32(0x1234_5678, &std::vec![0; count as usize])
            );
        }
    }
}
