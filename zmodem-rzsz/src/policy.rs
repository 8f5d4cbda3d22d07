//! What rz makes of an offer: whose wish counts for an existing file, and what is forbidden.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use zmodem_core::{Answer, Error, ErrorKind, Existing, Offer, Protocol, Sink, SkipReason};

use crate::settings::{Conversion, Settings};

/// The file type in a mode. A sender that gives one is a Unix, whose files need no conversion.
const FILE_TYPE: u32 = 0o170000;

/// A sink that settles each offer by lrzsz's rules. The sink inside must obey the offer.
pub struct Policy<'a, K> {
    sink: K,
    settings: &'a Settings,
    /// XMODEM's file, which has no name on the line.
    name: Option<&'a [u8]>,
    /// Restricted mode has refused a file.
    pub has_forbidden: bool,
}

/// Whether the path has a hidden name or `..` in it.
pub fn is_hidden(path: &[u8]) -> bool {
    path.split(|byte| b"/\\".contains(byte)).any(|name| name.starts_with(b".") && name != b".")
}

/// Such a file cannot be the start of the offered one, so a resume leaves it alone.
fn has_longer_file(offer: &Offer<'_>) -> bool {
    let existing = fs::symlink_metadata(OsStr::from_bytes(offer.info.name));
    existing.is_ok_and(|existing| offer.info.size.is_some_and(|size| existing.len() > size))
}

impl<'a, K: Sink> Policy<'a, K> {
    pub fn new(sink: K, settings: &'a Settings, name: Option<&'a [u8]>) -> Self {
        Self { sink, settings, name, has_forbidden: false }
    }

    fn rule_for_existing(&self, offer: &Offer<'_>) -> Existing {
        let rule = match (self.settings.existing, offer.existing) {
            (Some(Existing::Overwrite), Some(Existing::Append)) => Existing::Append,
            (Some(rule), _) | (None, Some(rule)) => rule,
            (None, None) if self.name.is_some() => Existing::Overwrite,
            (None, None) if offer.resume && !has_longer_file(offer) => Existing::Overwrite,
            (None, None) => Existing::Skip,
        };
        // A resume that proves to be of another file must neither add to the old one nor lose it.
        if offer.resume && rule == Existing::Append { Existing::Rename } else { rule }
    }

    fn converts_text(&self, offer: &Offer<'_>) -> bool {
        let is_from_unix = offer.info.mode.is_some_and(|mode| mode & FILE_TYPE != 0);
        match self.settings.conversion {
            _ if is_from_unix => false,
            Some(Conversion::Binary) => false,
            Some(Conversion::Text) if self.settings.protocol != Protocol::Zmodem => true,
            _ => offer.text,
        }
    }

    fn open_restricted(&mut self, mut offer: Offer<'_>) -> Result<Answer, Error> {
        if is_hidden(offer.info.name) {
            return self.forbid("restricted mode refuses a hidden name");
        }
        if matches!(offer.existing, Some(Existing::Rename | Existing::Skip)) {
            return self.sink.open(&offer);
        }
        offer.existing = Some(Existing::Skip);
        match self.sink.open(&offer)? {
            Answer::Skip(SkipReason::Exists) => self.forbid("restricted mode changes no file"),
            answer => Ok(answer),
        }
    }

    fn forbid(&mut self, reason: &str) -> Result<Answer, Error> {
        self.has_forbidden = true;
        Err(Error::from(ErrorKind::File).with_detail(reason))
    }
}

// A method that the trait gains must be passed on too.
#[warn(clippy::missing_trait_methods)]
impl<K: Sink> Sink for Policy<'_, K> {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        let mut settled = *offer;
        settled.info.name = self.name.unwrap_or(offer.info.name);
        settled.existing = Some(self.rule_for_existing(offer));
        settled.text = self.converts_text(offer);
        if self.settings.restricted {
            self.open_restricted(settled)
        } else {
            self.sink.open(&settled)
        }
    }

    fn begin_batch(&mut self) {
        self.sink.begin_batch();
    }
    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        self.sink.compared(matched)
    }
    fn prefix_crc(&mut self, length: u64) -> Option<u32> {
        self.sink.prefix_crc(length)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        self.sink.write(offset, data)
    }
    fn flush(&mut self) -> Result<(), Error> {
        self.sink.flush()
    }
    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        self.sink.rewind(offset)
    }
    fn close(&mut self, whole: bool) -> Result<(), Error> {
        self.sink.close(whole)
    }
    fn stored_as(&self) -> Option<&[u8]> {
        self.sink.stored_as()
    }
    fn kept(&self) -> Option<u64> {
        self.sink.kept()
    }
    fn converted(&self) -> bool {
        self.sink.converted()
    }
    fn free_space(&mut self) -> Option<u64> {
        self.sink.free_space()
    }
    fn converts(&self) -> bool {
        self.sink.converts()
    }
    fn file_offset(&self, offset: u64) -> u64 {
        self.sink.file_offset(offset)
    }
}
