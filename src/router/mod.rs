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
//! | `igps` | OSPF and IS-IS, as the other protocols see them |
//! | `protocols` | the protocols, and what they need of each other |
//! | `rib` | the route to each prefix, of those that they offer |
//! | `traffic` | loads, and users' packets, from the counters |
//! | `state` | operational data, and what has changed in it |
//! | `notice` | the changes that are worth a notification |

mod config;
mod igps;
mod interfaces;
mod notice;
mod protocols;
mod rib;
mod state;
#[cfg(test)]
pub mod tests;
mod traffic;

use std::net::IpAddr;
use std::time::Duration;

pub use config::{Config, InterfaceConfig, IsisConfig, LdpConfig, OspfConfig, RsvpConfig};
use interfaces::Interfaces;
pub use interfaces::LinkChange;
use jiff::Timestamp;
pub use notice::{Notice, PhaseChange};
use protocols::Protocols;
pub use state::{InterfaceState, Sections, State, StateChange};
use traffic::{RATE_INTERVAL, TrafficCounter};

use crate::dataplane::frames::Frame;
use crate::dataplane::{Action, Datagram, Event};
use crate::drain::notes::Note;
use crate::drain::preview::Draft;
use crate::drain::{Author, Drains, Memory, Spec, World};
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
    Note(Note),
}

pub struct Router {
    interfaces: Interfaces,
    protocols: Protocols,
    drains: Drains,
    traffic: TrafficCounter,
    has_stale_routes: bool,
    is_sampling: bool,
    next_sample: Time,
    /// The date of [`Time::START`].
    pub start_date: Timestamp,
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
            next_sample: Time::START,
            start_date: Timestamp::UNIX_EPOCH,
            published: state::Published::default(),
            outputs: Vec::new(),
        }
    }

    pub fn configure(&mut self, now: Time, mut config: Config) {
        self.interfaces.configure(now, std::mem::take(&mut config.interfaces));
        self.protocols.configure(now, &config, &self.interfaces);
        self.protocols.igps.set_start_date(self.start_date);
        self.drains.configure(now, self.date(now), config.drain);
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
            Event::Frame(frame) => {
                self.traffic.note_received(&frame.interface);
                self.protocols.igps.isis.iter_mut().for_each(|isis| isis.receive(now, &frame));
            }
            Event::Transport(report) => self.protocols.note_transport(now, report),
            Event::Call(id, report) => {
                self.protocols.bgp_ls.handle(now, id, &report);
                self.protocols.pcep.handle(now, id, &report);
            }
            Event::Sample(mut sample) => {
                self.is_sampling = false;
                self.interfaces.count_bundles(&mut sample);
                let traffic =
                    self.traffic.since_last(sample, |name| self.interfaces.is_loopback(name));
                self.traffic.update_rates(now);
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

    /// Asks the platform for its counters, and for the routes to `clients`, unless it has been asked
    /// already.
    pub fn sample(&mut self, clients: impl IntoIterator<Item = IpAddr>) {
        if !std::mem::replace(&mut self.is_sampling, true) {
            let addresses = self.drains.clients().chain(clients).collect();
            self.outputs.push(Output::Action(Action::Sample(addresses)));
        }
    }

    /// Whether the last sample has the route to `client`, as a preview for it needs.
    pub fn knows_route_to(&self, client: IpAddr) -> bool {
        self.traffic.egresses().contains_key(&client)
    }

    /// What a request would do. An error is for people.
    pub fn preview(
        &self,
        now: Time,
        spec: &Spec,
        author: Option<&Author>,
    ) -> Result<Draft, String> {
        let interfaces = Vec::from_iter(self.interfaces.iter().map(|it| &it.config.name));
        match spec.fault(&interfaces, &self.protocols.all()) {
            Some(fault) => Err(fault),
            None => Ok(self.with_world(now, |world| self.drains.preview(world, spec, author))),
        }
    }

    fn date(&self, now: Time) -> Timestamp {
        now.date(self.start_date)
    }

    fn with_drains<T>(&mut self, now: Time, work: impl FnOnce(&mut Drains, &World) -> T) -> T {
        let mut drains = std::mem::take(&mut self.drains);
        let outcome = self.with_world(now, |world| work(&mut drains, world));
        self.drains = drains;
        outcome
    }

    /// The router, as the drains see it.
    fn with_world<T>(&self, now: Time, work: impl FnOnce(&World) -> T) -> T {
        work(&World {
            now,
            date: self.date(now),
            protocols: &self.protocols.all(),
            port: &|name| self.interfaces.port_status(name),
            details: &|name| self.interfaces.port(name),
            rates: &|name| self.traffic.rates.get(name).copied(),
            has_rates: !self.traffic.rates.is_empty(),
            egresses: self.traffic.egresses(),
            carriers: &|name| self.interfaces.carriers(name),
            is_enabled: &|name| self.interfaces.is_enabled(name),
        })
    }

    /// Does everything that the input so far, and the time, call for.
    pub fn advance(&mut self, now: Time) {
        self.protocols.igps.set_start_date(self.start_date);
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
        let notes = self.with_drains(now, Drains::take_notes);
        self.outputs.extend(notes.into_iter().map(Output::Note));
        if self.drains.tick(now) || self.next_sample <= now {
            self.next_sample = now + RATE_INTERVAL;
            self.sample([]);
        }
        let [least, most] = STALE_ROUTE_GRACE.map(|grace| now >= Time::START + grace);
        if self.has_stale_routes && (most || least && self.protocols.igps.is_converged(now)) {
            self.has_stale_routes = false;
            self.outputs.push(Output::Action(Action::RemoveStaleRoutes));
        }
    }

    /// Says whether the protocols have new orders.
    fn advance_drains(&mut self, now: Time) -> bool {
        self.with_drains(now, Drains::advance);
        self.protocols.hold(now, &self.drains)
    }

    fn collect_from_protocols(&mut self) {
        self.protocols.collect();
        for action in self.protocols.actions.drain(..) {
            if let Action::Send(Datagram { interface, .. })
            | Action::SendFrame(Frame { interface, .. }) = &action
            {
                self.traffic.note_sent(interface);
            }
            self.outputs.push(Output::Action(action));
        }
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let graces = STALE_ROUTE_GRACE.map(|grace| Time::START + grace);
        let sweep = graces.into_iter().find(|&time| self.has_stale_routes && time > now);
        [sweep, self.protocols.deadline(now), self.drains.deadline(), Some(self.next_sample)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Whether the protocols have nothing left to learn, to tell or to calculate.
    pub fn is_converged(&self, now: Time) -> bool {
        self.protocols.is_converged(now)
    }
}
