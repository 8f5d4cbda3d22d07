//! What the boot receiver still has to say, handed out a byte at a time.
//!
//! A reply that has begun is always finished, or the sender would see a damaged header. Behind it
//! one more can wait. A later one takes its place, since each reply says all that there is to say.

use crate::wire::{BACKSPACE, FrameType, HexWriter, ZDLE};

/// The cancel sequence: CANs, and backspaces that erase them from a shell's line (8.4).
const CANS: u8 = 8;
const BACKSPACES: u8 = 10;

/// A reply that has begun.
#[derive(Debug)]
enum Going {
    Header(HexWriter),
    Cancel { count: u8 },
}

#[derive(Debug)]
pub struct Replies {
    going: Option<Going>,
    waiting: Option<(FrameType, [u8; 4])>,
}

impl Replies {
    pub const fn new() -> Self {
        Self { going: None, waiting: None }
    }

    /// ZCAN stands for the cancel sequence.
    pub fn say(&mut self, kind: FrameType, value: u32) {
        self.waiting = Some((kind, value.to_le_bytes()));
    }

    /// Mostly there is none, and a loop that polls should learn so quickly.
    #[inline(always)]
    pub fn next_byte(&mut self) -> Option<u8> {
        if self.going.is_none() && self.waiting.is_none() { None } else { self.go_on() }
    }

    #[inline(never)]
    fn go_on(&mut self) -> Option<u8> {
        loop {
            let byte = match &mut self.going {
                Some(Going::Header(writer)) => writer.next_byte(),
                Some(Going::Cancel { count }) if *count < CANS + BACKSPACES => {
                    *count += 1;
                    Some(if *count <= CANS { ZDLE } else { BACKSPACE })
                }
                _ => None,
            };
            if byte.is_some() {
                return byte;
            }
            self.going = None;
            self.going = Some(match self.waiting.take()? {
                (FrameType::ZCAN, _) => Going::Cancel { count: 0 },
                (kind, value) => Going::Header(HexWriter::new(kind, value)),
            });
        }
    }
}
