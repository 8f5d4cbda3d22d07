//! Adds a whole part to the end of the file that has its name.
//!
//! It is the same file afterwards, with its owner and its links. A program that writes to it
//! meanwhile loses nothing, and one that takes its lock never sees half of the new data.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::time::Duration;

use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::disk;

/// The session stands still while another program has the lock, so the wait is short: 5 s.
const LOCK_TRIES: u32 = 500;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

pub fn open(folder: &Dir, name: &str) -> io::Result<File> {
    // Windows cannot lock a file that is open only to append.
    disk::open_plain(folder, name, OpenOptions::new().append(true).read(cfg!(windows)))
}

/// Adds all of `part` to the file called `name`, or else nothing.
pub fn append(folder: &Dir, name: &str, part: &File, sync: bool) -> io::Result<()> {
    let (file, old_len) = lock(folder, name)?;
    let mut added = 0;
    copy(part, &file, &mut added).and_then(|()| disk::sync_file(&file, sync)).inspect_err(|_| {
        // A writer that takes no lock may have added bytes too, and those must stay.
        if file.metadata().is_ok_and(|now| now.len() == old_len + added) {
            let _ = file.set_len(old_len);
        }
    })
}

/// The locked file and its length.
fn lock(folder: &Dir, name: &str) -> io::Result<(File, u64)> {
    for _ in 0..LOCK_TRIES {
        let file = open(folder, name)?;
        if disk::try_lock(&file) {
            let opened = Metadata::from_file(&file)?;
            if !opened.is_file() {
                return Err(io::Error::other("it is not a plain file"));
            }
            // A log may have been rotated between the open and the lock.
            if disk::is_named(folder, name, &opened) {
                return Ok((file, opened.len()));
            }
        }
        drop(file);
        std::thread::sleep(LOCK_PAUSE);
    }
    Err(io::Error::other("another program keeps it locked"))
}

/// Counts in `added` what was written, even if it fails.
fn copy(mut from: &File, mut to: &File, added: &mut u64) -> io::Result<()> {
    from.rewind()?;
    let mut buffer = std::vec![0; 128 << 10];
    loop {
        let count = from.read(&mut buffer)?;
        if count == 0 {
            return Ok(());
        }
        let mut rest = &buffer[..count];
        while !rest.is_empty() {
            let written = to.write(rest)?;
            if written == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            *added += written as u64;
            rest = &rest[written..];
        }
    }
}
