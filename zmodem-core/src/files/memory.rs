//! A sink that keeps files in memory.

use std::vec::Vec;

use crate::error::{Error, ErrorKind};
use crate::store::{Answer, Offer, Sink};

/// A file in a [`MemorySink`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryFile {
    /// The name as the sender gave it.
    pub name: Vec<u8>,
    /// The content, or as much as arrived.
    pub data: Vec<u8>,
    /// Whether all of it arrived.
    pub whole: bool,
}

/// A [`Sink`] that accepts every file, up to a limit on their total size.
#[derive(Debug)]
pub struct MemorySink {
    files: Vec<MemoryFile>,
    room: u64,
    room_for_names: usize,
}

impl Default for MemorySink {
    fn default() -> Self {
        Self::new()
    }
}

impl MemorySink {
    /// A sink for up to 256 MiB.
    pub fn new() -> Self {
        Self::with_limit(256 << 20)
    }

    /// A sink for up to `limit` bytes of content.
    pub fn with_limit(limit: u64) -> Self {
        Self { files: Vec::new(), room: limit, room_for_names: NAMES_SIZE }
    }

    /// Every file that was accepted, in order.
    pub fn files(&self) -> &[MemoryFile] {
        &self.files
    }

    /// The files, to take the data of those that have ended. The limit still counts it.
    pub fn files_mut(&mut self) -> &mut [MemoryFile] {
        &mut self.files
    }

    fn current(&mut self) -> Result<&mut MemoryFile, Error> {
        self.files.last_mut().ok_or(ErrorKind::WrongState.into())
    }
}

/// Empty files take memory too, so their number is bounded, and so are their names.
const MOST_FILES: usize = 1 << 16;
const NAMES_SIZE: usize = 4 << 20;

fn full() -> Error {
    ErrorKind::Limit.because("too much to keep in memory")
}

impl Sink for MemorySink {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        if offer.info.size > Some(self.room) || self.files.len() >= MOST_FILES {
            return Err(full());
        }
        let room_for_names = self.room_for_names.checked_sub(offer.info.name.len());
        self.room_for_names = room_for_names.ok_or_else(full)?;
        self.files.push(MemoryFile { name: offer.info.name.to_vec(), ..MemoryFile::default() });
        Ok(Answer::Accept)
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        let growth = offset
            .saturating_sub(self.current()?.data.len() as u64)
            .saturating_add(data.len() as u64);
        self.room = self.room.checked_sub(growth).ok_or_else(full)?;
        let content = &mut self.current()?.data;
        usize::try_from(growth)
            .ok()
            .and_then(|growth| content.try_reserve(growth).ok())
            .ok_or_else(full)?;
        content.resize(offset as usize, 0);
        content.extend_from_slice(data);
        Ok(())
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        let content = &mut self.current()?.data;
        let forgotten = (content.len() as u64).saturating_sub(offset);
        content.truncate(offset as usize);
        self.room += forgotten;
        Ok(offset)
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        self.current()?.whole = whole;
        Ok(())
    }

    fn free_space(&mut self) -> Option<u64> {
        Some(self.room)
    }
}
