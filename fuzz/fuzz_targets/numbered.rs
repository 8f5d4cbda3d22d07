//! Both ends of a numbered stream keep their contracts and end, whatever records or reports come.

#![no_main]

use arbitrary::Arbitrary;
use zmodem_core::files::FileSource;
use zmodem_core::wire::{Encoding, Escaper, FrameEnd, FrameType, Header, crc32};
use zmodem_core::*;
use zmodem_fuzz::{Move, Strict, Witness, play, subpacket};

const FIRST_OFFER: &[u8] = b"f\0\0zx1\x01\0zx2";

#[derive(Arbitrary, Debug)]
enum Record {
    Data(Vec<u8>),
    Deflated(Vec<u8>),
    /// With the right length and checksum, if all of the file's data was plain.
    End,
    Skip,
    Offer([u8; 4], Vec<u8>),
    Other(Vec<u8>),
}

#[derive(Arbitrary, Debug)]
enum ToReceiver {
    /// Part of the stream, from this far past the end of the last.
    Part(i8, u8),
    Poll(u8),
    Other(Move),
}

#[derive(Arbitrary, Debug)]
enum ToSender {
    /// Positions count in 32s, where subpackets often end.
    Got([u8; 5]),
    Stored {
        finished: u8,
        poll: u8,
        verdicts: u16,
        offset: u16,
    },
    Other(Move),
}

#[derive(Arbitrary, Debug)]
enum Script {
    Receiver(Vec<(u8, u64)>, Vec<Record>, Vec<ToReceiver>),
    Sender { sizes: Vec<u16>, start: u8, grant: [u8; 2], moves: Vec<ToSender> },
}

fn binary(kind: FrameType, payload: &[u8]) -> Vec<u8> {
    let header = Header::with_payload(kind, payload).unwrap().encoded_as(Encoding::Bin32);
    header.encode(&mut Escaper::new(Escape::Standard)).to_vec()
}

fn stream(records: &[Record]) -> Vec<u8> {
    let record =
        |kind, body: &[u8]| [&[kind][..], &(body.len() as u16).to_le_bytes(), body].concat();
    let mut len = 0u64;
    let mut checksum = crc32(0, FIRST_OFFER);
    let encode = |item: &Record| match item {
        Record::Data(data) => {
            len += data.len() as u64;
            checksum = crc32(checksum, data);
            record(b'D', data)
        }
        Record::Deflated(data) => record(b'Z', data),
        Record::End => record(b'E', &[&len.to_le_bytes()[..], &checksum.to_le_bytes()].concat()),
        Record::Skip => record(b'S', &[]),
        Record::Offer(flags, info) => {
            let body = [&flags[..], info].concat();
            len = 0;
            checksum = crc32(0, &body);
            record(b'F', &body)
        }
        Record::Other(bytes) => bytes.clone(),
    };
    records.iter().flat_map(encode).collect()
}

fn receive(witness: Witness, answers: Vec<(u8, u64)>, stream: &[u8], script: Vec<ToReceiver>) {
    let framed = |kind, payload: [u8; 4], data: &[u8], end| {
        Move::Raw([binary(kind, &payload), subpacket(Encoding::Bin32, data, end)].concat())
    };
    let numbered = |number: usize, data: &[u8]| {
        let data = [&number.to_le_bytes()[..3], data].concat();
        framed(FrameType::ZSEQ, [1, 0, 0, 0], &data, FrameEnd::ZCRCE)
    };
    let mut end = 0usize;
    let mut moves = vec![framed(FrameType::ZFILE, [0; 4], FIRST_OFFER, FrameEnd::ZCRCW)];
    moves.extend(script.into_iter().map(|step| match step {
        ToReceiver::Part(jump, len) => {
            let start = end.saturating_add_signed(jump.into()).min(stream.len());
            end = stream.len().min(start + usize::from(len));
            numbered(start, &stream[start..end])
        }
        ToReceiver::Poll(number) => numbered(number.into(), &[]),
        ToReceiver::Other(other) => other,
    }));
    let sink = Strict { answers, open: None, sparse: false };
    let mut receiver = Receiver::new(&Options::default(), sink, witness);
    play(&mut receiver, &moves, |_| {});
    assert!(!receiver.observer().file_is_open && receiver.sink().open.is_none());
}

fn send(witness: Witness, sizes: &[u16], start: u8, [flags, room]: [u8; 2], script: Vec<ToSender>) {
    let mut source = FileSource::new();
    for &size in sizes.iter().take(30) {
        let len = if size % 64 == 63 { 70_000 } else { u32::from(size % 3000) };
        let noise = |at: u32| (at.wrapping_mul(at).wrapping_mul(0x9e37_79b1) >> 24) as u8;
        source.add_bytes(
            b"f",
            (0..len).map(|at| if size & 1 == 0 { 0 } else { noise(at) }).collect(),
        );
    }
    let zrpos = [start, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0x20, flags, room];
    let mut moves = vec![
        Move::Raw(binary(FrameType::ZRINIT, &[0, 0, 0x40, 0x23])),
        Move::Wait { milliseconds: 20 },
        Move::Raw(binary(FrameType::ZRPOS, &zrpos)),
    ];
    moves.extend(script.into_iter().map(|step| match step {
        ToSender::Got(positions) => {
            let bytes = positions.map(|at| [at << 5, at >> 3, 0]);
            Move::Raw(binary(FrameType::ZGOT, &[&[1], bytes.as_flattened()].concat()))
        }
        ToSender::Stored { finished, poll, verdicts, offset } => {
            let first =
                u64::from(finished % 32) | u64::from(poll % 8) << 8 | u64::from(verdicts) << 16;
            let payload = [first, offset.into()].map(u64::to_le_bytes);
            Move::Raw(binary(FrameType::ZSTORED, payload.as_flattened()))
        }
        ToSender::Other(other) => other,
    }));
    let mut sender = Sender::new(&Options::default(), source, witness);
    play(&mut sender, &moves, |_| {});
    assert!(!sender.observer().file_is_open);
}

libfuzzer_sys::fuzz_target!(|input: (Vec<u8>, Script)| {
    let witness = Witness { replies: input.0, file_is_open: false };
    match input.1 {
        Script::Receiver(answers, records, moves) => {
            receive(witness, answers, &stream(&records), moves)
        }
        Script::Sender { sizes, start, grant, moves } => send(witness, &sizes, start, grant, moves),
    }
});
