//! Keeps system calls large once a descriptor has proved fast.
//!
//! A peer that reads or writes a few KiB at a time would wake us as often, and the wake-ups would
//! cost more than the data. A short nap lets a batch build up instead. Slow lines never get here.

use core::time::Duration;
use std::os::fd::BorrowedFd;
use std::time::Instant;

/// So many bytes within so long make a descriptor fast: 40 MB/s.
const PROOF: (usize, Duration) = (2 << 20, Duration::from_millis(50));
const PIPE_SIZE: usize = 1 << 20;
/// A nap that gathers less than this has only held the peer up, behind a small buffer or
/// in an exchange of questions and answers.
const WORTHWHILE: usize = 16 << 10;

/// One direction of a link.
#[derive(Debug)]
pub struct Bulk {
    counted: usize,
    since: Instant,
    /// How long to nap, while the descriptor is fast.
    nap: Option<Duration>,
    has_napped: bool,
}

impl Bulk {
    pub fn new() -> Self {
        Self { counted: 0, since: Instant::now(), nap: None, has_napped: false }
    }

    /// The nap to take now, before the next call.
    pub fn take_nap(&mut self) -> Option<Duration> {
        self.has_napped = self.nap.is_some();
        self.nap
    }

    pub fn count(&mut self, fd: BorrowedFd<'_>, moved: usize) {
        if core::mem::take(&mut self.has_napped) && moved < WORTHWHILE {
            self.nap = None;
        }
        self.counted += moved;
        if self.counted >= PROOF.0 {
            let is_fast = core::mem::replace(&mut self.since, Instant::now()).elapsed() < PROOF.1;
            self.nap = is_fast.then(|| self.nap.unwrap_or_else(|| widen(fd)));
            self.counted = 0;
        }
    }
}

/// Gives a pipe more room, and returns a nap that its room can cover.
fn widen(fd: BorrowedFd<'_>) -> Duration {
    #[cfg(target_os = "linux")]
    if rustix::pipe::fcntl_setpipe_size(fd, PIPE_SIZE).is_ok() {
        return Duration::from_micros(700);
    }
    let _ = (fd, PIPE_SIZE);
    Duration::from_micros(100)
}
