//! A file that is being received. Whatever fails, it holds a plain prefix of the content.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::string::String;
use std::vec::Vec;

use cap_fs_ext::MetadataExt;
use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::disk;
use super::names::{self, Numbering};
use crate::bytes::cache_line_gap;

/// Writes are gathered up to this size.
const WRITE_SIZE: usize = 128 << 10;
/// A file that will be synced goes to the disk in steps of this size while it arrives. Otherwise
/// the last sync of a large file could outlast the sender's patience.
const WRITEBACK_SIZE: u64 = 4 << 20;
/// The most sessions that can receive one name at once.
const MOST_RIVALS: u64 = 1000;

pub struct Part {
    pub name: String,
    pub file: File,
    /// The file's length, with what is still held back.
    len: u64,
    /// Where this session began to write.
    start: u64,
    /// How far the disk has been asked to take it; `None` if it is not to be synced.
    written_back: Option<u64>,
    /// Bytes not yet written, after `gap` unused ones.
    held: Vec<u8>,
    gap: usize,
}

impl Part {
    /// Opens the part for `name` with what it already has. If that is in use by another session, or
    /// is not a plain file of its own, it takes the part of an alternative name.
    pub fn claim(folder: &Dir, name: &str, mode: Option<u32>, sync: bool) -> io::Result<Self> {
        // A private file stays private while it arrives.
        let mode = mode.map_or(0o666, |mode| mode & 0o666 | 0o600);
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(true);
        #[cfg(unix)]
        cap_std::fs::OpenOptionsExt::mode(&mut options, mode);
        for number in 0..MOST_RIVALS {
            let name = names::part_of(&Numbering::BeforeExtension.name(name, number));
            let file = match disk::open_plain(folder, &name, &mut options) {
                Ok(file) => file,
                Err(_) if folder.symlink_metadata(&name).is_ok() => continue,
                Err(cause) => return Err(cause),
            };
            if let Some(opened) = lock_unshared(folder, &name, &file)? {
                // An old part may be more open than this file is to be.
                if let Some(old) = disk::mode_of(&opened).filter(|old| old & !mode != 0) {
                    disk::set_mode(&file, old & mode);
                }
                return Ok(Self::new(name, file, opened.len(), sync));
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    /// Opens a file under its final name, to be extended there. `None` if another session has it,
    /// or if it has a second name, which may lie outside the directory.
    pub fn in_place(folder: &Dir, name: &str, sync: bool) -> io::Result<Option<Self>> {
        let file = disk::open_plain(folder, name, OpenOptions::new().read(true).write(true))?;
        let opened = lock_unshared(folder, name, &file)?;
        Ok(opened.map(|opened| Self::new(name.into(), file, opened.len(), sync)))
    }

    fn new(name: String, file: File, len: u64, sync: bool) -> Self {
        let written_back = sync.then_some(len);
        Self { name, file, len, start: len, written_back, held: Vec::new(), gap: 0 }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Makes the file `len` bytes long, to be written on from there.
    pub fn resize(&mut self, len: u64) -> io::Result<()> {
        self.flush()?;
        if len != self.len {
            self.file.set_len(len)?;
        }
        if len != 0 || self.len != 0 {
            self.file.seek(SeekFrom::Start(len))?;
        }
        self.len = len;
        self.start = self.start.min(len);
        self.written_back = self.written_back.min(Some(len));
        Ok(())
    }

    /// Makes it a copy of the first `length` bytes of `other`.
    pub fn copy_from(&mut self, mut other: &File, length: u64) -> io::Result<()> {
        self.resize(0)?;
        other.rewind()?;
        self.len = io::copy(&mut other.take(length), &mut self.file)?;
        if self.len == length { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        if offset != self.len {
            self.resize(offset)?;
        }
        self.held.extend_from_slice(data);
        self.len += data.len() as u64;
        if self.held.len() >= WRITE_SIZE { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        // After a failure nothing is written again, so the part stays a prefix.
        let written = self.file.write_all(&self.held[self.gap..]);
        self.gap = cache_line_gap(&self.held);
        self.held.resize(self.gap, 0);
        if let Some(from) = self.written_back.filter(|from| self.len - from >= WRITEBACK_SIZE) {
            disk::start_writeback(&self.file, from, self.len - from);
            self.written_back = Some(self.len);
        }
        written
    }

    /// After a failed sync the cache may show bytes that the disk does not have, and a resume would
    /// trust them. So all that this session wrote is dropped.
    pub fn sync(&mut self) -> io::Result<()> {
        disk::sync_file(&self.file, self.written_back.is_some()).inspect_err(|_| {
            let _ = self.resize(self.start);
        })
    }
}

/// Locks `file`, if it is a plain file whose only name is `name` and nobody else has it.
fn lock_unshared(folder: &Dir, name: &str, file: &File) -> io::Result<Option<Metadata>> {
    if !disk::try_lock(file) {
        return Ok(None);
    }
    // The last holder may have renamed it between our open and our lock.
    let opened = Metadata::from_file(file)?;
    let is_ours = disk::is_named(folder, name, &opened) && opened.is_file() && opened.nlink() == 1;
    Ok(is_ours.then_some(opened))
}
