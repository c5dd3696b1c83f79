//! The protocols that a router runs, and what they need of each other.

use std::collections::BTreeSet;

use super::interfaces::Interfaces;
use super::{Config, OspfConfig};
use crate::dataplane::{Action, Datagram, Endpoint, IfName, Port};
use crate::drain::{Drains, Protocol};
use crate::protocols::ospf::{self, RouteChange};
use crate::protocols::rsvp;
use crate::time::Time;
use crate::topology::Igp;

pub struct Protocols {
    pub ospf: Option<ospf::Instance>,
    /// It runs only beside OSPF.
    pub rsvp: Option<rsvp::Instance>,
    seed: u64,
    endpoints: BTreeSet<Endpoint>,
    pub actions: Vec<Action>,
    pub route_changes: Vec<RouteChange>,
}

impl Protocols {
    pub fn new(seed: u64) -> Self {
        let (endpoints, actions, route_changes) = Default::default();
        Self { ospf: None, rsvp: None, seed, endpoints, actions, route_changes }
    }

    pub fn all(&self) -> Vec<&dyn Protocol> {
        let ospf = self.ospf.iter().map(|ospf| ospf as &dyn Protocol);
        ospf.chain(self.rsvp.iter().map(|rsvp| rsvp as &dyn Protocol)).collect()
    }

    pub fn igp(&self) -> Option<&dyn Igp> {
        self.ospf.as_ref().map(|ospf| ospf as &dyn Igp)
    }

    pub fn configure(&mut self, now: Time, config: &Config, interfaces: &Interfaces) {
        let wanted = config.ospf.as_ref().and_then(|ospf| Some((ospf, ospf.config.area()?)));
        self.stop_unwanted(now, config);
        let Some((OspfConfig { name, router_id, .. }, (area, links))) = wanted else { return };
        let indexed = links.iter().filter_map(|on| Some((interfaces.index(&on.name)?, on)));
        let ospf = self.ospf.get_or_insert_with(|| ospf::Instance::new(name, *router_id, area));
        ospf.configure(now, &indexed.collect::<Vec<_>>());
        if let Some(wanted) = &config.rsvp {
            let rsvp = self.rsvp.get_or_insert_with(|| {
                self.seed = self.seed.wrapping_add(1);
                rsvp::Instance::new(&wanted.name, *router_id, &wanted.config, self.seed)
            });
            rsvp.configure(now, &wanted.config, |name| interfaces.index(name).unwrap_or_default());
        }
        for name in interfaces.iter().map(|interface| &interface.config.name) {
            self.set_port(now, name, interfaces.port(name));
        }
    }

    /// An instance that has become another, by its name, router ID or area, is replaced.
    fn stop_unwanted(&mut self, now: Time, config: &Config) {
        let kept = config.ospf.as_ref().filter(|wanted| {
            let both = self.ospf.as_ref().zip(wanted.config.area());
            both.is_some_and(|(ospf, (area, _))| ospf.is(&wanted.name, wanted.router_id, area))
        });
        let wanted = kept.zip(config.rsvp.as_ref());
        let is_wanted = |rsvp: &rsvp::Instance| {
            wanted.is_some_and(|(ospf, wanted)| rsvp.is(&wanted.name, ospf.router_id))
        };
        if let Some(rsvp) = self.rsvp.as_mut().filter(|rsvp| !is_wanted(rsvp)) {
            rsvp.stop(now, self.ospf.as_mut().map(|ospf| ospf as &mut dyn Igp));
            self.collect();
            self.rsvp = None;
        }
        if let Some(ospf) = self.ospf.as_mut().filter(|_| kept.is_none()) {
            ospf.stop(now);
            self.collect();
            self.ospf = None;
        }
    }

    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        self.ospf.iter_mut().for_each(|ospf| ospf.set_port(now, name, port));
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.set_port(name, port));
    }

    pub fn receive(&mut self, now: Time, datagram: &Datagram) {
        match (datagram.protocol, &mut self.ospf, &mut self.rsvp) {
            (ospf::IP_PROTOCOL, Some(ospf), _) => ospf.receive(now, datagram),
            (rsvp::IP_PROTOCOL, Some(ospf), Some(rsvp)) => rsvp.receive(now, ospf, datagram),
            _ => {}
        }
    }

    /// Says whether any has new orders.
    pub fn hold(&mut self, now: Time, drains: &Drains) -> bool {
        let ospf = self.ospf.iter_mut().map(|ospf| ospf as &mut dyn Protocol);
        let all = ospf.chain(self.rsvp.iter_mut().map(|rsvp| rsvp as &mut dyn Protocol));
        all.fold(false, |changed, it| it.hold(now, &drains.orders(&it.id())) | changed)
    }

    pub fn advance(&mut self, now: Time) {
        let Some(ospf) = &mut self.ospf else { return };
        // RSVP goes first, so that OSPF advertises what is true of its links now.
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.advance(now, ospf));
        ospf.advance(now);
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.observe(now, ospf));
    }

    /// Moves what the protocols have queued to `actions` and `route_changes`.
    pub fn collect(&mut self) {
        let ospf = self.ospf.iter().flat_map(ospf::Instance::endpoints);
        let wanted: BTreeSet<_> =
            ospf.chain(self.rsvp.iter().flat_map(rsvp::Instance::endpoints)).collect();
        // A last Hello may leave on an endpoint that is closing, and a first on one that opens.
        self.actions.extend(wanted.difference(&self.endpoints).cloned().map(Action::Open));
        let ospf = self.ospf.iter_mut().flat_map(ospf::Instance::take_datagrams);
        let rsvp = self.rsvp.iter_mut().flat_map(rsvp::Instance::take_datagrams);
        self.actions.extend(ospf.chain(rsvp).map(Action::Send));
        self.actions.extend(self.endpoints.difference(&wanted).cloned().map(Action::Close));
        self.endpoints = wanted;
        for change in self.ospf.iter_mut().flat_map(ospf::Instance::take_route_changes) {
            let [before, after] =
                [&change.before, &change.after].map(|route| Some(&route.as_ref()?.next_hops));
            match after {
                _ if before == after => {}
                Some(hops) => self.actions.push(Action::SetRoute(change.prefix, hops.clone())),
                None => self.actions.push(Action::RemoveRoute(change.prefix)),
            }
            self.route_changes.push(change);
        }
        self.actions.extend(self.rsvp.iter_mut().flat_map(rsvp::Instance::take_actions));
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let ospf = self.ospf.iter().filter_map(|ospf| ospf.deadline(now));
        ospf.chain(self.rsvp.iter().filter_map(rsvp::Instance::deadline)).min()
    }

    pub fn has_learnt_routes(&self, now: Time) -> bool {
        self.ospf.as_ref().is_none_or(|ospf| ospf.is_converged(now))
    }
}
