//! Why a file or a session failed.

use core::ffi::CStr;
use core::fmt;

use crate::bytes::{Bytes, Printable};

/// The small build has no room for details.
pub(crate) const DETAIL_LEN: usize = if crate::FULL { 200 } else { 0 };

macro_rules! error_kinds {
    ($($(#[$doc:meta])* $name:ident = $code:literal, $text:literal;)*) => {
        /// The cause of an [`Error`]. The numbers are those of the C ABI and never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        #[repr(i8)]
        pub enum ErrorKind {
            $($(#[$doc])* $name = $code,)*
        }

        impl ErrorKind {
            /// The kind with this number.
            pub const fn from_code(code: i32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }

            /// The name of this variant, such as `TimedOut`. It never changes.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name),)*
                }
            }

            /// One line that tells a user what happened.
            pub const fn text(self) -> &'static CStr {
                match self {
                    $(Self::$name => $text,)*
                }
            }
        }
    };
}

error_kinds! {
    /// An argument or an option cannot work. Nothing was sent.
    InvalidArgument = -1, c"invalid argument";
    /// The call does not fit what the session is doing.
    WrongState = -2, c"the session cannot do that now";
    /// The caller cancelled.
    Cancelled = -3, c"cancelled";
    /// The peer cancelled.
    PeerCancelled = -4, c"the peer cancelled the transfer";
    /// No peer spoke within the start timeout.
    NoAnswer = -5, c"the transfer never started";
    /// Nothing moved within the timeout.
    TimedOut = -6, c"timed out: the peer stopped answering";
    /// The link reached its end.
    Closed = -7, c"the line closed";
    /// The link's read or write failed.
    Link = -8, c"the line failed";
    /// A local file could not be opened, read, written or closed.
    File = -9, c"file error";
    /// The peer could not store the file.
    PeerFile = -10, c"the peer could not store the file";
    /// The peer left a file unfinished.
    Abandoned = -11, c"the peer abandoned the file";
    /// Every try at one place failed.
    Stuck = -12, c"the same data is damaged on every try; if the path eats control characters, turn on control escaping";
    /// Data never arrives whole, and no byte has had its top bit set.
    SevenBitPath = -13, c"the path seems to clear bit 7; ZMODEM needs 8 data bits and no parity";
    /// Headers arrive without their ZDLE.
    StrippedZdle = -14, c"the path strips ZDLE (Ctrl-X), as tmux and screen do";
    /// The sender keeps sending subpackets that do not fit.
    SubpacketTooLong = -15, c"the sender's subpackets are longer than this receiver can hold";
    /// The peer does not follow the protocol.
    Protocol = -16, c"the peer does not follow the protocol";
    /// What the receiver stored is not what was sent, and cannot be mended.
    Corrupt = -17, c"the received data differs from the data sent";
    /// Recovery needs a source or a sink to go back further than it can.
    CannotRewind = -18, c"recovery needs to go back further than the file allows";
    /// The file does not fit 32-bit offsets, and the peer has no others.
    TooLarge = -19, c"the peer cannot handle a file of 4 GiB or more";
    /// `max_bytes` or `max_files` was passed.
    Limit = -20, c"the transfer passes the receiver's limit";
    /// The name and its fields do not fit in 1,024 bytes, or make no sense.
    BadFileInfo = -21, c"the file's name or information is unusable";
    /// The peer refused ZTERM mode, or a command ended with a status other than 0.
    Refused = -22, c"the peer refused or failed the command";
    /// A file was skipped, and `strict` is set.
    Skipped = -23, c"the file was skipped";
    /// All was sent, but nothing shows that the peer took the end of it.
    Unconfirmed = -24, c"it is not known whether the peer took all of the file";
    /// The path eats or adds bytes that X/YMODEM cannot escape, such as XON, XOFF or CR.
    AlteredBytes = -25, c"the path changes bytes";
}

impl ErrorKind {
    /// The stable negative number of this kind.
    pub const fn code(self) -> i32 {
        self as i32
    }
}

/// A failure: its kind, and what is known of where and why. It displays as one safe line.
/// The small build keeps only the kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    #[cfg(feature = "full")]
    context: Context,
}

const _: () = assert!(crate::FULL || size_of::<Error>() == 1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Context {
    os_error: Option<i32>,
    offset: Option<u64>,
    detail: Bytes<DETAIL_LEN>,
}

impl Error {
    /// The cause.
    pub const fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file offset at which the transfer stood.
    pub fn offset(&self) -> Option<u64> {
        self.context()?.offset
    }

    /// The operating system's error number.
    pub fn os_error(&self) -> Option<i32> {
        self.context()?.os_error
    }

    fn detail(&self) -> &[u8] {
        self.context().map_or(&[], |context| &context.detail)
    }

    fn context(&self) -> Option<&Context> {
        #[cfg(feature = "full")]
        return Some(&self.context);
        #[cfg(not(feature = "full"))]
        None
    }

    #[inline]
    #[cfg_attr(not(feature = "full"), expect(unused_mut, unused_variables))]
    fn with(mut self, change: impl FnOnce(&mut Context)) -> Self {
        #[cfg(feature = "full")]
        change(&mut self.context);
        self
    }

    /// Attaches the operating system's error number, unless it is 0.
    #[must_use]
    #[inline]
    pub fn with_os_error(self, code: i32) -> Self {
        self.with(|context| context.os_error = (code != 0).then_some(code))
    }

    /// Appends to the message.
    #[must_use]
    #[inline]
    pub fn with_detail(self, detail: impl AsRef<[u8]>) -> Self {
        self.with(|context| context.detail.extend(detail.as_ref()))
    }

    #[inline]
    pub(crate) fn at(self, offset: u64) -> Self {
        self.with(|context| context.offset = Some(offset))
    }

    /// An error of `kind` caused by `cause`.
    #[cfg(feature = "std")]
    pub fn from_io(kind: ErrorKind, cause: &std::io::Error) -> Self {
        use std::string::ToString;
        match cause.raw_os_error() {
            Some(code) => Self::from(kind).with_os_error(code),
            None => Self::from(kind).with_detail(cause.to_string()),
        }
    }

    /// Puts the name of the file at fault before the detail.
    #[cfg(feature = "std")]
    pub(crate) fn about(self, name: &[u8]) -> Self {
        // Of a long path, the end says most.
        let name = crate::bytes::tail(name, name.len().saturating_sub(DETAIL_LEN * 2 / 3));
        let separator = if self.detail().is_empty() { "" } else { ": " };
        let bare = self.with(|context| context.detail.clear());
        bare.with_detail(name).with_detail(separator).with_detail(self.detail())
    }
}

impl ErrorKind {
    #[inline]
    pub(crate) fn because(self, reason: &'static str) -> Error {
        Error::from(self).with_detail(reason)
    }
}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self {
            kind,
            #[cfg(feature = "full")]
            context: Context { os_error: None, offset: None, detail: Bytes::new() },
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(self.kind.text().to_bytes()).fmt(f)?;
        if !self.detail().is_empty() {
            write!(f, ": {}", Printable(self.detail()))?;
        }
        if let Some(code) = self.os_error() {
            #[cfg(feature = "std")]
            write!(f, ": {}", std::io::Error::from_raw_os_error(code))?;
            #[cfg(not(feature = "std"))]
            write!(f, ": system error {code}")?;
        }
        match self.offset() {
            Some(offset) => write!(f, " (at offset {offset})"),
            None => Ok(()),
        }
    }
}

impl core::error::Error for Error {}
