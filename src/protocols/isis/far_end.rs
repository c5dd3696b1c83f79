//! What the routers at the other end do with a link of ours.

use std::net::Ipv4Addr;

use super::Instance;
use super::circuit::Circuit;
use super::codec::{Level, Link, Metric, NodeId};
use super::graph::named_links;
use super::parting::Parting;
use crate::dataplane::{Family, ipv4};
use crate::drain::{FarEnd, Sighting};
use crate::time::Time;
use crate::topology::Follows;

impl Instance {
    /// The links in the neighbor's LSP that could be the other direction of a point-to-point one.
    fn possible_links_back(&self, level: Level, circuit: &Circuit) -> Vec<(Ipv4Addr, &Link)> {
        let Some((&system, adjacency)) = circuit.sides[level].adjacencies.first_key_value() else {
            return Vec::new();
        };
        let gateway = adjacency.gateway(Family::Ipv4).and_then(ipv4);
        let fits = |link: &Link| match (link.ids, link.local.zip(gateway)) {
            (Some(ids), _)
                if ids.remote == circuit.index.0 && link.metric != Metric::UNREACHABLE =>
            {
                true
            }
            (Some(ids), _) if Some(ids.local) == adjacency.circuit => true,
            // An ebb's IDs are those of the handshake. Another router's need not be.
            (Some(_), _) if adjacency.circuit.and(self.lsdb.manner(level, system)).is_some() => {
                false
            }
            (_, Some((local, gateway))) => local == gateway,
            (_, None) => true,
        };
        let links = named_links(&self.lsdb, level, system.node(0));
        links.filter(|(_, link)| link.to == self.local.system.node(0) && fits(link)).collect()
    }

    /// With the name of its edge. Where parallel links cannot be told apart, those of ours that are
    /// in use are taken to have the cheapest.
    pub(super) fn link_back(&self, level: Level, circuit: &Circuit) -> Option<(Ipv4Addr, &Link)> {
        let mut possible = self.possible_links_back(level, circuit);
        let alike = self.circuits_in(level).filter(|other| {
            // Even a drained link is listed, which a released one should not be.
            let is_in_use = (other.goal().lift == 0 || circuit.is_released())
                && other.sides[level].up().next().is_some();
            let comes_first = circuit.goal().lift != 0 || other.index < circuit.index;
            (other.remote.system, other.is_lan()) == (circuit.remote.system, false)
                && is_in_use
                && comes_first
                && self.possible_links_back(level, other) == possible
        });
        let place = alike.count();
        possible.sort_by_key(|(_, link)| link.metric);
        possible.get(place).copied()
    }

    /// Whether our LSP has a link from a circuit to a node.
    pub(super) fn has_listed(&self, level: Level, circuit: &Circuit, to: NodeId) -> bool {
        let mut links = self.lsdb.links(level, self.local.system.node(0));
        links.any(|link| link.to == to && link.ids.is_some_and(|ids| ids.local == circuit.index.0))
    }

    pub(super) fn sight(&self, now: Time, circuit: &Circuit) -> Sighting {
        let is_expected = circuit.link().is_some() && now < circuit.expect_adjacency_until;
        let sightings = circuit.levels.each().filter_map(|level| match circuit.is_lan() {
            true => self.sight_lan(level, circuit, is_expected),
            false => self.sight_remote(level, circuit, is_expected),
        });
        sightings.min_by_key(Sighting::progress).unwrap_or(Sighting::of_nobody(is_expected))
    }

    fn sight_remote(&self, level: Level, circuit: &Circuit, is_expected: bool) -> Option<Sighting> {
        let (&system, adjacency) = circuit.sides[level].adjacencies.first_key_value()?;
        // An adjacency carries nothing until our LSP lists it too.
        let is_up = adjacency.is_up() && self.has_listed(level, circuit, system.node(0));
        let is_moving = self.lsdb.manner(level, system).is_some_and(|it| it.stepping.is_moving);
        let metric = self.link_back(level, circuit).map(|(_, link)| link.metric);
        let far_end = match metric.map(|metric| metric >= Metric::MAX) {
            None | Some(true) if circuit.is_released() => FarEnd::Released,
            Some(false) if circuit.is_released() => FarEnd::Releasing,
            Some(true) if is_up => FarEnd::Drained,
            Some(false) if is_up && is_moving => FarEnd::Following,
            Some(false) if is_up => FarEnd::Using,
            _ if is_expected || adjacency.is_up() => FarEnd::Forming,
            _ => FarEnd::Absent,
        };
        let cost = metric.filter(|_| adjacency.is_up()).map(|metric| metric.0);
        Some(Sighting { far_end, neighbor: circuit.remote.router_id, cost })
    }

    /// By the pseudonode's link to us.
    fn sight_lan(&self, level: Level, circuit: &Circuit, is_expected: bool) -> Option<Sighting> {
        let (side, own) = (&circuit.sides[level], self.local.system.node(0));
        let neighbor =
            side.up().map(|(system, _)| system).chain(side.adjacencies.keys().copied()).next()?;
        let lan = side.election.lan_id;
        let back = lan.into_iter().flat_map(|lan| self.lsdb.links(level, lan));
        let metric = back.filter(|link| link.to == own).map(|link| link.metric).min();
        let is_up = lan.is_some_and(|lan| self.has_listed(level, circuit, lan));
        let far_end = match metric {
            None if side.parting == Parting::Gone => FarEnd::Released,
            _ if circuit.is_released() => FarEnd::Releasing,
            Some(metric) if is_up => {
                let is_heeded = self.follows(level, circuit) == Follows::AtOnce;
                if metric >= Metric::MAX && is_heeded { FarEnd::Drained } else { FarEnd::Using }
            }
            _ if is_expected || side.up().next().is_some() => FarEnd::Forming,
            _ => FarEnd::Absent,
        };
        let cost = metric.filter(|_| is_up).map(|metric| metric.0);
        Some(Sighting { far_end, neighbor: self.lsdb.names().router(neighbor), cost })
    }

    /// What the far end is known to do about a reverse metric.
    pub(super) fn follows(&self, level: Level, circuit: &Circuit) -> Follows {
        let (side, manner) = (&circuit.sides[level], |system| self.lsdb.manner(level, system));
        if !circuit.is_lan() {
            return match circuit.remote.system.and_then(manner) {
                Some(manner) if manner.takes_reverse_metric => manner.stepping.follows(),
                Some(_) => Follows::Never,
                None => circuit.remote.has_followed.unwrap_or(Follows::Unknown),
            };
        }
        // Other makes may take a pseudonode's metrics to be zero on their own LANs, as ISO 10589 has
        // them. Nothing shows whether they do, so they count as not following.
        let heeds = |system| {
            manner(system)
                .is_some_and(|it| it.takes_reverse_metric || !side.election.is_won_by(system))
        };
        if side.up().all(|(system, _)| heeds(system)) { Follows::AtOnce } else { Follows::Never }
    }
}
