//! Keeps the standard library's backtrace printer, a third of the shared library, out of it.
//!
//! Stable Rust has no switch for that. But the printer is reached only through the stack walker's
//! callback, so with a walker that finds no frames, link-time optimisation drops it. Panics still
//! unwind and are caught. In a static library this would replace the whole program's walker.

use core::ffi::{c_int, c_void};

core::arch::global_asm!(".hidden _Unwind_Backtrace");

#[unsafe(export_name = "_Unwind_Backtrace")]
extern "C" fn walk_no_frames(_each_frame: *const c_void, _argument: *mut c_void) -> c_int {
    const END_OF_STACK: c_int = 5;
    END_OF_STACK
}
