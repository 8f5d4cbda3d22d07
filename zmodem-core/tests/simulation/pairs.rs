//! Random files, settings and faults. `make simulate` runs a million of these, and
//! `SESSIONS=1 FIRST_SEED=n` shows one.

use fastrand::Rng;

use crate::support::*;

/// What befalls a session, beside the line's own faults.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    None,
    Stall,
    HarshLine,
    HangUp,
    Cancel,
    Skip,
    FailingDisk,
}

#[derive(Debug)]
struct Scenario {
    sizes: Vec<usize>,
    sending: Options,
    receiving: Options,
    line: Line,
    mishap: Mishap,
}

fn pick<V: Copy>(random: &mut Rng, values: &[V]) -> V {
    values[random.usize(..values.len())]
}

fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

fn file(random: &mut Rng) -> Vec<u8> {
    let most = pick(random, &[1, 100, 3000, 3000, 3000, 12_000, 12_000, 40_000]);
    let len =
        if one_in(random, 4) { random.usize(..most) / 1024 * 1024 } else { random.usize(..most) };
    let mut data = noise(len, random.u64(..));
    match random.u8(..8) {
        0 => data.fill(0x18),
        1 => data = text_log(len),
        2 => data[random.usize(..=len / 4)..len - random.usize(..=1) * (len / 4)].fill(0),
        3 => data
            .iter_mut()
            .for_each(|byte| *byte = b"*\x18\x11\x93@\r~hijkABC\x7f\xff"[usize::from(*byte % 16)]),
        _ => {}
    }
    data
}

fn settings(random: &mut Rng, role: Role) -> Options {
    let mut options = Options::default();
    if one_in(random, 3) {
        return options;
    }
    options.escape = pick(
        random,
        &[
            Escape::Standard,
            Escape::Standard,
            Escape::Minimal,
            Escape::Minimal,
            Escape::Ssh,
            Escape::Controls,
            Escape::All,
        ],
    );
    options.extension = !one_in(random, 4);
    options.half_duplex = one_in(random, 10);
    options.sparse = random.bool();
    options.window =
        if one_in(random, 6) { pick(random, &[64, 256, 1024, 4096, 16_384]) } else { 0 };
    options.check = if one_in(random, 6) { Check::Crc16 } else { Check::Crc32 };
    if role == Role::Sender {
        options.compress =
            pick(random, &[Compress::None, Compress::None, Compress::Lzw, Compress::Rle]);
        options.sparse &= options.compress != Compress::Lzw;
        options.subpacket =
            if one_in(random, 5) { pick(random, &[32, 100, 1024, 8192]) } else { 0 };
        options.adaptive = !one_in(random, 12);
        options.free_space = one_in(random, 10);
        options.attention =
            Attention::new(if one_in(random, 10) { b"\x03\xdd" } else { b"" }).unwrap();
        options.check =
            if options.compress == Compress::Rle { Check::Crc32 } else { options.check };
    } else if one_in(random, 8) {
        options.challenge = random.u32(1..);
    }
    if !cfg!(feature = "full") {
        (options.sparse, options.compress, options.free_space) = (false, Compress::None, false);
        (options.challenge, options.attention, options.subpacket) =
            (0, Attention::default(), options.subpacket.min(1024));
    }
    options
}

fn scenario(random: &mut Rng, files: &[Vec<u8>]) -> Scenario {
    use Mishap::*;
    let (mut sending, mut receiving) =
        (settings(random, Role::Sender), settings(random, Role::Receiver));
    let mishap = pick(
        random,
        &[None, None, None, None, None, Stall, HarshLine, HangUp, Cancel, Skip, FailingDisk],
    );
    let total = if mishap == HarshLine {
        pick(random, &[3e-3, 1e-2, 5e-2])
    } else {
        pick(random, &[0.0, 1e-5, 1e-4, 3e-4, 1e-3, 1e-3])
    };
    let mut shares = [(); 7].map(|()| if random.bool() { random.f64() } else { 0.0 });
    if !(sending.extension && receiving.extension) {
        // The standard protocol has limits of its own, which docs/reliability.md sets out: CRC-16
        // passes one damaged subpacket in 65,536, and the loss of a whole one can go unseen.
        (sending.check, receiving.check) = (Check::Crc32, Check::Crc32);
        shares[4..].fill(0.0);
    }
    let sum = shares.iter().sum::<f64>().max(1e-9);
    let [flip, drop, insert, duplicate, burst, lost_write, doubled_write] =
        shares.map(|share| total * share / sum);
    let line = Line {
        rate: pick(random, &[0, 960, 11_520, 11_520, 1_000_000, 10_000_000]),
        delay: seconds(pick(random, &[0.0, 0.002, 0.002, 0.02, 0.1, 0.5])),
        queue: pick(random, &[64, 256, 4096, 4096, 1 << 16]),
        write_size: pick(random, &[13, 64, 512, 512, 1 << 16, 1 << 16]),
        faults: Faults { flip, drop, insert, duplicate, burst, lost_write, doubled_write },
        seed: random.u64(..),
    };
    Scenario { sizes: files.iter().map(Vec::len).collect(), sending, receiving, line, mishap }
}

fn strike(pair: &mut Pair, random: &mut Rng, scenario: &Scenario) {
    let point = random.u64(..=scenario.sizes.iter().sum::<usize>() as u64 + 150);
    let never = Instant::from_micros(u64::MAX);
    while pair.sim.forward.written < point
        && pair.sim.step(&mut pair.sender, &mut pair.receiver, never)
    {}
    let session: &mut dyn Session =
        if random.bool() { &mut pair.sender } else { &mut pair.receiver };
    let now = pair.sim.now();
    let way = if random.bool() { &mut pair.sim.forward } else { &mut pair.sim.back };
    match scenario.mishap {
        Mishap::None | Mishap::HarshLine => {}
        Mishap::Stall => way.stall(now, seconds(random.f64() * 15.0)),
        Mishap::HangUp => way.cut_at = Some(0),
        Mishap::Cancel => session.cancel(),
        Mishap::Skip => session.skip(),
        Mishap::FailingDisk => match random.u8(..3) {
            0 => pair.disk().full_at = Some(point),
            1 => pair.disk().close_fails = true,
            _ => pair.disk().refuses = Some(b"f1".to_vec()),
        },
    }
}

/// One write, as far as it can be read alone.
fn summary(write: &[u8]) -> String {
    let describe = |frame| match frame {
        Frame::Header(header) => {
            format!("{} {} ", header.kind.name().unwrap_or("?"), header.offset())
        }
        Frame::Data(data, end) => format!("{end:?}({}) ", data.len()),
        other => format!("{other:?} "),
    };
    frames(write).into_iter().map(describe).collect()
}

/// Returns whether every file arrived.
fn simulate(seed: u64, traces: bool) -> Result<bool, String> {
    let random = &mut Rng::with_seed(seed);
    let files: Vec<Vec<u8>> = (0..pick(random, &[1, 1, 2, 4])).map(|_| file(random)).collect();
    let scenario = scenario(random, &files);
    let files: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
    let mut pair = Pair::of(
        source(&files),
        Disk::default(),
        scenario.line,
        &scenario.sending,
        &scenario.receiving,
    );
    if traces {
        for (way, arrow) in [(&mut pair.sim.forward, ">"), (&mut pair.sim.back, "        <")] {
            way.edit =
                Some(Box::new(move |data, _| println!("{arrow} {} {}", data.len(), summary(data))));
        }
    }
    strike(&mut pair, random, &scenario);
    pair.run_for(1e5);

    let (sent, got) = (pair.sender.observer(), pair.receiver.observer());
    let results = (pair.sender.result(), pair.receiver.result());
    let stored = pair.receiver.sink().inner().memory.files();
    let original = |name: &[u8]| {
        (0..files.len()).find(|at| name == format!("f{at}").as_bytes()).map(|at| files[at])
    };
    let is_stored = |name: &Vec<u8>| stored.iter().any(|file| file.name == *name && file.whole);
    let done_means_stored = |log: &Log| {
        log.offers
            .iter()
            .zip(&log.outcomes)
            .all(|(name, outcome)| *outcome != Outcome::Done || is_stored(name))
    };
    let arrived = pair.received() == files;
    // Plain streaming does not adapt, so nothing is promised of it on a bad line.
    let must_complete = matches!(scenario.mishap, Mishap::None | Mishap::Stall)
        && scenario.sending.adaptive
        && cfg!(feature = "full");
    let rules = [
        ("every run ends", results.0.is_some() && results.1.is_some()),
        (
            "a whole file is the same file",
            stored.iter().all(|file| !file.whole || Some(&*file.data) == original(&file.name)),
        ),
        ("done means stored", done_means_stored(sent) && done_means_stored(got)),
        (
            "each file has one outcome",
            sent.offers.len() == sent.outcomes.len() && got.offers.len() == got.outcomes.len(),
        ),
        (
            "success means every file",
            arrived
                || !matches!(results, (Some(Ok(())), Some(Ok(()))))
                || matches!(scenario.mishap, Mishap::Skip | Mishap::FailingDisk),
        ),
        ("it completes", !must_complete || (arrived && results.0 == Some(Ok(())))),
    ];
    match rules.iter().find(|(_, holds)| !holds) {
        Some((rule, _)) => Err(format!(
            "seed {seed} breaks \"{rule}\" at {:.1} s: {results:?}\n{scenario:?}",
            pair.elapsed()
        )),
        None => Ok(arrived),
    }
}

/// Rare cases, such as damage that passes CRC-16, holes among rewinds, and the backlog after a stall.
#[test]
#[cfg(feature = "full")]
fn seeds_beyond_the_quick_slice_keep_the_rules() {
    for seed in [
        31_749, 81_590, 89_531, 89_921, 171_254, 175_144, 231_738, 346_431, 389_972, 529_459,
        751_803,
    ] {
        assert_eq!(simulate(seed, false), Ok(true));
    }
}

#[test]
fn success_means_the_same_bytes_and_every_run_ends() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (first, count): (u64, u64) = (setting("FIRST_SEED", 0), setting("SESSIONS", 5000));
    let (mut delivered, mut broken) = (0, 0);
    for seed in first..first + count {
        match simulate(seed, count == 1) {
            Ok(arrived) => delivered += u64::from(arrived),
            Err(report) => {
                println!("{report}");
                broken += 1
            }
        }
    }
    println!("{count} sessions, {delivered} delivered every file, {broken} broke a rule");
    assert_eq!(broken, 0);
}
