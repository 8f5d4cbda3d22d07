//! A terminal program's whole part in ZMODEM, as one object.

#![cfg(feature = "std")]

use core::cell::{Cell, RefCell};
use core::ffi::{c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr;
use std::boxed::Box;

use zmodem_core::terminal::{Host, State, Terminal};
use zmodem_core::{Detection, Error, Session};

use crate::boundary::{Success, bytes, bytes_mut, catch, guard, instant, invalid, required};
use crate::codes::{Failure, Fallible, ZMODEM_ERROR_REENTRY, ZMODEM_OK};
use crate::control::Control;
use crate::error::{report, zmodem_error};
use crate::growth::{self, Growable, end_of};
use crate::handle::{self, enter, zmodem_session};
use crate::options::zmodem_options;
use crate::paths::{zmodem_receiver_new_directory, zmodem_sender_new_paths};
use crate::session::{deadline_in_ms, disconnection, signal_number};

/// The terminal shows what comes. Only now should the user's keys go to the far end.
pub const ZMODEM_TERMINAL_TEXT: c_int = 0;
/// The far end runs a sender, and the terminal waits for an answer.
pub const ZMODEM_TERMINAL_DOWNLOAD: c_int = 1;
/// The far end runs a receiver, and the terminal waits for an answer.
pub const ZMODEM_TERMINAL_UPLOAD: c_int = 2;
/// A transfer runs.
pub const ZMODEM_TERMINAL_TRANSFER: c_int = 3;

/// What a terminal tells its program.
#[repr(C)]
pub struct zmodem_screen {
    /// `sizeof(zmodem_screen)`.
    pub struct_size: usize,
    /// Passed to each callback.
    pub user: *mut c_void,
    /// Shows the far end's text. Required.
    pub show: Option<unsafe extern "C" fn(user: *mut c_void, text: *const c_void, size: usize)>,
    /// Asks the user about a `ZMODEM_TERMINAL_DOWNLOAD` or a `ZMODEM_TERMINAL_UPLOAD`. The answer
    /// may be given later, or from within this callback. `ZMODEM_TERMINAL_TEXT` withdraws the
    /// question: the far end has given up, or its header was only part of a text.
    pub ask: Option<unsafe extern "C" fn(user: *mut c_void, question: c_int)>,
    /// The transfer that was asked about is over, or was refused by either side. A `code` of 0
    /// means that every file is done or skipped. The text that follows it is shown next.
    pub ended: Option<unsafe extern "C" fn(user: *mut c_void, result: *const zmodem_error)>,
}

// SAFETY: zeros are no callbacks.
unsafe impl Growable for zmodem_screen {
    const FIRST_SIZE: usize = end_of!(zmodem_screen, ended);
}

/// Shows a far end's text, and runs the transfers that it starts. Not in the small build.
pub struct zmodem_terminal {
    screen: zmodem_screen,
    /// It is borrowed for the length of a call, which keeps callbacks out.
    core: RefCell<Terminal>,
    /// The running session, or NULL.
    session: Cell<*mut zmodem_session>,
}

/// The core's host during one call.
struct Call<'a> {
    screen: &'a zmodem_screen,
    session: Option<(&'a mut dyn Session, &'a Control)>,
    /// Put off until the terminal is free to take the answer.
    question: Option<Detection>,
}

impl Host for Call<'_> {
    fn show(&mut self, text: &[u8]) {
        if let Some(show) = self.screen.show {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { show(self.screen.user, text.as_ptr().cast(), text.len()) };
        }
    }

    fn ask(&mut self, question: Option<Detection>) {
        self.question = question;
        if let (None, Some(ask)) = (question, self.screen.ask) {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { ask(self.screen.user, ZMODEM_TERMINAL_TEXT) };
        }
    }

    fn session(&mut self) -> Option<&mut dyn Session> {
        Some(self.session.as_mut()?.0)
    }

    fn end(&mut self, result: Result<(), Error>) {
        let result = self.session.as_ref().map_or(result, |(_, control)| control.explain(result));
        let mut error = MaybeUninit::uninit();
        report(Some(&mut error), result.map_err(Into::into));
        if let Some(ended) = self.screen.ended {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { ended(self.screen.user, error.as_ptr()) };
        }
    }
}

impl Call<'_> {
    /// Dates the session's trace, and records the input that it is about to get.
    fn trace_input(&self, now_ms: u64, pieces: &[&[u8]]) {
        if let Some((_, control)) = &self.session {
            control.tracer.set_time(instant(now_ms));
            pieces.iter().for_each(|piece| control.tracer.received(piece));
        }
    }
}

fn state_number(state: State) -> c_int {
    match state {
        State::Text => ZMODEM_TERMINAL_TEXT,
        State::Question(Detection::Download) => ZMODEM_TERMINAL_DOWNLOAD,
        State::Question(_) => ZMODEM_TERMINAL_UPLOAD,
        _ => ZMODEM_TERMINAL_TRANSFER,
    }
}

const REENTRY: Failure = Failure::Code(ZMODEM_ERROR_REENTRY);

/// Gives `body` sole use of the terminal and of its session, or of `offered` if that is not NULL.
/// Afterwards it frees a session that has ended, and asks any new question.
unsafe fn drive<T>(
    terminal: *mut zmodem_terminal,
    offered: *mut zmodem_session,
    body: impl FnOnce(&mut Terminal, &mut Call<'_>) -> Fallible<T>,
) -> Fallible<T> {
    // SAFETY: the header's contract.
    let terminal = required(unsafe { terminal.as_ref() })?;
    let mut core = terminal.core.try_borrow_mut().or(Err(REENTRY))?;
    let screen = &terminal.screen;
    let run = |session: Option<(&mut dyn Session, &Control)>| {
        let session = session.map(|(end, control)| (end as &mut dyn Session, control));
        let mut call = Call { screen, session, question: None };
        Ok((body(&mut core, &mut call)?, call.question))
    };
    let session = if offered.is_null() { terminal.session.get() } else { offered };
    let (value, question) = match session.is_null() {
        true => run(None)?,
        // SAFETY: the header's contract, or the terminal owns it.
        false => unsafe { enter(session, |end, control| run(Some((end, control)))) }?,
    };
    let is_running = core.state() == State::Transfer;
    terminal.session.set(if is_running { session } else { ptr::null_mut() });
    if !is_running && !session.is_null() {
        // SAFETY: the terminal owned it, and has forgotten it.
        unsafe { handle::free(session) };
    }
    drop(core);
    if let (Some(question), Some(ask)) = (question, screen.ask) {
        // SAFETY: the caller's callback, with its own `user`. It may free the terminal.
        unsafe { ask(screen.user, state_number(State::Question(question))) };
    }
    Ok(value)
}

/// The body of a terminal's function that returns only a code.
unsafe fn with<T: Success>(
    terminal: *mut zmodem_terminal,
    body: impl FnOnce(&mut Terminal, &mut Call<'_>) -> Result<T, Error>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { drive(terminal, ptr::null_mut(), |core, call| Ok(body(core, call)?)) })
}

/// Makes a terminal, which copies `screen`. End with `zmodem_terminal_free`.
///
/// It sends nothing before a question is answered. After a cancel or a failure it shows no file
/// data; if the far end's prompt was lost among the data, it types Ctrl-C to get another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_new(
    terminal: Option<&mut MaybeUninit<*mut zmodem_terminal>>,
    screen: *const zmodem_screen,
) -> c_int {
    guard(|| {
        let terminal = required(terminal)?;
        // SAFETY: the header's contract.
        let screen = unsafe { growth::read(screen) }?;
        screen.show.ok_or_else(|| invalid("a screen needs show"))?;
        let session = Cell::new(ptr::null_mut());
        let made = zmodem_terminal { screen, core: RefCell::default(), session };
        terminal.write(Box::into_raw(Box::new(made)));
        Ok(())
    })
}

/// Frees a terminal and its session, or does nothing for NULL. The far end is not told.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_free(terminal: *mut zmodem_terminal) -> c_int {
    // SAFETY: the header's contract. Once both can be entered, nothing else is using them.
    guard(|| unsafe {
        let Some(this) = terminal.as_ref() else { return Ok(()) };
        let core = this.core.try_borrow_mut().or(Err(REENTRY))?;
        if !this.session.get().is_null() && handle::free(this.session.get()) != ZMODEM_OK {
            return Err(REENTRY);
        }
        drop(core);
        drop(Box::from_raw(terminal));
        Ok(())
    })
}

/// Returns the `ZMODEM_TERMINAL_*` that it is in.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_state(terminal: *mut zmodem_terminal) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(terminal, |core, _| Ok(state_number(core.state()))) }
}

/// Takes all of `input`, which is the far end's, split anywhere.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_feed(
    terminal: *mut zmodem_terminal,
    now_ms: u64,
    input: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(terminal, |core, call| {
            let input = bytes(input, size)?;
            call.trace_input(now_ms, &[core.pending(), input]);
            Ok(core.feed(call, instant(now_ms), input))
        })
    }
}

/// Runs the timers, then gives up to `room` bytes for the far end. Call it after every other call,
/// whenever the line has room, and at the deadline: with a `room` of 0 while the line is full.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_take_output(
    terminal: *mut zmodem_terminal,
    now_ms: u64,
    output: *mut c_void,
    room: usize,
    size: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(terminal, |core, call| {
            let (size, output) = (required(size)?, bytes_mut(output.cast(), room)?);
            call.trace_input(now_ms, &[core.pending()]);
            let count = *size.write(core.take_output(call, instant(now_ms), output));
            call.session.iter().for_each(|(_, control)| control.tracer.sent(&output[..count]));
            Ok(())
        })
    }
}

/// As `zmodem_session_take_signal`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_take_signal(terminal: *mut zmodem_terminal) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(terminal, |core, call| Ok(signal_number(core.take_signal(call)))) }
}

/// As `zmodem_session_deadline`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_deadline(
    terminal: *mut zmodem_terminal,
    deadline_ms: Option<&mut MaybeUninit<u64>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(terminal, |core, call| {
            required(deadline_ms)?.write(deadline_in_ms(core.deadline(call)));
            Ok(())
        })
    }
}

/// Answers a download: receives into `directory`, as `zmodem_receive_directory` does. After an
/// error the question stands.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_receive(
    terminal: *mut zmodem_terminal,
    directory: *const c_char,
    options: *const zmodem_options,
    mut error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    let mut session = MaybeUninit::uninit();
    // SAFETY: the header's contract.
    unsafe {
        let details = error.as_deref_mut();
        match zmodem_receiver_new_directory(Some(&mut session), directory, options, details) {
            ZMODEM_OK => start_or_free(terminal, session.assume_init(), error),
            code => code,
        }
    }
}

/// Answers an upload: sends `count` files, as `zmodem_send_paths` does. After an error, such as a
/// path that cannot be read, the question stands.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_send(
    terminal: *mut zmodem_terminal,
    paths: *const *const c_char,
    count: usize,
    options: *const zmodem_options,
    mut error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    let mut session = MaybeUninit::uninit();
    // SAFETY: the header's contract.
    unsafe {
        let details = error.as_deref_mut();
        match zmodem_sender_new_paths(Some(&mut session), paths, count, options, details) {
            ZMODEM_OK => start_or_free(terminal, session.assume_init(), error),
            code => code,
        }
    }
}

unsafe fn start_or_free(
    terminal: *mut zmodem_terminal,
    session: *mut zmodem_session,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract; a session that was not taken is still ours.
    unsafe {
        let code = zmodem_terminal_start(terminal, session, error);
        if code != ZMODEM_OK {
            handle::free(session);
        }
        code
    }
}

/// Answers with a new session of your own, such as one with file callbacks. On success the
/// terminal drives it, and frees it after `ended`. Until then you may still reply, skip and add
/// paths.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_start(
    terminal: *mut zmodem_terminal,
    session: *mut zmodem_session,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    let result = catch(|| unsafe {
        required(ptr::NonNull::new(session))?;
        drive(terminal, session, |core, call| Ok(core.accept(call)?))
    });
    report(error, result)
}

/// Answers that the header was only text, as in a log that is being shown. Nothing is sent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_dismiss(terminal: *mut zmodem_terminal) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(terminal, |core, call| core.dismiss(call)) }
}

/// Refuses the transfer that is asked about, or cancels the one that runs. Otherwise, and while a
/// transfer is already ending, it does nothing. An observer cancels by its reply instead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_cancel(terminal: *mut zmodem_terminal) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(terminal, |core, call| Ok(core.cancel(call))) }
}

/// The line has gone: a question is withdrawn, a transfer ends at once, and all that was held back
/// is shown. `cause` is `ZMODEM_ERROR_CLOSED` or `ZMODEM_ERROR_LINK`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_terminal_disconnect(
    terminal: *mut zmodem_terminal,
    cause: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(terminal, |core, call| Ok(core.disconnect(call, disconnection(cause)?))) }
}
