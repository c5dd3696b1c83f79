//! What is advertised about a link for traffic engineering, and the database of it all.

use std::collections::BTreeMap;
use std::fmt;
use std::iter::Sum;
use std::mem::discriminant;
use std::net::Ipv4Addr;
use std::ops::{Add, Sub};

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::RouterId;

/// A segment makes an edge for each pair of its routers, so their number needs a limit.
const MAX_ON_SEGMENT: usize = 64;
/// And so does the whole. Links beyond it are not used.
const MAX_EDGES: usize = 250_000;

/// Bytes a second, as on the wire. The model has bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "u64", into = "u64")]
pub struct Bandwidth(u64);

impl Bandwidth {
    pub const ZERO: Self = Self(0);

    /// What is negative or no number is nothing.
    pub fn from_wire(bytes: f32) -> Self {
        Self(bytes as u64)
    }

    /// What is asked for is rounded down and what is offered up, so that an exact fit still fits.
    pub fn rounded_down(self) -> f32 {
        let nearest = self.0 as f32;
        if nearest as u64 > self.0 { nearest.next_down() } else { nearest }
    }

    pub fn rounded_up(self) -> f32 {
        let nearest = self.0 as f32;
        if (nearest as u64) < self.0 { nearest.next_up() } else { nearest }
    }

    pub fn times(self, count: usize) -> Self {
        Self(self.0.saturating_mul(count as u64))
    }
}

impl From<u64> for Bandwidth {
    fn from(bits: u64) -> Self {
        Self(bits / 8)
    }
}

impl From<Bandwidth> for u64 {
    fn from(bandwidth: Bandwidth) -> Self {
        bandwidth.0.saturating_mul(8)
    }
}

impl Add for Bandwidth {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Bandwidth {
    type Output = Self;

    /// Never below zero.
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Sum for Bandwidth {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::ZERO, Add::add)
    }
}

/// From 0, the strongest, to 7 (RFC 3209 §4.7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "u8")]
pub struct Priority(u8);

impl Priority {
    pub const STRONGEST: Self = Self(0);
    pub const WEAKEST: Self = Self(7);

    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn each<T>(value: impl Fn(Self) -> T) -> [T; 8] {
        std::array::from_fn(|index| value(Self(index as u8)))
    }
}

impl From<u8> for Priority {
    fn from(number: u8) -> Self {
        Self(number).min(Self::WEAKEST)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TeMetric(pub u32);

impl TeMetric {
    /// The link is being shut down (RFC 5817 §4.1).
    pub const MAX: Self = Self(u32::MAX);
}

/// A set of administrative groups, as a mask. The model lists their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<u8>", into = "Vec<u8>")]
pub struct Groups(pub u32);

impl From<Vec<u8>> for Groups {
    fn from(numbers: Vec<u8>) -> Self {
        let bits = numbers.into_iter().filter_map(|number| 1u32.checked_shl(number.into()));
        Self(bits.fold(0, |mask, bit| mask | bit))
    }
}

impl From<Groups> for Vec<u8> {
    fn from(groups: Groups) -> Self {
        (0..32).filter(|number| groups.0 >> number & 1 != 0).collect()
    }
}

/// What a link switches (RFC 4202 §2.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Switching {
    #[default]
    Packet,
    Lambda,
    Fiber,
    Other,
}

impl Switching {
    /// From a switching capability or type (RFC 3471 §3.1.1).
    pub fn from_code(code: u8) -> Self {
        match code {
            1..=4 => Self::Packet,
            150 => Self::Lambda,
            200 => Self::Fiber,
            _ => Self::Other,
        }
    }

    /// Its switching capability, and the encoding that goes with it.
    pub fn codes(self) -> (u8, u8) {
        match self {
            Self::Packet => (1, 1),
            Self::Lambda => (150, 8),
            Self::Fiber => (200, 9),
            Self::Other => (0, 0),
        }
    }
}

/// An Interface Switching Capability Descriptor (RFC 4203 §1.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capability {
    pub switching: Switching,
    pub max_lsp_bandwidth: [Bandwidth; 8],
    /// Only for packets.
    pub mtu: u16,
}

/// What one direction of a link offers (RFC 3630 §2.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// `None` stands for the IGP's cost.
    pub metric: Option<TeMetric>,
    /// A bundle has none (RFC 4201 §3.6).
    pub maximum: Option<Bandwidth>,
    pub reservable: Bandwidth,
    pub unreserved: [Bandwidth; 8],
    pub groups: Groups,
    pub capability: Option<Capability>,
}

impl Attributes {
    pub fn switching(&self) -> Switching {
        self.capability.map_or(Switching::Packet, |capability| capability.switching)
    }

    /// The most that one new LSP can have.
    pub fn available(&self, setup: Priority) -> Bandwidth {
        let largest = self.capability.map(|capability| capability.max_lsp_bandwidth[setup.index()]);
        let unreserved = self.unreserved[setup.index()];
        largest.map_or(unreserved, |largest| largest.min(unreserved))
    }
}

/// Names one end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkEnd {
    Address(Ipv4Addr),
    /// A router, and the identifier that it gave the link (RFC 3477 §2).
    Unnumbered(RouterId, u32),
}

impl LinkEnd {
    /// From what an IGP says of `router`'s end. Zero stands for none, in both.
    pub fn named(address: Option<Ipv4Addr>, router: RouterId, id: Option<u32>) -> Option<Self> {
        let address = address.filter(|it| !it.is_unspecified()).map(Self::Address);
        address.or(id.filter(|&id| id != 0).map(|id| Self::Unnumbered(router, id)))
    }
}

impl fmt::Display for LinkEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Unnumbered(router, id) => write!(f, "{router}#{id}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Toward {
    Router(RouterId),
    /// A multi-access segment, by the address of its Designated Router.
    Segment(Ipv4Addr),
}

/// One direction of a link, as the router that it leaves describes it.
#[derive(Clone, Copy, Debug)]
pub struct Advertisement {
    pub from: RouterId,
    pub toward: Toward,
    pub near: LinkEnd,
    pub far: Option<LinkEnd>,
    pub attributes: Attributes,
}

/// One direction of a link that both of its ends advertise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TeEdge {
    pub from: RouterId,
    pub to: RouterId,
    pub near: LinkEnd,
    pub far: LinkEnd,
    pub attributes: Attributes,
    /// The far end is shutting the link down. Not every router follows suit at its own end.
    pub is_far_end_draining: bool,
}

impl TeEdge {
    pub fn metric(&self) -> TeMetric {
        match self.attributes.metric {
            _ if self.is_far_end_draining => TeMetric::MAX,
            metric => metric.unwrap_or(TeMetric(1)),
        }
    }
}

#[derive(Debug, Default)]
pub struct TeDatabase {
    edges: BTreeMap<RouterId, Vec<TeEdge>>,
    /// Whose each address is, and whether it stands for the whole router.
    owners: BTreeMap<Ipv4Addr, (RouterId, bool)>,
}

impl TeDatabase {
    /// `routers` has each router's stable address (RFC 3630 §2.4.1).
    pub fn new(routers: &[(RouterId, Ipv4Addr)], links: &[Advertisement]) -> Self {
        let mut database = Self::default();
        let mut attached = BTreeMap::<_, BTreeMap<_, _>>::new();
        for link in links {
            if let LinkEnd::Address(address) = link.near {
                database.owners.insert(address, (link.from, false));
            }
            attached.entry(link.toward).or_default().insert((link.from, link.near), link);
        }
        let ids = links.iter().map(|link| (link.from, link.from.0));
        for (router, address) in ids.chain(routers.iter().copied()) {
            database.owners.insert(address, (router, true));
        }
        let mut count = 0;
        for link in links {
            let backs: Vec<&Advertisement> = match link.toward {
                Toward::Segment(_) => {
                    let all = attached[&link.toward].values().take(MAX_ON_SEGMENT).copied();
                    all.filter(|other| other.from != link.from).collect()
                }
                Toward::Router(to) => {
                    let toward_us = attached.get(&Toward::Router(link.from));
                    toward_us.and_then(|links| way_back(link, to, links)).into_iter().collect()
                }
            };
            count += backs.len();
            if count > MAX_EDGES {
                tracing::warn!("the TE database is full, at {MAX_EDGES} links");
                break;
            }
            database.edges.entry(link.from).or_default().extend(backs.iter().map(|back| TeEdge {
                from: link.from,
                to: back.from,
                near: link.near,
                far: back.near,
                attributes: link.attributes,
                is_far_end_draining: back.attributes.metric == Some(TeMetric::MAX),
            }));
        }
        database
    }

    pub fn edges(&self, from: RouterId) -> &[TeEdge] {
        self.edges.get(&from).map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = &TeEdge> {
        self.edges.values().flatten()
    }

    /// The routers that have an address in `prefix`.
    pub fn owners(&self, prefix: Ipv4Net) -> impl Iterator<Item = RouterId> {
        self.owners.range(prefix.network()..=prefix.broadcast()).map(|(_, &(router, _))| router)
    }

    /// The router that `address` stands for as a whole, as opposed to one of its links.
    pub fn router_named(&self, address: Ipv4Addr) -> Option<RouterId> {
        self.owners.get(&address).and_then(|&(router, is_whole)| is_whole.then_some(router))
    }
}

/// The other direction of `link`, among the links that lead to its router.
fn way_back<'a>(
    link: &Advertisement,
    from: RouterId,
    links: &BTreeMap<(RouterId, LinkEnd), &'a Advertisement>,
) -> Option<&'a Advertisement> {
    if let Some(far) = link.far {
        return links.get(&(from, far)).copied();
    }
    let theirs = (from, LinkEnd::Address(Ipv4Addr::UNSPECIFIED))
        ..=(from, LinkEnd::Unnumbered(from, u32::MAX));
    let is_alike = |back: &Advertisement| discriminant(&back.near) == discriminant(&link.near);
    let candidates = links.range(theirs).take(MAX_ON_SEGMENT).map(|(_, &back)| back);
    let possible =
        candidates.filter(|back| back.far.map_or(is_alike(back), |far| far == link.near));
    possible.min_by_key(|back| back.far.is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crowded_segments_make_only_so_many_edges() {
        let link = |n: u32| Advertisement {
            from: RouterId((n % 100).into()),
            toward: Toward::Segment((n / 100).into()),
            near: LinkEnd::Address(n.into()),
            far: None,
            attributes: Attributes::default(),
        };
        let edges =
            |links| TeDatabase::new(&[], &Vec::from_iter((0..links).map(link))).iter().count();
        assert_eq!(edges(100), 99 * MAX_ON_SEGMENT);
        assert!((MAX_EDGES - MAX_ON_SEGMENT..=MAX_EDGES).contains(&edges(10_000)));
    }
}
