//! Finds the start of a transfer in a terminal's text.

use crate::bytes::{Bytes, head, tail};
use crate::wire::{Decoder, FrameType, Token, XON, ZDLE, ZPAD};

/// What the far end wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detection {
    /// It runs a sender: start a [`Receiver`](crate::Receiver).
    Download,
    /// It runs a receiver: start a [`Sender`](crate::Sender).
    Upload,
}

/// Passes text through and reports a ZRQINIT or ZRINIT header with a good CRC. It never answers.
///
/// After a detection, feed [`header`](Self::header) and then the unused input to a new session,
/// or [`dismiss`](Self::dismiss) it. Asterisks at the very end of the input are passed on, since a
/// prompt may end so; only what follows a ZDLE is ever held.
#[derive(Clone, Debug)]
pub struct Detector {
    decoder: Decoder,
    /// The possible header so far, from its two ZPADs on.
    held: Bytes<48>,
    /// How many of those ZPADs were already passed on as text, or never came.
    shown: usize,
    after_pad: bool,
    detected: bool,
}

impl Default for Detector {
    fn default() -> Self {
        Self::new()
    }
}

impl Detector {
    /// A detector that has seen nothing.
    pub const fn new() -> Self {
        Self {
            decoder: Decoder::new(),
            held: Bytes::new(),
            shown: 0,
            after_pad: false,
            detected: false,
        }
    }

    /// Passes `input`'s text to `show`, up to a detection, and returns how many bytes it used.
    /// Feeding after a detection forgets that header.
    pub fn feed(
        &mut self,
        input: &[u8],
        mut show: impl FnMut(&[u8]),
    ) -> (usize, Option<Detection>) {
        let mut show = |text: &[u8]| {
            if !text.is_empty() {
                show(text);
            }
        };
        if self.detected {
            *self = Self::new();
        }
        let mut used = 0;
        while let rest @ [byte, ..] = tail(input, used) {
            if self.held.is_empty() {
                used += self.pass_text(rest, &mut show);
                continue;
            }
            let token = self.decoder.decode(&[*byte], &mut []).1;
            let detection = match token {
                Some(Token::Header(header)) if header.kind == FrameType::ZRQINIT => {
                    Some(Detection::Download)
                }
                Some(Token::Header(header)) if header.kind == FrameType::ZRINIT => {
                    Some(Detection::Upload)
                }
                // A receiver may open with a challenge instead (8.1).
                Some(Token::Header(header)) if header.kind == FrameType::ZCHALLENGE => {
                    Some(Detection::Upload)
                }
                None if byte.is_ascii_hexdigit() || byte & 0x80 != 0 && *byte != XON | 0x80 => None,
                _ => {
                    show(self.dismiss());
                    continue;
                }
            };
            self.held.push(*byte);
            used += 1;
            if detection.is_some() {
                self.detected = true;
                return (used, detection);
            }
        }
        (used, None)
    }

    /// Shows text up to the next ZPAD ZDLE, and starts to hold there.
    fn pass_text(&mut self, input: &[u8], show: &mut impl FnMut(&[u8])) -> usize {
        let mut after_pad = self.after_pad;
        let start = input
            .iter()
            .position(|&byte| core::mem::replace(&mut after_pad, byte == ZPAD) && byte == ZDLE);
        self.after_pad = after_pad;
        let Some(start) = start else {
            show(input);
            return input.len();
        };
        let pads =
            head(input, start).iter().rev().take(2).take_while(|&&byte| byte == ZPAD).count();
        show(head(input, start - pads));
        self.shown = 2 - pads;
        self.held.extend(&[ZPAD, ZPAD, ZDLE]);
        self.decoder = Decoder::new();
        self.decoder.decode(&self.held, &mut []);
        start + 1
    }

    /// The header that was detected, to feed to the session first.
    pub fn header(&self) -> &[u8] {
        if self.detected { &self.held } else { &[] }
    }

    /// Gives up the detection, or a header that was never finished, and returns its bytes as text.
    pub fn dismiss(&mut self) -> &[u8] {
        let len = self.held.len();
        self.detected = false;
        self.held.clear();
        tail(self.held.former(len), self.shown)
    }
}
