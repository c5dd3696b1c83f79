//! The routing table calculation (RFC 2328 §16), for a router inside one area.

use std::cmp::Ordering;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use serde::Serialize;

use super::Instance;
use super::codec::{ExternalLsa, LS_INFINITY, LinkType, LsaBody, LsaId, LsaType};
use super::graph;
use super::interface::Interface;
use crate::dataplane::{IfName, NextHop, NextHops};
use crate::time::Time;
use crate::topology::{AreaEdge, Distance, Reach, RouterId, Vertex};

pub type RoutingTable = BTreeMap<Ipv4Net, Route>;

/// In order of preference (§11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum PathType {
    IntraArea,
    InterArea,
    #[serde(rename = "external-1")]
    External1,
    #[serde(rename = "external-2")]
    External2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub path_type: PathType,
    /// Zero unless the path is type 2 external.
    pub type_2_cost: u32,
    pub cost: Distance,
    pub next_hops: NextHops,
}

impl Route {
    fn internal(path_type: PathType, reach: &Reach<NextHop>, further: u32) -> Self {
        let cost = reach.distance + Distance::from(further);
        Self { path_type, type_2_cost: 0, cost, next_hops: reach.first_hops.clone() }
    }

    /// Less is better. This is §16.4 step 6 with RFC1583Compatibility enabled, its default.
    fn rank(&self) -> impl Ord {
        (self.path_type, self.type_2_cost, self.cost)
    }
}

pub struct RouteChange {
    pub prefix: Ipv4Net,
    pub before: Option<Route>,
    pub after: Option<Route>,
}

/// Keeps the better route, or both sets of next hops if neither is better (§16.8).
fn offer<K: Ord>(table: &mut BTreeMap<K, Route>, destination: K, route: Route) {
    match table.entry(destination) {
        Entry::Vacant(entry) => drop(entry.insert(route)),
        Entry::Occupied(mut known) => {
            let order = route.rank().cmp(&known.get().rank());
            match order {
                Ordering::Less => drop(known.insert(route)),
                Ordering::Equal => known.get_mut().next_hops.extend(route.next_hops),
                Ordering::Greater => {}
            }
        }
    }
}

/// `None` if the mask has holes, or if no router could forward to the prefix.
pub fn prefix(address: Ipv4Addr, mask: Ipv4Addr) -> Option<Ipv4Net> {
    let prefix = Ipv4Net::with_netmask(address, mask).ok()?.trunc();
    (!prefix.addr().is_loopback() && !prefix.addr().is_multicast()).then_some(prefix)
}

impl Instance {
    pub(super) fn routing_table(&self, without: &BTreeSet<IfName>) -> RoutingTable {
        let tree = self.lsdb.graph().shortest_paths(Vertex::Router(self.router_id), |edge| {
            let mut hops = self.first_hops(edge);
            hops.retain(|hop| !without.contains(&hop.interface));
            hops
        });
        let mut routes = RoutingTable::new();
        let mut boundary_routers = BTreeMap::new();
        self.add_intra_area(&tree, &mut routes, &mut boundary_routers);
        self.add_inter_area(&tree, &mut routes, &mut boundary_routers);
        self.add_external(&mut routes, &boundary_routers);
        // The platform already has a route to whatever it is attached to.
        for attached in self.interfaces.values().flat_map(Interface::prefixes) {
            routes.remove(&attached);
        }
        routes
    }

    pub(super) fn replace_routes(&mut self, routes: RoutingTable) {
        let mut earlier = std::mem::replace(&mut self.routes, routes);
        // New routes go in before old ones come out, so no address is uncovered in between.
        for (&prefix, route) in &self.routes {
            let before = earlier.remove(&prefix);
            if before.as_ref() != Some(route) {
                self.route_changes.push(RouteChange { prefix, before, after: Some(route.clone()) });
            }
        }
        let gone = earlier.into_iter().map(|(prefix, route)| RouteChange {
            prefix,
            before: Some(route),
            after: None,
        });
        self.route_changes.extend(gone);
    }

    /// §16.1.1. Our LSA may lag by MinLSInterval, so ask the interfaces which links still work.
    pub(super) fn first_hops(&self, edge: &AreaEdge) -> NextHops {
        let hops = self.interfaces.values().filter_map(|interface| {
            let peer = interface.full_neighbor().filter(|_| interface.is_edge(edge))?;
            Some(NextHop { interface: interface.name().clone(), gateway: peer.address })
        });
        hops.collect()
    }

    /// §16.1, step 4 and the second stage.
    fn add_intra_area(
        &self,
        tree: &BTreeMap<Vertex, Reach<NextHop>>,
        routes: &mut RoutingTable,
        boundary_routers: &mut BTreeMap<RouterId, Route>,
    ) {
        for (id, network) in graph::networks(&self.lsdb) {
            if let (Some(reach), Some(prefix)) =
                (tree.get(&Vertex::Network(id)), prefix(id, network.mask))
            {
                offer(routes, prefix, Route::internal(PathType::IntraArea, reach, 0));
            }
        }
        for (vertex, reach) in tree {
            let &Vertex::Router(id) = vertex else { continue };
            let Some(lsa) = self.lsdb.router_lsa(id) else { continue };
            if lsa.as_boundary {
                offer(boundary_routers, id, Route::internal(PathType::IntraArea, reach, 0));
            }
            for stub in lsa.links.iter().filter(|link| link.link_type == LinkType::STUB) {
                if let Some(prefix) = prefix(stub.id, stub.data) {
                    offer(
                        routes,
                        prefix,
                        Route::internal(PathType::IntraArea, reach, stub.cost.0.into()),
                    );
                }
            }
        }
    }

    /// §16.2.
    fn add_inter_area(
        &self,
        tree: &BTreeMap<Vertex, Reach<NextHop>>,
        routes: &mut RoutingTable,
        boundary_routers: &mut BTreeMap<RouterId, Route>,
    ) {
        let of_type = |ls_type| self.lsdb.of_type(ls_type);
        for (id, body) in of_type(LsaType::NETWORK_SUMMARY).chain(of_type(LsaType::ASBR_SUMMARY)) {
            let LsaBody::Summary(summary) = body else { continue };
            let border = id.advertising_router;
            let Some(reach) = tree.get(&Vertex::Router(border)) else { continue };
            let is_border = self.lsdb.router_lsa(border).is_some_and(|lsa| lsa.area_border);
            if !is_border || summary.metric == LS_INFINITY {
                continue;
            }
            let route = Route::internal(PathType::InterArea, reach, summary.metric);
            if id.ls_type == LsaType::ASBR_SUMMARY {
                offer(boundary_routers, RouterId(id.link_state_id), route);
            } else if let Some(prefix) = prefix(id.link_state_id, summary.mask) {
                offer(routes, prefix, route);
            }
        }
    }

    /// §16.4.
    fn add_external(
        &self,
        routes: &mut RoutingTable,
        boundary_routers: &BTreeMap<RouterId, Route>,
    ) {
        let external = |(id, body): (LsaId, &LsaBody)| {
            let &LsaBody::External(ExternalLsa {
                mask, type_2, metric, forwarding_address, ..
            }) = body
            else {
                return None;
            };
            let boundary =
                boundary_routers.get(&id.advertising_router).filter(|_| metric != LS_INFINITY)?;
            let Route { cost, next_hops, .. } = match forwarding_address {
                Ipv4Addr::UNSPECIFIED => boundary.clone(),
                address => self.route_to(routes, address)?,
            };
            let route = if type_2 {
                Route { path_type: PathType::External2, type_2_cost: metric, cost, next_hops }
            } else {
                let cost = cost + Distance::from(metric);
                Route { path_type: PathType::External1, type_2_cost: 0, cost, next_hops }
            };
            Some((prefix(id.link_state_id, mask)?, route))
        };
        let externals: Vec<_> = self.lsdb.of_type(LsaType::EXTERNAL).filter_map(external).collect();
        for (prefix, route) in externals {
            offer(routes, prefix, route);
        }
    }

    /// The way to a forwarding address, given the internal routes (§16.4 step 3).
    fn route_to(&self, internal: &RoutingTable, address: Ipv4Addr) -> Option<Route> {
        if self.interfaces.values().any(|interface| interface.has_address(address)) {
            return None;
        }
        let attached =
            |interface: &&Interface| interface.prefixes().iter().any(|on| on.contains(&address));
        if let Some(interface) = self.interfaces.values().find(attached) {
            let hop = NextHop { interface: interface.name().clone(), gateway: address };
            let reach = Reach { distance: interface.cost().0.into(), first_hops: [hop].into() };
            return Some(Route::internal(PathType::IntraArea, &reach, 0));
        }
        let mut longest_first = std::iter::successors(Some(address.into()), Ipv4Net::supernet);
        longest_first.find_map(|prefix| internal.get(&prefix)).cloned()
    }
}

/// When to calculate: almost at once after a quiet spell, and ever less often during a storm.
#[derive(Default)]
pub struct SpfTimer {
    pub deadline: Option<Time>,
    last_run: Time,
    hold: Duration,
}

impl SpfTimer {
    /// Long enough for the LSAs from both ends of one link to arrive.
    const DELAY: Duration = Duration::from_millis(10);
    const MAX_HOLD: Duration = Duration::from_secs(1);

    pub fn schedule(&mut self, now: Time) {
        if self.deadline.is_none() {
            let is_storm = now - self.last_run < 2 * self.hold;
            self.hold =
                if is_storm { (2 * self.hold).min(Self::MAX_HOLD) } else { 2 * Self::DELAY };
            self.deadline = Some((now + Self::DELAY).max(self.last_run + self.hold));
        }
    }

    pub fn fire(&mut self, now: Time) -> bool {
        let is_due = self.deadline.take_if(|deadline| *deadline <= now).is_some();
        if is_due {
            self.last_run = now;
        }
        is_due
    }
}
