//! A receiver of ZMODEM or X/YMODEM keeps the sink's contract and ends, whatever it is sent.

#![no_main]

use zmodem_core::files::Converting;
use zmodem_core::*;
use zmodem_fuzz::{Move, Settings, Strict, Witness, play};

type Input = (Settings, Vec<u8>, Vec<(u8, u64)>, Vec<Move>);

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (settings, replies, answers, moves) = input;
    let sink = Converting::new(Strict { answers, open: None, sparse: false }, &settings.options());
    let mut receiver =
        Receiver::new(&settings.options(), sink, Witness { replies, file_is_open: false });
    play(&mut receiver, &moves, |_| {});
    assert!(!receiver.observer().file_is_open && receiver.sink().inner().open.is_none());
});
