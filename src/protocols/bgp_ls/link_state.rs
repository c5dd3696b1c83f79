//! Nodes, links and prefixes as NLRI and BGP-LS attributes (RFC 9552 §5, RFC 8379 §4.5).
//!
//! TLVs are written in ascending order of type, as §5.1 demands.

use std::net::IpAddr;

use bytes::{BufMut, Bytes};

use crate::topology::inventory::{Ends, Item, LinkFacts, Node, NodeFacts, PrefixFacts, Source};
use crate::topology::{Attributes, Bandwidth};

const NODE: u16 = 1;
const LINK: u16 = 2;
const PREFIX: [u16; 2] = [3, 4];

const LOCAL_NODE: u16 = 256;
const REMOTE_NODE: u16 = 257;
const LINK_IDENTIFIERS: u16 = 258;
const INTERFACE_ADDRESS: [u16; 2] = [259, 261];
const NEIGHBOR_ADDRESS: [u16; 2] = [260, 262];
const MULTI_TOPOLOGY: u16 = 263;
const ROUTE_TYPE: u16 = 264;
const REACHABILITY: u16 = 265;
const AUTONOMOUS_SYSTEM: u16 = 512;
const AREA: u16 = 514;
const IGP_ROUTER_ID: u16 = 515;

const NODE_FLAGS: u16 = 1024;
const NODE_NAME: u16 = 1026;
const ISIS_AREA: u16 = 1027;
const LOCAL_ROUTER_ID: [u16; 2] = [1028, 1029];
const REMOTE_ROUTER_ID: [u16; 2] = [1030, 1031];
const ADMINISTRATIVE_GROUP: u16 = 1088;
const MAXIMUM_BANDWIDTH: u16 = 1089;
const RESERVABLE_BANDWIDTH: u16 = 1090;
const UNRESERVED_BANDWIDTH: u16 = 1091;
const TE_METRIC: u16 = 1092;
const IGP_METRIC: u16 = 1095;
const GRACEFUL_LINK_SHUTDOWN: u16 = 1121;
const IGP_FLAGS: u16 = 1152;
const ROUTE_TAG: u16 = 1153;
const PREFIX_METRIC: u16 = 1155;
const FORWARDING_ADDRESS: u16 = 1156;

/// What makes one network's items differ from another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Domain {
    pub as_number: u32,
    pub instance_id: u64,
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

#[derive(Default)]
struct Tlvs(Vec<u8>);

impl Tlvs {
    fn put(&mut self, kind: u16, value: &[u8]) {
        self.0.put_u16(kind);
        self.0.put_u16(value.len() as u16);
        self.0.put_slice(value);
    }

    /// `kinds` are those for IPv4 and for IPv6.
    fn put_address(&mut self, kinds: [u16; 2], address: Option<IpAddr>) {
        address.inspect(|&it| self.put(kinds[usize::from(it.is_ipv6())], &octets(it)));
    }

    fn put_bandwidths(&mut self, kind: u16, values: &[Bandwidth]) {
        self.put(kind, &Vec::from_iter(values.iter().flat_map(|it| it.rounded_up().to_be_bytes())));
    }
}

impl Domain {
    /// Gives the NLRI and the attribute.
    pub fn encode(self, item: &Item) -> (Bytes, Bytes) {
        let (Item::Node(node, _) | Item::Link { from: node, .. } | Item::Prefix(node, ..)) = item;
        let protocol = match node.source {
            Source::IsisLevel1 => 1,
            Source::IsisLevel2 => 2,
            Source::Ospfv2 => 3,
            Source::Ospfv3 => 6,
        };
        let mut name = Tlvs([&[protocol][..], &self.instance_id.to_be_bytes()].concat());
        name.put(LOCAL_NODE, &self.describe(node));
        let (kind, attribute) = match item {
            Item::Node(_, facts) => (NODE, node_attribute(facts)),
            Item::Link { to, ends, topology, facts, .. } => {
                name.put(REMOTE_NODE, &self.describe(to));
                match *ends {
                    Ends::Ids(near, far) => {
                        name.put(
                            LINK_IDENTIFIERS,
                            [near, far.unwrap_or(0)].map(u32::to_be_bytes).as_flattened(),
                        );
                    }
                    Ends::Addresses(near, far) => {
                        name.put_address(INTERFACE_ADDRESS, Some(near));
                        name.put_address(NEIGHBOR_ADDRESS, far);
                    }
                    Ends::Unnamed => {}
                }
                (*topology != 0).then(|| name.put(MULTI_TOPOLOGY, &[0, *topology]));
                (LINK, link_attribute(node.source, facts))
            }
            Item::Prefix(_, prefix, facts) => {
                let (length, address) = (prefix.prefix_len(), octets(prefix.network()));
                facts.route_type.inspect(|&it| name.put(ROUTE_TYPE, &[it as u8]));
                name.put(
                    REACHABILITY,
                    &[&[length], &address[..length.div_ceil(8).into()]].concat(),
                );
                (PREFIX[usize::from(prefix.addr().is_ipv6())], prefix_attribute(facts))
            }
        };
        let mut nlri = Tlvs::default();
        nlri.put(kind, &name.0);
        (nlri.0.into(), attribute.0.into())
    }

    fn describe(self, node: &Node) -> Vec<u8> {
        let mut out = Tlvs::default();
        out.put(AUTONOMOUS_SYSTEM, &self.as_number.to_be_bytes());
        node.area.inspect(|area| out.put(AREA, &area.to_be_bytes()));
        out.put(IGP_ROUTER_ID, &node.id);
        out.0
    }
}

fn node_attribute(facts: &NodeFacts) -> Tlvs {
    let bits = [
        (facts.is_overloaded, 0x80),
        (facts.is_attached, 0x40),
        (facts.is_boundary, 0x20),
        (facts.is_border, 0x10),
        (facts.forwards_ipv6, 0x0c),
    ];
    let mut out = Tlvs::default();
    out.put(NODE_FLAGS, &[bits.into_iter().map(|(is_set, bits)| u8::from(is_set) * bits).sum()]);
    facts.name.as_ref().inspect(|name| out.put(NODE_NAME, name.as_bytes()));
    facts.areas.iter().for_each(|area| out.put(ISIS_AREA, area));
    out.put_address(LOCAL_ROUTER_ID, facts.te_address);
    out
}

fn link_attribute(source: Source, facts: &LinkFacts) -> Tlvs {
    let mut out = Tlvs::default();
    out.put_address(LOCAL_ROUTER_ID, facts.te_addresses[0]);
    out.put_address(REMOTE_ROUTER_ID, facts.te_addresses[1]);
    if let Some(Attributes { metric, maximum, reservable, unreserved, groups, .. }) = facts.te {
        out.put(ADMINISTRATIVE_GROUP, &groups.0.to_be_bytes());
        maximum.inspect(|&maximum| out.put_bandwidths(MAXIMUM_BANDWIDTH, &[maximum]));
        out.put_bandwidths(RESERVABLE_BANDWIDTH, &[reservable]);
        out.put_bandwidths(UNRESERVED_BANDWIDTH, &unreserved);
        metric.inspect(|metric| out.put(TE_METRIC, &metric.0.to_be_bytes()));
    }
    let length = if matches!(source, Source::Ospfv2 | Source::Ospfv3) { 2 } else { 3 };
    out.put(IGP_METRIC, &facts.metric.to_be_bytes()[4 - length..]);
    facts.graceful_shutdown.then(|| out.put(GRACEFUL_LINK_SHUTDOWN, &[]));
    out
}

fn prefix_attribute(facts: &PrefixFacts) -> Tlvs {
    let mut out = Tlvs::default();
    facts.is_down.then(|| out.put(IGP_FLAGS, &[0x80]));
    (facts.tag != 0).then(|| out.put(ROUTE_TAG, &facts.tag.to_be_bytes()));
    out.put(PREFIX_METRIC, &facts.metric.to_be_bytes());
    out.put_address([FORWARDING_ADDRESS; 2], facts.forwarding_address);
    out
}
