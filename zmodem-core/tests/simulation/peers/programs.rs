//! The habits of each program.

use std::time::Duration;

use super::port::{Port, Process};
use super::receiver::{self, Resume};
use super::sender::{self, Outgoing, Zcrc};
use super::wire::*;
use crate::shelf::Shelf;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Program {
    /// `rz` and `sz` of lrzsz 0.12.21.
    Lrzsz,
    /// Omen Technology's `rz` and `sz`, 3.00 and 3.48.
    Omen300,
    Omen348,
    /// `zmrx`, which only receives.
    Zmrx,
    Qodem,
    /// Synchronet's `sexyz`.
    Synchronet,
    /// A device with a 256-byte buffer and CRC-16, which is deaf while it writes its flash.
    Device,
    /// The same, but like mbzm it answers an error with a ZRPOS past the file's end.
    StrayingDevice,
}

/// What a user can set. A program ignores what it does not have.
#[derive(Clone, Copy, Debug)]
pub struct Switches {
    /// `-e`
    pub escape: bool,
    /// `sz -r`
    pub resume: bool,
    /// `sz -o`
    pub crc16: bool,
    /// `sz -w`
    pub window: Option<usize>,
}

impl Switches {
    #[cfg_attr(not(feature = "full"), allow(dead_code))]
    pub const NONE: Self = Self { escape: false, resume: false, crc16: false, window: None };
}

const DEVICE_BUFFER: usize = 256;

impl Program {
    /// Whether as a sender it can show that a receiver's part is the start of its file.
    pub fn answers_zcrc(self) -> bool {
        self.sending_habits().zcrc != Zcrc::Unknown
    }

    pub fn resumes_unchecked(self) -> bool {
        matches!(self.receiving_habits().resume, Resume::Unchecked(_))
    }

    pub fn overlooks_full_disk(self) -> bool {
        self.receiving_habits().overlooks_full_disk
    }

    pub fn acknowledges_start(self) -> bool {
        self.receiving_habits().acknowledges_start
    }

    pub fn heeds_zsinit(self) -> bool {
        self.receiving_habits().answers_zsinit == ZACK
    }

    pub fn receive(self, switches: Switches, shelf: Shelf) -> Process {
        let mut habits = self.receiving_habits();
        if switches.escape {
            habits.abilities |= ESCCTL;
        }
        Process::start(|port| receiver::receive(self.set_up(port), habits, shelf))
    }

    pub fn send(self, switches: Switches, files: Vec<Outgoing>) -> Process {
        let usual = self.sending_habits();
        let habits = sender::Habits {
            escapes_controls: switches.escape,
            asks_to_resume: switches.resume,
            has_crc32: usual.has_crc32 && !switches.crc16,
            window: switches.window,
            ..usual
        };
        Process::start(|port| sender::send(self.set_up(port), habits, files))
    }

    fn set_up(self, mut port: Port) -> Port {
        port.parser.knows_omens_letters = matches!(self, Self::Omen300 | Self::Omen348);
        match self {
            Self::Lrzsz => {
                port.garbage_limit = 1400 + 38_400;
                port.minds_stray_zcrcw = true;
            }
            Self::Omen300 | Self::Omen348 => {
                port.garbage_limit = 1400 + 38_400;
                port.parser.reads_length_raw = self == Self::Omen300;
                port.parser.longest = 1024;
            }
            Self::Device | Self::StrayingDevice => port.parser.longest = DEVICE_BUFFER,
            Self::Zmrx | Self::Qodem | Self::Synchronet => {}
        }
        port
    }

    fn receiving_habits(self) -> receiver::Habits {
        use receiver::Habits;
        let plain = Habits::default();
        match self {
            Self::Lrzsz => Habits {
                greetings: 15,
                errors: 20,
                resume: Resume::Unchecked(1024),
                saves_early_data: true,
                reads_on_after_silence: true,
                dies_of_end_in_header: true,
                overlooks_full_disk: true,
                ..plain
            },
            Self::Omen300 | Self::Omen348 => Habits {
                abilities: plain.abilities | CANRLE | CANVHDR,
                greetings: 15,
                errors: 20,
                resume: Resume::Unchecked(512),
                ..plain
            },
            Self::Zmrx => Habits {
                answers_zsinit: ZCOMPL,
                acknowledges_start: true,
                asks_after_each_frame: true,
                ..plain
            },
            Self::Qodem => {
                Habits { errors: 15, resume: Resume::Checked, stumbles_on_zcrcq: true, ..plain }
            }
            Self::Synchronet => Habits { resume: Resume::Checked, ..plain },
            Self::Device | Self::StrayingDevice => Habits {
                abilities: CANFDX | DEVICE_BUFFER as u32,
                // As NuttX does.
                answers_zsinit: ZNAK,
                overshoots: self == Self::StrayingDevice,
                deaf_for: Duration::from_millis(20),
                ..plain
            },
        }
    }

    fn sending_habits(self) -> sender::Habits {
        use sender::Habits;
        let plain = Habits::default();
        let omen = Habits { halves_at: 5, gives_up_at: 13, ..plain };
        match self {
            Self::Lrzsz => Habits {
                halves_at: 1,
                grows_after: Some(8192),
                gives_up_at: u32::MAX,
                obeys_buffer_size: false,
                ..plain
            },
            Self::Omen300 => Habits { zcrc: Zcrc::OneFewer, ..omen },
            Self::Omen348 => Habits { zcrc: Zcrc::WholeBlocks, ..omen },
            Self::Qodem => {
                Habits { grows_after: Some(8192), gives_up_at: 15, segment: 32 << 10, ..plain }
            }
            Self::Synchronet => {
                Habits { shortest: 128, grows_after: Some(1), waits_for_quiet: true, ..plain }
            }
            Self::Zmrx => plain,
            Self::Device | Self::StrayingDevice => Habits {
                has_crc32: false,
                tells_size: false,
                longest: DEVICE_BUFFER,
                segment: DEVICE_BUFFER,
                zcrc: Zcrc::Unknown,
                omits_empty_frame: true,
                ..plain
            },
        }
    }
}
