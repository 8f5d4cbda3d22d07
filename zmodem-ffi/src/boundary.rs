//! The checks that stand between C and Rust: pointers, numbers and panics.

use core::cell::{Cell, UnsafeCell};
use core::ffi::{c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::slice;

use zmodem_core::{Error, ErrorKind, Instant};

use crate::codes::{
    Failure, Fallible, ZMODEM_ERROR_CANCELLED, ZMODEM_ERROR_CANNOT_REWIND, ZMODEM_ERROR_LIMIT,
    ZMODEM_ERROR_PANIC, ZMODEM_ERROR_REENTRY, ZMODEM_OK,
};

/// The header's `ZMODEM_UNKNOWN`.
pub(crate) const UNKNOWN: u64 = u64::MAX;

// With its text, an error takes more code to make than to call for.
#[cfg_attr(feature = "full", cold, inline(never))]
#[cfg_attr(not(feature = "full"), inline)]
pub(crate) fn invalid(reason: &'static str) -> Error {
    Error::from(ErrorKind::InvalidArgument).with_detail(reason)
}

#[inline]
pub(crate) fn required<T>(pointer: Option<T>) -> Result<T, Error> {
    pointer.ok_or_else(|| invalid("a required pointer is NULL"))
}

#[inline]
pub(crate) fn bad_return() -> Error {
    invalid("a callback returned a value that it may not")
}

/// Runs `body`, and gives `None` if it panics.
#[inline]
fn survive<T>(body: impl FnOnce() -> T) -> Option<T> {
    #[cfg(feature = "std")]
    return std::panic::catch_unwind(core::panic::AssertUnwindSafe(body)).ok();
    #[cfg(not(feature = "std"))]
    Some(body())
}

/// Runs `body`, and makes a failure of any panic.
#[inline]
pub(crate) fn catch<T>(body: impl FnOnce() -> Fallible<T>) -> Fallible<T> {
    survive(body).unwrap_or_else(|| Err(Failure::Code(ZMODEM_ERROR_PANIC)))
}

/// What a function gives C when it succeeds.
pub(crate) trait Success {
    fn code(self) -> c_int;
}

impl Success for () {
    fn code(self) -> c_int {
        ZMODEM_OK
    }
}

impl Success for c_int {
    fn code(self) -> c_int {
        self
    }
}

/// The body of a function that returns only a code.
pub(crate) fn guard<T: Success>(body: impl FnOnce() -> Fallible<T>) -> c_int {
    // An error is large, so its code is taken before anything moves it.
    survive(|| body().map_or_else(|failure| failure.code(), T::code)).unwrap_or(ZMODEM_ERROR_PANIC)
}

pub(crate) unsafe fn items<'a, T>(first: *const T, count: usize) -> Result<&'a [T], Error> {
    check_buffer(first, count)?;
    // SAFETY: the caller has `count` items there.
    Ok(if count == 0 { &[] } else { unsafe { slice::from_raw_parts(first, count) } })
}

pub(crate) unsafe fn bytes<'a>(data: *const c_void, size: usize) -> Result<&'a [u8], Error> {
    // SAFETY: the caller's promise.
    unsafe { items(data.cast(), size) }
}

pub(crate) unsafe fn bytes_mut<'a, T>(data: *mut T, size: usize) -> Result<&'a mut [T], Error> {
    check_buffer(data, size)?;
    // SAFETY: the caller lends `size` bytes there.
    Ok(if size == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(data, size) } })
}

/// Up to `limit` bytes of a C string, or none of NULL. The small build has no strlen.
pub(crate) unsafe fn string<'a>(text: *const c_char, limit: usize) -> &'a [u8] {
    if text.is_null() {
        return &[];
    }
    // SAFETY: nothing is read past the NUL.
    unsafe {
        let len = (0..limit).take_while(|&at| *text.add(at) != 0).count();
        slice::from_raw_parts(text.cast(), len)
    }
}

fn check_buffer<T>(first: *const T, count: usize) -> Result<(), Error> {
    if (first.is_null() && count != 0) || count > isize::MAX as usize / size_of::<T>() {
        return Err(invalid("a buffer is NULL, or its size is negative"));
    }
    Ok(())
}

/// Hands C a view of `view`.
pub(crate) fn lend(
    view: &[u8],
    data: &mut MaybeUninit<*const c_void>,
    size: &mut MaybeUninit<usize>,
) {
    data.write(view.as_ptr().cast());
    size.write(view.len());
}

/// The one of `choices` that has this number, counting from 0.
#[inline(always)]
pub(crate) fn choose<T: Copy>(
    number: c_int,
    choices: &[T],
    name: &'static str,
) -> Result<T, Error> {
    let choice = choices.get(number as usize).copied();
    choice.ok_or_else(|| invalid("unknown value of ").with_detail(name))
}

/// The count that a callback returned when it had `offered` bytes to work with.
pub(crate) fn count(returned: c_int, offered: usize) -> Result<usize, Error> {
    let count = usize::try_from(returned).ok().filter(|&count| count <= offered);
    count.ok_or_else(|| invalid("a callback returned more than it was offered"))
}

/// Passes on what a file callback returned, unless it is an error.
pub(crate) fn file_result(returned: c_int) -> Result<c_int, Error> {
    match returned {
        0.. => Ok(returned),
        ZMODEM_ERROR_LIMIT => Err(ErrorKind::Limit.into()),
        ZMODEM_ERROR_CANNOT_REWIND => Err(ErrorKind::CannotRewind.into()),
        ZMODEM_ERROR_CANCELLED => Err(ErrorKind::Cancelled.into()),
        _ => Err(ErrorKind::File.into()),
    }
}

pub(crate) fn instant(milliseconds: u64) -> Instant {
    Instant::from_micros(milliseconds.saturating_mul(1000))
}

/// A C struct whose opaque bytes hold a Rust value.
pub(crate) trait Opaque: Sized {
    type Value;
    /// Tells a value that was initialised from one that was not.
    const TAG: u32;

    unsafe fn init(this: *mut Self, value: Self::Value) -> Fallible {
        const {
            assert!(size_of::<Held<Self::Value>>() <= size_of::<Self>());
            assert!(align_of::<Held<Self::Value>>() <= align_of::<Self>());
        }
        let held = Held { tag: Self::TAG, busy: Cell::new(false), value: UnsafeCell::new(value) };
        // SAFETY: the struct is the caller's to give, and has room.
        unsafe { required(core::ptr::NonNull::new(this))?.cast().write(held) };
        Ok(())
    }

    unsafe fn with<T: Success>(
        this: *mut Self,
        body: impl FnOnce(&mut Self::Value) -> Fallible<T>,
    ) -> c_int {
        guard(|| {
            // SAFETY: the tag comes first, and `init` wrote the rest with it.
            let held = unsafe {
                if *required(this.cast::<u32>().as_ref())? != Self::TAG {
                    return Err(invalid("the struct was not initialised").into());
                }
                &*this.cast::<Held<Self::Value>>()
            };
            if held.busy.replace(true) {
                return Err(Failure::Code(ZMODEM_ERROR_REENTRY));
            }
            // SAFETY: `busy` keeps other borrows out.
            let result = body(unsafe { &mut *held.value.get() });
            held.busy.set(false);
            result
        })
    }
}

#[repr(C)]
struct Held<T> {
    tag: u32,
    busy: Cell<bool>,
    value: UnsafeCell<T>,
}
