//! Getting a connection with a neighbor, and protecting it (RFC 5036 §2.5.2, §2.9; RFC 6720).

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::codec::{Binding, LdpId, Message, Pdu, Status};
use super::session::{End, News, Refusal, Session, Terms};
use super::source::Place;
use super::{Instance, PORT};
use crate::dataplane::NextHop;
use crate::dataplane::transport::{Command, ConnectionId, Guard, Report, Service};
use crate::time::Time;
use crate::topology::RouterId;

/// The first and the longest wait after a connection has failed, and after a refusal (§2.5.3).
const AFTER_FAILURE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(15)];
const AFTER_REFUSAL: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(120)];
/// Longer than the platform tries to connect.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(12);
/// Of all peers together.
const MAX_LABELS: usize = 2_000_000;

/// A router with which we have an adjacency, or the record of one.
pub struct Peer {
    pub transport: Ipv4Addr,
    pub guard: Guard,
    /// Operational or not.
    pub connection: Option<Session>,
    /// Whether an adjacency allows a new session, and whether that is for us to open.
    is_wanted: bool,
    pub is_active: bool,
    is_connecting: bool,
    next_attempt: Time,
    pause: Duration,
    pub refusal: Option<Refusal>,
    pub sessions: u32,
    pub last_error: Option<String>,
}

/// What its adjacencies say of a peer.
struct Standing {
    transport: Ipv4Addr,
    is_wanted: bool,
    is_kept: bool,
    is_kept_by_link: bool,
    is_heard: bool,
    /// The best link to it on which both ends offer TTL security, and how good that is.
    one_hop: Option<([bool; 3], NextHop)>,
}

impl Peer {
    fn new(transport: Ipv4Addr, is_active: bool) -> Self {
        Self {
            transport,
            guard: Guard::default(),
            connection: None,
            is_wanted: false,
            is_active,
            is_connecting: false,
            next_attempt: Time::START,
            pause: Duration::ZERO,
            refusal: None,
            sessions: 0,
            last_error: None,
        }
    }

    /// Once it is operational.
    pub fn session(&self) -> Option<&Session> {
        self.connection.as_ref().filter(|session| session.is_operational())
    }

    pub fn session_mut(&mut self) -> Option<&mut Session> {
        self.connection.as_mut().filter(|session| session.is_operational())
    }

    pub fn try_again(&mut self, now: Time) {
        self.pause = Duration::ZERO;
        if !self.is_connecting {
            self.next_attempt = self.next_attempt.min(now);
        }
    }

    fn back_off(&mut self, now: Time, [first, longest]: [Duration; 2]) {
        self.pause = (2 * self.pause).clamp(first, longest);
        (self.is_connecting, self.next_attempt) = (false, now + self.pause);
    }

    fn attempt_due(&self) -> Option<Time> {
        (self.is_active && self.is_wanted && self.connection.is_none()).then_some(self.next_attempt)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.connection.as_ref().map(Session::deadline).or(self.attempt_due())
    }
}

impl Instance {
    fn standings(&self) -> BTreeMap<RouterId, Standing> {
        let mut standings = BTreeMap::new();
        for (id, place, source, adjacency) in self.adjacencies() {
            let transport = adjacency.transport;
            let (is_wanted, is_kept, is_kept_by_link, is_heard, one_hop) = Default::default();
            let new =
                Standing { transport, is_wanted, is_kept, is_kept_by_link, is_heard, one_hop };
            let standing = standings.entry(id).or_insert(new);
            let (is_usable, keeps) = (source.is_usable(adjacency), source.keeps_session(adjacency));
            standing.is_wanted |= is_usable;
            standing.is_kept |= keeps;
            standing.is_kept_by_link |= keeps && place.link().is_some();
            standing.is_heard |= adjacency.is_alive();
            if !adjacency.is_alive() {
                continue;
            }
            standing.transport = transport;
            if let (Place::Link(name), true) = (place, adjacency.has_gtsm)
                && self.offers_gtsm(source)
            {
                let hop = NextHop { interface: name.clone(), gateway: adjacency.address };
                let rank = [keeps, is_usable, source.relied.is_none()];
                standing.one_hop = standing.one_hop.take().max(Some((rank, hop)));
            }
        }
        standings
    }

    /// Makes the peers, their connections and the platform's service fit the adjacencies.
    pub(super) fn follow_adjacencies(&mut self, now: Time) {
        let standings = self.standings();
        let rekeyed = self.peers.iter().filter(|&(&id, it)| {
            it.connection.is_some() && it.guard.key.as_ref() != self.config.peers.key(id)
        });
        let rekeyed = Vec::from_iter(rekeyed.map(|(&id, _)| id));
        let endings = self.peers.iter().filter_map(|(&id, peer)| {
            let session = peer.connection.as_ref()?;
            let status = match standings.get(&id) {
                Some(it) if !it.is_kept && it.is_heard => Status::SHUTDOWN,
                Some(it) if it.is_kept && it.transport != peer.transport => Status::SHUTDOWN,
                Some(it) if !it.is_kept => Status::HOLD_TIMER_EXPIRED,
                None => Status::HOLD_TIMER_EXPIRED,
                _ if rekeyed.contains(&id) => Status::SHUTDOWN,
                _ if session.has_expired(now) => Status::KEEPALIVE_TIMER_EXPIRED,
                _ => return None,
            };
            Some((id, End::Ours(status.into())))
        });
        Vec::from_iter(endings).into_iter().for_each(|(id, end)| self.end_session(now, id, end));
        for id in rekeyed {
            self.peers.entry(id).and_modify(|it| {
                it.last_error = Some("our key has changed; the peer needs the same".into())
            });
        }

        self.peers
            .retain(|id, peer| standings.get(id).is_some_and(|it| it.transport == peer.transport));
        let mut service =
            Service { address: SocketAddrV4::new(self.transport, PORT), peers: BTreeMap::new() };
        let mut attempts = Vec::new();
        for (id, standing) in standings {
            let new = || Peer::new(standing.transport, self.transport > standing.transport);
            let peer = self.peers.entry(id).or_insert_with(new);
            // RFC 6720 §2.3 is about the session to come. One that exists can only be let off, as
            // when a targeted adjacency is all that it has left.
            let is_let_off = standing.is_kept && !standing.is_kept_by_link
                || peer.connection.is_some() && peer.guard.one_hop.is_none();
            let one_hop = standing.one_hop.filter(|_| !is_let_off).map(|(_, hop)| hop);
            peer.guard = Guard { key: self.config.peers.key(id).cloned(), one_hop };
            peer.is_wanted = standing.is_wanted;
            if peer.attempt_due().is_some_and(|due| due <= now) {
                (peer.is_connecting, peer.next_attempt) = (true, now + CONNECT_TIMEOUT);
                attempts.push(Command::Connect(peer.transport));
            }
            // The record of an adjacency must not stand in for whoever has its address now.
            if standing.is_heard || !service.peers.contains_key(&peer.transport) {
                service.peers.insert(peer.transport, peer.guard.clone());
            }
        }
        if self.service.as_ref() != Some(&service) {
            self.service = Some(service.clone());
            self.commands.push(Command::Serve(Some(service)));
        }
        self.commands.extend(attempts);
    }

    pub fn handle(&mut self, now: Time, report: Report) {
        match report {
            Report::Received(packet) => {
                let from = *packet.source.ip();
                self.receive_at(now, Place::Target(from), from, &packet.payload);
            }
            Report::Opened { id, local, remote, guard } => {
                self.open(now, id, local.port() != PORT, *remote.ip(), &guard)
            }
            Report::Failed(address, cause) => {
                let mut peers = self.peers.iter_mut().filter(|(_, it)| it.connection.is_none());
                if let Some((id, peer)) = peers.find(|(_, it)| it.transport == address) {
                    if peer.is_connecting {
                        peer.back_off(now, AFTER_FAILURE);
                    }
                    if peer.last_error.replace(cause.clone()).as_ref() != Some(&cause) {
                        tracing::warn!("there is no LDP connection with {id}: {cause}");
                    }
                }
            }
            Report::Read(connection, bytes) => {
                self.peer_on(connection).inspect(|&id| self.read(now, id, &bytes));
            }
            Report::Closed(connection, cause) => {
                self.peer_on(connection).inspect(|&id| self.end_session(now, id, End::Lost(cause)));
            }
        }
    }

    fn peer_on(&self, connection: ConnectionId) -> Option<RouterId> {
        let is_it = |peer: &Peer| peer.connection.as_ref().is_some_and(|it| it.id == connection);
        self.peers.iter().find_map(|(&id, peer)| is_it(peer).then_some(id))
    }

    fn terms(&self, id: RouterId) -> Terms {
        Terms {
            ours: LdpId::platform_wide(self.lsr_id),
            theirs: LdpId::platform_wide(id),
            keepalive: self.config.peers.session_ka_holdtime,
            label_delay: self.config.global.igp_synchronization_delay,
            shutdown: self.config.global.graceful_shutdown,
            refusal: self.peers.get(&id).and_then(|peer| peer.refusal),
        }
    }

    fn open(
        &mut self,
        now: Time,
        connection: ConnectionId,
        is_active: bool,
        remote: Ipv4Addr,
        checked: &Guard,
    ) {
        let fits = |peer: &Peer| {
            (peer.transport, peer.is_active, peer.is_wanted) == (remote, is_active, true)
                && peer.guard.is_met_by(checked)
        };
        let Some(id) = self.peers.iter().find_map(|(&id, peer)| fits(peer).then_some(id)) else {
            // §2.5.3, 1c.
            let refusal = Message::Notification(Status::NO_HELLO.into()).encode(1);
            let refusal =
                Pdu::encode(LdpId::platform_wide(self.lsr_id), &[refusal], Pdu::MAX_LENGTH);
            return self
                .commands
                .extend([Command::Write(connection, refusal), Command::Close(connection)]);
        };
        // A peer that connects again has lost the session that we still have.
        self.end_session(now, id, End::Lost("the peer has connected again".into()));
        let session = Session::new(now, connection, is_active, &self.terms(id));
        self.peers
            .entry(id)
            .and_modify(|it| (it.connection, it.is_connecting) = (Some(session), false));
    }

    fn read(&mut self, now: Time, id: RouterId, bytes: &[u8]) {
        let labels: usize =
            self.peers.values().filter_map(Peer::session).map(|it| it.learnt.len()).sum();
        let terms = self.terms(id);
        let Some(session) = self.peers.get_mut(&id).and_then(|it| it.connection.as_mut()) else {
            return;
        };
        session.learnt.room = MAX_LABELS.saturating_sub(labels);
        let mut news = Vec::new();
        let outcome = session.read(now, &terms, bytes, &mut news);
        news.into_iter().for_each(|news| self.take_in(now, id, news));
        if let Err(end) = outcome {
            self.end_session(now, id, end);
        }
    }

    fn take_in(&mut self, now: Time, id: RouterId, news: News) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        match news {
            News::Operational => {
                tracing::info!("the LDP session with {id} is operational");
                (peer.sessions, peer.pause, peer.last_error) =
                    (peer.sessions.wrapping_add(1), Duration::ZERO, None);
                self.advertise_all(id);
                // It may have restarted, and so have to be told of our shutdowns again.
                let adjacencies =
                    self.sources.values_mut().filter_map(|it| it.adjacencies.get_mut(&id));
                adjacencies
                    .filter(|it| !it.is_leaving())
                    .for_each(|adjacency| adjacency.exit = None);
            }
            News::Refusal(refusal) => peer.refusal = refusal,
            News::Label(prefix) => self.note_label(prefix),
            News::Request(prefix, request) => self.answer_request(id, prefix, request),
            News::Release(binding) => self.bindings.note_release(now, id, binding),
        }
    }

    pub(super) fn end_session(&mut self, now: Time, id: RouterId, end: End) {
        let terms = self.terms(id);
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let Some(mut session) = peer.connection.take() else { return };
        tracing::info!("the LDP session with {id} has ended: {end}");
        let is_refusal = !session.is_operational() && !matches!(end, End::Lost(_));
        peer.back_off(now, if is_refusal { AFTER_REFUSAL } else { AFTER_FAILURE });
        peer.last_error = Some(end.to_string());
        if let End::Ours(notification) = end {
            session.send(Message::Notification(notification));
        }
        self.commands
            .extend(session.take_output(now, &terms).map(|it| Command::Write(session.id, it)));
        self.commands.push(Command::Close(session.id));
        session.learnt.prefixes().for_each(|prefix| self.note_label(prefix));
        self.bindings.note_release(now, id, Binding::ALL);
    }

    /// Sends what the sessions have to say. `has_all_labels` allows an End-of-LIB.
    pub(super) fn speak(&mut self, now: Time, has_all_labels: bool) {
        for id in Vec::from_iter(self.peers.keys().copied()) {
            let terms = self.terms(id);
            if let Some(session) = self.peers.get_mut(&id).and_then(|it| it.connection.as_mut()) {
                session.advance(now, &terms, has_all_labels);
                self.commands.extend(
                    session.take_output(now, &terms).map(|it| Command::Write(session.id, it)),
                );
            }
        }
    }
}
