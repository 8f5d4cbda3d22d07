//! What a receiver knows of the sender and the line, from one file to the next.

use crate::options::Attention;
use crate::protocol::timing::RESPONSE_TIME;
#[cfg(feature = "full")]
use crate::protocol::{extension::Grant, numbered::room::Room};
use crate::time::{MILLISECOND, SECOND, Span};

/// What a sender may take to answer, beyond two round trips.
const TURNAROUND: Span = 40 * MILLISECOND;

#[derive(Default)]
pub struct Peer {
    pub attention: Attention,
    #[cfg(feature = "full")]
    pub room: Room,
    /// What the last file's ZRPOS granted.
    #[cfg(feature = "full")]
    pub grant: Grant,
    /// The shortest.
    round_trip: Option<Span>,
}

impl Peer {
    pub fn note_round_trip(&mut self, span: Span) {
        self.round_trip = Some(self.round_trip.map_or(span, |shortest| shortest.min(span)));
    }

    pub fn round_trip(&self) -> Option<Span> {
        self.round_trip
    }

    /// How long until an answer is overdue.
    pub fn retry_time(&self) -> Span {
        self.round_trip.map_or(SECOND, |round_trip| 2 * round_trip.min(RESPONSE_TIME) + TURNAROUND)
    }
}
