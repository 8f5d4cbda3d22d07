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

    // What is said.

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

    // Silence.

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

    // What is read.

    pub fn feed(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        input: &[u8],
        buffer: &mut [u8],
    ) -> (usize, Step) {
        let Some(&byte) = input.first() else { return (0, Ok(())) };
        if self.stage == Stage::Unstarted {
            self.start(cx);
        }
        if let Input::Block { len, read, .. } = &mut self.input
            && read < len
        {
            let room = buffer.get_mut(usize::from(*read)..usize::from(*len)).unwrap_or_default();
            let count = room.iter_mut().zip(input).map(|(slot, &byte)| *slot = byte).count();
            *read += count as u16;
            self.burst.extend(head(input, count));
            self.alarm = Alarm::After(BLOCK_GAP);
            return (count, Ok(()));
        }
        self.burst.extend(&[byte]);
        (1, self.on_byte(cx, byte, buffer))
    }

    fn on_byte(&mut self, cx: &mut ReceiveCx<'_>, byte: u8, buffer: &[u8]) -> Step {
        match self.input {
            // Block 24 begins CAN CAN if its SOH is damaged.
            Input::AfterCan { is_second: true } if byte != !CAN => {
                return Err(ErrorKind::PeerCancelled.into());
            }
            Input::AfterCan { is_second: false } if byte == CAN => {
                self.read(Input::AfterCan { is_second: true }, PURGE_GAP);
            }
            Input::Between if byte == CAN => {
                self.read(Input::AfterCan { is_second: false }, BLOCK_GAP);
            }
            // The buffer is taken, and what comes is only a repeat of what is in it.
            _ if self.waits_for_caller() => self.read(Input::Purging, PURGE_GAP),
            Input::Header { len, number: None } => {
                self.read(Input::Header { len, number: Some(byte) }, BLOCK_GAP);
            }
            Input::Header { len, number: Some(number) } => self.on_header(cx, len, number, byte),
            Input::Block { len, number, read, mut check } => {
                check.push(byte);
                self.read(Input::Block { len, number, read, check }, BLOCK_GAP);
                return self.on_check(cx, number, head(buffer, len.into()), check);
            }
            Input::Purging => return self.purge(cx, byte),
            Input::Between | Input::Noise | Input::AfterEot { .. } | Input::AfterCan { .. } => {
                return self.on_first_byte(cx, byte);
            }
        }
        Ok(())
    }

    /// Reads on in this way, until there is so long a `gap`.
    fn read(&mut self, input: Input, gap: Span) {
        self.input = input;
        self.alarm = Alarm::After(gap);
    }

    fn purge(&mut self, cx: &mut ReceiveCx<'_>, byte: u8) -> Step {
        // Past the length of any block, text is a log, which may never pause.
        if self.input != Input::Purging || self.burst.len < 2 * LONG || !is_ascii_text(byte) {
            self.read(Input::Purging, PURGE_GAP);
        }
        // A stream has no pause to wait for.
        if self.mode() == Mode::Stream && self.burst.len > 2 * LONG {
            return self.refuse(cx);
        }
        Ok(())
    }

    fn on_first_byte(&mut self, cx: &mut ReceiveCx<'_>, byte: u8) -> Step {
        if let Some(len) = data_len(byte) {
            self.burst = Burst::default();
            self.burst.extend(&[byte]);
            self.burst.wanted = Some(HEADER_LEN + usize::from(len) + self.mode().check_len());
            self.read(Input::Header { len, number: None }, BLOCK_GAP);
            return Ok(());
        }
        if !cx.has_heard_peer() {
            cx.symptoms.note(&[byte], None, false);
        }
        match (self.input, byte) {
            (Input::Noise, _) => self.hear_noise(),
            (_, EOT) => return self.on_eot_byte(cx),
            // On a two-wire line, our own answers come back.
            (_, ACK | NAK) => {}
            // A block's number or its complement has bit 7, so two bytes of ASCII rule a block out.
            (Input::AfterEot { text }, _) if is_ascii_text(byte) || (text >= 2 && byte >= 0x80) => {
                self.input = Input::AfterEot { text: text.saturating_add(1) };
            }
            (Input::Between | Input::AfterCan { .. }, _)
                if is_ascii_text(byte) || (self.has_text && self.end == End::Announced) =>
            {
                self.input = Input::Between;
                self.has_text |= byte.is_ascii_graphic() && byte != self.mode().request();
            }
            _ if matches!(self.stage, Stage::Asking(_)) => self.hear_noise(),
            _ => self.read(Input::Purging, PURGE_GAP),
        }
        Ok(())
    }

    /// Much noise may have been a block, so the batch can no longer end in silence.
    fn hear_noise(&mut self) {
        self.input = Input::Noise;
        self.end = End::Unseen;
        if self.burst.len >= LEAST_BLOCK {
            self.stage = Stage::Asking(Batch::Open);
        }
    }

    fn on_header(&mut self, cx: &mut ReceiveCx<'_>, len: u16, number: u8, complement: u8) {
        let first = u8::from(is_xmodem(cx));
        let is_asking = matches!(self.stage, Stage::Asking(_));
        if is_asking && number != !complement && number != first && complement != !first {
            self.burst.wanted = None;
            return self.read(Input::Noise, PROMPT_INTERVAL.min(cx.longest_wait()));
        }
        if is_asking {
            self.stage = Stage::Asking(Batch::Open);
        }
        if number == !complement {
            self.read(Input::Block { len, number, read: 0, check: Bytes::new() }, BLOCK_GAP);
        } else {
            self.read(Input::Purging, PURGE_GAP);
        }
    }

    fn on_check(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        number: u8,
        data: &[u8],
        check: Bytes<2>,
    ) -> Step {
        let mode = self.mode();
        if check.len() < mode.check_len() {
            Ok(())
        } else if check == mode.check(data) {
            self.checking = Checking::Settled(mode);
            self.on_good_block(cx, number, data)
        } else {
            self.read(Input::Purging, PURGE_GAP);
            Ok(())
        }
    }

    // Blocks.

    fn on_good_block(&mut self, cx: &mut ReceiveCx<'_>, number: u8, data: &[u8]) -> Step {
        cx.hear_peer();
        self.note_life();
        let had_eot = core::mem::replace(&mut self.end, End::Unseen) == End::Announced;
        let Stage::Receiving(file) = self.stage else {
            return self.on_first_block(cx, number, data);
        };
        let is_previous = number == file.expected.wrapping_sub(1);
        if is_previous && crc16(0, data) == file.last_crc {
            cx.decide(format_args!("drop a repeat of block {number}"));
            self.acknowledge(cx);
            if !self.has_data() && number == 0 {
                self.request(cx);
            }
            Ok(())
        } else if had_eot && number == 0 && self.is_at_its_size() {
            // The sender gave one EOT, and went on.
            self.close(cx, file)?;
            self.on_first_block(cx, number, data)
        } else if number == file.expected {
            self.store(cx, file, data)
        } else if is_previous {
            Err(ErrorKind::Corrupt.because("a block came again with other data"))
        } else {
            Err(ErrorKind::Corrupt.because("a block is missing"))
        }
    }

    /// The sender is there, and the path carries what it sends.
    fn note_life(&mut self) {
        self.prompts = 0;
        self.has_text = false;
        self.failures = 0;
        self.damaged = Burst::default();
    }

    /// `block` is YMODEM's block 0, or XMODEM's first block of data, or empty for an empty file.
    fn on_first_block(&mut self, cx: &mut ReceiveCx<'_>, number: u8, block: &[u8]) -> Step {
        if number != u8::from(is_xmodem(cx)) {
            return Err(ErrorKind::Protocol.because("one end speaks XMODEM and the other YMODEM"));
        }
        if info(cx, block).first() == Some(&0) {
            self.acknowledge(cx);
            cx.end(Ending::at_once());
            return Ok(());
        }
        self.stage = Stage::Deciding(block.len() as u16);
        self.input = Input::Between;
        self.alarm = Alarm::At(Moment::NEVER);
        match cx.announce(info(cx, block), [0; 4])? {
            // A skip or a cancel is carried out after this step.
            Reply::Skip | Reply::Cancel => Ok(()),
            reply => self.decide(cx, reply, block),
        }
    }

    /// Takes the caller's reply to the offer.
    pub fn decide(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply, buffer: &[u8]) -> Step {
        let (Stage::Deciding(len), false) = (self.stage, reply == Reply::Later) else {
            return Ok(());
        };
        let block = head(buffer, len.into());
        let offer = Offer::incoming(info(cx, block), [0; 4], &cx.options);
        let mut file = File {
            is_stored: false,
            offset: 0,
            size: offer.info.size,
            more_follow: offer.info.files_left.map(|left| left > 1),
            expected: 1,
            last_crc: crc16(0, block),
        };
        let mut answer = Answer::Skip(SkipReason::Caller);
        if reply != Reply::Skip {
            cx.check_room(file.size.unwrap_or(0))?;
            // Dropping a file that cannot be opened would tell the sender that it had arrived.
            answer = cx.files.open(&offer)?;
        }
        if let Answer::Compare { .. } = answer {
            self.stage = Stage::Receiving(File { is_stored: true, ..file });
            answer = cx.files.compared(None)?;
        }
        file.is_stored = !matches!(answer, Answer::Skip(_));
        match answer {
            Answer::Skip(reason) => self.drop_file(cx, reason)?,
            Answer::Accept | Answer::AcceptAt(0) => cx.common.start_progress(cx.observer, 0),
            _ => {
                self.stage = Stage::Receiving(file);
                return Err(ErrorKind::InvalidArgument.because("only ZMODEM can resume"));
            }
        }
        self.stage = Stage::Receiving(file);
        cx.note_progress();
        match block {
            [] => return self.finish_file(cx),
            _ if is_xmodem(cx) => return self.store(cx, file, block),
            _ => self.acknowledge(cx),
        }
        self.request(cx);
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step {
        if self.sink_is_open() {
            self.drop_file(cx, SkipReason::Caller)?;
        }
        self.decide(cx, Reply::Skip, buffer)
    }

    /// The sender will take a dropped file for stored. Only a cancel can tell it otherwise, and a
    /// caller who meant ZMODEM, and got here by `fallback`, counts on its being told.
    fn drop_file(&mut self, cx: &mut ReceiveCx<'_>, reason: SkipReason) -> Step {
        if cx.options.strict || cx.options.fallback {
            return Err(ErrorKind::Skipped.because("X/YMODEM can say so only by cancelling"));
        }
        match &mut self.stage {
            Stage::Receiving(file) if file.is_stored => {
                file.is_stored = false;
                cx.close_part(Outcome::Skipped(reason));
            }
            _ => cx.pass_over(Outcome::Skipped(reason)),
        }
        Ok(())
    }

    fn store(&mut self, cx: &mut ReceiveCx<'_>, mut file: File, block: &[u8]) -> Step {
        // Data in an "empty" file: sb sends /proc's files so, and loaders any of unknown size.
        if file.size == Some(0) && block.iter().any(|byte| Some(byte) != block.first()) {
            cx.decide(format_args!("keep the data of a file that was announced as empty"));
            file.size = None;
        }
        // What lies past the size is padding, of which some senders add a whole block.
        let left = file.size.map_or(u64::MAX, |size| size - file.offset);
        let data = head(block, usize::try_from(left).unwrap_or(usize::MAX));
        if file.is_stored && !data.is_empty() {
            cx.store(file.offset, data, data.len() as u64)?;
            if self.mode() != Mode::Stream {
                cx.files.flush()?;
            }
        } else if !data.is_empty() {
            cx.note_progress();
        }
        file.offset += data.len() as u64;
        file.expected = file.expected.wrapping_add(1);
        file.last_crc = crc16(0, block);
        debug_assert!(file.size.is_none_or(|size| file.offset <= size));
        self.stage = Stage::Receiving(file);
        self.acknowledge(cx);
        Ok(())
    }

    // The end of a file.

    fn is_at_its_size(&self) -> bool {
        matches!(self.stage, Stage::Receiving(file) if file.size == Some(file.offset))
    }

    fn could_be_whole(&self) -> bool {
        let is_unsized = matches!(self.stage, Stage::Receiving(File { size: None, .. }));
        self.is_at_its_size() || (is_unsized && self.has_data())
    }

    fn on_eot_byte(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        if self.is_at_its_size() {
            return self.on_eot(cx);
        }
        // Two in a row are a sender that does not wait; or block 4, whose SOH is damaged.
        if self.input == (Input::AfterEot { text: 0 }) && self.end == End::Unseen {
            self.end = End::Announced;
        }
        let may_be_number = self.end == End::Announced
            && matches!(self.stage, Stage::Receiving(file) if matches!(file.expected, EOT | 5));
        self.read(Input::AfterEot { text: 0 }, if may_be_number { BLOCK_GAP / 2 } else { EOT_GAP });
        Ok(())
    }

    /// An EOT has come that is no part of a block.
    fn on_eot(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        // A YMODEM-g sender takes any request for the answer to its block 0. So after a second one,
        // this may end an empty file whose block 0 was lost.
        if matches!(self.stage, Stage::Asking(_)) && self.mode() == Mode::Stream && self.prompts > 0
        {
            self.stage = Stage::Asking(Batch::Open);
        }
        self.prompts = 0;
        self.has_text = matches!(self.input, Input::AfterEot { text: 1.. });
        let is_confirmed = self.end == End::Announced || self.mode() == Mode::Stream;
        match self.stage {
            // Our ACK was lost.
            Stage::Asking(Batch::AfterFile { .. }) => self.say(cx, &[ACK, self.mode().request()]),
            Stage::Asking(Batch::Open) if !is_xmodem(cx) => self.request(cx),
            _ if self.end == End::Premature && !(self.is_at_its_size() && self.has_data()) => {
                self.count_failure(cx, false)?;
                if self.failures > MOST_IDENTICAL_FAILURES {
                    return Err(ErrorKind::Corrupt.because("its last block is missing"));
                }
                self.say(cx, &[NAK]);
            }
            _ if is_confirmed => return self.finish_file(cx),
            _ => {
                self.end = End::Announced;
                self.say(cx, &[NAK]);
            }
        }
        Ok(())
    }

    fn finish_file(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        let Stage::Receiving(file) = self.stage else {
            debug_assert!(is_xmodem(cx));
            cx.hear_peer();
            return self.on_first_block(cx, 1, &[]);
        };
        self.close(cx, file)?;
        self.say(cx, &[ACK]);
        if is_xmodem(cx) {
            cx.end(Ending::at_once());
        } else {
            self.request(cx);
        }
        Ok(())
    }

    fn close(&mut self, cx: &mut ReceiveCx<'_>, file: File) -> Step {
        if file.is_stored && file.size.is_some_and(|size| file.offset < size) {
            return Err(ErrorKind::Abandoned.because("it ends before its size"));
        }
        self.stage = Stage::Asking(Batch::AfterFile { more: file.more_follow });
        self.end = End::Unseen;
        self.prompts = 0;
        cx.note_progress();
        if file.is_stored { cx.close_whole(file.offset) } else { Ok(()) }
    }
}
