//! Time as the caller tells it.

use core::time::Duration;

/// A span in microseconds.
pub(crate) type Micros = u64;
pub(crate) const MILLISECOND: Micros = 1_000;
pub(crate) const SECOND: Micros = 1_000_000;

pub(crate) fn micros(duration: Duration) -> Micros {
    duration.as_secs().saturating_mul(SECOND).saturating_add(duration.subsec_micros().into())
}

/// A reading of a monotonic clock with any origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Instant {
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// The instant `micros` microseconds after the origin.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since the origin.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    pub(crate) const fn after(self, span: Micros) -> Self {
        Self(self.0.saturating_add(span))
    }

    pub(crate) const fn since(self, earlier: Self) -> Micros {
        self.0.saturating_sub(earlier.0)
    }
}
