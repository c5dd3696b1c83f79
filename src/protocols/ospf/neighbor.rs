//! The neighbor data structure and its state machine (RFC 2328 §10).

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use super::codec::{Description, DescriptionFlags, LsaHeader, Options};
use super::election::Choice;
use super::lsdb::Key;
use crate::time::{Since, Time};
use crate::topology::{RouterId, Segment};

/// A neighbor that is Down or in Attempt is not kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Init,
    #[serde(rename = "2-way")]
    TwoWay,
    ExStart,
    Exchange,
    Loading,
    Full,
}

/// The events of §10.2 that leave the neighbor in existence.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    TwoWayReceived,
    /// With the answer.
    AdjOk(bool),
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
    pub address: IpAddr,
    /// Only OSPFv3's Hellos have one. It is 0 in OSPFv2.
    pub interface_id: u32,
}

impl Peer {
    /// What Hellos call it when it holds an office: its address in OSPFv2, its router ID in OSPFv3.
    pub fn handle(self) -> Ipv4Addr {
        match self.address {
            IpAddr::V4(address) => address,
            IpAddr::V6(_) => self.router_id.0,
        }
    }

    /// The name of its LAN while it is the Designated Router.
    pub fn segment(self) -> Segment {
        Segment { designated: self.handle(), circuit: self.interface_id }
    }
}

pub struct Neighbor {
    pub peer: Peer,
    pub state: State,
    pub priority: u8,
    pub declares: Choice,
    /// Since when it has listed us, and named no Designated Router.
    pub undecided: Since,
    /// The last cryptographic sequence number in each type of packet.
    pub sequences: [Option<u64>; 5],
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
    /// When the master sends its Database Description, for the first time or again, or the slave
    /// gives up waiting for that.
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
    /// LSAs and acknowledgments that go to this neighbor alone, on the next advance.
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
            priority: 0,
            declares: Choice::default(),
            undecided: Since::default(),
            sequences: [None; 5],
            dead_at: now,
            dd_sequence,
            adjacency: Adjacency::default(),
        }
    }

    /// The state machine of §10.3.
    pub fn handle(&mut self, now: Time, event: Event) {
        use {Event::*, State::*};
        self.state = match (self.state, event) {
            (Init, TwoWayReceived) => TwoWay,
            (ExStart | Exchange | Loading | Full, AdjOk(false)) => {
                self.adjacency = Adjacency::default();
                TwoWay
            }
            (TwoWay, AdjOk(true)) | (Exchange | Loading | Full, SeqNumberMismatch | BadLsReq) => {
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
        !key.id.ls_type.is_opaque() || self.floods_extensions()
    }

    /// In OSPFv3 every router passes on what it does not understand.
    pub fn floods_extensions(&self) -> bool {
        self.peer.address.is_ipv6() || self.adjacency.options.has(Options::OPAQUE)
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

    /// Sends an LSA at `retry`, unless it is acknowledged by then.
    pub fn expect_acknowledgment(&mut self, key: Key, retry: Time) {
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
