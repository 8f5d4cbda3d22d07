//! What can stand at one end of a simulated line.

use crate::error::ErrorKind;
use crate::session::Session;
use crate::time::Instant;

/// One of our sessions, or a model of another program.
pub trait End {
    /// Takes bytes from the line, and returns how many it used.
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize;
    /// Runs its timers, then fills `output`, which may have no room, and returns how much.
    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize;
    /// When it next has something to do, if nothing arrives.
    fn due(&self) -> Option<Instant>;
    /// The line has closed.
    fn hang_up(&mut self);
    /// Whether it has nothing more to do.
    fn has_ended(&self) -> bool;
}

impl<S: Session> End for S {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        self.feed(now, input)
    }
    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        self.take_output(now, output)
    }
    fn due(&self) -> Option<Instant> {
        self.deadline()
    }
    fn hang_up(&mut self) {
        self.disconnect(ErrorKind::Closed.into());
    }
    fn has_ended(&self) -> bool {
        self.result().is_some()
    }
}
