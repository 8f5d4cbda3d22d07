//! ZTERM, as its document describes it.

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
        let mut pair = Pair::with(&[b"record"], serial(9600, 0.05), physio, physio);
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
