//! What still uses a request's links. `words` says what of that stands in its way.

mod words;

use std::collections::{BTreeMap, BTreeSet};

use super::config::{Policy, Scope, Spec};
use super::listing::Listing;
use super::memory::Record;
use super::meter::{Meter, Meters};
use super::state::{LinkRates, LinkReport, Load, PortStatus, ProtocolReport, Step, TransitRate};
use super::{
    AdjacencyReport, Advertised, Clearing, Dependent, FarEnd, Layer, Protocol, ProtocolId,
    Resource, Usage, World,
};
use crate::dataplane::IfName;
use crate::time::Time;

pub struct Evidence {
    /// A node is drained of transit traffic only. Its own traffic needs its links to the end.
    node: bool,
    leaves_routes: bool,
    names_protocols: bool,
    pub links: Vec<LinkReport>,
    /// What has no other path, as each protocol has found it, and all together.
    pub found: BTreeMap<ProtocolId, Vec<(IfName, Dependent)>>,
    dependents: Vec<(IfName, Dependent)>,
    has_lsps: bool,
    pub lsps: Listing,
    pub adjacencies: Vec<AdjacencyReport>,
    /// Where adjacencies have yet to be ended.
    pub open: BTreeSet<Resource>,
    are_resources_advertised: bool,
    /// For a request for labels or targets, those that no protocol has.
    unknown_parts: Option<Vec<Resource>>,
    /// The links on which a protocol that is not being drained may rightly keep the counters busy.
    shared: BTreeSet<IfName>,
    pub transit: Option<Load>,
    pub transit_rate: Option<TransitRate>,
}

/// What the platform and the protocols say about each of `links`.
pub fn survey(world: &World, scope: &Scope, links: &BTreeSet<IfName>) -> Vec<LinkReport> {
    let report = |name: &IfName| {
        let usages = world.protocols_in(scope).filter_map(|protocol| {
            Some(ProtocolReport { id: protocol.id(), usage: protocol.usage(world.now, name)? })
        });
        let (port, protocol) = ((world.port)(name), usages.collect());
        LinkReport { name: name.clone(), port, traffic: None, protocol, statistics: None }
    };
    links.iter().map(report).collect()
}

/// The same for every link that a protocol runs on.
pub fn survey_all(world: &World) -> Vec<LinkReport> {
    survey(world, &Scope::default(), &world.protocols.iter().flat_map(|it| it.links()).collect())
}

impl LinkReport {
    pub(super) fn any(&self, test: impl Fn(&Usage) -> bool) -> bool {
        self.protocol.iter().any(|protocol| test(&protocol.usage))
    }
}

fn is_unadvertised(usage: &Usage) -> bool {
    use Advertised::*;
    matches!(usage.advertised, Normal | Resigning | Stepping | Pending)
}

impl Evidence {
    pub fn gather(
        world: &World,
        spec: &Spec,
        record: &Record,
        resources: &BTreeSet<Resource>,
        listing: &mut Listing,
    ) -> Self {
        let links = &record.held;
        let earlier =
            |it: &dyn Protocol| record.dependents.get(&it.id()).map_or(&[][..], Vec::as_slice);
        let leaves_routes = spec.leaves_routes(world.protocols);
        let depending_on = |protocol: &dyn Protocol| match spec.node {
            // Under force they are given up, and there is no port to shut in spite of them.
            _ if leaves_routes && spec.evicts() => Vec::new(),
            _ if leaves_routes => protocol.dependents_in_place(resources),
            true => protocol.dependents_of_node(world.now, earlier(protocol)),
            false => protocol.dependents_of_links(world.now, links, earlier(protocol)),
        };
        let found = world.protocols_in(&spec.scope).map(|it| (it.id(), depending_on(it)));
        let found = Vec::from_iter(found.filter(|(_, dependents)| !dependents.is_empty()));
        let mut seen = BTreeSet::new();
        let dependents = found.iter().flat_map(|(_, it)| it).filter(|&it| seen.insert(it));
        // Labelled packets have counters of their own, but transit traffic has not.
        let others = world.protocols.iter().filter(|it| {
            !spec.scope.covers(&it.id())
                && (!leaves_routes || spec.node || it.layer() == Layer::Labels)
        });
        let shared = others.flat_map(|it| it.links().into_iter().filter(|link| it.may_load(link)));
        let mut evidence = Self {
            node: spec.node,
            leaves_routes,
            names_protocols: !spec.scope.is_everything(),
            shared: links & &shared.collect(),
            has_lsps: false,
            lsps: Listing::default(),
            adjacencies: Vec::new(),
            open: BTreeSet::new(),
            are_resources_advertised: true,
            unknown_parts: spec.is_for_parts().then(Vec::new),
            links: survey(world, &spec.scope, links),
            dependents: dependents.cloned().collect(),
            found: found.into_iter().collect(),
            transit: None,
            transit_rate: None,
        };
        for resource in resources {
            let clearings = world.protocols_in(&spec.scope).filter_map(|it| it.clearing(resource));
            evidence.add(resource, clearings.collect());
        }
        listing.update(world, &spec.scope, resources, evidence.has_lsps);
        evidence.lsps = listing.clone();
        evidence
    }

    fn add(&mut self, resource: &Resource, clearings: Vec<Clearing>) {
        if let Some(unknown) = self.unknown_parts.as_mut().filter(|_| clearings.is_empty()) {
            unknown.push(resource.clone());
        }
        for clearing in clearings {
            self.are_resources_advertised &= clearing.is_advertised;
            self.has_lsps |= clearing.has_lsps;
            // A node's own packets need their labels to the end.
            if !self.node || self.leaves_routes {
                self.open.extend(clearing.is_open.then(|| resource.clone()));
                self.adjacencies.extend(clearing.adjacencies);
            }
        }
    }

    /// Whether labelled packets need the adjacencies, or will as long as either end routes there.
    pub fn needs_adjacencies(&self) -> bool {
        let is_routed = self.any(|usage| usage.routes > 0) || self.is_offered();
        self.is_last_resort() || !self.leaves_routes && is_routed
    }

    pub fn is_last_resort(&self) -> bool {
        !self.dependents.is_empty()
    }

    pub fn is_needed(&self, link: &IfName) -> bool {
        self.dependents.iter().any(|(needed, _)| needed == link)
    }

    pub fn has_lsps(&self) -> bool {
        self.has_lsps
    }

    fn any(&self, test: impl Fn(&Usage) -> bool) -> bool {
        self.links.iter().any(|link| link.any(&test))
    }

    pub fn is_advertised(&self) -> bool {
        self.are_resources_advertised && !self.any(is_unadvertised)
    }

    /// The links whose far end has not followed us. For a node that does not matter: nobody sends
    /// transit traffic to a router whose every way out has the maximum cost.
    pub fn used_by_far_end(&self) -> impl Iterator<Item = &IfName> {
        let used =
            |link: &&LinkReport| !self.node && link.any(|usage| usage.far_end == FarEnd::Using);
        self.links.iter().filter(used).map(|link| &link.name)
    }

    /// Whether a far end has yet to follow, or to finish doing so.
    fn is_offered(&self) -> bool {
        !self.node && self.any(|usage| matches!(usage.far_end, FarEnd::Using | FarEnd::Following))
    }

    /// The first step that is not behind us.
    pub fn step(&self) -> Step {
        if self.any(|usage| usage.far_end == FarEnd::Releasing) {
            Step::ReleasingFarEnd
        } else if self.any(|usage| usage.advertised == Advertised::Resigning) {
            Step::Resigning
        } else if self.any(|usage| usage.advertised == Advertised::Stepping) {
            Step::RaisingCost
        } else if !self.is_advertised() {
            Step::Advertising
        } else if self.has_lsps() {
            Step::Rerouting
        } else if self.any(|usage| usage.far_end == FarEnd::Forming) || self.is_offered() {
            Step::AwaitingFarEnd
        } else if !self.open.is_empty() {
            Step::EndingAdjacencies
        } else {
            Step::Verifying
        }
    }

    /// Whether routing has done its part, so that only the counters are left to ask.
    pub fn is_routed_around(&self) -> bool {
        let has_routes = !self.node && self.any(|usage| usage.routes > 0);
        self.step() == Step::Verifying && !has_routes && !self.is_last_resort()
    }

    /// Adds what the counters say. Only a whole hold time that began at `since` or later is quiet.
    pub fn read_meters(
        &mut self,
        now: Time,
        meters: &Meters,
        policy: &Policy,
        since: Option<Time>,
    ) {
        let load = |meter: &Meter| match meter.rate(now) {
            Some(rate) if rate.until - rate.from < policy.hold_time => Load::Measuring,
            Some(rate) if rate.packets_per_second > policy.traffic_threshold => Load::Busy,
            Some(rate) if since.is_some_and(|since| rate.from >= since) => Load::Quiet,
            _ => Load::Measuring,
        };
        let rate = |meter: &Meter| meter.rate(now).map(|rate| rate.packets_per_second);
        if self.node {
            self.transit = self.shared.is_empty().then(|| load(&meters.transit));
            self.transit_rate =
                rate(&meters.transit).map(|transit_rate| TransitRate { transit_rate });
        }
        for link in &mut self.links {
            let meters = meters.links.get(&link.name);
            let verdict =
                meters.map_or(Load::Measuring, |[received, sent]| load(received).max(load(sent)));
            link.traffic = (!self.node && !self.shared.contains(&link.name)).then_some(verdict);
            link.statistics = meters.and_then(|[received, sent]| {
                Some(LinkRates { in_rate: rate(received)?, out_rate: rate(sent)? })
            });
        }
    }

    fn is_idle(&self, link: &LinkReport) -> bool {
        self.names_protocols && link.protocol.is_empty()
    }

    fn has_no_ports(&self) -> bool {
        self.links.iter().all(|link| link.port == PortStatus::NotPresent)
    }

    pub fn is_drained(&self) -> bool {
        // A label has no counters, and carries nothing once it is no longer switched.
        if let Some(unknown) = &self.unknown_parts {
            return unknown.is_empty() && self.is_routed_around();
        }
        let mut loads = self.links.iter().filter_map(|link| link.traffic).chain(self.transit);
        let is_missing = !self.node
            && self
                .links
                .iter()
                .any(|link| link.port == PortStatus::NotPresent || self.is_idle(link));
        self.is_routed_around()
            && !is_missing
            && !self.has_no_ports()
            && loads.all(|load| load == Load::Quiet)
    }

    pub fn open_ports(&self) -> impl Iterator<Item = &IfName> {
        let is_open = |link: &&LinkReport| matches!(link.port, PortStatus::Up | PortStatus::Down);
        self.links.iter().filter(is_open).map(|link| &link.name)
    }
}
