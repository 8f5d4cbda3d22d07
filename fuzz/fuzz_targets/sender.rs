//! A sender of ZMODEM or X/YMODEM gives each file one outcome and ends, whatever it is sent.

#![no_main]

use zmodem_core::files::{Compressing, FileSource};
use zmodem_core::{FileInfo, Sender};
use zmodem_fuzz::{Move, Settings, Witness, play};

libfuzzer_sys::fuzz_target!(|input: (Settings, Vec<u8>, [u16; 2], u8, Vec<Move>)| {
    let (settings, replies, sizes, extras, moves) = input;
    let mut source = FileSource::new();
    for size in sizes.into_iter().take(1 + usize::from(extras & 1)) {
        // Some data, then zeros for holes and runs.
        let data: Vec<u8> =
            (0..size % 20_000).map(|at| if at < 2048 { at as u8 } else { 0 }).collect();
        match extras & 2 {
            0 => source.add_bytes(b"f", data),
            _ => source.add_stream(&FileInfo::new(b"f"), std::io::Cursor::new(data)),
        }
    }
    let mut sender = Sender::new(
        &settings.options(),
        Compressing::new(source),
        Witness { replies, file_is_open: false },
    );
    let _ = match extras >> 2 & 3 {
        1 => sender.send_command(b"command", extras & 16 != 0),
        2 => sender.send_message(b"message"),
        _ => Ok(()),
    };
    play(&mut sender, &moves, |_| {});
    assert!(!sender.observer().file_is_open);
});
