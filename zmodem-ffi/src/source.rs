//! Sending files that the caller reads.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

#[cfg(feature = "std")]
use zmodem_core::files::{Compressing, Rewindable};
use zmodem_core::{Chunk, Error, ErrorKind, FileInfo, Next, Sender, Source};

use crate::boundary::{UNKNOWN, bad_return, bytes, count, file_result, required, string};
use crate::codes::Fallible;
use crate::error::zmodem_error;
use crate::event::zmodem_file_info;
use crate::growth::{self, Growable, end_of};
use crate::handle::{OwnedSource, Parts, create, run_once, zmodem_session};
use crate::link::zmodem_link;
use crate::observer::Events;
use crate::options::zmodem_options;

/// From a source's `next`: a file is now open.
pub const ZMODEM_NEXT_FILE: c_int = 0;
/// From a source's `next`: nothing yet. It is asked again within 50 ms.
pub const ZMODEM_NEXT_LATER: c_int = 1;
/// From a source's `next`: the batch is over.
pub const ZMODEM_NEXT_END: c_int = 2;
/// From a source's `read`: nothing yet. The peer is kept waiting, and it is asked again.
pub const ZMODEM_READ_LATER: c_int = -1000;

/// The files that a sender sends, one open at a time.
///
/// A callback fails by returning a negative number. `ZMODEM_ERROR_LIMIT`, `_CANNOT_REWIND` and
/// `_CANCELLED` are reported as they are, and any other as `ZMODEM_ERROR_FILE`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct zmodem_source {
    /// sizeof(zmodem_source).
    pub struct_size: usize,
    /// Passed to the callbacks.
    pub user: *mut c_void,
    /// Opens the next file, sets what it knows in `info`, and returns a `ZMODEM_NEXT_*`. The name
    /// must last until the source is next called. An error fails this file, and the batch goes on,
    /// unless `info` was given no name.
    pub next: Option<unsafe extern "C" fn(user: *mut c_void, info: *mut zmodem_file_info) -> c_int>,
    /// Reads the open file from `offset`, which goes back after an error on the line. Returns the
    /// count, up to `room`; 0 at the end; or `ZMODEM_READ_LATER`. An error ends the session, and so
    /// does an end before `info->size`, or before bytes that were already read.
    pub read: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            offset: u64,
            buffer: *mut c_void,
            room: usize,
        ) -> c_int,
    >,
    /// The file that `next` opened will not be read again. That does not say that it arrived.
    /// Optional.
    pub close: Option<unsafe extern "C" fn(user: *mut c_void)>,
    /// The files cannot seek: `read` is asked for each byte once, in order, and the library keeps
    /// the last MiB on the heap. Not in the small build.
    pub sequential: c_int,
    /// For a source that keeps its own window: how many bytes back it can read. 0 means any.
    /// If a receiver asks for older bytes, the session ends with `ZMODEM_ERROR_CANNOT_REWIND`.
    pub reach: u32,
}

// SAFETY: it holds only numbers, raw pointers and optional functions.
unsafe impl Growable for zmodem_source {
    const FIRST_SIZE: usize = end_of!(zmodem_source, reach);
}

/// Sends the files of `source` over `link`, and returns when the session has ended. 0 means that
/// every file is done or skipped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_send(
    link: *mut zmodem_link,
    source: *const zmodem_source,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { run_once(link, options, error, |parts, end| make(parts, end, source)) }
}

/// Makes a session that sends the files of `source`. End with `zmodem_session_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_sender_new(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    source: *const zmodem_source,
    options: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { create(session, options, error, |parts, end| make(parts, end, source)) }
}

#[cfg(feature = "std")]
type Layered = Compressing<Access>;
#[cfg(not(feature = "std"))]
type Layered = Callbacks;
pub(crate) type CallbackSender = Sender<Layered, Events>;

impl OwnedSource for Layered {}

#[inline]
unsafe fn make(
    parts: Parts<'_>,
    end: &mut MaybeUninit<CallbackSender>,
    source: *const zmodem_source,
) -> Fallible {
    // SAFETY: the header's contract.
    let table = unsafe { growth::read(source) }?;
    required(table.next.and(table.read))?;
    let source = Callbacks {
        table,
        broken: false,
        cache: [0; _],
        cache_start: 0,
        cached: 0,
        furthest: 0,
        announced: 0,
    };
    #[cfg(feature = "std")]
    let source = Compressing::new(match table.sequential {
        0 => Access::Random(source),
        _ => Access::Sequential(Rewindable::new(source)),
    });
    #[cfg(not(feature = "std"))]
    if table.sequential != 0 {
        return Err(crate::codes::Failure::Code(crate::codes::ZMODEM_ERROR_UNSUPPORTED));
    }
    end.write(Sender::new(parts.options, source, parts.events));
    Ok(())
}

pub(crate) struct Callbacks {
    table: zmodem_source,
    /// `next` failed with no file to blame, and would fail for ever.
    broken: bool,
    /// The last read: `cached` bytes from `cache_start`.
    cache: [u8; if cfg!(feature = "std") { 8 << 10 } else { 256 }],
    cache_start: u64,
    cached: usize,
    /// The end of all that was read from the open file.
    furthest: u64,
    /// The size that the open file was given, or 0.
    announced: u64,
}

impl Callbacks {
    fn open(&mut self, given: &mut zmodem_file_info) -> Result<c_int, Error> {
        // SAFETY: the caller's callback, with its own `user`.
        match file_result(unsafe { required(self.table.next)?(self.table.user, given) })? {
            answer @ ZMODEM_NEXT_FILE..=ZMODEM_NEXT_END => Ok(answer),
            _ => Err(bad_return()),
        }
    }
}

/// The file as the source described it. Its name is empty if it gave none.
unsafe fn describe<'a>(given: &zmodem_file_info) -> FileInfo<'a> {
    // SAFETY: the name has that size, or ends in a NUL. More than 1,024 bytes is too long anyway.
    let name = unsafe {
        match given.name_size {
            0 => string(given.name, 1025),
            size => bytes(given.name.cast(), size).unwrap_or_default(),
        }
    };
    let set = |field: u32| (field != 0).then_some(field);
    let mut info = FileInfo::new(name);
    info.size = (given.size != UNKNOWN).then_some(given.size);
    info.modified = (given.modified != 0).then_some(given.modified);
    info.bytes_left = (given.bytes_left != UNKNOWN).then_some(given.bytes_left);
    info.files_left = set(given.files_left);
    info.mode = set(given.mode);
    info.serial = set(given.serial);
    info.file_type = set(given.file_type);
    info
}

impl Source for Callbacks {
    fn next(&mut self, _: bool) -> Next<'_> {
        if self.broken {
            return Next::End;
        }
        self.cached = 0;
        self.furthest = 0;
        let mut given = zmodem_file_info::from(&FileInfo::default());
        given.name = core::ptr::null();
        let answer = self.open(&mut given);
        self.announced = if given.size == UNKNOWN { 0 } else { given.size };
        // SAFETY: the name lasts until the source is next called, which ends the borrow.
        let info = || unsafe { describe(&given) };
        match answer {
            Ok(ZMODEM_NEXT_FILE) => Next::File(info()),
            Ok(ZMODEM_NEXT_LATER) => Next::Later,
            Ok(_) => Next::End,
            Err(error) => {
                self.broken = given.name.is_null() || error == bad_return();
                Next::Failed(info().name, error)
            }
        }
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        if offset.wrapping_sub(self.cache_start) >= self.cached as u64 {
            let reach = self.reach().map_or(u64::MAX, u64::from);
            if self.furthest.saturating_sub(offset) > reach {
                return Err(ErrorKind::CannotRewind.into());
            }
            self.cache_start = offset;
            self.cached = 0;
            // Reading ahead uses up reach, and the sender counts on half of it.
            let room = reach.div_ceil(4).min(self.cache.len() as u64) as usize;
            let buffer = self.cache.as_mut_ptr().cast();
            // SAFETY: the caller's callback, with its own `user` and a buffer of that size.
            match unsafe { required(self.table.read)?(self.table.user, offset, buffer, room) } {
                0 if offset < self.announced.max(self.furthest) => {
                    let error = Error::from(ErrorKind::File);
                    return Err(error.with_detail("the source ended early"));
                }
                0 => return Ok(Chunk::End),
                ZMODEM_READ_LATER => return Ok(Chunk::Later),
                returned => self.cached = count(file_result(returned)?, room)?,
            }
            self.furthest = self.furthest.max(offset.saturating_add(self.cached as u64));
        }
        let start = (offset - self.cache_start) as usize;
        Ok(Chunk::Data(self.cache.get(start..self.cached).unwrap_or_default()))
    }

    fn close(&mut self) {
        if let Some(close) = self.table.close {
            // SAFETY: the caller's callback, with its own `user`.
            unsafe { close(self.table.user) };
        }
    }

    fn reach(&self) -> Option<u32> {
        (self.table.reach != 0).then_some(self.table.reach)
    }
}

#[cfg(feature = "std")]
pub(crate) enum Access {
    Random(Callbacks),
    Sequential(Rewindable<Callbacks>),
}

#[cfg(feature = "std")]
impl Access {
    fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Random(source) => source,
            Self::Sequential(source) => source,
        }
    }
}

#[cfg(feature = "std")]
impl Source for Access {
    fn next(&mut self, lzw: bool) -> Next<'_> {
        self.source().next(lzw)
    }
    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        self.source().read(offset)
    }
    fn close(&mut self) {
        self.source().close();
    }
    fn reach(&self) -> Option<u32> {
        match self {
            Self::Random(source) => source.reach(),
            Self::Sequential(source) => source.reach(),
        }
    }
}
