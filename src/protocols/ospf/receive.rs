//! Receiving a packet (RFC 2328 §8.2).

use std::net::Ipv4Addr;

use super::codec::{DecodeError, Message, Packet};
use super::interface::Interface;
use super::neighbor::{Peer, State};
use super::{ALL_SPF_ROUTERS, Instance};
use crate::dataplane::Datagram;
use crate::time::Time;
use crate::topology::RouterId;

/// Why a packet, or one LSA in it, was dropped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    #[error("malformed packet: {0}")]
    Malformed(#[from] DecodeError),
    #[error("malformed LSA: {0}")]
    MalformedLsa(DecodeError),
    #[error("the packet was sent to {0}")]
    Destination(Ipv4Addr),
    #[error("{0} cannot be a neighbor's address")]
    Source(Ipv4Addr),
    #[error("the sender has our own router ID")]
    OwnRouterId,
    #[error("the sender is in area {theirs}, and we are in {ours}")]
    Area { theirs: Ipv4Addr, ours: Ipv4Addr },
    #[error("the sender uses authentication type {0}, and we use none")]
    Authentication(u16),
    #[error("the sender's hello interval is {theirs} s, and ours is {ours} s")]
    HelloInterval { theirs: u16, ours: u16 },
    #[error("the sender's dead interval is {theirs} s, and ours is {ours} s")]
    DeadInterval { theirs: u32, ours: u32 },
    #[error("the sender's area is a stub or NSSA, and ours is not")]
    StubArea,
    #[error("the sender's MTU is {theirs}, and ours is {ours}")]
    Mtu { theirs: u16, ours: u16 },
    #[error("{0} is a second router on a point-to-point link")]
    SecondNeighbor(RouterId),
    #[error("the link state database is full")]
    DatabaseFull,
}

/// What an interface has dropped.
#[derive(Default)]
pub struct Discards {
    pub malformed: u64,
    pub rejected: u64,
    pub last: Option<Discard>,
    /// Keeps a stream of bad packets from filling the log.
    quiet_until: Time,
}

impl Interface {
    /// Every dropped packet and LSA leaves this way.
    pub fn discard(&mut self, now: Time, reason: Discard) {
        let discards = &mut self.discards;
        match reason {
            Discard::Malformed(_) | Discard::MalformedLsa(_) => discards.malformed += 1,
            _ => discards.rejected += 1,
        }
        if now >= discards.quiet_until {
            discards.quiet_until = now + std::time::Duration::from_secs(30);
            tracing::warn!("OSPF on {} dropped input: {reason}", self.config.name);
        }
        discards.last = Some(reason);
    }
}

impl Instance {
    pub fn receive(&mut self, now: Time, datagram: &Datagram) {
        if let Err(reason) = self.dispatch(now, datagram)
            && let Some(interface) = self.interfaces.get_mut(&datagram.interface)
        {
            interface.discard(now, reason);
        }
    }

    fn dispatch(&mut self, now: Time, datagram: &Datagram) -> Result<(), Discard> {
        let Datagram { source, destination, .. } = *datagram;
        let Some(interface) = self.interfaces.get_mut(&datagram.interface) else { return Ok(()) };
        let Some(link) = interface.link() else { return Ok(()) };
        if destination != ALL_SPF_ROUTERS && destination != link.address.addr() {
            return Err(Discard::Destination(destination));
        }
        let is_unicast =
            !(source.is_unspecified() || source.is_multicast() || source.is_broadcast());
        if !is_unicast || source.is_loopback() || source == link.address.addr() {
            return Err(Discard::Source(source));
        }
        let Packet { router_id, area, auth_type, message } = Packet::decode(&datagram.payload)?;
        if area != self.area {
            return Err(Discard::Area { theirs: area.0, ours: self.area.0 });
        }
        if auth_type != 0 {
            return Err(Discard::Authentication(auth_type));
        }
        if router_id == self.router_id {
            return Err(Discard::OwnRouterId);
        }
        let state = match &interface.neighbor {
            Some(neighbor) if neighbor.peer.router_id != router_id => {
                return Err(Discard::SecondNeighbor(router_id));
            }
            neighbor => neighbor.as_ref().map(|neighbor| neighbor.state),
        };
        match message {
            Message::Hello(hello) => {
                let peer = Peer { router_id, address: source };
                interface.receive_hello(now, self.router_id, peer, &hello)?;
            }
            Message::Description(description) => {
                interface.receive_description(now, self.router_id, &self.lsdb, description)?;
            }
            // §10.7, §13, §13.7. These are no fault: they cross in flight with a reset.
            _ if state < Some(State::Exchange) => {}
            Message::Request(ids) => interface.receive_request(now, &self.lsdb, &ids),
            Message::Acknowledgment(headers) => {
                interface.receive_acknowledgment(now, &self.lsdb, &headers);
            }
            Message::Update(lsas) => self.receive_update(now, &datagram.interface, lsas),
        }
        Ok(())
    }
}
