//! Whether a request is in force: its window, the guards and its deadline.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use super::{Request, Stage};
use crate::dataplane::IfName;
use crate::drain::World;
use crate::drain::config::Policy;
use crate::drain::guards::{Applicant, Others};
use crate::drain::state::{Blocker, Phase, Report, Step};
use crate::drain::window::Period;

/// Asking the guards takes a route calculation.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

impl Request {
    /// The client whose route the guards need.
    pub fn client(&self) -> Option<IpAddr> {
        self.applicant(&self.record.held).client().filter(|_| self.stage == Stage::Checking)
    }

    pub(super) fn applicant<'a>(&'a self, links: &'a BTreeSet<IfName>) -> Applicant<'a> {
        Applicant { spec: &self.spec, links, author: self.record.author.as_ref() }
    }

    pub(super) fn follow_window(&mut self, world: &World) {
        let (now, window) = (world.now, self.spec.window);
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

    /// Until it has passed, a changed request keeps what it has and takes nothing more.
    pub(super) fn pass_guards(&mut self, world: &World, policy: &Policy, others: &Others) -> bool {
        if self.record.admitted || world.now < self.next_check {
            return self.record.admitted;
        }
        let links = self.spec.links(world);
        let objections = self.applicant(&links).objections(world, &policy.guards, others);
        self.record.admitted = objections.as_ref().is_some_and(Vec::is_empty);
        if !self.record.admitted {
            self.next_check =
                world.now + objections.as_ref().map_or(Duration::ZERO, |_| CHECK_INTERVAL);
            let report = &mut self.report;
            report.blocker = objections.unwrap_or_else(|| match report.step {
                Some(Step::Checking) => report.blocker.clone(),
                _ => Vec::new(),
            });
            let phase = if report.blocker.is_empty() { Phase::Draining } else { Phase::Blocked };
            report.enter(world.now, phase, Some(Step::Checking));
        }
        self.record.admitted
    }

    /// A port that is shut stays so: someone may be working on it.
    pub(super) fn keep_deadline(&mut self, world: &World) {
        let Some(limit) = self.spec.give_up_after.filter(|_| self.stage != Stage::Cancelled) else {
            return;
        };
        self.record.blocked_since.take_if(|_| self.report.step.is_none());
        let Some(first) = self.report.blocker.first().filter(|_| self.record.shut.is_empty())
        else {
            return;
        };
        let since = *self.record.blocked_since.get_or_insert(world.date);
        if world.date.duration_since(since).as_secs() >= limit.into() {
            let message = format!("given up after {limit} s: {}", first.message);
            self.cancel(world.now, Blocker { message, ..first.clone() });
        }
    }
}
