//! Plays a scenario to its end.

use std::rc::Rc;
use std::time::Duration;

use crate::originals::Originals;
use crate::ours::{Ours, World};
use crate::scenario::{Mishap, Part, Scenario};
use crate::shelf::Shelf;
use crate::station::{Running, Station};
use crate::support::*;
use crate::transcript::{Deed, Recorder};

/// A session that has not ended by then never will. The slowest honest one takes under an hour.
const LAST_MOMENT: Instant = Instant::from_micros(20_000_000_000);
const MOST_STEPS: u32 = 3_000_000;
/// For a stranger to finish, once our end has. One that hears its own echo may never do so.
const LAST_STEPS: u32 = 300;

pub struct Play<'a> {
    pub scenario: &'a Scenario,
    pub world: Rc<World>,
    pub sender: Station,
    pub receiver: Station,
    /// The mishap came before the end.
    pub was_struck: bool,
    /// Our sender had opened its first file by then.
    pub had_begun: bool,
    /// How long our ends took.
    pub took: Duration,
    sim: Sim,
    steps: u32,
}

impl<'a> Play<'a> {
    pub fn run(scenario: &'a Scenario, recorder: Recorder) -> Self {
        let mut play = Self::set_up(scenario, recorder);
        let (bytes, steps) = scenario.strikes_after;
        while play.sim.forward.written < bytes && play.step() {}
        if (0..=steps).all(|_| play.step()) {
            play.strike();
        }
        while play.step() {}
        play.took = play.sim.elapsed();
        play.steps = 0;
        while play.steps < LAST_STEPS && play.advance() {}
        play.note_results();
        play
    }

    fn set_up(scenario: &'a Scenario, recorder: Recorder) -> Self {
        let shelf = Shelf::default();
        match scenario.part {
            Some(Part::Prefix(length)) => shelf.put_part(b"f0", scenario.files[0][..length].into()),
            Some(Part::Other(length)) => shelf.put_part(b"f0", noise(length, 1)),
            None => {}
        }
        if !scenario.sink_can_rewind {
            shelf.forbid_rewinds();
        }
        let originals = Originals::new(&scenario.files, scenario.medium);
        let world = Rc::new(World {
            originals,
            shelf,
            recorder,
            claims: Default::default(),
            is_answer_owed: Default::default(),
        });
        let sender = Station::new(Role::Sender, scenario.sender, &world);
        let mut receiver = Station::new(Role::Receiver, scenario.receiver, &world);
        if let Mishap::Overflow { size, rate } = scenario.mishap {
            receiver.put_behind_modem(size, rate);
        }
        let mut sim = Sim::new(scenario.line);
        sim.forward.read_size = scenario.read_size;
        sim.back.read_size = scenario.read_size;
        Self {
            scenario,
            world,
            sender,
            receiver,
            was_struck: false,
            had_begun: false,
            took: Duration::ZERO,
            sim,
            steps: 0,
        }
    }

    pub fn has_ended(&self) -> bool {
        !self.sender.keeps_us_busy() && !self.receiver.keeps_us_busy()
    }

    /// Returns whether there is more for our ends to do.
    fn step(&mut self) -> bool {
        self.steps < MOST_STEPS && !self.has_ended() && self.advance()
    }

    fn advance(&mut self) -> bool {
        self.steps += 1;
        self.world.recorder.set_time(self.sim.now());
        self.sim.now() < LAST_MOMENT
            && self.sim.step(&mut self.sender, &mut self.receiver, LAST_MOMENT)
    }

    fn station(&mut self, role: Role) -> &mut Station {
        if role == Role::Sender { &mut self.sender } else { &mut self.receiver }
    }

    fn with_session(&mut self, role: Role, act: impl FnOnce(&mut dyn Session)) {
        if let Running::Ours(Ours { session, .. }) = &mut self.station(role).running {
            act(&mut **session);
        }
    }

    fn strike(&mut self) {
        let now = self.sim.now();
        let mishap = self.scenario.mishap;
        if matches!(mishap, Mishap::None | Mishap::Overflow { .. }) {
            return;
        }
        self.was_struck = true;
        self.had_begun = !self.world.claims.borrow().is_empty();
        self.world.recorder.record(Role::Sender, || Deed::Note(format!("MISHAP: {mishap:?}")));
        match mishap {
            Mishap::None | Mishap::Overflow { .. } => {}
            Mishap::Stall(Role::Sender, span) => self.sim.forward.stall(now, span),
            Mishap::Stall(Role::Receiver, span) => self.sim.back.stall(now, span),
            Mishap::HangUp => self.sim.forward.cut_at = Some(0),
            Mishap::Cancel(role) => self.with_session(role, |session| session.cancel()),
            Mishap::Skip(role) => self.with_session(role, |session| session.skip()),
            Mishap::Death { of, leaves_shell } => {
                self.station(of).kill();
                self.station(of).echo(if leaves_shell { 20_000 } else { 0 });
            }
            Mishap::Restart { of, after } => self.station(of).restart(now, after),
            Mishap::Echo(role, count) => self.station(role).echo(count),
            Mishap::ConsoleText(role, count) => self.station(role).print_lines(count, now),
            Mishap::SourceChanges(change) => self.world.originals.change(change),
            Mishap::SourceBreaks(how) => self.world.originals.break_source(how),
            Mishap::DiskFails(step) => self.world.shelf.fail_at(step),
        }
    }

    fn note_results(&self) {
        for (role, station) in [(Role::Sender, &self.sender), (Role::Receiver, &self.receiver)] {
            let result = || match &station.running {
                Running::Ours(Ours { session, .. }) => {
                    let result = session.result().map(|result| result.map_err(|it| it.to_string()));
                    format!("result: {result:?}")
                }
                _ => format!("status 0: {:?}", station.succeeded()),
            };
            self.world.recorder.record(role, || Deed::Note(result()));
        }
    }
}
