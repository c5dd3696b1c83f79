//! An area's graph and prefixes, from its LSAs (RFC 2328 §2.1, §16.1 step 2b, RFC 8042 §3.6).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net};

use super::codec::{
    AreaId, Cost, Kind, LinkType, LsaBody, LsaId, NetworkLsa, Options, Prefix, RouterLink, Version,
};
use super::lsdb::{Lsdb, Scope};
use crate::protocols::routes::is_routable;
use crate::topology::{AreaEdge, AreaGraph, Edge, RouterId, Segment, Vertex};

#[derive(Clone)]
pub struct Drawing {
    pub graph: Arc<AreaGraph>,
    /// Whether the costs from a LAN to its routers count (RFC 8042 §3.7).
    pub has_two_part_metric: bool,
}

/// An unnumbered link's Link Data is a small integer, which as an address would be in 0.0.0.0/8.
pub fn is_unnumbered(link_data: Ipv4Addr) -> bool {
    link_data.octets()[0] == 0
}

pub fn segment(version: Version, id: LsaId) -> Segment {
    match version {
        Version::V2 => Segment { designated: id.link_state_id, circuit: 0 },
        Version::V3 => {
            Segment { designated: id.advertising_router.0, circuit: id.link_state_id.into() }
        }
    }
}

/// Of two network-LSAs for one LAN, the higher router's is kept.
fn networks(lsdb: &Lsdb, area: AreaId) -> BTreeMap<Segment, &NetworkLsa> {
    let lsas = lsdb.all(Scope::Area(area), Kind::Network).filter_map(|(id, body)| match body {
        LsaBody::Network(network) => Some((segment(lsdb.version, id), network)),
        _ => None,
    });
    lsas.collect()
}

/// Each prefix in the area, with where it is and what it costs from there.
pub fn prefixes(lsdb: &Lsdb, area: AreaId) -> Vec<(Vertex, IpNet, Cost)> {
    let masked =
        |address, mask| Some(IpNet::from(Ipv4Net::with_netmask(address, mask).ok()?.trunc()));
    let mut found = Vec::new();
    if lsdb.version == Version::V2 {
        found.extend(networks(lsdb, area).into_iter().filter_map(|(at, lsa)| {
            Some((Vertex::Network(at), masked(at.designated, lsa.mask_or_options.into())?, Cost(0)))
        }));
        for (router, lsa) in lsdb.router_lsas(area) {
            let stubs = lsa.links.iter().filter(|link| link.link_type == LinkType::STUB);
            found.extend(
                stubs.filter_map(|it| {
                    Some((Vertex::Router(router), masked(it.id, it.data)?, it.cost))
                }),
            );
        }
    }
    for (id, body) in lsdb.all(Scope::Area(area), Kind::Prefixes) {
        let LsaBody::Prefixes(lsa) = body else { continue };
        let at = match lsdb.version.kind(lsa.of) {
            _ if lsa.of.advertising_router != id.advertising_router => continue,
            Some(Kind::Router) => Vertex::Router(id.advertising_router),
            Some(Kind::Network) => Vertex::Network(segment(lsdb.version, lsa.of)),
            _ => continue,
        };
        let unicast = lsa.prefixes.iter().filter(|it| it.options & Prefix::NO_UNICAST == 0);
        found.extend(unicast.map(|it| (at, it.prefix, it.cost)));
    }
    found.retain(|(_, prefix, _)| is_routable(prefix));
    found
}

/// One router's links to one place, by their Link Data.
type Parallel = BTreeMap<Ipv4Addr, (Cost, u32)>;

/// Whether the other direction of each of `ours` is among `theirs`, and is not drained.
///
/// OSPFv2 does not say which of several that is. Two parallel links may even each be listed by one
/// end only: routing can use such a pair, but it is nothing to rely on.
fn have_ways_back(ours: &Parallel, theirs: &Parallel) -> Vec<bool> {
    let is_open = |(_, (cost, _)): (&Ipv4Addr, &(Cost, u32))| *cost != Cost::MAX;
    let nearest = |links: &Parallel, data: Ipv4Addr| {
        let around = links.range(..data).next_back().into_iter().chain(links.range(data..).next());
        around.map(|(&other, _)| other).min_by_key(|other| other.to_bits() ^ data.to_bits())
    };
    let mut unnamed = theirs.iter().filter(|it| is_unnumbered(*it.0) && is_open(*it));
    let judged = ours.iter().map(|link @ (&data, &(_, far_id))| {
        match theirs.get_key_value(&far_id.into()) {
            Some(back) if far_id != 0 => is_open(back),
            _ if far_id != 0 && theirs.values().any(|back| back.1 != 0) => false,
            // As many are good as the far end has good ones.
            _ if is_unnumbered(data) && is_open(link) && unnamed.next().is_some() => true,
            _ => nearest(theirs, data).is_some_and(|back| {
                is_open((&back, &theirs[&back]))
                    && nearest(ours, back) == Some(data)
                    && !(is_unnumbered(data) && is_unnumbered(back))
            }),
        }
    });
    judged.collect()
}

/// An edge is named by the Link Data of the router-LSA that it comes from.
pub fn draw(lsdb: &Lsdb, area: AreaId, topology: u8) -> Drawing {
    // A neighbor decides how many links there are, so none is ever found by searching through them.
    let mut links = BTreeMap::<(RouterId, Vertex), Parallel>::new();
    for (router, lsa) in lsdb.router_lsas(area) {
        let lacks_ipv6 = lsdb.version == Version::V3 && !lsa.options.has(Options::IPV6);
        for link in lsa.links.iter().filter(|_| !lacks_ipv6) {
            let Some((to, cost)) = far_vertex(link).zip(link.cost_in(topology)) else { continue };
            let known = links.entry((router, to)).or_default().entry(link.data);
            let (known, _) = known.or_insert((cost, link.far_id));
            *known = cost.min(*known);
        }
    }
    let attached = networks(lsdb, area).into_iter();
    let attached = BTreeSet::from_iter(
        attached.flat_map(|(at, lsa)| lsa.routers.iter().map(move |&it| (at, it))),
    );

    let hosts = lsdb.hosts(area);
    let mut edges = BTreeMap::<Vertex, Vec<AreaEdge>>::new();
    let mut add = |from: Vertex, to, cost: Cost, link, draining| {
        let edges = edges.entry(from).or_default();
        if from.router().is_none_or(|router| !hosts.contains(&router)) {
            edges.push(Edge { to, cost: cost.0.into(), link, draining });
        }
    };
    for (&(router, to), parallel) in &links {
        let from = Vertex::Router(router);
        match to {
            Vertex::Network(segment) if attached.contains(&(segment, router)) => {
                for (&data, &(cost, _)) in parallel {
                    add(from, to, cost, data, cost == Cost::MAX);
                    add(to, from, Cost(0), data, cost == Cost::MAX);
                }
            }
            Vertex::Router(neighbor) if let Some(theirs) = links.get(&(neighbor, from)) => {
                for ((&data, &(cost, _)), is_open) in
                    parallel.iter().zip(have_ways_back(parallel, theirs))
                {
                    add(from, to, cost, data, cost == Cost::MAX || !is_open);
                }
            }
            _ => {}
        }
    }
    with_input_costs(lsdb, area, topology, edges.into_iter().collect())
}

pub fn far_vertex(link: &RouterLink) -> Option<Vertex> {
    match link.link_type {
        LinkType::POINT_TO_POINT | LinkType::VIRTUAL => Some(Vertex::Router(RouterId(link.id))),
        LinkType::TRANSIT => Some(Vertex::Network(link.segment())),
        _ => None,
    }
}

fn with_input_costs(lsdb: &Lsdb, area: AreaId, topology: u8, graph: AreaGraph) -> Drawing {
    let has_lans = graph.vertices().next().is_some_and(|first| first.router().is_none());
    let has_two_part_metric = has_lans && {
        let reached = graph.reached(Vertex::Router(lsdb.root), |_, _| true).into_iter();
        reached.filter_map(Vertex::router).all(|it| lsdb.information(area, it).two_part_metric)
    };
    let mut costs = BTreeMap::new();
    for (id, body) in lsdb.all(Scope::Area(area), Kind::Extended).filter(|_| has_two_part_metric) {
        let LsaBody::ExtendedLink(link) = body else { continue };
        // The Link ID is left aside, so that the cost holds while the Designated Router changes.
        if let Some(&(_, cost)) = link.input_costs.iter().find(|(it, _)| *it == topology) {
            costs.entry((Vertex::Router(id.advertising_router), link.link_data)).or_insert(cost);
        }
    }
    let graph = match costs.is_empty() {
        true => graph,
        false => graph.with_costs(|from, edge| match costs.get(&(edge.to, edge.link)) {
            Some(cost) if from.router().is_none() => cost.0.into(),
            _ => edge.cost,
        }),
    };
    Drawing { graph: graph.into(), has_two_part_metric }
}
