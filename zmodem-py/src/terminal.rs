//! The core's terminal. What it tells its host is queued, for Python to deliver after the call.

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use zmodem_core::terminal::{Host, State};
use zmodem_core::{Detection, Error, ErrorKind, Signal};

use crate::errors::{Cause, cause, exception};
use crate::session::{Session, instant};

/// A kind, which is "text", "ask" or "end", and what goes with it.
type Notice = (&'static str, Detail);

#[derive(IntoPyObject)]
enum Detail {
    Text(Vec<u8>),
    Question(Option<&'static str>),
    Failure(Option<Cause>),
}

struct Call<'a> {
    notices: &'a mut Vec<Notice>,
    session: Option<&'a mut dyn zmodem_core::Session>,
}

fn name(direction: Detection) -> &'static str {
    if direction == Detection::Download { "download" } else { "upload" }
}

impl Host for Call<'_> {
    fn show(&mut self, text: &[u8]) {
        match self.notices.last_mut() {
            Some((_, Detail::Text(earlier))) => earlier.extend(text),
            _ => self.notices.push(("text", Detail::Text(text.into()))),
        }
    }

    fn ask(&mut self, question: Option<Detection>) {
        self.notices.push(("ask", Detail::Question(question.map(name))));
    }

    fn session(&mut self) -> Option<&mut dyn zmodem_core::Session> {
        Some(&mut **self.session.as_mut()?)
    }

    fn end(&mut self, result: Result<(), Error>) {
        self.notices.push(("end", Detail::Failure(result.err().as_ref().map(cause))));
    }
}

#[pyclass(module = "zmodem._native")]
#[derive(Default)]
pub struct Terminal {
    core: Box<zmodem_core::terminal::Terminal>,
    notices: Vec<Notice>,
}

type Running<'py> = Option<Bound<'py, Session>>;

impl Terminal {
    fn with<T: Send>(
        &mut self,
        session: Running<'_>,
        work: impl FnOnce(&mut zmodem_core::terminal::Terminal, &mut Call<'_>) -> Result<T, Error>
        + Send,
    ) -> PyResult<T> {
        let Self { core, notices } = self;
        match session {
            Some(session) => session.get().with(session.py(), |machine| {
                work(core, &mut Call { notices, session: Some(machine.session()) })
            }),
            None => work(core, &mut Call { notices, session: None }).map_err(exception),
        }
    }
}

#[pymethods]
impl Terminal {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn state(&self) -> &'static str {
        match self.core.state() {
            State::Text => "text",
            State::Question(direction) => name(direction),
            _ => "transfer",
        }
    }

    fn pending<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, self.core.pending())
    }

    fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    fn feed(&mut self, session: Running<'_>, now: f64, data: &[u8]) -> PyResult<()> {
        self.with(session, |core, call| {
            core.feed(call, instant(now), data);
            Ok(())
        })
    }

    fn take_output(&mut self, session: Running<'_>, now: f64, size: usize) -> PyResult<Vec<u8>> {
        self.with(session, |core, call| {
            let mut output = vec![0; size.min(1 << 20)];
            let count = core.take_output(call, instant(now), &mut output);
            output.truncate(count);
            Ok(output)
        })
    }

    fn take_signal(&mut self, session: Running<'_>) -> PyResult<Option<&'static str>> {
        self.with(session, |core, call| {
            let name = |signal| if signal == Signal::Break { "break" } else { "purge" };
            Ok(core.take_signal(call).map(name))
        })
    }

    fn deadline(&mut self, session: Running<'_>) -> PyResult<Option<f64>> {
        self.with(session, |core, call| {
            Ok(core.deadline(call).map(|due| due.as_micros() as f64 / 1e6))
        })
    }

    fn accept(&mut self, session: Running<'_>) -> PyResult<()> {
        self.with(session, |core, call| core.accept(call))
    }

    fn dismiss(&mut self) -> PyResult<()> {
        self.with(None, |core, call| core.dismiss(call))
    }

    fn cancel(&mut self, session: Running<'_>) -> PyResult<()> {
        self.with(session, |core, call| {
            core.cancel(call);
            Ok(())
        })
    }

    fn disconnect(&mut self, session: Running<'_>, failure: Option<&str>) -> PyResult<()> {
        let cause = failure.map_or(ErrorKind::Closed.into(), |failure| {
            Error::from(ErrorKind::Link).with_detail(failure)
        });
        self.with(session, |core, call| {
            core.disconnect(call, cause);
            Ok(())
        })
    }
}
