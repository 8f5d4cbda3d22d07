//! All that a seed decides.

use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use fastrand::Rng;

use crate::originals::{Break, Change, Medium};
use crate::peers::{Program, Switches};
use crate::shelf::Step;
use crate::support::*;

pub const FULL: bool = cfg!(feature = "full");

#[derive(Clone, Copy, Debug)]
pub enum Party {
    Ours(Options, Caller),
    Stranger(Program, Switches),
}

/// How the program that runs one of our ends behaves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    /// At a sender: it may skip an offer, so none can run ahead.
    pub may_skip: bool,
    /// At a receiver: it takes so long over every other offer.
    pub hesitates: Option<Duration>,
    /// The memory that it lends for selective resend, instead of the heap's.
    pub room: Option<usize>,
}

/// What befalls a session, beside the line's own faults.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    None,
    /// What this end says is held up.
    Stall(Role, Duration),
    HangUp,
    Cancel(Role),
    Skip(Role),
    /// The program is killed. If it ran at a shell, that echoes what still arrives.
    Death {
        of: Role,
        leaves_shell: bool,
    },
    Restart {
        of: Role,
        after: Duration,
    },
    /// From the start, a buffer before the receiver drains more slowly than the line fills it.
    Overflow {
        size: usize,
        rate: u64,
    },
    /// This end's terminal sends back so many of the bytes that it gets.
    Echo(Role, usize),
    /// This end's console prints so many lines among its frames.
    ConsoleText(Role, u32),
    SourceChanges(Change),
    SourceBreaks(Break),
    DiskFails(Step),
}

/// What the receiver has of the first file, when a resume is asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Prefix(usize),
    /// So many bytes of another file.
    Other(usize),
}

pub struct Scenario {
    pub sender: Party,
    pub receiver: Party,
    pub files: Vec<Vec<u8>>,
    pub medium: Medium,
    pub part: Option<Part>,
    pub sink_can_rewind: bool,
    pub line: Line,
    /// Faults a byte, of all kinds.
    pub noise: f64,
    /// The bytes that a reader gets at a time.
    pub read_size: usize,
    pub mishap: Mishap,
    /// It strikes once the sender has written so many bytes, and so many steps later.
    pub strikes_after: (u64, u32),
}

fn pick<V: Copy>(random: &mut Rng, values: &[V]) -> V {
    values[random.usize(..values.len())]
}

fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

impl Scenario {
    pub fn draw(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let (sender, receiver) = parties(random);
        let is_harsh = one_in(random, 16);
        let mut scenario = Self {
            sender,
            receiver,
            files: files(random),
            medium: if one_in(random, 16) { Medium::Stream } else { Medium::Memory },
            part: None,
            sink_can_rewind: !one_in(random, 16),
            line: Line::default(),
            noise: match is_harsh {
                true => pick(random, &[3e-3, 3e-3, 1e-2, 5e-2]),
                false => pick(random, &[0.0, 0.0, 1e-4, 3e-4, 1e-3, 1e-3]),
            },
            read_size: pick(random, &[16, 64, 256, 256]),
            mishap: Mishap::None,
            strikes_after: (0, random.u32(..12)),
        };
        scenario.line = line(random, scenario.noise);
        if random.bool() {
            scenario.add_mishap(random);
        }
        scenario.keep_cheap();
        if one_in(random, 8) {
            scenario.add_resume(random);
        }
        let bytes: usize = scenario.files.iter().map(|file| file.len() + 60).sum();
        scenario.strikes_after.0 = random.u64(..bytes as u64 + 60);
        scenario
    }

    pub fn party(&self, role: Role) -> Party {
        if role == Role::Sender { self.sender } else { self.receiver }
    }

    pub fn options(&self, role: Role) -> Option<Options> {
        if let Party::Ours(options, _) = self.party(role) { Some(options) } else { None }
    }

    pub fn program(&self, role: Role) -> Option<Program> {
        if let Party::Stranger(program, _) = self.party(role) { Some(program) } else { None }
    }

    /// Whether both ends are ours, and use the extension.
    pub fn is_extended(&self) -> bool {
        [Role::Sender, Role::Receiver]
            .iter()
            .all(|&role| self.options(role).is_some_and(|options| options.extension))
    }

    /// Who sends to whom.
    pub fn pairing(&self) -> String {
        match (self.program(Role::Sender), self.program(Role::Receiver)) {
            (Some(sender), _) => format!("from {sender:?}"),
            (_, Some(receiver)) => format!("to {receiver:?}"),
            _ if self.is_extended() => "ours, extended".into(),
            _ => "ours, standard".into(),
        }
    }

    /// A session's cost follows its errors, reads and writes, and a few would take most of the time.
    fn keep_cheap(&mut self) {
        let overflows = matches!(self.mishap, Mishap::Overflow { .. });
        if overflows || self.noise > 1e-3 {
            self.files[0].truncate(if overflows { 4000 } else { 1200 });
        }
        let size: usize = self.files.iter().map(Vec::len).sum();
        self.read_size = if overflows { 32 } else { self.read_size.max(size / 50) };
        self.line.write_size = self.line.write_size.max(size / 50);
    }

    fn add_mishap(&mut self, random: &mut Rng) {
        let either = pick(random, &[Role::Sender, Role::Receiver]);
        let ours = [either, Role::Sender, Role::Receiver];
        let ours = ours.into_iter().find(|&role| self.options(role).is_some()).unwrap();
        let steps = [Step::Open, Step::Write, Step::Sync, Step::Rename, Step::SyncFolder];
        self.mishap = match random.u8(..50) {
            0..5 => Mishap::Stall(either, seconds(random.f64() * 15.0)),
            5..7 => Mishap::HangUp,
            7..10 => Mishap::Cancel(ours),
            10..14 => Mishap::Skip(ours),
            14..17 => Mishap::Death { of: either, leaves_shell: random.bool() },
            17..26 => {
                Mishap::Restart { of: either, after: seconds(pick(random, &[0.0, 0.3, 3.0])) }
            }
            26..31 => self.overflow(random),
            31..35 => Mishap::Echo(either, pick(random, &[100, 2000, 20_000])),
            35..39 => Mishap::ConsoleText(either, random.u32(1..8)),
            39 => self.changing_source(random),
            40..43 => self.breaking_source(random),
            _ => Mishap::DiskFails(pick(random, &steps)),
        };
    }

    fn overflow(&mut self, random: &mut Rng) -> Mishap {
        self.line.rate = 11_520;
        Mishap::Overflow { size: pick(random, &[256, 512, 2048]), rate: random.u64(2000..10_000) }
    }

    fn changing_source(&mut self, random: &mut Rng) -> Mishap {
        if self.options(Role::Sender).is_none() {
            self.files[0].extend(b"a first line\n");
            return Mishap::SourceChanges(pick(random, &[Change::Shrinks, Change::Grows]));
        }
        // A file must be longer than one read to be mixed, and then only a fast line is cheap.
        let len = if one_in(random, 3) { 70_000 } else { random.usize(2..5000) };
        self.files[0] = noise(len, random.u64(..));
        self.medium = Medium::Disk;
        self.noise = 0.0;
        self.line = Line { rate: 10_000_000, seed: self.line.seed, ..Line::default() };
        let changes =
            [Change::Shrinks, Change::IsRewritten, Change::Grows, Change::IsRewrittenLonger];
        Mishap::SourceChanges(pick(random, &changes))
    }

    fn breaking_source(&mut self, random: &mut Rng) -> Mishap {
        // Only a size shows that an end is early.
        self.medium = Medium::Memory;
        match self.sender {
            Party::Ours(..) => Mishap::SourceBreaks(pick(
                random,
                &[Break::ReadFails, Break::EndsEarly, Break::Pauses(3), Break::Pauses(200)],
            )),
            Party::Stranger(..) => Mishap::None,
        }
    }

    fn add_resume(&mut self, random: &mut Rng) {
        let length = random.usize(..=self.files[0].len());
        let is_checked = self.options(Role::Receiver).is_some();
        let is_other = one_in(random, 3);
        // What is kept of a file that changes is a matter for the user.
        if matches!(self.mishap, Mishap::SourceChanges(_)) && !is_checked {
            return;
        }
        self.part = Some(if is_other { Part::Other(length) } else { Part::Prefix(length) });
        match &mut self.sender {
            Party::Ours(options, _) => {
                options.resume = true;
                if options.compress == Compress::Lzw {
                    options.compress = Compress::None;
                }
            }
            Party::Stranger(_, switches) => switches.resume = true,
        }
    }
}

fn parties(random: &mut Rng) -> (Party, Party) {
    use Program::*;
    let switches = Switches {
        escape: one_in(random, 4),
        crc16: one_in(random, 8),
        window: one_in(random, 5).then(|| pick(random, &[256, 1024, 4096])),
        resume: false,
    };
    let mut sending = settings(random, Role::Sender);
    let receiving = settings(random, Role::Receiver);
    let [giver, taker] = [caller(random), caller(random)];
    match random.u8(..11) {
        0..2 => (Party::Ours(sending, giver), Party::Ours(receiving, taker)),
        // Most settings rule the numbered stream out.
        2..5 => (Party::Ours(untuned(sending), giver), Party::Ours(untuned(receiving), taker)),
        5..9 => {
            let programs = [
                Lrzsz,
                Lrzsz,
                Lrzsz,
                Lrzsz,
                Omen300,
                Omen348,
                Zmrx,
                Qodem,
                Synchronet,
                Device,
                StrayingDevice,
            ];
            // No other program takes holes, or subpackets that are longer than the standard's.
            sending.sparse = false;
            sending.subpacket = sending.subpacket.min(1024);
            (Party::Ours(sending, giver), Party::Stranger(pick(random, &programs), switches))
        }
        _ => {
            let programs = [Lrzsz, Lrzsz, Lrzsz, Omen300, Omen348, Qodem, Synchronet, Device];
            (Party::Stranger(pick(random, &programs), switches), Party::Ours(receiving, taker))
        }
    }
}

fn caller(random: &mut Rng) -> Caller {
    Caller {
        may_skip: one_in(random, 4),
        hesitates: one_in(random, 8).then(|| seconds(pick(random, &[0.01, 0.7, 4.0]))),
        room: (FULL && one_in(random, 5)).then(|| pick(random, &[0, 8 << 10, 8 << 10, 20 << 10])),
    }
}

fn untuned(drawn: Options) -> Options {
    options(|options| {
        options.escape = drawn.escape;
        options.deflate = drawn.deflate;
    })
}

fn settings(random: &mut Rng, role: Role) -> Options {
    use Escape::{All, Controls, Minimal, Ssh, Standard};
    let mut options = Options::default();
    if one_in(random, 3) {
        return options;
    }
    options.escape = pick(random, &[Standard, Standard, Minimal, Minimal, Ssh, Controls, All]);
    options.extension = !one_in(random, 4);
    options.deflate = !one_in(random, 4);
    options.half_duplex = one_in(random, 10);
    options.window =
        if one_in(random, 6) { pick(random, &[64, 256, 1024, 4096, 16_384]) } else { 0 };
    options.check = if one_in(random, 6) { Check::Crc16 } else { Check::Crc32 };
    if role == Role::Sender {
        let lengths = [32, 100, 1024, if FULL { 8192 } else { 512 }];
        options.subpacket = if one_in(random, 5) { pick(random, &lengths) } else { 0 };
        options.adaptive = !one_in(random, 12);
    }
    if FULL {
        add_full_settings(random, role, &mut options);
    }
    options
}

/// The settings that the small build lacks.
fn add_full_settings(random: &mut Rng, role: Role, options: &mut Options) {
    options.sparse = one_in(random, 3);
    if role == Role::Receiver {
        options.challenge = if one_in(random, 8) { random.u32(1..) } else { 0 };
        return;
    }
    match random.u8(..8) {
        0 if !options.sparse => options.compress = Compress::Lzw,
        1 if options.check == Check::Crc32 => options.compress = Compress::Rle,
        _ => {}
    }
    options.free_space = one_in(random, 10);
    if one_in(random, 10) {
        options.attention = Attention::new(b"\x03\xdd").unwrap();
    }
}

fn files(random: &mut Rng) -> Vec<Vec<u8>> {
    let (count, longest) = match random.u8(..100) {
        0..40 => (1, 2500),
        40..52 => (1, 8000),
        52 => (1, 30_000),
        53..63 => (random.usize(1..4), 2),
        63..86 => (random.usize(2..4), 1400),
        86 => (random.usize(30..70), 400),
        _ => (random.usize(5..20), 200),
    };
    (0..count).map(|_| file(random, longest)).collect()
}

fn file(random: &mut Rng, longest: usize) -> Vec<u8> {
    /// Bytes that look like parts of frames.
    const AWKWARD: &[u8; 16] = b"*\x18\x11\x93@\r~hijkABC\x7f\xff";
    static LOG: LazyLock<Vec<u8>> = LazyLock::new(|| text_log(100_000));
    let mut len = random.usize(..longest);
    if len > 1024 && one_in(random, 4) {
        len -= len % 1024;
    }
    let mut data = noise(len, random.u64(..));
    match random.u8(..10) {
        0 => data.fill(0x18),
        1..4 => data.copy_from_slice(&LOG[random.usize(..50_000)..][..len]),
        4 => data[..len / 2].copy_from_slice(&LOG[..len / 2]),
        5 => data[random.usize(..=len / 4)..len - random.usize(..=1) * (len / 4)].fill(0),
        6 => data.iter_mut().for_each(|byte| *byte = AWKWARD[usize::from(*byte % 16)]),
        _ => {}
    }
    data
}

fn line(random: &mut Rng, noise: f64) -> Line {
    let mut shares = [(); 7].map(|()| if random.bool() { random.f64() } else { 0.0 });
    shares[0] += 1e-6;
    let sum: f64 = shares.iter().sum();
    let [flip, drop, insert, duplicate, burst, lost_write, doubled_write] =
        shares.map(|share| noise * share / sum);
    Line {
        rate: pick(random, &[0, 960, 11_520, 11_520, 1_000_000, 10_000_000]),
        delay: seconds(pick(random, &[0.0, 0.002, 0.002, 0.02, 0.1, 0.5])),
        queue: pick(random, &[64, 256, 4096, 4096, 4096, 1 << 16]),
        write_size: pick(random, &[13, 64, 512, 512, 1 << 16, 1 << 16, 1 << 16, 1 << 16]),
        faults: Faults { flip, drop, insert, duplicate, burst, lost_write, doubled_write },
        seed: random.u64(..),
    }
}

impl fmt::Display for Party {
    /// Of our options, only those that differ from the default.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (options, caller) = match self {
            Self::Ours(options, caller) => (format!("{options:?}"), caller),
            Self::Stranger(program, switches) => return write!(f, "{program:?}, {switches:?}"),
        };
        let default = format!("{:?}", Options::default());
        let is_set = |field: &&str| !default.split(", ").any(|usual| usual == *field);
        let fields = options.split(", ").filter(is_set).filter(|field| field.contains(": "));
        write!(f, "ours, {caller:?}; {}", fields.collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<usize> = self.files.iter().map(Vec::len).collect();
        writeln!(f, "sender:   {}\nreceiver: {}", self.sender, self.receiver)?;
        writeln!(f, "files:    {sizes:?} from {:?}; part: {:?}", self.medium, self.part)?;
        writeln!(f, "sink:     can rewind: {}", self.sink_can_rewind)?;
        writeln!(f, "line:     {} faults a byte; {:.5?}", self.noise, self.line)?;
        write!(f, "mishap:   {:?}", self.mishap)
    }
}
