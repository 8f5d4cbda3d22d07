use super::*;

const PATIENCE: Span = 60 * SECOND;

fn at(milliseconds: Span) -> Moment {
    Moment::default().after(milliseconds * MILLISECOND)
}

fn mark(wire: u64, milliseconds: Span) -> Mark {
    Mark { wire, at: at(milliseconds) }
}

/// After a handshake of 100 bytes that took 100 ms.
fn greeted() -> Pacer {
    let mut pacer = Pacer::new(PATIENCE);
    pacer.note_exchange(mark(50, 0), mark(150, 100));
    pacer
}

/// After `bytes` more, whose ZACK took 100 ms too.
fn measured(bytes: u64) -> Pacer {
    let mut pacer = greeted();
    pacer.note_probe(bytes, 100, mark(150 + bytes, 100));
    pacer.note_ack(bytes, at(200));
    pacer
}

/// A line of 160,000 bytes a second, after one error that came `gap` bytes from the start.
fn noisy(gap: u64) -> Pacer {
    let mut pacer = measured(16_000);
    pacer.errors = Errors::default();
    pacer.note_rewind(16_150, gap, 0, 0);
    pacer
}

#[test]
fn the_round_trip_is_the_shortest_and_the_rate_the_best_that_was_seen() {
    let mut pacer = greeted();
    assert_eq!((pacer.round_trip(), pacer.rate), (Some(100 * MILLISECOND), 1000));
    assert_eq!(Pacer::new(PATIENCE).rate, 29);
    pacer.note_probe(2000, 100, mark(2150, 120));
    pacer.note_ack(2000, at(200));
    assert_eq!((pacer.round_trip(), pacer.rate()), (Some(80 * MILLISECOND), 20_000));
    pacer.note_probe(2100, 100, mark(2250, 200));
    pacer.note_ack(2100, at(900));
    assert_eq!((pacer.round_trip(), pacer.rate()), (Some(80 * MILLISECOND), 20_000));
    assert_eq!(pacer.errors.run(), 2250);
}

#[test]
fn a_zack_that_may_be_from_before_a_rewind_times_nothing() {
    let mut pacer = greeted();
    pacer.note_probe(500, 100, mark(650, 100));
    pacer.note_rewind(650, 0, 0, 100);
    pacer.note_probe(500, 100, mark(1150, 300));
    pacer.note_ack(500, at(301));
    assert_eq!((pacer.round_trip(), pacer.acks), (Some(100 * MILLISECOND), Acks::Given));
}

#[test]
fn the_first_window_takes_a_long_round_trip_for_distance_unless_a_header_came_in_slowly() {
    assert_eq!(Pacer::new(PATIENCE).window(), FIRST_WINDOW);
    let mut pacer = greeted();
    assert_eq!(pacer.window(), ASSUMED_RATE / 10);
    pacer.note_slow_header(20, MILLISECOND);
    assert_eq!(pacer.window(), 4000);
    let mut pacer = measured(1000);
    let window = pacer.window();
    pacer.note_slow_header(20, MILLISECOND);
    assert_eq!(pacer.window(), window);
}

#[test]
fn a_clean_window_is_what_the_wire_holds_and_a_margin_that_grows() {
    // 10 MB/s for 102 ms, then for 20 ms, and a 64th of what has arrived.
    assert_eq!(measured(1_000_000).window(), 1_020_000 + 200_000 + 1_000_150 / 64);
    let mut near = measured(1_000_000);
    near.note_round_trip(MILLISECOND);
    assert_eq!(near.window(), 15_000 + 200_000 + 1_000_150 / 64);
}

#[test]
fn the_time_between_two_zacks_opens_the_window_before_the_rate_is_proven() {
    let mut pacer = measured(1000);
    pacer.note_probe(21_000, 100, mark(21_150, 101));
    pacer.note_ack(21_000, at(201));
    assert_eq!(pacer.window(), 2_040_000 + 400_000 + 21_150 / 64);
}

#[test]
fn among_errors_the_window_is_what_the_wire_holds_but_at_most_four_gaps() {
    // Each error takes a sixteenth off the rate, which leaves 15,300 bytes in 102 ms.
    let windows = [1000, 10_000, 1_280_000].map(|gap| noisy(gap).window());
    assert_eq!(windows, [4000, 15_300 + 15_300 / 8, 15_300 + 10_000]);
}

#[test]
fn only_an_unanswered_probe_closes_the_window_and_failures_quarter_it() {
    let mut pacer = noisy(1000);
    assert!(pacer.has_room(u64::MAX, 0));
    pacer.note_probe(500, 100, mark(20_000, 300));
    assert!(pacer.is_start_of_probe(400) && !pacer.is_start_of_probe(500));
    for (failures, window) in [(0, 4000), (2, 4000), (3, 1000), (5, 62)] {
        assert!(pacer.has_room(20_000 + window - 1, failures));
        assert!(!pacer.has_room(20_000 + window, failures));
    }
    pacer.acks = Acks::Withheld;
    assert!(pacer.has_room(u64::MAX, 0));
}

#[test]
fn probes_are_an_eighth_of_the_window_apart_within_bounds() {
    let spacing = |pacer: &Pacer| {
        let due = (0..u64::MAX).step_by(100).find(|more| pacer.probe_is_due(pacer.probed + more));
        due.unwrap()
    };
    assert_eq!(spacing(&greeted()), 0);
    assert_eq!(spacing(&noisy(1000)), 500);
    assert_eq!(spacing(&measured(1_000_000)), (128_u64 << 10).next_multiple_of(100));
    assert_eq!(spacing(&measured(8_000_000)), 1_000_000);
    assert_eq!(spacing(&measured(800_000_000)), (8_u64 << 20).next_multiple_of(100));
    let mut pacer = greeted();
    (0..100).for_each(|offset| pacer.note_probe(offset, 1, mark(150, 100)));
    assert!(!pacer.probe_is_due(9999));
}

#[test]
fn subpackets_grow_with_a_clean_run_and_on_a_fast_line() {
    let len = |run_in_kib: u64, rate_in_kib: u64| {
        let mut pacer = Pacer::new(PATIENCE);
        pacer.errors.note_delivered(run_in_kib << 10);
        pacer.rate = rate_in_kib << 10;
        pacer.subpacket_len(8192, 0) / 1024
    };
    assert_eq!([len(15, 999), len(16, 999), len(63, 999), len(64, 256)], [1, 2, 2, 8]);
    assert_eq!([len(1023, 255), len(1024, 1), len(1024, 0)], [2, 8, 2]);
    assert_eq!(measured(1 << 20).subpacket_len(1024, 0), 1024);
    assert_eq!([0, 2].map(|failures| noisy(10_000).subpacket_len(8192, failures)), [168, 84]);
}

#[test]
fn a_request_is_stale_for_most_of_the_time_that_the_line_needs_to_drain() {
    let lag = |stale: u64| measured(16_000).note_rewind(16_150 + 300 + stale, 0, 200, 100);
    let expected = [75, 375, 900].map(|milliseconds| milliseconds * MILLISECOND);
    assert_eq!([0, 75_000, 900_000].map(lag), expected);
}

#[test]
fn an_error_before_any_data_has_arrived_takes_the_rate_from_a_slow_header() {
    let rate = |mut pacer: Pacer| {
        pacer.header_rate = 64_000;
        pacer.note_rewind(9999, 0, 0, 100);
        pacer.rate
    };
    assert_eq!([rate(greeted()), rate(measured(800)), rate(measured(874))], [30_000, 30_000, 8194]);
    let mut pacer = greeted();
    pacer.errors.note_error(0, 100);
    assert_eq!(rate(pacer), 938);
}

#[test]
fn a_silent_receiver_is_tested_again_after_each_of_the_first_errors() {
    let mut pacer = greeted();
    let is_retested = |_: &u8| {
        pacer.acks = Acks::Withheld;
        pacer.note_rewind(150, 0, 0, 100);
        pacer.acks == Acks::Untested
    };
    assert_eq!((0..99).filter(is_retested).count(), RETESTS.into());
    assert_eq!(noisy(1000).acks, Acks::Given);
}

#[test]
fn probes_are_given_up_only_if_no_two_are_ever_answered_between_errors() {
    let blames = |acks_between: u64| {
        let mut pacer = greeted();
        let blamed = (1..99).find(|error| {
            for offset in (0..acks_between).map(|ack| 10 * error + ack) {
                pacer.note_probe(offset, 1, mark(150, 100));
                pacer.note_ack(offset, at(200));
            }
            pacer.blame_probes()
        });
        (blamed, pacer.sends_probes())
    };
    assert_eq!([0, 1, 2].map(blames), [(Some(8), false), (Some(8), false), (None, true)]);
}

#[test]
fn waits_follow_the_bytes_that_may_be_on_the_line() {
    let mut pacer = measured(1000);
    pacer.note_probe(6000, 100, mark(6150, 200));
    let wire = 1150 + 40_000;
    assert_eq!(pacer.silent_time(wire), 500 * MILLISECOND);
    assert_eq!(pacer.queue_time(wire), time_at(10_000, 16 << 10));
    assert_eq!(pacer.queue_time(2150), 100 * MILLISECOND);
    assert_eq!(pacer.answer_time(wire), (5000 + 150 + 20) * MILLISECOND);
    assert_eq!(pacer.silent_time(u64::MAX), 500 * MILLISECOND);
    assert_eq!(pacer.backlog(u64::MAX), time_at(10_000, 1 << 20));
}

#[test]
fn without_zacks_no_wait_is_longer_than_the_timeout_unless_the_line_was_seen_to_be_slow() {
    let mut pacer = greeted();
    pacer.note_probe(200, 100, mark(350, 100));
    assert_eq!(pacer.test_time(), (200 + 150 + 50) * MILLISECOND);
    assert_eq!(pacer.silent_time(150 + 500_000), PATIENCE);
    pacer.note_slow_header(20, 2 * MILLISECOND);
    assert_eq!(pacer.silent_time(150 + 500_000), 100 * SECOND);
}

#[test]
fn an_error_before_any_data_was_timed_draws_one_early_question() {
    let early = |mut pacer: Pacer, wire| {
        pacer.note_rewind(pacer.drained, 0, 0, 100);
        pacer.early_probe_time(wire)
    };
    assert_eq!(early(greeted(), 9999), Some((1250 + 150 + 20) * MILLISECOND));
    assert_eq!([early(greeted(), 150 + 938), early(measured(100), 9999)], [None; 2]);
    assert_eq!(greeted().early_probe_time(9999), None);
}

#[test]
fn a_pace_is_found_after_signs_of_an_overflow_and_lifted_once_it_holds_nothing_back() {
    let mut pacer = noisy(1000);
    let loss = Loss { at: at(999_000), good: 0, looks_like_overflow: true };
    let rests = [(); 6].map(|()| pacer.note_loss(loss));
    assert_eq!((rests[4], rests[5]), (0, time_at(50_000, 256)));
    // The pace is a third of the rate, and rises by that much in each 8,000 bytes after the first.
    for (run, pace) in [(96_000, Some(600_000)), (96_001, None)] {
        pacer.rate = 150_000;
        pacer.note_probe(run, 1, mark(16_150 + run, 0));
        pacer.note_ack(run, at(999_000 + run as Span));
        assert_eq!((pacer.pace(), pacer.is_clean()), (pace, pace.is_none()));
    }
}
