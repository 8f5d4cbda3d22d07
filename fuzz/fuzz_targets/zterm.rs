//! ZTERM mode ends, as either device, whatever it is sent.

#![no_main]

use zmodem_core::{Options, Role, Zterm};
use zmodem_fuzz::{Move, Witness, play};

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<u8>, Vec<u8>, Vec<Move>)| {
    let (is_host, replies, mut deeds, mut moves) = input;
    // An idle session has no timeout, so its caller ends it.
    moves.push(Move::Cancel);
    let role = if is_host { Role::Receiver } else { Role::Sender };
    let mut zterm = Zterm::new(&Options::default(), role, Witness { replies, file_is_open: false });
    play(&mut zterm, &moves, |zterm| {
        let _ = match deeds.pop() {
            Some(255) => zterm.leave(),
            Some(len @ 1..) => zterm.send_message(&vec![len; usize::from(len) * 5]),
            _ => Ok(()),
        };
    });
});
