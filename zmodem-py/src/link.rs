//! The blocking loop, over descriptors or over a link written in Python.

use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zmodem_core::link::{self, Link};
use zmodem_core::{Error, ErrorKind, Instant};

#[cfg(unix)]
use crate::descriptors::{Descriptors, Direct};
use crate::errors::{Closed, Failed, hold, is_holding};
use crate::pauses::one_frame;
use crate::session::{Session, instant};

/// The longest that the interpreter goes without a look at its signals.
const TURN: Duration = Duration::from_millis(50);

/// The most console text before a session that is kept.
const PREAMBLE_LIMIT: usize = 64 << 10;

/// A `Line` of Python's, which raises `Closed` or `Failed` for its link's trouble.
struct Scripted(Py<PyAny>);

impl Scripted {
    /// An exception that is not about the line waits for the caller, and nothing has moved.
    fn call(
        &self,
        work: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<usize>,
    ) -> Result<usize, Error> {
        Python::attach(|py| {
            work(self.0.bind(py)).or_else(|raised| {
                if raised.is_instance_of::<Closed>(py) {
                    Err(ErrorKind::Closed.into())
                } else if raised.is_instance_of::<Failed>(py) {
                    Err(Error::from(ErrorKind::Link).with_detail(raised.value(py).to_string()))
                } else {
                    hold(raised);
                    Ok(0)
                }
            })
        })
    }
}

impl Link for Scripted {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        self.call(|link| {
            let data = link.call_method1("read", (buffer.len(), timeout.as_secs_f64()))?;
            let data: PyBackedBytes = data.extract()?;
            let room = buffer.get_mut(..data.len());
            room.ok_or_else(|| PyValueError::new_err("the link read more than it was asked for"))?
                .copy_from_slice(&data);
            Ok(data.len())
        })
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        self.call(|link| link.call_method1("write", (data, timeout.as_secs_f64()))?.extract())
    }

    fn send_break(&mut self) {
        // A line that cannot send a break may still carry the transfer.
        let _ = self.call(|link| link.call_method0("send_break").map(|_| 0));
    }
}

/// A link on Python's clock, with what the package adds to any link.
struct Line {
    link: Box<dyn Link + Send>,
    /// Bytes that were read before, and come first.
    pending: VecDeque<u8>,
    /// Hand out a frame at a time; see `pauses`.
    pauses: bool,
    /// The start of the input, until it is taken, and the room left for more.
    early: Vec<u8>,
    early_room: usize,
    /// Called with a direction (true is out) and the bytes.
    tap: Option<Py<PyAny>>,
    /// One moment, on Python's clock and on ours.
    origin: (f64, std::time::Instant),
    /// From then on the line counts as closed.
    give_up: f64,
}

impl Line {
    fn clock(&self) -> f64 {
        self.origin.0 + self.origin.1.elapsed().as_secs_f64()
    }

    fn limit(&self, timeout: Duration) -> Result<Duration, Error> {
        if self.clock() < self.give_up {
            Ok(timeout.min(TURN))
        } else {
            Err(ErrorKind::Closed.into())
        }
    }

    fn allowed(&self, input: &[u8]) -> usize {
        if self.pauses { one_frame(input) } else { input.len() }
    }

    fn record(&self, outgoing: bool, data: Option<&[u8]>) {
        if let (Some(tap), Some(data @ [_, ..])) = (&self.tap, data) {
            Python::attach(|py| tap.call1(py, (outgoing, data)).map_or_else(hold, drop));
        }
    }
}

impl Link for Line {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, Error> {
        let count = if self.pending.is_empty() {
            let count = self.link.read(buffer, self.limit(timeout)?)?;
            let input = &buffer[..count];
            self.record(false, Some(input));
            let (now, later) = input.split_at(self.allowed(input));
            self.pending.extend(later);
            now.len()
        } else {
            let count = self.allowed(self.pending.as_slices().0).min(buffer.len());
            self.pending.read(&mut buffer[..count]).unwrap_or(0)
        };
        let early = buffer.get(..count.min(self.early_room)).unwrap_or_default();
        self.early.extend(early);
        self.early_room -= early.len();
        Ok(count)
    }

    fn write(&mut self, data: &[u8], timeout: Duration) -> Result<usize, Error> {
        let count = self.link.write(data, self.limit(timeout)?)?;
        self.record(true, data.get(..count));
        Ok(count)
    }

    fn now(&mut self) -> Option<Instant> {
        Some(instant(self.clock()))
    }

    fn send_break(&mut self) {
        self.link.send_break();
    }
}

#[pyclass(module = "zmodem._native")]
pub struct Pump(std::sync::Mutex<link::Pump<Line, Vec<u8>>>);

impl Pump {
    fn inner(&mut self) -> &mut link::Pump<Line, Vec<u8>> {
        self.0.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

#[cfg_attr(not(unix), expect(unused_variables))]
fn adapt(line: Bound<'_, PyAny>, link: &Bound<'_, PyAny>) -> Box<dyn Link + Send> {
    #[cfg(unix)]
    if let Ok(direct) = link.cast::<Descriptors>() {
        return Box::new(Direct(direct.clone().unbind()));
    }
    Box::new(Scripted(line.unbind()))
}

#[pymethods]
impl Pump {
    /// A pump over `line`, or over the `link` beneath it if that needs no Python.
    #[new]
    fn new(
        line: Bound<'_, PyAny>,
        link: &Bound<'_, PyAny>,
        tap: Option<Py<PyAny>>,
        now: f64,
    ) -> Self {
        let origin = (now, std::time::Instant::now());
        let pending = VecDeque::new();
        let line = Line {
            link: adapt(line, link),
            pending,
            pauses: false,
            early: Vec::new(),
            early_room: PREAMBLE_LIMIT,
            tap,
            origin,
            give_up: f64::INFINITY,
        };
        Self(link::Pump::new(line).into())
    }

    /// Runs `session` until Python is needed, or for one turn. Returns whether it has ended.
    fn turn(&mut self, py: Python<'_>, session: &Session, give_up: f64) -> PyResult<bool> {
        let pump = self.inner();
        pump.link_mut().give_up = give_up;
        session.with(py, |machine| {
            pump.link_mut().pauses = machine.awaits_answers();
            let began = std::time::Instant::now();
            while pump.step(machine.session()).is_none() {
                let queue = machine.queue();
                let is_needed = queue.watched && !queue.events.is_empty();
                if is_needed || is_holding() || session.is_cancelled() || began.elapsed() >= TURN {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    /// Has `data` read before anything more from the link.
    fn push(&mut self, data: &[u8]) {
        self.inner().link_mut().pending.extend(data);
    }

    /// More of the first bytes that were read.
    fn take_early(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.inner().link_mut().early)
    }

    /// What was read and not used.
    fn unread(&mut self) -> Vec<u8> {
        let pump = self.inner();
        let mut unread = pump.leftover().to_vec();
        unread.extend(&pump.link_mut().pending);
        unread
    }
}
