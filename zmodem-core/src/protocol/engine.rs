//! What is the same for every machine: the clock, output, the watchdog and the end.

use super::dialect::BUILD;
use super::ending::Ending;
use super::ledger::Ledger;
use super::outbox::Outbox;
use super::symptoms::Symptoms;
use super::timing::{Timer, Watchdog};
use super::{Common, Cx, Machine, Side, Step};
use crate::bytes::{head, tail, tail_mut};
use crate::error::{Error, ErrorKind};
use crate::event::{Observer, Reply, Signal};
use crate::options::Options;
use crate::time::{Instant, Moment};
use crate::wire::Decoder;

/// The least room that a machine is given to write to.
const LEAST_ROOM: usize = 16;

pub(crate) struct Engine<M> {
    pub(super) common: Common,
    pub(super) machine: M,
}

/// An engine with its files and observer at hand.
pub(crate) struct Running<'a, M: Machine> {
    machine: &'a mut M,
    cx: Cx<'a, M::Side>,
}

impl<M: Machine> Engine<M> {
    /// If `checked` is an error, the session has ended before its first byte.
    ///
    /// It is one expression, and inlined, so that it is built in place: a small stack has no room
    /// for a second copy.
    #[inline(always)]
    pub(super) fn assemble(
        options: &Options,
        checked: Result<(), Error>,
        machine: impl FnOnce() -> M,
    ) -> Self {
        Self {
            common: Common {
                options: *options,
                origin: None,
                now: Moment::default(),
                decoder: Decoder::new(),
                outbox: Outbox::new(),
                timer: Timer::new(),
                wake: Moment::default(),
                watchdog: Watchdog::new(options),
                symptoms: Symptoms::new(M::Side::READS_STREAMS),
                ledger: Ledger::new(checked.err()),
                signal: None,
                wish: Reply::Continue,
                ending: checked.is_err().then_some(Ending::at_once()),
                at_terminal: false,
            },
            machine: machine(),
        }
    }

    pub fn with<'a>(
        &'a mut self,
        files: &'a mut <M::Side as Side>::Files<'a>,
        observer: &'a mut dyn Observer,
    ) -> Running<'a, M> {
        Running { machine: &mut self.machine, cx: Cx { common: &mut self.common, files, observer } }
    }

    pub fn take_signal(&mut self) -> Option<Signal> {
        self.common.signal.take()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let common = &self.common;
        let due = match &common.ending {
            Some(_) if self.result().is_some() => return None,
            Some(ending) => ending.deadline(common.now),
            None => common.next_timeout().min(common.wake),
        };
        Some(due.min(common.outbox.due()).instant(common.origin.unwrap_or_default()))
    }

    pub fn result(&self) -> Option<Result<(), Error>> {
        let over = self.common.ending.as_ref()?.is_over() && self.common.outbox.is_empty();
        over.then(|| self.common.ledger.failure.map_or(Ok(()), Err))
    }

    /// Gives the session a terminal's ending, unless it has begun.
    #[cfg(feature = "full")]
    pub fn join_terminal(&mut self) -> bool {
        let is_new = self.common.origin.is_none() && !self.common.at_terminal;
        self.common.at_terminal |= is_new;
        is_new
    }

    pub fn leftover(&self) -> &[u8] {
        self.common.ending.as_ref().map_or(&[], Ending::leftover)
    }
}

impl<M: Machine> Running<'_, M> {
    pub fn feed(mut self, now: Instant, input: &[u8]) -> usize {
        self.set_time(now);
        let mut used = 0;
        while used < input.len() {
            let Common { ending, decoder, outbox, now, .. } = &mut *self.cx.common;
            if let Some(ending) = ending {
                let (rest, buffer) = (tail(input, used), self.machine.buffer());
                return used + ending.feed(rest, *now, decoder, outbox, buffer, self.cx.observer);
            }
            let (count, step) = self.machine.feed(&mut self.cx, tail(input, used));
            used += count;
            let step = step.and(self.cx.count_bytes(count, M::Side::READS_STREAMS));
            self.settle(step);
        }
        used
    }

    pub fn take_output(mut self, now: Instant, output: &mut [u8]) -> usize {
        self.set_time(now);
        self.cx.signal = None;
        self.run_timers();
        let mut written = 0;
        while written < output.len() {
            let Common { outbox, signal, now, .. } = &mut *self.cx;
            written += outbox.take(*now, tail_mut(output, written), signal);
            if !self.cx.outbox.is_empty() || self.cx.ending.is_some() || written == output.len() {
                break;
            }
            self.cx.wake = Moment::NEVER;
            match self.produce(tail_mut(output, written)) {
                Some(count) => written += count,
                None => {
                    self.cx.start_timer();
                    break;
                }
            }
        }
        if written != 0 {
            // The caller would hear of it only after these bytes, and drop them too.
            self.cx.signal.take_if(|signal| *signal == Signal::Purge);
        }
        if written == output.len() {
            // The caller comes back when the line has room; a wake-up before then would spin.
            self.cx.wake = Moment::NEVER;
        }
        if output.is_empty() {
            self.cx.common.outbox.end_pause_if_over(self.cx.common.now);
        }
        written
    }

    fn set_time(&mut self, now: Instant) {
        let origin = *self.cx.origin.get_or_insert(now);
        self.cx.now = self.cx.now.max(Moment::of(now, origin));
    }

    fn produce(&mut self, output: &mut [u8]) -> Option<usize> {
        let mut spare = [0; LEAST_ROOM];
        let direct = output.len() >= LEAST_ROOM;
        let produced = self.machine.produce(&mut self.cx, if direct { output } else { &mut spare });
        let mut count = produced.unwrap_or(Some(0));
        if let Some(count) = &mut count {
            if direct {
                self.cx.outbox.count_direct(*count);
            } else {
                self.cx.outbox.push(head(&spare, core::mem::take(count)));
            }
        }
        let wished = self.cx.wish != Reply::Continue;
        self.settle(produced.map(drop));
        count.or(wished.then_some(0))
    }

    fn run_timers(&mut self) {
        let Common { ending, outbox, now, .. } = &mut *self.cx.common;
        if let Some(ending) = ending {
            return ending.tick(*now, outbox, self.cx.observer);
        }
        if self.machine.waits_for_caller() {
            self.cx.excuse_delay();
        }
        let step = match self.cx.check_timeouts() {
            Ok(true) => self.machine.expire(&mut self.cx),
            checked => checked.map(drop),
        };
        self.settle(step);
    }

    pub fn skip(mut self) {
        self.cx.wish = Reply::Skip;
        self.prompt(Ok(()));
    }

    pub fn cancel(mut self) {
        match &mut self.cx.common.ending {
            // To hurry a terminal's ending would show file data.
            Some(_) if BUILD.hands_back_text && self.cx.common.at_terminal => {}
            Some(ending) => ending.stop(),
            None => self.prompt(Err(ErrorKind::Cancelled.into())),
        }
    }

    pub fn reply(mut self, reply: Reply) -> Result<(), Error> {
        let step = match reply {
            _ if self.cx.ending.is_some() => None,
            Reply::Cancel => Some(Err(ErrorKind::Cancelled.into())),
            _ => self.machine.reply(&mut self.cx, reply),
        };
        self.prompt(step.ok_or(ErrorKind::WrongState.because("no event awaits a reply"))?);
        Ok(())
    }

    pub fn disconnect(mut self, cause: Error) {
        if self.cx.ending.is_none() && !self.cx.ledger.complete {
            self.fail(cause);
        }
        self.cx.outbox.clear();
        self.cx.ending.get_or_insert(Ending::at_once()).stop();
    }

    /// Settles a step that the caller began, and has the caller come for its output.
    fn prompt(&mut self, step: Step) {
        self.settle(step);
        self.cx.wake = self.cx.now;
    }

    /// Carries out the observer's wishes, and turns an error into the session's end.
    fn settle(&mut self, mut step: Step) {
        while self.cx.ending.is_none() {
            step = match (step, core::mem::take(&mut self.cx.wish)) {
                (Err(_), _) if self.cx.ledger.complete => return self.cx.end(Ending::at_once()),
                (Err(error), _) => return self.fail(error),
                (Ok(()), Reply::Cancel) => Err(ErrorKind::Cancelled.into()),
                (Ok(()), Reply::Skip) => self.machine.skip(&mut self.cx),
                (Ok(()), _) => return,
            };
        }
    }

    fn fail(&mut self, error: Error) {
        let Err(error) = self.machine.reconsider(&mut self.cx, error) else {
            return self.cx.end(Ending::at_once());
        };
        let mut error = match self.cx.has_heard_peer() {
            true => self.cx.ledger.locate(self.cx.symptoms.blame(error)),
            false => self.cx.symptoms.explain(error, M::Side::PEER),
        };
        if error.kind() == ErrorKind::PeerCancelled && self.cx.ledger.files() == 0 {
            error = self.cx.symptoms.cite(error, "");
        }
        self.cx.decide(format_args!("give up: {error}"));
        self.cx.outbox.clear();
        self.cx.signal = Some(Signal::Purge);
        self.machine.abort(&mut self.cx, &error);
        self.cx.ledger.failure = Some(error);
        self.cx.ending.get_or_insert(Ending::at_once());
    }
}
