//! Other programs that speak X/YMODEM, with the habits that loaders and programmers have.

mod loader;
mod programmer;

use std::collections::VecDeque;

pub use loader::{AtEot, Loader, LoaderHabits, Refuses};
pub use programmer::{Leaves, Programmer, ProgrammerHabits};

use crate::support::*;

pub const SOH: u8 = 0x01;
pub const STX: u8 = 0x02;
pub const EOT: u8 = 0x04;
pub const ACK: u8 = 0x06;
pub const NAK: u8 = 0x15;
pub const CAN: u8 = 0x18;

/// The models count microseconds.
pub const MS: u64 = 1000;

/// Console text with requests' letters at the start, in the middle and at the end.
pub const LOGS: [&str; 7] = [
    "DRAM: 2G\r\n",
    "CPU: Cortex-A9 at 40°C\r\n",
    "GPIO: OK, ACK\r\n",
    "\x1b[14C",
    "Checking CRC... GOOD\r\n",
    "G\r\n",
    "flash size 1G",
];

/// Paths that change bytes, and what an error should say of each.
pub const PATHS: [(fn(&mut Vec<u8>), &str); 3] = [
    (|data| data.iter_mut().for_each(|byte| *byte &= 0x7f), "bit 7"),
    (|data| data.retain(|byte| ![0x11, 0x13].contains(byte)), "XON/XOFF"),
    (|data| *data = data.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]), "CR"),
];

pub fn check(data: &[u8], has_crc: bool) -> Vec<u8> {
    if has_crc {
        wire::crc16(0, data).to_be_bytes().to_vec()
    } else {
        vec![data.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))]
    }
}

/// A block that holds `data`, padded with `padding`.
pub fn block(number: u8, data: &[u8], padding: u8, has_crc: bool) -> Vec<u8> {
    let mut data = data.to_vec();
    data.resize(if data.len() > 128 { 1024 } else { 128 }, padding);
    let start = if data.len() == 128 { SOH } else { STX };
    [&[start, number, !number], &*data, &check(&data, has_crc)].concat()
}

/// What a model will say, and when.
#[derive(Default)]
struct Mouth(VecDeque<(u64, Vec<u8>)>);

impl Mouth {
    fn say(&mut self, at: u64, bytes: &[u8]) {
        if !bytes.is_empty() {
            let place = self.0.partition_point(|(earlier, _)| *earlier <= at);
            self.0.insert(place, (at, bytes.to_vec()));
        }
    }

    fn speak(&mut self, now: u64, output: &mut [u8]) -> usize {
        let Some((_, bytes)) = self.0.front_mut().filter(|(at, _)| *at <= now) else { return 0 };
        let count = bytes.len().min(output.len());
        output[..count].copy_from_slice(&bytes[..count]);
        bytes.drain(..count);
        if bytes.is_empty() {
            self.0.pop_front();
        }
        count
    }

    /// The sooner of `alarm` and the next words that are not just waiting for room.
    fn due(&self, now: u64, alarm: Option<u64>) -> Option<Instant> {
        let next = self.0.front().map(|(at, _)| *at).filter(|&at| at > now);
        next.into_iter().chain(alarm).min().map(Instant::from_micros)
    }
}
