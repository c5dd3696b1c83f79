//! Originating LSAs (RFC 2328 §12.4, §13.4).
//!
//! Nothing here reacts to events. It is told which LSAs are wanted, and originates or flushes
//! whatever differs from the database.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Instance;
use super::codec::{Kind, Lsa, LsaBody, LsaId, Options, RouterLink, Sequence, Version};
use super::interface::Interface;
use super::lsdb::{Key, Scope};
use crate::time::Time;

/// Just above the MinLSArrival of other routers, which would drop a quicker second instance.
const MIN_LS_INTERVAL: Duration = Duration::from_millis(1200);
const LS_REFRESH_TIME: Duration = Duration::from_secs(1800);
/// For how long a flushed LSA is remembered, so that the next is newer than any copy that lingers.
const MEMORY: Duration = Duration::from_secs(60);

/// Looks after one set of our LSAs.
#[derive(Default)]
pub struct Originator {
    wanted: BTreeMap<Key, LsaBody>,
    /// The last instance of each that we have originated.
    latest: BTreeMap<Key, (Sequence, Time)>,
    /// LSAs in our name of which a neighbor has shown us a newer instance.
    superseded: BTreeSet<Key>,
    has_news: bool,
    pub deadline: Option<Time>,
    /// A change is waiting for MinLSInterval to pass.
    is_waiting: bool,
}

impl Originator {
    pub fn want(&mut self, wanted: BTreeMap<Key, LsaBody>) {
        self.has_news |= wanted != self.wanted;
        self.wanted = wanted;
    }

    pub fn wanted(&self) -> impl Iterator<Item = &Key> {
        self.wanted.keys()
    }

    pub fn is_behind(&self) -> bool {
        self.has_news || self.is_waiting
    }

    /// The database has lost LSAs that may be wanted.
    pub fn review(&mut self) {
        self.has_news = true;
    }

    fn wake_at(&mut self, time: Time) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }
}

impl Instance {
    /// §13.4.
    pub(super) fn is_self_originated(&self, id: LsaId) -> bool {
        let is_our_address = |it: &Interface| it.has_address(id.link_state_id.into());
        id.advertising_router == self.router_id
            || self.version == Version::V2
                && self.version.kind(id) == Some(Kind::Network)
                && self.interfaces.values().any(is_our_address)
    }

    pub(super) fn supersede(&mut self, key: Key) {
        use Kind::*;
        let originator = match self.version.kind(key.id) {
            Some(PrefixSummary | RouterSummary | External | Nssa) => &mut self.exporter,
            _ => &mut self.originator,
        };
        originator.superseded.insert(key);
        originator.has_news = true;
    }

    /// `which` picks one of our originators.
    pub(super) fn originate(&mut self, now: Time, which: fn(&mut Self) -> &mut Originator) {
        if !which(self).has_news && which(self).deadline.is_none_or(|deadline| deadline > now) {
            return;
        }
        let mut originator = std::mem::take(which(self));
        (originator.deadline, originator.has_news, originator.is_waiting) = (None, false, false);
        let superseded = std::mem::take(&mut originator.superseded);
        let known = originator.wanted.keys().chain(originator.latest.keys()).chain(&superseded);
        for key in known.copied().collect::<BTreeSet<_>>() {
            self.reconcile(now, &mut originator, key, superseded.contains(&key));
        }
        *which(self) = originator;
    }

    /// Makes the database's copy of one of our LSAs say what is wanted, as soon as that is allowed.
    fn reconcile(&mut self, now: Time, originator: &mut Originator, key: Key, superseded: bool) {
        let (entry, wanted) = (self.lsdb.get(&key), originator.wanted.get(&key));
        let held = entry.and_then(|entry| entry.body());
        let latest = originator.latest.get(&key).copied();
        let differs = held != wanted;
        if !differs && wanted.is_none() && !superseded {
            if latest.is_some_and(|(_, flushed)| now - flushed > MEMORY) {
                originator.latest.remove(&key);
            }
            return;
        }
        if let Some((_, originated)) = latest.filter(|_| !superseded) {
            let due = originated + if differs { MIN_LS_INTERVAL } else { LS_REFRESH_TIME };
            if due > now {
                originator.is_waiting |= differs;
                return originator.wake_at(due);
            }
        }

        let in_database = entry.map(|entry| entry.lsa.header.sequence);
        let last = in_database.or(latest.map(|(sequence, _)| sequence));
        match wanted.cloned() {
            // §12.1.6: the last sequence number must leave the area before the first returns.
            Some(body) if in_database != Some(Sequence::MAX) => {
                let sequence = last.map_or(Sequence::INITIAL, Sequence::next);
                originator.latest.insert(key, (sequence, now));
                let options = self.header_options(key.scope);
                let keeps_its_links = held.is_some_and(|held| have_same_links(held, &body));
                self.flood(now, key, Lsa::new(self.version, key.id, options, sequence, body));
                // If only our costs have changed, no other LSA has to follow before the routes can.
                if keeps_its_links {
                    self.spf_timer.hurry(now);
                }
            }
            wanted => {
                if held.is_some() || superseded {
                    self.flush(now, key);
                }
                // Only LSAs that we have a use for are remembered, or a peer could grow the table.
                if let Some(sequence) = last.filter(|_| wanted.is_some() || latest.is_some()) {
                    originator.latest.insert(key, (sequence, now));
                }
            }
        }
        originator.wake_at(now + MIN_LS_INTERVAL);
    }

    /// §12.1.2.
    fn header_options(&self, scope: Scope) -> Options {
        let mut interfaces = self.interfaces.values();
        let floods_externals = interfaces.any(|it| it.carries(scope) && it.carries(Scope::Domain));
        Options::NONE.with_if(floods_externals || scope == Scope::Domain, Options::EXTERNAL)
    }
}

/// Whether both are Router-LSAs, with the same links at whatever cost.
fn have_same_links(a: &LsaBody, b: &LsaBody) -> bool {
    let (LsaBody::Router(a), LsaBody::Router(b)) = (a, b) else { return false };
    let name = |link: &RouterLink| (link.id, link.data);
    a.links.iter().map(name).eq(b.links.iter().map(name))
}
