//! What the drain engine asks of us.

use std::collections::BTreeSet;

use ipnet::IpNet;

use super::Instance;
use super::interface::Interface;
use super::neighbor::Event;
use crate::dataplane::IfName;
use crate::drain::{
    Advertised, Dependent, FarEnd, Hold, Layer, Orders, OtherDrain, Protocol, ProtocolId, Reroute,
    Usage,
};
use crate::protocols::routes::{count_over, reroutes};
use crate::time::Time;
use crate::topology::{Follows, Map, RouterId, Vertex};

impl Interface {
    /// Whether it has prefixes of its own behind it, and no routers.
    pub fn is_edge(&self) -> bool {
        self.config.passive || self.is_loopback
    }

    /// Says whether that is a change.
    fn set_hold(&mut self, now: Time, hold: Option<Hold>) -> bool {
        let (was_released, shunned) = (self.is_released(), self.shuns_neighbors());
        if std::mem::replace(&mut self.hold, hold) == hold {
            return false;
        }
        self.is_told = false;
        if was_released != self.is_released() {
            self.expect_adjacency(now);
        }
        if shunned != self.shuns_neighbors() {
            // Either way the next Hello says so, and the adjacency starts from nothing.
            self.hello_due = self.hello_due.and(Some(now));
            self.neighbors.values_mut().for_each(|it| it.handle(now, Event::OneWayReceived));
            for remote in self.remotes.values_mut().filter(|_| !shunned) {
                remote.has_followed = Some(Follows::Never);
            }
        }
        true
    }
}

impl Instance {
    /// Whether the summaries and externals say what they should, and all have acknowledged them.
    fn has_exported(&self) -> bool {
        let mut exports = self.exporter.wanted().peekable();
        exports.peek().is_none()
            || self.is_raised == self.is_stub_router()
                && !self.exporter.is_behind()
                && (!self.is_raised || self.is_relieved())
                && exports.all(|key| self.is_acknowledged(key))
    }
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from(self.version.identity())
    }

    fn layer(&self) -> Layer {
        Layer::Routes
    }

    fn links(&self) -> BTreeSet<IfName> {
        self.interfaces.values().filter(|it| !it.is_edge()).map(|it| it.name().clone()).collect()
    }

    fn own_prefixes(&self) -> Vec<(IfName, IpNet)> {
        let edges = self.interfaces.values().filter(|interface| interface.is_edge());
        let stubs =
            edges.flat_map(|on| on.stubs().into_iter().map(|it| (on.name().clone(), it.prefix)));
        let externals = self.redistributed().into_iter().flat_map(|(prefix, (_, over))| {
            let outward =
                over.iter().filter(|it| self.interfaces.get(it).is_none_or(Interface::is_edge));
            outward.map(move |on| (on.clone(), prefix))
        });
        stubs.chain(externals).collect()
    }

    fn hold(&mut self, now: Time, orders: &Orders) -> bool {
        let mut changed = std::mem::replace(&mut self.ramp.pace, orders.pace) != orders.pace;
        for (name, interface) in &mut self.interfaces {
            changed |= interface.set_hold(now, orders.links.get(name).copied());
        }
        if !self.held.iter().eq(orders.links.keys()) {
            (self.held, changed) = (orders.links.keys().cloned().collect(), true);
            if !self.redistributed().is_empty() {
                self.spf_timer.schedule(now);
            }
        }
        changed
    }

    fn usage(&self, now: Time, name: &IfName) -> Option<Usage> {
        let interface = self.interfaces.get(name)?;
        let sighting = self.sight(now, interface);
        Some(Usage {
            advertised: match interface.hold {
                _ if interface.is_handing_over() => Advertised::Resigning,
                _ if interface.ways().any(|(position, goal)| position != goal) => {
                    Advertised::Stepping
                }
                _ if !interface.is_told => Advertised::Pending,
                None => Advertised::Normal,
                Some(Hold::Raise) if !self.has_exported() => Advertised::Pending,
                Some(Hold::Raise | Hold::Drain) => Advertised::Drained,
                Some(Hold::Release) => Advertised::Withdrawn,
            },
            neighbor: sighting.neighbor,
            far_end: sighting.far_end,
            cost: Some(interface.cost().0.into()),
            far_end_cost: sighting.cost,
            routes: count_over(&self.routes, name),
        })
    }

    fn is_forming(&self, now: Time) -> bool {
        self.interfaces
            .values()
            .any(|it| it.handover.is_some() || self.sight(now, it).far_end == FarEnd::Forming)
    }

    fn is_calculating(&self) -> bool {
        self.spf_timer.deadline.is_some()
    }

    fn dependents_of_links(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        self.cut_off_by_links(links, self.behind(now, links, earlier))
    }

    fn dependents_of_node(
        &self,
        now: Time,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        self.cut_off_by_node(self.behind(now, &self.links(), earlier), earlier)
    }

    fn cannot_reach(&self, link: &IfName, router: RouterId) -> bool {
        let area = self.interfaces.get(link).map(|it| it.area.id);
        area.is_some_and(|area| !self.reached(area).contains(&Vertex::Router(router)))
    }

    fn maps(&self) -> Vec<Map> {
        self.areas.keys().map(|&area| self.draw_map(area)).collect()
    }

    fn reroutes(&self, without: &BTreeSet<IfName>) -> Vec<Reroute> {
        reroutes(&self.routes, &self.for_forwarding(self.calculate(without).routes), without)
    }

    fn other_drains(&self, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        self.areas.keys().flat_map(|&area| self.drains_besides(area, links)).collect()
    }

    fn drained_by_neighbors(&self) -> Vec<(IfName, RouterId)> {
        let asking = self.interfaces.iter().flat_map(|(name, interface)| {
            let remotes = interface.remotes.values().filter(|remote| remote.asks);
            remotes.map(|remote| (name.clone(), remote.peer.router_id))
        });
        asking.collect()
    }
}
