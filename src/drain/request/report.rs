//! A request's phase and blockers.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Request, Stage};
use crate::drain::blockers::Findings;
use crate::drain::config::Policy;
use crate::drain::evidence::Evidence;
use crate::drain::state::{Blocker, Phase, Reason, Step};
use crate::drain::{Protocol, World};
use crate::time::{Since, Time};

/// Two Hellos at the default interval, and two rounds of other routers' LSAs.
const RESIGNATION: Duration = Duration::from_secs(35);

impl Request {
    pub(super) fn describe(
        &mut self,
        world: &World,
        policy: &Policy,
        evidence: Evidence,
        is_sure: bool,
        queue: Option<Blocker>,
    ) {
        let now = world.now;
        let is_shutting = matches!(self.stage, Stage::Committing { .. } | Stage::Shut);
        let is_shut = self.stage == Stage::Shut && evidence.open_ports().next().is_none();
        let is_admitted = self.objections.is_none();
        let is_done = is_admitted && (is_shut || !self.spec.shuts_ports() && evidence.is_drained());
        let step = match is_shutting {
            _ if !is_admitted => Step::Checking,
            true => Step::Shutting,
            false => evidence.step(),
        };
        if is_shutting && self.report.step != Some(Step::Shutting) {
            self.timers.stuck = Since::default();
        }
        self.timers.stuck.update(now, !is_done && is_admitted);
        let mut findings = Findings::default();
        for (link, _, router) in &self.stranded {
            let finding = format!("{link} is shut, and there is no other path to {router} now");
            findings.add(Reason::OtherPathFailed, Some(link), finding);
        }
        let mut blockers = self.blockers(now, policy, &evidence, is_sure);
        blockers.extend(queue.into_iter().chain(findings.into_blockers()));
        blockers.extend(self.objections.iter().flatten().cloned());

        // Once the port is going down, the evidence that allowed it cannot be gathered again.
        let stays_drained = self.stage == Stage::Shut && self.report.phase == Phase::Drained;
        let phase = if is_shut && is_admitted && self.stranded.is_empty() {
            Phase::ShutDown
        } else if !blockers.is_empty() {
            Phase::Blocked
        } else if is_admitted && (evidence.is_drained() || stays_drained) {
            Phase::Drained
        } else {
            Phase::Draining
        };
        let own_prefixes = world.protocols_in(&self.spec.scope).flat_map(Protocol::own_prefixes);
        let cut = own_prefixes.filter(|(on, _)| self.spec.node || self.record.held.contains(on));
        let report = &mut self.report;
        report.enter(now, phase, (!is_done).then_some(step));
        report.will_cut =
            cut.map(|(_, prefix)| prefix).collect::<BTreeSet<_>>().into_iter().collect();
        report.blocker = blockers;
        report.forced = self.record.forced.then_some(true);
        (report.interface, report.lsp) = (evidence.links, evidence.lsps.all);
        report.adjacency = evidence.adjacencies;
        (report.transit, report.statistics) = (evidence.transit, evidence.transit_rate);
        if is_shut {
            report.forget_traffic();
        }
    }

    /// Nothing counts as a blocker until waiting has stopped being normal.
    fn blockers(
        &self,
        now: Time,
        policy: &Policy,
        evidence: &Evidence,
        is_sure: bool,
    ) -> Vec<Blocker> {
        let pause = match evidence.step() {
            Step::Resigning => policy.hold_time.max(RESIGNATION),
            Step::RaisingCost => policy.hold_time.max(2 * policy.loop_free.step_interval),
            _ => policy.hold_time,
        };
        let is_overdue = self.timers.stuck.at_least(now, policy.convergence_timeout + pause);
        if matches!(self.stage, Stage::Committing { .. } | Stage::Shut) {
            return if is_overdue { evidence.not_shut() } else { Vec::new() };
        }
        let is_last_resort = evidence.is_last_resort()
            && !self.spec.is_forced()
            && (is_sure || self.report.phase == Phase::Blocked);
        let is_unanswered = evidence.used_by_far_end().next().is_some()
            && !self.may_release(policy)
            && !(self.spec.is_forced() && evidence.is_last_resort())
            && self.timers.advertised.at_least(now, policy.far_end_timeout);
        let mut blockers = evidence.blockers();
        blockers.retain(|blocker| match blocker.reason {
            _ if is_overdue => true,
            Reason::NotPresent => true,
            Reason::LastResort => is_last_resort,
            Reason::FarEndNotDrained => is_unanswered,
            Reason::LspsRemain => self.are_lsps_overdue(now, policy),
            _ => false,
        });
        blockers
    }
}
