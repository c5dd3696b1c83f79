//! The configuration of `ebb-ldp.yang`, already validated and with its defaults filled in.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde::Deserialize;

use super::codec::TlvType;
use crate::dataplane::IfName;
use crate::dataplane::transport::Secret;
use crate::time::seconds;
use crate::topology::RouterId;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Config {
    pub(super) global: Global,
    pub(super) discovery: Discovery,
    pub(super) peers: Peers,
}

impl Config {
    pub(super) fn transport_address(&self, lsr_id: RouterId) -> Ipv4Addr {
        self.global.transport_address.unwrap_or(lsr_id.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Global {
    transport_address: Option<Ipv4Addr>,
    pub explicit_null: bool,
    #[serde(deserialize_with = "seconds")]
    pub igp_synchronization_delay: Duration,
    pub graceful_shutdown: GracefulShutdown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct GracefulShutdown {
    pub enabled: bool,
    pub requests: u8,
    timer: Option<u16>,
    pub tlv_type: TlvType,
    pub capability_type: TlvType,
}

impl GracefulShutdown {
    /// The draft, §6, step 4.
    pub fn timer(self, hold_time: Duration) -> Duration {
        self.timer.map_or(hold_time, |timer| Duration::from_secs(timer.into()))
    }

    pub fn capability(self) -> Option<TlvType> {
        self.enabled.then_some(self.capability_type)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Discovery {
    pub interfaces: Interfaces,
    pub targeted: Targeted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct HelloTimers {
    #[serde(deserialize_with = "seconds")]
    pub hello_holdtime: Duration,
    #[serde(deserialize_with = "seconds")]
    pub hello_interval: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Interfaces {
    #[serde(flatten)]
    pub timers: HelloTimers,
    #[serde(default)]
    pub interface: Vec<Interface>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Interface {
    pub name: IfName,
    pub igp_synchronization: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Targeted {
    #[serde(flatten)]
    pub timers: HelloTimers,
    pub hello_accept: HelloAccept,
    #[serde(default)]
    pub target: Vec<Target>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct HelloAccept {
    pub enabled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Target {
    pub adjacent_address: Ipv4Addr,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Peers {
    authentication: Authentication,
    #[serde(deserialize_with = "seconds")]
    pub session_ka_holdtime: Duration,
    ttl_security: bool,
    #[serde(default)]
    peer: Vec<Peer>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
struct Authentication {
    key: Option<Secret>,
    required: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Peer {
    lsr_id: RouterId,
    #[serde(default)]
    authentication: Authentication,
    ttl_security: Option<bool>,
}

impl Peers {
    fn find(&self, id: RouterId) -> Option<&Peer> {
        self.peer.iter().find(|peer| peer.lsr_id == id)
    }

    pub fn key(&self, id: RouterId) -> Option<&Secret> {
        let own = self.find(id).and_then(|peer| peer.authentication.key.as_ref());
        own.or(self.authentication.key.as_ref())
    }

    /// §2.9.2.
    pub fn admits(&self, id: RouterId) -> bool {
        !self.authentication.required || self.key(id).is_some()
    }

    /// For one peer, or (`None`) for whoever has no setting of its own.
    pub fn has_ttl_security(&self, id: Option<RouterId>) -> bool {
        id.and_then(|id| self.find(id)?.ttl_security).unwrap_or(self.ttl_security)
    }
}
