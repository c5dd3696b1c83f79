//! The recent notifications. Subscribers only hold a place in this one log, so a slow one costs
//! nothing, and a replay is the same as a subscription that begins further back.

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value as Json;
use tokio::sync::watch;

use crate::model::{Path, Tree, state};

const MAX_EVENTS: usize = 8192;
const MAX_BYTES: usize = 16 << 20;

pub struct Event {
    pub time: Timestamp,
    /// It has one child, the notification. [`super::Access::view`] is the way to it.
    pub(super) tree: Tree,
    pub(super) about: About,
    bytes: usize,
}

/// The data that an event tells of. Its reader must be allowed to read that.
pub enum About {
    Nothing,
    Node(Path),
    /// One for each entry of its `edit` list.
    Edits(Vec<Path>),
}

#[derive(Clone)]
pub struct Events(watch::Sender<Log>);

struct Log {
    events: VecDeque<Arc<Event>>,
    bytes: usize,
    /// How many have left the log, and the time of the last of them.
    aged: u64,
    aged_time: Option<Timestamp>,
    created: Timestamp,
}

pub struct EventReader {
    log: watch::Receiver<Log>,
    /// These count from the first event there ever was.
    next: u64,
    present: u64,
    has_begun: bool,
}

/// The reader's next event has left the log.
#[derive(Debug, thiserror::Error)]
#[error("its notifications were not read fast enough, and some are lost")]
pub struct Overrun;

impl Events {
    pub(super) fn new() -> Self {
        let (events, created) = (VecDeque::new(), Timestamp::now());
        Self(watch::Sender::new(Log { events, bytes: 0, aged: 0, aged_time: None, created }))
    }

    /// `content` has the bare names of the notification's nodes.
    pub fn publish(&self, name: &str, content: Json, about: About) {
        let (bytes, tree) = (content.to_string().len(), state::event(name, content));
        self.0.send_modify(|log| {
            // As exact as it is shown, so that a client can use it for where to start or stop.
            let time =
                Timestamp::from_microsecond(Timestamp::now().as_microsecond()).unwrap_or_default();
            log.events.push_back(Arc::new(Event { time, tree, about, bytes }));
            log.bytes += bytes;
            while log.events.len() > MAX_EVENTS || log.bytes > MAX_BYTES && log.events.len() > 1 {
                let Some(oldest) = log.events.pop_front() else { break };
                log.bytes -= oldest.bytes;
                (log.aged, log.aged_time) = (log.aged + 1, Some(oldest.time));
            }
        });
    }

    /// When the log began, and the time of the last event that has left it.
    pub fn span(&self) -> (Timestamp, Option<Timestamp>) {
        let log = self.0.borrow();
        (log.created, log.aged_time)
    }

    /// A reader that begins with the events from `since` on, or else with the next one.
    pub fn subscribe(&self, since: Option<Timestamp>) -> EventReader {
        let log = self.0.borrow();
        let first =
            log.events.iter().position(|event| since.is_some_and(|since| event.time >= since));
        let [next, present] =
            [first, None].map(|index| log.aged + index.unwrap_or(log.events.len()) as u64);
        EventReader { log: self.0.subscribe(), next, present, has_begun: next == present }
    }
}

impl EventReader {
    /// Whether the next event is from before the subscription.
    pub fn is_replaying(&self) -> bool {
        self.next < self.present
    }

    /// Completes when the next event has left the log.
    pub async fn overrun(&mut self) -> Overrun {
        let (next, has_begun) = (self.next, self.has_begun);
        self.log.wait_for(|log| has_begun && log.aged > next).await.ok();
        Overrun
    }

    /// It may be cancelled without loss.
    pub async fn next(&mut self) -> Result<Arc<Event>, Overrun> {
        let next = self.next;
        let has_more = |log: &Log| log.aged + log.events.len() as u64 > next;
        let log = self.log.wait_for(has_more).await.map_err(|_| Overrun)?;
        // A replay begins with what is still there.
        if !std::mem::replace(&mut self.has_begun, true) {
            self.next = next.max(log.aged).min(self.present);
        }
        let event = log.events[self.next.checked_sub(log.aged).ok_or(Overrun)? as usize].clone();
        self.next += 1;
        Ok(event)
    }
}
