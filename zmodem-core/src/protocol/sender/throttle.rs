//! What holds a sender's next subpacket back for a while: the caller's `pace`, or an XOFF (9.1).

use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{XOFF, is_flow_control};

/// With `pace`, a subpacket takes at most this part of a second, since it goes out at once.
pub const SUBPACKETS_PER_SECOND: u32 = 20;
/// A caller that comes late may catch up by this much, and no more.
const CATCH_UP: Span = 2 * MILLISECOND;

#[derive(Clone, Copy, Default)]
pub struct Throttle {
    paced_until: Moment,
    /// Noise can fake an XOFF, so its pause ends by itself.
    stopped_until: Moment,
}

impl Throttle {
    pub fn held_until(&self) -> Moment {
        self.paced_until.max(self.stopped_until)
    }

    /// `written` bytes have gone out, at `pace` bytes a second or, if that is 0, at any.
    pub fn keep_pace(&mut self, now: Moment, pace: u32, written: usize) {
        if pace != 0 {
            let cost = (written as Span * SECOND).div_ceil(pace as Span);
            self.paced_until = self.paced_until.max(now.before(CATCH_UP)).after(cost);
        }
    }

    pub fn rest(&mut self, until: Moment) {
        self.paced_until = self.paced_until.max(until);
    }

    /// Obeys the last XON or XOFF in `input`. An XOFF holds at most `until`.
    pub fn obey(&mut self, input: &[u8], until: impl FnOnce() -> Moment) {
        match input.iter().rfind(|&&byte| is_flow_control(byte)) {
            Some(byte) if byte & 0x7f == XOFF => self.stopped_until = until(),
            Some(_) => self.release(),
            None => {}
        }
    }

    pub fn release(&mut self) {
        self.stopped_until = Moment::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::XON;

    fn at(seconds: Span) -> Moment {
        Moment::default().after(seconds * SECOND)
    }

    #[test]
    fn an_xon_ends_the_pause_of_an_xoff_but_not_that_of_the_pace() {
        let mut throttle = Throttle::default();
        throttle.keep_pace(at(0), 100, 200);
        throttle.obey(&[XON, b'a', XOFF | 0x80, b'b'], || at(9));
        assert_eq!(throttle.held_until(), at(9));
        throttle.obey(&[XOFF, XON], || at(9));
        assert_eq!(throttle.held_until(), at(2));
    }

    #[test]
    fn time_that_was_left_unused_is_not_made_up_for() {
        let mut throttle = Throttle::default();
        throttle.keep_pace(at(50), 100, 100);
        assert_eq!(throttle.held_until(), at(51).before(CATCH_UP));
    }
}
