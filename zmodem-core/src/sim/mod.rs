//! Two sessions on a seeded, faulty line, with a clock that jumps to whatever happens next.
//!
//! A test aid: it is not part of the stable interface.

mod end;
mod way;

use core::time::Duration;

pub use end::End;
pub use way::{Edit, Faults, Way};

use crate::time::{Instant, micros};

/// What a line is like, the same in both directions.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    /// Bytes a second; 0 takes no time at all.
    pub rate: u64,
    /// One way.
    pub delay: Duration,
    /// Bytes that it takes from a writer ahead of the wire.
    pub queue: usize,
    /// The most bytes in one write.
    pub write_size: usize,
    /// What goes wrong.
    pub faults: Faults,
    /// Chooses where.
    pub seed: u64,
}

impl Default for Line {
    fn default() -> Self {
        Self {
            rate: 0,
            delay: Duration::ZERO,
            queue: 4096,
            write_size: 1 << 16,
            faults: Faults::default(),
            seed: 1,
        }
    }
}

/// A line and its clock.
pub struct Sim {
    /// From the first session to the second.
    pub forward: Way,
    /// From the second to the first.
    pub back: Way,
    now: Instant,
}

impl Sim {
    /// An idle line at time 0.
    pub fn new(line: Line) -> Self {
        Self {
            forward: Way::new(line, line.seed),
            back: Way::new(line, !line.seed),
            now: Instant::default(),
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The virtual time, as a span.
    pub fn elapsed(&self) -> Duration {
        Duration::from_micros(self.now.as_micros())
    }

    /// Runs until both sessions have ended.
    pub fn run(&mut self, first: &mut dyn End, second: &mut dyn End) {
        while self.step(first, second, Instant::from_micros(u64::MAX)) {}
    }

    /// Runs for `span`, or until both sessions have ended.
    pub fn run_for(&mut self, first: &mut dyn End, second: &mut dyn End, span: Duration) {
        let until = self.now.after(micros(span));
        while self.now < until && self.step(first, second, until) {}
    }

    /// Does all that is due, and then moves the clock on, at most to `until`. Returns whether a
    /// session is still running.
    pub fn step(&mut self, first: &mut dyn End, second: &mut dyn End, until: Instant) -> bool {
        let now = self.now;
        let moved = [
            self.forward.take_from(first, now),
            self.forward.give_to(second, now),
            self.back.take_from(second, now),
            self.back.give_to(first, now),
        ];
        if self.forward.is_cut() || self.back.is_cut() {
            first.hang_up();
            second.hang_up();
        }
        if first.has_ended() && second.has_ended() {
            return false;
        }
        if !moved.contains(&true) {
            let events = [
                first.due(),
                second.due(),
                self.forward.next_event(now),
                self.back.next_event(now),
            ];
            // A deadline that has passed means that a session has work in hand, which takes time too.
            self.now =
                events.into_iter().flatten().min().unwrap_or(until).max(now.after(1)).min(until);
        }
        true
    }
}
