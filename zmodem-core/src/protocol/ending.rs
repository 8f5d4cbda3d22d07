//! A session's last moments: it swallows the peer's last bytes, and not one of the caller's.

use super::Common;
use super::outbox::Outbox;
use crate::bytes::{Bytes, head, tail};
use crate::error::{DETAIL_LEN, Error, ErrorKind};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{BACKSPACE, Decoder, FrameType, Header, Token, ZDLE, is_flow_control};

/// How long "OO" is waited for (8.3).
const OVER_AND_OUT_WAIT: Span = 500 * MILLISECOND;
/// How long the rest of a trailer or a cancel sequence is waited for.
const REST_WAIT: Span = 100 * MILLISECOND;
/// How long the last output may stay blocked by flow control.
const BLOCKED_WAIT: Span = SECOND;
/// After a pause this long, what comes may be a prompt rather than the stream.
const PAUSE: Span = 50 * MILLISECOND;
const DRAIN_LIMIT: u32 = 64 << 20;
const REPEATED_ZFIN: &[u8] = b"**\x18B08";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The CR and LF of the last header.
    Trailer,
    /// "OO", or a ZFIN that shows that ours was lost.
    OverAndOut,
    /// The rest of a repeated ZFIN, this many digits.
    RepeatedFin(u8),
    /// Whatever the peer had in flight, up to its own cancel sequence or ZFIN.
    Drain {
        plain: bool,
        bytes: u32,
    },
    /// The rest of the peer's cancel sequence.
    Backspaces,
    Over,
}

pub struct Ending {
    stage: Stage,
    /// Bytes that may turn out to be the caller's.
    held: Bytes<{ 8 + DETAIL_LEN }>,
    /// The stage ends when the line has been quiet this long.
    quiet: Span,
    /// The whole ending takes no longer than this.
    limit: Span,
    began: Option<Moment>,
    last_heard: Moment,
    /// Answer a ZFIN with "OO".
    signs_off: bool,
}

impl Ending {
    const fn new(stage: Stage, quiet: Span, limit: Span) -> Self {
        Self {
            stage,
            held: Bytes::new(),
            quiet,
            limit,
            began: None,
            last_heard: Moment::NEVER,
            signs_off: false,
        }
    }

    pub const fn at_once() -> Self {
        Self::new(Stage::Over, 0, 0)
    }

    pub const fn over_and_out() -> Self {
        Self::new(Stage::OverAndOut, OVER_AND_OUT_WAIT, 5 * SECOND)
    }

    /// After a sender's ZFIN that answers ZABORT or ZFERR.
    pub const fn signing_off(lag: Span) -> Self {
        Self {
            signs_off: true,
            ..Self::new(Stage::Drain { plain: true, bytes: 0 }, SECOND + lag, 10 * SECOND)
        }
    }

    pub fn is_over(&self) -> bool {
        self.stage == Stage::Over
    }

    pub fn leftover(&self) -> &[u8] {
        if self.is_over() { &self.held } else { &[] }
    }

    pub fn stop(&mut self) {
        match self.stage {
            // A lone O is half of "OO", and text that was cut short is not worth showing.
            Stage::OverAndOut if *self.held != *b"O" => {}
            Stage::Drain { plain: true, .. } | Stage::Over => {}
            _ => self.held.clear(),
        }
        self.stage = Stage::Over;
    }

    pub fn deadline(&self, now: Moment) -> Moment {
        match self.began {
            None => now,
            Some(_) if self.is_over() => self.last_heard.after(BLOCKED_WAIT),
            Some(began) => self.last_heard.after(self.quiet).min(began.after(self.limit)),
        }
    }

    pub fn tick(&mut self, now: Moment, outbox: &mut Outbox) {
        self.begin(now);
        if outbox.due() != Moment::NEVER {
            // An attention sequence is pausing; the peer has not been told yet.
            self.last_heard = now;
        } else if now >= self.deadline(now) {
            if self.is_over() {
                outbox.clear();
            }
            self.stop();
            self.last_heard = now;
        }
    }

    fn begin(&mut self, now: Moment) {
        if self.began.is_none() {
            (self.began, self.last_heard) = (Some(now), now);
        }
    }

    pub fn feed(
        &mut self,
        input: &[u8],
        now: Moment,
        decoder: &mut Decoder,
        outbox: &mut Outbox,
        buffer: &mut [u8],
    ) -> usize {
        if self.is_over() {
            return 0;
        }
        self.begin(now);
        if let (Stage::Drain { plain, .. }, PAUSE..) = (&mut self.stage, now.since(self.last_heard))
        {
            *plain = true;
            self.held.clear();
        }
        self.last_heard = now;
        let mut used = 0;
        while let (false, rest @ &[byte, ..]) = (self.is_over(), tail(input, used)) {
            used += match self.stage {
                Stage::Drain { plain, bytes } => {
                    self.drain(rest, plain, bytes, decoder, outbox, buffer)
                }
                _ => usize::from(self.take(byte, decoder, outbox)),
            };
        }
        used
    }

    /// Returns whether `byte` is the peer's.
    fn take(&mut self, byte: u8, decoder: &mut Decoder, outbox: &mut Outbox) -> bool {
        let in_trailer = decoder.take_trailer(byte);
        let (taken, next) = match self.stage {
            Stage::Trailer => {
                (in_trailer, if decoder.in_trailer() { Stage::Trailer } else { Stage::Over })
            }
            Stage::Backspaces if matches!(byte, ZDLE | BACKSPACE | 0) => (true, Stage::Backspaces),
            Stage::OverAndOut
                if self.held.is_empty()
                    && (in_trailer || is_flow_control(byte) || matches!(byte, 0x8a | 0x8d)) =>
            {
                (true, Stage::OverAndOut)
            }
            Stage::OverAndOut if byte == b'O' && *self.held == *b"O" => {
                self.held.clear();
                (true, Stage::Over)
            }
            Stage::OverAndOut if self.may_continue(byte) => {
                self.held.push(byte);
                let repeated = *self.held == *REPEATED_ZFIN;
                if repeated {
                    self.held.clear();
                    outbox.hex(Header::new(FrameType::ZFIN, 0));
                }
                (true, if repeated { Stage::RepeatedFin(14) } else { Stage::OverAndOut })
            }
            Stage::RepeatedFin(left @ 2..) if byte & 0x7f != b'\n' => {
                (true, Stage::RepeatedFin(left - 1))
            }
            Stage::RepeatedFin(_) => (true, Stage::OverAndOut),
            _ => (false, Stage::Over),
        };
        self.stage = next;
        taken
    }

    fn may_continue(&self, byte: u8) -> bool {
        (self.held.is_empty() && byte == b'O')
            || REPEATED_ZFIN.strip_prefix(&*self.held).and_then(<[u8]>::first) == Some(&byte)
    }

    /// A peer that leaves without a cancel sequence gives no sign of where its stream ends. Then
    /// only plain text after a whole frame or a pause goes back to the caller.
    fn drain(
        &mut self,
        input: &[u8],
        plain: bool,
        bytes: u32,
        decoder: &mut Decoder,
        outbox: &mut Outbox,
        buffer: &mut [u8],
    ) -> usize {
        if input.first().is_some_and(|&byte| decoder.take_trailer(byte) || is_flow_control(byte)) {
            return 1;
        }
        let (used, token) = decoder.decode(input, buffer);
        let text = head(input, used);
        let is_text = |byte: &u8| matches!(byte, b' '..=b'~' | b'\r' | b'\n' | b'\t');
        let mut plain = plain && text.len() <= self.held.room() && text.iter().all(is_text);
        if matches!(token, Some(Token::Header(_) | Token::Subpacket { .. } | Token::Cancel)) {
            plain = true;
            self.held.clear();
        } else if plain {
            self.held.extend(text);
        }
        let bytes = bytes.saturating_add(used as u32);
        self.stage = Stage::Drain { plain, bytes };
        match token {
            Some(Token::Cancel) => (self.stage, self.quiet) = (Stage::Backspaces, REST_WAIT),
            Some(Token::Header(header)) if header.kind == FrameType::ZFIN && self.signs_off => {
                outbox.push(b"OO");
                (self.stage, self.quiet) = (Stage::Trailer, REST_WAIT);
            }
            _ if bytes > DRAIN_LIMIT => self.stop(),
            _ => {}
        }
        used
    }
}

impl Common {
    /// Ends the session once the header that was just read has had its trailer.
    pub(super) fn end_after_header(&mut self) {
        self.end(Ending::new(
            if self.decoder.in_trailer() { Stage::Trailer } else { Stage::Over },
            REST_WAIT,
            SECOND,
        ));
    }

    /// Tells the peer that the session has failed, and drains what it sends during `lag`.
    pub(super) fn cancel_peer(&mut self, error: &Error, lag: Span) {
        if error.kind() != ErrorKind::PeerCancelled {
            self.outbox.cancel(&self.options);
        }
        self.drain(error, lag);
    }

    pub(super) fn drain(&mut self, error: &Error, lag: Span) {
        let ending = match error.kind() {
            ErrorKind::PeerCancelled => Ending::new(Stage::Backspaces, REST_WAIT, SECOND),
            // Either nothing is coming, or there is no end to it.
            ErrorKind::NoAnswer
            | ErrorKind::TimedOut
            | ErrorKind::StrippedZdle
            | ErrorKind::Protocol => Ending::at_once(),
            _ => {
                let quiet = 250 * MILLISECOND + lag.min(10 * SECOND);
                Ending::new(Stage::Drain { plain: true, bytes: 0 }, quiet, self.watchdog.patience)
            }
        };
        self.end(ending);
    }
}
