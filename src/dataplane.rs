//! What the engine and a platform say to each other.
//!
//! A platform is Linux or the lab. It reports [`Event`]s and carries out [`Action`]s, in order.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use bytes::Bytes;
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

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
    /// The primary address comes first.
    pub addresses: Vec<Ipv4Net>,
    pub phys_address: Option<String>,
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
}

/// One reading of all counters. What could not be read is left out.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub ports: BTreeMap<IfName, Counters>,
    /// IPv4 packets forwarded, as opposed to sent or received by this router itself.
    pub forwarded: Option<u64>,
}

/// The IP protocol field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IpProtocol(pub u8);

/// A routing protocol's packet, which travels one hop.
#[derive(Clone, Debug)]
pub struct Datagram {
    pub interface: IfName,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub protocol: IpProtocol,
    pub payload: Bytes,
}

/// A protocol's wish to send and receive on an interface.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Endpoint {
    pub interface: IfName,
    pub protocol: IpProtocol,
    pub address: Ipv4Addr,
    pub group: Ipv4Addr,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NextHop {
    pub interface: IfName,
    pub gateway: Ipv4Addr,
}

/// The equal-cost next hops of one route.
pub type NextHops = BTreeSet<NextHop>;

#[derive(Clone, Debug)]
pub enum Event {
    /// A port appeared or changed, or (`None`) vanished.
    Port(IfName, Option<Port>),
    Received(Datagram),
    /// The answer to [`Action::Sample`]. Every one gets an answer.
    Sample(Sample),
}

#[derive(Clone, Debug)]
pub enum Action {
    Open(Endpoint),
    Close(Endpoint),
    Send(Datagram),
    SetAdminUp(IfName, bool),
    SetForwarding(IfName, bool),
    AddAddress(IfName, Ipv4Net),
    RemoveAddress(IfName, Ipv4Net),
    /// Adds a route, or replaces it with no moment in between when there is none.
    SetRoute(Ipv4Net, NextHops),
    RemoveRoute(Ipv4Net),
    /// Removes the routes that an earlier run left and this one has not set.
    RemoveStaleRoutes,
    Sample,
}
