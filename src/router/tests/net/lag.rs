//! Routers that update their forwarding late, each by its own random delay, and what that does.

use std::net::IpAddr;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Input, Net};
use crate::dataplane::Action;
use crate::lab::ProbeCounts;
use crate::platform::fabric::{Carriage, NodeId};
use crate::time::Time;

/// Enough for a probe to take each of a few equal-cost paths.
const FLOWS: u64 = 4;

pub struct Lag {
    random: StdRng,
    most: Duration,
    /// For each router: when it last calculated, and when that will be in force.
    updates: Vec<(Time, Time)>,
    /// A router whose own traffic is not probed.
    pub away: Option<usize>,
    pub counts: ProbeCounts,
}

impl Net {
    /// From now on probes go only after each change of forwarding, but then from every router.
    pub fn lag(&mut self, seed: u64, most: Duration) {
        self.stop_probes();
        let (random, updates) =
            (StdRng::seed_from_u64(seed), vec![Default::default(); self.hosts.len()]);
        self.lag = Some(Lag { random, most, updates, away: None, counts: ProbeCounts::default() });
    }

    /// Probes after each change of forwarding, as well as all the time.
    pub fn probe_every_change(mut self) -> Self {
        let next_probe = self.next_probe;
        self.lag(0, Duration::ZERO);
        Self { next_probe, ..self }
    }

    /// Says whether it has taken the action over.
    pub(super) fn hold_back(&mut self, node: NodeId, action: &Action) -> bool {
        let Some(Lag { random, most, updates, .. }) = &mut self.lag else { return false };
        let (calculated, in_force) = &mut updates[node];
        let delay = match action {
            Action::SetAdminUp(..) => Duration::ZERO,
            Action::SetRoute(..) | Action::RemoveRoute(_) => {
                if std::mem::replace(calculated, self.now) != self.now {
                    *in_force = (*in_force).max(self.now + most.mul_f64(random.random()));
                }
                *in_force - self.now
            }
            _ => return false,
        };
        self.deliver(delay, node, Input::Late(action.clone()));
        true
    }

    pub(super) fn perform_late(&mut self, node: NodeId, action: Action) {
        let routers = 0..self.hosts.len();
        let families = self.network.families.each().iter();
        let all = families.flat_map(|&it| routers.clone().map(move |to| (to, it)));
        let all = all.map(|(to, is_ipv6)| (to, self.network.loopback(to, is_ipv6)));
        let is_affected = |(_, address): &(NodeId, IpAddr)| match &action {
            Action::SetRoute(prefix, _) | Action::RemoveRoute(prefix) => prefix.contains(address),
            _ => true,
        };
        let targets = Vec::from_iter(all.filter(is_affected));
        self.perform(node, action);
        let Some(Lag { away, counts, .. }) = &mut self.lag else { return };
        let is_present = |it: &NodeId| Some(it + 1) != *away;
        for (to, address) in targets.into_iter().filter(|(to, _)| is_present(to)) {
            for from in routers.clone().filter(is_present).filter(|&from| from != to) {
                counts.ipv6 += FLOWS * u64::from(address.is_ipv6());
                (0..FLOWS).for_each(|_| {
                    counts.add(self.fabric.probe(from, address, Carriage::Ip, counts.sent))
                });
            }
        }
    }
}
