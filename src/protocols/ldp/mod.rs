//! LDP (RFC 5036) for IPv4 prefixes, with graceful adjacency shutdown
//! (draft-boutros-mpls-ldp-gs-adj-01, "the draft").
//!
//! Labels are distributed downstream unsolicited, with independent control and liberal retention.
//!
//! | File | Holds | RFC 5036 |
//! |---|---|---|
//! | `codec/` | PDUs and messages | §3 |
//! | `source` | a link or a target, and its adjacencies | §2.4, §2.5.5 |
//! | `hello` | the checks on every Hello, and sending ours | §3.5.2 |
//! | `shutdown` | the draft, as the end that asks and as the end that is asked | |
//! | `peer` | getting a connection, and protecting it | §2.5.2, §2.9 |
//! | `session` | what is said on it, with capabilities (RFC 5561) | §2.5.3 to §2.5.6 |
//! | `learnt` | a peer's addresses and labels | §3.5.5 to §3.5.10 |
//! | `bindings` | our own | appendix A |
//! | `forwarding` | from routes and labels to next hops | §2.7 |
//! | `drain` | what the drain engine and the IGP (RFC 5443) ask of us | |
//! | `config`, `state` | the two halves of `ebb-ldp.yang` | |
//!
//! Handling a message changes state. [`Instance::advance`] then derives what follows from it.
//!
//! Where this departs from the documents:
//! - The end of a shutdown withdraws the link's address. A router that maps next hops to peers by
//!   address alone, as §2.7 has it, would otherwise send labelled packets there for ever.
//! - Step 7 of the draft waits until the counters show that they have stopped coming.
//! - A router that cannot switch labels, or has run out of them, is the egress of its prefixes.
//! - There is no loop detection, and a peer's label space must be platform-wide.

mod bindings;
pub mod codec;
mod config;
mod drain;
mod forwarding;
mod hello;
mod learnt;
mod peer;
mod session;
mod shutdown;
mod source;
pub mod state;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use bindings::Bindings;
use codec::Status;
pub use config::Config;
use forwarding::Gateway;
use peer::Peer;
use source::{Place, Source};

use crate::dataplane::transport::{Command, Service};
use crate::dataplane::{Action, Datagram, Endpoint, IfName, IpProtocol, Port};
use crate::drain::Orders;
use crate::protocols::labels::LabelPool;
use crate::protocols::mpls::Table;
use crate::time::Time;
use crate::topology::RouterId;

pub const IDENTITY: &str = "ebb-ldp:mpls-ldp";
pub const PORT: u16 = 646;
const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);

/// One label switching router.
pub struct Instance {
    /// The key of its `control-plane-protocol` entry.
    name: Arc<str>,
    lsr_id: RouterId,
    transport: Ipv4Addr,
    config: Config,
    /// The Configuration Sequence Number of our Hellos.
    configuration: u32,
    last_hello_id: u32,
    /// The configured interfaces that are up, whether LDP runs on them or not.
    ports: BTreeMap<IfName, Port>,
    sources: BTreeMap<Place, Source>,
    peers: BTreeMap<RouterId, Peer>,
    /// What our peers have been told.
    addresses: BTreeSet<Ipv4Addr>,
    bindings: Bindings,
    /// What the forwarding was last derived from.
    gateways: Vec<Gateway>,
    table: Table,
    /// Why the platform cannot switch labels, if it has said so.
    mpls: Result<(), String>,
    orders: Orders,
    service: Option<Service>,
    unpublished: state::Unpublished,
    outbox: Vec<Datagram>,
    commands: Vec<Command>,
}

impl Instance {
    /// `seed` should differ at each start.
    pub fn new(name: &str, lsr_id: RouterId, config: &Config, pool: &LabelPool, seed: u64) -> Self {
        Self {
            name: name.into(),
            lsr_id,
            transport: config.transport_address(lsr_id),
            config: config.clone(),
            configuration: seed as u32,
            last_hello_id: 0,
            ports: BTreeMap::new(),
            sources: BTreeMap::new(),
            peers: BTreeMap::new(),
            addresses: BTreeSet::new(),
            bindings: Bindings::new(pool.range()),
            gateways: Vec::new(),
            table: Table::default(),
            mpls: Ok(()),
            orders: Orders::default(),
            service: None,
            unpublished: Default::default(),
            outbox: Vec::new(),
            commands: Vec::new(),
        }
    }

    /// Whether this is the router that a configuration describes. If not, it must be replaced.
    pub fn is(&self, name: &str, lsr_id: RouterId, config: &Config) -> bool {
        (&*self.name, self.lsr_id, self.transport)
            == (name, lsr_id, config.transport_address(lsr_id))
    }

    /// It must be followed by [`Self::set_port`] for every interface that is configured.
    pub fn configure(&mut self, now: Time, config: &Config) {
        if self.config != *config {
            (self.config, self.configuration) =
                (config.clone(), self.configuration.wrapping_add(1));
            self.peers.values_mut().for_each(|peer| peer.try_again(now));
            self.bindings.unsettle_all();
        }
        self.ports.clear();
        self.configure_sources(now);
    }

    /// `port` is `None` if the host has no such interface.
    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        let port = port.filter(|port| port.running).map(|port| {
            let routable = port.addresses.iter().filter(|it| !it.addr().is_loopback());
            Port { addresses: routable.copied().collect(), ..port.clone() }
        });
        if let Some(source) = self.sources.get_mut(&Place::Link(name.clone())) {
            let link = port.as_ref().filter(|port| !port.loopback);
            source.set_address(now, link.and_then(|port| Some(port.addresses.first()?.addr())));
        }
        match port {
            Some(port) => self.ports.insert(name.clone(), port),
            None => self.ports.remove(name),
        };
    }

    pub fn set_mpls(&mut self, mpls: Result<(), String>) {
        self.mpls = mpls;
        self.bindings.unsettle_all();
    }

    /// Does everything that is due. `has_routes` says whether the IGP has converged.
    pub fn advance(&mut self, now: Time, pool: &mut LabelPool, has_routes: impl FnOnce() -> bool) {
        self.expire_adjacencies(now);
        self.follow_adjacencies(now);
        self.settle(now, pool);
        // The forwarding has changed first, so that a shutdown can see that it has.
        self.pursue_shutdowns(now);
        self.send_hellos(now);
        self.follow_adjacencies(now);
        self.advertise_addresses();
        self.settle(now, pool);
        let owes_end = self.peers.values().any(|peer| peer.session().is_some_and(|it| it.owes_end));
        let has_all_labels = owes_end && self.bindings.are_advertised() && has_routes();
        self.speak(now, has_all_labels);
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self) -> Option<Time> {
        let sources = self.sources.values().map(Source::deadline);
        let peers = self.peers.values().map(Peer::deadline);
        sources.chain(peers).chain([self.bindings.deadline()]).flatten().min()
    }

    pub fn is_converged(&self, now: Time) -> bool {
        self.bindings.are_advertised()
            && !self.sources.values().any(|it| self.awaits_labels(now, it))
    }

    fn links(&self) -> impl Iterator<Item = (&IfName, &Source)> {
        self.sources.iter().filter_map(|(place, source)| Some((place.link()?, source)))
    }

    /// With only targets, no link takes a label, and the platform has not been asked if it could.
    fn switches_labels(&self) -> bool {
        self.mpls.is_ok() && self.links().next().is_some()
    }

    pub fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        self.links().filter_map(|(name, source)| {
            Some(Endpoint {
                interface: name.clone(),
                protocol: IpProtocol::UDP,
                port: Some(PORT),
                address: source.address?.into(),
                groups: vec![ALL_ROUTERS.into()],
            })
        })
    }

    /// The interfaces that must take labelled packets.
    pub fn accepting(&self) -> impl Iterator<Item = &IfName> {
        self.links().filter(|(_, source)| source.accepts_labels()).map(|(name, _)| name)
    }

    pub fn take_datagrams(&mut self) -> Vec<Datagram> {
        std::mem::take(&mut self.outbox)
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        self.table.take_actions()
    }

    /// They must reach the platform after the actions, and after the links accept labels.
    pub fn take_commands(&mut self) -> Vec<Command> {
        std::mem::take(&mut self.commands)
    }

    /// Ends every session and removes every label. Only the `take_` calls remain useful.
    pub fn stop(&mut self, now: Time, pool: &mut LabelPool) {
        for id in Vec::from_iter(self.peers.keys().copied()) {
            self.end_session(now, id, session::End::Ours(Status::SHUTDOWN.into()));
        }
        self.remove_bindings(pool);
        self.sources.clear();
        self.commands.push(Command::Serve(None));
    }
}
