//! The X/YMODEM sender.
//!
//! It goes round one loop: make a block, wait until it may leave, write it, and wait for the
//! verdict of [`Answers`]. What always holds:
//!
//! - Nothing of a file is written before a request, since the far end may still be a shell.
//! - The mode is fixed by the first ACK. Text that looks like another request changes nothing.
//! - A repeat is the same block. A shorter one would be dropped by a receiver that had the first.
//! - A file is done only when its last block and its EOT were both acknowledged.

use super::answers::{Answers, Refusal, Stake, Verdict};
use super::block::*;
use super::listener::{Heard, Listener};
use super::path::Fragile;
use crate::bytes::{Bytes, head, tail};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::options::Protocol;
use crate::protocol::Step;
use crate::protocol::ending::Ending;
use crate::protocol::reading::SendCx;
use crate::protocol::timing::{POLL_INTERVAL, SLOWEST_BYTE};
use crate::store::{Chunk, Next, SkipReason};
use crate::time::{Moment, SECOND, Span, span, ticks};

/// Refusals of one block before giving up: lrzsz's budget, or the classic ten if the block has a
/// kind of byte that has never got through.
const MOST_REFUSALS: u8 = 20;
const MOST_SUSPECT_REFUSALS: u8 = 10;
/// Refusals that are more than bad luck. Short blocks follow, and a failure blames the path.
const REPEATED_REFUSALS: u8 = 2;
/// Short blocks that are sent then, before long ones are tried again.
const SHORT_SPELL: u8 = 64;
/// Copies of the closing block. Every file is done by then, so little hangs on it.
const MOST_CLOSING_COPIES: u8 = 3;
/// Repeats of a block whose copies draw only text.
const MOST_COPIES_AMID_TEXT: u8 = 2;
/// With `pace`, bytes leave in this many pieces a second, so that each fits a small FIFO.
const PACED_PIECES: u32 = 200;
/// A request older than this is void if text follows it: the receiver has given up.
const REQUEST_LIFE: Span = SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Block {
    /// YMODEM's block 0.
    Name,
    /// So many bytes of the file.
    Data {
        len: u16,
        is_last: bool,
    },
    Eot,
    /// YMODEM's empty block 0.
    Closing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// The next file is to be opened.
    Choosing,
    /// The receiver has to ask for this block, or for the data if it is `None`.
    Unasked {
        block: Option<Block>,
        since: Moment,
    },
    /// The next block of data is to be read.
    Filling,
    /// The block waits for the answers to earlier ones.
    Ready(Block),
    Writing {
        block: Block,
        written: usize,
        check: Bytes<2>,
    },
    Sent(Block),
}

/// What has come of the block that is out.
#[derive(Clone, Copy, Default)]
struct Fate {
    refusals: u8,
    /// Copies that text has followed, and whether the latest is one.
    drew_text: u8,
    has_text: bool,
    /// The latest text, and whether any has been a piece of the block, as a shell would echo it.
    text: [u8; 8],
    is_quoted: bool,
    /// Requests for the next file since EOT drew a NAK.
    requests_after_nak: Option<u8>,
}

impl Fate {
    fn note_text(&mut self, byte: u8, block: &[u8]) {
        self.has_text = true;
        self.text.rotate_left(1);
        self.text[7] = byte;
        let is_full = !self.text.contains(&0);
        self.is_quoted |= is_full && block.windows(self.text.len()).any(|piece| piece == self.text);
    }
}

pub struct BlockSender {
    _built: Built,
    state: State,
    listener: Listener,
    answers: Answers,
    fate: Fate,
    mode: Mode,
    /// The receiver has acknowledged something, so it is one, and the mode is fixed.
    is_proven: bool,
    /// The request that has not been acted on, and when it came.
    asked: Option<(Mode, Moment)>,
    data: Bytes<LONG>,
    number: u8,
    offset: u64,
    /// The size that block 0 announced.
    size: Option<u64>,
    short_blocks_left: u8,
    /// The kinds of byte in the blocks that were taken.
    passed: Fragile,
    /// With `pace`, when the next piece may leave.
    paced_until: Moment,
}

fn is_xmodem(cx: &SendCx<'_>) -> bool {
    cx.options.protocol == Protocol::Xmodem
}

fn wake_at(cx: &mut SendCx<'_>, moment: Moment) {
    cx.wake = cx.wake.min(moment);
}

/// How long `count` bytes take at the caller's `pace`.
fn paced_time(cx: &SendCx<'_>, count: usize) -> Span {
    span((count as u64 * ticks(SECOND)).checked_div(cx.options.pace.into()).unwrap_or(0))
}

impl BlockSender {
    #[inline]
    pub fn new() -> Option<Self> {
        BUILT.map(|_built| Self {
            _built,
            state: State::Choosing,
            listener: Listener::new(),
            answers: Answers::new(),
            fate: Fate::default(),
            mode: Mode::Crc,
            is_proven: false,
            asked: None,
            data: Bytes::new(),
            number: 0,
            offset: 0,
            size: None,
            short_blocks_left: 0,
            passed: Fragile::default(),
            paced_until: Moment::default(),
        })
    }

    pub fn waits_for_caller(&self) -> bool {
        matches!(self.state, State::Choosing | State::Filling)
    }

    /// Takes one byte of input.
    pub fn take(&mut self, cx: &mut SendCx<'_>, byte: u8) -> Step {
        cx.common.symptoms.note(&[byte], None, cx.common.has_heard_peer());
        let heard = self.listener.hear(cx.now, byte, self.mode);
        if heard == Some(Heard::Text) {
            self.fate.note_text(byte, &self.data);
        }
        heard.map_or(Ok(()), |heard| self.hear(cx, heard))
    }

    /// Does the next thing. Returns the bytes written, or `None` if there is nothing to do yet.
    pub fn produce(&mut self, cx: &mut SendCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        if let Some(request) = self.listener.take_request(cx.now) {
            return self.hear(cx, request).map(|()| Some(0));
        }
        wake_at(cx, self.listener.due());
        let acted = match self.state {
            State::Choosing => self.choose(cx)?,
            State::Unasked { block, since } => self.await_request(cx, block, since),
            State::Filling => self.fill(cx)?,
            State::Ready(block) => self.release(cx, block),
            State::Writing { block, written, check } => {
                return self.write(cx, block, written, check, output);
            }
            State::Sent(block) => self.judge(cx, block)?,
        };
        Ok(acted.then_some(0))
    }

    /// A file can be left only until its first block is out.
    pub fn skip(&mut self, cx: &mut SendCx<'_>) {
        let is_unsent = match self.state {
            State::Unasked { block: Some(block), .. } => block == Block::Name,
            State::Unasked { block: None, .. } => is_xmodem(cx),
            _ => false,
        };
        if is_unsent {
            cx.conclude(Outcome::Skipped(SkipReason::Caller));
            self.state = State::Choosing;
        }
    }

    /// Says more than that the receiver went away, where more is known.
    pub fn explain(&self, error: Error) -> Error {
        let (State::Writing { block, .. } | State::Sent(block) | State::Ready(block @ Block::Eot)) =
            self.state
        else {
            return error;
        };
        let is_silence = matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Closed);
        let is_refused = self.fate.refusals >= REPEATED_REFUSALS && !self.answers.was_overruled();
        match block {
            _ if !is_silence && error.kind() != ErrorKind::PeerCancelled => error,
            Block::Name | Block::Data { .. } if is_refused => self.suspects().blame(error),
            Block::Eot if is_silence => {
                ErrorKind::Unconfirmed.because("it never acknowledged the end of the file (EOT)")
            }
            Block::Data { is_last: true, .. } if is_silence && !self.answers.is_refused() => {
                ErrorKind::Unconfirmed.because("the last block got no clear answer")
            }
            // An XOFF that the far end's driver takes stops its answers too.
            _ if is_silence && self.is_proven && self.answers.copies() > 1 => {
                self.suspects().only(Fragile::XOFF).blame(error)
            }
            _ => error,
        }
    }

    // What is heard.

    fn hear(&mut self, cx: &mut SendCx<'_>, heard: Heard) -> Step {
        match heard {
            Heard::Cancel => return Err(ErrorKind::PeerCancelled.into()),
            Heard::Ack => self.answers.hear_ack(cx.now),
            Heard::Nak => self.hear_nak(cx),
            Heard::Request(mode) => self.hear_request(cx, mode),
            Heard::PossibleRequest(mode) if self.wants_request() => self.hear_request(cx, mode),
            Heard::PossibleRequest(_) => {}
            Heard::Echo => self.answers.hear_echo(),
            Heard::Garbage => self.answers.hear_garbage(),
            Heard::Text => {
                self.asked.take_if(|(_, at)| cx.now.since(*at) > REQUEST_LIFE && !self.is_proven);
            }
        }
        // What follows a file's last ACK may be the caller's, so that one is acted on at once.
        if let State::Sent(block @ (Block::Eot | Block::Closing)) = self.state
            && self.answers.is_acknowledged()
        {
            self.judge(cx, block)?;
        }
        Ok(())
    }

    /// Whether a request would be for what comes next, rather than a refusal of what is out.
    fn wants_request(&self) -> bool {
        match self.state {
            State::Choosing | State::Unasked { .. } => true,
            State::Writing { block, .. } | State::Sent(block) => {
                matches!(block, Block::Name | Block::Eot) && self.answers.is_acknowledged()
            }
            State::Filling | State::Ready(_) => false,
        }
    }

    fn hear_nak(&mut self, cx: &mut SendCx<'_>) {
        if self.wants_request() && self.mode == Mode::Sum {
            return;
        }
        if self.state == State::Sent(Block::Eot) {
            self.fate.requests_after_nak = Some(0);
        }
        // With sums, NAK is also the request that a loader repeats while it erases.
        let is_request = self.mode == Mode::Sum && self.offset == 0;
        self.answers.hear_refusal(cx.now, if is_request { Refusal::Request } else { Refusal::Nak });
    }

    fn hear_request(&mut self, cx: &mut SendCx<'_>, mode: Mode) {
        if self.wants_request() {
            self.asked = Some((mode, cx.now));
            return;
        }
        match (self.state, self.mode, mode) {
            // YMODEM-g's only answer to block 0 is the request for the data.
            (State::Sent(Block::Name), Mode::Stream, Mode::Stream) => {
                self.answers.hear_ack(cx.now);
                self.asked = Some((mode, cx.now));
            }
            // The first request was only noise or text, and this is the receiver.
            (State::Sent(_), Mode::Stream, _) | (State::Sent(_), Mode::Sum, Mode::Crc)
                if !self.is_proven =>
            {
                self.asked = Some((mode, cx.now));
                self.answers.hear_refusal(cx.now, Refusal::Request);
            }
            (_, _, Mode::Sum) => {}
            _ if mode != self.mode => {}
            // A receiver that made sure of the EOT, and now keeps asking for the next file, has
            // taken it. Without that NAK it may be U-Boot refusing, or a board that has restarted.
            (State::Sent(Block::Eot), ..)
                if self.fate.requests_after_nak > Some(0) && self.offset > 0 && !is_xmodem(cx) =>
            {
                cx.decide(format_args!("take the repeated request after EOT for its ACK"));
                self.answers.hear_ack(cx.now);
                self.asked = Some((mode, cx.now));
            }
            _ => {
                self.fate.requests_after_nak = self.fate.requests_after_nak.map(|_| 1);
                self.answers.hear_refusal(cx.now, Refusal::Request);
            }
        }
    }

    fn await_request(&mut self, cx: &mut SendCx<'_>, block: Option<Block>, since: Moment) -> bool {
        let Some((mode, _)) = self.asked.take() else {
            return block == Some(Block::Closing) && Self::await_closing_request(cx, since);
        };
        let mode = match (self.mode, mode) {
            // Streaming XMODEM would put all of a file on the line for one stray letter.
            (Mode::Crc, Mode::Stream) if is_xmodem(cx) => {
                self.mode = Mode::Stream;
                return true;
            }
            _ if !self.is_proven => mode,
            // Block 0 is the same in both modes, so this is the first sign of which one it is.
            (Mode::Stream, Mode::Crc) if block.is_none() && self.passed_no_data(cx) => mode,
            // lrzsz asks with NAK once it has timed out, whatever the mode.
            (chosen, Mode::Sum) if chosen != Mode::Stream => chosen,
            (chosen, _) if chosen == mode => chosen,
            _ => return true,
        };
        self.choose_mode(cx, mode);
        cx.note_progress();
        self.state = block.map_or(State::Filling, State::Ready);
        true
    }

    fn passed_no_data(&self, cx: &SendCx<'_>) -> bool {
        cx.ledger.files() == 1 && self.offset == 0
    }

    fn choose_mode(&mut self, cx: &mut SendCx<'_>, mode: Mode) {
        if mode != self.mode || !self.is_proven {
            cx.decide(format_args!("send in {mode:?} mode, as the receiver asks"));
        }
        self.mode = mode;
    }

    /// Many loaders take one file and never ask for the closing block.
    fn await_closing_request(cx: &mut SendCx<'_>, since: Moment) -> bool {
        let due = since.after(cx.longest_wait());
        if cx.now < due {
            wake_at(cx, due);
            return false;
        }
        cx.decide(format_args!("end without the closing block: nobody asks for it"));
        cx.end(Ending::at_once());
        true
    }

    // What is sent.

    fn choose(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let is_xmodem = is_xmodem(cx);
        self.data.clear();
        self.number = is_xmodem.into();
        self.offset = 0;
        let info = match cx.files.next(false) {
            Next::File(info) | Next::Lzw(info) => info,
            Next::Failed(name, error) => {
                cx.common.reject_file(cx.observer, name, error);
                return Ok(true);
            }
            Next::Later => {
                wake_at(cx, cx.now.after(POLL_INTERVAL));
                return Ok(false);
            }
            Next::End if is_xmodem => {
                let no_file = ErrorKind::InvalidArgument.because("XMODEM needs a file");
                cx.ledger.complete = cx.ledger.files() > 0 && cx.ledger.failure.is_none();
                return Err(cx.ledger.failure.unwrap_or(no_file));
            }
            Next::End => {
                cx.ledger.complete = true;
                self.pad(SHORT, 0);
                self.state = State::Unasked { block: Some(Block::Closing), since: cx.now };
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
                self.pad(if self.data.len() > SHORT { LONG } else { SHORT }, 0);
                cx.common.start_progress(cx.observer, 0);
                let block = (!is_xmodem).then_some(Block::Name);
                self.state = State::Unasked { block, since: cx.now };
            }
        }
        Ok(true)
    }

    fn block_len(&self, cx: &SendCx<'_>) -> usize {
        let is_long = match cx.options.subpacket as usize {
            0 => !is_xmodem(cx) && self.mode != Mode::Sum,
            chosen => chosen == LONG,
        };
        if is_long && self.short_blocks_left == 0 { LONG } else { SHORT }
    }

    /// Reads the next block, and one byte beyond it to learn whether it is the last.
    fn fill(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let mut block_len = self.block_len(cx);
        self.data.clear();
        let mut is_last = loop {
            match cx.files.read(self.offset + self.data.len() as u64)? {
                Chunk::Data([]) | Chunk::Later => {
                    wake_at(cx, cx.now.after(POLL_INTERVAL));
                    return Ok(false);
                }
                Chunk::Data(_) if self.data.len() == block_len => break false,
                Chunk::Data(data) => self.data.extend(head(data, block_len - self.data.len())),
                Chunk::End => break true,
            }
        };
        self.check_size(is_last)?;
        // Short blocks at the end keep the padding under 128 bytes.
        if self.data.len() <= LONG - SHORT && !cx.options.fixed_blocks {
            is_last &= self.data.len() <= SHORT;
            block_len = SHORT;
            self.data.truncate(SHORT);
        }
        let len = self.data.len() as u16;
        self.pad(block_len, cx.options.padding);
        self.state = State::Ready(if len == 0 { Block::Eot } else { Block::Data { len, is_last } });
        Ok(true)
    }

    /// A receiver keeps just the announced size, and files under /proc announce 0.
    fn check_size(&self, has_ended: bool) -> Step {
        let known = self.offset + self.data.len() as u64 + u64::from(!has_ended);
        match self.size {
            Some(size) if known > size => {
                Err(ErrorKind::File.because("it is longer than was announced"))
            }
            Some(size) if known < size && has_ended => {
                Err(ErrorKind::File.because("it is shorter than was announced"))
            }
            _ => Ok(()),
        }
    }

    fn pad(&mut self, len: usize, padding: u8) {
        (self.data.len()..len).for_each(|_| self.data.push(padding));
    }

    fn stake(&self, block: Block) -> Stake {
        let len = self.data.len() as u16;
        match block {
            Block::Data { is_last: false, .. } => Stake::Data(len),
            Block::Data { is_last: true, .. } => Stake::Last(len),
            Block::Name | Block::Eot | Block::Closing => Stake::Framing,
        }
    }

    fn release(&mut self, cx: &mut SendCx<'_>, block: Block) -> bool {
        let stake = self.stake(block);
        let due = self.answers.clear_at(stake, cx.longest_wait());
        if cx.now < due && self.is_answered(block) {
            wake_at(cx, due);
            return false;
        }
        self.answers.begin(stake);
        self.fate = Fate::default();
        self.begin_copy(cx, block);
        true
    }

    fn is_answered(&self, block: Block) -> bool {
        self.mode != Mode::Stream || matches!(block, Block::Name | Block::Eot)
    }

    fn begin_copy(&mut self, cx: &mut SendCx<'_>, block: Block) {
        debug_assert!(matches!(self.data.len(), SHORT | LONG));
        let had_text = core::mem::take(&mut self.fate.has_text);
        self.fate.drew_text = self.fate.drew_text.saturating_add(had_text.into());
        self.answers.copy_begins();
        self.state = State::Writing { block, written: 0, check: self.mode.check(&self.data) };
        // The line is taken to run at 2,400 baud or more, unless `pace` says less.
        let on_the_line = self.data.len() as Span * SLOWEST_BYTE / 8;
        let paced = paced_time(cx, self.data.len() * usize::from(self.answers.copies()));
        cx.allow(if block == Block::Eot { 0 } else { on_the_line.max(paced) });
    }

    fn header(&self) -> [u8; HEADER_LEN] {
        [if self.data.len() == LONG { STX } else { SOH }, self.number, !self.number]
    }

    fn write(
        &mut self,
        cx: &mut SendCx<'_>,
        block: Block,
        written: usize,
        check: Bytes<2>,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        if cx.now < self.paced_until {
            wake_at(cx, self.paced_until);
            return Ok(None);
        }
        let piece = match cx.options.pace {
            0 => usize::MAX,
            pace => pace.div_ceil(PACED_PIECES) as usize,
        };
        let header = self.header();
        let parts: [&[u8]; 3] = match block {
            Block::Eot => [&[EOT], &[], &[]],
            _ => [&header, &self.data, &check],
        };
        let total: usize = parts.iter().map(|part| part.len()).sum();
        let count = copy_parts(parts, written, piece, output);
        self.paced_until = cx.now.after(paced_time(cx, count));
        self.state = State::Writing { block, written: written + count, check };
        if written + count == total {
            self.state = State::Sent(block);
            if self.is_answered(block) {
                self.listener.forget_request();
                self.answers.copy_sent(cx.now);
            } else {
                self.go_past(cx, block)?;
            }
        }
        Ok(Some(count))
    }

    // What comes of it.

    fn judge(&mut self, cx: &mut SendCx<'_>, block: Block) -> Step<bool> {
        let verdict = self.answers.verdict(cx.now, cx.longest_wait());
        match verdict {
            Verdict::Wait(due) => {
                wake_at(cx, due);
                return Ok(false);
            }
            // The letter that has just come may prove to be a refusal.
            Verdict::Taken
                if matches!(block, Block::Data { .. })
                    && self.answers.is_on_probation()
                    && self.listener.may_have_request() =>
            {
                return Ok(false);
            }
            Verdict::Taken => {
                self.answers.follow(verdict);
                self.is_proven = true;
                self.go_past(cx, block)?;
            }
            _ if block == Block::Closing
                && (verdict == Verdict::Silent || self.answers.copies() >= MOST_CLOSING_COPIES) =>
            {
                cx.decide(format_args!("end without an ACK of the closing block"));
                cx.end(Ending::at_once());
            }
            Verdict::Silent if self.may_be_at_a_shell(block) => return Ok(false),
            Verdict::Refused | Verdict::Pestered | Verdict::Silent => {
                self.repeat(cx, block, verdict)?;
            }
        }
        Ok(true)
    }

    /// Whether text in place of an answer may be a shell's, which would run a repeat, or log out at
    /// EOT. From a receiver that has been taking blocks, it is likelier to be a log line.
    fn may_be_at_a_shell(&self, block: Block) -> bool {
        let Fate { has_text, is_quoted, drew_text, .. } = self.fate;
        let may_be_log = self.is_proven && block != Block::Eot && !is_quoted;
        has_text && (!may_be_log || drew_text >= MOST_COPIES_AMID_TEXT)
    }

    fn repeat(&mut self, cx: &mut SendCx<'_>, block: Block, verdict: Verdict) -> Step {
        self.fate.refusals += u8::from(verdict == Verdict::Refused);
        self.check_refusals(block)?;
        if let Some((mode, _)) = self.asked.take().filter(|_| !self.is_proven) {
            self.choose_mode(cx, mode);
        }
        let reason = match verdict {
            _ if self.answers.was_overruled() => "it drew both ACK and a refusal",
            Verdict::Silent => "nothing answered it",
            Verdict::Pestered => "the receiver keeps asking",
            _ => "it was refused",
        };
        if block == Block::Eot {
            cx.decide(format_args!("repeat EOT: {reason}"));
        } else {
            cx.decide(format_args!("repeat block {}: {reason}", self.number));
            cx.ledger.count_retry();
        }
        self.answers.follow(verdict);
        self.begin_copy(cx, block);
        Ok(())
    }

    fn check_refusals(&self, block: Block) -> Step {
        let suspects = self.suspects();
        let is_suspect = block != Block::Eot && !suspects.is_empty();
        let most = if is_suspect { MOST_SUSPECT_REFUSALS } else { MOST_REFUSALS };
        match block {
            _ if self.fate.refusals < most => Ok(()),
            Block::Eot => Err(ErrorKind::Unconfirmed.because("it refuses the end of the file")),
            Block::Data { is_last: true, .. } if self.answers.was_overruled() => {
                Err(ErrorKind::Unconfirmed.because("the last block got no clear answer"))
            }
            _ if is_suspect => Err(suspects.blame(ErrorKind::AlteredBytes.into())),
            _ => Err(ErrorKind::Stuck.into()),
        }
    }

    /// `known`, and the kinds of byte in the block.
    fn kinds(&self, known: Fragile) -> Fragile {
        known.with(&self.header()).with(&self.data)
    }

    /// The kinds of byte in the block that have never got through.
    fn suspects(&self) -> Fragile {
        self.kinds(Fragile::default()).with(&self.mode.check(&self.data)).without(self.passed)
    }

    /// The block is taken, or needs no answer.
    fn go_past(&mut self, cx: &mut SendCx<'_>, block: Block) -> Step {
        cx.note_progress();
        match block {
            Block::Name => self.state = State::Unasked { block: None, since: cx.now },
            Block::Data { len, is_last } => {
                self.adapt_length(cx);
                self.offset += u64::from(len);
                cx.report(self.offset, if self.mode == Mode::Stream { 0 } else { self.offset });
                self.state = if is_last { State::Ready(Block::Eot) } else { State::Filling };
            }
            Block::Eot => return self.finish_file(cx),
            Block::Closing => cx.end(Ending::at_once()),
        }
        self.passed = self.kinds(self.passed);
        self.number = self.number.wrapping_add(1);
        Ok(())
    }

    fn adapt_length(&mut self, cx: &mut SendCx<'_>) {
        self.short_blocks_left = self.short_blocks_left.saturating_sub(1);
        if self.fate.refusals >= REPEATED_REFUSALS && !cx.options.fixed_blocks {
            if self.data.len() == LONG {
                cx.decide(format_args!("send short blocks: long ones keep failing"));
            }
            self.short_blocks_left = SHORT_SPELL;
        }
    }

    fn finish_file(&mut self, cx: &mut SendCx<'_>) -> Step {
        debug_assert!(self.size.is_none_or(|size| size == self.offset));
        cx.conclude_done(self.offset);
        self.state = State::Choosing;
        if is_xmodem(cx) {
            cx.end(Ending::at_once());
            return Ok(());
        }
        // A loader that takes one file may cancel in the same breath, which is then no failure.
        self.choose(cx).map(drop)
    }
}

/// Copies at most `most` bytes of `parts`, from `skipped` on, and returns how many.
fn copy_parts(parts: [&[u8]; 3], mut skipped: usize, most: usize, output: &mut [u8]) -> usize {
    let mut count = 0;
    for part in parts {
        let rest = head(tail(part, skipped), most - count);
        count += output.iter_mut().skip(count).zip(rest).map(|(slot, &byte)| *slot = byte).count();
        skipped = skipped.saturating_sub(part.len());
    }
    count
}
