//! A receiver of ZMODEM or X/YMODEM keeps the sink's contract and ends, whatever it is sent.

#![no_main]

use zmodem_core::files::Converting;
use zmodem_core::*;
use zmodem_fuzz::{Move, Settings, Witness, play};

/// Gives set answers, and checks the order of the calls.
struct Strict {
    answers: Vec<(u8, u64)>,
    /// The length of the open file.
    open: Option<u64>,
    sparse: bool,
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

type Input = (Settings, Vec<u8>, Vec<(u8, u64)>, Vec<Move>);

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (settings, replies, answers, moves) = input;
    let sink = Converting::new(Strict { answers, open: None, sparse: false }, &settings.options());
    let mut receiver =
        Receiver::new(&settings.options(), sink, Witness { replies, file_is_open: false });
    play(&mut receiver, &moves, |_| {});
    assert!(!receiver.observer().file_is_open && receiver.sink().inner().open.is_none());
});
