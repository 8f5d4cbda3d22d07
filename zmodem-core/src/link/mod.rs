//! The blocking loop: a [`Pump`] runs a session over a [`Link`].

#[cfg(all(feature = "std", unix))]
mod bulk;
#[cfg(all(feature = "std", unix))]
mod fd;

use core::ops::Range;
use core::time::Duration;

#[cfg(all(feature = "std", unix))]
pub use fd::FdLink;

use crate::FULL;
use crate::error::{Error, ErrorKind};
use crate::event::Signal;
use crate::session::Session;
use crate::time::Instant;

type Micros = u64;

/// The longest that one read or write may wait, so that a cancel is seen soon.
const LONGEST_WAIT: Micros = 100_000;
/// A write that takes longer than this was too large a batch for the line.
const BRISK_WRITE: Micros = 20_000;
const SMALLEST_BATCH: usize = 256;

/// A byte stream to the peer.
///
/// Either call may fail with `ErrorKind::Cancelled` to cancel the session, after which the pump
/// goes on to tell the peer; a second time, to stop waiting for the line to go quiet. Any other
/// error, such as `ErrorKind::Closed`, ends the session at once.
pub trait Link {
    /// Returns as soon as any bytes have come, or 0 after `timeout`, which may be zero.
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error>;

    /// Writes some of `data` and returns how much: 0 if the line stayed full. It should not wait
    /// longer than `timeout`.
    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error>;

    /// The link's own clock. Without one, the pump uses the system's; in the small build it counts
    /// the waits that ran out.
    fn now(&mut self) -> Option<Instant> {
        None
    }

    /// Sends a break, if the line has such a thing.
    fn send_break(&mut self) {}
}

impl<L: Link + ?Sized> Link for &mut L {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        (**self).read(buffer, timeout)
    }
    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        (**self).write(data, timeout)
    }
    fn now(&mut self) -> Option<Instant> {
        (**self).now()
    }
    fn send_break(&mut self) {
        (**self).send_break();
    }
}

/// Moves bytes between a link and one session after another.
pub struct Pump<L, B> {
    link: L,
    /// Input, then output: `half` bytes each, from `start`.
    buffer: B,
    start: usize,
    half: usize,
    unread: Range<usize>,
    unwritten: Range<usize>,
    /// How much output to take at once: large on a fast line, small on a slow one.
    batch: usize,
    batch_taken: Instant,
    /// A write failed. What the peer sent before it left may still say why.
    write_error: Option<Error>,
    #[cfg(feature = "std")]
    origin: std::time::Instant,
    #[cfg(not(feature = "std"))]
    waited: Instant,
}

#[cfg(feature = "std")]
impl<L: Link> Pump<L, std::vec::Vec<u8>> {
    /// A pump with buffers for the fastest of lines.
    pub fn new(link: L) -> Self {
        let half = 128 << 10;
        let buffer = std::vec![0; 2 * half + crate::bytes::CACHE_LINE];
        Self {
            start: crate::bytes::cache_line_gap(&buffer),
            half,
            ..Self::with_buffer(link, buffer)
        }
    }
}

impl<L: Link, B: AsRef<[u8]> + AsMut<[u8]>> Pump<L, B> {
    /// A pump that works in `buffer`, which needs at least 2 bytes; 32 do for a UART.
    pub fn with_buffer(link: L, buffer: B) -> Self {
        Self {
            link,
            start: 0,
            half: buffer.as_ref().len() / 2,
            buffer,
            unread: 0..0,
            unwritten: 0..0,
            batch: SMALLEST_BATCH * 4,
            batch_taken: Instant::default(),
            write_error: None,
            #[cfg(feature = "std")]
            origin: std::time::Instant::now(),
            #[cfg(not(feature = "std"))]
            waited: Instant::default(),
        }
    }

    /// Runs `session` to its end.
    pub fn run(&mut self, session: &mut (impl Session + ?Sized)) -> Result<(), Error> {
        loop {
            if let Some(result) = self.step(session) {
                return result;
            }
        }
    }

    /// One write and one read, which wait at most 100 ms. Returns the result once there is one.
    pub fn step(&mut self, session: &mut (impl Session + ?Sized)) -> Option<Result<(), Error>> {
        self.feed(session);
        let outcome = self.send(session).and_then(|busy| match session.result() {
            None => self.receive(session, busy),
            Some(_) => Ok(()),
        });
        match outcome {
            Ok(()) => self.feed(session),
            Err(error) if error.kind() == ErrorKind::Cancelled => session.cancel(),
            Err(error) => session.disconnect(error),
        }
        let result = session.result()?;
        self.finish_writing();
        Some(result)
    }

    /// Bytes that were read but followed the session's end. They come after
    /// [`Session::leftover`], and go to the next session that this pump runs.
    pub fn leftover(&self) -> &[u8] {
        self.buffer.as_ref().get(self.unread.clone()).unwrap_or_default()
    }

    /// The link.
    pub fn link_mut(&mut self) -> &mut L {
        &mut self.link
    }

    /// The time that this pump gives its sessions, for feeding one directly.
    pub fn now(&mut self) -> Instant {
        #[cfg(feature = "std")]
        let own = || Instant::from_micros(crate::time::micros(self.origin.elapsed()));
        #[cfg(not(feature = "std"))]
        let own = || self.waited;
        self.link.now().unwrap_or_else(own)
    }

    fn feed(&mut self, session: &mut (impl Session + ?Sized)) {
        if !self.unread.is_empty() {
            let now = self.now();
            self.unread.start += session.feed(now, self.leftover());
        }
    }

    /// Returns whether there may be more to send at once.
    fn send(&mut self, session: &mut (impl Session + ?Sized)) -> Result<bool, Error> {
        let now = self.now();
        match session.take_signal() {
            Some(Signal::Purge) => self.unwritten = 0..0,
            Some(Signal::Break) => self.link.send_break(),
            None => {}
        }
        if self.unwritten.is_empty() {
            let start = self.start + self.half;
            let room = self
                .buffer
                .as_mut()
                .get_mut(start..start + self.batch.min(self.half))
                .unwrap_or_default();
            self.unwritten = start..start + session.take_output(now, room);
            self.batch_taken = now;
        } else {
            session.take_output(now, &mut []);
        }
        if self.unwritten.is_empty() {
            return Ok(false);
        }
        match self.write(Self::wait(session, now)) {
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => (self.write_error, self.unwritten) = (Some(error), 0..0),
            Ok(()) if FULL && self.unwritten.is_empty() => self.resize_batch(),
            Ok(()) => {}
        }
        Ok(true)
    }

    fn write(&mut self, wait: Micros) -> Result<(), Error> {
        let data = self.buffer.as_ref().get(self.unwritten.clone()).unwrap_or_default();
        let written = self.link.write(data, duration(wait))?;
        if written > data.len() {
            return Err(ErrorKind::InvalidArgument.because("the link wrote more than it was given"));
        }
        self.unwritten.start += written;
        self.count_wait(written, wait);
        Ok(())
    }

    fn resize_batch(&mut self) {
        if self.now().since(self.batch_taken) > BRISK_WRITE {
            self.batch = (self.batch / 4).max(SMALLEST_BATCH);
        } else if self.unwritten.end - self.start - self.half >= self.batch {
            self.batch = (self.batch * 2).min(self.half);
        }
    }

    fn receive(&mut self, session: &mut (impl Session + ?Sized), busy: bool) -> Result<(), Error> {
        if !self.unread.is_empty() {
            return Ok(());
        }
        let wait = if busy { 0 } else { Self::wait(session, self.now()) };
        let Self { start, half, .. } = *self;
        if half == 0 {
            return Err(ErrorKind::InvalidArgument.because("the pump's buffer is too small"));
        }
        let count = self.link.read(
            self.buffer.as_mut().get_mut(start..start + half).unwrap_or_default(),
            duration(wait),
        )?;
        if count > half {
            return Err(
                ErrorKind::InvalidArgument.because("the link read more than there was room for")
            );
        }
        self.unread = start..start + count;
        self.count_wait(count, wait);
        match self.write_error {
            Some(error) if count == 0 => Err(error),
            _ => Ok(()),
        }
    }

    /// The last bytes of a session get one second, since flow control may block them for ever.
    fn finish_writing(&mut self) {
        let limit = self.now().after(1_000_000);
        while !self.unwritten.is_empty() && self.now() < limit && self.write(LONGEST_WAIT).is_ok() {
        }
        self.unwritten = 0..0;
    }

    fn wait(session: &(impl Session + ?Sized), now: Instant) -> Micros {
        session.deadline().map_or(LONGEST_WAIT, |deadline| deadline.since(now).min(LONGEST_WAIT))
    }

    #[cfg_attr(feature = "std", expect(unused_variables))]
    fn count_wait(&mut self, moved: usize, wait: Micros) {
        #[cfg(not(feature = "std"))]
        if moved == 0 {
            self.waited = self.waited.after(wait);
        }
    }
}

/// Rounds up to whole milliseconds, which is all that most links can wait.
fn duration(wait: Micros) -> Duration {
    Duration::new(0, (wait as u32).div_ceil(1000) * 1_000_000)
}
