//! What an interface amounts to in the router-LSA: its links and prefixes, and what they cost now
//! (RFC 2328 §12.4.1, RFC 5340 §4.4.3, RFC 6845 §4.6).

use ipnet::IpNet;

use super::codec::{Cost, LinkType, RouterLink};
use super::config::NetworkType;
use super::interface::{Attachment, Interface};
use super::lsdb::Lsdb;
use super::neighbor::{Neighbor, Peer, State};
use crate::drain::Hold;
use crate::drain::ramp::Position;
use crate::time::Time;
use crate::topology::{Follows, RouterId, Segment};

/// The far end of a link to one neighbor. It outlasts the adjacency, as its request to drain does.
pub struct Remote {
    pub peer: Peer,
    /// How far our cost has come toward what the drains at both ends ask.
    pub position: Position,
    /// It advertises Graceful-Link-Shutdown for this link.
    pub asks: bool,
    /// What it was last seen to do about RFC 8379.
    pub has_followed: Option<Follows>,
}

/// A prefix that is advertised as our own.
pub struct Stub {
    pub prefix: IpNet,
    pub cost: Cost,
    pub topologies: Vec<(u8, Cost)>,
}

fn lifted(cost: Cost, position: Position) -> Cost {
    Cost(cost.0.saturating_add(position.lift.try_into().unwrap_or(u16::MAX)))
}

impl Interface {
    pub fn note_remote(&mut self, peer: Peer) {
        if self.kind() == NetworkType::PointToPoint {
            self.remotes.retain(|&id, _| id == peer.router_id);
        } else if self.remotes.len() >= Self::MAX_NEIGHBORS {
            self.remotes.retain(|id, _| self.neighbors.contains_key(id));
        }
        if !self.kind().is_transit() {
            let new = Remote { peer, position: self.position, asks: false, has_followed: None };
            self.remotes.entry(peer.router_id).or_insert(new).peer = peer;
        }
    }

    /// Drops those of several that have gone, once no drain has to do with them.
    pub fn forget_remotes(&mut self, now: Time) {
        let is_settled = self.hold.is_none() && now >= self.expect_adjacency_until;
        if is_settled && self.kind() != NetworkType::PointToPoint {
            self.remotes.retain(|id, remote| remote.asks || self.neighbors.contains_key(id));
        }
    }

    pub fn goal(&self) -> Position {
        let lift = if self.hold.is_some() { Position::TOP } else { 0 };
        Position { lift, is_asking: self.hold >= Some(Hold::Drain) }
    }

    pub fn goal_for(&self, remote: &Remote) -> Position {
        // RFC 8379 §5.1 and §5.3: either end's shutdown raises the cost at both ends.
        if remote.asks { Position { lift: Position::TOP, ..self.goal() } } else { self.goal() }
    }

    /// Where the interface and each of its links are, and where they should be.
    pub fn ways(&self) -> impl Iterator<Item = (Position, Position)> {
        let remotes = self.remotes.values().map(|remote| (remote.position, self.goal_for(remote)));
        remotes.chain([(self.position, self.goal())])
    }

    pub fn is_at_the_top(&self) -> bool {
        self.hold.is_some() && self.ways().all(|(position, _)| position.lift == Position::TOP)
    }

    /// Where a link is in effect. Without labels it is a last resort (RFC 5443 §2).
    fn in_effect(&self, position: Position) -> Position {
        let lacks_labels = self.lacks_labels && self.link().is_some();
        if lacks_labels { Position { lift: Position::TOP, ..position } } else { position }
    }

    /// The one far end of a point-to-point link.
    pub fn sole_remote(&self) -> Option<&Remote> {
        self.remotes.values().next().filter(|_| self.kind() == NetworkType::PointToPoint)
    }

    pub fn cost_to(&self, remote: &Remote) -> Cost {
        lifted(self.config.cost_to(remote.peer.address), self.in_effect(remote.position))
    }

    /// The cost that the interface as a whole is advertised with.
    pub fn cost(&self) -> Cost {
        match (self.attachment, self.sole_remote()) {
            (Attachment::Loopback, _) => lifted(Cost(0), self.position),
            (_, Some(remote)) => self.cost_to(remote),
            _ => lifted(self.config.cost, self.in_effect(self.position)),
        }
    }

    /// RFC 8379 §5.1: a drain raises the link in every topology.
    fn topologies(&self, position: Position) -> Vec<(u8, Cost)> {
        let configured = self.config.topologies().into_iter();
        configured.map(|(id, cost)| (id, lifted(cost, position))).collect()
    }

    /// The neighbor, if the router-LSA is to have a link to it.
    pub fn linked(&self, lsdb: &Lsdb, router: RouterId) -> Option<&Neighbor> {
        let neighbor = self.neighbors.get(&router)?;
        let is_linked = match self.kind() {
            NetworkType::Hybrid if !self.is_designated() => {
                let designated = self.adjacent_designated()?.peer.router_id;
                let mut links = lsdb.links(self.area.id, designated);
                let is_listed = |link: &RouterLink| {
                    (link.link_type, link.id) == (LinkType::POINT_TO_POINT, router.0)
                };
                neighbor.state >= State::TwoWay && (router == designated || links.any(is_listed))
            }
            kind => neighbor.state == State::Full && !kind.is_transit(),
        };
        is_linked.then_some(neighbor)
    }

    fn link_to(&self, lsdb: &Lsdb, remote: &Remote) -> Option<RouterLink> {
        let Peer { router_id, interface_id, .. } = self.linked(lsdb, remote.peer.router_id)?.peer;
        let (data, cost) = (self.link_data()?, self.cost_to(remote));
        Some(RouterLink {
            far_id: interface_id,
            topologies: self.topologies(self.in_effect(remote.position)),
            ..RouterLink::new(LinkType::POINT_TO_POINT, router_id.0, data, cost)
        })
    }

    /// The LAN, if it is a transit network for us (§12.4.1.2).
    pub fn segment(&self) -> Option<Segment> {
        let designated = match self.is_designated() {
            true => self.neighbors_in(State::Full).next().and(self.own_peer()),
            false => self.adjacent_designated().map(|neighbor| neighbor.peer),
        };
        designated.filter(|_| self.kind().is_transit()).map(Peer::segment)
    }

    pub fn router_links(&self, lsdb: &Lsdb) -> Vec<RouterLink> {
        let mut segments = Vec::from_iter(self.segment().into_iter().chain(self.bridged()));
        segments.dedup();
        let transit = segments.into_iter().filter(|_| !self.is_released()).filter_map(|segment| {
            let Segment { designated, circuit } = segment;
            Some(RouterLink {
                far_id: circuit,
                topologies: self.topologies(self.in_effect(self.position)),
                ..RouterLink::new(LinkType::TRANSIT, designated, self.link_data()?, self.cost())
            })
        });
        self.remotes.values().filter_map(|it| self.link_to(lsdb, it)).chain(transit).collect()
    }

    /// A point-to-point link's subnet is described as in option 2 of §12.4.1.1.
    pub fn stubs(&self) -> Vec<Stub> {
        let describe = |is_host, position| {
            let cost = lifted(if is_host { Cost(0) } else { self.config.cost }, position);
            self.addresses.iter().map(move |address| Stub {
                prefix: if is_host { address.addr().into() } else { address.trunc() },
                cost,
                topologies: self.topologies(position),
            })
        };
        let (unmoved, position) = (Position::default(), self.position);
        match (self.attachment, self.kind()) {
            (Attachment::Loopback, _) => describe(true, position).collect(),
            (Attachment::Down | Attachment::Passive, _) => describe(false, position).collect(),
            _ if self.is_unnumbered() => Vec::new(),
            // RFC 6987 §2. If a link's own subnet rose with it, the traffic for that could loop.
            (_, NetworkType::PointToPoint) => describe(false, unmoved).collect(),
            (_, NetworkType::PointToMultipoint) => describe(true, unmoved).collect(),
            (_, NetworkType::Hybrid) => {
                describe(true, unmoved).chain(describe(false, position)).collect()
            }
            _ if self.segment().is_some() && !self.is_released() => Vec::new(),
            _ => describe(false, position).collect(),
        }
    }
}
