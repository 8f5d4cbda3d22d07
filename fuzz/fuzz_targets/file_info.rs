//! Any file information parses, survives being written again, and names a file inside the directory.

#![no_main]

use zmodem_core::files::DirectorySink;
use zmodem_core::{FileInfo, Options, Printable, Sink};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (info, mut output) = (FileInfo::parse(data), [0; 1024]);
    if let Ok(len) = info.encode(&mut output) {
        let again = FileInfo::parse(&output[..len]);
        assert_eq!((again.name, again.size), (info.name, info.size));
        assert!(info.size.is_none() || (again.modified, again.mode) == (info.modified, info.mode));
    }
    assert!(!Printable(info.name).to_string().contains(char::is_control));

    let (outer, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    let directory = outer.path().join("inner");
    std::fs::create_dir(&directory).unwrap();
    options.recursive = data.len().is_multiple_of(2);
    let mut sink = DirectorySink::new(&directory, &options).unwrap();
    sink.open(&info.into()).unwrap();
    sink.close(true).unwrap();
    let stored = str::from_utf8(sink.stored_as().unwrap()).unwrap();
    assert!(!stored.contains(char::is_control) && !stored.ends_with(".zmpart"));
    assert!(stored.split('/').all(|part| !matches!(part, "" | "." | "..")));
    assert_eq!(std::fs::read_dir(outer.path()).unwrap().count(), 1);
});
