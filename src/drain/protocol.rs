//! What the drain engine asks of a routing protocol.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};

use super::ramp::Pace;
use crate::dataplane::{IfName, Label};
use crate::time::Time;
use crate::topology::{Distance, Map, RouterId, TeDatabase};

pub trait Protocol {
    fn id(&self) -> ProtocolId;

    fn layer(&self) -> Layer;

    /// The interfaces on which it speaks to other routers, up or not.
    fn links(&self) -> BTreeSet<IfName>;

    /// The prefixes that it advertises for this router, and the interface that each is on.
    fn own_prefixes(&self) -> Vec<(IfName, IpNet)> {
        Vec::new()
    }

    /// Drains what `orders` name, and restores all else. Says whether that is a change.
    fn hold(&mut self, now: Time, orders: &Orders) -> bool;

    /// What still uses an interface. `None` if the protocol does not run there.
    fn usage(&self, now: Time, interface: &IfName) -> Option<Usage>;

    /// Whether it can have traffic on one of its links now.
    fn may_load(&self, _: &IfName) -> bool {
        true
    }

    /// The LSPs that use a resource, or did. There may be thousands, so this is not asked often.
    fn list_lsps(&self, _: &Resource) -> Vec<LspReport> {
        Vec::new()
    }

    /// What is left on a resource. `None` if the protocol can have no LSP or adjacency there.
    fn clearing(&self, _: &Resource) -> Option<Clearing> {
        None
    }

    /// What would be cut off without `links`, and behind which. Drained links count as gone.
    ///
    /// `earlier` is its last answer. Whatever is in it stays until it has another path, even if its
    /// link is down at the moment.
    fn dependents_of_links(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)>;

    /// What would lose its labels if the protocol left `resources`, and the routes stayed there.
    fn dependents_in_place(&self, _: &BTreeSet<Resource>) -> Vec<(IfName, Dependent)> {
        Vec::new()
    }

    /// The neighbors that need this router to reach the others. `earlier` is as above.
    fn dependents_of_node(&self, _: Time, _: &[(IfName, Dependent)]) -> Vec<(IfName, Dependent)> {
        Vec::new()
    }

    /// Whether an adjacency is on its way, so that a path that is missing may yet appear.
    fn is_forming(&self, _: Time) -> bool {
        false
    }

    /// Whether it has news that its routes do not reflect yet.
    fn is_calculating(&self) -> bool {
        false
    }

    /// The interfaces that the router at the far end is draining.
    fn drained_by_neighbors(&self) -> Vec<(IfName, RouterId)> {
        Vec::new()
    }

    /// Whether it has no path, at whatever cost, to a router that was its neighbor on a link.
    fn cannot_reach(&self, _link: &IfName, _: RouterId) -> bool {
        false
    }

    /// One for each area, if it knows the network's links.
    fn maps(&self) -> Vec<Map> {
        Vec::new()
    }

    /// The routes that use some links, and what they would be without them.
    fn reroutes(&self, _without: &BTreeSet<IfName>) -> Vec<Reroute> {
        Vec::new()
    }

    /// How many LSPs use a resource, whether it is being drained or not.
    fn lsps_on(&self, _: &Resource) -> usize {
        0
    }

    fn forecast_lsps(&self, _: &BTreeSet<Resource>) -> Option<LspForecaster> {
        None
    }

    /// The drains that it sees in the network, but for our own and those of `links`.
    fn other_drains(&self, _links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        Vec::new()
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Reroute {
    pub prefix: IpNet,
    pub metric: Option<Distance>,
    pub before: BTreeSet<IfName>,
    /// Empty if there would be no route.
    pub after: BTreeSet<IfName>,
}

/// The searches that a forecast takes, which are too slow for the engine.
pub type LspForecaster = Box<dyn FnOnce(&TeDatabase) -> Vec<LspForecast> + Send>;

#[derive(Clone, Debug, Serialize)]
pub struct LspForecast {
    pub id: String,
    pub name: Option<String>,
    pub fate: LspFate,
    #[serde(rename = "hop", serialize_with = "super::preview::as_hops")]
    pub path: Vec<RouterId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum LspFate {
    Moves,
    StaysOnItsPath,
    NoPath,
    Cut,
    Unknown,
}

pub struct OtherDrain {
    pub name: String,
    /// Of drains that began together, all routers agree on which comes before which.
    pub goes_first: bool,
}

/// What a protocol directs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Routes,
    Labels,
}

/// A protocol's YANG identity, as `module:name`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProtocolId(String);

impl From<&str> for ProtocolId {
    fn from(identity: &str) -> Self {
        Self(identity.to_owned())
    }
}

impl fmt::Display for ProtocolId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}

/// What all requests together ask of one protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Orders {
    pub links: BTreeMap<IfName, Hold>,
    pub resources: BTreeMap<Resource, Urgency>,
    pub departures: BTreeMap<Resource, Departure>,
    pub pace: Pace,
}

/// What is to become of the adjacencies over which labels are agreed. The greater of two wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Departure {
    /// End them, and go on taking labelled packets.
    Signal,
    /// Those have stopped coming, and need not be taken any more.
    Close,
}

/// Something that LSPs are to leave (RFC 5817 §3).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Resource {
    Node,
    /// A link, or a member of a bundle.
    Link(IfName),
    Label(IfName, Label),
    /// An address that targeted Hellos go to.
    Target(Ipv4Addr),
}

impl Resource {
    pub fn interface(&self) -> Option<&IfName> {
        match self {
            Self::Node | Self::Target(_) => None,
            Self::Link(interface) | Self::Label(interface, _) => Some(interface),
        }
    }
}

/// How hard LSPs are pressed to leave. The greater of two wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// New ones are refused, while the network learns of the drain.
    #[default]
    Refuse,
    /// Those that are there are asked to move.
    Ask,
    /// One that has not moved so long after being asked is removed (RFC 5710 §2.1.1).
    Evict(Duration),
}

#[derive(Default)]
pub struct Clearing {
    /// The network has been told what is left without the resource.
    pub is_advertised: bool,
    /// Some LSP has yet to move.
    pub has_lsps: bool,
    /// It wants a [`Departure`], or has not finished one.
    pub is_open: bool,
    pub adjacencies: Vec<AdjacencyReport>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct AdjacencyReport {
    /// The interface, or the address of the target.
    pub via: String,
    pub neighbor: RouterId,
    pub requests_sent: u8,
    pub ended_by: Option<EndedBy>,
    /// Its end has begun, and is only a matter of time.
    #[serde(skip)]
    pub is_ending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum EndedBy {
    Acknowledgement,
    Timer,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct LspReport {
    pub id: String,
    pub name: Option<String>,
    pub status: LspStatus,
    pub asked: Option<Time>,
}

/// Where an LSP has used several resources of one request, the greatest is its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum LspStatus {
    Moved,
    Removed,
    /// It begins or ends at the node, and so cannot move.
    WillBeCut,
    Remaining,
}

/// How far out of service a link is to be. The greater of two holds wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hold {
    /// Make it a last resort.
    Raise,
    /// Ask the far end to do the same.
    Drain,
    /// End the adjacency too, while the port still forwards.
    Release,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Usage {
    pub advertised: Advertised,
    pub neighbor: Option<RouterId>,
    pub far_end: FarEnd,
    pub cost: Option<u32>,
    pub far_end_cost: Option<u32>,
    /// Our routes with a next hop on the interface.
    pub routes: u32,
}

/// What the network has been told about a link, and has acknowledged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Advertised {
    Normal,
    /// Another router has first to take over as the Designated Router.
    Resigning,
    /// The cost has more steps to take, or the far end's turn has yet to come.
    Stepping,
    /// A change is on its way.
    Pending,
    Drained,
    Withdrawn,
    /// The protocol says nothing about links.
    #[default]
    NotNeeded,
}

/// What the router at the other end does with a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FarEnd {
    /// There is no adjacency, and none is to be expected.
    Absent,
    /// It is too early to say.
    Forming,
    Using,
    /// It is changing its cost in steps.
    Following,
    Drained,
    /// We ended the adjacency, and it still advertises the link.
    Releasing,
    Released,
    /// The protocol asks nothing of it.
    #[default]
    NotNeeded,
}

/// One far end.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub far_end: FarEnd,
    pub neighbor: Option<RouterId>,
    /// Of the way toward us.
    pub cost: Option<u32>,
}

impl Sighting {
    pub fn of_nobody(is_expected: bool) -> Self {
        let far_end = if is_expected { FarEnd::Forming } else { FarEnd::Absent };
        Self { far_end, neighbor: None, cost: None }
    }

    /// Of several on one interface, the one that is furthest from drained speaks for all.
    pub fn progress(&self) -> usize {
        use FarEnd::*;
        let order = [Forming, Releasing, Using, Following, Released, Drained];
        order.iter().position(|&it| it == self.far_end).unwrap_or(order.len())
    }
}

/// Something that has no other path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dependent {
    Router(RouterId),
    Prefix(IpNet),
    /// A LAN on which no other router can be the Designated Router.
    Election,
    StaticRoute(Ipv4Net),
    /// The labels for a prefix, which still has its route.
    Labels(Ipv4Net),
    /// The LDP session with a router.
    Session(RouterId),
}

impl fmt::Display for Dependent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Router(router) | Self::Session(router) => router.fmt(f),
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::StaticRoute(prefix) | Self::Labels(prefix) => prefix.fmt(f),
            Self::Election => f.write_str("the LAN"),
        }
    }
}
