//! ZTERM, as its document describes it.

use std::cell::RefCell;
use std::rc::Rc;

use crate::simulation::messages::Talker;
use crate::support::*;

type Terminal = Script<Zterm<Log>>;

fn zterm(role: Role) -> Zterm<Log> {
    Zterm::new(&Options::default(), role, Log::default())
}

fn entry(text: &[u8]) -> Vec<u8> {
    frame16(T::ZCOMMAND, 0, text, FrameEnd::ZCRCW)
}

fn message(text: &[u8]) -> Vec<u8> {
    frame16(T::ZDATA, 0, text, FrameEnd::ZCRCW)
}

/// The device and the host, each in ZTERM mode.
fn both_entered() -> [Terminal; 2] {
    let [mut device, mut host] =
        [Role::Sender, Role::Receiver].map(|role| Script::started(zterm(role)));
    device.say(&zrinit(3, 0));
    device.say(&hex(T::ZACK, 0));
    host.say(&entry(b"{phy::term}\r"));
    [device, host].map(|mut end| {
        assert_eq!(std::mem::take(&mut end.session.observer_mut().others), ["ZtermEntered"]);
        end
    })
}

#[test]
fn a_device_asks_for_zterm_with_or_without_a_first_command() {
    for first in [None, Some(&b"ID?"[..])] {
        let mut device = Script::new(zterm(Role::Sender));
        first.inspect(|first| device.session.send_message(first).unwrap());
        device.take();
        device.say(&zrinit(3, 0));
        let request = entry(&[b"{phy::term}\r", first.unwrap_or_default()].concat());
        assert_eq!(
            device.output,
            [&b"rz\r"[..], &hex(T::ZRQINIT, 18 << 24), b"*", &request].concat()
        );
    }
}

#[test]
fn a_host_enters_zterm_with_zack_and_passes_on_the_first_command_once() {
    let mut host = Script::started(zterm(Role::Receiver));
    assert_eq!(host.ask(&physio_offer()), [(T::ZRINIT, 0x03 << 24)]);
    for _ in 0..2 {
        assert_eq!(host.ask(&entry(b"{phy::term}\rID?")), [(T::ZACK, 0)]);
    }
    assert_eq!(host.session.observer().others, ["ZtermEntered", "ZtermMessage ID?"]);
}

#[test]
fn zterm_is_refused_with_zcompl_bad_and_the_device_then_aborts() {
    assert_eq!(
        Script::started(zterm(Role::Receiver)).ask(&entry(b"{other}\r")),
        [(T::ZCOMPL, u32::MAX)]
    );
    assert_eq!(receiving(physio).ask(&entry(b"{phy::term}\r")), [(T::ZCOMPL, u32::MAX)]);
    for (answer, cause) in [
        (hex(T::ZCOMPL, u32::MAX), ErrorKind::Refused),
        (CANCEL.to_vec(), ErrorKind::PeerCancelled),
    ] {
        let mut device = Script::started(zterm(Role::Sender));
        device.say(&zrinit(3, 0));
        device.say(&answer);
        device.wait(2.0);
        assert_eq!(kind(device.session.result()), cause);
    }
}

#[test]
fn a_zterm_frame_gets_zack_if_good_and_znak_if_not_and_other_headers_nothing() {
    for mut end in both_entered() {
        assert_eq!(end.ask(&[message(b"good"), vec![0x11]].concat()), [(T::ZACK, 0)]);
        for at in [4, 11] {
            let mut damaged = message(b"damaged");
            damaged[at] ^= 1;
            assert_eq!(end.ask(&damaged), [(T::ZNAK, 0)]);
        }
        assert_eq!(
            end.say(
                &[
                    hex(T::ZRQINIT, 0),
                    hex(T::ZRINIT, 0),
                    hex(T::ZFIN, 0),
                    hex(T::ZRPOS, 0),
                    physio_offer()
                ]
                .concat()
            ),
            []
        );
        assert_eq!(end.session.observer().others, ["ZtermMessage good"]);
    }
}

#[test]
fn a_zterm_message_is_repeated_on_znak_or_silence_until_the_retries_run_out() {
    for mut end in both_entered() {
        let frame = frames(&message(b"hello"));
        end.session.send_message(b"hello").unwrap();
        assert_eq!(
            end.session.send_message(b"too soon").unwrap_err().kind(),
            ErrorKind::WrongState
        );
        assert_eq!(
            [end.take(), end.say(&hex(T::ZNAK, 0)), end.wait(10.0)],
            [frame.clone(), frame.clone(), frame]
        );
        end.say(&hex(T::ZACK, 0));
        assert_eq!(end.session.observer().others, ["ZtermDelivered"]);
        end.session.send_message(b"unheard").unwrap();
        assert_eq!(kinds(&end.wait(200.0)), [T::ZDATA; 11]);
        assert!(
            end.output.ends_with(PHYSIO_CANCEL)
                && kind(end.session.result()) == ErrorKind::TimedOut
        );
    }
}

#[test]
fn either_end_aborts_zterm_with_zabort() {
    for (mut aborting, mut told) in both_entered().into_iter().zip(both_entered()) {
        aborting.session.cancel();
        assert_eq!(kinds(&aborting.take()), [T::ZABORT]);
        told.say(&hex(T::ZABORT, 0));
        assert!(
            told.output.ends_with(PHYSIO_CANCEL)
                && kind(told.session.result()) == ErrorKind::PeerCancelled
        );
    }
}

#[test]
fn the_host_leaves_zterm_with_zcompl_and_files_follow_in_the_same_session() {
    for loses_zcompl in [false, true] {
        let (mut device, mut host) = (zterm(Role::Sender), zterm(Role::Receiver));
        let mut pair = Pair::with(&[b"record"], serial(9600, 0.05), |_| {}, |_| {});
        let [sent, answered] = pair.tap();
        pair.sim.run_for(&mut device, &mut host, seconds(1.0));
        device.send_message(b"to host").unwrap();
        host.send_message(b"to device").unwrap();
        assert!(device.leave().is_err() && pair.sender.follow(&device).is_err());
        pair.sim.run_for(&mut device, &mut host, seconds(1.0));
        host.leave().unwrap();
        if loses_zcompl {
            host.take_output(pair.sim.now(), &mut [0; 99]);
        }
        pair.sim.run_for(&mut device, &mut host, seconds(1.0));
        pair.receiver.follow(&host).unwrap();
        while device.result().is_none() {
            pair.sim.step(&mut device, &mut pair.receiver, Instant::from_micros(u64::MAX));
        }
        pair.sender.follow(&device).unwrap();
        pair.delivers(&[b"record"]);
        assert_eq!(
            kinds(&sent.frames()),
            [T::ZRQINIT, T::ZCOMMAND, T::ZDATA, T::ZACK, T::ZFILE, T::ZDATA, T::ZEOF, T::ZFIN]
        );
        assert!(headers(&answered.frames()).contains(&(T::ZCOMPL, 0)));
        assert_eq!(
            device.observer().others,
            ["ZtermEntered", "ZtermMessage to device", "ZtermDelivered"]
        );
    }
}

#[test]
fn a_zterm_message_that_never_arrived_is_not_reported_delivered() {
    let new = |role| Script::started(Zterm::new(&Options::default(), role, Log::default()));
    let (mut device, mut host) = (new(Role::Sender), new(Role::Receiver));
    fn pass(from: &mut Script<Zterm<Log>>, to: &mut Script<Zterm<Log>>, flip: Option<usize>) {
        from.take();
        let mut bytes = std::mem::take(&mut from.output);
        flip.inspect(|&at| bytes[at] ^= 1);
        to.say(&bytes);
    }
    for _ in 0..3 {
        pass(&mut device, &mut host, None);
        pass(&mut host, &mut device, None);
    }
    device.session.send_message(b"important").unwrap();
    pass(&mut device, &mut host, Some(14));
    pass(&mut host, &mut device, Some(8));
    for _ in 0..3 {
        pass(&mut device, &mut host, None);
        pass(&mut host, &mut device, None);
    }
    assert_eq!(device.session.observer().others, ["ZtermEntered", "ZtermDelivered"]);
    assert_eq!(host.session.observer().others, ["ZtermEntered", "ZtermMessage important"]);
}

#[test]
fn any_one_flipped_bit_costs_at_most_one_repeat() {
    let ups = [b"list".to_vec(), b"fetch".to_vec()];
    let downs = [b"1 record".to_vec(), b"ready".to_vec()];
    // Returns the count of bytes written each way.
    let talk = |takes_turns, flip: Option<(usize, u64)>| {
        let mut device = Talker::device(&ups, takes_turns);
        let mut host = Talker::host(&downs, takes_turns, ups.len());
        let mut sim = Sim::new(serial(9600, 0.01));
        let written = [(); 2].map(|()| Rc::new(RefCell::new(Vec::new())));
        for (index, way) in [&mut sim.forward, &mut sim.back].into_iter().enumerate() {
            let tap = written[index].clone();
            way.edit = Some(Box::new(move |data, before| {
                tap.borrow_mut().extend_from_slice(data);
                if let Some((_, bit)) = flip.filter(|(way, _)| *way == index)
                    && let Some(at) = (bit / 8).checked_sub(before)
                    && let Some(byte) = data.get_mut(at as usize)
                {
                    *byte ^= 1 << (bit % 8);
                }
            }));
        }
        sim.run_for(&mut device, &mut host, seconds(60.0));
        assert_eq!(host.session.observer().distinct(), ups, "{flip:?}");
        assert_eq!(device.session.observer().distinct(), downs, "{flip:?}");
        assert_eq!(host.session.result(), Some(Ok(())), "{flip:?}");
        // If ZCOMPL is hit, the receiver that follows the host repeats it.
        assert_eq!(device.session.result().unwrap_or(Ok(())), Ok(()), "{flip:?}");
        let sent = written.each_ref().map(|tap| kinds(&frames(&tap.borrow()))).concat();
        let copies = sent.iter().filter(|kind| kind.has_data()).count();
        assert!(copies <= 1 + ups.len() + downs.len() + 1, "{flip:?}: {sent:?}");
        [sim.forward.written, sim.back.written]
    };
    for takes_turns in [false, true] {
        for (way, len) in talk(takes_turns, None).into_iter().enumerate() {
            for bit in 0..8 * len {
                talk(takes_turns, Some((way, bit)));
            }
        }
    }
}

#[test]
fn frames_that_come_in_one_read_are_each_answered_in_order() {
    let mut damaged = message(b"bad");
    damaged[11] ^= 1;
    for mut end in both_entered() {
        let answers = end.say(&[message(b"a"), damaged.clone(), message(b"b")].concat());
        assert_eq!(kinds(&answers), [T::ZACK, T::ZNAK, T::ZACK]);
    }
}

#[test]
fn a_cut_frame_draws_znak_and_the_zack_that_it_swallowed_still_counts() {
    for mut end in both_entered() {
        let cut = &message(b"status")[..14];
        end.say(cut);
        assert_eq!(kinds(&end.wait(9.0)), [T::ZNAK]);
        assert_eq!(end.ask(&message(b"status")), [(T::ZACK, 0)]);
        end.session.send_message(b"hello").unwrap();
        assert_eq!(kinds(&end.take()), [T::ZDATA]);
        end.say(&[cut, &hex(T::ZACK, 0)].concat());
        assert_eq!(kinds(&end.wait(30.0)), [T::ZNAK]);
        assert_eq!(end.session.observer().others, ["ZtermMessage status", "ZtermDelivered"]);
    }
}

#[test]
fn an_idle_session_says_nothing_and_lasts() {
    for mut end in both_entered() {
        assert_eq!(end.wait(86_400.0), []);
        assert_eq!(end.ask(&message(b"back")), [(T::ZACK, 0)]);
    }
}

#[test]
fn a_host_that_answers_with_another_header_takes_the_device_back_to_plain_zmodem() {
    for answer in [zrinit(3, 0), hex(T::ZRPOS, 0)] {
        for first in [None, Some(b"ID?")] {
            let mut device = Script::new(zterm(Role::Sender));
            first.inspect(|first| device.session.send_message(*first).unwrap());
            device.say(&zrinit(3, 0));
            while device.session.result().is_none() {
                device.say(&answer);
                device.wait(3.0);
            }
            assert!(device.elapsed() < 20.0 && device.session.observer().others.is_empty());
            let failure = device.session.result().unwrap().err().map(|error| error.kind());
            assert_eq!(failure, first.map(|_| ErrorKind::Unconfirmed));
            let mut sender = Sender::new(&Options::default(), source(&[b"ecg"]), ());
            sender.follow(&device.session).unwrap();
            assert_eq!(kinds(&Script::new(sender).take()), [T::ZFILE]);
        }
    }
}

#[test]
fn a_host_answers_zsinit_before_the_mode() {
    let mut host = Script::started(zterm(Role::Receiver));
    assert_eq!(host.ask(&frame16(T::ZSINIT, 0x40 << 24, b"\0", FrameEnd::ZCRCW)), [(T::ZACK, 0)]);
}

#[test]
fn a_message_that_crosses_the_hosts_leaving_is_reported() {
    let [mut device, _] = both_entered();
    device.session.send_message(b"late").unwrap();
    device.take();
    device.say(&hex(T::ZCOMPL, 0));
    assert_eq!(kind(device.session.result()), ErrorKind::Unconfirmed);
}

#[test]
fn a_receiver_that_follows_keeps_the_profile_and_so_takes_an_lp500s_record_as_binary() {
    let [_, mut host] = both_entered();
    host.session.leave().unwrap();
    host.wait(1.0);
    let options = Options::default();
    let sink = Converting::new(Disk::default(), &options);
    let mut receiver = Script::new(Receiver::new(&options, sink, Log::default()));
    receiver.session.follow(&host.session).unwrap();
    receiver.say(&frame16(T::ZFILE, 0x0203 << 16, b"000100AA\x004 0 0 0 1 4\0", FrameEnd::ZCRCW));
    receiver.say(&frame16(T::ZDATA, 0, b"a\r\nb", FrameEnd::ZCRCE));
    assert_eq!(receiver.ask(&hex(T::ZEOF, 4)), [(T::ZRINIT, 0x03 << 24)]);
    assert_eq!(receiver.received(), [b"a\r\nb"]);
    assert_eq!(receiver.session.follow(&host.session).unwrap_err().kind(), ErrorKind::WrongState);
}
