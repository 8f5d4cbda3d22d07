//! One offered file on its way into a folder: where it starts, and how it takes its name.
//!
//! The folder may already have two things: a file of that name, and a part. The first is compared
//! with the offer if it could be the same file or its start, and then the second. Data goes into
//! the part. Once that is whole it is synced, takes its name, and the folder is synced.

use std::fs::File;
use std::io;
use std::string::String;
use std::time::{Duration, UNIX_EPOCH};

use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::conflict::{Action, Rules, Version};
use super::names::Numbering;
use super::part::Part;
use super::{append, disk};
use crate::options::Options;
use crate::store::{Answer, SkipReason};

/// What is known of a file when it is offered.
pub struct Request {
    pub name: String,
    pub version: Version,
    /// The sender's permission bits, less the umask.
    pub mode: Option<u32>,
    pub rules: Rules,
    pub numbering: Numbering,
    pub resume: bool,
    /// What has the name now.
    pub existing: Option<Metadata>,
    /// That is an earlier file of the same batch.
    pub is_of_batch: bool,
}

pub struct Incoming {
    request: Request,
    state: State,
}

enum State {
    /// Nothing is open.
    Idle,
    /// The sender is asked whether its file starts with the existing one.
    ComparingExisting(Prefix),
    /// The sender is asked whether its file starts with the part.
    ComparingPart(Part, Goal),
    Writing(Part, Goal),
    /// The whole file has this name.
    Named(String),
}

/// An existing file that may be the start of the offered one.
struct Prefix {
    file: File,
    length: u64,
    crc: u32,
}

/// What becomes of the part once it is whole.
enum Goal {
    /// It takes the name, or else the next free one.
    Beside,
    Replace,
    Append,
    /// It is the existing file, extended where it is.
    InPlace,
    /// It began as a copy of some or all of the existing file, and replaces that if it turns out to
    /// start with all of it.
    Supersede(Prefix),
}

/// What a closed file leaves in its folder.
pub enum Left {
    Nothing,
    Part { name: String, length: u64 },
    Whole { name: String },
}

impl Request {
    /// What the rules say about the thing that has the name.
    fn action(&self) -> Action {
        let Some(existing) = &self.existing else {
            // Another session may create it before this file is whole.
            return if self.rules.appends() { Action::Append } else { Action::Rename };
        };
        let modified = existing.modified().ok().map(|time| time.into_std());
        let modified = modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let version =
            Version { size: Some(existing.len()), modified: modified.map(|since| since.as_secs()) };
        match self.rules.decide(self.version, version) {
            // A folder or a link is never replaced, nor written through.
            Action::Replace | Action::Append if !existing.is_file() => Action::Rename,
            Action::Replace if self.is_of_batch => Action::Rename,
            action => action,
        }
    }

    /// The length of the plain file that has the name, if it is worth comparing.
    fn comparable_len(&self, options: &Options) -> Option<u64> {
        let length = self.existing.as_ref().filter(|existing| existing.is_file())?.len();
        let size = self.version.size?;
        // Only a CRC can tell two files of one batch apart.
        let may_be_same = length == size
            && (self.resume || self.rules.compares_crcs())
            && !(self.is_of_batch && options.resume_unchecked);
        let may_extend = (1..size).contains(&length)
            && self.resume
            && options.resume_existing
            && !self.is_of_batch
            && self.action() != Action::Skip;
        (may_be_same || may_extend).then_some(length)
    }

    /// New content for an old file does not change who may read it, unless the sender says.
    fn mode_for(&self, goal: &Goal) -> Option<u32> {
        let old = self.existing.as_ref().and_then(disk::mode_of);
        match goal {
            Goal::Beside => self.mode,
            Goal::Append => old.or(self.mode),
            Goal::Replace | Goal::InPlace | Goal::Supersede(_) => self.mode.or(old),
        }
    }
}

impl Incoming {
    pub fn new(request: Request) -> Self {
        Self { request, state: State::Idle }
    }

    pub fn name(&self) -> &str {
        &self.request.name
    }

    pub fn answer(&mut self, folder: &Dir, options: &Options) -> io::Result<Answer> {
        let Some(length) = self.request.comparable_len(options) else {
            return self.claim_part(folder, options);
        };
        let file = disk::open_plain(folder, self.name(), OpenOptions::new().read(true))?;
        let crc = disk::crc_of(&file, 0, length)?;
        let prefix = Prefix { file, length, crc };
        if length == 0 || options.resume_unchecked {
            return self.use_existing(folder, options, prefix, length);
        }
        self.state = State::ComparingExisting(prefix);
        Ok(Answer::Compare { length, crc })
    }

    pub fn prefix_crc(&self, length: u64) -> Option<u32> {
        let (file, most) = match &self.state {
            State::ComparingPart(part, _) => (&part.file, part.len()),
            // A file of the offered size is compared to skip it, which takes all of it.
            State::ComparingExisting(old) if Some(old.length) != self.request.version.size => {
                (&old.file, old.length)
            }
            _ => return None,
        };
        if (1..=most).contains(&length) { disk::crc_of(file, 0, length).ok() } else { None }
    }

    pub fn compared(
        &mut self,
        folder: &Dir,
        options: &Options,
        matched: Option<u64>,
    ) -> io::Result<Answer> {
        match (core::mem::replace(&mut self.state, State::Idle), matched) {
            (State::ComparingExisting(old), Some(length)) => {
                self.use_existing(folder, options, old, length)
            }
            (State::ComparingExisting(_), None) => self.claim_part(folder, options),
            (State::ComparingPart(part, goal), _) => {
                self.start_at(part, goal, matched.unwrap_or(0))
            }
            (state, _) => {
                self.state = state;
                Err(io::Error::other("nothing is being compared"))
            }
        }
    }

    /// The offered file starts with the first `matched` bytes of the existing one.
    fn use_existing(
        &mut self,
        folder: &Dir,
        options: &Options,
        old: Prefix,
        matched: u64,
    ) -> io::Result<Answer> {
        if Some(old.length) == self.request.version.size {
            return match matched == old.length {
                true => Ok(Answer::Skip(SkipReason::Identical)),
                false => self.claim_part(folder, options),
            };
        }
        if matched == old.length
            && let Some(part) = Part::in_place(folder, self.name(), options.sync)?
            && part.len() == matched
            && disk::is_named(folder, self.name(), &Metadata::from_file(&old.file)?)
        {
            return self.start_at(part, Goal::InPlace, matched);
        }
        let mode = self.request.mode_for(&Goal::Replace);
        let mut part = Part::claim(folder, self.name(), mode, options.sync)?;
        let copied = part.copy_from(&old.file, matched);
        self.state = State::Writing(part, Goal::Supersede(old));
        copied.map(|()| Answer::AcceptAt(matched))
    }

    fn claim_part(&mut self, folder: &Dir, options: &Options) -> io::Result<Answer> {
        let request = &self.request;
        let goal = match request.action() {
            Action::Skip => return Ok(Answer::Skip(SkipReason::Exists)),
            Action::Rename => Goal::Beside,
            Action::Replace => Goal::Replace,
            Action::Append => Goal::Append,
        };
        if matches!(goal, Goal::Append) && request.existing.is_some() {
            // A file that may not be written is refused before its data is sent.
            append::open(folder, &request.name)?;
        }
        let part = Part::claim(folder, &request.name, request.mode_for(&goal), options.sync)?;
        let length = part.len();
        let may_resume =
            request.resume && length != 0 && request.version.size.is_none_or(|size| length <= size);
        if may_resume && !options.resume_unchecked {
            let crc = disk::crc_of(&part.file, 0, length)?;
            self.state = State::ComparingPart(part, goal);
            return Ok(Answer::Compare { length, crc });
        }
        self.start_at(part, goal, if may_resume { length } else { 0 })
    }

    fn start_at(&mut self, part: Part, goal: Goal, offset: u64) -> io::Result<Answer> {
        self.state = State::Writing(part, goal);
        self.part()?.resize(offset).map(|()| Answer::AcceptAt(offset))
    }

    pub fn part(&mut self) -> io::Result<&mut Part> {
        match &mut self.state {
            State::Writing(part, _) => Ok(part),
            _ => Err(io::Error::other("it is not open for data")),
        }
    }

    /// Puts the whole file on the disk under its name.
    pub fn complete(&mut self, folder: &Dir, options: &Options) -> io::Result<()> {
        self.part()?.flush()?;
        let State::Writing(part, goal) = &mut self.state else { return Ok(()) };
        let request = &self.request;
        let name = &request.name;
        let is_only_copied = matches!(goal, Goal::Append) && folder.symlink_metadata(name).is_ok();
        if !is_only_copied {
            set_date_and_mode(&part.file, request.version.modified, request.mode_for(goal));
            part.sync()?;
        }
        let stored_as = match goal {
            Goal::InPlace => name.clone(),
            Goal::Append if !is_only_copied && disk::rename_if_free(folder, &part.name, name)? => {
                name.clone()
            }
            Goal::Append => {
                append::append(folder, name, &part.file, options.sync)?;
                // The data is stored, so a part that stays behind does not fail the file.
                let _ = folder.remove_file(&part.name);
                name.clone()
            }
            Goal::Supersede(old) if !old.is_start_of(&part.file)? => match request.action() {
                Action::Replace => replace(folder, part, name)?,
                _ => take_free_name(folder, part, request)?,
            },
            Goal::Replace | Goal::Supersede(_) => replace(folder, part, name)?,
            Goal::Beside => take_free_name(folder, part, request)?,
        };
        self.state = State::Named(stored_as);
        if options.sync { disk::sync_folder(folder) } else { Ok(()) }
    }

    /// Keeps what there is of the file. An empty part is not worth keeping.
    pub fn leave(self, folder: &Dir) -> Left {
        let mut part = match self.state {
            State::Idle | State::ComparingExisting(_) => return Left::Nothing,
            State::Named(name) => return Left::Whole { name },
            State::ComparingPart(part, _) | State::Writing(part, _) => part,
        };
        let _ = part.flush();
        let length = part.file.metadata().map(|metadata| metadata.len());
        let is_spare = matches!(length, Ok(0)) && part.name != self.request.name;
        if is_spare && folder.remove_file(&part.name).is_ok() {
            return Left::Nothing;
        }
        Left::Part { name: part.name, length: length.unwrap_or(0) }
    }
}

impl Prefix {
    fn is_start_of(&self, other: &File) -> io::Result<bool> {
        Ok(self.file.metadata()?.len() == self.length
            && disk::crc_of(other, 0, self.length)? == self.crc)
    }
}

fn set_date_and_mode(file: &File, modified: Option<u64>, mode: Option<u32>) {
    let since_1970 = modified.map(Duration::from_secs);
    if let Some(time) = since_1970.and_then(|since| UNIX_EPOCH.checked_add(since)) {
        // Some file systems have no dates, and the content is what matters.
        let _ = file.set_modified(time);
    }
    if let Some(mode) = mode {
        disk::set_mode(file, mode);
    }
}

fn replace(folder: &Dir, part: &Part, name: &str) -> io::Result<String> {
    folder.rename(&part.name, folder, name).map(|()| name.into())
}

fn take_free_name(folder: &Dir, part: &Part, request: &Request) -> io::Result<String> {
    /// Another session may take a free name first, but not this often.
    const TRIES: u32 = 100;
    let mut free = request.name.clone();
    for _ in 0..TRIES {
        if disk::rename_if_free(folder, &part.name, &free)? {
            return Ok(free);
        }
        let is_taken = |name: &str| folder.symlink_metadata(name).is_ok();
        free = request.numbering.free_name(&request.name, is_taken);
    }
    Err(io::ErrorKind::AlreadyExists.into())
}
