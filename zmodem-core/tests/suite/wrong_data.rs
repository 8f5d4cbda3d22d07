//! Faults that make other implementations store a wrong file and call it received.

use std::io::{Cursor, Read, Seek, SeekFrom};

use zmodem_core::wire::crc16;

use crate::support::*;

/// Plays sz: sends `first`, and then the rest of the file from wherever it is asked to.
fn play_sz(
    receiver: &mut Receiving,
    encoding: Encoding,
    data: &[u8],
    first: Vec<Vec<u8>>,
) -> Vec<u32> {
    receiver.say(&zfile("f", data.len()));
    let (mut answers, mut requests) = (receiver.ask(&first.concat()), Vec::new());
    while let Some(&(T::ZRPOS, offset)) = answers.last() {
        requests.push(offset);
        answers = receiver.ask(&stream_as(encoding, data, offset as usize).concat());
    }
    requests
}

#[test]
fn a_subpacket_that_is_lost_or_doubled_whole_rewinds_to_the_last_confirmed_offset() {
    let data = noise(10_240, 1);
    for copies in [0, 2] {
        let mut writes = stream_as(Encoding::Bin32, &data, 0);
        writes[4] = writes[4].repeat(copies);
        let mut receiver = receiving(|_| {});
        assert_eq!(play_sz(&mut receiver, Encoding::Bin32, &data, writes), [0]);
        assert_eq!(receiver.received(), [&data]);
    }
}

#[test]
fn a_zdata_that_disagrees_casts_doubt_on_its_frame_alone() {
    let data = noise(4096, 1);
    let frame = |at: usize, len| {
        [bin(T::ZDATA, at as u32), subpacket(&data[at..at + len], FrameEnd::ZCRCE)].concat()
    };
    let mut receiver = receiving(|_| {});
    let writes = vec![frame(0, 1024), frame(1024, 1024), frame(3072, 1024)];
    assert_eq!(play_sz(&mut receiver, Encoding::Bin32, &data, writes), [1024]);
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn a_sender_that_ignores_a_short_zack_casts_doubt_on_the_frame() {
    let data = noise(3072, 1);
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 9999));
    let frame = [
        bin(T::ZDATA, 0),
        subpacket(&data[..1024], FrameEnd::ZCRCG),
        subpacket(&data[2048..], FrameEnd::ZCRCW),
    ];
    assert_eq!(receiver.ask(&frame.concat()), [(T::ZACK, 2048)]);
    assert_eq!(headers(&receiver.wait(21.0))[..2], [(T::ZACK, 2048), (T::ZRPOS, 0)]);
}

#[test]
fn a_sink_that_cannot_go_back_fails_the_file_when_its_data_is_in_doubt() {
    let data = noise(4096, 1);
    let mut writes = stream_as(Encoding::Bin32, &data, 0);
    writes.remove(2);
    let mut receiver = receiving(|_| {});
    receiver.disk().write_once = true;
    play_sz(&mut receiver, Encoding::Bin32, &data, writes);
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::CannotRewind);
    assert!(receiver.received().is_empty());
}

/// Loses or doubles the subpacket that follows the `count`th frame end of the stream.
fn repeat_subpacket(count: usize, copies: usize) -> Option<sim::Edit> {
    let mut seen = 0;
    Some(Box::new(move |write, _| {
        let ends = (1..write.len())
            .filter(|&at| write[at - 1] == 0x18 && matches!(write[at], b'i' | b'j'));
        let after_crc = |at: usize| {
            (0..4).fold(at + 1, |at, _| at + 1 + usize::from(write.get(at) == Some(&0x18)))
        };
        let ends: Vec<usize> = ends.map(after_crc).collect();
        if let Some(&[start, end]) =
            count.checked_sub(seen).and_then(|index| ends.get(index..index + 2))
        {
            let subpacket = write[start..end].repeat(copies);
            write.splice(start..end, subpacket);
        }
        seen += ends.len();
    }))
}

#[test]
fn our_two_ends_mend_a_lost_or_doubled_subpacket_with_or_without_the_extension() {
    let data = noise(32 << 10, 1);
    for (extension, copies, count) in [true, false]
        .into_iter()
        .flat_map(|on| (0..12).flat_map(move |at| [(on, 0, at), (on, 2, at)]))
    {
        let line = Line { queue: 1 << 20, delay: seconds(0.1), ..Line::default() };
        let mut pair = Pair::with(&[&data], line, |o| o.extension = extension, |_| {}).in_frames();
        pair.sim.forward.edit = repeat_subpacket(count, copies);
        // With the extension no stored byte is ever in doubt, so even flash will do.
        pair.disk().write_once = extension;
        pair.delivers(&[&data]);
        assert!(pair.receiver.observer().retries() > 0, "{extension} {copies} {count}");
    }
}

#[test]
fn a_numbered_stream_sends_a_lost_subpacket_again_and_passes_over_a_doubled_one() {
    let data = noise(32 << 10, 1);
    for (copies, count) in (0..12).flat_map(|at| [(0, at), (2, at)]) {
        let mut pair = Pair::new(&[&data], serial(115_200, 0.2));
        pair.sim.forward.line.queue = 1 << 20;
        pair.sim.forward.edit = repeat_subpacket(count, copies);
        pair.disk().write_once = true;
        pair.delivers(&[&data]);
        assert_eq!(pair.sender.observer().retries(), u32::from(copies == 0), "{copies} {count}");
    }
}

#[test]
fn our_sender_fails_rather_than_resend_the_tail_to_an_rz_that_missed_a_subpacket() {
    for (size, lost) in [2048, 3000, 8192, 20_480]
        .into_iter()
        .flat_map(|size: usize| (0..size.div_ceil(1024) - 1).map(move |lost| (size, lost)))
    {
        let mut sender = sending(&[&noise(size, 1)], |_| {});
        sender.say(&zrinit(RZ, 0));
        let (mut written, mut stored, mut index) = (sender.say(&hex(T::ZRPOS, 0)), 0, 0);
        // As rz: count bytes, acknowledge the count, and ask for it when a header disagrees.
        while sender.session.result().is_none() {
            let mut answer = Vec::new();
            for frame in written {
                match frame {
                    Frame::Data(data, end) => {
                        index += usize::from(!data.is_empty());
                        if data.is_empty() || index != lost + 1 {
                            stored += data.len() as u32;
                            answer.extend(if end.wants_ack() {
                                hex(T::ZACK, stored)
                            } else {
                                vec![]
                            });
                        }
                    }
                    Frame::Header(header) if header.value() != stored => {
                        answer.extend(hex(T::ZRPOS, stored))
                    }
                    Frame::Header(header) => {
                        assert_ne!(header.kind, T::ZEOF, "{size} bytes, without subpacket {lost}")
                    }
                    _ => {}
                }
            }
            written = if answer.is_empty() { sender.wait(1.0) } else { sender.say(&answer) };
        }
        assert_eq!(kind(sender.session.result()), ErrorKind::Corrupt);
    }
}

#[test]
fn two_crc16_subpackets_that_merge_are_not_taken_for_one() {
    let data = noise(8192, 1);
    let mut writes = stream_as(Encoding::Bin16, &data, 0);
    let zdle = writes[3].windows(2).position(|pair| pair == b"\x18i").unwrap();
    writes[3].remove(zdle);
    // A later error would make the merged bytes look confirmed.
    writes[6][9] ^= 0x20;
    let mut receiver = receiving(|_| {});
    assert_eq!(play_sz(&mut receiver, Encoding::Bin16, &data, writes), [2048]);
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn data_that_only_looks_like_merged_subpackets_still_arrives() {
    let mut data = b"looks like the end of a subpacket: i".to_vec();
    data.extend(crc16(0, &data).to_be_bytes());
    data.extend(b" but is not");
    let mut receiver = receiving(|_| {});
    play_sz(&mut receiver, Encoding::Bin16, &data, stream_as(Encoding::Bin16, &data, 0));
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn a_zrpos_after_zeof_rewinds_the_sender() {
    let data = noise(900, 1);
    let mut sender = sending(&[&data], |o| o.subpacket = 500);
    sender.say(&zrinit(RZ, 0));
    assert_eq!(sender.ask(&hex(T::ZRPOS, 0)), [(T::ZDATA, 0)]);
    assert_eq!(sender.ask(&hex(T::ZACK, 900)), [(T::ZEOF, 900)]);
    let again = [sender.say(&hex(T::ZRPOS, 500)), sender.wait(0.01)].concat();
    assert_eq!(headers(&again)[0], (T::ZDATA, 500));
    let resent = again.iter().filter_map(|frame| {
        if let Frame::Data(data, _) = frame { Some(data.clone()) } else { None }
    });
    let resent: Vec<u8> = resent.flatten().collect();
    assert!(!resent.is_empty() && data[500..].starts_with(&resent));
    assert!(sender.session.observer().outcomes.is_empty());
}

#[test]
fn a_close_that_fails_fails_the_file_and_the_peer_is_told() {
    let mut pair = Pair::new(&[b"data"], serial(115_200, 0.004));
    pair.disk().close_fails = true;
    pair.run();
    assert_eq!(pair.receiver.observer().failure(0).os_error(), Some(ENOSPC));
    assert_eq!(pair.sender.observer().failure(0).kind(), ErrorKind::PeerFile);
    assert!(pair.elapsed() < 1.0);
}

#[test]
fn the_caller_may_overwrite_its_input_while_an_offer_is_pending() {
    let mut receiver = receiving(|_| {});
    receiver.session.observer_mut().to_offer = Reply::Later;
    let mut buffer = [0; 3];
    for piece in zfile("kept.txt", 4).chunks(3) {
        buffer[..piece.len()].copy_from_slice(piece);
        receiver.feed(&buffer[..piece.len()]);
        buffer.fill(0xaa);
    }
    receiver.session.reply(Reply::Continue).unwrap();
    receiver.say(&stream(b"data", 0));
    let file = &receiver.disk().memory.files()[0];
    assert_eq!((&*file.name, &*file.data, file.whole), (&b"kept.txt"[..], &b"data"[..], true));
}

#[test]
fn an_answer_to_an_offer_that_the_sender_has_left_never_names_another_file() {
    let mut receiver = receiving(|_| {});
    receiver.session.observer_mut().to_offer = Reply::Later;
    receiver.say(&[zfile("first", 4), zfile("second", 4)].concat());
    receiver.session.reply(Reply::Continue).unwrap();
    receiver.say(&stream(b"data", 0));
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Abandoned);
    assert_eq!(receiver.disk().memory.files()[0].name, b"second");
}

/// A file whose first byte is different each time that it is read.
struct Restless(Cursor<Vec<u8>>);

impl Read for Restless {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.get_mut()[0] += 1;
        self.0.read(&mut buffer[..512])
    }
}

impl Seek for Restless {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn a_file_that_changes_while_it_is_sent_fails_its_checksum() {
    let mut source = FileSource::new();
    source.add_reader(&FileInfo::new(b"f"), Restless(Cursor::new(vec![0; 4000]))).unwrap();
    let mut pair = Pair::of(
        source,
        Disk::default(),
        serial(115_200, 0.004),
        &Options::default(),
        &Options::default(),
    )
    .in_frames();
    pair.sim.forward.edit =
        Some(Box::new(|write, at| write[0] ^= u8::from((500..2600).contains(&at))));
    pair.sim.forward.line.write_size = 100;
    pair.run();
    assert_eq!(kind(pair.receiver.result()), ErrorKind::Corrupt);
    assert!(pair.received().is_empty() && pair.sender.result().unwrap().is_err());
}

#[test]
fn a_zfin_in_mid_file_fails_the_file() {
    let mut receiver = receiving(|_| {});
    receiver.say(
        &[
            zfile("f", 9),
            bin(T::ZDATA, 0),
            subpacket(b"half", FrameEnd::ZCRCE),
            hex(T::ZFIN, 0),
            b"OO".to_vec(),
        ]
        .concat(),
    );
    assert_eq!(kind(receiver.session.result()), ErrorKind::Abandoned);
    assert_eq!(receiver.session.observer().bytes, [4]);
}

#[test]
fn a_zrinit_in_mid_file_is_no_success_but_draws_the_offer_again() {
    let mut sender = sending(&[&noise(1 << 20, 1)], |_| {});
    sender.say(&zrinit(RZ, 0));
    sender.say(&hex(T::ZRPOS, 0));
    assert_eq!(kinds(&sender.say(&zrinit(RZ, 0))), [T::ZFILE]);
    assert!(sender.session.observer().outcomes.is_empty());
}

#[test]
fn a_second_zskip_does_not_strike_the_next_file() {
    let mut sender = sending(&[b"one", b"two"], |_| {});
    sender.say(&zrinit(RZ, 0));
    assert_eq!(kinds(&sender.wait(10.5)), [T::ZFILE]);
    sender.say(&hex(T::ZSKIP, 0));
    sender.say(&hex(T::ZSKIP, 0));
    assert_eq!(kinds(&sender.wait(25.0))[0], T::ZFILE);
    assert_eq!(sender.session.observer().outcomes, [Outcome::Skipped(SkipReason::Peer)]);
}

#[test]
fn a_lost_subpacket_and_a_damaged_zeof_store_no_wrong_file() {
    let data = noise(10_240, 1);
    let mut writes = stream_as(Encoding::Bin32, &data, 0);
    writes.remove(3);
    writes.last_mut().unwrap()[5] ^= 1;
    let mut receiver = receiving(|_| {});
    play_sz(&mut receiver, Encoding::Bin32, &data, writes);
    assert!(receiver.received() == [&data]);
}

#[test]
fn a_lost_subpacket_and_a_restart_at_0_store_no_wrong_file() {
    let data = noise(10_240, 1);
    let mut writes = stream_as(Encoding::Bin32, &data, 0);
    // sz loses one subpacket, and then obeys the second ZRPOS 0 that a repeated ZFILE drew.
    writes.remove(2);
    writes.truncate(4);
    writes.extend([subpacket(b"", FrameEnd::ZCRCE), stream(&data, 0)]);
    let mut receiver = receiving(|_| {});
    play_sz(&mut receiver, Encoding::Bin32, &data, writes);
    assert!(receiver.received() == [&data]);
}

#[test]
fn a_lost_subpacket_is_not_taken_for_a_hole() {
    let data = noise(16 << 10, 1);
    let mut wrong = Vec::new();
    for lost in 1..12 {
        let mut source = FileSource::new();
        let mut info = FileInfo::new(b"f");
        info.size = Some(data.len() as u64);
        source.add_stream(&info, std::io::Cursor::new(data.clone()));
        let sending = options(|o| (o.sparse, o.extension) = (true, false));
        let receiving = options(|o| (o.sparse, o.window) = (true, 4096));
        let mut pair =
            Pair::of(source, Disk::default(), serial(115_200, 0.01), &sending, &receiving);
        pair.sim.forward.line.queue = 1 << 16;
        let gone = subpacket(&data[lost * 1024..][..1024], FrameEnd::ZCRCG);
        let mut once = true;
        pair.sim.forward.edit = Some(Box::new(move |write, _| {
            if let Some(at) = write.windows(gone.len()).position(|w| w == gone).filter(|_| once) {
                write.drain(at..at + gone.len());
                once = false;
            }
        }));
        pair.run();
        if pair.received().iter().any(|file| *file != data) {
            wrong.push((lost, pair.sender.result(), pair.receiver.result()));
        }
    }
    assert_eq!(wrong, []);
}

#[test]
fn a_nul_that_noise_puts_before_a_crc16_offer_draws_it_again() {
    let offer = |noise: &[u8]| {
        let header = encode(Header::new(T::ZFILE, 0).encoded_as(Encoding::Bin16));
        [&header, noise, &subpacket_as(Encoding::Bin16, b"name\x004\0", FrameEnd::ZCRCW)].concat()
    };
    let mut receiver = receiving(|_| {});
    assert_eq!(receiver.ask(&offer(b"\0")), [(T::ZNAK, 0)]);
    assert_eq!(receiver.ask(&offer(b"")), [(T::ZRPOS, 0)]);
    assert_eq!(receiver.session.observer().offers, [b"name"]);
}

#[test]
fn a_count_that_passes_the_size_before_an_error_casts_doubt_on_the_frame() {
    let data = noise(3000, 1);
    let mut writes = stream_as(Encoding::Bin32, &data, 0);
    writes[2] = writes[2].repeat(2);
    writes[3].remove(0);
    let mut receiver = receiving(|_| {});
    assert_eq!(play_sz(&mut receiver, Encoding::Bin32, &data, writes), [0]);
    assert_eq!(receiver.received(), [&data]);
}

#[test]
fn data_of_another_size_after_an_unreadable_offer_is_not_stored() {
    for (len, is_stored) in [(100, true), (90, false)] {
        let mut receiver = receiving(|_| {});
        receiver.say(&zfile("f", 100));
        let mut offer = zfile("g", len);
        let name = offer.iter().position(|&byte| byte == b'g').unwrap();
        offer[name] ^= 1;
        receiver.say(&offer);
        receiver.say(&stream(&noise(len, 1), 0));
        assert_eq!(receiver.received().len(), usize::from(is_stored));
    }
}

#[test]
fn a_count_that_is_wrong_on_every_try_fails_the_file() {
    let mut writes = stream_as(Encoding::Bin32, &noise(4096, 1), 0);
    writes.remove(2);
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile("f", 4096));
    for _ in 0..8 {
        assert_eq!(receiver.ask(&writes.concat()), [(T::ZRPOS, 0)]);
    }
    receiver.say(&writes.concat());
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Corrupt);
}

#[test]
fn after_an_error_a_zrpos_is_obeyed_only_where_a_subpacket_ended() {
    for (past_the_end, is_obeyed) in [(0, true), (1, false)] {
        let mut sender = sending(&[&noise(8000, 1)], |_| {});
        sender.say(&zrinit(RZ, 0));
        sender.say(&hex(T::ZRPOS, 0));
        let resent = subpackets(&sender.say(&hex(T::ZRPOS, 1024)));
        let (len, _) = resent.into_iter().find(|&(len, _)| len != 0).unwrap();
        let offset = 1024 + len as u32 + past_the_end;
        assert_eq!(sender.ask(&hex(T::ZRPOS, offset)).contains(&(T::ZDATA, offset)), is_obeyed);
        assert_eq!(sender.session.observer().outcomes.is_empty(), is_obeyed);
    }
}

/// A sender that is asked for an offset past its end may well end the file there.
#[test]
fn a_zeof_that_is_short_of_the_count_casts_doubt_on_the_frame_even_after_an_error() {
    let data = noise(3000, 1);
    let mut writes = stream_as(Encoding::Bin32, &data, 0);
    writes[2] = writes[2].repeat(3);
    writes[3].remove(0);
    let mut receiver = receiving(|_| {});
    receiver.say(&zfile_with([0; 4], b"of no size\0\0"));
    assert_eq!(receiver.ask(&writes.concat()), [(T::ZRPOS, 4096), (T::ZRPOS, 0)]);
}
