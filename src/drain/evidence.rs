//! What still uses a request's links, and so what stands in its way.

use std::collections::{BTreeMap, BTreeSet};

use super::blockers::Findings;
use super::config::{Policy, Scope, Spec};
use super::memory::Record;
use super::meter::{Meter, Meters};
use super::state::{
    Blocker, LinkRates, LinkReport, Load, PortStatus, ProtocolReport, Reason, Step, TransitRate,
};
use super::{
    AdjacencyReport, Advertised, Clearing, Dependent, FarEnd, Layer, LspReport, LspStatus,
    Protocol, ProtocolId, Resource, Usage, World,
};
use crate::dataplane::{IfName, Label};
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
    pub lsps: Vec<LspReport>,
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
        let mut evidence = Self {
            node: spec.node,
            leaves_routes,
            names_protocols: !spec.scope.is_everything(),
            shared: links & &others.flat_map(|it| it.links()).collect(),
            lsps: Vec::new(),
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
        evidence.lsps.sort_by(|a, b| a.id.cmp(&b.id).then(b.status.cmp(&a.status)));
        evidence.lsps.dedup_by(|a, b| a.id == b.id);
        evidence
    }

    fn add(&mut self, resource: &Resource, clearings: Vec<Clearing>) {
        if let Some(unknown) = self.unknown_parts.as_mut().filter(|_| clearings.is_empty()) {
            unknown.push(resource.clone());
        }
        for clearing in clearings {
            self.are_resources_advertised &= clearing.is_advertised;
            self.lsps.extend(clearing.lsps);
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

    fn remaining_lsps(&self) -> impl Iterator<Item = &LspReport> {
        self.lsps.iter().filter(|lsp| lsp.status == LspStatus::Remaining)
    }

    pub fn has_lsps(&self) -> bool {
        self.remaining_lsps().next().is_some()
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

    /// Everything that keeps the request from being drained, in words.
    pub fn blockers(&self) -> Vec<Blocker> {
        let mut findings = Findings::default();
        for (link, dependent) in &self.dependents {
            let finding = match dependent {
                Dependent::Session(_) if !self.links.iter().any(|it| it.name == *link) => {
                    format!("the target {link} is the last LDP adjacency with its peer")
                }
                Dependent::Session(_) => {
                    format!("{link} has the last LDP adjacency with {dependent}")
                }
                Dependent::Labels(_) => {
                    let finding = format!("{link} is the only labelled path to");
                    findings.add_item(
                        Reason::LastResort,
                        Some(link),
                        finding,
                        Some(dependent.to_string()),
                    );
                    continue;
                }
                Dependent::StaticRoute(_) => {
                    format!("the static route to {dependent} has only {link}")
                }
                Dependent::Election => {
                    format!(
                        "no other router on {link} can become the Designated Router: it needs a priority above 0 and an adjacency"
                    )
                }
                _ if self.node => format!("{dependent}, on {link}, has no way round this router"),
                _ => format!("{link} is the only path to {dependent}"),
            };
            findings.add(Reason::LastResort, Some(link), finding);
        }
        if self.node && self.has_no_ports() {
            findings.add(
                Reason::NotPresent,
                None,
                "no routing protocol runs on any port of this host".into(),
            );
        }
        for part in self.unknown_parts.iter().flatten() {
            let finding = match part {
                Resource::Label(on, Label(it)) => {
                    format!("no protocol gives out the label {it} on {on}")
                }
                Resource::Target(address) => format!("LDP sends no targeted Hellos to {address}"),
                Resource::Node | Resource::Link(_) => continue,
            };
            findings.add(Reason::NotPresent, part.interface(), finding);
        }
        if self.unknown_parts.is_some() && !self.are_resources_advertised {
            findings.add(
                Reason::NotAdvertised,
                None,
                "a neighbor has not acknowledged the drain".into(),
            );
        }
        for LspReport { id, name, .. } in self.remaining_lsps() {
            let name = name.as_ref().map(|name| format!("{name:?} ")).unwrap_or_default();
            findings.add(Reason::LspsRemain, None, format!("the LSP {name}({id}) has not moved"));
        }
        for link in &self.links {
            self.examine(link, &mut findings);
        }
        self.examine_load(self.transit, None, &mut findings);
        findings.into_blockers()
    }

    fn examine(&self, link: &LinkReport, findings: &mut Findings) {
        let name = &link.name;
        let mut add = |reason, finding| findings.add(reason, Some(name), finding);
        if link.port == PortStatus::NotPresent && !self.node {
            return add(Reason::NotPresent, format!("{name} does not exist on this host"));
        }
        if self.is_idle(link) {
            return add(Reason::NotPresent, format!("none of the named protocols runs on {name}"));
        }
        // A last resort has routes and traffic as a matter of course.
        let is_explained = self.is_needed(name);
        for ProtocolReport { usage, .. } in &link.protocol {
            if is_unadvertised(usage) {
                add(
                    Reason::NotAdvertised,
                    format!("a neighbor has not acknowledged the drain of {name}"),
                );
            }
            let far_end = usage.neighbor.map_or("the far end".into(), |id| id.to_string());
            match usage.far_end {
                FarEnd::Using | FarEnd::Following | FarEnd::Releasing if !self.node => {
                    add(
                        Reason::FarEndNotDrained,
                        format!("{far_end} still offers {name} at its normal cost"),
                    );
                }
                FarEnd::Forming => {
                    add(
                        Reason::FarEndNotDrained,
                        format!("the adjacency with {far_end} on {name} is still forming"),
                    );
                }
                _ => {}
            }
            if usage.routes > 0 && !self.node && !is_explained {
                add(Reason::RoutesRemain, format!("routes still lead over {name}"));
            }
        }
        self.examine_load(link.traffic.filter(|_| !is_explained), Some(link), findings);
    }

    fn examine_load(&self, load: Option<Load>, link: Option<&LinkReport>, findings: &mut Findings) {
        let name = link.map(|link| &link.name);
        let place = name.map_or("this router".into(), ToString::to_string);
        let has_rate = link.map_or(self.transit_rate.is_some(), |link| link.statistics.is_some());
        match load {
            Some(Load::Busy) => {
                findings.add(
                    Reason::TrafficRemains,
                    name,
                    format!("traffic still crosses {place}"),
                );
            }
            Some(Load::Measuring) if !has_rate && self.is_routed_around() => {
                findings.add(
                    Reason::NotMeasured,
                    name,
                    format!("the counters of {place} cannot be read"),
                );
            }
            _ => {}
        }
    }

    /// Why the ports are not down, when they should be.
    pub fn not_shut(&self) -> Vec<Blocker> {
        let mut findings = Findings::default();
        for name in self.open_ports() {
            findings.add(Reason::NotShut, Some(name), format!("{name} could not be shut"));
        }
        findings.into_blockers()
    }

    pub fn open_ports(&self) -> impl Iterator<Item = &IfName> {
        let is_open = |link: &&LinkReport| matches!(link.port, PortStatus::Up | PortStatus::Down);
        self.links.iter().filter(is_open).map(|link| &link.name)
    }
}
