//! Raw IPv6 sockets (RFC 3542). They never show the IP header, so its addresses travel beside the data.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddrV6};
use std::os::fd::AsRawFd;

use nix::libc::{in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn6, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::Socket;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::sockets::TOS;

pub fn prepare(socket: &Socket, groups: &[IpAddr], index: u32) -> io::Result<()> {
    for group in groups {
        if let IpAddr::V6(group) = group {
            socket.join_multicast_v6(group, index)?;
        }
    }
    setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    socket.set_multicast_loop_v6(false)?;
    socket.set_multicast_hops_v6(1)?;
    socket.set_unicast_hops_v6(1)?;
    socket.set_tclass_v6(TOS)
}

/// The socket must be bound to its interface.
pub fn send(
    socket: &UdpSocket,
    source: Ipv6Addr,
    destination: Ipv6Addr,
    payload: &[u8],
) -> io::Result<()> {
    let from = in6_pktinfo { ipi6_addr: in6_addr { s6_addr: source.octets() }, ipi6_ifindex: 0 };
    let to = SockaddrIn6::from(SocketAddrV6::new(destination, 0, 0, 0));
    let (data, control) = ([IoSlice::new(payload)], [ControlMessage::Ipv6PacketInfo(&from)]);
    sendmsg(socket.as_raw_fd(), &data, &control, MsgFlags::empty(), Some(&to))?;
    Ok(())
}

/// Gives the source, the destination and the payload.
pub async fn receive<'a>(
    socket: &UdpSocket,
    buffer: &'a mut [u8],
) -> Option<(IpAddr, IpAddr, &'a [u8])> {
    let read = || {
        let (mut data, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(in6_pktinfo));
        let message = recvmsg::<SockaddrIn6>(
            socket.as_raw_fd(),
            &mut data,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let destination = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv6PacketInfo(to) => Some(Ipv6Addr::from(to.ipi6_addr.s6_addr)),
            _ => None,
        });
        Ok((message.address, destination, message.bytes))
    };
    let (source, destination, length) = socket.async_io(Interest::READABLE, read).await.ok()?;
    Some((source?.ip().into(), destination?.into(), &buffer[..length]))
}
