//! Time as the engine knows it.
//!
//! The engine never reads a clock. It is handed a [`Time`], which the agent takes from the
//! monotonic clock and a test simply counts up.

use std::ops::{Add, Sub};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A moment, as the time since its router started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(Duration);

impl Time {
    pub const START: Self = Self(Duration::ZERO);

    /// `start` is the date of [`Self::START`].
    pub fn date(self, start: Timestamp) -> Timestamp {
        start.checked_add(self.0).unwrap_or(start)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    /// There is no time before the start.
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration))
    }
}

impl Sub for Time {
    type Output = Duration;

    /// Zero if `earlier` is in fact the later one.
    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

/// Milliseconds since the start. The model turns them into a date.
impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(self.0.as_millis() as u64)
    }
}

/// Since when a condition has held without a break.
#[derive(Clone, Copy, Debug, Default)]
pub struct Since(Option<Time>);

impl Since {
    pub fn update(&mut self, now: Time, holds: bool) {
        self.0 = holds.then(|| self.0.unwrap_or(now));
    }

    pub fn start(self) -> Option<Time> {
        self.0
    }

    pub fn at_least(self, now: Time, duration: Duration) -> bool {
        self.0.is_some_and(|since| now - since >= duration)
    }
}

/// Reads a YANG leaf whose units are milliseconds.
pub fn milliseconds<'de, D: Deserializer<'de>>(leaf: D) -> Result<Duration, D::Error> {
    u64::deserialize(leaf).map(Duration::from_millis)
}

/// Reads a YANG leaf whose units are seconds.
pub fn seconds<'de, D: Deserializer<'de>>(leaf: D) -> Result<Duration, D::Error> {
    u64::deserialize(leaf).map(Duration::from_secs)
}
