//! What the command line asks for.

use std::ffi::OsString;
use std::time::{Duration, SystemTime};

use zmodem_core::{Escape, Existing, Options, Protocol};

/// lrzsz's `-t` is the wait for one answer, and it gives up after about this many.
const TRIES: u32 = 6;

#[derive(Default)]
pub struct Settings {
    pub protocol: Protocol,
    /// The files to send, or the one that XMODEM receives.
    pub paths: Vec<OsString>,
    pub command: Option<Command>,

    pub existing: Option<Existing>,
    pub only_existing: bool,
    pub conversion: Option<Conversion>,
    pub resume: bool,
    pub naming: Option<Naming>,
    pub restricted: bool,
    pub unlink: bool,
    pub discard: bool,

    pub escape: bool,
    pub crc16: bool,
    pub subpacket: u32,
    pub long_blocks: bool,
    pub window: u32,
    pub two_stop_bits: bool,

    pub delay: Duration,
    pub answer_timeout: Option<Duration>,
    pub stop_at: Option<SystemTime>,
    pub slowest_rate: u32,
    pub slowest_for: Option<Duration>,

    pub quiet: bool,
    /// How often `-v` was given.
    pub verbose: u8,
}

/// A command for the far end to run.
pub struct Command {
    pub text: OsString,
    pub wait: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Conversion {
    Binary,
    Text,
}

/// How much of a path is a file's name. Unset, a sender gives the base and a receiver takes all.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Base,
    Full,
    DotsAsSlashes,
}

impl Settings {
    pub fn is_zmodem(&self) -> bool {
        self.protocol == Protocol::Zmodem
    }

    pub fn is_text(&self) -> bool {
        self.conversion == Some(Conversion::Text)
    }

    /// The options that mean the same in both roles. X/YMODEM ignore ZMODEM's flags.
    pub fn options(&self) -> Options {
        let timeout = self.answer_timeout.unwrap_or(Duration::from_secs(10)) * TRIES;
        let mut options = Options::default();
        options.protocol = self.protocol;
        options.timeout = Some(timeout);
        // The start waits for a person, and for the fallback to YMODEM.
        options.start_timeout = Some(timeout * 2);
        if self.is_zmodem() {
            options.fallback = true;
            options.resume = self.resume;
            options.text = self.is_text() && !self.resume;
            if self.escape {
                options.escape = Escape::Controls;
            }
        }
        options
    }
}
