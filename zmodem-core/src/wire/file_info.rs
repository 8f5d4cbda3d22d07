//! The file information of ZFILE and of YMODEM's block 0 (13).

use super::MAX_INFO;
use crate::bytes::{Bytes, has_nul, until_nul};
use crate::error::{Error, ErrorKind};

/// What a sender says about a file. A field that it leaves out is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileInfo<'a> {
    /// The name, in the sender's encoding, with `/` between folders.
    pub name: &'a [u8],
    /// The size in bytes: an estimate, since a file may grow.
    pub size: Option<u64>,
    /// The time of the last change, in seconds since 1970 UTC.
    pub modified: Option<u64>,
    /// The Unix mode.
    pub mode: Option<u32>,
    /// The sending program's serial number.
    pub serial: Option<u32>,
    /// Files still to come, with this one.
    pub files_left: Option<u32>,
    /// Bytes still to come, with this file's.
    pub bytes_left: Option<u64>,
    /// 0 for an ordinary file; no other type was ever defined.
    pub file_type: Option<u32>,
}

/// The base of each field after the name.
const RADIXES: [u32; 7] = [10, 8, 8, 8, 10, 10, 10];

impl<'a> FileInfo<'a> {
    /// Information that has only a name.
    pub fn new(name: &'a [u8]) -> Self {
        Self { name, ..Self::default() }
    }

    /// Reads a ZFILE subpacket. A field that is no number is absent, and so is a 0 that stands for
    /// "unknown".
    pub fn parse(subpacket: &'a [u8]) -> Self {
        let (name, mut rest) = until_nul(subpacket);
        let mut wide = |radix| next_number(&mut rest, radix);
        let (size, modified) = (wide(10), wide(8).filter(|&time| time != 0));
        let narrow = |rest: &mut &[u8], radix| u32::try_from(next_number(rest, radix)?).ok();
        let [mode, serial, files_left] =
            [8, 8, 10].map(|radix| narrow(&mut rest, radix).filter(|&value| value != 0));
        let (bytes_left, file_type) = (next_number(&mut rest, 10), narrow(&mut rest, 10));
        Self { name, size, modified, mode, serial, files_left, bytes_left, file_type }
    }

    /// Writes the subpacket's data into `output` and returns its length.
    ///
    /// Fields cannot be skipped, so an absent one before a present one goes as 0. The size has no
    /// such value: without it, only the name is sent.
    pub fn encode(&self, output: &mut [u8; 1024]) -> Result<usize, Error> {
        let mut bytes = Bytes::new();
        self.encode_into(&mut bytes)?;
        output.iter_mut().zip(&*bytes).for_each(|(slot, &byte)| *slot = byte);
        Ok(bytes.len())
    }

    pub(crate) fn encode_into(&self, out: &mut Bytes<MAX_INFO>) -> Result<(), Error> {
        if self.name.is_empty() || has_nul(self.name) {
            return Err(ErrorKind::BadFileInfo.because("a name cannot be empty or hold a NUL"));
        }
        let wide = |field: Option<u32>| field.map(u64::from);
        let fields = [
            self.size,
            self.modified,
            wide(self.mode),
            wide(self.serial),
            wide(self.files_left),
            self.bytes_left,
            wide(self.file_type),
        ];
        let count =
            self.size.and(fields.iter().rposition(Option::is_some)).map_or(0, |last| last + 1);
        out.clear();
        out.extend(self.name);
        out.push(0);
        for (index, (field, radix)) in fields.iter().zip(RADIXES).take(count).enumerate() {
            if index != 0 {
                out.push(b' ');
            }
            push_number(out, field.unwrap_or(0), radix.into());
        }
        if out.room() == 0 {
            return Err(ErrorKind::BadFileInfo.because("it is longer than 1024 bytes"));
        }
        out.push(0);
        Ok(())
    }
}

/// Takes the next word, unless a NUL comes first.
#[inline(never)]
fn next_number(rest: &mut &[u8], radix: u8) -> Option<u64> {
    let (mut value, mut begun) = (Some(0u64), false);
    while let &[byte @ 1..=255, ref after @ ..] = *rest {
        *rest = after;
        if byte > b' ' {
            let digit = byte.wrapping_sub(b'0');
            // Below this bound, one more digit cannot overflow.
            value = value
                .filter(|&value| digit < radix && value < 1 << 60)
                .map(|value| value * u64::from(radix) + u64::from(digit));
            begun = true;
        } else if begun {
            break;
        }
    }
    value.filter(|_| begun)
}

fn push_number(out: &mut Bytes<MAX_INFO>, mut value: u64, radix: u64) {
    let mut digits = Bytes::<22>::new();
    while value != 0 || digits.is_empty() {
        digits.push(b'0' + (value % radix) as u8);
        value /= radix;
    }
    digits.iter().rev().for_each(|&digit| out.push(digit));
}
