//! A failure's details, and text for people.

use core::ffi::{c_char, c_int, c_void};
use core::fmt::{self, Write};
use core::mem::MaybeUninit;

use zmodem_core::{Error, ErrorKind, Printable};

use crate::boundary::{UNKNOWN, bytes, bytes_mut, guard, invalid};
use crate::codes::{
    Failure, Fallible, ZMODEM_ERROR_OUT_OF_MEMORY, ZMODEM_ERROR_PANIC, ZMODEM_ERROR_REENTRY,
    ZMODEM_ERROR_UNSUPPORTED, ZMODEM_OK,
};
use crate::growth::{Growable, end_of};

/// All that is known of a failure. It needs no initialising.
#[repr(C)]
pub struct zmodem_error {
    /// What the call returned.
    pub code: c_int,
    /// The system's error number (errno, or GetLastError), or 0.
    pub os_error: c_int,
    /// The file offset at which the transfer stood, or `ZMODEM_UNKNOWN`.
    pub offset: u64,
    /// One line that is safe to show. Empty on success, and in the small build.
    pub message: [c_char; 512],
}

// SAFETY: it holds only numbers.
unsafe impl Growable for zmodem_error {
    const FIRST_SIZE: usize = end_of!(zmodem_error, message);
}

/// Returns `result` as a code, and describes it in `error`.
pub(crate) fn report(error: Option<&mut MaybeUninit<zmodem_error>>, result: Fallible) -> c_int {
    let code = result.as_ref().map_or_else(Failure::code, |()| ZMODEM_OK);
    let Some(error) = error.map(MaybeUninit::as_mut_ptr) else { return code };
    let cause = match &result {
        Err(Failure::Core(cause)) => Some(cause),
        _ => None,
    };
    // SAFETY: every caller's struct has these fields. Filling it in place spares a small stack a copy.
    unsafe {
        error.cast::<u8>().write_bytes(0, zmodem_error::FIRST_SIZE);
        (*error).code = code;
        (*error).os_error = cause.and_then(Error::os_error).unwrap_or(0);
        (*error).offset = cause.and_then(Error::offset).unwrap_or(UNKNOWN);
        #[cfg(feature = "std")]
        match cause {
            Some(cause) => write_line(&mut (*error).message, cause),
            None if code == ZMODEM_OK => 0,
            None => write_line(&mut (*error).message, Printable(text(code).to_bytes())),
        };
    }
    code
}

/// Writes as much of `text` as fits before a NUL, in whole characters, and returns its length.
pub(crate) fn write_line(line: &mut [c_char], text: impl fmt::Display) -> usize {
    struct Line<'a>(&'a mut [c_char], usize);

    impl Write for Line<'_> {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            let room = self.0.get_mut(self.1..=self.1 + piece.len()).ok_or(fmt::Error)?;
            room.iter_mut().zip(piece.bytes()).for_each(|(slot, byte)| *slot = byte as c_char);
            self.1 += piece.len();
            Ok(())
        }
    }

    let mut line = Line(line, 0);
    // The only error is a full line.
    let _ = write!(line, "{text}");
    if let Some(end) = line.0.get_mut(line.1) {
        *end = 0;
    }
    line.1
}

fn text(code: c_int) -> &'static core::ffi::CStr {
    match code {
        ZMODEM_OK => c"success",
        ZMODEM_ERROR_REENTRY => c"a callback used the object that was calling it",
        ZMODEM_ERROR_PANIC => c"internal error in libzmodem",
        ZMODEM_ERROR_OUT_OF_MEMORY => c"not enough memory for the session",
        ZMODEM_ERROR_UNSUPPORTED => c"this build or platform lacks the feature",
        _ => ErrorKind::from_code(code).map_or(c"unknown error", ErrorKind::text),
    }
}

/// One line for any code. The string is static and never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn zmodem_error_text(code: c_int) -> *const c_char {
    text(code).as_ptr()
}

/// Copies a peer's bytes to `output` as a UTF-8 string, with control characters and invalid bytes
/// as \xNN, and returns its length. It is cut to fit; a `room` of 4 * `size` + 1 always does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_printable(
    text: *const c_void,
    size: usize,
    output: *mut c_char,
    room: usize,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (text, output) =
            unsafe { (bytes(text, size)?, bytes_mut(output, room.min(c_int::MAX as usize))?) };
        if output.is_empty() {
            return Err(invalid("there is no room for the NUL").into());
        }
        Ok(write_line(output, Printable(text)) as c_int)
    })
}
