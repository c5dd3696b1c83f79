//! The area's graph, from its router-LSAs and network-LSAs (RFC 2328 §2.1, §16.1 step 2b).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::codec::{Cost, LinkType, LsaBody, LsaId, LsaType, NetworkLsa};
use super::lsdb::Lsdb;
use crate::topology::{AreaEdge, AreaGraph, Edge, RouterId, Vertex};

/// The network-LSAs by Link State ID. Of two with the same ID, the higher router's is kept.
pub fn networks(lsdb: &Lsdb) -> BTreeMap<Ipv4Addr, &NetworkLsa> {
    let lsas = lsdb.of_type(LsaType::NETWORK).filter_map(|(id, body)| match body {
        LsaBody::Network(network) => Some((id.link_state_id, network)),
        _ => None,
    });
    lsas.collect()
}

/// Every router-LSA link, by (router, link type, Link ID) and then by Link Data. A neighbor decides
/// how many links there are, so none is ever found by searching through them.
struct Links(BTreeMap<(RouterId, LinkType, Ipv4Addr), BTreeMap<Ipv4Addr, Cost>>);

impl Links {
    fn new(lsdb: &Lsdb) -> Self {
        let mut links = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (id, body) in lsdb
            .of_type(LsaType::ROUTER)
            .filter(|(id, _)| *id == LsaId::router(id.advertising_router))
        {
            let LsaBody::Router(lsa) = body else { continue };
            for link in lsa.links.iter().filter(|link| link.link_type != LinkType::STUB) {
                let parallel =
                    links.entry((id.advertising_router, link.link_type, link.id)).or_default();
                let cost = parallel.entry(link.data).or_insert(link.cost);
                *cost = link.cost.min(*cost);
            }
        }
        Self(links)
    }

    /// The Link Data and cost of `from`'s link to `to` that is the other direction of the one at
    /// `data`. OSPF does not say which of several that is, so take the nearest address.
    fn counterpart(
        &self,
        from: Ipv4Addr,
        link_type: LinkType,
        to: Ipv4Addr,
        data: Ipv4Addr,
    ) -> Option<(Ipv4Addr, Cost)> {
        let parallel = self.0.get(&(RouterId(from), link_type, to))?;
        let nearest =
            parallel.range(..data).next_back().into_iter().chain(parallel.range(data..).next());
        nearest
            .map(|(&data, &cost)| (data, cost))
            .min_by_key(|(other, _)| other.to_bits() ^ data.to_bits())
    }
}

/// An edge is named by the Link Data of the router-LSA that it comes from.
pub fn build(lsdb: &Lsdb) -> AreaGraph {
    let links = Links::new(lsdb);
    let attached = networks(lsdb)
        .into_iter()
        .flat_map(|(network, lsa)| lsa.routers.iter().map(move |&router| (network, router)));
    let attached: BTreeSet<_> = attached.collect();

    let mut edges = BTreeMap::<Vertex, Vec<AreaEdge>>::new();
    let mut add = |from, to, cost: Cost, link, draining| {
        edges.entry(from).or_default().push(Edge { to, cost: cost.0.into(), link, draining });
    };
    for (&(router, link_type, id), parallel) in &links.0 {
        for (&data, &cost) in parallel {
            let (from, draining) = (Vertex::Router(router), cost == Cost::MAX);
            match link_type {
                LinkType::TRANSIT if attached.contains(&(id, router)) => {
                    add(from, Vertex::Network(id), cost, data, draining);
                    add(Vertex::Network(id), from, Cost(0), data, draining);
                }
                LinkType::POINT_TO_POINT | LinkType::VIRTUAL => {
                    let Some((back, back_cost)) = links.counterpart(id, link_type, router.0, data)
                    else {
                        continue;
                    };
                    // Two parallel links may each be listed by one end only. Routing can use such
                    // a pair, but it is nothing to rely on.
                    let is_one_link =
                        links.counterpart(router.0, link_type, id, back) == Some((data, cost));
                    let draining = draining || back_cost == Cost::MAX || !is_one_link;
                    add(from, Vertex::Router(RouterId(id)), cost, data, draining);
                }
                _ => {}
            }
        }
    }
    edges.into_iter().collect()
}
