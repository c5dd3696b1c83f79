//! The link state databases of both levels, and what is derived from them when it is first needed.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

use super::codec::{Flags, Item, Level, Link, Lsp, LspId, Manner, NodeId, Summary, SystemId};
use super::graph::Chart;
use super::names::{Names, claims};
use super::te;
use crate::time::Time;
use crate::topology::{RouterId, TeDatabase};

/// For how long a purge is kept (§7.3.16.4).
const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);
/// In bytes of memory, for both levels together.
const CAPACITY: usize = 256 << 20;

pub struct Entry {
    pub lsp: Lsp,
    /// When it is to be purged, or if it has been, forgotten.
    pub expires: Time,
}

impl Entry {
    pub fn summary(&self, now: Time) -> Summary {
        let left = (self.expires - now).as_secs().max(1) as u16;
        Summary { lifetime: left.min(self.lsp.summary.lifetime), ..self.lsp.summary }
    }

    pub fn live(&self) -> Option<&Lsp> {
        Some(&self.lsp).filter(|lsp| !lsp.summary.is_purged())
    }
}

/// No less than the memory that it takes.
fn weight(lsp: &Lsp) -> usize {
    let links = lsp.items.iter().filter_map(Item::link).count();
    let items = lsp.items.capacity() * size_of::<Item>() + links * size_of::<Link>();
    2 * (size_of::<Entry>() + lsp.size()) + items
}

/// Whether two instances give the same routes. Most changes are of TE bandwidth alone.
fn route_alike(a: &Lsp, b: &Lsp) -> bool {
    let alike = |pair: (&Item, &Item)| match pair {
        (Item::Link(a), Item::Link(b)) => Link { te: None, ..**a } == Link { te: None, ..**b },
        (Item::Manner(_), Item::Manner(_)) => true,
        (a, b) => a == b,
    };
    (a.flags, a.items.len()) == (b.flags, b.items.len()) && a.items.iter().zip(&b.items).all(alike)
}

pub struct Lsdb {
    pub root: (SystemId, RouterId),
    entries: [BTreeMap<LspId, Entry>; 2],
    expiries: BTreeSet<(Time, Level, LspId)>,
    weight: usize,
    /// Grows whenever the content changes.
    pub revision: u64,
    names: OnceCell<Names>,
    charts: [OnceCell<Chart>; 2],
    te_database: OnceCell<Arc<TeDatabase>>,
}

impl Lsdb {
    pub fn new(system: SystemId, router_id: RouterId) -> Self {
        let (entries, expiries, weight, revision, names, charts, te_database) = Default::default();
        let root = (system, router_id);
        Self { root, entries, expiries, weight, revision, names, charts, te_database }
    }

    pub fn get(&self, level: Level, id: LspId) -> Option<&Entry> {
        self.entries[level].get(&id)
    }

    pub fn range(
        &self,
        level: Level,
        range: impl RangeBounds<LspId>,
    ) -> impl Iterator<Item = &Entry> + Clone {
        self.entries[level].range(range).map(|(_, entry)| entry)
    }

    pub fn ids(&self, level: Level) -> impl Iterator<Item = LspId> {
        self.entries[level].keys().copied()
    }

    /// Those of a node. Its other fragments count only while the first is there (§7.2.5).
    pub fn flags(&self, level: Level, node: NodeId) -> Option<Flags> {
        Some(self.get(level, node.fragment(0))?.live()?.flags)
    }

    /// The routers and LANs that count.
    pub fn nodes(&self, level: Level) -> impl Iterator<Item = NodeId> {
        let ids = self.range(level, ..).filter_map(Entry::live).map(|lsp| lsp.summary.id);
        ids.filter(|id| id.fragment == 0).map(|id| id.node)
    }

    /// All that a node says.
    pub fn items(&self, level: Level, node: NodeId) -> impl Iterator<Item = &Item> + Clone {
        let counts = self.flags(level, node).is_some();
        let fragments = self.range(level, node.fragment(0)..=node.fragment(u8::MAX));
        fragments.take_while(move |_| counts).filter_map(Entry::live).flat_map(|lsp| &lsp.items)
    }

    pub fn links(&self, level: Level, node: NodeId) -> impl Iterator<Item = &Link> + Clone {
        self.items(level, node).filter_map(Item::link)
    }

    /// `None` unless the router is an ebb.
    pub fn manner(&self, level: Level, system: SystemId) -> Option<Manner> {
        self.items(level, system.node(0)).find_map(Item::manner)
    }

    pub fn has_room_for(&self, lsp: &Lsp) -> bool {
        let freed = self.get(lsp.level, lsp.summary.id).map_or(0, |entry| weight(&entry.lsp));
        weight(lsp) <= freed || self.weight - freed + weight(lsp) <= CAPACITY
    }

    /// Says whether routes may change.
    pub fn install(&mut self, now: Time, lsp: Lsp) -> bool {
        let (level, Summary { id, lifetime, .. }) = (lsp.level, lsp.summary);
        let lasts =
            if lifetime == 0 { ZERO_AGE_LIFETIME } else { Duration::from_secs(lifetime.into()) };
        let (earlier, entry) = (self.remove(level, id), Entry { lsp, expires: now + lasts });
        let (is_same, routes_alike) = match (earlier.as_ref().and_then(Entry::live), entry.live()) {
            (Some(a), Some(b)) => ((a.flags, &a.items) == (b.flags, &b.items), route_alike(a, b)),
            (a, b) => (a == b, a == b),
        };
        if earlier.as_ref().and_then(Entry::live).map(claims) != entry.live().map(claims) {
            self.names.take();
        }
        self.weight += weight(&entry.lsp);
        self.expiries.insert((entry.expires, level, id));
        self.entries[level].insert(id, entry);
        if !is_same {
            self.note_change(routes_alike);
        }
        !routes_alike
    }

    fn note_change(&mut self, routes_alike: bool) {
        (self.revision, self.te_database) = (self.revision + 1, OnceCell::new());
        if !routes_alike {
            self.charts = Default::default();
        }
    }

    /// By itself, this is only for a purge, on which nothing is built.
    pub fn remove(&mut self, level: Level, id: LspId) -> Option<Entry> {
        let entry = self.entries[level].remove(&id)?;
        self.expiries.remove(&(entry.expires, level, id));
        self.weight -= weight(&entry.lsp);
        Some(entry)
    }

    pub fn clear(&mut self, level: Level) {
        for id in Vec::from_iter(self.ids(level)) {
            self.remove(level, id);
            self.names.take();
            self.note_change(false);
        }
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.expiries.first().map(|&(time, ..)| time)
    }

    pub fn expired(&self, now: Time) -> Option<&Lsp> {
        let &(_, level, id) = self.expiries.first().filter(|(time, ..)| *time <= now)?;
        self.get(level, id).map(|entry| &entry.lsp)
    }

    pub fn names(&self) -> &Names {
        self.names.get_or_init(|| Names::new(self))
    }

    pub fn chart(&self, level: Level) -> &Chart {
        self.charts[level].get_or_init(|| Chart::draw(self, level))
    }

    pub fn te_database(&self) -> &Arc<TeDatabase> {
        self.te_database.get_or_init(|| te::build(self).into())
    }
}
