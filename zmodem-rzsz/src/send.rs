//! `sz`, `sb` and `sx`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufReader, IsTerminal};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Component, Path};

use rustix::fs::{Access, OFlags, access, fcntl_getfl};
use rustix::stdio::{stdin, stdout};
use zmodem_core::files::FileSource;
use zmodem_core::{
    Check, Error, ErrorKind, Event, Existing, FileInfo, Observer, Options, Outcome, Printable,
    Protocol, Reply, Role, Sender,
};

use crate::line::Line;
use crate::program::Program;
use crate::report::Report;
use crate::settings::{Command, Naming, Settings};
use crate::status::Status;
use crate::streams::{Polled, WithCarriageReturns, file_error};

const STANDARD_INPUT: &str = "-";

pub fn run(program: &Program, settings: &Settings) -> Status {
    let report = Report::new(program, settings);
    let status = send(settings, &report).unwrap_or_else(|error| {
        report.failure(&error);
        Status::Failed
    });
    report.end(status)
}

fn send(settings: &Settings, report: &Report) -> Result<Status, Error> {
    let line = Line::open(line_input(settings)?, Role::Sender, settings)?;
    let mut sending = Sending { line, settings, report, has_left_out: false };
    let status = match &settings.command {
        Some(command) => sending.command(command)?,
        None => sending.files()?,
    };
    let is_partial = status == Status::Complete && sending.has_left_out;
    Ok(if is_partial { Status::FileLeftOut } else { status })
}

/// While standard input is a file to send, the far end's answers are read from standard output.
fn line_input(settings: &Settings) -> Result<BorrowedFd<'static>, Error> {
    let refuse = |reason| Err(Error::from(ErrorKind::InvalidArgument).with_detail(reason));
    match settings.paths.iter().filter(|&path| path == STANDARD_INPUT).count() {
        0 => Ok(stdin()),
        2.. => refuse("standard input can be sent only once"),
        _ if io::stdin().is_terminal() => {
            refuse("standard input is a terminal, not a file to send")
        }
        _ if !fcntl_getfl(stdout()).is_ok_and(|flags| flags.contains(OFlags::RDWR)) => {
            refuse("to send standard input, standard output must be readable too, as with 1<>PORT")
        }
        _ => Ok(stdout()),
    }
}

fn options(settings: &Settings) -> Options {
    let mut options = settings.options();
    if !settings.is_zmodem() {
        options.subpacket = if settings.long_blocks { 1024 } else { 128 };
        return options;
    }
    options.subpacket = settings.subpacket;
    options.window = settings.window;
    options.only_existing = settings.only_existing;
    // A resume outranks an append, as in lrzsz.
    options.existing =
        settings.existing.filter(|&rule| !settings.resume || rule != Existing::Append);
    if settings.crc16 {
        options.check = Check::Crc16;
    }
    options
}

struct Sending<'a> {
    line: Line,
    settings: &'a Settings,
    report: &'a Report,
    has_left_out: bool,
}

impl Sending<'_> {
    fn command(&mut self, command: &Command) -> Result<Status, Error> {
        let mut far_status = 0;
        let observer = |event: Event<'_>| {
            if let Event::CommandDone(status) = event {
                far_status = status;
            }
            Reply::Continue
        };
        let mut options = options(self.settings);
        options.fallback = false;
        let mut sender = Sender::new(&options, FileSource::new(), observer);
        sender.send_command(command.text.as_encoded_bytes(), command.wait)?;
        let status = self.line.run(&mut sender, self.report);
        Ok(if far_status == 0 { status } else { Status::Command(far_status) })
    }

    fn files(&mut self) -> Result<Status, Error> {
        let paths = self.settings.paths.iter().map(Path::new);
        if self.settings.restricted
            && let Some(path) = paths
                .clone()
                .find(|path| path.components().any(|part| part == Component::ParentDir))
        {
            self.leave_out(&format!("restricted mode refuses {}", shown(path)));
            self.line.cancel();
            return Ok(Status::FileLeftOut);
        }
        let paths: Vec<_> = paths.filter(|path| self.can_send(path)).collect();
        if paths.is_empty() {
            self.report.problem("can't open any requested files");
            self.line.cancel();
            return Ok(Status::Failed);
        }
        if self.settings.protocol != Protocol::Xmodem {
            return self.batch(&paths);
        }
        // XMODEM has a session for each file.
        for path in paths {
            self.invite_xmodem(path);
            let status = self.batch(&[path])?;
            if status != Status::Complete {
                return Ok(status);
            }
        }
        Ok(Status::Complete)
    }

    fn can_send(&mut self, path: &Path) -> bool {
        let problem = match access(path, Access::READ_OK) {
            _ if path == Path::new(STANDARD_INPUT) => return true,
            Err(cause) => format!("cannot open {}: {}", shown(path), reason(cause.into())),
            Ok(()) if path.is_dir() => format!("is not a file: {}", shown(path)),
            Ok(()) => return true,
        };
        self.leave_out(&problem);
        false
    }

    fn leave_out(&mut self, problem: &str) {
        self.report.problem(problem);
        self.has_left_out = true;
    }

    fn invite_xmodem(&self, path: &Path) {
        if self.report.shows_names() {
            let blocks = fs::metadata(path).map_or(0, |file| file.len() / 128);
            self.report.opening(&format!("Sending {}, {blocks} blocks: ", shown(path)));
        }
        self.report.opening("Give your local XMODEM receive command now.\r\n");
    }

    fn batch(&mut self, paths: &[&Path]) -> Result<Status, Error> {
        let mut source = FileSource::new();
        for path in paths {
            add(&mut source, path, self.settings)?;
        }
        // Files finish in the order in which they were added.
        let mut unfinished = paths.iter();
        let observer = Listener(|event: Event<'_>| {
            self.report.event(event);
            if let Event::Finished { outcome, .. } = event
                && let Some(path) = unfinished.next()
                && self.settings.unlink
                && *outcome == Outcome::Done
                && *path != Path::new(STANDARD_INPUT)
                && let Err(cause) = fs::remove_file(path)
            {
                self.report.problem(&format!("cannot remove {}: {}", shown(path), reason(cause)));
                self.has_left_out = true;
            }
        });
        let mut sender = Sender::new(&options(self.settings), source, observer);
        Ok(self.line.run(&mut sender, self.report))
    }
}

/// An observer that never skips a file, so that small ones can go without a wait between them.
struct Listener<F>(F);

impl<F: FnMut(Event<'_>)> Observer for Listener<F> {
    fn event(&mut self, event: Event<'_>) -> Reply {
        (self.0)(event);
        Reply::Continue
    }

    fn may_skip_offers(&self) -> bool {
        false
    }
}

fn add(source: &mut FileSource, path: &Path, settings: &Settings) -> Result<(), Error> {
    let is_standard_input = path == Path::new(STANDARD_INPUT);
    let name = if is_standard_input { name_for_standard_input() } else { name_for(path, settings) };
    let info = FileInfo::new(&name);
    let converts = settings.is_text() && !settings.resume && !settings.is_zmodem();
    let file = match (is_standard_input, converts) {
        (false, false) => return source.add_path_as(&info, path),
        // Opening a pipe must not wait for its writer.
        (false, true) => File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path),
        (true, _) => stdin().try_clone_to_owned().map(File::from),
    };
    let file = file.map_err(file_error)?;
    if converts {
        source.add_stream(&info, WithCarriageReturns::new(BufReader::new(Polled(file))));
    } else if file.metadata().is_ok_and(|file| file.is_file()) {
        source.add_reader(&info, file)?;
    } else {
        source.add_stream(&info, Polled(file));
    }
    Ok(())
}

fn name_for_standard_input() -> Vec<u8> {
    let given = std::env::var_os("ONAME").filter(|name| !name.is_empty());
    given.unwrap_or_else(|| format!("s{}.lsz", std::process::id()).into()).into_vec()
}

fn name_for(path: &Path, settings: &Settings) -> Vec<u8> {
    let full = path.as_os_str().as_encoded_bytes();
    match settings.naming.unwrap_or(Naming::Base) {
        Naming::Base => path.file_name().map_or(full, OsStr::as_encoded_bytes).into(),
        Naming::Full => full.into(),
        Naming::DotsAsSlashes => dots_as_slashes(full),
    }
}

/// For MS-DOS: a last name of more than eight bytes, after a slash, gets a dot after the eighth.
fn dots_as_slashes(path: &[u8]) -> Vec<u8> {
    let mut name: Vec<_> =
        path.iter().map(|&byte| if byte == b'.' { b'/' } else { byte }).collect();
    let after_stem = name.iter().rposition(|&byte| byte == b'/').map(|slash| slash + 1 + 8);
    if let Some(after_stem) = after_stem.filter(|&place| place < name.len()) {
        name.insert(after_stem, b'.');
    }
    name
}

fn shown(path: &Path) -> Printable<'_> {
    Printable(path.as_os_str().as_encoded_bytes())
}

/// The system's words for an error, without Rust's "(os error 2)".
fn reason(cause: io::Error) -> String {
    cause.to_string().split(" (os error").take(1).collect()
}
