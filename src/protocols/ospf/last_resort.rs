//! What would be cut off without some of our links, or without this router.

use std::collections::BTreeSet;

use ipnet::Ipv4Net;

use super::codec::{Cost, LinkType};
use super::interface::Interface;
use super::{Instance, spf};
use crate::dataplane::IfName;
use crate::drain::{Dependent, FarEnd, Protocol};
use crate::time::Time;
use crate::topology::Vertex;

/// Something, and the interface that it is behind.
type Behind = (IfName, Dependent);

impl Instance {
    /// What is at the other end of `links`. Where there is nothing now, `earlier` says what was.
    pub(super) fn behind(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        let interfaces = links.iter().filter_map(|name| self.interfaces.get(name));
        let in_use = interfaces.filter(|interface| self.far_end(now, interface) != FarEnd::Absent);
        let routers = in_use.filter_map(|interface| {
            Some((
                interface.name().clone(),
                Dependent::Router(interface.neighbor.as_ref()?.peer.router_id),
            ))
        });
        let prefixes = self.own_prefixes().into_iter().filter(|(name, _)| links.contains(name));
        let mut found: Vec<_> = routers
            .chain(prefixes.map(|(name, prefix)| (name, Dependent::Prefix(prefix))))
            .collect();

        let in_sight: BTreeSet<_> = found.iter().map(|(name, _)| name.clone()).collect();
        let is_out_of_sight = |name| {
            links.contains(name) && self.interfaces.contains_key(name) && !in_sight.contains(name)
        };
        found.extend(earlier.iter().filter(|(name, _)| is_out_of_sight(name)).cloned());
        found.sort_by(|(a, _), (b, _)| a.cmp(b));
        found
    }

    /// Those of `candidates` that we cannot reach without `links`.
    pub(super) fn cut_off_by_links(
        &self,
        links: &BTreeSet<IfName>,
        mut candidates: Vec<Behind>,
    ) -> Vec<Behind> {
        let root = Vertex::Router(self.router_id);
        // Our own edges count only where the adjacency is up now, whatever our LSA still says.
        let survivors = self.lsdb.graph().survivors(root, |from, edge| {
            let stays = |interface: &Interface| {
                interface.is_edge(edge)
                    && interface.full_neighbor().is_some()
                    && interface.cost() != Cost::MAX
                    && !interface.is_draining()
                    && !links.contains(interface.name())
            };
            from == root && !self.interfaces.values().any(stays)
        });
        candidates.retain(|&(_, candidate)| !self.is_among(&survivors, candidate));
        candidates
    }

    /// Without us the area may fall into parts. The `neighbors` outside the largest are cut off.
    pub(super) fn cut_off_by_node(
        &self,
        mut neighbors: Vec<Behind>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        let root = Vertex::Router(self.router_id);
        let mut parts: Vec<BTreeSet<Vertex>> = Vec::new();
        // One that was cut off does not become the main part just because the rest is out of sight.
        for (_, neighbor) in neighbors.iter().filter(|neighbor| !earlier.contains(neighbor)) {
            if let &Dependent::Router(id) = neighbor
                && !parts.iter().any(|part| part.contains(&Vertex::Router(id)))
            {
                parts.push(
                    self.lsdb.graph().survivors(Vertex::Router(id), |_, edge| edge.to == root),
                );
            }
        }
        let largest = parts.into_iter().max_by_key(BTreeSet::len).unwrap_or_default();
        neighbors.retain(|&(_, neighbor)| !self.is_among(&largest, neighbor));
        neighbors
    }

    fn is_among(&self, survivors: &BTreeSet<Vertex>, dependent: Dependent) -> bool {
        match dependent {
            Dependent::Router(id) => survivors.contains(&Vertex::Router(id)),
            Dependent::Prefix(prefix) => self.is_advertised_by(survivors, prefix),
            // Another protocol has found these, and answers for them.
            Dependent::StaticRoute(_) | Dependent::Labels(_) | Dependent::Session(_) => true,
        }
    }

    /// Whether one of the `survivors`, other than us, advertises `prefix` and is not draining it.
    fn is_advertised_by(&self, survivors: &BTreeSet<Vertex>, prefix: Ipv4Net) -> bool {
        let lsas = survivors.iter().filter_map(|vertex| match *vertex {
            Vertex::Router(id) if id != self.router_id => self.lsdb.router_lsa(id),
            _ => None,
        });
        lsas.flat_map(|lsa| &lsa.links).any(|link| {
            link.link_type == LinkType::STUB
                && link.cost != Cost::MAX
                && spf::prefix(link.id, link.data) == Some(prefix)
        })
    }
}
