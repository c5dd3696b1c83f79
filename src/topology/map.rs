//! What a link-state protocol knows of the network at one moment, in a form that can leave the engine.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use serde::Serialize;

use super::{Edge, Graph, RouterId, TeDatabase};
use crate::dataplane::IfName;

/// Networks sort first, as [`Graph::shortest_paths`] needs in order to find every equal-cost path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vertex {
    /// Named by the address of its Designated Router.
    Network(Ipv4Addr),
    Router(RouterId),
}

impl Vertex {
    pub fn router(self) -> Option<RouterId> {
        match self {
            Self::Router(id) => Some(id),
            Self::Network(_) => None,
        }
    }
}

/// An edge is named by the address that its router has on the link.
pub type AreaGraph = Graph<Vertex, Ipv4Addr>;
pub type AreaEdge = Edge<Vertex, Ipv4Addr>;

/// Where traffic leaves the graph, each place with the cost from there on.
pub type Exits = BTreeMap<Vertex, u32>;

pub struct Map {
    pub root: RouterId,
    pub graph: Arc<AreaGraph>,
    /// The cost of a drained link.
    pub max_cost: u32,
    /// Paths compete by cost only within a class, which is the number beside the prefix.
    pub prefixes: BTreeMap<(Ipv4Net, u64), Exits>,
    /// Our links that have a neighbor, or have had one.
    pub links: BTreeMap<IfName, OwnLink>,
    pub te: Arc<TeDatabase>,
}

#[derive(Clone, Copy, Debug)]
pub struct OwnLink {
    pub address: Ipv4Addr,
    pub neighbor: RouterId,
    pub far_address: Ipv4Addr,
    /// As it is configured.
    pub cost: u32,
    pub follows: Follows,
}

/// What a far end is known to do when it is asked to leave a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Follows {
    InSteps,
    AtOnce,
    Never,
    Unknown,
}

impl Map {
    /// The class of a router in another area, which is a destination and no prefix.
    pub const BOUNDARY_ROUTER: u64 = u64::MAX;

    pub fn vertex(&self) -> Vertex {
        Vertex::Router(self.root)
    }

    /// The edge that leads back over one of our links.
    pub fn edge_back(&self, link: &OwnLink) -> Option<&AreaEdge> {
        let mut edges = self.graph.edges(Vertex::Router(link.neighbor)).iter();
        edges.find(|edge| (edge.to, edge.link) == (self.vertex(), link.far_address))
    }

    /// The prefixes that some of `before` offer, and none of `after`.
    pub fn prefixes_lost(
        &self,
        before: &BTreeSet<Vertex>,
        after: &BTreeSet<Vertex>,
    ) -> BTreeSet<Ipv4Net> {
        let offered = |by: &BTreeSet<Vertex>| {
            let found = self.prefixes.iter().filter(|(_, it)| it.keys().any(|at| by.contains(at)));
            BTreeSet::from_iter(
                found
                    .filter(|((_, class), _)| *class != Self::BOUNDARY_ROUTER)
                    .map(|(&(prefix, _), _)| prefix),
            )
        };
        &offered(before) - &offered(after)
    }
}
