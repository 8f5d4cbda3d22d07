//! `rz`, `rb` and `rx`.

use std::fs::{self, File};
use std::path::Path;

use zmodem_core::files::{Converting, DirectorySink};
use zmodem_core::{
    Check, Error, ErrorKind, Event, Existing, Options, Printable, Protocol, Receiver, Reply, Role,
    Sink,
};

use crate::line::Line;
use crate::policy::{Policy, is_hidden};
use crate::program::Program;
use crate::report::Report;
use crate::settings::{Naming, Settings};
use crate::status::Status;
use crate::streams::{DeviceSink, file_error};

pub fn run(program: &Program, settings: &Settings) -> Status {
    let report = Report::new(program, settings);
    let status = receive(program, settings, &report).unwrap_or_else(|error| {
        report.failure(&error);
        Status::Failed
    });
    report.end(status)
}

fn receive(program: &Program, settings: &Settings, report: &Report) -> Result<Status, Error> {
    let named = settings.paths.first().map(Path::new);
    let leaves_folder = |path: &Path| path.is_absolute() || is_hidden(bytes(path));
    if settings.restricted && named.is_some_and(leaves_folder) {
        report.problem("restricted mode refuses that path");
        return Ok(Status::Forbidden);
    }
    let options = options(settings);
    // The user gave this name, so a link in it is meant to be followed.
    let target = named.map(|path| fs::canonicalize(path).unwrap_or_else(|_| path.into()));
    let sink = sink(target.as_deref(), settings);
    let mut line = Line::open(rustix::stdio::stdin(), Role::Receiver, settings)?;
    let sink = sink.inspect_err(|_| line.cancel())?;
    let sink = Converting::new(sink, &options);
    let name =
        target.as_ref().and_then(|path| path.file_name()).map(|name| name.as_encoded_bytes());
    let observer = |event: Event<'_>| {
        report.event(event);
        Reply::Continue
    };
    let mut receiver = Receiver::new(&options, Policy::new(sink, settings, name), observer);

    match named {
        Some(path) => {
            let path = Printable(bytes(path));
            report.opening(&format!("\n{}: ready to receive {path}\r\n", program.name));
        }
        None if settings.quiet => {}
        None => report.opening(&format!("{} waiting to receive.", program.name)),
    }
    Ok(match line.run(&mut receiver, report) {
        Status::Failed if receiver.sink().has_forbidden => Status::Forbidden,
        status => status,
    })
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

fn options(settings: &Settings) -> Options {
    let mut options = settings.options();
    // Only ZMODEM can turn one file down. Any other sender would take it for delivered.
    options.strict = !settings.is_zmodem();
    if settings.protocol == Protocol::Xmodem && !settings.crc16 {
        options.check = Check::Sum;
    }
    options
}

/// Where files go: `target`, for XMODEM, or else the current folder.
fn sink(target: Option<&Path>, settings: &Settings) -> Result<Box<dyn Sink>, Error> {
    let device = match target {
        _ if settings.discard => Some(Path::new("/dev/null")),
        Some(path) if path.exists() && !path.is_file() => Some(path),
        Some(path) if bytes(path).ends_with(b"/") || path.file_name().is_none() => {
            return Err(
                Error::from(ErrorKind::InvalidArgument).with_detail("FILE is no file's name")
            );
        }
        _ => None,
    };
    if let Some(path) = device {
        let file = File::options().write(true).open(path);
        return Ok(Box::new(DeviceSink(
            file.map_err(|cause| file_error(cause).with_detail(bytes(path)))?,
        )));
    }
    let mut options = Options::default();
    // `Policy` writes its decision into the offer.
    options.existing = Some(Existing::Sender);
    options.recursive = settings.naming != Some(Naming::Base);
    // lrzsz leaves an interrupted file under its final name.
    options.resume_existing = !settings.restricted;
    let folder = target.and_then(|path| path.parent()).filter(|folder| !bytes(folder).is_empty());
    let mut sink = DirectorySink::new(folder.unwrap_or(Path::new(".")), &options)?;
    sink.number_after_extension();
    Ok(Box::new(sink))
}
