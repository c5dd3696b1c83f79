//! The IP headers of the protocols' packets.

use std::io;
use std::net::IpAddr;
use std::num::NonZeroU16;

use etherparse::{IpDscp, Ipv4Header, Ipv6Header};

use crate::dataplane::Datagram;

const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// What each fragment carries. With its header it is within the 576 bytes that any host takes.
const FRAGMENT_BYTES: usize = 552;

fn ip_header(datagram: &Datagram) -> io::Result<Ipv4Header> {
    let Datagram {
        source: IpAddr::V4(source),
        destination: IpAddr::V4(destination),
        protocol,
        steering,
        ..
    } = datagram
    else {
        return Err(io::ErrorKind::InvalidInput.into());
    };
    let ttl = steering.map_or(1, |steering| steering.ttl);
    let mut header =
        Ipv4Header::new(0, ttl, protocol.0.into(), source.octets(), destination.octets())
            .map_err(io::Error::other)?;
    if steering.is_some_and(|steering| steering.router_alert) {
        header.options = ROUTER_ALERT.into();
    }
    header.dscp = IpDscp::CS6;
    Ok(header)
}

fn join(mut header: Ipv4Header, payload: &[u8]) -> io::Result<Vec<u8>> {
    header.set_payload_len(payload.len()).map_err(io::Error::other)?;
    header.header_checksum = header.calc_header_checksum();
    Ok([&header.to_bytes()[..], payload].concat())
}

/// A datagram with its IP header.
pub fn ip_packet(datagram: &Datagram) -> io::Result<Vec<u8>> {
    let (IpAddr::V6(source), IpAddr::V6(destination)) = (datagram.source, datagram.destination)
    else {
        return join(ip_header(datagram)?, &datagram.payload);
    };
    let mut header = Ipv6Header {
        next_header: datagram.protocol.0.into(),
        hop_limit: 1,
        source: source.octets(),
        destination: destination.octets(),
        ..Ipv6Header::default()
    };
    header.set_dscp(IpDscp::CS6);
    header.set_payload_length(datagram.payload.len()).map_err(io::Error::other)?;
    Ok([&header.to_bytes()[..], &datagram.payload].concat())
}

/// The same in pieces, for one that is too long for its link (RFC 2205 §3.3).
pub fn ip_fragments(datagram: &Datagram, id: NonZeroU16) -> io::Result<Vec<Vec<u8>>> {
    let mut header = ip_header(datagram)?;
    (header.identification, header.dont_fragment) = (id.get(), false);
    let pieces = datagram.payload.chunks(FRAGMENT_BYTES).zip((0..).step_by(FRAGMENT_BYTES));
    let fragments = pieces.map(|(piece, offset): (_, usize)| {
        let words = u16::try_from(offset / 8).map_err(io::Error::other)?;
        header.fragment_offset = words.try_into().map_err(io::Error::other)?;
        header.more_fragments = offset + piece.len() < datagram.payload.len();
        join(header.clone(), piece)
    });
    fragments.collect()
}
