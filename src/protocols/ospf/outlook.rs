//! The area as a preview and the guards need it: its map, other routes, and other drains.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::codec::{Cost, LS_INFINITY, LinkType, LsaBody, LsaType, RouterLink};
use super::interface::Interface;
use super::{Instance, graph, spf};
use crate::dataplane::{IfName, NextHops};
use crate::drain::{OtherDrain, Reroute};
use crate::topology::{Exits, Map, OwnLink, RouterId, Vertex};

/// A router, or the links between two.
type Place = (RouterId, Option<RouterId>);

fn between(a: RouterId, b: RouterId) -> Place {
    (a.min(b), Some(a.max(b)))
}

impl Instance {
    pub(super) fn draw_map(&self) -> Map {
        let mut prefixes = BTreeMap::<_, Exits>::new();
        let mut offer = |address, mask, class, at, cost: u32| {
            if let Some(prefix) = spf::prefix(address, mask).filter(|_| cost != LS_INFINITY) {
                let known = prefixes.entry((prefix, class)).or_default().entry(at).or_insert(cost);
                *known = cost.min(*known);
            }
        };
        for (id, network) in graph::networks(&self.lsdb) {
            offer(id, network.mask, 0, Vertex::Network(id), 0);
        }
        let kinds =
            [LsaType::ROUTER, LsaType::NETWORK_SUMMARY, LsaType::ASBR_SUMMARY, LsaType::EXTERNAL];
        for (id, body) in kinds.into_iter().flat_map(|kind| self.lsdb.of_type(kind)) {
            let (address, at) = (id.link_state_id, Vertex::Router(id.advertising_router));
            match body {
                LsaBody::Router(lsa) => {
                    let stubs = lsa.links.iter().filter(|link| link.link_type == LinkType::STUB);
                    stubs.for_each(|stub| offer(stub.id, stub.data, 0, at, stub.cost.0.into()));
                }
                LsaBody::Summary(it) if id.ls_type == LsaType::ASBR_SUMMARY => {
                    offer(address, Ipv4Addr::BROADCAST, Map::BOUNDARY_ROUTER, at, it.metric);
                }
                LsaBody::Summary(it) => offer(address, it.mask, 1, at, it.metric),
                LsaBody::External(it) if it.type_2 && it.metric != LS_INFINITY => {
                    offer(address, it.mask, 3 + u64::from(it.metric), at, 0);
                }
                LsaBody::External(it) => offer(address, it.mask, 2, at, it.metric),
                _ => {}
            }
        }
        let links = self.interfaces.iter().filter_map(|(name, interface)| {
            let peer = interface.last_peer?;
            let link = OwnLink {
                address: interface.link().map_or(Ipv4Addr::UNSPECIFIED, |it| it.address.addr()),
                neighbor: peer.router_id,
                far_address: peer.address,
                cost: interface.config.cost.0.into(),
                follows: self.follows(interface),
            };
            Some((name.clone(), link))
        });
        Map {
            root: self.router_id,
            graph: self.lsdb.graph().clone(),
            max_cost: Cost::MAX.0.into(),
            prefixes,
            links: links.collect(),
            te: self.lsdb.te_database().clone(),
        }
    }

    pub(super) fn routes_without(&self, links: &BTreeSet<IfName>) -> Vec<Reroute> {
        let names =
            |hops: &NextHops| BTreeSet::from_iter(hops.iter().map(|it| it.interface.clone()));
        let mut table = self.routing_table(links);
        let moved = self.routes.iter().filter_map(|(&prefix, route)| {
            let before = Some(names(&route.next_hops)).filter(|it| !it.is_disjoint(links))?;
            let after = table.remove(&prefix);
            let metric = after.as_ref().map(|route| route.cost);
            let after = after.map(|route| &names(&route.next_hops) - links).unwrap_or_default();
            Some(Reroute { prefix, metric, before, after })
        });
        moved.collect()
    }

    /// Each place that is drained, and whether it is down already.
    ///
    /// A shut link is known by its Extended Link LSA, and a shut router by the last LSA that it sent.
    fn drained_places(&self) -> BTreeMap<Place, bool> {
        let reached = self.reached();
        let mut places = BTreeMap::new();
        for (id, body) in self.lsdb.of_type(LsaType::ROUTER) {
            let (router, LsaBody::Router(lsa)) = (id.advertising_router, body) else { continue };
            let links = lsa.links.iter().filter(|link| link.link_type != LinkType::STUB);
            let (raised, normal): (Vec<&RouterLink>, Vec<_>) =
                links.partition(|it| it.cost == Cost::MAX);
            let is_reached = reached.contains(&Vertex::Router(router));
            if normal.is_empty() && !raised.is_empty() {
                places.insert((router, None), !is_reached);
            } else if is_reached {
                let listed = BTreeSet::from_iter(raised.iter().map(|link| link.data));
                for link in raised {
                    places.entry(between(router, RouterId(link.id))).or_insert(false);
                }
                for link in self.lsdb.extended_links(router).filter(|link| link.graceful_shutdown) {
                    let is_down =
                        places.entry(between(router, RouterId(link.link_id))).or_default();
                    *is_down |= !listed.contains(&link.link_data);
                }
            }
        }
        let routers = BTreeSet::from_iter(places.keys().filter(|it| it.1.is_none()).map(|it| it.0));
        places
            .retain(|&(a, b), _| b.is_none_or(|b| !routers.contains(&a) && !routers.contains(&b)));
        // One that is taking its first steps has no link at the maximum yet.
        let known = BTreeSet::from_iter(places.keys().flat_map(|&(a, b)| [Some(a), b]).flatten());
        let moving = reached
            .iter()
            .filter_map(|it| it.router())
            .filter(|&it| self.is_moving(it) && !known.contains(&it));
        places.extend(moving.map(|router| (between(router, router), false)));
        places
    }

    /// Whether all of a router's links lead to us, so that it is drained whenever they are.
    fn hangs_on_us(&self, router: RouterId) -> bool {
        let links = self.lsdb.router_lsa(router).into_iter().flat_map(|lsa| &lsa.links);
        links
            .filter(|link| link.link_type != LinkType::STUB)
            .all(|link| link.id == self.router_id.0)
    }

    pub(super) fn drains_besides(&self, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        let place = |it: &Interface| Some(between(self.router_id, it.last_peer?.router_id));
        let target = links.iter().filter_map(|name| place(self.interfaces.get(name)?));
        let is_whole =
            self.interfaces.iter().all(|(name, it)| links.contains(name) || place(it).is_none());
        let rank = if is_whole { Some((self.router_id, None)) } else { target.clone().min() };
        let held = self.interfaces.values().filter(|it| it.hold.is_some()).filter_map(place);
        let ours = BTreeSet::from_iter(
            target
                .chain(held)
                .chain([(self.router_id, None), between(self.router_id, self.router_id)]),
        );
        let is_ours = |place: &Place| {
            ours.contains(place)
                || ours.contains(&between(self.router_id, place.0))
                    && place.1.is_none()
                    && self.hangs_on_us(place.0)
        };
        let others = self.drained_places().into_iter().filter(|(place, _)| !is_ours(place));
        let others = others.map(|(place @ (a, b), is_down)| OtherDrain {
            name: b
                .filter(|&b| b != a)
                .map_or_else(|| format!("the router {a}"), |b| format!("the link from {a} to {b}")),
            goes_first: is_down || rank.is_none_or(|rank| place < rank),
        });
        others.collect()
    }

    /// All that a route can lead to, at whatever cost.
    pub(super) fn reached(&self) -> BTreeSet<Vertex> {
        let root = Vertex::Router(self.router_id);
        self.lsdb
            .graph()
            .reached(root, |from, edge| from != root || !self.first_hops(edge).is_empty())
    }
}
