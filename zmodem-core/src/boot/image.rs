//! The count of an image's bytes, and the evidence that each was stored in its right place.
//!
//! **The problem.** Subpackets carry no offset (7.4). If one is lost or doubled whole, every CRC
//! still passes, and only a later header's offset can show that our count is wrong. Asking again
//! from our count would hide that for good: the image would get its right length with the wrong
//! content. A boot loader is likely to meet this, because it stops listening to write flash, and
//! does so exactly between two subpackets.
//!
//! **The cure.** Stored data is *confirmed* when a header that we did not ask for agrees with our
//! count. After any trouble, we ask for all that is not confirmed once more. A full receiver would
//! store the new copy, but flash cannot take data back. So this *second reading* is only compared
//! with the first, by their CRC-32s. If they agree, that confirms the data too. If not, the image
//! is lost. So it is if a header disagrees with the count of a second reading, since a line may lose
//! the same subpacket each time.
//!
//! ```text
//! 0 ............ confirmed ............ cursor ............ stored
//!                          read twice          to read again
//! ```
//!
//! **What always holds.** `confirmed <= cursor <= stored`, and `confirmed` and `stored` never go
//! back. The cursor goes back only from `stored`, and returns there only by confirming it. So no
//! byte counts as progress more than twice, which bounds a session's length.

use crate::error::ErrorKind;
use crate::wire::crc32_step;

/// A place in the image, with the CRC-32 of all before it.
#[derive(Clone, Copy, Debug)]
struct Mark {
    offset: u32,
    crc: u32,
}

/// The CRCs only meet each other, so any start will do. Zeros would link a `memset`.
const START: Mark = Mark { offset: 0, crc: 1 };
const NOWHERE: u32 = u32::MAX;

#[derive(Debug)]
pub struct Image {
    /// The size in the offer, or 0.
    pub announced: u32,
    /// Bytes before `stored` that are still in the buffer, to be handed over at the next header.
    pub withheld: u16,
    confirmed: Mark,
    /// Where the next subpacket starts.
    cursor: Mark,
    /// The end of what the caller has been given.
    stored: Mark,
    /// The end of the subpacket so far, which is not yet checked.
    reading: Mark,
    /// The subpacket so far has passed `stored` with another CRC.
    differs: bool,
    /// Where the frame that is being read began, if that was within a second reading.
    second_start: u32,
    /// Where the last subpacket that looked like two merged ones began.
    suspect: u32,
}

impl Image {
    pub const fn new(announced: u32) -> Self {
        Self {
            announced,
            withheld: 0,
            confirmed: START,
            cursor: START,
            stored: START,
            reading: START,
            differs: false,
            second_start: NOWHERE,
            suspect: NOWHERE,
        }
    }

    pub fn cursor(&self) -> u32 {
        self.cursor.offset
    }

    pub fn stored(&self) -> u32 {
        self.stored.offset
    }

    /// Whether a header with this `offset` agrees with the count of all that is stored.
    pub fn ends_at(&self, offset: u32) -> bool {
        offset == self.stored.offset && offset == self.cursor.offset
    }

    /// Whether a header with this `offset` shows that a second reading has miscounted. One that
    /// answers an older ZRPOS does not: it is no further than the start of this frame.
    pub fn is_refuted_by(&self, offset: u32) -> bool {
        offset > self.second_start && offset != self.cursor.offset
    }

    /// Takes a ZDATA header, and returns whether its data is what comes next.
    ///
    /// One that answers our ZRPOS only repeats our own count. It confirms nothing new, because we
    /// ask for `stored` only when that is confirmed.
    pub fn begin_frame(&mut self, offset: u32) -> bool {
        if self.ends_at(offset) {
            self.confirmed = self.stored;
        }
        let is_next = self.doubt() == offset;
        if is_next && offset < self.stored.offset {
            self.second_start = offset;
        }
        is_next
    }

    /// Forgets the subpacket so far, and returns the offset to go on from.
    #[inline(always)]
    pub fn doubt(&mut self) -> u32 {
        if self.cursor.offset == self.stored.offset {
            self.cursor = self.confirmed;
        }
        self.reading = self.cursor;
        self.differs = false;
        self.second_start = NOWHERE;
        self.cursor.offset
    }

    /// Counts a byte of a subpacket, and returns whether it is new.
    pub fn take(&mut self, byte: u8) -> bool {
        self.reading.crc = crc32_step(self.reading.crc, byte);
        self.reading.offset = self.reading.offset.wrapping_add(1);
        if self.reading.offset == self.stored.offset {
            self.differs = self.reading.crc != self.stored.crc;
        }
        self.reading.offset > self.stored.offset
    }

    /// Whether a subpacket that looks like two merged ones did so last time too, and so is data.
    pub fn excuses_suspect(&mut self) -> bool {
        core::mem::replace(&mut self.suspect, self.cursor.offset) == self.cursor.offset
    }

    /// Whether the subpacket so far has any bytes.
    pub fn has_read_any(&self) -> bool {
        self.reading.offset != self.cursor.offset
    }

    /// The subpacket has a good CRC.
    pub fn accept(&mut self, max_size: u32) -> Result<(), ErrorKind> {
        if self.differs {
            return Err(ErrorKind::Corrupt);
        }
        // A count that wraps has passed any limit.
        if !(self.cursor.offset..=max_size).contains(&self.reading.offset) {
            return Err(ErrorKind::Limit);
        }
        if self.reading.offset >= self.stored.offset {
            let ends_second_reading = self.cursor.offset < self.stored.offset;
            if ends_second_reading {
                self.confirmed = self.stored;
            }
            self.stored = self.reading;
        }
        self.cursor = self.reading;
        debug_assert!(self.confirmed.offset <= self.cursor.offset);
        debug_assert!(self.cursor.offset <= self.stored.offset);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes of a good subpacket that are new.
    fn subpacket(image: &mut Image, data: &[u8]) -> Result<std::vec::Vec<u8>, ErrorKind> {
        let new = data.iter().copied().filter(|&byte| image.take(byte)).collect();
        image.accept(10).map(|()| new)
    }

    fn holding(data: &[u8]) -> Image {
        let mut image = Image::new(0);
        assert!(image.begin_frame(0));
        assert_eq!(subpacket(&mut image, data).unwrap(), data);
        image
    }

    #[test]
    fn a_header_that_agrees_with_the_count_confirms_it() {
        let mut image = holding(b"abcd");
        assert!(image.begin_frame(4));
        assert_eq!(image.doubt(), 4);
    }

    #[test]
    fn a_second_reading_may_be_cut_differently_and_may_be_interrupted() {
        let mut image = holding(b"abcd");
        assert_eq!(image.doubt(), 0);
        assert!(!image.ends_at(4) && !image.begin_frame(4) && image.begin_frame(0));
        assert_eq!(subpacket(&mut image, b"abc").unwrap(), b"");
        image.take(b'?');
        assert_eq!(image.doubt(), 3);
        assert_eq!(subpacket(&mut image, b"def").unwrap(), b"ef");
        assert_eq!(image.doubt(), 4);
    }

    #[test]
    fn a_second_reading_that_differs_loses_the_image() {
        let mut image = holding(b"abef");
        assert!(!image.begin_frame(6) && image.begin_frame(0));
        assert_eq!(subpacket(&mut image, b"abcdef"), Err(ErrorKind::Corrupt));
    }

    #[test]
    fn the_limit_is_exact() {
        let mut image = holding(b"0123456789");
        assert_eq!(subpacket(&mut image, b"a"), Err(ErrorKind::Limit));
    }
}
