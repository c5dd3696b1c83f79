//! The neighbor data structure and its state machine (RFC 2328 §10).

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use serde::Serialize;

use super::codec::{Description, DescriptionFlags, LsaHeader, Options};
use super::lsdb::Key;
use crate::time::Time;
use crate::topology::RouterId;

/// A neighbor that is Down is not kept, and on a point-to-point link none rests in 2-Way (§10.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Init,
    ExStart,
    Exchange,
    Loading,
    Full,
}

/// The events of §10.2 that leave the neighbor in existence.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    TwoWayReceived,
    NegotiationDone,
    ExchangeDone,
    LoadingDone,
    SeqNumberMismatch,
    BadLsReq,
    OneWayReceived,
}

/// Who is at the other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub router_id: RouterId,
    pub address: Ipv4Addr,
}

pub struct Neighbor {
    pub peer: Peer,
    pub state: State,
    /// The inactivity timer.
    pub dead_at: Time,
    pub dd_sequence: u32,
    pub adjacency: Adjacency,
}

/// All that is forgotten when an adjacency is torn down.
#[derive(Default)]
pub struct Adjacency {
    pub we_are_slave: bool,
    pub options: Options,
    pub last_received: Option<(DescriptionFlags, Options, u32)>,
    pub last_sent: Option<Description>,
    /// When the master sends its Database Description, for the first time or again.
    pub description_due: Option<Time>,
    /// The database summary list.
    pub summary: VecDeque<Key>,
    /// The link state request list.
    pub requests: BTreeMap<Key, LsaHeader>,
    /// The contents of the outstanding Link State Request.
    pub requested: BTreeSet<Key>,
    pub request_due: Option<Time>,
    /// The link state retransmission list: when to send the database's copy of each LSA again.
    pub retransmissions: BTreeMap<Key, Time>,
    /// No retransmission is due before this.
    pub retransmission_due: Option<Time>,
    /// LSAs and acknowledgments that go out on the next advance.
    pub updates: BTreeSet<Key>,
    pub acknowledgments: Vec<LsaHeader>,
}

impl Neighbor {
    pub fn new(now: Time, peer: Peer) -> Self {
        // §10.3 asks for a value that an earlier adjacency is unlikely to have used.
        let dd_sequence = (now - Time::START).as_micros() as u32;
        Self {
            peer,
            state: State::Init,
            dead_at: now,
            dd_sequence,
            adjacency: Adjacency::default(),
        }
    }

    /// The state machine of §10.3.
    pub fn handle(&mut self, now: Time, event: Event) {
        use {Event::*, State::*};
        self.state = match (self.state, event) {
            (Init, TwoWayReceived) | (Exchange | Loading | Full, SeqNumberMismatch | BadLsReq) => {
                self.dd_sequence = self.dd_sequence.wrapping_add(1);
                self.adjacency = Adjacency { description_due: Some(now), ..Adjacency::default() };
                ExStart
            }
            (ExStart, NegotiationDone) => Exchange,
            (Exchange, ExchangeDone) if self.adjacency.requests.is_empty() => Full,
            (Exchange, ExchangeDone) => Loading,
            (Loading, LoadingDone) => Full,
            (_, OneWayReceived) => {
                self.adjacency = Adjacency::default();
                Init
            }
            (unchanged, _) => unchanged,
        };
    }

    /// Raises LoadingDone if nothing is left to ask for (§10.9).
    pub fn check_loading(&mut self, now: Time) {
        if self.adjacency.requests.is_empty() {
            self.handle(now, Event::LoadingDone);
        }
    }

    pub fn is_synchronizing(&self) -> bool {
        matches!(self.state, State::Exchange | State::Loading)
    }

    /// Whether an LSA of this kind may be shown to the neighbor at all (RFC 5250 §3.1).
    pub fn understands(&self, key: &Key) -> bool {
        !key.id.ls_type.is_opaque() || self.adjacency.options.has(Options::OPAQUE)
    }

    /// Takes note that the database now holds `header`, and says whether the neighbor may still
    /// lack it: §13 step 5c, and §13.3 steps 1a and 1b.
    pub fn may_lack(&mut self, key: &Key, header: &LsaHeader) -> bool {
        let adjacency = &mut self.adjacency;
        adjacency.retransmissions.remove(key);
        let recency = adjacency.requests.get(key).map(|theirs| header.recency(theirs));
        if recency.is_some_and(Ordering::is_ge) {
            adjacency.stop_requesting(key);
        }
        self.state >= State::Exchange
            && recency.is_none_or(Ordering::is_gt)
            && self.understands(key)
    }
}

impl Adjacency {
    pub fn stop_requesting(&mut self, key: &Key) {
        self.requests.remove(key);
        self.requested.remove(key);
    }

    /// Sends an LSA now, and again at `retry` unless it is acknowledged.
    pub fn send_reliably(&mut self, key: Key, retry: Time) {
        self.updates.insert(key);
        self.retransmissions.insert(key, retry);
        self.retransmission_due = Some(self.retransmission_due.map_or(retry, |due| due.min(retry)));
    }

    pub fn deadline(&self) -> Option<Time> {
        [self.description_due, self.request_due, self.retransmission_due]
            .into_iter()
            .flatten()
            .min()
    }
}
