//! One router, as a state machine with no I/O and no clock.
//!
//! Feed it with [`Router::configure`], [`Router::handle`] and [`Router::stored`], call
//! [`Router::advance`], carry out what [`Router::take_outputs`] gives, and call `advance` again no
//! later than [`Router::deadline`].
//!
//! | File | Holds |
//! |---|---|
//! | `config` | everything that can be configured |
//! | `interfaces` | ports, and keeping them as configuration and drains want them |
//! | `traffic` | telling users' packets from our own in the counters |
//! | `state` | operational data, and what has changed in it |
//! | `notice` | the changes that are worth a notification |

mod config;
mod interfaces;
mod notice;
mod state;
#[cfg(test)]
pub mod tests;
mod traffic;

use std::collections::BTreeSet;
use std::time::Duration;

pub use config::{Config, InterfaceConfig, OspfConfig};
use interfaces::Interfaces;
pub use interfaces::LinkChange;
pub use notice::{Notice, PhaseChange};
pub use state::{InterfaceState, Sections, State, StateChange};
use traffic::TrafficCounter;

use crate::dataplane::{Action, Endpoint, Event, IfName};
use crate::drain::{Drains, Memory, Protocol, World};
use crate::protocols::ospf;
use crate::time::Time;

/// Routes of an earlier run keep forwarding for at least this long, while we learn our own. After
/// the longer time they go even if the protocols have not converged.
const STALE_ROUTE_GRACE: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(300)];

#[derive(Debug)]
pub enum Output {
    Action(Action),
    /// Write this to disk, and then call [`Router::stored`].
    Store(Memory),
    LinkChange(LinkChange),
}

pub struct Router {
    interfaces: Interfaces,
    ospf: Option<ospf::Instance>,
    drains: Drains,
    traffic: TrafficCounter,
    endpoints: BTreeSet<Endpoint>,
    has_stale_routes: bool,
    is_sampling: bool,
    published: state::Published,
    outputs: Vec<Output>,
}

impl Router {
    /// `memory` is the last [`Output::Store`] from before a restart.
    pub fn new(memory: Memory) -> Self {
        Self {
            interfaces: Interfaces::default(),
            ospf: None,
            drains: Drains::new(memory),
            traffic: TrafficCounter::default(),
            endpoints: BTreeSet::new(),
            has_stale_routes: true,
            is_sampling: false,
            published: state::Published::default(),
            outputs: Vec::new(),
        }
    }

    pub fn configure(&mut self, now: Time, config: Config) {
        self.interfaces.configure(now, config.interfaces);
        let wanted = config
            .ospf
            .as_ref()
            .and_then(|ospf| Some((&ospf.name, ospf.router_id, ospf.config.area()?)));
        let is_wanted = |ospf: &ospf::Instance| {
            wanted.is_some_and(|(name, id, (area, _))| ospf.is(name, id, area))
        };
        if let Some(ospf) = self.ospf.as_mut().filter(|ospf| !is_wanted(ospf)) {
            ospf.stop(now);
            self.collect_from_ospf();
            self.ospf = None;
        }
        if let Some((name, router_id, (area, interfaces))) = wanted {
            let indexed =
                interfaces.iter().filter_map(|on| Some((self.interfaces.index(&on.name)?, on)));
            let ospf = self.ospf.get_or_insert_with(|| ospf::Instance::new(name, router_id, area));
            ospf.configure(now, &indexed.collect::<Vec<_>>());
            for ospf_interface in interfaces {
                let name = &ospf_interface.name;
                ospf.set_port(now, name, self.interfaces.port(name));
            }
        }
        self.drains.configure(now, config.drain);
    }

    pub fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Port(name, port) => {
                self.outputs
                    .extend(self.interfaces.update(now, &name, port).map(Output::LinkChange));
                if let Some(ospf) = &mut self.ospf {
                    ospf.set_port(now, &name, self.interfaces.port(&name));
                }
            }
            Event::Received(datagram) => {
                self.traffic.note_received(&datagram.interface);
                if let Some(ospf) =
                    self.ospf.as_mut().filter(|_| datagram.protocol == ospf::IP_PROTOCOL)
                {
                    ospf.receive(now, &datagram);
                }
            }
            Event::Sample(sample) => {
                self.is_sampling = false;
                let traffic =
                    self.traffic.since_last(sample, |name| self.interfaces.is_loopback(name));
                self.drains.measure(now, &traffic, &protocols(&self.ospf));
            }
        }
    }

    pub fn stored(&mut self, memory: Memory) {
        self.drains.stored(memory);
    }

    /// Asks the platform for its counters, unless it has been asked already.
    pub fn sample(&mut self) {
        if !std::mem::replace(&mut self.is_sampling, true) {
            self.outputs.push(Output::Action(Action::Sample));
        }
    }

    /// Does everything that the input so far, and the time, call for.
    pub fn advance(&mut self, now: Time) {
        // Drains go first, so that a protocol never advertises a link before it knows of its
        // drain. They go again afterwards, to see what the protocol has just done.
        self.advance_drains(now);
        if let Some(ospf) = &mut self.ospf {
            ospf.advance(now);
        }
        if self.advance_drains(now)
            && let Some(ospf) = &mut self.ospf
        {
            ospf.advance(now);
        }
        let actions = self.interfaces.reconcile(self.drains.shut_ports());
        self.outputs.extend(actions.into_iter().map(Output::Action));
        self.collect_from_ospf();
        self.outputs.extend(self.drains.take_memory().map(Output::Store));
        if self.drains.tick(now) {
            self.sample();
        }
        let [least, most] = STALE_ROUTE_GRACE.map(|grace| now >= Time::START + grace);
        if self.has_stale_routes && (most || least && self.is_converged(now)) {
            self.has_stale_routes = false;
            self.outputs.push(Output::Action(Action::RemoveStaleRoutes));
        }
    }

    /// Says whether the protocols have new orders.
    fn advance_drains(&mut self, now: Time) -> bool {
        if !self.drains.is_idle() {
            self.drains.advance(&World {
                now,
                protocols: &protocols(&self.ospf),
                port: &|name: &IfName| self.interfaces.port_status(name),
                is_enabled: &|name: &IfName| self.interfaces.is_enabled(name),
            });
        }
        self.ospf.as_mut().is_some_and(|ospf| ospf.hold(now, &self.drains.holds(&ospf.id())))
    }

    fn collect_from_ospf(&mut self) {
        let Some(ospf) = &mut self.ospf else { return };
        let wanted: BTreeSet<_> = ospf.endpoints().collect();
        // A last Hello may leave on an endpoint that is closing, and a first on one that opens.
        let opened = wanted.difference(&self.endpoints).cloned().map(Action::Open);
        let mut actions: Vec<_> = opened.collect();
        for datagram in ospf.take_datagrams() {
            self.traffic.note_sent(&datagram.interface);
            actions.push(Action::Send(datagram));
        }
        actions.extend(self.endpoints.difference(&wanted).cloned().map(Action::Close));
        self.endpoints = wanted;
        for change in ospf.take_route_changes() {
            let [before, after] =
                [&change.before, &change.after].map(|route| Some(&route.as_ref()?.next_hops));
            match after {
                _ if before == after => {}
                Some(next_hops) => actions.push(Action::SetRoute(change.prefix, next_hops.clone())),
                None => actions.push(Action::RemoveRoute(change.prefix)),
            }
            self.published.note_route(change);
        }
        self.outputs.extend(actions.into_iter().map(Output::Action));
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let graces = STALE_ROUTE_GRACE.map(|grace| Time::START + grace);
        let sweep = graces.into_iter().find(|&time| self.has_stale_routes && time > now);
        let ospf = self.ospf.as_ref().and_then(|ospf| ospf.deadline(now));
        [sweep, ospf, self.drains.deadline()].into_iter().flatten().min()
    }

    /// Whether the protocols have nothing left to learn, to tell or to calculate.
    pub fn is_converged(&self, now: Time) -> bool {
        self.ospf.as_ref().is_none_or(|ospf| ospf.is_converged(now))
    }
}

fn protocols(ospf: &Option<ospf::Instance>) -> Vec<&dyn Protocol> {
    ospf.iter().map(|ospf| ospf as &dyn Protocol).collect()
}
