//! RSVP-TE in a test network: setting it up, and seeing what it does.

use std::net::Ipv4Addr;

use serde_json::{Value as Json, json};

use super::{Input, LATENCY, Net, seconds};
use crate::dataplane::{Action, Datagram, Event};
use crate::drain::LspStatus;
use crate::lab::{Network, ProbeCounts};
use crate::platform::fabric::Carriage;
use crate::protocols::rsvp::codec::{ErrorSpec, Frame, Message, Packet};
use crate::protocols::rsvp::state::{EdgeState, LinkState, TunnelReport, TunnelStatus};
use crate::protocols::rsvp::{self, state};
use crate::router::State;
use crate::time::Time;

pub const GIGABIT: u64 = 1_000_000_000;
pub const RSVP: &str =
    "routing/control-plane-protocols/control-plane-protocol=ebb-rsvp-te:rsvp-te,main/rsvp-te";

/// Sees each message that a router sends, may change it, and says whether it arrives.
type Wire = Box<dyn FnMut(usize, &mut Packet) -> bool>;

pub struct Sent {
    pub time: Time,
    pub from: usize,
    pub frame: Frame,
}

#[derive(Default)]
pub struct Mpls {
    wire: Option<Wire>,
    pub sent: Vec<Sent>,
    /// Pairs of routers. Each is probed after every change of forwarding, anywhere.
    pub watched: Vec<(usize, usize)>,
    pub has_changed: bool,
    pub counts: ProbeCounts,
}

impl Net {
    /// With the lab's full mesh of tunnels, converged and watched.
    pub fn meshed(network: Network) -> Self {
        let routers = 1..=network.routers.len();
        let mut net = Self::of(Network { has_rsvp: true, ..network }).converged();
        let pairs = routers.clone().flat_map(|a| routers.clone().map(move |b| (a, b)));
        net.mpls.watched = pairs.filter(|(a, b)| a != b).collect();
        net
    }

    /// With RSVP-TE at 10 Gbit/s on every link and no tunnel. It has yet to be started.
    pub fn te(routers: usize, links: &[(usize, usize)]) -> Self {
        let mut net = Self::of(Network { has_rsvp: true, ..Network::numbered(routers, links) });
        (1..=routers).for_each(|router| net.delete(router, &format!("{RSVP}/tunnels")));
        net
    }

    /// 1-2-3-4, and the detour 2-5-3. That is figure 8 of RFC 8379.
    pub fn te_five() -> Self {
        Self::te(5, &[(1, 2), (2, 3), (3, 4), (2, 5), (5, 3)])
    }

    pub fn configure_rsvp(&mut self, router: usize, rsvp: Json) {
        let protocol = json!({"type": "rsvp-te", "name": "main", "rsvp-te": rsvp});
        self.configure_protocol(router, protocol);
    }

    pub fn with_rsvp_everywhere(mut self, rsvp: Json) -> Self {
        (1..=self.hosts.len()).for_each(|router| self.configure_rsvp(router, rsvp.clone()));
        self
    }

    pub fn with_labels(mut self, lowest: u32, highest: u32) -> Self {
        let config =
            json!({"routing": {"mpls": {"labels": {"lowest": lowest, "highest": highest}}}});
        (1..=self.hosts.len()).for_each(|router| self.configure(router, config.clone()));
        self
    }

    /// Sets both ends of the link between `a` and `b`.
    pub fn configure_te_link(&mut self, a: usize, b: usize, mut settings: Json) {
        for (near, far) in [(a, b), (b, a)] {
            settings["name"] = json!(self.interface(near, far));
            self.configure_rsvp(near, json!({"interfaces": {"interface": settings}}));
        }
    }

    /// Makes the bundle `te1` of `members` on one router.
    pub fn bundle(&mut self, router: usize, members: &[&str], bandwidth: u64) {
        for member in members {
            self.delete(router, &format!("{RSVP}/interfaces/interface={member}"));
        }
        let link = json!({"name": "te1", "member": members, "bandwidth": bandwidth});
        let rsvp = json!({"interfaces": {"interface": link}});
        let protocol = json!({"type": "rsvp-te", "name": "main", "rsvp-te": rsvp});
        let config = json!({
            "interfaces": {"interface": {"name": "te1", "type": "teLink"}},
            "routing": {"control-plane-protocols": {"control-plane-protocol": protocol}},
        });
        self.configure(router, config);
    }

    /// Adds to the tunnel `name`, from `from` to `to`, and waits for what becomes of it.
    pub fn tunnel(&mut self, (from, to): (usize, usize), name: &str, mut settings: Json) {
        (settings["name"], settings["destination"]) = (json!(name), json!(self.router_id(to)));
        self.configure_rsvp(from, json!({"tunnels": {"tunnel": settings}}));
        self.run(seconds(2));
    }

    /// The same for one that must come up, and is then watched.
    #[track_caller]
    pub fn watched_tunnel(&mut self, ends: (usize, usize), name: &str, settings: Json) {
        self.tunnel(ends, name, settings);
        let report = self.tunnel_report(ends.0, name);
        assert_eq!(report.status, TunnelStatus::Forwarding, "{report:?}");
        self.mpls.watched.push(ends);
        self.mpls.has_changed = true;
    }

    pub fn set_rsvp_wire(&mut self, wire: impl FnMut(usize, &mut Packet) -> bool + 'static) {
        self.mpls.wire = Some(Box::new(wire));
    }

    /// Says whether it arrives.
    pub(super) fn carry_rsvp(&mut self, from: usize, datagram: &mut Datagram) -> bool {
        let mut packet = Packet::decode(&datagram.payload).remove(0).unwrap();
        let time = self.now;
        self.mpls.sent.extend(Frame::decode(&packet).ok().map(|frame| Sent { time, from, frame }));
        let Some(wire) = &mut self.mpls.wire else { return true };
        let arrives = wire(from, &mut packet);
        datagram.payload = packet.encode();
        arrives
    }

    pub(super) fn probe_watched(&mut self) {
        if std::mem::take(&mut self.mpls.has_changed) {
            for &(from, to) in &self.mpls.watched {
                let (address, flow) = (self.network.router_id(to - 1), self.mpls.counts.sent);
                self.mpls.counts.add(self.fabric.probe(from - 1, address, Carriage::Tunnel, flow));
            }
        }
    }

    /// Hands `b` bytes as if `a` had sent them.
    pub fn inject_rsvp(&mut self, a: usize, b: usize, payload: bytes::Bytes) {
        self.inject_rsvp_from(self.address(a, b), (a, b), payload);
    }

    pub fn inject_rsvp_from(
        &mut self,
        source: Ipv4Addr,
        (a, b): (usize, usize),
        payload: bytes::Bytes,
    ) {
        let datagram = Datagram {
            interface: self.interface(a, b),
            source: source.into(),
            destination: self.address(b, a).into(),
            protocol: rsvp::IP_PROTOCOL,
            port: None,
            steering: None,
            payload,
        };
        self.perform(a - 1, Action::Send(datagram));
        self.run(20 * LATENCY);
    }

    pub fn take_mpls_away(&mut self, router: usize) {
        self.deliver(LATENCY, router - 1, Input::Event(Event::Mpls(Err("none here".into()))));
        self.run(2 * LATENCY);
    }

    pub fn rsvp(&self, router: usize) -> state::State {
        self.state(router).rsvp.unwrap()
    }

    pub fn tunnel_report(&self, router: usize, name: &str) -> TunnelReport {
        let mut tunnels = self.rsvp(router).tunnels.into_iter();
        tunnels.find(|tunnel| *tunnel.name.0 == *name).unwrap().state
    }

    /// The routers after `head` that a tunnel's Resv has recorded.
    pub fn route_of(&self, head: usize, name: &str) -> Vec<usize> {
        let owner = |link: &str| {
            let address: Ipv4Addr = link.split('#').next().unwrap().parse().unwrap();
            let has_it = |event: Event| matches!(event, Event::Port(_, Some(port)) if port.addresses[0].addr() == address);
            (1..).find(|router| self.network.fabric().boot(router - 1).into_iter().any(has_it))
        };
        self.tunnel_report(head, name).hop.iter().filter_map(|hop| owner(&hop.link)).collect()
    }

    pub fn te_link(&self, router: usize, name: &str) -> LinkState {
        let mut links = self.rsvp(router).interfaces.into_iter().flat_map(|te| te.link);
        links.find(|link| link.name.as_str() == name).unwrap()
    }

    /// The TE link from `a` to `b`, as router 1 has it.
    pub fn edge(&self, a: usize, b: usize) -> EdgeState {
        let ends = (self.router_id(a), self.router_id(b));
        self.rsvp(1).database.into_iter().find(|edge| (edge.from, edge.to) == ends).unwrap()
    }

    /// The PathErrs that `router` has sent.
    pub fn path_errors(&self, router: usize) -> Vec<(Time, &ErrorSpec)> {
        let sent = self.mpls.sent.iter().filter(|sent| sent.from == router);
        let errors = sent.filter_map(|sent| match &sent.frame.message {
            Message::PathErr(message) => Some((sent.time, &message.error)),
            _ => None,
        });
        errors.collect()
    }

    pub fn count_sent(&self, router: usize, is_meant: impl Fn(&Message) -> bool) -> usize {
        let sent = self.mpls.sent.iter().filter(|sent| sent.from == router);
        sent.filter(|sent| is_meant(&sent.frame.message)).count()
    }

    /// The LSPs that "work" lists, by name.
    pub fn listed_lsps(&self, router: usize) -> Vec<(String, LspStatus)> {
        let lsps = self.report(router, "work").unwrap().lsp;
        let mut listed: Vec<_> =
            lsps.iter().map(|lsp| (lsp.name.clone().unwrap(), lsp.status)).collect();
        listed.sort();
        listed
    }

    /// Until no tunnel is about to move, and the last PathTear has arrived.
    pub fn come_to_rest(&mut self) {
        self.run(seconds(12));
        self.settle();
        self.run(20 * LATENCY);
    }

    /// No watched probe has been lost, or has had to do without its tunnel.
    #[track_caller]
    pub fn assert_tunnels_held(&self) {
        let counts = self.mpls.counts;
        assert!(counts.sent > 0 && counts.tunnelled == counts.sent, "{counts:?}");
    }

    #[track_caller]
    pub fn assert_nothing_left_over(&self) {
        assert_eq!(self.left_over(), [""; 0]);
    }

    /// Where a router has other LSPs, labels or bandwidth than its tunnels and bindings call for.
    pub fn left_over(&self) -> Vec<String> {
        let states = Vec::from_iter((1..=self.hosts.len()).map(|router| self.state(router)));
        let tunnels = states.iter().flat_map(|state| &state.rsvp).flat_map(|rsvp| &rsvp.tunnels);
        let hops: std::collections::BTreeMap<_, _> =
            tunnels.filter_map(|it| Some((it.state.lsp.as_ref()?, it.state.hop.len()))).collect();
        let (mut found, mut outputs) = (Vec::new(), 0);
        for (State { rsvp, ldp, .. }, router) in states.iter().zip(1..) {
            let lsps = || rsvp.iter().flat_map(|rsvp| &rsvp.lsps);
            outputs += lsps().map(|lsp| lsp.outputs.len()).sum::<usize>();
            let is_stray = |lsp: &&state::LspState| {
                !hops.contains_key(&lsp.id) || lsp.inputs.len().max(lsp.outputs.len()) != 1
            };
            found.extend(lsps().filter(is_stray).map(|lsp| format!("router {router}: {lsp:?}")));

            let of_lsps = lsps().flat_map(|lsp| &lsp.inputs).filter_map(|input| input.label);
            let of_fecs = ldp.iter().flat_map(|ldp| &ldp.bindings).filter_map(|it| it.label);
            // Neither the implicit nor the explicit null is anyone's own.
            let labels = of_lsps.chain(of_fecs).filter(|label| ![0, 3].contains(&label.0)).count();
            let tables =
                rsvp.iter().map(|it| &it.forwarding).chain(ldp.iter().map(|it| &it.forwarding));
            let counts =
                [tables.map(|it| it.labels_in_use as usize).sum(), self.fabric.labels(router - 1)];
            if counts != [labels; 2] {
                found.push(format!("router {router} needs {labels} labels, and has {counts:?}"));
            }

            for link in rsvp.iter().flat_map(|rsvp| &rsvp.interfaces).flat_map(|te| &te.link) {
                let leaving =
                    lsps().filter(|lsp| lsp.outputs.iter().any(|it| it.interface == link.name));
                if link.reserved_bandwidth != leaving.map(|lsp| lsp.bandwidth).sum() {
                    found.push(format!("router {router}: {link:?}"));
                }
            }
        }
        if outputs != hops.values().sum::<usize>() {
            found.push(format!("{outputs} LSPs leave routers, for these tunnels: {hops:?}"));
        }
        found
    }
}
