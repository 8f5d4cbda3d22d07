//! Tells the end of a cancelled stream from the terminal text that follows it.
//!
//! The peer's own cancel sequence is not that end. sz writes it ahead of the data that it has
//! buffered, or flushes it away along with half a subpacket, and rz sends two. So everything is
//! swallowed until the line is quiet, and the text at the very end is handed back.

use super::ending::Held;
use crate::wire::{BACKSPACE, Decoder, Encoding, Token, ZDLE, is_flow_control};

const ESC: u8 = 0x1b;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Drain {
    /// The peer's cancel sequence has come, so its stream is about to end.
    pub marked: bool,
    /// What comes next follows a whole frame, a pause, or text.
    at_text: bool,
    /// The file itself is text with screen codes, so those prove nothing.
    has_screen_codes: bool,
    /// A file was under way. If not, a byte that is not text is only an echo of ours.
    has_stream: bool,
    /// Bytes of a CRC still to come after a stray frame end.
    crc_left: u8,
}

fn is_text(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | 0x80.. | b'\r' | b'\n' | b'\t' | 0x07 | ESC)
}

impl Drain {
    pub const fn new(marked: bool) -> Self {
        Self { marked, at_text: true, has_screen_codes: false, has_stream: true, crc_left: 0 }
    }

    pub const fn without_stream() -> Self {
        Self { has_stream: false, ..Self::new(true) }
    }

    /// A read that is all text is taken for a fresh start, unless text is already being held.
    pub fn begin_read(&mut self, input: &[u8], after_pause: bool, held: &mut Held) {
        if (after_pause && !self.marked) || (!self.at_text && input.iter().copied().all(is_text)) {
            self.restart(true, held);
        }
    }

    fn restart(&mut self, at_text: bool, held: &mut Held) {
        self.has_screen_codes |= held.len() >= 16 && held.contains(&ESC);
        self.at_text = at_text;
        held.clear();
    }

    /// Returns the token that `byte` completes.
    pub fn take(
        &mut self,
        byte: u8,
        decoder: &mut Decoder,
        buffer: &mut [u8],
        held: &mut Held,
    ) -> Option<Token> {
        if decoder.take_trailer(byte) {
            return None;
        }
        let token = decoder.decode(&[byte], buffer).1;
        let is_padding =
            is_flow_control(byte) || (self.marked && matches!(byte, ZDLE | BACKSPACE | 0));
        let is_stray_lf = byte == 0x8a && held.last().is_none_or(u8::is_ascii);
        match token {
            Some(Token::Header(_) | Token::Subpacket { .. } | Token::Cancel | Token::Stray(_)) => {
                let crc_len = if matches!(decoder.encoding(), Encoding::Bin16 | Encoding::Hex) {
                    2
                } else {
                    4
                };
                self.crc_left = if matches!(token, Some(Token::Stray(_))) { crc_len } else { 0 };
                self.marked |= token == Some(Token::Cancel);
                self.restart(true, held);
            }
            _ if self.crc_left != 0 => self.crc_left -= u8::from(byte != ZDLE),
            _ if held.is_empty() && is_padding => {}
            _ if !self.has_stream && (!is_text(byte) || is_stray_lf) => {}
            _ if self.at_text && is_text(byte) && held.room() != 0 => held.push(byte),
            _ => self.restart(false, held),
        }
        token
    }

    /// Whether `held` can be shown, now that the line is quiet.
    pub fn vouches_for(&self, held: &[u8]) -> bool {
        str::from_utf8(held).is_ok()
            && (self.marked || !self.has_screen_codes || !held.contains(&ESC))
    }
}
