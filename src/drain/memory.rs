//! What a request has done that its configuration does not say, and a restart must not forget.
//!
//! This is stored as JSON, so its field names are part of the store's format.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::config::{RequestName, Scope};
use crate::dataplane::IfName;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) requests: BTreeMap<RequestName, Record>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The links that are drained. They must be restored if the request turns out to be gone.
    pub held: BTreeSet<IfName>,
    pub protocols: Scope,
    /// The ports that are shut, or are about to be.
    pub shut: BTreeSet<IfName>,
    /// If the request was cancelled, the message that says why.
    pub cancelled: Option<String>,
}

impl Memory {
    pub(super) fn add(&mut self, name: &RequestName, mut record: Record) {
        if let Some(earlier) = self.requests.remove(name) {
            record.absorb(earlier);
        }
        self.requests.insert(name.clone(), record);
    }
}

impl Record {
    /// Takes on the links of `other`.
    pub fn absorb(&mut self, other: Self) {
        self.held.extend(other.held);
        self.protocols.widen(other.protocols);
    }

    pub fn without(mut self, links: &BTreeSet<IfName>) -> Self {
        self.held.retain(|link| !links.contains(link));
        self.shut.retain(|link| !links.contains(link));
        self
    }
}
