//! What would be cut off without some of our links, or without this router.
//!
//! Each area is judged alone, since a path inside an area is never left for one through another.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::codec::{AreaId, Cost, Destination, ExternalLsa, Kind, LsaBody};
use super::export::RAISE;
use super::interface::Interface;
use super::lsdb::Scope;
use super::neighbor::State;
use super::{Instance, graph};
use crate::dataplane::IfName;
use crate::drain::cut_off::{self, Behind};
use crate::drain::{Dependent, FarEnd, Protocol};
use crate::time::Time;
use crate::topology::{AreaEdge, Vertex};

impl Instance {
    /// What is at the other end of `links`. Where there is nothing now, `earlier` says what was.
    pub(super) fn behind(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        let beyond = |name: &_| Some(self.beyond(now, self.interfaces.get(name)?));
        cut_off::behind(links, beyond, self.own_prefixes(), earlier, |name| {
            self.interfaces.get(name).map(|it| it.sole_remote().is_none() && !it.is_edge())
        })
    }

    fn beyond(&self, now: Time, interface: &Interface) -> Vec<Dependent> {
        if self.sight(now, interface).far_end == FarEnd::Absent {
            // A LAN without other routers may still have hosts.
            let subnets = interface
                .addresses
                .iter()
                .filter(|_| interface.kind().is_transit() && !interface.is_edge());
            return subnets.map(|it| Dependent::Prefix(it.trunc())).collect();
        }
        let mut routers = BTreeSet::from_iter(interface.neighbors.keys().copied());
        // Two routers that cannot be elected need never hear each other on an NBMA network.
        let graph = self.lsdb.graph(interface.area.id, 0);
        let on_lan =
            interface.segment().into_iter().flat_map(|it| graph.edges(Vertex::Network(it)));
        routers
            .extend(on_lan.filter_map(|edge| edge.to.router()).filter(|&it| it != self.router_id));
        let needs_us = interface.is_designated()
            && interface.heir().is_none()
            && interface.neighbors_in(State::TwoWay).nth(1).is_some();
        routers
            .into_iter()
            .map(Dependent::Router)
            .chain(needs_us.then_some(Dependent::Election))
            .collect()
    }

    /// Those of `candidates` that we cannot reach without `links`, in some topology that they are in.
    pub(super) fn cut_off_by_links(
        &self,
        links: &BTreeSet<IfName>,
        mut candidates: Vec<Behind>,
    ) -> Vec<Behind> {
        let root = Vertex::Router(self.router_id);
        let mut known = BTreeMap::new();
        let mut survives = |area, topology, candidate| {
            let survivors = known.entry((area, topology)).or_insert_with(|| {
                let gone = |from, edge: &AreaEdge| from == root && !self.stays(area, edge, links);
                self.lsdb.graph(area, topology).survivors(root, gone)
            });
            self.is_among(area, survivors, candidate)
        };
        candidates.retain(|(name, candidate)| match (self.interfaces.get(name), *candidate) {
            (Some(interface), Dependent::Router(_)) => {
                let others = interface.config.topologies().into_iter().map(|(id, _)| id);
                ![0].into_iter().chain(others).all(|it| survives(interface.area.id, it, *candidate))
            }
            _ => !self.areas.keys().any(|&area| survives(area, 0, *candidate)),
        });
        candidates
    }

    /// Our own edges count only where the adjacency is up now, whatever our LSA still says.
    fn stays(&self, area: AreaId, edge: &AreaEdge, links: &BTreeSet<IfName>) -> bool {
        self.carriers(area, edge).any(|interface| {
            let remote = edge.to.router().and_then(|router| interface.remotes.get(&router));
            let (cost, goal) = match remote {
                Some(remote) => (interface.cost_to(remote), interface.goal_for(remote)),
                None => (interface.cost(), interface.goal()),
            };
            self.hop_over(interface, edge).is_some()
                && cost != Cost::MAX
                && goal.lift == 0
                && !links.contains(interface.name())
        })
    }

    pub(super) fn cut_off_by_node(
        &self,
        neighbors: Vec<Behind>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        let root = Vertex::Router(self.router_id);
        let placed = |it: Behind| Some((self.interfaces.get(&it.0)?.area.id, it));
        let neighbors = neighbors.into_iter().filter_map(placed).collect();
        let part = |area, start| self.lsdb.graph(area, 0).survivors(start, |_, it| it.to == root);
        let hosts = BTreeSet::from_iter(self.areas.keys().flat_map(|&area| self.lsdb.hosts(area)));
        let joins = |vertex: Vertex| vertex.router().is_some_and(|it| !hosts.contains(&it));
        cut_off::by_node(neighbors, earlier, AreaId::BACKBONE, part, joins)
    }

    fn is_among(&self, area: AreaId, survivors: &BTreeSet<Vertex>, dependent: Dependent) -> bool {
        match dependent {
            Dependent::Router(id) => survivors.contains(&Vertex::Router(id)),
            Dependent::Prefix(prefix) => self.is_advertised_by(area, survivors, prefix),
            Dependent::Election => false,
            Dependent::StaticRoute(_) | Dependent::Labels(_) | Dependent::Session(_) => true,
        }
    }

    /// Whether one of the `survivors`, other than us, advertises `prefix` and is not draining it.
    fn is_advertised_by(&self, area: AreaId, survivors: &BTreeSet<Vertex>, prefix: IpNet) -> bool {
        let counts = |at: Vertex| at != Vertex::Router(self.router_id) && survivors.contains(&at);
        let mut inside = graph::prefixes(&self.lsdb, area).into_iter();
        let external = [(Scope::Domain, Kind::External), (Scope::Area(area), Kind::Nssa)];
        let mut outside = external.into_iter().flat_map(|(scope, kind)| self.lsdb.all(scope, kind));
        let hosts = self.lsdb.hosts(area);
        // No external beats a prefix inside, and no type 2 beats a type 1, whatever their metrics.
        let ours = self.redistributed().get(&prefix).map(|(metric, _)| metric.metric_type);
        let wins = |lsa: &ExternalLsa| {
            lsa.metric < RAISE && ours.is_some_and(|ours| ours == 2 || !lsa.type_2)
        };
        inside.any(|(at, found, cost)| found == prefix && cost != Cost::MAX && counts(at))
            || outside.any(|(id, body)| {
                body.destination() == Some(Destination::Prefix(prefix))
                    && matches!(body, LsaBody::External(lsa) if wins(lsa))
                    && counts(Vertex::Router(id.advertising_router))
                    && !hosts.contains(&id.advertising_router)
            })
    }
}
