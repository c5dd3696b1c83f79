//! When to calculate routes: almost at once after a quiet spell, and ever less often during a storm.

use std::time::Duration;

use crate::time::Time;

#[derive(Default)]
pub struct SpfTimer {
    pub deadline: Option<Time>,
    last_run: Time,
    hold: Duration,
    hurries_until: Time,
}

impl SpfTimer {
    /// Long enough for the LSAs from both ends of one link to arrive.
    const DELAY: Duration = Duration::from_millis(10);
    const MAX_HOLD: Duration = Duration::from_secs(1);

    pub fn schedule(&mut self, now: Time) {
        if now < self.hurries_until {
            self.deadline.get_or_insert(now + Self::DELAY / 10);
        } else if self.deadline.is_none() {
            let is_storm = now - self.last_run < 2 * self.hold;
            self.hold =
                if is_storm { (2 * self.hold).min(Self::MAX_HOLD) } else { 2 * Self::DELAY };
            self.deadline = Some((now + Self::DELAY).max(self.last_run + self.hold));
        }
    }

    /// For a change that is complete in itself, and only after a quiet spell. Whatever the delay
    /// would have waited for then gets a calculation almost at once too.
    pub fn hurry(&mut self, now: Time) {
        if self.last_run + self.hold <= now {
            (self.deadline, self.hurries_until) = (Some(now), now + Self::DELAY);
        }
    }

    pub fn fire(&mut self, now: Time) -> bool {
        let is_due = self.deadline.take_if(|deadline| *deadline <= now).is_some();
        if is_due {
            self.last_run = now;
        }
        is_due
    }
}
