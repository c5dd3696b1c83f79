//! Operational data: read on demand, and reported entry by entry as it changes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::Serialize;

use super::Router;
use super::igps::Igps;
use super::interfaces::Interface;
use crate::dataplane::{Counters, IfIndex, IfName};
use crate::drain;
use crate::drain::state::{LinkLoad, LinkReport, NeighborRequest, PortStatus, RequestState};
use crate::protocols::routes::Detail;
use crate::protocols::{bgp_ls, isis, ldp, ospf, pcep, rsvp};
use crate::time::Time;
use crate::topology::Map;

/// The parts of the state that a read wants.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sections {
    pub interfaces: bool,
    /// As of the last sample. See [`Router::sample`].
    pub counters: bool,
    pub ospf: Option<Detail>,
    pub isis: Option<Detail>,
    pub rsvp: Option<rsvp::state::Detail>,
    pub ldp: Option<ldp::state::Detail>,
    /// BGP-LS and PCEP, and whether with their statistics.
    pub controllers: Option<bool>,
    pub drains: bool,
    pub rates: bool,
    pub loads: bool,
    /// These have no place in the model.
    pub links: bool,
}

/// Some or all of a router's state.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub interfaces: Vec<InterfaceState>,
    pub ospf: Vec<ospf::State>,
    pub isis: Option<isis::State>,
    pub rsvp: Option<rsvp::state::State>,
    pub ldp: Option<ldp::state::State>,
    pub bgp_ls: Option<bgp_ls::State>,
    pub pcep: Option<pcep::State>,
    pub requests: Vec<RequestState>,
    pub neighbor_requests: Vec<NeighborRequest>,
    pub startup_drain_ends: Option<Time>,
    pub loads: Vec<LinkLoad>,
    pub links: Vec<LinkReport>,
}

/// The entries that changed, as they were and as they are. Statistics are never among them.
#[derive(Debug, Default)]
pub struct StateChange {
    pub before: State,
    pub after: State,
}

impl StateChange {
    pub fn is_empty(&self) -> bool {
        self.before == self.after
    }
}

/// The state nodes of `ietf-interfaces` and `ietf-ip`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct InterfaceState {
    pub name: IfName,
    pub admin_status: &'static str,
    pub oper_status: &'static str,
    pub last_change: Option<Time>,
    pub if_index: IfIndex,
    pub phys_address: Option<String>,
    pub speed: Option<u64>,
    pub statistics: Option<Statistics>,
    pub mtu: Option<u16>,
    pub ipv4: Option<Ipv4State>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Statistics {
    pub discontinuity_time: Time,
    pub in_octets: u64,
    pub in_unicast_pkts: u64,
    pub in_multicast_pkts: u64,
    pub in_discards: u32,
    pub in_errors: u32,
    pub out_octets: u64,
    pub out_unicast_pkts: u64,
    pub out_discards: u32,
    pub out_errors: u32,
}

impl Statistics {
    /// The 32-bit counters wrap, as their type says.
    fn new(since: Time, counters: Counters) -> Self {
        Self {
            discontinuity_time: since,
            in_octets: counters.in_octets,
            in_unicast_pkts: counters.in_packets.saturating_sub(counters.in_multicast),
            in_multicast_pkts: counters.in_multicast,
            in_discards: counters.in_discards as u32,
            in_errors: counters.in_errors as u32,
            out_octets: counters.out_octets,
            out_unicast_pkts: counters.out_packets,
            out_discards: counters.out_discards as u32,
            out_errors: counters.out_errors as u32,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Ipv4State {
    address: Vec<AddressState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
struct AddressState {
    ip: Ipv4Addr,
    prefix_length: u8,
    origin: &'static str,
}

/// What has been reported so far.
#[derive(Default)]
pub struct Published {
    interfaces: BTreeMap<IfName, InterfaceState>,
    /// Without interfaces and routes, which say for themselves when they change.
    rest: State,
    rsvp: rsvp::state::Published,
    ldp: ldp::state::Published,
}

/// The entries of `list` that `other` does not have in the same form.
fn only_in<T: Clone + PartialEq>(list: &[T], other: &[T]) -> Vec<T> {
    let is_unchanged =
        |index: usize, entry: &T| other.get(index) == Some(entry) || other.contains(entry);
    let changed = list.iter().enumerate().filter(|&(index, entry)| !is_unchanged(index, entry));
    changed.map(|(_, entry)| entry.clone()).collect()
}

impl State {
    fn only_in(&self, other: &Self) -> Self {
        let ospf = self.ospf.iter().map(|ospf| {
            let others = other.ospf.iter().find(|other| other.is_same_instance(ospf));
            let interfaces =
                only_in(&ospf.interfaces, others.map_or(&[], |other| &other.interfaces));
            ospf::State { interfaces, ..ospf.clone() }
        });
        let isis = self.isis.as_ref().map(|isis| {
            let others = other.isis.as_ref().filter(|other| other.name == isis.name);
            let interfaces = only_in(&isis.interfaces, others.map_or(&[], |it| &it.interfaces));
            isis::State { interfaces, ..isis.clone() }
        });
        let mut requests = only_in(&self.requests, &other.requests);
        for request in &mut requests {
            if let Some(other) = other.requests.iter().find(|other| other.name == request.name) {
                request.drop_lsps_of(other);
            }
        }
        Self {
            interfaces: Vec::new(),
            ospf: ospf.collect(),
            isis,
            rsvp: None,
            ldp: None,
            bgp_ls: self.bgp_ls.clone(),
            pcep: self.pcep.clone(),
            requests,
            neighbor_requests: only_in(&self.neighbor_requests, &other.neighbor_requests),
            startup_drain_ends: self.startup_drain_ends,
            loads: Vec::new(),
            links: Vec::new(),
        }
    }
}

impl Router {
    pub fn state(&self, now: Time, sections: Sections) -> State {
        let interfaces = self.interfaces.iter().take_while(|_| sections.interfaces);
        let mut state = State {
            interfaces: interfaces
                .map(|interface| self.interface_state(interface, sections.counters))
                .collect(),
            rsvp: (self.protocols.rsvp.as_ref().zip(sections.rsvp))
                .map(|(rsvp, detail)| rsvp.state(self.protocols.igps.for_te(), detail)),
            ldp: self
                .protocols
                .ldp
                .as_ref()
                .zip(sections.ldp)
                .map(|(ldp, detail)| ldp.state(detail)),
            isis: self
                .protocols
                .igps
                .isis
                .as_ref()
                .and_then(|it| Some(it.state(now, sections.isis?))),
            ospf: self
                .protocols
                .igps
                .ospfs()
                .filter_map(|it| Some(it.state(now, sections.ospf?)))
                .collect(),
            bgp_ls: sections.controllers.and_then(|counted| self.protocols.bgp_ls.state(counted)),
            pcep: sections.controllers.and_then(|counted| self.protocols.pcep.state(counted)),
            ..State::default()
        };
        if sections.links {
            state.links = self.with_world(now, drain::survey_all);
        }
        if sections.loads {
            let names = self.interfaces.iter().map(|it| &it.config.name);
            state.loads = self.with_world(now, |world| {
                names.filter_map(|it| self.drains.load(world, it)).collect()
            });
        }
        if sections.drains {
            state.startup_drain_ends = self.drains.startup_drain_ends();
            state.requests = self.drains.state(sections.rates);
            for protocol in self.protocols.all() {
                let asked = protocol.drained_by_neighbors().into_iter();
                state.neighbor_requests.extend(asked.map(|(interface, neighbor)| {
                    NeighborRequest { interface, protocol: protocol.id(), neighbor }
                }));
            }
        }
        state
    }

    /// The areas of the first protocol that has any.
    pub fn maps(&self) -> Vec<Map> {
        let mut all = self.protocols.all().into_iter().map(|protocol| protocol.maps());
        all.find(|maps| !maps.is_empty()).unwrap_or_default()
    }

    /// What has changed since the last call.
    pub fn take_state_change(&mut self, now: Time) -> StateChange {
        let sections = Sections {
            ospf: Some(Detail::default()),
            isis: Some(Detail::default()),
            controllers: Some(false),
            drains: true,
            ..Sections::default()
        };
        let rest = self.state(now, sections);
        let mut change = StateChange::default();
        if rest != self.published.rest || self.protocols.igps.has_unreported_routes() {
            change.before = self.published.rest.only_in(&rest);
            change.after = rest.only_in(&self.published.rest);
            self.published.rest = rest;
        }
        [change.before.rsvp, change.after.rsvp] =
            self.published.rsvp.update(self.protocols.rsvp.as_mut());
        [change.before.ldp, change.after.ldp] =
            self.published.ldp.update(self.protocols.ldp.as_mut());
        let Igps { ospf_routes, isis_routes, .. } = &mut self.protocols.igps;
        let tables = ospf_routes.take().into_iter().zip(isis_routes.take());
        for (state, (ospf, isis)) in [&mut change.before, &mut change.after].into_iter().zip(tables)
        {
            for state in &mut state.ospf {
                let routes = ospf.iter().filter(|(prefix, _)| state.version.routes(prefix));
                state.routes = routes.map(|(&prefix, route)| route.state(prefix)).collect();
            }
            if let Some(state) = &mut state.isis {
                state.routes = isis.iter().map(|(&prefix, route)| route.state(prefix)).collect();
            }
        }
        for name in self.interfaces.take_unpublished() {
            let after =
                self.interfaces.get(&name).map(|interface| self.interface_state(interface, false));
            change.before.interfaces.extend(match after.clone() {
                Some(after) => self.published.interfaces.insert(name, after),
                None => self.published.interfaces.remove(&name),
            });
            change.after.interfaces.extend(after);
        }
        change
    }

    fn interface_state(&self, interface: &Interface, counters: bool) -> InterfaceState {
        let config = &interface.config;
        let port = self.interfaces.port(&config.name);
        let addresses = port.iter().flat_map(|port| &port.addresses).map(|address| AddressState {
            ip: address.addr(),
            prefix_length: address.prefix_len(),
            origin: if config.addresses.contains(address) { "static" } else { "other" },
        });
        let address: Vec<_> = addresses.collect();
        InterfaceState {
            name: config.name.clone(),
            admin_status: if port.map_or(config.enabled, |port| port.admin_up) {
                "up"
            } else {
                "down"
            },
            oper_status: match self.interfaces.port_status(&config.name) {
                PortStatus::Up => "up",
                PortStatus::Down | PortStatus::Shut => "down",
                PortStatus::NotPresent => "not-present",
            },
            last_change: interface.last_change,
            if_index: config.index,
            phys_address: port.and_then(|port| port.phys_address.clone()),
            speed: port.and_then(|port| port.speed),
            statistics: counters.then(|| {
                let counters = self.traffic.counters(&config.name).copied().unwrap_or_default();
                Statistics::new(interface.since, counters)
            }),
            mtu: port.map(|port| port.mtu),
            ipv4: (!address.is_empty()).then_some(Ipv4State { address }),
        }
    }
}
