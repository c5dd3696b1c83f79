//! What would be cut off without some of our links, or without this router.
//!
//! Each level is judged alone, since level 2 does not mend a broken area. So is each family.

use std::collections::{BTreeMap, BTreeSet};

use super::Instance;
use super::circuit::Circuit;
use super::codec::{Level, Metric};
use crate::dataplane::{Family, IfName};
use crate::drain::cut_off::{self, Behind};
use crate::drain::{Dependent, FarEnd, Protocol};
use crate::time::Time;
use crate::topology::{AreaEdge, RouterId, Vertex};

impl Instance {
    /// What is at the other end of `links`. Where there is nothing now, `earlier` says what was.
    pub(super) fn behind(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        let beyond = |name: &_| Some(self.beyond(now, self.circuits.get(name)?));
        cut_off::behind(links, beyond, self.own_prefixes(), earlier, |name| {
            self.circuits.get(name).map(|it| it.is_lan() && !it.is_edge())
        })
    }

    fn beyond(&self, now: Time, circuit: &Circuit) -> Vec<Dependent> {
        if self.sight(now, circuit).far_end == FarEnd::Absent {
            // A LAN without other routers may still have hosts.
            let subnets = circuit.prefixes().filter(|_| circuit.is_lan() && !circuit.is_edge());
            return subnets.map(|it| Dependent::Prefix(it.prefix)).collect();
        }
        let routers =
            circuit.adjacencies().filter_map(|(system, _)| self.lsdb.names().router(system));
        let routers = BTreeSet::from_iter(routers).into_iter().map(Dependent::Router);
        routers
            .chain(circuit.has_no_heir(self.local.system).then_some(Dependent::Election))
            .collect()
    }

    /// The levels in which a router on a circuit has to be reached. Where nothing is known of it, all.
    pub(super) fn levels_of(&self, circuit: &Circuit, router: RouterId) -> Vec<Level> {
        let node = self.lsdb.names().node(Vertex::Router(router));
        let known = |is_there: &dyn Fn(Level, _) -> bool| {
            let levels =
                circuit.levels.each().filter(|&it| node.is_some_and(|node| is_there(it, node)));
            Some(Vec::from_iter(levels)).filter(|levels| !levels.is_empty())
        };
        known(&|level, node| circuit.sides[level].adjacencies.contains_key(&node.system))
            .or_else(|| known(&|level, node| self.lsdb.flags(level, node).is_some()))
            .unwrap_or_else(|| circuit.levels.each().collect())
    }

    /// Those of `candidates` that we cannot reach without `links`.
    pub(super) fn cut_off_by_links(
        &self,
        links: &BTreeSet<IfName>,
        mut candidates: Vec<Behind>,
    ) -> Vec<Behind> {
        let root = self.root();
        let survivors = self.levels_and_families().map(|(level, family)| {
            let chart = self.lsdb.chart(level);
            let gone = |from, edge: &AreaEdge| {
                !chart.forwards(family, edge.to)
                    || from == root && !self.stays(level, family, edge, links)
            };
            ((level, family), chart.graph.survivors(root, gone))
        });
        let survivors = BTreeMap::from_iter(survivors.take_while(|_| !candidates.is_empty()));
        candidates.retain(|(name, candidate)| match (self.circuits.get(name), *candidate) {
            (Some(circuit), Dependent::Router(id)) => {
                let (levels, vertex) = (self.levels_of(circuit, id), Vertex::Router(id));
                survivors.iter().any(|(&(level, family), survivors)| {
                    levels.contains(&level)
                        && self.lsdb.chart(level).forwards(family, vertex)
                        && !survivors.contains(&vertex)
                })
            }
            (_, Dependent::Prefix(prefix)) => {
                !survivors.iter().any(|(&(level, family), survivors)| {
                    let exits = self.exits(level).remove(&(prefix, 0)).unwrap_or_default();
                    let counts =
                        |(at, cost)| at != root && cost < Metric::MAX.0 && survivors.contains(&at);
                    family == Family::of(prefix.addr()) && exits.into_iter().any(counts)
                })
            }
            (_, candidate) => candidate == Dependent::Election,
        });
        candidates
    }

    /// Our own edges count only where the adjacency is up now, whatever our LSP still says.
    fn stays(
        &self,
        level: Level,
        family: Family,
        edge: &AreaEdge,
        links: &BTreeSet<IfName>,
    ) -> bool {
        self.carrier(level, edge).is_some_and(|circuit| {
            circuit.sides[level].has_gateway(family)
                && circuit.metric() < Metric::MAX
                && circuit.hold.is_none()
                && !circuit.is_asked_to_leave()
                && !links.contains(circuit.name())
        })
    }

    /// Whether another router in both levels would take our place between them.
    pub(super) fn is_way_out(&self, vertex: Vertex) -> bool {
        let node =
            self.lsdb.names().node(vertex).filter(|it| !it.is_lan() && vertex != self.root());
        let flags = Level::BOTH.map(|level| self.lsdb.flags(level, node?));
        let [Some(inside), Some(outside)] = flags else { return false };
        !inside.is_overloaded && !outside.is_overloaded && (inside.is_attached || !self.is_attached)
    }

    pub(super) fn cut_off_by_node(&self, neighbors: &[Behind], earlier: &[Behind]) -> Vec<Behind> {
        let mut found = BTreeSet::new();
        for family in self.local.config.families() {
            let forwards = |level, vertex| self.lsdb.chart(level).forwards(family, vertex);
            let placed = neighbors.iter().flat_map(|it @ (name, dependent)| {
                let levels = match (self.circuits.get(name), *dependent) {
                    (Some(circuit), Dependent::Router(id)) => {
                        let levels = self.levels_of(circuit, id).into_iter();
                        levels.filter(|&level| forwards(level, Vertex::Router(id))).collect()
                    }
                    (circuit, _) => Vec::from_iter(circuit.and_then(|it| it.levels.each().next())),
                };
                levels.into_iter().map(|level| (level, it.clone()))
            });
            let part = |level, start| {
                let gone = |_, edge: &AreaEdge| edge.to == self.root() || !forwards(level, edge.to);
                self.lsdb.chart(level).graph.survivors(start, gone)
            };
            let joins = |vertex| self.is_way_out(vertex);
            found.extend(cut_off::by_node(placed.collect(), earlier, Level::Two, part, joins));
        }
        found.into_iter().collect()
    }
}
