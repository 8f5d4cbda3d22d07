//! With every detection dismissed, the text that comes out is the text that went in.

#![no_main]

use zmodem_core::Detector;
use zmodem_core::wire::Encoding;
use zmodem_fuzz::Move;

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Move>)| {
    let mut encoding = Encoding::Hex;
    let wire: Vec<u8> = input.1.iter().flat_map(|step| step.bytes(&mut encoding)).collect();
    let (mut detector, mut shown) = (Detector::new(), Vec::new());
    for mut rest in wire.chunks(usize::from(input.0) + 1) {
        while !rest.is_empty() {
            let (used, detection) = detector.feed(rest, |text| shown.extend_from_slice(text));
            rest = &rest[used..];
            if detection.is_some() {
                shown.extend_from_slice(detector.dismiss());
            }
        }
    }
    shown.extend_from_slice(detector.dismiss());
    assert_eq!(shown, wire);
});
