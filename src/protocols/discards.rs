//! What an IGP has dropped on one interface: the counts, the log, and a mismatch that stands.

use std::collections::HashSet;
use std::fmt::Display;
use std::mem::{Discriminant, discriminant};
use std::time::Duration;

use serde::Serialize;

use crate::time::Time;

/// Keeps a stream of bad packets from filling the log.
const QUIET_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Statistics {
    pub malformed: u64,
    pub rejected: u64,
    pub last_discard: Option<String>,
}

/// `M` is something that the two ends of a link must agree on.
pub struct Discards<M> {
    pub statistics: Statistics,
    /// With the time by which it will have shown again, if it is still there.
    mismatch: Option<(M, Time)>,
    quiet_until: Time,
    /// The kinds of mismatch that the log has had in this quiet time. `None` stands for all else.
    logged: HashSet<Option<Discriminant<M>>>,
}

impl<M> Default for Discards<M> {
    fn default() -> Self {
        let (statistics, mismatch, quiet_until, logged) = Default::default();
        Self { statistics, mismatch, quiet_until, logged }
    }
}

impl<M: Display> Discards<M> {
    pub fn count(&mut self, reason: &impl Display, is_malformed: bool) {
        let Statistics { malformed, rejected, last_discard } = &mut self.statistics;
        *(if is_malformed { malformed } else { rejected }) += 1;
        *last_discard = Some(reason.to_string());
    }

    /// `place` names the protocol and the interface.
    pub fn warn(&mut self, now: Time, place: impl Display, reason: &impl Display) {
        if self.is_news(now, None) {
            tracing::warn!("{place} dropped input: {reason}");
        }
    }

    pub fn note_mismatch(&mut self, now: Time, place: impl Display, mismatch: M, lasts: Duration) {
        if self.is_news(now, Some(discriminant(&mismatch))) {
            tracing::warn!("{place} has a mismatch: {mismatch}");
        }
        self.mismatch = Some((mismatch, now + lasts));
    }

    pub fn mismatch(&self, now: Time) -> Option<&M> {
        self.mismatch.as_ref().filter(|(_, until)| now < *until).map(|(mismatch, _)| mismatch)
    }

    fn is_news(&mut self, now: Time, kind: Option<Discriminant<M>>) -> bool {
        if now >= self.quiet_until {
            self.quiet_until = now + QUIET_TIME;
            self.logged.clear();
        }
        self.logged.insert(kind)
    }
}
