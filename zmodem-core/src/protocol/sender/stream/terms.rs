//! What the two ends agree about a file.

use super::*;

const MOST_RESTARTS: u8 = 3;

/// What the two ends have agreed about a file.
#[derive(Clone, Copy)]
pub struct Terms {
    /// Set when the extension is in use.
    pub tag: Option<u8>,
    pub size: Option<u64>,
    /// The CRC of the offer, with which the file's checksum starts.
    pub fingerprint: u32,
    pub longest_subpacket: usize,
    pub raw_flow_control: bool,
    pub sparse: bool,
    restarts: u8,
}

impl Terms {
    pub fn proposed(offer: &Offer<'_>, tag: Option<u8>, fingerprint: u32) -> Self {
        let (size, sparse) = (offer.info.size, offer.sparse);
        Self {
            tag,
            size,
            fingerprint,
            longest_subpacket: STANDARD_SUBPACKET,
            raw_flow_control: false,
            sparse,
            restarts: 0,
        }
    }

    /// A ZRPOS in the usual form declines the extension.
    pub fn granted(self, zrpos: &Header) -> Self {
        let Some(extension) = zrpos.extension().filter(|_| self.tag.is_some()) else {
            return Self { tag: None, ..self };
        };
        let grant = Grant::from_word(extension.extra);
        let longest_subpacket = usize::from(grant.subpacket).clamp(32, 8192);
        Self { longest_subpacket, raw_flow_control: grant.flags & RAW_FLOW_CONTROL != 0, ..self }
    }

    pub fn restarted(self) -> Step<Self> {
        if self.restarts == MOST_RESTARTS {
            return Err(ErrorKind::Abandoned.into());
        }
        Ok(Self { restarts: self.restarts + 1, ..self })
    }

    pub fn is_too_large(&self) -> bool {
        !self.reaches(self.size.unwrap_or(0))
    }

    pub fn reaches(&self, offset: u64) -> bool {
        self.tag.is_some() || offset <= u32::MAX.into()
    }
}
