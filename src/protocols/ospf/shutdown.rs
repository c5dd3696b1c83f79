//! Graceful link shutdown (RFC 8379 §5.1), as the end that asks and as the end that is asked.
//!
//! A drained node only raises its own costs, which makes it a stub router (RFC 6987 §2).

use std::collections::BTreeSet;

use ipnet::Ipv4Net;

use super::codec::{Cost, ExtendedLink, InterfaceIds, LinkType, LsaBody};
use super::interface::Interface;
use super::lsdb::Key;
use super::neighbor::{Event, Peer, State};
use super::{Instance, spf};
use crate::dataplane::IfName;
use crate::drain::{
    Advertised, Dependent, FarEnd, Hold, Layer, Orders, OtherDrain, Protocol, ProtocolId, Reroute,
    Usage,
};
use crate::time::Time;
use crate::topology::{Follows, Map, RouterId, Vertex};

impl Instance {
    pub(super) fn extended_link_key(&self, interface: &Interface) -> Key {
        ExtendedLink::OPAQUE_TYPE.lsa_id(self.router_id, interface.index.0).into()
    }

    fn originated_extended_link(&self, interface: &Interface) -> Option<ExtendedLink> {
        match self.lsdb.get(&self.extended_link_key(interface))?.body()? {
            LsaBody::ExtendedLink(link) => Some(*link),
            _ => None,
        }
    }

    /// The Extended Link LSA that `interface` calls for, if any.
    pub(super) fn wanted_extended_link(&self, interface: &Interface) -> Option<ExtendedLink> {
        let originated = self.originated_extended_link(interface);
        if !interface.position.is_asking {
            // §5: advertise the link again without the sub-TLV. After that the LSA is flushed.
            let draining = originated.filter(|link| link.graceful_shutdown)?;
            return Some(ExtendedLink { graceful_shutdown: false, ..draining });
        }
        let Some((link, peer)) = interface.link().zip(interface.last_peer) else {
            // The LSA stays while the port is down, across a restart too, so that the far end
            // knows of the drain before an adjacency can form again.
            return originated.map(|link| ExtendedLink { graceful_shutdown: true, ..link });
        };
        Some(ExtendedLink {
            link_type: LinkType::POINT_TO_POINT,
            link_id: peer.router_id.0,
            link_data: link.address.addr(),
            graceful_shutdown: true,
            remote_address: Some(peer.address),
            interface_ids: Some(InterfaceIds { local: interface.index.0, remote: 0 }),
        })
    }

    /// Works out, from the neighbors' LSAs, which of our links they are shutting down.
    pub(super) fn read_shutdown_requests(&mut self) {
        let asked: Vec<_> =
            self.interfaces.values().map(|interface| self.is_asked(interface)).collect();
        for (interface, asked) in self.interfaces.values_mut().zip(asked) {
            if std::mem::replace(&mut interface.neighbor_shutdown, asked) != asked {
                let verb = if asked { "drains" } else { "no longer drains" };
                tracing::info!("the far end of {} {verb} the link", interface.name());
                interface.has_followed =
                    interface.last_peer.map(|it| (it.router_id, Follows::AtOnce));
            }
        }
    }

    fn is_asked(&self, interface: &Interface) -> bool {
        let Some(peer) = interface.last_peer else { return false };
        // RFC 7684 §3.1: of several LSAs for one link, the lowest opaque ID counts.
        let mut links = self.lsdb.extended_links(peer.router_id);
        links
            .find(|link| self.describes(link, interface, peer))
            .is_some_and(|link| link.graceful_shutdown)
    }

    /// Whether a link that `peer` advertises is the one on `interface` (§4.6, §5.4).
    fn describes(&self, link: &ExtendedLink, interface: &Interface, peer: Peer) -> bool {
        if link.link_type != LinkType::POINT_TO_POINT || link.link_id != self.router_id.0 {
            return false;
        }
        let remote_id = link.interface_ids.map(|ids| ids.remote).filter(|&id| id != 0);
        match (link.remote_address, remote_id) {
            _ if link.link_data == peer.address && self.has_unique_peer(interface, peer) => true,
            (Some(address), _) => {
                let mut named =
                    self.links_to(peer.router_id).filter(|(to, _)| to.has_address(address));
                named.next().is_some_and(|(to, _)| to.index == interface.index)
                    && named.next().is_none()
            }
            (None, Some(id)) => id == interface.index.0,
            // The Link Data of an unnumbered link is an ifIndex, which says nothing to us.
            (None, None) => {
                is_unnumbered(link.link_data) && self.links_to(peer.router_id).count() == 1
            }
        }
    }

    fn links_to(&self, router: RouterId) -> impl Iterator<Item = (&Interface, Peer)> {
        let peers = self
            .interfaces
            .values()
            .filter_map(|interface| Some((interface, interface.last_peer?)));
        peers.filter(move |(_, peer)| peer.router_id == router)
    }

    /// Whether the neighbor's address alone tells `interface` from our other links to it.
    fn has_unique_peer(&self, interface: &Interface, peer: Peer) -> bool {
        self.links_to(peer.router_id)
            .all(|(other, theirs)| other.index == interface.index || theirs != peer)
    }

    pub(super) fn note_acknowledged_holds(&mut self) {
        let told =
            Vec::from_iter(self.interfaces.values().map(|it| it.is_told || self.has_told(it)));
        self.interfaces
            .values_mut()
            .zip(told)
            .for_each(|(interface, told)| interface.is_told = told);
    }

    /// Whether every neighbor has acknowledged LSAs that tell of the interface's hold.
    fn has_told(&self, interface: &Interface) -> bool {
        let flagged = |link: Option<ExtendedLink>| link.is_some_and(|link| link.graceful_shutdown);
        self.has_originated(interface)
            && flagged(self.originated_extended_link(interface))
                == flagged(self.wanted_extended_link(interface))
            && self.is_acknowledged(&self.router_lsa_key())
            && self.is_acknowledged(&self.extended_link_key(interface))
    }

    /// The cost at which the neighbor's router-LSA lists the link, if it does. Where parallel
    /// links cannot be told apart, it is the lowest that the link may have.
    fn far_end_cost(&self, peer: Peer) -> Option<Cost> {
        let links = self.lsdb.router_lsa(peer.router_id)?.links.iter();
        links
            .filter(|link| {
                link.link_type == LinkType::POINT_TO_POINT && link.id == self.router_id.0
            })
            .filter(|link| link.data == peer.address || is_unnumbered(link.data))
            .map(|link| link.cost)
            .min()
    }

    pub(super) fn far_end(&self, now: Time, interface: &Interface) -> FarEnd {
        let expected = interface.link().is_some() && now < interface.expect_adjacency_until;
        let Some(neighbor) = &interface.neighbor else {
            return if expected { FarEnd::Forming } else { FarEnd::Absent };
        };
        // An adjacency carries nothing until our LSA lists it too.
        let is_up = neighbor.state == State::Full && self.originated_adjacency(interface).is_some();
        match self.far_end_cost(neighbor.peer) {
            None | Some(Cost::MAX) if interface.is_released() => FarEnd::Released,
            Some(_) if interface.is_released() => FarEnd::Releasing,
            Some(Cost::MAX) if is_up => FarEnd::Drained,
            Some(_) if is_up && self.is_moving(neighbor.peer.router_id) => FarEnd::Following,
            Some(_) if is_up => FarEnd::Using,
            _ if expected || neighbor.state >= State::Exchange => FarEnd::Forming,
            _ => FarEnd::Absent,
        }
    }

    /// The interfaces that have prefixes of their own behind them, and no routers.
    fn edges(&self) -> impl Iterator<Item = &Interface> {
        let is_edge = |interface: &&Interface| interface.config.passive || interface.is_loopback;
        self.interfaces.values().filter(is_edge)
    }
}

/// An unnumbered link's Link Data is a small integer, which as an address would be in 0.0.0.0/8.
fn is_unnumbered(link_data: std::net::Ipv4Addr) -> bool {
    link_data.octets()[0] == 0
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from("ebb-ospf:ospfv2")
    }

    fn layer(&self) -> Layer {
        Layer::Routes
    }

    fn links(&self) -> BTreeSet<IfName> {
        let edges: BTreeSet<_> = self.edges().map(Interface::name).collect();
        self.interfaces.keys().filter(|name| !edges.contains(name)).cloned().collect()
    }

    fn own_prefixes(&self) -> Vec<(IfName, Ipv4Net)> {
        let prefixes = self.edges().flat_map(|interface| {
            interface.prefixes().into_iter().map(|prefix| (interface.name().clone(), prefix))
        });
        prefixes.collect()
    }

    fn hold(&mut self, now: Time, orders: &Orders) -> bool {
        let mut changed = std::mem::replace(&mut self.ramp.pace, orders.pace) != orders.pace;
        for (name, interface) in &mut self.interfaces {
            let was_released = interface.is_released();
            let hold = orders.links.get(name).copied();
            if std::mem::replace(&mut interface.hold, hold) != hold {
                (changed, interface.is_told) = (true, false);
            }
            if let Some(peer) = interface.last_peer.filter(|_| interface.is_released()) {
                interface.has_followed = Some((peer.router_id, Follows::Never));
            }
            if was_released != interface.is_released() {
                // Either way the next Hello says so, and the adjacency starts from nothing.
                interface.hello_due = interface.hello_due.and(Some(now));
                interface.expect_adjacency(now);
                if let Some(neighbor) = &mut interface.neighbor {
                    neighbor.handle(now, Event::OneWayReceived);
                }
            }
        }
        changed
    }

    fn usage(&self, now: Time, name: &IfName) -> Option<Usage> {
        let interface = self.interfaces.get(name)?;
        let uses = |route: &&spf::Route| route.next_hops.iter().any(|hop| hop.interface == *name);
        Some(Usage {
            advertised: match interface.hold {
                _ if interface.position != interface.goal() => Advertised::Stepping,
                _ if !interface.is_told => Advertised::Pending,
                None => Advertised::Normal,
                Some(Hold::Raise | Hold::Drain) => Advertised::Drained,
                Some(Hold::Release) => Advertised::Withdrawn,
            },
            neighbor: interface.neighbor.as_ref().map(|neighbor| neighbor.peer.router_id),
            far_end: self.far_end(now, interface),
            cost: Some(interface.cost().0.into()),
            far_end_cost: interface
                .full_neighbor()
                .and_then(|it| self.far_end_cost(it))
                .map(|it| it.0.into()),
            routes: self.routes.values().filter(uses).count() as u32,
        })
    }

    fn is_forming(&self, now: Time) -> bool {
        self.interfaces.values().any(|interface| self.far_end(now, interface) == FarEnd::Forming)
    }

    fn is_calculating(&self) -> bool {
        self.spf_timer.deadline.is_some()
    }

    fn dependents_of_links(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        self.cut_off_by_links(links, self.behind(now, links, earlier))
    }

    fn dependents_of_node(
        &self,
        now: Time,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        self.cut_off_by_node(self.behind(now, &self.links(), earlier), earlier)
    }

    fn cannot_reach(&self, routers: &BTreeSet<RouterId>) -> BTreeSet<RouterId> {
        routers - &self.reached().into_iter().filter_map(Vertex::router).collect()
    }

    fn map(&self) -> Option<Map> {
        Some(self.draw_map())
    }

    fn reroutes(&self, without: &BTreeSet<IfName>) -> Vec<Reroute> {
        self.routes_without(without)
    }

    fn other_drains(&self, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        self.drains_besides(links)
    }

    fn drained_by_neighbors(&self) -> Vec<(IfName, RouterId)> {
        let asked = self.interfaces.values().filter(|interface| interface.neighbor_shutdown);
        asked
            .filter_map(|interface| {
                Some((interface.name().clone(), interface.last_peer?.router_id))
            })
            .collect()
    }
}
