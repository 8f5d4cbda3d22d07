//! Errors, in both directions.

use std::cell::RefCell;

use pyo3::exceptions::{PyEOFError, PyException, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use zmodem_core::{Error, ErrorKind};

pyo3::create_exception!(zmodem._native, Failure, PyException, "Its arguments are a `Cause`.");
pyo3::create_exception!(zmodem._native, Closed, PyEOFError, "A link has reached its end.");
pyo3::create_exception!(zmodem._native, Failed, PyOSError, "A link or a file has failed.");

/// An error's kind, message, offset and system error number.
pub type Cause = (&'static str, String, Option<u64>, Option<i32>);

pub fn cause(error: &Error) -> Cause {
    (error.kind().name(), error.to_string(), error.offset(), error.os_error())
}

/// The caller's mistakes get Python's own exceptions.
pub fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::InvalidArgument => PyValueError::new_err(error.to_string()),
        ErrorKind::WrongState => PyRuntimeError::new_err(error.to_string()),
        _ => Failure::new_err(cause(&error)),
    }
}

thread_local! {
    static HELD: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Keeps an exception that Python raised beneath the core, which cannot carry it.
pub fn hold(raised: PyErr) {
    let first = HELD.take().unwrap_or(raised);
    HELD.set(Some(first));
}

pub fn is_holding() -> bool {
    HELD.with_borrow(Option::is_some)
}

/// Raises what was held.
pub fn release() -> PyResult<()> {
    HELD.take().map_or(Ok(()), Err)
}
