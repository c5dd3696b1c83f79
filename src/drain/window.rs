//! When a request is in force, by the calendar.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Window {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Before,
    Within,
    After,
}

impl Window {
    pub fn is_backward(self) -> bool {
        self.start.zip(self.end).is_some_and(|(start, end)| end <= start)
    }

    /// `passed` remembers the bounds that have been reached. A clock that is set back, as after a
    /// boot without one, must neither bring a shut port up nor shut it again.
    pub fn period(self, date: Timestamp, passed: &mut Self) -> Period {
        let has_passed = |bound: Option<Timestamp>, passed: &mut Option<Timestamp>| {
            *passed = bound.filter(|&bound| bound <= date || *passed == Some(bound));
            passed.is_some()
        };
        match (has_passed(self.start, &mut passed.start), has_passed(self.end, &mut passed.end)) {
            (_, true) => Period::After,
            (false, false) if self.start.is_some() => Period::Before,
            (_, false) => Period::Within,
        }
    }

    /// How long it is until the next bound.
    pub fn next_change(self, date: Timestamp) -> Option<Duration> {
        let next = [self.start, self.end].into_iter().flatten().find(|&bound| bound > date)?;
        next.duration_since(date).try_into().ok()
    }
}
