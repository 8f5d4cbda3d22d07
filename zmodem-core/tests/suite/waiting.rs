//! Waiting for the caller to answer an offer or to choose files.

use crate::support::*;

#[test]
fn a_dialog_at_the_receiver_gives_one_event_and_then_a_normal_transfer() {
    for extension in [true, false] {
        let mut pair =
            Pair::with(&[b"data"], serial(9600, 0.1), |o| o.extension = extension, |_| {});
        pair.receiver.observer_mut().to_offer = Reply::Later;
        let [sent, _] = pair.tap();
        pair.run_for(25.0);
        assert!(kinds(&sent.frames()).iter().filter(|&&kind| kind == T::ZFILE).count() > 1);
        pair.receiver.reply(Reply::Continue).unwrap();
        pair.delivers(&[b"data"]);
        assert_eq!(pair.receiver.observer().offers.len(), 1);
    }
}

#[test]
fn an_answer_may_come_while_the_offer_is_being_repeated() {
    let offer = zfile("name", 4);
    for at in 0..offer.len() {
        let mut receiver = receiving(|_| {});
        receiver.session.observer_mut().to_offer = Reply::Later;
        receiver.say(&[&offer, &offer[..at]].concat());
        receiver.session.reply(Reply::Continue).unwrap();
        let mut answers = receiver.ask(&offer[at..]);
        answers.extend(receiver.ask(&stream(b"data", 0)));
        assert_eq!(answers[0], (T::ZRPOS, 0), "at {at}");
        assert_eq!(receiver.disk().memory.files()[0].name, b"name");
        assert_eq!(receiver.received(), [b"data"]);
    }
}

#[test]
fn a_sender_may_start_before_its_files_are_chosen_and_add_more_as_it_runs() {
    let mut pair = Pair::new(&[], serial(9600, 0.1));
    pair.sender.source_mut().inner_mut().expect_more(true);
    for (name, data) in [(b"a", b"one"), (b"b", b"two")] {
        pair.run_for(25.0);
        pair.sender.source_mut().inner_mut().add_bytes(name, data.to_vec());
    }
    pair.sender.source_mut().inner_mut().expect_more(false);
    pair.delivers(&[b"one", b"two"]);
}

#[test]
fn a_peer_that_gives_up_during_a_dialog_gives_a_clean_error() {
    let mut pair = Pair::new(&[b"data"], serial(9600, 0.1));
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run();
    assert_eq!(pair.receiver.observer().failure(0).kind(), ErrorKind::PeerCancelled);
    assert_eq!(pair.receiver.reply(Reply::Continue).unwrap_err().kind(), ErrorKind::WrongState);
}

#[test]
fn a_skip_after_a_long_dialog_lets_the_batch_go_on() {
    let mut pair =
        Pair::with(&[b"one", b"two"], serial(115_200, 0.01), |o| o.extension = false, |_| {});
    pair.receiver.observer_mut().to_offer = Reply::Later;
    pair.run_for(12.0);
    pair.receiver.observer_mut().to_offer = Reply::Continue;
    pair.receiver.reply(Reply::Skip).unwrap();
    pair.delivers(&[b"two"]);
    assert!(pair.elapsed() < 15.0, "{}", pair.elapsed());
}

#[test]
fn a_receiver_that_grows_impatient_while_files_are_chosen_is_kept_busy() {
    let mut sender = sending(&[], |_| {});
    sender.session.source_mut().expect_more(true);
    sender.say(&zrinit(RZ, 0));
    assert_eq!(sender.wait(10.0), []);
    sender.say(&zrinit(RZ, 0));
    for _ in 0..30 {
        assert_eq!(kinds(&sender.wait(5.0)), [T::ZSINIT]);
        assert_eq!(sender.say(&hex(T::ZACK, 1)), []);
    }
    sender.session.source_mut().add_bytes(b"f", b"data".to_vec());
    assert_eq!(kinds(&sender.wait(9.0)), [T::ZFILE]);
}

#[test]
fn a_sender_that_waits_in_silence_during_a_dialog_is_asked_for_its_offer_in_time() {
    let mut receiver = receiving(|_| {});
    receiver.session.observer_mut().to_offer = Reply::Later;
    for _ in 0..5 {
        assert_eq!(receiver.say(&zfile("f", 4)), []);
        assert_eq!(kinds(&receiver.wait(59.0)), [T::ZNAK]);
    }
    receiver.session.reply(Reply::Continue).unwrap();
    receiver.say(&stream(b"data", 0));
    assert_eq!(receiver.received(), [b"data"]);
}
