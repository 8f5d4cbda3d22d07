//! Reads a command line as lrzsz does: flags short, clustered, long or abbreviated, in any place.

mod table;
mod values;

use std::env;
use std::ffi::{OsStr, OsString};
use std::fmt::Write;
use std::path::Path;

use lexopt::{Arg, Parser};
use zmodem_core::{Printable, Protocol, Role};

use crate::program::Program;
use crate::settings::Settings;
use table::{Action, Flag};

pub enum Request {
    Help,
    Version,
    Transfer(Box<Settings>),
}

/// An error is a sentence about the mistake.
pub fn parse(
    program: &Program,
    arguments: impl Iterator<Item = OsString>,
) -> Result<Request, String> {
    let mut settings = Settings {
        protocol: program.protocol,
        restricted: environment_restricts(),
        ..Settings::default()
    };
    let mut parser = Parser::from_args(arguments);
    while let Some(argument) = parser.next().map_err(|error| error.to_string())? {
        let flag = match argument {
            Arg::Short(letter) => short_flag(program.role, letter)?,
            Arg::Long(word) => long_flag(program.role, word)?,
            Arg::Value(path) => {
                settings.paths.push(path);
                continue;
            }
        };
        let long = flag.long;
        match flag.action {
            Action::Help => return Ok(Request::Help),
            Action::Version => return Ok(Request::Version),
            Action::Refuse(what) => return Err(format!("--{long}: {what} is not supported")),
            Action::Set(set) => set(&mut settings),
            Action::Read(_, read) => {
                let value = parser
                    .value()
                    .map_err(|_| format!("option '--{long}' requires an argument"))?;
                read(&mut settings, &value).map_err(|wanted| {
                    format!(
                        "--{long} takes {wanted}, not '{}'",
                        Printable(value.as_encoded_bytes())
                    )
                })?;
            }
            Action::TakeOptionalValue => drop(parser.optional_value()),
        }
    }
    check_operands(program.role, &settings)?;
    Ok(Request::Transfer(Box::new(settings)))
}

fn environment_restricts() -> bool {
    let shell = env::var_os("SHELL").unwrap_or_default();
    let shell = Path::new(&shell).file_name().and_then(OsStr::to_str);
    env::var_os("ZMODEM_RESTRICTED").is_some() || matches!(shell, Some("rbash" | "rksh" | "rsh"))
}

fn short_flag(role: Role, letter: char) -> Result<&'static Flag, String> {
    let flag = table::flags(role).find(|flag| flag.short == Some(letter));
    flag.ok_or_else(|| format!("invalid option -- '{}'", Printable(letter.to_string().as_bytes())))
}

fn long_flag(role: Role, word: &str) -> Result<&'static Flag, String> {
    if let Some(flag) = table::flags(role).find(|flag| flag.long == word) {
        return Ok(flag);
    }
    let mut candidates = table::flags(role).filter(|flag| flag.long.starts_with(word));
    let word = Printable(word.as_bytes());
    match (candidates.next(), candidates.next()) {
        (Some(flag), None) => Ok(flag),
        (Some(_), Some(_)) => Err(format!("option '--{word}' is ambiguous")),
        (None, _) => Err(format!("unrecognized option '--{word}'")),
    }
}

fn check_operands(role: Role, settings: &Settings) -> Result<(), &'static str> {
    let has_command = settings.command.is_some();
    match (role, settings.protocol, settings.paths.len()) {
        (Role::Sender, _, 0) if !has_command => Err("need at least one file to send"),
        (Role::Sender, _, 1..) if has_command => Err("send either a command or files"),
        (Role::Sender, _, _) if has_command && !settings.is_zmodem() => {
            Err("only ZMODEM can send a command")
        }
        (Role::Sender, _, _) | (Role::Receiver, Protocol::Xmodem, 1) => Ok(()),
        (Role::Receiver, Protocol::Xmodem, 0) => Err("XMODEM needs a name for the file"),
        (Role::Receiver, _, 0) => Ok(()),
        (Role::Receiver, _, _) => Err("only XMODEM takes a file name, and only one"),
    }
}

pub fn help(program: &Program) -> String {
    let name = &program.name;
    let mut text = match program.role {
        Role::Sender => format!(
            "Usage: {name} [OPTION]... FILE...\n   or: {name} [OPTION]... -c|-i COMMAND\n\
             Sends files over standard input and output. A FILE of - is standard input.\n\n"
        ),
        Role::Receiver => format!(
            "Usage: {name} [OPTION]... [FILE, for XMODEM]\n\
             Receives files over standard input and output, into the current folder.\n\n"
        ),
    };
    for flag in table::flags(program.role) {
        let short = flag.short.map_or(String::new(), |letter| format!("-{letter},"));
        let long = match flag.action {
            Action::Read(value, _) => format!("{} {value}", flag.long),
            _ => flag.long.into(),
        };
        let _ = writeln!(text, "  {short:3} --{long:22} {}", flag.help);
    }
    text
}
