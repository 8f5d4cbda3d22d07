//! Lets a stream that can be read only once go back a little.

use std::vec::Vec;

use crate::error::{Error, ErrorKind};
use crate::store::{Chunk, Next, Source};

/// How far back a stream can go.
pub(super) const REACH: u32 = 1 << 20;

/// What came of asking a stream for more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Filled {
    More,
    Later,
    End,
}

/// The latest bytes of a stream.
#[derive(Default)]
pub(super) struct Window {
    bytes: Vec<u8>,
    /// The offset of the first of them.
    start: u64,
    ended: bool,
}

impl Window {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.start = 0;
        self.ended = false;
    }

    pub fn has_forgotten(&self, offset: u64) -> bool {
        offset < self.start
    }

    /// Lends the bytes from `offset`. `fill` appends those at the offset that it is given.
    pub fn read(
        &mut self,
        offset: u64,
        mut fill: impl FnMut(u64, &mut Vec<u8>) -> Result<Filled, Error>,
    ) -> Result<Chunk<'_>, Error> {
        if self.has_forgotten(offset) {
            return Err(Error::from(ErrorKind::CannotRewind).at(offset));
        }
        while offset - self.start >= self.bytes.len() as u64 {
            if self.ended {
                return Ok(Chunk::End);
            }
            let surplus = self.bytes.len().saturating_sub(REACH as usize);
            if surplus >= REACH as usize / 2 {
                self.bytes.drain(..surplus);
                self.start += surplus as u64;
            }
            match fill(self.start + self.bytes.len() as u64, &mut self.bytes)? {
                Filled::More => {}
                Filled::Later => return Ok(Chunk::Later),
                Filled::End => self.ended = true,
            }
        }
        Ok(Chunk::Data(&self.bytes[(offset - self.start) as usize..]))
    }
}

/// Wraps a source that cannot seek. That source is asked for each byte once, in order, and the
/// last MiB is kept for recovery.
pub struct Rewindable<S> {
    source: S,
    window: Window,
}

impl<S: Source> Rewindable<S> {
    /// Wraps `source`.
    pub fn new(source: S) -> Self {
        Self { source, window: Window::default() }
    }

    /// The wrapped source.
    pub fn inner_mut(&mut self) -> &mut S {
        &mut self.source
    }
}

impl<S: Source> Source for Rewindable<S> {
    fn next(&mut self, _: bool) -> Next<'_> {
        self.window.clear();
        self.source.next(false)
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        self.window.read(offset, |end, bytes| {
            Ok(match self.source.read(end)? {
                Chunk::Data([]) | Chunk::Later => Filled::Later,
                Chunk::Data(data) => {
                    bytes.extend_from_slice(data);
                    Filled::More
                }
                Chunk::End => Filled::End,
            })
        })
    }

    fn close(&mut self) {
        self.source.close();
    }

    fn reach(&self) -> Option<u32> {
        Some(REACH)
    }
}
