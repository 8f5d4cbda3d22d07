//! The X/YMODEM receiver.

use super::*;
use crate::bytes::head;
use crate::error::ErrorKind;
use crate::event::{Outcome, Reply};
use crate::options::{Check, Protocol};
use crate::protocol::ending::Ending;
use crate::protocol::receiver::ReceiveCx;
use crate::protocol::timing::RESPONSE_TIME;
use crate::protocol::{MAX_FAILURES, Step};
use crate::store::{Answer, Offer, SkipReason};
use crate::time::{MILLISECOND, SECOND, Span};

/// How often a transfer is asked for.
const REQUEST_INTERVAL: Span = 3 * SECOND;
/// The silence that shows that a block was cut short, and that a bad one is over.
const BLOCK_GAP: Span = SECOND;
const PURGE_GAP: Span = 200 * MILLISECOND;

/// Where the input stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Unstarted,
    Between,
    /// A block of `len` bytes of data, of which `read` have come, after its number and complement.
    Block {
        len: u16,
        read: u16,
    },
    /// The rest of a bad block.
    Purging,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum File {
    None,
    /// The caller is thinking about the block in the buffer, which has this length.
    Deciding(u16),
    Storing,
    /// There is no way to skip, so an unwanted file is received and dropped.
    Dropping,
}

pub struct BlockReceiver {
    _built: Built,
    reading: Reading,
    file: File,
    /// The block's number, its complement and its check.
    envelope: Bytes<4>,
    expected: u8,
    offset: u64,
    size: Option<u64>,
    /// Data has begun, so trouble is answered with NAK instead of the request.
    under_way: bool,
    /// No block has begun since a file ended.
    after_file: bool,
    /// The last byte, if it was EOT or CAN. Either counts only twice in a row.
    last: u8,
    failures: u8,
}

fn request(cx: &ReceiveCx<'_>) -> u8 {
    match (cx.options.protocol, cx.options.check) {
        (Protocol::YmodemG, _) => WANT_STREAM,
        (_, Check::Sum) => NAK,
        _ => WANT_CRC,
    }
}

/// What a good block is answered with.
fn acknowledgement(cx: &ReceiveCx<'_>) -> &'static [u8] {
    if request(cx) == WANT_STREAM { &[] } else { &[ACK] }
}

fn is_xmodem(cx: &ReceiveCx<'_>) -> bool {
    cx.options.protocol == Protocol::Xmodem
}

impl BlockReceiver {
    #[inline]
    pub fn new() -> Option<Self> {
        BUILT.map(|_built| Self {
            _built,
            reading: Reading::Unstarted,
            file: File::None,
            envelope: Bytes::new(),
            expected: 0,
            offset: 0,
            size: None,
            under_way: false,
            after_file: false,
            last: 0,
            failures: 0,
        })
    }

    pub fn waits_for_caller(&self) -> bool {
        matches!(self.file, File::Deciding(_))
    }

    pub fn sink_is_open(&self) -> bool {
        self.file == File::Storing
    }

    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>) -> bool {
        let starts = self.reading == Reading::Unstarted;
        if starts {
            self.expected = is_xmodem(cx).into();
            self.prompt(cx, &[]);
        }
        starts
    }

    /// Sends `first`, then the request if no data has come yet, and waits for a block.
    fn prompt(&mut self, cx: &mut ReceiveCx<'_>, first: &[u8]) {
        self.reading = Reading::Between;
        cx.outbox.push(first);
        if !self.under_way {
            let request = request(cx);
            cx.outbox.push(&[request]);
        }
        let wait = if self.under_way { RESPONSE_TIME } else { REQUEST_INTERVAL };
        cx.common.timer.arm_exactly(wait.min(cx.common.watchdog.longest_wait()));
    }

    pub fn expire(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        if self.reading != Reading::Between {
            self.failures += u8::from(cx.watchdog.has_heard());
            cx.ledger.count_retry();
        }
        let is_streaming = self.is_streaming(cx);
        match self.reading {
            _ if self.failures > MAX_FAILURES => return Err(ErrorKind::Stuck.into()),
            Reading::Block { .. } | Reading::Purging if is_streaming => {
                return Err(ErrorKind::Corrupt.because("YMODEM-g cannot recover from an error"));
            }
            _ if self.under_way && !is_streaming => self.prompt(cx, &[NAK]),
            _ => self.prompt(cx, &[]),
        }
        Ok(())
    }

    pub fn feed(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        input: &[u8],
        buffer: &mut [u8],
    ) -> (usize, Step) {
        let Some(&byte) = input.first() else { return (0, Ok(())) };
        self.produce(cx);
        let step = match self.reading {
            _ if self.waits_for_caller() => self.note_cancel(byte),
            Reading::Block { len, read } if self.envelope.len() >= 2 && read < len => {
                let room = buffer.get_mut(read.into()..len.into()).unwrap_or_default();
                let count = room.iter_mut().zip(input).map(|(slot, &byte)| *slot = byte).count();
                self.reading = Reading::Block { len, read: read + count as u16 };
                cx.timer.arm_exactly(BLOCK_GAP);
                return (count, Ok(()));
            }
            Reading::Block { len, .. } => {
                self.envelope.push(byte);
                let check_len = if request(cx) == NAK { 1 } else { 2 };
                if self.envelope.len() == 2 + check_len {
                    self.on_block(cx, head(buffer, len.into()))
                } else {
                    Ok(())
                }
            }
            Reading::Purging => self.purge(cx),
            Reading::Between | Reading::Unstarted => self.on_first_byte(cx, byte),
        };
        (1, step)
    }

    fn note_cancel(&mut self, byte: u8) -> Step {
        if core::mem::replace(&mut self.last, byte) == CAN && byte == CAN {
            Err(ErrorKind::PeerCancelled.into())
        } else {
            Ok(())
        }
    }

    fn purge(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        self.reading = Reading::Purging;
        cx.timer.arm_exactly(PURGE_GAP);
        if self.is_streaming(cx) { self.expire(cx) } else { Ok(()) }
    }

    fn is_streaming(&self, cx: &ReceiveCx<'_>) -> bool {
        self.file != File::None && request(cx) == WANT_STREAM
    }

    fn on_first_byte(&mut self, cx: &mut ReceiveCx<'_>, byte: u8) -> Step {
        let is_repeat = self.last == byte;
        self.note_cancel(byte)?;
        match byte {
            SOH | STX => {
                self.after_file = false;
                self.envelope.clear();
                self.reading =
                    Reading::Block { len: if byte == STX { LONG } else { SHORT } as u16, read: 0 };
                cx.timer.arm_exactly(BLOCK_GAP);
            }
            // With no file open, only a repeat of the last file's EOT may be acknowledged.
            EOT if self.file == File::None && !self.after_file && !is_xmodem(cx) => {
                return self.purge(cx);
            }
            // Noise can make an EOT, so it must come twice unless the size bears it out.
            EOT if is_repeat || self.size == Some(self.offset) || request(cx) == WANT_STREAM => {
                return self.on_end(cx);
            }
            EOT => cx.outbox.push(&[NAK]),
            CAN => {}
            _ if cx.watchdog.has_heard() => return self.purge(cx),
            _ => cx.symptoms.note(&[byte], None, false),
        }
        Ok(())
    }

    fn on_block(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let number = match &*self.envelope {
            [number, complement, check @ ..]
                if *number == !complement && *check == *block_check(request(cx), data) =>
            {
                *number
            }
            _ => return self.purge(cx),
        };
        cx.watchdog.hear();
        match self.file {
            File::None if number != self.expected => {
                Err(ErrorKind::Protocol.because("one end speaks XMODEM and the other YMODEM"))
            }
            File::None if !is_xmodem(cx) && data.first() == Some(&0) => {
                let ack = acknowledgement(cx);
                cx.outbox.push(ack);
                cx.end(Ending::at_once());
                Ok(())
            }
            File::None => self.offer(cx, data),
            _ if number == self.expected => self.store(cx, data),
            // Our ACK was lost.
            _ if number == self.expected.wrapping_sub(1) => {
                self.prompt(cx, &[ACK]);
                Ok(())
            }
            _ => Err(ErrorKind::Corrupt.because("a block is missing")),
        }
    }

    /// The file information in a file's first block. XMODEM has none.
    fn info<'a>(cx: &ReceiveCx<'_>, block: &'a [u8]) -> &'a [u8] {
        if is_xmodem(cx) { &[] } else { block }
    }

    /// `block` is YMODEM's block 0, or XMODEM's first block of data, or empty for an empty file.
    fn offer(&mut self, cx: &mut ReceiveCx<'_>, block: &[u8]) -> Step {
        (self.file, self.reading) = (File::Deciding(block.len() as u16), Reading::Between);
        cx.timer.clear();
        match cx.announce(Self::info(cx, block), [0; 4])? {
            // A skip or a cancel is carried out after this step.
            Reply::Skip | Reply::Cancel => Ok(()),
            reply => self.decide(cx, reply, block),
        }
    }

    pub fn decide(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply, buffer: &[u8]) -> Step {
        let (File::Deciding(len), false) = (self.file, reply == Reply::Later) else {
            return Ok(());
        };
        let block = head(buffer, len.into());
        let offer = Offer::incoming(Self::info(cx, block), [0; 4], &cx.options);
        (self.file, self.offset, self.size) = (File::Dropping, 0, offer.info.size);
        let answer = if reply == Reply::Skip {
            Ok(Answer::Skip(SkipReason::Caller))
        } else {
            cx.check_room(self.size.unwrap_or(0))?;
            cx.files.open(&offer)
        };
        self.act_on(cx, answer)?;
        cx.watchdog.progress();
        match (is_xmodem(cx), block) {
            (true, []) => return self.on_end(cx),
            (true, _) => return self.store(cx, block),
            (false, _) => self.expected = 1,
        }
        self.prompt(cx, acknowledgement(cx));
        Ok(())
    }

    fn act_on(&mut self, cx: &mut ReceiveCx<'_>, mut answer: Step<Answer>) -> Step {
        if let Ok(Answer::Compare { .. }) = answer {
            self.file = File::Storing;
            answer = cx.files.compared(None);
        }
        let outcome = match answer {
            Ok(Answer::Accept | Answer::AcceptAt(0)) => {
                self.file = File::Storing;
                cx.common.start_progress(cx.observer, 0);
                return Ok(());
            }
            Ok(Answer::Skip(reason)) => Outcome::Skipped(reason),
            // Dropping the file would tell the sender that it had arrived.
            Err(error) => return Err(error),
            Ok(_) => {
                self.file = File::Storing;
                return Err(ErrorKind::InvalidArgument.because("only ZMODEM can resume"));
            }
        };
        self.drop_file(cx, outcome);
        Ok(())
    }

    fn drop_file(&mut self, cx: &mut ReceiveCx<'_>, outcome: Outcome) {
        if self.sink_is_open() {
            cx.close_part(outcome)
        } else {
            cx.pass_over(outcome)
        }
        self.file = File::Dropping;
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step {
        if self.sink_is_open() {
            self.drop_file(cx, Outcome::Skipped(SkipReason::Caller));
        }
        self.decide(cx, Reply::Skip, buffer)
    }

    fn store(&mut self, cx: &mut ReceiveCx<'_>, block: &[u8]) -> Step {
        let left = self.size.map_or(u64::MAX, |size| size - self.offset);
        let data = head(block, usize::try_from(left).unwrap_or(usize::MAX));
        if self.sink_is_open() && !data.is_empty() {
            cx.store(self.offset, data, data.len() as u64)?;
            if request(cx) != WANT_STREAM {
                cx.files.flush()?;
            }
        } else if !data.is_empty() {
            cx.watchdog.progress();
        }
        self.offset += data.len() as u64;
        (self.expected, self.under_way, self.failures) = (self.expected.wrapping_add(1), true, 0);
        self.prompt(cx, acknowledgement(cx));
        Ok(())
    }

    fn on_end(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match self.file {
            File::None if is_xmodem(cx) => return self.offer(cx, &[]),
            File::Storing if self.size.is_some_and(|size| self.offset < size) => {
                return Err(ErrorKind::Abandoned.because("it ends before its size"));
            }
            File::Storing => cx.close_whole(self.offset)?,
            _ => {}
        }
        if core::mem::replace(&mut self.file, File::None) != File::None {
            cx.watchdog.progress();
        }
        (self.expected, self.under_way, self.after_file, self.last) = (0, false, true, 0);
        if is_xmodem(cx) {
            cx.outbox.push(&[ACK]);
            cx.end(Ending::at_once());
        } else {
            self.prompt(cx, &[ACK]);
        }
        Ok(())
    }
}
