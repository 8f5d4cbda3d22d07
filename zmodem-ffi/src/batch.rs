//! The paths that a sender has yet to send.

use core::ffi::{CStr, c_char};
use core::ptr::NonNull;
use std::path::Path;

use zmodem_core::files::FileSource;
use zmodem_core::{Chunk, Error, Next, Source};

use crate::boundary::required;

/// A queue of paths that knows when it is too late to add one.
pub(crate) struct Paths {
    files: FileSource,
    recursive: bool,
    ended: bool,
}

impl Paths {
    pub(crate) fn new(recursive: bool) -> Self {
        Self { files: FileSource::new(), recursive, ended: false }
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.ended
    }

    pub(crate) fn expect_more(&mut self, more: bool) {
        self.files.expect_more(more);
    }

    pub(crate) unsafe fn add(&mut self, path: *const c_char) -> Result<(), Error> {
        // SAFETY: the header's contract.
        self.files.add_path(unsafe { to_path(path) }?, self.recursive)
    }
}

impl Source for Paths {
    fn next(&mut self, lzw: bool) -> Next<'_> {
        let next = self.files.next(lzw);
        self.ended = matches!(next, Next::End);
        next
    }
    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        self.files.read(offset)
    }
    fn close(&mut self) {
        self.files.close();
    }
    fn reach(&self) -> Option<u32> {
        self.files.reach()
    }
}

pub(crate) unsafe fn to_path<'a>(path: *const c_char) -> Result<&'a Path, Error> {
    // SAFETY: it is a C string.
    let path = unsafe { CStr::from_ptr(required(NonNull::new(path.cast_mut()))?.as_ptr()) };
    #[cfg(unix)]
    let path: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(path.to_bytes());
    #[cfg(not(unix))]
    let path = path.to_str().map_err(|_| crate::boundary::invalid("a path is not UTF-8"))?;
    Ok(Path::new(path))
}
