//! A queue of files to send.

use std::boxed::Box;
use std::collections::VecDeque;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;
use std::vec::Vec;

use super::file_error;
use super::window::{Filled, REACH, Window};
use crate::bytes::{CACHE_LINE, cache_line_gap, tail};
use crate::error::{Error, ErrorKind};
use crate::store::{Chunk, Next, Source};
use crate::wire::FileInfo;

/// Large enough to make the system calls cheap, small enough to stay in the processor's cache.
const READ_SIZE: usize = 64 << 10;

trait Seekable: Read + Seek + Send {}
impl<T: Read + Seek + Send> Seekable for T {}

enum Content {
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

struct Entry {
    name: Vec<u8>,
    /// All but the name.
    info: FileInfo<'static>,
    content: Content,
}

/// A [`Source`] of paths, bytes and readers, sent in the order added. Files can be added while
/// the session runs.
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

    /// Adds a file from memory.
    pub fn add_bytes(&mut self, name: &[u8], data: Vec<u8>) {
        let info = FileInfo { size: Some(data.len() as u64), ..FileInfo::new(name) };
        self.add(&info, Content::Bytes(data));
    }

    /// Adds what `reader` has from its present position on. Without a size in `info`, it is measured.
    pub fn add_reader(
        &mut self,
        info: &FileInfo<'_>,
        mut reader: impl Read + Seek + Send + 'static,
    ) -> Result<(), Error> {
        let mut measure = || Ok((reader.stream_position()?, reader.seek(SeekFrom::End(0))?));
        let (origin, end) = measure()
            .map_err(|cause: io::Error| Error::from_io(ErrorKind::File, &cause).about(info.name))?;
        let size = info.size.or(Some(end.saturating_sub(origin)));
        self.add(
            &FileInfo { size, ..*info },
            Content::Seekable { reader: Box::new(reader), origin, position: u64::MAX },
        );
        Ok(())
    }

    /// Adds a stream that cannot seek. Its last MiB is kept for recovery. While it fails with
    /// `WouldBlock`, the peer is kept waiting.
    pub fn add_stream(&mut self, info: &FileInfo<'_>, reader: impl Read + Send + 'static) {
        self.add(info, Content::Stream(Box::new(reader)));
    }

    fn add(&mut self, info: &FileInfo<'_>, content: Content) {
        self.push(Entry {
            name: info.name.to_vec(),
            info: FileInfo { name: &[], ..*info },
            content,
        });
    }

    fn push(&mut self, entry: Entry) {
        self.queued_bytes = self.queued_bytes.wrapping_add(entry.info.size.unwrap_or(0));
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
        found.push(Entry { name, info: describe(&metadata), content: Content::Path(path.into()) });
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

fn describe(metadata: &Metadata) -> FileInfo<'static> {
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

fn open(path: &Path) -> io::Result<(FileInfo<'static>, Content)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() {
        return Ok((
            describe(&metadata),
            Content::Seekable { reader: Box::new(file), origin: 0, position: 0 },
        ));
    }
    // A pipe with nothing in it must not stop the session from answering the peer.
    #[cfg(unix)]
    rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::NONBLOCK)?;
    Ok((FileInfo::default(), Content::Stream(Box::new(file))))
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

impl Source for FileSource {
    fn next(&mut self, _: bool) -> Next<'_> {
        let Some(entry) = self.queue.pop_front() else {
            return if self.expects_more { Next::Later } else { Next::End };
        };
        self.queued_bytes = self.queued_bytes.wrapping_sub(entry.info.size.unwrap_or(0));
        self.cached = 0;
        self.window.clear();
        let entry = self.current.insert(entry);
        if let Content::Path(path) = &entry.content {
            match open(path) {
                Ok(opened) => (entry.info, entry.content) = opened,
                Err(cause) => return Next::Failed(&entry.name, file_error(path, &cause)),
            }
        }
        let files_left = u32::try_from(self.queue.len() + 1).ok();
        let bytes_left = Some(self.queued_bytes.saturating_add(entry.info.size.unwrap_or(0)));
        Next::File(FileInfo { name: &entry.name, files_left, bytes_left, ..entry.info })
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        let Entry { name, content, .. } = self.current.as_mut().ok_or(ErrorKind::WrongState)?;
        let failure = |cause| Error::from_io(ErrorKind::File, &cause).about(name);
        self.cache.resize(READ_SIZE + CACHE_LINE, 0);
        let gap = cache_line_gap(&self.cache);
        let cache = &mut self.cache[gap..gap + READ_SIZE];
        let data = match content {
            Content::Path(_) => return Err(ErrorKind::WrongState.into()),
            Content::Bytes(bytes) => tail(bytes, usize::try_from(offset).unwrap_or(usize::MAX)),
            Content::Seekable { reader, origin, position } => {
                if offset.wrapping_sub(self.cache_start) >= self.cached as u64 {
                    if core::mem::replace(position, offset) != offset {
                        reader
                            .seek(SeekFrom::Start(origin.saturating_add(offset)))
                            .map_err(failure)?;
                    }
                    let Some(count) = read_some(reader, cache).map_err(failure)? else {
                        return Ok(Chunk::Later);
                    };
                    (self.cache_start, self.cached, *position) =
                        (offset, count, offset + count as u64);
                }
                &cache[(offset - self.cache_start) as usize..self.cached]
            }
            Content::Stream(reader) => {
                return self.window.read(offset, |_, bytes| {
                    let count = read_some(reader, cache).map_err(failure)?;
                    bytes.extend_from_slice(&cache[..count.unwrap_or(0)]);
                    Ok(count.map_or(Filled::Later, |count| {
                        if count == 0 { Filled::End } else { Filled::More }
                    }))
                });
            }
        };
        Ok(if data.is_empty() { Chunk::End } else { Chunk::Data(data) })
    }

    fn close(&mut self) {
        self.current = None;
    }

    fn reach(&self) -> Option<u32> {
        matches!(self.current, Some(Entry { content: Content::Stream(_), .. })).then_some(REACH)
    }
}
