//! What a router runs on: Linux, or the lab's in-memory network.

pub mod fabric;
pub mod linux;

use tokio::sync::mpsc;

use crate::dataplane::{Action, Datagram, Event};

/// Packets that may wait for the engine. More are dropped, as a full socket buffer would.
const PACKET_QUEUE: usize = 4096;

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
