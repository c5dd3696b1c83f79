//! What a router runs on: Linux, or the lab's in-memory network.

pub mod fabric;
pub mod linux;

use std::io;

use etherparse::{IpDscp, Ipv4Header};
use tokio::sync::mpsc;

use crate::dataplane::{Action, Datagram, Event};

/// Packets that may wait for the engine. More are dropped, as a full socket buffer would.
const PACKET_QUEUE: usize = 4096;
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];

/// A datagram with its IP header.
pub fn ip_packet(datagram: &Datagram) -> io::Result<Vec<u8>> {
    let Datagram { source, destination, protocol, steering, payload, .. } = datagram;
    let ttl = steering.map_or(1, |steering| steering.ttl);
    let mut header =
        Ipv4Header::new(0, ttl, protocol.0.into(), source.octets(), destination.octets())
            .map_err(io::Error::other)?;
    if steering.is_some_and(|steering| steering.router_alert) {
        header.options = ROUTER_ALERT.into();
    }
    header.set_payload_len(payload.len()).map_err(io::Error::other)?;
    header.dscp = IpDscp::CS6;
    header.header_checksum = header.calc_header_checksum();
    Ok([&header.to_bytes()[..], payload].concat())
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
    packets: mpsc::Sender<Datagram>,
    others: mpsc::UnboundedSender<Event>,
}

/// A flood of packets can neither crowd out nor delay the news that a port went down.
pub struct Events {
    packets: mpsc::Receiver<Datagram>,
    others: mpsc::UnboundedReceiver<Event>,
}

pub fn event_channel() -> (EventSender, Events) {
    let (packet_sender, packets) = mpsc::channel(PACKET_QUEUE);
    let (other_sender, others) = mpsc::unbounded_channel();
    (EventSender { packets: packet_sender, others: other_sender }, Events { packets, others })
}

impl EventSender {
    pub fn send(&self, event: Event) {
        match event {
            Event::Received(datagram) => drop(self.packets.try_send(datagram)),
            other => drop(self.others.send(other)),
        }
    }
}

impl Events {
    /// `None` when the platform has gone.
    pub async fn next(&mut self) -> Option<Event> {
        tokio::select! {
            biased;
            event = self.others.recv() => event,
            datagram = self.packets.recv() => datagram.map(Event::Received),
        }
    }

    pub fn next_if_ready(&mut self) -> Option<Event> {
        self.others.try_recv().ok().or_else(|| self.packets.try_recv().ok().map(Event::Received))
    }
}
