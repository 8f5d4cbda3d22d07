//! Random files, peers and faults. `make simulate` runs a million sessions of each protocol, and
//! `SESSIONS=1 FIRST_SEED=n` shows one.
//!
//! The rule: if one of our ends says done, the stored bytes are the source's. These protocols cannot
//! keep it against every fault, so a breach must have a cause that they cannot see, and is counted.

mod files;
pub mod messages;

use std::collections::BTreeMap;

use fastrand::Rng;
use zmodem_core::sim::End;

use crate::support::*;

/// What to count a session under, or the rule that it broke.
type Finding = Result<String, &'static str>;

fn pick<V: Clone>(random: &mut Rng, values: &[V]) -> V {
    values[random.usize(..values.len())].clone()
}

fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

/// A line with `total` faults a byte, of some of the first `kinds` kinds.
fn line(random: &mut Rng, total: f64, kinds: usize) -> Line {
    let mut shares = [(); 7].map(|()| if random.bool() { random.f64() } else { 0.0 });
    shares[kinds..].fill(0.0);
    shares[random.usize(..kinds)] += 0.1;
    let sum: f64 = shares.iter().sum();
    let [flip, drop, insert, duplicate, burst, lost_write, doubled_write] =
        shares.map(|share| total * share / sum);
    Line {
        rate: pick(random, &[0, 960, 11_520, 11_520, 1_000_000]),
        delay: seconds(pick(random, &[0.0, 0.002, 0.002, 0.02, 0.1])),
        queue: pick(random, &[256, 4096, 4096]),
        write_size: pick(random, &[64, 1 << 16, 1 << 16]),
        faults: Faults { flip, drop, insert, duplicate, burst, lost_write, doubled_write },
        seed: random.u64(..),
    }
}

/// Prints what an end hears and says, when one session is shown.
struct Shown<'a> {
    end: &'a mut dyn End,
    name: Option<&'static str>,
}

impl Shown<'_> {
    fn show(&self, now: Instant, verb: &str, bytes: &[u8]) {
        if let (Some(name), [_, ..]) = (self.name, bytes) {
            let start = bytes[..bytes.len().min(24)].escape_ascii();
            println!("{:9.3} {name} {verb} {} {start}", now.as_micros() as f64 / 1e6, bytes.len());
        }
    }
}

impl End for Shown<'_> {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        self.show(now, "hears", input);
        self.end.hear(now, input)
    }
    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        let count = self.end.speak(now, output);
        self.show(now, "says", &output[..count]);
        count
    }
    fn due(&self) -> Option<Instant> {
        self.end.due()
    }
    fn hang_up(&mut self) {
        self.end.hang_up();
    }
    fn has_ended(&self) -> bool {
        self.end.has_ended()
    }
}

/// Runs both ends for `span` seconds.
fn run(sim: &mut Sim, ends: [&mut dyn End; 2], span: f64, shows: bool) {
    let [first, second] = ends;
    let mut first = Shown { end: first, name: shows.then_some("sender") };
    let mut second = Shown { end: second, name: shows.then_some("        receiver") };
    sim.run_for(&mut first, &mut second, seconds(span));
}

fn campaign(name: &str, simulate: impl Fn(u64, bool) -> Finding) {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let first: u64 = setting("FIRST_SEED", 0);
    let count = setting("SESSIONS", 2000);
    let mut tally = BTreeMap::<String, (u64, u64)>::new();
    let mut broken = 0;
    for seed in first..first + count {
        match simulate(seed, count == 1) {
            Ok(label) => tally.entry(label).or_insert((0, seed)).0 += 1,
            Err(rule) => {
                println!("{name}: seed {seed} breaks \"{rule}\"");
                broken += 1;
            }
        }
    }
    println!("{name}: {count} sessions, {broken} broke a rule");
    for (label, (count, seed)) in &tally {
        println!("{name}: {count:8} {label} (first: seed {seed})");
    }
    assert_eq!(broken, 0);
    let wrong = tally.iter().filter(|(label, _)| label.contains("WRONG"));
    let wrong: u64 = wrong.map(|(_, (count, _))| count).sum();
    assert!(wrong <= 8 + count / 300, "an excuse covers {wrong} sessions");
}

#[test]
fn an_xmodem_file_that_is_done_is_stored() {
    campaign("XMODEM", |seed, shows| files::simulate(false, seed, shows));
}

#[test]
fn a_ymodem_file_that_is_done_is_stored() {
    campaign("YMODEM", |seed, shows| files::simulate(true, seed, shows));
}

#[test]
fn a_zterm_message_that_is_delivered_has_arrived() {
    campaign("ZTERM", messages::simulate);
}
