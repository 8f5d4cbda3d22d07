//! Files that are already there: appending, extending, and two of one name in a batch.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::place::*;
use crate::support::*;

fn append(options: &mut Options) {
    options.existing = Some(Existing::Append);
}

fn extend(options: &mut Options) {
    options.resume = true;
    options.resume_existing = true;
}

fn receive_batch(sink: impl Sink, files: &[(&str, &[u8])], receiving: &Options) {
    let mut source = FileSource::new();
    for (name, data) in files {
        source.add_bytes(name.as_bytes(), data.to_vec());
    }
    Pair::of(source, sink, Line::default(), &Options::default(), receiving).succeeds();
}

#[test]
fn an_append_adds_to_the_same_file_once_the_data_is_whole_and_keeps_what_others_wrote() {
    let place = Place::with(&[("f", b"old")]);
    let data = noise(100_000, 1);
    fs::set_permissions(place.path("f"), fs::Permissions::from_mode(0o600)).unwrap();
    let mut other = File::options().append(true).open(place.path("f")).unwrap();
    let mut pair = place.pair(FileInfo::new(b"f"), &data, |_| {}, append);
    pair.run_for(0.5);
    assert_eq!(fs::read(place.path("f")).unwrap(), b"old");
    assert_eq!(fs::metadata(place.path("f.zmpart")).unwrap().mode() & 0o777, 0o600);
    other.write_all(b"during").unwrap();
    pair.succeeds();
    other.write_all(b"after").unwrap();
    place.holds(&[("f", &[b"oldduring", &data[..], b"after"].concat())]);
}

#[test]
fn two_appends_at_once_both_arrive_even_if_there_was_no_file() {
    let files = [noise(50_000, 1), noise(50_000, 2)];
    for (place, old) in [(Place::with(&[("f", b"old")]), &b"old"[..]), (Place::with(&[]), b"")] {
        let mut pairs =
            files.each_ref().map(|data| place.pair(FileInfo::new(b"f"), data, |_| {}, append));
        pairs.iter_mut().for_each(|pair| pair.run_for(0.2));
        pairs.iter_mut().for_each(Pair::succeeds);
        place.holds(&[("f", &[old, &files[0], &files[1]].concat())]);
    }
}

#[test]
fn an_append_waits_for_the_files_lock() {
    let place = Place::with(&[("f", b"old")]);
    let mut holder = File::options().append(true).open(place.path("f")).unwrap();
    holder.lock().unwrap();
    let mut sink = place.sink(&options(append));
    sink.open(&FileInfo::new(b"f").into()).unwrap();
    sink.write(0, b"new").unwrap();
    let closing = std::thread::spawn(move || sink.close(true));
    std::thread::sleep(seconds(0.1));
    holder.write_all(b"held").unwrap();
    holder.unlock().unwrap();
    closing.join().unwrap().unwrap();
    place.holds(&[("f", b"oldheldnew")]);
}

#[test]
fn resume_existing_extends_a_file_in_place_unless_it_has_another_name() {
    let place = Place::with(&[("f", b"da")]);
    let file = fs::metadata(place.path("f")).unwrap().ino();
    place.receive(b"data", |_| {}, extend);
    assert_eq!(fs::metadata(place.path("f")).unwrap().ino(), file);

    fs::hard_link(place.path("f"), place.path("snapshot")).unwrap();
    let pair = place.receive(b"database", |_| {}, extend);
    assert_eq!(pair.receiver.observer().progress[0].start, 4);
    place.holds(&[("f", b"database"), ("snapshot", b"data")]);
}

/// Offers `database` as `f`, from a sender that gives the CRC only of its first two bytes.
fn resume_on_two_bytes(place: &Place) {
    let mut sink = Converting::new(place.sink(&options(extend)), &Options::default());
    let mut offer = Offer::from(FileInfo::new(b"f"));
    offer.info.size = Some(8);
    offer.resume = true;
    assert!(matches!(sink.open(&offer), Ok(Answer::Compare { length: 4, .. })));
    assert_eq!([2, 5].map(|length| sink.prefix_crc(length)), [Some(wire::crc32(0, b"da")), None]);
    assert_eq!(sink.compared(Some(2)), Ok(Answer::AcceptAt(2)));
    sink.write(2, b"tabase").unwrap();
    sink.close(true).unwrap();
}

#[test]
fn a_resume_on_a_shorter_crc_loses_no_byte_of_an_existing_file() {
    let cases: [((&str, &[u8]), &[(&str, &[u8])]); 3] = [
        (("f.zmpart", b"daXX"), &[("f", b"database")]),
        (("f", b"data"), &[("f", b"database")]),
        (("f", b"daXX"), &[("f", b"daXX"), ("f.1", b"database")]),
    ];
    for (old, expected) in cases {
        let place = Place::with(&[old]);
        resume_on_two_bytes(&place);
        place.holds(expected);
    }
}

#[test]
fn no_file_replaces_or_extends_an_earlier_one_of_its_batch() {
    let changes: [fn(&mut Options); 4] = [
        |o| o.existing = Some(Existing::Overwrite),
        |o| o.existing = Some(Existing::DifferentCrc),
        extend,
        |o| {
            extend(o);
            o.resume_unchecked = true;
        },
    ];
    for receiving in changes.map(options) {
        let place = Place::with(&[]);
        let batch: [(&str, &[u8]); 4] =
            [("a/x", b"1"), ("b/x", b"12"), ("c/x", b"3"), ("x.1", b"123")];
        receive_batch(place.sink(&receiving), &batch, &receiving);
        place.holds(&[("x", b"1"), ("x.1", b"12"), ("x.2", b"3"), ("x.1.1", b"123")]);
    }
}

#[test]
fn a_file_that_was_found_identical_is_not_replaced_by_the_next() {
    let place = Place::with(&[("x", b"1")]);
    let receiving = options(|o| o.existing = Some(Existing::DifferentCrc));
    receive_batch(place.sink(&receiving), &[("a/x", b"1"), ("b/x", b"2")], &receiving);
    place.holds(&[("x", b"1"), ("x.1", b"2")]);
}

#[test]
fn a_sink_that_serves_a_second_session_may_replace_the_files_of_the_first() {
    let place = Place::with(&[]);
    let receiving = options(|o| o.existing = Some(Existing::Overwrite));
    let mut sink = place.sink(&receiving);
    receive_batch(&mut sink, &[("x", b"1")], &receiving);
    receive_batch(&mut sink, &[("x", b"2")], &receiving);
    place.holds(&[("x", b"2")]);
}
