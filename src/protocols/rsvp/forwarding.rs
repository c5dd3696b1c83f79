//! Our labels, and the routes that lead into our tunnels.

use std::collections::BTreeMap;

use ipnet::Ipv4Net;

use super::codec::LspId;
use super::config::TunnelName;
use crate::dataplane::{Egress, Egresses, Ingress, Label, MAX_NEXT_HOPS};
use crate::protocols::mpls::Table;

#[derive(Default)]
pub struct Forwarding {
    pub table: Table,
    /// Every label that we have given out.
    owners: BTreeMap<Ingress, LspId>,
    /// Tunnels with the same prefix share its traffic, as far as a route has room for them.
    prefixes: BTreeMap<Ipv4Net, BTreeMap<TunnelName, Egress>>,
    /// Labels that have yet to go back to the pool.
    pub freed: Vec<Label>,
}

impl Forwarding {
    pub fn owner(&self, label: &Ingress) -> Option<LspId> {
        self.owners.get(label).copied()
    }

    pub fn labels_in_use(&self) -> usize {
        self.owners.len()
    }

    /// Those that carry its traffic.
    pub fn tunnels_for(&self, prefix: Ipv4Net) -> impl Iterator<Item = &TunnelName> {
        self.prefixes.get(&prefix).into_iter().flat_map(BTreeMap::keys).take(MAX_NEXT_HOPS)
    }

    pub fn switch(&mut self, label: Ingress, owner: LspId, egress: Egress) {
        self.owners.insert(label.clone(), owner);
        self.table.set(label, [egress].into());
    }

    pub fn release(&mut self, label: Ingress) {
        if let (Some(_), &Ingress::Label(label)) = (self.owners.remove(&label), &label) {
            self.freed.push(label);
        }
        self.table.set(label, Egresses::new());
    }

    /// `None` takes the tunnel out of the route. It gives the first that has no room there.
    pub fn route(
        &mut self,
        prefix: Ipv4Net,
        tunnel: &TunnelName,
        egress: Option<Egress>,
    ) -> Option<TunnelName> {
        if self.prefixes.get(&prefix).and_then(|tunnels| tunnels.get(tunnel)) == egress.as_ref() {
            return None;
        }
        let tunnels = self.prefixes.entry(prefix).or_default();
        match egress {
            Some(egress) => tunnels.insert(tunnel.clone(), egress),
            None => tunnels.remove(tunnel),
        };
        let egresses: Egresses = tunnels.values().take(MAX_NEXT_HOPS).cloned().collect();
        let displaced = tunnels.keys().nth(MAX_NEXT_HOPS).cloned();
        if egresses.is_empty() {
            self.prefixes.remove(&prefix);
        }
        self.table.set(Ingress::Prefix(prefix), egresses);
        displaced
    }
}
