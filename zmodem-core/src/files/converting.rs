//! Compression and text conversion, as layers around any source or sink.

use std::vec::Vec;

use super::lzw::{Compressor, Expander};
use super::text::Text;
use super::window::{Filled, REACH, Window};
use crate::bytes::head;
use crate::error::{Error, ErrorKind};
use crate::options::Options;
use crate::store::{Answer, Chunk, Next, Offer, Sink, Source};

/// Bytes converted at a time, which bounds the memory in use.
const STEP: usize = 16 << 10;

/// Scales an offset in a converted stream by how the conversion has gone so far.
fn scale(offset: u64, file_bytes: u64, stream_bytes: u64) -> u64 {
    (u128::from(offset.min(stream_bytes)) * u128::from(file_bytes)
        / u128::from(stream_bytes.max(1))) as u64
}

/// A source that can send its files as LZW streams, when the session asks.
pub struct Compressing<S> {
    source: S,
    compressor: Option<Compressor>,
    /// The open file's announced size. The session sees only the stream, so it cannot check that.
    size: u64,
    window: Window,
}

impl<S: Source> Compressing<S> {
    /// Wraps `source`.
    pub fn new(source: S) -> Self {
        Self { source, compressor: None, size: 0, window: Window::default() }
    }

    /// The wrapped source.
    pub fn inner_mut(&mut self) -> &mut S {
        &mut self.source
    }
}

impl<S: Source> Source for Compressing<S> {
    fn next(&mut self, lzw: bool) -> Next<'_> {
        self.compressor = None;
        match self.source.next(false) {
            Next::File(info) if lzw => {
                self.window.clear();
                self.size = info.size.unwrap_or(0);
                self.compressor = Some(Compressor::new());
                Next::Lzw(info)
            }
            next => next,
        }
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        let Some(compressor) = &mut self.compressor else { return self.source.read(offset) };
        if self.window.has_forgotten(offset) {
            // The same input gives the same stream again.
            *compressor = Compressor::new();
            self.window.clear();
        }
        self.window.read(offset, |_, bytes| {
            Ok(match self.source.read(compressor.totals().0)? {
                Chunk::Data([]) | Chunk::Later => Filled::Later,
                Chunk::Data(data) => {
                    compressor.compress(head(data, STEP), bytes);
                    Filled::More
                }
                Chunk::End if compressor.totals().0 < self.size => {
                    return Err(ErrorKind::File.because("it ended before its size"));
                }
                Chunk::End => {
                    compressor.finish(bytes);
                    Filled::End
                }
            })
        })
    }

    fn close(&mut self) {
        self.source.close();
    }

    fn reach(&self) -> Option<u32> {
        if self.compressor.is_some() { Some(REACH) } else { self.source.reach() }
    }

    fn compresses(&self) -> bool {
        true
    }

    fn file_offset(&self, offset: u64) -> u64 {
        self.compressor
            .as_ref()
            .map(Compressor::totals)
            .map_or(offset, |(read, written)| scale(offset, read, written))
    }
}

/// A sink that expands LZW streams and converts line ends, for the offers that ask.
///
/// A converted file cannot resume, and can go back only to its start. `max_bytes` counts what is
/// stored. A file that is not text keeps its line ends; to know that, its first MiB is held back.
pub struct Converting<K> {
    sink: K,
    expander: Option<Expander>,
    text: Option<Text>,
    expanded: Vec<u8>,
    converted: Vec<u8>,
    /// Of this file: the session's offset, bytes before any text conversion, and bytes stored.
    taken: u64,
    unpacked: u64,
    stored: u64,
    room: u64,
}

impl<K: Sink> Converting<K> {
    /// Wraps `sink`.
    pub fn new(sink: K, options: &Options) -> Self {
        let room = if options.max_bytes == 0 { u64::MAX } else { options.max_bytes };
        Self {
            sink,
            expander: None,
            text: None,
            expanded: Vec::new(),
            converted: Vec::new(),
            taken: 0,
            unpacked: 0,
            stored: 0,
            room,
        }
    }

    /// The wrapped sink.
    pub fn inner(&self) -> &K {
        &self.sink
    }

    /// The wrapped sink.
    pub fn inner_mut(&mut self) -> &mut K {
        &mut self.sink
    }

    fn is_active(&self) -> bool {
        self.expander.is_some() || self.text.is_some()
    }

    fn restart(&mut self, lzw: bool, text: bool) {
        self.expander = lzw.then(Expander::new);
        self.text = text.then(|| Text::new(cfg!(windows)));
        self.taken = 0;
        self.unpacked = 0;
        self.stored = 0;
        self.expanded.clear();
    }

    fn take_room(&mut self, count: usize) -> Result<(), Error> {
        self.room = self
            .room
            .checked_sub(count as u64)
            .ok_or_else(|| ErrorKind::Limit.because("too many bytes for max_bytes"))?;
        self.stored += count as u64;
        Ok(())
    }

    /// Passes on what has been expanded.
    fn drain(&mut self, is_last: bool) -> Result<(), Error> {
        self.unpacked += self.expanded.len() as u64;
        self.converted.clear();
        match &mut self.text {
            Some(text) => {
                text.convert(&self.expanded, &mut self.converted)?;
                if is_last {
                    text.finish(&mut self.converted);
                }
            }
            None => core::mem::swap(&mut self.converted, &mut self.expanded),
        }
        self.expanded.clear();
        self.store_converted()
    }

    fn store_converted(&mut self) -> Result<(), Error> {
        for start in (0..self.converted.len()).step_by(STEP) {
            let end = self.converted.len().min(start + STEP);
            let offset = self.stored;
            self.take_room(end - start)?;
            self.sink.write(offset, &self.converted[start..end])?;
        }
        Ok(())
    }
}

impl<K: Sink> Sink for Converting<K> {
    fn begin_batch(&mut self) {
        self.sink.begin_batch();
    }

    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        self.restart(offer.lzw, offer.text);
        let is_plain = !self.is_active();
        let answer = self.sink.open(&Offer {
            lzw: false,
            text: false,
            resume: offer.resume && is_plain,
            ..*offer
        })?;
        if !is_plain && matches!(answer, Answer::AcceptAt(1..)) {
            let _ = self.sink.close(false);
            return Err(
                ErrorKind::InvalidArgument.because("a converted file cannot start at an offset")
            );
        }
        Ok(answer)
    }

    fn prefix_crc(&mut self, length: u64) -> Option<u32> {
        if self.is_active() { None } else { self.sink.prefix_crc(length) }
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        self.sink.compared(matched.filter(|_| !self.is_active()))
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        self.taken = offset + data.len() as u64;
        if !self.is_active() {
            self.take_room(data.len())?;
            return self.sink.write(offset, data);
        }
        for &byte in data {
            match &mut self.expander {
                Some(expander) => expander.expand(byte, &mut self.expanded)?,
                None => self.expanded.push(byte),
            }
            if self.expanded.len() >= STEP {
                self.drain(false)?;
            }
        }
        self.drain(false)
    }

    fn flush(&mut self) -> Result<(), Error> {
        self.sink.flush()
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        let reached = self.sink.rewind(if self.is_active() { 0 } else { offset })?;
        let forgotten = if self.is_active() {
            self.stored
        } else {
            self.taken.saturating_sub(reached).min(self.stored)
        };
        let kept = self.stored - forgotten;
        self.room = self.room.saturating_add(forgotten);
        self.restart(self.expander.is_some(), self.text.is_some());
        self.taken = reached;
        self.stored = kept;
        Ok(reached)
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        let finished = match whole && self.is_active() {
            true => self
                .expander
                .as_ref()
                .map_or(Ok(()), Expander::finish)
                .and_then(|()| self.drain(true)),
            false => Ok(()),
        };
        if let (false, Some(text)) = (whole, &mut self.text) {
            // A failure keeps what has arrived.
            self.converted.clear();
            text.take_as_text(&mut self.converted);
            let _ = self.store_converted();
        }
        finished.and(self.sink.close(whole && finished.is_ok()))
    }

    fn stored_as(&self) -> Option<&[u8]> {
        self.sink.stored_as()
    }

    fn kept(&self) -> Option<u64> {
        self.sink.kept().or(self.is_active().then_some(self.stored))
    }

    fn converted(&self) -> bool {
        self.text.as_ref().is_some_and(Text::has_changed) || self.sink.converted()
    }

    fn free_space(&mut self) -> Option<u64> {
        self.sink.free_space()
    }

    fn converts(&self) -> bool {
        true
    }

    fn file_offset(&self, offset: u64) -> u64 {
        if self.expander.is_some() { scale(offset, self.unpacked, self.taken) } else { offset }
    }
}
