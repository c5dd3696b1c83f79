//! The link state database (RFC 2328 §12.2).

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use super::codec::{
    Age, AreaId, ExtendedLink, Kind, Lsa, LsaBody, LsaHeader, LsaId, LsaType, Options, Roles,
    RouterInformation, RouterLink, RouterLsa, Version,
};
use super::graph::{self, Drawing};
use super::te;
use crate::dataplane::IfIndex;
use crate::time::Time;
use crate::topology::{AreaGraph, RouterId, TeDatabase};

/// The part of the network that has an LSA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Area(AreaId),
    Domain,
    Link(IfIndex),
}

/// Where an LSA is filed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub scope: Scope,
    pub id: LsaId,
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

pub struct Lsdb {
    pub version: Version,
    pub root: RouterId,
    entries: BTreeMap<Key, Entry>,
    /// The live entries, by when they reach MaxAge.
    expiries: BTreeSet<(Time, Key)>,
    /// The entries that have reached it.
    flushing: BTreeSet<Key>,
    bytes: usize,
    /// By area and topology.
    drawings: RefCell<BTreeMap<(AreaId, u8), Drawing>>,
    te_database: OnceCell<Arc<TeDatabase>>,
    /// They grow with each change of what the LSAs say, and of what they say of TE.
    pub revision: u64,
    pub te_revision: u64,
}

impl Lsdb {
    /// What neighbors may make us hold.
    pub const MAX_ENTRIES: usize = 200_000;
    const MAX_BYTES: usize = 64 << 20;

    pub fn new(version: Version, root: RouterId) -> Self {
        let (entries, expiries, flushing, drawings, te_database) = Default::default();
        Self {
            version,
            root,
            entries,
            expiries,
            flushing,
            bytes: 0,
            drawings,
            te_database,
            revision: 0,
            te_revision: 0,
        }
    }

    pub fn body(&self, key: &Key) -> Option<&LsaBody> {
        self.get(key)?.body()
    }

    pub fn get(&self, key: &Key) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut Entry> {
        self.entries.get_mut(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Entry)> {
        self.entries.iter()
    }

    /// Those that it has any LSA of.
    pub fn areas(&self) -> impl Iterator<Item = AreaId> {
        let area_of =
            |(key, _): (&Key, _)| if let Scope::Area(area) = key.scope { Some(area) } else { None };
        std::iter::successors(self.entries.iter().next().and_then(area_of), move |area| {
            let (next, lowest) = (area.0.to_bits().checked_add(1)?, Ipv4Addr::UNSPECIFIED);
            let id = LsaId {
                ls_type: LsaType(0),
                advertising_router: RouterId(lowest),
                link_state_id: lowest,
            };
            self.entries
                .range(Key { scope: Scope::Area(AreaId(next.into())), id }..)
                .next()
                .and_then(area_of)
        })
    }

    /// The live LSAs of a kind whose originators are within `routers`, in the order of [`LsaId`].
    fn live(
        &self,
        scope: Scope,
        kind: Kind,
        [first, last]: [RouterId; 2],
    ) -> impl Iterator<Item = (LsaId, &LsaBody)> {
        let key = |router, number| Key { scope, id: self.version.lsa_id(kind, router, number) };
        let range = self.entries.range(key(first, 0)..=key(last, u32::MAX));
        // The opaque LSAs of other kinds lie between.
        let range =
            range.filter(move |(key, _)| first == last || self.version.kind(key.id) == Some(kind));
        range.filter_map(|(key, entry)| Some((key.id, entry.body()?)))
    }

    pub fn all(&self, scope: Scope, kind: Kind) -> impl Iterator<Item = (LsaId, &LsaBody)> {
        self.live(scope, kind, [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(RouterId))
    }

    pub fn by(
        &self,
        scope: Scope,
        kind: Kind,
        router: RouterId,
    ) -> impl Iterator<Item = (LsaId, &LsaBody)> {
        self.live(scope, kind, [router; 2])
    }

    fn as_router_lsa<'a>(
        &self,
        (id, body): (LsaId, &'a LsaBody),
    ) -> Option<(RouterId, &'a RouterLsa)> {
        let is_named = self.version == Version::V3 || id.link_state_id == id.advertising_router.0;
        match body {
            LsaBody::Router(lsa) if is_named => Some((id.advertising_router, lsa)),
            _ => None,
        }
    }

    /// In OSPFv3 a router may have several, which count as one (RFC 5340 §4.8.1).
    pub fn router_lsas(&self, area: AreaId) -> impl Iterator<Item = (RouterId, &RouterLsa)> {
        self.all(Scope::Area(area), Kind::Router).filter_map(|lsa| self.as_router_lsa(lsa))
    }

    fn router_lsas_of(&self, area: AreaId, router: RouterId) -> impl Iterator<Item = &RouterLsa> {
        let lsas = self.by(Scope::Area(area), Kind::Router, router);
        lsas.filter_map(|lsa| Some(self.as_router_lsa(lsa)?.1))
    }

    pub fn links(&self, area: AreaId, router: RouterId) -> impl Iterator<Item = &RouterLink> {
        self.router_lsas_of(area, router).flat_map(|lsa| &lsa.links)
    }

    pub fn roles(&self, area: AreaId, router: RouterId) -> Roles {
        self.router_lsas_of(area, router).next().map(|lsa| lsa.roles).unwrap_or_default()
    }

    /// The routers that take packets only for themselves (RFC 5340 §A.2).
    pub fn hosts(&self, area: AreaId) -> BTreeSet<RouterId> {
        let lsas = self.router_lsas(area).take_while(|_| self.version == Version::V3);
        lsas.filter(|(_, lsa)| !lsa.options.has(Options::FORWARDS)).map(|(it, _)| it).collect()
    }

    /// What a router adds to its links, the lowest Link State ID first.
    pub fn extended_links(
        &self,
        area: AreaId,
        router: RouterId,
    ) -> impl Iterator<Item = (LsaId, ExtendedLink)> {
        let lsas = self.by(Scope::Area(area), Kind::Extended, router);
        lsas.flat_map(|(id, body)| body.extended_links().into_iter().map(move |link| (id, link)))
    }

    pub fn information(&self, area: AreaId, router: RouterId) -> RouterInformation {
        let id = self.version.lsa_id(Kind::Information, router, 0);
        match self.body(&Key { scope: Scope::Area(area), id }) {
            Some(LsaBody::Information(information)) => *information,
            _ => RouterInformation::default(),
        }
    }

    /// An area as it is now. It is drawn when first asked for after a change.
    pub fn drawing(&self, area: AreaId, topology: u8) -> Drawing {
        let mut drawings = self.drawings.borrow_mut();
        drawings
            .entry((area, topology))
            .or_insert_with(|| graph::draw(self, area, topology))
            .clone()
    }

    pub fn graph(&self, area: AreaId, topology: u8) -> Arc<AreaGraph> {
        self.drawing(area, topology).graph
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
        let bodies = [earlier.as_ref().and_then(Entry::body), entry.body()];
        let (changed, kind) = (bodies[0] != bodies[1], self.version.kind(key.id));
        // Only with the two-part metric do opaque LSAs bear on the graph.
        let [before, after] = bodies.map(|body| match body {
            Some(LsaBody::Information(it)) => (it.two_part_metric, None),
            Some(LsaBody::ExtendedLink(it)) if !it.input_costs.is_empty() => (false, Some(it)),
            _ => (false, None),
        });
        let is_redrawn =
            before != after || changed && matches!(kind, Some(Kind::Router | Kind::Network));
        match entry.body() {
            Some(_) => self.expiries.insert((entry.expiry(), key)),
            None => self.flushing.insert(key),
        };
        self.bytes += usize::from(entry.lsa.header.length);
        self.entries.insert(key, entry);
        self.revision += u64::from(changed);
        if is_redrawn {
            self.drawings.get_mut().retain(|&(area, _), _| key.scope != Scope::Area(area));
        }
        // A TE link without a metric of its own has that of the router-LSA.
        if changed && matches!(kind, Some(Kind::Te | Kind::Router)) {
            self.te_database.take();
            self.te_revision += 1;
        }
        is_redrawn
            || changed
                && !matches!(kind, None | Some(Kind::Te | Kind::Information | Kind::Extended))
    }

    /// Drops all that is not `kept`, and tells nobody.
    pub fn retain(&mut self, kept: impl Fn(Scope) -> bool) {
        for key in Vec::from_iter(self.entries.keys().filter(|key| !kept(key.scope)).copied()) {
            self.remove(&key);
            self.drawings.get_mut().clear();
            self.te_database.take();
            (self.revision, self.te_revision) = (self.revision + 1, self.te_revision + 1);
        }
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
