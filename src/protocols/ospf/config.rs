//! The configuration of `ebb-ospf.yang`, already validated and with its defaults filled in.

use std::time::Duration;

use serde::Deserialize;

use super::codec::{AreaId, Cost};
use crate::dataplane::IfName;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Config {
    areas: Areas,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Areas {
    area: Vec<Area>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Area {
    area_id: AreaId,
    #[serde(default)]
    interfaces: Interfaces,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Interfaces {
    interface: Vec<Interface>,
}

impl Config {
    /// The one area that the model allows, and its interfaces.
    pub fn area(&self) -> Option<(AreaId, &[Interface])> {
        self.areas.area.first().map(|area| (area.area_id, area.interfaces.interface.as_slice()))
    }
}

/// Intervals are in seconds, as in a Hello.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Interface {
    pub name: IfName,
    pub(super) passive: bool,
    pub(super) cost: Cost,
    pub(super) hello_interval: u16,
    dead_interval: Option<u16>,
    retransmit_interval: u16,
    pub(super) transmit_delay: u16,
    pub(super) mtu_ignore: bool,
}

impl Interface {
    pub(super) fn dead_interval(&self) -> u32 {
        self.dead_interval.map_or(4 * u32::from(self.hello_interval), u32::from)
    }

    pub(super) fn hello_time(&self) -> Duration {
        Duration::from_secs(self.hello_interval.into())
    }

    pub(super) fn dead_time(&self) -> Duration {
        Duration::from_secs(self.dead_interval().into())
    }

    pub(super) fn retransmit_time(&self) -> Duration {
        Duration::from_secs(self.retransmit_interval.into())
    }
}
