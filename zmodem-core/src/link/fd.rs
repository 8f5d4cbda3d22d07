//! A link over Unix file descriptors.

use core::time::Duration;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FileType, OFlags, fcntl_getfl, fcntl_setfl, fstat};
use rustix::io::Errno;

use super::Link;
use super::bulk::Bulk;
use crate::error::{Error, ErrorKind};

/// A link over two descriptors, which may be the same: pipes, a socket or a terminal.
///
/// The output is non-blocking while the link lives, and restored when it is dropped. A pipe that
/// proves fast is given more room. Terminal modes are left to the caller, and so is SIGPIPE on a pipe.
#[derive(Debug)]
pub struct FdLink<F: AsFd> {
    input: F,
    output: F,
    /// The flags to restore. A socket needs none changed.
    output_flags: Option<OFlags>,
    reading: Bulk,
    writing: Bulk,
    /// The last read emptied the descriptor, and nothing has been written since.
    is_ahead: bool,
}

impl<F: AsFd> FdLink<F> {
    /// A link that reads `input` and writes `output`.
    pub fn new(input: F, output: F) -> Result<Self, Error> {
        let mode = fstat(&output).map_err(failure)?.st_mode;
        let mut output_flags = None;
        if !cfg!(target_os = "linux") || FileType::from_raw_mode(mode) != FileType::Socket {
            let flags = fcntl_getfl(&output).map_err(failure)?;
            fcntl_setfl(&output, flags | OFlags::NONBLOCK).map_err(failure)?;
            output_flags = Some(flags);
        }
        Ok(Self {
            input,
            output,
            output_flags,
            reading: Bulk::new(),
            writing: Bulk::new(),
            is_ahead: false,
        })
    }

    fn try_write(&self, data: &[u8]) -> Result<usize, Error> {
        #[cfg(target_os = "linux")]
        if self.output_flags.is_none() {
            use rustix::net::{SendFlags, send};
            return moved(send(&self.output, data, SendFlags::DONTWAIT | SendFlags::NOSIGNAL));
        }
        moved(rustix::io::write(&self.output, data))
    }
}

impl<F: AsFd> Link for FdLink<F> {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        if self.is_ahead
            && !timeout.is_zero()
            && let Some(nap) = self.reading.take_nap()
        {
            std::thread::sleep(nap);
        }
        if !ready([(self.input.as_fd(), PollFlags::IN)], timeout)? {
            return Ok(0);
        }
        let count = match rustix::io::read(&self.input, &mut *buffer) {
            Ok(0) => return Err(ErrorKind::Closed.into()),
            result => moved(result)?,
        };
        self.is_ahead = count < buffer.len();
        self.reading.count(self.input.as_fd(), count);
        Ok(count)
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        self.is_ahead = false;
        let mut written = self.try_write(data)?;
        if written == 0
            && let Some(nap) = self.writing.take_nap()
        {
            std::thread::sleep(nap);
            written = self.try_write(data)?;
        }
        // Input ends the wait too: it may make this output useless.
        let wanted = [(self.output.as_fd(), PollFlags::OUT), (self.input.as_fd(), PollFlags::IN)];
        if written == 0 && ready(wanted, timeout)? {
            written = self.try_write(data)?;
        }
        self.writing.count(self.output.as_fd(), written);
        Ok(written)
    }

    fn send_break(&mut self) {
        // Only a terminal has a break, and elsewhere there is nothing to do instead.
        let _ = rustix::termios::tcsendbreak(&self.output);
    }
}

impl<F: AsFd> Drop for FdLink<F> {
    fn drop(&mut self) {
        if let Some(flags) = self.output_flags {
            let _ = fcntl_setfl(&self.output, flags);
        }
    }
}

/// Waits for any of `wanted`, and returns whether the first is ready.
fn ready<const N: usize>(
    wanted: [(BorrowedFd<'_>, PollFlags); N],
    timeout: Duration,
) -> Result<bool, Error> {
    let mut fds = wanted.map(|(fd, flags)| PollFd::from_borrowed_fd(fd, flags));
    moved(poll(&mut fds, Timespec::try_from(timeout).ok().as_ref()))?;
    Ok(!fds[0].revents().is_empty())
}

fn moved(result: Result<usize, Errno>) -> Result<usize, Error> {
    match result {
        Err(Errno::AGAIN | Errno::INTR) => Ok(0),
        result => result.map_err(failure),
    }
}

fn failure(errno: Errno) -> Error {
    match errno {
        // A pseudo-terminal reports its other side's end as EIO.
        Errno::PIPE | Errno::CONNRESET | Errno::IO => ErrorKind::Closed.into(),
        _ => Error::from(ErrorKind::Link).with_os_error(errno.raw_os_error()),
    }
}
