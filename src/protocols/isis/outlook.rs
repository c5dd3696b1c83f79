//! A level as a preview and the guards need it: its map, and other drains.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::IpNet;

use super::Instance;
use super::circuit::Circuit;
use super::codec::{Item, Level, Levels, Metric, NodeId};
use super::graph::named_links;
use super::spf::PathType;
use crate::dataplane::IfName;
use crate::drain::OtherDrain;
use crate::drain::places::{Place, Sighted, other_drains};
use crate::topology::{Exits, Map, OwnLink, RouterId, Vertex};

impl Instance {
    /// Where all routers are in both levels and one area, the second would only repeat the first.
    pub(super) fn distinct_levels(&self) -> Vec<Level> {
        let edges = |level| {
            let graph = &self.lsdb.chart(level).graph;
            graph
                .vertices()
                .flat_map(|from| graph.edges(from).iter().map(move |it| (from, it.name())))
        };
        match self.local.config.levels {
            Levels::Both if edges(Level::Two).next().is_none() => vec![Level::One],
            Levels::Both if edges(Level::One).next().is_none() => vec![Level::Two],
            Levels::Both if edges(Level::One).eq(edges(Level::Two)) => vec![Level::One],
            levels => levels.each().collect(),
        }
    }

    /// As [`Map::prefixes`] has them. What only repeats another level is a summary.
    pub(super) fn exits(&self, level: Level) -> BTreeMap<(IpNet, u64), Exits> {
        let is_in_area = |node| self.lsdb.flags(Level::One, node).is_some();
        let repeats = |node| {
            let own = self.lsdb.items(Level::One, node).filter_map(Item::prefix);
            let own = BTreeSet::from_iter(own.map(|it| it.prefix));
            move |prefix| level == Level::Two && is_in_area(node) && !own.contains(&prefix)
        };
        let mut found = BTreeMap::<_, Exits>::new();
        for node in self.lsdb.nodes(level) {
            let Some(at) = self.lsdb.names().vertex(node) else { continue };
            let repeats = repeats(node);
            for (prefix, path_type, cost) in self.destinations(level, node) {
                let is_summary = path_type >= PathType::Down || repeats(prefix);
                let exits =
                    found.entry((prefix, if is_summary { Map::SUMMARY } else { 0 })).or_default();
                exits.entry(at).and_modify(|known| *known = cost.min(*known)).or_insert(cost);
            }
        }
        found
    }

    pub(super) fn draw_map(&self, level: Level) -> Map {
        let chart = self.lsdb.chart(level);
        let is_attached = |node| self.lsdb.flags(level, node).is_some_and(|it| it.is_attached);
        Map {
            root: self.router_id,
            graph: chart.graph.clone(),
            max_cost: Metric::MAX.0,
            no_transit: chart.overloaded.clone(),
            prefixes: self.exits(level),
            links: self.circuits_in(level).filter_map(|it| self.own_link(level, it)).collect(),
            te: self.lsdb.te_database().clone(),
            has_other_areas: level == Level::One && self.lsdb.nodes(level).any(is_attached),
            redistributes: false,
        }
    }

    fn own_link(&self, level: Level, circuit: &Circuit) -> Option<OwnLink> {
        let (side, link) = (&circuit.sides[level], Ipv4Addr::from(circuit.index.0));
        let (to, link_back) = if circuit.is_lan() {
            (self.lsdb.names().vertex(side.election.lan_id?)?, Some(link))
        } else if side.adjacencies.is_empty() && circuit.adjacencies().next().is_some() {
            return None;
        } else {
            let back = self.link_back(level, circuit).map(|(name, _)| name);
            (Vertex::Router(circuit.remote.router_id?), back)
        };
        let (cost, follows) = (circuit.config.metric.0, self.follows(level, circuit));
        Some(OwnLink { interface: circuit.name().clone(), link, to, link_back, cost, follows })
    }

    /// A link that an ebb has shut is known by what it still asks, and a shut router by its last LSP.
    fn sighted(&self, level: Level, node: NodeId, router: RouterId, is_reached: bool) -> Sighted {
        let place = |name, neighbor: Option<RouterId>| {
            neighbor.map_or(Place::port(router, name), |it| Place::between(router, it))
        };
        let links =
            || named_links(&self.lsdb, level, node).filter(|it| it.1.metric != Metric::UNREACHABLE);
        let raised = BTreeMap::from_iter(links().filter(|(_, link)| link.metric == Metric::MAX));
        let asked = self.lsdb.items(level, node).filter_map(Item::asked).map(|asked| {
            let name = asked.circuit.into();
            (place(name, asked.neighbor), !raised.contains_key(&name))
        });
        let places = raised.iter().filter_map(|(&name, link)| {
            Some((place(name, self.lsdb.names().vertex(link.to)?.router()), false))
        });
        let is_overloaded = self.lsdb.flags(level, node).is_some_and(|it| it.is_overloaded);
        Sighted {
            router,
            is_reached,
            is_moving: self.lsdb.manner(level, node.system).is_some_and(|it| it.stepping.is_moving),
            is_drained: links().next().is_some()
                && (is_overloaded || links().all(|(_, link)| link.metric == Metric::MAX)),
            hangs_on_us: links().all(|(_, link)| link.to == self.local.system.node(0)),
            links: places.chain(asked).collect(),
        }
    }

    fn place_of(&self, circuit: &Circuit) -> Option<Place> {
        let has_met = circuit.sides.iter().any(|side| side.election.last_lan_id.is_some());
        let port = has_met.then(|| Place::port(self.router_id, circuit.index.0.into()));
        port.or(circuit.remote.router_id.map(|it| Place::between(self.router_id, it)))
    }

    pub(super) fn drains_besides(&self, level: Level, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        let all = self.circuits.values().map(|it| {
            (Vec::from_iter(self.place_of(it)), links.contains(it.name()), it.hold.is_some())
        });
        let reached = self.reached(level);
        let routers = self.lsdb.nodes(level).filter_map(|node| {
            let vertex = self.lsdb.names().vertex(node)?;
            Some(self.sighted(level, node, vertex.router()?, reached.contains(&vertex)))
        });
        other_drains(self.router_id, all, &Vec::from_iter(routers))
    }
}
