//! The configuration of `ebb-isis.yang`, already validated and with its defaults filled in.

use std::fmt;
use std::time::Duration;

use serde::Deserialize;

use super::codec::{AreaAddress, Level, Levels, Metric, SystemId};
use crate::dataplane::{Family, IfName};
use crate::protocols::keys::Keys;
use crate::time::seconds;
use crate::topology::RouterId;

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Config {
    system_id: Option<SystemId>,
    #[serde(default, rename = "area-address")]
    pub(super) areas: Vec<AreaAddress>,
    #[serde(rename = "level-type")]
    pub(super) levels: Levels,
    pub(super) hostname: Option<Box<str>>,
    address_families: Families,
    pub(super) lsp_mtu: usize,
    /// In seconds, as in an LSP.
    pub(super) lsp_lifetime: u16,
    #[serde(deserialize_with = "seconds")]
    pub(super) lsp_refresh: Duration,
    pub(super) accept_reverse_metric: bool,
    #[serde(default)]
    authentication: Authentication,
    #[serde(default)]
    interfaces: Interfaces,
}

#[derive(Clone, Copy, Debug, Deserialize)]
struct Families {
    ipv4: bool,
    ipv6: bool,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Authentication {
    level_1: Keys,
    level_2: Keys,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Interfaces {
    interface: Vec<Interface>,
}

impl Config {
    pub fn has_areas(&self) -> bool {
        !self.areas.is_empty()
    }

    pub fn routes(&self, family: Family) -> bool {
        if family == Family::Ipv4 { self.address_families.ipv4 } else { self.address_families.ipv6 }
    }

    pub(super) fn families(&self) -> impl Iterator<Item = Family> + Clone {
        [Family::Ipv4, Family::Ipv6].into_iter().filter(|&family| self.routes(family))
    }

    pub(super) fn system_id(&self, router_id: RouterId) -> SystemId {
        self.system_id.unwrap_or_else(|| router_id.into())
    }

    /// For all but Hellos.
    pub(super) fn keys(&self, level: Level) -> &Keys {
        [&self.authentication.level_1, &self.authentication.level_2][level]
    }

    pub(super) fn interfaces(&self) -> &[Interface] {
        &self.interfaces.interface
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Interface {
    pub name: IfName,
    #[serde(rename = "interface-type")]
    pub kind: CircuitType,
    #[serde(rename = "level-type")]
    pub levels: Levels,
    pub passive: bool,
    pub metric: Metric,
    pub priority: u8,
    #[serde(deserialize_with = "seconds")]
    pub hello_interval: Duration,
    hello_multiplier: u32,
    pub hello_padding: bool,
    #[serde(deserialize_with = "seconds")]
    pub csnp_interval: Duration,
    #[serde(deserialize_with = "seconds")]
    pub lsp_retransmit_interval: Duration,
    #[serde(default)]
    pub hello_authentication: Keys,
}

impl Interface {
    pub fn holding_time(&self) -> Duration {
        self.hello_interval * self.hello_multiplier
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CircuitType {
    PointToPoint,
    Broadcast,
}

impl fmt::Display for CircuitType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Broadcast { "broadcast" } else { "point-to-point" })
    }
}
