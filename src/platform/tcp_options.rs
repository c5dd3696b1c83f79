//! The socket options that protect a session, which no library of ours has (tcp(7), ip(7)).

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};

use etherparse::{Ipv4HeaderSlice, TcpHeaderSlice};
use nix::sys::socket::setsockopt;
use nix::{libc, setsockopt_impl, sockopt_impl};

use crate::dataplane::transport::Secret;

pub const MAX_TTL: u8 = 255;
const NO_OPERATION: u8 = 1;
const MD5_SIGNATURE: u8 = 19;

/// The kernel's `struct tcp_md5sig`, with an IPv4 address.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Md5Key {
    family: u16,
    port: u16,
    address: [u8; 4],
    rest_of_address: [u8; 120],
    flags: u16,
    length: u16,
    interface: i32,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

sockopt_impl!(Md5Signature, SetOnly, libc::IPPROTO_TCP, libc::TCP_MD5SIG, Md5Key);
sockopt_impl!(MinTtl, SetOnly, libc::IPPROTO_IP, libc::IP_MINTTL, libc::c_int);
sockopt_impl!(SaveSyn, SetOnly, libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, bool);

/// `None` removes the key.
pub fn set_key(socket: &impl AsFd, peer: Ipv4Addr, key: Option<&Secret>) -> io::Result<()> {
    let bytes = key.map_or(&[][..], Secret::as_bytes);
    let mut key = [0; _];
    key.get_mut(..bytes.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(bytes);
    let option = Md5Key {
        family: libc::AF_INET as u16,
        port: 0,
        address: peer.octets(),
        rest_of_address: [0; _],
        flags: 0,
        length: bytes.len() as u16,
        interface: 0,
        key,
    };
    Ok(setsockopt(socket, Md5Signature, &option)?)
}

pub fn set_one_hop(socket: &impl AsFd, is_one_hop: bool) -> io::Result<()> {
    Ok(setsockopt(socket, MinTtl, &if is_one_hop { MAX_TTL.into() } else { 0 })?)
}

/// Has a listener keep what [`Syn::of`] needs.
pub fn save_syns(listener: &impl AsFd) -> io::Result<()> {
    Ok(setsockopt(listener, SaveSyn, &true)?)
}

/// How a connection began, which may have been before its peer's options were set.
#[derive(Clone, Copy, Default)]
pub struct Syn {
    pub ttl: u8,
    pub is_signed: bool,
}

impl Syn {
    /// `None` if the kernel has not kept it, as with a SYN cookie.
    #[allow(unsafe_code, reason = "nix has no getter for a value whose length varies")]
    pub fn of(socket: &impl AsFd) -> Option<Self> {
        let mut headers = [0u8; 128];
        let mut length = headers.len() as libc::socklen_t;
        // SAFETY: the descriptor is borrowed, and the kernel writes at most `length` bytes.
        let status = unsafe {
            let (fd, value) = (socket.as_fd().as_raw_fd(), headers.as_mut_ptr().cast());
            libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_SAVED_SYN, value, &mut length)
        };
        let headers = headers.get(..length as usize).filter(|_| status == 0)?;
        let ip = Ipv4HeaderSlice::from_slice(headers).ok()?;
        let tcp = TcpHeaderSlice::from_slice(&headers[ip.slice().len()..]).ok()?;
        let mut options = std::iter::successors(Some(tcp.options()), |rest| match **rest {
            [NO_OPERATION, ..] => rest.get(1..),
            [2..=u8::MAX, length @ 2..=u8::MAX, ..] => rest.get(length.into()..),
            _ => None,
        });
        let is_signed = options.any(|option| option.first() == Some(&MD5_SIGNATURE));
        Some(Self { ttl: ip.ttl(), is_signed })
    }
}
