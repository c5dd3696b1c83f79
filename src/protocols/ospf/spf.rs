//! The routing table calculation (RFC 2328 §16, RFC 3101 §2.5).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::codec::{AreaId, Destination, ExternalLsa, Kind, LS_INFINITY, LsaBody, Version};
use super::config::{Area, AreaType};
use super::interface::Interface;
use super::lsdb::Scope;
use super::neighbor::State;
use super::routes::{Hop, PathType, Route, RoutingTable, offer};
use super::{Instance, graph};
use crate::dataplane::{IfName, NextHop};
use crate::protocols::routes::{self, is_routable, longest_match};
use crate::topology::{AreaEdge, Distance, Reach, RouterId, Vertex};

type Tree = BTreeMap<Vertex, Reach<Hop>>;

#[derive(Default)]
pub struct Calculation {
    /// With the prefixes that we are attached to.
    pub routes: RoutingTable,
    /// The AS boundary routers, by each area that leads to them.
    pub boundary_routers: BTreeMap<(RouterId, AreaId), Route>,
    /// The same for the area border routers.
    pub border_routers: BTreeSet<(RouterId, AreaId)>,
}

impl Instance {
    pub(super) fn calculate(&self, without: &BTreeSet<IfName>) -> Calculation {
        let mut found = Calculation::default();
        let is_border = self.is_on_the_backbone();
        for &area in self.areas.keys() {
            let tree = self.tree(area, without);
            self.add_intra_area(area, &tree, &mut found);
            if !is_border || area == AreaId::BACKBONE {
                self.add_inter_area(area, &tree, &mut found);
            }
        }
        let mut externals = Vec::from_iter(self.externals(None, &found));
        for area in self.areas.values().filter(|area| area.kind == AreaType::Nssa) {
            externals.extend(self.externals(Some(area), &found));
        }
        externals.into_iter().for_each(|(lsa, route)| offer(&mut found.routes, lsa.prefix, route));
        found
    }

    /// The platform already has a route to whatever it is attached to.
    pub(super) fn for_forwarding(&self, mut routes: RoutingTable) -> RoutingTable {
        for attached in
            self.interfaces.values().flat_map(|on| routes::attached(&on.addresses, on.is_loopback))
        {
            routes.remove(&attached);
        }
        routes.retain(|prefix, route| {
            let Some((on, _)) = route.hops.iter().find(|(_, gateway)| gateway.is_none()) else {
                return true;
            };
            // RFC 5340 §4.8.2: a LAN may have an IPv6 prefix in which we have no address.
            route.hops = [(on.clone(), Some(NextHop::ON_LINK))].into();
            prefix.addr().is_ipv6()
        });
        routes
    }

    fn tree(&self, area: AreaId, without: &BTreeSet<IfName>) -> Tree {
        let first = |edge: &AreaEdge| {
            let mut hops = self.first_hops(area, edge);
            hops.retain(|(interface, _)| !without.contains(interface));
            hops
        };
        let onward = |(interface, gateway): &Hop, edge: &AreaEdge| {
            let gateway = gateway.or_else(|| self.address_on_lan(interface, edge))?;
            Some((interface.clone(), Some(gateway)))
        };
        self.lsdb.graph(area, 0).shortest_paths_with(Vertex::Router(self.router_id), first, onward)
    }

    /// The interfaces that an edge from our own vertex stands for.
    pub(super) fn carriers(
        &self,
        area: AreaId,
        edge: &AreaEdge,
    ) -> impl Iterator<Item = &Interface> {
        self.interfaces_in(area).filter(|interface| interface.link_data() == Some(edge.link))
    }

    /// §16.1.1. Our LSA may lag by MinLSInterval, so ask the interfaces which links still work.
    pub(super) fn first_hops(&self, area: AreaId, edge: &AreaEdge) -> BTreeSet<Hop> {
        self.carriers(area, edge).filter_map(|interface| self.hop_over(interface, edge)).collect()
    }

    pub(super) fn hop_over(&self, interface: &Interface, edge: &AreaEdge) -> Option<Hop> {
        let gateway = match edge.to {
            Vertex::Router(router) => Some(interface.linked(&self.lsdb, router)?.peer.address),
            Vertex::Network(_) => {
                let is_joined = interface.kind().is_transit() && !interface.is_released();
                interface.neighbors_in(State::TwoWay).next().filter(|_| is_joined).map(|_| None)?
            }
        };
        Some((interface.name().clone(), gateway))
    }

    /// The address of the router that `edge` leads to, from a LAN that we are on (RFC 5340 §4.8.2).
    fn address_on_lan(&self, interface: &IfName, edge: &AreaEdge) -> Option<IpAddr> {
        if self.version == Version::V2 {
            return Some(edge.link.into());
        }
        let (interface, router) = (self.interfaces.get(interface)?, edge.to.router()?);
        let announced = self.link_lsa(interface, router, edge.link.into()).map(|it| it.address);
        let announced = announced.filter(|address| address.is_unicast_link_local());
        announced.map(IpAddr::from).or(interface.neighbors.get(&router).map(|it| it.peer.address))
    }

    /// §16.1, step 4 and the second stage.
    fn add_intra_area(&self, area: AreaId, tree: &Tree, found: &mut Calculation) {
        let route = |reach: &Reach<Hop>, further: u16| {
            let cost = reach.distance + Distance::from(further);
            Route::internal(PathType::IntraArea, area, cost, reach.first_hops.clone())
        };
        for interface in self.interfaces_in(area) {
            let here = Reach { distance: 0, first_hops: [(interface.name().clone(), None)].into() };
            for stub in interface.stubs() {
                offer(&mut found.routes, stub.prefix, route(&here, stub.cost.0));
            }
        }
        for (at, prefix, cost) in graph::prefixes(&self.lsdb, area) {
            if let Some(reach) = tree.get(&at) {
                offer(&mut found.routes, prefix, route(reach, cost.0));
            }
        }
        let routers = tree.iter().filter_map(|(at, reach)| Some((at.router()?, reach)));
        let hosts = self.lsdb.hosts(area);
        for (router, reach) in routers.filter(|(router, _)| !hosts.contains(router)) {
            let roles = self.lsdb.roles(area, router);
            if roles.as_boundary {
                offer(&mut found.boundary_routers, (router, area), route(reach, 0));
            }
            found.border_routers.extend(roles.area_border.then_some((router, area)));
        }
    }

    /// §16.2.
    fn add_inter_area(&self, area: AreaId, tree: &Tree, found: &mut Calculation) {
        let all = |kind| self.lsdb.all(Scope::Area(area), kind);
        for (id, body) in all(Kind::PrefixSummary).chain(all(Kind::RouterSummary)) {
            let border = id.advertising_router;
            let (LsaBody::Summary(summary), Some(reach)) =
                (body, tree.get(&Vertex::Router(border)))
            else {
                continue;
            };
            if summary.metric == LS_INFINITY || !found.border_routers.contains(&(border, area)) {
                continue;
            }
            let cost = reach.distance + Distance::from(summary.metric);
            let route = Route::internal(PathType::InterArea, area, cost, reach.first_hops.clone());
            match summary.destination {
                Destination::Router(router) if router != self.router_id => {
                    offer(&mut found.boundary_routers, (router, area), route);
                }
                Destination::Prefix(prefix) if is_routable(&prefix) => {
                    offer(&mut found.routes, prefix, route);
                }
                _ => {}
            }
        }
    }

    /// The path that AS-external-LSAs of a router are reached by (§16.4 step 3).
    pub(super) fn path_to_boundary<'a>(
        &self,
        found: &'a Calculation,
        router: RouterId,
    ) -> Option<&'a Route> {
        let normal = self.areas.values().filter(|area| area.kind == AreaType::Normal);
        let paths = normal.filter_map(|area| found.boundary_routers.get(&(router, area.id)));
        paths.max_by_key(|path| (path.is_inside_non_backbone(), Reverse(path.cost), path.area))
    }

    /// The routes from the NSSA-LSAs of an area, or else from the AS-external-LSAs.
    fn externals<'a>(
        &'a self,
        nssa: Option<&'a Area>,
        found: &'a Calculation,
    ) -> impl Iterator<Item = (ExternalLsa, Route)> {
        let lsas = match nssa {
            Some(area) => self.lsdb.all(Scope::Area(area.id), Kind::Nssa),
            None => self.lsdb.all(Scope::Domain, Kind::External),
        };
        let is_border = self.is_on_the_backbone();
        let may_lead_there = move |path: &&Route| match nssa {
            Some(area) => (path.path_type, path.area) == (PathType::IntraArea, area.id),
            None => self.areas.get(&path.area).is_some_and(|it| it.kind == AreaType::Normal),
        };
        lsas.filter_map(move |(id, body)| {
            let &LsaBody::External(lsa) = body else { return None };
            let boundary = match nssa {
                Some(area) => {
                    let is_shunned = !lsa.propagate || area.summary == Some(false);
                    if lsa.prefix.prefix_len() == 0 && is_border && is_shunned {
                        return None;
                    }
                    found.boundary_routers.get(&(id.advertising_router, area.id))
                }
                None => self.path_to_boundary(found, id.advertising_router),
            };
            let boundary = boundary.filter(may_lead_there)?;
            let exit = match lsa.forwarding_address {
                None => boundary,
                Some(address) if self.interfaces.values().any(|it| it.has_address(address)) => {
                    return None;
                }
                Some(address) => longest_match(&found.routes, address).filter(may_lead_there)?,
            };
            let is_usable = lsa.metric != LS_INFINITY && is_routable(&lsa.prefix);
            is_usable.then(|| (lsa, external_route(lsa, exit)))
        })
    }
}

/// §16.4, steps 4 and 5.
fn external_route(lsa: ExternalLsa, exit: &Route) -> Route {
    let (path_type, type_2_cost, further) = match lsa.type_2 {
        true => (PathType::External2, lsa.metric, 0),
        false => (PathType::External1, 0, lsa.metric),
    };
    let hops =
        exit.hops.iter().map(|(on, gateway)| (on.clone(), gateway.or(lsa.forwarding_address)));
    Route {
        path_type,
        type_2_cost,
        is_preferred: exit.is_inside_non_backbone(),
        cost: exit.cost + Distance::from(further),
        area: exit.area,
        hops: hops.collect(),
        translation: (lsa.propagate && lsa.forwarding_address.is_some()).then_some(lsa),
    }
}
