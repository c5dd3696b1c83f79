//! What a router runs on: Linux, or the lab's in-memory network.
//!
//! | File | Holds |
//! |---|---|
//! | `linux/`, `fabric/` | one platform each |
//! | `ip` | the headers that both put on packets |
//! | `calls`, `connection` | TCP to servers, and one bounded connection |
//! | `tcp_options` | TCP MD5 and TTL security |

pub mod calls;
mod connection;
pub mod fabric;
pub mod ip;
pub mod linux;
mod tcp_options;

use tokio::sync::mpsc;

use crate::dataplane::transport::Report;
use crate::dataplane::{Action, Event};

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
