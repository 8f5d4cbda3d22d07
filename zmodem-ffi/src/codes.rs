//! Result codes.

use core::ffi::c_int;

use zmodem_core::Error;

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
/// A file was skipped, and `strict` is set.
pub const ZMODEM_ERROR_SKIPPED: c_int = -23;
/// All was sent, but nothing shows that the peer took the end of it.
pub const ZMODEM_ERROR_UNCONFIRMED: c_int = -24;
/// The path eats or adds bytes that X/YMODEM cannot escape, such as XON, XOFF or CR.
pub const ZMODEM_ERROR_ALTERED_BYTES: c_int = -25;
/// A callback used the object that was calling it.
pub const ZMODEM_ERROR_REENTRY: c_int = -100;
/// A fault in the library was caught. The session can only be freed.
pub const ZMODEM_ERROR_PANIC: c_int = -101;
/// There is no memory for the session, or `memory_size` is too small.
pub const ZMODEM_ERROR_OUT_OF_MEMORY: c_int = -102;
/// This build or platform lacks the feature.
pub const ZMODEM_ERROR_UNSUPPORTED: c_int = -103;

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
