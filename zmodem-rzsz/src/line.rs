//! Runs sessions over the standard descriptors.

use std::os::fd::BorrowedFd;

use zmodem_core::files::FileSource;
use zmodem_core::link::{FdLink, Pump};
use zmodem_core::{Error, ErrorKind, Options, Role, Sender, Session};

use crate::limits::Limits;
use crate::report::Report;
use crate::settings::Settings;
use crate::signals;
use crate::status::Status;
use crate::terminal::RawMode;

/// The line, in raw mode until it is dropped.
pub struct Line {
    pump: Pump<FdLink<BorrowedFd<'static>>, Vec<u8>>,
    limits: Limits,
    _raw_mode: RawMode,
}

impl Line {
    /// A line that reads `input` and writes standard output.
    pub fn open(
        input: BorrowedFd<'static>,
        role: Role,
        settings: &Settings,
    ) -> Result<Self, Error> {
        signals::catch();
        // Only there can XOFF not be data, and a stray one is undone by the next header's XON.
        let obey_xoff = role == Role::Sender && settings.is_zmodem();
        let raw_mode = RawMode::enter(input, obey_xoff, settings.two_stop_bits)
            .map_err(|cause| Error::from_io(ErrorKind::Link, &cause))?;
        let pump = Pump::new(FdLink::new(input, rustix::stdio::stdout())?);
        Ok(Self { pump, limits: Limits::new(settings), _raw_mode: raw_mode })
    }

    /// Runs `session` to its end, and reports why if that is a failure.
    pub fn run(&mut self, session: &mut dyn Session, report: &Report) -> Status {
        let mut stopped = None;
        let result = loop {
            if let Some(result) = self.pump.step(session) {
                break result;
            }
            // A second signal cuts short the wait for the line to go quiet.
            if let Some(signal) = signals::take() {
                report.problem(&format!("caught signal {signal}; exiting"));
                stopped = Some(Status::Signal(signal));
                session.cancel();
            } else if stopped.is_none()
                && let Some(limit) = self.limits.passed(report.moved())
            {
                report.problem(limit);
                stopped = Some(Status::Failed);
                session.cancel();
            }
        };
        let Err(error) = result else { return Status::Complete };
        // A hang-up can end the session before its signal is looked at.
        stopped.or(signals::take().map(Status::Signal)).unwrap_or_else(|| {
            report.failure(&error);
            Status::Failed
        })
    }

    /// Tells a far end that may be waiting that there will be no transfer.
    pub fn cancel(&mut self) {
        // Every protocol and both roles cancel with the same bytes.
        let session: &mut dyn Session =
            &mut Sender::new(&Options::default(), FileSource::new(), ());
        session.cancel();
        while self.pump.step(session).is_none() {}
    }
}
