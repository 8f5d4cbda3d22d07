//! The C ABI of `zmodem-core`. It translates types and errors, and holds no protocol logic.
//!
//! The public items and their comments become `include/zmodem/zmodem.h`. The rules at the top of
//! that header (from `cbindgen.toml`) are the safety contract of every function here.

#![no_std]
#![allow(non_camel_case_types, reason = "the types have their C names")]
#![allow(clippy::missing_safety_doc, reason = "the header states the contract once")]
#![allow(clippy::unit_arg, reason = "`Ok(call())` is the whole body of many functions")]

#[cfg(feature = "std")]
extern crate std;

// The header follows this order, and the blank lines keep rustfmt from sorting it.
pub mod codes;

pub mod error;

pub mod choices;

pub mod counts;

pub mod options;

pub mod event;

pub mod link;

#[cfg(feature = "std")]
pub mod port;

#[cfg(feature = "std")]
pub mod raw_mode;

#[cfg(feature = "std")]
pub mod paths;

pub mod source;

pub mod sink;

pub mod session;

pub mod detector;

pub mod terminal;

pub mod boot;

pub mod frame;

#[cfg(feature = "std")]
mod batch;
mod blocking;
mod boundary;
mod control;
mod growth;
mod handle;
/// cbindgen:ignore
#[cfg(all(feature = "no-backtrace", target_os = "linux"))]
mod no_backtrace;
mod observer;
/// cbindgen:ignore
#[cfg(feature = "std")]
mod serial;
#[cfg(feature = "std")]
mod trace;

/// The header's version, as 0xMMmmpp: major, minor, patch.
pub const ZMODEM_VERSION: u32 = 0x000100;

/// The library's version, in the form of `ZMODEM_VERSION`.
#[unsafe(no_mangle)]
pub extern "C" fn zmodem_version() -> u32 {
    ZMODEM_VERSION
}

/// The library's version as text, such as `ZMODEM_VERSION_STRING`. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn zmodem_version_string() -> *const core::ffi::c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// No input reaches this. With nothing to unwind or to report to, stopping lets a watchdog act.
#[cfg(not(any(feature = "std", test)))]
#[panic_handler]
fn halt(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
