//! Shows that what was read of a file is one version of it.
//!
//! A file whose length and times are as they were is unchanged. One that is shorter, or newer and
//! no longer, has changed. Any other may be a log that grows, or may only have been renamed: it is
//! read again at its end, and passes if it still starts with all that was read.

use core::ops::Range;
use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::time::{Duration, SystemTime};

use super::disk;
use crate::bytes::tail;
use crate::wire::crc32;

/// A file that fails a read rather than give a mixture of two versions.
pub struct Watched {
    file: File,
    position: u64,
    opened: Stamp,
    /// The file had this stamp when it was last known to hold what was read.
    trusted: Option<Stamp>,
    /// What has been read, and its CRC-32 as it was read first.
    seen: Range<u64>,
    crc: u32,
    /// Where it ended, after which it may grow unseen.
    end: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// Unix's ctime, which a program that restores the date cannot restore.
    changed: (i64, i64),
}

impl Stamp {
    fn of(file: &Metadata) -> Self {
        #[cfg(unix)]
        let changed = {
            use std::os::unix::fs::MetadataExt;
            (file.ctime(), file.ctime_nsec())
        };
        #[cfg(not(unix))]
        let changed = (0, 0);
        Self { len: file.len(), modified: file.modified().ok(), changed }
    }

    /// The stamp, unless it is so new that a write within the same tick would leave it as it is.
    fn if_settled(self) -> Option<Self> {
        let modified = self.modified?;
        let since_1970 = modified.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        // FAT counts two seconds at a time. A finer clock ticks every 16 ms at most.
        let tick = Duration::from_millis(if since_1970.subsec_nanos() == 0 { 2000 } else { 20 });
        let age = modified.elapsed().unwrap_or_else(|ahead| ahead.duration());
        (age > tick).then_some(self)
    }
}

impl Watched {
    pub fn new(mut file: File, metadata: &Metadata) -> io::Result<Self> {
        let position = file.stream_position()?;
        let opened = Stamp::of(metadata);
        let trusted = opened.if_settled();
        Ok(Self { file, position, opened, trusted, seen: position..position, crc: 0, end: None })
    }

    /// The quick check, for each read.
    fn stamp(&self) -> io::Result<Stamp> {
        let now = Stamp::of(&self.file.metadata()?);
        if now.len < self.opened.len.max(self.seen.end) {
            return Err(io::Error::other("it shrank while it was being sent"));
        }
        if now.len == self.opened.len && now.modified != self.opened.modified {
            return Err(changed());
        }
        Ok(now)
    }

    /// The full check.
    fn prove_unchanged(&mut self) -> io::Result<()> {
        let now = self.stamp()?;
        if self.trusted == Some(now) {
            return Ok(());
        }
        let settled = now.if_settled();
        let crc = disk::crc_of(&self.file, self.seen.start, self.seen.end - self.seen.start);
        self.file.seek(SeekFrom::Start(self.position))?;
        if crc? != self.crc {
            return Err(changed());
        }
        self.trusted = settled;
        Ok(())
    }
}

fn changed() -> io::Error {
    io::Error::other("it changed while it was being sent")
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.end.map_or(u64::MAX, |end| end.saturating_sub(self.position));
        let count = (&self.file).take(left).read(buffer)?;
        if count == 0 {
            // It was shorter just now, though it may have been written again since.
            if self.position < self.end.unwrap_or(self.opened.len) {
                return self.stamp().and(Err(changed()));
            }
            self.prove_unchanged()?;
            if self.position == self.seen.end {
                self.end = Some(self.position);
            }
            return Ok(0);
        }
        self.stamp()?;
        let start = self.position;
        self.position += count as u64;
        // A resume starts at an offset of its own.
        if !(self.seen.start..=self.seen.end).contains(&start) {
            self.prove_unchanged()?;
            self.seen = start..start;
            self.crc = 0;
        }
        let known = usize::try_from(self.seen.end - start).unwrap_or(usize::MAX);
        self.crc = crc32(self.crc, tail(&buffer[..count], known));
        self.seen.end = self.seen.end.max(self.position);
        Ok(count)
    }
}

impl Seek for Watched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}
