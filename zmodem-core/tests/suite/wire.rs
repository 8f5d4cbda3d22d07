//! Frames, against fixed vectors.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use zmodem_core::wire::{Decoder, Escaper, Token, crc16, crc32};

use crate::support::*;

fn bytes(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect()
}

fn escaped(escape: Escape, data: &[u8]) -> Vec<u8> {
    let mut output = vec![0; 2 * data.len() + 2];
    let written = Escaper::new(escape).escape(data, &mut output).1;
    output[..written].to_vec()
}

#[test]
fn known_headers_are_written_and_read_byte_for_byte() {
    let binary = |kind, value| Header::new(kind, value).encoded_as(Encoding::Bin16);
    let vectors = [
        (Header::new(T::ZRQINIT, 0), b"**\x18B00000000000000\r\x8a\x11".to_vec()),
        (
            Header::with_flags(T::ZRINIT, [0x23, 0, 0, 0]),
            b"**\x18B0100000023be50\r\x8a\x11".to_vec(),
        ),
        (binary(T::ZFILE, 1 << 24), bytes("2A 18 41 04 00 00 00 01 99 27")),
        (Header::new(T::ZRPOS, 0), b"**\x18B0900000000a87c\r\x8a\x11".to_vec()),
        (binary(T::ZDATA, 0), bytes("2A 18 41 0A 00 00 00 00 46 AE")),
        (binary(T::ZEOF, 54), bytes("2A 18 41 0B 36 00 00 00 E7 8F")),
        (Header::new(T::ZFIN, 0), b"**\x18B0800000000022d\r\x8a".to_vec()),
        (
            Header::with_flags(T::ZRQINIT, [0, 0, 0, 0x80]),
            b"**\x18B0080000000dd38\r\x8a\x11".to_vec(),
        ),
        (
            Header::with_flags(T::ZRINIT, [0x2b, 1, 0, 0]),
            b"**\x18B010000012b0c69\r\x8a\x11".to_vec(),
        ),
    ];
    for (header, wire) in vectors {
        assert_eq!(encode(header), wire);
        assert_eq!(frames(&wire), [Frame::Header(header)]);
    }
}

#[test]
fn a_zack_has_no_xon() {
    assert!(hex(T::ZACK, 1).ends_with(b"\r\x8a"));
}

#[test]
fn rle_frames_match_those_of_omens_sz() {
    let text = b"AAAAA    ~BB";
    assert_eq!(
        subpacket_as(Encoding::Rle32, text, FrameEnd::ZCRCW),
        bytes("7E 45 41 7E 21 7E 40 42 42 18 6B E9 EE 58 BC")
    );
    for (start, variable) in [("2A 18 44", false), ("2A 18 64 04", true)] {
        let wire = bytes(&format!(
            "{start} 0A 00 00 00 00 BC EF 92 8C 7E 45 41 7E 21 7E 40 42 42 18 68 53 BF 51 25 {start} 0B 0C 00 00 00 B4 79 24 FB"
        ));
        let [zdata, zeof] = [(T::ZDATA, 0), (T::ZEOF, 12)].map(|(kind, value)| {
            let mut header = Header::new(kind, value).encoded_as(Encoding::Rle32);
            header.variable = variable;
            header
        });
        assert_eq!(
            frames(&wire),
            [
                Frame::Header(zdata),
                Frame::Data(text.to_vec(), FrameEnd::ZCRCE),
                Frame::Header(zeof)
            ]
        );
        assert_eq!(
            [encode(zdata), subpacket_as(Encoding::Rle32, text, FrameEnd::ZCRCE), encode(zeof)]
                .concat(),
            wire
        );
    }
}

#[test]
fn an_invalid_or_unfinished_rle_token_is_damage() {
    for tokens in [&b"a\x7e\x01b"[..], b"a\x7e", b"\x7e\x45"] {
        let header = encode(Header::new(T::ZDATA, 0).encoded_as(Encoding::Rle32));
        assert_eq!(
            frames(&[header, subpacket(tokens, FrameEnd::ZCRCE)].concat())[1],
            Frame::Damaged
        );
    }
}

#[test]
fn a_header_longer_than_sixteen_bytes_is_damage() {
    assert_eq!(frames(b"**\x18b11"), [Frame::Damaged]);
    assert_eq!(Header::with_payload(T::ZACK, &[0; 17]), None);
}

#[test]
fn each_preset_escapes_its_own_bytes_and_no_others() {
    let controls = || (0..0x20).chain(0x80..0xa0);
    let presets: [(Escape, Vec<u8>); 5] = [
        (Escape::Minimal, vec![0x11, 0x13, 0x18, 0x91, 0x93]),
        (Escape::Standard, vec![0x10, 0x11, 0x13, 0x18, 0x90, 0x91, 0x93]),
        (
            Escape::Ssh,
            vec![
                0x0a, 0x0d, 0x10, 0x11, 0x13, 0x18, 0x1d, 0x7f, 0x8a, 0x8d, 0x90, 0x91, 0x93, 0xff,
            ],
        ),
        (Escape::Controls, controls().collect()),
        (Escape::All, controls().chain([0x7f, 0xff]).collect()),
    ];
    for (preset, listed) in presets {
        for byte in 0..=255 {
            let expected = match byte {
                _ if !listed.contains(&byte) => vec![byte],
                0x7f => b"\x18l".to_vec(),
                0xff => b"\x18m".to_vec(),
                _ => vec![0x18, byte ^ 0x40],
            };
            assert_eq!(escaped(preset, &[byte]), expected, "{preset:?}");
        }
    }
}

#[test]
fn a_cr_is_escaped_only_after_an_at_sign() {
    assert_eq!(escaped(Escape::Standard, b"\r@\r\xc0\x8dA\r"), b"\r@\x18M\xc0\x18\xcdA\r");
}

#[test]
fn every_escape_is_read_and_raw_flow_control_is_dropped() {
    let data = [0x01, 0x81, 0x10, 0x91, 0x7f, 0xff, 0x18];
    let crc = crc16(crc16(0, &data), b"h").to_be_bytes();
    let body = [
        &b"\x18A\x11\x18\xc1\x18\x93P\x18\xd1\x13\x18l\x18m\x91\x18X\x18h"[..],
        &escaped(Escape::All, &crc),
    ]
    .concat();
    assert_eq!(
        frames(&[hex(T::ZDATA, 0), body].concat())[1],
        Frame::Data(data.to_vec(), FrameEnd::ZCRCE)
    );
}

#[test]
fn the_crcs_are_xmodems_high_byte_first_and_zlibs_low_byte_first() {
    assert_eq!((crc16(0, b"123456789"), crc32(0, b"123456789")), (0x31c3, 0xcbf4_3926));
    let [narrow, wide] = [Encoding::Bin16, Encoding::Bin32]
        .map(|encoding| subpacket_as(encoding, b"abc", FrameEnd::ZCRCG));
    assert_eq!(narrow, [&b"abc\x18i"[..], &crc16(0, b"abci").to_be_bytes()].concat());
    assert_eq!(
        wide,
        [&b"abc\x18i"[..], &escaped(Escape::Standard, &crc32(0, b"abci").to_le_bytes())].concat()
    );
}

#[test]
fn hex_headers_may_have_parity_and_any_number_of_pads() {
    let plain = hex(T::ZRPOS, 0xabcdef);
    let even: Vec<u8> =
        plain.iter().map(|byte| byte & 0x7f | ((byte & 0x7f).count_ones() as u8) << 7).collect();
    let marked: Vec<u8> = plain.iter().map(|byte| byte | 0x80).collect();
    for wire in [even, marked, plain[1..].to_vec(), [&[b'*'; 300], &*plain].concat()] {
        assert_eq!(headers(&frames(&wire)), [(T::ZRPOS, 0xabcdef)]);
    }
}

#[test]
fn every_trailer_of_a_hex_header_parses_and_no_following_byte_is_lost() {
    for trailer in [&b"\n"[..], b"\x8a", b"\r\n", b"\r\x8a", b"\x8d\x8a", b"\r\0\x8a"] {
        for xon in [&b""[..], b"\x11"] {
            let header = |kind| [&hex(kind, 0)[..18], trailer, xon].concat();
            let wire = [
                header(T::ZRINIT),
                header(T::ZSINIT),
                subpacket_as(Encoding::Hex, b"\n\r", FrameEnd::ZCRCW),
            ]
            .concat();
            let found = frames(&wire);
            assert_eq!(kinds(&found), [T::ZRINIT, T::ZSINIT]);
            assert_eq!(found[2], Frame::Data(b"\n\r".to_vec(), FrameEnd::ZCRCW));
        }
    }
}

#[test]
fn five_cans_cancel_anywhere_and_four_do_not() {
    let frame = [bin(T::ZDATA, 0), subpacket(b"data", FrameEnd::ZCRCE), hex(T::ZEOF, 4)].concat();
    for at in 0..=frame.len() {
        assert!(frames(&[&frame[..at], &[0x18; 5]].concat()).contains(&Frame::Cancel), "at {at}");
    }
    assert!(!frames(b"\x18\x18\x18\x18x\x18").contains(&Frame::Cancel));
}

#[test]
fn every_field_of_the_file_information_is_written_and_read() {
    let mut info = FileInfo::new(b"dir/a b.txt");
    (info.size, info.modified, info.mode, info.serial) =
        (Some(5 << 30), Some(0o1234567), Some(0o100644), Some(0o17));
    (info.files_left, info.bytes_left, info.file_type) = (Some(3), Some(6 << 30), Some(0));
    let mut output = [0; 1024];
    let len = info.encode(&mut output).unwrap();
    assert_eq!(&output[..len], b"dir/a b.txt\x005368709120 1234567 100644 17 3 6442450944 0\0");
    assert_eq!(FileInfo::parse(&output[..len]), info);
    let len = FileInfo::new(b"name").encode(&mut output).unwrap();
    assert_eq!(&output[..len], b"name\0\0");
}

#[test]
fn a_missing_field_is_absent_and_extra_spaces_do_not_matter() {
    let fields = |text: &[u8]| {
        let info = FileInfo::parse(text);
        (info.size, info.modified, info.mode)
    };
    assert_eq!(fields(b"a"), (None, None, None));
    assert_eq!(fields(b"a\0\0"), (None, None, None));
    assert_eq!(fields(b"a\x000 0 0\0"), (Some(0), None, None));
    assert_eq!(fields(b"a\0  12   17  644 \0 9"), (Some(12), Some(0o17), Some(0o644)));
    assert_eq!(fields(b"a\x00-1 11/10/97 644"), (None, None, Some(0o644)));
    assert_eq!(fields(b"a\x0099999999999999999999999"), (None, None, None));
}

fn tokens(wire: &[u8], cuts: &[usize]) -> Vec<(Token, Vec<u8>)> {
    let (mut decoder, mut buffer, mut found, mut rest) =
        (Decoder::new(), [0; 1024], Vec::new(), wire);
    for &cut in cuts.iter().cycle() {
        let (used, token) = decoder.decode(&rest[..cut.min(rest.len())], &mut buffer);
        match token {
            Some(token @ Token::Subpacket { len, .. }) => {
                found.push((token, buffer[..len].to_vec()))
            }
            Some(Token::Noise(_)) | None => {}
            Some(token) => found.push((token, Vec::new())),
        }
        rest = &rest[used..];
        if rest.is_empty() {
            break;
        }
    }
    found
}

/// The sender's bytes and the receiver's files, with input and output split as `cuts` says.
fn split_transfer(files: &[&[u8]], options: &Options, cuts: &[usize]) -> (Vec<u8>, Vec<Vec<u8>>) {
    let mut pair =
        Pair::of(source(files), Disk::default(), Line::default(), options, &Options::default());
    let (mut cuts, mut sent) = (cuts.iter().cycle(), Vec::new());
    let mut carry = |from: &mut dyn Session, to: &mut dyn Session| {
        let (mut all, mut piece, now) = (Vec::new(), [0; 4096], Instant::default());
        while let count @ 1.. = from.take_output(now, &mut piece[..*cuts.next().unwrap()]) {
            all.extend_from_slice(&piece[..count]);
        }
        let mut rest = &*all;
        while !rest.is_empty() {
            rest = &rest[to.feed(now, &rest[..rest.len().min(*cuts.next().unwrap())])..];
        }
        all
    };
    while pair.receiver.result().is_none() {
        sent.extend(carry(&mut pair.sender, &mut pair.receiver));
        carry(&mut pair.receiver, &mut pair.sender);
    }
    assert_eq!((pair.sender.result(), pair.receiver.result()), (Some(Ok(())), Some(Ok(()))));
    (sent, pair.received().into_iter().map(<[u8]>::to_vec).collect())
}

fn awkward_bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(&b"*\x18\x11@\r ~~\x7f"[..])];
    prop::collection::vec((byte, prop_oneof![9 => Just(1), 1 => 1..200usize]), 0..most)
        .prop_map(|runs| runs.into_iter().flat_map(|(byte, count)| vec![byte; count]).collect())
}

fn cuts() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(prop_oneof![1..4usize, 1..100usize, 1..4096usize], 1..6)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_result_is_the_same_however_input_and_output_are_split(
        files in prop::collection::vec(awkward_bytes(500), 1..3),
        escape in prop::sample::select(&[Escape::Standard, Escape::Minimal, Escape::Ssh, Escape::All][..]),
        compress in prop::sample::select(&[Compress::None, Compress::Rle, Compress::Lzw][..]),
        extension in any::<bool>(),
        cuts in cuts(),
    ) {
        let options = options(|o| (o.escape, o.compress, o.extension) = (escape, compress, extension));
        let slices: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
        let (whole, split) = (split_transfer(&slices, &options, &[4096]), split_transfer(&slices, &options, &cuts));
        prop_assert_eq!(&split.1, &files);
        prop_assert_eq!(split.0, whole.0);
    }

    #[test]
    fn damaged_frames_decode_the_same_however_they_are_split(
        data in awkward_bytes(400),
        encoding in prop::sample::select(&[Encoding::Bin16, Encoding::Hex, Encoding::Bin32, Encoding::Rle32][..]),
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4),
        cuts in cuts(),
    ) {
        let mut wire = stream_as(encoding, &data, 0).concat().repeat(2);
        damage.iter().for_each(|(at, byte)| *at.get_mut(&mut wire) = *byte);
        prop_assert_eq!(tokens(&wire, &cuts), tokens(&wire, &[usize::MAX]));
    }
}
