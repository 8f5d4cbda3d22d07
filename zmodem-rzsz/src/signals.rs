//! No signal that can be caught leaves the line raw.
//!
//! One that asks the program to end is only noted, so that the session can tell the far end and
//! keep the part. One that reports a crash restores the line and then takes its course.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering};
use std::{mem, ptr};

use libc::{
    SA_ONSTACK, SA_RESETHAND, SIG_IGN, SIGABRT, SIGALRM, SIGBUS, SIGFPE, SIGHUP, SIGILL, SIGINT,
    SIGPROF, SIGQUIT, SIGSEGV, SIGSYS, SIGTERM, SIGTRAP, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXCPU,
    SIGXFSZ, raise, sigaction, sighandler_t, signal,
};

use crate::terminal::{self, LONGEST_WAIT_SECONDS, set_alarm};

const ENDINGS: [c_int; 10] =
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGVTALRM, SIGPROF, SIGXCPU];
const CRASHES: [c_int; 7] = [SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP];

static CAUGHT: AtomicI32 = AtomicI32::new(0);

pub fn catch() {
    ENDINGS.into_iter().chain(other_endings()).for_each(|signal| handle(signal, note, 0));
    CRASHES.into_iter().for_each(|signal| handle(signal, crash, SA_RESETHAND | SA_ONSTACK));
    // A file that passes `ulimit -f` then fails as it would on a full disk.
    // SAFETY: ignoring a signal runs no code.
    unsafe { signal(SIGXFSZ, SIG_IGN) };
}

/// The signal that has asked for an end since the last call.
pub fn take() -> Option<u8> {
    let signal = u8::try_from(CAUGHT.swap(0, Ordering::Relaxed)).ok().filter(|&signal| signal != 0);
    signal.inspect(|_| set_alarm(0))
}

#[cfg(target_os = "linux")]
fn other_endings() -> impl Iterator<Item = c_int> {
    [libc::SIGIO, libc::SIGPWR, libc::SIGSTKFLT]
        .into_iter()
        .chain(libc::SIGRTMIN()..=libc::SIGRTMAX())
}

#[cfg(not(target_os = "linux"))]
fn other_endings() -> impl Iterator<Item = c_int> {
    std::iter::empty()
}

/// Without SA_RESTART, so that a signal also ends a wait. One that the caller ignores, as `nohup`
/// does, stays ignored.
fn handle(signal: c_int, handler: extern "C" fn(c_int), flags: c_int) {
    // SAFETY: zeros are a valid `sigaction`, and both handlers are safe to run in a signal.
    unsafe {
        let mut action: sigaction = mem::zeroed();
        sigaction(signal, ptr::null(), &mut action);
        if action.sa_sigaction != SIG_IGN {
            action.sa_sigaction = handler as sighandler_t;
            action.sa_flags = flags;
            sigaction(signal, &action, ptr::null_mut());
        }
    }
}

/// If nothing takes the signal, as while a write to a stalled pipe blocks, an alarm ends the program.
extern "C" fn note(signal: c_int) {
    match CAUGHT.swap(signal, Ordering::Relaxed) {
        untaken @ 1.. if signal == SIGALRM => {
            terminal::restore();
            // SAFETY: `_exit` is safe in a signal.
            unsafe { libc::_exit(128 + untaken) }
        }
        _ => set_alarm(LONGEST_WAIT_SECONDS),
    }
}

extern "C" fn crash(signal: c_int) {
    terminal::restore();
    // SAFETY: `raise` is safe in a signal, and SA_RESETHAND has put the default action back.
    unsafe { raise(signal) };
}
