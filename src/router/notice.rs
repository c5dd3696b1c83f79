//! What is worth a notification. Field names are the names of the notifications' nodes.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::{LinkChange, State, StateChange};
use crate::dataplane::IfName;
use crate::drain::RequestName;
use crate::drain::state::{Blocker, Phase, RequestState};
use crate::protocols::isis::AdjacencyState;
use crate::protocols::isis::codec::{Level, SystemId};
use crate::protocols::ospf::codec::AreaId;
use crate::protocols::ospf::{Adjacency, Version};
use crate::topology::RouterId;

#[derive(Clone, Debug)]
pub enum Notice {
    Link(LinkChange),
    Phase(PhaseChange),
    Neighbor(NeighborChange),
    Adjacency(AdjacencyChange),
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PhaseChange {
    pub request: RequestName,
    #[serde(serialize_with = "or_ended")]
    pub phase: Option<Phase>,
    pub previous_phase: Option<Phase>,
    pub interface: Vec<IfName>,
    pub blocker: Vec<Blocker>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct NeighborChange {
    #[serde(rename = "routing-protocol-type", serialize_with = "as_identity")]
    pub version: Version,
    pub routing_protocol_name: Arc<str>,
    pub area_id: AreaId,
    pub interface: Attachment,
    neighbor_router_id: RouterId,
    neighbor_ip_addr: IpAddr,
    #[serde(serialize_with = "or_down")]
    state: Option<Adjacency>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Attachment {
    pub interface: IfName,
}

/// The same in IS-IS.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct AdjacencyChange {
    pub routing_protocol_name: Arc<str>,
    isis_level: Level,
    pub interface_name: IfName,
    neighbor_system_id: SystemId,
    #[serde(serialize_with = "or_down")]
    state: Option<AdjacencyState>,
}

fn or_ended<S: Serializer>(phase: &Option<Phase>, out: S) -> Result<S::Ok, S::Error> {
    match phase {
        Some(phase) => phase.serialize(out),
        None => out.serialize_str("ended"),
    }
}

fn as_identity<S: Serializer>(version: &Version, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(version.identity())
}

fn or_down<S: Serializer>(state: &Option<impl Serialize>, out: S) -> Result<S::Ok, S::Error> {
    match state {
        Some(state) => state.serialize(out),
        None => out.serialize_str("down"),
    }
}

impl fmt::Display for PhaseChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(phase) = self.phase else {
            return write!(f, "request {:?} has ended", self.request.0);
        };
        write!(f, "request {:?} is {phase}", self.request.0)?;
        self.blocker.iter().try_for_each(|blocker| write!(f, ": {}", blocker.message))
    }
}

impl StateChange {
    pub fn notices(&self) -> Vec<Notice> {
        let neighbors = self.neighbor_changes().into_iter().map(Notice::Neighbor);
        let adjacencies = self.adjacency_changes().into_iter().map(Notice::Adjacency);
        neighbors
            .chain(adjacencies)
            .chain(self.phase_changes().into_iter().map(Notice::Phase))
            .collect()
    }

    fn phase_changes(&self) -> Vec<PhaseChange> {
        let mut before: BTreeMap<_, _> =
            self.before.requests.iter().map(|request| (&request.name, request)).collect();
        let describe = |RequestState { name, state }: &RequestState, phase, previous_phase| {
            let links = state.interface.iter().map(|link| &link.name).chain(&state.restoring);
            let mut interface: Vec<_> = links.cloned().collect();
            interface.sort();
            interface.dedup();
            let blocker =
                if Some(state.phase) == phase { state.blocker.clone() } else { Vec::new() };
            PhaseChange { request: name.clone(), phase, previous_phase, interface, blocker }
        };
        let mut changes = Vec::new();
        for request in &self.after.requests {
            let previous = before.remove(&request.name).map(|was| was.state.phase);
            if previous != Some(request.state.phase) {
                changes.push(describe(request, Some(request.state.phase), previous));
            }
        }
        changes.extend(before.values().map(|gone| describe(gone, None, Some(gone.state.phase))));
        changes
    }

    fn neighbor_changes(&self) -> Vec<NeighborChange> {
        changes(neighbors(&self.before), neighbors(&self.after), |it| &mut it.state)
    }

    fn adjacency_changes(&self) -> Vec<AdjacencyChange> {
        changes(adjacencies(&self.before), adjacencies(&self.after), |it| &mut it.state)
    }
}

/// Those that have gone, now without a state, and then those whose state is new.
fn changes<K: Ord, T, S: PartialEq>(
    mut before: BTreeMap<K, T>,
    mut after: BTreeMap<K, T>,
    state: impl Fn(&mut T) -> &mut Option<S>,
) -> Vec<T> {
    after.retain(|key, is| before.remove(key).is_none_or(|mut was| state(&mut was) != state(is)));
    before.values_mut().for_each(|gone| *state(gone) = None);
    before.into_values().chain(after.into_values()).collect()
}

fn adjacencies(state: &State) -> BTreeMap<(&IfName, Level, SystemId), AdjacencyChange> {
    let mut found = BTreeMap::new();
    for (isis, interface) in
        state.isis.iter().flat_map(|it| it.interfaces.iter().map(move |on| (it, on)))
    {
        for adjacency in &interface.adjacencies.adjacency {
            let change = AdjacencyChange {
                routing_protocol_name: isis.name.clone(),
                isis_level: adjacency.level,
                interface_name: interface.name.clone(),
                neighbor_system_id: adjacency.neighbor_sysid,
                state: Some(adjacency.state),
            };
            found.insert((&interface.name, adjacency.level, adjacency.neighbor_sysid), change);
        }
    }
    found
}

fn neighbors(state: &State) -> BTreeMap<(Version, &IfName, RouterId), NeighborChange> {
    let mut found = BTreeMap::new();
    for (ospf, interface) in
        state.ospf.iter().flat_map(|it| it.interfaces.iter().map(move |on| (it, on)))
    {
        for neighbor in &interface.neighbors.neighbor {
            let change = NeighborChange {
                routing_protocol_name: ospf.name.clone(),
                version: ospf.version,
                area_id: interface.area,
                interface: Attachment { interface: interface.name.clone() },
                neighbor_router_id: neighbor.neighbor_router_id,
                neighbor_ip_addr: neighbor.address,
                state: Some(neighbor.state),
            };
            found.insert((ospf.version, &interface.name, neighbor.neighbor_router_id), change);
        }
    }
    found
}
