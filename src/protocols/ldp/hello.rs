//! The checks on every Hello, and sending ours (RFC 5036 §3.5.2).

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use bytes::Bytes;

use super::codec::{GracefulShutdown, Hello, LdpId, Pdu, Status};
use super::source::{Adjacency, Place, Source};
use super::{ALL_ROUTERS, Instance, PORT};
use crate::dataplane::transport::{Command, UdpPacket};
use crate::dataplane::{Datagram, IpProtocol, ipv4};
use crate::time::Time;
use crate::topology::RouterId;

/// What a hold time of 0 stands for, on a link and for a target.
const DEFAULT_HOLD_TIMES: [u16; 2] = [15, 45];
const MAX_NEIGHBORS_OF_A_SOURCE: usize = 64;
const MAX_ACCEPTED_TARGETS: usize = 256;

/// Why a Hello was dropped. Its sender is never told (§3.5.1.2.1).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    #[error("it is malformed: {0}")]
    Malformed(Status),
    #[error("its targeted flag does not fit the way that it came")]
    WrongKind,
    #[error("it has our own LSR ID")]
    OwnId,
    #[error("its label space is not platform-wide")]
    LabelSpace,
    #[error("there is no key for {0}, and one is required")]
    NoKey(RouterId),
    #[error("its transport address {0} is no unicast address, or is another router's")]
    BadTransport(Ipv4Addr),
    #[error("{0} has another transport address in its other Hellos")]
    TwoTransports(RouterId),
    #[error("there are too many neighbors")]
    TooMany,
    #[error("it is from a target that is not configured")]
    Unwanted,
}

impl From<Status> for Discard {
    fn from(status: Status) -> Self {
        Self::Malformed(status)
    }
}

#[derive(Default)]
pub struct Discards {
    pub count: u64,
    pub last: Option<Discard>,
}

impl Instance {
    pub fn receive(&mut self, now: Time, datagram: &Datagram) {
        if let Some(source) = ipv4(datagram.source) {
            self.receive_at(
                now,
                Place::Link(datagram.interface.clone()),
                source,
                &datagram.payload,
            );
        }
    }

    pub(super) fn receive_at(&mut self, now: Time, place: Place, from: Ipv4Addr, payload: &Bytes) {
        let Err(discard) = self.read_hello(now, &place, from, payload) else { return };
        let Some(Source { discards, .. }) = self.sources.get_mut(&place) else {
            return tracing::debug!("an LDP Hello from {from} was dropped: {discard}");
        };
        // At ever longer intervals, so that no neighbor can fill the log.
        discards.count += 1;
        if discards.count.is_power_of_two() {
            tracing::warn!("an LDP Hello from {from} on {place} was dropped: {discard}");
        }
        discards.last = Some(discard);
    }

    fn read_hello(
        &mut self,
        now: Time,
        place: &Place,
        from: Ipv4Addr,
        payload: &Bytes,
    ) -> Result<(), Discard> {
        let mut pdu = Pdu::decode(payload.clone())?;
        let shutdown = self.config.global.graceful_shutdown;
        let envelope = pdu.next().ok_or(Status::BAD_PDU_LENGTH)??;
        let hello = Hello::decode(&envelope, shutdown.enabled.then_some(shutdown.tlv_type))?;
        let (id, transport) = (pdu.sender.lsr, hello.transport.unwrap_or(from));
        if hello.is_targeted == place.link().is_some() {
            return Err(Discard::WrongKind);
        }
        self.check_sender(place, pdu.sender, transport)?;
        if !self.sources.contains_key(place) && hello.wants_targeted {
            self.accept_target(now, place)?;
        }
        let source = self.sources.get_mut(place).ok_or(Discard::Unwanted)?;
        if source.address.is_none() {
            return Ok(());
        }
        let earlier = source.adjacencies.remove(&id);
        if source.adjacencies.len() >= MAX_NEIGHBORS_OF_A_SOURCE {
            return Err(Discard::TooMany);
        }

        let is_news = earlier
            .as_ref()
            .is_none_or(|it| !it.is_alive() || it.configuration != hello.configuration);
        let default = DEFAULT_HOLD_TIMES[usize::from(hello.is_targeted)];
        let theirs = Duration::from_secs(
            if hello.hold_time == 0 { default } else { hello.hold_time }.into(),
        );
        let hold_time = theirs.min(source.timers.hello_holdtime);
        let is_shorter = earlier.as_ref().is_some_and(|it| hold_time < it.hold_time);
        if earlier.is_none() {
            tracing::info!("an LDP Hello has come from {id} on {place}");
        }
        let (asked, exit) = earlier.map_or((None, None), |it| (it.asked, it.exit));
        let mut adjacency = Adjacency {
            address: from,
            transport,
            hold_time,
            expires: Some(now + hold_time),
            has_gtsm: hello.has_gtsm,
            configuration: hello.configuration,
            asked,
            exit,
        };
        adjacency.note_shutdown(hello.shutdown);
        // A neighbor that is new or has restarted must know of us before we connect to it.
        if (is_news || is_shorter) && source.is_usable(&adjacency) {
            source.hello_due = Some(now);
        }
        source.adjacencies.insert(id, adjacency);
        // §3.5.2.1: a change of its configuration may have mended what it refused us for.
        self.peers
            .get_mut(&id)
            .filter(|_| is_news)
            .into_iter()
            .for_each(|peer| peer.try_again(now));
        Ok(())
    }

    fn check_sender(
        &self,
        place: &Place,
        sender: LdpId,
        transport: Ipv4Addr,
    ) -> Result<(), Discard> {
        let id = sender.lsr;
        let mut others = self
            .adjacencies()
            .filter(|(other, at, .., it)| (*other, *at) != (id, place) && it.is_alive());
        let clash = others.find(|(other, .., it)| (*other == id) != (it.transport == transport));
        let is_unicast = !matches!(transport.octets(), [0 | 127 | 224.., ..]);
        match clash {
            _ if id == self.lsr_id => Err(Discard::OwnId),
            _ if sender.space != 0 => Err(Discard::LabelSpace),
            _ if !self.config.peers.admits(id) => Err(Discard::NoKey(id)),
            // §2.5.2.
            Some((other, ..)) if other == id => Err(Discard::TwoTransports(id)),
            None if is_unicast && transport != self.transport => Ok(()),
            _ => Err(Discard::BadTransport(transport)),
        }
    }

    /// §2.4.2.
    fn accept_target(&mut self, now: Time, place: &Place) -> Result<(), Discard> {
        let targeted = &self.config.discovery.targeted;
        if place.link().is_some() || !targeted.hello_accept.enabled {
            return Err(Discard::Unwanted);
        }
        if self.sources.values().filter(|it| !it.is_configured).count() >= MAX_ACCEPTED_TARGETS {
            return Err(Discard::TooMany);
        }
        let mut source = Source::new(targeted.timers);
        source.set_address(now, Some(self.transport));
        self.sources.insert(place.clone(), source);
        self.obey_orders(now);
        Ok(())
    }

    pub(super) fn send_hellos(&mut self, now: Time) {
        let mut due = Vec::new();
        for (place, source) in &mut self.sources {
            if source.stage.says_hello() && source.take_hello_turn(now) {
                due.push(place.clone());
            }
        }
        due.iter().for_each(|place| self.send_hello(place, None));
    }

    /// RFC 6720 §2.2. A Hello is for the whole link, so one neighbor's setting speaks for all.
    pub(super) fn offers_gtsm(&self, source: &Source) -> bool {
        let peers = &self.config.peers;
        match source.adjacencies.is_empty() {
            true => peers.has_ttl_security(None),
            false => source.adjacencies.keys().all(|&id| peers.has_ttl_security(Some(id))),
        }
    }

    pub(super) fn send_hello(&mut self, place: &Place, shutdown: Option<GracefulShutdown>) {
        let Some(source) = self.sources.get(place) else { return };
        let Some(address) = source.address else { return };
        let is_targeted = place.link().is_none();
        let hello = Hello {
            hold_time: source.timers.hello_holdtime.as_secs() as u16,
            is_targeted,
            wants_targeted: is_targeted && source.is_configured,
            has_gtsm: !is_targeted && self.offers_gtsm(source),
            transport: Some(self.transport),
            configuration: Some(self.configuration),
            shutdown,
        };
        self.last_hello_id = self.last_hello_id.wrapping_add(1);
        let envelope =
            hello.encode(self.last_hello_id, self.config.global.graceful_shutdown.tlv_type);
        let payload = Pdu::encode(LdpId::platform_wide(self.lsr_id), &[envelope], Pdu::MAX_LENGTH);
        match place {
            Place::Link(name) => self.outbox.push(Datagram {
                interface: name.clone(),
                source: address.into(),
                destination: ALL_ROUTERS.into(),
                protocol: IpProtocol::UDP,
                port: Some(PORT),
                steering: None,
                payload,
            }),
            &Place::Target(target) => {
                let [source, destination] = [address, target].map(|it| SocketAddrV4::new(it, PORT));
                self.commands.push(Command::Send(UdpPacket { source, destination, payload }));
            }
        }
    }
}

impl Source {
    /// Whether a Hello is due. If so, the next one is an interval from now.
    pub fn take_hello_turn(&mut self, now: Time) -> bool {
        let is_due = self.hello_due.is_some_and(|due| due <= now);
        if is_due {
            self.hello_due = Some(now + self.hello_interval());
        }
        is_due
    }
}
