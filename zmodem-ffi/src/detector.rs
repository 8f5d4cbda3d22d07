//! Finding the start of a transfer in a terminal's text.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

use zmodem_core::{Detection, Detector};

use crate::boundary::{Opaque, bytes, guard, lend, required};

/// The input was only text.
pub const ZMODEM_DETECTION_NONE: c_int = 0;
/// The far end runs a sender: start a receiver.
pub const ZMODEM_DETECTION_DOWNLOAD: c_int = 1;
/// The far end runs a receiver: start a sender.
pub const ZMODEM_DETECTION_UPLOAD: c_int = 2;

/// Passes a terminal's text through, and reports the start of a transfer. It never answers, and
/// needs no freeing.
#[repr(C)]
pub struct zmodem_detector {
    /// Private.
    pub private_state: [u64; 32],
}

impl Opaque for zmodem_detector {
    type Value = Detector;
    const TAG: u32 = u32::from_le_bytes(*b"zDet");
}

/// Makes `detector` one that has seen nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_detector_init(detector: *mut zmodem_detector) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { Opaque::init(detector, Detector::new()) })
}

/// Passes the text in `input` to `show`, up to a detection, and returns a `ZMODEM_DETECTION_*`.
/// After one, give the header and then the unused input to a new session, or dismiss it. Feeding
/// again forgets the header.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_detector_feed(
    detector: *mut zmodem_detector,
    input: *const c_void,
    size: usize,
    used: Option<&mut MaybeUninit<usize>>,
    show: Option<unsafe extern "C" fn(user: *mut c_void, text: *const c_void, size: usize)>,
    user: *mut c_void,
) -> c_int {
    // SAFETY: the header's contract; `show` is the caller's callback, with its own `user`.
    unsafe {
        Opaque::with(detector, |detector| {
            let (input, used, show) = (bytes(input, size)?, required(used)?, required(show)?);
            let (count, detection) =
                detector.feed(input, |text| show(user, text.as_ptr().cast(), text.len()));
            used.write(count);
            Ok(match detection {
                Some(Detection::Download) => ZMODEM_DETECTION_DOWNLOAD,
                Some(Detection::Upload) => ZMODEM_DETECTION_UPLOAD,
                _ => ZMODEM_DETECTION_NONE,
            })
        })
    }
}

/// Gives the header that was detected, of at most 48 bytes. It lasts until the detector is next
/// fed or dismissed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_detector_header(
    detector: *mut zmodem_detector,
    data: Option<&mut MaybeUninit<*const c_void>>,
    size: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(detector, |held| Ok(lend(held.header(), required(data)?, required(size)?)))
    }
}

/// Gives up a detection, or a header that was never finished, and gives its bytes as text. They
/// last until the detector is next fed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_detector_dismiss(
    detector: *mut zmodem_detector,
    data: Option<&mut MaybeUninit<*const c_void>>,
    size: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(detector, |detector| {
            let (data, size) = (required(data)?, required(size)?);
            lend(detector.dismiss(), data, size);
            Ok(())
        })
    }
}
