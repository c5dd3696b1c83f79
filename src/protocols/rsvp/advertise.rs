//! Our TE links, and what the IGP is to say of them (RFC 3630 §3, RFC 4201 §3, RFC 5817 §4.1).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::link::Link;
use super::{Instance, config};
use crate::dataplane::{IfIndex, IfName};
use crate::time::{Since, Time};
use crate::topology::{
    Attributes, Bandwidth, Capability, Igp, LinkEnd, Offer, Priority, RouterId, TeMetric,
};

/// A change of less than this part of the unreserved bandwidth is not worth a flood of its own.
const SIGNIFICANT: usize = 20;
/// It is advertised when it has lasted this long.
const SMALL_CHANGE_DELAY: Duration = Duration::from_secs(5);

pub struct TeLink {
    pub index: IfIndex,
    pub config: Arc<config::Interface>,
    pub offered: Option<Offer>,
    differs: Since,
    /// Whatever has changed is to be advertised now.
    pub is_urgent: bool,
    /// A hold has changed, and the neighbors have yet to acknowledge that.
    pub is_pending: bool,
}

impl TeLink {
    pub fn new(index: IfIndex, config: Arc<config::Interface>) -> Self {
        let differs = Since::default();
        Self { index, config, offered: None, differs, is_urgent: true, is_pending: false }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.differs.start().map(|since| since + SMALL_CHANGE_DELAY)
    }

    fn offer(&self, links: &BTreeMap<IfName, Link>) -> Offer {
        let (config, interfaces) = (&self.config, self.config.carriers());
        let alive = interfaces.iter().filter_map(|name| links.get(name));
        let alive = alive.filter(|link| link.is_alive());
        let neighbor = |link: &Link| link.adjacent.map(|far| far.router_id);
        // The bundle leads where its first member does.
        let first = alive.clone().next().and_then(neighbor);
        let usable: Vec<_> = alive.filter(|it| !it.is_held && neighbor(it) == first).collect();
        let channels = config.channels().map_or(1, usize::from);
        // A packet link keeps its size while it is shut down. A lambda or fiber link has none.
        let largest = |priority| match config.channels() {
            None if !config.is_bundle() => config.bandwidth,
            _ => {
                let each = usable.iter().map(|link| link.unreserved(priority));
                each.max().unwrap_or_default().min(config.bandwidth)
            }
        };
        let attributes = Attributes {
            metric: if usable.is_empty() { Some(TeMetric::MAX) } else { config.te_metric },
            maximum: (!config.is_bundle()).then(|| config.bandwidth.times(channels)),
            reservable: config.reservable().times(channels * usable.len().max(1)),
            unreserved: Priority::each(|priority| {
                usable.iter().map(|link| link.unreserved(priority)).sum()
            }),
            groups: config.admin_group,
            capability: Some(Capability {
                switching: config.switching,
                max_lsp_bandwidth: Priority::each(largest),
                mtu: interfaces
                    .iter()
                    .filter_map(|name| Some(links.get(name)?.attachment?.mtu))
                    .min()
                    .unwrap_or(0),
            }),
        };
        Offer { interfaces, bundle: config.is_bundle().then_some(config.remote_id), attributes }
    }
}

fn is_significant(before: &Attributes, after: &Attributes) -> bool {
    let differs = |(&before, &after): (&Bandwidth, &Bandwidth)| {
        (before.max(after) - before.min(after)).times(SIGNIFICANT) >= before.max(after)
            && before != after
    };
    (before.metric, before.reservable) != (after.metric, after.reservable)
        || before.unreserved.iter().zip(&after.unreserved).any(differs)
}

impl Instance {
    pub(super) fn advertise(&mut self, now: Time, igp: &mut dyn Igp) {
        self.withdrawn.drain(..).for_each(|index| drop(igp.offers().remove(&index)));
        for te in self.te_links.values_mut() {
            let offer = te.offer(&self.links);
            let is_due = match &te.offered {
                Some(offered) if *offered == offer => false,
                Some(offered) if !te.is_urgent => {
                    is_significant(&offered.attributes, &offer.attributes)
                        || te.differs.at_least(now, SMALL_CHANGE_DELAY)
                }
                _ => true,
            };
            te.differs.update(now, !is_due && te.offered.as_ref() != Some(&offer));
            te.is_urgent = false;
            if is_due {
                te.offered = Some(offer.clone());
                igp.offers().insert(te.index, offer);
            }
        }
    }

    pub(super) fn te_link(&self, link: &Link) -> Option<&TeLink> {
        self.te_links.get(&link.config.name)
    }

    /// `link` and, if it is a member, the others of its bundle.
    pub(super) fn fellows(&self, link: &Link) -> impl Iterator<Item = &Link> {
        link.config.carriers().into_iter().filter_map(|name| self.links.get(&name))
    }

    /// The last member that is left counts as the link itself (RFC 5817 §4.1).
    pub(super) fn is_whole_link_held(&self, link: &Link) -> bool {
        link.is_held && self.fellows(link).all(|member| member.is_held || !member.is_alive())
    }

    /// How the TE database names our end of `link`, or of its bundle.
    pub(super) fn near_end(&self, link: &Link) -> LinkEnd {
        match self.te_link(link).filter(|te| te.config.is_bundle()) {
            Some(bundle) => unnumbered(self.router_id, bundle.index),
            None => LinkEnd::Address(link.address()),
        }
    }
}

pub fn unnumbered(router: RouterId, index: IfIndex) -> LinkEnd {
    LinkEnd::Unnumbered(router, index.0)
}
