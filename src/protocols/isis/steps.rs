//! Bringing each circuit's metric to where the drains want it, in loop-free steps.

use super::Instance;
use super::circuit::Circuit;
use crate::drain::ramp::{InUse, Link};
use crate::drain::{Hold, Protocol};
use crate::time::Time;
use crate::topology::Hazards;

/// How far the news of a circuit's hold and position has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Telling {
    Unsaid,
    /// Our LSPs have it.
    Said,
    /// So do all neighbors. On a LAN, where nobody acknowledges, it has been sent.
    Told,
}

impl Instance {
    fn in_use(&self, circuit: &Circuit) -> Option<InUse> {
        let mut links = circuit
            .levels
            .each()
            .flat_map(|level| circuit.links(level).into_iter().map(move |link| (level, link.to)));
        let (level, to) = links.find(|&(level, to)| self.has_listed(level, circuit, to))?;
        let manner = self.lsdb.manner(level, to.system).filter(|_| !to.is_lan());
        let router = self.lsdb.names().router(to.system)?;
        Some(InUse {
            link: circuit.index.0.into(),
            to: self.lsdb.names().vertex(to).filter(|_| !circuit.lacks_labels)?,
            cost: circuit.config.metric.0,
            follows: self.follows(level, circuit),
            is_far_end_moving: manner
                .is_some_and(|it| it.stepping.is_worth_waiting_for(self.router_id, router)),
        })
    }

    pub(super) fn take_steps(&mut self, now: Time) {
        let circuits = || self.circuits.values();
        if self.ramp.deadline().is_none() && circuits().all(|it| it.position == it.goal()) {
            return;
        }
        // While it bridges a LAN's two names, a link must keep its metric. A node's rise together.
        let is_bridging = circuits().any(Circuit::is_handing_over);
        let mut positions = Vec::from_iter(circuits().map(|circuit| circuit.position));
        let links = circuits().zip(&mut positions).map(|(circuit, position)| {
            let waits =
                circuit.is_handing_over() || is_bridging && circuit.hold == Some(Hold::Raise);
            let in_use = self.in_use(circuit);
            let goal = if waits && in_use.is_some() { circuit.position } else { circuit.goal() };
            Link { position, goal, in_use }
        });
        let (links, is_told) = (links.collect(), self.has_told_all());
        let mut ramp = std::mem::take(&mut self.ramp);
        ramp.advance(now, links, is_told, |costs| {
            self.maps().iter().map(|map| Hazards::find(map, map.vertex(), costs)).collect()
        });
        self.ramp = ramp;
        for (circuit, position) in self.circuits.values_mut().zip(positions) {
            if std::mem::replace(&mut circuit.position, position) != position {
                circuit.telling = Telling::Unsaid;
            }
        }
    }

    pub(super) fn has_told_all(&self) -> bool {
        self.circuits.values().all(|circuit| circuit.telling == Telling::Told)
    }

    /// Whether every neighbor has the LSPs of ours that the database has.
    pub(super) fn is_acknowledged(&self) -> bool {
        let mut sides = self.circuits.values().flat_map(|circuit| &circuit.sides);
        !sides.any(|side| side.queues.owes(self.own_ids()))
    }

    /// For just after our LSPs have been brought up to date, if they could be.
    pub(super) fn note_origination(&mut self) {
        if !self.is_behind() {
            self.move_telling(Telling::Unsaid, Telling::Said);
        }
    }

    pub(super) fn note_acknowledgments(&mut self) {
        if !self.has_told_all() && !self.is_superseded() && self.is_acknowledged() {
            self.move_telling(Telling::Said, Telling::Told);
        }
    }

    fn move_telling(&mut self, from: Telling, to: Telling) {
        self.circuits.values_mut().filter(|it| it.telling == from).for_each(|it| it.telling = to);
    }
}
