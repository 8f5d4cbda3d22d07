//! Raw mode for the line, and the way back from it, which a signal handler can take too.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::OnceLock;

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl, fstat};
use rustix::stdio::{stderr, stdout};
use rustix::termios::{
    ControlModes, InputModes, OptionalActions, Termios, tcdrain, tcgetattr, tcgetsid, tcsetattr,
};

/// How long the end may be held up by something that does not move.
pub const LONGEST_WAIT_SECONDS: u32 = 10;

/// How the descriptors were found.
struct Found {
    modes: Vec<(BorrowedFd<'static>, Termios)>,
    output_flags: OFlags,
}

static FOUND: OnceLock<Found> = OnceLock::new();

/// Restores the line when it is dropped.
pub struct RawMode(());

impl RawMode {
    /// Makes `input` and standard output pass every byte, if they are terminals. The speed and
    /// hardware flow control stay. With `obey_xoff`, XOFF from the far end stops the output.
    pub fn enter(
        input: BorrowedFd<'static>,
        obey_xoff: bool,
        two_stop_bits: bool,
    ) -> io::Result<Self> {
        let output_flags = fcntl_getfl(stdout())?;
        let modes = [input, stdout()].into_iter().filter_map(|fd| Some((fd, tcgetattr(fd).ok()?)));
        let found = FOUND.get_or_init(|| Found { modes: modes.collect(), output_flags });
        let guard = Self(());
        for (fd, modes) in &found.modes {
            let mut raw = modes.clone();
            raw.make_raw();
            raw.input_modes = InputModes::IGNBRK;
            raw.input_modes.set(InputModes::IXON, obey_xoff);
            if two_stop_bits {
                raw.control_modes |= ControlModes::CSTOPB;
            }
            tcsetattr(fd, OptionalActions::Now, &raw)?;
        }
        Ok(guard)
    }
}

impl Drop for RawMode {
    /// Waits for queued bytes first: they must leave with the parity and stop bits that they were
    /// meant for, and minicom discards what it finds queued. Flow control can make that wait
    /// endless, so an alarm ends it.
    fn drop(&mut self) {
        set_alarm(LONGEST_WAIT_SECONDS);
        // This fails where there is no terminal, and so nothing to wait for.
        let _ = tcdrain(stdout());
        set_alarm(0);
        restore();
    }
}

/// Has SIGALRM come after that long, or with 0 not at all.
pub fn set_alarm(seconds: u32) {
    // SAFETY: `alarm` touches no memory, and is safe in a signal.
    unsafe { libc::alarm(seconds) };
}

/// It neither waits nor allocates. A line that has hung up has no modes left to restore.
pub fn restore() {
    let Some(found) = FOUND.get() else { return };
    for (fd, modes) in &found.modes {
        let _ = tcsetattr(fd, OptionalActions::Now, modes);
    }
    let _ = fcntl_setfl(stdout(), found.output_flags);
}

/// Whether a message would land in the middle of the transfer, as it does at the far end.
pub fn stderr_is_the_line() -> bool {
    let identity = |fd| fstat(fd).ok().map(|stat| (stat.st_dev, stat.st_ino));
    // /dev/tty is another file for the same terminal.
    let same_session = tcgetsid(stderr()).is_ok_and(|session| tcgetsid(stdout()) == Ok(session));
    identity(stderr()) == identity(stdout()) || same_session
}
