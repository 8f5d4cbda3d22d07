//! A boot loader around the boot receiver, as one end of a simulated line.

use std::collections::VecDeque;

use zmodem_core::boot::{BootReceiver, Step};
use zmodem_core::sim::End;

use crate::support::*;

const SECOND: u64 = 1_000_000;

pub struct Loader<'a> {
    pub receiver: BootReceiver<'a>,
    pub offers: Vec<(Vec<u8>, u32)>,
    pub flash: Vec<u8>,
    pub result: Option<Result<(), ErrorKind>>,
    /// Microseconds for each write to flash, during which input is lost.
    pub write_time: u64,
    pub tells_of_overruns: bool,
    pub lost_bytes: usize,
    /// The time of the last call, in microseconds.
    pub now: u64,
    deaf_until: u64,
    next_tick: u64,
    output: VecDeque<u8>,
}

impl<'a> Loader<'a> {
    pub fn new(buffer: &'a mut [u8], max_size: u32) -> Self {
        Self {
            receiver: BootReceiver::new(buffer, max_size),
            offers: Vec::new(),
            flash: Vec::new(),
            result: None,
            write_time: 0,
            tells_of_overruns: false,
            lost_bytes: 0,
            now: 0,
            deaf_until: 0,
            next_tick: SECOND,
            output: VecDeque::new(),
        }
    }

    /// Feeds a byte, or else ticks.
    fn step(&mut self, byte: Option<u8>) {
        self.collect_output();
        let step = match byte {
            Some(byte) => self.receiver.feed(byte),
            None => self.receiver.tick(),
        };
        match step {
            Step::Offer { name, size } => self.offers.push((name.into(), size)),
            Step::Data(data) => {
                self.flash.extend(data);
                self.deaf_until = self.now + self.write_time;
            }
            Step::Whole => self.result = Some(Ok(())),
            Step::Failed(kind) => self.result = Some(Err(kind)),
            _ => {}
        }
    }

    fn collect_output(&mut self) {
        self.output.extend(std::iter::from_fn(|| self.receiver.next_output()));
    }

    /// All that it has said since the last call.
    pub fn said(&mut self) -> Vec<u8> {
        self.collect_output();
        self.output.drain(..).collect()
    }

    /// Feeds `input`, and returns the headers of the answer.
    pub fn ask(&mut self, input: &[u8]) -> Vec<(T, u32)> {
        self.hear(Instant::from_micros(self.now), input);
        headers(&frames(&self.said()))
    }

    /// Lets `count` seconds pass, or fewer if the session ends.
    pub fn wait(&mut self, count: u32) {
        for _ in 0..count {
            self.speak(Instant::from_micros(self.next_tick), &mut []);
        }
    }
}

impl End for Loader<'_> {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        self.now = now.as_micros();
        for (used, &byte) in input.iter().enumerate() {
            if self.has_ended() {
                return used;
            }
            if self.now >= self.deaf_until {
                self.step(Some(byte));
            } else if byte != 0x11 {
                // The XON after a ZCRCW waits in the UART, which holds one byte.
                self.lost_bytes += 1;
                if self.tells_of_overruns {
                    self.receiver.overrun();
                }
            }
        }
        input.len()
    }

    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        if self.has_ended() || now.as_micros() < self.deaf_until {
            return 0;
        }
        self.now = now.as_micros();
        if self.now >= self.next_tick {
            self.next_tick = self.now + SECOND;
            self.step(None);
        }
        self.collect_output();
        let count = output.len().min(self.output.len());
        output.iter_mut().zip(self.output.drain(..count)).for_each(|(slot, byte)| *slot = byte);
        count
    }

    fn due(&self) -> Option<Instant> {
        let due = if self.deaf_until > self.now { self.deaf_until } else { self.next_tick };
        (!self.has_ended()).then_some(Instant::from_micros(due))
    }

    /// A UART does not know.
    fn hang_up(&mut self) {}

    fn has_ended(&self) -> bool {
        self.result.is_some()
    }
}
