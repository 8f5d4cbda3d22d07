//! Whatever comes, the boot receiver keeps within its limit, calls an image whole only after a ZEOF
//! at its end, and ends in time.

#![no_main]

use zmodem_core::boot::{BootReceiver, Step};
use zmodem_core::wire::{Decoder, Encoding, FrameType, Token};
use zmodem_fuzz::Move;

/// A minute without data, and ten seconds for the line to fall quiet.
const MOST_SECONDS: usize = 70;

#[derive(Default)]
struct Caller {
    offers: u32,
    stored: u32,
    is_whole: Option<bool>,
}

impl Caller {
    fn take(&mut self, step: Step<'_>) {
        let is_whole = match step {
            Step::Offer { .. } => {
                self.offers += 1;
                None
            }
            Step::Data(data) => {
                assert!(!data.is_empty() && self.offers == 1);
                self.stored += data.len() as u32;
                None
            }
            Step::Whole => Some(true),
            Step::Failed(_) => Some(false),
            _ => None,
        };
        assert!(self.is_whole.is_none() || self.is_whole == is_whole, "the result has changed");
        self.is_whole = is_whole;
    }
}

/// Whether a ZEOF for `offset` starts anywhere in `wire`.
fn has_zeof(wire: &[u8], offset: u32) -> bool {
    (0..wire.len()).any(|start| {
        let token = Decoder::new().decode(&wire[start..], &mut []).1;
        matches!(token, Some(Token::Header(header))
            if header.kind == FrameType::ZEOF && header.value() == offset)
    })
}

libfuzzer_sys::fuzz_target!(|input: (u8, u16, Vec<Move>)| {
    let (mut buffer, max_size) = (vec![0; usize::from(input.0) * 4], u32::from(input.1));
    let (mut receiver, mut caller) = (BootReceiver::new(&mut buffer, max_size), Caller::default());
    let (mut encoding, mut wire) = (Encoding::Bin32, Vec::new());
    for step in &input.2 {
        match *step {
            Move::Wait { milliseconds } => {
                (0..milliseconds / 1000).for_each(|_| caller.take(receiver.tick()))
            }
            Move::Take { room } => (0..room % 64).for_each(|_| _ = receiver.next_output()),
            Move::Skip => receiver.overrun(),
            Move::Cancel => receiver.cancel(),
            _ => {}
        }
        for byte in step.bytes(&mut encoding) {
            wire.push(byte);
            caller.take(receiver.feed(byte));
        }
    }
    (0..MOST_SECONDS).for_each(|_| caller.take(receiver.tick()));
    assert!(caller.stored <= max_size && caller.offers <= 1);
    assert!(!caller.is_whole.expect("it has not ended") || has_zeof(&wire, caller.stored));
});
