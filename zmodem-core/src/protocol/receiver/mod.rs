//! The receiving end: ZMODEM, or X/YMODEM by choice or as a fallback.

mod dialogue;
mod intake;

use super::xmodem::BlockReceiver;
use super::zterm::Terminal;
use super::{Cx, Engine, Machine, Step};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::options::{Options, Protocol, Role};
use crate::store::{Offer, Sink};
use crate::wire::MAX_SUBPACKET;
use dialogue::Dialogue;

pub(super) type ReceiveCx<'a> = Cx<'a, Receiving>;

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

    pub fn follow(&mut self, zterm: &Engine<Terminal>) -> Result<(), Error> {
        zterm.handover()?;
        *self = Self::receiver(&self.options_after_zterm(Role::Receiver)?, true);
        match &mut self.machine.mode {
            Mode::Zmodem(dialogue) => dialogue.follow(&mut self.common),
            Mode::Blocks(_) => Err(ErrorKind::WrongState.because("only ZMODEM can")),
        }
    }
}

impl ReceiveCx<'_> {
    /// Tells the observer of an offer, and holds it against the caller's limits.
    #[inline(never)]
    pub(super) fn announce(&mut self, info: &[u8], flags: [u8; 4]) -> Step<Reply> {
        let offer = Offer::incoming(info, flags, &self.options);
        let reply = self.common.begin_file(self.observer, &offer);
        if self.options.max_files != 0 && self.ledger.files() > self.options.max_files {
            return Err(ErrorKind::Limit.because("too many files for max_files"));
        }
        Ok(reply)
    }

    /// Fails if `count` more bytes would pass the caller's limit.
    pub(super) fn check_room(&self, count: u64) -> Step {
        if self.options.max_bytes != 0
            && self.ledger.stored.saturating_add(count) > self.options.max_bytes
        {
            return Err(ErrorKind::Limit.because("too many bytes for max_bytes"));
        }
        Ok(())
    }

    /// Stores `data`, which makes the file `growth` bytes longer.
    pub(super) fn store(&mut self, offset: u64, data: &[u8], growth: u64) -> Step {
        self.check_room(growth)?;
        self.ledger.stored = self.ledger.stored.saturating_add(growth);
        self.files.write(offset, data)?;
        self.watchdog.progress();
        let reached = self.files.file_offset(offset + data.len() as u64);
        self.common.progress(self.observer, reached, reached);
        Ok(())
    }

    /// Gives a file that the sink has open its outcome. For one that is not whole, the first
    /// trouble is the one to report.
    pub(super) fn close_part(&mut self, outcome: Outcome) {
        let _ = self.files.close(false);
        self.common.finish_file(self.observer, outcome, self.files.stored_as());
    }

    /// Closes a whole file of `len` bytes. On failure it has had its outcome.
    pub(super) fn close_whole(&mut self, len: u64) -> Step {
        let closed = self.files.close(true);
        if closed.is_ok() {
            let len = self.files.file_offset(len);
            self.common.last_progress(self.observer, len);
        }
        self.common.finish_file(
            self.observer,
            closed.map_or_else(Outcome::Failed, |()| Outcome::Done),
            self.files.stored_as(),
        );
        closed
    }

    /// Gives a file that the sink does not have open its outcome.
    pub(super) fn pass_over(&mut self, outcome: Outcome) {
        self.common.finish_file(self.observer, outcome, None);
    }
}

impl Machine for Receiving {
    type Files<'a> = dyn Sink + 'a;
    const PEER: &'static str = "sender";
    const READS_STREAMS: bool = true;

    fn feed(&mut self, cx: &mut ReceiveCx<'_>, input: &[u8]) -> (usize, Step) {
        match &mut self.mode {
            Mode::Zmodem(dialogue) => dialogue.feed(cx, input, &mut self.buffer),
            Mode::Blocks(blocks) => blocks.feed(cx, input, &mut self.buffer),
        }
    }

    fn expire(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        // 8.1: four unanswered invitations, then YMODEM.
        let falls_back =
            cx.options.fallback && !cx.watchdog.has_heard() && cx.timer.expiries() >= 4;
        match (&mut self.mode, BlockReceiver::new().filter(|_| falls_back)) {
            (Mode::Zmodem(_), Some(blocks)) => {
                cx.options.protocol = Protocol::Ymodem;
                cx.watchdog.rest();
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
