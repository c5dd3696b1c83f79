//! The operational data of `ebb-ospf.yang`. Field names are the names of its nodes.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::Serialize;

use super::codec::{Age, AreaId, Cost, Destination, LinkType, LsaBody, LsaType, Version};
use super::interface::{Attachment, Interface};
use super::lsdb::{Entry, Key, Scope};
use super::routes::{PathType, Route};
use super::{Instance, neighbor};
use crate::dataplane::IfName;
use crate::protocols::discards::Statistics;
use crate::protocols::routes::{Detail, RouteState};
use crate::time::Time;
use crate::topology::RouterId;

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub version: Version,
    pub areas: Vec<AreaId>,
    pub interfaces: Vec<InterfaceState>,
    pub database: Vec<LsaState>,
    pub routes: Vec<RouteState<PathType>>,
}

impl State {
    pub fn is_same_instance(&self, other: &Self) -> bool {
        (&self.name, self.version) == (&other.name, other.version)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct InterfaceState {
    pub name: IfName,
    #[serde(skip)]
    pub area: AreaId,
    pub state: &'static str,
    pub dr_router_id: Option<RouterId>,
    pub bdr_router_id: Option<RouterId>,
    pub mismatch: Option<String>,
    pub key_in_use: Option<u16>,
    pub advertised_cost: Option<Cost>,
    pub neighbors: Neighbors,
    pub statistics: Option<Statistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Neighbors {
    pub neighbor: Vec<NeighborState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct NeighborState {
    pub neighbor_router_id: RouterId,
    pub address: IpAddr,
    pub cost: Option<Cost>,
    pub state: neighbor::State,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LsaState {
    /// `None` if it is flooded through the whole domain.
    #[serde(skip)]
    pub area: Option<AreaId>,
    pub lsa_type: LsaType,
    pub lsa_id: Ipv4Addr,
    pub adv_router: RouterId,
    pub age: Age,
    pub seq_num: u32,
    checksum: u16,
    pub link: Vec<LinkState>,
    pub graceful_link_shutdown: Option<bool>,
    pub destination: Option<String>,
    pub metric: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkState {
    #[serde(rename = "type")]
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    pub link_data: Ipv4Addr,
    pub metric: Cost,
    pub topology: Vec<TopologyState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct TopologyState {
    pub mt_id: u8,
    pub metric: Cost,
}

impl Instance {
    pub fn state(&self, now: Time, detail: Detail) -> State {
        let interfaces = self.interfaces.values();
        let lsas =
            self.lsdb.iter().take_while(|(key, _)| detail.database && key.scope <= Scope::Domain);
        let routes = self.routes.iter().take_while(|_| detail.routes);
        State {
            name: self.name.clone(),
            version: self.version,
            areas: self.areas.keys().copied().collect(),
            interfaces: interfaces.map(|it| it.state(now, self.date(now), detail)).collect(),
            database: lsas.map(|(key, entry)| LsaState::new(now, key, entry)).collect(),
            routes: routes.map(|(&prefix, route)| route.state(prefix)).collect(),
        }
    }
}

impl Interface {
    fn state(&self, now: Time, date: Timestamp, detail: Detail) -> InterfaceState {
        let neighbor = self.neighbors.iter().map(|(id, neighbor)| NeighborState {
            neighbor_router_id: *id,
            address: neighbor.peer.address,
            cost: self.remotes.get(id).map(|remote| self.cost_to(remote)),
            state: neighbor.state,
        });
        let named = |handle: Option<Ipv4Addr>| {
            let mut peers = self.neighbors.values().map(|it| it.peer).chain(self.own_peer());
            peers.find(|peer| Some(peer.handle()) == handle).map(|peer| peer.router_id)
        };
        InterfaceState {
            name: self.name().clone(),
            area: self.area.id,
            state: match self.attachment {
                Attachment::Down => "down",
                Attachment::Loopback => "loopback",
                Attachment::Passive => "passive",
                _ if !self.kind().has_designated_router() => "point-to-point",
                _ if self.election.waiting_until.is_some() => "waiting",
                _ if self.is_designated() => "dr",
                _ if self.is_backup() => "bdr",
                _ => "dr-other",
            },
            dr_router_id: named(self.election.choice.designated),
            bdr_router_id: named(self.election.choice.backup),
            mismatch: self.mismatch(now).map(ToString::to_string),
            key_in_use: self.config.authentication.sending(date).map(|key| key.key_id),
            advertised_cost: (self.attachment != Attachment::Down).then(|| self.cost()),
            neighbors: Neighbors { neighbor: neighbor.collect() },
            statistics: detail.statistics.then(|| self.discards.statistics.clone()),
        }
    }
}

impl LsaState {
    fn new(now: Time, key: &Key, entry: &Entry) -> Self {
        let (header, body) = (entry.header(now), &entry.lsa.body);
        let (links, graceful_link_shutdown, metric) = match body {
            LsaBody::Router(router) => (router.links.as_slice(), None, None),
            LsaBody::ExtendedLink(link) => (&[][..], Some(link.graceful_shutdown), None),
            LsaBody::ExtendedRouter(router, flags) => {
                (router.links.as_slice(), Some(flags.contains(&true)), None)
            }
            LsaBody::Summary(summary) => (&[][..], None, Some(summary.metric)),
            LsaBody::External(external) => (&[][..], None, Some(external.metric)),
            _ => (&[][..], None, None),
        };
        let links = links.iter().map(|link| LinkState {
            link_type: link.link_type,
            link_id: link.id,
            link_data: link.data,
            metric: link.cost,
            topology: link
                .topologies
                .iter()
                .map(|&(mt_id, metric)| TopologyState { mt_id, metric })
                .collect(),
        });
        Self {
            area: if let Scope::Area(area) = key.scope { Some(area) } else { None },
            destination: body.destination().map(|destination| match destination {
                Destination::Prefix(prefix) => prefix.to_string(),
                Destination::Router(router) => router.to_string(),
            }),
            metric,
            lsa_type: header.id.ls_type,
            lsa_id: header.id.link_state_id,
            adv_router: header.id.advertising_router,
            age: header.age,
            seq_num: header.sequence.0.cast_unsigned(),
            checksum: header.checksum,
            link: links.collect(),
            graceful_link_shutdown,
        }
    }
}

impl Route {
    pub fn state(&self, prefix: IpNet) -> RouteState<PathType> {
        let state = RouteState::new(prefix, self.path_type, self);
        match self.path_type {
            PathType::External2 => RouteState { metric: self.type_2_cost, ..state },
            _ => state,
        }
    }
}
