//! A session's last moments: it swallows the peer's last bytes, and not one of the caller's.

use super::Common;
use super::drain::Drain;
use super::outbox::Outbox;
use crate::FULL;
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind};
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
/// A data frame that outlasts either of these has missed our cancel.
const MISSED_BYTES: u32 = 256 << 10;
const MISSED_WAIT: Span = 2 * SECOND;
const DRAIN_LIMIT: u32 = 64 << 20;
const CTRL_U: u8 = 0x15;
const REPEATED_ZFIN: &[u8] = b"**\x18B08";

pub type Held = Bytes<{ if FULL { 1100 } else { REPEATED_ZFIN.len() } }>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The CR and LF of the last header.
    Trailer,
    /// "OO", or a ZFIN that shows that ours was lost.
    OverAndOut,
    /// The rest of a repeated ZFIN, this many digits.
    RepeatedFin(u8),

    /// Whatever the peer had in flight.
    Drain(Drain),
    Over,
}

pub struct Ending {
    stage: Stage,
    /// Bytes that may turn out to be the caller's.
    held: Held,
    drained: u32,
    /// The stage ends when the line has been quiet this long.
    quiet: Span,
    /// The whole ending takes no longer than this.
    limit: Span,
    began: Option<Moment>,
    last_heard: Moment,
    /// Answer a ZFIN with "OO".
    signs_off: bool,
    /// The peer began a data frame after our cancel. sz does not see a cancel that came in one read
    /// with the ZRPOS before it, so if the frame goes on for long, the cancel is sent once more.
    may_have_missed: bool,
}

impl Ending {
    const fn new(stage: Stage, quiet: Span, limit: Span) -> Self {
        Self {
            stage,
            held: Bytes::new(),
            drained: 0,
            quiet,
            limit,
            began: None,
            last_heard: Moment::NEVER,
            signs_off: false,
            may_have_missed: false,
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
            ..Self::new(Stage::Drain(Drain::new(false)), SECOND + lag, 10 * SECOND)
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
            // A lone O is half of "OO".
            Stage::OverAndOut if *self.held != *b"O" => {}
            Stage::Drain(drain) if FULL && drain.vouches_for(&self.held) => {}
            Stage::Over => {}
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
        if let (true, Stage::Drain(drain)) = (FULL, &mut self.stage) {
            drain.begin_read(input, now.since(self.last_heard) >= PAUSE, &mut self.held);
        }
        self.last_heard = now;
        let mut is_peers = |&&byte: &&u8| match self.stage {
            Stage::Drain(drain) => self.drain(byte, drain, decoder, outbox, buffer),
            _ => self.take(byte, decoder, outbox),
        };
        input.iter().take_while(|byte| is_peers(byte)).count()
    }

    /// Returns whether `byte` is the peer's.
    fn take(&mut self, byte: u8, decoder: &mut Decoder, outbox: &mut Outbox) -> bool {
        let in_trailer = decoder.take_trailer(byte);
        let (taken, next) = match self.stage {
            Stage::Trailer => {
                (in_trailer, if decoder.in_trailer() { Stage::Trailer } else { Stage::Over })
            }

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

    fn drain(
        &mut self,
        byte: u8,
        mut drain: Drain,
        decoder: &mut Decoder,
        outbox: &mut Outbox,
        buffer: &mut [u8],
    ) -> bool {
        self.drained += 1;
        // After the peer's cancel sequence, more text than a subpacket holds is the terminal's.
        let is_text = drain.marked
            && if FULL { self.held.room() == 0 } else { !matches!(byte, ZDLE | BACKSPACE) };
        if is_text || self.drained > DRAIN_LIMIT {
            self.stage = Stage::Over;
            self.held.truncate(if is_text { usize::MAX } else { 0 });
            return false;
        }
        let token = if FULL {
            drain.take(byte, decoder, buffer, &mut self.held)
        } else {
            decoder.decode(&[byte], buffer).1
        };
        match token {
            Some(Token::Header(header)) if header.kind == FrameType::ZFIN && self.signs_off => {
                outbox.push(b"OO");
                (self.stage, self.quiet) = (Stage::Trailer, REST_WAIT);
                return true;
            }
            Some(Token::Header(header)) if FULL && header.kind == FrameType::ZDATA => {
                self.may_have_missed = true;
            }
            Some(Token::Subpacket { .. }) if FULL && self.may_have_missed => {
                let lasted = self.began.map_or(0, |began| self.last_heard.since(began));
                if self.drained > MISSED_BYTES || lasted > self.quiet + MISSED_WAIT {
                    self.may_have_missed = false;
                    outbox.push(&[ZDLE; 8]);
                    outbox.push(&[BACKSPACE; 10]);
                }
            }
            Some(Token::Cancel) => (drain.marked, self.quiet) = (true, REST_WAIT),
            _ => {}
        }
        self.stage = Stage::Drain(drain);
        true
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

    /// A sender that cancels before its first offer, as sz does for a missing file, may have left
    /// our ZRINIT to its shell. Ctrl-U clears that command line.
    pub(super) fn end_after_false_start(&mut self) {
        self.outbox.push(&[CTRL_U]);
        self.end(Ending::new(Stage::Drain(Drain::without_stream()), REST_WAIT, 2 * SECOND));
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
            ErrorKind::PeerCancelled => {
                Ending::new(Stage::Drain(Drain::new(true)), REST_WAIT, 2 * SECOND)
            }
            // Either nothing is coming, or there is no end to it.
            ErrorKind::NoAnswer
            | ErrorKind::TimedOut
            | ErrorKind::StrippedZdle
            | ErrorKind::Protocol => Ending::at_once(),
            _ => {
                let quiet = 250 * MILLISECOND + lag.min(10 * SECOND);
                Ending::new(Stage::Drain(Drain::new(false)), quiet, self.watchdog.patience)
            }
        };
        self.end(ending);
    }
}
