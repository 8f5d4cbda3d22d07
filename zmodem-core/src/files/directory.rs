//! A sink that stores files in a directory.

use std::boxed::Box;
use std::io;
use std::path::Path;
use std::string::String;

use cap_fs_ext::DirExt;
use cap_std::fs::Dir;

use super::batch::Batch;
use super::conflict::{Rules, Version};
use super::incoming::{Incoming, Left, Request};
use super::names::{self, Numbering};
use super::{disk, file_error};
use crate::error::{Error, ErrorKind};
use crate::options::{Existing, Options};
use crate::store::{Answer, Offer, Sink, SkipReason};

/// Folders in one name. Deeper ones are dropped.
const DEEPEST: usize = 64;

type NameDecoder = Box<dyn FnMut(&[u8]) -> String + Send>;

/// A [`Sink`] that writes each file as `NAME.zmpart`, and gives it its name when it is whole.
///
/// Nothing is written outside the directory or through a symbolic link, and no existing file
/// changes unless the options allow it. [`Sink::stored_as`] is a path within the directory.
pub struct DirectorySink {
    root: Dir,
    options: Options,
    umask: u32,
    decode_name: NameDecoder,
    numbering: Numbering,
    batch: Batch,
    open: Option<(Place, Incoming)>,
    stored_as: Option<String>,
    kept: Option<u64>,
}

/// The folder that a file goes into.
struct Place {
    /// `None` for the directory itself.
    folder: Option<Dir>,
    /// Its path with a final slash, or nothing.
    prefix: String,
}

impl Place {
    fn folder<'a>(&'a self, root: &'a Dir) -> &'a Dir {
        self.folder.as_ref().unwrap_or(root)
    }

    fn path(&self, name: &str) -> String {
        [&self.prefix, name].concat()
    }
}

impl DirectorySink {
    /// A sink into `directory`, which must exist.
    pub fn new(directory: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let directory = directory.as_ref();
        let root = Dir::open_ambient_dir(directory, cap_std::ambient_authority())
            .map_err(|cause| file_error(directory, &cause))?;
        #[cfg(unix)]
        rustix::fs::access(directory, rustix::fs::Access::WRITE_OK)
            .map_err(|cause| file_error(directory, &cause.into()))?;
        Ok(Self {
            root,
            options: *options,
            umask: disk::umask(),
            decode_name: Box::new(names::decode_utf8),
            numbering: Numbering::BeforeExtension,
            batch: Batch::begin(),
            open: None,
            stored_as: None,
            kept: None,
        })
    }

    /// Sets how a sender's name becomes text, before it is split and made safe. The default reads
    /// UTF-8 and writes other bytes as `%NN`. XMODEM's empty name comes here too.
    pub fn set_name_decoder(&mut self, decode: impl FnMut(&[u8]) -> String + Send + 'static) {
        self.decode_name = Box::new(decode);
    }

    /// Renames as lrzsz does, to `a.txt.0` and on. It is for our `rz`, and not a stable interface.
    #[doc(hidden)]
    pub fn number_after_extension(&mut self) {
        self.numbering = Numbering::AfterExtension;
    }

    /// Runs a step on the open file, and names it in any error.
    fn with<T>(
        &mut self,
        step: impl FnOnce(&mut Incoming, &Dir, &Options) -> io::Result<T>,
    ) -> Result<T, Error> {
        let (place, incoming) = self.open.as_mut().ok_or(ErrorKind::WrongState)?;
        step(incoming, place.folder(&self.root), &self.options)
            .map_err(|cause| file_error(place.path(incoming.name()), &cause))
    }

    /// Opens the folders one by one, so that none can be a link. With `create` off, a missing one
    /// is `NotFound`.
    fn descend(&self, folders: &[String], create: bool) -> io::Result<Option<Dir>> {
        let mut folder = None;
        for name in folders {
            let parent = folder.as_ref().unwrap_or(&self.root);
            if create && parent.symlink_metadata(name).is_err() {
                match parent.create_dir(name) {
                    // Another session was first.
                    Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                    created => created?,
                }
                if self.options.sync {
                    disk::sync_folder(parent)?;
                }
            }
            folder = Some(parent.open_dir_nofollow(name)?);
        }
        Ok(folder)
    }

    /// A file that is already there counts as stored by this batch.
    fn note(&mut self, answer: Answer) -> Answer {
        if answer == Answer::Skip(SkipReason::Identical)
            && let Some((place, incoming)) = self.open.take()
        {
            self.remember(&place, incoming.name());
            self.open = Some((place, incoming));
        }
        answer
    }

    fn remember(&mut self, place: &Place, name: &str) {
        if let Ok(file) = place.folder(&self.root).symlink_metadata(name) {
            self.batch.remember(&place.path(name), &file);
        }
    }
}

impl Sink for DirectorySink {
    fn begin_batch(&mut self) {
        self.batch = Batch::begin();
    }

    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        let offered = (self.decode_name)(offer.info.name);
        let (mut folders, name) = names::split(&offered, self.options.recursive, cfg!(windows));
        folders.truncate(DEEPEST);
        let prefix: String = folders.iter().flat_map(|folder| [folder, "/"]).collect();
        let only_existing = offer.only_existing || self.options.only_existing;
        let folder = match self.descend(&folders, !only_existing) {
            Err(cause) if only_existing && cause.kind() == io::ErrorKind::NotFound => {
                return Ok(Answer::Skip(SkipReason::Absent));
            }
            folder => folder.map_err(|cause| file_error(&prefix, &cause))?,
        };
        let place = Place { folder, prefix };
        let existing = place.folder(&self.root).symlink_metadata(&name).ok();
        if only_existing && existing.is_none() {
            return Ok(Answer::Skip(SkipReason::Absent));
        }
        let mode = offer.info.mode.map(|mode| mode & 0o777).filter(|&mode| mode != 0);
        let request = Request {
            is_of_batch: existing
                .as_ref()
                .is_some_and(|it| self.batch.holds(&place.path(&name), it)),
            name,
            version: Version { size: offer.info.size, modified: offer.info.modified },
            mode: mode.map(|mode| mode & !self.umask),
            rules: Rules {
                caller: self.options.existing.unwrap_or(Existing::Rename),
                sender: offer.existing,
            },
            numbering: self.numbering,
            resume: offer.resume,
            existing,
        };
        self.open = Some((place, Incoming::new(request)));
        let answer = self.with(Incoming::answer).map(|answer| self.note(answer));
        // After these, the session does not close the file.
        if matches!(answer, Err(_) | Ok(Answer::Skip(_))) {
            self.close(false)?;
        }
        answer
    }

    fn prefix_crc(&mut self, length: u64) -> Option<u32> {
        self.open.as_ref()?.1.prefix_crc(length)
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        self.with(|incoming, folder, options| incoming.compared(folder, options, matched))
            .map(|answer| self.note(answer))
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        self.with(|incoming, _, _| incoming.part()?.write(offset, data))
    }

    fn flush(&mut self) -> Result<(), Error> {
        self.with(|incoming, _, _| incoming.part()?.flush())
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        self.with(|incoming, _, _| incoming.part()?.resize(offset).map(|()| offset))
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        let completed = if whole { self.with(Incoming::complete) } else { Ok(()) };
        let (place, incoming) = self.open.take().ok_or(ErrorKind::WrongState)?;
        let (name, kept) = match incoming.leave(place.folder(&self.root)) {
            Left::Nothing => (None, Some(0)),
            Left::Part { name, length } => (Some(name), Some(length)),
            Left::Whole { name } => {
                self.remember(&place, &name);
                (Some(name), None)
            }
        };
        self.stored_as = name.map(|name| place.path(&name));
        self.kept = kept;
        completed
    }

    fn stored_as(&self) -> Option<&[u8]> {
        self.stored_as.as_deref().map(str::as_bytes)
    }

    fn kept(&self) -> Option<u64> {
        self.kept
    }

    #[cfg(unix)]
    fn free_space(&mut self) -> Option<u64> {
        let volume = rustix::fs::fstatvfs(&self.root).ok()?;
        Some(volume.f_bavail.saturating_mul(volume.f_frsize))
    }
}
