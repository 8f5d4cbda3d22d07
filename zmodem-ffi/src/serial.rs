//! The system's serial ports. An open one is known by a number, which a `zmodem_link` has room for.

use core::ffi::c_int;
use std::io;
use std::path::Path;

use serial2::{CharSize, FlowControl, KeepSettings, Parity, SerialPort, StopBits};
use zmodem_core::{Error, ErrorKind};

pub(crate) use system::{close, link};

pub(crate) struct Settings {
    pub(crate) baud: u32,
    pub(crate) data_bits: CharSize,
    pub(crate) parity: Parity,
    pub(crate) stop_bits: StopBits,
    pub(crate) flow_control: FlowControl,
}

/// Opens a port in raw mode, and returns its number.
pub(crate) fn open(name: &Path, wanted: &Settings) -> Result<c_int, Error> {
    let configured = || {
        let port = SerialPort::open(name, KeepSettings)?;
        system::claim(&port)?;
        let mut settings = port.get_configuration()?;
        settings.set_raw();
        settings.set_baud_rate(wanted.baud)?;
        settings.set_char_size(wanted.data_bits);
        settings.set_parity(wanted.parity);
        settings.set_stop_bits(wanted.stop_bits);
        settings.set_flow_control(wanted.flow_control);
        system::set_modem_lines(&mut settings, wanted.flow_control);
        port.set_configuration(&settings)?;
        #[cfg(target_os = "linux")]
        system::name_speed(&port, wanted.baud)?;
        Ok(port)
    };
    configured().map(system::into_number).map_err(|cause: io::Error| {
        let error = Error::from(ErrorKind::Link).with_detail(name.as_os_str().as_encoded_bytes());
        match cause.raw_os_error() {
            Some(system::NOT_A_PORT) => error.with_detail(": it is not a serial port"),
            Some(code) => error.with_os_error(code),
            None => error.with_detail(": the port cannot take these settings"),
        }
    })
}

#[cfg(unix)]
mod system {
    use core::ffi::c_int;
    use std::io;
    use std::os::fd::{BorrowedFd, FromRawFd, IntoRawFd};

    use rustix::fs::{FlockOperation, flock};
    use rustix::io::Errno;
    use rustix::termios::ControlModes;
    use serial2::{FlowControl, SerialPort, Settings};
    use zmodem_core::Error;
    use zmodem_core::link::{FdLink, Link};

    pub(super) const NOT_A_PORT: i32 = Errno::NOTTY.raw_os_error();

    /// Takes the lock that picocom and pyserial take, since two readers would split the input.
    pub(super) fn claim(port: &SerialPort) -> io::Result<()> {
        match flock(port, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => Err(Errno::BUSY.into()),
            _ => Ok(()),
        }
    }

    /// A three-wire cable has no carrier to wait for.
    pub(super) fn set_modem_lines(settings: &mut Settings, _: FlowControl) {
        settings.as_termios_mut().c_cflag |= (ControlModes::CLOCAL | ControlModes::CREAD).bits();
    }

    /// `serial2` sets every speed as a custom one, which stty cannot show, and whose input half
    /// would outlast the next program's `cfsetspeed`. This sets it by its usual name, if it has one.
    #[cfg(target_os = "linux")]
    pub(super) fn name_speed(port: &SerialPort, baud: u32) -> io::Result<()> {
        use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
        const SAME_AS_OUTPUT: u32 = 0;
        let mut modes = tcgetattr(port)?;
        modes.set_output_speed(baud)?;
        modes.set_input_speed(SAME_AS_OUTPUT)?;
        Ok(tcsetattr(port, OptionalActions::Now, &modes)?)
    }

    pub(super) fn into_number(port: SerialPort) -> c_int {
        port.into_raw_fd()
    }

    /// `number` must stay open while the link is used.
    pub(crate) unsafe fn link(number: c_int) -> Result<impl Link, Error> {
        // SAFETY: the caller's promise.
        let port = unsafe { BorrowedFd::borrow_raw(number) };
        FdLink::new(port, port)
    }

    /// `number` must be from `open`, and is not used again.
    pub(crate) unsafe fn close(number: c_int) {
        // SAFETY: the caller's promise.
        drop(unsafe { SerialPort::from_raw_fd(number) });
    }
}

#[cfg(windows)]
mod system {
    use core::ffi::c_int;
    use core::mem::ManuallyDrop;
    use core::time::Duration;
    use std::io;
    use std::os::windows::io::{AsRawHandle, FromRawHandle, IntoRawHandle, RawHandle};

    use serial2::os::windows::CommTimeouts;
    use serial2::{FlowControl, SerialPort, Settings};
    use windows_sys::Win32::Devices::Communication::{COMSTAT, ClearCommError};
    use zmodem_core::link::Link;
    use zmodem_core::{Error, ErrorKind};

    /// ERROR_INVALID_FUNCTION.
    pub(super) const NOT_A_PORT: i32 = 1;
    /// A write that times out is cut off, so a short wait is no use.
    const WRITE_TIMEOUT_MS: u32 = 1000;
    const BREAK: Duration = Duration::from_millis(250);

    /// Windows lets only one program open a port.
    pub(super) fn claim(_: &SerialPort) -> io::Result<()> {
        Ok(())
    }

    /// Raises DTR and RTS, as Unix does and as many devices wait for. `serial2` leaves them low.
    pub(super) fn set_modem_lines(settings: &mut Settings, flow_control: FlowControl) {
        // The places of a DCB's two-bit fDtrControl and fRtsControl, and two of their values.
        const DTR: u32 = 4;
        const RTS: u32 = 12;
        const ENABLE: u32 = 1;
        const HANDSHAKE: u32 = 2;
        let rts = if flow_control == FlowControl::RtsCts { HANDSHAKE } else { ENABLE };
        let flags = &mut settings.as_raw_dbc_mut()._bitfield;
        *flags &= !(0b11 << DTR | 0b11 << RTS);
        *flags |= ENABLE << DTR | rts << RTS;
    }

    /// Windows promises that a handle fits in 32 bits.
    pub(super) fn into_number(port: SerialPort) -> c_int {
        port.into_raw_handle() as isize as c_int
    }

    /// `number` must stay open while the link is used.
    pub(crate) unsafe fn link(number: c_int) -> Result<impl Link, Error> {
        // SAFETY: the caller's promise, and the port is never dropped.
        Ok(PortLink(ManuallyDrop::new(unsafe { from_number(number) })))
    }

    /// `number` must be from `open`, and is not used again.
    pub(crate) unsafe fn close(number: c_int) {
        // SAFETY: the caller's promise.
        drop(unsafe { from_number(number) });
    }

    unsafe fn from_number(number: c_int) -> SerialPort {
        // SAFETY: it is an open port's handle.
        unsafe { SerialPort::from_raw_handle(number as isize as RawHandle) }
    }

    struct PortLink(ManuallyDrop<SerialPort>);

    impl PortLink {
        /// How many bytes can be read at once.
        fn waiting(&self) -> io::Result<usize> {
            let mut errors = 0;
            let mut status = COMSTAT::default();
            // SAFETY: the handle is open, and both outputs are ours.
            match unsafe { ClearCommError(self.0.as_raw_handle(), &mut errors, &mut status) } {
                0 => Err(io::Error::last_os_error()),
                _ => Ok(status.cbInQue as usize),
            }
        }

        /// To Windows, a timeout of 0 means none at all.
        fn limit_waits(&self, read: Duration) -> io::Result<()> {
            self.0.set_windows_timeouts(&CommTimeouts {
                read_interval_timeout: 0,
                read_total_timeout_multiplier: 0,
                read_total_timeout_constant: read.subsec_millis().max(1),
                write_total_timeout_multiplier: 0,
                write_total_timeout_constant: WRITE_TIMEOUT_MS,
            })
        }

        /// A read waits until its buffer is full, so this asks for what is there, or for one byte.
        /// The setting that returns at the first byte cannot poll, and never times out under Wine.
        fn read_some(&self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
            let waiting = self.waiting()?;
            if waiting == 0 && timeout.is_zero() {
                return Err(io::ErrorKind::TimedOut.into());
            }
            let wanted = waiting.max(1).min(buffer.len());
            self.limit_waits(timeout)?;
            self.0.read(&mut buffer[..wanted])
        }
    }

    impl Link for PortLink {
        fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
            moved(self.read_some(buffer, timeout))
        }

        fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
            moved(self.limit_waits(timeout).and_then(|()| self.0.write(data)))
        }

        fn send_break(&mut self) {
            if self.0.set_break(true).is_ok() {
                std::thread::sleep(BREAK);
                // A port that fails now fails the next write too.
                let _ = self.0.set_break(false);
            }
        }
    }

    fn moved(result: io::Result<usize>) -> Result<usize, Error> {
        match result {
            Ok(0) => Err(ErrorKind::Closed.into()),
            Ok(count) => Ok(count),
            Err(cause) if cause.kind() == io::ErrorKind::TimedOut => Ok(0),
            Err(cause) => Err(Error::from_io(ErrorKind::Link, &cause)),
        }
    }
}
