//! What the drain engine asks of RSVP-TE.

use std::collections::BTreeSet;

use super::Instance;
use super::ledger::Ledger;
use super::link::Link;
use crate::dataplane::{IfName, Label};
use crate::drain::{
    Advertised, Clearing, Dependent, Layer, LspForecaster, LspReport, Orders, Protocol, ProtocolId,
    Resource, Usage,
};
use crate::time::Time;

impl Instance {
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
        ProtocolId::from(super::IDENTITY)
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
        self.shutdowns.has_new_orders |= changed;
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
            && ledger.reports().next().is_none()
        {
            return None;
        }
        Some(Clearing {
            is_advertised: !link.is_some_and(|link| self.is_pending(link)),
            has_lsps: ledger.remaining > 0,
            ..Clearing::default()
        })
    }

    fn may_load(&self, interface: &IfName) -> bool {
        self.links.get(interface).is_some_and(|link| link.lsps().next().is_some())
    }

    fn list_lsps(&self, resource: &Resource) -> Vec<LspReport> {
        self.shutdowns
            .ledgers
            .get(resource)
            .into_iter()
            .flat_map(Ledger::reports)
            .cloned()
            .collect()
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
        self.shutdowns.is_stale()
    }
}
