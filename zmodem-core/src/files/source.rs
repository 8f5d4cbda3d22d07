//! A queue of files to send.

use core::any::Any;
use std::boxed::Box;
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::vec::Vec;

use super::content::{self, Content};
use super::file_error;
use super::window::{Filled, REACH, Window};
use crate::bytes::{CACHE_LINE, cache_line_gap, tail};
use crate::error::{Error, ErrorKind};
use crate::store::{Chunk, Next, Source};
use crate::wire::FileInfo;

/// Large enough to make the system calls cheap, small enough to stay in the processor's cache.
const READ_SIZE: usize = 64 << 10;

struct Entry {
    name: Vec<u8>,
    /// What the caller says of it, which counts for more than what the file says.
    given: FileInfo<'static>,
    /// What the file says of itself.
    found: FileInfo<'static>,
    content: Content,
}

impl Entry {
    /// All but the name.
    fn info(&self) -> FileInfo<'static> {
        FileInfo {
            size: self.given.size.or(self.found.size),
            modified: self.given.modified.or(self.found.modified),
            mode: self.given.mode.or(self.found.mode),
            ..self.given
        }
    }
}

/// A [`Source`] of paths, bytes and readers, sent in the order added. Files can be added while
/// the session runs.
///
/// A file fails if it ends before its size. A path or a [`File`] also fails if it changes while it
/// is sent, unless it only grows.
#[derive(Default)]
pub struct FileSource {
    queue: VecDeque<Entry>,
    queued_bytes: u64,
    expects_more: bool,
    current: Option<Entry>,
    /// A seekable file's last read: `cached` bytes from `cache_start`.
    cache: Vec<u8>,
    cache_start: u64,
    cached: usize,
    window: Window,
}

impl FileSource {
    /// An empty queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// While set, an empty queue makes the session wait instead of end.
    pub fn expect_more(&mut self, more: bool) {
        self.expects_more = more;
    }

    /// Adds a file under its base name. With `recursive`, a folder adds its files, in order, under
    /// names that start with its own; links to folders are not followed. A path that cannot be read
    /// is an error now, and adds nothing.
    pub fn add_path(&mut self, path: impl AsRef<Path>, recursive: bool) -> Result<(), Error> {
        let path = path.as_ref();
        // "." and ".." have no name of their own.
        let named =
            path.file_name().map_or_else(|| path.canonicalize().unwrap_or_default(), PathBuf::from);
        let mut found = Vec::new();
        walk(
            path,
            named.file_name().unwrap_or_default().as_encoded_bytes().to_vec(),
            recursive,
            &mut found,
        )?;
        found.into_iter().for_each(|entry| self.push(entry));
        Ok(())
    }

    /// Adds the file at `path` under the name in `info`, whose other fields replace the file's own
    /// where they are set.
    pub fn add_path_as(
        &mut self,
        info: &FileInfo<'_>,
        path: impl AsRef<Path>,
    ) -> Result<(), Error> {
        let mut found = Vec::new();
        walk(path.as_ref(), Vec::new(), false, &mut found)?;
        found.into_iter().for_each(|entry| self.add(info, entry.found, entry.content));
        Ok(())
    }

    /// Adds a file from memory.
    pub fn add_bytes(&mut self, name: &[u8], data: Vec<u8>) {
        let info = FileInfo { size: Some(data.len() as u64), ..FileInfo::new(name) };
        self.add(&info, FileInfo::default(), Content::Bytes(data));
    }

    /// Adds what `reader` has from its present position on. Without a size in `info`, it is measured.
    pub fn add_reader(
        &mut self,
        info: &FileInfo<'_>,
        reader: impl Read + Seek + Send + 'static,
    ) -> Result<(), Error> {
        let (size, content) = measure(reader)
            .map_err(|cause| Error::from_io(ErrorKind::File, &cause).about(info.name))?;
        self.add(info, FileInfo { size, ..FileInfo::default() }, content);
        Ok(())
    }

    /// Adds a stream that cannot seek. Its last MiB is kept for recovery. While it fails with
    /// `WouldBlock`, the peer is kept waiting.
    pub fn add_stream(&mut self, info: &FileInfo<'_>, reader: impl Read + Send + 'static) {
        self.add(info, FileInfo::default(), Content::Stream(Box::new(reader)));
    }

    fn add(&mut self, info: &FileInfo<'_>, found: FileInfo<'static>, content: Content) {
        let given = FileInfo { name: &[], ..*info };
        self.push(Entry { name: info.name.to_vec(), given, found, content });
    }

    fn push(&mut self, entry: Entry) {
        self.queued_bytes = self.queued_bytes.wrapping_add(entry.info().size.unwrap_or(0));
        self.queue.push_back(entry);
    }
}

fn walk(path: &Path, name: Vec<u8>, recursive: bool, found: &mut Vec<Entry>) -> Result<(), Error> {
    let failure = |cause| file_error(path, &cause);
    let metadata = fs::metadata(path).map_err(failure)?;
    if !metadata.is_dir() {
        // Opening a pipe would wait for its writer, and closing it would upset that.
        if metadata.is_file() {
            File::open(path).map_err(failure)?;
        }
        found.push(Entry {
            name,
            given: FileInfo::default(),
            found: content::describe(&metadata),
            content: Content::Path(path.into()),
        });
        return Ok(());
    }
    if !recursive {
        return Err(failure(io::Error::other("it is a folder, and recursive is off")));
    }
    let mut children =
        fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(failure)?;
    children.sort_by_key(fs::DirEntry::file_name);
    for child in children {
        if child.path().is_file() || child.file_type().is_ok_and(|kind| kind.is_dir()) {
            let separator: &[u8] = if name.is_empty() { b"" } else { b"/" };
            walk(
                &child.path(),
                [&name, separator, child.file_name().as_encoded_bytes()].concat(),
                true,
                found,
            )?;
        }
    }
    Ok(())
}

/// The size and content of what `reader` has from its present position on.
fn measure(mut reader: impl Read + Seek + Send + 'static) -> io::Result<(Option<u64>, Content)> {
    // Only a real file can say whether it has changed.
    if let Some(file) = (&reader as &dyn Any).downcast_ref::<File>()
        && file.metadata()?.is_file()
    {
        return content::of_file(file.try_clone()?).map(|(info, content)| (info.size, content));
    }
    let origin = reader.stream_position()?;
    let size = reader.seek(SeekFrom::End(0))?.saturating_sub(origin);
    Ok((Some(size), Content::Seekable { reader: Box::new(reader), origin, position: u64::MAX }))
}

/// `None` if there is nothing yet.
fn read_some(reader: &mut dyn Read, buffer: &mut [u8]) -> io::Result<Option<usize>> {
    match reader.read(buffer) {
        Err(cause)
            if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}

/// Room for one read, from the start of a cache line.
fn aligned(cache: &mut Vec<u8>) -> &mut [u8] {
    cache.resize(READ_SIZE + CACHE_LINE, 0);
    let gap = cache_line_gap(cache);
    &mut cache[gap..gap + READ_SIZE]
}

fn chunk_of(data: &[u8]) -> Chunk<'_> {
    if data.is_empty() { Chunk::End } else { Chunk::Data(data) }
}

impl Source for FileSource {
    fn next(&mut self, _: bool) -> Next<'_> {
        let Some(entry) = self.queue.pop_front() else {
            return if self.expects_more { Next::Later } else { Next::End };
        };
        self.queued_bytes = self.queued_bytes.wrapping_sub(entry.info().size.unwrap_or(0));
        self.cached = 0;
        self.window.clear();
        let entry = self.current.insert(entry);
        if let Content::Path(path) = &entry.content {
            match content::open(path) {
                Ok((found, content)) => {
                    entry.found = found;
                    entry.content = content;
                }
                Err(cause) => return Next::Failed(&entry.name, file_error(path, &cause)),
            }
        }
        let info = entry.info();
        let files_left = u32::try_from(self.queue.len() + 1).ok();
        let bytes_left = Some(self.queued_bytes.saturating_add(info.size.unwrap_or(0)));
        Next::File(FileInfo { name: &entry.name, files_left, bytes_left, ..info })
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        let entry = self.current.as_mut().ok_or(ErrorKind::WrongState)?;
        let least = entry.given.size.max(entry.found.size).unwrap_or(0);
        let failure = |cause| Error::from_io(ErrorKind::File, &cause).about(&entry.name);
        let chunk = match &mut entry.content {
            Content::Path(_) => return Err(ErrorKind::WrongState.into()),
            Content::Bytes(bytes) => {
                chunk_of(tail(bytes, usize::try_from(offset).unwrap_or(usize::MAX)))
            }
            Content::Seekable { reader, origin, position } => {
                if offset.wrapping_sub(self.cache_start) >= self.cached as u64 {
                    self.cached = 0;
                    if core::mem::replace(position, offset) != offset {
                        let start = SeekFrom::Start(origin.saturating_add(offset));
                        reader.seek(start).map_err(failure)?;
                    }
                    let read = read_some(reader, aligned(&mut self.cache)).map_err(failure)?;
                    let Some(count) = read else { return Ok(Chunk::Later) };
                    self.cache_start = offset;
                    self.cached = count;
                    *position = offset + count as u64;
                }
                chunk_of(
                    &aligned(&mut self.cache)[(offset - self.cache_start) as usize..self.cached],
                )
            }
            Content::Stream(reader) => self.window.read(offset, |_, bytes| {
                let cache = aligned(&mut self.cache);
                let count = read_some(reader, cache).map_err(failure)?;
                bytes.extend_from_slice(&cache[..count.unwrap_or(0)]);
                Ok(match count {
                    None => Filled::Later,
                    Some(0) => Filled::End,
                    Some(_) => Filled::More,
                })
            })?,
        };
        if matches!(chunk, Chunk::End) && offset < least {
            let reason = std::format!("it ended before its size of {least} bytes");
            return Err(failure(io::Error::other(reason)));
        }
        Ok(chunk)
    }

    fn close(&mut self) {
        self.current = None;
    }

    fn reach(&self) -> Option<u32> {
        matches!(self.current, Some(Entry { content: Content::Stream(_), .. })).then_some(REACH)
    }
}
