//! A serial port as a link, and talking over a link between transfers.

use core::ffi::{c_char, c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::time::Duration;
use std::time::Instant;

use serial2::{CharSize, FlowControl, Parity, StopBits};
use zmodem_core::link::Link;
use zmodem_core::{Error, ErrorKind};

use crate::batch::to_path;
use crate::boundary::{bytes, bytes_mut, catch, choose, guard, invalid, required};
use crate::codes::{Failure, Fallible, ZMODEM_ERROR_REENTRY};
use crate::error::{report, zmodem_error};
use crate::growth::{self, Growable, end_of};
use crate::link::{Line, Stream, zmodem_link};
use crate::serial;

/// No parity bit.
pub const ZMODEM_PARITY_NONE: c_int = 0;
/// Odd parity.
pub const ZMODEM_PARITY_ODD: c_int = 1;
/// Even parity.
pub const ZMODEM_PARITY_EVEN: c_int = 2;
const PARITIES: [Parity; 3] = [Parity::None, Parity::Odd, Parity::Even];

/// No flow control.
pub const ZMODEM_FLOW_CONTROL_NONE: c_int = 0;
/// XON and XOFF, which only ZMODEM keeps out of its data.
pub const ZMODEM_FLOW_CONTROL_SOFTWARE: c_int = 1;
/// RTS and CTS.
pub const ZMODEM_FLOW_CONTROL_HARDWARE: c_int = 2;
const FLOW_CONTROLS: [FlowControl; 3] =
    [FlowControl::None, FlowControl::XonXoff, FlowControl::RtsCts];

const DEFAULT_BAUD: u32 = 115_200;
/// The longest that a link's callback is asked to wait, so that a cancel is seen soon.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// A serial port's name and settings.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_port {
    /// sizeof(zmodem_port).
    pub struct_size: usize,
    /// Such as "/dev/ttyUSB0" or "COM3".
    pub name: *const c_char,
    /// Bits a second. The default is 115200.
    pub baud: u32,
    /// 5 to 8. The default is 8, which every transfer needs.
    pub data_bits: c_int,
    /// A `ZMODEM_PARITY_*`.
    pub parity: c_int,
    /// 1 or 2. The default is 1.
    pub stop_bits: c_int,
    /// A `ZMODEM_FLOW_CONTROL_*`.
    pub flow_control: c_int,
    /// Must be 0.
    pub reserved: c_int,
}

// SAFETY: it holds only numbers and a raw pointer.
unsafe impl Growable for zmodem_port {
    const FIRST_SIZE: usize = end_of!(zmodem_port, reserved);
}

impl zmodem_port {
    fn settings(&self) -> Result<serial::Settings, Error> {
        if self.reserved != 0 {
            return Err(invalid("a port's setting is set that this version of the library lacks"));
        }
        Ok(serial::Settings {
            baud: if self.baud == 0 { DEFAULT_BAUD } else { self.baud },
            data_bits: match self.data_bits {
                5 => CharSize::Bits5,
                6 => CharSize::Bits6,
                7 => CharSize::Bits7,
                0 | 8 => CharSize::Bits8,
                _ => return Err(invalid("data_bits is 5 to 8")),
            },
            parity: choose(self.parity, &PARITIES, "parity")?,
            stop_bits: match self.stop_bits {
                0 | 1 => StopBits::One,
                2 => StopBits::Two,
                _ => return Err(invalid("stop_bits is 1 or 2")),
            },
            flow_control: choose(self.flow_control, &FLOW_CONTROLS, "flow_control")?,
        })
    }
}

/// Opens a serial port, on Unix or Windows, and makes `link` as `zmodem_link_from_fds` does. A port
/// that another program has locked is refused. End with `zmodem_link_close`. Not in the small build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_open_port(
    link: Option<NonNull<zmodem_link>>,
    port: *const zmodem_port,
    error: Option<&mut MaybeUninit<zmodem_error>>,
) -> c_int {
    // SAFETY: the header's contract.
    let result = catch(|| unsafe {
        let link = required(link)?;
        let port = growth::read(port)?;
        let number = serial::open(to_path(port.name)?, &port.settings()?)?;
        Ok(Stream::Port(number).make_link(link))
    });
    report(error, result)
}

/// Closes the port that `zmodem_link_open_port` opened. Any other link is left as it is. Not in the
/// small build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_close(link: *mut zmodem_link) -> c_int {
    // SAFETY: the header's contract. Once the link has forgotten its port, nothing else has it.
    guard(|| unsafe {
        if let Stream::Port(number) = idle(link)?.stream() {
            Stream::Callbacks.make_link(NonNull::new_unchecked(link));
            serial::close(number);
        }
        Ok(())
    })
}

/// Reads from any link between transfers, such as a device's prompt. Returns the count, up to
/// `room`, as soon as there are any bytes; or 0 after `timeout_ms`. Not in the small build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_read(
    link: *mut zmodem_link,
    buffer: *mut c_void,
    room: usize,
    timeout_ms: u32,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let buffer = bytes_mut(buffer.cast(), room.min(c_int::MAX as usize))?;
        let room = buffer.len();
        move_bytes(idle(link)?, room.min(1), room, timeout_ms, |stream, _, wait| {
            stream.read(buffer, wait)
        })
    })
}

/// Writes to any link between transfers, such as a command that starts one. Returns the count,
/// which is less than `size` only after `timeout_ms`. Not in the small build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_link_write(
    link: *mut zmodem_link,
    data: *const c_void,
    size: usize,
    timeout_ms: u32,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        if size > c_int::MAX as usize {
            return Err(invalid("the size is too large to return").into());
        }
        let data = bytes(data, size)?;
        move_bytes(idle(link)?, size, size, timeout_ms, |stream, moved, wait| {
            stream.write(&data[moved..], wait)
        })
    })
}

/// The link, unless a blocking call is using it.
unsafe fn idle(link: *const zmodem_link) -> Fallible<Line> {
    // SAFETY: the header's contract.
    let line = unsafe { Line::new(link) }?;
    if line.is_in_use() { Err(Failure::Code(ZMODEM_ERROR_REENTRY)) } else { Ok(line) }
}

/// Repeats `attempt`, which is told how much has moved, until that is `enough` or the time is up.
fn move_bytes(
    line: Line,
    enough: usize,
    most: usize,
    timeout_ms: u32,
    mut attempt: impl FnMut(&mut dyn Link, usize, Duration) -> Result<usize, Error>,
) -> Fallible<c_int> {
    let deadline = Instant::now() + Duration::from_millis(timeout_ms.into());
    let mut moved = 0;
    line.with_stream(|stream| {
        while moved < enough {
            if line.take_cancel() {
                return Err(Error::from(ErrorKind::Cancelled).into());
            }
            let wait = deadline.saturating_duration_since(Instant::now()).min(LONGEST_WAIT);
            let count = attempt(stream, moved, wait)?;
            if count > most - moved {
                return Err(invalid("a callback returned more than it was offered").into());
            }
            moved += count;
            if count == 0 && wait.is_zero() {
                break;
            }
            if count == 0 {
                // A descriptor's write stops waiting while there is input, which nobody reads here.
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        Ok(())
    })?;
    Ok(moved as c_int)
}
