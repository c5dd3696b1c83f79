//! A level's graph, from its LSPs (§7.2.8).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use super::codec::{Item, Level, Link, Metric, NodeId};
use super::lsdb::Lsdb;
use crate::dataplane::Family;
use crate::topology::{AreaEdge, AreaGraph, Edge, Vertex};

pub struct Chart {
    /// The links out of an overloaded router are in it as drained.
    pub graph: Arc<AreaGraph>,
    pub overloaded: BTreeSet<Vertex>,
    /// The routers that do not forward each family.
    deaf: BTreeSet<(Family, Vertex)>,
}

/// A node's links, each with the name of its edge: its ID, or its address, or else its place.
pub fn named_links(
    lsdb: &Lsdb,
    level: Level,
    node: NodeId,
) -> impl Iterator<Item = (Ipv4Addr, &Link)> {
    lsdb.links(level, node).zip(1..).map(|(link, place): (&Link, u32)| {
        (link.ids.map(|ids| ids.local.into()).or(link.local).unwrap_or(place.into()), link)
    })
}

/// One node's links to one other.
type Parallel<'a> = Vec<(Ipv4Addr, &'a Link)>;

/// Whether the other direction of each of `ours` is among `theirs`, and is not drained.
///
/// Without IDs or addresses nothing says which that is. Then as many are good as the far end has
/// good ones left.
fn have_ways_back(ours: &Parallel, theirs: &Parallel) -> Vec<bool> {
    let is_open = |link: &Link| link.metric < Metric::MAX;
    let mut unclaimed = BTreeMap::from_iter(theirs.iter().copied());
    let named = Vec::from_iter(ours.iter().map(|(_, link)| {
        let names = link.ids.map(|ids| ids.remote.into()).into_iter().chain(link.remote);
        let is_named = |back: &Link| back.ids.is_some() || back.local.is_some();
        let name =
            names.into_iter().find(|it| unclaimed.get(it).is_some_and(|back| is_named(back)));
        unclaimed.remove(&name?).map(is_open)
    }));
    let mut spare = unclaimed.into_values().filter(|back| is_open(back));
    let judged = ours.iter().zip(named);
    judged
        .map(|((_, link), named)| named.unwrap_or_else(|| is_open(link) && spare.next().is_some()))
        .collect()
}

impl Chart {
    pub fn draw(lsdb: &Lsdb, level: Level) -> Self {
        // A neighbor decides how many links there are, so none is ever found by searching through them.
        let mut links = BTreeMap::<(Vertex, Vertex), Parallel>::new();
        let (mut overloaded, mut deaf) = (BTreeSet::new(), BTreeSet::new());
        for node in lsdb.nodes(level) {
            let Some(from) = lsdb.names().vertex(node) else { continue };
            for (name, link) in named_links(lsdb, level, node) {
                let is_sound =
                    link.metric != Metric::UNREACHABLE && !(node.is_lan() && link.to.is_lan());
                if let Some(to) = lsdb.names().vertex(link.to).filter(|&to| is_sound && to != from)
                {
                    links.entry((from, to)).or_default().push((name, link));
                }
            }
            if !node.is_lan() {
                overloaded
                    .extend(lsdb.flags(level, node).filter(|it| it.is_overloaded).map(|_| from));
                let lacks =
                    |&it: &Family| lsdb.items(level, node).all(|item| *item != Item::Protocol(it));
                deaf.extend(
                    [Family::Ipv4, Family::Ipv6].into_iter().filter(lacks).map(|it| (it, from)),
                );
            }
        }
        let mut edges = BTreeMap::<Vertex, Vec<AreaEdge>>::new();
        for (&(from, to), ours) in &links {
            // §7.2.8.2: both ends must report it.
            let Some(theirs) = links.get(&(to, from)) else { continue };
            let least =
                |links: &Parallel| links.iter().map(|(_, it)| it.metric).min().unwrap_or_default();
            let found: Vec<_> = match (from, to) {
                // An edge from a LAN has the name of the router's port.
                (Vertex::Network(_), _) => {
                    let metric = least(ours);
                    theirs
                        .iter()
                        .map(|&(name, back)| (name, metric, back.metric < Metric::MAX))
                        .collect()
                }
                (_, Vertex::Network(_)) => {
                    let is_open = least(theirs) < Metric::MAX;
                    ours.iter().map(|&(name, link)| (name, link.metric, is_open)).collect()
                }
                _ => {
                    let judged = ours.iter().zip(have_ways_back(ours, theirs));
                    judged.map(|(&(name, link), is_open)| (name, link.metric, is_open)).collect()
                }
            };
            edges.entry(from).or_default().extend(found.into_iter().map(
                |(link, metric, is_open)| {
                    let metric = if overloaded.contains(&from) { Metric::MAX } else { metric };
                    Edge { to, cost: metric.0, link, draining: metric == Metric::MAX || !is_open }
                },
            ));
        }
        Self { graph: AreaGraph::from_iter(edges).into(), overloaded, deaf }
    }

    pub fn forwards(&self, family: Family, vertex: Vertex) -> bool {
        !self.deaf.contains(&(family, vertex))
    }

    /// What the packets of one family can use, from `root` on.
    pub fn for_routes(&self, root: Vertex, family: Family) -> Arc<AreaGraph> {
        if self.overloaded.is_empty() && self.deaf.iter().all(|&(it, _)| it != family) {
            return self.graph.clone();
        }
        let stays = |from, edge: &AreaEdge| {
            (from == root || !self.overloaded.contains(&from)) && self.forwards(family, edge.to)
        };
        self.graph.filtered(stays).into()
    }
}
