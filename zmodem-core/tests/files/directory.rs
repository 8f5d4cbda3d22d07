//! The directory sink and the file source, on a real file system.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::place::*;
use crate::support::*;

fn offer_named(sink: DirectorySink, options: &Options, name: &[u8]) -> Receiving<DirectorySink> {
    let mut receiver = receiving_into(sink, options);
    receiver.say(&[zfile_with([0; 4], &[name, b"\x004\0"].concat()), stream(b"data", 0)].concat());
    receiver
}

#[test]
fn no_name_writes_outside_or_is_lost_and_a_changed_name_is_reported() {
    let (longest, too_long) = ("n".repeat(255), "é".repeat(200) + ".txt");
    let shortened = "é".repeat(125) + ".txt";
    let cases: [(&[u8], &str, &str); 19] = [
        (b"dir/a.zip", "a.zip", "dir/a.zip"),
        (b"../a", "a", "a"),
        (b"x/../../a", "a", "x/a"),
        (b"..\\a", "a", "a"),
        (b"C:\\a", "a", "a"),
        (b"/etc/a", "a", "etc/a"),
        (b"..", "unnamed", "unnamed"),
        (b"", "unnamed", "unnamed"),
        (b"CON", "CON", "CON"),
        (b"A b.Txt", "A b.Txt", "A b.Txt"),
        (longest.as_bytes(), &longest, &longest),
        (too_long.as_bytes(), &shortened, &shortened),
        (b"a.zmpart", "a.zmpart_", "a.zmpart_"),
        (b"a\x1b[2J\n", "a%1B[2J%0A", "a%1B[2J%0A"),
        ("日本語.txt".as_bytes(), "日本語.txt", "日本語.txt"),
        (b"\xd6\xd0\xce\xc4", "%D6%D0%CE%C4", "%D6%D0%CE%C4"),
        (b"caf\x82", "caf%82", "caf%82"),
        (b"a\xff\xfe", "a%FF%FE", "a%FF%FE"),
        (b"\x95\x5c.txt", "%95%5C.txt", "%95%5C.txt"),
    ];
    for (offered, flat, nested) in cases {
        for (recursive, stored) in [(false, flat), (true, nested)] {
            let (place, options) = (Place::with(&[]), options(|o| o.recursive = recursive));
            let receiver = offer_named(place.sink(&options), &options, offered);
            place.holds(&[(stored, b"data")]);
            let log = receiver.session.observer();
            assert_eq!((&*log.offers[0], log.stored_as[0].as_deref()), (offered, Some(stored)));
        }
    }
}

#[test]
fn the_caller_decodes_a_name_before_it_is_split() {
    let (place, options) = (Place::with(&[]), Options::default());
    let mut sink = place.sink(&options);
    sink.set_name_decoder(|name| String::from_utf8_lossy(name).replace("\u{fffd}\\", "表"));
    offer_named(sink, &options, b"dir\\\x95\x5c.txt");
    place.holds(&[("表.txt", b"data")]);
}

#[test]
fn nothing_is_written_through_a_link() {
    let place = Place::with(&[("victim", b"safe")]);
    for (target, link) in
        [("victim", "a"), ("victim", "a.zmpart"), ("../new", "b"), ("..", "up"), (".", "here")]
    {
        symlink(target, place.path(link)).unwrap();
    }
    fs::hard_link(place.path("victim"), place.path("b.zmpart")).unwrap();
    let options = options(|o| {
        (o.recursive, o.existing, o.resume, o.resume_existing, o.resume_unchecked) =
            (true, Some(Existing::Overwrite), true, true, true)
    });
    for (name, arrives) in [("a", true), ("b", true), ("up/c", false), ("here/victim", false)] {
        let receiver = offer_named(place.sink(&options), &options, name.as_bytes());
        assert_eq!(receiver.session.observer().outcomes[0] == Outcome::Done, arrives);
    }
    place.holds(&[("victim", b"safe"), ("b.zmpart", b"safe"), ("a.1", b"data"), ("b.1", b"data")]);
}

#[test]
fn date_and_permissions_survive_without_set_id_bits() {
    under("umask 027;", || {
        for (mode, kept) in
            [(0o100666, 0o640), (0o777, 0o750), (0o104755, 0o750), (0o103400, 0o400)]
        {
            // A part that is already there was not created under this umask.
            for place in [Place::with(&[]), Place::with(&[("f.zmpart", b"da")])] {
                let mut info = FileInfo::new(b"f");
                info.mode = Some(mode);
                info.modified = Some(DATE);
                place.pair(info, b"data", |_| {}, |_| {}).succeeds();
                let metadata = fs::metadata(place.path("f")).unwrap();
                assert_eq!((metadata.mode() & 0o7777, metadata.mtime()), (kept, DATE as i64));
            }
        }
    });
    let place = Place::with(&[]);
    place.receive(b"data", |_| {}, |_| {});
    let metadata = fs::metadata(place.path("f")).unwrap();
    assert!(metadata.mode() & 0o600 == 0o600 && metadata.mtime() > DATE as i64);
}

#[test]
fn only_the_caller_can_let_an_existing_file_change() {
    use Existing::*;
    let (renamed, kept): (&[(&str, &[u8])], &[(&str, &[u8])]) =
        (&[("f", b"old"), ("f.1", b"new")], &[("f", b"old")]);
    let (replaced, appended): (&[(&str, &[u8])], &[(&str, &[u8])]) =
        (&[("f", b"new")], &[("f", b"oldnew")]);
    let cases = [
        (None, None, renamed),
        (None, Some(Overwrite), renamed),
        (None, Some(Append), renamed),
        (None, Some(Skip), kept),
        (Some(Skip), Some(Overwrite), kept),
        (Some(Overwrite), None, replaced),
        (Some(Overwrite), Some(Skip), kept),
        (Some(Append), None, appended),
        (Some(Sender), None, renamed),
        (Some(Sender), Some(Rename), renamed),
        (Some(Sender), Some(Overwrite), replaced),
        (Some(Sender), Some(Append), appended),
    ];
    for (caller, sender, expected) in cases {
        let place = Place::with(&[("f", b"old")]);
        place.receive(b"new", |o| o.existing = sender, |o| o.existing = caller);
        place.holds(expected);
    }
}

#[test]
fn each_management_option_compares_what_it_says() {
    use Existing::*;
    let offers: [(&[u8], u64); 6] = [
        (b"old", DATE),
        (b"new", DATE),
        (b"old", DATE + 9),
        (b"old", DATE - 9),
        (b"longer", DATE - 9),
        (b"s", DATE),
    ];
    let rules = [
        (Newer, [0, 0, 1, 0, 0, 0]),
        (NewerOrLonger, [0, 0, 1, 0, 1, 0]),
        (Different, [0, 0, 1, 1, 1, 1]),
        (DifferentCrc, [0, 1, 0, 0, 1, 1]),
    ];
    for (rule, transfers) in rules {
        for ((data, date), transfers) in offers.into_iter().zip(transfers) {
            for (caller, sender) in [(Sender, Some(rule)), (rule, None), (Rename, Some(rule))] {
                let (place, mut info) = (Place::with(&[("f", b"old")]), FileInfo::new(b"f"));
                info.modified = Some(date);
                let mut pair =
                    place.pair(info, data, |o| o.existing = sender, |o| o.existing = Some(caller));
                pair.succeeds();
                assert_eq!(
                    pair.receiver.observer().outcomes[0] == Outcome::Done,
                    transfers == 1,
                    "{rule:?} {data:?} {date}"
                );
                assert_eq!(
                    fs::read(place.path("f")).unwrap(),
                    if transfers == 1 && caller != Rename { data } else { b"old" }
                );
            }
        }
    }
}

#[test]
fn only_existing_skips_a_file_that_is_absent() {
    let place = Place::with(&[]);
    let pair = place.receive(b"new", |o| o.only_existing = true, |_| {});
    assert_eq!(pair.receiver.observer().outcomes, [Outcome::Skipped(SkipReason::Absent)]);
    place.holds(&[]);
    let place = Place::with(&[("f", b"old")]);
    place.receive(b"new", |o| o.only_existing = true, |o| o.existing = Some(Existing::Overwrite));
    place.holds(&[("f", b"new")]);
}

#[test]
fn a_resume_continues_only_a_true_prefix() {
    let data = noise(10_000, 1);
    let longer = [&data[..], &[0; 2000]].concat();
    for (part, start) in
        [(&data[..4000], 4000), (&noise(4000, 2), 0), (&longer, 0), (&data, 10_000)]
    {
        for (sender_asks, extension) in [(true, true), (false, true), (true, false)] {
            let place = Place::with(&[("f.zmpart", part)]);
            let pair = place.receive(
                &data,
                |o| (o.resume, o.extension) = (sender_asks, extension),
                |o| o.resume = !sender_asks,
            );
            assert_eq!(
                [pair.sender.observer(), pair.receiver.observer()].map(|log| log.progress[0].start),
                [start; 2]
            );
            place.holds(&[("f", &data)]);
        }
    }
}

#[test]
fn a_resume_onto_the_whole_file_reports_it_as_already_there() {
    let data = noise(10_000, 1);
    let place = Place::with(&[("f", &data)]);
    let pair = place.receive(&data, |o| o.resume = true, |_| {});
    assert_eq!(pair.receiver.observer().outcomes, [Outcome::Skipped(SkipReason::Identical)]);
    place.holds(&[("f", &data)]);
}

#[test]
fn without_a_request_a_part_is_not_resumed() {
    let place = Place::with(&[("f.zmpart", b"da")]);
    assert_eq!(place.receive(b"data", |_| {}, |_| {}).receiver.observer().progress[0].start, 0);
    place.holds(&[("f", b"data")]);
}

#[test]
fn only_the_caller_can_extend_a_file_under_its_name_or_resume_unchecked() {
    let place = Place::with(&[("f", b"da")]);
    place.receive(b"data", |o| o.resume = true, |_| {});
    place.holds(&[("f", b"da"), ("f.1", b"data")]);
    for (old, expected) in
        [(b"da", &[("f", &b"data"[..])][..]), (b"no", &[("f", b"no"), ("f.1", b"data")])]
    {
        let place = Place::with(&[("f", old)]);
        place.receive(b"data", |_| {}, |o| (o.resume, o.resume_existing) = (true, true));
        place.holds(expected);
    }
    let place = Place::with(&[("f.zmpart", b"DA")]);
    place.receive(b"data", |_| {}, |o| (o.resume, o.resume_unchecked) = (true, true));
    place.holds(&[("f", b"DAta")]);
}

#[test]
fn a_sender_that_does_not_answer_zcrc_gets_a_fresh_start() {
    for repeats_the_offer in [false, true] {
        let (place, options) = (Place::with(&[("f.zmpart", b"da")]), options(|o| o.resume = true));
        let mut receiver = receiving_into(place.sink(&options), &options);
        assert_eq!(receiver.ask(&zfile("f", 4)), [(T::ZCRC, 2)]);
        let answers =
            if repeats_the_offer { receiver.say(&zfile("f", 4)) } else { receiver.wait(9.0) };
        assert_eq!(headers(&answers).last(), Some(&(T::ZRPOS, 0)));
    }
}

#[test]
fn a_failure_keeps_the_part_and_leaves_the_existing_file_alone() {
    let data = noise(100_000, 1);
    for existing in [Existing::Rename, Existing::Overwrite] {
        let place = Place::with(&[("f", b"old")]);
        let mut pair =
            place.pair(FileInfo::new(b"f"), &data, |_| {}, |o| o.existing = Some(existing));
        pair.sim.forward.cut_at = Some(50_000);
        pair.run();
        let log = pair.receiver.observer();
        assert!(log.bytes[0] > 30_000 && log.stored_as[0].as_deref() == Some("f.zmpart"));
        place.holds(&[("f", b"old"), ("f.zmpart", &data[..log.bytes[0] as usize])]);
    }
}

#[test]
fn two_sessions_that_receive_one_name_at_once_keep_both_files() {
    let (place, files) = (Place::with(&[]), [noise(50_000, 1), noise(50_000, 2)]);
    let mut pairs =
        files.each_ref().map(|data| place.pair(FileInfo::new(b"f"), data, |_| {}, |_| {}));
    pairs.iter_mut().for_each(|pair| pair.run_for(0.2));
    pairs.iter_mut().for_each(Pair::succeeds);
    place.holds(&[("f", &files[0]), ("f.1", &files[1])]);
}

#[test]
fn a_sparse_file_is_stored_with_its_holes() {
    let (place, data) = (Place::with(&[]), [&b"head"[..], &vec![0; 8 << 20], b"tail"].concat());
    place.receive(&data, |o| o.sparse = true, |o| o.sparse = true);
    place.holds(&[("f", &data)]);
    assert!(fs::metadata(place.path("f")).unwrap().blocks() < 1000);
}

#[test]
fn a_directory_reports_its_real_free_space() {
    let place = Place::with(&[]);
    let report =
        std::process::Command::new("df").arg("-Pk").arg(place.path("")).output().unwrap().stdout;
    let kilobytes: u64 =
        String::from_utf8(report).unwrap().split_whitespace().nth_back(2).unwrap().parse().unwrap();
    // Other programs write to the volume meanwhile.
    assert!(
        place.sink(&Options::default()).free_space().unwrap().abs_diff(kilobytes << 10) < 1 << 30
    );
}

#[test]
fn a_folder_is_sent_with_its_paths_only_when_asked() {
    let (from, to) = (Place::with(&[("top", b"1")]), Place::with(&[]));
    fs::create_dir(from.path("sub")).unwrap();
    fs::write(from.path("sub/deep"), b"2").unwrap();
    symlink("..", from.path("sub/loop")).unwrap();
    let (mut source, options) = (FileSource::new(), options(|o| o.recursive = true));
    assert!(
        source.add_path(from.path(""), false).unwrap_err().to_string().contains("it is a folder")
    );
    source.add_path(from.path("."), true).unwrap();
    Pair::of(source, to.sink(&options), Line::default(), &options, &options).succeeds();
    to.holds(&[("target/sub/deep", b"2"), ("target/top", b"1")]);
}

#[test]
fn a_missing_path_is_an_error_that_names_it() {
    let place = Place::with(&[("gone", b"1"), ("kept", b"2")]);
    let errors = [
        FileSource::new().add_path(place.path("none"), false).err(),
        DirectorySink::new(place.path("none"), &Options::default()).err(),
    ];
    assert!(errors.iter().all(|error| error.unwrap().to_string().contains("none: No such file")));

    let mut source = FileSource::new();
    ["gone", "kept"].iter().for_each(|name| source.add_path(place.path(name), false).unwrap());
    fs::remove_file(place.path("gone")).unwrap();
    let mut pair = Pair::of(
        source,
        Disk::default(),
        Line::default(),
        &Options::default(),
        &Options::default(),
    );
    pair.run();
    assert_eq!((kind(pair.sender.result()), pair.received()), (ErrorKind::File, vec![&b"2"[..]]));
}

#[test]
fn resume_existing_obeys_a_rule_that_skips() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("f"), b"da").unwrap();
    let receiving = options(|o| (o.resume, o.resume_existing) = (true, true));
    let mut source = FileSource::new();
    source.add_bytes(b"f", b"data".to_vec());
    let sink = DirectorySink::new(folder.path(), &receiving).unwrap();
    let sending = options(|o| o.existing = Some(Existing::Skip));
    Pair::of(source, sink, Line::default(), &sending, &receiving).succeeds();
    assert_eq!(fs::read(folder.path().join("f")).unwrap(), b"da");
}

#[test]
fn a_streams_all_ones_crc_matches_no_part() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("f.zmpart"), b"\xff\xff\xff\xff\0\0\0\0").unwrap();
    let options = options(|o| o.resume = true);
    let mut source = FileSource::new();
    source.add_stream(&FileInfo::new(b"f"), &b"another file entirely"[..]);
    let sink = DirectorySink::new(folder.path(), &options).unwrap();
    Pair::of(source, sink, Line::default(), &options, &options).succeeds();
    assert_eq!(
        Printable(&fs::read(folder.path().join("f")).unwrap()).to_string(),
        "another file entirely"
    );
}
