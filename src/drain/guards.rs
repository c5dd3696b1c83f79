//! What a request must pass before it touches the network.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::World;
use super::blockers::Findings;
use super::config::{Author, Guards, LastResort, Spec};
use super::load::{self, Taker};
use super::memory::FarEnds;
use super::state::{Blocker, PortStatus, Reason};
use crate::dataplane::IfName;

/// What this router's other requests are doing.
#[derive(Default)]
pub struct Others {
    /// The links whose routes any request moves, and the ports that any has shut.
    pub rerouted: BTreeSet<IfName>,
    pub shut: BTreeSet<IfName>,
    pub far_ends: FarEnds,
    /// How many of the others hold links, and how many have shut ports.
    pub holding: usize,
    pub shutting: usize,
}

pub struct Applicant<'a> {
    pub spec: &'a Spec,
    pub links: &'a BTreeSet<IfName>,
    pub author: Option<&'a Author>,
}

impl Applicant<'_> {
    /// The address whose route must be known before there can be a verdict.
    pub fn client(&self) -> Option<IpAddr> {
        let is_at_risk = self.spec.shuts_ports() && self.spec.last_resort != LastResort::Force;
        self.author?.source.filter(|source| is_at_risk && !source.is_loopback())
    }

    /// `None` while it is too early to say. Once it `is_overdue`, what is known has to do.
    pub fn objections(
        &self,
        world: &World,
        guards: &Guards,
        others: &Others,
        is_overdue: bool,
    ) -> Option<Vec<Blocker>> {
        let mut findings = Findings::default();
        let new = self.links - &others.rerouted;
        for link in self.links.difference(&others.shut).filter(|link| guards.protects(world, link))
        {
            findings.add(Reason::Protected, Some(link), format!("{link} may never be drained"));
        }
        let is_forming = || world.protocols.iter().any(|it| it.is_forming(world.now));
        if !new.is_empty() && (guards.max_drains.is_some() || guards.max_utilization.is_some()) {
            let is_unmeasured = guards.max_utilization.is_some() && !world.has_rates;
            if !is_overdue && (is_forming() || is_unmeasured) {
                return None;
            } else if is_unmeasured {
                findings.add(Reason::Overload, None, "the counters cannot be read".into());
            }
            self.count_drains(world, guards, others.holding, false, &mut findings);
            self.weigh_load(world, guards, others, &mut findings);
        }
        if let Some(client) = self.client().filter(|_| !self.links.is_subset(&others.shut)) {
            let egress = world.egresses.get(&client)?;
            if let Some(link) = self.link_to_client(world, client, egress.as_ref()) {
                let finding = format!("shutting {link} would cut off {client}, who asked for it");
                findings.add(Reason::ManagementPath, Some(link), finding);
            }
        }
        Some(findings.into_blockers())
    }

    /// Drains that began at the same moment have not seen each other, so the limit is checked again
    /// before a port is shut.
    pub fn must_wait_its_turn(
        &self,
        world: &World,
        guards: &Guards,
        others: &Others,
    ) -> Option<Blocker> {
        let mut findings = Findings::default();
        self.count_drains(world, guards, others.shutting, true, &mut findings);
        findings.into_blockers().pop()
    }

    fn count_drains(
        &self,
        world: &World,
        guards: &Guards,
        own: usize,
        only_earlier: bool,
        findings: &mut Findings,
    ) {
        let Some(limit) = guards.max_drains.map(usize::from) else { return };
        let seen = world.protocols.iter().flat_map(|it| it.other_drains(self.links));
        let names =
            BTreeSet::from_iter(seen.filter(|it| it.goes_first || !only_earlier).map(|it| it.name));
        if names.len() + own >= limit {
            let here = match own {
                0 => None,
                1 => Some("another request here".into()),
                _ => Some(format!("{own} other requests here")),
            };
            for name in here.into_iter().chain(names) {
                findings.add(
                    Reason::TooManyDrains,
                    None,
                    format!("{name} counts against max-drains, which is {limit}"),
                );
            }
        }
    }

    /// The traffic of our other drains may not have moved yet, so it is counted too.
    fn weigh_load(&self, world: &World, guards: &Guards, others: &Others, findings: &mut Findings) {
        let Some(ceiling) = guards.max_utilization.filter(|_| !self.spec.node) else { return };
        for Taker { interface, utilization_after, .. } in
            load::takers(world, guards, &(self.links | &others.rerouted))
        {
            let finding = match utilization_after {
                Some(percent) if percent <= ceiling.into() => continue,
                Some(percent) => {
                    format!("{interface} could be {percent}% full, and the ceiling is {ceiling}%")
                }
                None => format!(
                    "the capacity of {interface} is not known, and must be set under guards"
                ),
            };
            findings.add(Reason::Overload, Some(&interface), finding);
        }
    }

    /// The link that the client cannot do without: it talks to that link's address, or its route
    /// leads there and none of ours would take over.
    fn link_to_client(
        &self,
        world: &World,
        client: IpAddr,
        egress: Option<&IfName>,
    ) -> Option<&IfName> {
        let called = self.author.and_then(|author| author.destination);
        let has = |link: &IfName, test: &dyn Fn(&ipnet::IpNet) -> bool| {
            (world.port)(link) == PortStatus::Up
                && (world.details)(link).is_some_and(|it| it.all_addresses().any(|own| test(&own)))
        };
        if let Some(link) =
            self.links.iter().find(|link| has(link, &|own| called == Some(own.addr())))
        {
            return Some(link);
        }
        let link = self.links.get(egress?)?;
        let reroutes = world.protocols.iter().flat_map(|it| it.reroutes(self.links));
        let best = reroutes
            .filter(|it| it.prefix.contains(&client))
            .max_by_key(|it| it.prefix.prefix_len());
        let is_attached = has(link, &|own| own.contains(&client));
        (is_attached || best.is_none_or(|it| it.after.is_empty())).then_some(link)
    }
}

impl Guards {
    fn protects(&self, world: &World, link: &IfName) -> bool {
        self.interface.iter().any(|it| it.protected && (world.carriers)(&it.name).contains(link))
    }

    /// In bits a second.
    pub(super) fn capacity(&self, world: &World, link: &IfName) -> Option<u64> {
        let configured =
            self.interface.iter().find(|it| it.name == *link).and_then(|it| it.capacity);
        configured.or_else(|| (world.details)(link)?.speed)
    }
}
