//! Our extension's negotiation. docs/extension.md has the format and the reasons.

use crate::bytes::{Bytes, until_nul};
use crate::wire::{Extension, FrameType, Header, MAX_INFO};

const MARK: &[u8; 3] = b"zx1";

/// In the offer's flags and in the answer: XON and XOFF need no escape in file data.
pub const RAW_FLOW_CONTROL: u8 = 0x01;
/// In ZSKIP: the file could not be stored.
pub const SKIP_FAILED: u32 = 1;

/// What a sender adds after the file information.
#[derive(Clone, Copy)]
pub struct Proposal {
    pub tag: u8,
    pub flags: u8,
}

impl Proposal {
    /// Returns whether there was room.
    pub fn append(self, info: &mut Bytes<MAX_INFO>) -> bool {
        let fits = info.room() >= MARK.len() + 2;
        if fits {
            info.extend(MARK);
            info.extend(&[self.tag, self.flags]);
        }
        fits
    }

    pub fn find(info: &[u8]) -> Option<Self> {
        match *until_nul(until_nul(info).1).1 {
            [a, b, c, tag, flags, ..] if [a, b, c] == *MARK => Some(Self { tag, flags }),
            _ => None,
        }
    }
}

/// What a receiver grants, in the extra word of its first ZRPOS.
#[derive(Clone, Copy)]
pub struct Grant {
    pub subpacket: u16,
    pub flags: u8,
}

impl Grant {
    pub fn to_word(self) -> u32 {
        u32::from(self.subpacket) | u32::from(self.flags) << 16
    }

    pub fn from_word(word: u32) -> Self {
        Self { subpacket: word as u16, flags: (word >> 16) as u8 }
    }
}

/// A header about the file that `tag` names: the long form with the extension, else the usual one.
pub fn about(tag: Option<u8>, kind: FrameType, value: u64, extra: u32) -> Header {
    match tag {
        Some(tag) => Header::extended(kind, value, Extension { tag, extra }),
        None => Header::new(kind, value as u32),
    }
}

/// A header with an offset in mid-file, which needs the long form only from 4 GiB on.
pub fn at(tag: Option<u8>, kind: FrameType, offset: u64) -> Header {
    about(tag.filter(|_| offset > u32::MAX.into()), kind, offset, 0)
}

/// Whether `header` is in the long form and about another file than `tag`'s.
pub fn is_stale(header: &Header, tag: Option<u8>) -> bool {
    header.extension().zip(tag).is_some_and(|(extension, tag)| extension.tag != tag)
}
