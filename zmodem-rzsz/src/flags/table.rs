//! Every flag, with its help and what it does.

use std::ffi::OsStr;
use std::time::Duration;

use zmodem_core::{Existing, Protocol, Role};

use super::values::{Parsed, moment, number, seconds, within};
use crate::settings::{Command, Conversion, Naming, Settings};
use Action::{Help, Read, Refuse, Set, TakeOptionalValue, Version};

const FOR_EVER: Duration = Duration::from_secs(365 * 24 * 3600);

pub struct Flag {
    pub short: Option<char>,
    pub long: &'static str,
    pub help: &'static str,
    pub action: Action,
}

#[derive(Clone, Copy)]
pub enum Action {
    Help,
    Version,
    /// A feature that is left out on purpose.
    Refuse(&'static str),
    Set(fn(&mut Settings)),
    /// The name of the value in the help, and what to do with it.
    Read(&'static str, fn(&mut Settings, &OsStr) -> Parsed<()>),
    TakeOptionalValue,
}

pub fn flags(role: Role) -> impl Iterator<Item = &'static Flag> {
    let own = match role {
        Role::Sender => SENDER,
        Role::Receiver => RECEIVER,
    };
    own.iter().chain(BOTH)
}

/// A space stands for no short form.
const fn flag(short: char, long: &'static str, help: &'static str, action: Action) -> Flag {
    Flag { short: if short == ' ' { None } else { Some(short) }, long, help, action }
}

const NO_EFFECT: &str = "accepted; no effect";
const IGNORE: Action = Set(|_| ());
const IGNORE_NUMBER: Action = Read("N", |_, value| number(value).map(drop));

#[rustfmt::skip]
const SENDER: &[Flag] = &[
    flag('y', "overwrite", "ask to replace an existing file",
        Set(|s| s.existing = Some(Existing::Overwrite))),
    flag('Y', "overwrite-or-skip", "the same, and skip a file that is absent", Set(only_overwrite)),
    flag('+', "append", "ask to append to an existing file",
        Set(|s| s.existing = Some(Existing::Append))),
    flag('E', "rename", "ask to keep both files", Set(|s| s.existing = Some(Existing::Rename))),
    flag('p', "protect", "ask to skip an existing file", Set(|s| s.existing = Some(Existing::Skip))),
    flag('n', "newer", "ask to replace an older file", Set(|s| s.existing = Some(Existing::Newer))),
    flag('N', "newer-or-longer", "ask to replace an older or shorter file",
        Set(|s| s.existing = Some(Existing::NewerOrLonger))),
    flag('H', "crc-check", "ask to replace a file that differs",
        Set(|s| s.existing = Some(Existing::DifferentCrc))),
    flag('r', "resume", "continue an interrupted file", Set(send_resuming)),
    flag('a', "ascii", "text: have line ends converted", Set(|s| send_as(s, Conversion::Text))),
    flag('b', "binary", "no conversion (the default)", Set(|s| send_as(s, Conversion::Binary))),
    flag('f', "full-path", "send the path, not only the name", Set(send_full_path)),
    flag('d', "dot-to-slash", "the same, with each . as a /",
        Set(|s| s.naming = Some(Naming::DotsAsSlashes))),
    flag('u', "unlink", "remove each file that has arrived", Set(|s| s.unlink = true)),
    flag('R', "restricted", "refuse paths with .. in them", Set(|s| s.restricted = true)),
    flag('c', "command", "ask the far end to run CMD; exit as it does",
        Read("CMD", |s, text| command(s, text, true))),
    flag('i', "immediate-command", "the same, without waiting for it",
        Read("CMD", |s, text| command(s, text, false))),
    flag('o', "16-bit-crc", "use CRC-16, not CRC-32", Set(|s| s.crc16 = true)),
    flag('k', "1k", "X/YMODEM blocks of 1024 bytes, not 128", Set(|s| s.long_blocks = true)),
    flag('4', "try-4k", "subpackets of up to 4096 bytes", Set(|s| s.subpacket = 4096)),
    flag(' ', "start-4k", "the same", Set(|s| s.subpacket = 4096)),
    flag('8', "try-8k", "subpackets of up to 8192 bytes", Set(|s| s.subpacket = 8192)),
    flag(' ', "start-8k", "the same", Set(|s| s.subpacket = 8192)),
    flag('L', "packetlen", "subpackets of up to N bytes",
        Read("N", |s, n| within(24, 8192, n).map(|n| s.subpacket = n.max(32)))),
    flag('l', "framelen", "wait for an answer after N bytes",
        Read("N", |s, n| within(32, 8192, n).map(|n| s.window = n))),
    flag('w', "windowsize", "leave at most N bytes unanswered",
        Read("N", |s, n| number(n).map(|n| s.window = n.max(256)))),
    flag('2', "twostop", "use two stop bits", Set(|s| s.two_stop_bits = true)),
    flag('C', "command-tries", NO_EFFECT, IGNORE_NUMBER),
    flag('T', "turbo", NO_EFFECT, IGNORE),
];

#[rustfmt::skip]
const RECEIVER: &[Flag] = &[
    flag('y', "overwrite", "replace an existing file", Set(|s| keep_by(s, Existing::Overwrite))),
    flag('+', "append", "append to an existing file", Set(|s| s.existing = Some(Existing::Append))),
    flag('E', "rename", "keep both: the new file is NAME.0", Set(|s| keep_by(s, Existing::Rename))),
    flag('p', "protect", "skip an existing file", Set(|s| keep_by(s, Existing::Skip))),
    flag(' ', "newer", "replace an older file", Set(|s| keep_by(s, Existing::Newer))),
    flag(' ', "newer-or-longer", "replace an older or shorter file",
        Set(|s| keep_by(s, Existing::NewerOrLonger))),
    flag(' ', "crc-check", "replace a file that differs",
        Set(|s| keep_by(s, Existing::DifferentCrc))),
    flag('r', "resume", "continue an interrupted file", Set(|s| s.resume = true)),
    flag('a', "ascii", "text: convert CR LF to LF", Set(|s| s.conversion = Some(Conversion::Text))),
    flag('b', "binary", "never convert", Set(|s| s.conversion = Some(Conversion::Binary))),
    flag(' ', "junk-path", "drop the folders from names", Set(|s| s.naming = Some(Naming::Base))),
    flag('D', "null", "store nothing", Set(|s| s.discard = true)),
    flag('R', "restricted", "refuse hidden names and changes to files", Set(|s| s.restricted = true)),
    flag('c', "with-crc", "XMODEM with CRC-16, not a sum", Set(|s| s.crc16 = true)),
    flag('C', "allow-remote-commands", "accepted; a command is never run", IGNORE),
    flag('u', "keep-uppercase", "accepted; names always keep their case", IGNORE),
    flag(' ', "o-sync", "accepted; every file is synced", IGNORE),
    flag('w', "windowsize", NO_EFFECT, IGNORE_NUMBER),
    flag(' ', "errors", NO_EFFECT, IGNORE_NUMBER),
];

#[rustfmt::skip]
const BOTH: &[Flag] = &[
    flag('U', "unrestrict", "undo -R", Set(|s| s.restricted = false)),
    flag('e', "escape", "escape every control character", Set(|s| s.escape = true)),
    flag('Z', "zmodem", "use ZMODEM", Set(|s| s.protocol = Protocol::Zmodem)),
    flag(' ', "ymodem", "use YMODEM", Set(|s| s.protocol = Protocol::Ymodem)),
    flag('X', "xmodem", "use XMODEM", Set(|s| s.protocol = Protocol::Xmodem)),
    flag('t', "timeout", "give up after 6 waits of N tenths of a second", Read("N", answer_timeout)),
    flag('O', "disable-timeouts", "never give up", Set(|s| s.answer_timeout = Some(FOR_EVER))),
    flag('s', "stop-at", "cancel at that time, or in N seconds",
        Read("HH:MM|+N", |s, time| moment(time).map(|time| s.stop_at = Some(time)))),
    flag('m', "min-bps", "cancel below N bytes a second",
        Read("N", |s, n| number(n).map(|n| s.slowest_rate = n))),
    flag('M', "min-bps-time", "as measured over N seconds (120)",
        Read("N", |s, n| seconds(2, n).map(|time| s.slowest_for = Some(time)))),
    flag(' ', "delay-startup", "sleep N seconds first",
        Read("N", |s, n| seconds(0, n).map(|time| s.delay = time))),
    flag('q', "quiet", "show only problems", Set(|s| s.quiet = true)),
    flag('v', "verbose", "show names; twice, progress too",
        Set(|s| s.verbose = s.verbose.saturating_add(1))),
    flag('B', "bufsize", NO_EFFECT, Read("N", |_, _| Ok(()))),
    flag(' ', "syslog", NO_EFFECT, TakeOptionalValue),
    flag('S', "timesync", "refused", Refuse("time sync")),
    flag(' ', "tcp", "refused", Refuse("TCP mode")),
    flag(' ', "tcp-server", "refused", Refuse("TCP mode")),
    flag(' ', "tcp-client", "refused", Refuse("TCP mode")),
    flag('h', "help", "show this", Help),
    flag(' ', "version", "show the version", Version),
];

fn only_overwrite(settings: &mut Settings) {
    settings.existing = Some(Existing::Overwrite);
    settings.only_existing = true;
}

/// Text, binary and resume are one field of ZFILE, so the last of them counts.
fn send_as(settings: &mut Settings, conversion: Conversion) {
    settings.conversion = Some(conversion);
    settings.resume = false;
}

/// A second `-r` asks the receiver to compare CRCs.
fn send_resuming(settings: &mut Settings) {
    if settings.resume {
        settings.existing = Some(Existing::DifferentCrc);
    }
    settings.resume = true;
}

fn send_full_path(settings: &mut Settings) {
    settings.naming.get_or_insert(Naming::Full);
}

fn command(settings: &mut Settings, text: &OsStr, wait: bool) -> Parsed<()> {
    settings.command = Some(Command { text: text.into(), wait });
    Ok(())
}

/// As in lrzsz, the last rule counts, but `-y` yields only to `-+`, whatever their order.
fn keep_by(settings: &mut Settings, rule: Existing) {
    match (settings.existing, rule) {
        (Some(Existing::Overwrite), _) | (Some(Existing::Append), Existing::Overwrite) => {}
        _ => settings.existing = Some(rule),
    }
}

fn answer_timeout(settings: &mut Settings, tenths: &OsStr) -> Parsed<()> {
    settings.answer_timeout = Some(Duration::from_millis(100) * within(10, 1000, tenths)?);
    Ok(())
}
