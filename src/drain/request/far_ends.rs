//! What a request does about the routers at the other end of its links.

use super::{Request, Timers};
use crate::drain::config::{Policy, Release};
use crate::drain::evidence::Evidence;
use crate::drain::state::Step;
use crate::drain::{Dependent, Protocol, World};
use crate::time::{Since, Time};

impl Request {
    /// Looks for a path to the far end of each shut link. If there is none, the link may come back.
    pub(super) fn watch_other_paths(&mut self, world: &World, policy: &Policy) {
        let record = &mut self.record;
        let is_unsure = |it: &&dyn Protocol| it.is_forming(world.now) || it.is_calculating();
        let unsure = &mut self.timers.unsure;
        unsure.update(world.now, !record.shut.is_empty() && world.protocols.iter().any(is_unsure));
        if self.spec.node || self.spec.is_forced() || record.shut.is_empty() {
            self.stranded.clear();
        } else if unsure.start().is_none() || unsure.at_least(world.now, policy.restore_timeout) {
            let shut = record.far_ends.iter().filter(|(link, _)| record.shut.contains(link));
            let lost = shut.flat_map(|(link, seen)| {
                world.protocols.iter().filter_map(move |it| {
                    let &router = seen.get(&it.id())?;
                    it.cannot_reach(link, router).then(|| (link.clone(), it.id(), router))
                })
            });
            self.stranded = lost.collect();
        }
        for (link, protocol, router) in self.stranded.extract_if(.., |_| policy.reopen_when_needed)
        {
            if record.shut.remove(&link) {
                tracing::warn!("{link} is brought up again, since {router} has no other path");
            }
            record.dependents.entry(protocol).or_default().push((link, Dependent::Router(router)));
        }
    }

    pub(super) fn may_release(&self, policy: &Policy) -> bool {
        match policy.release_far_end {
            Release::BeforeShutdown => self.spec.shuts_ports(),
            Release::Always => true,
            Release::Never => false,
        }
    }

    /// Ends the adjacency with each far end that did not answer, and forms it again if the link
    /// turns out to be needed.
    pub(super) fn release_far_ends(
        &mut self,
        now: Time,
        policy: &Policy,
        evidence: &Evidence,
        is_held_back: bool,
    ) {
        if evidence.is_last_resort() && !self.spec.is_forced()
            || !self.may_release(policy)
            || is_held_back
        {
            return self.released.clear();
        }
        // Even under force, releasing the only path would just lose its traffic sooner.
        self.released.retain(|link| !evidence.is_needed(link));
        // Some routers drop the LSPs on a link when its adjacency ends.
        if self.timers.advertised.at_least(now, policy.far_end_timeout) && !evidence.has_lsps() {
            for link in evidence.used_by_far_end().filter(|link| !evidence.is_needed(link)) {
                if self.released.insert(link.clone()) {
                    self.timers.stuck = Since::default();
                }
            }
        }
    }

    /// Comes after the far end has left: while it routes over the link, its packets need labels
    /// there. The adjacencies return if they turn out to be needed.
    pub(super) fn end_adjacencies(
        &mut self,
        now: Time,
        policy: &Policy,
        evidence: &Evidence,
        is_sure: bool,
    ) {
        let is_needed = evidence.needs_adjacencies();
        let Timers { may_depart, routed_around, .. } = &mut self.timers;
        may_depart.update(now, !is_needed && evidence.step() == Step::EndingAdjacencies);
        if is_needed && is_sure {
            self.record.departed.clear();
        } else if may_depart.at_least(now, policy.signal_delay) {
            self.record.departed.extend(evidence.open.iter().cloned());
        }
        // Traffic within the threshold does not hold up the request, but must not be dropped either.
        self.is_closed = evidence.is_drained()
            && routed_around.at_least(now, policy.hold_time)
            && now - self.last_labelled >= policy.hold_time;
    }
}
