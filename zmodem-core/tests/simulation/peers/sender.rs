//! A sending program. With the default habits it is the plainest that the specification allows.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use super::port::{Port, Trouble};
use super::wire::*;

const PATIENCE: Duration = Duration::from_secs(60);
const SECOND: Duration = Duration::from_secs(1);
/// For a header that is repeated until it is answered.
const TRIES: u32 = 10;

#[derive(Clone, Copy, Debug)]
pub struct Habits {
    pub has_crc32: bool,
    pub escapes_controls: bool,
    pub asks_to_resume: bool,
    pub tells_size: bool,
    /// The longest and shortest subpacket. Errors halve it, and good ones may double it again.
    pub longest: usize,
    pub shortest: usize,
    pub grows_after: Option<usize>,
    /// Repeats of one ZRPOS before it halves the subpacket, and before it gives up.
    pub halves_at: u32,
    pub gives_up_at: u32,
    /// The most bytes that it leaves unacknowledged.
    pub window: Option<usize>,
    /// It waits for a ZACK after so many bytes, if the receiver does not ask for fewer.
    pub segment: usize,
    pub obeys_buffer_size: bool,
    /// After a ZRPOS it drops input until the line has been silent for a second.
    pub waits_for_quiet: bool,
    pub zcrc: Zcrc,
    /// An empty file is a ZEOF alone.
    pub omits_empty_frame: bool,
}

/// The bytes whose CRC it gives, when it is asked for that of the first so many.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Zcrc {
    Exact,
    OneFewer,
    WholeBlocks,
    /// It offers the file again instead.
    Unknown,
}

impl Default for Habits {
    fn default() -> Self {
        Self {
            has_crc32: true,
            escapes_controls: false,
            asks_to_resume: false,
            tells_size: true,
            longest: 1024,
            shortest: 32,
            grows_after: None,
            halves_at: 0,
            gives_up_at: 10,
            window: None,
            segment: usize::MAX,
            obeys_buffer_size: true,
            waits_for_quiet: false,
            zcrc: Zcrc::Exact,
            omits_empty_frame: false,
        }
    }
}

/// A file to send, which may change meanwhile.
#[derive(Clone)]
pub struct Outgoing {
    pub name: String,
    pub data: Rc<RefCell<Vec<u8>>>,
}

/// The program cancels and exits.
struct Fatal;

struct Sender {
    port: Port,
    habits: Habits,
    form: Form,
    subpacket: usize,
}

/// The file that is being sent.
#[derive(Default)]
struct Upload {
    at: usize,
    acknowledged: usize,
    /// The last ZRPOS, and how often it has been repeated.
    asked: usize,
    repeats: u32,
    /// The next subpacket waits for its ZACK.
    is_wary: bool,
    since_error: usize,
}

/// What the receiver has said about the file.
#[derive(PartialEq)]
enum Heard {
    Acknowledged,
    Rewound,
    /// ZRINIT or ZSKIP, neither of which it takes for an error.
    Over,
}

pub async fn send(port: Port, habits: Habits, files: Vec<Outgoing>) -> bool {
    let mut sender = Sender { port, habits, form: Form::Crc16, subpacket: habits.longest };
    let result = sender.batch(&files).await;
    if result.is_err() {
        sender.port.write(CANCEL);
    }
    result.is_ok()
}

impl Sender {
    async fn batch(&mut self, files: &[Outgoing]) -> Result<(), Fatal> {
        let abilities = self.invite().await?;
        self.agree(abilities).await?;
        for file in files {
            if let Some(start) = self.offer(file).await? {
                self.upload(&file.data, start).await?;
            }
        }
        for _ in 0..TRIES {
            self.port.write_hex(ZFIN, 0);
            match self.port.header(PATIENCE).await {
                Ok(Header { kind: ZFIN, .. }) => self.port.write(b"OO"),
                Err(Trouble::Silence | Trouble::Cancelled) => {}
                _ => continue,
            }
            break;
        }
        Ok(())
    }

    /// Returns the value of the receiver's ZRINIT.
    async fn invite(&mut self) -> Result<u32, Fatal> {
        self.port.write(b"rz\r");
        self.port.discard_input();
        for tries in 0..TRIES {
            if tries < 4 {
                self.port.write_hex(ZRQINIT, 0);
            }
            match self.port.header(10 * SECOND).await {
                Ok(Header { kind: ZRINIT, value, .. }) => return Ok(value),
                Ok(Header { kind: ZCHALLENGE, value, .. }) => self.port.write_hex(ZACK, value),
                Ok(Header { kind: ZRQINIT, .. }) | Err(Trouble::Silence) => {}
                Err(Trouble::Cancelled) => break,
                _ => self.port.write_hex(ZNAK, 0),
            }
        }
        Err(Fatal)
    }

    async fn agree(&mut self, abilities: u32) -> Result<(), Fatal> {
        let habits = &mut self.habits;
        if habits.has_crc32 && abilities & CANFC32 != 0 {
            self.form = Form::Crc32;
        }
        habits.window = habits.window.filter(|_| abilities & CANFDX != 0);
        let buffer = abilities as u16 as usize;
        if buffer != 0 && habits.obeys_buffer_size {
            habits.segment = habits.segment.min(buffer);
        }
        self.port.writer.variable |=
            self.port.parser.knows_omens_letters && abilities & CANVHDR != 0;
        self.port.writer.escapes_controls = habits.escapes_controls || abilities & ESCCTL != 0;
        if !habits.escapes_controls || abilities & ESCCTL != 0 {
            return Ok(());
        }
        for _ in 0..2 * TRIES {
            self.port.write_hex(ZSINIT, ESCCTL);
            self.port.write_subpacket(Form::Hex, &[0], ZCRCW);
            match self.port.header(PATIENCE).await {
                Ok(Header { kind: ZACK, .. }) => return Ok(()),
                Err(Trouble::Cancelled) => break,
                _ => {}
            }
        }
        Err(Fatal)
    }

    /// Returns where to start, or `None` if the file is skipped.
    async fn offer(&mut self, file: &Outgoing) -> Result<Option<usize>, Fatal> {
        let size = file.data.borrow().len();
        let info = match self.habits.tells_size {
            true => format!("{}\0{size} 7346545000 100644 0 1 {size}\0", file.name),
            false => format!("{}\0\0", file.name),
        };
        let flags = if self.habits.asks_to_resume { ZCRESUM << 24 } else { 0 };
        for _ in 0..5 * TRIES {
            self.port.write_header(self.form, ZFILE, flags);
            self.port.write_subpacket(self.form, info.as_bytes(), ZCRCW);
            match self.answer_to_offer(&file.data).await {
                Ok(Header { kind: ZRPOS, value, .. }) => return Ok(Some(value as usize)),
                Ok(Header { kind: ZSKIP, .. }) => return Ok(None),
                Ok(Header { kind: ZRQINIT | ZABORT | ZFIN, .. }) => break,
                Err(Trouble::Silence | Trouble::Cancelled) => break,
                _ => {}
            }
        }
        Err(Fatal)
    }

    async fn answer_to_offer(&mut self, data: &RefCell<Vec<u8>>) -> Result<Header, Trouble> {
        loop {
            let header = self.port.header(PATIENCE).await?;
            match (header.kind, self.habits.zcrc) {
                // It may be one that crossed the offer.
                (ZRINIT, _) if self.has_header_within(5 * SECOND).await => {}
                (ZCRC, habit) if habit != Zcrc::Unknown => {
                    let length = match (habit, header.value as usize) {
                        (Zcrc::WholeBlocks, asked) => asked.max(1).next_multiple_of(1024),
                        (_, 0) => usize::MAX,
                        (Zcrc::OneFewer, asked) => asked - 1,
                        (_, asked) => asked,
                    };
                    let data = data.borrow();
                    let crc = crc32fast::hash(&data[..length.min(data.len())]);
                    self.port.write_header(self.form, ZCRC, crc);
                }
                _ => return Ok(header),
            }
        }
    }

    async fn has_header_within(&mut self, span: Duration) -> bool {
        while self.port.has_input_within(span).await {
            if self.port.skip_to_header().0 {
                return true;
            }
        }
        false
    }

    async fn upload(&mut self, data: &RefCell<Vec<u8>>, start: usize) -> Result<(), Fatal> {
        let file = &mut Upload { at: start, asked: usize::MAX, ..Upload::default() };
        loop {
            let is_omitted = self.habits.omits_empty_frame && data.borrow().is_empty();
            let heard = if is_omitted { None } else { self.frame(data, file).await? };
            let heard = match heard {
                Some(heard) => heard,
                None => self.end_file(file).await?,
            };
            if heard == Heard::Over {
                return Ok(());
            }
        }
    }

    async fn end_file(&mut self, file: &mut Upload) -> Result<Heard, Fatal> {
        loop {
            self.port.write_header(self.form, ZEOF, file.at as u32);
            match self.listen(file, true).await? {
                Heard::Acknowledged => {}
                heard => return Ok(heard),
            }
        }
    }

    /// Sends one ZDATA frame. `None` if that reached the end of the file.
    async fn frame(
        &mut self,
        data: &RefCell<Vec<u8>>,
        file: &mut Upload,
    ) -> Result<Option<Heard>, Fatal> {
        let segment_end = file.at.saturating_add(self.habits.segment);
        let mut probed = file.at;
        self.port.write_header(self.form, ZDATA, file.at as u32);
        loop {
            let size = data.borrow().len().max(file.at);
            let full_end = segment_end.min(file.at + self.subpacket);
            let next = full_end.min(size);
            let end = match self.habits.window {
                _ if next == size => ZCRCE,
                _ if file.is_wary || next == segment_end => ZCRCW,
                Some(window) if next - probed >= window / 4 => ZCRCQ,
                _ => ZCRCG,
            };
            self.port.write_subpacket(
                self.form,
                data.borrow().get(file.at..next).unwrap_or(&[]),
                end,
            );
            self.port.flush().await;
            self.advance(file, next);
            match end {
                ZCRCW => return self.listen(file, true).await.map(Some),
                ZCRCQ => probed = next,
                _ => {}
            }
            if let Some(heard) = self.look_back(file, end).await? {
                self.port.write_subpacket(self.form, &[], ZCRCE);
                return Ok(Some(heard));
            }
            if end == ZCRCE {
                return Ok(None);
            }
        }
    }

    fn advance(&mut self, file: &mut Upload, to: usize) {
        file.since_error += to - file.at;
        file.at = to;
        file.is_wary = false;
        if self.habits.grows_after.is_some_and(|bytes| file.since_error >= bytes) {
            self.subpacket = self.habits.longest.min(self.subpacket * 2);
            file.since_error = 0;
        }
    }

    /// Reads what has come back, and waits while the window is full. `None` to go on.
    async fn look_back(&mut self, file: &mut Upload, mut end: u8) -> Result<Option<Heard>, Fatal> {
        loop {
            let (has_header, strays) = self.port.skip_to_header();
            file.is_wary |= strays > 3;
            let unacknowledged = file.at.saturating_sub(file.acknowledged);
            let is_full =
                end != ZCRCE && self.habits.window.is_some_and(|most| unacknowledged >= most);
            if !has_header && !is_full {
                return Ok(None);
            }
            if !has_header && std::mem::replace(&mut end, ZCRCQ) != ZCRCQ {
                self.port.write_subpacket(self.form, &[], ZCRCQ);
            }
            match self.listen(file, false).await? {
                Heard::Acknowledged => {}
                heard => return Ok(Some(heard)),
            }
        }
    }

    /// With `exactly`, only a ZACK for all that was sent counts.
    async fn listen(&mut self, file: &mut Upload, exactly: bool) -> Result<Heard, Fatal> {
        loop {
            match self.port.header(PATIENCE).await {
                Ok(Header { kind: ZACK, value, .. }) => {
                    file.acknowledged = value as usize;
                    if !exactly || file.acknowledged == file.at {
                        return Ok(Heard::Acknowledged);
                    }
                }
                Ok(Header { kind: ZRPOS, value, .. }) => {
                    return self.rewind(file, value as usize).await;
                }
                Ok(Header { kind: ZRINIT | ZSKIP, .. }) => return Ok(Heard::Over),
                Ok(Header { kind: ZABORT | ZFIN, .. }) => return Err(Fatal),
                Err(Trouble::Silence | Trouble::Cancelled) => return Err(Fatal),
                _ => self.port.write_header(self.form, ZNAK, 0),
            }
        }
    }

    async fn rewind(&mut self, file: &mut Upload, to: usize) -> Result<Heard, Fatal> {
        let repeats = if to == file.asked { file.repeats + 1 } else { 0 };
        if repeats == self.habits.gives_up_at {
            return Err(Fatal);
        }
        if repeats >= self.habits.halves_at {
            self.subpacket = self.habits.shortest.max(self.subpacket / 2);
        }
        while self.habits.waits_for_quiet && self.port.has_input_within(SECOND).await {
            self.port.discard_input();
        }
        *file =
            Upload { at: to, acknowledged: to, asked: to, repeats, is_wary: true, since_error: 0 };
        Ok(Heard::Rewound)
    }
}
