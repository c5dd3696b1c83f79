//! The session with one peer (RFC 4271 §8), and what it has yet to be told.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;

use super::message::{self, Message, Notification, Open, Sender};
use super::{PeerConfig, Table};
use crate::dataplane::calls::{CallId, Report};
use crate::protocols::call::{Call, News};
use crate::time::Time;

/// §8.2.2: the hold time until the peer has named its own.
const OPENING_HOLD: Duration = Duration::from_secs(240);
/// An export goes out in pieces of this size, with a pause between, so that it holds up nothing else.
const BURST_BYTES: usize = 128 << 10;
const PAUSE: Duration = Duration::from_millis(50);

/// Idle and Active are part of Connect, since we never listen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Connect,
    OpenSent,
    OpenConfirm,
    Established,
}

pub struct Session {
    pub config: PeerConfig,
    pub call: Call,
    pub state: State,
    own: Open,
    peer: Option<Open>,
    hold_until: Option<Time>,
    keepalive_due: Option<Time>,
    /// The NLRI whose entry in the table it has not been told of.
    pub untold: BTreeSet<Bytes>,
    /// It has yet to get the whole table for the first time.
    pub is_new: bool,
    next_burst: Time,
    pub updates_sent: u64,
    pub updates_ignored: u64,
}

impl Session {
    pub fn new(now: Time, config: PeerConfig, own: Open) -> Self {
        Self {
            call: Call::new(now, "BGP-LS", config.server.clone()),
            state: State::Connect,
            own: Open { hold_time: config.hold_time, ..own },
            config,
            peer: None,
            hold_until: None,
            keepalive_due: None,
            untold: BTreeSet::new(),
            is_new: true,
            next_burst: now,
            updates_sent: 0,
            updates_ignored: 0,
        }
    }

    /// `None` if neither end is to send keepalives.
    fn hold_time(&self) -> Option<Duration> {
        let Some(peer) = self.peer else { return Some(OPENING_HOLD) };
        Some(Duration::from_secs(peer.hold_time.min(self.own.hold_time).into()))
            .filter(|it| !it.is_zero())
    }

    pub fn handle(&mut self, now: Time, id: CallId, report: &Report, table: &Table) {
        match self.call.handle(now, id, report) {
            Some(News::Connected) => {
                self.call.write(self.own.encode());
                (self.state, self.hold_until) = (State::OpenSent, Some(now + OPENING_HOLD));
            }
            Some(News::Input) => {
                while let Some(taken) = message::take(&mut self.call.input).transpose() {
                    if let Err(error) = taken.and_then(|message| self.receive(now, message, table))
                    {
                        self.close(now, &error);
                    }
                }
            }
            Some(News::Lost) => self.reset(),
            Some(News::Written) | None => {}
        }
    }

    fn receive(&mut self, now: Time, message: Message, table: &Table) -> Result<(), Notification> {
        match (self.state, message) {
            (_, Message::Notification(error)) => {
                self.end(now, format!("it says that {error}"));
                return Ok(());
            }
            (State::OpenSent, Message::Open(open)) => {
                let expected = self.config.peer_as.unwrap_or(self.own.as_number);
                if open.as_number != expected {
                    let cause = format!("its AS is {}, and peer-as is {expected}", open.as_number);
                    self.call.write(Notification::BAD_PEER_AS.encode());
                    self.end(now, cause);
                    return Ok(());
                }
                self.judge(open)?;
                (self.peer, self.state, self.keepalive_due) =
                    (Some(open), State::OpenConfirm, Some(now));
            }
            (State::OpenConfirm, Message::Keepalive) => {
                (self.state, self.untold) = (State::Established, table.keys().cloned().collect());
                self.call.note_success(now);
            }
            (State::Established, Message::Keepalive) => {}
            (State::Established, Message::Update) => self.updates_ignored += 1,
            _ => return Err(Notification::OUT_OF_TURN),
        }
        self.hold_until = self.hold_time().map(|hold| now + hold);
        Ok(())
    }

    /// §6.2. Any identifier but 0 will do, and from another AS even our own (RFC 6286).
    fn judge(&self, open: Open) -> Result<(), Notification> {
        let is_ours =
            (open.as_number, open.identifier) == (self.own.as_number, self.own.identifier);
        Err(match open {
            _ if open.identifier.is_unspecified() || is_ours => Notification::BAD_IDENTIFIER,
            Open { hold_time: 1 | 2, .. } => Notification::BAD_HOLD_TIME,
            Open { has_link_state: false, .. } => Notification::lacks_link_state(),
            _ => return Ok(()),
        })
    }

    pub fn close(&mut self, now: Time, error: &Notification) {
        self.call.write(error.encode());
        self.end(now, format!("we told it that {error}"));
    }

    fn end(&mut self, now: Time, cause: String) {
        self.call.hang_up(now, cause);
        self.reset();
    }

    fn reset(&mut self) {
        (self.peer, self.hold_until, self.keepalive_due, self.untold) = Default::default();
        (self.state, self.is_new) = (State::Connect, true);
    }

    /// `table` is `None` while it is out of date.
    pub fn advance(&mut self, now: Time, table: Option<&Table>) {
        self.call.dial_if_due(now);
        if self.hold_until.is_some_and(|until| until <= now) {
            self.close(now, &Notification::HOLD_TIMER_EXPIRED);
        }
        if self.keepalive_due.is_some_and(|due| due <= now) {
            self.call.write(message::keepalive());
            self.keepalive_due = self.hold_time().map(|hold| now + hold / 3);
        }
        if self.burst_due().is_some_and(|due| due <= now) {
            self.next_burst = now + PAUSE;
            table.inspect(|table| self.export(table));
        }
    }

    fn burst_due(&self) -> Option<Time> {
        let has_news = self.is_new || !self.untold.is_empty();
        (self.state == State::Established && has_news && !self.call.has_backlog())
            .then_some(self.next_burst)
    }

    fn export(&mut self, table: &Table) {
        let Some((peer, next_hop)) = self.peer.zip(self.call.local()) else { return };
        let (sender, mut burst) =
            (Sender { as_number: self.own.as_number, peer, next_hop }, Vec::new());
        while burst.len() < BURST_BYTES
            && let Some(nlri) = self.untold.pop_first()
        {
            self.updates_sent += 1;
            burst.extend(match table.get(&nlri) {
                Some(attribute) => sender.advertisement(&nlri, attribute),
                None => message::withdrawal(&nlri),
            });
        }
        if self.untold.is_empty() && std::mem::take(&mut self.is_new) {
            burst.extend(message::withdrawal(&[]));
        }
        self.call.write(burst);
    }

    pub fn deadline(&self) -> Option<Time> {
        [self.call.deadline(), self.hold_until, self.keepalive_due, self.burst_due()]
            .into_iter()
            .flatten()
            .min()
    }
}
