//! The numbered stream's bytes: positions, records, and the receiver's two headers.

use core::ops::Range;

use crate::wire::{FrameType, Header, MAX_INFO};

/// A position travels as its low bytes, which is enough for far more than any room.
pub const POSITION_LEN: usize = 3;
const POSITIONS: u64 = 1 << (8 * POSITION_LEN);

/// A record starts with its kind, and the length of the rest.
pub const RECORD_HEAD: usize = 3;
/// ZFILE's flags, and then its information.
pub const LONGEST_OFFER: usize = 4 + MAX_INFO;
/// The file's length, and then its checksum.
pub const END_LEN: usize = 12;

/// The files whose verdicts ZSTORED holds, and so the most that may await one.
pub const VERDICTS: usize = 24;

pub fn narrow(position: u64) -> [u8; POSITION_LEN] {
    let [a, b, c, ..] = position.to_le_bytes();
    [a, b, c]
}

/// The position with these low bytes that is nearest to `near`.
pub fn widen([a, b, c]: [u8; POSITION_LEN], near: u64) -> u64 {
    let ahead = u64::from(u32::from_le_bytes([a, b, c, 0])).wrapping_sub(near) % POSITIONS;
    let position = near + ahead;
    if ahead < POSITIONS / 2 {
        position
    } else {
        position.checked_sub(POSITIONS).unwrap_or(position)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Record {
    Data = b'D',
    Deflated = b'Z',
    End = b'E',
    /// The sender has skipped the rest of the file.
    Skip = b'S',
    Offer = b'F',
}

impl Record {
    pub fn head(self, len: usize) -> [u8; RECORD_HEAD] {
        debug_assert!(len <= u16::MAX.into());
        let [low, high] = (len as u16).to_le_bytes();
        [self as u8, low, high]
    }

    /// The kind, and the length of the rest.
    pub fn parse([kind, low, high]: [u8; RECORD_HEAD]) -> Option<(Self, usize)> {
        let all = [Self::Data, Self::Deflated, Self::End, Self::Skip, Self::Offer];
        let record = all.into_iter().find(|&record| record as u8 == kind)?;
        let len = usize::from(u16::from_le_bytes([low, high]));
        let fits = match record {
            Self::Data | Self::Deflated => true,
            Self::End => len == END_LEN,
            Self::Skip => len == 0,
            Self::Offer => (4..=LONGEST_OFFER).contains(&len),
        };
        fits.then_some((record, len))
    }
}

pub fn end_record(len: u64, checksum: u32) -> [u8; END_LEN] {
    let mut record = [0; END_LEN];
    record[..8].copy_from_slice(&len.to_le_bytes());
    record[8..].copy_from_slice(&checksum.to_le_bytes());
    record
}

/// ZGOT. A *run* is subpackets that came one after the other, with no gap in their positions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Got {
    pub tag: u8,
    /// All before this has been used, so its room is free.
    pub taken: u64,
    /// The latest run, and the one that came before it.
    pub runs: [Range<u64>; 2],
}

impl Got {
    pub fn header(&self) -> Option<Header> {
        let [latest, before] = &self.runs;
        let positions = [self.taken, latest.start, latest.end, before.start, before.end];
        let mut payload = [self.tag; 16];
        payload[1..].copy_from_slice(positions.map(narrow).as_flattened());
        Header::with_payload(FrameType::ZGOT, &payload)
    }

    pub fn parse(header: &Header, near: u64) -> Option<Self> {
        let (&tag, rest) = header.payload().split_first()?;
        let positions: [_; 5] = rest.as_chunks().0.try_into().ok()?;
        let [taken, a, b, c, d] = positions.map(|low| widen(low, near));
        Some(Self { tag, taken, runs: [a..b, c..d] })
    }
}

/// What became of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is stored, and all of it has been checked.
    Verified,
    /// It is stored, after a part that the receiver had and did not compare.
    Resumed,
    Skipped,
    Failed,
}

/// ZSTORED.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stored {
    /// The tag of the last file that has a verdict.
    pub finished: u8,
    /// The number of the last poll.
    pub poll: u8,
    /// Two bits for each file, with the latest lowest.
    verdicts: u64,
    /// How much of the next file is stored.
    pub offset: u64,
}

impl Stored {
    /// Before the verdict on the file with this `tag`.
    pub fn new(tag: u8, offset: u64) -> Self {
        Self { finished: tag.wrapping_sub(1), poll: 0, verdicts: 0, offset }
    }

    pub fn push(&mut self, verdict: Verdict) {
        self.finished = self.finished.wrapping_add(1);
        self.verdicts = (self.verdicts << 2 | verdict as u64) % (1 << (2 * VERDICTS));
        self.offset = 0;
    }

    /// The verdict on the file with this `tag`, if it is among the latest.
    pub fn verdict(&self, tag: u8) -> Option<Verdict> {
        let age = usize::from(self.finished.wrapping_sub(tag));
        let all = [Verdict::Verified, Verdict::Resumed, Verdict::Skipped, Verdict::Failed];
        (age < VERDICTS).then(|| all[(self.verdicts >> (2 * age)) as usize % all.len()])
    }

    pub fn header(&self) -> Option<Header> {
        let first = u64::from(self.finished) | u64::from(self.poll) << 8 | self.verdicts << 16;
        let payload = [first, self.offset].map(u64::to_le_bytes);
        Header::with_payload(FrameType::ZSTORED, payload.as_flattened())
    }

    pub fn parse(header: &Header) -> Option<Self> {
        let words: [_; 2] = header.payload().as_chunks().0.try_into().ok()?;
        let [first, offset] = words.map(u64::from_le_bytes);
        Some(Self {
            finished: first as u8,
            poll: (first >> 8) as u8,
            verdicts: first >> 16,
            offset,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_is_found_from_its_low_bytes_on_either_side_of_a_wrap() {
        let wrap = 5 * POSITIONS;
        for (position, near) in [(7, 0), (0, 7), (wrap + 3, wrap - 9), (wrap - 9, wrap + 3)] {
            assert_eq!(widen(narrow(position), near), position);
        }
    }

    #[test]
    fn both_headers_read_back() {
        let at = POSITIONS - 50;
        let got = Got { tag: 9, taken: at, runs: [at + 70..at + 90, at..at + 20] };
        assert_eq!(Got::parse(&got.header().unwrap(), at + 100), Some(got));
        let mut stored = Stored::new(0, 0);
        (0..40).for_each(|_| stored.push(Verdict::Failed));
        stored.offset = 1 << 40;
        assert_eq!(Stored::parse(&stored.header().unwrap()), Some(stored));
    }

    #[test]
    fn each_of_the_latest_files_has_its_own_verdict_across_a_wrap_of_the_tags() {
        let mut stored = Stored::new(255, 0);
        [Verdict::Skipped, Verdict::Verified].into_iter().for_each(|verdict| stored.push(verdict));
        let verdicts = [255, 0, 1].map(|tag| stored.verdict(tag));
        assert_eq!(verdicts, [Some(Verdict::Skipped), Some(Verdict::Verified), None]);
    }
}
