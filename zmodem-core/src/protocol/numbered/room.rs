//! The memory that holds part of the stream: at a sender until it has arrived, and at a receiver
//! until all before it has.

use core::ops::Range;

use crate::bytes::{head, tail};

/// What a session takes from the heap. It holds 2 s of a 921600 baud line.
#[cfg(feature = "std")]
const HEAP_ROOM: usize = 256 << 10;
/// Less than this cannot keep a line busy around an offer, which must be held whole.
const LEAST_ROOM: usize = 8 << 10;

pub enum Room {
    /// Empty until it is first used.
    #[cfg(feature = "std")]
    Heap(std::vec::Vec<u8>),
    Lent(&'static mut [u8]),
}

impl Default for Room {
    fn default() -> Self {
        #[cfg(feature = "std")]
        return Self::Heap(std::vec::Vec::new());
        #[cfg(not(feature = "std"))]
        Self::Lent(&mut [])
    }
}

impl Room {
    /// Its size, if that is of any use.
    pub fn size(&self) -> Option<usize> {
        match self {
            #[cfg(feature = "std")]
            Self::Heap(_) => Some(HEAP_ROOM),
            Self::Lent(bytes) => Some(bytes.len()).filter(|&len| len >= LEAST_ROOM),
        }
    }

    /// Whether the session may take more from the heap, as deflate must.
    pub fn may_allocate(&self) -> bool {
        !matches!(self, Self::Lent(_))
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        match self {
            #[cfg(feature = "std")]
            Self::Heap(bytes) => {
                if bytes.is_empty() {
                    *bytes = std::vec![0; HEAP_ROOM];
                }
                bytes
            }
            Self::Lent(bytes) => bytes,
        }
    }
}

/// Memory in which each position of the stream has a place, which it shares with those a whole
/// length away.
pub struct Ring<'a>(pub &'a mut [u8]);

impl<'a> Ring<'a> {
    fn index(&self, position: u64) -> usize {
        (position % self.0.len().max(1) as u64) as usize
    }

    pub fn write(&mut self, position: u64, data: &[u8]) {
        debug_assert!(data.len() <= self.0.len());
        let (before, after) = self.0.split_at_mut(self.index(position));
        let wrapped = tail(data, after.len());
        for (place, data) in [(after, data), (before, wrapped)] {
            let len = place.len().min(data.len());
            place[..len].copy_from_slice(&data[..len]);
        }
    }

    /// The start of `range`, as far as it lies in one piece.
    pub fn piece(self, range: Range<u64>) -> &'a [u8] {
        let index = self.index(range.start);
        head(tail(self.0, index), range.end.saturating_sub(range.start) as usize)
    }

    pub fn copy(&self, position: u64, to: &mut [u8]) {
        for (slot, position) in to.iter_mut().zip(position..) {
            *slot = self.0.get(self.index(position)).copied().unwrap_or(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_across_the_end_is_read_in_two_pieces_or_copied_whole() {
        let mut bytes = [0; 8];
        Ring(&mut bytes).write(13, b"abcde");
        assert_eq!(Ring(&mut bytes).piece(13..18), b"abc");
        assert_eq!(Ring(&mut bytes).piece(16..18), b"de");
        let mut copy = [0; 5];
        Ring(&mut bytes).copy(13, &mut copy);
        assert_eq!(&copy, b"abcde");
    }
}
