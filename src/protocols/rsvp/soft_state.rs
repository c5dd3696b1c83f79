//! What a neighbor has told us, and for how long that holds (RFC 2205 §3.7, RFC 2961 §4.5, §5.3).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::codec::{LspId, MessageId};
use crate::time::Time;

/// A shorter refresh period is taken as this.
const SHORTEST_REFRESH: Duration = Duration::from_millis(100);
/// No Resv lists more LSPs. It bounds the work that one identifier in a Srefresh can cause.
const MAX_FOR_ONE_ID: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Heard {
    Path(LspId),
    Resv(LspId),
}

#[derive(Clone, Copy)]
struct Entry {
    id: Option<MessageId>,
    lifetime: Duration,
    expiry: Time,
}

#[derive(Default)]
pub struct SoftState {
    entries: BTreeMap<Heard, Entry>,
    /// One Resv can stand for several LSPs.
    by_id: BTreeMap<MessageId, BTreeSet<Heard>>,
    expiries: BTreeSet<(Time, Heard)>,
}

impl SoftState {
    pub fn note(&mut self, now: Time, heard: Heard, id: Option<MessageId>, refresh: Duration) {
        // L = (K + 0.5) × 1.5 × R, with K = 3.
        let lifetime = refresh.max(SHORTEST_REFRESH) * 21 / 4;
        self.forget(heard);
        self.entries.insert(heard, Entry { id, lifetime, expiry: now + lifetime });
        self.expiries.insert((now + lifetime, heard));
        let sharers = id.map(|id| self.by_id.entry(id).or_default());
        if let Some(sharers) = sharers.filter(|sharers| sharers.len() < MAX_FOR_ONE_ID) {
            sharers.insert(heard);
        }
    }

    pub fn forget(&mut self, heard: Heard) {
        let Some(Entry { id, expiry, .. }) = self.entries.remove(&heard) else { return };
        self.expiries.remove(&(expiry, heard));
        if let Some(id) = id
            && self.by_id.get_mut(&id).is_some_and(|all| all.remove(&heard) && all.is_empty())
        {
            self.by_id.remove(&id);
        }
    }

    /// Whether a later message about the same thing has overtaken the one with `id`.
    pub fn is_overtaken(&self, heard: Heard, id: Option<MessageId>) -> bool {
        id.zip(self.latest(heard)).is_some_and(|(id, latest)| id.is_before(latest))
    }

    pub fn is_of_another_epoch(&self, heard: Heard, id: Option<MessageId>) -> bool {
        id.zip(self.latest(heard)).is_some_and(|(id, latest)| id.epoch != latest.epoch)
    }

    fn latest(&self, heard: Heard) -> Option<MessageId> {
        self.entries.get(&heard)?.id
    }

    /// Takes one identifier of a Srefresh, and says whether it is known.
    pub fn refresh(&mut self, now: Time, id: MessageId) -> bool {
        let Some(all) = self.by_id.get(&id) else { return false };
        for &heard in all {
            self.entries.entry(heard).and_modify(|entry| {
                self.expiries.remove(&(entry.expiry, heard));
                entry.expiry = now + entry.lifetime;
                self.expiries.insert((entry.expiry, heard));
            });
        }
        true
    }

    pub fn take_expired(&mut self, now: Time) -> Option<Heard> {
        let &(_, heard) = self.expiries.first().filter(|(expiry, _)| *expiry <= now)?;
        self.forget(heard);
        Some(heard)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.expiries.first().map(|&(expiry, _)| expiry)
    }
}
