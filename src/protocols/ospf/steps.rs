//! Bringing each link's cost to where the drains want it, in loop-free steps.

use super::Instance;
use super::codec::{AreaId, LsaBody, RouterInformation, Version};
use super::interface::Interface;
use super::links::Remote;
use crate::drain::Hold;
use crate::drain::ramp::{InUse, Link};
use crate::time::Time;
use crate::topology::{Follows, Hazards, RouterId, Vertex};

impl Instance {
    pub(super) fn information(&self) -> LsaBody {
        let ways = self.interfaces.values().flat_map(Interface::ways);
        LsaBody::Information(RouterInformation {
            two_part_metric: self.version == Version::V2,
            stepping: Some(self.ramp.stepping(ways)),
        })
    }

    pub(super) fn follows(&self, interface: &Interface, remote: &Remote) -> Follows {
        let router = remote.peer.router_id;
        let adjacent =
            interface.linked(&self.lsdb, router).filter(|it| it.state > super::Adjacency::TwoWay);
        match self.lsdb.information(interface.area.id, router).stepping {
            _ if adjacent.is_some_and(|it| !it.floods_extensions()) => Follows::Never,
            Some(stepping) => stepping.follows(),
            None => remote.has_followed.unwrap_or(Follows::Unknown),
        }
    }

    pub(super) fn lan_follows(&self, interface: &Interface) -> Follows {
        let drawing = self.lsdb.drawing(interface.area.id, 0);
        if drawing.has_two_part_metric { Follows::AtOnce } else { Follows::Never }
    }

    pub(super) fn is_moving(&self, area: AreaId, router: RouterId) -> bool {
        self.lsdb.information(area, router).stepping.is_some_and(|it| it.is_moving)
    }

    fn is_worth_waiting_for(&self, area: AreaId, router: RouterId) -> bool {
        let stepping = self.lsdb.information(area, router).stepping;
        stepping.is_some_and(|it| it.is_worth_waiting_for(self.router_id, router))
    }

    /// In the order of [`Interface::ways`].
    fn uses(&self, interface: &Interface) -> Vec<Option<InUse>> {
        let to_neighbors = interface.remotes.iter().map(|(&router, remote)| {
            interface.linked(&self.lsdb, router)?;
            Some(InUse {
                link: self.originated_link_to(interface, router)?.data,
                to: Vertex::Router(router),
                cost: interface.config.cost_to(remote.peer.address).0.into(),
                follows: self.follows(interface, remote),
                is_far_end_moving: self.is_worth_waiting_for(interface.area.id, router),
            })
        });
        let to_lan = interface.segment().and_then(|segment| {
            Some(InUse {
                link: self.originated_links(interface).next()?.data,
                to: Vertex::Network(segment),
                cost: interface.config.cost.0.into(),
                follows: self.lan_follows(interface),
                is_far_end_moving: false,
            })
        });
        to_neighbors.chain([to_lan]).map(|it| it.filter(|_| !interface.lacks_labels)).collect()
    }

    pub(super) fn take_steps(&mut self, now: Time) {
        let ways = || self.interfaces.values().flat_map(Interface::ways);
        if self.ramp.deadline().is_none() && ways().all(|(position, goal)| position == goal) {
            return;
        }
        // While it bridges a LAN's two names, a link must keep its cost. A node's rise together.
        let is_bridging = self.interfaces.values().any(Interface::is_handing_over);
        let mut positions = Vec::from_iter(ways().map(|(position, _)| position));
        let uses = self.interfaces.values().flat_map(|on| {
            let waits = on.is_handing_over() || is_bridging && on.hold == Some(Hold::Raise);
            self.uses(on).into_iter().map(move |in_use| (waits && in_use.is_some(), in_use))
        });
        let links = ways().zip(uses).zip(&mut positions).map(
            |(((at, goal), (waits, in_use)), position)| Link {
                position,
                goal: if waits { at } else { goal },
                in_use,
            },
        );
        let (links, is_told) = (links.collect(), self.interfaces.values().all(|it| it.is_told));
        let mut ramp = std::mem::take(&mut self.ramp);
        ramp.advance(now, links, is_told, |costs| {
            let maps = self.areas.keys().map(|&area| self.draw_map(area));
            maps.map(|map| Hazards::find(&map, map.vertex(), costs)).collect()
        });
        self.ramp = ramp;
        let mut positions = positions.into_iter();
        for Interface { remotes, position, is_told, .. } in self.interfaces.values_mut() {
            let places = remotes.values_mut().map(|remote| &mut remote.position).chain([position]);
            for (place, position) in places.zip(positions.by_ref()) {
                *is_told &= std::mem::replace(place, position) == position;
            }
        }
    }
}
