//! The operational data of `ebb-rsvp-te.yang`. Field names are the names of its nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use serde::Serialize;

use super::Instance;
use super::advertise::TeLink;
use super::codec::{LspId, Recorded};
use super::config::TunnelName;
use super::link::Link;
use super::lsp::{Lsp, Role};
use super::tunnel::Tunnel;
use crate::dataplane::{IfName, Label};
use crate::protocols::changes::replace;
use crate::protocols::mpls::ForwardingState;
use crate::topology::{Bandwidth, Groups, Igp, Priority, RouterId, Switching, TeEdge, TeMetric};

/// The costly parts of the state that a read wants.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    pub statistics: bool,
    pub database: bool,
    pub lsps: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub forwarding: ForwardingState,
    pub interfaces: Vec<InterfaceState>,
    pub tunnels: Vec<TunnelState>,
    pub lsps: Vec<LspState>,
    pub database: Vec<EdgeState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct InterfaceState {
    pub name: IfName,
    pub link: Vec<LinkState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkState {
    pub name: IfName,
    neighbor: Option<Ipv4Addr>,
    pub hello: Option<&'static str>,
    pub refresh_reduction: Option<bool>,
    pub reserved_bandwidth: Bandwidth,
    pub lsps_in: u32,
    pub lsps_out: u32,
    pub statistics: Option<Statistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Statistics {
    pub malformed: u64,
    pub rejected: u64,
    pub last_discard: Option<String>,
    pub retransmissions: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TunnelState {
    pub name: TunnelName,
    pub state: TunnelReport,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct TunnelReport {
    pub status: TunnelStatus,
    pub lsp: Option<String>,
    pub next_lsp: Option<String>,
    pub hop: Vec<HopState>,
    pub moves: u32,
    pub computed_by: Option<super::config::Computer>,
    pub last_error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum TunnelStatus {
    Down,
    Signaled,
    Forwarding,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct HopState {
    index: u32,
    pub link: String,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LspState {
    pub id: String,
    pub name: Option<String>,
    role: &'static str,
    source: Ipv4Addr,
    destination: Ipv4Addr,
    pub bandwidth: Bandwidth,
    setup_priority: Priority,
    hold_priority: Priority,
    #[serde(rename = "in")]
    pub inputs: Vec<SegmentState>,
    #[serde(rename = "out")]
    pub outputs: Vec<SegmentState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SegmentState {
    pub interface: IfName,
    pub label: Option<Label>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct EdgeState {
    pub from: RouterId,
    local: String,
    pub to: RouterId,
    remote: String,
    pub te_metric: Option<TeMetric>,
    pub reservable_bandwidth: Bandwidth,
    admin_group: Groups,
    switching: Option<Switching>,
    pub priority: [PriorityState; 8],
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PriorityState {
    priority: Priority,
    pub unreserved_bandwidth: Bandwidth,
    pub max_lsp_bandwidth: Option<Bandwidth>,
}

impl Instance {
    pub fn state(&self, igp: Option<&dyn Igp>, detail: Detail) -> State {
        let tunnels = self.tunnels.all.values().take_while(|_| detail.lsps);
        let edges = igp.filter(|_| detail.database).map(|igp| igp.te_database().iter());
        State {
            name: self.name.clone(),
            forwarding: ForwardingState::new(&self.mpls, self.forwarding.labels_in_use()),
            interfaces: self.te_links.values().map(|te| self.interface_state(te, detail)).collect(),
            tunnels: tunnels.filter_map(|tunnel| self.tunnel_state(tunnel)).collect(),
            lsps: self.lsps.values().take_while(|_| detail.lsps).map(Lsp::state).collect(),
            database: edges.into_iter().flatten().map(EdgeState::new).collect(),
        }
    }

    fn interface_state(&self, te: &TeLink, detail: Detail) -> InterfaceState {
        let links = te.config.carriers().into_iter().filter_map(|name| self.links.get(&name));
        InterfaceState {
            name: te.config.name.clone(),
            link: links.map(|link| link.state(detail, self.policy.hello.enabled)).collect(),
        }
    }

    fn tunnel_state(&self, tunnel: &Tunnel) -> Option<TunnelState> {
        let current = tunnel.current.as_ref().map(|current| current.lsp);
        let reserved = current.and_then(|id| self.lsps.get(&id)?.active());
        let record = reserved.iter().flat_map(|(_, reserved)| reserved.record.iter().flatten());
        let hops = record.filter_map(Recorded::as_link).zip(1..);
        let state = TunnelReport {
            status: match current {
                None => TunnelStatus::Down,
                Some(_) if self.is_forwarding(tunnel) => TunnelStatus::Forwarding,
                Some(_) => TunnelStatus::Signaled,
            },
            lsp: current.map(|id| id.to_string()),
            next_lsp: tunnel.next.as_ref().map(|next| next.lsp.to_string()),
            hop: hops.map(|(link, index)| HopState { index, link: link.to_string() }).collect(),
            moves: tunnel.moves,
            computed_by: tunnel.current.as_ref().map(|current| current.computed_by),
            last_error: tunnel.last_error.clone(),
        };
        tunnel.is_configured.then(|| TunnelState { name: tunnel.config.name.clone(), state })
    }
}

impl Link {
    fn state(&self, detail: Detail, has_hellos: bool) -> LinkState {
        let hello = if self.liveness.is_up() { "up" } else { "down" };
        LinkState {
            name: self.name.clone(),
            neighbor: self.peer,
            hello: has_hellos.then_some(hello),
            refresh_reduction: self.delivery.is_reduced(),
            reserved_bandwidth: self.leaving.held(Priority::WEAKEST),
            lsps_in: self.arriving.len() as u32,
            lsps_out: self.leaving.lsps().len() as u32,
            statistics: detail.statistics.then(|| Statistics {
                malformed: self.discards.malformed,
                rejected: self.discards.rejected,
                last_discard: self.discards.last.as_ref().map(ToString::to_string),
                retransmissions: self.delivery.retransmissions,
            }),
        }
    }
}

impl Lsp {
    fn state(&self) -> LspState {
        let inputs = self.inputs.iter().map(|input| SegmentState {
            interface: input.link.clone(),
            label: input.answer.as_ref().and_then(|answer| Some(answer.flow.label?.label)),
        });
        let outputs = self.outputs.iter().map(|output| SegmentState {
            interface: output.link.clone(),
            label: output.reserved.as_ref().map(|reserved| reserved.label),
        });
        LspState {
            id: self.id.to_string(),
            name: self.name(),
            role: match self.role {
                Role::Head(_) => "head",
                Role::Transit => "transit",
                Role::Tail => "tail",
            },
            source: self.id.sender.address,
            destination: self.id.session.endpoint,
            bandwidth: self.path.demand().bandwidth,
            setup_priority: self.path.demand().setup,
            hold_priority: self.path.claim().holding,
            inputs: inputs.collect(),
            outputs: outputs.collect(),
        }
    }
}

impl EdgeState {
    fn new(edge: &TeEdge) -> Self {
        let attributes = &edge.attributes;
        Self {
            from: edge.from,
            local: edge.near.to_string(),
            to: edge.to,
            remote: edge.far.to_string(),
            te_metric: attributes.metric,
            reservable_bandwidth: attributes.reservable,
            admin_group: attributes.groups,
            switching: Some(attributes.switching()).filter(|&kind| kind != Switching::Other),
            priority: Priority::each(|priority| PriorityState {
                priority,
                unreserved_bandwidth: attributes.unreserved[priority.index()],
                max_lsp_bandwidth: attributes
                    .capability
                    .map(|it| it.max_lsp_bandwidth[priority.index()]),
            }),
        }
    }
}

/// The tunnels and LSPs that may have changed since they were last reported.
#[derive(Default)]
pub struct Unpublished {
    pub tunnels: BTreeSet<TunnelName>,
    pub lsps: BTreeSet<LspId>,
    pub has_begun: bool,
}

/// What has been reported so far. It outlives an instance, so that the end of one is reported too.
#[derive(Default)]
pub struct Published {
    rest: Option<State>,
    tunnels: BTreeMap<TunnelName, TunnelState>,
    lsps: BTreeMap<LspId, LspState>,
}

impl Published {
    /// What has changed, as it was and as it is.
    pub fn update(&mut self, mut instance: Option<&mut Instance>) -> [Option<State>; 2] {
        let begun = || Unpublished { has_begun: true, ..Unpublished::default() };
        let changed = instance.as_mut().map(|it| std::mem::replace(&mut it.unpublished, begun()));
        let (mut changed, instance) = (changed.unwrap_or_default(), instance.as_deref());
        if !changed.has_begun {
            changed.tunnels.extend(self.tunnels.keys().cloned());
            changed.lsps.extend(self.lsps.keys());
        }
        let after = instance.map(|instance| instance.state(None, Detail::default()));
        if after == self.rest && changed.tunnels.is_empty() && changed.lsps.is_empty() {
            return [None, None];
        }
        let tunnels = replace(&mut self.tunnels, changed.tunnels, |name| {
            instance?.tunnel_state(instance?.tunnels.all.get(name)?)
        });
        let lsps =
            replace(&mut self.lsps, changed.lsps, |id| instance?.lsps.get(id).map(Lsp::state));
        let mut states = [std::mem::replace(&mut self.rest, after.clone()), after];
        for ((state, tunnels), lsps) in states.iter_mut().zip(tunnels).zip(lsps) {
            *state = state.take().map(|state| State { tunnels, lsps, ..state });
        }
        states
    }
}
