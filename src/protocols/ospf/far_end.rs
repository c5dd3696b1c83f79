//! What the routers at the other end do with a link of ours.

use super::Instance;
use super::codec::{Cost, LinkType, RouterLink};
use super::graph::is_unnumbered;
use super::interface::Interface;
use super::links::Remote;
use super::neighbor::{Peer, State};
use crate::drain::{FarEnd, Sighting};
use crate::time::Time;
use crate::topology::{RouterId, Vertex};

impl Instance {
    /// The link in the neighbor's router-LSA. Where parallel links cannot be told apart, those of
    /// ours that are in use are taken to have the cheapest.
    pub(super) fn link_back(&self, interface: &Interface, peer: Peer) -> Option<&RouterLink> {
        let links = self.lsdb.links(interface.area.id, peer.router_id);
        let links = links
            .filter(|it| (it.link_type, it.id) == (LinkType::POINT_TO_POINT, self.router_id.0));
        if let Some(id) = self.remote_id(interface, peer) {
            let named = links.filter(|it| it.data.to_bits() == id || peer.address == it.data);
            return named.min_by_key(|link| link.cost);
        }
        let (mut addressed, unnumbered): (Vec<_>, Vec<_>) =
            links.partition(|it| peer.address == it.data);
        if addressed.is_empty() {
            addressed.extend(unnumbered.into_iter().filter(|link| is_unnumbered(link.data)));
        }
        addressed.sort_by_key(|link| link.cost);
        let alike = self.parallel_to(interface, peer.router_id).filter(|(other, remote)| {
            (remote.peer == peer
                || other.is_unnumbered() && addressed.iter().all(|it| is_unnumbered(it.data)))
                && other.linked(&self.lsdb, peer.router_id).is_some()
                && other.goal_for(remote).lift == 0
        });
        addressed.get(alike.count()).copied()
    }

    pub(super) fn originated_link_to(
        &self,
        interface: &Interface,
        router: RouterId,
    ) -> Option<&RouterLink> {
        let is_it =
            |link: &&RouterLink| (link.link_type, link.id) == (LinkType::POINT_TO_POINT, router.0);
        self.originated_links(interface).find(is_it)
    }

    pub(super) fn sight(&self, now: Time, interface: &Interface) -> Sighting {
        let is_expected = interface.link().is_some()
            && (now < interface.expect_adjacency_until
                || interface.election.waiting_until.is_some());
        let remotes =
            interface.remotes.values().map(|it| self.sight_remote(interface, it, is_expected));
        let sightings = remotes.chain(self.sight_lan(interface, is_expected));
        sightings.min_by_key(Sighting::progress).unwrap_or(Sighting::of_nobody(is_expected))
    }

    fn sight_remote(&self, interface: &Interface, remote: &Remote, is_expected: bool) -> Sighting {
        let router = remote.peer.router_id;
        let Some(neighbor) = interface.neighbors.get(&router) else {
            return Sighting::of_nobody(is_expected);
        };
        let is_linked = interface.linked(&self.lsdb, router).is_some();
        // An adjacency carries nothing until our LSA lists it too.
        let is_up = is_linked && self.originated_link_to(interface, router).is_some();
        let cost = self.link_back(interface, neighbor.peer).map(|link| link.cost);
        let far_end = match cost {
            None | Some(Cost::MAX) if interface.is_released() => FarEnd::Released,
            Some(_) if interface.is_released() => FarEnd::Releasing,
            Some(Cost::MAX) if is_up => FarEnd::Drained,
            Some(_) if is_up && self.is_moving(interface.area.id, router) => FarEnd::Following,
            Some(_) if is_up => FarEnd::Using,
            _ if is_expected || is_linked || neighbor.state >= State::Exchange => FarEnd::Forming,
            _ => FarEnd::Absent,
        };
        Sighting {
            far_end,
            neighbor: Some(router),
            cost: cost.filter(|_| is_linked).map(|it| it.0.into()),
        }
    }

    /// What the whole area takes to be the cost from the LAN to us.
    fn sight_lan(&self, interface: &Interface, is_expected: bool) -> Option<Sighting> {
        let neighbor = interface
            .neighbors_in(State::TwoWay)
            .next()
            .filter(|_| interface.kind().is_transit())?;
        let (graph, root) = (self.lsdb.graph(interface.area.id, 0), Vertex::Router(self.router_id));
        let lans = graph.edges(root).iter().filter(|edge| Some(edge.link) == interface.link_data());
        let back = lans.flat_map(|lan| graph.edges(lan.to)).filter(|edge| edge.to == root);
        let cost =
            back.filter(|edge| Some(edge.link) == interface.link_data()).map(|it| it.cost).min();
        let is_exchanging = interface.neighbors.values().any(|it| it.is_synchronizing());
        let far_end = match cost {
            None if interface.is_released() && interface.is_told => FarEnd::Released,
            _ if interface.is_released() => FarEnd::Releasing,
            Some(cost) if cost == u32::from(Cost::MAX.0) => FarEnd::Drained,
            Some(_) => FarEnd::Using,
            None if is_expected || is_exchanging || interface.segment().is_some() => {
                FarEnd::Forming
            }
            None => FarEnd::Absent,
        };
        Some(Sighting { far_end, neighbor: Some(neighbor.peer.router_id), cost })
    }
}
