//! ZTERM: a device and a host that both talk, and a host that leaves.

use super::*;

/// A session, and a caller who sends it one message after another.
pub struct Talker {
    pub session: Zterm<Heard>,
    script: Vec<Vec<u8>>,
    pub sent: usize,
    /// It waits for the peer's message before each of its own but the first.
    takes_turns: bool,
    /// A host leaves once it has heard so many different messages, and its own are delivered.
    leaves_after: Option<usize>,
}

#[derive(Default)]
pub struct Heard {
    pub messages: Vec<Vec<u8>>,
    pub delivered: usize,
    has_entered: bool,
}

impl Heard {
    /// The messages without their repeats.
    pub fn distinct(&self) -> Vec<Vec<u8>> {
        let mut messages = self.messages.clone();
        messages.dedup();
        messages
    }
}

impl Observer for Heard {
    fn event(&mut self, event: Event<'_>) -> Reply {
        match event {
            Event::ZtermMessage(text) => self.messages.push(text.to_vec()),
            Event::ZtermDelivered => self.delivered += 1,
            Event::ZtermEntered => self.has_entered = true,
            other => panic!("{other:?} in ZTERM mode"),
        }
        Reply::Continue
    }
}

impl Talker {
    pub fn device(script: &[Vec<u8>], takes_turns: bool) -> Self {
        let session = Zterm::new(&Options::default(), Role::Sender, Heard::default());
        Self { session, script: script.to_vec(), sent: 0, takes_turns, leaves_after: None }
    }

    pub fn host(script: &[Vec<u8>], takes_turns: bool, leaves_after: usize) -> Self {
        let session = Zterm::new(&Options::default(), Role::Receiver, Heard::default());
        Self { session, leaves_after: Some(leaves_after), ..Self::device(script, takes_turns) }
    }

    fn send_next(&mut self) {
        self.sent += usize::from(self.session.send_message(&self.script[self.sent]).is_ok());
    }

    fn talk(&mut self) {
        let heard = self.session.observer();
        if !heard.has_entered || heard.delivered < self.sent {
            return;
        }
        let count = heard.messages.chunk_by(|one, other| one == other).count();
        let turn = self.sent + usize::from(self.leaves_after.is_some());
        if self.sent < self.script.len() {
            if !self.takes_turns || count >= turn {
                self.send_next();
            }
        } else if self.leaves_after.is_some_and(|enough| count >= enough) {
            let _ = self.session.leave();
        }
    }
}

impl End for Talker {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        let used = self.session.feed(now, input);
        self.talk();
        used
    }
    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        let count = self.session.take_output(now, output);
        self.talk();
        count
    }
    fn due(&self) -> Option<Instant> {
        self.session.deadline()
    }
    fn hang_up(&mut self) {
        self.session.hang_up();
    }
    fn has_ended(&self) -> bool {
        self.session.has_ended()
    }
}

fn script(random: &mut Rng, count: usize) -> Vec<Vec<u8>> {
    let message = |number: usize| {
        let len = pick(random, &[0, 8, 8, 40, 40, 200, 1000]);
        [&[b'0' + number as u8], &*noise(random.usize(..=len), random.u64(..))].concat()
    };
    (0..count).map(message).collect()
}

#[derive(Clone, Copy)]
enum Breach {
    Damaged,
    DeliveredButMissing,
    /// It was not called delivered, but its session ended well.
    Vanished,
}

/// Holds what one end sent against what the other heard.
fn check(from: &Talker, to: &Talker) -> Option<Breach> {
    let heard = to.session.observer().distinct();
    let sent = &from.script[..from.sent];
    if heard.iter().any(|message| !sent.contains(message)) {
        Some(Breach::Damaged)
    } else if !heard.starts_with(&sent[..from.session.observer().delivered]) {
        Some(Breach::DeliveredButMissing)
    } else {
        (from.session.result() == Some(Ok(())) && heard != sent).then_some(Breach::Vanished)
    }
}

pub fn simulate(seed: u64, shows: bool) -> Finding {
    let random = &mut Rng::with_seed(seed);
    let takes_turns = random.bool();
    let ups = random.usize(..5);
    let downs = if takes_turns { ups } else { random.usize(..5) };
    let mut device = Talker::device(&script(random, ups), takes_turns);
    // A hasty host leaves whatever the device has still to say.
    let is_hasty = one_in(random, 8);
    let mut host =
        Talker::host(&script(random, downs), takes_turns, if is_hasty { 0 } else { ups });
    if ups > 0 && random.bool() {
        device.send_next();
    }
    let faults = pick(random, &[0.0, 1e-4, 3e-4, 1e-3, 1e-3, 3e-3, 1e-2]);
    // No serial line doubles a frame, and a doubled ZACK is beyond a protocol without numbers.
    let mut sim = Sim::new(line(random, faults, 6));
    let stalls = one_in(random, 8);
    if stalls {
        run(&mut sim, [&mut device, &mut host], random.f64().powi(2) * 3.0, shows);
        let now = sim.now();
        let way = if random.bool() { &mut sim.forward } else { &mut sim.back };
        way.stall(now, seconds(random.f64() * 15.0));
    }
    // An end whose peer has gone may be idle, which has no limit.
    run(&mut sim, [&mut device, &mut host], 2000.0, shows);
    let is_complete = device.session.observer().distinct() == host.script
        && host.session.observer().distinct() == device.script;
    let awaits = |end: &Talker| end.session.observer().delivered < end.sent && !end.has_ended();
    if shows {
        println!("{:?}\n{:?}", [device.session.result(), host.session.result()], sim.forward.line);
    }
    let is_gentle = faults <= 3e-4 && sim.forward.line.faults.lost_write == 0.0;
    let finding = match check(&device, &host).or(check(&host, &device)) {
        Some(Breach::Damaged) if faults > 0.0 => "WRONG: the check passed a damaged message",
        Some(Breach::DeliveredButMissing) if faults > 0.0 && stalls => {
            "WRONG: a ZACK was held up for seconds"
        }
        Some(Breach::Vanished) if faults > 0.0 && is_hasty => {
            "WRONG: noise passed for the answer of a host that left"
        }
        Some(_) => return Err("no message vanishes, and one that is delivered has arrived"),
        _ if awaits(&device) || awaits(&host) => return Err("every wait ends"),
        _ if is_complete => "every message arrived",
        _ if is_hasty => "the host left first",
        _ if is_gentle => return Err("it completes"),
        _ => "failed, and said so",
    };
    Ok(format!("{faults:6} faults a byte: {finding}"))
}
