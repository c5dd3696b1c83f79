//! The way back: the port up, the adjacency formed at the maximum cost, and only then the old cost.

use super::config::Policy;
use super::evidence::survey;
use super::memory::Record;
use super::state::{LinkReport, Phase, PortStatus, ProtocolReport, Report, Step};
use super::{Advertised, FarEnd, Hold, ProtocolId, World};
use crate::dataplane::IfName;
use crate::time::{Since, Time};

pub struct Restore {
    links: Record,
    /// Whether there was anything to wait for. If not, there is nothing to let settle either.
    has_waited: bool,
    ready: Since,
    lowering: Since,
    pub report: Report,
}

impl Restore {
    /// `earlier` is a restore under the same name that has not finished.
    pub fn new(now: Time, let_go: Record, earlier: Option<Self>) -> Self {
        let mut links = let_go.into_restore();
        if let Some(earlier) = earlier.filter(|earlier| !earlier.is_lowering()) {
            links.absorb(earlier.links);
        }
        let (ready, lowering) = Default::default();
        let report = Report::new(now, Phase::Restoring);
        Self { links, has_waited: false, ready, lowering, report }
    }

    fn is_lowering(&self) -> bool {
        self.lowering.start().is_some()
    }

    /// Leaves out the links that a request holds: they are not coming back yet.
    pub fn hand_over(&mut self, is_held: impl Fn(&IfName) -> bool) {
        self.links.retain(|link| !is_held(link));
    }

    pub fn holds(&self, protocol: &ProtocolId) -> impl Iterator<Item = (&IfName, Hold)> {
        let is_holding = !self.is_lowering() && self.links.protocols.covers(protocol);
        self.links.held.iter().filter(move |_| is_holding).map(|link| (link, self.links.hold()))
    }

    pub fn record(&self) -> Record {
        self.links.clone()
    }

    /// Says whether there is more to do.
    pub fn advance(&mut self, world: &World, policy: &Policy) -> bool {
        let now = world.now;
        self.report.interface = survey(world, &self.links.protocols, &self.links.held);
        let links = &self.report.interface;
        let is_overdue = now - self.report.started >= policy.restore_timeout;

        if self.is_lowering() {
            let is_normal = |it| matches!(it, Advertised::Normal | Advertised::NotNeeded);
            let is_told = !links.iter().any(|link| link.any(|usage| !is_normal(usage.advertised)));
            // The far end gets time to follow. It may have a drain of its own, and so never will.
            let has_followed = self.links.node
                || self.lowering.at_least(now, policy.far_end_timeout)
                || !links.iter().any(|link| link.any(|usage| usage.far_end == FarEnd::Drained));
            let is_stepping =
                links.iter().any(|link| link.any(|usage| usage.far_end == FarEnd::Following));
            let series = policy.loop_free.step_interval * policy.loop_free.max_steps.into();
            return !(is_told && has_followed && !is_stepping
                || self.lowering.at_least(now, policy.restore_timeout + series));
        }

        let is_closed = |link: &LinkReport| {
            matches!(link.port, PortStatus::Shut | PortStatus::Down)
                && self.links.reopened.contains(&link.name)
                && (world.is_enabled)(&link.name)
        };
        let is_forming = |link: &LinkReport| {
            let had = |id: &ProtocolId| {
                self.links.far_ends.get(&link.name).is_some_and(|it| it.contains_key(id))
            };
            link.protocol.iter().any(|ProtocolReport { id, usage }| match usage.far_end {
                FarEnd::Forming | FarEnd::Releasing | FarEnd::Released => true,
                FarEnd::Absent => link.port == PortStatus::Up && had(id),
                FarEnd::Using | FarEnd::Following | FarEnd::Drained | FarEnd::NotNeeded => false,
            })
        };
        let awaited = if links.iter().any(is_closed) {
            Some(Step::EnablingPort)
        } else {
            links.iter().any(is_forming).then_some(Step::FormingAdjacency)
        };
        self.has_waited |= awaited.is_some();
        // A node has to learn all of its routes again, and to have them in force.
        let is_learning = self.links.node && world.protocols.iter().any(|it| it.is_calculating());
        let delay = match self.links.node {
            true => policy.restore_delay.max(policy.loop_free.step_interval),
            false => policy.restore_delay,
        };
        self.ready.update(now, awaited.is_none() && (self.ready.start().is_some() || !is_learning));
        let lower = !self.has_waited || self.ready.at_least(now, delay) || is_overdue;
        self.lowering.update(now, lower);
        self.report.step = Some(if lower {
            Step::LoweringCost
        } else {
            awaited.unwrap_or(Step::FormingAdjacency)
        });
        !self.links.held.is_empty()
    }
}
