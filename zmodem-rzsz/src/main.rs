//! `sz`, `rz`, `sb`, `rb`, `sx` and `rx`: one program, which acts by the name that it is given.
//!
//! It turns lrzsz's flags into a session of `zmodem-core`, and the session's events into lrzsz's
//! messages and exit statuses. docs/rzsz.md lists where the two differ on purpose.

mod flags;
mod limits;
mod line;
// The C library's own file, through a link. A static program has the real walker linked in.
#[cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]
mod no_backtrace;
mod policy;
mod program;
mod receive;
mod report;
mod send;
mod settings;
mod signals;
mod status;
mod streams;
mod terminal;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use zmodem_core::Role;

use flags::Request;
use program::Program;
use status::Status;

fn main() -> ExitCode {
    let mut arguments = std::env::args_os();
    // Under any other name, the first argument chooses: `zmodem-rzsz sz FILE`.
    let status = match arguments.by_ref().take(2).find_map(|name| Program::named(&name)) {
        Some(program) => run(&program, arguments),
        None => {
            report::say("Name this program sz, rz, sb, rb, sx or rx, or give that name first.\n");
            Status::Usage
        }
    };
    status.code().into()
}

fn run(program: &Program, arguments: impl Iterator<Item = OsString>) -> Status {
    let name = &program.name;
    match flags::parse(program, arguments) {
        Ok(Request::Help) => print(&flags::help(program)),
        Ok(Request::Version) => print(&format!("{name} (zmodem) {}\n", env!("CARGO_PKG_VERSION"))),
        Ok(Request::Transfer(settings)) => {
            std::thread::sleep(settings.delay);
            match program.role {
                Role::Sender => send::run(program, &settings),
                Role::Receiver => receive::run(program, &settings),
            }
        }
        Err(mistake) => {
            report::say(&format!("{name}: {mistake}\nTry `{name} --help' for more information.\n"));
            Status::Usage
        }
    }
}

fn print(text: &str) -> Status {
    io::stdout().write_all(text.as_bytes()).map_or(Status::Failed, |()| Status::Complete)
}
