//! The configuration of `ebb-graceful-shutdown.yang`, already validated and with its defaults.

use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ramp::Pace;
use super::window::Window;
use super::{Layer, Protocol, ProtocolId, Resource, World};
use crate::dataplane::{IfName, Label};
use crate::time::{milliseconds, seconds};

/// As in the model.
const MAX_PARTS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RequestName(pub String);

#[derive(Clone, Debug, Deserialize)]
pub struct Config {
    pub(super) policy: Policy,
    #[serde(default)]
    request: Vec<Entry>,
    /// Whoever made the commit that this comes from.
    #[serde(skip)]
    pub author: Option<Author>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Author {
    /// For people.
    pub name: String,
    /// The two ends of a remote client's connection.
    pub source: Option<IpAddr>,
    pub destination: Option<IpAddr>,
}

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Entry {
    pub name: RequestName,
    pub description: Option<String>,
    #[serde(flatten)]
    pub spec: Spec,
}

impl Config {
    pub(super) fn requests(self) -> impl Iterator<Item = Entry> {
        self.request.into_iter()
    }

    /// A request whose window ends before it starts. YANG cannot compare dates.
    pub fn backward_window(&self) -> Option<&RequestName> {
        self.request.iter().find(|entry| entry.spec.window.is_backward()).map(|entry| &entry.name)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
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
    #[serde(deserialize_with = "seconds")]
    pub startup_drain: Duration,
    pub reopen_when_needed: bool,
    pub loop_free: Pace,
    #[serde(default)]
    pub guards: Guards,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Guards {
    pub max_drains: Option<u16>,
    /// Percent.
    pub max_utilization: Option<u8>,
    pub interface: Vec<GuardedInterface>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct GuardedInterface {
    pub name: IfName,
    pub protected: bool,
    pub capacity: Option<u64>,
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
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    #[serde(default)]
    pub mode: Mode,
    #[serde(default)]
    pub last_resort: LastResort,
    #[serde(default)]
    pub window: Window,
    /// Seconds.
    pub give_up_after: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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

    /// The links that it stands for now. A bundle stands for its members.
    pub(super) fn links(&self, world: &World) -> BTreeSet<IfName> {
        match self.node {
            true => world.protocols_in(&self.scope).flat_map(Protocol::links).collect(),
            false => self.interface.iter().flat_map(world.carriers).collect(),
        }
    }

    /// What LSPs and adjacencies are to leave.
    pub(super) fn resources(&self, world: &World, links: &BTreeSet<IfName>) -> BTreeSet<Resource> {
        match &self.labels {
            _ if self.node => [Resource::Node].into(),
            Some(labels) => {
                let on = |link: IfName| {
                    labels.label.iter().map(move |&label| Resource::Label(link.clone(), label))
                };
                (world.carriers)(&labels.interface).into_iter().flat_map(on).collect()
            }
            None => {
                let targets = self.targeted_adjacency.iter().copied().map(Resource::Target);
                links.iter().cloned().map(Resource::Link).chain(targets).collect()
            }
        }
    }

    /// What is wrong with one that the model has not checked, given what is configured.
    pub fn fault(&self, interfaces: &[&IfName], protocols: &[&dyn Protocol]) -> Option<String> {
        let targets = [
            self.node,
            self.labels.is_some(),
            !self.interface.is_empty(),
            !self.targeted_adjacency.is_empty(),
        ];
        let mut named = self.interface.iter().chain(self.labels.iter().map(|it| &it.interface));
        if targets.into_iter().filter(|&is_named| is_named).count() != 1 {
            Some(
                "name one kind of target: interfaces, the node, labels or targeted adjacencies"
                    .into(),
            )
        } else if self.labels.as_ref().map_or(self.targeted_adjacency.len(), |it| it.label.len())
            > MAX_PARTS
        {
            Some(format!("name at most {MAX_PARTS} labels or targeted adjacencies"))
        } else if let Some(name) = named.find(|name| !interfaces.contains(name)) {
            Some(format!("there is no interface \"{name}\"; configured are: {}", list(interfaces)))
        } else {
            let unknown =
                self.scope.0.iter().find(|&id| protocols.iter().all(|it| it.id() != *id))?;
            Some(format!("no protocol of the type {unknown} is configured"))
        }
    }
}

fn list(items: impl IntoIterator<Item: fmt::Display>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

/// For people.
impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.shuts_ports() { "shutdown of " } else { "drain of " })?;
        match &self.labels {
            _ if self.node => f.write_str("the node"),
            Some(it) => write!(
                f,
                "label {} on {}",
                list(it.label.iter().map(|label| label.0)),
                it.interface
            ),
            None if self.interface.is_empty() => {
                write!(f, "the target {}", list(&self.targeted_adjacency))
            }
            None => f.write_str(&list(&self.interface)),
        }?;
        if self.scope.is_everything() { Ok(()) } else { write!(f, " for {}", list(&self.scope.0)) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Shutdown,
    DrainOnly,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LastResort {
    #[default]
    Wait,
    Cancel,
    Force,
}

/// The protocols that a request is about. None named means all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope(BTreeSet<ProtocolId>);

impl Scope {
    pub fn is_everything(&self) -> bool {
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
