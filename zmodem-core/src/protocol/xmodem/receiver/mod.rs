//! The X/YMODEM receiver.
//!
//! A block proves itself by its check and its number. A bad one is read until the line is quiet, so
//! that none of its data is taken for protocol, and is then refused.
//!
//! EOT proves nothing: it is one bare byte, which noise can make, or one damaged SOH. So:
//!
//! - Unless the announced size bears it out, an EOT counts only if no block is behind it.
//! - The first is answered with NAK, as in the YMODEM document. A sender that meant it sends
//!   another; one that did not repeats its block.
//! - Some senders give one EOT and leave. Theirs counts when the NAKs go unanswered.
//! - No EOT counts while a refused block has not come again. That sender is an answer ahead.
//!
//! Likewise a batch ends with the closing block, or when the sender has left without one and had
//! not announced more files.

mod files;
mod input;

use super::block::*;
use super::path::Burst;
use crate::bytes::{Bytes, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::options::{Check, Protocol};
use crate::protocol::Step;
use crate::protocol::ending::Ending;
use crate::protocol::storing::ReceiveCx;
use crate::store::{Answer, Offer, SkipReason};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::crc16;

/// How often a request, or the NAK of an EOT, is repeated.
const PROMPT_INTERVAL: Span = 3 * SECOND;
/// Every so many requests, one asks for sums: an old sender knows no other.
const SUM_REQUEST_EVERY: u8 = 4;
/// The silence that shows that a block was cut short, that a bad one is over, and that an EOT has
/// no block behind it.
const BLOCK_GAP: Span = SECOND;
const PURGE_GAP: Span = 200 * MILLISECOND;
const EOT_GAP: Span = 100 * MILLISECOND;
/// Damaged copies of one block before giving up, and how many if they are all the same.
const MOST_FAILURES: u8 = 20;
const MOST_IDENTICAL_FAILURES: u8 = 3;
/// Garbage of this length was a block.
const LEAST_BLOCK: usize = SHORT / 2;
/// Unanswered prompts that show that the sender has left, after text such as a shell's prompt and
/// after mere silence.
const PROMPTS_AFTER_TEXT: u8 = 1;
const PROMPTS_AFTER_SILENCE: u8 = 4;

/// Where the input stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Input {
    /// A block may begin.
    Between,
    /// Before a file's first block, garbage is only noise, and a block may still begin.
    Noise,
    Header {
        len: u16,
        number: Option<u8>,
    },
    /// `read` bytes of the data are in the buffer.
    Block {
        len: u16,
        number: u8,
        read: u16,
        check: Bytes<2>,
    },
    /// The rest of a bad block.
    Purging,
    /// After EOT and so many bytes of text.
    AfterEot {
        text: u8,
    },
    AfterCan {
        is_second: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Unstarted,
    /// A file's first block is asked for.
    Asking(Batch),
    /// The caller is thinking about the block in the buffer, which has this length.
    Deciding(u16),
    Receiving(File),
}

/// What is known of files to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Batch {
    /// One is due: it is the first, or a block has begun.
    Open,
    /// A file has just ended. Its block 0 may have said whether `more` follow.
    AfterFile { more: Option<bool> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct File {
    /// There is no way to skip, so an unwanted file is received and dropped.
    is_stored: bool,
    offset: u64,
    size: Option<u64>,
    more_follow: Option<bool>,
    expected: u8,
    /// The CRC of the block before, to know a repeat of it.
    last_crc: u16,
}

/// What is known of the file's end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum End {
    Unseen,
    /// A block was refused and has not come again, so the file does not end here.
    Premature,
    /// One EOT has come.
    Announced,
}

/// The sender's check, which its first good block settles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Checking {
    Settled(Mode),
    OnlyCrcAsked,
    BothAsked,
}

/// Runs from when the output before it has been taken, since a callback may have taken long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Alarm {
    After(Span),
    At(Moment),
}

pub struct BlockReceiver {
    _built: Built,
    input: Input,
    stage: Stage,
    end: End,
    checking: Checking,
    alarm: Alarm,
    /// Prompts in a row that drew no block and no EOT, and whether any drew text.
    prompts: u8,
    has_text: bool,
    burst: Burst,
    /// The last damaged copy of the block that is wanted, how many there were, and how many of the
    /// latest were just like it.
    damaged: Burst,
    failures: u8,
    identical_failures: u8,
}

fn is_xmodem(cx: &ReceiveCx<'_>) -> bool {
    cx.options.protocol == Protocol::Xmodem
}

/// The file information in a file's first block. XMODEM has none.
fn info<'a>(cx: &ReceiveCx<'_>, block: &'a [u8]) -> &'a [u8] {
    if is_xmodem(cx) { &[] } else { block }
}

impl BlockReceiver {
    #[inline]
    pub fn new() -> Option<Self> {
        BUILT.map(|_built| Self {
            _built,
            input: Input::Between,
            stage: Stage::Unstarted,
            end: End::Unseen,
            checking: Checking::OnlyCrcAsked,
            alarm: Alarm::At(Moment::NEVER),
            prompts: 0,
            has_text: false,
            burst: Burst::default(),
            damaged: Burst::default(),
            failures: 0,
            identical_failures: 0,
        })
    }

    pub fn waits_for_caller(&self) -> bool {
        matches!(self.stage, Stage::Deciding(_))
    }

    pub fn sink_is_open(&self) -> bool {
        matches!(self.stage, Stage::Receiving(File { is_stored: true, .. }))
    }

    /// Runs the alarm. Returns whether anything was done.
    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step<bool> {
        if self.stage == Stage::Unstarted {
            self.start(cx);
            return Ok(true);
        }
        let due = match self.alarm {
            Alarm::After(wait) => cx.now.after(wait),
            Alarm::At(due) => due,
        };
        if cx.now < due {
            self.alarm = Alarm::At(due);
            cx.wake = due;
            return Ok(false);
        }
        self.alarm = Alarm::At(Moment::NEVER);
        self.on_silence(cx, buffer).map(|()| true)
    }

    /// The sender may have left at a proper end, or because of the path.
    pub fn reconsider(&mut self, cx: &mut ReceiveCx<'_>, error: Error) -> Step {
        let has_left = matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Closed);
        let has_eot = matches!(
            (self.input, self.end),
            (Input::Between, End::Announced)
                | (Input::AfterEot { .. }, End::Unseen | End::Announced)
        );
        if has_left && has_eot && self.could_be_whole() {
            cx.decide(format_args!("end the file at its one EOT: the sender has left"));
            self.finish_file(cx)?;
        }
        match self.stage {
            Stage::Asking(Batch::AfterFile { .. }) if is_xmodem(cx) && cx.ending.is_some() => {
                Ok(())
            }
            Stage::Asking(Batch::AfterFile { more: Some(false) }) if has_left => Ok(()),
            // A line that closes without a word may have been cut between two files.
            Stage::Asking(Batch::AfterFile { more: None })
                if error.kind() == ErrorKind::TimedOut || (has_left && self.has_text) =>
            {
                Ok(())
            }
            _ if has_left || error.kind() == ErrorKind::PeerCancelled => {
                Err(self.damaged.suspects().blame(error))
            }
            _ => Err(error),
        }
    }

    fn start(&mut self, cx: &mut ReceiveCx<'_>) {
        self.checking = match (cx.options.protocol, cx.options.check) {
            (Protocol::YmodemG, _) => Checking::Settled(Mode::Stream),
            (_, Check::Sum) => Checking::Settled(Mode::Sum),
            _ => Checking::OnlyCrcAsked,
        };
        self.stage = Stage::Asking(Batch::Open);
        self.request(cx);
    }

    fn mode(&self) -> Mode {
        match self.checking {
            Checking::Settled(mode) => mode,
            Checking::OnlyCrcAsked | Checking::BothAsked => Mode::Crc,
        }
    }

    /// Says `answer`, and waits for a block.
    fn say(&mut self, cx: &mut ReceiveCx<'_>, answer: &[u8]) {
        cx.outbox.push(answer);
        self.input = Input::Between;
        self.burst = Burst::default();
        let longest = cx.longest_wait();
        let is_under_way = self.has_data() && self.end != End::Announced;
        self.alarm =
            Alarm::After(if is_under_way { longest } else { PROMPT_INTERVAL.min(longest) });
    }

    fn acknowledge(&mut self, cx: &mut ReceiveCx<'_>) {
        self.say(cx, if self.mode() == Mode::Stream { &[] } else { &[ACK] });
    }

    fn request(&mut self, cx: &mut ReceiveCx<'_>) {
        let is_settled = matches!(self.checking, Checking::Settled(_));
        if !is_settled && self.prompts % SUM_REQUEST_EVERY == SUM_REQUEST_EVERY - 1 {
            cx.decide(format_args!("ask for sums: nothing answers the request for CRC-16"));
            self.checking = Checking::BothAsked;
            return self.say(cx, &[NAK]);
        }
        self.say(cx, &[self.mode().request()]);
    }

    /// Whether a block of the file's data has come, so that NAK takes the place of the request.
    fn has_data(&self) -> bool {
        matches!(self.stage, Stage::Receiving(file) if file.offset > 0)
    }

    fn on_silence(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step {
        match self.input {
            _ if self.burst.ends_in_cancel() => Err(ErrorKind::PeerCancelled.into()),
            Input::AfterCan { is_second: true } => Err(ErrorKind::PeerCancelled.into()),
            _ if self.waits_for_caller() => {
                self.input = Input::Between;
                Ok(())
            }
            Input::AfterEot { .. } => self.on_eot(cx),
            Input::Block { len, number, check, .. }
                if self.checking == Checking::BothAsked
                    && check == Mode::Sum.check(head(buffer, len.into())) =>
            {
                cx.decide(format_args!("receive with sums, as the sender sends them"));
                self.checking = Checking::Settled(Mode::Sum);
                self.on_good_block(cx, number, head(buffer, len.into()))
            }
            Input::Header { .. } | Input::Block { .. } | Input::Purging => self.refuse(cx),
            Input::Between | Input::Noise | Input::AfterCan { .. } => self.prompt(cx),
        }
    }

    /// Nothing of use has come since we last spoke.
    fn prompt(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        self.prompts = self.prompts.wrapping_add(1);
        let enough = if self.has_text { PROMPTS_AFTER_TEXT } else { PROMPTS_AFTER_SILENCE };
        let has_left = self.prompts >= enough;
        match self.stage {
            _ if self.end == End::Announced
                && (self.is_at_its_size() || (has_left && self.could_be_whole())) =>
            {
                cx.decide(format_args!("end the file at its one EOT: no block answers the NAK"));
                return self.finish_file(cx);
            }
            // A sender that counts its files also closes its batch, but may wait for its caller.
            Stage::Asking(Batch::AfterFile { more: None }) if self.prompts > enough => {
                cx.decide(format_args!("end the batch without its closing block"));
                cx.end(Ending::at_once());
            }
            _ if !self.has_data() && self.end != End::Announced => self.request(cx),
            _ if self.mode() == Mode::Stream => self.say(cx, &[]),
            _ => self.say(cx, &[NAK]),
        }
        Ok(())
    }

    /// A bad block is over.
    fn refuse(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        let was_block = self.burst.len >= LEAST_BLOCK;
        self.count_failure(cx, was_block)?;
        cx.decide(format_args!("refuse {} bytes that are no good block", self.burst.len));
        if was_block || self.end == End::Premature {
            self.end = End::Premature;
        } else {
            self.end = End::Unseen;
        }
        // To a sender that has not begun, NAK would be a request for sums.
        if self.has_data() || (was_block && self.mode() != Mode::Stream) {
            self.say(cx, &[NAK]);
        } else {
            self.request(cx);
        }
        Ok(())
    }

    fn count_failure(&mut self, cx: &mut ReceiveCx<'_>, was_block: bool) -> Step {
        let is_identical = was_block && self.burst == self.damaged;
        self.identical_failures = if is_identical { self.identical_failures + 1 } else { 1 };
        self.failures += u8::from(was_block || cx.has_heard_peer());
        self.damaged = self.burst;
        cx.ledger.count_retry();
        // Some senders answer any request with sums.
        let lacks_a_byte = self.burst.wanted == Some(self.burst.len + 1);
        if is_identical && lacks_a_byte && self.checking == Checking::OnlyCrcAsked {
            self.checking = Checking::BothAsked;
        }
        if self.mode() == Mode::Stream && matches!(self.stage, Stage::Receiving(_)) {
            Err(ErrorKind::Corrupt.because("YMODEM-g cannot recover from an error"))
        } else if self.identical_failures >= MOST_IDENTICAL_FAILURES {
            Err(self.burst.as_error())
        } else if self.failures > MOST_FAILURES {
            Err(ErrorKind::Stuck.into())
        } else {
            Ok(())
        }
    }
}
