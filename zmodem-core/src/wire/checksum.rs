//! The two CRCs.

use crc::{CRC_16_XMODEM, Crc};

/// Sixteen tables are the fastest. With none, a small processor still outruns its UART.
#[cfg(feature = "std")]
type Tables = crc::Table<16>;
#[cfg(all(feature = "full", not(feature = "std")))]
type Tables = crc::Table<1>;
#[cfg(not(any(feature = "full", feature = "std")))]
type Tables = crc::NoTable;

/// Continues a CRC-16/XMODEM, which starts at 0.
pub fn crc16(so_far: u16, data: &[u8]) -> u16 {
    static CRC: Crc<u16, Tables> = Crc::<u16, Tables>::new(&CRC_16_XMODEM);
    let mut digest = CRC.digest_with_initial(so_far);
    digest.update(data);
    digest.finalize()
}

/// Continues a CRC-32, as zlib's `crc32` does: it starts at 0.
#[cfg(feature = "std")]
pub fn crc32(so_far: u32, data: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(so_far);
    hasher.update(data);
    hasher.finalize()
}

/// Continues a CRC-32, as zlib's `crc32` does: it starts at 0.
#[cfg(not(feature = "std"))]
pub fn crc32(so_far: u32, data: &[u8]) -> u32 {
    static CRC: Crc<u32, Tables> = Crc::<u32, Tables>::new(&crc::CRC_32_ISO_HDLC);
    let mut digest = CRC.digest_with_initial((!so_far).reverse_bits());
    digest.update(data);
    digest.finalize()
}

/// Whether joining the CRC of `len` bytes to the file's checksum beats reading them again.
pub(crate) const fn is_worth_joining(len: usize) -> bool {
    cfg!(feature = "std") && len >= 2048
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
    (crc32_zeros(so_far, len) ^ crc32_zeros(0, len) ^ next)
}

/// Continues a CRC-32 over `count` zeros in logarithmic time: each multiplies the register by x^8.
#[inline]
pub(crate) fn crc32_zeros(so_far: u32, mut count: u64) -> u32 {
    let (mut register, mut power) = (!so_far, 1 << (31 - 8));
    while count != 0 {
        if count & 1 != 0 {
            register = multiply(register, power);
        }
        power = multiply(power, power);
        count >>= 1;
    }
    !register
}

/// Multiplies modulo the CRC-32 polynomial, with x^0 in the top bit.
fn multiply(left: u32, mut right: u32) -> u32 {
    let mut product = 0;
    for bit in (0..32).rev() {
        product ^= right * (left >> bit & 1);
        right = (right >> 1) ^ (0xedb8_8320 * (right & 1));
    }
    product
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

    pub const fn wide(self) -> Option<u32> {
        if let Self::Wide(crc) = self { Some(crc) } else { None }
    }

    pub const fn width(self) -> usize {
        match self {
            Self::Narrow(_) => 2,
            Self::Wide(_) => 4,
        }
    }

    /// In wire order: CRC-16 high byte first, CRC-32 low byte first.
    pub fn bytes(self) -> impl Iterator<Item = u8> {
        let value = match self {
            Self::Narrow(crc) => crc.swap_bytes().into(),
            Self::Wide(crc) => crc,
        };
        value.to_le_bytes().into_iter().take(self.width())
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
    fn skipping_zeros_equals_reading_them() {
        for count in [0, 1, 7, 1024, 70_001] {
            assert_eq!(
                crc32_zeros(0x1234_5678, count),
                crc32(0x1234_5678, &std::vec![0; count as usize])
            );
        }
    }
}
