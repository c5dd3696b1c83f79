//! What a request has done that its configuration does not say, and a restart must not forget.
//!
//! This is stored as JSON, so its field names are part of the store's format.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::config::{Author, RequestName, Scope, Spec};
use super::state::Reason;
use super::window::Window;
use super::{Dependent, Hold, ProtocolId, Resource};
use crate::dataplane::IfName;
use crate::topology::RouterId;

/// The router that each protocol last saw at the other end of each link.
pub type FarEnds = BTreeMap<IfName, BTreeMap<ProtocolId, RouterId>>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) requests: BTreeMap<RequestName, Record>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// The links that are drained. They must be restored if the request turns out to be gone.
    pub held: BTreeSet<IfName>,
    /// The members that each bundle in the request was last found to have.
    pub members: BTreeMap<IfName, BTreeSet<IfName>>,
    pub protocols: Scope,
    /// Whether `held` is a whole node, whose neighbors are asked for nothing.
    pub node: bool,
    pub author: Option<Author>,
    /// What the guards last let through.
    pub terms: Option<Spec>,
    /// The bounds of its window that have been reached.
    pub passed: Window,
    /// When it was first blocked on its way to its goal.
    pub blocked_since: Option<Timestamp>,
    /// Each protocol that has had a neighbor on a link is expected to have one again.
    pub far_ends: FarEnds,
    /// What was last found to have no other path. A link's going down does not give it one.
    pub dependents: BTreeMap<ProtocolId, Vec<(IfName, Dependent)>>,
    /// Where adjacencies are being ended, or have been.
    pub departed: BTreeSet<Resource>,
    /// The ports that are about to be shut, unless the last check fails.
    pub shutting: BTreeSet<IfName>,
    pub shut: BTreeSet<IfName>,
    pub forced: bool,
    /// The ports that were shut and have been let go, and so are expected to come up.
    pub reopened: BTreeSet<IfName>,
    /// If the request was cancelled, why.
    pub cancelled: Option<(Reason, String)>,
}

impl Memory {
    pub(super) fn add(&mut self, name: &RequestName, mut record: Record) {
        if let Some(earlier) = self.requests.remove(name) {
            // One that holds nothing, outside its window or cancelled, has no say in the restore.
            if record.held.is_empty() {
                (record.node, record.protocols) = (earlier.node, earlier.protocols.clone());
            }
            record.absorb(earlier);
        }
        self.requests.insert(name.clone(), record);
    }
}

impl Record {
    /// Takes on the links of a restore.
    pub fn absorb(&mut self, restore: Self) {
        self.held.extend(restore.held);
        self.far_ends.extend(restore.far_ends);
        self.reopened.extend(restore.reopened);
        self.protocols.widen(restore.protocols);
        self.node &= restore.node;
    }

    /// Raising the cost toward a node would only send its own traffic round in circles.
    pub fn hold(&self) -> Hold {
        if self.node { Hold::Raise } else { Hold::Drain }
    }

    pub fn retain(&mut self, keep: impl Fn(&IfName) -> bool) {
        let Self { held, shutting, shut, reopened, dependents, far_ends, .. } = self;
        [held, shutting, shut, reopened].into_iter().for_each(|links| links.retain(&keep));
        dependents.values_mut().for_each(|found| found.retain(|(link, _)| keep(link)));
        far_ends.retain(|link, _| keep(link));
    }

    /// What is left to remember once the links are on their way back.
    pub fn into_restore(self) -> Self {
        let Self { held, protocols, node, far_ends, .. } = self;
        let reopened = self.reopened.into_iter().chain(self.shut).chain(self.shutting).collect();
        Self { held, protocols, node, far_ends, reopened, ..Self::default() }
    }
}
