//! The reasons to cancel that the user set: `--stop-at` and `--min-bps`.

use std::time::{Duration, Instant, SystemTime};

use crate::settings::Settings;

pub struct Limits {
    stop_at: Option<SystemTime>,
    slowest_rate: u64,
    period: Duration,
    /// When the period that is being measured began, and the bytes moved by then.
    period_start: Option<(Instant, u64)>,
}

impl Limits {
    pub fn new(settings: &Settings) -> Self {
        Self {
            stop_at: settings.stop_at,
            slowest_rate: settings.slowest_rate.into(),
            period: settings.slowest_for.unwrap_or(Duration::from_secs(120)),
            period_start: None,
        }
    }

    /// The limit that has been passed. `moved` counts bytes once the first file has begun.
    pub fn passed(&mut self, moved: Option<u64>) -> Option<&'static str> {
        if self.stop_at.is_some_and(|time| SystemTime::now() >= time) {
            return Some("reached the stop time");
        }
        let moved = moved.filter(|_| self.slowest_rate != 0)?;
        let (began, moved_before) = *self.period_start.get_or_insert((Instant::now(), moved));
        if began.elapsed() < self.period {
            return None;
        }
        self.period_start = Some((Instant::now(), moved));
        let is_slow = (moved - moved_before) / self.period.as_secs() < self.slowest_rate;
        is_slow.then_some("the rate fell below --min-bps")
    }
}
