//! OSPFv2 (RFC 2328) and OSPFv3 (RFC 5340), with graceful link shutdown (RFC 8379).
//!
//! The codec turns both versions into the same types, so all else is written once. An instance
//! runs one version. Section numbers are RFC 2328's unless another is named.
//!
//! | File | Holds | RFC 2328 |
//! |---|---|---|
//! | `codec/` | packets and LSAs | appendix A |
//! | `interface`, `neighbor` | their data, and the neighbor state machine | §9, §10.3 |
//! | `receive`, `discard` | the checks on every packet, and the one way out for those that fail | §8.2 |
//! | `keys` | authentication | appendix D |
//! | `hello`, `election` | finding neighbors, and the Designated Router | §9.4, §9.5, §10.5 |
//! | `exchange` | Database Descriptions and Link State Requests | §10.6 to §10.9 |
//! | `flood` | updates, acknowledgments, retransmission, ageing | §13, §14 |
//! | `lsdb` | the database | §12.2 |
//! | `links`, `describe` | what we say of ourselves | §12.4.1, §12.4.2 |
//! | `export`, `translator` | summaries, externals and NSSAs | §12.4.3, §12.4.4 |
//! | `originate` | making the database say so | §12.4, §13.4 |
//! | `graph`, `spf`, `routes` | from LSAs to routes | §11, §16 |
//! | `drain` | what the drain engine asks of us | |
//! | `shutdown`, `far_end` | RFC 8379, and whether the other end has followed | |
//! | `handover` | giving up the office of Designated Router without loss | |
//! | `steps` | loop-free changes of cost | |
//! | `last_resort` | what a drain would cut off | |
//! | `outlook` | what a preview and the guards ask of us | |
//! | `te` | TE links, and what RSVP-TE asks of us | |
//! | `inventory` | what BGP-LS asks of us | |
//! | `config`, `state` | the two halves of `ebb-ospf.yang` | |
//!
//! Handling a packet changes state and queues work. [`Instance::advance`] then derives our LSAs
//! and routes from that state and sends what is queued, so a burst of packets is answered once.
//!
//! Where this departs from RFC 2328:
//! - MinLSInterval is 1.2 seconds, not 5. A drain would otherwise take that long to be answered.
//! - A Hello also goes out as soon as a neighbor is found or let go, or the election changes.
//! - A slave whose master falls silent starts the exchange again. Late copies of an opening can put
//!   it into Exchange without the master's knowing, and the RFC has no timer that would end that.
//! - On an NBMA network every known router gets every Hello, so there is no PollInterval.
//! - A drained link may pass through a few costs on its way to the maximum and back. The request of
//!   RFC 8379 is only ever made from the maximum.
//! - An LSA of ours from before a restart is replaced at once and never flooded on, because it
//!   may hold the normal cost of a link that is now drained.
//! - An OSPFv3 host route lacks the LA bit, which only virtual links need. FRR 8.4 copies it into
//!   its summaries, and ignores a summary that has it.
//! - There are no virtual links and no address ranges.

pub mod codec;
mod config;
mod describe;
mod discard;
mod drain;
mod election;
mod exchange;
mod export;
mod far_end;
mod flood;
mod graph;
mod handover;
mod hello;
mod interface;
mod inventory;
mod keys;
mod last_resort;
mod links;
mod lsdb;
mod neighbor;
mod originate;
mod outlook;
mod receive;
mod routes;
mod shutdown;
mod spf;
mod state;
mod steps;
mod te;
mod translator;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use codec::Version;
use codec::{AreaId, Ends, Packet};
pub use config::Config;
use config::{Area, Redistribution};
use export::Foreign;
use interface::{Group, Interface};
use ipnet::IpNet;
use jiff::Timestamp;
use lsdb::{Lsdb, Scope};
pub use neighbor::State as Adjacency;
use originate::Originator;
pub use routes::Route;
use routes::RoutingTable;
#[cfg(test)]
pub use state::InterfaceState;
pub use state::State;
use translator::Translator;

use crate::dataplane::{Datagram, Endpoint, IfIndex, IfName, IpProtocol, Port};
use crate::drain::Protocol;
use crate::drain::ramp::Ramp;
use crate::protocols::routes::{Change, replace};
use crate::protocols::spf_timer::SpfTimer;
use crate::time::Time;
use crate::topology::{Offer, RouterId};

pub const IP_PROTOCOL: IpProtocol = IpProtocol(89);

impl Version {
    /// Its `control-plane-protocol` type.
    pub fn identity(self) -> &'static str {
        match self {
            Self::V2 => "ebb-ospf:ospfv2",
            Self::V3 => "ebb-ospf:ospfv3",
        }
    }

    pub fn routes(self, prefix: &IpNet) -> bool {
        prefix.addr().is_ipv4() == (self == Self::V2)
    }
}

/// One OSPF router.
pub struct Instance {
    /// The key of its `control-plane-protocol` entry.
    name: Arc<str>,
    version: Version,
    router_id: RouterId,
    /// The date of [`Time::START`].
    pub start_date: Timestamp,
    areas: BTreeMap<AreaId, Area>,
    interfaces: BTreeMap<IfName, Interface>,
    /// All that drains hold, whether OSPF runs on them or not.
    held: BTreeSet<IfName>,
    /// Our TE links.
    offers: BTreeMap<IfIndex, Offer>,
    redistribution: Redistribution,
    connected: Foreign,
    statics: Foreign,
    lsdb: Lsdb,
    /// For the LSAs that describe us, and for those that follow from our routes.
    originator: Originator,
    exporter: Originator,
    /// Whether the latter were last worked out for a stub router.
    is_raised: bool,
    translating: BTreeMap<AreaId, Translator>,
    ramp: Ramp,
    spf_timer: SpfTimer,
    routes: RoutingTable,
    route_changes: Vec<Change<Route>>,
    counter: keys::Counter,
    outbox: Vec<Datagram>,
}

impl Instance {
    pub fn new(name: &str, version: Version, router_id: RouterId) -> Self {
        Self {
            name: name.into(),
            version,
            router_id,
            start_date: Timestamp::UNIX_EPOCH,
            areas: BTreeMap::new(),
            interfaces: BTreeMap::new(),
            held: BTreeSet::new(),
            offers: BTreeMap::new(),
            redistribution: Redistribution::default(),
            connected: Foreign::new(),
            statics: Foreign::new(),
            lsdb: Lsdb::new(version, router_id),
            originator: Originator::default(),
            exporter: Originator::default(),
            is_raised: false,
            translating: BTreeMap::new(),
            ramp: Ramp::default(),
            spf_timer: SpfTimer::default(),
            routes: RoutingTable::new(),
            route_changes: Vec::new(),
            counter: keys::Counter::default(),
            outbox: Vec::new(),
        }
    }

    /// Whether this is the router that a configuration describes. If not, it must be replaced.
    pub fn is(&self, name: &str, router_id: RouterId) -> bool {
        (&*self.name, self.router_id) == (name, router_id)
    }

    pub fn version(&self) -> Version {
        self.version
    }

    fn date(&self, now: Time) -> Timestamp {
        now.date(self.start_date)
    }

    fn interfaces_in(&self, area: AreaId) -> impl Iterator<Item = &Interface> {
        self.interfaces.values().filter(move |interface| interface.area.id == area)
    }

    /// Must be followed by [`Self::set_port`] for every interface. New ones are down until then.
    pub fn configure(
        &mut self,
        now: Time,
        config: &Config,
        index: impl Fn(&IfName) -> Option<IfIndex>,
    ) {
        let mut earlier = std::mem::take(&mut self.interfaces);
        for (area, config) in
            config.areas().flat_map(|(area, all)| all.iter().map(move |it| (area, it)))
        {
            let Some(index) = index(&config.name) else { continue };
            let stays = earlier.get(&config.name).is_some_and(|it| it.can_become(area, config));
            let interface = match stays.then(|| earlier.remove(&config.name)).flatten() {
                Some(mut interface) => {
                    interface.reconfigure(now, area, config.clone());
                    interface
                }
                None => Interface::new(self.version, self.router_id, area, index, config.clone()),
            };
            self.interfaces.insert(config.name.clone(), interface);
        }
        let areas = config.areas().map(|(area, _)| (area.id, area)).collect();
        let before = std::mem::replace(&mut self.areas, areas);
        self.lsdb.retain(|scope| match scope {
            Scope::Area(id) => {
                before.get(&id).map(|it| it.kind) == self.areas.get(&id).map(|it| it.kind)
            }
            Scope::Domain => self.interfaces.values().any(|it| it.carries(scope)),
            Scope::Link(_) => !earlier.values().any(|it| it.carries(scope)),
        });
        for mut interface in earlier.into_values() {
            interface.say_goodbye();
            self.seal(now, &mut interface);
        }
        (self.redistribution, self.connected) = (config.redistribute, Foreign::new());
        self.originator.review();
        self.exporter.review();
        self.spf_timer.schedule(now);
    }

    /// For any interface that the agent has been given. `port` is `None` if the host lacks it.
    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        let changed = match self.interfaces.get_mut(name) {
            Some(interface) => interface.set_port(now, port),
            None if self.redistribution.connected.is_some() => {
                self.connected.retain(|_, over| !over.remove(name) || !over.is_empty());
                let running = port.filter(|port| port.running).into_iter();
                for address in running.flat_map(|port| interface::routable(self.version, port)) {
                    self.connected.entry(address.trunc()).or_default().insert(name.clone());
                }
                true
            }
            None => false,
        };
        if changed {
            self.spf_timer.schedule(now);
        }
    }

    /// A static route that leads over no interface is gone.
    pub fn set_static(&mut self, now: Time, prefix: IpNet, over: BTreeSet<IfName>) {
        match over.is_empty() || !self.version.routes(&prefix) {
            true => self.statics.remove(&prefix),
            false => self.statics.insert(prefix, over),
        };
        if self.redistribution.statics.is_some() {
            self.spf_timer.schedule(now);
        }
    }

    /// Keeps traffic off `links`, and off no others, for their lack of labels. Says if that is news.
    pub fn await_labels(&mut self, links: &BTreeSet<IfName>) -> bool {
        self.interfaces.iter_mut().fold(false, |changed, (name, interface)| {
            let lacks = links.contains(name);
            changed | (std::mem::replace(&mut interface.lacks_labels, lacks) != lacks)
        })
    }

    /// Does everything that is due.
    pub fn advance(&mut self, now: Time) {
        self.interfaces.values_mut().for_each(|interface| interface.expire_neighbors(now));
        self.hand_over(now);
        for interface in self.interfaces.values_mut() {
            interface.elect(now);
            if interface.take_adjacency_change() {
                self.spf_timer.schedule(now);
            }
        }
        self.flush_expired(now);
        self.read_shutdown_requests();
        self.note_acknowledged_holds();
        self.take_steps(now);
        let description = self.description();
        self.originator.want(description);
        self.originate(now, |this| &mut this.originator);
        self.calculate_if_due(now);
        self.originate(now, |this| &mut this.exporter);

        let mut interfaces = std::mem::take(&mut self.interfaces);
        for interface in interfaces.values_mut() {
            interface.send_hello_if_due(now);
            interface.continue_exchanges(now);
            interface.send_updates(now, &mut self.lsdb);
            self.seal(now, interface);
        }
        self.interfaces = interfaces;
        self.remove_flushed();
        self.note_acknowledged_holds();
    }

    fn calculate_if_due(&mut self, now: Time) {
        let has_retired = self.translating.values_mut().fold(false, |any, it| it.retire(now) | any);
        if has_retired || self.is_raised != self.is_stub_router() {
            self.spf_timer.schedule(now);
        }
        if self.spf_timer.fire(now) {
            let found = self.calculate(&BTreeSet::new());
            self.is_raised = self.is_stub_router();
            self.export(now, &found);
            self.replace_routes(self.for_forwarding(found.routes));
        }
    }

    fn replace_routes(&mut self, routes: RoutingTable) {
        self.route_changes.extend(replace(&mut self.routes, routes));
    }

    /// Encodes what `interface` has queued.
    fn seal(&mut self, now: Time, interface: &mut Interface) {
        let (version, router_id, date) = (self.version, self.router_id, self.date(now));
        let Interface { config, area, outbox, has_lapsed_key, .. } = interface;
        for (source, destination, message) in outbox.drain(..) {
            let key = config.authentication.sending(date);
            let has_lapsed = key.is_some_and(|key| key.has_lapsed(date));
            if !std::mem::replace(has_lapsed_key, has_lapsed) && has_lapsed {
                tracing::warn!("{version} on {} has no key in its send-lifetime", config.name);
            }
            let signer = key.map(|key| self.counter.sign(version, date, key));
            let packet =
                Packet { version, router_id, area: area.id, instance: config.instance_id, message };
            self.outbox.push(Datagram {
                interface: config.name.clone(),
                source,
                destination,
                protocol: IP_PROTOCOL,
                port: None,
                steering: None,
                payload: packet.encode(Ends { source, destination }, signer),
            });
        }
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self, now: Time) -> Option<Time> {
        let interfaces = self.interfaces.values().map(|interface| interface.deadline(now));
        let translators = self.translating.values().map(Translator::deadline);
        let own = [
            self.lsdb.next_expiry(),
            self.originator.deadline,
            self.exporter.deadline,
            self.ramp.deadline(),
            self.spf_timer.deadline,
        ];
        interfaces.chain(translators).chain(own).flatten().min()
    }

    /// Whether every adjacency that can form has, and our LSAs and routes say so.
    pub fn is_converged(&self, now: Time) -> bool {
        let flooding = self.interfaces.values().any(Interface::awaits_acknowledgment);
        let is_behind = self.originator.is_behind() || self.exporter.is_behind();
        !(flooding || is_behind || self.is_calculating() || self.is_forming(now))
    }

    pub fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        self.interfaces.values().filter_map(|interface| {
            let designated = interface.kind().floods_by_multicast().then_some(Group::AllDRouters);
            let groups = [Group::AllSpfRouters].into_iter().chain(designated);
            Some(Endpoint {
                interface: interface.name().clone(),
                protocol: IP_PROTOCOL,
                port: None,
                address: interface.link()?.address.addr(),
                groups: groups.map(|group| group.address(self.version)).collect(),
            })
        })
    }

    pub fn take_datagrams(&mut self) -> Vec<Datagram> {
        std::mem::take(&mut self.outbox)
    }

    pub fn take_route_changes(&mut self) -> Vec<Change<Route>> {
        std::mem::take(&mut self.route_changes)
    }

    /// Lets the neighbors go and withdraws every route. Only the two `take_` calls remain useful.
    pub fn stop(&mut self, now: Time) {
        self.configure(now, &Config::default(), |_| None);
        self.replace_routes(RoutingTable::new());
    }
}
