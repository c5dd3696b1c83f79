//! The link state database (RFC 2328 §12.2).

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use super::codec::{Age, ExtendedLink, Lsa, LsaBody, LsaHeader, LsaId, LsaType, RouterLsa, TeLsa};
use super::{graph, te};
use crate::dataplane::IfIndex;
use crate::time::Time;
use crate::topology::{AreaGraph, RouterId, TeDatabase};

/// Where an LSA is filed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub id: LsaId,
    /// The interface that a link-local LSA belongs to (RFC 5250 §3.1).
    pub link: Option<IfIndex>,
}

impl Key {
    pub fn on(interface: IfIndex, id: LsaId) -> Self {
        Self { id, link: (id.ls_type == LsaType::LINK_OPAQUE).then_some(interface) }
    }

    pub fn floods_on(&self, interface: IfIndex) -> bool {
        self.link.is_none_or(|link| link == interface)
    }
}

impl From<LsaId> for Key {
    /// For an LSA that is not link-local.
    fn from(id: LsaId) -> Self {
        Self { id, link: None }
    }
}

pub struct Entry {
    pub lsa: Lsa,
    pub installed: Time,
    /// It came unasked, so MinLSArrival applies to the next instance (§13 step 5a).
    pub flooded: bool,
    pub last_sent: Option<Time>,
}

impl Entry {
    /// The header, with today's age.
    pub fn header(&self, now: Time) -> LsaHeader {
        let header = self.lsa.header;
        LsaHeader { age: header.age.plus((now - self.installed).as_secs()), ..header }
    }

    /// The contents, unless the LSA is being flushed and so counts for nothing.
    pub fn body(&self) -> Option<&LsaBody> {
        (self.lsa.header.age < Age::MAX).then_some(&self.lsa.body)
    }

    fn expiry(&self) -> Time {
        self.installed + Duration::from_secs((Age::MAX.0 - self.lsa.header.age.0).into())
    }
}

#[derive(Default)]
pub struct Lsdb {
    entries: BTreeMap<Key, Entry>,
    /// The live entries, by when they reach MaxAge.
    expiries: BTreeSet<(Time, Key)>,
    /// The entries that have reached it.
    flushing: BTreeSet<Key>,
    bytes: usize,
    graph: OnceCell<Arc<AreaGraph>>,
    te_database: OnceCell<Arc<TeDatabase>>,
    pub te_revision: u64,
}

impl Lsdb {
    /// What neighbors may make us hold.
    pub const MAX_ENTRIES: usize = 200_000;
    const MAX_BYTES: usize = 64 << 20;

    pub fn get(&self, key: &Key) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut Entry> {
        self.entries.get_mut(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Entry)> {
        self.entries.iter()
    }

    /// The live LSAs from `first` on, in the order of [`LsaId`], for as long as `within` holds.
    fn live(
        &self,
        first: LsaId,
        within: impl Fn(&LsaId) -> bool,
    ) -> impl Iterator<Item = (LsaId, &LsaBody)> {
        let range = self.entries.range(Key::from(first)..);
        range
            .take_while(move |(key, _)| within(&key.id))
            .filter_map(|(key, entry)| Some((key.id, entry.body()?)))
    }

    pub fn of_type(&self, ls_type: LsaType) -> impl Iterator<Item = (LsaId, &LsaBody)> {
        let first = LsaId { ls_type, ..LsaId::router(RouterId(Ipv4Addr::UNSPECIFIED)) };
        self.live(first, move |id| id.ls_type == ls_type)
    }

    pub fn router_lsa(&self, router: RouterId) -> Option<&RouterLsa> {
        match self.get(&LsaId::router(router).into())?.body()? {
            LsaBody::Router(lsa) => Some(lsa),
            _ => None,
        }
    }

    /// A router's Extended Link LSAs, the lowest opaque ID first.
    pub fn extended_links(&self, router: RouterId) -> impl Iterator<Item = &ExtendedLink> {
        let last = ExtendedLink::OPAQUE_TYPE.lsa_id(router, u32::MAX);
        let lsas = self.live(ExtendedLink::OPAQUE_TYPE.lsa_id(router, 0), move |id| *id <= last);
        lsas.filter_map(|(_, body)| match body {
            LsaBody::ExtendedLink(link) => Some(link),
            _ => None,
        })
    }

    /// The area as it is now. It is built when first asked for after a change.
    pub fn graph(&self) -> &Arc<AreaGraph> {
        self.graph.get_or_init(|| graph::build(self).into())
    }

    /// The same for traffic engineering.
    pub fn te_database(&self) -> &Arc<TeDatabase> {
        self.te_database.get_or_init(|| te::build(self).into())
    }

    pub fn has_room_for(&self, key: &Key, lsa: &Lsa) -> bool {
        let (entries, freed) = match self.get(key) {
            Some(entry) => (self.entries.len(), entry.lsa.header.length),
            None => (self.entries.len() + 1, 0),
        };
        let growth = usize::from(lsa.header.length.saturating_sub(freed));
        growth == 0 || (entries <= Self::MAX_ENTRIES && self.bytes + growth <= Self::MAX_BYTES)
    }

    /// Says whether the routes may have changed (§13.2).
    pub fn install(&mut self, now: Time, key: Key, lsa: Lsa, flooded: bool) -> bool {
        let entry = Entry { lsa, installed: now, flooded, last_sent: None };
        let earlier = self.remove(&key);
        let changed = earlier.as_ref().and_then(Entry::body) != entry.body();
        match entry.body() {
            Some(_) => self.expiries.insert((entry.expiry(), key)),
            None => self.flushing.insert(key),
        };
        self.bytes += usize::from(entry.lsa.header.length);
        self.entries.insert(key, entry);
        if changed && matches!(key.id.ls_type, LsaType::ROUTER | LsaType::NETWORK) {
            self.graph.take();
        }
        // A TE link without a metric of its own has that of the router-LSA.
        if changed && (TeLsa::OPAQUE_TYPE.includes(key.id) || key.id.ls_type == LsaType::ROUTER) {
            self.te_database.take();
            self.te_revision += 1;
        }
        changed && !key.id.ls_type.is_opaque()
    }

    fn remove(&mut self, key: &Key) -> Option<Entry> {
        let entry = self.entries.remove(key)?;
        self.expiries.remove(&(entry.expiry(), *key));
        self.flushing.remove(key);
        self.bytes -= usize::from(entry.lsa.header.length);
        Some(entry)
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.expiries.first().map(|&(expiry, _)| expiry)
    }

    /// The entries that have grown to MaxAge and are not being flushed yet.
    pub fn expired(&self, now: Time) -> Vec<Key> {
        self.expiries.iter().take_while(|(expiry, _)| *expiry <= now).map(|&(_, key)| key).collect()
    }

    /// Drops the entries at MaxAge that are not `needed`.
    pub fn remove_flushed(&mut self, needed: impl Fn(&Key) -> bool) {
        let done: Vec<_> = self.flushing.iter().filter(|key| !needed(key)).copied().collect();
        for key in done {
            self.remove(&key);
        }
    }
}
