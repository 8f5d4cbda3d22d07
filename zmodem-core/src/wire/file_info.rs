//! The file information of ZFILE and of YMODEM's block 0 (13).

use super::MAX_INFO;
use crate::bytes::Bytes;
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
        let mut parts = subpacket.split(|&byte| byte == 0);
        let name = parts.next().unwrap_or_default();
        let words = parts
            .next()
            .unwrap_or_default()
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty());
        let mut fields = [None; 7];
        for ((field, word), radix) in fields.iter_mut().zip(words).zip(RADIXES) {
            *field = word.iter().try_fold(0u64, |value, &digit| {
                value
                    .checked_mul(radix.into())?
                    .checked_add(char::from(digit).to_digit(radix)?.into())
            });
        }
        let [size, modified, mode, serial, files_left, bytes_left, file_type] = fields;
        let narrow = |field: Option<u64>| field.and_then(|value| u32::try_from(value).ok());
        let known = |field: Option<u64>| field.filter(|&value| value != 0);
        Self {
            name,
            size,
            modified: known(modified),
            mode: narrow(known(mode)),
            serial: narrow(known(serial)),
            files_left: narrow(known(files_left)),
            bytes_left,
            file_type: narrow(file_type),
        }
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
        if self.name.is_empty() || self.name.contains(&0) {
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

fn push_number(out: &mut Bytes<MAX_INFO>, mut value: u64, radix: u64) {
    let mut digits = Bytes::<22>::new();
    while value != 0 || digits.is_empty() {
        digits.push(b'0' + (value % radix) as u8);
        value /= radix;
    }
    digits.iter().rev().for_each(|&digit| out.push(digit));
}
