//! The database as a list of nodes, links and prefixes. What cannot be reached is left out
//! (RFC 9552 §5.9).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use super::Instance;
use super::codec::{
    AreaId, Destination, ExternalLsa, Kind, LS_INFINITY, LinkType, LsaBody, RouterLink, TeLink,
    Version,
};
use super::graph::{self, far_vertex, is_unnumbered};
use super::lsdb::Scope;
use crate::topology::inventory::{
    Ends, Item, LinkFacts, Node, NodeFacts, PrefixFacts, RouteType, Source,
};
use crate::topology::{AreaGraph, RouterId, Vertex};

/// One of a router's links: the router, the Link ID, and the Link Data.
type LinkKey = (RouterId, Ipv4Addr, Ipv4Addr);

/// What the LSAs of one area add to its router-LSAs.
#[derive(Default)]
struct Additions {
    /// The ID of each LAN's Designated Router.
    designated: BTreeMap<Vertex, RouterId>,
    te_addresses: BTreeMap<RouterId, IpAddr>,
    /// An OSPFv3 link is found by its far end's Interface ID in place of the Link Data.
    te_links: BTreeMap<LinkKey, TeLink>,
    draining: BTreeSet<LinkKey>,
}

impl Instance {
    /// Changes whenever [`Self::inventory`] may have.
    pub fn revision(&self) -> u64 {
        self.lsdb.revision
    }

    pub fn inventory(&self) -> Vec<Item> {
        let (mut items, mut boundary_routers) = (Vec::new(), BTreeSet::new());
        for &area in self.areas.keys() {
            let reached =
                self.lsdb.graph(area, 0).reached(Vertex::Router(self.router_id), |_, _| true);
            self.list_area(area, &reached, &mut items);
            boundary_routers.extend(reached.iter().filter_map(|vertex| vertex.router()));
            let all = |kind| self.lsdb.all(Scope::Area(area), kind);
            for (id, body) in
                all(Kind::PrefixSummary).chain(all(Kind::RouterSummary)).chain(all(Kind::Nssa))
            {
                let node = self.node(Some(area), &[id.advertising_router.0]);
                match body {
                    _ if !reached.contains(&Vertex::Router(id.advertising_router)) => {}
                    LsaBody::Summary(it) if it.metric != LS_INFINITY => match it.destination {
                        Destination::Router(router) => drop(boundary_routers.insert(router)),
                        Destination::Prefix(prefix) => {
                            items.push(Item::Prefix(
                                node,
                                prefix,
                                internal(RouteType::InterArea, it.metric),
                            ));
                        }
                    },
                    LsaBody::External(lsa) => {
                        items.extend(external(node, lsa, [RouteType::Nssa1, RouteType::Nssa2]))
                    }
                    _ => {}
                }
            }
        }
        for (id, body) in self.lsdb.all(Scope::Domain, Kind::External) {
            if let (LsaBody::External(lsa), true) =
                (body, boundary_routers.contains(&id.advertising_router))
            {
                let node = self.node(None, &[id.advertising_router.0]);
                items.extend(external(node, lsa, [RouteType::External1, RouteType::External2]));
            }
        }
        items
    }

    fn node(&self, area: Option<AreaId>, id: &[Ipv4Addr]) -> Node {
        let source = if self.version == Version::V2 { Source::Ospfv2 } else { Source::Ospfv3 };
        Node {
            source,
            area: area.map(|area| area.0.into()),
            id: id.iter().flat_map(Ipv4Addr::octets).collect(),
        }
    }

    fn additions(&self, area: AreaId) -> Additions {
        let (mut found, all) =
            (Additions::default(), |kind| self.lsdb.all(Scope::Area(area), kind));
        for (id, body) in all(Kind::Network).chain(all(Kind::Te)).chain(all(Kind::Extended)) {
            let router = id.advertising_router;
            match body {
                LsaBody::Network(_) => drop(
                    found
                        .designated
                        .insert(Vertex::Network(graph::segment(self.version, id)), router),
                ),
                LsaBody::Te(te) => {
                    found.te_addresses.extend(te.router_address.map(|address| (router, address)));
                    for link in &te.links {
                        let address = link.local.and_then(crate::dataplane::ipv4);
                        let name = link
                            .far_id
                            .map(Ipv4Addr::from)
                            .or(address)
                            .or(link.ids.map(|it| it.local.into()));
                        found
                            .te_links
                            .extend(name.map(|name| ((router, link.link_id, name), *link)));
                    }
                }
                extended => {
                    for link in
                        extended.extended_links().into_iter().filter(|it| it.graceful_shutdown)
                    {
                        found.draining.insert((router, link.link_id, link.link_data));
                    }
                }
            }
        }
        found
    }

    fn list_area(&self, area: AreaId, reached: &BTreeSet<Vertex>, items: &mut Vec<Item>) {
        let (graph, additions) = (self.lsdb.graph(area, 0), self.additions(area));
        let node = |vertex| match (vertex, self.version) {
            (Vertex::Router(router), _) => self.node(Some(area), &[router.0]),
            (Vertex::Network(lan), Version::V3) => {
                self.node(Some(area), &[lan.designated, lan.circuit.into()])
            }
            (Vertex::Network(lan), Version::V2) => {
                let designated =
                    additions.designated.get(&vertex).map_or(lan.designated, |it| it.0);
                self.node(Some(area), &[designated, lan.designated])
            }
        };
        let te_address = |vertex: Vertex| additions.te_addresses.get(&vertex.router()?).copied();
        for &vertex in reached {
            let roles =
                vertex.router().map(|router| self.lsdb.roles(area, router)).unwrap_or_default();
            let facts = NodeFacts {
                is_border: roles.area_border,
                is_boundary: roles.as_boundary,
                forwards_ipv6: self.version == Version::V3 && vertex.router().is_some(),
                te_address: te_address(vertex),
                ..NodeFacts::default()
            };
            items.push(Item::Node(node(vertex), facts));
        }
        // By the vertex that an edge leaves, the one that it leads to, and its name.
        let edges = BTreeMap::from_iter(reached.iter().flat_map(|&from| edges_of(&graph, from)));
        for (router, lsa) in self.lsdb.router_lsas(area) {
            let from = Vertex::Router(router);
            for (link, to) in lsa.links.iter().filter_map(|link| Some((link, far_vertex(link)?))) {
                if !edges.contains_key(&(from, to, link.data)) {
                    continue;
                }
                let name = if self.version == Version::V3 { link.far_id.into() } else { link.data };
                let te = additions.te_links.get(&(router, link.id, name));
                let ends = self.ends(link, (from, to), &edges);
                let graceful_shutdown = additions.draining.contains(&(router, link.id, link.data));
                for (topology, cost) in
                    [(0, link.cost)].into_iter().chain(link.topologies.iter().copied())
                {
                    let (metric, te_addresses) = (cost.0.into(), [from, to].map(te_address));
                    let facts = LinkFacts {
                        metric,
                        te: te.map(|it| it.attributes),
                        te_addresses,
                        graceful_shutdown,
                    };
                    items.push(Item::Link {
                        from: node(from),
                        to: node(to),
                        ends,
                        topology,
                        facts: facts.into(),
                    });
                    if let (LinkType::TRANSIT, Some(ends), Some(&metric)) =
                        (link.link_type, ends.reversed(), edges.get(&(to, from, link.data)))
                    {
                        let facts = LinkFacts { metric, ..LinkFacts::default() }.into();
                        items.push(Item::Link {
                            from: node(to),
                            to: node(from),
                            ends,
                            topology,
                            facts,
                        });
                    }
                }
            }
        }
        for (at, prefix, cost) in
            graph::prefixes(&self.lsdb, area).into_iter().filter(|it| reached.contains(&it.0))
        {
            items.push(Item::Prefix(
                node(at),
                prefix,
                internal(RouteType::IntraArea, cost.0.into()),
            ));
        }
    }

    fn ends(
        &self,
        link: &RouterLink,
        (from, to): (Vertex, Vertex),
        edges: &BTreeMap<(Vertex, Vertex, Ipv4Addr), u32>,
    ) -> Ends {
        let [lowest, middle, highest] =
            [Ipv4Addr::UNSPECIFIED, link.data, Ipv4Addr::BROADCAST].map(|it| (to, from, it));
        if self.version == Version::V3 || is_unnumbered(link.data) {
            // An OSPFv2 router-LSA lacks the far end's ID, but a sole link back has it.
            let far_id = match Vec::from_iter(edges.range(lowest..=highest).take(2))[..] {
                [(&(.., back), _)] if link.far_id == 0 && is_unnumbered(back) => back.into(),
                _ => link.far_id,
            };
            return Ends::Ids(link.data.into(), Some(far_id).filter(|&id| id != 0));
        }
        let around = edges
            .range(lowest..middle)
            .next_back()
            .into_iter()
            .chain(edges.range(middle..=highest).next());
        let nearest = around
            .map(|(&(_, _, back), _)| back)
            .min_by_key(|back| back.to_bits() ^ link.data.to_bits());
        let far = if link.link_type == LinkType::TRANSIT { Some(link.id) } else { nearest };
        Ends::Addresses(link.data.into(), far.filter(|&it| !is_unnumbered(it)).map(IpAddr::from))
    }
}

fn edges_of(
    graph: &AreaGraph,
    from: Vertex,
) -> impl Iterator<Item = ((Vertex, Vertex, Ipv4Addr), u32)> {
    graph.edges(from).iter().map(move |edge| ((from, edge.to, edge.link), edge.cost))
}

fn internal(route_type: RouteType, metric: u32) -> PrefixFacts {
    PrefixFacts { route_type: Some(route_type), metric, ..PrefixFacts::default() }
}

/// `types` are those for a type 1 and a type 2 metric.
fn external(node: Node, lsa: &ExternalLsa, types: [RouteType; 2]) -> Option<Item> {
    let &ExternalLsa { prefix, type_2, metric, forwarding_address, tag, .. } = lsa;
    let route_type = Some(types[usize::from(type_2)]);
    let facts = PrefixFacts { route_type, is_down: false, metric, tag, forwarding_address };
    (metric != LS_INFINITY).then_some(Item::Prefix(node, prefix, facts))
}
