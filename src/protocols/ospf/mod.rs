//! OSPFv2 (RFC 2328, RFC 5250) on point-to-point links in one area, with graceful link shutdown
//! (RFC 8379).
//!
//! | File | Holds | RFC 2328 |
//! |---|---|---|
//! | `codec/` | packets and LSAs | appendix A |
//! | `interface`, `neighbor` | their data, and the neighbor state machine | §9, §10.3 |
//! | `receive` | the checks on every packet, and the one way out for those that fail | §8.2 |
//! | `hello` | finding a neighbor and keeping it | §9.5, §10.5 |
//! | `exchange` | Database Descriptions and Link State Requests | §10.6 to §10.9 |
//! | `flood` | updates, acknowledgments, retransmission, ageing | §13, §14 |
//! | `lsdb` | the database | §12.2 |
//! | `originate` | our own LSAs | §12.4, §13.4 |
//! | `graph`, `spf` | from LSAs to routes | §16 |
//! | `shutdown` | RFC 8379, and what the drain engine asks of us | |
//! | `steps` | loop-free changes of cost | |
//! | `te` | RFC 3630, and what RSVP-TE asks of us | |
//! | `last_resort` | what a drain would cut off | |
//! | `outlook` | what a preview and the guards ask of us | |
//! | `config`, `state` | the two halves of `ebb-ospf.yang` | |
//!
//! Handling a packet changes state and queues work. [`Instance::advance`] then derives our LSAs
//! and routes from that state and sends what is queued, so a burst of packets is answered once.
//!
//! Where this departs from RFC 2328:
//! - MinLSInterval is 1.2 seconds, not 5. A drain would otherwise take that long to be answered.
//! - A Hello also goes out as soon as a neighbor is found or let go.
//! - A drained link may pass through a few costs on its way to the maximum and back. The request of
//!   RFC 8379 is only ever made from the maximum.
//! - An LSA of ours from before a restart is replaced at once and never flooded on, because it
//!   may hold the normal cost of a link that is now drained.

pub mod codec;
mod config;
mod exchange;
mod flood;
mod graph;
mod hello;
mod interface;
mod last_resort;
mod lsdb;
mod neighbor;
mod originate;
mod outlook;
mod receive;
mod shutdown;
mod spf;
mod state;
mod steps;
mod te;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use codec::{AreaId, Packet};
pub use config::Config;
use interface::Interface;
use lsdb::Lsdb;
pub use neighbor::State as Adjacency;
use originate::Originator;
pub use spf::RouteChange;
use spf::{RoutingTable, SpfTimer};
pub use state::{Detail, RouteState, State};

use crate::dataplane::{Datagram, Endpoint, IfIndex, IfName, IpProtocol, Port};
use crate::drain::Protocol;
use crate::drain::ramp::Ramp;
use crate::time::Time;
use crate::topology::{Offer, RouterId};

pub const IP_PROTOCOL: IpProtocol = IpProtocol(89);
/// On a point-to-point link every packet goes here (RFC 2328 §8.1).
const ALL_SPF_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);

/// One OSPF router.
pub struct Instance {
    /// The key of its `control-plane-protocol` entry.
    name: Arc<str>,
    router_id: RouterId,
    area: AreaId,
    interfaces: BTreeMap<IfName, Interface>,
    /// Our TE links.
    offers: BTreeMap<IfIndex, Offer>,
    lsdb: Lsdb,
    originator: Originator,
    ramp: Ramp,
    spf_timer: SpfTimer,
    routes: RoutingTable,
    route_changes: Vec<RouteChange>,
    outbox: Vec<Datagram>,
}

impl Instance {
    pub fn new(name: &str, router_id: RouterId, area: AreaId) -> Self {
        Self {
            name: name.into(),
            router_id,
            area,
            interfaces: BTreeMap::new(),
            offers: BTreeMap::new(),
            lsdb: Lsdb::default(),
            originator: Originator::default(),
            ramp: Ramp::default(),
            spf_timer: SpfTimer::default(),
            routes: RoutingTable::new(),
            route_changes: Vec::new(),
            outbox: Vec::new(),
        }
    }

    /// Whether this is the router that a configuration describes. If not, it must be replaced.
    pub fn is(&self, name: &str, router_id: RouterId, area: AreaId) -> bool {
        (&*self.name, self.router_id, self.area) == (name, router_id, area)
    }

    /// Sets the interfaces that OSPF runs on. New ones are down until [`Self::set_port`].
    pub fn configure(&mut self, now: Time, interfaces: &[(IfIndex, &config::Interface)]) {
        let mut earlier = std::mem::take(&mut self.interfaces);
        for &(index, config) in interfaces {
            let interface = match earlier.remove(&config.name) {
                Some(mut interface) => {
                    interface.reconfigure(now, config.clone());
                    interface
                }
                None => Interface::new(index, config.clone()),
            };
            self.interfaces.insert(config.name.clone(), interface);
        }
        for mut interface in earlier.into_values() {
            interface.say_goodbye();
            self.outbox.extend(datagrams(self.router_id, self.area, &mut interface));
        }
        self.spf_timer.schedule(now);
    }

    /// `port` is `None` if the host has no such interface.
    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        if self.interfaces.get_mut(name).is_some_and(|interface| interface.set_port(now, port)) {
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
        for interface in self.interfaces.values_mut() {
            interface.expire_neighbor(now);
            if interface.take_adjacency_change() {
                self.spf_timer.schedule(now);
            }
        }
        self.flush_expired(now);
        self.read_shutdown_requests();
        self.note_acknowledged_holds();
        self.take_steps(now);
        self.originate(now);
        for interface in self.interfaces.values_mut() {
            interface.send_hello_if_due(now);
            interface.continue_exchange(now);
            interface.send_updates(now, &mut self.lsdb);
            self.outbox.extend(datagrams(self.router_id, self.area, interface));
        }
        self.remove_flushed();
        self.note_acknowledged_holds();
        if self.spf_timer.fire(now) {
            self.replace_routes(self.routing_table(&BTreeSet::new()));
        }
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self, now: Time) -> Option<Time> {
        let interfaces = self.interfaces.values().map(|interface| interface.deadline(now));
        let own = [
            self.lsdb.next_expiry(),
            self.originator.deadline,
            self.ramp.deadline(),
            self.spf_timer.deadline,
        ];
        interfaces.chain(own).flatten().min()
    }

    /// Whether every adjacency that can form has, and our LSAs and routes say so.
    pub fn is_converged(&self, now: Time) -> bool {
        let flooding = self.interfaces.values().any(Interface::awaits_acknowledgment);
        let working = flooding || self.originator.is_behind || self.spf_timer.deadline.is_some();
        !working && !self.is_forming(now)
    }

    pub fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        self.interfaces.values().filter_map(|interface| {
            Some(Endpoint {
                interface: interface.config.name.clone(),
                protocol: IP_PROTOCOL,
                port: None,
                address: interface.link()?.address.addr(),
                group: Some(ALL_SPF_ROUTERS),
            })
        })
    }

    pub fn take_datagrams(&mut self) -> Vec<Datagram> {
        std::mem::take(&mut self.outbox)
    }

    pub fn take_route_changes(&mut self) -> Vec<RouteChange> {
        std::mem::take(&mut self.route_changes)
    }

    /// Lets the neighbors go and withdraws every route. Only the two `take_` calls remain useful.
    pub fn stop(&mut self, now: Time) {
        self.configure(now, &[]);
        self.replace_routes(RoutingTable::new());
    }
}

/// Encodes what `interface` has queued.
fn datagrams(
    router_id: RouterId,
    area: AreaId,
    interface: &mut Interface,
) -> impl Iterator<Item = Datagram> {
    interface.outbox.drain(..).map({
        let name = &interface.config.name;
        move |(source, message)| Datagram {
            interface: name.clone(),
            source,
            destination: ALL_SPF_ROUTERS,
            protocol: IP_PROTOCOL,
            port: None,
            steering: None,
            payload: Packet { router_id, area, auth_type: 0, message }.encode(),
        }
    })
}
