//! The few bytes that are encoded and wait to be taken.

use super::dialect::BUILD;
use crate::bytes::{Bytes, head};
use crate::event::Signal;
use crate::options::{Attention, Escape, Options};
use crate::time::{Moment, SECOND};
use crate::wire::{
    BACKSPACE, Encoding, Escaper, FrameEnd, Header, SubpacketWriter, XON, ZDLE, ZPAD,
};

const ATTENTION_BREAK: u8 = 0xdd;
const ATTENTION_PAUSE: u8 = 0xde;
/// The most bytes that a receiver reads as one binary header: length, type, payload and CRC.
const LONGEST_HEADER: usize = 22;

pub struct Outbox {
    bytes: Bytes<{ if BUILD.roomy { 128 } else { 88 } }>,
    taken: u8,
    /// The first bytes are an attention sequence, whose marks are acted on instead of sent.
    attention_len: u8,
    paused_until: Option<Moment>,
    /// Every byte so far, queued or written straight to the caller's buffer.
    total: u64,
    /// Headers carry their length.
    pub variable: bool,
}

impl Outbox {
    pub const fn new() -> Self {
        Self {
            bytes: Bytes::new(),
            taken: 0,
            attention_len: 0,
            paused_until: None,
            total: 0,
            variable: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn due(&self) -> Moment {
        self.paused_until.unwrap_or(Moment::NEVER)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.taken = 0;
        self.attention_len = 0;
        self.paused_until = None;
    }

    /// Queues `bytes`, or drops them all if the caller is so far behind that they do not fit. To
    /// the peer that is one more loss on the line.
    pub fn push(&mut self, bytes: &[u8]) {
        if bytes.len() <= self.bytes.room() {
            self.bytes.extend(bytes);
            self.total += bytes.len() as u64;
        }
    }

    /// Drops what is queued, if `count` more bytes that matter more would not fit behind it.
    pub fn make_room(&mut self, count: usize) {
        if count > self.bytes.room() {
            self.clear();
        }
    }

    pub fn count_direct(&mut self, count: usize) {
        self.total += count as u64;
    }

    pub fn hex(&mut self, mut header: Header) {
        header.variable |= self.variable;
        self.push(&header.encode_hex());
    }

    /// Queues the attention sequence (10), unless other bytes are still ahead of it.
    pub fn attention(&mut self, attention: &Attention) {
        if self.is_empty() {
            self.push(&attention.0);
            self.attention_len = attention.0.len() as u8;
        }
    }

    /// Queues the cancel sequence (8.4; Physio-Control 4.1.3.1).
    pub fn cancel(&mut self, options: &Options) {
        self.push(head(&[ZDLE; 10], options.dialect().cancel_len));
        self.push(&[BACKSPACE; 10]);
    }

    pub fn end_pause_if_over(&mut self, now: Moment) {
        self.paused_until.take_if(|until| *until <= now);
    }

    pub fn take(&mut self, now: Moment, output: &mut [u8], signal: &mut Option<Signal>) -> usize {
        self.end_pause_if_over(now);
        if self.paused_until.is_some() {
            return 0;
        }
        let mut written = 0;
        while let (Some(&byte), Some(slot)) =
            (self.bytes.get(usize::from(self.taken)), output.get_mut(written))
        {
            let is_mark = self.taken < self.attention_len
                && matches!(byte, ATTENTION_BREAK | ATTENTION_PAUSE);
            if is_mark {
                // A mark takes effect in a call of its own, after the bytes before it have gone.
                let acts = written == 0;
                self.taken += u8::from(acts);
                self.paused_until =
                    Some(now.after(if acts && byte == ATTENTION_PAUSE { SECOND } else { 0 }));
                *signal = (acts && byte == ATTENTION_BREAK).then_some(Signal::Break);
                return written;
            }
            *slot = byte;
            self.taken += 1;
            written += 1;
        }
        if usize::from(self.taken) == self.bytes.len() {
            self.clear();
        }
        written
    }
}

/// How a sender writes binary headers and subpackets.
pub struct Framing {
    pub encoding: Encoding,
    pub escaper: Escaper,
    /// See `Dialect::literal_framing`.
    is_literal: bool,
    last: Option<Header>,
}

impl Framing {
    pub fn new(options: &Options) -> Self {
        let is_literal = options.dialect().literal_framing;
        let mut escaper = Escaper::new(options.escape);
        if options.escape == Escape::Standard && !is_literal {
            escaper.add_line_ends();
        }
        Self { encoding: Encoding::Bin16, escaper, is_literal, last: None }
    }

    pub fn binary(&mut self, outbox: &mut Outbox, mut header: Header) {
        header.variable |= outbox.variable;
        let is_repeat = self.last.replace(header) == Some(header);
        if is_repeat && self.escaper.mimics_headers() && !self.is_literal {
            // Part of the last copy may have looked like a header's start. Left open, it would
            // swallow this copy's start, and so on for ever.
            outbox.push(&[ZPAD; LONGEST_HEADER]);
        } else if self.is_literal {
            outbox.push(&[ZPAD]);
        }
        self.escaper.pass_flow_control(false);
        outbox.push(&header.encoded_as(self.encoding).encode(&mut self.escaper));
    }

    pub fn end_subpacket(
        &mut self,
        outbox: &mut Outbox,
        writer: SubpacketWriter,
        end: FrameEnd,
        bound: Option<u64>,
    ) {
        outbox.push(&writer.finish_bound(&mut self.escaper, end, bound));
        if end == FrameEnd::ZCRCW && !self.is_literal {
            outbox.push(&[XON]);
        }
    }
}
