//! Receiving a packet (RFC 2328 §8.2, RFC 5340 §4.2.2).

use std::net::IpAddr;

use super::codec::{Ends, Message, Packet, Seal, Version};
use super::config::NetworkType;
use super::discard::{Discard, Mismatch};
use super::interface::{Group, Interface, Link};
use super::neighbor::State;
use super::{Instance, keys};
use crate::dataplane::Datagram;
use crate::time::Time;

impl Interface {
    /// Says whether the packet is for us. One for the Designated Routers is no fault where it is not.
    fn check_addresses(&self, link: Link, ends: Ends) -> Result<bool, Discard> {
        let Ends { source, destination } = ends;
        let is_neighborly = match source {
            IpAddr::V6(source) => source.is_unicast_link_local(),
            IpAddr::V4(_) if self.kind() != NetworkType::PointToPoint => {
                link.address.contains(&source)
            }
            IpAddr::V4(it) => {
                !(it.is_unspecified() || it.is_multicast() || it.is_broadcast() || it.is_loopback())
            }
        };
        if !is_neighborly || source == link.address.addr() {
            return Err(Discard::Source(source));
        }
        if destination == Group::AllDRouters.address(self.version) {
            return Ok(self.is_designated() || self.is_backup() || self.handover.is_some());
        }
        let ours = [Group::AllSpfRouters.address(self.version), link.address.addr()];
        ours.contains(&destination).then_some(true).ok_or(Discard::Destination(destination))
    }

    /// RFC 2328 §D.4.3 and RFC 7166 §4.6. A stranger's number is kept once it is a neighbor.
    fn check_sequence(&mut self, packet: &Packet, sequence: u64) -> Result<(), Discard> {
        let Some(neighbor) = self.neighbors.get_mut(&packet.router_id) else { return Ok(()) };
        let is_v3 = packet.version == Version::V3;
        let last = &mut neighbor.sequences
            [if is_v3 { packet.message.packet_type() - 1 } else { 0 } as usize];
        if last.is_some_and(|last| sequence < last || is_v3 && sequence == last) {
            return Err(Discard::Replay);
        }
        *last = Some(sequence);
        Ok(())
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
        let (ends, date) =
            (Ends { source: datagram.source, destination: datagram.destination }, self.date(now));
        let Some(interface) = self.interfaces.get_mut(&datagram.interface) else { return Ok(()) };
        let Some(link) = interface.link() else { return Ok(()) };
        if !interface.check_addresses(link, ends)? {
            return Ok(());
        }
        let packet = Packet::decode(self.version, &datagram.payload)?;
        let seal = Seal::read(&packet, &datagram.payload, ends)?;
        let (theirs, ours) = (packet.instance, interface.config.instance_id);
        if theirs != ours {
            return Err(Discard::Instance { theirs, ours });
        }
        let (theirs, ours) = (packet.area, interface.area.id);
        if theirs != ours {
            return Err(Mismatch::Area { theirs, ours }.into());
        }
        let sequence = keys::check(&interface.config.authentication, packet.version, date, &seal)?;
        let from = packet.router_id;
        if from == self.router_id {
            return Err(Discard::OwnRouterId);
        }
        let state = interface.neighbors.get(&from).map(|neighbor| neighbor.state);
        if let (Message::Hello(hello), None) = (&packet.message, state) {
            interface.receive_hello(now, from, ends.source, hello)?;
            return sequence.map_or(Ok(()), |sequence| interface.check_sequence(&packet, sequence));
        }
        sequence.map_or(Ok(()), |sequence| interface.check_sequence(&packet, sequence))?;
        match packet.message {
            Message::Hello(hello) => interface.receive_hello(now, from, ends.source, &hello)?,
            Message::Description(description) => {
                interface.receive_description(now, from, &self.lsdb, description)?;
            }
            // §10.7, §13, §13.7. These are no fault: they cross in flight with a reset.
            _ if state < Some(State::Exchange) => {}
            Message::Request(ids) => interface.receive_request(now, from, &self.lsdb, &ids),
            Message::Acknowledgment(headers) => {
                interface.receive_acknowledgment(now, from, &self.lsdb, &headers);
            }
            Message::Update(lsas) => self.receive_update(now, &datagram.interface, from, lsas),
        }
        Ok(())
    }
}
