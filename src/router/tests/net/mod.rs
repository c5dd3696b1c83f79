//! Routers joined by the lab's fabric, on virtual time, with probes between all of them.
//!
//! Routers are numbered from 1, and a link is named by the routers at its ends.

mod areas;
mod foreign;
mod igp;
pub mod isis;
mod lag;
pub mod ldp;
pub mod mpls;
mod observe;
mod servers;
mod terms;
mod weather;

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::Bytes;
pub(super) use igp::{over, over_each_igp};
pub use macro_rules_attribute::apply;
use serde_json::{Value as Json, json};
pub use terms::Terms;
pub use weather::{Weather, garble};

use crate::dataplane::transport::Command;
use crate::dataplane::{Action, Datagram, Event, IfIndex, IfName};
use crate::drain::state::Phase;
use crate::drain::{Author, Memory};
use crate::lab::{Families, Network, Prober};
use crate::model::config::Config;
use crate::model::{self, Path, Tree};
use crate::platform::fabric::{End, Fabric, NodeId};
use crate::protocols::isis::codec::Lsp;
use crate::protocols::ospf::codec::{AreaId, Ends, Lsa, Message, Packet, Version};
use crate::protocols::{ospf, rsvp};
use crate::router::{LinkChange, Output, Router};
use crate::time::Time;
use crate::topology::RouterId;

const LATENCY: Duration = Duration::from_millis(1);
const DISK_LATENCY: Duration = Duration::from_millis(5);
const PROBE_INTERVAL: Duration = Duration::from_millis(5);

/// Sees each packet that a router sends, may change it, and says whether it arrives.
type Wire = Box<dyn FnMut(usize, &mut Packet) -> bool>;

enum Input {
    Event(Event),
    Stored(Memory),
    Late(Action),
}

#[derive(Default)]
struct Host {
    /// `None` while it is killed.
    router: Option<Router>,
    booted: Time,
    deadline: Option<Time>,
    config: Tree,
    memory: Memory,
    phases: BTreeMap<String, Vec<Phase>>,
    traps: Vec<LinkChange>,
    /// The LSAs of its own that it has sent.
    originated: Vec<Lsa>,
    /// The same in IS-IS.
    lsps: Vec<Lsp>,
}

pub struct Net {
    pub network: Network,
    pub fabric: Fabric,
    hosts: Vec<Host>,
    pub now: Time,
    pending: BTreeMap<Time, VecDeque<(NodeId, Input)>>,
    wire: Wire,
    isis_wire: Option<isis::Wire>,
    foreign: Option<NodeId>,
    prober: Prober,
    next_probe: Option<Time>,
    pub is_disk_full: bool,
    /// Of every link.
    pub latency: Duration,
    /// Who makes the commits.
    pub author: Option<Author>,
    pub lag: Option<lag::Lag>,
    pub weather: Option<Weather>,
    /// All that has been carried out, if that is wanted.
    pub actions: Option<Vec<Action>>,
    pub mpls: mpls::Mpls,
    pub ldp: ldp::Ldp,
    servers: servers::Servers,
}

pub fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// An OSPFv2 packet for the backbone.
pub fn ospf_packet(router_id: RouterId, message: Message) -> Bytes {
    let ends = Ends { source: router_id.0.into(), destination: router_id.0.into() };
    Packet { version: Version::V2, router_id, area: AreaId::BACKBONE, instance: 0, message }
        .encode(ends, None)
}

/// A network of the Topology Zoo.
pub fn zoo(name: &str) -> Network {
    let directory = std::path::PathBuf::from(std::env::var("EBB_TOPOLOGIES").unwrap());
    crate::lab::read_graphml(&directory.join(name).with_extension("graphml")).unwrap()
}

impl Net {
    pub fn new(routers: usize, links: &[(usize, usize)]) -> Self {
        Self::of(Network::numbered(routers, links))
    }

    /// With OSPFv2 and OSPFv3.
    pub fn dual(network: Network) -> Self {
        Self::of(Network { families: Families::Both, ..network })
    }

    /// 1-2-3-4, and the detour 2-5-3.
    pub fn five() -> Self {
        Self::of(Network::built_in())
    }

    pub fn of(mut network: Network) -> Self {
        network.igp = igp::chosen().unwrap_or(network.igp);
        let hosts = (0..network.routers.len()).map(|node| Host {
            config: model::json::decode_root(&network.config(node, "public")).unwrap(),
            ..Host::default()
        });
        Self {
            fabric: network.fabric(),
            hosts: hosts.collect(),
            now: Time::START,
            pending: BTreeMap::new(),
            wire: Box::new(|_, _| true),
            isis_wire: None,
            foreign: None,
            prober: Prober::new(&network),
            next_probe: None,
            is_disk_full: false,
            latency: LATENCY,
            author: None,
            lag: None,
            weather: None,
            actions: None,
            mpls: Default::default(),
            ldp: Default::default(),
            servers: Default::default(),
            network,
        }
    }

    pub fn with_wire(mut self, wire: impl FnMut(usize, &mut Packet) -> bool + 'static) -> Self {
        self.set_wire(wire);
        self
    }

    pub fn set_wire(&mut self, wire: impl FnMut(usize, &mut Packet) -> bool + 'static) {
        self.wire = Box::new(wire);
    }

    pub fn started(mut self) -> Self {
        (1..=self.hosts.len()).for_each(|router| self.boot(router));
        self
    }

    /// Starts the routers, waits for them, and starts the probes.
    pub fn converged(self) -> Self {
        let mut net = self.started();
        net.settle();
        net.run(seconds(2));
        net.next_probe = Some(net.now);
        net
    }

    pub fn settle(&mut self) {
        self.run_until("the routers to converge", |net| {
            net.hosts.iter().all(|host| {
                host.router.as_ref().is_none_or(|router| router.is_converged(net.time_at(host)))
            })
        });
    }

    pub fn forget_phases(&mut self, router: usize) {
        self.hosts[router - 1].phases.clear();
    }

    pub fn stop_probes(&mut self) {
        self.next_probe = None;
    }

    /// Starts a router from its configuration and its disk.
    pub fn boot(&mut self, router: usize) {
        let (node, host) = (router - 1, &mut self.hosts[router - 1]);
        let mut engine = Router::new(
            host.memory.clone(),
            (self.now - Time::START).as_millis() as u64 * 1000 + node as u64 * 7,
        );
        engine.start_date = jiff::Timestamp::UNIX_EPOCH + (self.now - Time::START);
        self.fabric.boot(node).into_iter().for_each(|event| engine.handle(Time::START, event));
        (host.router, host.booted) = (Some(engine), self.now);
        host.phases.clear();
        self.configure(router, json!({}));
    }

    /// SIGKILL: ports and routes stay, and what was not yet on disk is lost.
    pub fn kill(&mut self, router: usize) {
        (self.hosts[router - 1].router, self.hosts[router - 1].deadline) = (None, None);
        self.pending.values_mut().for_each(|inputs| inputs.retain(|(node, _)| *node != router - 1));
        self.perform(router - 1, Action::Transport(Command::Serve(None)));
    }

    /// Merges `json` into a router's configuration.
    pub fn configure(&mut self, router: usize, json: Json) {
        self.edit(router, |tree| {
            tree.apply(&model::json::decode_children(&Path::default(), &json).unwrap()).unwrap()
        });
    }

    /// Merges `ospf` into one instance. `version` is 2 or 3.
    pub fn configure_instance(&mut self, router: usize, version: u8, ospf: Json) {
        let protocol = json!({"type": format!("ospfv{version}"), "name": "main", "ospf": ospf});
        self.configure(
            router,
            json!({"routing": {"control-plane-protocols": {"control-plane-protocol": protocol}}}),
        );
    }

    /// Those that the routers run.
    pub fn versions(&self) -> Vec<u8> {
        self.network.families.each().iter().map(|&is_ipv6| 2 + u8::from(is_ipv6)).collect()
    }

    /// In the backbone, in every version.
    pub fn configure_ospf(&mut self, router: usize, interface: Json) {
        let area = json!({"area-id": "0.0.0.0", "interfaces": {"interface": interface}});
        for version in self.versions() {
            self.configure_instance(router, version, json!({"areas": {"area": area}}));
        }
    }

    /// Removes the node at a path such as `a/b=key/c`.
    pub fn delete(&mut self, router: usize, path: &str) {
        self.edit(router, |tree| tree.remove(&model::tests::path(path)).unwrap());
    }

    pub fn edit(&mut self, router: usize, edit: impl FnOnce(&mut Tree)) {
        let now = self.time_at(&self.hosts[router - 1]);
        let host = &mut self.hosts[router - 1];
        edit(&mut host.config);
        let config = Config::new(&model::tests::validate(&host.config).unwrap()).unwrap();
        if let Some(engine) = &mut host.router {
            let index = |name: &IfName| {
                let number = |prefix| name.as_str().strip_prefix(prefix)?.parse().ok();
                IfIndex(
                    number("eth").or(number("te").map(|number: u32| 2000 + number)).unwrap_or(1000),
                )
            };
            let mut config = config.into_router(index);
            config.drain.author.clone_from(&self.author);
            engine.configure(now, config);
            self.advance(router - 1);
        }
    }

    pub fn set_policy(&mut self, router: usize, policy: &Json) {
        self.configure(router, json!({"graceful-shutdown": {"policy": policy}}));
    }

    /// On every router.
    pub fn with_policy(mut self, policy: &Json) -> Self {
        (1..=self.hosts.len()).for_each(|router| self.set_policy(router, policy));
        self
    }

    /// Steps a router's wall clock.
    pub fn set_date(&mut self, router: usize, date: jiff::Timestamp) {
        let uptime = self.time_at(&self.hosts[router - 1]) - Time::START;
        self.hosts[router - 1].router.as_mut().unwrap().start_date = date - uptime;
    }

    pub fn request(&mut self, router: usize, request: Json) {
        self.configure(router, json!({"graceful-shutdown": {"request": request}}));
    }

    /// Asks `a` to shut its link to `b`, under the name "work".
    pub fn shutdown(&mut self, a: usize, b: usize) {
        self.request(a, json!({"name": "work", "interface": self.interface(a, b)}));
    }

    pub fn drain(&mut self, a: usize, b: usize) {
        self.request(
            a,
            json!({"name": "work", "interface": self.interface(a, b), "mode": "drain-only"}),
        );
    }

    /// Deletes the request "work", and waits until it has gone.
    pub fn restore(&mut self, router: usize) {
        self.delete(router, "graceful-shutdown/request=work");
        self.run_until("the restore to end", |net| net.report(router, "work").is_none());
    }

    /// Takes `a`'s port to `b` down or up behind the router's back.
    pub fn set_port(&mut self, a: usize, b: usize, up: bool) {
        self.execute(a - 1, Action::SetAdminUp(self.interface(a, b), up));
    }

    /// Pulls the cable out of a port, or puts it back.
    pub fn set_plugged(&mut self, end: &End, is_plugged: bool) {
        let events = self.fabric.set_plugged(end, is_plugged);
        self.spread(events);
    }

    /// Hands `b` bytes as if `a` had sent them.
    pub fn inject(&mut self, a: usize, b: usize, payload: Bytes) {
        let datagram = Datagram {
            interface: self.interface(a, b),
            source: self.address(a, b).into(),
            destination: Ipv4Addr::new(224, 0, 0, 5).into(),
            protocol: ospf::IP_PROTOCOL,
            port: None,
            steering: None,
            payload,
        };
        self.perform(a - 1, Action::Send(datagram));
        self.run(20 * LATENCY);
    }

    /// Hands `b` an update as if `a` had sent it.
    pub fn inject_lsas(&mut self, a: usize, b: usize, lsas: &[Lsa]) {
        let message = Message::Update(lsas.iter().map(|lsa| lsa.encode(lsa.header.age)).collect());
        self.inject(a, b, ospf_packet(self.router_id(a), message));
    }

    pub fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            let deadlines = self.hosts.iter().filter_map(|host| host.deadline);
            let next =
                deadlines.chain(self.pending.keys().next().copied()).chain(self.next_probe).min();
            let Some(next) = next.filter(|&next| next <= end) else { break };
            self.now = self.now.max(next);
            if self.next_probe == Some(next) {
                self.next_probe = Some(next + PROBE_INTERVAL);
                self.prober.send(&mut self.fabric);
            }
            for (node, input) in self.pending.remove(&next).unwrap_or_default() {
                self.handle(node, input);
            }
            for node in 0..self.hosts.len() {
                if self.hosts[node].deadline.is_some_and(|deadline| deadline <= self.now) {
                    self.advance(node);
                }
            }
            self.probe_watched();
        }
        self.now = end;
    }

    #[track_caller]
    pub fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
        let limit = self.now + seconds(120);
        while !done(self) {
            assert!(self.now < limit, "waited in vain for {what}");
            self.run(LATENCY * 2);
        }
    }

    /// Waits for the request "work".
    #[track_caller]
    pub fn await_phase(&mut self, router: usize, phase: Phase) {
        self.run_until(&phase.to_string(), |net| net.phases(router).last() == Some(&phase));
    }

    fn time_at(&self, host: &Host) -> Time {
        Time::START + (self.now - host.booted)
    }

    fn deliver(&mut self, delay: Duration, node: NodeId, input: Input) {
        self.pending.entry(self.now + delay).or_default().push_back((node, input));
    }

    fn handle(&mut self, node: NodeId, input: Input) {
        let now = self.time_at(&self.hosts[node]);
        let host = &mut self.hosts[node];
        let Some(router) = &mut host.router else { return };
        match input {
            Input::Event(event) => router.handle(now, event),
            Input::Late(action) => return self.perform_late(node, action),
            Input::Stored(memory) if self.is_disk_full => {
                return self.deliver(seconds(1), node, Input::Stored(memory));
            }
            Input::Stored(memory) => {
                host.memory = memory.clone();
                router.stored(memory);
            }
        }
        host.deadline = Some(self.now);
    }

    fn advance(&mut self, node: NodeId) {
        let now = self.time_at(&self.hosts[node]);
        let host = &mut self.hosts[node];
        let Some(router) = &mut host.router else { return };
        router.advance(now);
        let deadline = router.deadline(now);
        assert!(deadline.is_none_or(|deadline| deadline > now), "a router would spin");
        host.deadline = deadline.map(|deadline| self.now + (deadline - now));
        for request in router.take_state_change(now).after.requests {
            let phases = host.phases.entry(request.name.0).or_default();
            phases.push(request.state.phase);
            phases.dedup();
        }
        for output in router.take_outputs() {
            match output {
                Output::Action(action) => self.execute(node, action),
                Output::Store(memory) => self.deliver(DISK_LATENCY, node, Input::Stored(memory)),
                Output::Note(_) => {}
                Output::LinkChange(change) => self.hosts[node].traps.push(change),
            }
        }
    }

    pub fn execute(&mut self, node: NodeId, mut action: Action) {
        if let Action::Call(id, command) = action {
            return self.carry_call(id, command);
        }
        self.mpls.has_changed |= matches!(action, Action::Switch(..) | Action::SetAdminUp(..));
        if self.hold_back(node, &action) || !self.carry_ldp(node + 1, &action) {
            return;
        }
        if let Action::Send(datagram) = &mut action
            && datagram.protocol == rsvp::IP_PROTOCOL
        {
            if !self.carry_rsvp(node + 1, datagram) {
                return;
            }
        } else if let Action::Send(datagram) = &mut action
            && datagram.protocol == ospf::IP_PROTOCOL
        {
            let ends = Ends { source: datagram.source, destination: datagram.destination };
            let version = if ends.source.is_ipv4() { Version::V2 } else { Version::V3 };
            let mut packet = Packet::decode(version, &datagram.payload).unwrap();
            let sent = packet.clone();
            if let Message::Update(lsas) = &packet.message {
                let lsas = lsas.iter().map(|lsa| Lsa::decode(version, lsa.clone()).unwrap());
                self.hosts[node].originated.extend(
                    lsas.filter(|lsa| lsa.header.id.advertising_router == packet.router_id),
                );
            }
            if !(self.wire)(node + 1, &mut packet) {
                return;
            }
            if packet != sent {
                datagram.payload = packet.encode(ends, None);
            }
        } else if let Action::SendFrame(frame) = &mut action
            && !self.carry_isis(node + 1, frame)
        {
            return;
        }
        self.perform(node, action);
    }

    /// Carries out an action, unseen and unchanged.
    fn perform(&mut self, node: NodeId, action: Action) {
        self.actions.iter_mut().for_each(|actions| actions.push(action.clone()));
        let events = self.fabric.execute(node, action);
        self.spread(events);
    }

    fn spread(&mut self, events: Vec<(NodeId, Event)>) {
        for (node, mut event) in events {
            self.hide_opaque_lsas(node, &mut event);
            self.note_connection(node + 1, &event);
            let is_on_a_link = matches!(event, Event::Received(_) | Event::Frame(_));
            let latency = if is_on_a_link { self.latency } else { LATENCY };
            let copies = match &mut self.weather {
                Some(weather) => weather.befall(event),
                None => vec![(Duration::ZERO, event)],
            };
            for (delay, event) in copies {
                self.deliver(latency + delay, node, Input::Event(event));
            }
        }
    }
}
