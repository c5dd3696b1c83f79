//! What a router runs on: Linux, or the lab's in-memory network.

pub mod calls;
mod connection;
pub mod fabric;
pub mod linux;

use std::io;
use std::net::IpAddr;
use std::num::NonZeroU16;

use etherparse::{IpDscp, Ipv4Header, Ipv6Header};
use tokio::sync::mpsc;

use crate::dataplane::transport::Report;
use crate::dataplane::{Action, Datagram, Event};

/// Packets that may wait for the engine. More are dropped, as a full socket buffer would.
const PACKET_QUEUE: usize = 4096;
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
fn ip_fragments(datagram: &Datagram, id: NonZeroU16) -> io::Result<Vec<Vec<u8>>> {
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

/// The engine's end of a platform.
pub struct Platform {
    /// Carries out an action, or queues it. It never waits.
    pub execute: Box<dyn FnMut(Action) + Send>,
    pub events: Events,
}

/// The platform's end of [`Events`].
#[derive(Clone)]
pub struct EventSender {
    packets: mpsc::Sender<Event>,
    streams: mpsc::UnboundedSender<Event>,
    others: mpsc::UnboundedSender<Event>,
}

/// A flood from a peer can neither crowd out nor delay the news that a port went down.
pub struct Events {
    packets: mpsc::Receiver<Event>,
    /// Each connection has at most one read in here.
    streams: mpsc::UnboundedReceiver<Event>,
    others: mpsc::UnboundedReceiver<Event>,
    /// Packets and streams take turns.
    is_streams_turn: bool,
}

pub fn event_channel() -> (EventSender, Events) {
    let (packet_sender, packets) = mpsc::channel(PACKET_QUEUE);
    let (stream_sender, streams) = mpsc::unbounded_channel();
    let (other_sender, others) = mpsc::unbounded_channel();
    let sender =
        EventSender { packets: packet_sender, streams: stream_sender, others: other_sender };
    (sender, Events { packets, streams, others, is_streams_turn: false })
}

impl EventSender {
    pub fn send(&self, event: Event) {
        match event {
            Event::Received(_)
            | Event::Frame(_)
            | Event::Transport(Report::Received(_) | Report::Failed(..)) => {
                drop(self.packets.try_send(event))
            }
            Event::Transport(_) | Event::Call(..) => drop(self.streams.send(event)),
            _ => drop(self.others.send(event)),
        }
    }
}

impl Events {
    /// `None` when the platform has gone.
    pub async fn next(&mut self) -> Option<Event> {
        tokio::select! {
            biased;
            event = self.others.recv() => event,
            event = self.packets.recv() => event,
            event = self.streams.recv() => event,
        }
    }

    pub fn next_if_ready(&mut self) -> Option<Event> {
        self.is_streams_turn ^= true;
        (self.others.try_recv().ok())
            .or_else(|| self.is_streams_turn.then(|| self.streams.try_recv().ok())?)
            .or_else(|| self.packets.try_recv().ok())
            .or_else(|| self.streams.try_recv().ok())
    }
}
