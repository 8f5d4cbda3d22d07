//! Our extension's negotiation. docs/extension.md has the format and the reasons.

use crate::bytes::{Bytes, until_nul};
use crate::wire::{Extension, FrameType, Header, MAX_INFO};

const FIRST_MARK: &[u8; 3] = b"zx1";
const SECOND_MARK: &[u8; 3] = b"zx2";

/// In the proposal and the grant: XON and XOFF need no escape in file data.
pub const RAW_FLOW_CONTROL: u8 = 0x01;
/// In ZSKIP: the file could not be stored.
pub const SKIP_FAILED: u32 = 1;
/// In the ZRINIT after a file: the part that it resumed from had the right CRC.
pub const PART_COMPARED: u32 = 1;

/// What a sender adds after the file information.
#[derive(Clone, Copy)]
pub struct Proposal {
    pub tag: u8,
    pub flags: u8,
    /// The sender can send a numbered stream.
    pub numbered: bool,
}

impl Proposal {
    /// Returns whether there was room.
    pub fn append(self, info: &mut Bytes<MAX_INFO>) -> bool {
        let fits = info.room() >= FIRST_MARK.len() + 2;
        if fits {
            info.extend(FIRST_MARK);
            info.extend(&[self.tag, self.flags]);
        }
        if self.numbered && fits && info.room() >= SECOND_MARK.len() {
            info.extend(SECOND_MARK);
        }
        fits
    }

    pub fn find(info: &[u8]) -> Option<Self> {
        match *until_nul(until_nul(info).1).1 {
            [a, b, c, tag, flags, ref rest @ ..] if [a, b, c] == *FIRST_MARK => {
                let numbered = crate::FULL && rest.starts_with(SECOND_MARK);
                Some(Self { tag, flags, numbered })
            }
            _ => None,
        }
    }
}

/// What a receiver grants, in the extra word of its first ZRPOS.
#[derive(Clone, Copy, Default)]
pub struct Grant {
    pub subpacket: u16,
    pub flags: u8,
    /// Its room for a numbered stream, in KiB; 0 if it takes none.
    pub room: u8,
}

impl Grant {
    pub fn to_word(self) -> u32 {
        u32::from(self.subpacket) | u32::from(self.flags) << 16 | u32::from(self.room) << 24
    }

    pub fn from_word(word: u32) -> Self {
        Self { subpacket: word as u16, flags: (word >> 16) as u8, room: (word >> 24) as u8 }
    }
}

/// Which protocol a file travels by. It is settled by the offer and its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Agreement {
    Standard,
    /// The tag is the extension's name for the file.
    Extended {
        tag: u8,
    },
}

impl Agreement {
    /// Whether only the receiver's count of bytes says where a subpacket belongs, so that one
    /// which is lost or doubled whole passes every CRC. With the extension it fails its CRC.
    pub fn relies_on_counting(self) -> bool {
        self == Self::Standard
    }

    /// Whether ZEOF carries a checksum of the file.
    pub fn has_checksum(self) -> bool {
        self != Self::Standard
    }

    /// Whether answers name their file, so that a stale one cannot strike another.
    pub fn tags_answers(self) -> bool {
        self != Self::Standard
    }

    /// Whether the peer is this library, and so has none of the habits of other programs.
    pub fn is_with_our_own(self) -> bool {
        self != Self::Standard
    }

    pub fn reaches(self, offset: u64) -> bool {
        offset <= if self == Self::Standard { u32::MAX.into() } else { i64::MAX as u64 }
    }

    /// A header about this file: the long form with the extension, else the usual one.
    pub fn header(self, kind: FrameType, value: u64, extra: u32) -> Header {
        match self {
            Self::Extended { tag } => Header::extended(kind, value, Extension { tag, extra }),
            Self::Standard => Header::new(kind, value as u32),
        }
    }

    /// A header with an offset in mid-file, which needs the long form only from 4 GiB on.
    pub fn offset_header(self, kind: FrameType, offset: u64) -> Header {
        if Self::Standard.reaches(offset) { Self::Standard } else { self }.header(kind, offset, 0)
    }

    /// Whether `header` is in the form that [`Self::header`] gives.
    pub fn owns(self, header: &Header) -> bool {
        self == header.extension().map_or(Self::Standard, |long| Self::Extended { tag: long.tag })
    }

    /// Whether `header` names another file.
    pub fn disowns(self, header: &Header) -> bool {
        self.tags_answers() && header.extension().is_some() && !self.owns(header)
    }
}
