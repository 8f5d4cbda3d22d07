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
    spares_answers: bool,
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
    let line = line(random, faults, 7);
    let spares_answers = faults == 0.0 || one_in(random, 3);
    Scenario { sizes, peer, sending, receiving, faults, line, spares_answers, mishap }
}

impl Scenario {
    fn uses_sums(&self) -> bool {
        match &self.peer {
            Peer::Ours => self.receiving.check == Check::Sum,
            Peer::Loader(habits) => habits.request == [NAK],
            Peer::Programmer(habits) => !habits.knows_crc,
        }
    }

    /// On two wires, a request can fall into our block's echo, whose data then reads as a cancel.
    fn may_collide(&self) -> bool {
        matches!(&self.peer, Peer::Loader(habits) if habits.echoes && habits.asks_while_erasing)
    }

    /// An ACK too many and then a refusal can put a block out of sequence, which ends the session.
    fn must_complete(&self) -> bool {
        let is_fair = match &self.peer {
            // On two wires, a burst collides with our next block.
            Peer::Loader(habits) if habits.echoes && habits.refuses == Refuses::WithABurst => false,
            Peer::Loader(habits) => habits.surplus_at.is_empty() || habits.refuses_at.is_empty(),
            _ => true,
        };
        is_fair && self.faults == 0.0 && self.mishap == Mishap::None
    }
}

fn play(mut sim: Sim, ends: [&mut dyn End; 2], scenario: &Scenario, random: &mut Rng, shows: bool) {
    let [first, second] = ends;
    if scenario.spares_answers {
        sim.back.line.faults = Faults::default();
    }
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
    if source.is_empty() && is_sized {
        // A block of padding was taken for data.
        return Some(Difference::Damaged);
    }
    let is_new = |part: &[u8]| !source.chunks(128).any(|known| known == part);
    Some(if is_padding && start.chunks(128).any(is_new) {
        Difference::Damaged
    } else {
        Difference::Other
    })
}

/// What our ends said, and what was stored.
#[derive(Default)]
struct Record {
    results: Vec<Option<Result<(), Error>>>,
    /// The places in the batch of the files that one of our ends called done.
    done: Vec<usize>,
    stored: BTreeMap<usize, Vec<u8>>,
    typed_early: bool,
    /// A block 0 was taken whose name or size is not that of any file.
    has_damaged_offer: bool,
    loader_took_noise_for_eot: bool,
}

/// A file's place in the batch. XMODEM's has no name, and a damaged name is taken for the first.
fn place(name: &[u8]) -> usize {
    [b"f0", b"f1", b"f2"].iter().position(|known| name == *known).unwrap_or(0)
}

impl Record {
    fn note(&mut self, session: &impl Session, log: &Log) {
        self.results.push(session.result());
        assert_eq!(log.offers.len(), log.outcomes.len(), "a file has no outcome");
        let files = log.offers.iter().zip(&log.outcomes);
        let done = files.filter(|(_, outcome)| **outcome == Outcome::Done);
        self.done.extend(done.map(|(name, _)| place(name)));
    }
}

fn record(scenario: &Scenario, files: &[&[u8]], random: &mut Rng, shows: bool) -> Record {
    let mut record = Record::default();
    let mut sim = Sim::new(scenario.line);
    let sender = || Sender::new(&scenario.sending, source(files), Log::default());
    let is_sound = |(name, size): &(Vec<u8>, Option<u64>)| {
        let at = place(name);
        *name == format!("f{at}").as_bytes() && *size == files.get(at).map(|file| file.len() as u64)
    };
    let room = random.u64(..=scenario.sizes[0] as u64);
    let full_at = (scenario.mishap == Mishap::FullDisk).then_some(room);
    let disk = Disk { full_at, ..Disk::default() };
    let mut receiver = Receiver::new(&scenario.receiving, disk, Log::default());
    match &scenario.peer {
        Peer::Ours => {
            let mut sender = sender();
            play(sim, [&mut sender, &mut receiver], scenario, random, shows);
            record.note(&sender, sender.observer());
        }
        Peer::Programmer(habits) => {
            let mut programmer = Programmer::new(habits.clone(), files);
            play(sim, [&mut programmer, &mut receiver], scenario, random, shows);
        }
        Peer::Loader(habits) => {
            let mut sender = sender();
            let mut loader = Loader::new(habits.clone(), random.u64(..));
            let is_eot_sent = loader.is_eot_sent.clone();
            sim.forward.edit = Some(Box::new(move |data, _| is_eot_sent.set(*data == [EOT])));
            play(sim, [&mut sender, &mut loader], scenario, random, shows);
            record.note(&sender, sender.observer());
            record.typed_early = !loader.typed_early.is_empty();
            record.loader_took_noise_for_eot = loader.took_noise_for_eot;
            record.has_damaged_offer = !loader.offers.iter().all(is_sound);
            record.stored = loader.files.into_iter().enumerate().collect();
            return record;
        }
    }
    record.note(&receiver, receiver.observer());
    let log = receiver.observer();
    let sizes = log.progress.iter().map(|at| (at.file_number as usize - 1, at.size));
    let is_ymodem = scenario.sending.protocol != Protocol::Xmodem;
    let mut offers = sizes.map(|(at, size)| (log.offers[at].clone(), size));
    record.has_damaged_offer = is_ymodem && !offers.all(|offer| is_sound(&offer));
    let whole = receiver.sink().memory.files().iter().filter(|file| file.whole);
    record.stored = whole.map(|file| (place(&file.name), file.data.clone())).collect();
    record
}

pub fn simulate(is_ymodem: bool, seed: u64, shows: bool) -> Finding {
    let random = &mut Rng::with_seed(seed);
    let count = if is_ymodem { pick(random, &[1, 1, 2, 3]) } else { 1 };
    let files: Vec<Vec<u8>> = (0..count).map(|_| file(random)).collect();
    let files: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
    let scenario = scenario(random, is_ymodem, files.iter().map(|file| file.len()).collect());
    let record = record(&scenario, &files, random, shows);
    let difference = |at: usize| {
        let source = files.get(at).copied().unwrap_or_default();
        compare(record.stored.get(&at).map(Vec::as_slice), source, is_ymodem)
    };
    let wrong = record.done.iter().find_map(|&at| difference(at));
    let arrived = (0..count).all(|at| difference(at).is_none());
    let succeeded = record.results.iter().all(|result| *result == Some(Ok(())));
    if shows {
        let stored: Vec<usize> = record.stored.values().map(Vec::len).collect();
        println!("{:?}, stored {stored:?}\n{scenario:?}", record.results);
    }
    let is_cancelled =
        matches!(&record.results[0], Some(Err(error)) if error.kind() == ErrorKind::PeerCancelled);
    let may_fail = !scenario.must_complete() || (is_cancelled && scenario.may_collide());
    let rules = [
        ("every run ends", record.results.iter().all(Option::is_some)),
        ("nothing is sent before a request", !record.typed_early || !scenario.spares_answers),
        ("it completes", may_fail || (arrived && succeeded)),
    ];
    if let Some((rule, _)) = rules.iter().find(|(_, holds)| !holds) {
        return Err(rule);
    }
    let finding = match wrong {
        Some(difference) => excuse(&scenario, &record, difference)
            .or(excuse_for_empty_file(&scenario, &record))
            .ok_or("done means stored")?,
        None if arrived => "delivered",
        None if !succeeded => "failed, and said so",
        // Its block 0 does not count the files, so one that leaves no trace is not missed.
        None if matches!(scenario.peer, Peer::Programmer(_)) && !scenario.must_complete() => {
            "WRONG: a file of another program's batch never showed"
        }
        None => return Err("success means every file"),
    };
    let check = if scenario.uses_sums() { "sum" } else { "CRC-16" };
    Ok(format!("{check}, {:6} faults a byte: {finding}", scenario.faults))
}

/// What the protocol could not see, if there was such a thing.
fn excuse(scenario: &Scenario, record: &Record, difference: Difference) -> Option<&'static str> {
    let is_ymodem = scenario.sending.protocol != Protocol::Xmodem;
    let Faults { burst, lost_write, .. } = scenario.line.faults;
    match &scenario.peer {
        _ if scenario.faults == 0.0 => None,
        _ if record.loader_took_noise_for_eot => Some("WRONG: the loader took noise for EOT"),
        _ if difference == Difference::Damaged || record.has_damaged_offer => {
            Some("WRONG: the check passed a damaged block")
        }
        Peer::Programmer(_) if !is_ymodem && burst + lost_write > 0.0 => {
            Some("WRONG: another program's last block was lost whole, and it went on")
        }
        Peer::Ours
            if !is_ymodem && record.results[1] == Some(Ok(())) && burst + lost_write > 0.0 =>
        {
            Some("WRONG: what was left of a block passed for EOT")
        }
        Peer::Programmer(_) => None,
        // An echo brings the noise of the other way back.
        Peer::Loader(LoaderHabits { echoes: true, .. }) => Some("WRONG: noise made an ACK"),
        _ if !scenario.spares_answers => Some("WRONG: noise made an ACK"),
        _ if scenario.mishap == Mishap::Stall => Some("WRONG: an ACK was held up for seconds"),
        _ => None,
    }
}

/// An empty file has no block of data, whose number would show that we are ahead.
fn excuse_for_empty_file(scenario: &Scenario, record: &Record) -> Option<&'static str> {
    let lacks_one = record.stored.len() < record.done.len() && scenario.sizes.contains(&0);
    let has_stray_ack =
        scenario.mishap == Mishap::Stall || scenario.line.faults.doubled_write > 0.0;
    (lacks_one && has_stray_ack)
        .then_some("WRONG: a late or doubled ACK passed for an empty file's")
}
