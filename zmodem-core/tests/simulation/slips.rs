//! Finds the frame in which the line gave a receiver a good CRC on the bytes that it wrongly stored.
//!
//! After damage, the transcript's reader may be out of step with the receiver. So this looks at the
//! bytes themselves, from each place at which a header may begin.

use crate::peers::wire::*;
use crate::support::Role;
use crate::transcript::{Entry, Piece, Reader, What};

/// A subpacket that held the wrong write at its offset, by counting from its frame's header.
pub struct Slip {
    pub subpacket: Piece,
    /// The receiver read the frame to its end, and the ZEOF after it disagreed with the count.
    pub was_shown_to_receiver: bool,
}

/// All that reached a receiver.
struct Input {
    bytes: Vec<u8>,
    is_ours: bool,
    /// Each ZRPOS that it sent: how many bytes it had by then, and the offset.
    requests: Vec<(usize, u32)>,
}

pub fn slips(entries: &[Entry], is_ours: bool, offset: u32, data: &[u8]) -> Vec<Slip> {
    let mut input = Input { bytes: Vec::new(), is_ours, requests: Vec::new() };
    for entry in entries.iter().filter(|entry| entry.by == Role::Receiver) {
        match &entry.what {
            What::Arrived(bytes) => input.bytes.extend(bytes),
            What::Said(Piece::Header(header)) if header.kind == ZRPOS => {
                input.requests.push((input.bytes.len(), header.value));
            }
            _ => {}
        }
    }
    let starts = (0..input.bytes.len()).filter(|&at| input.bytes[at] & 0x7f == ZDLE);
    let tries = starts.flat_map(|start| [(start, false), (start, true)]);
    tries.filter_map(|(start, drops)| input.slip(start, drops, offset, data)).collect()
}

impl Input {
    /// The pieces from the ZDLE at `start` on, each with the count of bytes up to its end.
    fn pieces(&self, start: usize, drops_controls: bool) -> impl Iterator<Item = (usize, Piece)> {
        let mut reader = Reader::new(false).dropping_controls(drops_controls);
        if self.is_ours {
            reader = reader.strict();
        }
        reader.read(&[b'*', ZDLE]);
        self.bytes.iter().enumerate().skip(start + 1).flat_map(move |(at, &byte)| {
            reader.read(&[byte]).into_iter().map(move |piece| (at + 1, piece))
        })
    }

    fn slip(&self, start: usize, drops_controls: bool, at: u32, wrong: &[u8]) -> Option<Slip> {
        self.bytes.get(start + 1).filter(|letter| matches!(*letter & 0x5f, b'A'..=b'D'))?;
        let mut pieces = self.pieces(start, drops_controls);
        pieces
            .next()
            .filter(|(_, first)| matches!(first, Piece::Header(it) if it.kind == ZDATA))?;
        let mut found = None;
        let mut count = 0;
        let mut was_shown_to_receiver = false;
        for (end, piece) in pieces {
            match &piece {
                Piece::Subpacket { offset, data, is_intact: true, .. } => {
                    count = offset.wrapping_add(data.len() as u32);
                    let rest = at.checked_sub(*offset).and_then(|skip| data.get(skip as usize..));
                    if rest.is_some_and(|rest| !rest.is_empty() && rest.starts_with(wrong)) {
                        found = Some((end, piece));
                    }
                    continue;
                }
                Piece::Header(header) if header.kind == ZEOF && header.value != count => {
                    let from = found.as_ref()?.0;
                    // It had left the frame: after a silence, or at what looked like two merged.
                    let left = |&(when, offset): &(usize, u32)| {
                        (from..end).contains(&when)
                            || (when >= end && at < offset && offset < count)
                    };
                    was_shown_to_receiver = !self.requests.iter().any(left);
                }
                _ => {}
            }
            break;
        }
        found.map(|(_, subpacket)| Slip { subpacket, was_shown_to_receiver })
    }
}
