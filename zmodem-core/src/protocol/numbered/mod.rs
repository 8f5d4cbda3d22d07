//! The numbered stream, which is the extension's second version: what its two ends share.
//!
//! Standard ZMODEM wastes a slow line in three ways: an error costs all that was sent after it,
//! each file costs two round trips, and data goes uncompressed. So after a file is accepted, two
//! of our ends carry one stream of bytes instead of ZDATA frames, in two layers.
//!
//! Below, each subpacket starts with its position in the stream. The receiver keeps what follows a
//! gap, and says what has arrived; the sender sends only the gaps again. Above, the stream is a
//! row of records: data, plain or deflated; the end of a file; and the offer of the next.
//!
//! docs/extension.md specifies it.

pub mod deflate;
pub mod format;
pub mod room;

use crate::options::{Check, Compress, Existing, Options};

/// In the grant: the receiver inflates.
pub const DEFLATE: u8 = 0x02;
/// In the grant: it takes offers within the stream.
pub const OFFERS_AHEAD: u8 = 0x04;

impl Options {
    /// Whether nothing is asked for that only ZDATA frames can give.
    pub(super) fn allows_numbered(&self) -> bool {
        let is_tuned = self.window != 0 || self.subpacket != 0 || !self.adaptive;
        let is_recoded = self.sparse || self.compress != Compress::None;
        let is_plain_line = !self.half_duplex && self.attention.0.is_empty();
        is_plain_line && self.check == Check::Crc32 && !is_tuned && !is_recoded
    }

    /// Whether a file can do without an answer before its data. ZCRC and a resume cannot.
    pub(super) fn allows_offers_ahead(&self) -> bool {
        !self.resume && self.existing != Some(Existing::DifferentCrc)
    }
}
