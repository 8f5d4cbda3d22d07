//! Receiving files that the caller stores.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

#[cfg(feature = "std")]
use zmodem_core::files::Converting;
use zmodem_core::{Answer, Error, ErrorKind, Offer, Receiver, Sink};

use crate::boundary::{UNKNOWN, bad_return, choose, file_result, required};
use crate::codes::{Fallible, ZMODEM_OK};
use crate::error::zmodem_error;
use crate::event::{SKIP_REASONS, show_offer, zmodem_offer};
use crate::growth::{self, Growable, end_of};
use crate::handle::{Parts, create, run_once, zmodem_session};
use crate::link::zmodem_link;
use crate::observer::Events;
use crate::options::zmodem_options;

/// Send the file from `offset`, unchecked.
pub const ZMODEM_ANSWER_ACCEPT: c_int = 0;
/// Ask the sender whether its first `offset` bytes have the CRC-32 `crc`.
pub const ZMODEM_ANSWER_COMPARE: c_int = 1;
/// Do not send the file, for `skip_reason`.
pub const ZMODEM_ANSWER_SKIP: c_int = 2;

/// The details of a sink's `ZMODEM_ANSWER_*`. They start as zeros.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_answer {
    /// How much of the file the sink already has. More than 0 for COMPARE.
    pub offset: u64,
    /// The `zmodem_crc32` of those bytes.
    pub crc: u32,
    /// A `ZMODEM_SKIP_REASON_*`.
    pub skip_reason: c_int,
}

/// Where a receiver stores files, one open at a time. Only `open` and `write` are required.
///
/// A callback returns 0 unless its comment says otherwise, and fails as a `zmodem_source`'s does.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct zmodem_sink {
    /// sizeof(zmodem_sink).
    pub struct_size: usize,
    /// Passed to the callbacks.
    pub user: *mut c_void,
    /// Returns a `ZMODEM_ANSWER_*`. An error fails this file, and the batch goes on. After ACCEPT or
    /// COMPARE, `close` is called once. The name is the peer's, and has not been made safe.
    pub open: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            offer: *const zmodem_offer,
            answer: *mut zmodem_answer,
        ) -> c_int,
    >,
    /// Answers again after COMPARE. `answer->offset` starts as the length that matched, or 0.
    /// Without this callback, the file is accepted from there.
    pub compared:
        Option<unsafe extern "C" fn(user: *mut c_void, answer: *mut zmodem_answer) -> c_int>,
    /// Stores all of `data`. Offsets follow one another, but for a rewind or a sparse file's hole,
    /// which must read as zeros. An error ends the session.
    pub write: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            offset: u64,
            data: *const c_void,
            size: usize,
        ) -> c_int,
    >,
    /// Writes out what `write` held back. Called before data is acknowledged.
    pub flush: Option<unsafe extern "C" fn(user: *mut c_void) -> c_int>,
    /// Forgets what was stored from `*offset` on, because it is in doubt. A sink that can only start
    /// again sets `*offset` to 0. Without this callback, such a file fails.
    pub rewind: Option<unsafe extern "C" fn(user: *mut c_void, offset: *mut u64) -> c_int>,
    /// Ends the file. Only when it is `whole` may it be used; an error then fails it.
    pub close: Option<unsafe extern "C" fn(user: *mut c_void, whole: c_int) -> c_int>,
    /// Returns the bytes that can still be stored, or `ZMODEM_UNKNOWN`.
    pub free_space: Option<unsafe extern "C" fn(user: *mut c_void) -> u64>,
    /// While COMPARE awaits its answer: sets `*crc` to the `zmodem_crc32` of only the first `length`
    /// bytes. Omen's senders give the CRC only of certain lengths, and without this callback their
    /// files start again. The small build calls it only with `full`.
    pub prefix_crc:
        Option<unsafe extern "C" fn(user: *mut c_void, length: u64, crc: *mut u32) -> c_int>,
    /// After `close`: returns how much of the file is stored, or `ZMODEM_UNKNOWN`. For a sink whose
    /// failure can lose what `write` took. The small build calls it only with `full`.
    pub kept: Option<unsafe extern "C" fn(user: *mut c_void) -> u64>,
}

// SAFETY: it holds only numbers, raw pointers and optional functions.
unsafe impl Growable for zmodem_sink {
    const FIRST_SIZE: usize = end_of!(zmodem_sink, free_space);
}

/// Receives files into `sink` over `link`, and returns when the session has ended. 0 means that
/// every file is done or skipped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_receive(
    link: *mut zmodem_link,
    sink: *const zmodem_sink,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { run_once(link, options, error, |parts, end| make(parts, end, sink)) }
}

/// Makes a session that receives files into `sink`. End with `zmodem_session_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_receiver_new(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    sink: *const zmodem_sink,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { create(session, options, error, |parts, end| make(parts, end, sink)) }
}

#[cfg(feature = "std")]
pub(crate) type CallbackReceiver = Receiver<Converting<zmodem_sink>, Events>;
#[cfg(not(feature = "std"))]
pub(crate) type CallbackReceiver = Receiver<zmodem_sink, Events>;

#[inline]
unsafe fn make(
    parts: Parts<'_>,
    end: &mut MaybeUninit<CallbackReceiver>,
    sink: *const zmodem_sink,
) -> Fallible {
    // SAFETY: the header's contract.
    let sink = unsafe { growth::read(sink) }?;
    required(sink.open.and(sink.write))?;
    #[cfg(feature = "std")]
    let sink = Converting::new(sink, parts.options);
    end.write(Receiver::new(parts.options, sink, parts.events));
    Ok(())
}

fn done(returned: c_int) -> Result<(), Error> {
    if file_result(returned)? == ZMODEM_OK { Ok(()) } else { Err(bad_return()) }
}

fn answered(returned: c_int, answer: &zmodem_answer) -> Result<Answer, Error> {
    match (file_result(returned)?, answer.offset) {
        (ZMODEM_ANSWER_ACCEPT, 0) => Ok(Answer::Accept),
        (ZMODEM_ANSWER_ACCEPT, offset) => Ok(Answer::AcceptAt(offset)),
        (ZMODEM_ANSWER_COMPARE, length @ 1..) => Ok(Answer::Compare { length, crc: answer.crc }),
        (ZMODEM_ANSWER_SKIP, _) => {
            choose(answer.skip_reason, &SKIP_REASONS, "skip_reason").map(Answer::Skip)
        }
        _ => Err(bad_return()),
    }
}

impl Sink for zmodem_sink {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        let (open, mut answer) = (required(self.open)?, zmodem_answer::default());
        // SAFETY: the caller's callback, with its own `user`.
        let returned = show_offer(offer, |offer| unsafe { open(self.user, offer, &mut answer) });
        answered(returned, &answer)
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        let mut answer = zmodem_answer { offset: matched.unwrap_or(0), ..zmodem_answer::default() };
        // SAFETY: as in `open`.
        let returned = self.compared.map(|compared| unsafe { compared(self.user, &mut answer) });
        answered(returned.unwrap_or(ZMODEM_ANSWER_ACCEPT), &answer)
    }

    #[cfg(feature = "full")]
    fn prefix_crc(&mut self, length: u64) -> Option<u32> {
        let mut crc = 0;
        // SAFETY: as in `open`.
        (unsafe { self.prefix_crc?(self.user, length, &mut crc) } == ZMODEM_OK).then_some(crc)
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        // SAFETY: as in `open`.
        done(unsafe { required(self.write)?(self.user, offset, data.as_ptr().cast(), data.len()) })
    }

    fn flush(&mut self) -> Result<(), Error> {
        // SAFETY: as in `open`.
        self.flush.map_or(Ok(()), |flush| done(unsafe { flush(self.user) }))
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        let (rewind, mut reached) = (self.rewind.ok_or(ErrorKind::CannotRewind)?, offset);
        // SAFETY: as in `open`.
        done(unsafe { rewind(self.user, &mut reached) })?;
        if reached == offset || reached == 0 { Ok(reached) } else { Err(bad_return()) }
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        // SAFETY: as in `open`.
        self.close.map_or(Ok(()), |close| done(unsafe { close(self.user, whole.into()) }))
    }

    #[cfg(feature = "full")]
    fn kept(&self) -> Option<u64> {
        // SAFETY: as in `open`.
        Some(unsafe { self.kept?(self.user) }).filter(|&bytes| bytes != UNKNOWN)
    }

    fn free_space(&mut self) -> Option<u64> {
        // SAFETY: as in `open`.
        Some(unsafe { self.free_space?(self.user) }).filter(|&bytes| bytes != UNKNOWN)
    }
}
