//! A link over Unix descriptors, which needs no GIL.

use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Mutex;
use std::time::Duration;

use pyo3::exceptions::{PyEOFError, PyOSError, PyValueError};
use pyo3::prelude::*;
use zmodem_core::link::{FdLink, Link};
use zmodem_core::{Error, ErrorKind};

use crate::options::seconds;

/// The core's link, over copies of two descriptors.
#[pyclass(frozen, module = "zmodem._native")]
pub struct Descriptors(Mutex<Option<FdLink<OwnedFd>>>);

fn copy(descriptor: i32) -> PyResult<OwnedFd> {
    if descriptor < 0 {
        return Err(PyValueError::new_err("the link is closed"));
    }
    // SAFETY: it is borrowed for one `dup`, which fails cleanly if it is not open.
    Ok(unsafe { BorrowedFd::borrow_raw(descriptor) }.try_clone_to_owned()?)
}

/// What a link written in Python would raise.
fn raise(error: Error) -> PyErr {
    match (error.kind(), error.os_error()) {
        (ErrorKind::Closed, _) => PyEOFError::new_err(error.to_string()),
        (_, Some(code)) => std::io::Error::from_raw_os_error(code).into(),
        _ => PyOSError::new_err(error.to_string()),
    }
}

impl Descriptors {
    fn with<T>(&self, work: impl FnOnce(&mut dyn Link) -> Result<T, Error>) -> Result<T, Error> {
        let mut link = self.0.lock().map_err(|_| ErrorKind::Link)?;
        work(link.as_mut().ok_or(ErrorKind::Closed)?)
    }
}

#[pymethods]
impl Descriptors {
    #[new]
    fn new(input: i32, output: i32) -> PyResult<Self> {
        Ok(Self(Some(FdLink::new(copy(input)?, copy(output)?).map_err(raise)?).into()))
    }

    fn read(&self, py: Python<'_>, size: usize, timeout: f64) -> PyResult<Vec<u8>> {
        let (mut data, timeout) = (vec![0; size], seconds(timeout)?);
        let count = py.detach(|| self.with(|link| link.read(&mut data, timeout)));
        data.truncate(count.map_err(raise)?);
        Ok(data)
    }

    fn write(&self, py: Python<'_>, data: &[u8], timeout: f64) -> PyResult<usize> {
        let timeout = seconds(timeout)?;
        py.detach(|| self.with(|link| link.write(data, timeout))).map_err(raise)
    }

    fn send_break(&self, py: Python<'_>) {
        let _ = py.detach(|| {
            self.with(|link| {
                link.send_break();
                Ok(())
            })
        });
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| drop(self.0.lock().map(|mut link| link.take())));
    }
}

/// Reaches the descriptors without the GIL.
pub struct Direct(pub Py<Descriptors>);

impl Link for Direct {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        self.0.get().with(|link| link.read(buffer, timeout))
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        self.0.get().with(|link| link.write(data, timeout))
    }

    fn send_break(&mut self) {
        Python::attach(|py| self.0.get().send_break(py));
    }
}
