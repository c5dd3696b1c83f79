//! The area's graph, from its router-LSAs and network-LSAs (RFC 2328 §2.1, §16.1 step 2b).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::codec::{Cost, LinkType, LsaBody, LsaType, NetworkLsa, RouterLink, RouterLsa};
use super::lsdb::Lsdb;
use crate::topology::{Edge, Graph, RouterId};

/// Networks sort first, as §16.1 step 3 needs in order to find every equal-cost path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vertex {
    /// Named by the address of its Designated Router.
    Network(Ipv4Addr),
    Router(RouterId),
}

/// An edge is named by the Link Data of the router-LSA that it comes from.
pub type AreaGraph = Graph<Vertex, Ipv4Addr>;
pub type AreaEdge = Edge<Vertex, Ipv4Addr>;

/// The network-LSAs by Link State ID. Of two with the same ID, the higher router's is kept.
pub fn networks(lsdb: &Lsdb) -> BTreeMap<Ipv4Addr, &NetworkLsa> {
    let lsas = lsdb.of_type(LsaType::NETWORK).filter_map(|(id, body)| match body {
        LsaBody::Network(network) => Some((id.link_state_id, network)),
        _ => None,
    });
    lsas.collect()
}

pub fn build(lsdb: &Lsdb) -> AreaGraph {
    let networks = networks(lsdb);
    let routers: BTreeMap<_, _> = lsdb
        .of_type(LsaType::ROUTER)
        .filter_map(|(id, body)| match body {
            LsaBody::Router(lsa) if id.link_state_id == id.advertising_router.0 => {
                Some((id.advertising_router, lsa))
            }
            _ => None,
        })
        .collect();

    let router_edge = |from: RouterId, lsa: &RouterLsa, link: &RouterLink| {
        let (to, draining) = match link.link_type {
            LinkType::POINT_TO_POINT | LinkType::VIRTUAL => {
                let far_end = routers.get(&RouterId(link.id))?;
                let back = counterpart(far_end, from.0, link)?;
                // Two parallel links may each be listed by one end only. Routing can use such a
                // pair, but it is nothing to rely on.
                let is_one_link = counterpart(lsa, link.id, back) == Some(link);
                (Vertex::Router(RouterId(link.id)), !is_one_link || back.cost == Cost::MAX)
            }
            LinkType::TRANSIT if networks.get(&link.id)?.routers.contains(&from) => {
                (Vertex::Network(link.id), false)
            }
            _ => return None,
        };
        let draining = draining || link.cost == Cost::MAX;
        Some(Edge { to, cost: link.cost.0.into(), link: link.data, draining })
    };
    let network_edge = |network: Ipv4Addr, router: RouterId| {
        let mut links = routers.get(&router)?.links.iter();
        let back = links.find(|link| link.link_type == LinkType::TRANSIT && link.id == network)?;
        let draining = back.cost == Cost::MAX;
        Some(Edge { to: Vertex::Router(router), cost: 0, link: back.data, draining })
    };

    let from_routers = routers.iter().map(|(&id, lsa)| {
        (
            Vertex::Router(id),
            lsa.links.iter().filter_map(|link| router_edge(id, lsa, link)).collect(),
        )
    });
    let from_networks = networks.iter().map(|(&id, lsa)| {
        (Vertex::Network(id), lsa.routers.iter().filter_map(|&to| network_edge(id, to)).collect())
    });
    from_routers.chain(from_networks).collect()
}

/// The link in `lsa` to `neighbor` that is the other direction of `link`. OSPF does not say which
/// of several that is, so take the one whose address shares the longest prefix with `link`'s.
fn counterpart<'a>(
    lsa: &'a RouterLsa,
    neighbor: Ipv4Addr,
    link: &RouterLink,
) -> Option<&'a RouterLink> {
    let candidates =
        lsa.links.iter().filter(|back| back.link_type == link.link_type && back.id == neighbor);
    candidates.min_by_key(|back| back.data.to_bits() ^ link.data.to_bits())
}
