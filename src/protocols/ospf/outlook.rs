//! An area as a preview and the guards need it: its map, and other drains.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::codec::{AreaId, Cost, Destination, Kind, LS_INFINITY, LinkType, LsaBody};
use super::interface::Interface;
use super::lsdb::Scope;
use super::{Instance, graph};
use crate::dataplane::IfName;
use crate::drain::OtherDrain;
use crate::drain::places::{Place, Sighted, other_drains};
use crate::protocols::routes::is_routable;
use crate::topology::{Exits, Map, OwnLink, RouterId, Vertex};

fn place(router: RouterId, link_type: LinkType, id: Ipv4Addr, data: Ipv4Addr) -> Place {
    match link_type {
        LinkType::TRANSIT => Place::port(router, data),
        _ => Place::between(router, RouterId(id)),
    }
}

impl Instance {
    pub(super) fn draw_map(&self, area: AreaId) -> Map {
        let mut prefixes = BTreeMap::<_, Exits>::new();
        let mut offer = |prefix, class, at, cost: u32| {
            if is_routable(&prefix) && cost != LS_INFINITY {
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
            no_transit: BTreeSet::new(),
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

    /// A shut link is known by its extended LSA, and a shut router by the last LSA that it sent.
    fn sighted(&self, area: AreaId, router: RouterId, is_reached: bool) -> Sighted {
        let links = || self.lsdb.links(area, router).filter(|it| it.link_type != LinkType::STUB);
        let raised = || links().filter(|link| link.cost == Cost::MAX);
        let listed = BTreeSet::from_iter(raised().map(|link| link.data));
        let asked = self.lsdb.extended_links(area, router).filter(|(_, it)| it.graceful_shutdown);
        let asked = asked.map(|(_, it)| {
            (place(router, it.link_type, it.link_id, it.link_data), !listed.contains(&it.link_data))
        });
        let places = raised().map(|it| (place(router, it.link_type, it.id, it.data), false));
        Sighted {
            router,
            is_reached,
            is_moving: self.is_moving(area, router),
            is_drained: !listed.is_empty() && links().all(|link| link.cost == Cost::MAX),
            hangs_on_us: links().all(|link| link.id == self.router_id.0),
            links: places.chain(asked).collect(),
        }
    }

    fn places_of(&self, interface: &Interface) -> Vec<Place> {
        let to_neighbors = interface.remotes.keys().map(|&it| Place::between(self.router_id, it));
        let port = interface.segment().and(interface.link_data());
        to_neighbors.chain(port.map(|it| Place::port(self.router_id, it))).collect()
    }

    pub(super) fn drains_besides(&self, area: AreaId, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        let all = self.interfaces.values();
        let all = all.map(|it| (self.places_of(it), links.contains(it.name()), it.hold.is_some()));
        let reached = self.reached(area);
        let routers = BTreeSet::from_iter(self.lsdb.router_lsas(area).map(|(router, _)| router));
        let sighted = |it| self.sighted(area, it, reached.contains(&Vertex::Router(it)));
        other_drains(self.router_id, all, &Vec::from_iter(routers.into_iter().map(sighted)))
    }

    /// All that a route can lead to, at whatever cost.
    pub(super) fn reached(&self, area: AreaId) -> BTreeSet<Vertex> {
        let root = Vertex::Router(self.router_id);
        let works = |from, edge: &_| from != root || !self.first_hops(area, edge).is_empty();
        self.lsdb.graph(area, 0).reached(root, works)
    }
}
