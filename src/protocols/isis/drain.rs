//! What the drain engine asks of us.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::circuit::{AdjacencyState, Circuit};
use super::steps::Telling;
use super::{IDENTITY, Instance};
use crate::dataplane::IfName;
use crate::drain::cut_off::Behind;
use crate::drain::{
    Advertised, FarEnd, Hold, Layer, Orders, OtherDrain, Protocol, ProtocolId, Reroute, Usage,
};
use crate::protocols::routes::{count_over, reroutes};
use crate::time::Time;
use crate::topology::{Follows, Map, RouterId};

impl Circuit {
    /// Says whether that is a change.
    fn set_hold(&mut self, now: Time, hold: Option<Hold>) -> bool {
        let shunned = self.shuns_neighbor();
        if std::mem::replace(&mut self.hold, hold) == hold {
            return false;
        }
        self.telling = Telling::Unsaid;
        if shunned != self.shuns_neighbor() {
            // Either way, the adjacencies start from nothing.
            let adjacencies = self.sides.iter_mut().flat_map(|side| side.adjacencies.values_mut());
            adjacencies.for_each(|adjacency| adjacency.state = AdjacencyState::Init);
            self.expect_adjacency(now);
            self.remote.has_followed = Some(Follows::Never);
        }
        true
    }
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from(IDENTITY)
    }

    fn layer(&self) -> Layer {
        Layer::Routes
    }

    fn links(&self) -> BTreeSet<IfName> {
        self.circuits.values().filter(|it| !it.is_edge()).map(|it| it.name().clone()).collect()
    }

    fn own_prefixes(&self) -> Vec<(IfName, IpNet)> {
        let edges = self.circuits.values().filter(|circuit| circuit.is_edge());
        edges.flat_map(|on| on.prefixes().map(|it| (on.name().clone(), it.prefix))).collect()
    }

    fn hold(&mut self, now: Time, orders: &Orders) -> bool {
        let changed = std::mem::replace(&mut self.ramp.pace, orders.pace) != orders.pace;
        self.circuits.iter_mut().fold(changed, |changed, (name, circuit)| {
            circuit.set_hold(now, orders.links.get(name).copied()) | changed
        })
    }

    fn usage(&self, now: Time, name: &IfName) -> Option<Usage> {
        let circuit = self.circuits.get(name)?;
        let sighting = self.sight(now, circuit);
        Some(Usage {
            advertised: match circuit.hold {
                _ if circuit.is_handing_over() => Advertised::Resigning,
                _ if circuit.position != circuit.goal() => Advertised::Stepping,
                _ if circuit.telling != Telling::Told => Advertised::Pending,
                None => Advertised::Normal,
                Some(Hold::Raise) if self.awaits_overload() => Advertised::Pending,
                Some(Hold::Raise | Hold::Drain) => Advertised::Drained,
                Some(Hold::Release) => Advertised::Withdrawn,
            },
            neighbor: sighting.neighbor,
            far_end: sighting.far_end,
            cost: Some(circuit.metric().0),
            far_end_cost: sighting.cost,
            routes: count_over(&self.routes, name),
        })
    }

    fn is_forming(&self, now: Time) -> bool {
        self.circuits.values().any(|circuit| {
            circuit.sides.iter().any(|side| side.election.is_changing())
                || self.sight(now, circuit).far_end == FarEnd::Forming
        })
    }

    fn is_calculating(&self) -> bool {
        self.spf_timer.deadline.is_some()
    }

    fn dependents_of_links(
        &self,
        now: Time,
        links: &BTreeSet<IfName>,
        earlier: &[Behind],
    ) -> Vec<Behind> {
        self.cut_off_by_links(links, self.behind(now, links, earlier))
    }

    fn dependents_of_node(&self, now: Time, earlier: &[Behind]) -> Vec<Behind> {
        self.cut_off_by_node(&self.behind(now, &self.links(), earlier), earlier)
    }

    fn cannot_reach(&self, link: &IfName, router: RouterId) -> bool {
        let reaches = |level| self.reaches(level, router);
        self.circuits
            .get(link)
            .is_some_and(|circuit| !self.levels_of(circuit, router).into_iter().all(reaches))
    }

    fn maps(&self) -> Vec<Map> {
        self.distinct_levels().into_iter().map(|level| self.draw_map(level)).collect()
    }

    fn reroutes(&self, without: &BTreeSet<IfName>) -> Vec<Reroute> {
        reroutes(&self.routes, &self.calculate(without), without)
    }

    fn other_drains(&self, links: &BTreeSet<IfName>) -> Vec<OtherDrain> {
        let all = self.levels().flat_map(|level| self.drains_besides(level, links));
        BTreeMap::from_iter(all.map(|drain| (drain.name.clone(), drain))).into_values().collect()
    }

    fn drained_by_neighbors(&self) -> Vec<(IfName, RouterId)> {
        let asked = self.circuits.values().filter(|circuit| circuit.is_asked_to_leave());
        asked.filter_map(|it| Some((it.name().clone(), it.remote.router_id?))).collect()
    }
}
