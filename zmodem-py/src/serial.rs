//! Serial ports by name.

use std::io::{self, Read, Write};
use std::sync::Mutex;
use std::time::Duration;

use pyo3::exceptions::{PyEOFError, PyOSError, PyValueError};
use pyo3::prelude::*;
use serialport::{DataBits, FlowControl, Parity, SerialPort, SerialPortType, StopBits};

use crate::options::{named, seconds};

#[cfg(unix)]
type Port = serialport::TTYPort;
#[cfg(windows)]
type Port = serialport::COMPort;

const PARITIES: &[(&str, Parity)] =
    &[("none", Parity::None), ("odd", Parity::Odd), ("even", Parity::Even)];
const FLOW_CONTROLS: &[(&str, FlowControl)] = &[
    ("none", FlowControl::None),
    ("software", FlowControl::Software),
    ("hardware", FlowControl::Hardware),
];
const BREAK: Duration = Duration::from_millis(250);

fn failure(error: serialport::Error) -> PyErr {
    // That is how the system says ENOTTY.
    PyOSError::new_err(error.description.replace("Not a typewriter", "it is not a serial port"))
}

/// Why `name` did not open. The crate drops the system's number, so call this straight after it.
fn not_opened(name: &str, error: serialport::Error) -> PyErr {
    let is_systems = error.kind != serialport::ErrorKind::InvalidInput;
    let errno = io::Error::last_os_error().raw_os_error().filter(|_| is_systems);
    Python::attach(|py| {
        let raised = PyOSError::new_err(format!("{name}: {}", failure(error).value(py)));
        raised.value(py).setattr("errno", errno).err().unwrap_or(raised)
    })
}

/// An open port. On Unix only its descriptor is used; elsewhere it is a link itself.
#[pyclass(frozen, module = "zmodem._native")]
pub struct Serial(Mutex<Option<Port>>);

impl Serial {
    /// Runs `work` without the GIL. A timeout is no error: nothing has moved.
    fn with(
        &self,
        py: Python<'_>,
        timeout: f64,
        work: impl FnOnce(&mut Port) -> io::Result<usize> + Send,
    ) -> PyResult<usize> {
        // To Windows, a timeout of zero means none at all.
        let timeout = seconds(timeout)?.max(Duration::from_millis(1));
        py.detach(|| {
            let mut guard = self.0.lock().ok();
            let port = guard.as_mut().and_then(|port| port.as_mut());
            let port = port.ok_or_else(|| PyEOFError::new_err("the port is closed"))?;
            port.set_timeout(timeout).map_err(failure)?;
            match work(port) {
                Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(0),
                result => Ok(result?),
            }
        })
    }
}

#[pymethods]
impl Serial {
    #[new]
    fn new(
        name: &str,
        baud: u32,
        data_bits: u8,
        parity: &str,
        stop_bits: u8,
        flow_control: &str,
    ) -> PyResult<Self> {
        let wrong = |what| move |()| PyValueError::new_err(what);
        let settings = serialport::new(name, baud)
            .data_bits(DataBits::try_from(data_bits).map_err(wrong("data_bits is 5 to 8"))?)
            .stop_bits(StopBits::try_from(stop_bits).map_err(wrong("stop_bits is 1 or 2"))?)
            .parity(named(PARITIES, parity)?)
            .flow_control(named(FLOW_CONTROLS, flow_control)?);
        let mut port = settings.open_native().map_err(|error| not_opened(name, error))?;
        // Unix raises both lines as it opens a port. On Windows the crate lowers them, and many
        // devices then stay silent. A virtual port may have neither.
        if cfg!(windows) {
            let _ = port.write_data_terminal_ready(true);
            let _ = port.write_request_to_send(true);
        }
        Ok(Self(Some(port).into()))
    }

    #[cfg(unix)]
    fn fileno(&self, py: Python<'_>) -> PyResult<usize> {
        self.with(py, 0.0, |port| Ok(std::os::fd::AsRawFd::as_raw_fd(port) as usize))
    }

    fn read(&self, py: Python<'_>, size: usize, timeout: f64) -> PyResult<Vec<u8>> {
        let mut data = vec![0; size];
        let count = self.with(py, timeout, |port| port.read(&mut data))?;
        data.truncate(count);
        Ok(data)
    }

    fn write(&self, py: Python<'_>, data: &[u8], timeout: f64) -> PyResult<usize> {
        self.with(py, timeout, |port| port.write(data))
    }

    fn send_break(&self, py: Python<'_>) -> PyResult<()> {
        let hold_line = |port: &mut Port| {
            port.set_break()?;
            std::thread::sleep(BREAK);
            Ok(port.clear_break().map(|()| 0)?)
        };
        self.with(py, 0.0, hold_line).map(drop)
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| drop(self.0.lock().map(|mut port| port.take())));
    }
}

/// Each port's name and description.
#[pyfunction]
pub fn ports() -> PyResult<Vec<(String, String)>> {
    // The crate panics on a Linux with no sysfs, such as a sandbox.
    if cfg!(target_os = "linux") && !std::path::Path::new("/sys/class/tty").is_dir() {
        return Ok(Vec::new());
    }
    let describe = |kind| match kind {
        SerialPortType::UsbPort(usb) => {
            let identity = Some(format!("USB {:04x}:{:04x}", usb.vid, usb.pid));
            let words = [identity, usb.manufacturer, usb.product, usb.serial_number];
            words.into_iter().flatten().collect::<Vec<_>>().join(" ")
        }
        SerialPortType::PciPort => "PCI".into(),
        SerialPortType::BluetoothPort => "Bluetooth".into(),
        SerialPortType::Unknown => String::new(),
    };
    let found = serialport::available_ports().map_err(failure)?;
    Ok(found.into_iter().map(|port| (port.port_name, describe(port.port_type))).collect())
}
