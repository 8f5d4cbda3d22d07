//! Holds a file's data back until Python has heard of its offer.
//!
//! Python hears of an offer only after the call that made it. Between two of our ends, that same
//! call would send all of a small file, and a skip would come too late.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use zmodem_core::{Chunk, Error, Next, Source};

/// Shared by the queue of events, which shuts it, and the source.
#[derive(Clone, Default)]
pub struct Gate(Arc<AtomicBool>);

impl Gate {
    pub fn set_shut(&self, is_shut: bool) {
        self.0.store(is_shut, Ordering::Relaxed);
    }
}

pub struct Gated<S> {
    pub source: S,
    pub gate: Gate,
}

impl<S: Source> Source for Gated<S> {
    fn next(&mut self, lzw: bool) -> Next<'_> {
        self.source.next(lzw)
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        if self.gate.0.load(Ordering::Relaxed) {
            Ok(Chunk::Later)
        } else {
            self.source.read(offset)
        }
    }

    fn close(&mut self) {
        self.source.close();
    }

    fn reach(&self) -> Option<u32> {
        self.source.reach()
    }

    fn compresses(&self) -> bool {
        self.source.compresses()
    }

    fn file_offset(&self, offset: u64) -> u64 {
        self.source.file_offset(offset)
    }
}
