//! TLVs. Many are lists, which may be split anywhere, so here each entry stands by itself.

use std::net::{IpAddr, Ipv4Addr};

use bytes::Buf;

use super::reach::TE_METRIC;
use super::{
    AreaAddress, DecodeError, Link, Metric, Prefix, Summary, SystemId, put_tlv, take_array,
    take_counted, tlvs,
};
use crate::dataplane::Family;
use crate::dataplane::frames::Mac;
use crate::drain::ramp::Stepping;
use crate::protocols::fields::get_all;
use crate::topology::RouterId;

const AREAS: u8 = 1;
const NARROW_LINKS: u8 = 2;
const NEIGHBORS: u8 = 6;
pub const PADDING: u8 = 8;
const SUMMARIES: u8 = 9;
pub const AUTHENTICATION: u8 = 10;
const PURGE_ORIGINATOR: u8 = 13;
const REVERSE_METRIC: u8 = 16;
const LINKS: u8 = 22;
const PROTOCOLS: u8 = 129;
const IPV4_ADDRESSES: u8 = 132;
const TE_ROUTER_ID: u8 = 134;
const IPV4_PREFIXES: u8 = 135;
const HOSTNAME: u8 = 137;
const IPV6_ADDRESSES: u8 = 232;
const IPV6_PREFIXES: u8 = 236;
const HANDSHAKE: u8 = 240;
const CAPABILITY: u8 = 242;
const EXPERIMENTAL: u8 = 250;

const LISTS: [u8; 9] = [
    AREAS,
    NEIGHBORS,
    SUMMARIES,
    LINKS,
    PROTOCOLS,
    IPV4_ADDRESSES,
    IPV4_PREFIXES,
    IPV6_ADDRESSES,
    IPV6_PREFIXES,
];
const NLPID_IPV4: u8 = 0xcc;
const NLPID_IPV6: u8 = 0x8e;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Area(AreaAddress),
    /// A router that is heard on a LAN.
    Neighbor(Mac),
    Summary(Summary),
    ReverseMetric(ReverseMetric),
    Link(Box<Link>),
    Protocol(Family),
    Address(IpAddr),
    TeRouterId(RouterId),
    Prefix(Prefix),
    Hostname(Box<str>),
    Handshake(Handshake),
    /// The router ID of a Router Capability TLV (RFC 7981 §2).
    Capability(RouterId),
    Manner(Manner),
    Asked(Asked),
    /// A TLV that means nothing to us, by its type. It is encoded empty.
    Other(u8),
}

/// RFC 5303 §3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handshake {
    pub state: HandshakeState,
    pub circuit: Option<u32>,
    pub neighbor: Option<SystemId>,
    pub neighbor_circuit: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HandshakeState {
    Up,
    Initializing,
    Down,
}

/// What a neighbor is to add to its metrics toward the sender (RFC 8500 §2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReverseMetric {
    pub metric: Metric,
    pub te_metric: Option<Metric>,
    /// The W bit: toward every router on the LAN.
    pub is_for_all: bool,
    /// The U bit.
    pub may_be_unreachable: bool,
}

/// How an ebb behaves in a drain. No RFC has this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Manner {
    pub stepping: Stepping,
    pub takes_reverse_metric: bool,
}

/// A link that an ebb drains. A Hello tells only the far end, and only while the port is up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    pub circuit: u32,
    /// `None` on a LAN.
    pub neighbor: Option<RouterId>,
}

impl Handshake {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        use HandshakeState::*;
        let state = [Up, Initializing, Down].get(usize::from(input.try_get_u8()?));
        Ok(Self {
            state: *state.ok_or(DecodeError::Tlv(HANDSHAKE))?,
            circuit: input.try_get_u32().ok(),
            neighbor: take_array(input).ok().map(SystemId),
            neighbor_circuit: input.try_get_u32().ok(),
        })
    }

    fn encode(self) -> Vec<u8> {
        let mut out = vec![self.state as u8];
        out.extend(self.circuit.into_iter().flat_map(u32::to_be_bytes));
        out.extend(self.neighbor.into_iter().flat_map(|it| it.0));
        out.extend(self.neighbor_circuit.into_iter().flat_map(u32::to_be_bytes));
        out
    }
}

impl ReverseMetric {
    /// What a metric becomes with `offset`, which is one of the two (RFC 8500 §3.1).
    pub fn apply(self, metric: Metric, offset: Metric) -> Metric {
        let limit = if self.may_be_unreachable { Metric::UNREACHABLE } else { Metric::MAX };
        Metric(metric.0 + offset.0).min(limit)
    }

    /// `None` if it is to be ignored.
    fn decode(input: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (flags, metric) = (input.try_get_u8()?, Metric::decode(input)?);
        let mut found = tlvs(take_counted(input)?)?.into_iter().filter(|it| it.0 == TE_METRIC);
        let te_metric = found.next().map(|(_, mut it)| Metric::decode(&mut it)).transpose()?;
        let (is_for_all, may_be_unreachable) = (flags & 1 != 0, flags & 2 != 0);
        let reverse = Self { metric, te_metric, is_for_all, may_be_unreachable };
        Ok(found.next().is_none().then_some(reverse))
    }

    fn encode(self) -> Vec<u8> {
        let flags = u8::from(self.is_for_all) | u8::from(self.may_be_unreachable) << 1;
        let mut rest = Vec::new();
        self.te_metric.inspect(|metric| put_tlv(&mut rest, TE_METRIC, &metric.octets()));
        [&[flags][..], &self.metric.octets(), &[rest.len() as u8], &rest].concat()
    }
}

impl Item {
    /// Padding and digests are not items.
    pub(super) fn decode_all(kind: u8, mut value: &[u8]) -> Result<Vec<Self>, DecodeError> {
        let next = |value: &mut _| Self::decode(kind, value).map_err(|_| DecodeError::Tlv(kind));
        if !LISTS.contains(&kind) {
            return Ok(vec![next(&mut value)?]);
        }
        get_all(value, next)
    }

    fn decode(kind: u8, input: &mut &[u8]) -> Result<Self, DecodeError> {
        let router = |input: &mut &[u8]| take_array(input).map(|it| RouterId(it.into()));
        Ok(match kind {
            AREAS => Self::Area(AreaAddress(take_counted(input)?.into())),
            NEIGHBORS => Self::Neighbor(Mac(take_array(input)?)),
            SUMMARIES => Self::Summary(Summary::decode(input)?),
            REVERSE_METRIC => {
                ReverseMetric::decode(input)?.map_or(Self::Other(kind), Self::ReverseMetric)
            }
            LINKS => Self::Link(Link::decode(input)?.into()),
            PROTOCOLS => match input.try_get_u8()? {
                NLPID_IPV4 => Self::Protocol(Family::Ipv4),
                NLPID_IPV6 => Self::Protocol(Family::Ipv6),
                _ => Self::Other(kind),
            },
            IPV4_ADDRESSES => Self::Address(take_array::<4>(input)?.into()),
            IPV6_ADDRESSES => Self::Address(take_array::<16>(input)?.into()),
            TE_ROUTER_ID => Self::TeRouterId(router(input)?),
            IPV4_PREFIXES => Self::Prefix(Prefix::decode(Family::Ipv4, input)?),
            IPV6_PREFIXES => Self::Prefix(Prefix::decode(Family::Ipv6, input)?),
            HOSTNAME => {
                let shown = |&byte: &u8| if (32..127).contains(&byte) { byte.into() } else { '?' };
                Self::Hostname(input.iter().map(shown).collect::<String>().into())
            }
            HANDSHAKE => Self::Handshake(Handshake::decode(input)?),
            CAPABILITY => Self::Capability(router(input)?),
            EXPERIMENTAL => Self::decode_own(input).unwrap_or(Self::Other(kind)),
            _ => Self::Other(kind),
        })
    }

    fn decode_own(value: &[u8]) -> Option<Self> {
        Some(match *value.strip_prefix(Stepping::MARK)? {
            [0, stepping, follows, ..] => Self::Manner(Manner {
                stepping: stepping.into(),
                takes_reverse_metric: follows != 0,
            }),
            [1, ref rest @ ..] => {
                let mut rest = rest;
                let circuit = rest.try_get_u32().ok()?;
                let neighbor = rest.try_get_u32().ok().map(|it| RouterId(it.into()));
                Self::Asked(Asked { circuit, neighbor })
            }
            _ => return None,
        })
    }

    fn encode(&self) -> (u8, Vec<u8>) {
        let own = |parts: &[&[u8]]| (EXPERIMENTAL, [Stepping::MARK, &parts.concat()].concat());
        match self {
            Self::Area(area) => (AREAS, [&[area.0.len() as u8], &*area.0].concat()),
            Self::Neighbor(mac) => (NEIGHBORS, mac.0.into()),
            Self::Summary(summary) => (SUMMARIES, summary.encode()),
            Self::ReverseMetric(reverse) => (REVERSE_METRIC, reverse.encode()),
            Self::Link(link) => (LINKS, link.encode()),
            Self::Protocol(Family::Ipv4) => (PROTOCOLS, vec![NLPID_IPV4]),
            Self::Protocol(Family::Ipv6) => (PROTOCOLS, vec![NLPID_IPV6]),
            Self::Address(IpAddr::V4(address)) => (IPV4_ADDRESSES, address.octets().into()),
            Self::Address(IpAddr::V6(address)) => (IPV6_ADDRESSES, address.octets().into()),
            Self::TeRouterId(id) => (TE_ROUTER_ID, id.0.octets().into()),
            Self::Prefix(it) if it.prefix.addr().is_ipv4() => (IPV4_PREFIXES, it.encode()),
            Self::Prefix(it) => (IPV6_PREFIXES, it.encode()),
            Self::Hostname(name) => (HOSTNAME, name.as_bytes().into()),
            Self::Handshake(handshake) => (HANDSHAKE, handshake.encode()),
            Self::Capability(id) => (CAPABILITY, [&id.0.octets()[..], &[0]].concat()),
            Self::Manner(it) => own(&[&[0, it.stepping.into(), it.takes_reverse_metric.into()]]),
            Self::Asked(Asked { circuit, neighbor }) => {
                let neighbor = neighbor.map(|it| it.0).as_ref().map(Ipv4Addr::octets);
                own(&[&[1], &circuit.to_be_bytes(), neighbor.as_ref().map_or(&[], |it| it)])
            }
            Self::Other(kind) => (*kind, Vec::new()),
        }
    }

    /// Entries of one list that follow each other share a TLV.
    pub(super) fn encode_all(items: &[Self], out: &mut Vec<u8>) {
        let mut tlvs = Vec::<(u8, Vec<u8>)>::new();
        for (kind, value) in items.iter().map(Self::encode) {
            let fits = |list: &[u8]| LISTS.contains(&kind) && list.len() + value.len() <= 255;
            match tlvs.last_mut() {
                Some((last, list)) if *last == kind && fits(list) => list.extend(value),
                _ => tlvs.push((kind, value)),
            }
        }
        tlvs.iter().for_each(|(kind, value)| put_tlv(out, *kind, value));
    }

    /// In a TLV of its own, which is the most that it can take.
    pub fn size(&self) -> usize {
        2 + self.encode().1.len()
    }

    /// Whether an authenticated purge may have it (RFC 6233 §3).
    pub fn suits_a_purge(&self) -> bool {
        matches!(self, Self::Hostname(_) | Self::Other(PURGE_ORIGINATOR))
    }

    pub fn is_narrow(&self) -> bool {
        *self == Self::Other(NARROW_LINKS)
    }

    /// Whether it is a Reverse Metric TLV, even one that is to be ignored.
    pub(super) fn is_reverse_metric(&self) -> bool {
        matches!(self, Self::ReverseMetric(_) | Self::Other(REVERSE_METRIC))
    }

    pub fn area(&self) -> Option<&AreaAddress> {
        if let Self::Area(area) = self { Some(area) } else { None }
    }

    pub fn link(&self) -> Option<&Link> {
        if let Self::Link(link) = self { Some(link) } else { None }
    }

    pub fn address(&self) -> Option<IpAddr> {
        if let Self::Address(address) = self { Some(*address) } else { None }
    }

    pub fn prefix(&self) -> Option<&Prefix> {
        if let Self::Prefix(prefix) = self { Some(prefix) } else { None }
    }

    pub fn hostname(&self) -> Option<&str> {
        if let Self::Hostname(name) = self { Some(name) } else { None }
    }

    pub fn te_router_id(&self) -> Option<RouterId> {
        if let Self::TeRouterId(id) = self { Some(*id) } else { None }
    }

    pub fn manner(&self) -> Option<Manner> {
        if let Self::Manner(manner) = self { Some(*manner) } else { None }
    }

    pub fn asked(&self) -> Option<Asked> {
        if let Self::Asked(asked) = self { Some(*asked) } else { None }
    }
}
