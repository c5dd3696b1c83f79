//! Bringing each link's cost to where the drains want it, in loop-free steps.

use super::Instance;
use super::codec::{LsaBody, Options, RouterInformation};
use super::interface::Interface;
use super::lsdb::Key;
use crate::drain::ramp::{InUse, Link};
use crate::time::Time;
use crate::topology::{Follows, Hazards, RouterId};

pub fn information_key(router: RouterId) -> Key {
    RouterInformation::OPAQUE_TYPE.lsa_id(router, 0).into()
}

impl Instance {
    pub(super) fn wanted_information(&self) -> LsaBody {
        let is_moving = self.interfaces.values().any(|it| it.position.lift != it.goal().lift);
        LsaBody::Information(RouterInformation { takes_steps: self.ramp.pace.enabled, is_moving })
    }

    fn information_of(&self, router: RouterId) -> Option<RouterInformation> {
        match self.lsdb.get(&information_key(router))?.body()? {
            LsaBody::Information(information) => Some(*information),
            _ => None,
        }
    }

    pub(super) fn follows(&self, interface: &Interface) -> Follows {
        let Some(peer) = interface.last_peer else { return Follows::Unknown };
        let adjacent = interface.neighbor.as_ref().filter(|_| interface.full_neighbor().is_some());
        match (self.information_of(peer.router_id), interface.has_followed) {
            _ if adjacent.is_some_and(|it| !it.adjacency.options.has(Options::OPAQUE)) => {
                Follows::Never
            }
            (Some(RouterInformation { takes_steps: true, .. }), _) => Follows::InSteps,
            (Some(_), _) => Follows::AtOnce,
            (None, Some((router, follows))) if router == peer.router_id => follows,
            (None, _) => Follows::Unknown,
        }
    }

    pub(super) fn is_moving(&self, router: RouterId) -> bool {
        self.information_of(router).is_some_and(|it| it.is_moving)
    }

    fn in_use(&self, interface: &Interface) -> Option<InUse> {
        let neighbor = interface.full_neighbor().filter(|_| !interface.lacks_labels)?.router_id;
        Some(InUse {
            address: self.originated_adjacency(interface)?.data,
            cost: interface.config.cost.0.into(),
            neighbor,
            follows: self.follows(interface),
            is_far_end_moving: self.is_moving(neighbor),
        })
    }

    pub(super) fn take_steps(&mut self, now: Time) {
        if self.ramp.deadline().is_none()
            && self.interfaces.values().all(|it| it.position == it.goal())
        {
            return;
        }
        let mut positions = Vec::from_iter(self.interfaces.values().map(|it| it.position));
        let links = self.interfaces.values().zip(&mut positions);
        let links =
            links.map(|(it, position)| Link { position, goal: it.goal(), in_use: self.in_use(it) });
        let (links, is_told) = (links.collect(), self.interfaces.values().all(|it| it.is_told));
        let mut ramp = std::mem::take(&mut self.ramp);
        ramp.advance(now, links, is_told, |costs| {
            Hazards::find(&self.draw_map(), self.router_id, costs)
        });
        self.ramp = ramp;
        for (interface, position) in self.interfaces.values_mut().zip(positions) {
            interface.is_told &= std::mem::replace(&mut interface.position, position) == position;
        }
    }
}
