//! An area as a preview and the guards need it: its map, other routes, and other drains.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::codec::{AreaId, Cost, Destination, Kind, LS_INFINITY, LinkType, LsaBody, RouterLink};
use super::interface::Interface;
use super::lsdb::Scope;
use super::{Instance, graph};
use crate::dataplane::IfName;
use crate::drain::{OtherDrain, Reroute};
use crate::topology::{Exits, Map, OwnLink, RouterId, Vertex};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Whole,
    /// Its links to a router that is not less than it. With itself, it is some link, as yet unknown.
    LinksTo(RouterId),
    /// Its port on a LAN, by its Link Data.
    Port(Ipv4Addr),
}

type Place = (RouterId, Part);

fn between(a: RouterId, b: RouterId) -> Place {
    (a.min(b), Part::LinksTo(a.max(b)))
}

fn place(router: RouterId, link_type: LinkType, id: Ipv4Addr, data: Ipv4Addr) -> Place {
    if link_type == LinkType::TRANSIT {
        (router, Part::Port(data))
    } else {
        between(router, RouterId(id))
    }
}

fn routers_at((router, part): Place) -> [RouterId; 2] {
    [router, if let Part::LinksTo(other) = part { other } else { router }]
}

impl Instance {
    pub(super) fn draw_map(&self, area: AreaId) -> Map {
        let mut prefixes = BTreeMap::<_, Exits>::new();
        let mut offer = |prefix, class, at, cost: u32| {
            if graph::is_routable(&prefix) && cost != LS_INFINITY {
                let known = prefixes.entry((prefix, class)).or_default().entry(at).or_insert(cost);
                *known = cost.min(*known);
            }
        };
        for (at, prefix, cost) in graph::prefixes(&self.lsdb, area) {
            offer(prefix, 0, at, cost.0.into());
        }
        let kinds = [Kind::PrefixSummary, Kind::RouterSummary, Kind::Nssa]
            .map(|it| (Scope::Area(area), it));
        let has_externals = self.interfaces_in(area).any(|it| it.carries(Scope::Domain));
        let kinds =
            kinds.into_iter().chain(has_externals.then_some((Scope::Domain, Kind::External)));
        for (id, body) in kinds.flat_map(|(scope, kind)| self.lsdb.all(scope, kind)) {
            let at = Vertex::Router(id.advertising_router);
            match body {
                LsaBody::Summary(it) => match it.destination {
                    Destination::Prefix(prefix) => offer(prefix, Map::SUMMARY, at, it.metric),
                    Destination::Router(router) => {
                        offer(
                            std::net::IpAddr::from(router.0).into(),
                            Map::BOUNDARY_ROUTER,
                            at,
                            it.metric,
                        );
                    }
                },
                LsaBody::External(it) if it.type_2 && it.metric != LS_INFINITY => {
                    offer(it.prefix, 3 + u64::from(it.metric), at, 0);
                }
                LsaBody::External(it) => offer(it.prefix, 2, at, it.metric),
                _ => {}
            }
        }
        let mut routers = self.lsdb.router_lsas(area);
        Map {
            root: self.router_id,
            graph: self.lsdb.graph(area, 0),
            max_cost: Cost::MAX.0.into(),
            prefixes,
            links: self.interfaces_in(area).flat_map(|it| self.own_links(it)).collect(),
            te: self.lsdb.te_database().clone(),
            has_other_areas: routers.any(|(_, lsa)| lsa.roles.area_border),
            redistributes: !self.redistributed().is_empty(),
        }
    }

    fn own_links(&self, interface: &Interface) -> Vec<OwnLink> {
        let (name, link) =
            (interface.name(), interface.link_data().unwrap_or(Ipv4Addr::UNSPECIFIED));
        let to_neighbors = interface.remotes.values().map(|remote| OwnLink {
            interface: name.clone(),
            link,
            to: Vertex::Router(remote.peer.router_id),
            link_back: self.link_back(interface, remote.peer).map(|back| back.data),
            cost: interface.config.cost_to(remote.peer.address).0.into(),
            follows: self.follows(interface, remote),
        });
        let to_lan = interface.segment().map(|segment| OwnLink {
            interface: name.clone(),
            link,
            to: Vertex::Network(segment),
            link_back: Some(link),
            cost: interface.config.cost.0.into(),
            follows: self.lan_follows(interface),
        });
        to_neighbors.chain(to_lan).collect()
    }

    pub(super) fn routes_without(&self, links: &BTreeSet<IfName>) -> Vec<Reroute> {
        let mut table = self.for_forwarding(self.calculate(links).routes);
        let moved = self.routes.iter().filter_map(|(&prefix, route)| {
            let before = BTreeSet::from_iter(route.interfaces().cloned());
            let before = Some(before).filter(|it| !it.is_disjoint(links))?;
            let after = table.remove(&prefix);
            let metric = after.as_ref().map(|route| route.cost);
            let after =
                after.iter().flat_map(|route| route.interfaces()).filter(|it| !links.contains(it));
            Some(Reroute { prefix, metric, before, after: after.cloned().collect() })
        });
        moved.collect()
    }

    /// Each place that is drained, and whether it is down already.
    ///
    /// A shut link is known by its extended LSA, and a shut router by the last LSA that it sent.
    fn drained_places(&self, area: AreaId) -> BTreeMap<Place, bool> {
        let reached = self.reached(area);
        let mut places = BTreeMap::new();
        for router in BTreeSet::from_iter(self.lsdb.router_lsas(area).map(|(router, _)| router)) {
            let links =
                self.lsdb.links(area, router).filter(|link| link.link_type != LinkType::STUB);
            let (raised, normal): (Vec<&RouterLink>, Vec<_>) =
                links.partition(|it| it.cost == Cost::MAX);
            let is_reached = reached.contains(&Vertex::Router(router));
            if normal.is_empty() && !raised.is_empty() {
                places.insert((router, Part::Whole), !is_reached);
            } else if is_reached {
                let listed = BTreeSet::from_iter(raised.iter().map(|link| link.data));
                for link in raised {
                    places
                        .entry(place(router, link.link_type, link.id, link.data))
                        .or_insert(false);
                }
                for (_, link) in
                    self.lsdb.extended_links(area, router).filter(|(_, it)| it.graceful_shutdown)
                {
                    let is_down = places
                        .entry(place(router, link.link_type, link.link_id, link.link_data))
                        .or_default();
                    *is_down |= !listed.contains(&link.link_data);
                }
            }
        }
        let whole =
            BTreeSet::from_iter(places.keys().filter(|it| it.1 == Part::Whole).map(|it| it.0));
        places.retain(|&it, _| {
            it.1 == Part::Whole || !routers_at(it).iter().any(|it| whole.contains(it))
        });
        // One that is taking its first steps has no link at the maximum yet.
        let known = BTreeSet::from_iter(places.keys().copied().flat_map(routers_at));
        let routers = reached.iter().filter_map(|it| it.router());
        let moving = routers.filter(|&it| self.is_moving(area, it) && !known.contains(&it));
        places.extend(moving.map(|router| (between(router, router), false)));
        places
    }

    /// Whether all of a router's links lead to us, so that it is drained whenever they are.
    fn hangs_on_us(&self, area: AreaId, router: RouterId) -> bool {
        let mut links =
            self.lsdb.links(area, router).filter(|link| link.link_type != LinkType::STUB);
        links.all(|link| link.id == self.router_id.0)
    }

    fn places_of(&self, interface: &Interface) -> Vec<Place> {
        let to_neighbors = interface.remotes.keys().map(|&router| between(self.router_id, router));
        let port = interface
            .segment()
            .and(interface.link_data())
            .map(|it| (self.router_id, Part::Port(it)));
        to_neighbors.chain(port).collect()
    }

    pub(super) fn drains_besides(&self, area: AreaId, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        let us = self.router_id;
        let named = links.iter().filter_map(|name| self.interfaces.get(name));
        let target = Vec::from_iter(named.flat_map(|it| self.places_of(it)));
        let is_whole = self
            .interfaces
            .iter()
            .all(|(name, it)| links.contains(name) || self.places_of(it).is_empty());
        let rank = if is_whole { Some((us, Part::Whole)) } else { target.iter().copied().min() };
        let held = self
            .interfaces
            .values()
            .filter(|it| it.hold.is_some())
            .flat_map(|it| self.places_of(it));
        let ours = BTreeSet::from_iter(held.chain(target).chain([between(us, us)]));
        let is_ours = |place @ &(router, part): &Place| match part {
            Part::LinksTo(_) => ours.contains(place),
            Part::Whole
                if ours.contains(&between(us, router)) && self.hangs_on_us(area, router) =>
            {
                true
            }
            Part::Whole | Part::Port(_) => router == us,
        };
        let others = self.drained_places(area).into_iter().filter(|(place, _)| !is_ours(place));
        let others = others.map(|(place @ (router, part), is_down)| OtherDrain {
            name: match part {
                Part::LinksTo(other) if other != router => {
                    format!("the link from {router} to {other}")
                }
                Part::Port(_) => format!("a LAN port of {router}"),
                _ => format!("the router {router}"),
            },
            goes_first: is_down || rank.is_none_or(|rank| place < rank),
        });
        others.collect()
    }

    /// All that a route can lead to, at whatever cost.
    pub(super) fn reached(&self, area: AreaId) -> BTreeSet<Vertex> {
        let root = Vertex::Router(self.router_id);
        let works = |from, edge: &_| from != root || !self.first_hops(area, edge).is_empty();
        self.lsdb.graph(area, 0).reached(root, works)
    }
}
