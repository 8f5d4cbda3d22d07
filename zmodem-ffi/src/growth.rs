//! Structs in the caller's memory, which is only as large as the caller's header said.
//!
//! A release may add fields at the end of a struct. So no reference to a whole one is ever made
//! from a caller's pointer: it is copied in or out, as far as both sides know it.

use core::ptr::NonNull;
use core::slice;

use zmodem_core::Error;

use crate::boundary::{invalid, required};

/// No struct will grow this large, so a larger `struct_size` was never set.
const LARGEST_STRUCT: usize = 4096;

/// A C struct that may gain fields. It must not end in padding, which a later field would share.
///
/// # Safety
///
/// All zeros is a valid value.
pub(crate) unsafe trait Growable: Sized {
    /// Its size in the first release that had it, which every caller's has at least.
    const FIRST_SIZE: usize;
}

/// The offset at which a field ends.
macro_rules! end_of {
    ($struct:ty, $field:ident) => {
        core::mem::offset_of!($struct, $field)
            + $crate::growth::size_of_field(|whole: &$struct| &whole.$field)
    };
}
pub(crate) use end_of;

pub(crate) const fn size_of_field<T, F>(_: fn(&T) -> &F) -> usize {
    size_of::<F>()
}

/// Copies a struct that starts with its own size. Fields that the caller's header lacks are zero,
/// which is their default.
#[inline]
pub(crate) unsafe fn read<T: Growable>(pointer: *const T) -> Result<T, Error> {
    // SAFETY: zeros are valid, and the header's contract.
    unsafe {
        let mut copy = core::mem::zeroed();
        read_over(pointer, &mut copy)?;
        Ok(copy)
    }
}

/// The same in place, for a struct so large that a small stack has no room for two. Fields that the
/// caller's header lacks are left as they are.
#[inline]
pub(crate) unsafe fn read_over<T: Growable>(pointer: *const T, copy: &mut T) -> Result<(), Error> {
    // SAFETY: the caller has the bytes that `check` counts.
    unsafe {
        let shared = check(pointer)?;
        pointer.cast::<u8>().copy_to_nonoverlapping(core::ptr::from_mut(copy).cast(), shared);
    }
    Ok(())
}

/// Fills a struct that starts with its own size, and leaves that size as it is.
#[cfg(feature = "std")]
pub(crate) unsafe fn write<T: Growable>(pointer: *mut T, value: &T) -> Result<(), Error> {
    // SAFETY: the caller has the bytes that `check` counts, which start with the size.
    unsafe {
        let shared = check(pointer)?;
        let size = pointer.cast::<usize>().read();
        pointer.cast::<u8>().copy_from_nonoverlapping(core::ptr::from_ref(value).cast(), shared);
        pointer.cast::<usize>().write(size);
    }
    Ok(())
}

/// Fills a struct whose size the call is not told, so only as far as its first release went.
#[inline]
pub(crate) unsafe fn write_first<T: Growable>(pointer: NonNull<T>, value: &T) {
    // SAFETY: every caller's struct has that many bytes.
    unsafe { pointer.cast::<u8>().copy_from(NonNull::from(value).cast(), T::FIRST_SIZE) };
}

/// Checks the size that a struct starts with, and returns how many of its bytes both sides know.
/// One from a newer header is taken if the fields that this library lacks are zero.
#[inline]
pub(crate) unsafe fn check<T: Growable>(pointer: *const T) -> Result<usize, Error> {
    // SAFETY: the struct starts with its size, and has that many bytes.
    unsafe { shared_size(pointer.cast(), T::FIRST_SIZE, size_of::<T>()) }.map_err(naming::<T>)
}

unsafe fn shared_size(pointer: *const usize, first: usize, known: usize) -> Result<usize, Error> {
    // SAFETY: as in `check`.
    let size = *required(unsafe { pointer.as_ref() })?;
    if !(first..=LARGEST_STRUCT).contains(&size) || !size.is_multiple_of(align_of::<usize>()) {
        return Err(invalid("struct_size is not the struct's sizeof"));
    }
    let shared = size.min(known);
    // SAFETY: as in `check`.
    let newer = unsafe { slice::from_raw_parts(pointer.cast::<u8>().add(shared), size - shared) };
    if newer.iter().any(|&byte| byte != 0) {
        return Err(invalid("a struct sets a field that this version of the library lacks"));
    }
    Ok(shared)
}

fn naming<T>(error: Error) -> Error {
    if !cfg!(feature = "std") {
        return error;
    }
    let name = core::any::type_name::<T>().rsplit(':').next().unwrap_or_default();
    error.with_detail(", in ").with_detail(name)
}
