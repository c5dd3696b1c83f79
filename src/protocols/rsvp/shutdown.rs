//! Graceful shutdown as the router that asks for it (RFC 5817 §4.2, RFC 5710 §2.1).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Instance;
use super::advertise::unnumbered;
use super::codec::{ErrorCode, ErrorSpec, InterfaceTlv, LspId, Session};
use super::config::{LinkFormat, RequestCode};
use super::ledger::{Duty, Ledger};
use super::link::Link;
use super::lsp::{Lsp, Role};
use crate::dataplane::Ingress;
use crate::drain::{Resource, Urgency};
use crate::time::Time;
use crate::topology::{Igp, LinkEnd};

/// So many LSPs are asked in each interval, lest the requests overrun a neighbor's socket.
const PACE: (usize, Duration) = (64, Duration::from_millis(2));

#[derive(Default)]
pub struct Shutdowns {
    pub orders: BTreeMap<Resource, Urgency>,
    pub ledgers: BTreeMap<Resource, Ledger>,
    /// The LSPs that have changed since the ledgers were last written, and those that were taken
    /// from their head ends.
    changed: BTreeSet<LspId>,
    removed: BTreeSet<LspId>,
    pub has_new_orders: bool,
    pauses_until: Time,
}

impl Shutdowns {
    pub fn is_stale(&self) -> bool {
        self.has_new_orders || !self.changed.is_empty()
    }

    pub fn deadline(&self) -> Option<Time> {
        Some(self.ledgers.values().filter_map(Ledger::deadline).min()?.max(self.pauses_until))
    }

    pub fn note_change(&mut self, lsp: LspId) {
        self.changed.insert(lsp);
    }

    pub fn note_removal(&mut self, lsp: LspId) {
        self.removed.insert(lsp);
    }

    /// What a held link is held as.
    pub fn resource_of(&self, link: &Link) -> Resource {
        match self.orders.contains_key(&Resource::Node) {
            true => Resource::Node,
            false => Resource::Link(link.name.clone()),
        }
    }
}

impl Instance {
    /// Whether a new LSP of `session` may use `link`. A tunnel that is there already may go on
    /// using a last resort, unless it is to be removed.
    pub(super) fn admits(&self, link: &Link, session: Session) -> bool {
        if !link.is_held {
            return true;
        }
        let resource = self.shutdowns.resource_of(link);
        let is_known = match resource {
            Resource::Node => self.links.values().any(|link| link.has_session(session)),
            _ => self.is_whole_link_held(link) && link.has_session(session),
        };
        let is_evicting = matches!(self.shutdowns.orders.get(&resource), Some(Urgency::Evict(_)));
        is_known && self.policy.reroute.admit_known_tunnels && !is_evicting
    }

    /// The ERROR_SPEC that names `resource`, for an LSP on `link` (RFC 5710 §3).
    pub(super) fn request_for(
        &self,
        resource: &Resource,
        link: &Link,
        is_arriving: bool,
    ) -> ErrorSpec {
        let policy = self.policy.reroute;
        let error = self.error(match (policy.error_code, resource) {
            (RequestCode::Reroute, _) => ErrorCode::REROUTE,
            (RequestCode::Notify, Resource::Node) => ErrorCode::NODE_MAINTENANCE,
            (RequestCode::Notify, _) => ErrorCode::LINK_MAINTENANCE,
        });
        let (address, is_whole) = (link.address(), self.is_whole_link_held(link));
        let tlvs = match *resource {
            Resource::Node | Resource::Target(_) => Vec::new(),
            Resource::Link(_) if is_whole && policy.link_format == LinkFormat::Plain => {
                return self.error_on(error.code, link);
            }
            Resource::Link(_) if is_whole => vec![InterfaceTlv::Link(self.near_end(link))],
            // The router that picks the member may be our neighbor, which knows it by its address.
            Resource::Link(_) => {
                let component = InterfaceTlv::Link(unnumbered(self.router_id, link.index));
                [component]
                    .into_iter()
                    .chain(is_arriving.then_some(InterfaceTlv::Incoming(address)))
                    .collect()
            }
            Resource::Label(_, label) => {
                vec![
                    InterfaceTlv::Link(LinkEnd::Address(address)),
                    InterfaceTlv::DownstreamLabel(label),
                ]
            }
        };
        ErrorSpec { tlvs, ..error }
    }

    pub(super) fn users(&self, resource: &Resource) -> BTreeSet<LspId> {
        if *resource == Resource::Node {
            return self.lsps.keys().copied().collect();
        }
        let link = resource.interface().and_then(|name| self.links.get(name));
        link.into_iter().flat_map(Link::lsps).filter(|&id| self.uses(id, resource)).collect()
    }

    fn uses(&self, id: LspId, resource: &Resource) -> bool {
        let link = resource.interface().and_then(|name| self.links.get(name));
        match (resource, link) {
            (Resource::Node, _) => true,
            (Resource::Link(_), Some(link)) => {
                link.arriving.contains(&id) || link.leaving.contains(id)
            }
            (Resource::Label(name, label), Some(link)) => {
                let ingress = match link.config.channels() {
                    Some(_) => Ingress::Channel(name.clone(), *label),
                    None => Ingress::Label(*label),
                };
                self.forwarding.owner(&ingress) == Some(id) && link.arriving.contains(&id)
                    || link.leaving.channels.get(&id) == Some(label)
            }
            _ => false,
        }
    }

    /// Removes the LSPs on a resource that no longer exists.
    pub(super) fn evict(&mut self, resource: &Resource) {
        let error = self.error(ErrorCode::SERVICE_PREEMPTED);
        for id in self.users(resource) {
            self.with_lsp(id, |this, lsp| this.abort(lsp, error.clone(), &[]));
        }
    }

    pub(super) fn pursue_shutdowns(&mut self, now: Time, igp: &dyn Igp) {
        let Shutdowns { changed, removed, has_new_orders, .. } = &mut self.shutdowns;
        let (mut changed, removed) = (std::mem::take(changed), std::mem::take(removed));
        if std::mem::take(has_new_orders) {
            changed.extend(self.lsps.keys());
        }
        let mut allowance = if self.shutdowns.pauses_until <= now { PACE.0 } else { 0 };
        let mut earlier = std::mem::take(&mut self.shutdowns.ledgers);
        for (resource, urgency) in self.shutdowns.orders.clone() {
            let mut ledger = earlier.remove(&resource).unwrap_or_default();
            let user = |id| self.lsps.get(&id).filter(|_| self.uses(id, &resource));
            for &id in changed.iter().filter(|&&id| user(id).is_none()) {
                ledger.strike(id, removed.contains(&id));
            }
            for lsp in changed.iter().filter_map(|&id| user(id)) {
                ledger.enter(now, lsp, resource == Resource::Node && lsp.role != Role::Transit);
            }
            ledger.set_urgency(now, urgency);
            while allowance > 0
                && let Some((id, duty)) = ledger.take_due(now)
            {
                self.with_lsp(id, |this, lsp| this.press(igp, &resource, lsp, duty));
                allowance -= 1;
                if allowance == 0 {
                    self.shutdowns.pauses_until = now + PACE.1;
                }
            }
            self.shutdowns.ledgers.insert(resource, ledger);
        }
    }

    fn press(&mut self, igp: &dyn Igp, resource: &Resource, lsp: &mut Lsp, duty: Duty) {
        match duty {
            Duty::Ask => self.ask(igp, resource, lsp),
            Duty::Remove => {
                tracing::warn!("LSP {} has not moved in time, and is removed", lsp.id);
                self.abort(lsp, self.error(ErrorCode::SERVICE_PREEMPTED), &[]);
            }
        }
    }

    /// We move the LSP ourselves where we may, and otherwise ask those before us.
    fn ask(&mut self, igp: &dyn Igp, resource: &Resource, lsp: &mut Lsp) {
        let any_link = lsp.inputs.last().map(|input| input.link.clone());
        let Some(name) = resource.interface().cloned().or(any_link) else { return };
        let input = lsp.input(&name);
        let is_repaired = self.policy.reroute.local_repair
            && match (resource, input) {
                (Resource::Label(..), Some(place)) => {
                    lsp.inputs[place].wants_new_label = lsp.try_repair();
                    lsp.inputs[place].wants_new_label
                }
                (_, None) => lsp.role == Role::Transit && self.repair(igp, lsp),
                (_, Some(_)) => false,
            };
        let Some(link) = self.links.get(&name) else { return };
        let request = self.request_for(resource, link, input.is_some());
        match input {
            Some(_) if is_repaired => {}
            None if is_repaired => lsp.absorbed = Some((request, Vec::new())),
            Some(place) => self.send_error(&name, &lsp.inputs[place].path, request, &[]),
            None => self.report(lsp, request, &[]),
        }
    }
}
