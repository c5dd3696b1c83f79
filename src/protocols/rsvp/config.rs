//! The configuration of `ebb-rsvp-te.yang`, already validated and with its defaults filled in.

use std::collections::BTreeSet;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::dataplane::IfName;
use crate::time::milliseconds;
use crate::topology::{Affinities, Bandwidth, Demand, Groups, Priority, Switching, TeMetric};

#[derive(Clone, Debug, Deserialize)]
pub struct Config {
    #[serde(flatten)]
    pub(super) policy: Policy,
    #[serde(default)]
    interfaces: Interfaces,
    #[serde(default)]
    tunnels: Tunnels,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Interfaces {
    interface: Vec<Interface>,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Tunnels {
    tunnel: Vec<Tunnel>,
}

impl Config {
    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces.interface
    }

    pub(super) fn tunnels(&self) -> &[Tunnel] {
        &self.tunnels.tunnel
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Policy {
    #[serde(deserialize_with = "milliseconds")]
    pub refresh_interval: Duration,
    pub hello: Hello,
    pub reroute: Reroute,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Hello {
    pub enabled: bool,
    #[serde(deserialize_with = "milliseconds")]
    pub interval: Duration,
    misses: u8,
}

impl Hello {
    /// How long a neighbor may be silent.
    pub(super) fn patience(&self) -> Duration {
        self.interval * self.misses.into() - self.interval / 2
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Reroute {
    pub error_code: RequestCode,
    pub link_format: LinkFormat,
    pub admit_known_tunnels: bool,
    pub local_repair: bool,
    pub boundary: bool,
    #[serde(deserialize_with = "milliseconds")]
    pub avoid_time: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub teardown_delay: Duration,
    reoptimize: bool,
    #[serde(deserialize_with = "milliseconds")]
    pub reoptimize_delay: Duration,
}

impl Reroute {
    /// `None` if tunnels stay where they are.
    pub(super) fn reoptimizes_after(&self) -> Option<Duration> {
        self.reoptimize.then_some(self.reoptimize_delay)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RequestCode {
    Notify,
    Reroute,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LinkFormat {
    IfId,
    Plain,
}

/// A TE link. Bandwidths are those of each member, or of each lambda.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Interface {
    pub name: IfName,
    #[serde(default)]
    pub member: BTreeSet<IfName>,
    #[serde(default)]
    pub(super) remote_id: u32,
    pub(super) bandwidth: Bandwidth,
    reservable_bandwidth: Option<Bandwidth>,
    pub(super) te_metric: Option<TeMetric>,
    #[serde(default)]
    pub(super) admin_group: Groups,
    pub(super) switching: Switching,
    lambdas: Option<u16>,
    pub(super) refresh_reduction: bool,
    pub(super) path_state_removed: bool,
}

impl Interface {
    pub fn is_bundle(&self) -> bool {
        !self.member.is_empty()
    }

    /// The interfaces that carry its LSPs.
    pub(super) fn carriers(&self) -> BTreeSet<IfName> {
        if self.is_bundle() { self.member.clone() } else { [self.name.clone()].into() }
    }

    pub(super) fn reservable(&self) -> Bandwidth {
        self.reservable_bandwidth.unwrap_or(self.bandwidth)
    }

    /// Where it does not switch packets, its labels are the channels from 1 to this.
    pub(super) fn channels(&self) -> Option<u16> {
        (self.switching != Switching::Packet).then(|| self.lambdas.unwrap_or(1))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TunnelName(pub Arc<str>);

impl fmt::Display for TunnelName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Tunnel {
    pub name: TunnelName,
    pub destination: Ipv4Addr,
    #[serde(default)]
    pub prefix: BTreeSet<Ipv4Net>,
    pub bandwidth: Bandwidth,
    pub setup_priority: Priority,
    pub hold_priority: Priority,
    pub switching: Switching,
    #[serde(flatten)]
    pub affinities: Affinities,
    #[serde(default)]
    pub hop: Vec<Hop>,
    #[serde(default)]
    pub exclude: BTreeSet<Ipv4Addr>,
    pub expand_loose_hops: bool,
    pub path_computation: Computer,
    pub boundary_rerouting: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Computer {
    Local,
    Pce,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Hop {
    pub address: Ipv4Addr,
    pub loose: bool,
}

impl Tunnel {
    pub fn demand(&self) -> Demand {
        let &Self { bandwidth, setup_priority: setup, affinities, switching, .. } = self;
        Demand { bandwidth, setup, affinities, switching }
    }

    pub fn prefixes(&self) -> BTreeSet<Ipv4Net> {
        if self.prefix.is_empty() { [self.destination.into()].into() } else { self.prefix.clone() }
    }

    /// Whether an LSP that was set up for `other` will do for this.
    pub fn signals_like(&self, other: &Self) -> bool {
        *self == Self { prefix: self.prefix.clone(), ..other.clone() }
    }
}
