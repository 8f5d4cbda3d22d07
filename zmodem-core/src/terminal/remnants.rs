//! Keeps the far end's late cancel sequences off the screen.
//!
//! lrzsz sends up to three, with its complaints between them, and they can outlast the session.
//! Their backspaces would move the cursor back over the complaint.

use crate::wire::{BACKSPACE, XON, ZDLE};

/// How much text after a cancel can still be the leaving program's.
const LAST_WORDS: usize = 256;
/// The end of a hex header, which a refusal can overtake.
const TRAILER_LF: u8 = b'\n' | 0x80;

#[derive(Clone, Copy)]
pub struct Remnants {
    /// Bytes of text after which no more are expected.
    left: usize,
    /// No text has come since the cancel, or since the last ZDLE.
    in_sequence: bool,
}

impl Remnants {
    pub const NONE: Self = Self { left: 0, in_sequence: false };
    pub const AFTER_CANCEL: Self = Self { left: LAST_WORDS, in_sequence: true };

    /// Passes on `text` without them.
    pub fn filter(&mut self, text: &[u8], show: impl FnMut(&[u8])) {
        text.split(|&byte| self.left != 0 && self.drops(byte))
            .filter(|piece| !piece.is_empty())
            .for_each(show);
    }

    fn drops(&mut self, byte: u8) -> bool {
        match byte {
            ZDLE => self.in_sequence = true,
            BACKSPACE | XON | TRAILER_LF if self.in_sequence => {}
            _ => {
                self.in_sequence &= byte == b'\r';
                self.left -= 1;
                return false;
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;

    fn shown(mut remnants: Remnants, text: &[u8]) -> Vec<u8> {
        let mut shown = Vec::new();
        text.chunks(3).for_each(|piece| remnants.filter(piece, |text| shown.extend(text)));
        shown
    }

    #[test]
    fn only_the_backspaces_of_a_cancel_sequence_are_dropped() {
        let text = b"\x18\x08\x08gone\r\n\x18\x18\x08$ x\x08 \x08";
        assert_eq!(shown(Remnants::AFTER_CANCEL, text), b"gone\r\n$ x\x08 \x08");
        assert_eq!(shown(Remnants::NONE, text), text);
    }

    #[test]
    fn later_text_is_left_as_it_is() {
        let text = [&[b'.'; LAST_WORDS][..], b"\x18\x08"].concat();
        assert_eq!(shown(Remnants::AFTER_CANCEL, &text), text);
    }
}
