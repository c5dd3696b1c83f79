//! The operational data of `ebb-ldp.yang`. Field names are the names of its nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use serde::Serialize;

use super::Instance;
use super::peer::Peer;
pub use super::session::State as SessionState;
pub use super::shutdown::Stage;
use super::source::{Adjacency, Place, Source};
use crate::dataplane::{IfName, Label};
use crate::drain::EndedBy;
use crate::protocols::changes::replace;
use crate::protocols::mpls::ForwardingState;
use crate::time::Time;
use crate::topology::RouterId;

/// The costly parts of the state that a read wants.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    pub statistics: bool,
    pub bindings: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub forwarding: ForwardingState,
    pub interfaces: Vec<SourceState>,
    pub targets: Vec<SourceState>,
    pub peers: Vec<PeerState>,
    pub bindings: Vec<BindingState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct SourceState {
    pub name: Option<IfName>,
    pub adjacent_address: Option<Ipv4Addr>,
    /// `None` while the link is down.
    pub stage: Option<Stage>,
    pub synchronized: Option<bool>,
    pub accepts_labels: Option<bool>,
    pub hello_adjacencies: Adjacencies,
    pub statistics: Option<HelloStatistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Adjacencies {
    pub hello_adjacency: Vec<AdjacencyState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct AdjacencyState {
    pub lsr_id: RouterId,
    pub adjacent_address: Ipv4Addr,
    pub negotiated_holdtime: u16,
    pub status: AdjacencyStatus,
    pub requests_sent: Option<u8>,
    pub ended_by: Option<EndedBy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum AdjacencyStatus {
    Up,
    Shutting,
    Shut,
    ShutByNeighbor,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct HelloStatistics {
    pub hello_dropped: u64,
    pub last_discard: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PeerState {
    pub lsr_id: RouterId,
    pub transport_address: Ipv4Addr,
    pub session_state: SessionState,
    pub session_role: &'static str,
    pub up_since: Option<Time>,
    pub sessions_established: u32,
    pub negotiated_holdtime: Option<u16>,
    pub signed: bool,
    pub ttl_checked: bool,
    pub all_labels_received: bool,
    pub graceful_shutdown: &'static str,
    pub address: Arc<BTreeSet<Ipv4Addr>>,
    pub last_error: Option<String>,
    pub statistics: Option<PeerStatistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PeerStatistics {
    pub total_labels: u32,
    pub dropped: u64,
    pub notifications_sent: u64,
    pub notifications_received: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct BindingState {
    pub fec: Ipv4Net,
    pub label: Option<Label>,
    pub peer: Vec<PeerBinding>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PeerBinding {
    pub lsr_id: RouterId,
    pub label: Label,
    pub used_in_forwarding: bool,
    pub outgoing_interface: BTreeSet<IfName>,
}

impl Instance {
    pub fn state(&self, detail: Detail) -> State {
        let sources = self.sources.iter().map(|(place, it)| self.source_state(place, it, detail));
        let (interfaces, targets) = sources.partition(|source| source.name.is_some());
        let prefixes = detail.bindings.then(|| {
            let learnt =
                self.peers.values().filter_map(Peer::session).flat_map(|it| it.learnt.prefixes());
            BTreeSet::from_iter(learnt.chain(self.bindings.fecs.keys().copied()))
        });
        State {
            name: self.name.clone(),
            forwarding: ForwardingState::new(&self.mpls, self.bindings.owners.len()),
            interfaces,
            targets,
            peers: self.peers.iter().map(|(&id, peer)| peer_state(id, peer, detail)).collect(),
            bindings: prefixes
                .into_iter()
                .flatten()
                .filter_map(|it| self.binding_state(it))
                .collect(),
        }
    }

    fn source_state(&self, place: &Place, source: &Source, detail: Detail) -> SourceState {
        let adjacencies =
            source.adjacencies.iter().map(|(&id, it)| adjacency_state(id, source, it));
        SourceState {
            name: place.link().cloned(),
            adjacent_address: if let &Place::Target(address) = place {
                Some(address)
            } else {
                None
            },
            stage: source.address.map(|_| source.stage),
            synchronized: place.link().map(|_| self.is_synchronized(source)),
            accepts_labels: place.link().map(|_| source.accepts_labels() && self.mpls.is_ok()),
            hello_adjacencies: Adjacencies { hello_adjacency: adjacencies.collect() },
            statistics: detail.statistics.then(|| HelloStatistics {
                hello_dropped: source.discards.count,
                last_discard: source.discards.last.as_ref().map(ToString::to_string),
            }),
        }
    }

    fn binding_state(&self, prefix: Ipv4Net) -> Option<BindingState> {
        let fec = self.bindings.fecs.get(&prefix);
        let switched = fec.filter(|_| self.mpls.is_ok());
        let hops =
            switched.map(|fec| self.labelled_hops(prefix, &fec.next_hops)).unwrap_or_default();
        let peers = self.peers.keys().filter_map(|&lsr_id| {
            let used = hops.iter().filter(|(_, peer, _)| *peer == lsr_id);
            let outgoing_interface =
                BTreeSet::from_iter(used.map(|(hop, ..)| hop.interface.clone()));
            let (label, used_in_forwarding) =
                (self.label_of(lsr_id, prefix)?, !outgoing_interface.is_empty());
            Some(PeerBinding { lsr_id, label, used_in_forwarding, outgoing_interface })
        });
        let state = BindingState {
            fec: prefix,
            label: fec.and_then(|it| it.advertised),
            peer: peers.collect(),
        };
        (state.label.is_some() || !state.peer.is_empty()).then_some(state)
    }
}

fn adjacency_state(lsr_id: RouterId, source: &Source, adjacency: &Adjacency) -> AdjacencyState {
    AdjacencyState {
        lsr_id,
        adjacent_address: adjacency.address,
        negotiated_holdtime: adjacency.hold_time.as_secs() as u16,
        status: match source.stage {
            Stage::Open if adjacency.asked.is_some() => AdjacencyStatus::ShutByNeighbor,
            Stage::Open => AdjacencyStatus::Up,
            Stage::Diverting => AdjacencyStatus::Shutting,
            Stage::Signalling if adjacency.is_leaving() => AdjacencyStatus::Shutting,
            Stage::Signalling | Stage::Shut => AdjacencyStatus::Shut,
        },
        requests_sent: adjacency.exit.map(|exit| exit.requests),
        ended_by: adjacency.exit.and_then(|exit| exit.ended_by),
    }
}

fn peer_state(lsr_id: RouterId, peer: &Peer, detail: Detail) -> PeerState {
    let session = peer.session();
    PeerState {
        lsr_id,
        transport_address: peer.transport,
        session_state: peer.connection.as_ref().map_or(SessionState::NonExistent, |it| it.state),
        session_role: if peer.is_active { "active" } else { "passive" },
        up_since: session.map(|it| it.since),
        sessions_established: peer.sessions,
        negotiated_holdtime: session.map(|it| it.keepalive.as_secs() as u16),
        signed: peer.guard.key.is_some(),
        ttl_checked: peer.guard.one_hop.is_some(),
        all_labels_received: session.is_some_and(|it| it.has_labels()),
        graceful_shutdown: match session {
            _ if peer.refusal.is_some() => "refused",
            Some(session) if session.has_shutdown => "advertised",
            _ => "unknown",
        },
        address: session.map(|it| it.learnt.addresses.clone()).unwrap_or_default(),
        last_error: peer.last_error.clone(),
        statistics: session.filter(|_| detail.statistics).map(|it| PeerStatistics {
            total_labels: it.learnt.len() as u32,
            dropped: it.learnt.dropped,
            notifications_sent: it.notifications_sent,
            notifications_received: it.notifications_received,
        }),
    }
}

/// What has changed since the state was last published.
#[derive(Default)]
pub struct Unpublished {
    /// If not, what was published is another instance's.
    has_begun: bool,
    pub prefixes: BTreeSet<Ipv4Net>,
}

/// What has been reported so far.
#[derive(Default)]
pub struct Published {
    rest: Option<State>,
    bindings: BTreeMap<Ipv4Net, BindingState>,
}

impl Published {
    /// What has changed, as it was and as it is.
    pub fn update(&mut self, mut instance: Option<&mut Instance>) -> [Option<State>; 2] {
        let begun = || Unpublished { has_begun: true, ..Unpublished::default() };
        let changed = instance.as_mut().map(|it| std::mem::replace(&mut it.unpublished, begun()));
        let (mut changed, instance) = (changed.unwrap_or_default(), instance.as_deref());
        if !changed.has_begun {
            changed.prefixes.extend(self.bindings.keys());
        }
        let after = instance.map(|instance| instance.state(Detail::default()));
        let [was, is] =
            replace(&mut self.bindings, changed.prefixes, |&it| instance?.binding_state(it));
        if after == self.rest && was == is {
            return [None, None];
        }
        let before = std::mem::replace(&mut self.rest, after.clone());
        [(before, was), (after, is)].map(|(state, bindings)| Some(State { bindings, ..state? }))
    }
}
