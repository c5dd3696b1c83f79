//! What the engine and a platform say to each other.
//!
//! A platform is Linux or the lab. It reports [`Event`]s and carries out [`Action`]s, in order.
//!
//! | File | Holds |
//! |---|---|
//! | `frames` | the packets of IS-IS, which are not IP |
//! | `transport`, `calls` | TCP and UDP on a port of ours, and TCP to servers |

pub mod calls;
pub mod frames;
pub mod transport;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use bytes::Bytes;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

/// Of one route. A netlink attribute has room for some thousands, but nobody needs more than this.
pub const MAX_NEXT_HOPS: usize = 64;

/// An interface's name, the same in YANG and in the kernel.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct IfName(Arc<str>);

impl IfName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for IfName {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl fmt::Display for IfName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}

/// The IF-MIB's ifIndex. Unlike the kernel's index, it stays with a name across restarts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct IfIndex(pub u32);

/// An interface as the platform finds it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Port {
    pub admin_up: bool,
    /// Enabled, and with carrier.
    pub running: bool,
    pub loopback: bool,
    pub mtu: u16,
    /// In bits a second.
    pub speed: Option<u64>,
    /// The primary address comes first.
    pub addresses: Vec<Ipv4Net>,
    /// Those that are ready for use, link-local ones too.
    pub ipv6_addresses: Vec<Ipv6Net>,
    pub phys_address: Option<String>,
}

impl Port {
    pub fn all_addresses(&self) -> impl Iterator<Item = IpNet> {
        let ipv6 = self.ipv6_addresses.iter().map(|&it| it.into());
        self.addresses.iter().map(|&it| it.into()).chain(ipv6)
    }
}

/// A port's counters, from whenever the platform last cleared them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub in_packets: u64,
    pub in_multicast: u64,
    pub in_octets: u64,
    pub in_discards: u64,
    pub in_errors: u64,
    pub out_packets: u64,
    pub out_octets: u64,
    pub out_discards: u64,
    pub out_errors: u64,
    /// Those of the packets that had a label.
    pub in_labelled: u64,
    pub out_labelled: u64,
}

impl Counters {
    pub fn plus(self, other: Self) -> Self {
        let sum = |field: fn(&Self) -> u64| field(&self).wrapping_add(field(&other));
        Self {
            in_packets: sum(|it| it.in_packets),
            in_multicast: sum(|it| it.in_multicast),
            in_octets: sum(|it| it.in_octets),
            in_discards: sum(|it| it.in_discards),
            in_errors: sum(|it| it.in_errors),
            out_packets: sum(|it| it.out_packets),
            out_octets: sum(|it| it.out_octets),
            out_discards: sum(|it| it.out_discards),
            out_errors: sum(|it| it.out_errors),
            in_labelled: sum(|it| it.in_labelled),
            out_labelled: sum(|it| it.out_labelled),
        }
    }
}

/// One reading of all counters. What could not be read is left out.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub ports: BTreeMap<IfName, Counters>,
    /// IP and labelled packets forwarded, as opposed to sent or received by this router itself.
    pub forwarded: Option<u64>,
    /// The port that the host's route to each address leaves by, whoever made that route.
    pub egresses: BTreeMap<IpAddr, Option<IfName>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::Ipv4 } else { Self::Ipv6 }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Ipv4 { "IPv4" } else { "IPv6" })
    }
}

/// The IP protocol field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IpProtocol(pub u8);

impl IpProtocol {
    pub const UDP: Self = Self(17);
}

/// A routing protocol's packet, which is for the neighbor.
#[derive(Clone, Debug)]
pub struct Datagram {
    pub interface: IfName,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: IpProtocol,
    /// For UDP: the port at both ends. The payload is then what follows the UDP header.
    pub port: Option<u16>,
    /// Without it, it is sent to its destination, on the link, with a TTL of 1.
    pub steering: Option<Steering>,
    pub payload: Bytes,
}

impl Datagram {
    /// Whom it is handed to on the link.
    pub fn recipient(&self) -> IpAddr {
        self.steering.map_or(self.destination, |steering| steering.via.into())
    }
}

/// For a packet whose addresses need not be those of the link.
#[derive(Clone, Copy, Debug)]
pub struct Steering {
    pub via: Ipv4Addr,
    pub ttl: u8,
    /// RFC 2113.
    pub router_alert: bool,
}

/// A protocol's wish to send and receive on an interface.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Endpoint {
    pub interface: IfName,
    pub protocol: IpProtocol,
    /// For UDP, which then takes only what is sent to the first group.
    pub port: Option<u16>,
    pub address: IpAddr,
    /// Without any, it sends with [`Steering`], and takes packets that have a Router Alert
    /// whoever they are addressed to.
    pub groups: Vec<IpAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NextHop<A = Ipv4Addr> {
    pub interface: IfName,
    pub gateway: A,
}

impl NextHop {
    pub fn to_ip(&self) -> NextHop<IpAddr> {
        NextHop { interface: self.interface.clone(), gateway: self.gateway.into() }
    }
}

impl NextHop<IpAddr> {
    /// The gateway of a route's only next hop, if its IPv6 prefix is on the link itself.
    pub const ON_LINK: IpAddr = IpAddr::V6(std::net::Ipv6Addr::UNSPECIFIED);

    pub fn to_ipv4(&self) -> Option<NextHop> {
        Some(NextHop { interface: self.interface.clone(), gateway: ipv4(self.gateway)? })
    }
}

pub fn ipv4(address: IpAddr) -> Option<Ipv4Addr> {
    if let IpAddr::V4(address) = address { Some(address) } else { None }
}

/// The equal-cost next hops of one route.
pub type NextHops<A = Ipv4Addr> = BTreeSet<NextHop<A>>;

/// An MPLS label, or the number of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Label(pub u32);

impl Label {
    /// Has the router that gets it pop it (RFC 3032 §2.1).
    pub const EXPLICIT_NULL: Self = Self(0);
    /// Asks the router before to pop its label (RFC 3032 §2.1).
    pub const IMPLICIT_NULL: Self = Self(3);

    /// Whether a neighbor can ask for it on IPv4 packets.
    pub fn can_be_sent(self) -> bool {
        matches!(self.0, 0 | 3 | 16..=0xf_ffff)
    }
}

/// What selects the traffic of an LSP.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ingress {
    /// At a tunnel's head end. It comes before any other route to the same prefix.
    Prefix(Ipv4Net),
    /// Where LDP first labels a packet. It comes before the IP route.
    Fec(Ipv4Net),
    /// On any interface.
    Label(Label),
    Channel(IfName, Label),
}

impl fmt::Display for Ingress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(prefix) => write!(f, "the tunnel to {prefix}"),
            Self::Fec(prefix) => write!(f, "the LSP to {prefix}"),
            Self::Label(label) => write!(f, "label {}", label.0),
            Self::Channel(interface, label) => write!(f, "channel {} of {interface}", label.0),
        }
    }
}

/// Where it goes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Egress {
    /// With this label, or as plain IP.
    Packet(NextHop, Option<Label>),
    Channel(NextHop, Label),
    /// To this router's own IP.
    Local,
}

/// They share the traffic.
pub type Egresses = BTreeSet<Egress>;

#[derive(Clone, Debug)]
pub enum Event {
    /// A port appeared or changed, or (`None`) vanished.
    Port(IfName, Option<Port>),
    Received(Datagram),
    Frame(frames::Frame),
    Transport(transport::Report),
    Call(calls::CallId, calls::Report),
    /// The answer to [`Action::Sample`]. Every one gets an answer.
    Sample(Sample),
    /// Whether labels can be switched, and if not, why. They are taken to be until this says not.
    Mpls(Result<(), String>),
    /// The answer to [`Action::Switch`]. A refusal may be followed by a success.
    Switched {
        ingress: Ingress,
        egresses: Egresses,
        is_done: bool,
    },
}

#[derive(Clone, Debug)]
pub enum Action {
    Open(Endpoint),
    Close(Endpoint),
    Send(Datagram),
    /// It takes the place of any other on its interface.
    Attach(frames::Station),
    Detach(frames::Station),
    SendFrame(frames::Frame),
    Transport(transport::Command),
    Call(calls::CallId, calls::Command),
    SetAdminUp(IfName, bool),
    SetForwarding(IfName, bool),
    AddAddress(IfName, Ipv4Net),
    RemoveAddress(IfName, Ipv4Net),
    /// Adds a route, or replaces it with no moment in between when there is none.
    SetRoute(IpNet, NextHops<IpAddr>),
    RemoveRoute(IpNet),
    /// Takes labelled packets on an interface, up to this label, or (`None`) no longer.
    AcceptLabels(IfName, Option<Label>),
    /// The same as `SetRoute` for an LSP. With no egress it is removed.
    Switch(Ingress, Egresses),
    /// Removes the routes that an earlier run left and this one has not set.
    RemoveStaleRoutes,
    /// With the addresses whose routes are to be looked up.
    Sample(BTreeSet<IpAddr>),
}
