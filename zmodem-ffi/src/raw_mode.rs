//! Putting a terminal into raw mode, and back.

use core::ffi::c_int;
use core::mem::MaybeUninit;

use crate::boundary::{Opaque, catch};
use crate::error::{report, zmodem_error};

/// A terminal's modes before it was made raw. It needs no initialising.
#[repr(C)]
pub struct zmodem_raw_mode {
    /// Private.
    pub private_state: [u64; 32],
}

impl Opaque for zmodem_raw_mode {
    type Value = system::Saved;
    const TAG: u32 = u32::from_le_bytes(*b"zRaw");
}

/// Has the terminal at `descriptor` pass every byte as it is, which a transfer needs, and keeps its
/// modes in `mode`. Anything else, such as a pipe, already does, and is left alone. Unix only.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_raw_mode_enter(
    mode: *mut zmodem_raw_mode,
    descriptor: c_int,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    let result = catch(|| unsafe {
        // It is kept first, so that a signal handler can restore as soon as anything has changed.
        let saved = system::Saved::of(descriptor)?;
        Opaque::init(mode, saved.clone())?;
        saved.make_raw()
    });
    report(error, result)
}

/// Gives the terminal its modes back, once its output has gone. It may be called again, and from a
/// signal handler.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_raw_mode_restore(mode: *mut zmodem_raw_mode) -> c_int {
    // SAFETY: the header's contract.
    unsafe { Opaque::with(mode, |saved| saved.restore()) }
}

/// cbindgen:ignore
#[cfg(unix)]
mod system {
    use core::ffi::c_int;
    use std::os::fd::BorrowedFd;

    use rustix::io::{Errno, retry_on_intr};
    use rustix::termios::{InputModes, OptionalActions, Termios, tcgetattr, tcsetattr};
    use zmodem_core::{Error, ErrorKind};

    use crate::boundary::invalid;
    use crate::codes::{Failure, Fallible};

    #[derive(Clone)]
    pub(crate) struct Saved {
        terminal: BorrowedFd<'static>,
        /// None if it is not a terminal.
        modes: Option<Termios>,
    }

    impl Saved {
        /// `descriptor` must stay open while this is used.
        pub(super) unsafe fn of(descriptor: c_int) -> Fallible<Self> {
            if descriptor < 0 {
                return Err(invalid("a descriptor is negative").into());
            }
            // SAFETY: the caller's promise.
            let terminal = unsafe { BorrowedFd::borrow_raw(descriptor) };
            match tcgetattr(terminal) {
                Err(Errno::BADF) => Err(failure(Errno::BADF)),
                // Systems differ in what they say of a pipe, a socket or a device.
                modes => Ok(Self { terminal, modes: modes.ok() }),
            }
        }

        pub(super) fn make_raw(&self) -> Fallible {
            let Some(mut raw) = self.modes.clone() else { return Ok(()) };
            raw.make_raw();
            // With this, the terminal would put XOFF and XON of its own among our bytes.
            raw.input_modes -= InputModes::IXOFF;
            self.set(&raw)
        }

        pub(super) fn restore(&self) -> Fallible {
            self.modes.as_ref().map_or(Ok(()), |modes| self.set(modes))
        }

        fn set(&self, modes: &Termios) -> Fallible {
            retry_on_intr(|| tcsetattr(self.terminal, OptionalActions::Drain, modes))
                .map_err(failure)
        }
    }

    fn failure(errno: Errno) -> Failure {
        Error::from(ErrorKind::Link).with_os_error(errno.raw_os_error()).into()
    }
}

/// cbindgen:ignore
#[cfg(not(unix))]
mod system {
    use crate::codes::{Failure, Fallible, ZMODEM_ERROR_UNSUPPORTED};

    #[derive(Clone)]
    pub(crate) enum Saved {}

    impl Saved {
        pub(super) unsafe fn of(_: core::ffi::c_int) -> Fallible<Self> {
            Err(Failure::Code(ZMODEM_ERROR_UNSUPPORTED))
        }

        pub(super) fn make_raw(&self) -> Fallible {
            match *self {}
        }

        pub(super) fn restore(&self) -> Fallible {
            match *self {}
        }
    }
}
