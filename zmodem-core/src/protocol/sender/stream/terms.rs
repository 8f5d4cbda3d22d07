//! What the two ends agree about a file.

use crate::protocol::extension::{Agreement, Grant, RAW_FLOW_CONTROL};
use crate::protocol::pacing::{SHORTEST_SUBPACKET, STANDARD_SUBPACKET};
use crate::store::Offer;
use crate::wire::Header;

const LONGEST_SUBPACKET: usize = 8192;

#[derive(Clone, Copy)]
pub struct Terms {
    pub agreement: Agreement,
    /// The least that the source must give. An LZW stream's length is not known.
    pub size: Option<u64>,
    /// The CRC of the offer, with which the file's checksum starts.
    pub fingerprint: u32,
    pub longest_subpacket: usize,
    pub raw_flow_control: bool,
    pub sparse: bool,
    /// How often the receiver has started again without the file.
    pub restarts: u8,
}

impl Terms {
    pub fn proposed(offer: &Offer<'_>, agreement: Agreement, fingerprint: u32) -> Self {
        Self {
            agreement,
            size: offer.info.size.filter(|_| !offer.lzw),
            fingerprint,
            longest_subpacket: STANDARD_SUBPACKET,
            raw_flow_control: false,
            sparse: offer.sparse,
            restarts: 0,
        }
    }

    /// A ZRPOS in the usual form declines the extension.
    pub fn granted(self, zrpos: &Header) -> (Self, Grant) {
        let Some(long) = zrpos.extension().filter(|_| self.agreement.owns(zrpos)) else {
            return (Self { agreement: Agreement::Standard, ..self }, Grant::default());
        };
        let grant = Grant::from_word(long.extra);
        let longest_subpacket =
            usize::from(grant.subpacket).clamp(SHORTEST_SUBPACKET, LONGEST_SUBPACKET);
        let raw_flow_control = grant.flags & RAW_FLOW_CONTROL != 0;
        (Self { longest_subpacket, raw_flow_control, ..self }, grant)
    }

    pub fn is_too_large(&self) -> bool {
        !self.agreement.reaches(self.size.unwrap_or(0))
    }
}
