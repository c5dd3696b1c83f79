//! The Hello protocol (RFC 2328 §9.5, §10.5).

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use super::codec::{Hello, Message, Version};
use super::config::{AreaType, NetworkType};
use super::discard::{Discard, Mismatch};
use super::election::Choice;
use super::interface::{Group, Interface};
use super::neighbor::{Event, Neighbor, Peer, State};
use crate::time::Time;
use crate::topology::RouterId;

impl Interface {
    pub fn receive_hello(
        &mut self,
        now: Time,
        router_id: RouterId,
        address: IpAddr,
        hello: &Hello,
    ) -> Result<(), Discard> {
        self.compare(hello)?;
        let interface_id = if self.version == Version::V3 { hello.link } else { 0 };
        let peer = Peer { router_id, address, interface_id };
        let earlier = self.neighbors.get(&router_id).map(|neighbor| neighbor.state);
        if earlier.is_none() {
            self.make_room_for(peer)?;
        }
        let two_way = hello.neighbors.contains(&self.own_id) && !self.shuns_neighbors();
        if earlier.is_none_or(|state| state > State::Init && !two_way) {
            // The neighbor is new or has restarted. It need not wait to hear that we see it.
            self.hello_due = Some(now);
            self.expect_adjacency(now);
        }
        self.note_remote(peer);
        let named = |address: Ipv4Addr| (!address.is_unspecified()).then_some(address);
        let declares = Choice {
            designated: named(hello.designated_router),
            backup: named(hello.backup_designated_router),
        };
        let neighbor = self.neighbors.entry(router_id).or_insert_with(|| Neighbor::new(now, peer));
        (neighbor.peer, neighbor.priority, neighbor.declares) = (peer, hello.priority, declares);
        neighbor.dead_at = now + self.config.dead_time();
        neighbor.undecided.update(now, two_way && declares.designated.is_none());
        neighbor.handle(now, if two_way { Event::TwoWayReceived } else { Event::OneWayReceived });

        // The network type is in no packet, but it shows in whether the neighbor holds an election.
        let never_elects = neighbor.undecided.at_least(now, 2 * self.config.dead_time());
        let theirs = match self.kind().has_designated_router() {
            true => (never_elects && self.election.choice.designated.is_some())
                .then_some("point-to-point or point-to-multipoint"),
            false => declares.designated.map(|_| "broadcast or non-broadcast"),
        };
        if let Some(theirs) = theirs {
            self.note_mismatch(now, Mismatch::NetworkType { theirs, ours: self.kind() });
        }
        self.elect(now);
        Ok(())
    }

    fn compare(&self, hello: &Hello) -> Result<(), Mismatch> {
        let (theirs, ours) = (hello.hello_interval, self.config.hello_interval);
        if theirs != ours {
            return Err(Mismatch::HelloInterval { theirs, ours });
        }
        let (theirs, ours) = (hello.dead_interval, self.config.dead_interval());
        if theirs != ours {
            return Err(Mismatch::DeadInterval { theirs, ours });
        }
        let (theirs, ours) = (AreaType::of(hello.options), self.area.kind);
        if theirs != ours {
            return Err(Mismatch::AreaType { theirs, ours });
        }
        let (theirs, ours) = (hello.link.into(), self.mask());
        let has_subnet = self.version == Version::V2 && self.kind() != NetworkType::PointToPoint;
        if has_subnet && theirs != ours {
            return Err(Mismatch::Mask { theirs, ours });
        }
        Ok(())
    }

    /// OSPFv2's. An unnumbered link has none.
    pub fn mask(&self) -> Ipv4Addr {
        match self.link().map(|link| link.address.netmask()) {
            Some(IpAddr::V4(mask)) if !self.is_unnumbered() => mask,
            _ => Ipv4Addr::UNSPECIFIED,
        }
    }

    /// A router that has changed its ID takes the place of its old self.
    fn make_room_for(&mut self, peer: Peer) -> Result<(), Discard> {
        if self.kind() == NetworkType::PointToPoint && !self.neighbors.is_empty() {
            return Err(Discard::SecondNeighbor(peer.router_id));
        }
        self.neighbors.retain(|_, neighbor| neighbor.peer.address != peer.address);
        (self.neighbors.len() < Self::MAX_NEIGHBORS).then_some(()).ok_or(Discard::TooManyNeighbors)
    }

    /// The InactivityTimer event.
    pub fn expire_neighbors(&mut self, now: Time) {
        self.neighbors.retain(|_, neighbor| neighbor.dead_at > now);
        self.forget_remotes(now);
    }

    pub fn send_hello_if_due(&mut self, now: Time) {
        if self.hello_due.is_some_and(|due| due <= now) {
            self.hello_due = Some(now + self.config.hello_time());
            self.send_hellos(self.hello());
        }
    }

    /// Ends the adjacencies at both ends, without waiting for the neighbors' dead interval.
    pub fn say_goodbye(&mut self) {
        if !self.neighbors.is_empty() {
            self.send_hellos(Hello { neighbors: Vec::new(), ..self.hello() });
            self.neighbors.clear();
        }
    }

    fn hello(&self) -> Hello {
        // A released neighbor is heard but not listed. That keeps it in Init, and off the link.
        let listed = self.neighbors.keys().filter(|_| !self.shuns_neighbors());
        let Choice { designated, backup } = self.election.choice;
        Hello {
            link: if self.version == Version::V3 { self.index.0 } else { self.mask().into() },
            hello_interval: self.config.hello_interval,
            options: self.options(),
            priority: self.priority(),
            dead_interval: self.config.dead_interval(),
            designated_router: designated.unwrap_or(Ipv4Addr::UNSPECIFIED),
            backup_designated_router: backup.unwrap_or(Ipv4Addr::UNSPECIFIED),
            neighbors: listed.copied().collect(),
        }
    }

    fn send_hellos(&mut self, hello: Hello) {
        let confided = self.handover.as_ref().filter(|handover| handover.is_confidential());
        let successor = confided.map(|handover| handover.successor);
        let is_multicast = successor.is_none() && self.kind() != NetworkType::NonBroadcast;
        let is_listed =
            matches!(self.kind(), NetworkType::NonBroadcast | NetworkType::PointToMultipoint);
        let mut recipients =
            BTreeSet::from_iter(self.config.static_neighbors().filter(|_| is_listed));
        if is_multicast {
            self.multicast(Group::AllSpfRouters, Message::Hello(hello.clone()));
        } else {
            recipients.extend(self.neighbors.values().map(|neighbor| neighbor.peer.address));
        }
        for recipient in recipients {
            let hello = match successor.filter(|it| it.address == recipient) {
                Some(it) => Hello { priority: 0, designated_router: it.handle(), ..hello.clone() },
                None => hello.clone(),
            };
            self.send_to(recipient, Message::Hello(hello));
        }
    }
}
