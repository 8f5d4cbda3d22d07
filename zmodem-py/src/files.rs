//! Python's file objects as readers, and the two places to receive into.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zmodem_core::files::{DirectorySink, MemorySink};
use zmodem_core::{Answer, Error, Offer, Options, Sink};

use crate::errors::{Closed, Failed, hold};

/// A file of Python's, whose `read` returns `None` if it has nothing yet.
///
/// An iterator that has raised, or that returns because it cancelled, looks as if it had ended. So
/// neither is asked again, and what it says then is never taken for the end of the file.
pub struct Reader {
    file: Py<PyAny>,
    cancelled: Arc<AtomicBool>,
    stopped: Option<Stop>,
}

enum Stop {
    /// The file failed, with the system's error number or with this text.
    Failed(Result<i32, String>),
    /// The session is about to be cancelled, and the file waits for that.
    Cancelled,
}

impl Stop {
    fn from_exception(py: Python<'_>, raised: PyErr) -> Self {
        if !raised.is_instance_of::<Failed>(py) && !raised.is_instance_of::<Closed>(py) {
            hold(raised);
            return Self::Cancelled;
        }
        let errno = raised.value(py).getattr("errno").and_then(|errno| errno.extract());
        Self::Failed(errno.map_err(|_| raised.value(py).to_string()))
    }

    fn error(&self) -> io::Error {
        match self {
            Self::Failed(Ok(errno)) => io::Error::from_raw_os_error(*errno),
            Self::Failed(Err(text)) => io::Error::other(text.clone()),
            Self::Cancelled => io::ErrorKind::WouldBlock.into(),
        }
    }
}

impl Reader {
    pub fn new(file: Py<PyAny>, cancelled: Arc<AtomicBool>) -> Self {
        Self { file, cancelled, stopped: None }
    }

    fn call<T>(&mut self, work: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<T>) -> io::Result<T> {
        if let Some(stop) = &self.stopped {
            return Err(stop.error());
        }
        Python::attach(|py| {
            work(self.file.bind(py)).map_err(|raised| Stop::from_exception(py, raised))
        })
        .map_err(|stop| self.stopped.insert(stop).error())
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let data: Option<PyBackedBytes> =
            self.call(|file| Ok(file.call_method1("read", (buffer.len(),))?.extract()?))?;
        if self.cancelled.load(Ordering::Relaxed) {
            return Err(self.stopped.insert(Stop::Cancelled).error());
        }
        let data = data.ok_or(io::ErrorKind::WouldBlock)?;
        let room = buffer.get_mut(..data.len());
        room.ok_or_else(|| io::Error::other("read() returned too much"))?.copy_from_slice(&data);
        Ok(data.len())
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let arguments: (i128, u8) = match to {
            SeekFrom::Start(offset) => (offset.into(), 0),
            SeekFrom::Current(offset) => (offset.into(), 1),
            SeekFrom::End(offset) => (offset.into(), 2),
        };
        self.call(|file| file.call_method1("seek", arguments)?.extract())
    }
}

/// Carries a file's content from the sink that closes it to the event that reports it.
#[derive(Clone, Default)]
pub struct Handover(Arc<Mutex<Option<Vec<u8>>>>);

impl Handover {
    pub fn take(&self) -> Option<Vec<u8>> {
        self.0.lock().ok()?.take()
    }
}

struct Memory(MemorySink, Handover);

impl Sink for Memory {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        self.0.open(offer)
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        self.0.write(offset, data)
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        self.0.rewind(offset)
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        // The emptied entry stays, so that the sink still bounds the number of files.
        if let (true, Some(file), Ok(mut slot)) =
            (whole, self.0.files_mut().last_mut(), self.1.0.lock())
        {
            *slot = Some(std::mem::take(&mut file.data));
        }
        self.0.close(whole)
    }

    fn free_space(&mut self) -> Option<u64> {
        self.0.free_space()
    }
}

pub type AnySink = Box<dyn Sink + Send>;

pub fn memory(options: &Options, content: Handover) -> AnySink {
    let sink = match options.max_bytes {
        0 => MemorySink::new(),
        limit => MemorySink::with_limit(limit),
    };
    Box::new(Memory(sink, content))
}

pub fn directory(
    path: PathBuf,
    options: &Options,
    decode_name: Option<Py<PyAny>>,
) -> Result<AnySink, Error> {
    let mut sink = DirectorySink::new(path, options)?;
    if let Some(decode) = decode_name {
        sink.set_name_decoder(move |name| {
            Python::attach(|py| decode.call1(py, (name,))?.extract(py)).unwrap_or_else(|raised| {
                hold(raised);
                String::from_utf8_lossy(name).into()
            })
        });
    }
    Ok(Box::new(sink))
}
