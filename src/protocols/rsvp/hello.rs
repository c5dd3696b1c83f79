//! Noticing that a neighbor has gone or restarted (RFC 3209 §5.3).

use rand::RngExt;

use super::codec::Hello;
use super::{Random, config};
use crate::time::Time;

pub struct Liveness {
    ours: u32,
    /// The neighbor's instance, and when it counts as gone. A neighbor that never answers has none,
    /// and so never fails.
    theirs: Option<(u32, Time)>,
    due: Time,
}

impl Liveness {
    pub fn new(random: &mut Random) -> Self {
        Self { ours: random.random_range(1..=u32::MAX), theirs: None, due: Time::START }
    }

    pub fn is_up(&self) -> bool {
        self.theirs.is_some()
    }

    /// Begins again under another instance, which tells the neighbor that our state has gone.
    pub fn reset(&mut self) {
        *self =
            Self { ours: self.ours.checked_add(1).unwrap_or(1), theirs: None, due: Time::START };
    }

    /// Whether `hello` shows that the neighbor has lost its state, or has given up ours.
    pub fn is_broken_by(&self, hello: Hello) -> bool {
        self.theirs.is_some_and(|(theirs, _)| {
            hello.source != theirs || !hello.is_request && hello.destination != self.ours
        })
    }

    /// A Hello for an earlier instance of ours is no sign of life.
    pub fn note(&mut self, now: Time, hello: Hello, config: config::Hello) {
        if config.enabled && hello.source != 0 && [0, self.ours].contains(&hello.destination) {
            self.theirs = Some((hello.source, now + config.patience()));
        }
    }

    /// Restarts both timers together. With one on the old interval, a live neighbor could expire.
    pub fn retime(&mut self, now: Time, config: config::Hello) {
        self.due = now;
        self.theirs = self.theirs.map(|(theirs, _)| (theirs, now + config.patience()));
    }

    pub fn answer(&self, hello: Hello) -> Option<Hello> {
        let ack = Hello { is_request: false, source: self.ours, destination: hello.source };
        hello.is_request.then_some(ack)
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.theirs.is_some_and(|(_, dead_at)| dead_at <= now)
    }

    pub fn request_if_due(&mut self, now: Time, config: config::Hello) -> Option<Hello> {
        self.theirs.take_if(|_| !config.enabled);
        (config.enabled && self.due <= now).then(|| {
            self.due = now + config.interval;
            let destination = self.theirs.map_or(0, |(theirs, _)| theirs);
            Hello { is_request: true, source: self.ours, destination }
        })
    }

    pub fn deadline(&self, config: config::Hello) -> Option<Time> {
        let dead_at = self.theirs.map_or(self.due, |(_, dead_at)| dead_at);
        config.enabled.then_some(self.due.min(dead_at))
    }
}
