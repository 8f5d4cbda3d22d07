//! Real files: paths to send, and a directory to receive into.

use core::ffi::{c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use std::string::String;

use zmodem_core::files::{Compressing, Converting, DirectorySink};
use zmodem_core::{Error, ErrorKind, Receiver, Sender};

use crate::batch::{Paths, to_path};
use crate::boundary::{count, items};
use crate::codes::Fallible;
use crate::control::Control;
use crate::error::{report, zmodem_error};
use crate::handle::{End, OwnedSource, Parts, create, enter, run_once, with, zmodem_session};
use crate::link::zmodem_link;
use crate::observer::Events;
use crate::options::zmodem_options;

/// Sends `count` files over `link`, and returns when the session has ended. 0 means that every file
/// is done or skipped. A path that cannot be read is an error before any byte is sent. Not in the
/// small build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_send_paths(
    link: *mut zmodem_link,
    paths: *const *const c_char,
    count: usize,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { run_once(link, options, error, |parts, end| make_sender(parts, end, paths, count)) }
}

/// Receives files into `directory`, which must exist, and returns when the session has ended. 0
/// means that every file is done or skipped. Not in the small build.
///
/// A file is written as NAME.zmpart and takes its name only when whole. Nothing is written outside
/// the directory, and no existing file changes unless `options` allow it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_receive_directory(
    link: *mut zmodem_link,
    directory: *const c_char,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { run_once(link, options, error, |parts, end| make_receiver(parts, end, directory)) }
}

/// Makes a session that does what `zmodem_send_paths` does. End with `zmodem_session_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_sender_new_paths(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    paths: *const *const c_char,
    count: usize,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { create(session, options, error, |parts, end| make_sender(parts, end, paths, count)) }
}

/// Makes a session that does what `zmodem_receive_directory` does. End with `zmodem_session_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_receiver_new_directory(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    directory: *const c_char,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { create(session, options, error, |parts, end| make_receiver(parts, end, directory)) }
}

/// Adds a file to a sender of paths, at any time before its batch ends. A path that cannot be read
/// is an error, and the session goes on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_add_path(
    session: *mut zmodem_session,
    path: *const c_char,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    report(error, unsafe { enter(session, |end, _| Ok(open_batch(end)?.add(path)?)) })
}

/// While `more` is set, a sender of paths that has no file left waits instead of ending.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_session_expect_more(
    session: *mut zmodem_session,
    more: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(session, |end| Ok(open_batch(end)?.expect_more(more != 0))) }
}

fn open_batch(end: &mut dyn End) -> Result<&mut Paths, Error> {
    let is_running = end.result().is_none();
    end.paths().filter(|paths| is_running && paths.is_open()).ok_or_else(|| {
        Error::from(ErrorKind::WrongState).with_detail("it has no open batch of paths")
    })
}

pub(crate) type PathSender = Sender<Compressing<Paths>, Events>;
pub(crate) type DirectoryReceiver = Receiver<Converting<DirectorySink>, Events>;

impl OwnedSource for Compressing<Paths> {
    fn paths(&mut self) -> Option<&mut Paths> {
        Some(self.inner_mut())
    }
}

unsafe fn make_sender(
    parts: Parts<'_>,
    end: &mut MaybeUninit<PathSender>,
    paths: *const *const c_char,
    count: usize,
) -> Fallible {
    let mut source = Paths::new(parts.options.recursive);
    // SAFETY: the header's contract.
    unsafe { items(paths, count)?.iter().try_for_each(|&path| source.add(path))? };
    end.write(Sender::new(parts.options, Compressing::new(source), parts.events));
    Ok(())
}

unsafe fn make_receiver(
    parts: Parts<'_>,
    end: &mut MaybeUninit<DirectoryReceiver>,
    directory: *const c_char,
) -> Fallible {
    // SAFETY: the header's contract.
    let mut sink = DirectorySink::new(unsafe { to_path(directory) }?, parts.options)?;
    if let zmodem_options { decode_name: Some(callback), user, .. } = *parts.given {
        let decoder = NameDecoder { callback, user, control: parts.control.into() };
        sink.set_name_decoder(move |name| decoder.decode(name));
    }
    end.write(Receiver::new(parts.options, Converting::new(sink, parts.options), parts.events));
    Ok(())
}

struct NameDecoder {
    callback: unsafe extern "C" fn(*mut c_void, *const c_char, usize, *mut c_char, usize) -> c_int,
    user: *mut c_void,
    control: NonNull<Control>,
}

// SAFETY: it moves between threads only with its whole session, as the header allows.
unsafe impl Send for NameDecoder {}

impl NameDecoder {
    fn decode(&self, name: &[u8]) -> String {
        // A name has at most 1,024 bytes, and a character at most 4.
        let mut utf8 = [0; 4096];
        let (text, room) = (utf8.as_mut_ptr().cast(), utf8.len());
        // SAFETY: the caller's callback, with its own `user` and a buffer of that size.
        let len =
            unsafe { (self.callback)(self.user, name.as_ptr().cast(), name.len(), text, room) };
        let len = count(len, room).unwrap_or_else(|_| {
            // SAFETY: the control outlives its session. The next event then cancels.
            unsafe { self.control.as_ref() }.misused.set(true);
            0
        });
        String::from_utf8_lossy(&utf8[..len]).into_owned()
    }
}
