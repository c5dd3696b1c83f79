//! The interface data structure (RFC 2328 §9).

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::codec::{Cost, LsaId, Message, Packet};
use super::config;
use super::lsdb::Key;
use super::neighbor::{Neighbor, Peer, State};
use super::receive::Discards;
use crate::dataplane::{IfIndex, IfName, Port};
use crate::drain::Hold;
use crate::drain::ramp::Position;
use crate::time::Time;
use crate::topology::{AreaEdge, Follows, RouterId, Vertex};

const IP_HEADER_LEN: usize = 20;

/// What the port offers OSPF. This stands for the interface state of §9.1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Attachment {
    Down,
    Loopback(Vec<Ipv4Net>),
    Passive(Vec<Ipv4Net>),
    PointToPoint(Link),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub address: Ipv4Net,
    pub mtu: u16,
}

pub struct Interface {
    pub index: IfIndex,
    pub config: config::Interface,
    pub attachment: Attachment,
    /// Known even while it is down or has no address.
    pub is_loopback: bool,
    pub neighbor: Option<Neighbor>,
    /// The neighbor, or whoever last was. Its request to drain the link outlasts the adjacency.
    pub last_peer: Option<Peer>,
    /// The neighbor that was Full at the last advance.
    adjacent: Option<Peer>,
    /// Until this time the lack of an adjacency proves nothing: one may be about to form.
    pub expect_adjacency_until: Time,
    pub hello_due: Option<Time>,
    /// What our own drain asks of the link.
    pub hold: Option<Hold>,
    /// How far its cost has come toward what the drains at both ends ask.
    pub position: Position,
    /// Our LSAs have told of `hold` and `position`, and all neighbors have acknowledged them.
    pub is_told: bool,
    /// What a neighbor was last seen to do about RFC 8379.
    pub has_followed: Option<(RouterId, Follows)>,
    /// The neighbor advertises Graceful-Link-Shutdown for this link.
    pub neighbor_shutdown: bool,
    /// LDP is not fully operational on it.
    pub lacks_labels: bool,
    pub discards: Discards,
    /// Messages to send, each with its source address.
    pub outbox: Vec<(Ipv4Addr, Message)>,
}

impl Interface {
    pub fn new(index: IfIndex, config: config::Interface) -> Self {
        Self {
            index,
            config,
            attachment: Attachment::Down,
            is_loopback: false,
            neighbor: None,
            last_peer: None,
            adjacent: None,
            expect_adjacency_until: Time::START,
            hello_due: None,
            hold: None,
            position: Position::default(),
            is_told: true,
            has_followed: None,
            neighbor_shutdown: false,
            lacks_labels: false,
            discards: Discards::default(),
            outbox: Vec::new(),
        }
    }

    pub fn name(&self) -> &IfName {
        &self.config.name
    }

    pub fn reconfigure(&mut self, now: Time, config: config::Interface) {
        if config.passive {
            self.say_goodbye();
        }
        if config.hello_interval != self.config.hello_interval {
            self.hello_due = self.hello_due.and(Some(now));
        }
        self.config = config;
    }

    /// The events InterfaceUp and InterfaceDown (§9.3). Says whether anything changed.
    pub fn set_port(&mut self, now: Time, port: Option<&Port>) -> bool {
        self.is_loopback = port.is_some_and(|port| port.loopback);
        let attachment = port
            .filter(|port| port.running)
            .map_or(Attachment::Down, |port| self.attachment_to(port));
        if attachment == self.attachment {
            return false;
        }
        let address = self.link().map(|link| link.address);
        self.attachment = attachment;
        if address != self.link().map(|link| link.address) {
            self.neighbor = None;
            self.hello_due = self.link().map(|_| now);
            self.expect_adjacency(now);
        }
        true
    }

    fn attachment_to(&self, port: &Port) -> Attachment {
        let routable = |address: &&Ipv4Net| !address.addr().is_loopback();
        let addresses: Vec<_> = port.addresses.iter().filter(routable).copied().collect();
        match addresses.first() {
            None => Attachment::Down,
            Some(_) if port.loopback => Attachment::Loopback(addresses),
            Some(_) if self.config.passive => Attachment::Passive(addresses),
            Some(&address) => Attachment::PointToPoint(Link { address, mtu: port.mtu }),
        }
    }

    pub fn link(&self) -> Option<Link> {
        match self.attachment {
            Attachment::PointToPoint(link) => Some(link),
            _ => None,
        }
    }

    /// The prefixes that this interface is on.
    pub fn prefixes(&self) -> Vec<Ipv4Net> {
        match &self.attachment {
            Attachment::Down => Vec::new(),
            // §12.4.1: a loopback's addresses are host routes, whatever their mask.
            Attachment::Loopback(addresses) => {
                addresses.iter().map(|net| net.addr().into()).collect()
            }
            Attachment::Passive(addresses) => addresses.iter().map(Ipv4Net::trunc).collect(),
            Attachment::PointToPoint(link) => vec![link.address.trunc()],
        }
    }

    pub fn has_address(&self, address: Ipv4Addr) -> bool {
        match &self.attachment {
            Attachment::Down => false,
            Attachment::Loopback(own) | Attachment::Passive(own) => {
                own.iter().any(|own| own.addr() == address)
            }
            Attachment::PointToPoint(link) => link.address.addr() == address,
        }
    }

    /// Whether `edge`, which leaves our own vertex, is this interface's link.
    pub fn is_edge(&self, edge: &AreaEdge) -> bool {
        self.has_address(edge.link)
            && self.last_peer.is_some_and(|peer| edge.to == Vertex::Router(peer.router_id))
    }

    /// The cost that this interface is advertised with.
    pub fn cost(&self) -> Cost {
        match self.attachment {
            _ if self.position.lift == Position::TOP => Cost::MAX,
            Attachment::Loopback(_) => Cost(0),
            // RFC 5443 §2. The TE metric stays as it is (§4).
            Attachment::PointToPoint(_) if self.lacks_labels => Cost::MAX,
            _ => Cost(
                self.config
                    .cost
                    .0
                    .saturating_add(self.position.lift.try_into().unwrap_or(u16::MAX)),
            ),
        }
    }

    pub fn goal(&self) -> Position {
        // RFC 8379 §5.1: either end's shutdown raises the cost at both ends.
        let lift = if self.is_draining() { Position::TOP } else { 0 };
        Position { lift, is_asking: self.hold >= Some(Hold::Drain) }
    }

    pub fn is_draining(&self) -> bool {
        self.hold.is_some() || self.neighbor_shutdown
    }

    pub fn full_neighbor(&self) -> Option<Peer> {
        let neighbor = self.neighbor.as_ref()?;
        (neighbor.state == State::Full).then_some(neighbor.peer)
    }

    pub fn is_released(&self) -> bool {
        self.hold == Some(Hold::Release)
    }

    pub fn expect_adjacency(&mut self, now: Time) {
        self.expect_adjacency_until = now + self.config.dead_time();
    }

    /// Whether an adjacency has come or gone since the last call.
    pub fn take_adjacency_change(&mut self) -> bool {
        let adjacent = self.full_neighbor();
        let earlier = std::mem::replace(&mut self.adjacent, adjacent);
        if earlier != adjacent {
            if let Some(peer) = earlier {
                tracing::info!("OSPF neighbor {} on {} is down", peer.router_id, self.name());
            }
            if let Some(peer) = adjacent {
                tracing::info!("OSPF neighbor {} on {} is full", peer.router_id, self.name());
            }
        }
        earlier != adjacent
    }

    pub fn awaits_acknowledgment(&self) -> bool {
        self.neighbor
            .as_ref()
            .is_some_and(|neighbor| !neighbor.adjacency.retransmissions.is_empty())
    }

    /// Where an LSA that was seen on this interface belongs in the database.
    pub fn key(&self, id: LsaId) -> Key {
        Key::on(self.index, id)
    }

    /// How long a message may be, so that its packet is not fragmented.
    pub fn room(&self) -> usize {
        // §A.1 counts on any link to carry 576 bytes.
        let mtu = self.link().map_or(0, |link| link.mtu).max(576);
        usize::from(mtu) - IP_HEADER_LEN - Packet::HEADER_LEN
    }

    pub fn send(&mut self, message: Message) {
        if let Some(link) = self.link() {
            self.outbox.push((link.address.addr(), message));
        }
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let neighbor = self.neighbor.as_ref();
        let timers = [
            self.hello_due,
            neighbor.map(|neighbor| neighbor.dead_at),
            neighbor.and_then(|neighbor| neighbor.adjacency.deadline()),
            Some(self.expect_adjacency_until).filter(|&until| until > now),
        ];
        timers.into_iter().flatten().min()
    }
}
