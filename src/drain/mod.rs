//! Taking links and whole routers out of service, and bringing them back.
//!
//! | File | Holds |
//! |---|---|
//! | `protocol` | what this module asks of a routing protocol |
//! | `request` | one request, from the first check to the shut port |
//! | `evidence` | what still uses a request's links, and so what blocks it |
//! | `meter` | packet rates |
//! | `restore` | the way back |
//! | `memory` | what must outlive a restart |
//! | `config`, `state` | the two halves of `ebb-graceful-shutdown.yang` |
//!
//! Nothing is ever told to undo a drain. [`Drains::orders`] and [`Drains::shut_ports`] are derived
//! from the requests that exist now, so a link comes back when the last one that holds it goes.

mod config;
mod evidence;
mod memory;
mod meter;
mod protocol;
mod request;
mod restore;
pub mod state;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use config::{Config, RequestName};
use config::{Policy, Scope};
pub use memory::Memory;
use memory::Record;
pub use meter::{Flow, Traffic};
pub use protocol::{
    AdjacencyReport, Advertised, Clearing, Departure, Dependent, EndedBy, FarEnd, Hold, Layer,
    LspReport, LspStatus, Orders, Protocol, ProtocolId, Resource, Urgency, Usage,
};
use request::Request;
use restore::Restore;
use state::{PortStatus, RequestState};

use crate::dataplane::IfName;
use crate::time::Time;

/// How often counters are read, and timers looked at, while a request is under way.
const TICK: Duration = Duration::from_millis(200);

/// The router, as a request sees it.
pub struct World<'a> {
    pub now: Time,
    pub protocols: &'a [&'a dyn Protocol],
    pub port: &'a dyn Fn(&IfName) -> PortStatus,
    /// The members of a bundle, or else the interface itself.
    pub carriers: &'a dyn Fn(&IfName) -> BTreeSet<IfName>,
    /// Whether the configuration, requests aside, wants a port up.
    pub is_enabled: &'a dyn Fn(&IfName) -> bool,
}

impl World<'_> {
    fn protocols_in<'s>(&'s self, scope: &'s Scope) -> impl Iterator<Item = &'s dyn Protocol> {
        self.protocols.iter().copied().filter(|protocol| scope.covers(&protocol.id()))
    }
}

/// Every request on one router.
#[derive(Default)]
pub struct Drains {
    policy: Policy,
    requests: BTreeMap<RequestName, Request>,
    /// The links on their way back, under the name of the request that let them go.
    restores: BTreeMap<RequestName, Restore>,
    /// From before a restart, until the first configuration says which requests are left.
    inherited: Memory,
    /// The ports that were shut when a configuration came. One that replaces a request with
    /// another for the same port must not bring it up in between.
    shut_before: BTreeSet<IfName>,
    /// The ports that were being shut when the agent last stopped. Those that are down stay so.
    shutting_before: BTreeSet<IfName>,
    stored: Memory,
    is_storing: bool,
    next_tick: Time,
}

impl Drains {
    pub fn new(memory: Memory) -> Self {
        Self { inherited: memory.clone(), stored: memory, ..Self::default() }
    }

    pub fn configure(&mut self, now: Time, config: Config) {
        self.policy = config.policy;
        self.shut_before = self.shut_ports();
        let mut earlier = std::mem::take(&mut self.requests);
        let mut inherited = std::mem::take(&mut self.inherited).requests;
        for record in inherited.values() {
            self.shut_before.extend(record.shut.iter().cloned());
            self.shutting_before.extend(record.shutting.iter().cloned());
        }
        for (name, spec) in config.requests() {
            let request = match earlier.remove(&name) {
                Some(request) => request.with_spec(spec),
                None => Request::new(now, spec, inherited.remove(&name)),
            };
            self.requests.insert(name, request);
        }
        let ended = earlier.into_iter().map(|(name, request)| (name, request.record()));
        for (name, record) in ended.chain(inherited) {
            self.restore(now, name, record);
        }
    }

    fn restore(&mut self, now: Time, name: RequestName, let_go: Record) {
        if !let_go.held.is_empty() {
            let earlier = self.restores.remove(&name);
            self.restores.insert(name, Restore::new(now, let_go, earlier));
        }
    }

    pub fn is_idle(&self) -> bool {
        self.requests.is_empty() && self.restores.is_empty()
    }

    /// Takes every step that the evidence allows.
    pub fn advance(&mut self, world: &World) {
        let mut let_go = Vec::new();
        let mut already_shut = &self.shut_ports() | &std::mem::take(&mut self.shut_before);
        let shutting = std::mem::take(&mut self.shutting_before).into_iter();
        already_shut.extend(shutting.filter(|port| (world.port)(port) == PortStatus::Shut));
        for (name, request) in &mut self.requests {
            // While a write is under way, what is on disk is not known.
            let stored = self.stored.requests.get(name).filter(|_| !self.is_storing);
            let mut before = request.record();
            request.advance(world, &self.policy, stored, &already_shut);
            before.retain(|link| !request.held().contains(link));
            let_go.push((name.clone(), before));
        }
        for (name, record) in let_go {
            self.restore(world.now, name, record);
        }
        let requests = &self.requests;
        self.restores.retain(|_, restore| {
            restore
                .hand_over(|link| requests.values().any(|request| request.held().contains(link)));
            restore.advance(world, &self.policy)
        });
    }

    pub fn orders(&self, protocol: &ProtocolId) -> Orders {
        let restoring = self.restores.values().flat_map(|restore| restore.holds(protocol));
        let draining = self.requests.values().flat_map(|request| request.holds(protocol));
        let resources = self.requests.values().flat_map(|it| it.resources(protocol, &self.policy));
        let departures = self.requests.values().flat_map(|it| it.departures(protocol));
        Orders {
            links: strongest(restoring.chain(draining)),
            resources: strongest(resources),
            departures: strongest(departures),
        }
    }

    pub fn shut_ports(&self) -> BTreeSet<IfName> {
        self.requests.values().flat_map(Request::shut).cloned().collect()
    }

    pub fn deadline(&self) -> Option<Time> {
        let is_busy = !self.restores.is_empty() || !self.requests.values().all(Request::is_at_rest);
        is_busy.then_some(self.next_tick)
    }

    /// Whether it is time to read the counters.
    pub fn tick(&mut self, now: Time) -> bool {
        let is_due = self.deadline().is_some_and(|deadline| deadline <= now);
        if is_due {
            self.next_tick = now + TICK;
        }
        is_due
    }

    pub fn measure(&mut self, now: Time, traffic: &Traffic, protocols: &[&dyn Protocol]) {
        for request in self.requests.values_mut() {
            request.measure(now, traffic, protocols, self.policy.hold_time);
        }
    }

    /// What should be written to disk, if anything. Each must be answered with [`Self::stored`].
    pub fn take_memory(&mut self) -> Option<Memory> {
        if self.is_storing {
            return None;
        }
        let mut memory = Memory::default();
        let restoring = self.restores.iter().map(|(name, restore)| (name, restore.record()));
        let draining = self.requests.iter().map(|(name, request)| (name, request.record()));
        for (name, record) in restoring.chain(draining) {
            memory.add(name, record);
        }
        self.is_storing = memory != self.stored;
        self.is_storing.then_some(memory)
    }

    /// `memory` is on disk.
    pub fn stored(&mut self, memory: Memory) {
        (self.stored, self.is_storing) = (memory, false);
    }

    pub fn state(&self, statistics: bool) -> Vec<RequestState> {
        let deleted = self.restores.iter().filter(|(name, _)| !self.requests.contains_key(*name));
        let restoring = deleted.map(|(name, restore)| (name, &restore.report));
        let draining = self.requests.iter().map(|(name, request)| (name, &request.report));
        let states = draining.chain(restoring).map(|(name, report)| {
            let mut state = if statistics { report.clone() } else { report.without_statistics() };
            state.restoring.extend(
                self.restores.get(name).into_iter().flat_map(|restore| restore.record().held),
            );
            RequestState { name: name.clone(), state }
        });
        states.collect()
    }
}

fn strongest<'a, K: Clone + Ord + 'a, V: Copy + Ord>(
    orders: impl Iterator<Item = (&'a K, V)>,
) -> BTreeMap<K, V> {
    let mut strongest = BTreeMap::new();
    for (key, order) in orders {
        let so_far = strongest.entry(key.clone()).or_insert(order);
        *so_far = order.max(*so_far);
    }
    strongest
}
