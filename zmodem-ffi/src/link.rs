//! The line to the peer, and the loop that every blocking call runs over it.

use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::AtomicU32;
use core::time::Duration;

use zmodem_core::link::{Link, Pump};
use zmodem_core::{Error, ErrorKind, Instant, Session};

use crate::boundary::{bytes, catch, guard, instant, invalid, required, sized};
use crate::control::{Control, deliver_cancels, request_cancel};
use crate::error::{
    Failure, Fallible, ZMODEM_ERROR_CANCELLED, ZMODEM_ERROR_CLOSED, ZMODEM_ERROR_REENTRY,
};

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

/// Fills all of `link` for two descriptors, which may be the same: pipes, a socket or a terminal.
/// `user`, `leftover` and `pending` can be set afterwards. Unix only.
///
/// The descriptors stay the caller's, and so do terminal modes and SIGPIPE. `output` is
/// non-blocking during a call, and restored after it.
#[unsafe(no_mangle)]
pub extern "C" fn zmodem_link_from_fds(
    link: Option<&mut MaybeUninit<zmodem_link>>,
    input: c_int,
    output: c_int,
) -> c_int {
    guard(|| {
        if !cfg!(all(unix, feature = "std")) {
            return Err(Failure::Code(crate::error::ZMODEM_ERROR_UNSUPPORTED));
        }
        if input < 0 || output < 0 {
            return Err(invalid("a descriptor is negative").into());
        }
        required(link)?.write(zmodem_link {
            struct_size: size_of::<zmodem_link>(),
            private_fds: [true.into(), input, output],
            ..zmodem_link::default()
        });
        Ok(())
    })
}

/// Cancels the blocking call on `link`, or the next if none is running. The call tells the peer,
/// and waits for the line to go quiet unless it is cancelled again. Safe from any thread, and from
/// a signal handler.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_cancel(link: *mut zmodem_link) -> c_int {
    // SAFETY: the header's contract. Only the atomic field is used.
    guard(|| Ok(request_cancel(&unsafe { sized(link) }?.private_cancels)))
}

/// A blocking call, as one nested within it finds it.
struct Call<'a> {
    control: &'a Control,
    /// What a nested call read past its session's end. That is one header, which the peer repeats
    /// if it is lost.
    returned: [Cell<u8>; if cfg!(feature = "full") { 48 } else { 0 }],
    returned_len: Cell<usize>,
}

impl Call<'_> {
    fn give_back(&self, data: &[u8]) {
        for (slot, &byte) in self.returned.iter().skip(self.returned_len.get()).zip(data) {
            slot.set(byte);
            self.returned_len.update(|len| len + 1);
        }
    }

    fn feed_returned(&self, now: Instant, session: &mut dyn Session) {
        for byte in self.returned.iter().take(self.returned_len.take()) {
            session.feed(now, &[byte.get()]);
        }
    }
}

/// Runs `session` to its end.
pub(crate) unsafe fn run(
    link: *mut zmodem_link,
    control: &Control,
    session: &mut dyn Session,
) -> Fallible {
    // SAFETY: the header's contract. `private_call` is set only while that call is on the stack.
    let (link, outer) = unsafe {
        let link = sized(link)?;
        (link, link.private_call.get().cast::<Call<'_>>().as_ref())
    };
    // Only the full protocol has commands, and so nested calls.
    if outer.is_some_and(|outer| !(cfg!(feature = "full") && outer.control.lends_link.get())) {
        return Err(Failure::Code(ZMODEM_ERROR_REENTRY));
    }
    let call = Call { control, returned: [const { Cell::new(0) }; _], returned_len: Cell::new(0) };
    let previous = link.private_call.replace(ptr::from_ref(&call).cast());
    let result = catch(|| {
        #[cfg(all(unix, feature = "std"))]
        if let [1, input @ (0..), output @ (0..)] = link.private_fds {
            // SAFETY: the caller keeps them open during the call.
            let [input, output] =
                [input, output].map(|fd| unsafe { std::os::fd::BorrowedFd::borrow_raw(fd) });
            return link.pump(
                &mut zmodem_core::link::FdLink::new(input, output)?,
                &call,
                outer,
                session,
            );
        }
        required(link.read.and(link.write))?;
        link.pump(&mut &*link, &call, outer, session)
    });
    link.private_call.set(previous);
    result
}

impl zmodem_link {
    fn pump(
        &self,
        line: &mut dyn Link,
        call: &Call<'_>,
        outer: Option<&Call<'_>>,
        session: &mut dyn Session,
    ) -> Fallible {
        #[cfg(feature = "std")]
        let mut pump = Pump::new(line);
        #[cfg(not(feature = "std"))]
        let mut pump = Pump::with_buffer(line, [0; 32]);

        // SAFETY: the header's contract.
        let pending = unsafe { bytes(self.pending, self.pending_size.take())? };
        call.control.blocks.set(true);
        let used = session.feed(pump.now(), pending);
        let result = loop {
            deliver_cancels(&self.private_cancels, session);
            deliver_cancels(&call.control.cancels, session);
            call.feed_returned(pump.now(), session);
            if let Some(result) = pump.step(session) {
                break result;
            }
        };
        for data in [session.leftover(), pending.get(used..).unwrap_or_default(), pump.leftover()] {
            match (outer, self.leftover) {
                (Some(outer), _) => outer.give_back(data),
                // SAFETY: the caller's callback, with its own `user`.
                (None, Some(leftover)) if !data.is_empty() => unsafe {
                    leftover(self.user, data.as_ptr().cast(), data.len());
                },
                _ => {}
            }
        }
        Ok(call.control.explain(result)?)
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

impl Link for &zmodem_link {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        let (read, room) = (required(self.read)?, buffer.len());
        // SAFETY: the caller's callback, with its own `user` and a buffer of that size.
        moved(unsafe { read(self.user, buffer.as_mut_ptr().cast(), room, timeout.subsec_millis()) })
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        let write = required(self.write)?;
        // SAFETY: as in `read`.
        moved(unsafe {
            write(self.user, data.as_ptr().cast(), data.len(), timeout.subsec_millis())
        })
    }

    fn now(&mut self) -> Option<Instant> {
        // SAFETY: the caller's callback, with its own `user`.
        self.now_ms.map(|now_ms| instant(unsafe { now_ms(self.user) }))
    }

    fn send_break(&mut self) {
        if let Some(send_break) = self.send_break {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { send_break(self.user) };
        }
    }
}
