//! A device that sends. Like most, it takes each answer for that of its latest block.

use zmodem_core::sim::End;

use super::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leaves {
    /// It repeats EOT until that draws ACK.
    WhenAcknowledged,
    /// It gives up unless its first EOT draws NAK.
    AfterNakAndAck,
    /// It gives one EOT, prints this, and hears nothing more.
    AfterOneEot(&'static str),
}

#[derive(Clone, Debug)]
pub struct ProgrammerHabits {
    pub is_ymodem: bool,
    pub knows_crc: bool,
    pub block_len: usize,
    /// What it prints before its first block, and before each later one.
    pub greeting: &'static [u8],
    pub log: &'static str,
    pub adds_padding_block: bool,
    pub leaves: Leaves,
    /// What it prints in place of the closing block.
    pub omits_closing_block: Option<&'static str>,
}

impl Default for ProgrammerHabits {
    fn default() -> Self {
        Self {
            is_ymodem: false,
            knows_crc: true,
            block_len: 128,
            greeting: b"",
            log: "",
            adds_padding_block: false,
            leaves: Leaves::WhenAcknowledged,
            omits_closing_block: None,
        }
    }
}

enum Step {
    AwaitRequest,
    /// A number, the data, and its padding.
    Block(u8, Vec<u8>, u8),
    Eot,
    Leave(&'static str),
}

const ANSWER_WAIT: u64 = 10_000 * MS;
const MOST_TRIES: u32 = 20;

pub struct Programmer {
    habits: ProgrammerHabits,
    steps: VecDeque<Step>,
    mouth: Mouth,
    has_crc: Option<bool>,
    tries: u32,
    now: u64,
    alarm: u64,
}

impl Programmer {
    pub fn new(habits: ProgrammerHabits, files: &[&[u8]]) -> Self {
        let mut steps = VecDeque::new();
        for (index, data) in files.iter().enumerate() {
            if habits.is_ymodem {
                let name = format!("f{index}\0{}", data.len());
                steps.extend([Step::AwaitRequest, Step::Block(0, name.into(), 0)]);
            }
            steps.push_back(Step::AwaitRequest);
            let padding = habits.adds_padding_block.then_some(&[][..]);
            let parts = data.chunks(habits.block_len).chain(padding).zip(1usize..);
            steps.extend(parts.map(|(part, number)| Step::Block(number as u8, part.into(), 0x1a)));
            steps.push_back(Step::Eot);
        }
        if habits.is_ymodem {
            let closing = Step::Block(0, Vec::new(), 0);
            steps.extend([
                Step::AwaitRequest,
                habits.omits_closing_block.map_or(closing, Step::Leave),
            ]);
        }
        let mouth = Mouth::default();
        Self { habits, steps, mouth, has_crc: None, tries: 0, now: 0, alarm: ANSWER_WAIT }
    }

    fn go_on(&mut self) {
        self.steps.pop_front();
        self.tries = 0;
        self.send();
    }

    fn leave(&mut self, words: &[u8]) {
        self.mouth.say(self.now, words);
        self.steps.clear();
    }

    fn send(&mut self) {
        self.tries += 1;
        self.alarm = self.now + ANSWER_WAIT;
        match (self.steps.front(), self.habits.leaves) {
            _ if self.tries > MOST_TRIES => self.leave(&[CAN; 2]),
            (None | Some(Step::AwaitRequest), _) => {}
            (Some(Step::Block(number, data, padding)), _) => {
                let block = block(*number, data, *padding, self.has_crc == Some(true));
                self.mouth.say(self.now, &[self.habits.log.as_bytes(), &block].concat());
            }
            (Some(Step::Eot), Leaves::AfterOneEot(words)) => {
                self.leave(&[&[EOT], words.as_bytes()].concat());
            }
            (Some(Step::Eot), _) => self.mouth.say(self.now, &[EOT]),
            (Some(&Step::Leave(words)), _) => self.leave(words.as_bytes()),
        }
    }

    fn read(&mut self, byte: u8) {
        let is_request = byte == NAK || (byte == b'C' && self.habits.knows_crc);
        match (self.steps.front(), byte) {
            (Some(Step::AwaitRequest), _) if is_request => {
                if self.has_crc.is_none() {
                    self.has_crc = Some(byte != NAK);
                    self.mouth.say(self.now, self.habits.greeting);
                }
                self.go_on();
            }
            (None | Some(Step::AwaitRequest), _) => {}
            (Some(Step::Eot), ACK)
                if self.tries == 1 && self.habits.leaves == Leaves::AfterNakAndAck =>
            {
                self.leave(&[CAN; 2]);
            }
            (_, ACK) => self.go_on(),
            _ if is_request => self.send(),
            _ => {}
        }
    }
}

impl End for Programmer {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        self.now = now.as_micros();
        input.iter().for_each(|&byte| self.read(byte));
        input.len()
    }

    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        self.now = now.as_micros();
        if self.now >= self.alarm && !self.steps.is_empty() {
            self.send();
        }
        self.mouth.speak(self.now, output)
    }

    fn due(&self) -> Option<Instant> {
        self.mouth.due(self.now, (!self.steps.is_empty()).then_some(self.alarm))
    }

    fn hang_up(&mut self) {
        self.steps.clear();
        self.mouth = Mouth::default();
    }

    fn has_ended(&self) -> bool {
        self.steps.is_empty() && self.mouth.0.is_empty()
    }
}
