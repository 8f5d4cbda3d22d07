//! The options of a ZFILE header (11.5), in both directions.

use crate::options::{Existing, Options};
use crate::store::Offer;
use crate::wire::flags::*;
use crate::wire::{Encoding, FileInfo, FrameType, Header};

/// ZMNEWL to ZMCHNG, which count from 1.
const MANAGEMENT: [Existing; 8] = [
    Existing::NewerOrLonger,
    Existing::DifferentCrc,
    Existing::Append,
    Existing::Overwrite,
    Existing::Newer,
    Existing::Different,
    Existing::Skip,
    Existing::Rename,
];

/// Whether either end wants the file with these ZFILE flags resumed.
pub fn asks_to_resume(flags: [u8; 4], options: &Options) -> bool {
    let obeys_sender = !options.binary && !options.dialect().fixed_offer;
    options.resume || (flags[0] == ZCRESUM && obeys_sender)
}

impl<'a> Offer<'a> {
    /// What a sender with these options asks for.
    pub(super) fn outgoing(mut info: FileInfo<'a>, lzw: bool, options: &Options) -> Self {
        if options.text {
            // A file type in the mode tells rz not to convert (13).
            info.mode = info.mode.map(|mode| mode & 0o777);
        }
        if options.dialect().fixed_offer {
            // Physio-Control 4.4.5.4 wants every field up to the bytes left, and no mode.
            let size = info.size.or(Some(0));
            info = FileInfo {
                size,
                mode: None,
                serial: None,
                bytes_left: info.bytes_left.or(size),
                file_type: None,
                ..info
            };
        }
        Self {
            info,
            text: options.text,
            resume: options.resume,
            existing: if options.dialect().fixed_offer {
                Some(Existing::Overwrite)
            } else {
                options.existing
            },
            only_existing: options.only_existing,
            lzw,
            sparse: options.sparse,
        }
    }

    pub(super) fn header(&self, encoding: Encoding) -> Header {
        let conversion = if self.text {
            ZCNL
        } else if self.resume {
            ZCRESUM
        } else {
            ZCBIN
        };
        let management = MANAGEMENT
            .iter()
            .position(|&known| Some(known) == self.existing)
            .map_or(0, |index| index as u8 + 1);
        let transport = if self.lzw {
            ZTLZW
        } else if encoding == Encoding::Rle32 {
            ZTRLE
        } else {
            0
        };
        let absent = if self.only_existing { ZMSKNOLOC } else { 0 };
        Header::with_flags(
            FrameType::ZFILE,
            [conversion, management | absent, transport, if self.sparse { ZXSPARS } else { 0 }],
        )
    }

    /// What the sender's flags come to for a receiver with these options.
    pub(super) fn incoming(info: &'a [u8], mut flags: [u8; 4], options: &Options) -> Self {
        let mut info = FileInfo::parse(info);
        if options.dialect().fixed_offer {
            // The LP500 sends debug values that mean "binary, replace" (A.2.1).
            if matches!(flags, [2, 3, ..] | [3, 2, ..]) {
                flags = [ZCBIN, 4, flags[2], flags[3]];
            }
            // Physio-Control 4.4.5.4: a length of 0 is unknown.
            info.size = info.size.filter(|&size| size != 0);
        }
        let [conversion, management, transport, extended] = flags;
        // The receiver's choice wins, except that the sender's ZCBIN yields only to a resume.
        let text = !options.binary
            && !options.resume
            && (conversion == ZCNL || options.text && conversion != ZCBIN);
        Self {
            info,
            text,
            resume: asks_to_resume(flags, options) && !text,
            existing: MANAGEMENT.get(usize::from(management & ZMMASK).wrapping_sub(1)).copied(),
            only_existing: management & ZMSKNOLOC != 0,
            lzw: transport == ZTLZW,
            sparse: options.sparse && extended & ZXSPARS != 0 && !text && transport != ZTLZW,
        }
    }
}
