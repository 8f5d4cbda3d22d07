//! Goodput on the virtual clock, which makes every figure exact and repeatable.

use std::fmt::Write;

use crate::support::*;

fn seconds_for(data: &[u8], line: Line) -> Option<f64> {
    let mut pair = Pair::new(&[data], line);
    pair.run();
    (pair.received() == [data]).then(|| pair.elapsed())
}

#[test]
fn the_specifications_own_case_is_matched_but_for_the_escaping_of_cr_and_lf() {
    for (round_trip, published) in [(0.0, 883.0), (0.04, 883.0), (5.0, 918.0)] {
        for seed in 1..=3 {
            let data = noise(102_400, seed);
            let mut pair = Pair::new(&[&data], serial(1200, round_trip)).in_frames();
            pair.delivers(&[&data]);
            let took = pair.elapsed();
            println!("{round_trip} s round trip: {took:.1} s");
            assert!(took <= published + 102_400.0 * 2.0 / 256.0 / 120.0);
        }
    }
}

#[test]
fn a_clean_line_pays_little_for_adapting() {
    for (rate, round_trip) in [120, 11_520, 1_000_000]
        .into_iter()
        .flat_map(|rate| [0.0, 0.02, 0.2, 1.0].map(|trip| (rate, trip)))
    {
        let (data, line) = (noise(rate as usize * 4 + 20_000, 1), serial(10 * rate, round_trip));
        for extension in [true, false] {
            let [adapting, plain] = [true, false].map(|adaptive| {
                let mut pair = Pair::with(
                    &[&data],
                    line,
                    |o| (o.adaptive, o.extension) = (adaptive, extension),
                    |_| {},
                );
                pair.delivers(&[&data]);
                pair.elapsed()
            });
            // A numbered stream has more framing, and learns that a line is too wide for its room.
            let most = if extension { plain * 1.015 + 2.0 * round_trip } else { plain * 1.007 };
            assert!(adapting < most, "{rate} B/s, {round_trip} s: {adapting} against {plain}");
        }
    }
}

/// `UPDATE_SNAPSHOTS=1` rewrites the table.
#[test]
fn goodput_matches_the_table_in_the_docs() {
    let none = Faults::default();
    let faults = [
        none,
        Faults { flip: 1e-5, ..none },
        Faults { flip: 1e-4, ..none },
        Faults { flip: 1e-3, ..none },
        Faults { drop: 1e-4, ..none },
        Faults { burst: 1e-4, ..none },
    ];
    let lines = [
        ("1200 baud", 120, 64 << 10),
        ("9600 baud", 960, 128 << 10),
        ("115200 baud", 11_520, 256 << 10),
        ("921600 baud", 92_160, 512 << 10),
        ("10 MB/s", 10_000_000, 1 << 20),
    ];
    let mut table = String::from(
        "| Line | File | Round trip | Clean | Flips 1e-5 | Flips 1e-4 | Flips 1e-3 | Drops 1e-4 | Bursts 1e-4 |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|\n",
    );
    for (name, rate, size) in lines {
        let data = noise(size, 1);
        for round_trip in [0.0002, 0.004, 0.2, 5.0]
            .into_iter()
            .filter(|&trip| (trip == 0.0002) == (rate > 1_000_000) || trip == 0.004)
        {
            write!(table, "| {name} | {} KiB | {} ms |", size >> 10, round_trip * 1000.0).unwrap();
            for faults in faults {
                let took = seconds_for(&data, Line { faults, ..serial(10 * rate, round_trip) });
                let share = took.map_or("fails".into(), |took| {
                    format!("{:.1}%", size as f64 / rate as f64 / took * 100.0)
                });
                write!(table, " {share} |").unwrap();
            }
            table.push('\n');
        }
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/performance.md");
    let page = std::fs::read_to_string(path).unwrap();
    let start = page.find("| Line | File | Round trip |").unwrap();
    let end = page[start..].find("\n\n").map_or(page.len(), |len| start + len + 1);
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        return std::fs::write(path, [&page[..start], &table, &page[end..]].concat()).unwrap();
    }
    assert!(page[start..end] == table, "the table is now:\n{table}");
}
