//! Picks the receiver's words out of all that a sender hears.
//!
//! Three other things arrive on the same line:
//!
//! - Console text, in which C and G are only letters. A request is a letter that stands alone: it
//!   does not continue a word or a screen code, and a pause follows it.
//! - Our own blocks, on a two-wire line. They hold every byte, ACK and CAN too. No receiver sends
//!   SOH or STX, so a block's header marks an echo, and the block is skipped by its length.
//! - Garbage, which is reported, since an ACK among it may be garbage too.
//!
//! ACK and NAK are not text, so they count wherever they stand in it.

use super::block::*;
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::crc16;

/// No gap within a word is this long: it is three bytes at 300 baud.
const PAUSE: Span = 100 * MILLISECOND;
/// A gap that does for a pause, where text comes much faster than this.
const SHORT_PAUSE: Span = 10 * MILLISECOND;
/// An echo or a screen code that stops for this long will not go on.
const LONG_PAUSE: Span = SECOND;
/// No word has one letter so many times in a row. They are requests that piled up.
const RUN_OF_REQUESTS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    Ack,
    /// If it stands alone, `Request(Mode::Sum)` follows.
    Nak,
    Request(Mode),
    /// The letter after an ACK, with text behind it: a request and a log line, or only a log line.
    PossibleRequest(Mode),
    Cancel,
    Text,
    Garbage,
    /// The header of one of our blocks, or our EOT.
    Echo,
}

/// What the next byte would be part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// Nothing: a line or an answer has just ended.
    Open,
    Word,
    /// After ESC, or with `has_bracket` after ESC `[`.
    ScreenCode {
        has_bracket: bool,
    },
    EchoHeader {
        len: u16,
        number: Option<u8>,
    },
    /// `check` is what the bytes so far come to.
    Echo {
        left: u16,
        check: u16,
    },
}

/// A byte that is a request if a pause follows it.
#[derive(Clone, Copy)]
struct Candidate {
    mode: Mode,
    at: Moment,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Plain,
    AfterAck,
    /// It followed an ACK, but text then followed it.
    AfterAckInText,
    /// It came a moment after a line of fast text.
    BetweenLines,
}

pub struct Listener {
    place: Place,
    candidate: Option<Candidate>,
    /// The last byte, when it came, the gap before it, and how many times in a row it has come.
    last: u8,
    last_at: Moment,
    last_gap: Span,
    run: u8,
    /// A letter has stood between two log lines that left it no full pause. Twice is no accident.
    crowded_out: Option<Mode>,
}

impl Listener {
    pub fn new() -> Self {
        Self {
            place: Place::Open,
            candidate: None,
            last: 0,
            last_at: Moment::default(),
            last_gap: 0,
            run: 0,
            crowded_out: None,
        }
    }

    /// Takes one byte. `mode` is that of our own blocks.
    pub fn hear(&mut self, now: Moment, byte: u8, mode: Mode) -> Option<Heard> {
        let gap = now.since(self.last_at);
        if gap >= LONG_PAUSE || (gap >= PAUSE && !self.outlasts_a_pause()) {
            self.place = Place::Open;
        }
        self.run = if byte == self.last { self.run.saturating_add(1) } else { 1 };
        let heard = match self.place {
            Place::Echo { left, check } => {
                // What is in an echo is no part of a run, or of what precedes a request.
                self.last = 0;
                self.last_at = now;
                return self.hear_echo(byte, mode, left - 1, check);
            }
            Place::EchoHeader { len, number: None } => {
                self.place = Place::EchoHeader { len, number: Some(byte) };
                None
            }
            Place::EchoHeader { len, number: Some(number) } if byte == !number => {
                self.place = Place::Echo { left: len + mode.check_len() as u16, check: 0 };
                Some(Heard::Echo)
            }
            Place::EchoHeader { .. } => Some(self.hear_garbage()),
            _ if is_ascii_text(byte) || !byte.is_ascii() => Some(self.hear_text(now, byte, gap)),
            _ => self.hear_control(now, byte),
        };
        self.last = byte;
        self.last_at = now;
        self.last_gap = gap;
        heard
    }

    /// The request that the pause until `now` has shown to be one.
    pub fn take_request(&mut self, now: Moment) -> Option<Heard> {
        let due = self.due();
        let candidate = self.candidate.take_if(|_| now >= due)?;
        Some(match candidate.origin {
            Origin::AfterAckInText => Heard::PossibleRequest(candidate.mode),
            _ => Heard::Request(candidate.mode),
        })
    }

    /// For a ZMODEM sender that may fall back. Returns whether `bytes` may end in a request.
    pub fn overhear(&mut self, now: Moment, bytes: &[u8]) -> bool {
        for &byte in bytes {
            self.hear(now, byte, Mode::Crc);
        }
        self.may_have_request()
    }

    /// The byte that is a request if a pause follows.
    pub fn possible_request(&self) -> Option<u8> {
        let candidate = self.candidate.filter(|known| known.origin != Origin::AfterAckInText);
        candidate.map(|candidate| candidate.mode.request())
    }

    pub fn may_have_request(&self) -> bool {
        self.possible_request().is_some()
    }

    /// When `take_request` will have one.
    pub fn due(&self) -> Moment {
        self.candidate.map_or(Moment::NEVER, |candidate| match candidate.origin {
            Origin::AfterAckInText => candidate.at.after(LONG_PAUSE),
            _ => candidate.at.after(PAUSE),
        })
    }

    /// What has been heard so far cannot be about the block that is just leaving.
    pub fn forget_request(&mut self) {
        self.candidate = None;
    }

    fn outlasts_a_pause(&self) -> bool {
        matches!(self.place, Place::ScreenCode { .. } | Place::Echo { .. })
    }

    /// A damaged echo may be longer than its block, so that what follows it is more of it.
    fn hear_echo(&mut self, byte: u8, mode: Mode, left: u16, check: u16) -> Option<Heard> {
        // A block's data and its check together come to 0.
        let check = match (mode, left) {
            (Mode::Sum, 0) => (check as u8 ^ byte).into(),
            (Mode::Sum, _) => check.wrapping_add(byte.into()),
            _ => crc16(check, &[byte]),
        };
        self.place = if left == 0 { Place::Open } else { Place::Echo { left, check } };
        (left == 0 && check != 0).then_some(Heard::Garbage)
    }

    fn hear_control(&mut self, now: Moment, byte: u8) -> Option<Heard> {
        if let Some(len) = data_len(byte) {
            self.candidate = None;
            self.place = Place::EchoHeader { len, number: None };
            return None;
        }
        let heard = match byte {
            ACK => {
                self.candidate = None;
                Heard::Ack
            }
            NAK => {
                self.propose(now, Mode::Sum, Origin::Plain);
                Heard::Nak
            }
            CAN if self.run > 1 => Heard::Cancel,
            EOT => Heard::Echo,
            _ => return Some(self.hear_garbage()),
        };
        self.place = Place::Open;
        Some(heard)
    }

    fn hear_garbage(&mut self) -> Heard {
        self.candidate = None;
        self.place = Place::Word;
        Heard::Garbage
    }

    fn hear_text(&mut self, now: Moment, byte: u8, gap: Span) -> Heard {
        let standing = self.candidate.map(|candidate| candidate.mode);
        match (self.place, Mode::asked_by(byte)) {
            (Place::ScreenCode { .. }, _) => {}
            // CP/M's receivers add K, to say that they take long blocks.
            (_, None) if byte == b'K' && self.last == b'C' && standing.is_some() => {
                return Heard::Text;
            }
            (_, Some(mode)) if self.starts_request() || self.repeats_request(mode) => {
                self.propose(now, mode, self.origin(gap));
                self.place = Place::Word;
                return Heard::Text;
            }
            _ => {}
        }
        self.place = match (self.place, byte) {
            (_, ESC) => Place::ScreenCode { has_bracket: false },
            (Place::ScreenCode { has_bracket: false }, b'[') => {
                Place::ScreenCode { has_bracket: true }
            }
            // Its parameters, as in ESC [ 14 C. Any other byte is its last.
            (place @ Place::ScreenCode { .. }, b' '..=b'?') => place,
            (Place::ScreenCode { .. }, _) | (_, 0..b' ') => Place::Open,
            _ => Place::Word,
        };
        self.follow_with_text(gap).map_or(Heard::Text, Heard::Request)
    }

    /// lrzsz's rb prints "waiting to receive." with no line end before its request.
    fn starts_request(&self) -> bool {
        self.place == Place::Open || self.last == b'.' || self.run >= RUN_OF_REQUESTS
    }

    fn repeats_request(&self, mode: Mode) -> bool {
        self.possible_request() == Some(mode.request())
    }

    fn origin(&self, gap: Span) -> Origin {
        match self.last {
            ACK => Origin::AfterAck,
            b'\r' | b'\n' if gap >= SHORT_PAUSE && self.last_gap < SHORT_PAUSE => {
                Origin::BetweenLines
            }
            _ => Origin::Plain,
        }
    }

    /// A repeat does not put a request off, or a receiver that asks often would never be heard.
    fn propose(&mut self, now: Moment, mode: Mode, origin: Origin) {
        if !self.repeats_request(mode) {
            self.candidate = Some(Candidate { mode, at: now, origin });
        }
    }

    /// Text came `gap` after the candidate. Returns its mode if it is a request all the same.
    fn follow_with_text(&mut self, gap: Span) -> Option<Mode> {
        let candidate = self.candidate.take()?;
        match candidate.origin {
            _ if candidate.mode == Mode::Sum => self.candidate = Some(candidate),
            Origin::AfterAck | Origin::AfterAckInText => {
                self.candidate = Some(Candidate { origin: Origin::AfterAckInText, ..candidate });
            }
            Origin::BetweenLines if gap >= SHORT_PAUSE => {
                let earlier = self.crowded_out.replace(candidate.mode);
                return earlier.filter(|&mode| mode == candidate.mode);
            }
            Origin::BetweenLines | Origin::Plain => {}
        }
        None
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    /// All but text that is heard in `bursts`, each of which is followed by so many milliseconds.
    fn heard(bursts: &[(&[u8], Span)]) -> Vec<Heard> {
        let mut listener = Listener::new();
        let mut now = Moment::default();
        let mut heard = Vec::new();
        for (bytes, pause) in bursts {
            heard.extend(bytes.iter().filter_map(|&byte| listener.hear(now, byte, Mode::Crc)));
            now = now.after(pause * MILLISECOND);
            heard.extend(listener.take_request(now));
        }
        heard.retain(|&heard| heard != Heard::Text);
        heard
    }

    const CRC: Heard = Heard::Request(Mode::Crc);

    #[test]
    fn a_letter_that_stands_alone_is_a_request() {
        for text in ["C", "CC", "CK", "CKCK", "ready\r\nC", "receive.C", "\x1b[0mC", "waitCCC"] {
            assert_eq!(heard(&[(text.as_bytes(), 100)]), [CRC], "{text:?}");
        }
        assert_eq!(heard(&[(b"Ready: ", 100), (b"C", 100)]), [CRC]);
    }

    #[test]
    fn a_letter_in_text_is_not() {
        for text in ["DRAM: 2G", "2G\r\n", "G\r\n", "CPU", "\x1b[14C", "root@PC", "ACK", "25°C"] {
            assert_eq!(heard(&[(text.as_bytes(), 2000)]), [], "{text:?}");
        }
        assert_eq!(heard(&[(b"\x1b[14", 300), (b"C", 2000)]), []);
        assert_eq!(heard(&[(b"C", 99), (b"PU", 2000)]), []);
    }

    #[test]
    fn requests_are_heard_among_log_lines_that_leave_no_pause() {
        let round = [(&b"tick\r\n"[..], 30), (b"C", 30)];
        assert_eq!(heard(&[round, round].concat()), []);
        assert_eq!(heard(&[round, round, round].concat()), [CRC]);
    }

    #[test]
    fn a_letter_between_an_ack_and_text_may_be_a_request() {
        let possible = Heard::PossibleRequest(Mode::Crc);
        assert_eq!(heard(&[(b"\x06Cerasing\r\n", 1000)]), [Heard::Ack, possible]);
    }

    #[test]
    fn nothing_in_an_echo_counts() {
        let data = [[CAN; 64], [ACK; 64]].concat();
        let mut echo = [&[SOH, ACK, !ACK][..], &data, &Mode::Crc.check(&data), &[NAK]].concat();
        assert_eq!(heard(&[(&echo, 0)]), [Heard::Echo, Heard::Nak]);
        echo[9] ^= 1;
        assert_eq!(heard(&[(&echo, 0)]), [Heard::Echo, Heard::Garbage, Heard::Nak]);
    }

    #[test]
    fn a_nak_among_garbage_is_no_request() {
        assert_eq!(heard(&[(b"\x15\x1f", 100)]), [Heard::Nak, Heard::Garbage]);
        assert_eq!(heard(&[(b"\x15log", 100)]), [Heard::Nak, Heard::Request(Mode::Sum)]);
    }
}
