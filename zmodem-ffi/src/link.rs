//! The line to the peer.

use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::ptr::NonNull;
use core::sync::atomic::AtomicU32;
use core::time::Duration;

use zmodem_core::link::Link;
use zmodem_core::{Error, ErrorKind, Instant};

use crate::boundary::{guard, instant, invalid, required};
use crate::codes::{Failure, Fallible, ZMODEM_ERROR_CANCELLED, ZMODEM_ERROR_CLOSED};
use crate::control::request_cancel;
use crate::growth::{self, Growable, end_of};

/// A byte stream to the peer, for the blocking calls. They use it in place, so it must stay put
/// while one runs. From a COMMAND or TRANSFER_BACK event, another blocking call may use it.
///
/// `read` and `write` may return `ZMODEM_ERROR_CANCELLED` to cancel, or `ZMODEM_ERROR_CLOSED` at the
/// end of the stream. Any other negative number ends the session with `ZMODEM_ERROR_LINK`.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_link {
    /// sizeof(zmodem_link).
    pub struct_size: usize,
    /// Passed to the callbacks.
    pub user: *mut c_void,
    /// Returns the count of bytes read, up to `room`, as soon as there are any; or 0 after
    /// `timeout_ms`, which is 0 to 100.
    pub read: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            buffer: *mut c_void,
            room: usize,
            timeout_ms: u32,
        ) -> c_int,
    >,
    /// Returns the count of bytes written, up to `size`; 0 if the line stayed full for
    /// `timeout_ms`. It may wait longer, which delays a cancel.
    pub write: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            data: *const c_void,
            size: usize,
            timeout_ms: u32,
        ) -> c_int,
    >,
    /// Returns the time. Optional: without it the system's clock is used, and the small build
    /// counts the waits that ran out.
    pub now_ms: Option<unsafe extern "C" fn(user: *mut c_void) -> u64>,
    /// Sends a break. Optional.
    pub send_break: Option<unsafe extern "C" fn(user: *mut c_void)>,
    /// Gets the bytes that were read but follow the session, such as a prompt, in order, just
    /// before the call returns. Optional.
    pub leftover: Option<unsafe extern "C" fn(user: *mut c_void, data: *const c_void, size: usize)>,
    /// Bytes of the session that the caller has already read, such as a detector's header.
    pub pending: *const c_void,
    /// Their count. The call that uses them sets it to 0.
    pub pending_size: Cell<usize>,
    /// Private.
    pub private_fds: [c_int; 3],
    /// Private.
    pub private_cancels: AtomicU32,
    /// Private.
    pub private_call: Cell<*const c_void>,
}

// SAFETY: it holds only numbers, raw pointers and optional functions.
unsafe impl Growable for zmodem_link {
    const FIRST_SIZE: usize = end_of!(zmodem_link, private_call);
}

/// What carries a link's bytes, as `private_fds` says.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "std"), expect(dead_code))]
pub(crate) enum Stream {
    Callbacks,
    /// The caller's, to read and to write.
    Descriptors([c_int; 2]),
    /// A serial port that the link owns.
    Port(c_int),
}

impl Stream {
    const DESCRIPTORS: c_int = 1;
    const PORT: c_int = 2;

    /// Fills the caller's link, whose size is not known.
    pub(crate) unsafe fn make_link(self, link: NonNull<zmodem_link>) {
        let private_fds = match self {
            Self::Callbacks => [0; 3],
            Self::Descriptors([input, output]) => [Self::DESCRIPTORS, input, output],
            Self::Port(number) => [Self::PORT, number, 0],
        };
        let struct_size = zmodem_link::FIRST_SIZE;
        let filled = zmodem_link { struct_size, private_fds, ..zmodem_link::default() };
        // SAFETY: the header's contract.
        unsafe { growth::write_first(link, &filled) };
    }
}

/// The caller's link. It is used in place, since another thread may cancel it, and a field at a
/// time, since it may be shorter than ours.
#[derive(Clone, Copy)]
pub(crate) struct Line(*const zmodem_link);

/// Borrows a field that every caller's link has.
macro_rules! field {
    ($line:expr, $name:ident) => {
        $line.field(|link| {
            use $crate::growth::Growable;
            const { assert!(core::mem::offset_of!(zmodem_link, $name) < zmodem_link::FIRST_SIZE) };
            // SAFETY: `Line::new` has checked the link's size, and the field is within it.
            unsafe { &raw const (*link).$name }
        })
    };
}
pub(crate) use field;

/// Makes `link`, which needs no initialising, one over two descriptors. They may be the same: pipes,
/// a socket or a terminal. `user`, `leftover` and `pending` can be set afterwards. Unix only.
///
/// The descriptors stay the caller's, and so do terminal modes and SIGPIPE. `output` is
/// non-blocking during a call, and restored after it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_from_fds(
    link: Option<NonNull<zmodem_link>>,
    input: c_int,
    output: c_int,
) -> c_int {
    guard(|| {
        if !cfg!(all(unix, feature = "std")) {
            return Err(Failure::Code(crate::codes::ZMODEM_ERROR_UNSUPPORTED));
        }
        if input < 0 || output < 0 {
            return Err(invalid("a descriptor is negative").into());
        }
        // SAFETY: the header's contract.
        Ok(unsafe { Stream::Descriptors([input, output]).make_link(required(link)?) })
    })
}

/// Cancels the blocking call on `link`, or the next if none is running. The call tells the peer,
/// and waits for the line to go quiet unless it is cancelled again. Safe from any thread, and from
/// a signal handler.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_cancel(link: *mut zmodem_link) -> c_int {
    guard(|| {
        // SAFETY: the header's contract. Only the atomic field is used.
        let link = unsafe { Line::new(link) }?;
        Ok(request_cancel(field!(link, private_cancels)))
    })
}

impl Line {
    /// `link` must stay put while the result is used.
    pub(crate) unsafe fn new(link: *const zmodem_link) -> Result<Self, Error> {
        // SAFETY: the header's contract.
        unsafe { growth::check(link) }.map(|_| Self(link))
    }

    #[inline(always)]
    pub(crate) fn field<F>(&self, locate: impl FnOnce(*const zmodem_link) -> *const F) -> &F {
        // SAFETY: the promise made to `new`.
        unsafe { &*locate(self.0) }
    }

    pub(crate) fn user(&self) -> *mut c_void {
        *field!(self, user)
    }

    #[cfg(feature = "std")]
    pub(crate) fn is_in_use(&self) -> bool {
        !field!(self, private_call).get().is_null()
    }

    /// Whether a cancel was waiting.
    #[cfg(feature = "std")]
    pub(crate) fn take_cancel(&self) -> bool {
        crate::control::take_cancels(field!(self, private_cancels)) != 0
    }

    #[cfg(feature = "std")]
    pub(crate) fn stream(&self) -> Stream {
        match *field!(self, private_fds) {
            [Stream::DESCRIPTORS, input @ (0..), output @ (0..)] => {
                Stream::Descriptors([input, output])
            }
            [Stream::PORT, number @ (0..), _] => Stream::Port(number),
            _ => Stream::Callbacks,
        }
    }

    pub(crate) fn with_stream(self, body: impl FnOnce(&mut dyn Link) -> Fallible) -> Fallible {
        #[cfg(feature = "std")]
        match self.stream() {
            #[cfg(unix)]
            Stream::Descriptors(pair) => {
                // SAFETY: the caller keeps them open during the call.
                let [input, output] =
                    pair.map(|fd| unsafe { std::os::fd::BorrowedFd::borrow_raw(fd) });
                return body(&mut zmodem_core::link::FdLink::new(input, output)?);
            }
            // SAFETY: it stays open until the link forgets it, which it cannot during a call.
            Stream::Port(number) => return body(&mut unsafe { crate::serial::link(number) }?),
            _ => {}
        }
        required(field!(self, read).and(*field!(self, write)))?;
        body(&mut { self })
    }
}

/// The pump itself refuses a count that is too large.
fn moved(returned: c_int) -> Result<usize, Error> {
    match returned {
        0.. => Ok(returned as usize),
        ZMODEM_ERROR_CANCELLED => Err(ErrorKind::Cancelled.into()),
        ZMODEM_ERROR_CLOSED => Err(ErrorKind::Closed.into()),
        _ => Err(ErrorKind::Link.into()),
    }
}

impl Link for Line {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        let read = required(*field!(self, read))?;
        let room = buffer.len();
        // SAFETY: the caller's callback, with its own `user` and a buffer of that size.
        moved(unsafe {
            read(self.user(), buffer.as_mut_ptr().cast(), room, timeout.subsec_millis())
        })
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        let write = required(*field!(self, write))?;
        // SAFETY: as in `read`.
        moved(unsafe {
            write(self.user(), data.as_ptr().cast(), data.len(), timeout.subsec_millis())
        })
    }

    fn now(&mut self) -> Option<Instant> {
        let now_ms = (*field!(self, now_ms))?;
        // SAFETY: the caller's callback, with its own `user`.
        Some(instant(unsafe { now_ms(self.user()) }))
    }

    fn send_break(&mut self) {
        if let Some(send_break) = field!(self, send_break) {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { send_break(self.user()) };
        }
    }
}
