//! Driving a session from the caller's own loop.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

use zmodem_core::{Error, ErrorKind, Instant, Role, Signal, Zterm};

use crate::blocking;
use crate::boundary::{UNKNOWN, bytes, bytes_mut, choose, guard, instant, invalid, lend, required};
use crate::codes::ZMODEM_OK;
use crate::control::request_cancel;
use crate::error::{report, zmodem_error};
use crate::event;
use crate::handle::{self, create, enter, room_for, with, zmodem_session};
use crate::link::zmodem_link;
use crate::observer::Events;
use crate::options::zmodem_options;
use crate::sink::CallbackReceiver;
use crate::source::CallbackSender;

/// From `zmodem_session_result`: the session has not ended.
pub const ZMODEM_RUNNING: c_int = 1;

/// The end that offers files. In ZTERM, the device.
pub const ZMODEM_ROLE_SENDER: c_int = 0;
/// The end that stores files. In ZTERM, the host.
pub const ZMODEM_ROLE_RECEIVER: c_int = 1;

/// Nothing is to be done to the line.
pub const ZMODEM_SIGNAL_NONE: c_int = 0;
/// Send a break, after the output taken so far.
pub const ZMODEM_SIGNAL_BREAK: c_int = 1;
/// Output that was taken but is not yet on the line is useless: drop it.
pub const ZMODEM_SIGNAL_PURGE: c_int = 2;

/// Enough `memory` for a receiver of the small build with 1024-byte subpackets. A later release may
/// raise it, which is safe because that build is only linked statically.
pub const ZMODEM_SMALL_RECEIVER_SIZE: usize = 2048;
/// Likewise, enough for any session of that build.
pub const ZMODEM_SMALL_SESSION_SIZE: usize = 4608;

const LARGEST_SESSION: usize = {
    let mut sizes: &[usize] = &[
        room_for::<CallbackSender>(),
        room_for::<CallbackReceiver>(),
        room_for::<Zterm<Events>>(),
        #[cfg(feature = "std")]
        room_for::<crate::paths::PathSender>(),
        #[cfg(feature = "std")]
        room_for::<crate::paths::DirectoryReceiver>(),
    ];
    let mut largest = 0;
    while let [size, rest @ ..] = sizes {
        (largest, sizes) = (if *size > largest { *size } else { largest }, rest);
    }
    largest
};

#[cfg(not(any(feature = "std", feature = "long-subpackets")))]
const _: () = assert!(
    room_for::<CallbackReceiver>() <= ZMODEM_SMALL_RECEIVER_SIZE
        && LARGEST_SESSION <= ZMODEM_SMALL_SESSION_SIZE
);

// What `zmodem_session_size` gave in the first release, which a program may have set aside.
#[cfg(all(feature = "std", target_pointer_width = "64"))]
const _: () = assert!(LARGEST_SESSION <= 25_183);

/// Enough `memory` for any session of this library. One with file callbacks then uses no heap,
/// unless it converts text, uses LZW or has a `sequential` source.
#[unsafe(no_mangle)]
pub extern "C" fn zmodem_session_size() -> usize {
    LARGEST_SESSION
}

/// Makes a session for Physio-Control's ZTERM mode, as a `ZMODEM_ROLE_*`. It ends well when the host
/// leaves; a sender or receiver then follows it. End with `zmodem_session_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_zterm_new(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    role: c_int,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        create(session, options, error, |parts, end| {
            let role = choose(role, &[Role::Sender, Role::Receiver], "role")?;
            end.write(Zterm::new(parts.options, role, parts.events));
            Ok(())
        })
    }
}

/// Frees a session, or does nothing for NULL. A file that is still open fails as cancelled, with
/// its callbacks; the peer is not told.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_free(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract.
    if session.is_null() { ZMODEM_OK } else { unsafe { handle::free(session) } }
}

/// Takes bytes from the peer, split anywhere. It uses all of them unless the session ends among
/// them; the rest is the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_feed(
    session: *mut zmodem_session,
    now_ms: u64,
    input: *const c_void,
    size: usize,
    used: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        enter(session, |end, control| {
            required(used)?.write(control.feed(end, instant(now_ms), bytes(input, size)?));
            Ok(())
        })
    })
}

/// Runs the timers, then gives up to `room` bytes for the peer. Call it after every other call,
/// whenever the line has room, and at the deadline: with a `room` of 0 while the line is full.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_take_output(
    session: *mut zmodem_session,
    now_ms: u64,
    output: *mut c_void,
    room: usize,
    size: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        enter(session, |end, control| {
            let size = required(size)?;
            size.write(control.take_output(end, instant(now_ms), bytes_mut(output.cast(), room)?));
            Ok(())
        })
    })
}

/// Returns the `ZMODEM_SIGNAL_*` that is due. Ask before each `zmodem_session_take_output`, which
/// forgets it. Signals may be ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_take_signal(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| Ok(signal_number(end.take_signal()))) }
}

pub(crate) fn signal_number(signal: Option<Signal>) -> c_int {
    match signal {
        Some(Signal::Break) => ZMODEM_SIGNAL_BREAK,
        Some(Signal::Purge) => ZMODEM_SIGNAL_PURGE,
        _ => ZMODEM_SIGNAL_NONE,
    }
}

/// Gives the time at which to take output if nothing else happens first. It may have passed, and
/// it is `ZMODEM_UNKNOWN` when there is none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_deadline(
    session: *mut zmodem_session,
    deadline_ms: Option<&mut MaybeUninit<u64>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(session, |end| {
            required(deadline_ms)?.write(deadline_in_ms(end.deadline()));
            Ok(())
        })
    }
}

pub(crate) fn deadline_in_ms(deadline: Option<Instant>) -> u64 {
    let micros = deadline.map(Instant::as_micros).filter(|&due| due != u64::MAX);
    micros.map_or(UNKNOWN, |micros| micros.div_ceil(1000))
}

/// Returns `ZMODEM_RUNNING`, which leaves `error` alone; or how the session ended. 0 means that
/// every file is done or skipped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_result(
    session: *mut zmodem_session,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    match unsafe { enter(session, |end, control| Ok(end.result().map(|end| control.explain(end)))) }
    {
        Ok(None) => ZMODEM_RUNNING,
        Ok(Some(result)) => report(error, result.map_err(Into::into)),
        Err(failure) => report(error, Err(failure)),
    }
}

/// After the end: gives bytes that were fed but proved to be the caller's, such as the start of a
/// prompt. They come before those that were not used, and last until the session is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_leftover(
    session: *mut zmodem_session,
    data: Option<&mut MaybeUninit<*const c_void>>,
    size: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| Ok(lend(end.leftover(), required(data)?, required(size)?))) }
}

/// Runs a session to its end over `link`, and returns its result. If the session has been given a
/// time before, the link's `now_ms` must read the same clock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_run(
    session: *mut zmodem_session,
    link: *mut zmodem_link,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    report(error, unsafe { enter(session, |end, control| blocking::run(link, control, end)) })
}

/// Asks the session to cancel, which it does at the next call on it: it tells the peer, then
/// swallows what the peer had already sent. Cancelled again, it ends as soon as its output is
/// taken. Safe from any thread, and from a signal handler, until the session is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_cancel(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract. Only the atomic field is used.
    guard(|| Ok(request_cancel(&required(unsafe { session.as_ref() })?.control.cancels)))
}

/// Skips the current file, if there is one and it is not too late.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_skip(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| Ok(end.skip())) }
}

/// Answers the event that got LATER with a `ZMODEM_REPLY_*`. `status` counts only for STATUS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_reply(
    session: *mut zmodem_session,
    reply: c_int,
    status: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| end.reply(event::reply(reply, status)?)) }
}

/// Ends the session at once, because the line has gone. `cause` is `ZMODEM_ERROR_CLOSED` or
/// `ZMODEM_ERROR_LINK`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_disconnect(
    session: *mut zmodem_session,
    cause: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| Ok(end.disconnect(disconnection(cause)?))) }
}

pub(crate) fn disconnection(cause: c_int) -> Result<Error, Error> {
    match ErrorKind::from_code(cause) {
        Some(kind @ (ErrorKind::Closed | ErrorKind::Link)) => Ok(kind.into()),
        _ => Err(invalid("unknown value of cause")),
    }
}

/// Sender: sends a command before the next file; a leading ! means the peer's shell. Unless `wait`
/// is set, the peer answers before it runs it. One command or message can be pending.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_send_command(
    session: *mut zmodem_session,
    command: *const c_void,
    size: usize,
    wait: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| end.send_command(bytes(command, size)?, wait != 0)) }
}

/// Sender: sends text for the peer's user before the next file.
///
/// ZTERM: sends up to 1024 bytes; the next must wait for ZTERM_DELIVERED. A device's message given
/// before the first output travels with its request for the mode, and has up to 1012.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_send_message(
    session: *mut zmodem_session,
    message: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| end.send_message(bytes(message, size)?)) }
}

/// ZTERM host: ends the mode once the last message is delivered.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_leave(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| end.zterm()?.leave()) }
}

/// Has a new sender or receiver go on where `zterm` ended well, with no new handshake. Call it
/// first. `zterm` can then be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_follow(
    session: *mut zmodem_session,
    zterm: *mut zmodem_session,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        enter(session, |end, _| enter(zterm, |zterm, _| Ok(end.follow(zterm.zterm()?)?)))
    })
}
