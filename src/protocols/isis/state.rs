//! The operational data of `ebb-isis.yang`. Field names are the names of its nodes.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Serialize;

use super::Instance;
use super::circuit::{AdjacencyState, Attachment, Circuit};
use super::codec::{Item, Level, Metric, SystemId};
use super::lsdb::Entry;
use super::spf::{PathType, Route};
use crate::dataplane::IfName;
use crate::protocols::discards::Statistics;
use crate::protocols::routes::{Detail, RouteState};
use crate::time::Time;
use crate::topology::{RouterId, TeMetric};

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub system_id: SystemId,
    pub interfaces: Vec<InterfaceState>,
    pub database: Vec<LspState>,
    pub routes: Vec<RouteState<PathType>>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct InterfaceState {
    pub name: IfName,
    pub state: &'static str,
    pub mismatch: Option<String>,
    pub key_in_use: Option<u16>,
    pub advertised_metric: Option<Metric>,
    pub lan: Vec<LanState>,
    pub adjacencies: Adjacencies,
    pub statistics: Option<Statistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LanState {
    pub level: Level,
    pub lan_id: String,
    pub designated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Adjacencies {
    pub adjacency: Vec<NeighborState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct NeighborState {
    pub level: Level,
    pub neighbor_sysid: SystemId,
    pub hostname: Option<String>,
    pub neighbor_router_id: Option<RouterId>,
    neighbor_snpa: String,
    address: Vec<IpAddr>,
    neighbor_priority: Option<u8>,
    pub reverse_metric: Option<Metric>,
    pub state: AdjacencyState,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LspState {
    pub level: Level,
    pub lsp_id: String,
    pub remaining_lifetime: u16,
    pub sequence: u32,
    pub checksum: u16,
    pub overload: bool,
    pub attached: bool,
    pub dynamic_hostname: Option<String>,
    pub neighbor: Vec<LinkState>,
    pub prefix: Vec<PrefixState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkState {
    pub neighbor_id: String,
    pub metric: Metric,
    pub te_metric: Option<TeMetric>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PrefixState {
    pub ip_prefix: IpNet,
    pub metric: u32,
    up_down: bool,
}

impl Instance {
    pub fn state(&self, now: Time, detail: Detail) -> State {
        let lsps = self.levels().filter(|_| detail.database).flat_map(|it| self.lsdb.range(it, ..));
        let routes = self.routes.iter().take_while(|_| detail.routes);
        State {
            name: self.name.clone(),
            system_id: self.local.system,
            interfaces: self
                .circuits
                .values()
                .map(|it| self.circuit_state(now, it, detail))
                .collect(),
            database: lsps.map(|entry| LspState::new(now, entry)).collect(),
            routes: routes.map(|(&prefix, route)| route.state(prefix)).collect(),
        }
    }

    fn circuit_state(&self, now: Time, circuit: &Circuit, detail: Detail) -> InterfaceState {
        let lans = circuit.levels.each().filter_map(|level| {
            let id = circuit.sides[level].election.lan_id?;
            Some(LanState {
                level,
                lan_id: id.to_string(),
                designated: id.system == self.local.system,
            })
        });
        let adjacencies = circuit.levels.each().flat_map(|level| {
            circuit.sides[level].adjacencies.iter().map(move |(&system, it)| NeighborState {
                level,
                neighbor_sysid: system,
                hostname: self
                    .lsdb
                    .items(level, system.node(0))
                    .find_map(Item::hostname)
                    .map(String::from),
                neighbor_router_id: self.lsdb.names().router(system),
                neighbor_snpa: it.mac.to_string(),
                address: it.gateways.clone(),
                neighbor_priority: circuit.is_lan().then_some(it.priority),
                reverse_metric: it.reverse.map(|reverse| reverse.metric),
                state: it.state,
            })
        });
        let key = circuit.config.hello_authentication.sending(self.date(now));
        InterfaceState {
            name: circuit.name().clone(),
            state: match circuit.attachment {
                Attachment::Down => "down",
                Attachment::Loopback => "loopback",
                Attachment::Passive => "passive",
                Attachment::Active(_) if circuit.is_lan() => "broadcast",
                Attachment::Active(_) => "point-to-point",
            },
            mismatch: circuit.discards.mismatch(now).map(ToString::to_string),
            key_in_use: key.map(|key| key.key_id),
            advertised_metric: (circuit.attachment != Attachment::Down).then(|| circuit.metric()),
            lan: lans.collect(),
            adjacencies: Adjacencies { adjacency: adjacencies.collect() },
            statistics: detail.statistics.then(|| circuit.discards.statistics.clone()),
        }
    }
}

impl LspState {
    fn new(now: Time, entry: &Entry) -> Self {
        let (lsp, summary) = (&entry.lsp, entry.summary(now));
        let links = lsp.items.iter().filter_map(Item::link).map(|link| LinkState {
            neighbor_id: link.to.to_string(),
            metric: link.metric,
            te_metric: link.te.and_then(|te| te.metric),
        });
        let prefixes = lsp.items.iter().filter_map(Item::prefix);
        let prefixes = prefixes.map(|it| PrefixState {
            ip_prefix: it.prefix,
            metric: it.metric,
            up_down: it.is_down,
        });
        Self {
            level: lsp.level,
            lsp_id: summary.id.to_string(),
            remaining_lifetime: summary.lifetime,
            sequence: summary.sequence,
            checksum: summary.checksum,
            overload: lsp.flags.is_overloaded,
            attached: lsp.flags.is_attached,
            dynamic_hostname: lsp.items.iter().find_map(Item::hostname).map(String::from),
            neighbor: links.collect(),
            prefix: prefixes.collect(),
        }
    }
}

impl Route {
    pub fn state(&self, prefix: IpNet) -> RouteState<PathType> {
        RouteState::new(prefix, self.path_type, self)
    }
}
