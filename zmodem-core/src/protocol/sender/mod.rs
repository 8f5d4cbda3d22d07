//! The sending end: ZMODEM, or X/YMODEM by choice or as a fallback.

mod dialogue;
#[cfg(feature = "full")]
mod numbered;
mod peer;
mod stream;
mod throttle;

use super::dialect::BUILD;
#[cfg(feature = "full")]
use super::numbered::room::Room;
use super::reading::{Reading, SendCx};
use super::xmodem::BlockSender;
use super::zterm::Terminal;
use super::{Engine, Machine, Step};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::options::{Compress, Options, Protocol, Role};
use crate::wire::MAX_INFO;
use dialogue::Dialogue;

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum Mode {
    Zmodem(Dialogue),
    Blocks(BlockSender),
}

pub(crate) struct Sending {
    mode: Mode,
    /// For a receiver's ZSTDERR.
    buffer: [u8; if BUILD.commands { MAX_INFO } else { 0 }],
}

impl Engine<Sending> {
    #[inline(always)]
    pub fn sender(options: &Options, source_compresses: bool) -> Self {
        let checked = match options.compress {
            Compress::Lzw if !source_compresses => {
                Err(ErrorKind::InvalidArgument.because("this source cannot compress"))
            }
            _ => options.validate(Role::Sender),
        };
        Self::assemble(
            options,
            checked,
            #[inline(always)]
            || Sending {
                mode: match BlockSender::new().filter(|_| options.blocks()) {
                    Some(blocks) => Mode::Blocks(blocks),
                    None => Mode::Zmodem(Dialogue::new(options)),
                },
                buffer: [0; _],
            },
        )
    }

    pub fn follow(&mut self, zterm: &Engine<Terminal>) -> Result<(), Error> {
        let zrinit = zterm.handover()?;
        *self = Self::sender(&self.options_after_zterm(Role::Sender)?, false);
        let Self { common, machine } = self;
        machine.dialogue()?.follow(common, &zrinit)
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

    pub fn send_command(&mut self, command: &[u8], wait: bool) -> Result<(), Error> {
        self.common.wake = self.common.now;
        self.machine.dialogue()?.request_command(&self.common, command, wait)
    }

    pub fn send_message(&mut self, text: &[u8]) -> Result<(), Error> {
        self.common.wake = self.common.now;
        self.machine.dialogue()?.request_message(&self.common, text)
    }
}

impl Sending {
    fn dialogue(&mut self) -> Result<&mut Dialogue, Error> {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => Ok(dialogue),
            Mode::Blocks(_) => Err(ErrorKind::WrongState.because("only ZMODEM can")),
        }
    }
}

impl Machine for Sending {
    type Side = Reading;

    fn feed(&mut self, cx: &mut SendCx<'_>, input: &[u8]) -> (usize, Step) {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.feed(cx, input, &mut self.buffer),
            Mode::Blocks(blocks) => {
                (1, input.first().map_or(Ok(()), |&byte| blocks.take(cx, byte)))
            }
        }
    }

    fn expire(&mut self, cx: &mut SendCx<'_>) -> Step {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => match dialogue.ymodem_request().zip(BlockSender::new()) {
                None => dialogue.expire(cx),
                Some((request, blocks)) => {
                    cx.decide(format_args!("fall back to YMODEM: the receiver asks for it"));
                    cx.options.protocol = Protocol::Ymodem;
                    self.mode = Mode::Blocks(blocks);
                    self.feed(cx, &[request]).1
                }
            },
            Mode::Blocks(_) => Ok(()),
        }
    }

    fn produce(&mut self, cx: &mut SendCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.produce(cx, output),
            Mode::Blocks(blocks) => blocks.produce(cx, output),
        }
    }

    fn waits_for_caller(&self) -> bool {
        match &self.mode {
            Mode::Zmodem(dialogue) => dialogue.waits_for_caller(),
            Mode::Blocks(blocks) => blocks.waits_for_caller(),
        }
    }

    fn skip(&mut self, cx: &mut SendCx<'_>) -> Step {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.skip(cx),
            Mode::Blocks(blocks) => blocks.skip(cx),
        }
        Ok(())
    }

    fn reply(&mut self, cx: &mut SendCx<'_>, reply: Reply) -> Option<Step> {
        self.dialogue().ok()?.reply(cx, reply).then_some(Ok(()))
    }

    fn reconsider(&mut self, _: &mut SendCx<'_>, error: Error) -> Step {
        match &self.mode {
            Mode::Zmodem(_) => Err(error),
            Mode::Blocks(blocks) => Err(blocks.explain(error)),
        }
    }

    fn abort(&mut self, cx: &mut SendCx<'_>, error: &Error) {
        #[cfg(feature = "full")]
        if let Mode::Zmodem(dialogue) = &mut self.mode {
            dialogue.fail_numbered(cx, error);
        }
        cx.conclude(Outcome::Failed(*error));
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.abort(cx, error),
            Mode::Blocks(_)
                if error.kind() == ErrorKind::InvalidArgument && cx.outbox.total() == 0 => {}
            Mode::Blocks(_) => cx.cancel_peer(error, 0),
        }
    }

    fn buffer(&mut self) -> &mut [u8] {
        &mut self.buffer
    }
}
