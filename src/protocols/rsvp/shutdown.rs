//! Graceful shutdown as the router that asks for it (RFC 5817 §4.2, RFC 5710 §2.1).
//!
//! For each resource that a request names there is a ledger of the LSPs that have used it. It is
//! derived from the LSPs' state, so however one leaves, its request and its timeout end with it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::Instance;
use super::advertise::unnumbered;
use super::codec::{ErrorCode, ErrorSpec, InterfaceTlv, LspId, Session};
use super::config::{LinkFormat, RequestCode};
use super::link::Link;
use super::lsp::{Lsp, Role};
use crate::dataplane::{IfName, Ingress, Label};
use crate::drain::{
    Advertised, Clearing, Dependent, Layer, LspForecaster, LspReport, LspStatus, Orders, Protocol,
    ProtocolId, Resource, Urgency, Usage,
};
use crate::time::Time;
use crate::topology::{Igp, LinkEnd};

/// A head end without another path discards a request, so it is repeated: after this, and then
/// after twice as long, up to the second.
const ASK_AGAIN: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(30)];
/// Of the LSPs that have left one resource, the last so many are listed.
const MAX_LISTED: usize = 10_000;

#[derive(Default)]
pub struct Shutdowns {
    orders: BTreeMap<Resource, Urgency>,
    ledgers: BTreeMap<Resource, Ledger>,
    /// The LSPs that were taken from their head ends since the ledgers were last written.
    removed: BTreeSet<LspId>,
    /// An LSP or an order has changed since then.
    pub is_stale: bool,
    pub deadline: Option<Time>,
}

#[derive(Default)]
struct Ledger {
    urgency: Urgency,
    present: BTreeMap<LspId, Entry>,
    gone: VecDeque<LspReport>,
}

struct Entry {
    report: LspReport,
    /// When to ask next, and how long to wait after that.
    next: Option<(Time, Duration)>,
    timeout: Option<Time>,
    /// A later LSP of its tunnel has come the same way, so that its going is no move.
    is_replaced: bool,
}

impl Shutdowns {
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
        let link = resource.interface().and_then(|name| self.links.get(name));
        match (resource, link) {
            (Resource::Node, _) => self.lsps.keys().copied().collect(),
            (Resource::Link(_), Some(link)) => link.lsps().collect(),
            (&Resource::Label(_, label), Some(link)) => {
                let ingress = match link.config.channels() {
                    Some(_) => Ingress::Channel(link.name.clone(), label),
                    None => Ingress::Label(label),
                };
                let arriving =
                    self.forwarding.owner(&ingress).filter(|id| link.arriving.contains(id));
                let leaving = link.leaving.channels.iter().filter(|(_, taken)| **taken == label);
                leaving.map(|(&id, _)| id).chain(arriving).collect()
            }
            _ => BTreeSet::new(),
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
        let is_due = self.shutdowns.deadline.is_some_and(|deadline| deadline <= now);
        if !std::mem::take(&mut self.shutdowns.is_stale) && !is_due {
            return;
        }
        let removed = std::mem::take(&mut self.shutdowns.removed);
        let mut earlier = std::mem::take(&mut self.shutdowns.ledgers);
        for (resource, urgency) in self.shutdowns.orders.clone() {
            let mut ledger = earlier.remove(&resource).unwrap_or_default();
            self.write_up(now, &resource, &mut ledger, &removed);
            let is_new_order = std::mem::replace(&mut ledger.urgency, urgency) != urgency;
            for (&id, entry) in &mut ledger.present {
                if is_new_order {
                    (entry.next, entry.timeout) = (Some((now, ASK_AGAIN[0])), None);
                }
                self.press(now, igp, (&resource, urgency), id, entry);
            }
            self.shutdowns.ledgers.insert(resource, ledger);
        }
        let asking = self.shutdowns.ledgers.values().filter(|it| it.urgency != Urgency::Refuse);
        let entries = asking.flat_map(|ledger| ledger.present.values());
        let timers = entries.flat_map(|entry| [entry.next.map(|(due, _)| due), entry.timeout]);
        self.shutdowns.deadline = timers.flatten().min();
    }

    fn write_up(
        &self,
        now: Time,
        resource: &Resource,
        ledger: &mut Ledger,
        removed: &BTreeSet<LspId>,
    ) {
        let users = self.users(resource);
        let gone = ledger.present.extract_if(.., |id, _| !users.contains(id));
        for (id, entry) in gone.filter(|(id, entry)| !entry.is_replaced || removed.contains(id)) {
            let status = if removed.contains(&id) { LspStatus::Removed } else { LspStatus::Moved };
            ledger.gone.push_back(LspReport { status, ..entry.report });
        }
        ledger.gone.drain(..ledger.gone.len().saturating_sub(MAX_LISTED));
        let newcomers = Vec::from_iter(users.iter().filter(|id| !ledger.present.contains_key(id)));
        for lsp in newcomers.into_iter().filter_map(|id| self.lsps.get(id)) {
            let is_stuck = *resource == Resource::Node && lsp.role != Role::Transit;
            let status = if is_stuck { LspStatus::WillBeCut } else { LspStatus::Remaining };
            // One that has been let through gets the time to come up. It is asked no more often
            // than the one that it replaces, since its head end has found no other way.
            let mut pause = ASK_AGAIN[0];
            let siblings = ledger.present.range_mut(lsp.id.session.lsps()).map(|(_, it)| it);
            for sibling in siblings.filter(|it| it.report.asked.is_some()) {
                sibling.is_replaced = true;
                pause = sibling.next.map_or(pause, |(_, longer)| longer.max(pause));
            }
            let report =
                LspReport { id: lsp.id.to_string(), name: lsp.name(), status, asked: None };
            let next = Some((now + pause, pause));
            ledger
                .present
                .insert(lsp.id, Entry { report, next, timeout: None, is_replaced: false });
        }
    }

    /// Asks one LSP to move, or removes it, if it is time to.
    fn press(
        &mut self,
        now: Time,
        igp: &dyn Igp,
        (resource, urgency): (&Resource, Urgency),
        id: LspId,
        entry: &mut Entry,
    ) {
        if entry.timeout.take_if(|timeout| *timeout <= now).is_some() {
            tracing::warn!("LSP {id} has not moved in time, and is removed");
            let error = self.error(ErrorCode::SERVICE_PREEMPTED);
            self.with_lsp(id, |this, lsp| this.abort(lsp, error, &[]));
            return entry.next = None;
        }
        let is_due = |(due, _): &mut (Time, _)| *due <= now && urgency != Urgency::Refuse;
        let Some((_, pause)) = entry.next.take_if(is_due) else { return };
        self.with_lsp(id, |this, lsp| this.ask(igp, resource, lsp));
        entry.report.asked.get_or_insert(now);
        if entry.report.status == LspStatus::Remaining {
            entry.next = Some((now + pause, (2 * pause).min(ASK_AGAIN[1])));
            if let Urgency::Evict(timeout) = urgency {
                entry.timeout.get_or_insert(now + timeout);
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

    fn is_label_of(&self, link: &Link, label: Label) -> bool {
        match link.config.channels() {
            Some(channels) => (1..=channels.into()).contains(&label.0),
            None => self.labels.contains(label),
        }
    }

    fn is_pending(&self, link: &Link) -> bool {
        self.te_link(link).is_some_and(|te| te.is_pending)
    }
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from("ebb-rsvp-te:rsvp-te")
    }

    fn layer(&self) -> Layer {
        Layer::Labels
    }

    fn links(&self) -> BTreeSet<IfName> {
        self.links.keys().cloned().collect()
    }

    fn hold(&mut self, _: Time, orders: &Orders) -> bool {
        let mut changed = self.shutdowns.orders != orders.resources;
        if changed {
            self.shutdowns.orders.clone_from(&orders.resources);
        }
        for (name, link) in &mut self.links {
            let labels = orders.resources.keys().filter_map(|resource| match resource {
                Resource::Label(on, label) if on == name => Some(*label),
                _ => None,
            });
            let held = (orders.links.contains_key(name), labels.collect());
            if (link.is_held, &link.held_labels) != (held.0, &held.1) {
                (link.is_held, link.held_labels) = held;
                changed = true;
                if let Some(te) = self.te_links.get_mut(&link.config.name) {
                    (te.is_urgent, te.is_pending) = (true, true);
                }
            }
        }
        self.shutdowns.is_stale |= changed;
        changed
    }

    fn usage(&self, _: Time, interface: &IfName) -> Option<Usage> {
        let link = self.links.get(interface)?;
        let advertised = match link.is_held {
            _ if self.is_pending(link) => Advertised::Pending,
            true => Advertised::Drained,
            false => Advertised::Normal,
        };
        Some(Usage { advertised, ..Usage::default() })
    }

    fn clearing(&self, resource: &Resource) -> Option<Clearing> {
        let link = match resource.interface() {
            Some(name) => Some(self.links.get(name)?),
            None if *resource == Resource::Node => None,
            None => return None,
        };
        let Some(ledger) = self.shutdowns.ledgers.get(resource) else {
            return Some(Clearing::default());
        };
        if let (&Resource::Label(_, label), Some(link)) = (resource, link)
            && !self.is_label_of(link, label)
            && ledger.present.is_empty()
            && ledger.gone.is_empty()
        {
            return None;
        }
        let present = ledger.present.values().map(|entry| &entry.report);
        Some(Clearing {
            is_advertised: !link.is_some_and(|link| self.is_pending(link)),
            lsps: ledger.gone.iter().chain(present).cloned().collect(),
            ..Clearing::default()
        })
    }

    fn dependents_of_links(
        &self,
        _: Time,
        _: &BTreeSet<IfName>,
        _: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        // Only an LSP's head end knows whether it has another path.
        Vec::new()
    }

    fn lsps_on(&self, resource: &Resource) -> usize {
        self.users(resource).len()
    }

    fn forecast_lsps(&self, resources: &BTreeSet<Resource>) -> Option<LspForecaster> {
        Some(self.forecaster(resources))
    }

    /// The ledgers may not show an LSP that has just come.
    fn is_calculating(&self) -> bool {
        self.shutdowns.is_stale
    }
}
