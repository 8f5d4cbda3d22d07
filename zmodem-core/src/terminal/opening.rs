//! What the far end says from its first header until the user has answered.

use crate::bytes::{Bytes, head, tail};
use crate::detector::{Detection, Detector};
use crate::wire::{Decoder, Token, XON, ZDLE};

/// A program that waits for an answer only repeats its header, every ten seconds or so. This much
/// after a header shows that it was part of a text.
const CAPACITY: usize = 4096;
const CANCEL: &[u8] = &[ZDLE; 5];

#[derive(Clone, Copy)]
pub struct Opening {
    pub direction: Detection,
    /// The header, and all that came after it.
    bytes: Bytes<CAPACITY>,
    header_len: usize,
    /// How many of the header's asterisks are already on the screen.
    shown: usize,
}

/// Whether the far end still waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Heard {
    Nothing,
    Cancel,
    TooMuch,
}

impl Opening {
    /// Takes the header that `detector` has just found.
    pub fn new(direction: Detection, detector: &mut Detector) -> Self {
        let mut bytes = Bytes::new();
        bytes.extend(detector.header());
        let header_len = bytes.len();
        Self { direction, bytes, header_len, shown: header_len - detector.dismiss().len() }
    }

    pub fn push(&mut self, byte: u8) -> Heard {
        self.bytes.push(byte);
        match self.bytes.room() {
            _ if self.bytes.ends_with(CANCEL) => Heard::Cancel,
            0 => Heard::TooMuch,
            _ => Heard::Nothing,
        }
    }

    fn last_repeat(&self) -> usize {
        let header = head(&self.bytes, self.header_len);
        self.bytes.windows(header.len()).rposition(|window| window == header).unwrap_or(0)
    }

    /// From the last repeat of the header on. To answer each repeat would confuse the far end.
    pub fn latest(&self) -> &[u8] {
        tail(&self.bytes, self.last_repeat())
    }

    /// What has not been shown: up to the end of the last repeat, and after it.
    pub fn as_text(&self) -> (&[u8], &[u8]) {
        let end = self.last_repeat() + self.header_len;
        (tail(head(&self.bytes, end), self.shown), tail(&self.bytes, end))
    }

    /// Passes on the text between the frames, such as sz's complaint about a missing file.
    pub fn without_frames(&self, mut show: impl FnMut(&[u8])) {
        let mut decoder = Decoder::new();
        let mut rest = &*self.bytes;
        while !rest.is_empty() {
            let (used, token) = decoder.decode(rest, &mut []);
            if let Some(Token::Noise(len)) = token {
                let noise = tail(head(rest, used), used.saturating_sub(len));
                noise
                    .split(|&byte| byte == XON)
                    .filter(|text| !text.is_empty())
                    .for_each(&mut show);
            }
            rest = tail(rest, used);
        }
    }

    pub fn has_text(&self) -> bool {
        let mut has_text = false;
        self.without_frames(|_| has_text = true);
        has_text
    }
}
