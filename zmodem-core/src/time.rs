//! Time as the caller tells it, and as a session keeps it.

use core::time::Duration;

use crate::FULL;

pub(crate) fn micros(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(1_000_000).saturating_add(duration.subsec_micros().into())
}

/// A reading of a monotonic clock with any origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Instant {
    /// The instant `micros` microseconds after the origin.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since the origin.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    pub(crate) const fn after(self, micros: u64) -> Self {
        Self(self.0.saturating_add(micros))
    }

    pub(crate) const fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

/// A length of time in ticks. A tick is a microsecond; but 64-bit arithmetic is dear on a
/// microcontroller, so in the small build it is 1,024 of them, and a session can last 50 days.
#[cfg(feature = "full")]
pub(crate) type Span = u64;
#[cfg(not(feature = "full"))]
pub(crate) type Span = u32;

const TICK_SHIFT: u32 = if FULL { 0 } else { 10 };
pub(crate) const MILLISECOND: Span = (1000 as Span).div_ceil(1 << TICK_SHIFT);
pub(crate) const SECOND: Span = (1_000_000 as Span).div_ceil(1 << TICK_SHIFT);

/// `ticks` as a span, or the longest there is.
#[allow(clippy::useless_conversion, reason = "it is not in the small build")]
pub(crate) fn span(ticks: u64) -> Span {
    ticks.try_into().unwrap_or(Span::MAX)
}

/// A span for arithmetic with counts of bytes.
#[allow(clippy::useless_conversion, reason = "it is not in the small build")]
pub(crate) fn ticks(span: Span) -> u64 {
    span.into()
}

pub(crate) fn span_of(duration: Duration) -> Span {
    span(micros(duration) >> TICK_SHIFT)
}

/// A time within a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(Span);

impl Moment {
    pub const NEVER: Self = Self(Span::MAX);

    pub fn of(instant: Instant, origin: Instant) -> Self {
        Self(span(instant.since(origin) >> TICK_SHIFT))
    }

    pub fn instant(self, origin: Instant) -> Instant {
        origin.after(ticks(self.0) << TICK_SHIFT)
    }

    pub const fn after(self, span: Span) -> Self {
        Self(self.0.saturating_add(span))
    }

    pub const fn before(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span))
    }

    pub const fn since(self, earlier: Self) -> Span {
        self.0.saturating_sub(earlier.0)
    }
}
