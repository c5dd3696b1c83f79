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
//! | `protocols` | the protocols, and what they need of each other |
//! | `rib` | the route to each prefix, of those that they offer |
//! | `traffic` | telling users' packets from our own in the counters |
//! | `state` | operational data, and what has changed in it |
//! | `notice` | the changes that are worth a notification |

mod config;
mod interfaces;
mod notice;
mod protocols;
mod rib;
mod state;
#[cfg(test)]
pub mod tests;
mod traffic;

use std::time::Duration;

pub use config::{Config, InterfaceConfig, LdpConfig, OspfConfig, RsvpConfig};
use interfaces::Interfaces;
pub use interfaces::LinkChange;
pub use notice::{Notice, PhaseChange};
use protocols::Protocols;
pub use state::{InterfaceState, Sections, State, StateChange};
use traffic::TrafficCounter;

use crate::dataplane::{Action, Event, IfName};
use crate::drain::{Drains, Memory, World};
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
    protocols: Protocols,
    drains: Drains,
    traffic: TrafficCounter,
    has_stale_routes: bool,
    is_sampling: bool,
    published: state::Published,
    outputs: Vec<Output>,
}

impl Router {
    /// `memory` is the last [`Output::Store`] from before a restart. `seed` must be another at
    /// each start.
    pub fn new(memory: Memory, seed: u64) -> Self {
        Self {
            interfaces: Interfaces::default(),
            protocols: Protocols::new(seed),
            drains: Drains::new(memory),
            traffic: TrafficCounter::default(),
            has_stale_routes: true,
            is_sampling: false,
            published: state::Published::default(),
            outputs: Vec::new(),
        }
    }

    pub fn configure(&mut self, now: Time, mut config: Config) {
        self.interfaces.configure(now, std::mem::take(&mut config.interfaces));
        self.protocols.configure(now, &config, &self.interfaces);
        self.drains.configure(now, config.drain);
    }

    pub fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Port(name, port) => {
                let changes = self.interfaces.update(now, &name, port);
                self.outputs.extend(changes.into_iter().map(Output::LinkChange));
                self.protocols.set_port(now, &name, &self.interfaces);
            }
            Event::Received(datagram) => {
                self.traffic.note_received(&datagram.interface);
                self.protocols.receive(now, &datagram);
            }
            Event::Transport(report) => self.protocols.note_transport(now, report),
            Event::Sample(mut sample) => {
                self.is_sampling = false;
                self.interfaces.count_bundles(&mut sample);
                let traffic =
                    self.traffic.since_last(sample, |name| self.interfaces.is_loopback(name));
                self.drains.measure(now, &traffic, &self.protocols.all());
            }
            Event::Mpls(mpls) => self.protocols.set_mpls(mpls),
            Event::Switched { ingress, egresses, is_done } => {
                self.protocols.note_switched(&ingress, &egresses, is_done);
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
        self.protocols.advance(now);
        if self.advance_drains(now) {
            self.protocols.advance(now);
        }
        let actions = self.interfaces.reconcile(self.drains.shut_ports());
        self.outputs.extend(actions.into_iter().map(Output::Action));
        self.collect_from_protocols();
        self.outputs.extend(self.drains.take_memory().map(Output::Store));
        if self.drains.tick(now) {
            self.sample();
        }
        let [least, most] = STALE_ROUTE_GRACE.map(|grace| now >= Time::START + grace);
        if self.has_stale_routes && (most || least && self.protocols.has_learnt_routes(now)) {
            self.has_stale_routes = false;
            self.outputs.push(Output::Action(Action::RemoveStaleRoutes));
        }
    }

    /// Says whether the protocols have new orders.
    fn advance_drains(&mut self, now: Time) -> bool {
        if !self.drains.is_idle() {
            self.drains.advance(&World {
                now,
                protocols: &self.protocols.all(),
                port: &|name: &IfName| self.interfaces.port_status(name),
                carriers: &|name: &IfName| self.interfaces.carriers(name),
                is_enabled: &|name: &IfName| self.interfaces.is_enabled(name),
            });
        }
        self.protocols.hold(now, &self.drains)
    }

    fn collect_from_protocols(&mut self) {
        self.protocols.collect();
        for action in self.protocols.actions.drain(..) {
            if let Action::Send(datagram) = &action {
                self.traffic.note_sent(&datagram.interface);
            }
            self.outputs.push(Output::Action(action));
        }
        self.protocols.route_changes.drain(..).for_each(|change| self.published.note_route(change));
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let graces = STALE_ROUTE_GRACE.map(|grace| Time::START + grace);
        let sweep = graces.into_iter().find(|&time| self.has_stale_routes && time > now);
        [sweep, self.protocols.deadline(now), self.drains.deadline()].into_iter().flatten().min()
    }

    /// Whether the protocols have nothing left to learn, to tell or to calculate.
    pub fn is_converged(&self, now: Time) -> bool {
        self.protocols.is_converged(now)
    }
}
