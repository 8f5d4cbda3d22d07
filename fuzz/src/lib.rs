//! What the session targets share: options, and a script of things that can happen.
//!
//! A fuzzer cannot guess CRCs, so a script holds whole frames as well as raw bytes.

use std::time::Duration;

use arbitrary::Arbitrary;
use zmodem_core::wire::{
    Encoding, Escaper, FrameEnd, FrameType, Header, SubpacketWriter, crc16, crc32,
};
use zmodem_core::*;

fn pick<T: Copy>(choices: &[T], index: u8) -> T {
    choices[usize::from(index) % choices.len()]
}

/// Bits and numbers that choose the options.
#[derive(Arbitrary, Debug)]
pub struct Settings {
    flags: u16,
    protocol: u8,
    escape: u8,
    compress: u8,
    size: u8,
}

impl Settings {
    pub fn options(&self) -> Options {
        use Protocol::*;
        let (mut o, flag) = (Options::default(), |bit: u16| self.flags >> bit & 1 != 0);
        o.protocol =
            pick(&[Zmodem, Zmodem, Zmodem, Zmodem, Ymodem, YmodemG, Xmodem], self.protocol);
        o.escape =
            pick(&[Escape::Standard, Escape::Minimal, Escape::Ssh, Escape::All], self.escape);
        o.compress = pick(&[Compress::None, Compress::Lzw, Compress::Rle], self.compress);
        o.profile = if flag(0) { Profile::Physio } else { Profile::Standard };
        o.check = if flag(1) { Check::Crc16 } else { Check::Crc32 };
        (o.fallback, o.extension, o.text, o.resume, o.sparse) =
            (flag(2), !flag(3), flag(4), flag(5), flag(6));
        (o.adaptive, o.half_duplex, o.free_space, o.commands) =
            (!flag(7), flag(8), flag(9), flag(10));
        let size = |bit| u32::from(flag(bit)) * (32 << (self.size % 9));
        (o.window, o.subpacket, o.pace, o.challenge) = (size(11), size(12), size(13), size(14));
        o.timeout = Some(Duration::from_secs(if flag(15) { 1 } else { 60 }));
        o
    }
}

#[derive(Arbitrary, Debug)]
pub enum Move {
    Raw(Vec<u8>),
    Header {
        kind: u8,
        value: u32,
        encoding: u8,
    },
    /// A header at a multiple of 64, where subpackets often end.
    Near {
        kind: u8,
        step: u8,
    },
    Long {
        kind: u8,
        offset: u64,
        tag: u8,
        extra: u32,
    },
    Offer {
        flags: [u8; 4],
        size: Option<u64>,
        tag: Option<(u8, u8)>,
    },
    /// With `bound`, its CRC covers that offset, as with the extension.
    Subpacket {
        data: Vec<u8>,
        end: u8,
        bound: Option<u8>,
    },
    Block {
        number: u8,
        data: Vec<u8>,
    },
    Wait {
        milliseconds: u16,
    },
    Take {
        room: u16,
    },
    Skip,
    Cancel,
    Reply(u8),
    Close,
}

pub fn reply(index: u8) -> Reply {
    pick(&[Reply::Continue, Reply::Later, Reply::Status(0), Reply::Skip, Reply::Cancel], index)
}

fn escaped(data: &[u8]) -> Vec<u8> {
    let mut output = vec![0; 2 * data.len() + 2];
    let written = Escaper::new(Escape::Standard).escape(data, &mut output).1;
    output[..written].to_vec()
}

pub fn subpacket(encoding: Encoding, data: &[u8], end: FrameEnd) -> Vec<u8> {
    let (mut writer, mut escaper) =
        (SubpacketWriter::new(encoding), Escaper::new(Escape::Standard));
    let mut output = vec![0; 6 * data.len() + 8];
    let written = writer.write(&mut escaper, data, &mut output).1;
    [&output[..written], &writer.finish(&mut escaper, end)].concat()
}

impl Move {
    /// `encoding` is that of the last header.
    pub fn bytes(&self, last: &mut Encoding) -> Vec<u8> {
        let mut encode = |header: Header, encoding| {
            *last = encoding;
            header.encoded_as(encoding).encode(&mut Escaper::new(Escape::Standard)).to_vec()
        };
        match self {
            Self::Raw(bytes) => bytes.clone(),
            Self::Header { kind, value, encoding } => {
                let encoding = pick(
                    &[Encoding::Bin32, Encoding::Hex, Encoding::Bin16, Encoding::Rle32],
                    *encoding,
                );
                encode(Header::new(FrameType(kind % 21), *value), encoding)
            }
            Self::Near { kind, step } => {
                encode(Header::new(FrameType(kind % 21), u32::from(*step) * 64), Encoding::Bin32)
            }
            Self::Long { kind, offset, tag, extra } => {
                let payload =
                    [&offset.to_le_bytes()[..], &[tag % 4], &extra.to_le_bytes()].concat();
                encode(
                    Header::with_payload(FrameType(kind % 21), &payload).unwrap(),
                    Encoding::Bin32,
                )
            }
            Self::Offer { flags, size, tag } => {
                let mut info =
                    format!("f\0{}\0", size.map_or(String::new(), |size| size.to_string()))
                        .into_bytes();
                info.extend(
                    tag.iter().flat_map(|&(tag, flags)| [b'z', b'x', b'1', tag % 4, flags]),
                );
                [
                    encode(Header::with_flags(FrameType::ZFILE, *flags), Encoding::Bin32),
                    subpacket(Encoding::Bin32, &info, FrameEnd::ZCRCW),
                ]
                .concat()
            }
            Self::Subpacket { data, end, bound: None } => {
                subpacket(*last, data, FrameEnd::from_letter(b'h' + end % 4).unwrap())
            }
            Self::Subpacket { data, end, bound: Some(offset) } => {
                let crc = crc32(
                    crc32(crc32(0, data), &[b'h' + end % 4]),
                    &u64::from(*offset).to_le_bytes(),
                );
                [escaped(data), vec![0x18, b'h' + end % 4], escaped(&crc.to_le_bytes())].concat()
            }
            Self::Block { number, data } => {
                let data: Vec<u8> = data.iter().copied().chain([0; 128]).take(128).collect();
                [&[1, number % 4, !(number % 4)], &*data, &crc16(0, &data).to_be_bytes()].concat()
            }
            _ => Vec::new(),
        }
    }
}

/// Gives set replies, and checks that each file has one outcome.
pub struct Witness {
    pub replies: Vec<u8>,
    pub file_is_open: bool,
}

impl Observer for Witness {
    fn may_skip_offers(&self) -> bool {
        self.replies.len() % 4 == 3
    }

    fn event(&mut self, event: Event<'_>) -> Reply {
        match event {
            Event::Offer(_) => assert!(!std::mem::replace(&mut self.file_is_open, true)),
            Event::Finished { .. } => assert!(std::mem::take(&mut self.file_is_open)),
            Event::Progress(_) => assert!(self.file_is_open),
            _ => {}
        }
        self.replies.pop().map_or(Reply::Continue, reply)
    }
}

/// Gives set answers, and checks the order of the calls.
pub struct Strict {
    pub answers: Vec<(u8, u64)>,
    /// The length of the open file.
    pub open: Option<u64>,
    pub sparse: bool,
}

impl Strict {
    fn answer(&mut self) -> Result<Answer, Error> {
        let (choice, number) = self.answers.pop().unwrap_or_default();
        Ok(match choice % 8 {
            1 => Answer::AcceptAt(number),
            2 => Answer::Compare { length: number, crc: 0 },
            3 => Answer::Skip(SkipReason::Exists),
            4 => return Err(ErrorKind::File.into()),
            _ => Answer::Accept,
        })
    }

    fn note(&mut self, answer: Answer) -> Answer {
        self.open = Some(if let Answer::AcceptAt(offset) = answer { offset } else { 0 });
        answer
    }
}

impl Sink for Strict {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        assert_eq!(self.open, None);
        self.sparse = offer.sparse;
        self.answer()
            .map(|answer| if let Answer::Skip(_) = answer { answer } else { self.note(answer) })
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        assert!(self.open.is_some());
        Ok(self.note(Answer::AcceptAt(matched.unwrap_or(0))))
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        let len = self.open.replace(offset + data.len() as u64).unwrap();
        assert!(offset == len || (self.sparse && offset > len));
        Ok(())
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        assert!(offset <= self.open.unwrap());
        self.answer()?;
        Ok(*self.open.insert(offset))
    }

    fn close(&mut self, _: bool) -> Result<(), Error> {
        self.open.take().unwrap();
        self.answer().map(drop)
    }
}

fn drain(session: &mut dyn Session, now: Instant) {
    let mut output = [0; 4096];
    for _ in 0..10_000 {
        if session.take_output(now, &mut output) == 0 {
            return;
        }
    }
    panic!("the output never ends");
}

/// Plays `moves`, and then goes silent: the session must end by itself.
pub fn play<S: Session>(session: &mut S, moves: &[Move], mut between: impl FnMut(&mut S)) {
    let (mut now, mut encoding, mut takes_all) = (Instant::default(), Encoding::Bin32, true);
    for step in moves {
        match *step {
            Move::Wait { milliseconds } => {
                now = Instant::from_micros(now.as_micros() + 1000 * u64::from(milliseconds))
            }
            Move::Take { room } => {
                takes_all = room > 60_000;
                session.take_output(now, &mut vec![0; usize::from(room % 2000)]);
            }
            Move::Skip => session.skip(),
            Move::Cancel => session.cancel(),
            Move::Reply(index) => drop(session.reply(reply(index))),
            Move::Close => session.disconnect(ErrorKind::Closed.into()),
            _ => drop(session.feed(now, &step.bytes(&mut encoding))),
        }
        between(session);
        if takes_all {
            drain(session, now);
        }
    }
    for _ in 0..20_000 {
        let _ = session.reply(Reply::Continue);
        drain(session, now);
        match session.deadline() {
            Some(deadline) => now = deadline.max(Instant::from_micros(now.as_micros() + 1000)),
            None => {
                return drop(
                    session
                        .result()
                        .expect("no deadline, and no result")
                        .map_err(|error| error.to_string()),
                );
            }
        }
    }
    panic!("the session never ends");
}
