//! Runs many sessions on all cores and counts their verdicts, or replays one.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::rules::{Verdict, judge};
use crate::scenario::Scenario;
use crate::session::Play;
use crate::transcript::{self, Recorder};

const QUICK_SLICE: u64 = 10_000;
const SEEDS_SHOWN: usize = 5;

/// Sessions that are counted together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    verdict: Verdict,
    /// The kind of mishap, if a rule was broken: it tells one fault from another.
    mishap: String,
    pairing: String,
}

impl Group {
    fn of(scenario: &Scenario) -> Self {
        let verdict = verdict_of(scenario);
        let mishap = match verdict {
            Verdict::Broke(_) => {
                let words = format!("{:?}", scenario.mishap);
                format!(", mishap {}", words.split([' ', '(']).next().unwrap_or_default())
            }
            _ => String::new(),
        };
        Self { verdict, mishap, pairing: scenario.pairing() }
    }
}

/// How many sessions each group has, and the first of their seeds.
#[derive(Default)]
struct Tally(BTreeMap<Group, (u64, Vec<u64>)>);

impl Tally {
    fn add(&mut self, group: Group, count: u64, seeds: &[u64]) {
        let (total, first) = self.0.entry(group).or_default();
        *total += count;
        first.extend(seeds);
        first.sort_unstable();
        first.truncate(SEEDS_SHOWN);
    }

    fn count(&self, wanted: impl Fn(Verdict, &str) -> bool) -> u64 {
        let rows = self.0.iter().filter(|(group, _)| wanted(group.verdict, &group.pairing));
        rows.map(|(_, (count, _))| count).sum()
    }

    fn print(&self) {
        let mut pairings: Vec<&str> = self.0.keys().map(|group| &*group.pairing).collect();
        pairings.sort_unstable();
        pairings.dedup();
        println!("{:20}{:>10}{:>11}{:>8}{:>8}", "", "sessions", "delivered", "blind", "broke");
        for row in pairings.into_iter().chain(["all"]) {
            let count = |wanted: fn(Verdict) -> bool| {
                self.count(|verdict, pairing| wanted(verdict) && (row == pairing || row == "all"))
            };
            println!(
                "{row:20}{:10}{:11}{:8}{:8}",
                count(|_| true),
                count(|verdict| verdict == Verdict::Delivered),
                count(|verdict| matches!(verdict, Verdict::Blind(_))),
                count(|verdict| matches!(verdict, Verdict::Broke(_))),
            );
        }
        for (Group { verdict, mishap, pairing }, (count, seeds)) in &self.0 {
            if *verdict > Verdict::Undelivered {
                println!("{verdict:?}{mishap}, {pairing}: {count}, such as {seeds:?}");
            }
        }
    }
}

fn setting(name: &str) -> Option<u64> {
    let value = std::env::var(name).ok().filter(|value| !value.is_empty())?;
    Some(value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

fn verdict_of(scenario: &Scenario) -> Verdict {
    catch_unwind(AssertUnwindSafe(|| judge(scenario))).unwrap_or(Verdict::Broke("nothing panics"))
}

fn run(first: u64, count: u64) -> Tally {
    let next = AtomicU64::new(first);
    let work = || {
        let mut tally = Tally::default();
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for seed in seeds.take_while(|&seed| seed < first + count) {
            tally.add(Group::of(&Scenario::draw(seed)), 1, &[seed]);
        }
        tally
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut all = Tally::default();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        for (group, (count, seeds)) in workers.into_iter().flat_map(|it| it.join().unwrap().0) {
            all.add(group, count, &seeds);
        }
    });
    all
}

fn replay(seed: u64) -> Verdict {
    let scenario = Scenario::draw(seed);
    let recorder = Recorder::on(&scenario);
    // After a panic, the transcript shows what led to it.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(Play::run(&scenario, recorder.clone()))));
    let verdict = verdict_of(&scenario);
    println!("{scenario}\n\n{}\nseed {seed}: {verdict:?}", transcript::show(&recorder.take()));
    verdict
}

#[test]
fn done_means_stored_and_every_run_ends() {
    if let Some(seed) = setting("SEED") {
        return assert!(!matches!(replay(seed), Verdict::Broke(_)));
    }
    let tally = run(setting("FIRST_SEED").unwrap_or(0), setting("SESSIONS").unwrap_or(QUICK_SLICE));
    tally.print();
    let broken = tally.count(|verdict, _| matches!(verdict, Verdict::Broke(_)));
    assert_eq!(broken, 0, "`make replay SEED=n` shows a session");
}
