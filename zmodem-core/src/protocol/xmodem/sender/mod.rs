//! The X/YMODEM sender.
//!
//! It goes round one loop: make a block, wait until it may leave, write it, and wait for the
//! verdict of [`Answers`]. What always holds:
//!
//! - Nothing of a file is written before a request, since the far end may still be a shell.
//! - The mode is fixed by the first ACK. Text that looks like another request changes nothing.
//! - A repeat is the same block. A shorter one would be dropped by a receiver that had the first.
//! - A file is done only when its last block and its EOT were both acknowledged.

mod blocks;
mod requests;
mod verdicts;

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
}
