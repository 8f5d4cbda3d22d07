//! Physio-Control's ZTERM mode (its chapter 5), as the device or the host.
//!
//! The device opens a ZMODEM session and asks for the mode with a ZCOMMAND. From the host's ZACK
//! until its ZCOMPL, either end may send a message: a ZDATA frame with one subpacket, answered by
//! ZACK or ZNAK. What always holds:
//!
//! - A message that is reported as delivered has arrived. [`receipts`] has the argument.
//! - A message is repeated until it is delivered, or the session ends. Frames have no numbers, so
//!   one whose ZACK is lost arrives twice.
//! - Each frame gets its own answer, in order.
//! - Only what awaits an answer is timed (4.3.1). An idle session lasts for ever.

mod entry;
mod messages;
mod reader;
mod receipts;

use super::outbox::Framing;
use super::short_frame::ShortFrame;
use super::{Cx, Engine, Machine, Side, Step};
use crate::bytes::{Bytes, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Event, Reply};
use crate::options::{Escape, Options, Profile, Role};
use crate::time::{Moment, SECOND, Span};
use crate::wire::flags::{CANFDX, CANOVIO, ESCCTL};
use crate::wire::{FrameType, Header, MAX_INFO, crc32};
use reader::{CUT_GAP, Part, Read, Reader};
use receipts::{RESPONSE_TIME, Receipts};

/// The request for the mode (5.1/1). It has no NUL.
const ENTRY: &[u8] = b"{phy::term}\r";
/// ZCOMPL's status for a request that is not known (5.1/4).
const BAD: u32 = u32::MAX;
/// Copies of one frame, or damaged frames in a row, before giving up. The watchdog ends mere
/// silence sooner, after ten repeats (4.3.1/3).
const MOST_FAILURES: u8 = 20;
/// ZRINIT in answer to the request declines it. But one may only have crossed the request, or
/// show that it was damaged (5.1/2), so it takes this many, each with a wait for the ZACK
/// that lets the host notice a cut frame first.
const DECLINES: u8 = 3;
const DECLINE_WAIT: Span = CUT_GAP + SECOND;
/// Answers that can wait for the line. A peer that keeps to the protocol needs two.
const MOST_ANSWERS: usize = 64;

type TermCx<'a> = Cx<'a, Terminal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unstarted,
    /// The device's ZRQINIT, or the host's ZRINIT, is out.
    Starting,
    /// The device's ZCOMMAND is out. So many earlier copies drew ZRINIT, and the latest has or not.
    Entering {
        declines: u8,
        is_declined: bool,
    },
    /// `entry` is the CRC of the device's request, while the host may still get a repeat of it.
    Active {
        entry: Option<u32>,
    },
    /// The host sends ZCOMPL once nothing is under way.
    Leaving {
        entry: Option<u32>,
    },
}

/// Our message, or the device's request, which may carry one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Outgoing {
    None,
    /// It waits until no ZACK can be in flight.
    Queued,
    Sent {
        is_callers: bool,
        trouble: Trouble,
    },
}

/// What has gone wrong since a frame was first sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trouble {
    None,
    /// Only that a header was unreadable. It stood where the answer was due.
    UnreadableAnswer,
    Other,
}

/// When what awaits an answer is sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Repeat {
    Never,
    /// The wait begins when the last byte has been taken (4.3.1/1).
    AfterSending(Span),
    At(Moment),
    /// The peer has asked for it.
    Now,
}

pub(crate) struct Terminal {
    role: Role,
    state: State,
    outgoing: Outgoing,
    /// The next frame's data. A repeat of the last may still be leaving from `short_frame`.
    text: Bytes<MAX_INFO>,
    repeat: Repeat,
    receipts: Receipts,
    reader: Reader,
    framing: Framing,
    short_frame: ShortFrame,
    /// The types of the headers to send, oldest first.
    answers: Bytes<MOST_ANSWERS>,
    /// Our last answer, while a ZNAK could be about it.
    last_answer: Option<FrameType>,
    /// Damaged frames in a row.
    failures: u8,
    /// What was damaged of a message that has not come again, and when.
    refused: Option<(Part, Moment)>,
    /// The host's ZRINIT, for the sender that follows.
    zrinit: Header,
    buffer: [u8; MAX_INFO],
}

impl<M> Engine<M> {
    /// This session's options, in the profile of the ZTERM session that it is to follow.
    pub(super) fn options_after_zterm(&self, role: Role) -> Result<Options, Error> {
        if let Some(error) = self.common.ledger.failure {
            return Err(error);
        }
        if self.common.origin.is_some() {
            return Err(ErrorKind::WrongState.because("the session has begun"));
        }
        if self.common.options.blocks() {
            return Err(ErrorKind::WrongState.because("only ZMODEM can"));
        }
        let options = Options { profile: Profile::Physio, ..self.common.options };
        options.validate(role).map(|()| options)
    }
}

impl Engine<Terminal> {
    pub fn terminal(options: &Options, role: Role) -> Self {
        let options = &Options { profile: Profile::Physio, ..*options };
        Self::assemble(options, options.validate(role), || Terminal {
            role,
            state: State::Unstarted,
            outgoing: Outgoing::None,
            text: Bytes::new(),
            repeat: Repeat::Never,
            receipts: Receipts::default(),
            reader: Reader::new(),
            framing: Framing::new(options),
            short_frame: ShortFrame::new(),
            answers: Bytes::new(),
            last_answer: None,
            failures: 0,
            refused: None,
            zrinit: Header::new(FrameType::ZRINIT, 0),
            buffer: [0; MAX_INFO],
        })
    }

    pub fn send_message(&mut self, message: &[u8]) -> Result<(), Error> {
        let terminal = &mut self.machine;
        let is_free = terminal.outgoing == Outgoing::None && self.common.ending.is_none();
        let prefix = match (terminal.role, terminal.state) {
            (Role::Sender, State::Unstarted) if is_free => ENTRY,
            (_, State::Active { .. }) if is_free => &[],
            _ => {
                return Err(ErrorKind::WrongState
                    .because("ZTERM mode is not on, or the last message is not delivered"));
            }
        };
        if prefix.len() + message.len() > MAX_INFO {
            return Err(ErrorKind::InvalidArgument.because("the message is too long"));
        }
        terminal.text.clear();
        terminal.text.extend(prefix);
        terminal.text.extend(message);
        terminal.outgoing = Outgoing::Queued;
        self.common.wake = self.common.now;
        Ok(())
    }

    pub fn leave(&mut self) -> Result<(), Error> {
        match (self.machine.role, self.machine.state, &self.common.ending) {
            (_, State::Leaving { .. }, None) => Ok(()),
            (Role::Receiver, State::Active { entry }, None) => {
                self.machine.state = State::Leaving { entry };
                self.common.wake = self.common.now;
                Ok(())
            }
            _ => Err(ErrorKind::WrongState.because("only a host in ZTERM mode can leave it")),
        }
    }

    /// The host's ZRINIT, once the ZMODEM session can go on.
    pub(super) fn handover(&self) -> Result<Header, Error> {
        match self.result().map(|result| result.map_err(|error| error.kind())) {
            Some(Ok(()) | Err(ErrorKind::Unconfirmed)) => Ok(self.machine.zrinit),
            _ => Err(ErrorKind::WrongState.because("ZTERM mode has not ended well")),
        }
    }
}

/// Physio-Control 4.4.2: a host has no buffer limit, and no CRC-32.
fn host_zrinit(options: &Options) -> Header {
    let escapes = matches!(options.escape, Escape::Ssh | Escape::Controls | Escape::All);
    let flags = CANFDX | CANOVIO | if escapes { ESCCTL } else { 0 };
    Header::with_flags(FrameType::ZRINIT, [flags, 0, 0, 0])
}

/// What is heard.
impl Terminal {
    fn on_read(&mut self, cx: &mut TermCx<'_>, read: Option<Read>) -> Step {
        match read {
            None => {}
            Some(Read::Header(header)) => self.on_header(cx, &header)?,
            Some(Read::Frame(header, len)) => self.on_frame(cx, &header, len),
            Some(Read::Damaged(part)) => self.on_damage(cx, part)?,
            Some(Read::Lost) => self.note_trouble(Trouble::UnreadableAnswer),
        }
        self.reader.take_swallowed().map_or(Ok(()), |header| self.on_header(cx, &header))
    }

    fn on_header(&mut self, cx: &mut TermCx<'_>, header: &Header) -> Step {
        self.failures = 0;
        match (self.state, self.role, header.kind) {
            (_, _, FrameType::ZABORT) => {
                cx.common.outbox.cancel(&cx.common.options);
                cx.ledger.failure = Some(ErrorKind::PeerCancelled.into());
                cx.end_after_header();
            }
            (State::Unstarted | State::Starting, Role::Sender, FrameType::ZRINIT) => {
                self.request_entry(cx, header);
            }
            (State::Unstarted | State::Starting, Role::Sender, FrameType::ZNAK) => {
                self.repeat = Repeat::Now;
            }
            // A host's ZRINIT is its own echo.
            (State::Unstarted | State::Starting, Role::Sender, _)
            | (State::Unstarted | State::Starting, _, FrameType::ZRINIT) => {}
            (State::Unstarted | State::Starting, Role::Receiver, _) => self.invite_again(cx),
            (State::Entering { declines, .. }, ..) => {
                return self.on_entry_answer(cx, header, declines);
            }
            (_, _, FrameType::ZACK) => self.on_zack(cx),
            (_, _, FrameType::ZNAK) => self.on_znak(cx),
            (_, Role::Sender, FrameType::ZCOMPL) => self.on_exit(cx),
            // 5.2/1.
            _ => {}
        }
        Ok(())
    }

    fn on_frame(&mut self, cx: &mut TermCx<'_>, header: &Header, len: usize) {
        self.failures = 0;
        match (self.state, self.role, header.kind) {
            (State::Unstarted | State::Starting, Role::Receiver, FrameType::ZCOMMAND) => {
                self.on_entry_request(cx, len);
            }
            // The LP500's forerunners send one (A.2).
            (State::Unstarted | State::Starting, Role::Receiver, FrameType::ZSINIT) => {
                cx.hear_peer();
                self.obey_escaping(header);
                self.answer(FrameType::ZACK);
            }
            (State::Unstarted | State::Starting, Role::Receiver, _) => self.invite_again(cx),
            // A message can only follow the ZACK, which must have been lost.
            (State::Entering { .. }, _, FrameType::ZDATA) => {
                self.enter(cx, None);
                self.on_delivered(cx);
                self.on_message(cx, len);
            }
            (State::Active { .. } | State::Leaving { .. }, _, FrameType::ZDATA) => {
                self.on_message(cx, len);
            }
            // The device missed our ZACK.
            (State::Active { entry } | State::Leaving { entry }, _, FrameType::ZCOMMAND)
                if entry == Some(crc32(0, head(&self.buffer, len))) =>
            {
                self.accept_frame();
            }
            _ => {}
        }
    }

    fn on_damage(&mut self, cx: &mut TermCx<'_>, part: Part) -> Step {
        let was_message = part == Part::Subpacket;
        self.note_trouble(if was_message { Trouble::Other } else { Trouble::UnreadableAnswer });
        if !cx.has_heard_peer() && !was_message {
            return Ok(());
        }
        self.failures += 1;
        if self.failures > MOST_FAILURES {
            return Err(ErrorKind::Stuck.into());
        }
        match (self.state, self.role) {
            (State::Unstarted | State::Starting, Role::Sender) => {}
            // Outside the mode only the host sends ZNAK (4.4.7/1). It knows a repeated request.
            (State::Entering { .. }, _) => self.repeat_within(cx, DECLINE_WAIT),
            _ => {
                cx.decide(format_args!("send ZNAK: a frame is damaged or cut short"));
                self.answer(FrameType::ZNAK);
                self.receipts.znak_sent(cx.now);
                if part != Part::HexHeader {
                    self.refused = Some((part, cx.now));
                }
            }
        }
        Ok(())
    }

    fn note_trouble(&mut self, latest: Trouble) {
        if let Outgoing::Sent { trouble, .. } = &mut self.outgoing
            && *trouble != Trouble::Other
        {
            *trouble = latest;
        }
    }

    fn has_missed_answer(&self) -> bool {
        matches!(self.outgoing, Outgoing::Sent { trouble: Trouble::UnreadableAnswer, .. })
    }
}

impl Side for Terminal {
    type Files<'a> = ();
    const PEER: &'static str = "ZTERM peer";
}

impl Machine for Terminal {
    type Side = Self;

    fn feed(&mut self, cx: &mut TermCx<'_>, input: &[u8]) -> (usize, Step) {
        let (used, token) = cx.decode(input, &mut self.buffer);
        let step = token.and_then(|token| {
            let read = self.reader.read(cx.now, &mut cx.decoder, head(input, used), token);
            self.on_read(cx, read)
        });
        (used, step)
    }

    fn expire(&mut self, _: &mut TermCx<'_>) -> Step {
        Ok(())
    }

    fn produce(&mut self, cx: &mut TermCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        if let Some(written) = self.short_frame.produce(&mut self.framing, &mut cx.outbox, output) {
            return Ok(Some(written));
        }
        let answers = self.answers;
        if let Some((&kind, later)) = answers.split_first() {
            let kind = FrameType(kind);
            cx.outbox.hex(Header::new(kind, if kind == FrameType::ZCOMPL { BAD } else { 0 }));
            self.answers.clear();
            self.answers.extend(later);
            return Ok(Some(0));
        }
        if self.state == State::Unstarted {
            if self.role == Role::Sender && cx.options.invite {
                cx.outbox.push(b"rz\r");
            }
            self.state = State::Starting;
            self.repeat = Repeat::Now;
        }
        Ok(self.run_timers(cx)?.then_some(0))
    }

    fn waits_for_caller(&self) -> bool {
        self.is_in_mode() && !matches!(self.outgoing, Outgoing::Sent { .. })
    }

    fn skip(&mut self, _: &mut TermCx<'_>) -> Step {
        Ok(())
    }

    fn reply(&mut self, _: &mut TermCx<'_>, _: Reply) -> Option<Step> {
        None
    }

    fn abort(&mut self, cx: &mut TermCx<'_>, error: &Error) {
        if error.kind() == ErrorKind::Cancelled && self.is_in_mode() && self.short_frame.is_idle() {
            cx.outbox.hex(Header::new(FrameType::ZABORT, 0));
            cx.drain(error, 0);
        } else {
            cx.cancel_peer(error, 0);
        }
    }

    fn buffer(&mut self) -> &mut [u8] {
        &mut self.buffer
    }
}
