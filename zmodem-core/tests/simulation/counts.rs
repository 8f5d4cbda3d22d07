//! A sender's check of its receiver's count, with more on the line than it has entries for. These
//! scripts are here so that the small build runs them too.

use crate::support::*;

/// The flags of `rz -e`. Its subpackets are unequal: each is cut where its data looks like a header.
const RZ_E: u8 = RZ | 0x40;

/// It has sent all that it will without an answer, to a receiver that asked for each of `requests`.
/// Also returns where the subpackets of the last pass ended.
fn streaming(
    flags: u8,
    requests: &[u32],
    change: impl FnOnce(&mut Options),
) -> (Sending, Vec<u32>) {
    let mut sender = sending(&[&noise(1 << 20, 1)], |options| {
        options.adaptive = false;
        change(options);
    });
    sender.say(&zrinit(flags, 0));
    let mut ends = Vec::new();
    for &request in requests {
        let frames = sender.say(&hex(T::ZRPOS, request));
        let start = frames.iter().position(|frame| matches!(frame, Frame::Header(_)));
        let lens = subpackets(&frames[start.expect("a ZDATA")..]).into_iter();
        let add = |end: &mut u32, (len, _)| {
            *end += len as u32;
            Some(*end)
        };
        ends = lens.scan(request, add).collect();
    }
    (sender, ends)
}

fn obeys(sender: &mut Sending, offset: u32) -> bool {
    let is_obeyed = sender.ask(&hex(T::ZRPOS, offset)).contains(&(T::ZDATA, offset));
    if !is_obeyed {
        assert_eq!(sender.session.observer().failure(0).kind(), ErrorKind::Corrupt);
    }
    is_obeyed
}

#[test]
fn a_request_from_a_thousand_subpackets_back_is_still_checked() {
    let obeyed = [3072, 3071].map(|offset| obeys(&mut streaming(RZ, &[0, 1024], |_| {}).0, offset));
    assert_eq!(obeyed, [true, false]);
}

#[test]
fn a_first_request_may_be_for_any_offset_that_no_fault_explains() {
    let obeyed = |check| {
        [2047, 2048, 2049, 2000].map(|offset| {
            obeys(&mut streaming(RZ, &[0], |options| options.check = check).0, offset)
        })
    };
    assert_eq!(obeyed(Check::Crc32), [true; 4]);
    assert_eq!(obeyed(Check::Crc16), [false, true, false, true]);
}

#[test]
fn a_request_among_forgotten_ends_is_refused() {
    let (mut sender, ends) = streaming(RZ_E, &[0], |_| {});
    assert_eq!(ends.last(), Some(&(1 << 20)));
    assert!(!obeys(&mut sender, ends[5] - 7));
}

#[test]
fn after_an_error_a_sender_waits_before_it_would_forget_an_end() {
    let (_, first_pass) = streaming(RZ_E, &[0], |_| {});
    let requests = [0, first_pass[first_pass.len() - 9], 0];
    let (mut sender, ends) = streaming(RZ_E, &requests, |_| {});
    let waits_at = *ends.last().unwrap();
    assert!(waits_at < 1 << 19, "{waits_at}");
    assert!(obeys(&mut sender, ends[0]));

    let (mut sender, _) = streaming(RZ_E, &requests, |_| {});
    assert_eq!(sender.ask(&hex(T::ZACK, waits_at)), [(T::ZDATA, waits_at)]);
}

#[test]
fn a_wrong_zack_is_noticed_among_more_probes_than_are_kept() {
    let requests: Vec<u32> = (0..20).map(|pass| pass * 1024).collect();
    let obeyed = [0, 1].map(|lacking| {
        let (mut sender, _) = streaming(RZ, &requests, |options| options.window = 65_536);
        sender.say(&hex(T::ZACK, 21 * 1024 - lacking));
        obeys(&mut sender, 22 * 1024)
    });
    assert_eq!(obeyed, [true, false]);
}

/// A receiver that is ahead can pass the offset of a check on its way, and name its count later.
#[test]
fn a_zack_that_no_probe_asked_for_casts_doubt_even_with_none_out() {
    let obeyed = [0, 2048].map(|acknowledged| {
        let (mut sender, _) = streaming(RZ, &[], |_| {});
        sender.feed(&hex(T::ZRPOS, 0));
        sender.take_some(4096);
        sender.feed(&hex(T::ZACK, acknowledged));
        obeys(&mut sender, 2048)
    });
    assert_eq!(obeyed, [true, false]);
}
