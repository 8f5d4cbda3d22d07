//! What a file to be sent is read from, and which kind each path gives.

use std::boxed::Box;
use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;
use std::vec::Vec;

use super::watch::Watched;
use crate::wire::FileInfo;

/// A file of the kernel's that is no longer than this is read at once, to learn its size.
const SNAPSHOT_SIZE: u64 = 1 << 20;

pub trait Seekable: Read + Seek + Send {}
impl<T: Read + Seek + Send> Seekable for T {}

pub enum Content {
    /// Opened when its turn comes, so that a batch needs one descriptor.
    Path(PathBuf),
    Bytes(Vec<u8>),
    /// `origin` is where the file starts in the reader; `position` where the reader stands in the file.
    Seekable {
        reader: Box<dyn Seekable>,
        origin: u64,
        position: u64,
    },
    Stream(Box<dyn Read + Send>),
}

/// All of a file's information but its name.
pub fn describe(metadata: &Metadata) -> FileInfo<'static> {
    if !metadata.is_file() {
        return FileInfo::default();
    }
    #[cfg(unix)]
    let mode = Some(std::os::unix::fs::MetadataExt::mode(metadata));
    #[cfg(not(unix))]
    let mode = None;
    let modified = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    FileInfo {
        size: Some(metadata.len()),
        modified: modified.map(|since| since.as_secs()),
        mode,
        ..FileInfo::default()
    }
}

/// Never waits: a pipe with no writer, or with nothing in it, must not stop the session.
pub fn open(path: &Path) -> io::Result<(FileInfo<'static>, Content)> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    {
        let flags = rustix::fs::OFlags::NONBLOCK | rustix::fs::OFlags::NOCTTY;
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, flags.bits() as i32);
    }
    of_file(options.read(true).open(path)?)
}

/// What `file` has from its present position on.
pub fn of_file(mut file: File) -> io::Result<(FileInfo<'static>, Content)> {
    let metadata = file.metadata()?;
    let info = describe(&metadata);
    if !metadata.is_file() {
        return Ok((info, Content::Stream(stream(file, &metadata))));
    }
    let origin = file.stream_position()?;
    let size = metadata.len().saturating_sub(origin);
    if has_no_storage(&metadata) && size <= SNAPSHOT_SIZE {
        // The files of /proc say that they hold 0 bytes, and those of /sys 4,096. Each read makes
        // them up afresh, so they are read only once.
        let mut start = Vec::new();
        let has_ended = match (&file).take(SNAPSHOT_SIZE + 1).read_to_end(&mut start) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => false,
            read => read? as u64 <= SNAPSHOT_SIZE,
        };
        let length = start.len() as u64;
        if (length != size || !has_ended) && file.metadata()?.len() == metadata.len() {
            let content = match has_ended {
                true => Content::Bytes(start),
                false => Content::Stream(Box::new(io::Cursor::new(start).chain(file))),
            };
            return Ok((FileInfo { size: has_ended.then_some(length), ..info }, content));
        }
        file.seek(io::SeekFrom::Start(origin))?;
    }
    let reader = Box::new(Watched::new(file, &metadata)?);
    Ok((FileInfo { size: Some(size), ..info }, Content::Seekable { reader, origin, position: 0 }))
}

#[cfg(unix)]
fn has_no_storage(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::blocks(file) == 0
}

#[cfg(not(unix))]
fn has_no_storage(_: &Metadata) -> bool {
    false
}

#[cfg(unix)]
fn stream(file: File, metadata: &Metadata) -> Box<dyn Read + Send> {
    match std::os::unix::fs::FileTypeExt::is_fifo(&metadata.file_type()) {
        true => Box::new(Fifo { file, had_writer: false }),
        false => Box::new(file),
    }
}

#[cfg(not(unix))]
fn stream(file: File, _: &Metadata) -> Box<dyn Read + Send> {
    Box::new(file)
}

/// Before its first writer comes, a FIFO reads as if it had ended.
#[cfg(unix)]
struct Fifo {
    file: File,
    had_writer: bool,
}

#[cfg(unix)]
impl Read for Fifo {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        if !self.had_writer {
            // Data, or the hang-up of a writer that wrote none.
            let mut wanted = [PollFd::new(&self.file, PollFlags::IN)];
            self.had_writer = poll(&mut wanted, Some(&Timespec::default()))? != 0;
        }
        if self.had_writer { self.file.read(buffer) } else { Err(io::ErrorKind::WouldBlock.into()) }
    }
}
