//! Electing the Designated Router (RFC 2328 §9.4), and whom that makes us adjacent to (§10.4).

use std::net::Ipv4Addr;

use super::interface::Interface;
use super::neighbor::{Event, Neighbor, State};
use crate::time::Time;
use crate::topology::RouterId;

/// Whom a router takes for the Designated Router and its Backup, each by its
/// [`super::neighbor::Peer::handle`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choice {
    pub designated: Option<Ipv4Addr>,
    pub backup: Option<Ipv4Addr>,
}

impl Choice {
    pub fn includes(self, handle: Ipv4Addr) -> bool {
        [self.designated, self.backup].contains(&Some(handle))
    }
}

#[derive(Default)]
pub struct Election {
    pub choice: Choice,
    /// The Wait Timer. The interface is in the state Waiting while it runs.
    pub waiting_until: Option<Time>,
    /// What our last Hello said.
    pub priority: u8,
}

#[derive(Clone, Copy)]
struct Candidate {
    rank: (u8, RouterId),
    handle: Ipv4Addr,
    declares: Choice,
}

/// Steps 2 and 3.
fn choose(candidates: impl Iterator<Item = Candidate> + Clone) -> Choice {
    let eligible = candidates.filter(|it| it.rank.0 > 0);
    let claims = |it: &Candidate| it.declares.designated == Some(it.handle);
    let others = eligible.clone().filter(|it| !claims(it));
    let backup = others.max_by_key(|it| (it.declares.backup == Some(it.handle), it.rank));
    let designated = eligible.filter(claims).max_by_key(|it| it.rank).or(backup);
    Choice { designated: designated.map(|it| it.handle), backup: backup.map(|it| it.handle) }
}

impl Interface {
    pub fn start_election(&mut self, now: Time) {
        let elects = self.link().is_some() && self.kind().has_designated_router();
        let waiting_until = elects.then(|| now + self.config.dead_time());
        self.election = Election { waiting_until, ..Election::default() };
    }

    pub fn is_designated(&self) -> bool {
        self.own_peer().is_some_and(|own| self.election.choice.designated == Some(own.handle()))
    }

    pub fn is_backup(&self) -> bool {
        self.own_peer().is_some_and(|own| self.election.choice.backup == Some(own.handle()))
    }

    /// The Designated Router, if it is another and we are fully adjacent to it.
    pub fn adjacent_designated(&self) -> Option<&Neighbor> {
        let designated = self.election.choice.designated?;
        self.neighbors_in(State::Full).find(|neighbor| neighbor.peer.handle() == designated)
    }

    /// While it is drained, an interface leaves both offices to others, if there are any to take them.
    pub fn priority(&self) -> u8 {
        let stands_down = match &self.handover {
            Some(handover) => handover.has_resigned(),
            None => self.hold.is_some() && !self.is_designated() && self.has_other_candidates(),
        };
        if stands_down { 0 } else { self.config.priority }
    }

    fn has_other_candidates(&self) -> bool {
        self.neighbors.values().any(|neighbor| neighbor.priority > 0)
    }

    /// The event BackupSeen (§10.5).
    fn has_seen_backup(&self) -> bool {
        self.neighbors_in(State::TwoWay).any(|Neighbor { peer, declares, .. }| {
            declares.backup.or(declares.designated) == Some(peer.handle())
        })
    }

    /// Brings the election and the adjacencies up to date. With no news it changes nothing, so it
    /// stands for all of the events of §9.2.
    pub fn elect(&mut self, now: Time) {
        let Some(own) = self.own_peer().filter(|_| self.kind().has_designated_router()) else {
            return self.review_adjacencies(now);
        };
        let (priority, handle) = (self.priority(), own.handle());
        if std::mem::replace(&mut self.election.priority, priority) != priority {
            self.hello_due = Some(now);
        }
        let may_start = priority == 0 || self.has_seen_backup();
        self.election.waiting_until.take_if(|until| may_start || *until <= now);
        let stays = self.handover.as_ref().is_some_and(|handover| !handover.has_resigned());
        if self.election.waiting_until.is_none() && !stays {
            let others = Vec::from_iter(self.neighbors_in(State::TwoWay).map(|it| Candidate {
                rank: (it.priority, it.peer.router_id),
                handle: it.peer.handle(),
                declares: it.declares,
            }));
            let with = |declares| {
                let us = Candidate { rank: (priority, self.own_id), handle, declares };
                choose(others.iter().copied().chain([us]))
            };
            // Step 4. Where our own role has not changed, the second round changes nothing.
            let (before, after) = (self.election.choice, with(with(self.election.choice)));
            if before != after {
                self.election.choice = after;
                self.expect_adjacency(now);
                // A Backup that takes over waits for its next Hello. A router that heard two claim
                // the office would drop its adjacency with the one that loses.
                if before.backup != Some(handle) {
                    self.hello_due = Some(now);
                }
            }
        }
        self.review_adjacencies(now);
    }

    /// The event AdjOK?. An adjacency with a router that claims an office is never torn down for
    /// this, since it may be about to get it.
    fn review_adjacencies(&mut self, now: Time) {
        let (choice, elects) = (self.election.choice, self.kind().has_designated_router());
        let with_all = !elects || self.is_designated() || self.is_backup();
        for neighbor in self.neighbors.values_mut() {
            let handle = neighbor.peer.handle();
            let is_kept = neighbor.state > State::TwoWay && neighbor.declares.includes(handle);
            neighbor.handle(now, Event::AdjOk(with_all || choice.includes(handle) || is_kept));
        }
    }
}
