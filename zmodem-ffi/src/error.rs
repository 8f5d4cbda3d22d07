//! Result codes, and text for people.

use core::ffi::{c_char, c_int, c_void};
use core::fmt::{self, Write};
use core::mem::MaybeUninit;

use zmodem_core::{Error, ErrorKind, Printable};

use crate::boundary::{UNKNOWN, bytes, bytes_mut, guard, invalid};

/// Success.
pub const ZMODEM_OK: c_int = 0;
/// An argument or an option cannot work. Nothing was sent.
pub const ZMODEM_ERROR_INVALID_ARGUMENT: c_int = -1;
/// The call does not fit what the session is doing.
pub const ZMODEM_ERROR_WRONG_STATE: c_int = -2;
/// The caller cancelled.
pub const ZMODEM_ERROR_CANCELLED: c_int = -3;
/// The peer cancelled.
pub const ZMODEM_ERROR_PEER_CANCELLED: c_int = -4;
/// No peer spoke within the start timeout.
pub const ZMODEM_ERROR_NO_ANSWER: c_int = -5;
/// Nothing moved within the timeout.
pub const ZMODEM_ERROR_TIMED_OUT: c_int = -6;
/// The link reached its end.
pub const ZMODEM_ERROR_CLOSED: c_int = -7;
/// The link's read or write failed.
pub const ZMODEM_ERROR_LINK: c_int = -8;
/// A local file could not be opened, read, written or closed.
pub const ZMODEM_ERROR_FILE: c_int = -9;
/// The peer could not store the file.
pub const ZMODEM_ERROR_PEER_FILE: c_int = -10;
/// The peer left a file unfinished.
pub const ZMODEM_ERROR_ABANDONED: c_int = -11;
/// Every try at one place failed.
pub const ZMODEM_ERROR_STUCK: c_int = -12;
/// Data never arrives whole, and no byte has had its top bit set.
pub const ZMODEM_ERROR_SEVEN_BIT_PATH: c_int = -13;
/// Headers arrive without their ZDLE.
pub const ZMODEM_ERROR_STRIPPED_ZDLE: c_int = -14;
/// The sender keeps sending subpackets that do not fit.
pub const ZMODEM_ERROR_SUBPACKET_TOO_LONG: c_int = -15;
/// The peer does not follow the protocol.
pub const ZMODEM_ERROR_PROTOCOL: c_int = -16;
/// What the receiver stored is not what was sent, and cannot be mended.
pub const ZMODEM_ERROR_CORRUPT: c_int = -17;
/// Recovery needs a source or a sink to go back further than it can.
pub const ZMODEM_ERROR_CANNOT_REWIND: c_int = -18;
/// The file does not fit 32-bit offsets, and the peer has no others.
pub const ZMODEM_ERROR_TOO_LARGE: c_int = -19;
/// `max_bytes` or `max_files` was passed.
pub const ZMODEM_ERROR_LIMIT: c_int = -20;
/// The name and its fields do not fit in 1,024 bytes, or make no sense.
pub const ZMODEM_ERROR_BAD_FILE_INFO: c_int = -21;
/// The peer refused ZTERM mode, or a command ended with a status other than 0.
pub const ZMODEM_ERROR_REFUSED: c_int = -22;
/// A callback used the object that was calling it.
pub const ZMODEM_ERROR_REENTRY: c_int = -100;
/// A fault in the library was caught. The session can only be freed.
pub const ZMODEM_ERROR_PANIC: c_int = -101;
/// There is no memory for the session, or `memory_size` is too small.
pub const ZMODEM_ERROR_OUT_OF_MEMORY: c_int = -102;
/// This build or platform lacks the feature.
pub const ZMODEM_ERROR_UNSUPPORTED: c_int = -103;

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

/// The core's error, or a code that only C has.
#[derive(Clone, Copy)]
#[allow(clippy::large_enum_variant, reason = "the small build has no heap to box the error on")]
pub(crate) enum Failure {
    Core(Error),
    Code(c_int),
}

pub(crate) type Fallible<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Core(error)
    }
}

impl Failure {
    pub(crate) fn code(&self) -> c_int {
        match self {
            Self::Core(error) => error.kind().code(),
            Self::Code(code) => *code,
        }
    }
}

/// Returns `result` as a code, and describes it in `error`.
pub(crate) fn report(error: Option<&mut MaybeUninit<zmodem_error>>, result: Fallible) -> c_int {
    let code = result.as_ref().map_or_else(Failure::code, |()| ZMODEM_OK);
    let Some(error) = error else { return code };
    // SAFETY: all zeros is a valid `zmodem_error`. Zeroing in place spares a small stack a copy.
    let error = unsafe {
        error.as_mut_ptr().write_bytes(0, 1);
        error.assume_init_mut()
    };
    (error.code, error.offset) = (code, UNKNOWN);
    if let Err(Failure::Core(cause)) = &result {
        error.os_error = cause.os_error().unwrap_or(0);
        error.offset = cause.offset().unwrap_or(UNKNOWN);
    }
    #[cfg(feature = "std")]
    match result {
        Ok(()) => 0,
        Err(Failure::Core(cause)) => write_line(&mut error.message, cause),
        Err(Failure::Code(code)) => {
            write_line(&mut error.message, Printable(text(code).to_bytes()))
        }
    };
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
