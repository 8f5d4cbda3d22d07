//! The run-length code of Omen's `D` frames.
//!
//! | Token | Stands for |
//! |---|---|
//! | 7E 40 | one 7E |
//! | 7E n, n from 20 to 3F | n - 1D spaces |
//! | 7E n v, n from 41 | n - 40 copies of v |
//! | any other byte | itself |

use super::Damage;

const MARK: u8 = 0x7e;
const SPACES_BIAS: u8 = 0x1d;
const COUNT_BIAS: u8 = 0x40;
/// As Omen's own encoder, which is what its decoders were tried on.
const LONGEST_RUN: usize = 127;

/// Writes whole tokens while three bytes of room are left. Returns the bytes read and written.
pub(super) fn encode(data: &[u8], tokens: &mut [u8]) -> (usize, usize) {
    let (mut read, mut written) = (0, 0);
    while let (Some(rest @ &[byte, ..]), Some(room)) =
        (data.get(read..), tokens.get_mut(written..written + 3))
    {
        let run = rest.iter().take(LONGEST_RUN).take_while(|&&next| next == byte).count() as u8;
        let (token, len, taken) = match (byte, run) {
            (MARK, 1) => ([MARK, COUNT_BIAS, 0], 2, 1),
            (b' ', 3..=34) => ([MARK, run + SPACES_BIAS, 0], 2, run),
            (MARK, _) | (_, 3..) => ([MARK, run + COUNT_BIAS, byte], 3, run),
            _ => ([byte, 0, 0], 1, 1),
        };
        room.copy_from_slice(&token);
        read += usize::from(taken);
        written += len;
    }
    (read, written)
}

/// Where a decoder is within a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expander {
    Between,
    Marked,
    Counted(u8),
}

impl Expander {
    /// Takes one token byte, and returns the byte that it completes and its count, which may be 0.
    pub fn push(&mut self, token: u8) -> Result<(u8, usize), Damage> {
        let (next, byte, count) = match (*self, token) {
            (Self::Between, MARK) => (Self::Marked, 0, 0),
            (Self::Between, _) => (Self::Between, token, 1),
            (Self::Marked, ..0x20) => return Err(Damage::Rle),
            (Self::Marked, ..COUNT_BIAS) => (Self::Between, b' ', token - SPACES_BIAS),
            (Self::Marked, COUNT_BIAS) => (Self::Between, MARK, 1),
            (Self::Marked, _) => (Self::Counted(token - COUNT_BIAS), 0, 0),
            (Self::Counted(count), _) => (Self::Between, token, count),
        };
        *self = next;
        Ok((byte, count.into()))
    }
}
