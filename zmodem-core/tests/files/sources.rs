//! Files that change while they are sent, and files that are not what their size says.

use std::fs::{self, File};
use std::io::{Cursor, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::UNIX_EPOCH;

use crate::place::*;
use crate::support::*;

const SIZE: usize = 300_000;

fn pair_of(source: FileSource) -> Pair {
    let options = Options::default();
    Pair::of(source, Disk::default(), serial(921_600, 0.004), &options, &options)
}

fn from_path(path: impl AsRef<Path>) -> FileSource {
    let mut source = FileSource::new();
    source.add_path(path, false).unwrap();
    source
}

/// Sends a file, given in each way, and calls `change` when a third has gone.
fn each_sent_while(change: fn(&Place, &File), check: impl Fn(&Pair)) {
    let ways: [fn(&mut FileSource, &Path) -> Result<(), Error>; 3] = [
        |source, path| source.add_path(path, false),
        |source, path| source.add_path_as(&FileInfo::new(b"other"), path),
        |source, path| source.add_reader(&FileInfo::new(b"f"), File::open(path).unwrap()),
    ];
    for add in ways {
        let place = Place::with(&[("f", &noise(SIZE, 1)), ("g", &noise(SIZE, 2))]);
        let mut source = FileSource::new();
        add(&mut source, &place.path("f")).unwrap();
        let mut pair = pair_of(source);
        pair.run_for(1.0);
        change(&place, &File::options().write(true).open(place.path("f")).unwrap());
        pair.run();
        check(&pair);
    }
}

fn grow(file: &File) {
    file.write_all_at(b"more", SIZE as u64).unwrap();
}

#[test]
fn a_file_that_shrinks_or_changes_fails_and_is_not_stored() {
    let changes: [(fn(&Place, &File), &str); 6] = [
        (|_, file| file.set_len(0).unwrap(), "shrank"),
        (|_, file| file.set_len(SIZE as u64 - 1).unwrap(), "shrank"),
        (|_, file| file.write_all_at(b"new", 10).unwrap(), "changed"),
        (|place, _| fs::write(place.path("f"), noise(2 * SIZE, 3)).unwrap(), "changed"),
        (
            |_, file| {
                file.write_all_at(b"new", 10).unwrap();
                grow(file);
            },
            "changed",
        ),
        (
            |_, file| {
                // Past the tick of the clock that made it.
                std::thread::sleep(seconds(0.02));
                file.write_all_at(b"new", 10).unwrap();
                file.set_modified(UNIX_EPOCH + seconds(DATE as f64)).unwrap();
            },
            "changed",
        ),
    ];
    for (change, word) in changes {
        each_sent_while(change, |pair| {
            let error = pair.sender.observer().failure(0).to_string();
            assert!(error.contains(word) && pair.received().is_empty(), "{error}");
        });
    }
}

#[test]
fn a_file_that_only_grows_or_loses_its_name_arrives_as_one_version() {
    let changes: [(fn(&Place, &File), &[u8]); 3] = [
        (|_, file| grow(file), b"more"),
        (|place, _| fs::rename(place.path("g"), place.path("f")).unwrap(), b""),
        (|place, _| fs::remove_file(place.path("f")).unwrap(), b""),
    ];
    for (change, added) in changes {
        each_sent_while(change, |pair| {
            assert_eq!(pair.sender.result(), Some(Ok(())));
            assert!(pair.received() == [[&noise(SIZE, 1), added].concat()]);
        });
    }
}

#[test]
fn a_file_that_has_ended_ends_there_again_though_it_grows() {
    let place = Place::with(&[("f", b"data")]);
    let mut source = from_path(place.path("f"));
    source.next(false);
    for _ in 0..2 {
        assert_eq!(source.read(0), Ok(Chunk::Data(b"data")));
        assert_eq!(source.read(4), Ok(Chunk::End));
        File::options().append(true).open(place.path("f")).unwrap().write_all(b"more").unwrap();
    }
}

#[test]
fn a_reader_or_a_stream_that_ends_before_its_size_fails() {
    let mut info = FileInfo::new(b"f");
    info.size = Some(5);
    let mut sources = [FileSource::new(), FileSource::new()];
    sources[0].add_reader(&info, Cursor::new(b"data")).unwrap();
    sources[1].add_stream(&info, &b"data"[..]);
    for mut pair in sources.map(pair_of) {
        pair.run();
        assert_eq!(pair.sender.observer().failure(0).kind(), ErrorKind::File);
        assert!(pair.received().is_empty());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_kernels_files_go_with_their_true_size() {
    for path in ["/proc/version", "/sys/devices/system/cpu/online"] {
        let data = fs::read(path).unwrap();
        assert_ne!(fs::metadata(path).unwrap().len(), data.len() as u64);
        let mut pair = pair_of(from_path(path));
        pair.delivers(&[&data]);
        assert_eq!(pair.receiver.observer().progress[0].size, Some(data.len() as u64));
    }
}

#[test]
fn a_fifo_is_waited_for_without_blocking_until_its_writer_has_come_and_gone() {
    let place = Place::with(&[]);
    assert!(std::process::Command::new("mkfifo").arg(place.path("f")).status().unwrap().success());
    for data in [&b"data"[..], b""] {
        let mut pair = pair_of(from_path(place.path("f")));
        pair.run_for(5.0);
        assert!(pair.sender.observer().outcomes.is_empty());
        fs::write(place.path("f"), data).unwrap();
        // Another test's child may hold the writer's descriptor for a moment.
        while pair.sender.result().is_none() {
            std::thread::sleep(seconds(0.01));
            pair.run_for(0.1);
        }
        pair.delivers(&[data]);
    }
}

#[test]
fn a_path_under_another_name_keeps_the_fields_that_are_not_given() {
    let place = Place::with(&[("f", b"data")]);
    let mut info = FileInfo::new(b"other");
    info.mode = Some(0o600);
    let mut source = FileSource::new();
    source.add_path_as(&info, place.path("f")).unwrap();
    let Next::File(offered) = source.next(false) else { panic!("it was not offered") };
    assert_eq!(
        (offered.name, offered.size, offered.modified, offered.mode),
        (&b"other"[..], Some(4), Some(DATE), Some(0o600))
    );
}
