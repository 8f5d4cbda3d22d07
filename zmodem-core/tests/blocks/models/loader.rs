//! A boot loader that receives.

use std::cell::Cell;
use std::rc::Rc;

use fastrand::Rng;
use zmodem_core::sim::End;

use super::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refuses {
    WithNak,
    /// As U-Boot does.
    WithItsRequest,
    WithABurst,
    InSilence,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AtEot {
    Ack,
    NakFirst,
    /// As U-Boot does.
    AckTwice,
    /// It starts the image without a word.
    Boots,
}

/// Times are in microseconds.
#[derive(Clone, Debug)]
pub struct LoaderHabits {
    pub is_ymodem: bool,
    pub request: &'static [u8],
    /// Lines that it prints before it asks, each followed by a pause.
    pub banner: Vec<(&'static str, u64)>,
    pub asks_every: u64,
    /// It asks again, or refuses, when no block has come for so long.
    pub patience: u64,
    /// The quiet that it waits for after a bad block.
    pub purge: u64,
    pub refuses: Refuses,
    pub write_time: u64,
    /// How long its first block takes, and whether it goes on asking meanwhile.
    pub erase_time: u64,
    pub asks_while_erasing: bool,
    /// Counts of good blocks, from 0, at which it refuses one, or adds an ACK so much later.
    pub refuses_at: Vec<usize>,
    pub surplus_at: Vec<(usize, u64)>,
    pub logs: bool,
    pub echoes: bool,
    pub at_eot: AtEot,
    pub takes_closing_block: bool,
}

impl Default for LoaderHabits {
    fn default() -> Self {
        Self {
            is_ymodem: false,
            request: b"C",
            banner: Vec::new(),
            asks_every: 1000 * MS,
            patience: 10_000 * MS,
            purge: 50 * MS,
            refuses: Refuses::WithNak,
            write_time: MS,
            erase_time: 0,
            asks_while_erasing: false,
            refuses_at: Vec::new(),
            surplus_at: Vec::new(),
            logs: false,
            echoes: false,
            at_eot: AtEot::Ack,
            takes_closing_block: true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Booting,
    Waiting,
    Reading,
    Purging,
    Left,
}

/// A loader gives up after so many errors in a row.
const MOST_ERRORS: u32 = 60;
/// The silence that cuts a block short.
const BYTE_WAIT: u64 = 1000 * MS;

pub struct Loader {
    habits: LoaderHabits,
    /// The files that an EOT has ended, cut to their announced size.
    pub files: Vec<Vec<u8>>,
    /// The name and size in each block 0.
    pub offers: Vec<(Vec<u8>, Option<u64>)>,
    /// The length of every good block of data, repeats included.
    pub blocks: Vec<usize>,
    /// What its console got before it asked for anything.
    pub typed_early: Vec<u8>,
    /// Whether the sender's latest write is an EOT, for a test to keep up; and whether a file has
    /// ended while it was not.
    pub is_eot_sent: Rc<Cell<bool>>,
    pub took_noise_for_eot: bool,
    random: Rng,
    state: State,
    mouth: Mouth,
    inbox: VecDeque<u8>,
    frame: Vec<u8>,
    /// The open file, and its size.
    file: Option<(Vec<u8>, Option<usize>)>,
    expected: u8,
    good_blocks: usize,
    errors: u32,
    has_seen_eot: bool,
    now: u64,
    busy_until: u64,
    alarm: u64,
}

impl Loader {
    pub fn new(habits: LoaderHabits, seed: u64) -> Self {
        let mut mouth = Mouth::default();
        let mut ready = 0;
        for (line, pause) in &habits.banner {
            mouth.say(ready, line.as_bytes());
            ready += pause;
        }
        Self {
            expected: u8::from(!habits.is_ymodem),
            habits,
            files: Vec::new(),
            offers: Vec::new(),
            blocks: Vec::new(),
            typed_early: Vec::new(),
            is_eot_sent: Rc::default(),
            took_noise_for_eot: false,
            random: Rng::with_seed(seed),
            state: State::Booting,
            mouth,
            inbox: VecDeque::new(),
            frame: Vec::new(),
            file: None,
            good_blocks: 0,
            errors: 0,
            has_seen_eot: false,
            now: 0,
            busy_until: 0,
            alarm: ready,
        }
    }

    fn has_crc(&self) -> bool {
        self.habits.request != [NAK]
    }

    fn has_data(&self) -> bool {
        self.file.as_ref().is_some_and(|(data, _)| !data.is_empty())
    }

    /// Says `answer` once it is no longer busy, and waits for a block.
    fn answer(&mut self, answer: &[u8]) {
        let at = self.now.max(self.busy_until);
        let logs = self.habits.logs && self.random.u8(..4) == 0;
        // A request that a line is glued to cannot be told from text, so those come apart.
        let place = self.random.usize(..=usize::from(answer.iter().all(u8::is_ascii_control)));
        let mut words = vec![answer];
        if logs {
            words.insert(place, LOGS[self.random.usize(..LOGS.len())].as_bytes());
        }
        self.mouth.say(at, &words.concat());
        self.state = State::Waiting;
        self.alarm =
            at + if self.has_data() { self.habits.patience } else { self.habits.asks_every };
    }

    fn refuse(&mut self) {
        self.errors += 1;
        match self.habits.refuses {
            _ if self.errors > MOST_ERRORS => self.cancel(),
            _ if !self.has_data() => self.answer(self.habits.request),
            Refuses::WithNak => self.answer(&[NAK]),
            Refuses::WithItsRequest => self.answer(self.habits.request),
            Refuses::WithABurst => {
                self.answer(&[NAK]);
                (1..14).for_each(|nth| self.mouth.say(self.now + nth * 2 * MS, &[NAK]));
            }
            Refuses::InSilence => self.answer(&[]),
        }
    }

    fn cancel(&mut self) {
        self.mouth.say(self.now, &[CAN; 3]);
        self.state = State::Left;
    }

    fn read(&mut self, byte: u8) {
        match (self.state, byte) {
            (State::Booting, _) => self.typed_early.push(byte),
            (State::Left, _) => {}
            (State::Waiting, EOT) if self.file.is_some() || !self.files.is_empty() => self.on_eot(),
            (State::Waiting, EOT) if !self.habits.is_ymodem => self.on_eot(),
            (State::Waiting, SOH | STX) => {
                self.frame = vec![byte];
                self.state = State::Reading;
                self.alarm = self.now + BYTE_WAIT;
            }
            (State::Waiting | State::Purging, _) => {
                self.state = State::Purging;
                self.alarm = self.now + self.habits.purge;
            }
            (State::Reading, _) => {
                self.frame.push(byte);
                self.alarm = self.now + BYTE_WAIT;
                let len = if self.frame[0] == SOH { 128 } else { 1024 };
                if self.frame.len() == len + 4 + usize::from(self.has_crc()) {
                    self.on_block(len);
                }
            }
        }
    }

    fn on_block(&mut self, len: usize) {
        let frame = std::mem::take(&mut self.frame);
        let (number, data) = (frame[1], &frame[3..3 + len]);
        self.has_seen_eot = false;
        if number != !frame[2] || frame[3 + len..] != check(data, self.has_crc()) {
            self.state = State::Purging;
            self.alarm = self.now + self.habits.purge;
            return;
        }
        let count = self.good_blocks;
        self.good_blocks += 1;
        self.busy_until = self.now + self.habits.write_time;
        let is_name = self.habits.is_ymodem && self.file.is_none();
        self.blocks.extend((!is_name).then_some(len));
        if self.habits.refuses_at.contains(&count) {
            return self.refuse();
        }
        self.errors = 0;
        if number == self.expected {
            self.expected = number.wrapping_add(1);
            if self.file.is_none() && self.files.is_empty() {
                self.erase();
            }
            if is_name {
                return self.on_name(data);
            }
            self.file.get_or_insert_default().0.extend_from_slice(data);
        } else if number != self.expected.wrapping_sub(1) || self.file.is_none() {
            return self.cancel();
        }
        self.answer(&[ACK]);
        for &(_, delay) in self.habits.surplus_at.iter().filter(|(at, _)| *at == count) {
            self.mouth.say(self.busy_until + delay, &[ACK]);
        }
    }

    fn erase(&mut self) {
        self.busy_until += self.habits.erase_time;
        let every = self.habits.asks_every;
        for at in (self.now + every..self.busy_until).step_by(every as usize) {
            if self.habits.asks_while_erasing {
                self.mouth.say(at, self.habits.request);
            }
        }
    }

    fn on_name(&mut self, data: &[u8]) {
        if data[0] == 0 {
            self.answer(&[ACK]);
            self.state = State::Left;
        } else {
            let info = FileInfo::parse(data);
            self.offers.push((info.name.to_vec(), info.size));
            self.file = Some((Vec::new(), info.size.map(|size| size as usize)));
            self.answer(&[&[ACK], self.habits.request].concat());
        }
    }

    fn on_eot(&mut self) {
        if !std::mem::replace(&mut self.has_seen_eot, true) && self.habits.at_eot == AtEot::NakFirst
        {
            return self.answer(&[NAK]);
        }
        if self.file.is_some() || !self.habits.is_ymodem {
            let (mut data, size) = self.file.take().unwrap_or_default();
            data.truncate(size.unwrap_or(usize::MAX));
            self.files.push(data);
            self.took_noise_for_eot |= !self.is_eot_sent.get();
        }
        let acks: &[u8] = match self.habits.at_eot {
            AtEot::Ack | AtEot::NakFirst => &[ACK],
            AtEot::AckTwice => &[ACK, ACK],
            AtEot::Boots => &[],
        };
        self.expected = 0;
        if self.habits.is_ymodem && self.habits.takes_closing_block && !acks.is_empty() {
            self.answer(&[acks, self.habits.request].concat());
        } else {
            self.answer(&[acks, b"\r\n=> "].concat());
            self.state = State::Left;
        }
    }

    fn run(&mut self, now: Instant) {
        self.now = now.as_micros();
        while self.now >= self.busy_until
            && let Some(byte) = self.inbox.pop_front()
        {
            self.read(byte);
        }
        if self.now >= self.alarm && self.state != State::Left {
            self.refuse();
        }
    }
}

impl End for Loader {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        if self.habits.echoes {
            self.mouth.say(now.as_micros(), input);
        }
        self.inbox.extend(input);
        self.run(now);
        input.len()
    }

    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        self.run(now);
        self.mouth.speak(self.now, output)
    }

    fn due(&self) -> Option<Instant> {
        let alarm = if self.inbox.is_empty() { self.alarm } else { self.busy_until };
        self.mouth.due(self.now, (self.state != State::Left).then_some(alarm))
    }

    fn hang_up(&mut self) {
        self.state = State::Left;
        self.mouth = Mouth::default();
    }

    fn has_ended(&self) -> bool {
        self.state == State::Left && self.mouth.0.is_empty()
    }
}
