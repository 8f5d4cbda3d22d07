//! The X/YMODEM sender. It repeats a block only when asked: an ACK has no number, so a repeat of
//! its own could put the two ends out of step.

use super::*;
use crate::bytes::head;
use crate::error::ErrorKind;
use crate::event::{Outcome, Reply};
use crate::options::Protocol;
use crate::protocol::ending::Ending;
use crate::protocol::sender::SendCx;
use crate::protocol::timing::{POLL_INTERVAL, RESPONSE_TIME, SLOWEST_BYTE};
use crate::protocol::{MAX_FAILURES, Step};
use crate::store::{Chunk, Next, SkipReason};
use crate::time::{MILLISECOND, Moment, SECOND, Span};

/// The silence that tells a receiver's first request from a capital in a banner.
const LONE_REQUEST: Span = 100 * MILLISECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Block {
    Name,
    /// Data, with so many bytes of the file.
    Data(usize),
    EndOfFile,
    EndOfBatch,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The next file is to be opened.
    Choosing,
    /// The receiver has to ask before this goes out, or the data if it is `None`.
    Ready(Option<Block>),
    /// The next block of data is to be read.
    Filling,
    /// So many bytes of this block have been taken.
    Sending(Block, usize),
    Sent(Block, Moment),
}

pub struct BlockSender {
    _built: Built,
    state: State,
    /// The receiver's unanswered request, its time, and the last one that was answered.
    asked: Option<u8>,
    asked_at: Moment,
    request: u8,
    data: Bytes<LONG>,
    number: u8,
    offset: u64,
    size: Option<u64>,
    /// Long blocks keep failing, so short ones are used.
    cautious: bool,
    failures: u8,
    after_can: bool,
}

impl BlockSender {
    #[inline]
    pub fn new() -> Option<Self> {
        BUILT.map(|_built| Self {
            _built,
            state: State::Choosing,
            asked: None,
            asked_at: Moment::default(),
            request: WANT_CRC,
            data: Bytes::new(),
            number: 0,
            offset: 0,
            size: None,
            cautious: false,
            failures: 0,
            after_can: false,
        })
    }

    pub fn waits_for_caller(&self) -> bool {
        matches!(self.state, State::Choosing | State::Filling)
    }

    pub fn take(&mut self, cx: &mut SendCx<'_>, byte: u8) -> Step {
        cx.common.symptoms.note(&[byte], None, cx.common.watchdog.has_heard());
        if core::mem::replace(&mut self.after_can, byte == CAN) && byte == CAN {
            return Err(ErrorKind::PeerCancelled.into());
        }
        match (self.state, byte) {
            (State::Choosing | State::Ready(_), _) if is_request(byte) => {
                // A repeat does not put the answer off.
                let is_repeat = self.asked.replace(byte) == Some(byte);
                self.asked_at = if is_repeat { self.asked_at } else { cx.now };
            }
            // A capital with more text behind it was part of a banner.
            (State::Choosing | State::Ready(_), b' '..=b'~') => self.asked = None,
            (State::Sent(block, _), ACK) => self.on_ack(cx, block),
            // The request for what comes next stands for an ACK that was lost, or never sent.
            // But before any data, it is only the request for that data again.
            (State::Sent(block @ Block::EndOfFile, _), WANT_CRC)
            | (State::Sent(block @ Block::Name, _), WANT_STREAM)
                if byte == self.request
                    && cx.options.protocol != Protocol::Xmodem
                    && (self.offset != 0 || block == Block::Name) =>
            {
                self.on_ack(cx, block);
                self.asked = Some(byte);
            }
            (State::Sent(block, _), NAK) => return self.repeat(cx, block),
            // A receiver asks over and over at the start, so a request may be older than the block.
            (State::Sent(block, at), WANT_CRC) if cx.now.since(at) >= SECOND => {
                return self.repeat(cx, block);
            }
            _ => {}
        }
        Ok(())
    }

    fn repeat(&mut self, cx: &mut SendCx<'_>, block: Block) -> Step {
        self.failures += 1;
        if self.failures > MAX_FAILURES {
            return Err(ErrorKind::Stuck.into());
        }
        // A receiver answers the first EOT with NAK to be sure of it.
        if block != Block::EndOfFile {
            self.cautious |= self.failures > 1;
            cx.ledger.count_retry();
        }
        self.state = State::Sending(block, 0);
        Ok(())
    }

    fn on_ack(&mut self, cx: &mut SendCx<'_>, block: Block) {
        cx.watchdog.progress();
        cx.timer.clear();
        (self.failures, self.number) = (0, self.number.wrapping_add(1));
        match block {
            Block::Name => self.state = State::Ready(None),
            Block::Data(len) => {
                (self.offset, self.state) = (self.offset + len as u64, State::Filling);
                cx.report(self.offset, if self.request == WANT_STREAM { 0 } else { self.offset });
            }
            Block::EndOfFile => {
                cx.conclude_done(self.offset);
                self.state = State::Choosing;
                if cx.options.protocol == Protocol::Xmodem {
                    cx.end(Ending::at_once());
                }
            }
            Block::EndOfBatch => cx.end(Ending::at_once()),
        }
    }

    pub fn expire(&mut self, cx: &mut SendCx<'_>) -> Step {
        match self.state {
            State::Sent(Block::EndOfFile, _) => return self.repeat(cx, Block::EndOfFile),
            State::Sent(Block::EndOfBatch, _) | State::Ready(Some(Block::EndOfBatch)) => {
                cx.end(Ending::at_once())
            }
            _ => {}
        }
        Ok(())
    }

    pub fn produce(&mut self, cx: &mut SendCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        let acted = match self.state {
            State::Choosing => self.choose(cx)?,
            State::Ready(_)
                if self.asked.is_some()
                    && !cx.watchdog.has_heard()
                    && cx.now < self.asked_at.after(LONE_REQUEST) =>
            {
                cx.wake = self.asked_at.after(LONE_REQUEST);
                false
            }
            State::Ready(block) => self.asked.take().is_some_and(|request| {
                cx.watchdog.progress();
                self.request = request;
                self.state = block.map_or(State::Filling, |block| State::Sending(block, 0));
                true
            }),
            State::Filling => self.fill(cx)?,
            State::Sending(block, taken) => return Ok(Some(self.write(cx, block, taken, output))),
            State::Sent(..) => false,
        };
        Ok(acted.then_some(0))
    }

    fn choose(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let is_xmodem = cx.options.protocol == Protocol::Xmodem;
        self.data.clear();
        (self.number, self.offset) = (is_xmodem.into(), 0);
        let info = match cx.files.next(false) {
            Next::File(info) | Next::Lzw(info) => info,
            Next::Failed(name, error) => {
                cx.common.reject_file(cx.observer, name, error);
                return Ok(true);
            }
            Next::Later => {
                cx.wake = cx.now.after(POLL_INTERVAL);
                return Ok(false);
            }
            Next::End if is_xmodem => {
                return Err(cx
                    .ledger
                    .failure
                    .unwrap_or(ErrorKind::InvalidArgument.because("XMODEM needs a file")));
            }
            Next::End => {
                cx.ledger.complete = true;
                cx.arm(RESPONSE_TIME);
                self.state = State::Ready(Some(Block::EndOfBatch));
                return Ok(true);
            }
        };
        let reply = cx.common.begin_file(cx.observer, &info.into());
        if is_xmodem && info.files_left > Some(1) {
            return Err(ErrorKind::InvalidArgument
                .because("XMODEM carries one file; YMODEM carries a batch"));
        }
        self.size = info.size.filter(|_| !is_xmodem);
        match if is_xmodem { Ok(()) } else { info.encode_into(&mut self.data) } {
            _ if reply == Reply::Skip => cx.conclude(Outcome::Skipped(SkipReason::Caller)),
            Err(error) => cx.conclude(Outcome::Failed(error)),
            Ok(()) => {
                cx.common.start_progress(cx.observer, 0);
                self.state = State::Ready((!is_xmodem).then_some(Block::Name));
            }
        }
        Ok(true)
    }

    fn fill(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let prefers_long = cx.options.protocol != Protocol::Xmodem && self.request != NAK;
        let is_long = !self.cautious
            && (cx.options.subpacket as usize == LONG
                || (cx.options.subpacket == 0 && prefers_long));
        // The receiver drops whatever lies past the announced size.
        let left = self.size.map_or(u64::MAX, |size| size - self.offset);
        let wanted = left.min(if is_long { LONG } else { SHORT } as u64) as usize;
        self.data.clear();
        // Files under /proc say that they are empty.
        if self.size == Some(0) && matches!(cx.files.read(0)?, Chunk::Data([_, ..])) {
            return Err(ErrorKind::File.because("it is longer than was announced"));
        }
        while self.data.len() < wanted {
            match cx.files.read(self.offset + self.data.len() as u64)? {
                Chunk::Data([]) | Chunk::Later => {
                    cx.wake = cx.now.after(POLL_INTERVAL);
                    return Ok(false);
                }
                Chunk::Data(data) => self.data.extend(head(data, wanted - self.data.len())),
                Chunk::End if self.size.is_some() => {
                    return Err(ErrorKind::File.because("it is shorter than was announced"));
                }
                Chunk::End => break,
            }
        }
        // Short blocks at the end keep the padding under 128 bytes.
        if self.data.len() <= LONG - SHORT {
            self.data.truncate(SHORT);
        }
        self.state = State::Sending(
            if self.data.is_empty() { Block::EndOfFile } else { Block::Data(self.data.len()) },
            0,
        );
        Ok(true)
    }

    fn write(
        &mut self,
        cx: &mut SendCx<'_>,
        block: Block,
        taken: usize,
        output: &mut [u8],
    ) -> usize {
        let len = if self.data.len() > SHORT { LONG } else { SHORT };
        while self.data.len() < len {
            self.data.push(if matches!(block, Block::Data(_)) { PADDING } else { 0 });
        }
        let (start, check) = (
            [if len == LONG { STX } else { SOH }, self.number, !self.number],
            block_check(self.request, &self.data),
        );
        let parts: [&[u8]; 3] = if block == Block::EndOfFile {
            [&[EOT], &[], &[]]
        } else {
            [&start, &self.data, &check]
        };
        let total: usize = parts.iter().map(|part| part.len()).sum();
        let written = output
            .iter_mut()
            .zip(parts.into_iter().flatten().skip(taken))
            .map(|(slot, &byte)| *slot = byte)
            .count();
        self.state = State::Sending(block, taken + written);
        if taken + written == total {
            self.state = State::Sent(block, cx.now);
            cx.watchdog.allow(total as Span * SLOWEST_BYTE / 8);
            match block {
                Block::Data(_) | Block::EndOfBatch if self.request == WANT_STREAM => {
                    self.on_ack(cx, block)
                }
                Block::EndOfFile | Block::EndOfBatch => cx.arm(RESPONSE_TIME),
                _ => {}
            }
        }
        written
    }
}
