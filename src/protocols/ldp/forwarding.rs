//! From routes and the peers' labels to where labelled packets go (RFC 5036 §2.7).

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;

use super::Instance;
use super::source::Place;
use crate::dataplane::{Egress, Egresses, Label, NextHop, NextHops};
use crate::topology::RouterId;

/// A peer on a link, with which there is a session.
#[derive(PartialEq, Eq)]
pub struct Gateway {
    pub peer: RouterId,
    /// Where its Hellos come from.
    pub hop: NextHop,
    addresses: Arc<BTreeSet<Ipv4Addr>>,
    is_usable: bool,
}

impl Gateway {
    /// Whether a route's next hop is this peer, even if it has withdrawn that address.
    pub fn is_at(&self, hop: &NextHop) -> bool {
        self.hop.interface == hop.interface
            && (self.hop.gateway == hop.gateway || self.addresses.contains(&hop.gateway))
    }

    fn takes_labels_at(&self, hop: &NextHop) -> bool {
        self.is_usable
            && self.hop.interface == hop.interface
            && self.addresses.contains(&hop.gateway)
    }
}

impl Instance {
    pub(super) fn follow_gateways(&mut self) {
        let gateways = self.adjacencies().filter_map(|(peer, place, source, adjacency)| {
            Some(Gateway {
                peer,
                hop: NextHop { interface: place.link()?.clone(), gateway: adjacency.address },
                addresses: self.peers.get(&peer)?.session()?.learnt.addresses.clone(),
                is_usable: source.is_usable(adjacency),
            })
        });
        let gateways = Vec::from_iter(gateways);
        if self.gateways != gateways {
            self.bindings.unsettle_all();
        }
        self.gateways = gateways;
    }

    pub(super) fn label_of(&self, peer: RouterId, prefix: Ipv4Net) -> Option<Label> {
        self.peers.get(&peer)?.session()?.learnt.label(prefix)
    }

    /// The next hops at which `prefix` has a label, each with its peer and that label.
    ///
    /// If all have been shut, any other link to the same peers will do: their labels are the same
    /// on every link, and the packet gets where the route sends it.
    pub(super) fn labelled_hops(
        &self,
        prefix: Ipv4Net,
        hops: &NextHops,
    ) -> Vec<(NextHop, RouterId, Label)> {
        let labelled = |hop: &NextHop| {
            let peer = self.gateways.iter().find(|gateway| gateway.takes_labels_at(hop))?.peer;
            Some((hop.clone(), peer, self.label_of(peer, prefix)?))
        };
        let found = Vec::from_iter(hops.iter().filter_map(labelled));
        if !found.is_empty() {
            return found;
        }
        let shut = self.gateways.iter().filter(|it| hops.iter().any(|hop| it.is_at(hop)));
        let peers = BTreeSet::from_iter(shut.map(|gateway| gateway.peer));
        let others = self.gateways.iter().filter(|gateway| peers.contains(&gateway.peer));
        others.filter_map(|gateway| labelled(&gateway.hop)).collect()
    }

    /// Where a packet for `prefix` goes if it comes as IP, and if it comes with our label.
    ///
    /// The first is empty where no label would be pushed, which leaves the packet to its route.
    pub(super) fn egresses(&self, prefix: Ipv4Net, hops: &NextHops) -> [Egresses; 2] {
        let labelled = self.labelled_hops(prefix, hops).into_iter().map(|(hop, _, label)| {
            Egress::Packet(hop, Some(label).filter(|&label| label != Label::IMPLICIT_NULL))
        });
        let labelled = Egresses::from_iter(labelled);
        if labelled.is_empty() {
            return [labelled, hops.iter().map(|hop| Egress::Packet(hop.clone(), None)).collect()];
        }
        let pushes = labelled.iter().any(|egress| matches!(egress, Egress::Packet(_, Some(_))));
        [if pushes { labelled.clone() } else { Egresses::new() }, labelled]
    }

    /// How many entries put a label on packets for such a next hop, or may still do so.
    pub(super) fn entries_toward(&self, is_meant: impl Fn(&NextHop) -> bool) -> usize {
        self.table.count(|egress| matches!(egress, Egress::Packet(hop, Some(_)) if is_meant(hop)))
    }

    /// Whether the platform may still send labelled packets to anyone there who is not to get them.
    pub(super) fn may_label_toward(&self, place: &Place) -> bool {
        let is_allowed = |hop: &NextHop| self.gateways.iter().any(|it| it.takes_labels_at(hop));
        self.entries_toward(|hop| Some(&hop.interface) == place.link() && !is_allowed(hop)) > 0
    }
}
