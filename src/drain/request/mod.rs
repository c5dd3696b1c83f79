//! One request, from the first check to the shut port.
//!
//! | File | Holds |
//! |---|---|
//! | `admission` | its window, its deadline and the guards |
//! | `far_ends` | releasing neighbors, ending adjacencies, and watching the other paths |
//! | `report` | its phase and blockers |

mod admission;
mod far_ends;
mod report;

use std::collections::BTreeSet;
use std::time::Duration;

use super::config::{Author, LastResort, Policy, Spec};
use super::evidence::Evidence;
use super::guards::Others;
use super::listing::Listing;
use super::memory::{FarEnds, Record};
use super::meter::{Meters, Traffic};
use super::state::{Blocker, Phase, Reason, Report, Step, costs};
use super::{Departure, Hold, Protocol, ProtocolId, Resource, Urgency, World};
use crate::dataplane::IfName;
use crate::time::{Since, Time};
use crate::topology::RouterId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// Outside its window.
    Dormant,
    /// New or changed, and not past the guards yet.
    Checking,
    /// The links are held, and the evidence decides the phase.
    Draining,
    /// The decision to shut is being stored, so that no restart can bring the ports back up.
    Committing {
        stored: Option<Time>,
    },
    /// The ports have been told to go down.
    Shut,
    Cancelled,
}

#[derive(Default)]
struct Timers {
    last_resort: Since,
    advertised: Since,
    /// LSPs have been asked to move, and some have not.
    rerouting: Since,
    /// Only adjacencies are left to end, and nothing needs them.
    may_depart: Since,
    routed_around: Since,
    /// The request has been short of its goal, with no step forward.
    stuck: Since,
    checking: Since,
    /// A protocol has not been sure of its routes.
    unsure: Since,
}

pub struct Request {
    /// What the configuration asks for, and what is being carried out. They differ while the guards
    /// hold a change back.
    pub wanted: Spec,
    spec: Spec,
    /// Present while they do. It is empty if they have yet to decide.
    objections: Option<Vec<Blocker>>,
    pub description: Option<String>,
    stage: Stage,
    /// What it has done and found, as far as that must outlive a restart.
    record: Record,
    /// The held links whose adjacency has been ended.
    released: BTreeSet<IfName>,
    /// What LSPs are to leave, and whether the time has come to ask them.
    resources: BTreeSet<Resource>,
    is_signalling: bool,
    lsps: Listing,
    /// No labelled packet has come for a hold time.
    is_closed: bool,
    timers: Timers,
    meters: Meters,
    last_measured: Time,
    last_labelled: Time,
    /// When the guards are next asked, if they have objected.
    next_check: Time,
    /// When its window next opens or closes.
    pub alarm: Option<Time>,
    /// The shut links whose far end has no path left.
    stranded: Vec<(IfName, ProtocolId, RouterId)>,
    pub report: Report,
}

impl Request {
    /// `record` is from before a restart.
    pub fn new(now: Time, spec: Spec, author: Option<&Author>, record: Option<Record>) -> Self {
        let mut record =
            record.unwrap_or_else(|| Record { author: author.cloned(), ..Record::default() });
        let may_cancel = spec.last_resort == LastResort::Cancel || spec.give_up_after.is_some();
        let cancelled = record.cancelled.take().filter(|_| may_cancel);
        record.reopened.clear();
        let mut request = Self {
            spec: record.terms.clone().unwrap_or_else(|| spec.clone()),
            wanted: spec,
            objections: None,
            description: None,
            next_check: now,
            alarm: None,
            stranded: Vec::new(),
            stage: Stage::Checking,
            record,
            released: BTreeSet::new(),
            resources: BTreeSet::new(),
            is_signalling: false,
            lsps: Listing::default(),
            is_closed: false,
            timers: Timers::default(),
            meters: Meters::default(),
            last_measured: now,
            last_labelled: now,
            report: Report::new(now, Phase::Draining),
        };
        if let Some((reason, message)) = cancelled {
            request.cancel(now, Blocker { reason, interface: Vec::new(), message });
        }
        request
    }

    /// A changed request starts again, but keeps what it has of the links that it still names. Any
    /// commit may have changed the guards.
    pub fn with_spec(mut self, spec: Spec, author: Option<&Author>) -> Self {
        self.next_check = Time::START;
        if spec != self.wanted {
            (self.wanted, self.stage, self.record.cancelled) = (spec, Stage::Checking, None);
            (self.record.author, self.record.blocked_since) = (author.cloned(), None);
            self.timers.stuck = Since::default();
        }
        self
    }

    pub fn held(&self) -> &BTreeSet<IfName> {
        &self.record.held
    }

    /// The links whose routes it moves.
    pub fn rerouted(&self, world: &World) -> impl Iterator<Item = &IfName> {
        let moves_routes = !self.spec.leaves_routes(world.protocols);
        self.record.held.iter().filter(move |_| moves_routes)
    }

    pub fn far_ends(&self) -> &FarEnds {
        &self.record.far_ends
    }

    pub fn shut(&self) -> &BTreeSet<IfName> {
        &self.record.shut
    }

    pub fn holds(&self, protocol: &ProtocolId) -> impl Iterator<Item = (&IfName, Hold)> {
        let links =
            self.spec.scope.covers(protocol).then_some(&self.record.held).into_iter().flatten();
        links.map(|link| {
            (link, if self.released.contains(link) { Hold::Release } else { self.record.hold() })
        })
    }

    pub fn resources(
        &self,
        protocol: &ProtocolId,
        policy: &Policy,
    ) -> impl Iterator<Item = (&Resource, Urgency)> {
        let urgency = match (self.is_signalling, self.spec.evicts()) {
            (false, _) => Urgency::Refuse,
            (true, false) => Urgency::Ask,
            (true, true) => Urgency::Evict(policy.reroute_timeout),
        };
        let resources = self.spec.scope.covers(protocol).then_some(&self.resources);
        resources.into_iter().flatten().map(move |resource| (resource, urgency))
    }

    pub fn departures(
        &self,
        protocol: &ProtocolId,
    ) -> impl Iterator<Item = (&Resource, Departure)> {
        let departure = if self.is_closed { Departure::Close } else { Departure::Signal };
        let resources = self.spec.scope.covers(protocol).then_some(&self.record.departed);
        resources.into_iter().flatten().map(move |resource| (resource, departure))
    }

    /// Whether only an event can move it on, and no timer.
    pub fn is_at_rest(&self) -> bool {
        matches!(
            self.report.phase,
            Phase::Scheduled | Phase::ShutDown | Phase::Cancelled | Phase::Expired
        )
    }

    pub fn record(&self) -> Record {
        self.record.clone()
    }

    pub fn measure(
        &mut self,
        now: Time,
        traffic: &Traffic,
        protocols: &[&dyn Protocol],
        hold_time: Duration,
    ) {
        self.last_measured = now;
        let mut labelled = self.record.held.iter().filter_map(|link| traffic.labelled.get(link));
        if labelled.any(|flow| flow.received > 0) {
            self.last_labelled = now;
        }
        self.meters.links.retain(|link, _| self.record.held.contains(link));
        let flows =
            if self.spec.leaves_routes(protocols) { &traffic.labelled } else { &traffic.ports };
        for (link, flow) in
            self.record.held.iter().filter_map(|link| Some((link, flows.get(link)?)))
        {
            let [received, sent] = self.meters.links.entry(link.clone()).or_default();
            received.record(now, flow.received, hold_time);
            sent.record(now, flow.sent, hold_time);
        }
        if self.spec.node {
            let prefixes = protocols.iter().flat_map(|protocol| protocol.own_prefixes());
            let edges = prefixes.map(|(interface, _)| interface).collect();
            if let Some(packets) = traffic.transit(&self.record.held, &edges) {
                self.meters.transit.record(now, packets, hold_time);
            }
        }
    }

    /// `stored` is this request's record on disk.
    pub fn advance(
        &mut self,
        world: &World,
        policy: &Policy,
        stored: Option<&Record>,
        others: &Others,
    ) {
        self.follow_window(world);
        if !matches!(self.stage, Stage::Dormant | Stage::Cancelled) {
            self.ask_guards(world, policy, others);
            match self.record.terms {
                Some(_) => self.pursue(world, policy, stored, others),
                None => self.describe_objections(world.now),
            }
            self.keep_deadline(world);
        }
        if matches!(self.stage, Stage::Dormant | Stage::Cancelled) {
            self.record.retain(|_| false);
            self.released.clear();
            self.resources.clear();
            self.record.departed.clear();
            (self.record.terms, self.record.blocked_since, self.objections) = Default::default();
        }
        self.report.requested_by = self.record.author.as_ref().map(|author| author.name.clone());
    }

    fn pursue(&mut self, world: &World, policy: &Policy, stored: Option<&Record>, others: &Others) {
        let now = world.now;
        let is_new = self.stage == Stage::Checking;
        self.retarget(world, others);
        self.watch_other_paths(world, policy);
        let mut evidence =
            Evidence::gather(world, &self.spec, &self.record, &self.resources, &mut self.lsps);
        self.observe(now, policy, &evidence);
        evidence.read_meters(now, &self.meters, policy, self.timers.routed_around.start());

        // While adjacencies are forming, the other path may just not be known yet.
        let is_sure =
            !world.protocols_in(&self.spec.scope).any(|protocol| protocol.is_forming(now));
        let is_last_resort =
            is_new && is_sure || self.timers.last_resort.at_least(now, policy.convergence_timeout);
        let is_final = |blocker: &Blocker| match blocker.reason {
            Reason::LastResort => is_last_resort,
            Reason::LspsRemain => self.are_lsps_overdue(now, policy),
            _ => false,
        };
        if self.spec.last_resort == LastResort::Cancel
            && self.record.shut.is_empty()
            && let Some(cause) = evidence.blockers().into_iter().find(is_final)
        {
            return self.cancel(now, cause);
        }

        // A last resort will never be quiet. Whatever can move is given the time to.
        let is_forced = self.spec.is_forced() && evidence.is_last_resort();
        let may_shut = self.spec.shuts_ports()
            && match is_forced {
                true => {
                    self.timers.advertised.at_least(now, policy.far_end_timeout + policy.hold_time)
                        && !evidence.has_lsps()
                }
                false => evidence.is_drained(),
            };
        let is_waiting = self.spec.shuts_ports()
            && self.objections.is_none()
            && self.record.shut != self.record.held
            && (evidence.is_advertised() || !self.released.is_empty());
        let queue = is_waiting
            .then(|| {
                self.applicant(&self.record.held).must_wait_its_turn(world, &policy.guards, others)
            })
            .flatten();
        let is_held_back = queue.is_some() || self.objections.is_some();
        let may_shut = may_shut && !is_held_back;
        let is_calculating = world.protocols.iter().any(|protocol| protocol.is_calculating());
        let record = &mut self.record;
        self.stage = match self.stage {
            _ if record.shut == record.held && !record.held.is_empty() => Stage::Shut,
            Stage::Draining if may_shut => Stage::Committing { stored: None },
            Stage::Committing { stored: None } if may_shut => {
                let is_stored = stored.is_some_and(|stored| stored.shutting == record.held);
                Stage::Committing { stored: is_stored.then_some(now) }
            }
            // The last check, on counters and routes that are newer than the decision.
            Stage::Committing { stored: Some(time) }
                if may_shut && self.last_measured > time && !is_calculating =>
            {
                (record.shut, record.forced) = (record.held.clone(), is_forced);
                Stage::Shut
            }
            waiting @ Stage::Committing { .. } if may_shut => waiting,
            _ => Stage::Draining,
        };
        record.forced &= self.stage == Stage::Shut;
        record.shutting = match self.stage {
            Stage::Committing { .. } => record.held.clone(),
            _ => BTreeSet::new(),
        };
        if self.stage != Stage::Shut {
            self.release_far_ends(now, policy, &evidence, is_held_back);
            self.end_adjacencies(now, policy, &evidence, is_sure);
        }
        self.describe(world, policy, evidence, is_sure, queue);
    }

    /// A bundle stands for its members. One that is shut stays so, even if it leaves the bundle.
    fn named_links(&mut self, world: &World) -> BTreeSet<IfName> {
        let mut earlier = std::mem::take(&mut self.record.members);
        let mut links = BTreeSet::new();
        for name in &self.spec.interface {
            let mut members = &earlier.remove(name).unwrap_or_default() & &self.record.shut;
            members.extend((world.carriers)(name).into_iter().filter(|it| it != name));
            if members.is_empty() {
                links.insert(name.clone());
            } else {
                links.extend(members.iter().cloned());
                self.record.members.insert(name.clone(), members);
            }
        }
        links
    }

    /// Takes hold of the links that the request stands for now.
    fn retarget(&mut self, world: &World, others: &Others) {
        let mut links = match self.spec.node {
            // A port stays shut for the maintenance, even if its protocol is taken off it.
            true => &self.spec.links(world) | &self.record.shut,
            false => self.named_links(world),
        };
        if self.objections.is_some() {
            links.retain(|link| self.record.held.contains(link) || others.shut.contains(link));
        }
        let resources = self.spec.resources(world, &links);
        if !resources.is_subset(&self.resources) {
            (self.is_signalling, self.timers.advertised) = Default::default();
        }
        self.record.departed.retain(|resource| resources.contains(resource));
        self.resources = resources;
        self.record.retain(|link| links.contains(link));
        self.released.retain(|link| links.contains(link));
        // A port that another request has shut stays shut for this one too, with no gap.
        self.record.shut =
            if self.spec.shuts_ports() { &links & &others.shut } else { BTreeSet::new() };
        let far_ends = others.far_ends.iter().filter(|(link, _)| self.record.shut.contains(link));
        self.record.far_ends.extend(far_ends.map(|(link, seen)| (link.clone(), seen.clone())));
        (self.record.held, self.record.protocols) = (links, self.spec.scope.clone());
        self.record.node = self.spec.node;
    }

    fn observe(&mut self, now: Time, policy: &Policy, evidence: &Evidence) {
        self.record.dependents.clone_from(&evidence.found);
        for link in &evidence.links {
            for (id, neighbor) in
                link.protocol.iter().filter_map(|it| Some((&it.id, it.usage.neighbor?)))
            {
                self.record
                    .far_ends
                    .entry(link.name.clone())
                    .or_default()
                    .insert(id.clone(), neighbor);
            }
        }

        let timers = &mut self.timers;
        let is_stepping =
            matches!(self.report.step, Some(Step::RaisingCost | Step::AwaitingFarEnd));
        let has_stepped = is_stepping && !self.report.costs().eq(costs(&evidence.links));
        let has_resigned =
            self.report.step == Some(Step::Resigning) && evidence.step() != Step::Resigning;
        if has_stepped
            || has_resigned
            || timers.last_resort.start().is_some() && !evidence.is_last_resort()
        {
            timers.stuck = Since::default();
        }
        timers.last_resort.update(now, evidence.is_last_resort());
        timers.advertised.update(now, evidence.is_advertised());
        // RFC 5817 §4: head ends must know of the drain before they look for other paths.
        self.is_signalling |= timers.advertised.at_least(now, policy.signal_delay);
        timers.rerouting.update(now, self.is_signalling && evidence.has_lsps());
        timers.routed_around.update(now, evidence.is_routed_around());
        if evidence.step() == Step::Rerouting && !self.are_lsps_overdue(now, policy)
            || evidence.step() == Step::EndingAdjacencies
                && evidence.adjacencies.iter().any(|it| it.is_ending)
        {
            self.timers.stuck = Since::default();
        }
    }

    /// Only a head end knows that an LSP has no other path, and it tells by not moving it.
    fn are_lsps_overdue(&self, now: Time, policy: &Policy) -> bool {
        !self.spec.evicts() && self.timers.rerouting.at_least(now, policy.reroute_timeout)
    }

    fn cancel(&mut self, now: Time, cause: Blocker) {
        (self.stage, self.record.cancelled) =
            (Stage::Cancelled, Some((cause.reason, cause.message.clone())));
        let cancelled = Report::new(now, Phase::Cancelled);
        self.report = Report { started: self.report.started, blocker: vec![cause], ..cancelled };
    }
}
