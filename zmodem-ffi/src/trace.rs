//! Records what crosses the line, and the session's decisions, in the format of docs/traces.md.

use core::cell::Cell;
use core::ffi::{c_char, c_void};
use core::fmt;
use core::time::Duration;

use zmodem_core::link::Link;
use zmodem_core::{Error, Instant};

use crate::error::write_line;

const FIRST_LINE: &str = "zmodem-trace 1";
/// A longer read or write takes several records, so that a line fits on the stack.
const RECORD_BYTES: usize = 512;
/// Two digits a byte, the time and the direction.
const LONGEST_LINE: usize = 2 * RECORD_BYTES + 32;

type Callback = unsafe extern "C" fn(*mut c_void, *const c_char);

/// Hands a trace to the caller, a line at a time. Without a callback it does nothing.
#[derive(Default)]
pub(crate) struct Tracer {
    callback: Cell<Option<(Callback, *mut c_void)>>,
    /// The time of the first line.
    origin: Cell<Option<Instant>>,
    /// The last time that the session was given.
    now: Cell<Instant>,
}

impl Tracer {
    /// `callback` must be safe to call with `user` while the tracer lives.
    pub(crate) unsafe fn connect(&self, callback: Option<Callback>, user: *mut c_void) {
        self.callback.set(callback.map(|callback| (callback, user)));
    }

    pub(crate) fn is_on(&self) -> bool {
        self.callback.get().is_some()
    }

    /// Dates the lines that follow.
    pub(crate) fn set_time(&self, now: Instant) {
        self.now.set(now);
    }

    pub(crate) fn sent(&self, data: &[u8]) {
        self.record('>', data);
    }

    pub(crate) fn received(&self, data: &[u8]) {
        self.record('<', data);
    }

    pub(crate) fn decided(&self, what_and_why: fmt::Arguments<'_>) {
        if self.is_on() {
            self.write(format_args!("# {} ! {what_and_why}", self.stamp()));
        }
    }

    fn record(&self, direction: char, data: &[u8]) {
        if self.is_on() {
            for piece in data.chunks(RECORD_BYTES) {
                self.write(format_args!("{} {direction} {}", self.stamp(), Hex(piece)));
            }
        }
    }

    /// The time of the next line. The first stamp begins the trace.
    fn stamp(&self) -> Seconds {
        let now = self.now.get();
        let origin = self.origin.get().unwrap_or_else(|| {
            self.origin.set(Some(now));
            self.write(format_args!("{FIRST_LINE}"));
            now
        });
        Seconds { micros: now.as_micros().saturating_sub(origin.as_micros()) }
    }

    fn write(&self, text: fmt::Arguments<'_>) {
        let Some((callback, user)) = self.callback.get() else { return };
        // Text that is too long is cut, and still gets its LF and NUL.
        let mut line = [0; LONGEST_LINE + 2];
        let len = write_line(&mut line[..=LONGEST_LINE], text);
        line[len] = b'\n' as c_char;
        // SAFETY: the promise made to `connect`.
        unsafe { callback(user, line.as_ptr()) };
    }
}

struct Seconds {
    micros: u64,
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06}", self.micros / 1_000_000, self.micros % 1_000_000)
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// A link that tells a tracer what crosses it, and when.
pub(crate) struct TracedLink<'a> {
    link: &'a mut dyn Link,
    tracer: &'a Tracer,
    /// The start of the system's clock, for a link that has none.
    origin: std::time::Instant,
}

impl<'a> TracedLink<'a> {
    pub(crate) fn new(link: &'a mut dyn Link, tracer: &'a Tracer) -> Self {
        Self { link, tracer, origin: std::time::Instant::now() }
    }

    fn read_clock(&mut self) -> Instant {
        let elapsed = || Instant::from_micros(self.origin.elapsed().as_micros() as u64);
        let now = self.link.now().unwrap_or_else(elapsed);
        self.tracer.set_time(now);
        now
    }
}

// A count that is too large records nothing: the pump refuses it.
impl Link for TracedLink<'_> {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        let count = self.link.read(buffer, timeout)?;
        self.read_clock();
        self.tracer.received(buffer.get(..count).unwrap_or_default());
        Ok(count)
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        let count = self.link.write(data, timeout)?;
        self.read_clock();
        self.tracer.sent(data.get(..count).unwrap_or_default());
        Ok(count)
    }

    fn now(&mut self) -> Option<Instant> {
        Some(self.read_clock())
    }

    fn send_break(&mut self) {
        self.link.send_break();
    }
}
