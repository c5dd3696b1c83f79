//! The Designated IS of a LAN (§8.4.5), and a change of it that loses nothing.
//!
//! A LAN is named after its Designated IS. When that changes, the routers move to the new name one
//! by one, and until the last has done so there is no path between those who have and those who have
//! not. So we link to both names meanwhile, which makes us a bridge between them, and keep the old
//! pseudonode's LSP if it is ours.

use std::time::Duration;

use super::circuit::{Adjacency, Circuit, Side};
use super::codec::{Level, NodeId, SystemId};
use super::lsdb::Lsdb;
use crate::dataplane::frames::Mac;
use crate::time::Time;

/// A little more than other routers may wait between two instances of an LSP.
const PATIENCE: Duration = Duration::from_secs(35);
/// For the network to calculate its routes on the new name, before the old one goes.
const AFTERMATH: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct Election {
    pub lan_id: Option<NodeId>,
    /// The last one that there was, which outlasts the adjacencies.
    pub last_lan_id: Option<NodeId>,
    /// Another router has won, and has until then to give the LAN its name.
    claim_due: Option<Time>,
    /// The name before, and when we leave it at the latest.
    former: Option<(NodeId, Time)>,
}

impl Election {
    /// The names that we link to.
    pub fn names(&self) -> impl Iterator<Item = NodeId> + use<> {
        self.lan_id.into_iter().chain(self.former.map(|(id, _)| id))
    }

    pub fn is_won_by(&self, system: SystemId) -> bool {
        self.lan_id.is_some_and(|id| id.system == system)
    }

    pub fn is_changing(&self) -> bool {
        self.deadline().is_some()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.claim_due.into_iter().chain(self.former.map(|(_, until)| until)).min()
    }
}

impl Side {
    /// Of the neighbors.
    pub fn best(&self) -> Option<(SystemId, &Adjacency)> {
        self.up().max_by_key(|(_, it)| (it.priority, it.mac))
    }

    /// `own` is the name that we would give the LAN, and `rank` what we stand with.
    fn elect(&mut self, now: Time, own: NodeId, rank: (u8, Mac)) {
        let Some((system, best)) = self.best() else {
            self.election =
                Election { last_lan_id: self.election.last_lan_id, ..Default::default() };
            return;
        };
        let claimed = match (best.priority, best.mac) < rank {
            true => Some(own),
            false => Some(best.lan_id).filter(|id| id.system == system && id.is_lan()),
        };
        let is_alive = |id: &NodeId| *id == own || self.up_with(id.system).is_some();
        let current = self.election.lan_id.filter(is_alive);
        let election = &mut self.election;
        election.claim_due = current
            .filter(|_| claimed.is_none())
            .map(|_| election.claim_due.unwrap_or(now + PATIENCE));
        let is_overdue = election.claim_due.take_if(|due| *due <= now).is_some();
        election.lan_id = claimed.or(current.filter(|_| !is_overdue));
        if let Some(old) = current.filter(|&old| claimed.is_some_and(|new| new != old)) {
            election.former = Some((old, now + PATIENCE));
        }
        if election.lan_id.is_some_and(|id| election.last_lan_id.replace(id) != Some(id)) {
            self.queues.greet(now, [].into_iter());
        }
    }

    fn leave_former_name(&mut self, now: Time, own: SystemId, level: Level, lsdb: &Lsdb) {
        let Some((old, mut until)) = self.election.former else { return };
        let is_joined = |system: SystemId, lan: NodeId| {
            lsdb.links(level, system.node(0)).any(|link| link.to == lan)
                && lsdb.links(level, lan).any(|link| link.to == system.node(0))
        };
        let new = self.election.lan_id;
        let has_moved = |it| !is_joined(it, old) || new.is_some_and(|new| is_joined(it, new));
        if self.up().map(|(system, _)| system).chain([own]).all(has_moved) {
            until = until.min(now + AFTERMATH);
        }
        self.election.former = Some((old, until)).filter(|_| now < until && new != Some(old));
    }
}

impl Circuit {
    /// A drain gives up the office. The restore does not take it back, which would be one more change.
    pub fn priority(&self) -> u8 {
        match self.hold {
            Some(_) => 0,
            None if self.yields => self.config.priority.min(1),
            None => self.config.priority,
        }
    }

    /// Gives the levels in which the LAN has a new name.
    pub fn elect(&mut self, now: Time, own: SystemId, lsdb: &Lsdb) -> Vec<Level> {
        let rank = (self.priority(), self.link().map_or(Mac([0; 6]), |link| link.mac));
        let (is_lan, is_released, mut renamed) = (self.is_lan(), self.is_released(), Vec::new());
        for level in self.levels.each().filter(|_| is_lan) {
            let (before, side) = (self.sides[level].election.lan_id, &mut self.sides[level]);
            side.elect(now, own.node(self.pseudonode), rank);
            side.leave_former_name(now, own, level, lsdb);
            let mut members = side.election.names().flat_map(|lan| lsdb.links(level, lan));
            let is_listed = members.any(|link| link.to == own.node(0));
            side.parting = side.parting.next(now, is_released, is_listed);
            renamed.extend((side.election.lan_id != before).then_some(level));
        }
        let is_elected = self.levels.each().all(|it| self.sides[it].election.is_won_by(own));
        self.yields = self.hold.is_some() || self.yields && !is_elected;
        renamed
    }

    /// Whether a drain has to wait for the LAN to have one name again.
    pub fn is_handing_over(&self) -> bool {
        self.hold.is_some() && self.sides.iter().any(|side| side.election.is_changing())
    }

    /// Whether other routers need us as their Designated IS, since none of them outranks us even now.
    pub fn has_no_heir(&self, own: SystemId) -> bool {
        self.sides.iter().any(|side| {
            let outranks_us = |rank| self.link().is_some_and(|link| rank > (0, link.mac));
            side.election.is_won_by(own)
                && side.up().nth(1).is_some()
                && !side.up().any(|(_, it)| outranks_us((it.priority, it.mac)))
        })
    }
}
