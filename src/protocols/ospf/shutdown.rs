//! Graceful link shutdown (RFC 8379 §5), as the end that asks and as the end that is asked.
//!
//! A drained node only raises its own costs, which makes it a stub router (RFC 6987 §2).

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::Instance;
use super::codec::{
    Cost, ExtendedLink, InterfaceIds, Kind, LinkType, LsaBody, RouterLink, RouterLsa, Version,
};
use super::config::{Area, NetworkType};
use super::graph::is_unnumbered;
use super::interface::Interface;
use super::links::Remote;
use super::lsdb::{Key, Scope};
use super::neighbor::Peer;
use crate::topology::{Follows, RouterId};

/// Which of an interface's links an extended LSA is for: the one to a neighbor, or the only one.
type Subject = Option<RouterId>;

fn subject(interface: &Interface, link: &ExtendedLink) -> Subject {
    let has_several =
        matches!(interface.kind(), NetworkType::PointToMultipoint | NetworkType::Hybrid);
    has_several.then_some(RouterId(link.link_id))
}

impl Instance {
    /// Our extended LSAs in an area, by the ID of the interface that each is for.
    fn originated_extended(&self, area: &Area) -> BTreeMap<u32, Vec<(Key, ExtendedLink)>> {
        let mut found = BTreeMap::<_, Vec<_>>::new();
        for (id, link) in self.lsdb.extended_links(area.id, self.router_id) {
            let key = Key { scope: Scope::Area(area.id), id };
            link.interface_ids
                .inspect(|ids| found.entry(ids.local).or_default().push((key, link.clone())));
        }
        found
    }

    /// One for each link that has something to say. An LSA keeps the ID that it has.
    pub(super) fn extended_lsas(&self, area: &Area) -> BTreeMap<Key, LsaBody> {
        let (mut originated, mut lsas) = (self.originated_extended(area), BTreeMap::new());
        for interface in self.interfaces_in(area.id) {
            let earlier = originated.remove(&interface.index.0).unwrap_or_default();
            for (about, link) in self.extended_links(interface, &earlier) {
                let kept =
                    earlier.iter().find(|(_, it)| subject(interface, it) == about).map(|it| it.0);
                let mut fresh = (interface.index.0..)
                    .map(|it| self.own_key(interface.scope(), Kind::Extended, it));
                let is_free = |key: &Key| !lsas.contains_key(key) && self.lsdb.body(key).is_none();
                let key = kept.or_else(|| fresh.find(is_free));
                lsas.extend(key.zip(Some(self.as_body(area, link))));
            }
        }
        lsas
    }

    /// In OSPFv3 it is an E-Router-LSA with that link alone, in sparse mode (RFC 8362 §6.2).
    fn as_body(&self, area: &Area, link: ExtendedLink) -> LsaBody {
        if self.version == Version::V2 {
            return LsaBody::ExtendedLink(link);
        }
        let far_id = link.interface_ids.map_or(0, |ids| ids.remote);
        // The request is made and withdrawn at the maximum cost.
        let named = RouterLink::new(link.link_type, link.link_id, link.link_data, Cost::MAX);
        let lsa =
            RouterLsa { links: vec![RouterLink { far_id, ..named }], ..self.bare_router_lsa(area) };
        LsaBody::ExtendedRouter(lsa, vec![link.graceful_shutdown])
    }

    fn extended_links(
        &self,
        interface: &Interface,
        earlier: &[(Key, ExtendedLink)],
    ) -> BTreeMap<Subject, ExtendedLink> {
        let mut links = BTreeMap::new();
        for (_, link) in earlier {
            let remote = interface.remotes.get(&RouterId(link.link_id));
            if remote.is_none() && links.len() >= Interface::MAX_NEIGHBORS {
                continue;
            }
            // The LSA stays while the port is down, across a restart too, so that the far end knows
            // of the drain before an adjacency can form again.
            let graceful_shutdown = remote.map_or(interface.position, |it| it.position).is_asking;
            // §5: advertise the link again without the sub-TLV. After that the LSA is flushed.
            if graceful_shutdown || link.graceful_shutdown {
                let input_costs = self.input_costs(interface);
                links.insert(
                    subject(interface, link),
                    ExtendedLink { graceful_shutdown, input_costs, ..link.clone() },
                );
            }
        }
        let Some(data) = interface.link_data() else { return links };
        let ids = |remote| Some(InterfaceIds { local: interface.index.0, remote });
        for Remote { peer, .. } in interface.remotes.values().filter(|it| it.position.is_asking) {
            let link = ExtendedLink {
                graceful_shutdown: true,
                remote_address: match peer.address {
                    IpAddr::V4(address) if !interface.is_unnumbered() => Some(address),
                    _ => None,
                },
                interface_ids: ids(self.remote_id(interface, *peer).unwrap_or(0)),
                ..ExtendedLink::new(LinkType::POINT_TO_POINT, peer.router_id.0, data)
            };
            links.insert(subject(interface, &link), link);
        }
        let (graceful_shutdown, input_costs) =
            (interface.position.is_asking, self.input_costs(interface));
        if let Some(segment) =
            interface.segment().filter(|_| graceful_shutdown || !input_costs.is_empty())
        {
            let named = ExtendedLink::new(LinkType::TRANSIT, segment.designated, data);
            links.insert(
                None,
                ExtendedLink {
                    graceful_shutdown,
                    input_costs,
                    interface_ids: ids(segment.circuit),
                    ..named
                },
            );
        }
        links
    }

    /// §5.2: on a LAN it is we who raise the cost toward us. OSPFv3 has no way to (RFC 8042 §3.4).
    fn input_costs(&self, interface: &Interface) -> Vec<(u8, Cost)> {
        let cost = if interface.position.is_asking {
            Some(Cost::MAX)
        } else {
            interface.config.input_cost
        };
        let cost = cost.filter(|_| self.version == Version::V2 && interface.kind().is_transit());
        let topologies =
            [0].into_iter().chain(interface.config.topologies().into_iter().map(|it| it.0));
        topologies.filter_map(|topology| Some((topology, cost?))).collect()
    }

    /// The neighbor's ID for its interface, if it has told us (RFC 4203 §3).
    pub(super) fn remote_id(&self, interface: &Interface, peer: Peer) -> Option<u32> {
        let id = self.version.lsa_id(Kind::Link, peer.router_id, 0);
        match self.lsdb.body(&Key { scope: Scope::Link(interface.index), id }) {
            _ if self.version == Version::V3 => Some(peer.interface_id),
            Some(&LsaBody::LinkIdentifier(id)) => Some(id),
            _ => None,
        }
    }

    /// Works out, from the neighbors' LSAs, which of our links they are shutting down.
    pub(super) fn read_shutdown_requests(&mut self) {
        let remotes =
            self.interfaces.values().flat_map(|on| on.remotes.values().map(move |it| (on, it)));
        let mut asked =
            Vec::from_iter(remotes.map(|(on, it)| self.is_asked(on, it.peer))).into_iter();
        for (name, interface) in &mut self.interfaces {
            for (remote, asks) in interface.remotes.values_mut().zip(asked.by_ref()) {
                if std::mem::replace(&mut remote.asks, asks) != asks {
                    let verb = if asks { "drains" } else { "no longer drains" };
                    tracing::info!(
                        "{}, on {name}, {verb} the link in {}",
                        remote.peer.router_id,
                        self.version
                    );
                    remote.has_followed = Some(Follows::AtOnce);
                }
            }
        }
    }

    fn is_asked(&self, interface: &Interface, peer: Peer) -> bool {
        // RFC 7684 §3.1: of several LSAs for one link, the lowest opaque ID counts.
        let mut links = self.lsdb.extended_links(interface.area.id, peer.router_id).map(|it| it.1);
        links
            .find(|link| self.describes(link, interface, peer))
            .is_some_and(|it| it.graceful_shutdown)
    }

    /// Whether a link that `peer` advertises is the one on `interface` (§4.6, §5.4).
    fn describes(&self, link: &ExtendedLink, interface: &Interface, peer: Peer) -> bool {
        if link.link_type != LinkType::POINT_TO_POINT || link.link_id != self.router_id.0 {
            return false;
        }
        let others = || self.parallel_to(interface, peer.router_id);
        let remote_id = link.interface_ids.map(|ids| ids.remote).filter(|&id| id != 0);
        let is_named_by_peer = match self.remote_id(interface, peer) {
            Some(id) if link.link_data.to_bits() == id => true,
            _ => peer.address == link.link_data && others().all(|(_, it)| it.peer != peer),
        };
        match (link.remote_address.map(IpAddr::from), remote_id) {
            _ if is_named_by_peer => true,
            (Some(address), _) if others().all(|(it, _)| !it.has_address(address)) => {
                interface.has_address(address)
            }
            (_, Some(id)) => id == interface.index.0,
            // The Link Data of an unnumbered link is an ifIndex, which says nothing to us.
            (_, None) => is_unnumbered(link.link_data) && others().next().is_none(),
        }
    }

    /// Our other links to a router, in the same area.
    pub(super) fn parallel_to<'a>(
        &'a self,
        interface: &'a Interface,
        router: RouterId,
    ) -> impl Iterator<Item = (&'a Interface, &'a Remote)> {
        let others = self.interfaces_in(interface.area.id).filter(|it| it.index != interface.index);
        others.filter_map(move |other| Some((other, other.remotes.get(&router)?)))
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
        let area = &interface.area;
        let originated =
            self.originated_extended(area).remove(&interface.index.0).unwrap_or_default();
        let (wanted, held) = (self.extended_links(interface, &originated), originated.iter());
        let asked = wanted.iter().filter(|(_, it)| it.graceful_shutdown).map(|(about, _)| *about);
        let mut told = Vec::from_iter(
            held.filter(|(_, it)| it.graceful_shutdown).map(|(_, it)| subject(interface, it)),
        );
        told.sort();
        let keys =
            [self.router_lsa_key(area.id), self.own_key(interface.scope(), Kind::Prefixes, 0)];
        self.has_originated(interface)
            && asked.eq(told)
            && keys
                .iter()
                .chain(originated.iter().map(|(key, _)| key))
                .all(|key| self.is_acknowledged(key))
    }
}
