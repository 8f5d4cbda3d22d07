//! Each rule of the boot receiver, with the test as the sender.

use FrameEnd::*;

use crate::loader::Loader;
use crate::support::*;

const LIMIT: u32 = 5000;

/// A loader that has invited a sender.
fn waiting(buffer: &mut [u8]) -> Loader<'_> {
    let mut loader = Loader::new(buffer, LIMIT);
    assert_eq!(loader.ask(&[]), [(T::ZRINIT, 0x2100_0400)]);
    loader
}

/// A loader that has accepted an offer of `size` bytes.
fn accepting(buffer: &mut [u8], size: usize) -> Loader<'_> {
    let mut loader = waiting(buffer);
    assert_eq!(loader.ask(&zfile("image", size)), [(T::ZRPOS, 0)]);
    loader
}

/// Lets the session end in silence, and checks that the sender was cancelled.
#[track_caller]
fn fails(mut loader: Loader<'_>, input: &[u8], kind: ErrorKind) {
    sim::End::hear(&mut loader, Instant::default(), input);
    assert_eq!(loader.result, None, "the rest of the stream would reach the console");
    loader.wait(2);
    assert_eq!(loader.result, Some(Err(kind)));
    assert_eq!(loader.said().ends_with(CANCEL), kind != ErrorKind::PeerCancelled);
}

#[track_caller]
fn finishes(mut loader: Loader<'_>, image: &[u8]) {
    assert_eq!(loader.ask(&hex(T::ZFIN, 0)), [(T::ZFIN, 0)]);
    assert_eq!(sim::End::hear(&mut loader, Instant::default(), b"OOboot"), 2);
    assert_eq!(loader.result, Some(Ok(())));
    assert!(loader.flash == image);
}

#[test]
fn an_image_arrives_in_each_encoding() {
    let image = [&all256()[..256], &noise(3000, 1)].concat();
    for encoding in [Encoding::Bin16, Encoding::Hex, Encoding::Bin32] {
        let mut buffer = [0; 1024];
        let mut loader = accepting(&mut buffer, image.len());
        assert_eq!(loader.ask(&stream_as(encoding, &image, 0).concat())[0].0, T::ZRINIT);
        assert_eq!(loader.offers, [(b"image".to_vec(), 3256)]);
        finishes(loader, &image);
    }
}

#[test]
fn damage_draws_one_zrpos_and_nothing_is_handed_over_twice() {
    let (image, mut buffer) = (noise(4000, 1), [0; 1024]);
    let mut loader = accepting(&mut buffer, image.len());
    let mut damaged = stream(&image, 0);
    damaged[2500] ^= 0x40;
    assert_eq!(loader.ask(&damaged[..damaged.len() - 20]), [(T::ZRPOS, 0)]);
    assert_eq!(loader.flash, image[..2048]);
    loader.ask(&stream(&image, 0));
    finishes(loader, &image);
}

#[test]
fn a_lost_or_doubled_subpacket_fails_the_image_even_if_damage_or_silence_follows() {
    let image = noise(3900, 1);
    // The writes are ZDATA, four subpackets, the frame's end and ZEOF.
    for order in [&[0, 1, 3, 4, 5, 6][..], &[0, 1, 1, 2, 3, 4, 5, 6], &[0, 1, 3, 0], &[0, 2, 3, 4]]
    {
        let mut buffer = [0; 1024];
        let mut loader = accepting(&mut buffer, image.len());
        let writes = stream_as(Encoding::Bin32, &image, 0);
        let faulty: Vec<u8> = order.iter().flat_map(|&index| writes[index].clone()).collect();
        let mut requests = loader.ask(&faulty);
        loader.wait(2);
        requests.extend(loader.ask(&[]));
        for (_, offset) in requests {
            loader.ask(&stream(&image, offset as usize));
        }
        loader.wait(2);
        assert_eq!(loader.result, Some(Err(ErrorKind::Corrupt)), "{order:?}");
    }
}

#[test]
fn a_subpacket_that_is_lost_in_both_readings_fails_the_image() {
    let (image, mut buffer) = (noise(4000, 1), [0; 1024]);
    let mut loader = accepting(&mut buffer, image.len());
    let mut writes = stream_as(Encoding::Bin32, &image, 0);
    writes.remove(2);
    assert_eq!(loader.ask(&writes.concat()), [(T::ZRPOS, 0)]);
    fails(loader, &writes.concat(), ErrorKind::Corrupt);
}

#[test]
fn answers_to_older_requests_draw_one_zrpos_between_them() {
    let mut buffer = [0; 1024];
    let mut loader = accepting(&mut buffer, 0);
    let answer = [bin(T::ZDATA, 0), subpacket(b"1234", ZCRCW)].concat();
    let replies: Vec<_> = (0..6).flat_map(|_| loader.ask(&answer)).collect();
    assert_eq!(replies, [(T::ZACK, 4), (T::ZACK, 4), (T::ZRPOS, 4)]);
}

#[test]
fn the_last_write_to_flash_does_not_lose_the_zeof() {
    let mut buffer = [0; 1024];
    let mut loader = accepting(&mut buffer, 2);
    loader.write_time = 1;
    let frames = [bin(T::ZDATA, 0), subpacket(b"ok", ZCRCE), bin(T::ZEOF, 2)].concat();
    assert_eq!(loader.ask(&frames)[0].0, T::ZRINIT);
    assert_eq!((loader.lost_bytes, &*loader.flash), (0, &b"ok"[..]));
}

#[test]
fn an_overrun_that_is_told_of_is_recovered_from() {
    let (image, mut buffer) = (noise(4000, 1), [0; 1024]);
    let mut loader = accepting(&mut buffer, image.len());
    let writes = stream_as(Encoding::Bin32, &image, 0);
    loader.ask(&writes[..2].concat());
    loader.receiver.overrun();
    assert_eq!(loader.ask(&writes[3..5].concat()), [(T::ZRPOS, 0)]);
    loader.ask(&stream(&image, 0));
    finishes(loader, &image);
}

#[test]
fn crc_16_subpackets_that_merged_are_refused_and_data_that_looks_so_is_taken() {
    let (mut buffer, first) = ([0; 1024], subpacket_as(Encoding::Bin16, b"first", ZCRCG));
    let merged = [b"first", &first[6..], b"second"].concat();
    assert!(!merged.contains(&0x18));
    let frame = frame16(T::ZDATA, 0, &merged, ZCRCW);
    let mut loader = accepting(&mut buffer, 0);
    assert_eq!(loader.ask(&frame), [(T::ZRPOS, 0)]);
    assert_eq!(loader.flash, b"");
    assert_eq!(loader.ask(&frame), [(T::ZACK, 14)]);
    assert_eq!(loader.flash, merged);
}

#[test]
fn an_image_is_not_whole_without_a_zeof_at_its_end() {
    let data = [bin(T::ZDATA, 0), subpacket(b"1234", ZCRCE)].concat();
    for (ending, kind) in [
        (hex(T::ZFIN, 0), ErrorKind::Abandoned),
        (hex(T::ZFERR, 0), ErrorKind::Abandoned),
        (hex(T::ZSKIP, 0), ErrorKind::Abandoned),
        (zfile("image", 8), ErrorKind::Abandoned),
        (bin(T::ZEOF, 4), ErrorKind::Abandoned),
        (bin(T::ZEOF, 3), ErrorKind::Corrupt),
        (hex(T::ZABORT, 0), ErrorKind::PeerCancelled),
        (CANCEL.to_vec(), ErrorKind::PeerCancelled),
    ] {
        fails(accepting(&mut [0; 1024], 8), &[&data[..], &ending].concat(), kind);
    }
}

#[test]
fn the_limit_holds_whatever_the_offer_says() {
    for size in ["5001", "4294967297", "99999999999999999999999"] {
        let offer = zfile_with([0; 4], format!("image\0{size}\0").as_bytes());
        fails(waiting(&mut [0; 1024]), &offer, ErrorKind::Limit);
    }
    fails(accepting(&mut [0; 1024], 10), &stream(&noise(5001, 1), 0), ErrorKind::Limit);
    let (image, mut buffer) = (noise(5000, 1), [0; 1024]);
    let mut loader = accepting(&mut buffer, 0);
    loader.ask(&stream(&image, 0));
    finishes(loader, &image);
}

#[test]
fn what_is_not_a_plain_file_is_refused() {
    fails(waiting(&mut [0; 1024]), &bin(T::ZCOMMAND, 0), ErrorKind::Protocol);
    fails(waiting(&mut [0; 1024]), &zfile_with([0, 0, 1, 0], b"lzw\0"), ErrorKind::Protocol);
    fails(waiting(&mut [0; 1024]), &hex(T::ZFIN, 0), ErrorKind::Abandoned);
    let offer = zfile_with([0; 4], b"\0image\0");
    assert_eq!(waiting(&mut [0; 1024]).ask(&offer), [(T::ZNAK, 0)]);
}

#[test]
fn subpackets_that_never_fit_are_named_as_the_cause() {
    let frame = [bin(T::ZDATA, 0), subpacket(&[7; 1025], ZCRCE)].concat();
    fails(accepting(&mut [0; 1024], 0), &frame.repeat(26), ErrorKind::SubpacketTooLong);
}

#[test]
fn a_repeated_offer_is_announced_once_and_a_second_file_is_skipped() {
    let mut buffer = [0; 1024];
    let mut loader = accepting(&mut buffer, 2);
    assert_eq!(loader.ask(&zfile("image", 2)), [(T::ZRPOS, 0)]);
    loader.ask(&stream(b"ok", 0));
    assert_eq!(loader.ask(&zfile("other", 2)), [(T::ZSKIP, 0)]);
    loader.ask(&stream(b"no", 0));
    assert_eq!(loader.offers.len(), 1);
    finishes(loader, b"ok");
}

#[test]
fn the_caller_can_cancel_until_the_end() {
    for input in [Vec::new(), stream(b"ok", 0)] {
        let mut buffer = [0; 1024];
        let mut loader = accepting(&mut buffer, 2);
        loader.ask(&input);
        loader.receiver.cancel();
        fails(loader, &stream(b"ok", 0), ErrorKind::Cancelled);
    }
}

#[test]
fn every_state_ends_on_time_however_much_comes_in() {
    let idle = [bin(T::ZDATA, 0), subpacket(b"", ZCRCW)].concat();
    let offer = zfile("image", 0);
    let whole = [offer.clone(), bin(T::ZEOF, 0)].concat();
    for (start, chatter, seconds, result) in [
        (vec![], b"login: ".to_vec(), 60, Err(ErrorKind::NoAnswer)),
        (offer.clone(), idle, 60 + 10, Err(ErrorKind::TimedOut)),
        (offer.clone(), vec![], 60 + 1, Err(ErrorKind::TimedOut)),
        (whole.clone(), offer, 10, Ok(())),
        (whole, hex(T::ZFIN, 0), 10, Ok(())),
    ] {
        let mut buffer = [0; 1024];
        let mut loader = waiting(&mut buffer);
        loader.ask(&start);
        while loader.result.is_none() {
            loader.ask(&chatter);
            loader.wait(1);
        }
        assert_eq!(loader.result, Some(result));
        assert!((seconds..=seconds + 1).contains(&(loader.now / 1_000_000)), "{}", loader.now);
    }
}

#[test]
fn a_reply_that_has_begun_is_finished_before_the_next() {
    let mut buffer = [0; 1024];
    let mut receiver = boot::BootReceiver::new(&mut buffer, LIMIT);
    let first = receiver.next_output();
    receiver.cancel();
    let said: Vec<u8> =
        first.into_iter().chain(std::iter::from_fn(|| receiver.next_output())).collect();
    assert_eq!(said, [&zrinit(0x21, 1024), CANCEL].concat());
}
