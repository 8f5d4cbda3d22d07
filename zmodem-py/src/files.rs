//! Python's file objects as readers, and the two places to receive into.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zmodem_core::files::{DirectorySink, MemorySink};
use zmodem_core::{Answer, Error, Offer, Options, Sink};

use crate::errors::hold;

/// A binary file object. A `read` that returns `None` has nothing yet.
pub struct Reader(pub Py<PyAny>);

/// An `OSError` fails the file. Any other exception waits for the caller, and so does the session.
fn file_error(py: Python<'_>, raised: PyErr) -> io::Error {
    if raised.is_instance_of::<PyOSError>(py) {
        let errno = raised.value(py).getattr("errno").and_then(|errno| errno.extract());
        return errno.map_or_else(|_| raised.into(), io::Error::from_raw_os_error);
    }
    hold(raised);
    io::ErrorKind::WouldBlock.into()
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let data: Option<PyBackedBytes> = Python::attach(|py| {
            let read = || -> PyResult<_> {
                Ok(self.0.bind(py).call_method1("read", (buffer.len(),))?.extract()?)
            };
            read().map_err(|raised| file_error(py, raised))
        })?;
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
        Python::attach(|py| {
            let file = self.0.bind(py);
            // Not every file object's `seek` returns the position.
            file.call_method1("seek", arguments)
                .and_then(|_| file.call_method0("tell")?.extract())
                .map_err(|raised| file_error(py, raised))
        })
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
