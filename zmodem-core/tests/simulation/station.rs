//! The computer at one end of the line: its program, and its terminal, modem and console.

use std::rc::Rc;
use std::time::Duration;

use zmodem_core::sim::End;

use crate::ours::{self, Ours, World};
use crate::peers::Process;
use crate::scenario::{Caller, Party};
use crate::support::*;
use crate::transcript::Deed;

/// Each has something that a careless reader would take for the protocol.
const CONSOLE_LINES: [&[u8]; 5] = [
    b"[   12.345678] usb 1-1: new high-speed USB device number 2\r\n",
    b"\r\n*** Broadcast message from root: OOM, CPU at 97 C, 2 GB free ***\r\n",
    b"\x1b[14C\x1b[1;31mwatchdog\x1b[0m **B00\x07\r\n",
    b"\r\nrz waiting to receive.",
    b"\x13\x11\r\nNO CARRIER\r\n$ ",
];
const BETWEEN_LINES: Duration = Duration::from_millis(70);

pub enum Running {
    Ours(Ours),
    Stranger(Process),
    /// The program starts, or starts again, at this time.
    Awaited(Instant),
    Nothing,
}

/// A buffer that drops what does not fit.
struct Modem {
    size: usize,
    rate: u64,
    /// When it will be empty, in microseconds.
    empty_at: u64,
}

impl Modem {
    fn admit(&mut self, now: Instant, count: usize) -> usize {
        let now = now.as_micros();
        let held = self.empty_at.saturating_sub(now) * self.rate / 1_000_000;
        let admitted = count.min(self.size.saturating_sub(held as usize));
        self.empty_at = self.empty_at.max(now) + admitted as u64 * 1_000_000 / self.rate;
        admitted
    }
}

pub struct Station {
    pub running: Running,
    role: Role,
    party: Party,
    world: Rc<World>,
    modem: Option<Modem>,
    /// Bytes that are still to be echoed.
    echoes: usize,
    /// Lines that the console is still to print, and when the next is due.
    console: (u32, Instant),
    /// Echoes and lines that wait for the line.
    chatter: Vec<u8>,
    /// When the caller answers the offer to which it said "later".
    answer_due: Option<Instant>,
}

fn after(now: Instant, span: Duration) -> Instant {
    Instant::from_micros(now.as_micros() + span.as_micros() as u64)
}

impl Station {
    pub fn new(role: Role, party: Party, world: &Rc<World>) -> Self {
        let mut station = Self {
            running: Running::Nothing,
            role,
            party,
            world: world.clone(),
            modem: None,
            echoes: 0,
            console: (0, Instant::default()),
            chatter: Vec::new(),
            answer_due: None,
        };
        station.start();
        station
    }

    pub fn put_behind_modem(&mut self, size: usize, rate: u64) {
        self.modem = Some(Modem { size, rate, empty_at: 0 });
    }

    pub fn echo(&mut self, count: usize) {
        self.echoes = count;
    }

    pub fn print_lines(&mut self, count: u32, now: Instant) {
        self.console = (count, now);
    }

    /// Kills the program. It tells nobody, and its open file has no outcome.
    pub fn kill(&mut self) {
        self.running = Running::Nothing;
        let mut claims = self.world.claims.borrow_mut();
        let open =
            claims.iter_mut().filter(|claim| claim.by == self.role && claim.outcome.is_none());
        open.for_each(|claim| claim.outcome = Some(Outcome::Failed(ErrorKind::Closed.into())));
    }

    pub fn restart(&mut self, now: Instant, pause: Duration) {
        self.kill();
        self.running = Running::Awaited(after(now, pause));
    }

    /// Whether the program ended well, once it has ended of its own accord.
    pub fn succeeded(&self) -> Option<bool> {
        match &self.running {
            Running::Ours(Ours { session, .. }) => session.result().map(|result| result.is_ok()),
            Running::Stranger(process) => process.succeeded(),
            Running::Awaited(_) | Running::Nothing => None,
        }
    }

    pub fn error_kind(&self) -> Option<ErrorKind> {
        let Running::Ours(Ours { session, .. }) = &self.running else { return None };
        session.result()?.err().map(|error| error.kind())
    }

    /// Whether one of our sessions has yet to end here.
    pub fn keeps_us_busy(&self) -> bool {
        matches!(self.party, Party::Ours(..)) && !self.has_ended()
    }

    fn start(&mut self) {
        let World { originals, shelf, .. } = &*self.world;
        self.running = match (self.party, self.role) {
            (Party::Ours(options, caller), role) => {
                Running::Ours(ours::start(role, &options, caller, &self.world))
            }
            (Party::Stranger(program, switches), Role::Sender) => {
                Running::Stranger(program.send(switches, originals.files.clone()))
            }
            (Party::Stranger(program, switches), Role::Receiver) => {
                Running::Stranger(program.receive(switches, shelf.clone()))
            }
        };
    }

    fn answer_in_time(&mut self, now: Instant) {
        let (Role::Receiver, Party::Ours(_, Caller { hesitates: Some(delay), .. })) =
            (self.role, self.party)
        else {
            return;
        };
        if self.world.is_answer_owed.take() {
            self.answer_due = Some(after(now, delay));
        }
        if self.answer_due.take_if(|due| *due <= now).is_some()
            && let Running::Ours(Ours { session, .. }) = &mut self.running
        {
            self.world.recorder.record(self.role, || Deed::Note("its caller accepts".into()));
            // The offer may be gone by now.
            let _ = session.reply(Reply::Continue);
        }
    }

    fn run_timers(&mut self, now: Instant) {
        self.answer_in_time(now);
        if matches!(self.running, Running::Awaited(due) if due <= now) {
            self.world.recorder.record(self.role, || Deed::Note("starts again".into()));
            self.start();
        }
        if let (left @ 1.., due) = self.console
            && due <= now
        {
            let line = (now.as_micros() + u64::from(left)) as usize % CONSOLE_LINES.len();
            self.chatter.extend(CONSOLE_LINES[line]);
            self.console = (left - 1, after(now, BETWEEN_LINES));
        }
    }
}

impl End for Station {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        let admitted =
            self.modem.as_mut().map_or(input.len(), |modem| modem.admit(now, input.len()));
        let heard = &input[..admitted];
        let echoed = heard.len().min(self.echoes);
        self.echoes -= echoed;
        self.chatter.extend_from_slice(&heard[..echoed]);
        if !matches!(self.running, Running::Awaited(_) | Running::Nothing) {
            self.world.recorder.record(self.role, || Deed::Heard(heard.into()));
        }
        match &mut self.running {
            Running::Ours(Ours { session, .. }) => session.feed(now, heard),
            Running::Stranger(process) => process.hear(now, heard),
            Running::Awaited(_) | Running::Nothing => 0,
        };
        input.len()
    }

    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        self.run_timers(now);
        let chattered = self.chatter.len().min(output.len());
        if chattered != 0 {
            output[..chattered].copy_from_slice(&self.chatter[..chattered]);
            self.chatter.drain(..chattered);
        }
        let room = &mut output[chattered..];
        let count = match &mut self.running {
            Running::Ours(Ours { session, .. }) => session.take_output(now, room),
            Running::Stranger(process) => process.speak(now, room),
            Running::Awaited(_) | Running::Nothing => 0,
        };
        if count != 0 {
            self.world.recorder.record(self.role, || Deed::Said(room[..count].into()));
        }
        chattered + count
    }

    fn due(&self) -> Option<Instant> {
        let program = match &self.running {
            Running::Ours(Ours { session, .. }) => session.deadline(),
            Running::Stranger(process) => process.due(),
            Running::Awaited(due) => Some(*due),
            Running::Nothing => None,
        };
        let line = (self.console.0 != 0).then_some(self.console.1);
        let owed = self.world.is_answer_owed.get().then(Instant::default);
        [program, line, self.answer_due, owed].into_iter().flatten().min()
    }

    fn hang_up(&mut self) {
        match &mut self.running {
            Running::Ours(Ours { session, .. }) => session.disconnect(ErrorKind::Closed.into()),
            Running::Stranger(process) => process.hang_up(),
            Running::Awaited(_) | Running::Nothing => self.running = Running::Nothing,
        }
    }

    fn has_ended(&self) -> bool {
        match &self.running {
            Running::Ours(Ours { session, .. }) => session.result().is_some(),
            Running::Stranger(process) => process.has_ended(),
            Running::Awaited(_) => false,
            Running::Nothing => true,
        }
    }
}
