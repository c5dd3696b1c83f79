//! What a link-state protocol knows of the network at one moment, in a form that can leave the engine.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Serialize;

use super::{Edge, Graph, RouterId, TeDatabase};
use crate::dataplane::IfName;

/// Networks sort first, as [`Graph::shortest_paths`] needs in order to find every equal-cost path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vertex {
    Network(Segment),
    Router(RouterId),
}

/// A LAN, named after its Designated Router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Segment {
    /// That router's address on it, or else its ID.
    pub designated: Ipv4Addr,
    /// With an ID, which of its interfaces. Otherwise 0.
    pub circuit: u32,
}

impl fmt::Display for Vertex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Router(id) => id.fmt(f),
            Self::Network(Segment { designated, circuit: 0 }) => write!(f, "LAN {designated}"),
            Self::Network(Segment { designated, circuit }) => {
                write!(f, "LAN {circuit} of {designated}")
            }
        }
    }
}

impl Vertex {
    pub fn router(self) -> Option<RouterId> {
        match self {
            Self::Router(id) => Some(id),
            Self::Network(_) => None,
        }
    }
}

/// An edge is named by the address that its router has on the link, or else by its interface's ID.
pub type AreaGraph = Graph<Vertex, Ipv4Addr>;
pub type AreaEdge = Edge<Vertex, Ipv4Addr>;
/// Tells an edge from the others that leave its vertex.
pub type EdgeName = (Ipv4Addr, Vertex);

impl AreaEdge {
    pub fn name(&self) -> EdgeName {
        (self.link, self.to)
    }
}

/// Where traffic leaves the graph, each place with the cost from there on.
pub type Exits = BTreeMap<Vertex, u32>;

/// One area.
pub struct Map {
    pub root: RouterId,
    pub graph: Arc<AreaGraph>,
    /// The cost of a drained link.
    pub max_cost: u32,
    /// The routers that no path may lead through. Their links are in the graph, as drained.
    pub no_transit: BTreeSet<Vertex>,
    /// Paths compete by cost only within a class, which is the number beside the prefix.
    pub prefixes: BTreeMap<(IpNet, u64), Exits>,
    /// Our links that have a neighbor, or have had one.
    pub links: Vec<OwnLink>,
    pub te: Arc<TeDatabase>,
    pub has_other_areas: bool,
    /// This router brings in routes from outside.
    pub redistributes: bool,
}

#[derive(Clone, Debug)]
pub struct OwnLink {
    pub interface: IfName,
    pub link: Ipv4Addr,
    pub to: Vertex,
    pub link_back: Option<Ipv4Addr>,
    /// As it is configured.
    pub cost: u32,
    pub follows: Follows,
}

/// What a far end is known to do when it is asked to leave a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Follows {
    InSteps,
    AtOnce,
    Unknown,
    Never,
}

impl Map {
    /// The class of a prefix in another area.
    pub const SUMMARY: u64 = 1;
    /// The class of a router in another area, which is a destination and no prefix.
    pub const BOUNDARY_ROUTER: u64 = u64::MAX;

    pub fn vertex(&self) -> Vertex {
        Vertex::Router(self.root)
    }

    /// The edge that leads back over one of our links.
    pub fn edge_back(&self, link: &OwnLink) -> Option<&AreaEdge> {
        let mut edges = self.graph.edges(link.to).iter();
        edges.find(|edge| (edge.to, Some(edge.link)) == (self.vertex(), link.link_back))
    }

    /// The prefixes that some of `before` offer, and none of `after`.
    pub fn prefixes_lost(
        &self,
        before: &BTreeSet<Vertex>,
        after: &BTreeSet<Vertex>,
    ) -> BTreeSet<IpNet> {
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
