//! The configuration of `ebb-ospf.yang`, already validated and with its defaults filled in.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use serde::Deserialize;

use super::codec::{AreaId, Cost, Options};
use crate::dataplane::IfName;
use crate::protocols::keys::Keys;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Config {
    areas: Areas,
    pub(super) redistribute: Redistribution,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Areas {
    area: Vec<AreaEntry>,
}

#[derive(Clone, Debug, Deserialize)]
struct AreaEntry {
    #[serde(flatten)]
    area: Area,
    #[serde(default)]
    interfaces: Interfaces,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Interfaces {
    interface: Vec<Interface>,
}

impl Config {
    pub(super) fn areas(&self) -> impl Iterator<Item = (Area, &[Interface])> {
        self.areas.area.iter().map(|it| (it.area, it.interfaces.interface.as_slice()))
    }

    pub fn has_areas(&self) -> bool {
        !self.areas.area.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Area {
    #[serde(rename = "area-id")]
    pub id: AreaId,
    #[serde(rename = "area-type")]
    pub kind: AreaType,
    /// Both are absent in a normal area.
    pub summary: Option<bool>,
    pub default_cost: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum AreaType {
    #[serde(rename = "normal-area")]
    Normal,
    #[serde(rename = "stub-area")]
    Stub,
    #[serde(rename = "nssa-area")]
    Nssa,
}

impl AreaType {
    /// The E and N bits (RFC 3101 §2.1).
    pub fn options(self) -> Options {
        match self {
            Self::Normal => Options::EXTERNAL,
            Self::Stub => Options::NONE,
            Self::Nssa => Options::NSSA,
        }
    }

    pub fn of(options: Options) -> Self {
        match options {
            _ if options.has(Options::NSSA) => Self::Nssa,
            _ if options.has(Options::EXTERNAL) => Self::Normal,
            _ => Self::Stub,
        }
    }
}

impl fmt::Display for AreaType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Normal => "a normal area",
            Self::Stub => "a stub area",
            Self::Nssa => "an NSSA",
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub struct Redistribution {
    pub connected: Option<ExternalMetric>,
    #[serde(rename = "static")]
    pub statics: Option<ExternalMetric>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ExternalMetric {
    pub metric: u32,
    pub metric_type: u8,
    pub tag: u32,
}

/// Intervals are in seconds, as in a Hello.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Interface {
    pub name: IfName,
    #[serde(rename = "interface-type")]
    pub kind: NetworkType,
    pub passive: bool,
    pub cost: Cost,
    pub input_cost: Option<Cost>,
    pub priority: u8,
    #[serde(default)]
    pub instance_id: u8,
    pub hello_interval: u16,
    dead_interval: Option<u16>,
    retransmit_interval: u16,
    pub transmit_delay: u16,
    pub mtu_ignore: bool,
    #[serde(default)]
    static_neighbors: StaticNeighbors,
    #[serde(default)]
    topologies: Topologies,
    #[serde(default)]
    pub authentication: Keys,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NetworkType {
    PointToPoint,
    Broadcast,
    NonBroadcast,
    PointToMultipoint,
    Hybrid,
}

impl NetworkType {
    pub fn has_designated_router(self) -> bool {
        matches!(self, Self::Broadcast | Self::NonBroadcast | Self::Hybrid)
    }

    /// Whether the router-LSA has one link to the network, and not one to each neighbor.
    pub fn is_transit(self) -> bool {
        matches!(self, Self::Broadcast | Self::NonBroadcast)
    }

    /// Whether one copy of an update serves several neighbors.
    pub fn floods_by_multicast(self) -> bool {
        matches!(self, Self::Broadcast | Self::Hybrid)
    }
}

impl fmt::Display for NetworkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::PointToPoint => "point-to-point",
            Self::Broadcast => "broadcast",
            Self::NonBroadcast => "non-broadcast",
            Self::PointToMultipoint => "point-to-multipoint",
            Self::Hybrid => "hybrid",
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
struct StaticNeighbors {
    neighbor: Vec<StaticNeighbor>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
struct StaticNeighbor {
    identifier: IpAddr,
    cost: Option<Cost>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
struct Topologies {
    topology: Vec<Topology>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Topology {
    mt_id: u8,
    cost: Option<Cost>,
}

impl Interface {
    pub fn dead_interval(&self) -> u32 {
        // OSPFv3 has 16 bits for it.
        self.dead_interval.unwrap_or(self.hello_interval.saturating_mul(4)).into()
    }

    pub fn hello_time(&self) -> Duration {
        Duration::from_secs(self.hello_interval.into())
    }

    pub fn dead_time(&self) -> Duration {
        Duration::from_secs(self.dead_interval().into())
    }

    pub fn retransmit_time(&self) -> Duration {
        Duration::from_secs(self.retransmit_interval.into())
    }

    pub fn static_neighbors(&self) -> impl Iterator<Item = IpAddr> {
        self.static_neighbors.neighbor.iter().map(|it| it.identifier)
    }

    /// The Neighbor Output Cost of RFC 6845 §4.2.
    pub fn cost_to(&self, neighbor: IpAddr) -> Cost {
        let listed = self.static_neighbors.neighbor.iter().find(|it| it.identifier == neighbor);
        listed.and_then(|it| it.cost).unwrap_or(self.cost)
    }

    /// The topologies other than the default, in ascending order (RFC 4915 §3.4).
    pub fn topologies(&self) -> Vec<(u8, Cost)> {
        let all = self.topologies.topology.iter();
        let mut costs = Vec::from_iter(all.map(|it| (it.mt_id, it.cost.unwrap_or(self.cost))));
        costs.sort();
        costs
    }
}
