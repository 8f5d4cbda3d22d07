//! One direction of a simulated line.

use core::time::Duration;
use std::boxed::Box;
use std::collections::VecDeque;
use std::vec::Vec;

use fastrand::Rng;

use super::Line;
use super::end::End;
use crate::time::{Instant, micros};

/// The chance of each fault, per byte.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// One bit changes.
    pub flip: f64,
    /// The byte is lost.
    pub drop: f64,
    /// A random byte comes before it.
    pub insert: f64,
    /// It arrives twice.
    pub duplicate: f64,
    /// Up to 64 bytes from it on are garbled, or lost.
    pub burst: f64,
    /// The whole write that holds it is lost.
    pub lost_write: f64,
    /// The whole write that holds it arrives twice.
    pub doubled_write: f64,
}

impl Faults {
    fn each(&self) -> [f64; 7] {
        [
            self.flip,
            self.drop,
            self.insert,
            self.duplicate,
            self.burst,
            self.lost_write,
            self.doubled_write,
        ]
    }
}

/// Changes a write, given the count of bytes written before it.
pub type Edit = Box<dyn FnMut(&mut Vec<u8>, u64)>;

/// One direction of a line.
pub struct Way {
    /// What it is like. It may be changed while it runs.
    pub line: Line,
    /// Applied to each write before the faults.
    pub edit: Option<Edit>,
    /// The line hangs up, both ways, once so many bytes were written here.
    pub cut_at: Option<u64>,
    /// Bytes written so far.
    pub written: u64,
    /// Bytes that arrived after the reader's session had ended.
    pub unused: Vec<u8>,
    /// The bytes that the reader gets at a time, unless a millisecond brings more. 16, as from a UART.
    pub read_size: usize,
    random: Rng,
    /// Bytes before the next fault, once that is drawn.
    gap: Option<u64>,
    /// The bytes on their way, and when each so many of them arrive.
    flight: VecDeque<u8>,
    arrivals: VecDeque<(Instant, usize)>,
    /// When the wire has carried all that was written, in nanoseconds.
    free_at: u64,
    /// Room for a write as it is taken, and as it is damaged. Both are kept, since a long
    /// simulation would spend most of its time on allocating them.
    scratch: Vec<u8>,
    spare: Vec<u8>,
}

impl Way {
    pub(super) fn new(line: Line, seed: u64) -> Self {
        Self {
            line,
            edit: None,
            cut_at: None,
            written: 0,
            unused: Vec::new(),
            read_size: 16,
            random: Rng::with_seed(seed),
            gap: None,
            flight: VecDeque::new(),
            arrivals: VecDeque::new(),
            free_at: 0,
            scratch: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// The wire carries nothing more for `span`.
    pub fn stall(&mut self, now: Instant, span: Duration) {
        self.free_at = self.free_at.max(now.as_micros() * 1000) + micros(span) * 1000;
    }

    pub(super) fn is_cut(&self) -> bool {
        self.cut_at.is_some_and(|count| self.written >= count)
    }

    fn nanos_for(&self, bytes: usize) -> u64 {
        (bytes as u64 * 1_000_000_000).checked_div(self.line.rate).unwrap_or(0)
    }

    /// A writer is woken when half of the queue is free.
    fn full_until(&self, now: Instant) -> Option<Instant> {
        if self.free_at <= now.as_micros() * 1000 {
            return None;
        }
        let half_free_at = self.free_at.saturating_sub(self.nanos_for(self.line.queue / 2));
        Some(Instant::from_micros(half_free_at.div_ceil(1000))).filter(|&at| at > now)
    }

    pub(super) fn next_event(&self, now: Instant) -> Option<Instant> {
        let arrival = self.arrivals.front().map(|(due, _)| *due);
        arrival.into_iter().chain(self.full_until(now)).min()
    }

    pub(super) fn take_from(&mut self, session: &mut dyn End, now: Instant) -> bool {
        let room = if self.full_until(now).is_some() {
            0
        } else {
            self.line.queue.div_ceil(2).min(self.line.write_size)
        };
        if self.scratch.len() < room {
            self.scratch.resize(room, 0);
        }
        let count = session.speak(now, &mut self.scratch[..room]);
        if count != 0 {
            let mut data = core::mem::take(&mut self.spare);
            data.clear();
            data.extend_from_slice(&self.scratch[..count]);
            self.write(data, now);
        }
        count != 0
    }

    /// Puts bytes on the line, as a session would.
    pub fn write(&mut self, mut data: Vec<u8>, now: Instant) {
        let (start, len) = (self.free_at.max(now.as_micros() * 1000), data.len());
        if let Some(edit) = &mut self.edit {
            edit(&mut data, self.written);
        }
        self.written += len as u64;
        self.damage(&mut data);
        self.free_at = start + self.nanos_for(len);
        let piece = match self.line.rate as usize {
            0 => usize::MAX,
            rate => (rate / 1000).max(self.read_size),
        };
        let mut carried = 0;
        for piece in data.chunks(piece) {
            carried += piece.len();
            let due =
                (start + self.nanos_for(carried.min(len))).div_ceil(1000) + micros(self.line.delay);
            self.arrivals.push_back((Instant::from_micros(due), piece.len()));
        }
        self.flight.extend(&data);
        self.spare = data;
    }

    fn damage(&mut self, data: &mut Vec<u8>) {
        let chances = self.line.faults.each();
        let total: f64 = chances.iter().sum();
        let (mut at, mut copies) = (0, 1);
        if total == 0.0 {
            return;
        }
        loop {
            let gap =
                *self.gap.get_or_insert_with(|| (-(1.0 - self.random.f64()).ln() / total) as u64);
            let left = data.len().saturating_sub(at) as u64;
            if gap >= left {
                self.gap = Some(gap - left);
                break;
            }
            at += gap as usize;
            self.gap = None;
            let mut pick = self.random.f64() * total;
            let burst = at..data.len().min(at + self.random.usize(2..=64));
            match chances.iter().position(|chance| {
                pick -= chance;
                pick < 0.0
            }) {
                Some(1) => drop(data.remove(at)),
                Some(2) => data.insert(at, self.random.u8(..)),
                Some(3) => data.insert(at, data[at]),
                Some(4) if self.random.bool() => self.random.fill(&mut data[burst]),
                Some(4) => drop(data.drain(burst)),
                Some(5) => copies = 0,
                Some(6) => copies = 2,
                _ => data[at] ^= 1 << self.random.u8(..8),
            }
            at += 1;
        }
        if copies != 1 {
            *data = data.repeat(copies);
        }
    }

    pub(super) fn give_to(&mut self, session: &mut dyn End, now: Instant) -> bool {
        let mut gave = false;
        while let Some(&(_, len)) = self.arrivals.front().filter(|(due, _)| *due <= now) {
            if self.flight.as_slices().0.len() < len {
                self.flight.make_contiguous();
            }
            let data = &self.flight.as_slices().0[..len];
            let used = session.hear(now, data);
            self.unused.extend_from_slice(&data[used..]);
            self.flight.drain(..len);
            self.arrivals.pop_front();
            gave = true;
        }
        gave
    }
}
