//! What the program's name says.

use std::ffi::OsStr;
use std::path::Path;

use zmodem_core::{Protocol, Role};

pub struct Program {
    /// As it was called, for messages.
    pub name: String,
    pub role: Role,
    /// Unless a flag chooses another.
    pub protocol: Protocol,
}

impl Program {
    /// The program that `path` names: `sz`, `lsz`, or either with a suffix, such as `sz-new`.
    pub fn named(path: &OsStr) -> Option<Self> {
        let name = Path::new(path).file_name()?.to_str()?;
        let stem = name.split(['-', '.']).next()?;
        let (role, protocol) = match stem.strip_prefix('l').unwrap_or(stem) {
            "sz" => (Role::Sender, Protocol::Zmodem),
            "sb" => (Role::Sender, Protocol::Ymodem),
            "sx" => (Role::Sender, Protocol::Xmodem),
            "rz" => (Role::Receiver, Protocol::Zmodem),
            "rb" => (Role::Receiver, Protocol::Ymodem),
            "rx" => (Role::Receiver, Protocol::Xmodem),
            _ => return None,
        };
        Some(Self { name: name.into(), role, protocol })
    }
}
