//! The operational data of `ebb-ospf.yang`. Field names are the names of its nodes.

use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use serde::Serialize;

use super::codec::{Age, AreaId, Cost, LinkType, LsaBody, LsaType};
use super::interface::{Attachment, Interface};
use super::lsdb::Entry;
use super::spf::{PathType, Route};
use super::{Instance, neighbor};
use crate::dataplane::IfName;
use crate::time::Time;
use crate::topology::{Distance, RouterId};

/// The costly parts of the state that a read wants.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    pub statistics: bool,
    pub database: bool,
    pub routes: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub area: AreaId,
    pub interfaces: Vec<InterfaceState>,
    pub database: Vec<LsaState>,
    pub routes: Vec<RouteState>,
}

impl State {
    pub fn is_same_instance(&self, other: &Self) -> bool {
        (&self.name, self.area) == (&other.name, other.area)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct InterfaceState {
    pub name: IfName,
    state: &'static str,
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
    pub address: Ipv4Addr,
    pub state: neighbor::State,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Statistics {
    pub malformed: u64,
    pub rejected: u64,
    pub last_discard: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LsaState {
    pub lsa_type: LsaType,
    pub lsa_id: Ipv4Addr,
    pub adv_router: RouterId,
    pub age: Age,
    pub seq_num: u32,
    checksum: u16,
    pub link: Vec<LinkState>,
    pub graceful_link_shutdown: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkState {
    #[serde(rename = "type")]
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    pub link_data: Ipv4Addr,
    pub metric: Cost,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteState {
    pub prefix: Ipv4Net,
    pub route_type: PathType,
    pub metric: u32,
    next_hops: NextHopsState,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
struct NextHopsState {
    next_hop: Vec<NextHopState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
struct NextHopState {
    outgoing_interface: IfName,
    next_hop: Ipv4Addr,
}

impl Instance {
    pub fn state(&self, now: Time, detail: Detail) -> State {
        let interfaces = self.interfaces.values();
        let lsas =
            self.lsdb.iter().take_while(|_| detail.database).filter(|(key, _)| key.link.is_none());
        let routes = self.routes.iter().take_while(|_| detail.routes);
        State {
            name: self.name.clone(),
            area: self.area,
            interfaces: interfaces.map(|interface| interface.state(detail)).collect(),
            database: lsas.map(|(_, entry)| LsaState::new(now, entry)).collect(),
            routes: routes.map(|(&prefix, route)| RouteState::new(prefix, route)).collect(),
        }
    }
}

impl Interface {
    fn state(&self, detail: Detail) -> InterfaceState {
        let neighbor = self.neighbor.iter().map(|neighbor| NeighborState {
            neighbor_router_id: neighbor.peer.router_id,
            address: neighbor.peer.address,
            state: neighbor.state,
        });
        InterfaceState {
            name: self.name().clone(),
            state: match self.attachment {
                Attachment::Down => "down",
                Attachment::Loopback(_) => "loopback",
                Attachment::Passive(_) => "passive",
                Attachment::PointToPoint(_) => "point-to-point",
            },
            advertised_cost: (self.attachment != Attachment::Down).then(|| self.cost()),
            neighbors: Neighbors { neighbor: neighbor.collect() },
            statistics: detail.statistics.then(|| Statistics {
                malformed: self.discards.malformed,
                rejected: self.discards.rejected,
                last_discard: self.discards.last.as_ref().map(ToString::to_string),
            }),
        }
    }
}

impl LsaState {
    fn new(now: Time, entry: &Entry) -> Self {
        let header = entry.header(now);
        let (links, graceful_link_shutdown) = match &entry.lsa.body {
            LsaBody::Router(router) => (router.links.as_slice(), None),
            LsaBody::ExtendedLink(link) => (&[][..], Some(link.graceful_shutdown)),
            _ => (&[][..], None),
        };
        let links = links.iter().map(|link| LinkState {
            link_type: link.link_type,
            link_id: link.id,
            link_data: link.data,
            metric: link.cost,
        });
        Self {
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

impl RouteState {
    pub fn new(prefix: Ipv4Net, route: &Route) -> Self {
        let metric = match route.path_type {
            PathType::External2 => route.type_2_cost,
            _ => route.cost.min(Distance::from(u32::MAX)) as u32,
        };
        let hops = route.next_hops.iter().map(|hop| NextHopState {
            outgoing_interface: hop.interface.clone(),
            next_hop: hop.gateway,
        });
        let next_hops = NextHopsState { next_hop: hops.collect() };
        Self { prefix, route_type: route.path_type, metric, next_hops }
    }
}
