//! Watches the input for signs of what is wrong with the path, so that an error can name it.

use super::dialect::BUILD;
use crate::bytes::{Bytes, tail};
use crate::error::{DETAIL_LEN, Error, ErrorKind};
use crate::wire::{Token, ZPAD};

/// A hex header without its ZDLE: `**B` and 14 digits.
const BARE_HEADER_LEN: u8 = 17;
/// What shells say of a command that they lack, or cannot run.
const NO_PROGRAM: [&[u8]; 4] =
    [b"rz: not found", b"rz: command not found", b"not found: rz", b"rz: Permission denied"];
/// Failures in a row, with no top bit seen, that are blamed on a 7-bit path.
const SEVEN_BIT_FAILURES: u8 = 8;

pub struct Symptoms {
    /// Damage has been seen, so a missing answer is more likely lost than late.
    pub noisy: bool,
    high_bit: bool,
    damaged_frames: u8,
    /// How much of a bare header the last bytes match.
    bare: u8,
    bare_headers: u8,
    /// The last digit of the type of our own first header, whose echo says nothing of the path.
    own_type: u8,
    /// What the far end said before the first file, without frames and our own echo.
    quote: Bytes<{ DETAIL_LEN * 3 / 4 }>,
    in_echo: bool,
}

impl Symptoms {
    pub const fn new(is_receiver: bool) -> Self {
        Self {
            noisy: false,
            high_bit: false,
            damaged_frames: 0,
            bare: 0,
            bare_headers: 0,
            own_type: if is_receiver { b'1' } else { b'0' },
            quote: Bytes::new(),
            in_echo: false,
        }
    }

    pub fn note(&mut self, used: &[u8], token: Option<&Token>, heard: bool) {
        self.high_bit = self.high_bit || !BUILD.explains || !used.is_ascii();
        match token {
            _ if !heard && !BUILD.explains => {}
            _ if !heard => {
                used.iter().for_each(|&byte| self.look_for_bare_header(byte));
                self.quote(used);
            }
            Some(Token::Damaged(_) | Token::Stray(_)) => {
                self.noisy = true;
                self.damaged_frames = self.damaged_frames.saturating_add(1);
            }
            Some(Token::Noise(len)) => {
                // Peers pad and end their frames in many ways; that is no damage.
                let noise = tail(used, used.len().saturating_sub(*len));
                self.noisy = self.noisy || noise.iter().any(|byte| byte & 0x7f > b' ');
            }
            _ => {}
        }
    }

    fn look_for_bare_header(&mut self, byte: u8) {
        self.bare = match (self.bare, byte) {
            (1 | 2, ZPAD) => 2,
            (_, ZPAD) => 1,
            (2, b'B') => 3,
            (4, digit) if digit == self.own_type => 0,
            (3..BARE_HEADER_LEN, _) if byte.is_ascii_hexdigit() => self.bare + 1,
            _ => 0,
        };
        self.bare_headers = self.bare_headers.saturating_add((self.bare == BARE_HEADER_LEN).into());
    }

    pub fn quote(&mut self, text: &[u8]) {
        for &byte in text {
            self.in_echo = byte == ZPAD || (self.in_echo && !matches!(byte & 0x7f, b'\r' | b'\n'));
            match byte {
                _ if self.in_echo => {}
                b'!'..=b'~' => self.quote.push(byte),
                _ if self.quote.last().is_some_and(|&last| last != b' ') => self.quote.push(b' '),
                _ => {}
            }
        }
    }

    /// Hex headers that came without their ZDLE before any peer was heard.
    pub fn bare_headers(&self) -> u8 {
        if BUILD.explains { self.bare_headers } else { 0 }
    }

    /// Whether a shell has said that it cannot run the `rz` that we typed.
    pub fn lacks_program(&self) -> bool {
        let is_quoted = |words: &&[u8]| self.quote.windows(words.len()).any(|text| text == *words);
        BUILD.explains && NO_PROGRAM.iter().any(is_quoted)
    }

    /// Whether `failures` in a row are enough to blame a 7-bit path. Even a hex header's trailer
    /// usually has a top bit.
    pub fn lacks_bit_7(&self, failures: u8) -> bool {
        BUILD.explains && failures >= SEVEN_BIT_FAILURES && !self.high_bit
    }

    /// The likely cause of a failure in mid-session. The peer may well have given up first.
    pub fn blame(&self, error: Error) -> Error {
        let is_vague = matches!(
            error.kind(),
            ErrorKind::PeerCancelled | ErrorKind::Closed | ErrorKind::TimedOut
        );
        if is_vague && self.lacks_bit_7(self.damaged_frames.saturating_mul(2)) {
            ErrorKind::SevenBitPath.into()
        } else {
            error
        }
    }

    /// The likely cause of a failure that came before any `peer` was heard.
    pub fn explain(&self, error: Error, peer: &'static str) -> Error {
        if !matches!(error.kind(), ErrorKind::NoAnswer | ErrorKind::Closed) {
            return error;
        }
        if self.bare_headers() != 0 {
            return ErrorKind::StrippedZdle.into();
        }
        self.cite(error.with_detail("no ").with_detail(peer).with_detail(" answered"), "; ")
    }

    /// Adds what the far end said, which is often the reason.
    pub fn cite(&self, error: Error, separator: &'static str) -> Error {
        if self.quote.is_empty() {
            return error;
        }
        error
            .with_detail(separator)
            .with_detail("the far end said \"")
            .with_detail(self.quote.trim_ascii())
            .with_detail("\"")
    }
}
