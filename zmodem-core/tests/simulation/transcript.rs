//! All that each end said, heard and decided. A session is recorded only when it is played again.

use std::cell::{Cell, RefCell};
use std::fmt::Write;
use std::rc::Rc;

use crate::peers::Program;
use crate::peers::wire::{self, Form, Parser, Token};
use crate::scenario::Scenario;
use crate::support::{Instant, Role, T};

pub enum Deed {
    Said(Vec<u8>),
    Heard(Vec<u8>),
    Note(String),
}

/// A frame's part, as a reader that follows every frame would find it.
#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Header(wire::Header),
    /// `frame` is the header that it follows, and `offset` its place by counting from there.
    Subpacket {
        frame: wire::Header,
        offset: u32,
        data: Vec<u8>,
        end: u8,
        is_intact: bool,
    },
    /// The frame was given up for lack of bytes.
    Silence,
    Other(Token),
}

pub struct Entry {
    pub time: Instant,
    pub by: Role,
    pub what: What,
}

pub enum What {
    Said(Piece),
    Heard(Piece),
    /// The bytes from which the next pieces were heard.
    Arrived(Vec<u8>),
    Note(String),
}

/// Finds the pieces in one stream of bytes.
pub struct Reader {
    parser: Parser,
    frame: Option<wire::Header>,
    offset: u32,
    /// The extension changes the CRCs of subpackets, which then cannot be judged here.
    trusts_subpackets: bool,
}

impl Reader {
    pub fn new(trusts_subpackets: bool) -> Self {
        Self { parser: Parser::new(), frame: None, offset: 0, trusts_subpackets }
    }

    /// Reads as strictly as our own ends do.
    pub fn strict(mut self) -> Self {
        self.parser.minds_doubled_zdle = true;
        self
    }

    pub fn dropping_controls(mut self, drops_controls: bool) -> Self {
        self.parser.drops_controls = drops_controls;
        self
    }

    pub fn read(&mut self, mut bytes: &[u8]) -> Vec<Piece> {
        let mut pieces = Vec::new();
        while let Some(token) = self.parser.parse(&mut bytes) {
            pieces.push(self.piece(token));
            if let Some(frame) = self.frame {
                self.parser.expect_subpacket(frame.form);
            }
        }
        pieces
    }

    /// Returns whether it was in one.
    fn leave_frame(&mut self) -> bool {
        self.frame.take().inspect(|_| self.parser.expect_header()).is_some()
    }

    fn piece(&mut self, token: Token) -> Piece {
        match (token, self.frame.take()) {
            (Token::Header(header), _) => {
                self.frame = Some(header)
                    .filter(|header| header.has_subpackets() || T(header.kind) == T::ZSEQ);
                self.offset = header.value;
                Piece::Header(header)
            }
            (Token::Subpacket { end, is_intact }, Some(frame)) => {
                let is_intact = is_intact || self.trusts_subpackets;
                let data = self.parser.data.clone();
                let offset = self.offset;
                self.offset = offset.wrapping_add(data.len() as u32);
                self.frame =
                    Some(frame).filter(|_| is_intact && matches!(end, wire::ZCRCG | wire::ZCRCQ));
                Piece::Subpacket { frame, offset, data, end, is_intact }
            }
            _ => Piece::Other(token),
        }
    }
}

/// Does nothing unless it is `on`.
#[derive(Clone, Default)]
pub struct Recorder(Option<Rc<Tape>>);

struct Tape {
    now: Cell<Instant>,
    /// When the receiver last got a byte.
    last_heard: Cell<Instant>,
    /// For what the sender says and hears, and then the receiver.
    readers: RefCell<[Reader; 4]>,
    entries: RefCell<Vec<Entry>>,
    receiver_heeds_zsinit: bool,
}

impl Recorder {
    pub fn on(scenario: &Scenario) -> Self {
        let reader = |role| match scenario.options(role) {
            Some(_) => Reader::new(scenario.is_extended()).strict(),
            None => Reader::new(false),
        };
        let roles = [Role::Sender, Role::Sender, Role::Receiver, Role::Receiver];
        let readers = RefCell::new(roles.map(reader));
        Self(Some(Rc::new(Tape {
            now: Cell::default(),
            last_heard: Cell::default(),
            readers,
            entries: RefCell::default(),
            receiver_heeds_zsinit: scenario
                .program(Role::Receiver)
                .is_none_or(Program::heeds_zsinit),
        })))
    }

    pub fn set_time(&self, now: Instant) {
        if let Some(tape) = &self.0 {
            tape.now.set(now);
        }
    }

    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |tape| tape.entries.borrow().len())
    }

    pub fn record(&self, by: Role, deed: impl FnOnce() -> Deed) {
        let Some(tape) = &self.0 else { return };
        let readers = &mut tape.readers.borrow_mut()[if by == Role::Sender { 0 } else { 2 }..];
        let deed = deed();
        if by == Role::Receiver && matches!(deed, Deed::Heard(_)) {
            tape.last_heard.set(tape.now.get());
        }
        let mut happened: Vec<What> = match deed {
            Deed::Said(bytes) => readers[0].read(&bytes).into_iter().map(What::Said).collect(),
            Deed::Heard(bytes) => {
                let pieces = readers[1].read(&bytes).into_iter().map(What::Heard);
                [What::Arrived(bytes)].into_iter().chain(pieces).collect()
            }
            Deed::Note(text) => vec![What::Note(text)],
        };
        // Once control escaping is agreed, other programs drop a bare control character.
        if by == Role::Receiver && !readers[1].parser.minds_doubled_zdle {
            let agrees = |what| agrees_on_escaping(what, tape.receiver_heeds_zsinit);
            readers[1].parser.drops_controls |= happened.iter().any(agrees);
        }
        // A receiver that asks again after a silence has given up the frame that it was in.
        let asks =
            |what: &What| matches!(what, What::Said(Piece::Header(it)) if it.kind != wire::ZACK);
        if by == Role::Receiver
            && tape.last_heard.get() < tape.now.get()
            && happened.iter().any(asks)
            && readers[1].leave_frame()
        {
            happened.insert(0, What::Heard(Piece::Silence));
        }
        let time = tape.now.get();
        tape.entries.borrow_mut().extend(happened.into_iter().map(|what| Entry { time, by, what }));
    }

    pub fn take(&self) -> Vec<Entry> {
        self.0.as_ref().map_or(Vec::new(), |tape| tape.entries.take())
    }
}

fn agrees_on_escaping(what: &What, heeds_zsinit: bool) -> bool {
    let (What::Said(Piece::Header(header)) | What::Heard(Piece::Header(header))) = what else {
        return false;
    };
    (header.kind == wire::ZRINIT || (header.kind == wire::ZSINIT && heeds_zsinit))
        && header.value & wire::ESCCTL != 0
}

/// One line for each entry: the sender's on the left, and the receiver's on the right.
pub fn show(entries: &[Entry]) -> String {
    let mut text = format!("{:>10}  {:40}receiver\n", "seconds", "sender");
    for Entry { time, by, what } in entries {
        let indent = if *by == Role::Sender { 0 } else { 40 };
        let what = match what {
            What::Said(piece) => format!("says  {}", describe(piece)),
            What::Heard(piece) => format!("hears {}", describe(piece)),
            What::Arrived(_) => continue,
            What::Note(note) => format!("! {note}"),
        };
        writeln!(text, "{:10.4}  {:indent$}{what}", time.as_micros() as f64 / 1e6, "").unwrap();
    }
    text
}

pub fn describe(piece: &Piece) -> String {
    let end_name = |end: u8| ["ZCRCE", "ZCRCG", "ZCRCQ", "ZCRCW"][usize::from(end - wire::ZCRCE)];
    match piece {
        Piece::Header(header) => {
            let name = T(header.kind).name().map_or(format!("type {}", header.kind), String::from);
            let is_short = header.form == Form::Crc16;
            let form = [("", true), (" long", header.variable), (" CRC-16", is_short)];
            let form: String =
                form.iter().filter(|(_, holds)| *holds).map(|(word, _)| *word).collect();
            match header.value {
                flags @ 0x1_0000.. if header.kind < wire::ZACK || flags >= 1 << 24 => {
                    format!("{name} {flags:#010x}{form}")
                }
                offset => format!("{name} {offset}{form}"),
            }
        }
        Piece::Subpacket { data, end, is_intact: false, .. } => {
            format!("  {} damaged bytes {}", data.len(), end_name(*end))
        }
        Piece::Subpacket { frame, offset, data, end, .. } if frame.kind == wire::ZDATA => {
            format!("  {offset}..{} {}", u64::from(*offset) + data.len() as u64, end_name(*end))
        }
        Piece::Subpacket { frame, data, end, .. } if T(frame.kind) == T::ZSEQ => {
            format!(
                "  {} bytes from {:02x?} {}",
                data.len(),
                &data[..data.len().min(3)],
                end_name(*end)
            )
        }
        Piece::Subpacket { data, end, .. } => {
            let start = &data[..data.len().min(12)];
            format!("  \"{}\" {}", start.escape_ascii(), end_name(*end))
        }
        Piece::Other(Token::StrayEnd(end)) => format!("  a stray {}", end_name(*end)),
        Piece::Silence => "no more of the frame".into(),
        Piece::Other(Token::Cancel) => "a cancel".into(),
        Piece::Other(_) => "something garbled".into(),
    }
}
