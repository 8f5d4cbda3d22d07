//! Physio-Control's ZTERM mode (its chapter 5), as the device or the host.
//!
//! A message is a ZDATA frame with one ZCRCW subpacket, answered by ZACK or ZNAK. Frames have no
//! sequence numbers, so a lost ZACK delivers a message twice.

use super::outbox::Framing;
use super::parcel::Parcel;
use super::receiver::zrinit;
use super::timing::RESPONSE_TIME;
use super::{Cx, Engine, MAX_FAILURES, Machine, Step};
use crate::bytes::{Bytes, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Event, Reply};
use crate::options::{Options, Profile, Role};
use crate::wire::{FrameType, Header, MAX_INFO, Token};

/// The request for the mode (5.1/1). It has no NUL.
const ENTRY: &[u8] = b"{phy::term}\r";
const BAD: u32 = u32::MAX;

type TermCx<'a> = Cx<'a, Terminal>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unstarted,
    /// The device's ZRQINIT, or the host's ZRINIT, is out.
    Starting,
    /// The device's ZCOMMAND is out.
    Entering,
    Active,
}

pub(crate) struct Terminal {
    role: Role,
    state: State,
    framing: Framing,
    parcel: Parcel,
    /// The parcel holds a message that has not been acknowledged.
    has_message: bool,
    /// Our last answer, while a ZNAK could be about it.
    answer: Option<FrameType>,
    leaving: bool,
    /// The host's ZRINIT, for the sender that follows.
    zrinit: Header,
    /// The type of the header whose subpacket comes next.
    frame: FrameType,
    failures: u8,
    buffer: [u8; MAX_INFO],
}

impl Engine<Terminal> {
    pub fn terminal(options: &Options, role: Role) -> Self {
        let options = &Options { profile: Profile::Physio, ..*options };
        Self::assemble(options, options.validate(role), || Terminal {
            role,
            state: State::Unstarted,
            framing: Framing::new(options),
            parcel: Parcel::new(),
            has_message: false,
            answer: None,
            leaving: false,
            zrinit: Header::new(FrameType::ZRINIT, 0),
            frame: FrameType::ZDATA,
            failures: 0,
            buffer: [0; MAX_INFO],
        })
    }

    pub fn send_message(&mut self, message: &[u8]) -> Result<(), Error> {
        let terminal = &mut self.machine;
        let with_entry = terminal.role == Role::Sender && terminal.state == State::Unstarted;
        let is_free = !terminal.has_message
            && !terminal.leaving
            && terminal.parcel.is_idle()
            && self.common.ending.is_none();
        if !is_free || !(with_entry || terminal.state == State::Active) {
            return Err(ErrorKind::WrongState
                .because("ZTERM mode is not on, or the last message is not delivered"));
        }
        let prefix = if with_entry { ENTRY } else { &[] };
        if prefix.len() + message.len() > MAX_INFO {
            return Err(ErrorKind::InvalidArgument.because("the message is too long"));
        }
        terminal.parcel.data = Bytes::new();
        terminal.parcel.data.extend(prefix);
        terminal.parcel.data.extend(message);
        terminal.has_message = true;
        if !with_entry {
            terminal.parcel.header = Header::new(FrameType::ZDATA, 0);
            terminal.parcel.send();
            self.common.watchdog.progress();
            self.common.arm(RESPONSE_TIME);
        }
        self.common.wake = self.common.now;
        Ok(())
    }

    pub fn leave(&mut self) -> Result<(), Error> {
        if self.machine.role != Role::Receiver
            || self.machine.state != State::Active
            || self.common.ending.is_some()
        {
            return Err(ErrorKind::WrongState.because("only a host in ZTERM mode can leave it"));
        }
        self.machine.leaving = true;
        self.common.wake = self.common.now;
        Ok(())
    }

    /// The host's ZRINIT, once the mode has ended well.
    pub(super) fn handover(&self) -> Result<Header, Error> {
        match self.result() {
            Some(Ok(())) => Ok(self.machine.zrinit),
            _ => Err(ErrorKind::WrongState.because("ZTERM mode has not ended well")),
        }
    }
}

impl Terminal {
    /// Sends, or sends again, whatever awaits an answer (4.3.1/2).
    fn ask(&mut self, cx: &mut TermCx<'_>) {
        match (self.state, self.role) {
            (State::Starting, Role::Sender) => self
                .parcel
                .say(Header::with_flags(FrameType::ZRQINIT, [FrameType::ZCOMMAND.0, 0, 0, 0])),
            (State::Starting, Role::Receiver) => self.parcel.say(zrinit(&cx.options, false)),
            (State::Entering, _) => self.parcel.send(),
            (State::Active, _) if self.has_message => self.parcel.send(),
            _ => return,
        }
        cx.arm(RESPONSE_TIME);
    }

    fn answer(&mut self, kind: FrameType) {
        self.answer = Some(kind);
        self.parcel.say(Header::new(kind, 0));
    }

    fn count_failure(&mut self) -> Step {
        self.failures += 1;
        if self.failures > MAX_FAILURES { Err(ErrorKind::Stuck.into()) } else { Ok(()) }
    }

    fn on_header(&mut self, cx: &mut TermCx<'_>, header: &Header) -> Step {
        self.frame = header.kind;
        match (self.role, self.state, header.kind) {
            (_, _, FrameType::ZABORT) => {
                cx.common.outbox.cancel(&cx.common.options);
                cx.ledger.failure = Some(ErrorKind::PeerCancelled.into());
                cx.end_after_header();
            }
            (Role::Sender, State::Unstarted | State::Starting, FrameType::ZRINIT) => {
                self.request_entry(cx, header)
            }
            (Role::Sender, State::Entering, FrameType::ZCOMPL) => {
                return Err(ErrorKind::Refused.because("ZTERM mode"));
            }
            // A message can only follow a ZACK, which must have been lost.
            (Role::Sender, State::Entering, FrameType::ZACK | FrameType::ZDATA) => {
                self.state = State::Active;
                cx.tell(Event::ZtermEntered);
                self.on_delivered(cx);
            }
            (Role::Sender, State::Active, FrameType::ZCOMPL) => cx.end_after_header(),
            (Role::Receiver, _, FrameType::ZCOMMAND) => cx.watchdog.hear(),
            (Role::Receiver, State::Unstarted | State::Starting, FrameType::ZRINIT) => {}
            // 5.1/2.
            (Role::Receiver, State::Unstarted | State::Starting, _) => {
                cx.watchdog.hear();
                cx.decoder.expect_header();
                self.state = State::Starting;
                self.ask(cx);
            }
            (_, State::Active, FrameType::ZACK) => self.on_delivered(cx),
            (_, State::Active, FrameType::ZDATA) => {}
            (_, State::Active, FrameType::ZNAK) if !self.has_message => {
                if let Some(answer) = self.answer {
                    self.parcel.say(Header::new(answer, 0));
                }
                // Two idle ends must not trade ZNAKs for ever.
                self.answer.take_if(|answer| *answer == FrameType::ZNAK);
            }
            (_, _, FrameType::ZNAK) => {
                self.count_failure()?;
                self.ask(cx);
            }
            // 5.2/1.
            _ => cx.decoder.expect_header(),
        }
        Ok(())
    }

    fn request_entry(&mut self, cx: &mut TermCx<'_>, zrinit: &Header) {
        if !self.has_message {
            self.parcel.data.extend(ENTRY);
        }
        if zrinit.flags()[0] & crate::wire::flags::ESCCTL != 0 {
            self.framing.escaper.add_controls(false);
        }
        (self.state, self.zrinit) = (State::Entering, *zrinit);
        self.parcel.header = Header::new(FrameType::ZCOMMAND, 0);
        cx.watchdog.progress();
        self.ask(cx);
    }

    fn on_delivered(&mut self, cx: &mut TermCx<'_>) {
        self.parcel.withdraw();
        cx.timer.clear();
        if core::mem::take(&mut self.has_message) {
            (self.failures, self.answer) = (0, None);
            cx.watchdog.progress();
            cx.tell(Event::ZtermDelivered);
        }
    }

    fn on_subpacket(&mut self, cx: &mut TermCx<'_>, len: usize) {
        let data = head(&self.buffer, len);
        let message = match (self.frame, self.state, data.strip_prefix(ENTRY)) {
            (FrameType::ZDATA, ..) => Some(data),
            // The device missed our ZACK.
            (_, State::Active, _) => None,
            (_, _, Some(first)) => {
                self.state = State::Active;
                cx.timer.clear();
                cx.tell(Event::ZtermEntered);
                Some(first).filter(|first| !matches!(first, [] | [0]))
            }
            (_, _, None) => return self.parcel.say(Header::new(FrameType::ZCOMPL, BAD)),
        };
        cx.decoder.expect_header();
        if let Some(message) = message {
            cx.watchdog.progress();
            cx.tell(Event::ZtermMessage(message));
        }
        self.answer(FrameType::ZACK);
        self.failures = 0;
    }
}

impl Machine for Terminal {
    type Files<'a> = ();
    const PEER: &'static str = "ZTERM peer";

    fn feed(&mut self, cx: &mut TermCx<'_>, input: &[u8]) -> (usize, Step) {
        let (used, token) = cx.decode(input, &mut self.buffer);
        let step = token.and_then(|token| {
            match token {
                Some(Token::Header(header)) => self.on_header(cx, &header)?,
                Some(Token::Subpacket { len, .. }) => self.on_subpacket(cx, len),
                Some(Token::Damaged(_)) if cx.watchdog.has_heard() => {
                    self.count_failure()?;
                    self.answer(FrameType::ZNAK);
                }
                _ => {}
            }
            Ok(())
        });
        (used, step)
    }

    fn expire(&mut self, cx: &mut TermCx<'_>) -> Step {
        self.ask(cx);
        Ok(())
    }

    fn produce(&mut self, cx: &mut TermCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        if let Some(written) = self.parcel.produce(&mut self.framing, &mut cx.outbox, output) {
            return Ok(Some(written));
        }
        if self.state == State::Unstarted {
            if self.role == Role::Sender && cx.options.invite {
                cx.outbox.push(b"rz\r");
            }
            self.state = State::Starting;
            self.ask(cx);
        } else if self.leaving && !self.has_message {
            cx.outbox.hex(Header::new(FrameType::ZCOMPL, 0));
            cx.end_after_header();
        } else {
            return Ok(None);
        }
        Ok(Some(0))
    }

    fn waits_for_caller(&self) -> bool {
        false
    }

    fn skip(&mut self, _: &mut TermCx<'_>) -> Step {
        Ok(())
    }

    fn reply(&mut self, _: &mut TermCx<'_>, _: Reply) -> Option<Step> {
        None
    }

    fn abort(&mut self, cx: &mut TermCx<'_>, error: &Error) {
        if error.kind() == ErrorKind::Cancelled
            && self.state == State::Active
            && self.parcel.is_idle()
        {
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
