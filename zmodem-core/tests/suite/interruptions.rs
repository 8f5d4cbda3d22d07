//! A full disk, a dead line, a cancel or a skip, at whatever moment it comes.

use crate::support::*;

#[test]
fn a_file_that_cannot_be_created_fails_alone() {
    let mut pair = Pair::new(&[b"one", b"two", b"three"], Line::default());
    pair.disk().refuses = Some(b"f1".to_vec());
    pair.run();
    assert_eq!(pair.received(), [&b"one"[..], b"three"]);
    assert_eq!(pair.receiver.result().unwrap().unwrap_err().os_error(), Some(ENOSPC));
    assert_eq!(pair.sender.observer().failure(1).kind(), ErrorKind::PeerFile);
}

#[test]
fn a_full_disk_tells_the_peer_at_once_and_the_caller_gets_the_systems_error() {
    let mut pair = Pair::new(&[&noise(1 << 20, 1)], serial(115_200, 0.004));
    pair.disk().full_at = Some(4096);
    pair.run();
    assert_eq!(pair.receiver.result().unwrap().unwrap_err().os_error(), Some(ENOSPC));
    assert_eq!(
        (kind(pair.sender.result()), &*pair.receiver.observer().bytes),
        (ErrorKind::PeerFile, &[4096][..])
    );
    assert!(pair.elapsed() < 1.5, "{}", pair.elapsed());
    assert_eq!(
        [&pair.sim.forward.unused, &pair.sim.back.unused].map(|junk| Printable(junk).to_string()),
        ["", ""]
    );
}

/// Runs a transfer up to each of its moments in turn, and then does `harm`.
fn at_every_moment(harm: impl Fn(&mut Pair), check: impl Fn(&Pair, f64)) {
    let data = noise(3000, 1);
    for moment in (0..).map(|step| f64::from(step) * 0.004) {
        let mut pair = Pair::with(
            &[&data],
            serial(115_200, 0.01),
            |o| (o.escape, o.free_space) = (Escape::Controls, true),
            |o| o.challenge = 7,
        );
        pair.run_for(moment);
        if pair.sender.result().is_some() {
            return assert!(moment > 0.3);
        }
        harm(&mut pair);
        pair.run();
        check(&pair, pair.elapsed() - moment);
        let (log, stored) = (pair.receiver.observer(), pair.receiver.sink().inner().memory.files());
        assert_eq!(log.bytes, stored.iter().map(|file| file.data.len() as u64).collect::<Vec<_>>());
        assert_eq!(pair.sender.observer().offers.len(), pair.sender.observer().outcomes.len());
    }
}

#[test]
fn a_line_that_closes_in_any_state_ends_the_session_at_once() {
    at_every_moment(
        |pair| pair.sim.forward.cut_at = Some(0),
        |pair, took| {
            assert!(took < 1e-5);
            for (result, log) in [
                (pair.sender.result(), pair.sender.observer()),
                (pair.receiver.result(), pair.receiver.observer()),
            ] {
                assert!(
                    (result == Some(Ok(())) && log.outcomes == [Outcome::Done])
                        || kind(result) == ErrorKind::Closed
                );
            }
        },
    );
}

#[test]
fn a_line_that_goes_silent_in_any_state_times_out_within_the_limit() {
    let silence = |pair: &mut Pair| {
        [&mut pair.sim.forward, &mut pair.sim.back]
            .into_iter()
            .for_each(|way| way.edit = Some(Box::new(|write, _| write.clear())))
    };
    at_every_moment(silence, |pair, took| {
        assert!(took < 65.0, "{took}");
        for result in [pair.sender.result(), pair.receiver.result()] {
            assert!(
                result == Some(Ok(()))
                    || matches!(kind(result), ErrorKind::TimedOut | ErrorKind::NoAnswer)
            );
        }
    });
}

#[test]
fn a_cancel_in_any_state_ends_both_sides_soon_and_leaves_no_junk() {
    for sender_cancels in [true, false] {
        at_every_moment(
            |pair| if sender_cancels { pair.sender.cancel() } else { pair.receiver.cancel() },
            |pair, took| {
                assert!(took < 2.0, "{took}");
                let (own, other) = if sender_cancels {
                    (pair.sender.result(), pair.receiver.result())
                } else {
                    (pair.receiver.result(), pair.sender.result())
                };
                assert!(own == Some(Ok(())) || kind(own) == ErrorKind::Cancelled);
                assert!(other == Some(Ok(())) || kind(other) == ErrorKind::PeerCancelled);
                let back = if sender_cancels {
                    (pair.sender.leftover(), &pair.sim.back.unused)
                } else {
                    (pair.receiver.leftover(), &pair.sim.forward.unused)
                };
                assert!(
                    own == Some(Ok(())) || (back.0.is_empty() && back.1.is_empty()),
                    "{back:?}"
                );
            },
        );
    }
}

#[test]
fn a_skip_in_any_state_lets_the_session_end_well() {
    for sender_skips in [true, false] {
        at_every_moment(
            |pair| if sender_skips { pair.sender.skip() } else { pair.receiver.skip() },
            |pair, took| {
                assert_eq!(
                    (pair.sender.result(), pair.receiver.result()),
                    (Some(Ok(())), Some(Ok(())))
                );
                let is_done = |log: &Log| log.outcomes == [Outcome::Done];
                assert!(
                    took < 1.0
                        && is_done(pair.sender.observer()) == is_done(pair.receiver.observer())
                );
            },
        );
    }
}
