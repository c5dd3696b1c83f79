//! What a link-state protocol knows, item by item, for those who export it.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Attributes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Ospfv2,
    Ospfv3,
    IsisLevel1,
    IsisLevel2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub source: Source,
    /// `None` for what is flooded through the whole domain, and in IS-IS.
    pub area: Option<u32>,
    /// A router's ID. For a LAN, that of its Designated Router and then of that one's interface.
    pub id: Vec<u8>,
}

#[derive(Clone, Debug)]
pub enum Item {
    Node(Node, NodeFacts),
    /// One direction, in one topology.
    Link {
        from: Node,
        to: Node,
        ends: Ends,
        topology: u8,
        facts: Box<LinkFacts>,
    },
    Prefix(Node, IpNet, PrefixFacts),
}

#[derive(Clone, Debug, Default)]
pub struct NodeFacts {
    pub is_overloaded: bool,
    pub is_attached: bool,
    pub is_border: bool,
    pub is_boundary: bool,
    pub forwards_ipv6: bool,
    pub te_address: Option<IpAddr>,
    pub name: Option<String>,
    /// IS-IS area addresses.
    pub areas: Vec<Vec<u8>>,
}

/// What tells a link from those parallel to it: its near end, and its far end if that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ends {
    Addresses(IpAddr, Option<IpAddr>),
    Ids(u32, Option<u32>),
    Unnamed,
}

impl Ends {
    pub fn reversed(self) -> Option<Self> {
        Some(match self {
            Self::Addresses(near, far) => Self::Addresses(far?, Some(near)),
            Self::Ids(near, far) => Self::Ids(far?, Some(near)),
            Self::Unnamed => Self::Unnamed,
        })
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LinkFacts {
    pub metric: u32,
    pub te: Option<Attributes>,
    /// Of the near router and of the far one.
    pub te_addresses: [Option<IpAddr>; 2],
    pub graceful_shutdown: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct PrefixFacts {
    /// Only in OSPF.
    pub route_type: Option<RouteType>,
    /// Only in IS-IS: it has come from level 2.
    pub is_down: bool,
    pub metric: u32,
    pub tag: u32,
    pub forwarding_address: Option<IpAddr>,
}

/// With the numbers of RFC 9552 §5.2.3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteType {
    IntraArea = 1,
    InterArea,
    External1,
    External2,
    Nssa1,
    Nssa2,
}
