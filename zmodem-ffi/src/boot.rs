//! A receiver small enough for a boot loader.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

use zmodem_core::boot::{BootReceiver, Step};

use crate::boundary::guard;
use crate::codes::{ZMODEM_ERROR_INVALID_ARGUMENT, ZMODEM_OK};

/// The session goes on.
pub const ZMODEM_BOOT_BUSY: c_int = 1;
/// The image is offered, once. The buffer holds the sender's name for it, with a NUL. `*size` is
/// its size, or 0 if that is not known. The sender waits, so this is the time to erase.
pub const ZMODEM_BOOT_OFFER: c_int = 2;
/// The buffer starts with the next `*size` bytes of the image, which are checked.
pub const ZMODEM_BOOT_DATA: c_int = 3;

/// A receiver of one image, for a boot loader: about 3 KiB of code, and no heap, clock or callback.
/// It needs no freeing.
#[repr(C)]
pub struct zmodem_boot {
    /// Private.
    pub private_state: [u32; 24],
    /// Private.
    pub private_words: [usize; 4],
}

/// What a `zmodem_boot` holds. With no callbacks it needs no guard against re-entry, which would
/// cost a twentieth of the code.
#[repr(C)]
struct Held {
    tag: u32,
    receiver: BootReceiver<'static>,
}

/// Tells a `Held` from a struct that was not initialised. A repeated byte fits in one instruction.
const TAG: u32 = u32::from_le_bytes(*b"BBBB");

const _: () = assert!(size_of::<Held>() <= size_of::<zmodem_boot>());
const _: () = assert!(align_of::<Held>() <= align_of::<zmodem_boot>());

#[inline(always)]
unsafe fn with(boot: *mut zmodem_boot, body: impl FnOnce(&mut BootReceiver<'_>) -> c_int) -> c_int {
    // SAFETY: the tag comes first, and `zmodem_boot_init` wrote the rest with it.
    unsafe {
        if boot.cast::<u32>().as_ref() != Some(&TAG) {
            return ZMODEM_ERROR_INVALID_ARGUMENT;
        }
        guard(|| Ok(body(&mut (*boot.cast::<Held>()).receiver)))
    }
}

/// The code for `step`, and its size.
#[inline(always)]
fn describe(step: Step<'_>) -> (c_int, u32) {
    match step {
        Step::Offer { size, .. } => (ZMODEM_BOOT_OFFER, size),
        Step::Data(data) => (ZMODEM_BOOT_DATA, data.len() as u32),
        Step::Whole => (ZMODEM_OK, 0),
        Step::Failed(kind) => (kind.code(), 0),
        _ => (ZMODEM_BOOT_BUSY, 0),
    }
}

/// Starts a session for an image of at most `max_size` bytes, and returns `ZMODEM_BOOT_BUSY`. It
/// keeps `buffer`, which holds one subpacket: a `room` of 1024 suits every sender.
///
/// The session runs while the `zmodem_boot_*` calls return a positive number. Then `ZMODEM_OK` means
/// that the image is whole, and an error that it must not be used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_init(
    boot: *mut zmodem_boot,
    buffer: *mut c_void,
    room: usize,
    max_size: u32,
) -> c_int {
    if boot.is_null() || buffer.is_null() || room as isize <= 0 {
        return ZMODEM_ERROR_INVALID_ARGUMENT;
    }
    // SAFETY: the header's contract, by which the buffer outlasts the session.
    unsafe {
        let buffer = core::slice::from_raw_parts_mut(buffer.cast(), room);
        boot.cast::<Held>().write(Held { tag: TAG, receiver: BootReceiver::new(buffer, max_size) });
    }
    ZMODEM_BOOT_BUSY
}

/// Takes a byte from the sender. Returns a `ZMODEM_BOOT_*`, or the session's result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_feed(
    boot: *mut zmodem_boot,
    byte: u8,
    size: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    let Some(size) = size else { return ZMODEM_ERROR_INVALID_ARGUMENT };
    // SAFETY: the header's contract.
    unsafe {
        with(boot, |receiver| {
            let (code, count) = describe(receiver.feed(byte));
            size.write(count);
            code
        })
    }
}

/// Call it once a second; seconds that were spent storing data need not be made up for. Returns
/// `ZMODEM_BOOT_BUSY`, or the session's result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_tick(boot: *mut zmodem_boot) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(boot, |receiver| describe(receiver.tick()).0) }
}

/// Returns the next byte for the sender, or a negative number if there is none. Any other call may
/// leave some.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_output(boot: *mut zmodem_boot) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(boot, |receiver| receiver.next_output().map_or(-1, c_int::from)) }
}

/// Input was lost, as a UART's overrun flag says. Telling of it spares the rare
/// `ZMODEM_ERROR_CORRUPT` for which exactly a whole subpacket was lost. Returns `ZMODEM_BOOT_BUSY`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_overrun(boot: *mut zmodem_boot) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(boot, |receiver| {
            receiver.overrun();
            ZMODEM_BOOT_BUSY
        })
    }
}

/// Gives up, as when flash cannot be written, and returns `ZMODEM_BOOT_BUSY`: the session goes on
/// until the sender is told and the line is quiet, and ends in `ZMODEM_ERROR_CANCELLED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_boot_cancel(boot: *mut zmodem_boot) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(boot, |receiver| {
            receiver.cancel();
            ZMODEM_BOOT_BUSY
        })
    }
}
