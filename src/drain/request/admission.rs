//! Whether a request is in force: its window, the guards and its deadline.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use super::{Request, Stage};
use crate::dataplane::IfName;
use crate::drain::World;
use crate::drain::config::{Policy, Spec};
use crate::drain::guards::{Applicant, Others};
use crate::drain::meter::Meters;
use crate::drain::state::{Blocker, Phase, Report, Step};
use crate::drain::window::Period;
use crate::time::Time;

/// Asking the guards takes a route calculation.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

impl Request {
    /// The client whose route the guards need.
    pub fn client(&self) -> Option<IpAddr> {
        let applicant = Applicant { spec: &self.wanted, ..self.applicant(&self.record.held) };
        applicant.client().filter(|_| self.objections.is_some())
    }

    pub(super) fn applicant<'a>(&'a self, links: &'a BTreeSet<IfName>) -> Applicant<'a> {
        Applicant { spec: &self.spec, links, author: self.record.author.as_ref() }
    }

    pub(super) fn follow_window(&mut self, world: &World) {
        let (now, window) = (world.now, self.wanted.window);
        self.alarm = window.next_change(world.date).map(|wait| now + wait);
        let phase = match (window.period(world.date, &mut self.record.passed), self.stage) {
            (Period::Within, Stage::Dormant) => return self.stage = Stage::Checking,
            (Period::Within, _) | (_, Stage::Cancelled) => return,
            (Period::Before, _) => Phase::Scheduled,
            (Period::After, _) => Phase::Expired,
        };
        self.stage = Stage::Dormant;
        if self.report.phase != phase {
            self.report = Report { started: self.report.started, ..Report::new(now, phase) };
        }
    }

    /// A new window or deadline asks nothing new of the network. A node's new link does.
    fn is_admitted(&self, links: &BTreeSet<IfName>) -> bool {
        let Spec { window, give_up_after, .. } = self.wanted;
        let terms = self.record.terms.clone().map(|terms| Spec { window, give_up_after, ..terms });
        terms.as_ref() == Some(&self.wanted) && links.is_subset(&self.record.held)
    }

    /// Until it has passed, a request goes on with what it had, and takes nothing more.
    pub(super) fn ask_guards(&mut self, world: &World, policy: &Policy, others: &Others) {
        let (now, links) = (world.now, self.wanted.links(world));
        if self.is_admitted(&links) {
            self.objections = None;
        } else if self.next_check <= now {
            let is_overdue = self.timers.checking.at_least(now, policy.convergence_timeout);
            let applicant = Applicant { spec: &self.wanted, ..self.applicant(&links) };
            match applicant.objections(world, &policy.guards, others, is_overdue) {
                None => self.objections = self.objections.take().or(Some(Vec::new())),
                Some(found) if found.is_empty() => self.objections = None,
                Some(found) => {
                    (self.objections, self.next_check) = (Some(found), now + CHECK_INTERVAL)
                }
            }
        }
        self.timers.checking.update(now, self.objections.is_some());
        // A port that it is taking over from another request must not come up meanwhile.
        let inherited = &(&links & &others.shut) - &self.record.shut;
        if self.objections.is_none() {
            self.carry_out(self.wanted.clone());
        } else if self.wanted.shuts_ports() && !inherited.is_empty() {
            self.carry_out(Spec { interface: &inherited | &self.record.held, ..Spec::default() });
        }
    }

    fn carry_out(&mut self, spec: Spec) {
        if spec.node != self.spec.node {
            self.record.dependents.clear();
        }
        if spec.scope != self.spec.scope {
            self.meters = Meters::default();
        }
        (self.record.terms, self.spec) = (Some(spec.clone()), spec);
    }

    /// For a request that holds nothing yet.
    pub(super) fn describe_objections(&mut self, now: Time) {
        self.report.blocker = self.objections.clone().unwrap_or_default();
        let phase = if self.report.blocker.is_empty() { Phase::Draining } else { Phase::Blocked };
        self.report.enter(now, phase, Some(Step::Checking));
    }

    /// A port that is shut stays so: someone may be working on it.
    pub(super) fn keep_deadline(&mut self, world: &World) {
        let Some(limit) = self.wanted.give_up_after.filter(|_| self.stage != Stage::Cancelled)
        else {
            return;
        };
        self.record.blocked_since.take_if(|_| self.report.step.is_none());
        let Some(first) = self.report.blocker.first().filter(|_| self.record.shut.is_empty())
        else {
            return;
        };
        let since = *self.record.blocked_since.get_or_insert(world.date);
        if world.date.duration_since(since).as_secs() >= limit.into() {
            // Its way out is of no use any more.
            let cause = first.message.rsplit_once("; ").map_or(&*first.message, |(cause, _)| cause);
            let message = format!("given up after {limit} s: {cause}");
            self.cancel(world.now, Blocker { message, ..first.clone() });
        }
    }
}
