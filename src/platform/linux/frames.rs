//! Packet sockets for LLC frames: on each interface, one for those of ordinary length and one for
//! jumbo frames. A socket for all protocols would be shown every packet that is forwarded.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::sys::socket::{LinkAddr, recvfrom, setsockopt, sockopt};
use nix::{libc, setsockopt_impl, sockopt_impl};
use socket2::{Domain, SockAddr, SockAddrStorage, SockRef, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use super::sockets::BUFFER_BYTES;
use crate::dataplane::frames::{Frame, Mac, Station};
use crate::dataplane::{Event, IfName};
use crate::platform::EventSender;

/// The queue of routing protocols, `TC_PRIO_CONTROL`.
const PRIORITY: libc::c_int = 7;

sockopt_impl!(
    /// Has an interface take the frames for a group.
    AddMembership, SetOnly, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, libc::packet_mreq
);

pub struct Stations {
    /// `None` where opening failed. It is tried again with the next frame to send.
    stations: BTreeMap<IfName, (Station, Option<Open>)>,
    events: EventSender,
}

struct Open {
    socket: Arc<UdpSocket>,
    /// They end when this is dropped.
    _readers: JoinSet<()>,
}

impl Stations {
    pub fn new(events: EventSender) -> Self {
        Self { stations: BTreeMap::new(), events }
    }

    pub fn open(&mut self, station: Station) {
        let open = Open::new(&station, &self.events).inspect_err(|error| {
            tracing::error!("cannot open a packet socket on {}: {error}", station.interface)
        });
        self.stations.insert(station.interface.clone(), (station, open.ok()));
    }

    /// Unless another has taken its place.
    pub fn close(&mut self, station: &Station) {
        if self.stations.get(&station.interface).is_some_and(|(open, _)| open == station) {
            self.stations.remove(&station.interface);
        }
    }

    /// A frame that cannot be sent is lost, which IS-IS is made to survive.
    pub fn send(&mut self, frame: &Frame) {
        let Some((station, slot)) = self.stations.get_mut(&frame.interface) else { return };
        let open = slot.take().map_or_else(|| Open::new(station, &self.events), Ok);
        let sent =
            open.and_then(|it| SockRef::from(&*slot.insert(it).socket).send(&frame.to_ethernet()));
        if let Err(error) = sent {
            tracing::debug!("cannot send on {}: {error}", frame.interface);
            // The name may belong to a new interface by now.
            slot.take_if(|_| matches!(error.raw_os_error(), Some(libc::ENXIO | libc::ENODEV)));
        }
    }
}

impl Open {
    fn new(station: &Station, events: &EventSender) -> io::Result<Self> {
        let index = nix::net::if_::if_nametoindex(station.interface.as_str())?.cast_signed();
        let [socket, jumbo] = [libc::ETH_P_802_2 as u16, Frame::JUMBO].map(|it| bind(index, it));
        let (socket, mut readers) = (socket?, JoinSet::new());
        for &Mac([a, b, c, d, e, f]) in &station.groups {
            let request = libc::packet_mreq {
                mr_ifindex: index,
                mr_type: libc::PACKET_MR_MULTICAST as u16,
                mr_alen: 6,
                mr_address: [a, b, c, d, e, f, 0, 0],
            };
            setsockopt(&*socket, AddMembership, &request)?;
        }
        for socket in [socket.clone(), jumbo?] {
            readers.spawn(receive(socket, station.interface.clone(), index, events.clone()));
        }
        Ok(Self { socket, _readers: readers })
    }
}

fn bind(index: i32, protocol: u16) -> io::Result<Arc<UdpSocket>> {
    // With no protocol it receives nothing until it is bound.
    let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&link_address(index, protocol))?;
    // In a user namespace these are refused, and the defaults must do.
    setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).ok();
    setsockopt(&socket, sockopt::Priority, &PRIORITY).ok();
    // To tokio, any socket for datagrams is like a UDP one.
    UdpSocket::from_std(socket.into()).map(Arc::new)
}

#[allow(unsafe_code, reason = "neither nix nor socket2 can make a sockaddr_ll")]
fn link_address(index: i32, protocol: u16) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of this platform's address types, and zeroes are valid in it.
    let address = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    address.sll_family = libc::AF_PACKET as u16;
    (address.sll_ifindex, address.sll_protocol) = (index, protocol.to_be());
    // SAFETY: the family and the length are those of what has just been written.
    unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t) }
}

async fn receive(socket: Arc<UdpSocket>, name: IfName, index: i32, events: EventSender) {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let read = || Ok(recvfrom::<LinkAddr>(socket.as_raw_fd(), &mut buffer)?);
        // An error only says that the interface has gone down.
        if let Ok((length, Some(from))) = socket.async_io(Interest::READABLE, read).await
            // The frames of an interface's VLANs come here too, whether the host has those or not.
            && from.ifindex() == index as usize
            && from.pkttype() != libc::PACKET_OTHERHOST
            && let Some(frame) = Frame::from_ethernet(&name, &buffer[..length])
        {
            events.send(Event::Frame(frame));
        }
        tokio::task::yield_now().await;
    }
}
