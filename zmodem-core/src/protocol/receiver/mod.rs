//! The receiving end: ZMODEM, or X/YMODEM by choice or as a fallback.

mod comparison;
mod dialogue;
mod intake;
#[cfg(feature = "full")]
mod numbered;
mod peer;

#[cfg(feature = "full")]
use super::numbered::room::Room;
use super::storing::{ReceiveCx, Storing};
use super::xmodem::BlockReceiver;
use super::zterm::Terminal;
use super::{Engine, Machine, Step};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::options::{Options, Protocol, Role};
use crate::wire::MAX_SUBPACKET;
use dialogue::Dialogue;

/// Unanswered ZRINITs before a fallback to YMODEM (8.1).
const INVITATIONS: u8 = 4;

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum Mode {
    Zmodem(Dialogue),
    Blocks(BlockReceiver),
}

pub(crate) struct Receiving {
    mode: Mode,
    buffer: [u8; MAX_SUBPACKET],
}

impl Engine<Receiving> {
    #[inline(always)]
    pub fn receiver(options: &Options, sink_converts: bool) -> Self {
        let checked = match options.text {
            true if !sink_converts => {
                Err(ErrorKind::InvalidArgument.because("this sink cannot convert text"))
            }
            _ => options.validate(Role::Receiver),
        };
        Self::assemble(
            options,
            checked,
            #[inline(always)]
            || Receiving {
                mode: match BlockReceiver::new().filter(|_| options.blocks()) {
                    Some(blocks) => Mode::Blocks(blocks),
                    None => Mode::Zmodem(Dialogue::new()),
                },
                buffer: [0; _],
            },
        )
    }

    #[cfg(feature = "full")]
    pub fn use_room(&mut self, room: &'static mut [u8]) -> Result<(), Error> {
        if self.common.ledger.files() != 0 {
            return Err(ErrorKind::WrongState.because("a file has begun"));
        }
        if let Mode::Zmodem(dialogue) = &mut self.machine.mode {
            dialogue.peer.room = Room::Lent(room);
        }
        Ok(())
    }

    pub fn follow(&mut self, zterm: &Engine<Terminal>) -> Result<(), Error> {
        zterm.handover()?;
        *self = Self::receiver(&self.options_after_zterm(Role::Receiver)?, true);
        match &mut self.machine.mode {
            Mode::Zmodem(dialogue) => dialogue.follow(&mut self.common),
            Mode::Blocks(_) => Err(ErrorKind::WrongState.because("only ZMODEM can")),
        }
    }
}

impl Machine for Receiving {
    type Side = Storing;

    fn feed(&mut self, cx: &mut ReceiveCx<'_>, input: &[u8]) -> (usize, Step) {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.feed(cx, input, &mut self.buffer),
            Mode::Blocks(blocks) => blocks.feed(cx, input, &mut self.buffer),
        }
    }

    fn expire(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        let falls_back =
            cx.options.fallback && !cx.has_heard_peer() && cx.silences() >= INVITATIONS;
        match (&mut self.mode, BlockReceiver::new().filter(|_| falls_back)) {
            (Mode::Zmodem(_), Some(blocks)) => {
                cx.decide(format_args!("fall back to YMODEM: no ZMODEM sender answers"));
                cx.options.protocol = Protocol::Ymodem;
                cx.excuse_delay();
                self.mode = Mode::Blocks(blocks);
                Ok(())
            }
            (Mode::Zmodem(dialogue), None) => dialogue.expire(cx),
            (Mode::Blocks(_), _) => Ok(()),
        }
    }

    fn produce(&mut self, cx: &mut ReceiveCx<'_>, _: &mut [u8]) -> Step<Option<usize>> {
        let acted = match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.produce(cx, &self.buffer)?,
            Mode::Blocks(blocks) => blocks.produce(cx, &self.buffer)?,
        };
        Ok(acted.then_some(0))
    }

    fn waits_for_caller(&self) -> bool {
        match &self.mode {
            Mode::Zmodem(dialogue) => dialogue.waits_for_caller(),
            Mode::Blocks(blocks) => blocks.waits_for_caller(),
        }
    }

    fn skip(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.skip(cx),
            Mode::Blocks(blocks) => blocks.skip(cx, &self.buffer),
        }
    }

    fn reply(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply) -> Option<Step> {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.reply(cx, reply, &self.buffer),
            Mode::Blocks(blocks) => {
                blocks.waits_for_caller().then(|| blocks.decide(cx, reply, &self.buffer))
            }
        }
    }

    fn reconsider(&mut self, cx: &mut ReceiveCx<'_>, error: Error) -> Step {
        match &mut self.mode {
            Mode::Zmodem(_) => Err(error),
            Mode::Blocks(blocks) => blocks.reconsider(cx, error),
        }
    }

    fn abort(&mut self, cx: &mut ReceiveCx<'_>, error: &Error) {
        let sink_is_open = match &self.mode {
            Mode::Zmodem(dialogue) => dialogue.sink_is_open(),
            Mode::Blocks(blocks) => blocks.sink_is_open(),
        };
        if sink_is_open && cx.ledger.is_open() {
            cx.close_part(Outcome::Failed(*error));
        } else {
            cx.pass_over(Outcome::Failed(*error));
        }
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.abort(cx, error),
            Mode::Blocks(_) => cx.cancel_peer(error, 0),
        }
    }

    fn buffer(&mut self) -> &mut [u8] {
        &mut self.buffer
    }
}
