//! IS-IS for IPv4 and IPv6 (ISO 10589, RFC 1195, RFC 5308), with the reverse metric (RFC 8500).
//!
//! Section numbers are ISO 10589's unless an RFC is named.
//!
//! | File | Holds | ISO 10589 |
//! |---|---|---|
//! | `codec/` | PDUs and TLVs | §9 |
//! | `circuit` | an interface, and its adjacencies | §8 |
//! | `receive`, `discard` | the checks on every PDU, and the one way out for those that fail | §7.3.15 |
//! | `hello`, `election` | finding neighbors, and the Designated IS | §8.2, §8.4 |
//! | `flood` | LSPs, sequence number PDUs, ageing | §7.3.15 to §7.3.17 |
//! | `lsdb` | the databases | §7.3 |
//! | `metrics`, `describe` | what we say of ourselves | §7.3.7 to §7.3.10 |
//! | `fragments`, `originate` | making the databases say so | §7.3.4 to §7.3.6 |
//! | `names`, `graph`, `spf` | from LSPs to routes | §7.2 |
//! | `drain` | what the drain engine asks of us | |
//! | `far_end`, `parting` | whether the other end has followed, and leaving a LAN that has not | |
//! | `steps`, `overload` | loop-free changes of metric, and the bit that ends a node's | |
//! | `last_resort` | what a drain would cut off | |
//! | `outlook` | what a preview and the guards ask of us | |
//! | `te` | TE links, and what RSVP-TE asks of us | |
//! | `inventory` | what BGP-LS asks of us | |
//! | `config`, `state` | the two halves of `ebb-isis.yang` | |
//!
//! Handling a PDU changes state and queues work. [`Instance::advance`] then derives our Hellos,
//! LSPs and routes from that state and sends what is queued.
//!
//! Where this departs from ISO 10589:
//! - Only wide metrics count. Links and prefixes with narrow ones are flooded, and not used.
//! - A Hello also goes out as soon as it would say something new, and an LSP within 200 ms.
//! - The election does not wait for two hello intervals. The others elect a newcomer at once, and
//!   the LAN has no name until it answers.
//! - A LAN's old name is kept until all have moved to the new one, and only its owner purges it.
//! - Two instances of an LSP with one sequence number are ordered by checksum, and not purged.
//! - An LSP of ours from before a restart is replaced at once and never flooded on, because it
//!   may hold the normal metric of a link that is now drained.
//! - No timer has jitter, and the Designated IS sends its Hellos no faster than the others.
//! - Routes go round a router that lacks their family, where RFC 1195 §4.5 would drop the packets.
//! - A full database refuses LSPs, and does not set the overload bit.

mod circuit;
pub mod codec;
mod config;
mod describe;
mod discard;
mod drain;
mod election;
mod far_end;
mod flood;
mod fragments;
mod graph;
mod hello;
mod inventory;
mod last_resort;
mod lsdb;
mod metrics;
mod names;
mod originate;
mod outlook;
mod overload;
mod parting;
mod receive;
mod spf;
mod state;
mod steps;
mod te;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use circuit::AdjacencyState;
use circuit::Circuit;
use codec::{Item, Level, SystemId};
pub use config::Config;
use jiff::Timestamp;
use lsdb::Lsdb;
use originate::Originator;
use overload::Overload;
pub use spf::Route;
pub use state::State;
#[cfg(test)]
pub use state::{InterfaceState, LspState};

use crate::dataplane::frames::{Frame, Station};
use crate::dataplane::{Family, IfIndex, IfName, Port};
use crate::drain::Protocol;
use crate::drain::ramp::Ramp;
use crate::protocols::routes::{Change, Table, replace};
use crate::protocols::spf_timer::SpfTimer;
use crate::time::Time;
use crate::topology::{Offer, RouterId};

/// Its `control-plane-protocol` type.
pub const IDENTITY: &str = "ebb-isis:isis";

/// What every circuit needs to know of its router.
pub struct Local {
    system: SystemId,
    config: Config,
}

/// One IS-IS router.
pub struct Instance {
    /// The key of its `control-plane-protocol` entry.
    name: Arc<str>,
    router_id: RouterId,
    local: Local,
    /// The date of [`Time::START`].
    pub start_date: Timestamp,
    circuits: BTreeMap<IfName, Circuit>,
    /// Our TE links.
    offers: BTreeMap<IfIndex, Offer>,
    lsdb: Lsdb,
    originators: [Originator; 2],
    /// What our level 1 routes add to our level 2 LSP.
    leaked: Arc<Vec<Item>>,
    /// Level 2 leads us to another area.
    is_attached: bool,
    overload: Overload,
    ramp: Ramp,
    spf_timer: SpfTimer,
    routes: Table<Route>,
    route_changes: Vec<Change<Route>>,
    outbox: Vec<Frame>,
}

impl Instance {
    /// Must be followed by [`Self::configure`].
    pub fn new(name: &str, router_id: RouterId, config: &Config) -> Self {
        let system = config.system_id(router_id);
        Self {
            name: name.into(),
            router_id,
            local: Local { system, config: config.clone() },
            start_date: Timestamp::UNIX_EPOCH,
            circuits: BTreeMap::new(),
            offers: BTreeMap::new(),
            lsdb: Lsdb::new(system, router_id),
            originators: Default::default(),
            leaked: Arc::default(),
            is_attached: false,
            overload: Overload::default(),
            ramp: Ramp::default(),
            spf_timer: SpfTimer::default(),
            routes: Table::new(),
            route_changes: Vec::new(),
            outbox: Vec::new(),
        }
    }

    /// Whether this is the router that a configuration describes. If not, it must be replaced.
    pub fn is(&self, name: &str, router_id: RouterId, config: &Config) -> bool {
        (&*self.name, self.router_id, self.local.system)
            == (name, router_id, config.system_id(router_id))
    }

    pub fn routes(&self, family: Family) -> bool {
        self.local.config.routes(family)
    }

    fn date(&self, now: Time) -> Timestamp {
        now.date(self.start_date)
    }

    fn levels(&self) -> impl Iterator<Item = Level> + Clone + use<> {
        self.local.config.levels.each()
    }

    fn circuits_in(&self, level: Level) -> impl Iterator<Item = &Circuit> {
        self.circuits.values().filter(move |circuit| circuit.levels.has(level))
    }

    /// Must be followed by [`Self::set_port`] for every interface. New ones are down until then.
    pub fn configure(
        &mut self,
        now: Time,
        config: &Config,
        index: impl Fn(&IfName) -> Option<IfIndex>,
    ) {
        let wanted = BTreeMap::from_iter(config.interfaces().iter().map(|it| (&it.name, it)));
        self.close_circuits(now, |circuit| {
            wanted.get(circuit.name()).is_none_or(|it| !circuit.can_become(config.levels, it))
        });
        let taken = BTreeSet::from_iter(self.circuits.values().map(|it| it.pseudonode));
        let mut free = (1..=u8::MAX).filter(|number| !taken.contains(number));
        for (name, wanted) in wanted {
            if let Some(circuit) = self.circuits.get_mut(name) {
                circuit.reconfigure(now, wanted.clone());
            } else if let Some(index) = index(name) {
                let circuit = Circuit::new(index, config.levels, wanted.clone(), &mut free);
                self.circuits.insert(name.clone(), circuit);
            }
        }
        for level in Level::BOTH.into_iter().filter(|&level| !config.levels.has(level)) {
            self.lsdb.clear(level);
            self.originators[level] = Originator::default();
        }
        self.local.config = config.clone();
        self.spf_timer.schedule(now);
    }

    fn close_circuits(&mut self, now: Time, is_unwanted: impl Fn(&Circuit) -> bool) {
        let date = self.date(now);
        for (_, mut circuit) in self.circuits.extract_if(.., |_, circuit| is_unwanted(circuit)) {
            circuit.say_goodbye(&self.local, date);
            self.outbox.append(&mut circuit.outbox);
        }
    }

    /// `port` is `None` if the host lacks it.
    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        if self.circuits.get_mut(name).is_some_and(|it| it.set_port(now, &self.local, port)) {
            self.spf_timer.schedule(now);
        }
    }

    /// Keeps traffic off `links`, and off no others, for their lack of labels. Says if that is news.
    pub fn await_labels(&mut self, links: &BTreeSet<IfName>) -> bool {
        self.circuits.iter_mut().fold(false, |changed, (name, circuit)| {
            let lacks = links.contains(name);
            changed | (std::mem::replace(&mut circuit.lacks_labels, lacks) != lacks)
        })
    }

    /// Does everything that is due.
    pub fn advance(&mut self, now: Time) {
        self.purge_expired(now);
        for circuit in self.circuits.values_mut() {
            circuit.expire_adjacencies(now);
            for level in circuit.elect(now, self.local.system, &self.lsdb) {
                self.originators[level].hurry();
            }
            circuit.review_remote(&self.local, &self.lsdb);
            if circuit.take_adjacency_change() {
                self.spf_timer.schedule(now);
            }
        }
        self.note_acknowledgments();
        self.take_steps(now);
        if self.spf_timer.fire(now) {
            self.calculate_routes();
            self.overload.review();
        }
        self.decide_overload(now);
        self.levels().for_each(|level| self.originate(now, level));
        self.note_origination();

        let date = self.date(now);
        for circuit in self.circuits.values_mut() {
            // The Hello comes first, so that a new neighbor accepts what follows.
            circuit.send_hellos(now, &self.local, date);
            circuit.flood(now, &self.local, date, &self.lsdb);
            self.outbox.append(&mut circuit.outbox);
        }
        self.note_acknowledgments();
        self.overload.note_readiness(now, self.is_ready_for_overload());
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self, now: Time) -> Option<Time> {
        let circuits = self.circuits.values().map(|circuit| circuit.deadline(now));
        let originators = self.originators.iter().map(|it| it.deadline);
        let own = [
            self.lsdb.next_expiry(),
            self.overload.deadline(self.ramp.pace),
            self.ramp.deadline(),
            self.spf_timer.deadline,
        ];
        circuits.chain(originators).chain(own).flatten().min()
    }

    /// Whether every adjacency that can form has, and our LSPs and routes say so.
    pub fn is_converged(&self, now: Time) -> bool {
        let mut sides = self.circuits.values().flat_map(|circuit| &circuit.sides);
        let is_flooding = sides.any(|side| side.queues.owes(..));
        !(is_flooding || self.is_behind() || self.is_calculating() || self.is_forming(now))
    }

    pub fn stations(&self) -> impl Iterator<Item = Station> {
        self.circuits.values().filter(|circuit| circuit.link().is_some()).map(|circuit| Station {
            interface: circuit.name().clone(),
            // All of them, so that a router of another level or type shows as a mismatch.
            groups: [circuit::ALL_IS].into_iter().chain(circuit::ALL_OF_LEVEL).collect(),
            families: self.local.config.families().collect(),
        })
    }

    pub fn take_frames(&mut self) -> Vec<Frame> {
        std::mem::take(&mut self.outbox)
    }

    pub fn take_route_changes(&mut self) -> Vec<Change<Route>> {
        std::mem::take(&mut self.route_changes)
    }

    /// Lets the neighbors go and withdraws every route. Only the two `take_` calls remain useful.
    pub fn stop(&mut self, now: Time) {
        self.close_circuits(now, |_| true);
        self.route_changes.extend(replace(&mut self.routes, Table::new()));
    }
}
