//! The sockets of a [`Service`], and who may connect to it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use bytes::Bytes;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::task::{AbortHandle, JoinSet};

use super::pins::Pins;
use super::ports::Ports;
use super::sockets::TOS;
use crate::dataplane::transport::{Command, ConnectionId, Guard, Report, Service, UdpPacket};
use crate::dataplane::{Event, IfName};
use crate::platform::EventSender;
use crate::platform::connection::Connection;
use crate::platform::tcp_options::{self, MAX_TTL, Syn};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// After our restart a peer may connect a whole interval before its next Hello, and one that is
/// refused does not try again for a long time.
const STRANGER_WAIT: Duration = Duration::from_secs(15);
const MAX_STRANGERS: usize = 64;
/// Beyond one for each peer.
const SPARE_CONNECTIONS: usize = 2 * MAX_STRANGERS;
const BACKLOG: i32 = 128;
const MAX_UDP_BYTES: usize = 8 << 10;

pub struct Transport {
    events: EventSender,
    pins: Pins,
    service: Option<Service>,
    /// `None` where opening them failed.
    sockets: Option<(TcpListener, UdpSocket)>,
    has_complained: bool,
    /// After an error, such as having too many files open, the listener rests until the next retry.
    is_resting: bool,
    strangers: VecDeque<Caller>,
    connecting: JoinSet<(Ipv4Addr, Guard, io::Result<TcpStream>)>,
    /// At most one for each peer, however often it is asked for.
    attempts: BTreeMap<Ipv4Addr, AbortHandle>,
    connections: BTreeMap<ConnectionId, (Ipv4Addr, Connection)>,
    last_id: ConnectionId,
}

struct Caller {
    stream: TcpStream,
    address: Ipv4Addr,
    syn: Syn,
    since: Instant,
}

impl Transport {
    pub fn new(pins: Pins, events: EventSender) -> Self {
        let (service, sockets, strangers, connecting, connections, last_id) = Default::default();
        let (has_complained, is_resting) = (false, false);
        Self {
            events,
            pins,
            service,
            sockets,
            has_complained,
            is_resting,
            strangers,
            connecting,
            attempts: BTreeMap::new(),
            connections,
            last_id,
        }
    }

    pub async fn obey(&mut self, ports: &Ports, command: Command) {
        match command {
            Command::Serve(service) => {
                self.serve(service);
                self.retry(ports).await;
            }
            Command::Send(UdpPacket { destination, payload, .. }) => {
                let sent = self.sockets.as_ref().map(|(_, udp)| {
                    socket2::SockRef::from(udp).send_to(&payload, &destination.into())
                });
                if let Some(Err(error)) = sent {
                    tracing::debug!("cannot send to {destination}: {error}");
                }
            }
            Command::Connect(peer) => {
                if let Some((service, guard)) = self.service.as_ref().zip(self.guard(peer).cloned())
                {
                    let local = service.address;
                    let attempt = self.connecting.spawn(async move {
                        let stream = connect(local, peer, &guard).await;
                        (peer, guard, stream)
                    });
                    self.attempts.insert(peer, attempt).inspect(AbortHandle::abort);
                }
            }
            Command::Write(id, bytes) => {
                if self.connections.get(&id).is_some_and(|(_, it)| !it.write(bytes)) {
                    self.report(Report::Closed(id, "the peer does not read".into()));
                }
            }
            Command::Close(id) => drop(self.connections.remove(&id)),
        }
    }

    fn report(&self, report: Report) {
        self.events.send(Event::Transport(report));
    }

    fn guard(&self, peer: Ipv4Addr) -> Option<&Guard> {
        self.service.as_ref()?.peers.get(&peer)
    }

    fn serve(&mut self, service: Option<Service>) {
        let earlier = std::mem::replace(&mut self.service, service);
        let both = earlier.as_ref().zip(self.service.as_ref());
        let Some((earlier, service)) = both.filter(|(a, b)| a.address == b.address) else {
            (self.sockets, self.strangers, self.connecting, self.connections) = Default::default();
            return;
        };
        let unwanted = self.attempts.extract_if(.., |peer, _| !service.peers.contains_key(peer));
        unwanted.for_each(|(_, attempt)| attempt.abort());
        if let Some((listener, _)) = &self.sockets {
            set_keys(listener, &earlier.peers, &service.peers);
        }
        for (peer, connection) in self.connections.values() {
            service.peers.get(peer).inspect(|it| guard_hops(connection, it));
        }
    }

    pub fn revive(&mut self, revived: &BTreeSet<IfName>) {
        self.pins.forget(|hop| revived.contains(&hop.interface));
    }

    pub async fn retry(&mut self, ports: &Ports) {
        self.is_resting = false;
        let peers = self.service.iter().flat_map(|service| &service.peers);
        let pins =
            peers.filter_map(|(&peer, guard)| Some((peer, guard.one_hop.clone()?))).collect();
        let port = self.service.as_ref().map_or(0, |service| service.address.port());
        self.pins.set(ports, port, &pins).await;
        if let (Some(service), None) = (&self.service, &self.sockets) {
            let opened = listen(service);
            if let (false, Err(error)) = (self.has_complained, &opened) {
                tracing::error!(
                    "cannot listen on {}, which will be tried again: {error}",
                    service.address
                );
            }
            (self.has_complained, self.sockets) = (opened.is_err(), opened.ok());
        }
        std::mem::take(&mut self.strangers).into_iter().for_each(|caller| self.admit(caller));
    }

    /// Waits for one thing to happen, and deals with it. It may be cancelled.
    pub async fn step(&mut self) {
        let Some(((listener, udp), service)) = self.sockets.as_ref().zip(self.service.as_ref())
        else {
            return std::future::pending().await;
        };
        let mut buffer = [0; MAX_UDP_BYTES];
        tokio::select! {
            accepted = listener.accept(), if !self.is_resting => match accepted {
                Ok((stream, SocketAddr::V4(from))) => {
                    let syn = Syn::of(&stream).unwrap_or_default();
                    self.admit(Caller { stream, address: *from.ip(), syn, since: Instant::now() });
                }
                _ => self.is_resting = true,
            },
            Ok((length, SocketAddr::V4(source))) = udp.recv_from(&mut buffer) => {
                let payload = Bytes::copy_from_slice(&buffer[..length]);
                self.report(Report::Received(UdpPacket { source, destination: service.address, payload }));
            }
            Some(ended) = self.connecting.join_next() => match ended {
                Ok((peer, guard, Ok(stream))) => self.open(peer, guard, stream),
                Ok((peer, _, Err(error))) => self.report(Report::Failed(peer, error.to_string())),
                Err(_aborted) => {}
            },
            else => {}
        }
    }

    fn admit(&mut self, caller: Caller) {
        let refusal = match self.guard(caller.address) {
            None if caller.since.elapsed() < STRANGER_WAIT => {
                self.strangers.push_back(caller);
                return drop(
                    self.strangers.drain(..self.strangers.len().saturating_sub(MAX_STRANGERS)),
                );
            }
            Some(guard) if guard.key.is_some() != caller.syn.is_signed => {
                "the ends disagree on MD5"
            }
            Some(guard) if guard.one_hop.is_some() && caller.syn.ttl != MAX_TTL => {
                "its TTL is not 255, as TTL security demands"
            }
            guard => {
                return self.open(
                    caller.address,
                    guard.cloned().unwrap_or_default(),
                    caller.stream,
                );
            }
        };
        self.report(Report::Failed(caller.address, refusal.into()));
    }

    fn open(&mut self, peer: Ipv4Addr, guard: Guard, stream: TcpStream) {
        let peers = self.service.as_ref().map_or(0, |service| service.peers.len());
        let (Ok(SocketAddr::V4(local)), Ok(SocketAddr::V4(remote)), true) = (
            stream.local_addr(),
            stream.peer_addr(),
            self.connections.len() < peers + SPARE_CONNECTIONS,
        ) else {
            return;
        };
        stream.set_nodelay(true).ok();
        self.last_id.0 += 1;
        self.report(Report::Opened { id: self.last_id, local, remote, guard });
        let (id, events) = (self.last_id, self.events.clone());
        let connection = Connection::start(stream, move |read| {
            let report =
                read.map_or_else(|cause| Report::Closed(id, cause), |it| Report::Read(id, it));
            events.send(Event::Transport(report));
        });
        guard_hops(&connection, self.guard(peer).unwrap_or(&Guard::default()));
        self.connections.insert(self.last_id, (peer, connection));
    }
}

fn guard_hops(connection: &Connection, guard: &Guard) {
    tcp_options::set_one_hop(&*connection.stream, guard.one_hop.is_some()).ok();
}

/// It may be bound before its address exists.
fn bound_socket(kind: Type, address: SocketAddrV4) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, kind, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_freebind_v4(true)?;
    socket.set_ttl_v4(MAX_TTL.into())?;
    socket.set_tos_v4(TOS)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn listen(service: &Service) -> io::Result<(TcpListener, UdpSocket)> {
    let tcp = bound_socket(Type::STREAM, service.address)?;
    tcp_options::save_syns(&tcp)?;
    tcp.listen(BACKLOG)?;
    let listener = TcpListener::from_std(tcp.into())?;
    set_keys(&listener, &BTreeMap::new(), &service.peers);
    Ok((listener, UdpSocket::from_std(bound_socket(Type::DGRAM, service.address)?.into())?))
}

fn set_keys(
    listener: &TcpListener,
    before: &BTreeMap<Ipv4Addr, Guard>,
    after: &BTreeMap<Ipv4Addr, Guard>,
) {
    for &peer in BTreeSet::from_iter(before.keys().chain(after.keys())) {
        let [old, new] = [before, after].map(|peers| peers.get(&peer)?.key.as_ref());
        if old != new
            && let Err(error) = tcp_options::set_key(listener, peer, new)
        {
            tracing::error!("cannot set the MD5 key for {peer}: {error}");
        }
    }
}

async fn connect(local: SocketAddrV4, peer: Ipv4Addr, guard: &Guard) -> io::Result<TcpStream> {
    let socket = bound_socket(Type::STREAM, SocketAddrV4::new(*local.ip(), 0))?;
    tcp_options::set_one_hop(&socket, guard.one_hop.is_some())?;
    if guard.key.is_some() {
        tcp_options::set_key(&socket, peer, guard.key.as_ref())?;
    }
    let remote = SocketAddrV4::new(peer, local.port()).into();
    let connecting = TcpSocket::from_std_stream(socket.into()).connect(remote);
    let silence = |_| io::Error::other("no answer; check the route, the key and TTL security");
    let unroutable = |error: io::Error| match error.kind() {
        io::ErrorKind::NetworkUnreachable => io::Error::other(format!(
            "there is no route to {peer}, or {} is not an address of this router",
            local.ip()
        )),
        _ => error,
    };
    tokio::time::timeout(CONNECT_TIMEOUT, connecting).await.map_err(silence)?.map_err(unroutable)
}
