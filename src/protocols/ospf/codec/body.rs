//! What LSAs say, in whichever version.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::Buf;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{DecodeError, ExtendedLink, LsaId, Options, RouterInformation, TeLsa};
use crate::topology::{RouterId, Segment};

/// The metric of a summary or external destination that cannot be reached.
pub const LS_INFINITY: u32 = 0xff_ffff;

/// The cost of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cost(pub u16);

impl Cost {
    /// MaxLinkMetric (RFC 6987 §3): the link is used only if there is no other path.
    pub const MAX: Self = Self(0xffff);

    /// An MT-ID and its metric (RFC 4915 §B.1).
    pub(super) fn decode_for_topology(input: &mut &[u8]) -> Result<(u8, Self), DecodeError> {
        Ok(((input.try_get_u16()? >> 8) as u8, Self(input.try_get_u16()?)))
    }

    pub(super) fn encode_for(self, topology: u8) -> [u8; 4] {
        (u32::from(topology) << 24 | u32::from(self.0)).to_be_bytes()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LsaBody {
    Router(RouterLsa),
    Network(NetworkLsa),
    Summary(SummaryLsa),
    External(ExternalLsa),
    Link(LinkLsa),
    /// OSPFv2's way to tell a neighbor an interface's ID.
    LinkIdentifier(u32),
    Prefixes(PrefixesLsa),
    ExtendedLink(ExtendedLink),
    /// For each of its links, whether that has the Graceful-Link-Shutdown sub-TLV.
    ExtendedRouter(RouterLsa, Vec<bool>),
    Te(TeLsa),
    Information(RouterInformation),
    /// One that means nothing to us.
    Opaque,
}

impl LsaBody {
    /// What an LSA of [`super::Kind::Extended`] says of each link.
    pub fn extended_links(&self) -> Vec<ExtendedLink> {
        match self {
            Self::ExtendedLink(link) => vec![link.clone()],
            Self::ExtendedRouter(lsa, flags) => {
                let links = lsa.links.iter().zip(flags).map(|(link, &graceful_shutdown)| {
                    let ids = super::InterfaceIds { local: link.data.into(), remote: link.far_id };
                    let named = ExtendedLink::new(link.link_type, link.id, link.data);
                    ExtendedLink { graceful_shutdown, interface_ids: Some(ids), ..named }
                });
                links.collect()
            }
            _ => Vec::new(),
        }
    }

    /// What a summary or an external LSA leads to.
    pub fn destination(&self) -> Option<Destination> {
        match self {
            Self::Summary(summary) => Some(summary.destination),
            Self::External(external) => Some(Destination::Prefix(external.prefix)),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RouterLsa {
    pub roles: Roles,
    /// OSPFv2 has them in the header.
    pub options: Options,
    pub links: Vec<RouterLink>,
}

/// The bits B, E and Nt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Roles {
    pub area_border: bool,
    pub as_boundary: bool,
    pub always_translates: bool,
}

impl Roles {
    pub(super) fn from_bits(bits: u8) -> Self {
        let [area_border, as_boundary, always_translates] = [1, 2, 16].map(|bit| bits & bit != 0);
        Self { area_border, as_boundary, always_translates }
    }

    pub(super) fn bits(self) -> u8 {
        u8::from(self.always_translates) << 4
            | u8::from(self.as_boundary) << 1
            | u8::from(self.area_border)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouterLink {
    pub link_type: LinkType,
    /// The Link ID, or OSPFv3's Neighbor Router ID.
    pub id: Ipv4Addr,
    /// OSPFv3's Neighbor Interface ID. It is 0 in OSPFv2.
    pub far_id: u32,
    /// The Link Data, or OSPFv3's Interface ID.
    pub data: Ipv4Addr,
    pub cost: Cost,
    /// Its costs in topologies other than the default (RFC 4915).
    pub topologies: Vec<(u8, Cost)>,
}

impl RouterLink {
    pub fn new(link_type: LinkType, id: Ipv4Addr, data: Ipv4Addr, cost: Cost) -> Self {
        Self { link_type, id, far_id: 0, data, cost, topologies: Vec::new() }
    }

    /// The LAN that a transit link leads to.
    pub fn segment(&self) -> Segment {
        Segment { designated: self.id, circuit: self.far_id }
    }

    /// `None` if it is not in that topology. The first of two metrics counts (RFC 4915 §3.4).
    pub fn cost_in(&self, topology: u8) -> Option<Cost> {
        let mut costs = [(0, self.cost)].into_iter().chain(self.topologies.iter().copied());
        costs.find(|&(id, _)| id == topology).map(|(_, cost)| cost)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LinkType(pub u8);

impl LinkType {
    pub const POINT_TO_POINT: Self = Self(1);
    pub const TRANSIT: Self = Self(2);
    pub const STUB: Self = Self(3);
    pub const VIRTUAL: Self = Self(4);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkLsa {
    /// OSPFv2's network mask, or OSPFv3's options.
    pub mask_or_options: u32,
    pub routers: Vec<RouterId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    Prefix(IpNet),
    /// An AS boundary router.
    Router(RouterId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SummaryLsa {
    pub destination: Destination,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExternalLsa {
    pub prefix: IpNet,
    pub type_2: bool,
    pub metric: u32,
    pub forwarding_address: Option<IpAddr>,
    pub tag: u32,
    /// The P bit of an NSSA-LSA.
    pub propagate: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkLsa {
    pub priority: u8,
    pub options: Options,
    pub address: Ipv6Addr,
    pub prefixes: Vec<Prefix>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixesLsa {
    /// The router-LSA or network-LSA that they belong to.
    pub of: LsaId,
    pub prefixes: Vec<Prefix>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub prefix: IpNet,
    pub options: u8,
    pub cost: Cost,
}

impl Prefix {
    /// The NU bit: it is not for unicast routing.
    pub const NO_UNICAST: u8 = 1;
    /// The LA bit: it is an address of the router's own.
    pub const LOCAL_ADDRESS: u8 = 2;
    pub const PROPAGATE: u8 = 8;
}
