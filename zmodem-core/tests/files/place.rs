//! A folder to receive into, and a way to run a test under limits of its own.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use crate::support::*;

pub const DATE: u64 = 1_000_000_000;

/// A target directory inside an outer one, in which nothing may appear.
pub struct Place(tempfile::TempDir);

impl Place {
    pub fn with(files: &[(&str, &[u8])]) -> Self {
        let place = Self(tempfile::tempdir().unwrap());
        fs::create_dir(place.path("")).unwrap();
        for (name, data) in files {
            fs::write(place.path(name), data).unwrap();
            fs::File::open(place.path(name))
                .unwrap()
                .set_modified(UNIX_EPOCH + seconds(DATE as f64))
                .unwrap();
        }
        place
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("target").join(name)
    }

    pub fn sink(&self, options: &Options) -> DirectorySink {
        DirectorySink::new(self.path(""), options).unwrap()
    }

    pub fn pair(
        &self,
        info: FileInfo<'_>,
        data: &[u8],
        sending: impl FnOnce(&mut Options),
        receiving: impl FnOnce(&mut Options),
    ) -> Pair<DirectorySink> {
        let (mut source, receiving) = (FileSource::new(), options(receiving));
        source.add_reader(&info, std::io::Cursor::new(data.to_vec())).unwrap();
        Pair::of(
            source,
            self.sink(&receiving),
            serial(921_600, 0.002),
            &options(sending),
            &receiving,
        )
    }

    /// Receives `data` as `f`.
    pub fn receive(
        &self,
        data: &[u8],
        sending: impl FnOnce(&mut Options),
        receiving: impl FnOnce(&mut Options),
    ) -> Pair<DirectorySink> {
        let mut pair = self.pair(FileInfo::new(b"f"), data, sending, receiving);
        pair.succeeds();
        pair
    }

    #[track_caller]
    pub fn holds(&self, expected: &[(&str, &[u8])]) {
        fn walk(path: &Path, root: &Path, found: &mut BTreeMap<String, Vec<u8>>) {
            if path.is_symlink() {
            } else if path.is_dir() {
                fs::read_dir(path)
                    .unwrap()
                    .for_each(|entry| walk(&entry.unwrap().path(), root, found));
            } else {
                found.insert(
                    path.strip_prefix(root).unwrap_or(path).to_str().unwrap().into(),
                    fs::read(path).unwrap(),
                );
            }
        }
        let mut found = BTreeMap::new();
        walk(self.0.path(), &self.path(""), &mut found);
        let expected: BTreeMap<String, Vec<u8>> =
            expected.iter().map(|(name, data)| (name.to_string(), data.to_vec())).collect();
        assert_eq!(found.keys().collect::<Vec<_>>(), expected.keys().collect::<Vec<_>>());
        assert!(found == expected, "the contents differ");
    }
}

/// Runs the calling test again in a process of its own, as the last words of the shell's `command`,
/// and returns its standard error. In that process it runs `test` and returns `None`.
pub fn under(command: &str, test: impl FnOnce()) -> Option<String> {
    const MARK: &str = "ZMODEM_TEST_UNDER";
    if let Ok(running) = std::env::var(MARK) {
        if running == command {
            test();
        }
        return None;
    }
    let output = Command::new("sh")
        .args(["-c", &format!("{command} \"$0\" --exact \"$1\"")])
        .arg(std::env::current_exe().unwrap())
        .arg(std::thread::current().name().unwrap())
        .env(MARK, command)
        .output()
        .unwrap();
    let [said, errors] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success() && said.contains(" 1 passed"), "{command}\n{said}{errors}");
    Some(errors)
}
