//! A sink that stores files in a directory.

use std::boxed::Box;
use std::io;
use std::path::Path;
use std::string::String;
use std::time::{Duration, UNIX_EPOCH};

use cap_fs_ext::DirExt;
use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::conflict::{Action, Rules, Version};
use super::part::{Part, crc_of, open_plain, rename_if_free};
use super::{file_error, names};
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
    decode_name: NameDecoder,
    incoming: Option<Incoming>,
    stored_as: Option<String>,
}

/// The things that the directory may already have, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Candidate {
    /// The file under its final name: whole, or to be extended.
    Existing,
    Part,
}

struct Incoming {
    /// `None` for the directory itself.
    folder: Option<Dir>,
    /// The folders as a path that ends in a slash, or nothing.
    prefix: String,
    name: String,
    version: Version,
    mode: Option<u32>,
    rules: Rules,
    resume: bool,
    existing: Option<Metadata>,
    /// What the pending comparison is about.
    candidate: Candidate,
    action: Action,
    part: Option<Part>,
    /// With an append, the length of the old content before the new.
    base: u64,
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
            decode_name: Box::new(names::decode_utf8),
            incoming: None,
            stored_as: None,
        })
    }

    /// Sets how a sender's name becomes text, before it is split and made safe. The default reads
    /// UTF-8 and writes other bytes as `%NN`. XMODEM's empty name comes here too.
    pub fn set_name_decoder(&mut self, decode: impl FnMut(&[u8]) -> String + Send + 'static) {
        self.decode_name = Box::new(decode);
    }

    /// Runs a step on the open file, and names it in any error.
    fn with<T>(
        &mut self,
        step: impl FnOnce(&mut Incoming, &Dir, &Options) -> io::Result<T>,
    ) -> Result<T, Error> {
        let incoming = self.incoming.as_mut().ok_or(ErrorKind::WrongState)?;
        let folder = incoming.folder.take();
        let result = step(incoming, folder.as_ref().unwrap_or(&self.root), &self.options);
        incoming.folder = folder;
        result.map_err(|cause| file_error(incoming.path(&incoming.name), &cause))
    }

    /// Opens the folders one by one, so that none can be a link. With `create` off, a missing one
    /// is `NotFound`.
    fn descend(&self, folders: &[String], create: bool) -> io::Result<Option<Dir>> {
        let mut folder = None;
        for name in folders {
            let parent = folder.as_ref().unwrap_or(&self.root);
            if create && parent.symlink_metadata(name).is_err() {
                parent.create_dir(name)?;
            }
            folder = Some(parent.open_dir_nofollow(name)?);
        }
        Ok(folder)
    }
}

impl Incoming {
    fn path(&self, name: &str) -> String {
        [&self.prefix, name].concat()
    }

    fn part(&mut self) -> io::Result<&mut Part> {
        self.part.as_mut().ok_or(io::ErrorKind::NotFound.into())
    }

    /// The length of the plain file that has the name.
    fn existing_len(&self) -> Option<u64> {
        self.existing.as_ref().filter(|existing| existing.is_file()).map(Metadata::len)
    }

    /// What the rules say about the thing that has the name.
    fn verdict(&self) -> Option<Action> {
        let existing = self.existing.as_ref()?;
        let modified = existing
            .modified()
            .ok()
            .and_then(|time| time.into_std().duration_since(UNIX_EPOCH).ok());
        let version =
            Version { size: Some(existing.len()), modified: modified.map(|since| since.as_secs()) };
        Some(match self.rules.decide(self.version, version) {
            // A folder or a link is never replaced, nor written through.
            Action::Replace | Action::Append if !existing.is_file() => Action::Rename,
            action => action,
        })
    }

    /// New content for an old file does not change who may read it, unless the sender says.
    fn final_mode(&self) -> Option<u32> {
        #[cfg(unix)]
        let old = self.existing.as_ref().map(cap_std::fs::MetadataExt::mode);
        #[cfg(not(unix))]
        let old = None;
        match self.action {
            Action::Append => old,
            Action::Replace => self.mode.or(old),
            Action::Rename | Action::Skip => self.mode,
        }
    }

    fn consider_existing(&mut self, folder: &Dir, options: &Options) -> io::Result<Answer> {
        let (Some(length), Some(size)) = (self.existing_len(), self.version.size) else {
            return self.consider_part(folder, options);
        };
        let may_be_same = length == size && (self.resume || self.rules.compares_crcs());
        let may_extend = (1..size).contains(&length)
            && self.resume
            && options.resume_existing
            && self.verdict() != Some(Action::Skip);
        if !may_be_same && !may_extend {
            return self.consider_part(folder, options);
        }
        if length == 0 || options.resume_unchecked {
            return self.use_existing(folder, length);
        }
        let crc = crc_of(&open_plain(folder, &self.name, &mut OpenOptions::new())?, length)?;
        Ok(Answer::Compare { length, crc })
    }

    /// The existing file is the start of the offered one, or all of it.
    fn use_existing(&mut self, folder: &Dir, length: u64) -> io::Result<Answer> {
        if Some(length) == self.version.size {
            return Ok(Answer::Skip(SkipReason::Identical));
        }
        let file = open_plain(folder, &self.name, OpenOptions::new().write(true))?;
        self.part.insert(Part::new(self.name.clone(), file, length)).resize(length)?;
        Ok(Answer::AcceptAt(length))
    }

    fn consider_part(&mut self, folder: &Dir, options: &Options) -> io::Result<Answer> {
        self.candidate = Candidate::Part;
        self.action = self.verdict().unwrap_or(Action::Rename);
        if self.action == Action::Skip {
            return Ok(Answer::Skip(SkipReason::Exists));
        }
        let part = Part::claim(folder, &self.name, self.final_mode())?;
        let part = self.part.insert(part);
        let length = part.len;
        let may_resume = self.resume
            && self.action != Action::Append
            && length != 0
            && self.version.size.is_none_or(|size| length <= size);
        if may_resume && !options.resume_unchecked {
            return Ok(Answer::Compare { length, crc: crc_of(&part.file, length)? });
        }
        self.start_at(folder, if may_resume { length } else { 0 })
    }

    fn start_at(&mut self, folder: &Dir, offset: u64) -> io::Result<Answer> {
        self.part()?.resize(offset)?;
        if self.action == Action::Append {
            // The part is the old file and the new together, so the old one changes only in one step.
            let mut old = open_plain(folder, &self.name, &mut OpenOptions::new())?;
            self.base = io::copy(&mut old, &mut self.part()?.file)?;
            self.part()?.len = self.base;
        }
        Ok(Answer::AcceptAt(offset))
    }

    /// Gives the whole file its date, its mode and its name, and returns that.
    fn complete(&mut self, folder: &Dir) -> io::Result<String> {
        self.part()?.finish()?;
        let part = self.part.as_ref().ok_or(io::ErrorKind::NotFound)?;
        // Some file systems have no dates or modes, and the content is what matters.
        if let Some(time) = self
            .version
            .modified
            .and_then(|seconds| UNIX_EPOCH.checked_add(Duration::from_secs(seconds)))
        {
            let _ = part.file.set_modified(time);
        }
        #[cfg(unix)]
        if let Some(mode) = self.final_mode() {
            let _ = part
                .file
                .set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode & 0o777));
        }
        if part.name == self.name {
            return Ok(self.name.clone());
        }
        if self.action != Action::Rename {
            return folder.rename(&part.name, folder, &self.name).map(|()| self.name.clone());
        }
        for name in names::alternatives(&self.name) {
            if rename_if_free(folder, &part.name, &name)? {
                return Ok(name);
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    /// Keeps what there is of the file, and returns its name if there is anything.
    fn keep_part(&mut self, folder: &Dir) -> Option<String> {
        let mut part = self.part.take()?;
        let _ = part.flush();
        let is_empty = part.file.metadata().is_ok_and(|metadata| metadata.len() == 0);
        (!is_empty || folder.remove_file(&part.name).is_err()).then_some(part.name)
    }
}

impl Sink for DirectorySink {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        let (mut folders, name) = names::split(
            &(self.decode_name)(offer.info.name),
            self.options.recursive,
            cfg!(windows),
        );
        folders.truncate(DEEPEST);
        let prefix: String = folders.iter().flat_map(|folder| [folder, "/"]).collect();
        let only_existing = offer.only_existing || self.options.only_existing;
        let folder = match self.descend(&folders, !only_existing) {
            Err(cause) if only_existing && cause.kind() == io::ErrorKind::NotFound => {
                return Ok(Answer::Skip(SkipReason::Absent));
            }
            folder => folder.map_err(|cause| file_error(&prefix, &cause))?,
        };
        let existing = folder.as_ref().unwrap_or(&self.root).symlink_metadata(&name).ok();
        if only_existing && existing.is_none() {
            return Ok(Answer::Skip(SkipReason::Absent));
        }
        self.incoming = Some(Incoming {
            folder,
            prefix,
            name,
            version: Version { size: offer.info.size, modified: offer.info.modified },
            mode: offer.info.mode.filter(|mode| mode & 0o777 != 0),
            rules: Rules {
                caller: self.options.existing.unwrap_or(Existing::Rename),
                sender: offer.existing,
            },
            resume: offer.resume,
            existing,
            candidate: Candidate::Existing,
            action: Action::Rename,
            part: None,
            base: 0,
        });
        self.with(Incoming::consider_existing)
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        self.with(|incoming, folder, options| match (incoming.candidate, matched) {
            (Candidate::Existing, Some(length)) => incoming.use_existing(folder, length),
            (Candidate::Existing, None) => incoming.consider_part(folder, options),
            (Candidate::Part, _) => incoming.start_at(folder, matched.unwrap_or(0)),
        })
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        self.with(|incoming, _, _| {
            let offset = incoming.base.saturating_add(offset);
            incoming.part()?.write(offset, data)
        })
    }

    fn flush(&mut self) -> Result<(), Error> {
        self.with(|incoming, _, _| incoming.part()?.flush())
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        self.with(|incoming, _, _| {
            let len = incoming.base + offset;
            incoming.part()?.resize(len).map(|()| offset)
        })
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        let completed = if whole {
            self.with(|incoming, folder, _| incoming.complete(folder)).map(Some)
        } else {
            Ok(None)
        };
        self.stored_as = self.with(|incoming, folder, _| {
            let name = completed.clone().ok().flatten().or_else(|| incoming.keep_part(folder));
            Ok(name.map(|name| incoming.path(&name)))
        })?;
        self.incoming = None;
        completed.map(drop)
    }

    fn stored_as(&self) -> Option<&[u8]> {
        self.stored_as.as_deref().map(str::as_bytes)
    }

    #[cfg(unix)]
    fn free_space(&mut self) -> Option<u64> {
        let volume = rustix::fs::fstatvfs(&self.root).ok()?;
        Some(volume.f_bavail.saturating_mul(volume.f_frsize))
    }
}
