//! One socket for each protocol on each interface. All but those for UDP are raw.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::sync::Arc;

use bytes::Bytes;
use etherparse::Ipv4HeaderSlice;
use nix::sys::socket::{setsockopt, sockopt};
use nix::{libc, setsockopt_impl, sockopt_impl};
use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};
use tokio::net::UdpSocket;
use tokio::task::AbortHandle;

use super::ipv6;
use crate::dataplane::{Datagram, Endpoint, Event, ipv4};
use crate::platform::EventSender;
use crate::platform::ip::{ip_fragments, ip_packet};

/// IP precedence Internetwork Control (RFC 2328 §A.1).
pub const TOS: u32 = 0xc0;
/// Room for a neighbor's whole database in one burst.
pub const BUFFER_BYTES: usize = 4 << 20;

sockopt_impl!(
    /// Has the kernel hand over the packets with that option which it would otherwise forward.
    RouterAlert, SetOnly, libc::IPPROTO_IP, libc::IP_ROUTER_ALERT, bool
);

pub struct Sockets {
    /// `None` where opening failed. It is tried again with the next packet to send.
    endpoints: BTreeMap<Endpoint, Option<Open>>,
    events: EventSender,
}

struct Open {
    /// tokio's wrapper suits any datagram socket.
    socket: Arc<UdpSocket>,
    reader: AbortHandle,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

impl Sockets {
    pub fn new(events: EventSender) -> Self {
        Self { endpoints: BTreeMap::new(), events }
    }

    pub fn open(&mut self, endpoint: Endpoint) {
        let open = Open::new(&endpoint, &self.events);
        let open = open.inspect_err(|error| {
            tracing::error!("cannot open a socket on {}: {error}", endpoint.interface)
        });
        self.endpoints.insert(endpoint, open.ok());
    }

    pub fn close(&mut self, endpoint: &Endpoint) {
        self.endpoints.remove(endpoint);
    }

    /// A packet that cannot be sent is lost, which the protocols are made to survive.
    pub fn send(&mut self, datagram: &Datagram) {
        let Datagram { interface, protocol, source, steering, .. } = datagram;
        let found = self.endpoints.iter_mut().find(|(endpoint, _)| {
            (&endpoint.interface, &endpoint.protocol) == (interface, protocol)
                && (steering.is_some() || endpoint.address == *source)
        });
        let Some((endpoint, slot)) = found else { return };
        let open = slot.take().map_or_else(|| Open::new(endpoint, &self.events), Ok);
        let sent = open.and_then(|open| slot.insert(open).send(datagram));
        if let Err(error) = sent {
            tracing::debug!("cannot send on {interface}: {error}");
            let is_about_the_packet =
                matches!(error.raw_os_error(), None | Some(libc::EAGAIN | libc::EMSGSIZE));
            // After any other error, the name may belong to a new interface by now.
            slot.take_if(|_| !is_about_the_packet);
        }
    }
}

impl Open {
    fn new(endpoint: &Endpoint, events: &EventSender) -> io::Result<Self> {
        let name = endpoint.interface.as_str();
        let kind = if endpoint.port.is_some() { Type::DGRAM } else { Type::RAW };
        let domain = if endpoint.address.is_ipv4() { Domain::IPV4 } else { Domain::IPV6 };
        let socket = Socket::new(domain, kind, Some(i32::from(endpoint.protocol.0).into()))?;
        socket.set_nonblocking(true)?;
        socket.bind_device(Some(name.as_bytes()))?;
        // Until now it has been receiving from every interface.
        while (&socket).read(&mut [0]).is_ok() {}
        let index = nix::net::if_::if_nametoindex(name)?;
        match endpoint.address {
            IpAddr::V4(_) => prepare_ipv4(&socket, endpoint, index)?,
            IpAddr::V6(_) => ipv6::prepare(&socket, &endpoint.groups, index)?,
        }
        // In a user namespace these are refused, and the default sizes must do.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).ok();
        setsockopt(&socket, sockopt::SndBufForce, &BUFFER_BYTES).ok();
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        let reader =
            tokio::spawn(receive(socket.clone(), endpoint.clone(), events.clone())).abort_handle();
        Ok(Self { socket, reader })
    }

    fn send(&self, datagram: &Datagram) -> io::Result<()> {
        if let (IpAddr::V6(source), IpAddr::V6(destination)) =
            (datagram.source, datagram.destination)
        {
            return ipv6::send(&self.socket, source, destination, &datagram.payload);
        }
        let send = |bytes: &[u8], to| {
            let to = SocketAddr::new(to, datagram.port.unwrap_or(0));
            SockRef::from(&*self.socket).send_to(bytes, &to.into()).map(drop)
        };
        let Some(steering) = datagram.steering else {
            return send(&datagram.payload, datagram.destination);
        };
        // With the header included, the address is only the next hop, and nothing is fragmented.
        match send(&ip_packet(datagram)?, steering.via.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EMSGSIZE) => {
                let fragments = ip_fragments(datagram, rand::random())?;
                fragments.iter().try_for_each(|fragment| send(fragment, steering.via.into()))
            }
            sent => sent,
        }
    }
}

fn prepare_ipv4(socket: &Socket, endpoint: &Endpoint, index: u32) -> io::Result<()> {
    let groups = Vec::from_iter(endpoint.groups.iter().copied().filter_map(ipv4));
    if let (Some(&group), Some(port), Some(address)) =
        (groups.first(), endpoint.port, ipv4(endpoint.address))
    {
        socket.set_reuse_address(true)?;
        socket.bind(&SocketAddrV4::new(group, port).into())?;
        socket.set_multicast_if_v4(&address)?;
    }
    for group in &groups {
        socket.join_multicast_v4_n(group, &InterfaceIndexOrAddress::Index(index))?;
    }
    if groups.is_empty() {
        socket.set_header_included_v4(true)?;
        setsockopt(socket, RouterAlert, &true)?;
    }
    socket.set_multicast_loop_v4(false)?;
    socket.set_multicast_ttl_v4(1)?;
    socket.set_ttl_v4(1)?;
    socket.set_tos_v4(TOS)
}

async fn receive(socket: Arc<UdpSocket>, endpoint: Endpoint, events: EventSender) {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let received = match endpoint.address {
            IpAddr::V4(_) => receive_ipv4(&socket, &endpoint, &mut buffer).await,
            IpAddr::V6(_) => ipv6::receive(&socket, &mut buffer).await,
        };
        if let Some((source, destination, payload)) = received {
            events.send(Event::Received(Datagram {
                interface: endpoint.interface.clone(),
                source,
                destination,
                protocol: endpoint.protocol,
                port: endpoint.port,
                steering: None,
                payload: Bytes::copy_from_slice(payload),
            }));
        }
        tokio::task::yield_now().await;
    }
}

/// Gives the source, the destination and the payload.
async fn receive_ipv4<'a>(
    socket: &UdpSocket,
    endpoint: &Endpoint,
    buffer: &'a mut [u8],
) -> Option<(IpAddr, IpAddr, &'a [u8])> {
    let (length, sender) = socket.recv_from(buffer).await.ok()?;
    let packet = &buffer[..length];
    if endpoint.port.is_some() {
        return Some((sender.ip(), *endpoint.groups.first()?, packet));
    }
    // The kernel hands over the IP header too, checked, and the fragments joined.
    let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
    Some((sender.ip(), header.destination_addr().into(), &packet[header.slice().len()..]))
}
