//! Lines on which `rz` is easily misled or lost, each with many files. All of them must arrive.

use crate::originals::Medium;
use crate::peers::{Program, Switches};
use crate::rules::{Verdict, judge};
use crate::scenario::{Caller, Mishap, Party, Scenario};
use crate::session::Play;
use crate::support::*;
use crate::transcript::Recorder;

const RZ: Party = Party::Stranger(Program::Lrzsz, Switches::NONE);

fn ours() -> Party {
    Party::Ours(Options::default(), Caller::default())
}

fn upload(receiver: Party, size: usize, line: Line, seed: u64) -> Scenario {
    Scenario {
        sender: ours(),
        receiver,
        files: vec![noise(size, seed)],
        medium: Medium::Memory,
        part: None,
        sink_can_rewind: true,
        line: Line { seed, ..line },
        noise: 0.0,
        read_size: 256,
        mishap: Mishap::None,
        strikes_after: (0, 0),
    }
}

#[track_caller]
fn all_arrive(count: u64, scenario: impl Fn(u64) -> Scenario) {
    let lost = (0..count).filter(|&seed| judge(&scenario(seed)) != Verdict::Delivered);
    assert_eq!(lost.collect::<Vec<_>>(), []);
}

/// How long it takes, if the file arrives.
fn seconds_for(scenario: &Scenario) -> Option<f64> {
    let play = Play::run(scenario, Recorder::default());
    let has_arrived = play.world.shelf.has_whole(b"f0", |data| data == scenario.files[0]);
    has_arrived.then_some(play.took.as_secs_f64())
}

#[test]
fn an_upload_passes_a_modem_whose_buffer_overflows() {
    let cases = [(115_200, 0.001, 512, 5000), (2_304_000, 0.001, 2048, 100_000)];
    for (baud, round_trip, size, rate) in cases {
        for receiver in [RZ, ours()] {
            all_arrive(15, |seed| Scenario {
                mishap: Mishap::Overflow { size, rate },
                read_size: size / 2,
                ..upload(receiver, 24_000, serial(baud, round_trip), seed)
            });
        }
    }
}

#[test]
fn behind_such_a_modem_the_sender_finds_more_than_half_of_its_rate() {
    let scenario = Scenario {
        mishap: Mishap::Overflow { size: 512, rate: 5000 },
        read_size: 16,
        ..upload(RZ, 100_000, serial(115_200, 0.02), 1)
    };
    let rate = 100_000.0 / seconds_for(&scenario).unwrap();
    assert!(rate > 3000.0, "{rate} bytes a second");
}

#[test]
fn noise_is_not_taken_for_an_overflow() {
    for (flip, least) in [(1e-4, 0.82), (1e-3, 0.61)] {
        let line = Line { faults: Faults { flip, ..Faults::default() }, ..serial(115_200, 0.004) };
        // One flip in a ZDATA header can make a frame end of its type, and rz then gives up.
        let uploads =
            (0..30).map(|seed| Scenario { read_size: 16, ..upload(RZ, 60_000, line, seed) });
        let times: Vec<f64> = uploads.filter_map(|it| seconds_for(&it)).collect();
        assert!(times.len() >= 27);
        let share = times.len() as f64 * 60_000.0 / 11_520.0 / times.iter().sum::<f64>();
        assert!(share > least, "{share} of the line at {flip}");
    }
}

#[test]
fn writes_that_are_lost_or_doubled_whole_are_ordinary_errors_to_rz() {
    let faults = Faults { lost_write: 1e-4, doubled_write: 1e-4, ..Faults::default() };
    all_arrive(30, |seed| upload(RZ, 20_000, Line { faults, ..serial(115_200, 0.02) }, seed));
}

#[test]
fn rz_with_control_escaping_meets_no_false_header_among_errors() {
    let rz = Party::Stranger(Program::Lrzsz, Switches { escape: true, ..Switches::NONE });
    let faults = Faults { flip: 5e-5, ..Faults::default() };
    let line = Line { faults, queue: 1 << 16, ..serial(1_000_000_000, 0.0002) };
    all_arrive(20, |seed| upload(rz, 200_000, line, seed));
}
