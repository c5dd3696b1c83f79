//! An interface that carries LSPs, and the neighbor on it. It is a TE link, or a bundle's member.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;

use super::admission::{Claim, Reservations};
use super::codec::{Hop, InterfaceTlv, LspId, Message, Packet, Session};
use super::config::{self, Policy};
use super::delivery::Delivery;
use super::hello::Liveness;
use super::receive::Discards;
use super::soft_state::SoftState;
use super::{IP_PROTOCOL, Random};
use crate::dataplane::{Datagram, IfIndex, IfName, Label, NextHop, Port, Steering};
use crate::time::Time;
use crate::topology::{Adjacent, Bandwidth, LinkEnd, Priority};

/// With the Router Alert option.
const IP_HEADER_LEN: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub address: Ipv4Net,
    pub mtu: u16,
}

impl Attachment {
    /// `None` if the port cannot carry anything.
    pub fn to(port: &Port) -> Option<Self> {
        let address = *port.addresses.first().filter(|_| port.running && !port.loopback)?;
        Some(Self { address, mtu: port.mtu })
    }
}

pub struct Link {
    pub name: IfName,
    pub index: IfIndex,
    /// That of the TE link, which is the bundle's for a member.
    pub config: Arc<config::Interface>,
    pub attachment: Option<Attachment>,
    /// New LSPs need an adjacency. Those that exist outlast it, since the link may still work.
    pub adjacent: Option<Adjacent>,
    /// The neighbor's address, from the IGP or else from its own messages.
    pub peer: Option<Ipv4Addr>,
    pub liveness: Liveness,
    pub delivery: Delivery,
    pub soft_state: SoftState,
    /// Answers to messages that were not understood.
    pub refusals: Vec<Packet>,
    pub leaving: Reservations,
    pub arriving: BTreeSet<LspId>,
    /// A request of ours is taking it, or these of its labels, out of service.
    pub is_held: bool,
    pub held_labels: BTreeSet<Label>,
    pub discards: Discards,
}

impl Link {
    pub fn new(
        name: IfName,
        index: IfIndex,
        config: Arc<config::Interface>,
        random: &mut Random,
    ) -> Self {
        Self {
            name,
            index,
            config,
            attachment: None,
            adjacent: None,
            peer: None,
            liveness: Liveness::new(random),
            delivery: Delivery::new(random),
            soft_state: SoftState::default(),
            refusals: Vec::new(),
            leaving: Reservations::default(),
            arriving: BTreeSet::new(),
            is_held: false,
            held_labels: BTreeSet::new(),
            discards: Discards::default(),
        }
    }

    pub fn address(&self) -> Ipv4Addr {
        self.attachment.map_or(Ipv4Addr::UNSPECIFIED, |attachment| attachment.address.addr())
    }

    pub fn mtu(&self) -> u16 {
        self.attachment.map_or(0, |attachment| attachment.mtu)
    }

    pub fn fits(&self, message: &Message) -> bool {
        message.len() + IP_HEADER_LEN <= self.mtu().into()
    }

    pub fn next_hop(&self) -> Option<NextHop> {
        Some(NextHop { interface: self.name.clone(), gateway: self.peer? })
    }

    pub fn is_alive(&self) -> bool {
        self.attachment.is_some() && self.adjacent.is_some()
    }

    /// Whether a message from `address` can be the neighbor's.
    pub fn is_neighbor(&self, address: Ipv4Addr) -> bool {
        let is_on_link = self.attachment.is_some_and(|it| it.address.contains(&address))
            && address != self.address();
        self.peer.map_or(is_on_link, |peer| peer == address)
            || self.adjacent.is_some_and(|adjacent| adjacent.router_id.0 == address)
    }

    /// Our RSVP_HOP for a Path. On a bundle it names the member (RFC 4201 §2.3).
    pub fn hop(&self) -> Hop {
        let member = InterfaceTlv::Link(LinkEnd::Address(self.address()));
        let tlvs = Vec::from_iter(self.config.is_bundle().then_some(member));
        Hop { address: self.address(), handle: self.index.0, tlvs }
    }

    /// Our RSVP_HOP for a Resv, which gives back the rest of the Path's (RFC 3473 §8.1.2).
    pub fn hop_answering(&self, theirs: &Hop) -> Hop {
        Hop { address: self.address(), ..theirs.clone() }
    }

    /// The LSPs on it, in either direction.
    pub fn lsps(&self) -> impl Iterator<Item = LspId> {
        self.arriving.iter().copied().chain(self.leaving.lsps())
    }

    pub fn has_session(&self, session: Session) -> bool {
        self.leaving.has_session(session) || self.arriving.range(session.lsps()).next().is_some()
    }

    /// The channels that a new LSP could have, if the link has channels.
    fn free_channels(&self) -> Option<usize> {
        let channels = self.config.channels()?;
        let is_idle = |label: &&Label| {
            (1..=channels.into()).contains(&label.0)
                && !self.leaving.channels.values().any(|taken| taken == *label)
        };
        let taken = self.leaving.lsps().len() + self.held_labels.iter().filter(is_idle).count();
        Some(usize::from(channels).saturating_sub(taken))
    }

    pub fn unreserved(&self, priority: Priority) -> Bandwidth {
        match self.free_channels() {
            Some(free) => self.config.bandwidth.times(free),
            None => self.config.reservable() - self.leaving.held(priority),
        }
    }

    /// Whether `lsp` can have `claim` if it preempts what is weaker than `priority`.
    pub fn has_room(&self, lsp: LspId, claim: Claim, priority: Priority) -> bool {
        match self.free_channels() {
            Some(free) => {
                claim.bandwidth <= self.config.bandwidth && (free > 0 || self.leaving.contains(lsp))
            }
            None => self.leaving.growth(lsp, claim, priority) <= self.unreserved(priority),
        }
    }

    /// All that is due to be sent.
    pub fn take_datagrams(
        &mut self,
        now: Time,
        policy: &Policy,
        random: &mut Random,
    ) -> Vec<Datagram> {
        let Some(peer) = self.peer else { return Vec::new() };
        // It goes first, so that a restart is known before any new state is.
        let hello = self.liveness.request_if_due(now, policy.hello).map(Message::Hello);
        let frames = self.delivery.take_due(now, policy.refresh_interval, self.mtu(), random);
        let is_capable = self.config.refresh_reduction;
        let frames = hello.map(Into::into).into_iter().chain(frames);
        let packets =
            frames.map(|frame| (frame.to_packet(is_capable), frame.message.travels_along()));
        let refusals = std::mem::take(&mut self.refusals).into_iter();
        let packets = packets.chain(refusals.map(|packet| (Packet { is_capable, ..packet }, None)));
        let packets = packets.filter(|(it, _)| it.len() + IP_HEADER_LEN <= u16::MAX.into());
        let datagrams = packets.map(|(packet, along)| Datagram {
            interface: self.name.clone(),
            source: along.map_or(self.address(), |lsp| lsp.sender.address).into(),
            destination: along.map_or(peer, |lsp| lsp.session.endpoint).into(),
            protocol: IP_PROTOCOL,
            port: None,
            steering: Some(Steering { via: peer, ttl: packet.ttl, router_alert: along.is_some() }),
            payload: packet.encode(),
        });
        datagrams.collect()
    }

    pub fn deadline(&self, policy: &Policy) -> Option<Time> {
        let hello = self.liveness.deadline(policy.hello);
        let timers = [hello, self.delivery.deadline(), self.soft_state.deadline()];
        self.peer.and(timers.into_iter().flatten().min())
    }
}
