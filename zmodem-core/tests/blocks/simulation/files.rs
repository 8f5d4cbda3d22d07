//! XMODEM and YMODEM: our two ends, our sender with a loader, or a programmer with our receiver.

use super::*;
use crate::models::*;

#[derive(Debug)]
enum Peer {
    Ours,
    Loader(LoaderHabits),
    Programmer(ProgrammerHabits),
}

/// What befalls a session, beside the line's own faults.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    None,
    Stall,
    HangUp,
    FullDisk,
}

#[derive(Debug)]
struct Scenario {
    sizes: Vec<usize>,
    peer: Peer,
    sending: Options,
    receiving: Options,
    faults: f64,
    line: Line,
    mishap: Mishap,
}

fn file(random: &mut Rng) -> Vec<u8> {
    let most = pick(random, &[1, 200, 600, 600, 1500, 1500, 4000]);
    let len = random.usize(..most);
    let len = if one_in(random, 4) { len / 128 * 128 } else { len };
    let mut data = noise(len, random.u64(..));
    let alphabets: [&[u8]; 2] = [b"\x01\x02\x04\x06\x15\x18\x18CG\xfe", b"Console Got it.\r\n"];
    if let Some(alphabet) = alphabets.get(random.usize(..6)) {
        data.iter_mut().for_each(|byte| *byte = alphabet[usize::from(*byte) % alphabet.len()]);
    }
    data
}

fn loader(random: &mut Rng, is_ymodem: bool, blocks: usize) -> LoaderHabits {
    use Refuses::*;
    let some_blocks = |random: &mut Rng| -> Vec<usize> {
        // The last block is where an error does most harm.
        let count = pick(random, &[0, 0, 1, 2]);
        (0..count).map(|_| blocks - random.usize(..=blocks) * random.usize(..2)).collect()
    };
    let lines = pick(random, &[0, 0, 1, 4]);
    LoaderHabits {
        is_ymodem,
        request: pick(random, &[&b"C"[..], b"C", b"C", b"CK", &[NAK]]),
        banner: (0..lines).map(|_| (pick(random, &LOGS), pick(random, &[20, 400]) * MS)).collect(),
        asks_every: pick(random, &[500, 1000, 3000]) * MS,
        patience: pick(random, &[2000, 3000, 10_000]) * MS,
        purge: pick(random, &[50, 250, 1000]) * MS,
        refuses: pick(random, &[WithNak, WithNak, WithItsRequest, WithABurst, InSilence]),
        write_time: pick(random, &[0, 1, 10, 90]) * MS,
        erase_time: pick(random, &[0, 0, 2500, 7000]) * MS,
        asks_while_erasing: random.bool(),
        refuses_at: some_blocks(random),
        surplus_at: (some_blocks(random).into_iter())
            .map(|at| (at.saturating_sub(1), pick(random, &[0, 1, 5, 50]) * MS))
            .collect(),
        logs: one_in(random, 3),
        echoes: one_in(random, 6),
        at_eot: pick(random, &[AtEot::Ack, AtEot::NakFirst, AtEot::AckTwice]),
        takes_closing_block: true,
    }
}

fn programmer(random: &mut Rng, is_ymodem: bool, is_one_file: bool) -> ProgrammerHabits {
    use Leaves::*;
    let endings = [WhenAcknowledged, AfterNakAndAck, AfterOneEot(""), AfterOneEot("Done.\r\n> ")];
    ProgrammerHabits {
        is_ymodem,
        knows_crc: !one_in(random, 5),
        block_len: pick(random, &[128, 1024]),
        greeting: pick(random, &[&b""[..], b"\x00\xff\xfestarting\r\n"]),
        log: pick(random, &["", "", "Got it\r\n"]),
        adds_padding_block: is_ymodem && one_in(random, 4),
        leaves: pick(random, &endings[..if is_one_file { 4 } else { 2 }]),
        omits_closing_block: pick(random, &[None, None, Some(""), Some("msh />")]),
    }
}

fn scenario(random: &mut Rng, is_ymodem: bool, sizes: Vec<usize>) -> Scenario {
    let protocol = if is_ymodem { Protocol::Ymodem } else { Protocol::Xmodem };
    let sending = options(|o| {
        o.protocol = protocol;
        o.subpacket = pick(random, &[0, 128, 1024]);
        o.fixed_blocks = one_in(random, 4);
        o.padding = pick(random, &[0x1a, 0xff]);
        o.pace = pick(random, &[0, 0, 0, 0, 0, 0, 0, 20_000]);
    });
    let mut receiving = options(|o| o.protocol = protocol);
    let block_len = if sending.subpacket == 1024 { 1024 } else { 128 };
    let blocks = (sizes[0].div_ceil(block_len) + usize::from(is_ymodem)).saturating_sub(1);
    let peer = match random.u8(..4) {
        0 => Peer::Ours,
        1 => Peer::Programmer(programmer(random, is_ymodem, sizes.len() == 1 && sizes[0] > 0)),
        _ => Peer::Loader(loader(random, is_ymodem, blocks)),
    };
    match (&peer, random.u8(..6)) {
        (Peer::Ours, 0) => receiving.check = Check::Sum,
        (Peer::Ours, 1) if is_ymodem => receiving.protocol = Protocol::YmodemG,
        _ => {}
    }
    let faults = pick(random, &[0.0, 0.0, 1e-4, 3e-4, 1e-3, 1e-3, 1e-2]);
    let mishaps = [Mishap::Stall, Mishap::HangUp, Mishap::FullDisk];
    let mishap = mishaps.get(random.usize(..12)).copied().unwrap_or(Mishap::None);
    Scenario { sizes, peer, sending, receiving, faults, line: line(random, faults, 7), mishap }
}

impl Scenario {
    fn uses_sums(&self) -> bool {
        match &self.peer {
            Peer::Ours => self.receiving.check == Check::Sum,
            Peer::Loader(habits) => habits.request == [NAK],
            Peer::Programmer(habits) => !habits.knows_crc,
        }
    }

    /// An ACK too many and then a refusal can put a block out of sequence, which ends the session.
    fn must_complete(&self) -> bool {
        let is_fair = match &self.peer {
            Peer::Loader(habits) => habits.surplus_at.is_empty() || habits.refuses_at.is_empty(),
            _ => true,
        };
        is_fair && self.faults == 0.0 && self.mishap == Mishap::None
    }
}

fn play(ends: [&mut dyn End; 2], scenario: &Scenario, random: &mut Rng, shows: bool) {
    let [first, second] = ends;
    let mut sim = Sim::new(scenario.line);
    let point = random.u64(..=scenario.sizes.iter().sum::<usize>() as u64 + 300);
    if scenario.mishap == Mishap::HangUp {
        sim.forward.cut_at = Some(point);
    } else if scenario.mishap == Mishap::Stall {
        run(&mut sim, [&mut *first, &mut *second], random.f64().powi(2) * 3.0, shows);
        let now = sim.now();
        let way = if random.bool() { &mut sim.forward } else { &mut sim.back };
        way.stall(now, seconds(random.f64() * 15.0));
    }
    run(&mut sim, [first, second], 1e4, shows);
}

/// How `stored` differs from `source`, beyond padding.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Difference {
    /// A block holds bytes that no block of the source does.
    Damaged,
    Other,
}

fn compare(stored: Option<&[u8]>, source: &[u8], is_sized: bool) -> Option<Difference> {
    let Some(stored) = stored else { return Some(Difference::Other) };
    let Some((start, padding)) = stored.split_at_checked(source.len()) else {
        return Some(Difference::Other);
    };
    let is_padding = padding.len() < 1024 && (padding.is_empty() || !is_sized);
    if start == source && is_padding {
        return None;
    }
    let is_new = |part: &[u8]| !source.chunks(128).any(|known| known == part);
    Some(if is_padding && start.chunks(128).any(is_new) { Difference::Damaged } else { Difference::Other })
}

/// What our ends said, and what was stored.
#[derive(Default)]
struct Record {
    results: Vec<Option<Result<(), Error>>>,
    /// The places in the batch of the files that one of our ends called done.
    done: Vec<usize>,
    stored: Vec<Vec<u8>>,
    typed_early: bool,
}

impl Record {
    fn note(&mut self, session: &impl Session, log: &Log) {
        self.results.push(session.result());
        assert_eq!(log.offers.len(), log.outcomes.len(), "a file has no outcome");
        self.done.extend((0..log.outcomes.len()).filter(|&at| log.outcomes[at] == Outcome::Done));
    }
}

fn record(scenario: &Scenario, files: &[&[u8]], random: &mut Rng, shows: bool) -> Record {
    let mut record = Record::default();
    let sender = || Sender::new(&scenario.sending, source(files), Log::default());
    let room = random.u64(..=scenario.sizes[0] as u64);
    let full_at = (scenario.mishap == Mishap::FullDisk).then_some(room);
    let disk = Disk { full_at, ..Disk::default() };
    let mut receiver = Receiver::new(&scenario.receiving, disk, Log::default());
    match &scenario.peer {
        Peer::Ours => {
            let mut sender = sender();
            play([&mut sender, &mut receiver], scenario, random, shows);
            record.note(&sender, sender.observer());
        }
        Peer::Programmer(habits) => {
            let mut programmer = Programmer::new(habits.clone(), files);
            play([&mut programmer, &mut receiver], scenario, random, shows);
        }
        Peer::Loader(habits) => {
            let mut sender = sender();
            let mut loader = Loader::new(habits.clone(), random.u64(..));
            play([&mut sender, &mut loader], scenario, random, shows);
            record.note(&sender, sender.observer());
            record.typed_early = !loader.typed_early.is_empty();
            record.stored = loader.files;
            return record;
        }
    }
    record.note(&receiver, receiver.observer());
    let whole = receiver.sink().memory.files().iter().filter(|file| file.whole);
    record.stored = whole.map(|file| file.data.clone()).collect();
    record
}

pub fn simulate(is_ymodem: bool, seed: u64, shows: bool) -> Finding {
    let random = &mut Rng::with_seed(seed);
    let count = if is_ymodem { pick(random, &[1, 1, 2, 3]) } else { 1 };
    let files: Vec<Vec<u8>> = (0..count).map(|_| file(random)).collect();
    let files: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
    let scenario = scenario(random, is_ymodem, files.iter().map(|file| file.len()).collect());
    let record = record(&scenario, &files, random, shows);
    let difference =
        |at: usize| compare(record.stored.get(at).map(Vec::as_slice), files[at], is_ymodem);
    let wrong = record.done.iter().find_map(|&at| difference(at));
    let arrived = (0..count).all(|at| difference(at).is_none());
    let succeeded = record.results.iter().all(|result| *result == Some(Ok(())));
    let is_clean = scenario.faults == 0.0;
    let rules = [
        ("every run ends", record.results.iter().all(Option::is_some)),
        ("nothing is sent before a request", !record.typed_early || !is_clean),
        ("done means stored", wrong.is_none() || !is_clean),
        ("it completes", !scenario.must_complete() || (arrived && succeeded)),
    ];
    let stored: Vec<usize> = record.stored.iter().map(Vec::len).collect();
    if shows {
        println!("{:?}\nstored {stored:?}\n{scenario:?}", record.results);
    }
    if let Some((rule, _)) = rules.iter().find(|(_, holds)| !holds) {
        return Err(format!("\"{rule}\""));
    }
    let check = if scenario.uses_sums() { "sum" } else { "CRC-16" };
    let group = format!("{check}, {} faults a byte", scenario.faults);
    let peer = format!("{:?}", scenario.peer); let peer = &peer[..4];
    let finding = match wrong {
        Some(Difference::Damaged) => "the check passed a damaged block".to_string(),
        Some(Difference::Other) => {println!("OTHER {is_ymodem} {seed} {peer} {group} {:?} {:?} {stored:?}", scenario.mishap, scenario.sizes); format!("OTHER {peer}")},
        None if arrived => format!("delivered {peer}"),
        None if succeeded => {println!("SHORT {is_ymodem} {seed} {peer} {group} {:?} {:?} {stored:?}", scenario.mishap, scenario.sizes); format!("SHORT {peer}")},
        None if scenario.mishap == Mishap::None => format!("failed {peer}"),
        None => "mishap".to_string(),
    };
    Ok(vec![format!("{group}: {finding}")])
}
