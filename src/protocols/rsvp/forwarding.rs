//! Our labels, and what the platform has been asked to do with labelled packets and has done.

use std::collections::BTreeMap;

use ipnet::Ipv4Net;

use super::codec::LspId;
use super::config::TunnelName;
use crate::dataplane::{Action, Egress, Egresses, Ingress};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Pending,
    Installed,
    Refused,
}

#[derive(Default)]
struct Entry {
    wanted: Egresses,
    installed: Egresses,
    is_refused: bool,
}

#[derive(Default)]
pub struct Forwarding {
    entries: BTreeMap<Ingress, Entry>,
    /// Every label that we have given out.
    owners: BTreeMap<Ingress, LspId>,
    /// Tunnels with the same prefix share its traffic.
    prefixes: BTreeMap<Ipv4Net, BTreeMap<TunnelName, Egress>>,
    pub actions: Vec<Action>,
}

impl Forwarding {
    pub fn owner(&self, label: &Ingress) -> Option<LspId> {
        self.owners.get(label).copied()
    }

    pub fn labels_in_use(&self) -> usize {
        self.owners.len()
    }

    pub fn tunnels_for(&self, prefix: Ipv4Net) -> impl Iterator<Item = &TunnelName> {
        self.prefixes.get(&prefix).into_iter().flat_map(BTreeMap::keys)
    }

    pub fn switch(&mut self, label: Ingress, owner: LspId, egress: Egress) {
        self.owners.insert(label.clone(), owner);
        self.set(label, [egress].into());
    }

    pub fn release(&mut self, label: Ingress) {
        self.owners.remove(&label);
        self.set(label, Egresses::new());
    }

    /// `None` takes the tunnel out of the route.
    pub fn route(&mut self, prefix: Ipv4Net, tunnel: &TunnelName, egress: Option<Egress>) {
        let tunnels = self.prefixes.entry(prefix).or_default();
        match egress {
            Some(egress) => tunnels.insert(tunnel.clone(), egress),
            None => tunnels.remove(tunnel),
        };
        let egresses: Egresses = tunnels.values().cloned().collect();
        if egresses.is_empty() {
            self.prefixes.remove(&prefix);
        }
        self.set(Ingress::Prefix(prefix), egresses);
    }

    fn set(&mut self, ingress: Ingress, egresses: Egresses) {
        let entry = self.entries.entry(ingress.clone()).or_default();
        if entry.wanted != egresses {
            (entry.wanted, entry.is_refused) = (egresses.clone(), false);
            self.actions.push(Action::Switch(ingress.clone(), egresses));
        }
        if entry.wanted.is_empty() {
            self.entries.remove(&ingress);
        }
    }

    /// Takes the platform's answer to one [`Action::Switch`].
    pub fn note(&mut self, ingress: &Ingress, egresses: Egresses, is_done: bool) {
        match self.entries.get_mut(ingress) {
            Some(entry) if is_done => (entry.installed, entry.is_refused) = (egresses, false),
            Some(entry) => entry.is_refused = entry.wanted == egresses,
            None => {}
        }
    }

    /// Whether the platform has no entry for it at all, and has refused to make one.
    pub fn is_absent(&self, ingress: &Ingress) -> bool {
        self.entries.get(ingress).is_some_and(|it| it.is_refused && it.installed.is_empty())
    }

    pub fn status(&self, ingress: &Ingress, egress: &Egress) -> Status {
        match self.entries.get(ingress) {
            Some(entry) if entry.is_refused => Status::Refused,
            Some(entry) if entry.installed.contains(egress) => Status::Installed,
            _ => Status::Pending,
        }
    }
}
