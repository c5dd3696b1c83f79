//! Taking links and whole routers out of service, and bringing them back.
//!
//! | File | Holds |
//! |---|---|
//! | `protocol` | what this module asks of a routing protocol |
//! | `request` | one request, from the first check to the shut port |
//! | `window`, `guards`, `load` | when it may begin |
//! | `ramp`, `places`, `cut_off` | for the IGPs: loop-free steps, other drains, last resorts |
//! | `evidence`, `blockers` | what still uses a request's links, and so what blocks it |
//! | `meter`, `listing` | packet rates, and the list of LSPs |
//! | `preview` | what a request would do |
//! | `notes` | what one has done, for the record |
//! | `restore` | the way back |
//! | `memory` | what must outlive a restart |
//! | `config`, `state` | the two halves of `ebb-graceful-shutdown.yang` |
//!
//! Nothing is ever told to undo a drain. [`Drains::orders`] and [`Drains::shut_ports`] are derived
//! from the requests that exist now, so a link comes back when the last one that holds it goes.

mod blockers;
mod config;
pub mod cut_off;
mod evidence;
mod guards;
mod listing;
mod load;
mod memory;
mod meter;
pub mod notes;
pub mod places;
pub mod preview;
mod protocol;
pub mod ramp;
mod request;
mod restore;
pub mod state;
mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

pub use config::{Author, Config, RequestName, Spec};
use config::{Entry, Policy, Scope};
pub use evidence::survey_all;
use guards::{Applicant, Others};
use jiff::Timestamp;
pub use load::BitRates;
pub use memory::Memory;
use memory::{FarEnds, Record};
pub use meter::{Flow, Traffic};
use notes::{Moment, News, Note, Notes};
use preview::Draft;
pub use protocol::{
    AdjacencyReport, Advertised, Clearing, Departure, Dependent, EndedBy, FarEnd, Hold, Layer,
    LspFate, LspForecast, LspForecaster, LspReport, LspStatus, Orders, OtherDrain, Protocol,
    ProtocolId, Reroute, Resource, Sighting, Urgency, Usage,
};
use request::Request;
use restore::Restore;
use state::{LinkLoad, Phase, PortStatus, Report, RequestState};

use crate::dataplane::{IfName, Port};
use crate::time::Time;

/// How often counters are read, and timers looked at, while a request is under way.
const TICK: Duration = Duration::from_millis(200);

/// The router, as a request sees it.
pub struct World<'a> {
    pub now: Time,
    pub date: Timestamp,
    pub protocols: &'a [&'a dyn Protocol],
    pub port: &'a dyn Fn(&IfName) -> PortStatus,
    pub details: &'a dyn Fn(&IfName) -> Option<&'a Port>,
    pub rates: &'a dyn Fn(&IfName) -> Option<BitRates>,
    /// Whether the counters have been read for long enough to give any.
    pub has_rates: bool,
    /// The ports toward the addresses that [`Drains::clients`] has named.
    pub egresses: &'a BTreeMap<IpAddr, Option<IfName>>,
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
    far_ends_before: FarEnds,
    /// The ports that were being shut when the agent last stopped. Those that are down stay so.
    shutting_before: BTreeSet<IfName>,
    stored: Memory,
    is_storing: bool,
    next_tick: Time,
    /// When the drain that the agent began with ends, while it lasts.
    startup: Option<Time>,
    notes: Notes,
}

impl Drains {
    pub fn new(memory: Memory) -> Self {
        Self {
            inherited: memory.clone(),
            stored: memory,
            startup: Some(Time::START + Duration::MAX),
            ..Self::default()
        }
    }

    pub fn configure(&mut self, now: Time, date: Timestamp, config: Config) {
        let author = config.author.clone();
        let signature = || author.as_ref().map(|author| author.name.clone());
        self.policy = config.policy.clone();
        // It can be cut short, and not begun or made longer.
        self.startup = self.startup.min(Some(Time::START + self.policy.startup_drain));
        (self.shut_before, self.far_ends_before) = (self.shut_ports(), self.far_ends());
        let mut earlier = std::mem::take(&mut self.requests);
        let mut inherited = std::mem::take(&mut self.inherited).requests;
        for record in inherited.values() {
            self.shut_before.extend(record.shut.iter().cloned());
            self.far_ends_before.extend(record.far_ends.clone());
            self.shutting_before.extend(record.shutting.iter().cloned());
        }
        for Entry { name, description, spec } in config.requests() {
            let known = earlier.remove(&name);
            let is_over =
                |it: &Request| matches!(it.report.phase, Phase::Cancelled | Phase::Expired);
            if known
                .as_ref()
                .is_none_or(|it| it.wanted != spec || it.description != description && !is_over(it))
            {
                let (target, description) = (spec.to_string(), description.clone());
                let author = signature().filter(|_| !inherited.contains_key(&name));
                self.notes.add(date, &name, News::Asked { target, description, author });
            }
            let mut request = match known {
                Some(request) => request.with_spec(spec, author.as_ref()),
                None => Request::new(now, spec, author.as_ref(), inherited.remove(&name)),
            };
            request.description = description;
            self.requests.insert(name, request);
        }
        earlier
            .keys()
            .for_each(|name| self.notes.add(date, name, News::Deleted { author: signature() }));
        let ended = earlier.into_iter().map(|(name, request)| (name, request.record()));
        for (name, record) in ended.chain(inherited) {
            if record.held.is_empty() && !self.restores.contains_key(&name) {
                self.notes.add(date, &name, News::Ended);
            }
            self.restore(now, name, record);
        }
    }

    fn restore(&mut self, now: Time, name: RequestName, let_go: Record) {
        if !let_go.held.is_empty() {
            let earlier = self.restores.remove(&name);
            self.restores.insert(name, Restore::new(now, let_go, earlier));
        }
    }

    fn far_ends(&self) -> FarEnds {
        self.requests.values().flat_map(|request| request.far_ends().clone()).collect()
    }

    /// What all requests are doing, as one that is not among them sees it.
    fn others(&self, world: &World) -> Others {
        let count = |links: fn(&Request) -> &BTreeSet<IfName>| {
            self.requests.values().filter(|it| !links(it).is_empty()).count()
        };
        Others {
            rerouted: self.requests.values().flat_map(|it| it.rerouted(world)).cloned().collect(),
            far_ends: self.far_ends(),
            shut: self.shut_ports(),
            holding: count(Request::held),
            shutting: count(Request::shut),
        }
    }

    /// Takes every step that the evidence allows.
    pub fn advance(&mut self, world: &World) {
        let mut let_go = Vec::new();
        self.startup.take_if(|end| *end <= world.now);
        let mut others = self.others(world);
        others.far_ends.append(&mut self.far_ends_before);
        others.shut.append(&mut self.shut_before);
        let shutting = std::mem::take(&mut self.shutting_before).into_iter();
        others.shut.extend(shutting.filter(|port| (world.port)(port) == PortStatus::Shut));
        for (name, request) in &mut self.requests {
            // While a write is under way, what is on disk is not known.
            let stored = self.stored.requests.get(name).filter(|_| !self.is_storing);
            let mut before = request.record();
            others.holding -= usize::from(!before.held.is_empty());
            others.shutting -= usize::from(!before.shut.is_empty());
            request.advance(world, &self.policy, stored, &others);
            others.holding += usize::from(!request.held().is_empty());
            others.shutting += usize::from(!request.shut().is_empty());
            others.rerouted.extend(request.rerouted(world).cloned());
            if before.held.is_empty() && !request.held().is_empty() {
                self.notes.add_evidence(world, name, Moment::Before, request.held());
            }
            before.retain(|link| !request.held().contains(link));
            let_go.push((name.clone(), before));
        }
        for (name, record) in let_go {
            self.restore(world.now, name, record);
        }
        let requests = &self.requests;
        self.restores.retain(|name, restore| {
            restore
                .hand_over(|link| requests.values().any(|request| request.held().contains(link)));
            let goes_on = restore.advance(world, &self.policy);
            if !goes_on {
                self.notes.add_evidence(world, name, Moment::Restored, &restore.record().held);
            }
            goes_on
        });
    }

    /// What has happened since the last call, for the record.
    pub fn take_notes(&mut self, world: &World) -> Vec<Note> {
        self.notes.follow(world, reports(&self.requests, &self.restores));
        std::mem::take(&mut self.notes.queue)
    }

    /// The addresses whose routes the guards are waiting for.
    pub fn clients(&self) -> impl Iterator<Item = IpAddr> {
        self.requests.values().filter_map(Request::client)
    }

    /// It changes nothing.
    pub fn preview(&self, world: &World, spec: &Spec, author: Option<&Author>) -> Draft {
        let applicant = Applicant { spec, links: &spec.links(world), author };
        Draft::gather(world, &self.policy, &applicant, &self.others(world))
    }

    pub fn load(&self, world: &World, name: &IfName) -> Option<LinkLoad> {
        let capacity = self.policy.guards.capacity(world, name);
        Some(LinkLoad { name: name.clone(), capacity, rates: (world.rates)(name)? })
    }

    pub fn startup_drain_ends(&self) -> Option<Time> {
        self.startup
    }

    pub fn orders(&self, of: &dyn Protocol) -> Orders {
        let protocol = &of.id();
        let is_starting = self.startup.is_some() && of.layer() == Layer::Routes;
        let starting = if is_starting { of.links() } else { BTreeSet::new() };
        let starting = starting.iter().map(|link| (link, Hold::Raise));
        let restoring = self.restores.values().flat_map(|restore| restore.holds(protocol));
        let draining = self.requests.values().flat_map(|request| request.holds(protocol));
        let resources = self.requests.values().flat_map(|it| it.resources(protocol, &self.policy));
        let departures = self.requests.values().flat_map(|it| it.departures(protocol));
        Orders {
            links: strongest(restoring.chain(draining).chain(starting)),
            resources: strongest(resources),
            departures: strongest(departures),
            pace: self.policy.loop_free,
        }
    }

    pub fn shut_ports(&self) -> BTreeSet<IfName> {
        self.requests.values().flat_map(Request::shut).cloned().collect()
    }

    pub fn deadline(&self) -> Option<Time> {
        let alarms = self.requests.values().map(|request| request.alarm);
        alarms.chain([self.startup, self.is_busy().then_some(self.next_tick)]).flatten().min()
    }

    fn is_busy(&self) -> bool {
        !self.restores.is_empty() || !self.requests.values().all(Request::is_at_rest)
    }

    /// Whether it is time to read the counters.
    pub fn tick(&mut self, now: Time) -> bool {
        let is_due = self.is_busy() && self.next_tick <= now;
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
        let states = reports(&self.requests, &self.restores).map(|(name, report)| {
            let mut state = if statistics { report.clone() } else { report.without_statistics() };
            state.restoring.extend(
                self.restores.get(name).into_iter().flat_map(|restore| restore.record().held),
            );
            RequestState { name: name.clone(), state }
        });
        states.collect()
    }
}

/// A request that was deleted, or whose window has closed, shows its restore while that lasts.
fn reports<'a>(
    requests: &'a BTreeMap<RequestName, Request>,
    restores: &'a BTreeMap<RequestName, Restore>,
) -> impl Iterator<Item = (&'a RequestName, &'a Report)> {
    let present = requests.iter().map(|(name, request)| {
        let restore = restores.get(name).filter(|_| request.report.phase == Phase::Expired);
        (name, restore.map_or(&request.report, |restore| &restore.report))
    });
    let deleted = restores.iter().filter(|(name, _)| !requests.contains_key(*name));
    present.chain(deleted.map(|(name, restore)| (name, &restore.report)))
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
