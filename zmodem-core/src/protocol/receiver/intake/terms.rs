//! What the two ends agree about a file.

use super::ReceiveCx;
use crate::error::ErrorKind;
use crate::event::NotResumed;
use crate::options::{Escape, Options};
use crate::protocol::Step;
use crate::protocol::dialect::BUILD;
use crate::protocol::extension::{Agreement, Grant, Proposal, RAW_FLOW_CONTROL};
use crate::protocol::offer::asks_to_resume;
use crate::store::{Answer, Offer};
use crate::wire::crc32;

#[derive(Clone, Copy)]
pub struct Terms {
    pub agreement: Agreement,
    pub grant: Grant,
    /// The CRC of the offer: it tells a repeat, and starts the file's checksum.
    pub fingerprint: u32,
    pub size: Option<u64>,
    pub sparse: bool,
    /// The sink expands it, and counts it against the limit.
    pub packed: bool,
    /// The part that it resumes from has the CRC that the sender gave.
    pub part_compared: bool,
    /// The sender can send a numbered stream.
    #[cfg(feature = "full")]
    pub numbered: bool,
}

impl Terms {
    pub fn of(offer: &[u8], options: &Options) -> Self {
        let proposal = Proposal::find(offer).filter(|_| options.extends());
        let allowed = if options.escape == Escape::Minimal { RAW_FLOW_CONTROL } else { 0 };
        Self {
            agreement: proposal
                .map_or(Agreement::Standard, |proposal| Agreement::Extended { tag: proposal.tag }),
            grant: Grant {
                subpacket: options.dialect().subpacket_room as u16,
                flags: proposal.map_or(0, |proposal| proposal.flags & allowed),
                room: 0,
            },
            fingerprint: crc32(0, offer),
            size: None,
            sparse: false,
            packed: false,
            part_compared: false,
            #[cfg(feature = "full")]
            numbered: proposal.is_some_and(|proposal| proposal.numbered),
        }
    }

    /// Passes an offer to the sink, and completes the terms from it. The inner error fails only this
    /// file. A frame of its own keeps the offer off a small stack.
    #[inline(never)]
    pub fn ask_sink(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        info: &[u8],
        flags: [u8; 4],
    ) -> Step<Step<Answer>> {
        let offer = Offer::incoming(info, flags, &cx.options);
        self.size = offer.info.size.filter(|_| !offer.lzw);
        self.sparse = offer.sparse;
        self.packed = BUILD.lzw && offer.lzw && cx.files.converts();
        let reason =
            if offer.text || offer.lzw { NotResumed::Converted } else { NotResumed::NoPart };
        cx.ledger.facts.not_resumed = asks_to_resume(flags, &cx.options).then_some(reason);
        let size = offer.info.size.unwrap_or(0);
        if !self.agreement.reaches(size) {
            return Ok(Err(ErrorKind::TooLarge.into()));
        }
        // A resume may need much less than the size, and is held to the limit as it goes.
        cx.check_room(if offer.resume { 0 } else { size })?;
        Ok(cx.files.open(&offer))
    }
}
