//! Our own addresses and labels, and telling the peers of them (RFC 5036 appendix A).
//!
//! A label is advertised only once the platform switches it, and is switched until every peer has
//! released it. A new label goes out before the old one is withdrawn.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::Instance;
use super::codec::{self, Binding, Message, Notification, Status};
use super::peer::Peer;
use super::shutdown::Stage;
use super::source::Place;
use crate::dataplane::{Egresses, Ingress, Label, NextHops};
use crate::drain::{Resource, Urgency};
use crate::protocols::labels::{LabelPool, LabelRange};
use crate::time::Time;
use crate::topology::RouterId;

/// How long a withdrawn label is switched after its last release, for the packets on their way.
const LINGER: Duration = Duration::from_secs(2);
/// How long it waits for that release, so that no peer can use up our labels.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(300);
/// As many as fit in the shortest PDU that a peer can ask for.
const ADDRESSES_IN_A_MESSAGE: usize = 56;

/// A prefix that we have a route to or are on, or still have a label for.
#[derive(Default)]
pub struct Fec {
    pub next_hops: NextHops,
    /// The label of the pool's that it should have.
    label: Option<Label>,
    /// That one, and any earlier ones.
    owned: BTreeSet<Label>,
    pub advertised: Option<Label>,
}

struct Withdrawn {
    holders: BTreeSet<RouterId>,
    until: Time,
}

pub struct Bindings {
    pub range: LabelRange,
    pub fecs: BTreeMap<Ipv4Net, Fec>,
    /// The prefixes that we are on.
    attached: BTreeSet<Ipv4Net>,
    pub owners: BTreeMap<Label, Ipv4Net>,
    withdrawn: BTreeMap<Label, Withdrawn>,
    /// The peers that have been told of a withdrawal since they last released everything.
    debtors: BTreeSet<RouterId>,
    timers: BTreeSet<(Time, Label)>,
    unsettled: BTreeSet<Ipv4Net>,
    /// Those whose label the platform has yet to confirm.
    installing: BTreeSet<Ipv4Net>,
    /// Those for which the pool had no label.
    starved: BTreeSet<Ipv4Net>,
}

impl Bindings {
    pub fn new(range: LabelRange) -> Self {
        let (fecs, attached, owners, withdrawn, timers, unsettled, installing, starved) =
            Default::default();
        Self {
            range,
            fecs,
            attached,
            owners,
            withdrawn,
            debtors: BTreeSet::new(),
            timers,
            unsettled,
            installing,
            starved,
        }
    }

    pub fn unsettle_all(&mut self) {
        self.unsettled.extend(self.fecs.keys());
    }

    pub fn are_advertised(&self) -> bool {
        self.unsettled.is_empty() && self.installing.is_empty()
    }

    /// The prefixes that we label packets for, with their routes.
    pub fn routed(&self) -> impl Iterator<Item = (Ipv4Net, &NextHops)> {
        let routes = self.fecs.iter().map(|(&prefix, fec)| (prefix, &fec.next_hops));
        routes.filter(|(prefix, hops)| !hops.is_empty() && !self.attached.contains(prefix))
    }

    pub fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(until, _)| until)
    }

    fn withdraw(&mut self, now: Time, label: Label, holders: BTreeSet<RouterId>) {
        let until = now + if holders.is_empty() { LINGER } else { RELEASE_TIMEOUT };
        self.debtors.extend(&holders);
        self.withdrawn.insert(label, Withdrawn { holders, until });
        self.timers.insert((until, label));
    }

    /// A.1.4. The release of a label that is still advertised changes nothing.
    pub fn note_release(&mut self, now: Time, peer: RouterId, binding: Binding) {
        let labels = match binding.fec {
            codec::Fec::Wildcard if binding.label.is_none() && self.debtors.remove(&peer) => {
                Vec::from_iter(self.withdrawn.keys().copied())
            }
            codec::Fec::Wildcard => Vec::from_iter(binding.label),
            codec::Fec::Prefix(it) => {
                self.fecs.get(&it).into_iter().flat_map(|it| it.owned.clone()).collect()
            }
        };
        for label in labels.into_iter().filter(|&label| binding.label.is_none_or(|it| it == label))
        {
            if let Some(withdrawn) = self.withdrawn.get_mut(&label)
                && withdrawn.holders.remove(&peer)
                && withdrawn.holders.is_empty()
            {
                self.timers.remove(&(withdrawn.until, label));
                self.withdraw(now, label, BTreeSet::new());
            }
        }
    }
}

fn mapping(prefix: Ipv4Net, label: Label, request: Option<u32>) -> Message {
    Message::Mapping { prefixes: vec![prefix], label, request }
}

fn in_messages(
    addresses: &[Ipv4Addr],
    kind: fn(Vec<Ipv4Addr>) -> Message,
) -> impl Iterator<Item = Message> {
    addresses.chunks(ADDRESSES_IN_A_MESSAGE).map(move |some| kind(some.to_vec()))
}

impl Instance {
    /// No next hop is no route. The default route gets no label: it would draw all else into it.
    pub fn set_route(&mut self, prefix: Ipv4Net, next_hops: NextHops) {
        if prefix.prefix_len() > 0 {
            self.bindings.fecs.entry(prefix).or_default().next_hops = next_hops;
            self.bindings.unsettled.insert(prefix);
        }
    }

    /// Takes the platform's answer to an [`crate::dataplane::Action::Switch`].
    pub fn note_switched(&mut self, ingress: &Ingress, egresses: &Egresses, is_done: bool) {
        self.table.note(ingress, egresses, is_done);
        if let Ingress::Label(label) = ingress {
            let Bindings { owners, installing, unsettled, .. } = &mut self.bindings;
            unsettled.extend(owners.get(label).filter(|it| installing.contains(it) || is_done));
        }
    }

    /// A peer's label for `prefix` has changed.
    pub(super) fn note_label(&mut self, prefix: Ipv4Net) {
        self.bindings.unsettled.insert(prefix);
    }

    fn tell_all(&mut self, message: &Message) {
        self.peers
            .values_mut()
            .filter_map(Peer::session_mut)
            .for_each(|it| it.send(message.clone()));
    }

    /// Tells a new session what the others know.
    pub(super) fn advertise_all(&mut self, id: RouterId) {
        let Some(session) = self.peers.get_mut(&id).and_then(Peer::session_mut) else { return };
        let addresses = Vec::from_iter(self.addresses.iter().copied());
        let fecs = self.bindings.fecs.iter();
        let mappings =
            fecs.filter_map(|(&prefix, fec)| Some(mapping(prefix, fec.advertised?, None)));
        in_messages(&addresses, Message::Address).chain(mappings).for_each(|it| session.send(it));
    }

    /// §3.5.5.1. A peer sends labelled packets to any address that we list, so we list only those
    /// where we take them.
    pub(super) fn advertise_addresses(&mut self) {
        let listed = self.ports.iter().filter(|&(name, port)| {
            let source = self.sources.get(&Place::Link(name.clone()));
            port.loopback || source.is_some_and(|source| source.stage != Stage::Shut)
        });
        let addresses = listed.flat_map(|(_, port)| &port.addresses).map(|it| it.addr()).collect();
        let earlier = std::mem::replace(&mut self.addresses, addresses);
        let new = Vec::from_iter(&self.addresses - &earlier);
        let gone = Vec::from_iter(&earlier - &self.addresses);
        let messages =
            in_messages(&new, Message::Address).chain(in_messages(&gone, Message::AddressWithdraw));
        messages.for_each(|message| self.tell_all(&message));
    }

    /// A.1.1.
    pub(super) fn answer_request(&mut self, id: RouterId, prefix: Ipv4Net, request: u32) {
        let Some(session) = self.peers.get_mut(&id).and_then(Peer::session_mut) else { return };
        let fec = self.bindings.fecs.get(&prefix);
        let mut next_hops = fec.into_iter().flat_map(|fec| &fec.next_hops);
        let refusal = |status: Status| {
            Message::Notification(Notification {
                about: (request, codec::LABEL_REQUEST),
                ..status.into()
            })
        };
        session.send(match fec.and_then(|fec| fec.advertised) {
            None => refusal(Status::NO_ROUTE),
            Some(_) if next_hops.any(|hop| session.learnt.addresses.contains(&hop.gateway)) => {
                refusal(Status::LOOP_DETECTED)
            }
            Some(label) => mapping(prefix, label, Some(request)),
        });
    }

    /// Brings labels and forwarding up to date for each prefix that something has happened to.
    pub(super) fn settle(&mut self, now: Time, pool: &mut LabelPool) {
        self.follow_gateways();
        let attached = self.ports.values().flat_map(|port| {
            port.addresses
                .iter()
                .map(|it| if port.loopback { it.addr().into() } else { it.trunc() })
        });
        let bindings = &mut self.bindings;
        let earlier = std::mem::replace(&mut bindings.attached, attached.collect());
        bindings.unsettled.extend(earlier.symmetric_difference(&bindings.attached));
        while let Some(&(until, label)) = bindings.timers.first().filter(|(until, _)| *until <= now)
        {
            bindings.timers.remove(&(until, label));
            bindings.withdrawn.remove(&label);
            if let Some(prefix) = bindings.owners.remove(&label) {
                bindings.fecs.entry(prefix).and_modify(|fec| fec.owned.retain(|&it| it != label));
                bindings.unsettled.insert(prefix);
            }
            self.table.set(Ingress::Label(label), Egresses::new());
            pool.give_back(label);
        }
        bindings.range = pool.range();
        if !pool.is_exhausted() {
            bindings.unsettled.append(&mut bindings.starved);
        }
        while let Some(prefix) = self.bindings.unsettled.pop_first() {
            let mut fec = self.bindings.fecs.remove(&prefix).unwrap_or_default();
            self.settle_one(now, pool, prefix, &mut fec);
            if !fec.next_hops.is_empty() || !fec.owned.is_empty() || fec.advertised.is_some() {
                self.bindings.fecs.insert(prefix, fec);
            }
            self.unpublished.prefixes.insert(prefix);
        }
    }

    /// How hard a drain presses for a label of ours to be given up, if one does.
    fn urgency_of(&self, label: Label) -> Option<Urgency> {
        let is_meant =
            |resource: &Resource| matches!(resource, Resource::Label(_, it) if *it == label);
        self.orders.resources.iter().filter(|(it, _)| is_meant(it)).map(|(_, &it)| it).max()
    }

    fn settle_one(&mut self, now: Time, pool: &mut LabelPool, prefix: Ipv4Net, fec: &mut Fec) {
        let is_attached = self.bindings.attached.contains(&prefix);
        let is_switched = !is_attached && !fec.next_hops.is_empty() && self.switches_labels();
        fec.label.take_if(|_| !is_switched);
        self.bindings.starved.remove(&prefix);
        if is_switched && fec.label.is_none_or(|it| self.urgency_of(it) >= Some(Urgency::Ask)) {
            match pool.take(|label| self.urgency_of(label).is_none()) {
                Some(label) => {
                    fec.label = Some(label);
                    fec.owned.insert(label);
                    self.bindings.owners.insert(label, prefix);
                }
                None => drop(self.bindings.starved.insert(prefix)),
            }
        }

        let [imposed, swapped] =
            if is_switched { self.egresses(prefix, &fec.next_hops) } else { Default::default() };
        self.table.set(Ingress::Fec(prefix), imposed);
        fec.owned.iter().for_each(|&label| self.table.set(Ingress::Label(label), swapped.clone()));

        let pending = fec.label.map(Ingress::Label).filter(|it| !self.table.is_present(it));
        match pending.as_ref().is_some_and(|it| !self.table.is_absent(it)) {
            true => self.bindings.installing.insert(prefix),
            false => self.bindings.installing.remove(&prefix),
        };
        let has_explicit_null = self.config.global.explicit_null && self.switches_labels();
        let wanted = match fec.label {
            Some(_) if pending.is_some() => fec.advertised,
            Some(label) => Some(label),
            None if is_attached && has_explicit_null => Some(Label::EXPLICIT_NULL),
            None => (is_attached || !fec.next_hops.is_empty()).then_some(Label::IMPLICIT_NULL),
        };
        let earlier = std::mem::replace(&mut fec.advertised, wanted);
        if earlier != wanted {
            let new = wanted.map(|label| mapping(prefix, label, None));
            let old = earlier.map(|label| Message::Withdraw(Binding::of(prefix, label)));
            new.into_iter().chain(old).for_each(|message| self.tell_all(&message));
        }
        for &label in fec.owned.iter().filter(|&&it| ![fec.label, wanted].contains(&Some(it))) {
            if !self.bindings.withdrawn.contains_key(&label) {
                let holders = self
                    .peers
                    .iter()
                    .filter(|(_, it)| it.session().is_some() && earlier == Some(label));
                self.bindings.withdraw(now, label, holders.map(|(&id, _)| id).collect());
            }
        }
    }

    pub(super) fn remove_bindings(&mut self, pool: &mut LabelPool) {
        for (prefix, fec) in std::mem::take(&mut self.bindings.fecs) {
            self.table.set(Ingress::Fec(prefix), Egresses::new());
            for label in fec.owned {
                self.table.set(Ingress::Label(label), Egresses::new());
                pool.give_back(label);
            }
        }
    }
}
