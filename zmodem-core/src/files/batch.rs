//! Remembers the files that a batch has stored, so that a later one does not replace them.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};
use std::time::{Duration, SystemTime};

use cap_std::fs::Metadata;

use super::disk;

/// Bounds the memory at about 600 KiB.
const MOST_FILES: usize = 28_000;
/// FAT keeps times to two seconds.
const COARSEST_CLOCK: Duration = Duration::from_secs(2);

pub struct Batch {
    /// Two hashes for each file: of its path, and of its identity. Neither is enough alone, since
    /// some file systems ignore a name's case and some number their files afresh.
    stored: HashSet<u64>,
    files: usize,
    began: SystemTime,
}

impl Batch {
    pub fn begin() -> Self {
        Self { stored: HashSet::new(), files: 0, began: SystemTime::now() }
    }

    pub fn remember(&mut self, path: &str, file: &Metadata) {
        self.files = self.files.saturating_add(1);
        if self.files <= MOST_FILES {
            self.stored.extend([self.hash(path), self.hash(disk::identity(file))]);
        }
    }

    /// Whether this batch may have stored `file`. Once it has had more files than it remembers,
    /// that is any file which has changed since it began.
    pub fn holds(&self, path: &str, file: &Metadata) -> bool {
        self.stored.contains(&self.hash(path))
            || self.stored.contains(&self.hash(disk::identity(file)))
            || (self.files > MOST_FILES
                && changed(file).is_none_or(|time| time + COARSEST_CLOCK >= self.began))
    }

    fn hash(&self, key: impl Hash) -> u64 {
        self.stored.hasher().hash_one(key)
    }
}

/// A time that, unlike the date, a sender cannot set.
#[cfg(unix)]
fn changed(file: &Metadata) -> Option<SystemTime> {
    let seconds = u64::try_from(cap_std::fs::MetadataExt::ctime(file)).ok()?;
    std::time::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}

#[cfg(not(unix))]
fn changed(file: &Metadata) -> Option<SystemTime> {
    Some(file.accessed().ok()?.into_std())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn new_file() -> (std::fs::File, Metadata) {
        let file = tempfile::tempfile().unwrap();
        let metadata = Metadata::from_file(&file).unwrap();
        (file, metadata)
    }

    #[test]
    fn past_its_memory_a_batch_claims_every_file_that_changed_since_it_began() {
        let mut batch = Batch::begin();
        let [(_open, stored), (_also_open, other)] = [new_file(), new_file()];
        for number in 0..MOST_FILES {
            batch.remember(&std::format!("{number}"), &stored);
        }
        assert!(batch.holds("7", &other) && batch.holds("another name", &stored));
        assert!(!batch.holds("late", &other));

        let remembered = batch.stored.len();
        batch.remember("late", &other);
        assert!(batch.holds("late", &other) && batch.stored.len() == remembered);
        batch.began += Duration::from_secs(3600);
        assert!(!batch.holds("late", &other));
    }
}
