//! Data that is not a plain file.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use zmodem_core::{Answer, Error, ErrorKind, Offer, Sink};

/// Reads a descriptor that others share, and so must stay blocking, without waiting long on it.
pub struct Polled(pub File);

impl Read for Polled {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Long enough for a busy writer to refill a pipe, since the session asks again only slowly.
        const WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 10_000_000 };
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&WAIT))? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => self.0.read(buffer),
        }
    }
}

/// Puts a CR before each LF. X/YMODEM cannot ask the receiver to.
pub struct WithCarriageReturns<R> {
    text: R,
    owes_line_feed: bool,
}

impl<R> WithCarriageReturns<R> {
    pub fn new(text: R) -> Self {
        Self { text, owes_line_feed: false }
    }
}

impl<R: BufRead> Read for WithCarriageReturns<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.owes_line_feed {
            let count = b"\n".as_slice().read(buffer)?;
            self.owes_line_feed = count == 0;
            return Ok(count);
        }
        let text = self.text.fill_buf()?;
        let mut line = text.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let count = line.read(buffer)?;
        self.text.consume(count);
        if let [.., last @ b'\n'] = &mut buffer[..count] {
            *last = b'\r';
            self.owes_line_feed = true;
        }
        Ok(count)
    }
}

/// A sink that writes straight into a device or a pipe, which no part can stand in for.
pub struct DeviceSink(pub File);

pub fn file_error(cause: io::Error) -> Error {
    Error::from_io(ErrorKind::File, &cause)
}

impl Sink for DeviceSink {
    fn open(&mut self, _: &Offer<'_>) -> Result<Answer, Error> {
        Ok(Answer::Accept)
    }

    fn write(&mut self, _: u64, data: &[u8]) -> Result<(), Error> {
        self.0.write_all(data).map_err(file_error)
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        self.0.seek(SeekFrom::Start(offset)).map(|_| offset).map_err(file_error)
    }

    fn close(&mut self, _: bool) -> Result<(), Error> {
        match self.0.sync_data() {
            // Pipes and most character devices have nothing to sync.
            Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => Ok(()),
            synced => synced.map_err(file_error),
        }
    }
}
