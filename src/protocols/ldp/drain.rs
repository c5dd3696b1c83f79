//! What the drain engine asks of LDP, and what the IGP does (RFC 5443).

use std::collections::BTreeSet;

use super::Instance;
use super::peer::Peer;
use super::session::Session;
use super::shutdown::Stage;
use super::source::{Adjacency, Place, Source};
use crate::dataplane::{IfName, NextHop};
use crate::drain::{
    AdjacencyReport, Clearing, Dependent, FarEnd, Layer, LspReport, LspStatus, Orders, Protocol,
    ProtocolId, Resource, Usage,
};
use crate::time::Time;
use crate::topology::RouterId;

impl Instance {
    fn sessions_of<'a>(&'a self, source: &'a Source) -> impl Iterator<Item = &'a Session> {
        source.adjacencies.keys().filter_map(|id| self.peers.get(id)).filter_map(Peer::session)
    }

    /// RFC 5443 §2. An adjacency that was shut on purpose counts for as long as its session has
    /// another: that the IGP stays as it is, is the point of the draft.
    pub(super) fn is_synchronized(&self, source: &Source) -> bool {
        source.address.is_some() && self.sessions_of(source).any(Session::has_labels)
    }

    /// The links that the IGP should keep traffic off.
    pub fn unsynchronized(&self) -> BTreeSet<IfName> {
        let links = self.links().filter(|(_, it)| it.synchronizes_igp && !self.is_synchronized(it));
        links.map(|(name, _)| name.clone()).collect()
    }

    pub(super) fn awaits_labels(&self, now: Time, source: &Source) -> bool {
        let is_expected =
            now < source.expect_labels_until || self.sessions_of(source).next().is_some();
        source.stage == Stage::Open
            && source.address.is_some()
            && is_expected
            && !self.is_synchronized(source)
    }

    pub(super) fn obey_orders(&mut self, now: Time) {
        for (place, source) in &mut self.sources {
            let departures = self.orders.departures.iter().filter(|(it, _)| place.is_part_of(it));
            source.set_departure(now, departures.map(|(_, &departure)| departure).min());
        }
        let is_held = |name: &IfName| self.orders.links.contains_key(name);
        let changed =
            self.links().filter(|(name, source)| is_held(name) != source.relied.is_some());
        let changed = changed.map(|(name, _)| {
            let routes = self.bindings.routed().take_while(|_| is_held(name));
            let relied = routes.filter(|(prefix, hops)| {
                self.labelled_hops(*prefix, hops).iter().any(|(hop, ..)| hop.interface == *name)
            });
            let relied = relied.map(|(prefix, _)| prefix).collect();
            (Place::Link(name.clone()), is_held(name).then_some(relied))
        });
        for (place, relied) in Vec::from_iter(changed) {
            self.sources.entry(place).and_modify(|source| source.relied = relied);
        }
    }

    /// Whether an adjacency can stand in for those that are to go.
    ///
    /// Of two drains that need each other's adjacency, the one that has begun goes on. If both ends
    /// have begun, the one with the lower LSR ID gives way. Otherwise they would take turns for ever.
    fn will_stay(&self, (id, place): (RouterId, &Place), has_begun: bool) -> bool {
        let Some(source) = self.sources.get(place) else { return false };
        let Some(adjacency) = source.adjacencies.get(&id) else { return false };
        let is_held =
            source.relied.is_some() || self.orders.resources.keys().any(|it| place.is_part_of(it));
        source.stage == Stage::Open
            && adjacency.is_alive()
            && (has_begun || !is_held)
            && (adjacency.asked.is_none() || has_begun && self.lsr_id > id)
    }

    fn is_named(resources: &BTreeSet<Resource>, place: &Place) -> bool {
        resources.iter().any(|resource| place.is_part_of(resource))
    }

    fn report(place: &Place, neighbor: RouterId, adjacency: &Adjacency) -> AdjacencyReport {
        let exit = adjacency.exit.unwrap_or_default();
        AdjacencyReport {
            via: place.to_string(),
            neighbor,
            requests_sent: exit.requests,
            ended_by: exit.ended_by,
            is_ending: adjacency.is_leaving(),
        }
    }
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from(super::IDENTITY)
    }

    fn layer(&self) -> Layer {
        Layer::Labels
    }

    fn links(&self) -> BTreeSet<IfName> {
        let is_loopback = |name: &IfName| self.ports.get(name).is_some_and(|port| port.loopback);
        self.links().map(|(name, _)| name.clone()).filter(|name| !is_loopback(name)).collect()
    }

    fn hold(&mut self, now: Time, orders: &Orders) -> bool {
        let changed = self.orders != *orders;
        if changed {
            self.orders = orders.clone();
            for resource in orders.resources.keys() {
                let Resource::Label(_, label) = resource else { continue };
                self.bindings.owners.get(label).copied().inspect(|&prefix| self.note_label(prefix));
            }
        }
        self.obey_orders(now);
        changed
    }

    fn usage(&self, now: Time, name: &IfName) -> Option<Usage> {
        let source = self.sources.get(&Place::Link(name.clone()))?;
        Some(Usage {
            far_end: match source.stage {
                Stage::Shut => FarEnd::Released,
                _ if self.awaits_labels(now, source) => FarEnd::Forming,
                _ => FarEnd::NotNeeded,
            },
            routes: self.entries_toward(|hop| hop.interface == *name) as u32,
            ..Usage::default()
        })
    }

    fn clearing(&self, resource: &Resource) -> Option<Clearing> {
        let mut clearing = Clearing { is_advertised: true, ..Clearing::default() };
        if let Resource::Label(name, label) = resource {
            let owner = self.bindings.owners.get(label);
            clearing.has_lsps = owner.is_some();
            let is_ours = owner.is_some() || self.bindings.range.contains(*label);
            return (is_ours && self.sources.contains_key(&Place::Link(name.clone())))
                .then_some(clearing);
        }
        let mut sources =
            self.sources.iter().filter(|(place, _)| place.is_part_of(resource)).peekable();
        sources.peek()?;
        for (place, source) in sources {
            clearing.is_open |= source.stage != Stage::Shut;
            let adjacencies = source.adjacencies.iter();
            clearing.adjacencies.extend(adjacencies.map(|(&id, it)| Self::report(place, id, it)));
        }
        Some(clearing)
    }

    fn list_lsps(&self, resource: &Resource) -> Vec<LspReport> {
        let Resource::Label(name, label) = resource else { return Vec::new() };
        let runs_there = self.sources.contains_key(&Place::Link(name.clone()));
        Vec::from_iter(self.bindings.owners.get(label).filter(|_| runs_there).map(|prefix| {
            LspReport {
                id: prefix.to_string(),
                name: None,
                status: LspStatus::Remaining,
                asked: None,
            }
        }))
    }

    /// The routes move by themselves. What is in the way is a prefix that loses its labels by that.
    fn dependents_of_links(
        &self,
        _: Time,
        links: &BTreeSet<IfName>,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        let mut candidates = BTreeSet::new();
        for (name, source) in self.links().filter(|(name, _)| links.contains(name)) {
            candidates.extend(source.relied.iter().flatten().map(|&prefix| (name, prefix)));
        }
        candidates.extend(earlier.iter().filter_map(|(name, dependent)| match *dependent {
            Dependent::Labels(prefix) if links.contains(name) => Some((name, prefix)),
            _ => None,
        }));
        let stripped = candidates.into_iter().filter(|(_, prefix)| {
            let hops = self.bindings.fecs.get(prefix).map(|fec| &fec.next_hops);
            let has_moved =
                |hops: &&BTreeSet<NextHop>| hops.iter().any(|it| !links.contains(&it.interface));
            hops.filter(has_moved).is_some_and(|hops| self.labelled_hops(*prefix, hops).is_empty())
        });
        stripped.map(|(name, prefix)| (name.clone(), Dependent::Labels(prefix))).collect()
    }

    fn dependents_in_place(&self, resources: &BTreeSet<Resource>) -> Vec<(IfName, Dependent)> {
        let is_named = |place: &Place| Self::is_named(resources, place);
        let mut named = self.sources.iter().filter(|(place, _)| is_named(place));
        let has_begun = named.any(|(_, source)| source.departure.is_some());
        let stays = |id, place: &Place| !is_named(place) && self.will_stay((id, place), has_begun);
        // One that its neighbor has shut carries nothing to lose.
        let is_going = |id, place: &Place| {
            let adjacency = self.sources.get(place).and_then(|source| source.adjacencies.get(&id));
            // A neighbor that has shut it too is as silent as we are, and so may a target be. Then
            // only the lack of a session tells that it is needed.
            let is_missed = |it: &Adjacency| {
                it.exit.is_some()
                    && (it.asked.is_some() || place.link().is_none())
                    && self.peers.get(&id).is_none_or(|peer| peer.session().is_none())
            };
            let is_ours = |it: &Adjacency| it.is_alive() && it.asked.is_none() || is_missed(it);
            is_named(place) && adjacency.is_some_and(is_ours)
        };

        let last = self.adjacencies().filter(|&(id, place, ..)| {
            is_going(id, place) && !self.sources.keys().any(|other| stays(id, other))
        });
        let last =
            last.map(|(id, place, ..)| (place.to_string().as_str().into(), Dependent::Session(id)));
        let only = self.bindings.routed().filter_map(|(prefix, hops)| {
            let labelled = self.gateways.iter().filter(|gateway| {
                hops.iter().any(|hop| gateway.is_at(hop))
                    && self.label_of(gateway.peer, prefix).is_some()
            });
            let mut labelled = labelled.map(|it| (it.peer, Place::Link(it.hop.interface.clone())));
            let (_, going) = labelled.clone().find(|(id, place)| is_going(*id, place))?;
            let has_another = labelled.any(|(id, place)| stays(id, &place));
            going
                .link()
                .filter(|_| !has_another)
                .map(|name| (name.clone(), Dependent::Labels(prefix)))
        });
        last.chain(only).collect()
    }

    fn is_forming(&self, now: Time) -> bool {
        self.sources.values().any(|source| self.awaits_labels(now, source))
    }

    fn drained_by_neighbors(&self) -> Vec<(IfName, RouterId)> {
        let asked = self.adjacencies().filter(|(.., adjacency)| adjacency.asked.is_some());
        asked.filter_map(|(id, place, ..)| Some((place.link()?.clone(), id))).collect()
    }
}
