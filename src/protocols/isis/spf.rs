//! From the graphs to routes (§7.2, RFC 1195 §3.10, RFC 5302 §3.3).

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::Serialize;

use super::Instance;
use super::circuit::Circuit;
use super::codec::{Item, Level, Levels, NodeId, Prefix};
use crate::dataplane::{Family, IfName, NextHop, NextHops};
use crate::protocols::routes::{self, Table, is_routable, replace};
use crate::topology::{AreaEdge, Distance, Reach, RouterId, Vertex};

/// In order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum PathType {
    #[serde(rename = "level-1")]
    Level1,
    #[serde(rename = "level-2")]
    Level2,
    #[serde(rename = "level-1-down")]
    Down,
    /// To the nearest attached router.
    #[serde(rename = "level-1-default")]
    Default,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub path_type: PathType,
    cost: Distance,
    hops: NextHops<IpAddr>,
}

impl routes::Route for Route {
    fn cost(&self) -> Distance {
        self.cost
    }

    fn interfaces(&self) -> impl Iterator<Item = &IfName> {
        self.hops.iter().map(|hop| &hop.interface)
    }

    fn next_hops(&self) -> NextHops<IpAddr> {
        self.hops.clone()
    }
}

/// How a path sets out.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Hop {
    Router(NextHop<IpAddr>),
    /// It has only come as far as a LAN.
    Lan(IfName),
    /// By a neighbor that lacks the family on this link alone. Other routers cannot know that, so
    /// the packets are dropped: by any other path they might come back (RFC 1195 §4.5).
    Nowhere,
}

/// Keeps the better route, or both sets of next hops if neither is better.
fn offer(table: &mut Table<Route>, prefix: IpNet, route: Route) {
    let Some(known) = table.get_mut(&prefix) else { return drop(table.insert(prefix, route)) };
    match (route.path_type, route.cost).cmp(&(known.path_type, known.cost)) {
        Ordering::Less => *known = route,
        Ordering::Equal => known.hops.extend(route.hops),
        Ordering::Greater => {}
    }
}

impl Instance {
    pub(super) fn root(&self) -> Vertex {
        Vertex::Router(self.router_id)
    }

    pub(super) fn calculate_routes(&mut self) {
        self.is_attached = self.local.config.levels == Levels::Both && self.reaches_another_area();
        let routes = self.calculate(&BTreeSet::new());
        let own =
            BTreeSet::from_iter(self.own_prefixes_in(Level::Two).into_iter().map(|it| it.prefix));
        // RFC 1195 §3.2: level 2 is told all that level 1 reaches, and at what cost. A default
        // route may itself have come from level 2.
        let inside = routes.iter().filter(|(prefix, route)| {
            self.local.config.levels == Levels::Both
                && route.path_type == PathType::Level1
                && !own.contains(prefix)
                && prefix.prefix_len() != 0
        });
        let leaked = inside.map(|(&prefix, route)| {
            Item::Prefix(Prefix { prefix, metric: route.cost as u32, is_down: false })
        });
        let leaked = Vec::from_iter(leaked);
        if leaked != *self.leaked {
            self.leaked = leaked.into();
        }
        self.route_changes.extend(replace(&mut self.routes, routes));
    }

    /// §7.2.9.2.
    fn reaches_another_area(&self) -> bool {
        let areas = |level, vertex| {
            let node = self.lsdb.names().node(vertex).into_iter();
            node.flat_map(move |node| self.lsdb.items(level, node)).filter_map(Item::area)
        };
        let ours = self.reached(Level::One).into_iter().flat_map(|it| areas(Level::One, it));
        let ours = BTreeSet::from_iter(ours.chain(&self.local.config.areas).map(|area| &area.0));
        let mut routers = self.reached(Level::Two).into_iter().filter(|it| it.router().is_some());
        routers.any(|it| {
            it != self.root() && areas(Level::Two, it).all(|area| !ours.contains(&area.0))
        })
    }

    /// The routes as they would be `without` some interfaces.
    pub(super) fn calculate(&self, without: &BTreeSet<IfName>) -> Table<Route> {
        let mut table = Table::new();
        for (level, family) in self.levels_and_families() {
            for (vertex, reach) in self.tree(level, family, without) {
                let Some(node) = self.lsdb.names().node(vertex) else { continue };
                let hops = reach.first_hops.into_iter().filter_map(|hop| match hop {
                    Hop::Router(hop) => Some(hop),
                    Hop::Lan(_) | Hop::Nowhere => None,
                });
                let hops = NextHops::from_iter(hops);
                for (prefix, path_type, further) in self.destinations(level, node) {
                    let cost =
                        (reach.distance + Distance::from(further)).min(Prefix::MAX_METRIC.into());
                    if Family::of(prefix.addr()) == family {
                        offer(&mut table, prefix, Route { path_type, cost, hops: hops.clone() });
                    }
                }
            }
        }
        for attached in
            self.circuits.values().flat_map(|on| routes::attached(&on.addresses, on.is_loopback))
        {
            table.remove(&attached);
        }
        table.retain(|_, route| !route.hops.is_empty());
        table
    }

    pub(super) fn levels_and_families(&self) -> impl Iterator<Item = (Level, Family)> {
        self.levels().flat_map(|level| self.local.config.families().map(move |it| (level, it)))
    }

    /// What a router leads to, and at what further cost.
    pub(super) fn destinations(
        &self,
        level: Level,
        node: NodeId,
    ) -> impl Iterator<Item = (IpNet, PathType, u32)> {
        let prefixes = self.lsdb.items(level, node).filter_map(Item::prefix);
        let prefixes =
            prefixes.filter(|it| it.metric <= Prefix::MAX_METRIC && is_routable(&it.prefix));
        let prefixes = prefixes.map(move |it| match level {
            Level::One if it.is_down => (it.prefix, PathType::Down, it.metric),
            Level::One => (it.prefix, PathType::Level1, it.metric),
            Level::Two => (it.prefix, PathType::Level2, it.metric),
        });
        let is_exit = level == Level::One
            && !self.is_attached
            && self.lsdb.flags(level, node).is_some_and(|it| it.is_attached && !it.is_overloaded);
        let defaults = [IpNet::V4(Ipv4Net::default()), IpNet::V6(Ipv6Net::default())].into_iter();
        let defaults = defaults.filter(move |it| is_exit && self.routes(Family::of(it.addr())));
        let all = prefixes.chain(defaults.map(|it| (it, PathType::Default, 0)));
        all.take_while(move |_| !node.is_lan())
    }

    fn tree(
        &self,
        level: Level,
        family: Family,
        without: &BTreeSet<IfName>,
    ) -> BTreeMap<Vertex, Reach<Hop>> {
        let hop = |circuit: &Circuit, to| {
            let adjacency = circuit.sides[level].up_with(self.lsdb.names().node(to)?.system)?;
            let via = |gateway| Hop::Router(NextHop { interface: circuit.name().clone(), gateway });
            Some(adjacency.gateway(family).map_or(Hop::Nowhere, via))
        };
        let first_hop = |edge: &AreaEdge| {
            let circuit = self.carrier(level, edge).filter(|it| !without.contains(it.name()))?;
            if circuit.is_lan() {
                Some(Hop::Lan(circuit.name().clone()))
            } else {
                hop(circuit, edge.to)
            }
        };
        let onward = |so_far: &Hop, edge: &AreaEdge| match so_far {
            Hop::Lan(name) => hop(self.circuits.get(name)?, edge.to),
            _ => Some(so_far.clone()),
        };
        let graph = self.lsdb.chart(level).for_routes(self.root(), family);
        graph.shortest_paths_with(self.root(), |edge| first_hop(edge).into_iter().collect(), onward)
    }

    /// The circuit that an edge of ours stands for, if that still works. Our LSP may lag.
    pub(super) fn carrier(&self, level: Level, edge: &AreaEdge) -> Option<&Circuit> {
        let circuit = self.circuits_in(level).find(|it| it.index.0 == edge.link.to_bits())?;
        let (side, to) = (&circuit.sides[level], self.lsdb.names().node(edge.to)?);
        let works = match circuit.is_lan() {
            true => to.is_lan() && side.up().next().is_some(),
            false => !to.is_lan() && side.up_with(to.system).is_some(),
        };
        works.then_some(circuit)
    }

    /// All that a route can lead to, at whatever cost.
    pub(super) fn reached(&self, level: Level) -> BTreeSet<Vertex> {
        self.reached_in(level, None)
    }

    /// Whether a route leads to `router` in each family that we both route.
    pub(super) fn reaches(&self, level: Level, router: RouterId) -> bool {
        let (goal, chart) = (Vertex::Router(router), self.lsdb.chart(level));
        self.local.config.families().all(|family| {
            let shared = chart.forwards(family, goal).then_some(family);
            self.reached_in(level, shared).contains(&goal)
        })
    }

    /// Without a family, any will do on each link.
    fn reached_in(&self, level: Level, family: Option<Family>) -> BTreeSet<Vertex> {
        let (root, chart) = (self.root(), self.lsdb.chart(level));
        let has_gateway =
            |circuit: &Circuit| family.is_none_or(|it| circuit.sides[level].has_gateway(it));
        let is_open = |from, edge: &AreaEdge| match from == root {
            true => self.carrier(level, edge).is_some_and(has_gateway),
            false => !chart.overloaded.contains(&from),
        };
        let serves = |vertex| family.is_none_or(|it| chart.forwards(it, vertex));
        chart.graph.reached(root, |from, edge| is_open(from, edge) && serves(edge.to))
    }
}
