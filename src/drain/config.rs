//! The configuration of `ebb-graceful-shutdown.yang`, already validated and with its defaults.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Layer, Protocol, ProtocolId};
use crate::dataplane::{IfName, Label};
use crate::time::milliseconds;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RequestName(pub String);

#[derive(Clone, Debug, Deserialize)]
pub struct Config {
    pub(super) policy: Policy,
    #[serde(default)]
    request: Vec<Entry>,
}

#[derive(Clone, Debug, Deserialize)]
struct Entry {
    name: RequestName,
    #[serde(flatten)]
    spec: Spec,
}

impl Config {
    pub(super) fn requests(self) -> impl Iterator<Item = (RequestName, Spec)> {
        self.request.into_iter().map(|entry| (entry.name, entry.spec))
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Policy {
    /// Packets a second.
    pub traffic_threshold: u32,
    #[serde(deserialize_with = "milliseconds")]
    pub hold_time: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub far_end_timeout: Duration,
    pub release_far_end: Release,
    #[serde(deserialize_with = "milliseconds")]
    pub signal_delay: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub reroute_timeout: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub convergence_timeout: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub restore_delay: Duration,
    #[serde(deserialize_with = "milliseconds")]
    pub restore_timeout: Duration,
}

/// When to end the adjacency with a far end that goes on using the link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Release {
    #[default]
    BeforeShutdown,
    Always,
    Never,
}

/// What a request asks for.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Spec {
    #[serde(default)]
    pub interface: BTreeSet<IfName>,
    #[serde(default)]
    pub node: bool,
    pub labels: Option<Labels>,
    #[serde(default)]
    pub targeted_adjacency: BTreeSet<Ipv4Addr>,
    #[serde(default, rename = "protocol")]
    pub scope: Scope,
    mode: Mode,
    pub last_resort: LastResort,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Labels {
    pub interface: IfName,
    pub label: BTreeSet<Label>,
}

impl Spec {
    /// A request for some protocols, or for a part of one, leaves the port to the others.
    pub fn shuts_ports(&self) -> bool {
        self.mode == Mode::Shutdown && self.scope.is_everything() && !self.is_for_parts()
    }

    /// Whether its target is something that has no port and no counters.
    pub fn is_for_parts(&self) -> bool {
        self.labels.is_some() || !self.targeted_adjacency.is_empty()
    }

    /// Whether it moves only labelled packets, and leaves the routes where they are.
    pub fn leaves_routes(&self, protocols: &[&dyn Protocol]) -> bool {
        let mut named = protocols.iter().filter(|protocol| self.scope.covers(&protocol.id()));
        self.is_for_parts()
            || !self.scope.is_everything() && named.all(|it| it.layer() == Layer::Labels)
    }

    /// Whether LSPs that do not move are removed.
    pub fn evicts(&self) -> bool {
        self.last_resort == LastResort::Force && self.mode == Mode::Shutdown
    }

    pub fn is_forced(&self) -> bool {
        self.last_resort == LastResort::Force && self.shuts_ports()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Mode {
    Shutdown,
    DrainOnly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LastResort {
    Wait,
    Cancel,
    Force,
}

/// The protocols that a request is about. None named means all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope(BTreeSet<ProtocolId>);

impl Scope {
    fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    pub fn covers(&self, protocol: &ProtocolId) -> bool {
        self.is_everything() || self.0.contains(protocol)
    }

    pub fn widen(&mut self, other: Self) {
        if self.is_everything() || other.is_everything() {
            self.0.clear();
        } else {
            self.0.extend(other.0);
        }
    }
}
