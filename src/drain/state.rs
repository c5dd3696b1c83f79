//! The operational data of `ebb-graceful-shutdown.yang`. Field names are the names of its nodes.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

pub use super::load::LinkLoad;
use super::{AdjacencyReport, LspReport, ProtocolId, RequestName, Usage};
use crate::dataplane::IfName;
use crate::time::Time;
use crate::topology::RouterId;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RequestState {
    pub name: RequestName,
    pub state: Report,
}

impl RequestState {
    /// Leaves out the LSPs that `other` has in the same form.
    pub fn drop_lsps_of(&mut self, other: &Self) {
        let (ours, theirs) = (&self.state.lsp, &other.state.lsp);
        let place = |lsp: &LspReport| theirs.binary_search_by(|it| it.id.cmp(&lsp.id));
        let all = ours.iter().take_while(|_| !Arc::ptr_eq(ours, theirs));
        let changed = all.filter(|&lsp| !place(lsp).is_ok_and(|place| theirs[place] == *lsp));
        self.state.lsp = Arc::new(changed.cloned().collect());
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Report {
    pub phase: Phase,
    pub step: Option<Step>,
    pub requested_by: Option<String>,
    pub started: Time,
    pub last_change: Time,
    pub drained_time: Option<Time>,
    pub shut_time: Option<Time>,
    pub forced: Option<bool>,
    pub blocker: Vec<Blocker>,
    pub interface: Vec<LinkReport>,
    /// By their IDs.
    pub lsp: Arc<Vec<LspReport>>,
    pub adjacency: Vec<AdjacencyReport>,
    pub transit: Option<Load>,
    pub will_cut: Vec<IpNet>,
    pub restoring: Vec<IfName>,
    pub statistics: Option<TransitRate>,
}

impl Report {
    pub(super) fn new(now: Time, phase: Phase) -> Self {
        Self {
            phase,
            step: None,
            requested_by: None,
            started: now,
            last_change: now,
            drained_time: None,
            shut_time: None,
            forced: None,
            blocker: Vec::new(),
            interface: Vec::new(),
            lsp: Arc::default(),
            adjacency: Vec::new(),
            transit: None,
            will_cut: Vec::new(),
            restoring: Vec::new(),
            statistics: None,
        }
    }

    pub(super) fn enter(&mut self, now: Time, phase: Phase, step: Option<Step>) {
        self.step = step;
        if std::mem::replace(&mut self.phase, phase) == phase {
            return;
        }
        self.last_change = now;
        match phase {
            Phase::Drained => self.drained_time = Some(now),
            Phase::ShutDown => self.shut_time = Some(now),
            _ => (self.drained_time, self.shut_time) = (None, None),
        }
    }

    pub(super) fn costs(&self) -> impl Iterator<Item = (&IfName, Option<u32>, Option<u32>)> {
        costs(&self.interface)
    }

    /// The counters of a shut port are no longer read.
    pub(super) fn forget_traffic(&mut self) {
        *self = Self { transit: None, ..self.without_statistics() };
        self.interface.iter_mut().for_each(|link| link.traffic = None);
    }

    pub(super) fn without_statistics(&self) -> Self {
        let mut report = Self { statistics: None, ..self.clone() };
        report.interface.iter_mut().for_each(|link| link.statistics = None);
        report
    }
}

/// Each link's cost, and its far end's, for each protocol.
pub(super) fn costs(
    links: &[LinkReport],
) -> impl Iterator<Item = (&IfName, Option<u32>, Option<u32>)> {
    links.iter().flat_map(|link| {
        link.protocol.iter().map(|it| (&link.name, it.usage.cost, it.usage.far_end_cost))
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    Scheduled,
    Draining,
    Blocked,
    Drained,
    ShutDown,
    Cancelled,
    Restoring,
    Expired,
}

/// By its name in the model.
impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a request is waiting for, within its phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    Checking,
    Resigning,
    RaisingCost,
    Advertising,
    Rerouting,
    AwaitingFarEnd,
    ReleasingFarEnd,
    EndingAdjacencies,
    Verifying,
    Shutting,
    EnablingPort,
    FormingAdjacency,
    LoweringCost,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Blocker {
    pub reason: Reason,
    pub interface: Vec<IfName>,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    LastResort,
    NotPresent,
    NotAdvertised,
    FarEndNotDrained,
    LspsRemain,
    RoutesRemain,
    TrafficRemains,
    NotMeasured,
    NotShut,
    Protected,
    TooManyDrains,
    Overload,
    ManagementPath,
    OtherPathFailed,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LinkReport {
    pub name: IfName,
    pub port: PortStatus,
    pub traffic: Option<Load>,
    pub protocol: Vec<ProtocolReport>,
    pub statistics: Option<LinkRates>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum PortStatus {
    Up,
    /// Enabled, but without carrier.
    Down,
    Shut,
    NotPresent,
}

/// A rate, held against the threshold. Of two directions, the greater is the verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Load {
    Quiet,
    Measuring,
    Busy,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ProtocolReport {
    #[serde(rename = "type")]
    pub id: ProtocolId,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkRates {
    pub in_rate: u32,
    pub out_rate: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct TransitRate {
    pub transit_rate: u32,
}

/// A drain that a neighbor has asked of us.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct NeighborRequest {
    pub interface: IfName,
    pub protocol: ProtocolId,
    pub neighbor: RouterId,
}
