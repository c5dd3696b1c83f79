//! The overload bit, which ends the drain of a node (RFC 3277).
//!
//! Set at once, it would move all transit traffic in one step, with the loops that come of that. So
//! it waits until the metrics are at the top, where it changes no path. Unlike them it leaves no
//! last resort, so it is not set while a neighbor has no other way.

use super::Instance;
use super::codec::Level;
use super::steps::Telling;
use crate::drain::ramp::{Pace, Position};
use crate::drain::{Hold, Protocol};
use crate::time::{Since, Time};

#[derive(Default)]
pub struct Overload {
    pub is_set: bool,
    /// The attached bit is cleared. No metric of ours would turn default routes away from us.
    pub is_detached: bool,
    /// Since when the neighbors have known that all our metrics are at the top.
    ready: Since,
    is_decided: bool,
    needs_review: bool,
}

impl Overload {
    /// The routes have been calculated again, so a neighbor may have lost its other way, or found one.
    pub fn review(&mut self) {
        self.needs_review = true;
    }

    pub fn note_readiness(&mut self, now: Time, is_ready: bool) {
        if self.ready.start().is_none() {
            self.ready.update(now, is_ready);
        }
    }

    pub fn deadline(&self, pace: Pace) -> Option<Time> {
        let wait = pace.step_interval.max(std::time::Duration::from_millis(1));
        self.ready.start().filter(|_| !self.is_decided).map(|since| since + wait)
    }
}

impl Instance {
    /// A node's drain raises every link. So may requests for links, but those also ask the far ends.
    fn is_node_held(&self) -> bool {
        let mut holds = self.circuits.values().filter(|it| !it.is_edge()).map(|it| it.hold);
        holds.clone().any(|hold| hold == Some(Hold::Raise)) && holds.all(|hold| hold.is_some())
    }

    fn is_at_the_top(&self) -> bool {
        let mut links = self.circuits.values().filter(|it| !it.is_edge());
        self.is_node_held() && links.all(|it| it.position.lift == Position::TOP)
    }

    pub(super) fn is_ready_for_overload(&self) -> bool {
        self.is_at_the_top() && self.has_told_all()
    }

    pub(super) fn awaits_overload(&self) -> bool {
        self.is_node_held() && !self.overload.is_decided
    }

    pub(super) fn decide_overload(&mut self, now: Time) {
        let before = (self.overload.is_set, self.overload.is_detached);
        let is_due = self.overload.deadline(self.ramp.pace).is_some_and(|due| due <= now);
        if !self.is_at_the_top() {
            self.overload = Overload::default();
        } else if is_due || self.overload.is_decided && self.overload.needs_review {
            let is_set = self.dependents_of_node(now, &[]).is_empty();
            let is_detached =
                is_set || self.reached(Level::One).into_iter().any(|it| self.is_way_out(it));
            self.overload = Overload {
                is_set,
                is_detached,
                is_decided: true,
                needs_review: false,
                ..self.overload
            };
        }
        if before != (self.overload.is_set, self.overload.is_detached) {
            self.circuits.values_mut().for_each(|circuit| circuit.telling = Telling::Unsaid);
        }
    }
}
