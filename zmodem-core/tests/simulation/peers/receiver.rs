//! A receiving program. With the default habits it is the plainest that the specification allows.

use std::time::Duration;

use super::port::{Port, Trouble};
use super::wire::*;
use crate::shelf::Shelf;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Habits {
    /// The value of its ZRINIT.
    pub abilities: u32,
    /// ZRINITs without an offer before it gives up.
    pub greetings: u32,
    /// Errors without a good subpacket before it gives up.
    pub errors: u32,
    /// The kind of header that answers ZSINIT.
    pub answers_zsinit: u8,
    pub resume: Resume,
    /// ZACK names the start of its subpacket.
    pub acknowledges_start: bool,
    /// ZRPOS follows each frame in mid-file, though nothing was lost.
    pub asks_after_each_frame: bool,
    /// With control escaping on, an error follows each ZCRCQ.
    pub stumbles_on_zcrcq: bool,
    /// The first subpacket of a frame that is ahead is saved until its turn comes.
    pub saves_early_data: bool,
    /// After silence or a ZNAK in mid-file, it tries to read a subpacket before it asks again.
    pub reads_on_after_silence: bool,
    /// A frame end within a binary header ends the session.
    pub dies_of_end_in_header: bool,
    /// A file that cannot be written is confirmed all the same.
    pub overlooks_full_disk: bool,
    /// After an error it asks for an offset past the file's end, and takes any ZEOF.
    pub overshoots: bool,
    /// How long it loses all input, while it stores each subpacket.
    pub deaf_for: Duration,
}

/// What it does with the start of a file that it already has, when the sender asks to resume.
#[derive(Clone, Copy, Debug)]
pub enum Resume {
    Never,
    /// It trusts it, and goes back to a multiple of this.
    Unchecked(usize),
    /// It asks for the CRC.
    Checked,
}

impl Default for Habits {
    fn default() -> Self {
        Self {
            abilities: CANFDX | CANOVIO | CANFC32,
            greetings: 10,
            errors: 10,
            answers_zsinit: ZACK,
            resume: Resume::Never,
            acknowledges_start: false,
            asks_after_each_frame: false,
            stumbles_on_zcrcq: false,
            saves_early_data: false,
            reads_on_after_silence: false,
            dies_of_end_in_header: false,
            overlooks_full_disk: false,
            overshoots: false,
            deaf_for: Duration::ZERO,
        }
    }
}

/// The program cancels and exits.
struct Fatal;

struct Receiver {
    port: Port,
    habits: Habits,
    shelf: Shelf,
}

/// The file that is being received.
struct Download {
    at: usize,
    size: Option<usize>,
    errors: u32,
    early: Vec<(usize, Vec<u8>)>,
    /// It has asked for an offset past the end.
    is_astray: bool,
}

/// What follows a frame.
#[derive(PartialEq)]
enum Then {
    Listen,
    Ask,
    /// The same, after an error.
    Complain,
}

pub async fn receive(mut port: Port, habits: Habits, shelf: Shelf) -> bool {
    port.parser.drops_controls = habits.abilities & ESCCTL != 0;
    let mut receiver = Receiver { port, habits, shelf };
    let result = receiver.batch().await;
    if result.is_err() {
        receiver.port.write(CANCEL);
    }
    result.is_ok()
}

impl Receiver {
    async fn batch(&mut self) -> Result<(), Fatal> {
        let mut greeting = (ZRINIT, self.habits.abilities);
        while let Some(offer) = self.wait_for_offer(greeting).await? {
            greeting = match self.open(offer).await? {
                Some(download) => {
                    self.file(download).await?;
                    (ZRINIT, self.habits.abilities)
                }
                None => (ZSKIP, 0),
            };
        }
        self.port.write_hex(ZFIN, 0);
        self.port.has_input_within(PATIENCE).await;
        Ok(())
    }

    /// Returns the ZFILE, whose subpacket has been read, or `None` for ZFIN.
    async fn wait_for_offer(&mut self, greeting: (u8, u32)) -> Result<Option<Header>, Fatal> {
        let mut greetings = 1;
        self.port.write_hex(greeting.0, greeting.1);
        loop {
            let (kind, value) = match self.port.header(PATIENCE).await {
                Err(Trouble::Cancelled) => return Err(Fatal),
                Ok(Header { kind: ZFIN, .. }) => return Ok(None),
                Ok(Header { kind: ZFREECNT, .. }) => (ZACK, u32::MAX),
                Ok(header @ Header { kind: ZFILE | ZSINIT, .. }) => {
                    match (self.port.subpacket(header.form, PATIENCE).await, header.kind) {
                        (Ok(ZCRCW), ZFILE) => return Ok(Some(header)),
                        (Ok(ZCRCW), _) => self.answer_zsinit(header),
                        _ => (ZNAK, 0),
                    }
                }
                _ if greetings == self.habits.greetings => return Err(Fatal),
                _ => {
                    greetings += 1;
                    (ZRINIT, self.habits.abilities)
                }
            };
            self.port.write_hex(kind, value);
        }
    }

    fn answer_zsinit(&mut self, header: Header) -> (u8, u32) {
        if self.habits.answers_zsinit != ZACK {
            return (self.habits.answers_zsinit, 0);
        }
        self.port.parser.drops_controls |= header.value & ESCCTL != 0;
        (ZACK, 1)
    }

    /// `None` skips the file.
    async fn open(&mut self, offer: Header) -> Result<Option<Download>, Fatal> {
        let info = String::from_utf8_lossy(&self.port.parser.data).into_owned();
        let mut fields = info.split(['\0', ' ']);
        let name = fields.next().unwrap_or_default();
        let size: Option<usize> = fields.next().and_then(|size| size.parse().ok());
        if self.shelf.open(name.as_bytes()).is_err() {
            return Ok(None);
        }
        let held = self.shelf.open_len();
        let resume = self.habits.resume;
        let at = match resume {
            _ if offer.value >> 24 != ZCRESUM || held == 0 || Some(held) > size => 0,
            Resume::Unchecked(multiple) => held / multiple * multiple,
            Resume::Checked if self.sender_has_the_same(held).await? => held,
            Resume::Checked | Resume::Never => 0,
        };
        self.shelf.cut(at);
        Ok(Some(Download { at, size, errors: 0, early: Vec::new(), is_astray: false }))
    }

    async fn sender_has_the_same(&mut self, length: usize) -> Result<bool, Fatal> {
        self.port.write_hex(ZCRC, length as u32);
        match self.port.header(PATIENCE).await {
            Ok(Header { kind: ZCRC, value, .. }) => Ok(value == self.shelf.open_crc(length)),
            Err(Trouble::Cancelled) => Err(Fatal),
            _ => Ok(false),
        }
    }

    async fn file(&mut self, mut file: Download) -> Result<(), Fatal> {
        let mut then = Then::Ask;
        loop {
            self.go_on(&mut file, then)?;
            then = match self.port.header(PATIENCE).await {
                Ok(header @ Header { kind: ZDATA, .. }) => self.frame(&mut file, header).await?,
                Ok(Header { kind: ZEOF, value, .. })
                    if value as usize == file.at || file.is_astray =>
                {
                    return self.shelf.close().or_else(|_| self.mind_disk());
                }
                Ok(Header { kind: ZEOF, .. }) => Then::Listen,
                Ok(Header { kind: ZSKIP, .. }) => return Ok(()),
                Ok(Header { kind: ZFILE, form, .. }) => {
                    let _ = self.port.subpacket(form, PATIENCE).await;
                    Then::Ask
                }
                Ok(Header { kind: ZNAK, .. }) | Err(Trouble::Silence) => {
                    if self.habits.reads_on_after_silence {
                        let _ = self.port.subpacket(Form::Crc32, PATIENCE).await;
                    }
                    Then::Complain
                }
                Err(Trouble::EndInHeader) if !self.habits.dies_of_end_in_header => Then::Complain,
                Err(Trouble::Garbled) => Then::Complain,
                Ok(_) | Err(_) => return Err(Fatal),
            };
        }
    }

    fn go_on(&mut self, file: &mut Download, then: Then) -> Result<(), Fatal> {
        if then == Then::Listen {
            return self.use_early_data(file);
        }
        if then == Then::Complain {
            file.errors += 1;
            if file.errors > self.habits.errors {
                return Err(Fatal);
            }
            if let Some(size) = file.size.filter(|_| self.habits.overshoots) {
                file.at = size + 1000;
                file.is_astray = true;
            }
        }
        self.port.write_hex(ZRPOS, file.at as u32);
        Ok(())
    }

    fn use_early_data(&mut self, file: &mut Download) -> Result<(), Fatal> {
        while let Some(index) = file.early.iter().position(|(offset, _)| *offset == file.at) {
            let (_, data) = file.early.swap_remove(index);
            self.shelf.write(file.at, &data).or_else(|_| self.mind_disk())?;
            file.at += data.len();
        }
        Ok(())
    }

    async fn frame(&mut self, file: &mut Download, header: Header) -> Result<Then, Fatal> {
        let offset = header.value as usize;
        if offset != file.at {
            if self.habits.saves_early_data
                && self.port.subpacket(header.form, PATIENCE).await.is_ok()
                && offset > file.at
            {
                file.early.push((offset, self.port.parser.data.clone()));
            }
            return Ok(Then::Complain);
        }
        loop {
            match self.port.subpacket(header.form, PATIENCE).await {
                Ok(end) => {
                    if let Some(then) = self.take_subpacket(file, end).await? {
                        return Ok(then);
                    }
                }
                Err(Trouble::Cancelled) => return Err(Fatal),
                Err(_) => return Ok(Then::Complain),
            }
        }
    }

    /// `None` if the frame goes on.
    async fn take_subpacket(
        &mut self,
        file: &mut Download,
        end: u8,
    ) -> Result<Option<Then>, Fatal> {
        let start = file.at;
        self.shelf.write(start, &self.port.parser.data).or_else(|_| self.mind_disk())?;
        file.at += self.port.parser.data.len();
        file.errors = 0;
        // It stores its buffer when it is told to, or else when that is full.
        let buffer = self.habits.abilities as u16 as usize;
        if !self.habits.deaf_for.is_zero()
            && (end == ZCRCW || file.at / buffer > start.div_ceil(buffer))
        {
            self.port.sleep(self.habits.deaf_for).await;
            self.port.discard_input();
        }
        if matches!(end, ZCRCQ | ZCRCW) {
            let offset = if self.habits.acknowledges_start { start } else { file.at };
            self.port.write_hex(ZACK, offset as u32);
        }
        let stumbles = self.habits.stumbles_on_zcrcq && self.port.parser.drops_controls;
        let asks = self.habits.asks_after_each_frame && Some(file.at) < file.size;
        Ok(match end {
            ZCRCQ if stumbles => Some(Then::Complain),
            ZCRCG | ZCRCQ => None,
            _ if asks => Some(Then::Ask),
            _ => Some(Then::Listen),
        })
    }

    fn mind_disk(&self) -> Result<(), Fatal> {
        if self.habits.overlooks_full_disk { Ok(()) } else { Err(Fatal) }
    }
}
