//! Random sessions with the boot receiver. `SESSIONS` sets how many, and `SEED` replays one.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use zmodem_core::sim::{End, Way};

use crate::loader::Loader;
use crate::peers::{Outgoing, Program, Switches};
use crate::support::*;

/// No session may last longer.
const LONGEST: Duration = Duration::from_secs(24 * 3600);

fn number(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

fn image(random: &mut Rng) -> Vec<u8> {
    let len = random.choice([0, 1, 1024, 4096, random.clone().usize(..20_000), 20_000]).unwrap();
    let mut image = noise(len, random.u64(..));
    // Erased flash: a stretch whose subpackets are all alike.
    let start = random.usize(..=len);
    image[start..random.usize(start..=len)].fill(0xff);
    image
}

/// A line, and whether its faults are all of the kinds that must be recovered from.
fn line(random: &mut Rng) -> (Line, bool) {
    let baud = random.choice([9600, 115_200, 921_600]).unwrap();
    let mut line = serial(baud, random.choice([0.0, 0.002, 0.1]).unwrap());
    line.seed = random.u64(..);
    line.queue = random.choice([64, 4096]).unwrap();
    let chance = random.choice([0.0, 1e-5, 5e-5, 1e-4, 3e-3]).unwrap();
    line.faults.flip = chance;
    line.faults.drop = chance;
    line.faults.insert = chance;
    line.faults.duplicate = chance;
    // Never both: a loss and a double can cancel out, which no ZMODEM receiver sees.
    match random.u8(..8) {
        0 | 1 => line.faults.lost_write = 5e-5,
        2 => line.faults.doubled_write = 5e-5,
        3 => line.faults.burst = chance,
        _ => return (line, chance <= 1e-4),
    }
    (line, false)
}

/// Prints the headers in each write, and its length.
fn show(way: &mut Way, arrow: &'static str) {
    way.edit = Some(Box::new(move |data, _| {
        let names = headers(&frames(data)).into_iter().map(|(kind, value)| (kind.name(), value));
        println!("{arrow} {} {:?}", data.len(), names.collect::<Vec<_>>());
    }));
}

/// Runs our sender or a model of another, and returns whether it says that it has sent the image.
fn send(random: &mut Rng, image: &[u8], mut run: impl FnMut(&mut dyn End)) -> bool {
    use Program::*;
    let programs = [Lrzsz, Lrzsz, Lrzsz, Omen300, Omen348, Qodem, Synchronet, Device];
    if let Some(program) = programs.get(random.usize(..programs.len() + 3)) {
        let mut switches = Switches { escape: random.bool(), ..Switches::NONE };
        switches.crc16 = random.u8(..4) == 0;
        switches.window = (random.u8(..4) == 0).then_some(1024);
        if number("SEED").is_some() {
            println!("{program:?} {switches:?}");
        }
        let file = Outgoing { name: "image".into(), data: Rc::new(RefCell::new(image.into())) };
        let mut process = program.send(switches, vec![file]);
        run(&mut process);
        return process.succeeded() == Some(true);
    }
    let options = options(|options| {
        options.adaptive = random.bool();
        options.escape = random.choice([Escape::Standard, Escape::Minimal, Escape::All]).unwrap();
    });
    let mut sender = Sender::new(&options, source(&[image]), Log::default());
    run(&mut sender);
    sender.observer().outcomes.first() == Some(&Outcome::Done)
}

/// Runs one session, and returns whether the image arrived.
fn session(seed: u64) -> bool {
    let mut random = Rng::with_seed(seed);
    let (image, (line, is_mild)) = (image(&mut random), line(&mut random));
    let mut buffer = vec![0; random.choice([1024, 1024, 4096]).unwrap()];
    let mut loader = Loader::new(&mut buffer, image.len() as u32);
    loader.write_time = random.choice([0, 0, 5_000, 100_000]).unwrap();
    loader.tells_of_overruns = random.bool();
    let mut sim = Sim::new(line);
    if number("SEED").is_some() {
        println!("{line:?}, {} bytes, writes of {} us", image.len(), loader.write_time);
        show(&mut sim.forward, ">");
        show(&mut sim.back, "    <");
    }
    let is_sent = send(&mut random, &image, |sender| sim.run_for(sender, &mut loader, LONGEST));

    let result = loader.result.unwrap_or_else(|| panic!("seed {seed} does not end"));
    assert!(result.is_err() || loader.flash == image, "seed {seed}: a wrong image is whole");
    assert!(!is_sent || result.is_ok(), "seed {seed}: only the sender says done");
    let is_blind = loader.lost_bytes != 0 && !loader.tells_of_overruns;
    assert!(result.is_ok() || !is_mild || is_blind, "seed {seed}: {result:?} on a mild line");
    result.is_ok()
}

#[test]
fn a_whole_image_is_the_right_one_and_every_session_ends() {
    let count = number("SESSIONS").unwrap_or(400);
    let seeds = number("SEED").map_or(0..count, |seed| seed..seed + 1);
    let whole = seeds.clone().filter(|&seed| session(seed)).count();
    println!("{whole} of {} boot sessions delivered the image", seeds.count());
}

#[test]
fn our_sender_waits_for_a_slow_flash_so_nothing_is_lost() {
    let (image, mut buffer) = (noise(50_000, 1), [0; 1024]);
    let mut loader = Loader::new(&mut buffer, 1 << 16);
    loader.write_time = 50_000;
    let mut sender = Sender::new(&Options::default(), source(&[&image]), ());
    Sim::new(serial(115_200, 0.002)).run(&mut sender, &mut loader);
    assert_eq!((sender.result(), loader.result), (Some(Ok(())), Some(Ok(()))));
    assert_eq!(loader.lost_bytes, 0);
    assert!(loader.flash == image);
}
