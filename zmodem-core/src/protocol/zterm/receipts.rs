//! Matches ZACK and ZNAK to what was sent.
//!
//! Neither has a number, and messages go both ways at once. A ZACK that is taken for the wrong
//! message loses that message, so no new message leaves while a ZACK may be in flight. Two things
//! can draw one: a copy of the last message, and our ZNAK, which a peer with no message out answers
//! with its last ZACK (5.2.2/2).
//!
//! A ZNAK is about our message or about our last answer. If a message is out, it is repeated. The
//! peer answers each frame once, so more answers than copies then show that the ZNAK was about our
//! answer after all, and only then is that repeated. A peer thus never gets a ZACK that it has not
//! asked for, and one damaged frame costs one copy.

use crate::time::{Moment, SECOND, Span};

/// How long an answer may take (4.3.1). One that has not come by then was lost.
pub const RESPONSE_TIME: Span = 10 * SECOND;
/// How long the peer's reaction to a ZNAK is waited for, beyond two round trips.
const REACTION_TIME: Span = 3 * SECOND;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Receipts {
    /// Of the latest message: its copies, and the answers since the first.
    copies: u8,
    zacks: u8,
    znaks: u8,
    /// ZNAKs of ours to which the peer has not been seen to react.
    open_znaks: u8,
    /// When the latest copy had left, if it has; and when a copy or an answer last passed.
    sent_at: Option<Moment>,
    busy_at: Moment,
    round_trip: Span,
}

impl Receipts {
    pub fn copies(&self) -> u8 {
        self.copies
    }

    /// When no ZACK can be in flight any more, if one can.
    pub fn clear_at(&self) -> Option<Moment> {
        let wait = if self.zacks.saturating_add(self.znaks) < self.copies {
            RESPONSE_TIME
        } else if self.zacks < self.copies || self.open_znaks > 0 {
            REACTION_TIME.saturating_add(self.round_trip.saturating_mul(2)).min(RESPONSE_TIME)
        } else {
            return None;
        };
        Some(self.busy_at.after(wait))
    }

    /// A new message is about to leave.
    pub fn begin(&mut self) {
        *self = Self { round_trip: self.round_trip, ..Self::default() };
    }

    pub fn copy_begins(&mut self) {
        self.copies = self.copies.saturating_add(1);
        self.sent_at = None;
    }

    /// No copy is still leaving.
    pub fn all_sent(&mut self, now: Moment) {
        if self.sent_at.is_none() {
            self.sent_at = Some(now);
            self.busy_at = now;
        }
    }

    pub fn znak_sent(&mut self, now: Moment) {
        self.open_znaks = self.open_znaks.saturating_add(1);
        self.busy_at = now;
    }

    /// The message that our last ZNAK was about has come again.
    pub fn hear_repeat(&mut self) {
        self.open_znaks = self.open_znaks.saturating_sub(1);
    }

    /// Returns whether this shows that a ZNAK was about our last answer.
    pub fn hear_zack(&mut self, now: Moment) -> bool {
        if let (0, 1.., Some(sent_at)) = (self.zacks, self.copies, self.sent_at) {
            self.round_trip = now.since(sent_at).max(self.round_trip / 2);
        }
        self.busy_at = now;
        if self.zacks < self.copies {
            self.zacks += 1;
        } else {
            self.hear_repeat();
        }
        self.take_spare_znak()
    }

    /// Returns whether it is about our last answer, since every copy has had its own.
    pub fn hear_znak(&mut self, now: Moment) -> bool {
        if self.zacks > 0 && self.clear_at().is_some_and(|due| now >= due) {
            // The answers that are missing were lost long ago.
            self.copies = self.zacks;
            self.znaks = 0;
        }
        self.busy_at = now;
        self.znaks = self.znaks.saturating_add(1);
        self.take_spare_znak()
    }

    fn take_spare_znak(&mut self) -> bool {
        let is_spare = self.znaks > 0 && self.zacks.saturating_add(self.znaks) > self.copies;
        self.znaks -= u8::from(is_spare);
        is_spare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Moment = Moment::NEVER.before(100 * SECOND);

    fn with_copies(copies: u8) -> Receipts {
        let mut receipts = Receipts::default();
        for _ in 0..copies {
            receipts.copy_begins();
            receipts.all_sent(NOW);
        }
        receipts
    }

    #[test]
    fn the_next_message_waits_for_each_copys_zack() {
        let mut receipts = with_copies(2);
        receipts.hear_zack(NOW);
        assert_eq!(receipts.clear_at(), Some(NOW.after(RESPONSE_TIME)));
        receipts.hear_zack(NOW);
        assert_eq!(receipts.clear_at(), None);
    }

    #[test]
    fn the_next_message_waits_for_what_our_znak_draws() {
        let mut receipts = with_copies(0);
        receipts.znak_sent(NOW);
        assert_eq!(receipts.clear_at(), Some(NOW.after(REACTION_TIME)));
        receipts.hear_zack(NOW);
        assert_eq!(receipts.clear_at(), None);
    }

    #[test]
    fn a_znak_is_about_our_answer_only_if_every_copy_has_another() {
        assert!(with_copies(0).hear_znak(NOW));
        let mut receipts = with_copies(1);
        assert!(!receipts.hear_znak(NOW));
        receipts.copy_begins();
        assert!(!receipts.hear_zack(NOW));
        assert!(receipts.hear_zack(NOW));
    }
}
