//! A sender, a receiver or a ZTERM end, usable from any thread and with the GIL released.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use zmodem_core::files::{Compressing, Converting, FileSource};
use zmodem_core::{
    Error, ErrorKind, Instant, Options, Receiver, Reply, Role, Sender, Signal, Zterm,
};

use crate::errors::{Cause, cause, exception, release};
use crate::events::{Queue, Queued};
use crate::files::{self, AnySink, Reader};
use crate::gate::Gated;
use crate::options::{self, named};
use crate::pauses::one_frame;
use crate::wire::Info;

const ROLES: &[(&str, Role)] = &[("sender", Role::Sender), ("receiver", Role::Receiver)];
const REPLIES: &[(&str, Reply)] =
    &[("continue", Reply::Continue), ("skip", Reply::Skip), ("cancel", Reply::Cancel)];

pub enum Machine {
    Sender(Box<Sender<Gated<Compressing<FileSource>>, Queue>>),
    Receiver(Box<Receiver<Converting<AnySink>, Queue>>),
    Zterm(Box<Zterm<Queue>>),
}

impl Machine {
    pub fn session(&mut self) -> &mut dyn zmodem_core::Session {
        match self {
            Self::Sender(sender) => &mut **sender,
            Self::Receiver(receiver) => &mut **receiver,
            Self::Zterm(zterm) => &mut **zterm,
        }
    }

    pub fn queue(&mut self) -> &mut Queue {
        match self {
            Self::Sender(sender) => sender.observer_mut(),
            Self::Receiver(receiver) => receiver.observer_mut(),
            Self::Zterm(zterm) => zterm.observer_mut(),
        }
    }

    /// Whether input can cause an event that waits for Python's answer.
    pub fn awaits_answers(&self) -> bool {
        matches!(self, Self::Receiver(receiver) if receiver.observer().answered)
    }

    fn source(&mut self) -> Result<&mut FileSource, Error> {
        match self {
            Self::Sender(sender) if zmodem_core::Session::result(&**sender).is_none() => {
                Ok(sender.source_mut().source.inner_mut())
            }
            _ => Err(Error::from(ErrorKind::WrongState).with_detail("it has ended")),
        }
    }
}

pub fn instant(seconds: f64) -> Instant {
    Instant::from_micros((seconds * 1e6).round() as u64)
}

fn checked(keywords: &Bound<'_, PyDict>, role: Role) -> PyResult<Options> {
    let options = options::parse(keywords)?;
    options.validate(role).map_err(exception)?;
    Ok(options)
}

#[pyclass(frozen, module = "zmodem._native")]
pub struct Session {
    machine: Mutex<Machine>,
    /// The thread that holds `machine`, which must not wait for it again.
    user: Mutex<Option<ThreadId>>,
    /// A cancel needs no lock, so that a signal handler can ask for one.
    cancelled: Arc<AtomicBool>,
}

impl Session {
    fn new(machine: Machine) -> Self {
        Self { machine: machine.into(), user: None.into(), cancelled: Arc::default() }
    }

    /// Whether a cancel waits for the next call of `with`.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// Runs `work` without the GIL.
    pub fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Machine) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let user = || self.user.lock().unwrap_or_else(PoisonError::into_inner);
        let me = Some(thread::current().id());
        if *user() == me {
            return Err(PyRuntimeError::new_err("a link or a file cannot call its own session"));
        }
        let result = py.detach(|| {
            let mut machine = self.machine.lock().unwrap_or_else(PoisonError::into_inner);
            *user() = me;
            if self.cancelled.swap(false, Ordering::Relaxed) {
                machine.session().cancel();
            }
            let result = work(&mut machine);
            *user() = None;
            result
        });
        release()?;
        result.map_err(exception)
    }
}

#[pymethods]
impl Session {
    #[staticmethod]
    fn sender(options: &Bound<'_, PyDict>) -> PyResult<Self> {
        let queue = Queue::default();
        let source =
            Gated { source: Compressing::new(FileSource::new()), gate: queue.gate.clone() };
        let sender = Sender::new(&checked(options, Role::Sender)?, source, queue);
        Ok(Self::new(Machine::Sender(sender.into())))
    }

    #[staticmethod]
    fn receiver(
        options: &Bound<'_, PyDict>,
        directory: Option<PathBuf>,
        decode_name: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let (options, queue) = (checked(options, Role::Receiver)?, Queue::default());
        let sink = match directory {
            Some(path) => files::directory(path, &options, decode_name).map_err(exception)?,
            None => files::memory(&options, queue.content.clone()),
        };
        let receiver = Receiver::new(&options, Converting::new(sink, &options), queue);
        Ok(Self::new(Machine::Receiver(receiver.into())))
    }

    #[staticmethod]
    fn zterm(options: &Bound<'_, PyDict>, role: &str) -> PyResult<Self> {
        let role = named(ROLES, role)?;
        let zterm = Zterm::new(&checked(options, role)?, role, Queue::default());
        Ok(Self::new(Machine::Zterm(zterm.into())))
    }

    fn watch(&self, py: Python<'_>, watched: bool, answered: bool, may_skip: bool) -> PyResult<()> {
        self.with(py, |machine| {
            let queue = machine.queue();
            queue.watched = watched;
            queue.answered = answered;
            queue.may_skip = may_skip;
            Ok(())
        })
    }

    fn listen(&self, py: Python<'_>, listener: Option<Py<PyAny>>) -> PyResult<()> {
        self.with(py, |machine| Ok(std::mem::replace(&mut machine.queue().listener, listener)))
            .map(drop)
    }

    fn follow(&self, py: Python<'_>, earlier: &Self) -> PyResult<()> {
        self.with(py, |machine| match (machine, earlier.machine.try_lock().as_deref()) {
            (Machine::Sender(sender), Ok(Machine::Zterm(zterm))) => sender.follow(zterm),
            (Machine::Receiver(receiver), Ok(Machine::Zterm(zterm))) => receiver.follow(zterm),
            _ => Err(ErrorKind::WrongState.into()),
        })
    }

    fn add_path(&self, py: Python<'_>, path: PathBuf, recursive: bool) -> PyResult<()> {
        self.with(py, |machine| machine.source()?.add_path(path, recursive))
    }

    fn add_path_as(&self, py: Python<'_>, info: Info, path: PathBuf) -> PyResult<()> {
        self.with(py, |machine| machine.source()?.add_path_as(&info.borrow(), path))
    }

    fn add_bytes(&self, py: Python<'_>, info: Info, data: PyBackedBytes) -> PyResult<()> {
        self.with(py, |machine| machine.source()?.add_reader(&info.borrow(), Cursor::new(data)))
    }

    fn add_reader(&self, py: Python<'_>, info: Info, file: Py<PyAny>) -> PyResult<()> {
        let reader = Reader::new(file, self.cancelled.clone());
        self.with(py, |machine| machine.source()?.add_reader(&info.borrow(), reader))
    }

    fn add_stream(&self, py: Python<'_>, info: Info, file: Py<PyAny>) -> PyResult<()> {
        let reader = Reader::new(file, self.cancelled.clone());
        self.with(py, |machine| {
            machine.source().map(|source| source.add_stream(&info.borrow(), reader))
        })
    }

    fn expect_more(&self, py: Python<'_>, more: bool) -> PyResult<()> {
        self.with(py, |machine| {
            // Once the session has ended, there is nothing to wait for either way.
            machine.source().into_iter().for_each(|source| source.expect_more(more));
            Ok(())
        })
    }

    fn send_command(&self, py: Python<'_>, command: &[u8], wait: bool) -> PyResult<()> {
        self.with(py, |machine| match machine {
            Machine::Sender(sender) => sender.send_command(command, wait),
            _ => Err(ErrorKind::WrongState.into()),
        })
    }

    fn send_message(&self, py: Python<'_>, text: &[u8]) -> PyResult<()> {
        self.with(py, |machine| match machine {
            Machine::Sender(sender) => sender.send_message(text),
            Machine::Zterm(zterm) => zterm.send_message(text),
            Machine::Receiver(_) => Err(ErrorKind::WrongState.into()),
        })
    }

    fn leave(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |machine| match machine {
            Machine::Zterm(zterm) => zterm.leave(),
            _ => Err(ErrorKind::WrongState.into()),
        })
    }

    /// Feeds `data` from `start`, up to where Python may have to answer. Returns how much it used,
    /// and whether the session has refused the rest, having ended.
    fn feed(&self, py: Python<'_>, now: f64, data: &[u8], start: usize) -> PyResult<(usize, bool)> {
        let rest = data.get(start..).unwrap_or_default();
        self.with(py, |machine| {
            let length = if machine.awaits_answers() { one_frame(rest) } else { rest.len() };
            let used = machine.session().feed(instant(now), &rest[..length]);
            Ok((used, used < length))
        })
    }

    fn take_output(&self, py: Python<'_>, now: f64, size: usize) -> PyResult<Vec<u8>> {
        self.with(py, |machine| {
            let mut output = vec![0; size.min(1 << 20)];
            let count = machine.session().take_output(instant(now), &mut output);
            output.truncate(count);
            Ok(output)
        })
    }

    fn take_signal(&self, py: Python<'_>) -> PyResult<Option<&'static str>> {
        self.with(py, |machine| {
            Ok(match machine.session().take_signal() {
                Some(Signal::Break) => Some("break"),
                Some(Signal::Purge) => Some("purge"),
                _ => None,
            })
        })
    }

    fn take_events(&self, py: Python<'_>) -> PyResult<Vec<Queued>> {
        self.with(py, |machine| Ok(machine.queue().take()))
    }

    fn deadline(&self, py: Python<'_>) -> PyResult<Option<f64>> {
        self.with(py, |machine| {
            Ok(machine.session().deadline().map(|due| due.as_micros() as f64 / 1e6))
        })
    }

    /// Python hears of events late, so it says which file it means.
    fn skip(&self, py: Python<'_>, file_number: u32) -> PyResult<()> {
        self.with(py, |machine| {
            if machine.queue().files == file_number {
                machine.session().skip();
            }
            Ok(())
        })
    }

    fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    fn reply(&self, py: Python<'_>, reply: &Bound<'_, PyAny>) -> PyResult<()> {
        let reply = match reply.extract::<String>() {
            Ok(name) => named(REPLIES, &name)?,
            Err(_) => Reply::Status(reply.extract()?),
        };
        self.with(py, |machine| machine.session().reply(reply))
    }

    fn disconnect(&self, py: Python<'_>, failure: Option<&str>) -> PyResult<()> {
        let cause = failure.map_or(ErrorKind::Closed.into(), |failure| {
            Error::from(ErrorKind::Link).with_detail(failure)
        });
        self.with(py, |machine| {
            machine.session().disconnect(cause);
            Ok(())
        })
    }

    /// Once it has ended: why it failed, if it did, and the leftover.
    fn result(&self, py: Python<'_>) -> PyResult<Option<(Option<Cause>, Vec<u8>)>> {
        self.with(py, |machine| {
            let session = machine.session();
            let failure = session.result().map(|result| result.err().as_ref().map(cause));
            Ok(failure.map(|failure| (failure, session.leftover().to_vec())))
        })
    }
}
