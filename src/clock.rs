//! The clocks behind an engine's [`Time`].

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};

use crate::time::Time;

/// Counts from its creation on the monotonic clock, so a step of the wall clock moves no timer.
#[derive(Clone, Debug)]
pub struct Clock {
    start: Instant,
    start_date: Arc<Mutex<Timestamp>>,
}

impl Clock {
    pub fn start() -> Self {
        Self { start: Instant::now(), start_date: Arc::new(Mutex::new(Timestamp::now())) }
    }

    pub fn now(&self) -> Time {
        Time::START + self.start.elapsed()
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.start + (time - Time::START)
    }

    /// The date of [`Time::START`]. It follows a step of the wall clock, and otherwise stays put,
    /// so that two reads of one event give one date.
    pub fn start_date(&self) -> Timestamp {
        let mut date = self.start_date.lock().unwrap_or_else(PoisonError::into_inner);
        let measured = Timestamp::now().checked_sub(self.start.elapsed()).unwrap_or(*date);
        if measured.duration_since(*date).abs() > SignedDuration::from_secs(1) {
            *date = measured;
        }
        *date
    }
}
