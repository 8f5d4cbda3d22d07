//! Any bytes decode to the same tokens whole as one at a time.

#![no_main]

use zmodem_core::wire::{Decoder, Encoding, Token};
use zmodem_fuzz::Move;

fn tokens(wire: &[u8], piece: usize, room: usize) -> Vec<(Token, Vec<u8>)> {
    let (mut decoder, mut buffer, mut found) = (Decoder::new(), vec![0; room], Vec::new());
    for mut rest in wire.chunks(piece) {
        while !rest.is_empty() {
            let (used, token) = decoder.decode(rest, &mut buffer);
            assert_ne!(used, 0);
            rest = &rest[used..];
            match token {
                Some(token @ Token::Subpacket { len, .. }) => {
                    found.push((token, buffer[..len].to_vec()))
                }
                Some(Token::Noise(_)) | None => {}
                Some(token) => found.push((token, Vec::new())),
            }
        }
    }
    found
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Move>)| {
    let mut encoding = Encoding::Bin32;
    let wire: Vec<u8> = input.1.iter().flat_map(|step| step.bytes(&mut encoding)).collect();
    let room = usize::from(input.0) * 4;
    assert_eq!(tokens(&wire, usize::MAX, room), tokens(&wire, 1, room));
});
