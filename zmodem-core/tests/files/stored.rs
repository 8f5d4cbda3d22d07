//! What "stored" means: syncing, disks that fail, text, and the bounds of memory.

use std::fs;

use crate::place::*;
use crate::support::*;

/// Stores `data` as `name`, whole if it can.
fn store(sink: &mut impl Sink, name: &str, data: &[u8]) -> Result<(), Error> {
    sink.open(&FileInfo::new(name.as_bytes()).into())?;
    let written = sink.write(0, data);
    written.and(sink.close(written.is_ok()))
}

/// The syncs and renames that `test` makes in its target folder, each with the name that it is about.
#[cfg(target_os = "linux")]
fn calls_of(label: &str, test: impl FnOnce()) -> Option<Vec<String>> {
    let trace = under(&format!("CASE={label} strace -fy -e trace=/sync,/rename"), test)?;
    let call = |line: &str| {
        let kind = if line.contains("rename") { "rename" } else { "sync" };
        let path = line.split_once("/target")?.1.split_once('>')?.0;
        Some(format!("{kind} .{path}"))
    };
    Some(trace.lines().filter_map(call).collect())
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_and_then_its_folder_are_synced_before_it_is_closed() {
    let cases: [(&str, fn(&mut Options), &[&str]); 4] = [
        ("new", |_| {}, &["sync ./new.zmpart", "rename .", "sync ."]),
        (
            "a/new",
            |o| o.recursive = true,
            &["sync .", "sync ./a/new.zmpart", "rename ./a", "sync ./a"],
        ),
        ("old", |o| o.existing = Some(Existing::Append), &["sync ./old", "sync ."]),
        ("unsynced", |o| o.sync = false, &["rename ."]),
    ];
    for (name, change, expected) in cases {
        let calls = calls_of(name, || {
            let place = Place::with(&[("old", b"old")]);
            store(&mut place.sink(&options(change)), name, b"data").unwrap();
        });
        if let Some(calls) = calls {
            assert_eq!(calls, expected);
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_failed_sync_or_rename_fails_the_file_at_both_ends() {
    let cases: [(&str, &[(&str, &[u8])]); 3] = [
        // What the cache still shows of it may not be on the disk.
        ("fsync:when=1", &[]),
        ("/rename", &[("f.zmpart", b"data")]),
        ("fsync:when=2", &[("f", b"data")]),
    ];
    for (call, left) in cases {
        under(&format!("strace -f -o /dev/null -e inject={call}:error=EIO"), || {
            let place = Place::with(&[]);
            let mut pair = place.pair(FileInfo::new(b"f"), b"data", |_| {}, |_| {});
            pair.run();
            assert_eq!(pair.receiver.observer().failure(0).os_error(), Some(5));
            pair.sender.observer().failure(0);
            place.holds(left);
        });
    }
}

#[test]
fn a_full_disk_keeps_what_it_says_and_leaves_no_half_append() {
    // The shell counts in blocks of 512 bytes.
    under("trap '' XFSZ; ulimit -f 100;", || {
        let data = noise(200_000, 1);
        let place = Place::with(&[("old", &data[..50_000])]);
        let mut sink = place.sink(&options(|o| o.existing = Some(Existing::Append)));
        assert_eq!(store(&mut sink, "f", &data).unwrap_err().kind(), ErrorKind::File);
        assert_eq!((sink.stored_as(), sink.kept()), (Some(&b"f.zmpart"[..]), Some(51_200)));
        assert_eq!(store(&mut sink, "old", &data[..5000]).unwrap_err().kind(), ErrorKind::File);
        place.holds(&[
            ("f.zmpart", &data[..51_200]),
            ("old", &data[..50_000]),
            ("old.zmpart", &data[..5000]),
        ]);
    });
}

#[test]
fn text_mode_converts_text_says_so_and_leaves_binary_data_alone() {
    let png = [&b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"[..], &noise(5000, 1)].concat();
    let archive = [b"#!/bin/sh\r\n".repeat(20_000), noise(5000, 1)].concat();
    let cases: [(&[u8], &[u8]); 4] =
        [(b"a\r\n", b"a\n"), (b"a\n", b"a\n"), (&png, &png), (&archive, &archive)];
    for (sent, stored) in cases {
        let place = Place::with(&[]);
        let pair = place.receive(sent, |o| o.text = true, |_| {});
        place.holds(&[("f", stored)]);
        assert_eq!(pair.receiver.sink().converted(), sent != stored);
    }
}

#[test]
fn a_text_file_that_fails_keeps_its_part() {
    let place = Place::with(&[]);
    let data = text_log(100_000);
    let mut pair = place.pair(FileInfo::new(b"f"), &data, |o| o.text = true, |_| {});
    pair.run_until(|pair| pair.receiver.observer().progress.iter().any(|now| now.confirmed > 0));
    pair.receiver.cancel();
    let part = fs::read(place.path("f.zmpart")).unwrap();
    assert!(!part.is_empty() && data.starts_with(&part));
    assert_eq!(pair.receiver.sink().kept(), Some(part.len() as u64));
}

#[test]
fn offers_of_empty_files_take_bounded_memory() {
    for (name, most) in [("n".repeat(1000), 4194), ("n".into(), 65_536)] {
        let mut sink = MemorySink::new();
        let stored = (0..).take_while(|_| store(&mut sink, &name, b"").is_ok()).count();
        assert_eq!(stored, most);
    }
}
