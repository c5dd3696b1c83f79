//! LDP in a test network: setting it up, and seeing what it does.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bytes::Bytes;
use ipnet::Ipv4Net;
use serde_json::{Value as Json, json};

use super::{LATENCY, Net};
use crate::dataplane::transport::{Command, ConnectionId, Report};
use crate::dataplane::{Action, Counters, Datagram, Event, IpProtocol, Label};
use crate::drain::EndedBy;
use crate::lab::{Network, ProbeCounts};
use crate::platform::fabric::{Carriage, End, Fate};
use crate::protocols::ldp::codec::{
    Envelope, GracefulShutdown, Hello, LdpId, Message, Pdu, Status, TlvType,
};
use crate::protocols::ldp::state::{AdjacencyStatus, PeerState, SessionState, SourceState};
use crate::protocols::ldp::{self, state};
use crate::time::Time;

pub const LDP: &str =
    "routing/control-plane-protocols/control-plane-protocol=ebb-ldp:mpls-ldp,main/mpls-ldp";
pub const SHUTDOWN_TLV: TlvType = TlvType(0x0404);

/// Says whether a Hello arrives.
type Wire = Box<dyn FnMut(&SentHello) -> bool>;

#[derive(Clone, Debug)]
pub struct SentHello {
    pub time: Time,
    pub from: usize,
    /// The interface, or the address of the target.
    pub via: String,
    pub hello: Hello,
}

#[derive(Default)]
pub struct Ldp {
    wire: Option<Wire>,
    pub hellos: Vec<SentHello>,
    /// What was said in sessions, when and by whom.
    pub said: Vec<(Time, usize, Message)>,
    /// By router and peer's address.
    connections: BTreeMap<(usize, Ipv4Addr), ConnectionId>,
    /// A router whose platform does not get round to changing labels, and those changes.
    stalled: Option<(usize, Vec<Action>)>,
    /// What this router writes in its sessions never arrives.
    pub muted: Option<usize>,
}

/// As [`Net::loads`] gives it.
pub const EVERYTHING: [bool; 3] = [true; 3];

pub fn without_the_draft() -> Json {
    json!({"global": {"graceful-shutdown": {"enabled": false}}})
}

/// Without it, a router that does not know of a shutdown raises its cost when the Hellos stop.
pub fn unsynchronized(interface: &str) -> Json {
    let interface = json!({"name": interface, "igp-synchronization": false});
    json!({"discovery": {"interfaces": {"interface": interface}}})
}

impl Net {
    /// With LDP on every link, and the explicit null. It has yet to be started.
    pub fn labelled(routers: usize, links: &[(usize, usize)]) -> Self {
        Self::of(Network { has_ldp: true, ..Network::numbered(routers, links) })
    }

    /// 1-2=3-4. The two links in the middle are eth2 and eth3 of 2, and eth1 and eth2 of 3.
    pub fn parallel() -> Self {
        Self::labelled(4, &[(1, 2), (2, 3), (2, 3), (3, 4)])
    }

    pub fn configure_ldp(&mut self, router: usize, ldp: Json) {
        self.configure_protocol(
            router,
            json!({"type": "mpls-ldp", "name": "main", "mpls-ldp": ldp}),
        );
    }

    pub fn with_ldp(mut self, router: usize, ldp: Json) -> Self {
        self.configure_ldp(router, ldp);
        self
    }

    pub fn configure_protocol(&mut self, router: usize, protocol: Json) {
        let protocols = json!({"control-plane-protocol": protocol});
        self.configure(router, json!({"routing": {"control-plane-protocols": protocols}}));
    }

    pub fn add_static(&mut self, router: usize, prefix: &str, gateways: &[&str]) {
        let hops = gateways.iter().map(|it| json!({"index": it, "next-hop-address": it}));
        let next_hop = json!({"next-hop-list": {"next-hop": Vec::from_iter(hops)}});
        let route = json!({"destination-prefix": prefix, "next-hop": next_hop});
        let routes = json!({"ipv4": {"route": route}});
        self.configure_protocol(
            router,
            json!({"type": "static", "name": "main", "static-routes": routes}),
        );
    }

    /// Joins routers by a switch, with LDP and without OSPF. Router N has 10.9.0.N on `eth9`.
    pub fn with_shared_link(mut self, routers: &[usize]) -> Self {
        let ends = routers.iter().map(|&router| {
            let address = Ipv4Net::new_assert(Ipv4Addr::new(10, 9, 0, router as u8), 24);
            (End { node: router - 1, interface: "eth9".into() }, address)
        });
        self.fabric.connect(&Vec::from_iter(ends));
        for &router in routers {
            let interface = json!({"name": "eth9", "type": "ethernetCsmacd"});
            self.configure(router, json!({"interfaces": {"interface": interface}}));
            self.configure_ldp(
                router,
                json!({"discovery": {"interfaces": {"interface": {"name": "eth9"}}}}),
            );
        }
        self
    }

    /// Asks for LDP alone to leave an interface, under the name "work".
    pub fn drain_ldp(&mut self, router: usize, interface: &str) {
        self.forget_phases(router);
        self.request(
            router,
            json!({"name": "work", "interface": interface, "protocol": "mpls-ldp"}),
        );
    }

    pub fn set_hello_wire(&mut self, wire: impl FnMut(&SentHello) -> bool + 'static) {
        self.ldp.wire = Some(Box::new(wire));
    }

    /// Loses the first `count` Hellos that have this TLV.
    pub fn lose(&mut self, mut count: usize, tlv: GracefulShutdown) {
        self.set_hello_wire(move |sent| {
            let is_lost = count > 0 && sent.hello.shutdown == Some(tlv);
            count -= usize::from(is_lost);
            !is_lost
        });
    }

    pub fn stall_platform(&mut self, router: usize) {
        self.ldp.stalled = Some((router, Vec::new()));
    }

    pub fn resume_platform(&mut self) {
        let (router, actions) = self.ldp.stalled.take().unwrap();
        actions.into_iter().for_each(|action| self.execute(router - 1, action));
    }

    /// Says whether it is to be carried out now.
    pub(super) fn carry_ldp(&mut self, from: usize, action: &Action) -> bool {
        let (via, payload) = match action {
            Action::Send(datagram) if datagram.port.is_some() => {
                (datagram.interface.to_string(), &datagram.payload)
            }
            Action::Transport(Command::Send(packet)) => {
                (packet.destination.ip().to_string(), &packet.payload)
            }
            Action::Transport(Command::Write(_, bytes)) => {
                let mut rest = bytes.clone();
                while let Some(length) = Pdu::measure(&rest, Pdu::MAX_LENGTH).unwrap() {
                    let envelopes = Pdu::decode(rest.split_to(length)).unwrap().map(Result::unwrap);
                    let messages = envelopes.map(|it| Message::decode(&it).unwrap().unwrap());
                    self.ldp.said.extend(messages.map(|message| (self.now, from, message)));
                }
                return self.ldp.muted != Some(from);
            }
            Action::Switch(..) => {
                let stalled = self.ldp.stalled.as_mut().filter(|(router, _)| *router == from);
                return stalled.map(|(_, actions)| actions.push(action.clone())).is_none();
            }
            _ => return true,
        };
        let envelope = Pdu::decode(payload.clone()).unwrap().next().unwrap().unwrap();
        let hello = Hello::decode(&envelope, Some(SHUTDOWN_TLV)).unwrap();
        let sent = SentHello { time: self.now, from, via, hello };
        let arrives = self.ldp.wire.as_mut().is_none_or(|wire| wire(&sent));
        self.ldp.hellos.push(sent);
        arrives
    }

    pub(super) fn note_connection(&mut self, router: usize, event: &Event) {
        if let Event::Transport(Report::Opened { id, remote, .. }) = event {
            self.ldp.connections.insert((router, *remote.ip()), *id);
        }
    }

    /// Sends bytes from a port as a Hello would be sent.
    pub fn inject_udp(&mut self, router: usize, interface: &str, source: Ipv4Addr, payload: Bytes) {
        let datagram = Datagram {
            interface: interface.into(),
            source: source.into(),
            destination: Ipv4Addr::new(224, 0, 0, 2).into(),
            protocol: IpProtocol::UDP,
            port: Some(ldp::PORT),
            steering: None,
            payload,
        };
        self.perform(router - 1, Action::Send(datagram));
        self.run(20 * LATENCY);
    }

    /// Has `a` seem to send a Hello to `b`, with these Graceful Shutdown TLVs.
    pub fn inject_hello(&mut self, (a, b): (usize, usize), tlvs: &[GracefulShutdown]) {
        let hello =
            Hello { transport: Some(self.router_id(a).0), has_gtsm: true, ..Hello::default() };
        let mut envelope = hello.encode(1, SHUTDOWN_TLV);
        let flags = tlvs.iter().map(|&it| if it == GracefulShutdown::Request { 0x80 } else { 0 });
        let more = flags.flat_map(|flags| [0x84, 0x04, 0, 4, flags, 0, 0, 0]);
        envelope.body = envelope.body.into_iter().chain(more).collect();
        self.inject_udp(
            a,
            self.interface(a, b).as_str(),
            self.address(a, b),
            self.pdu(a, &[envelope]),
        );
    }

    pub fn pdu(&self, from: usize, envelopes: &[Envelope]) -> Bytes {
        Pdu::encode(LdpId::platform_wide(self.router_id(from)), envelopes, Pdu::MAX_LENGTH)
    }

    /// Writes into the session from `a` to `b`, behind `a`'s back.
    pub fn inject_tcp(&mut self, (a, b): (usize, usize), bytes: Bytes) {
        let id = self.ldp.connections[&(a, self.router_id(b).0)];
        self.perform(a - 1, Action::Transport(Command::Write(id, bytes)));
        self.run(LATENCY);
    }

    pub fn say(&mut self, (a, b): (usize, usize), message: Message) {
        self.inject_tcp((a, b), self.pdu(a, &[message.encode(77)]));
        self.run(20 * LATENCY);
    }

    /// As if the platform had said it.
    pub fn report_to(&mut self, router: usize, report: Report) {
        self.handle(router - 1, super::Input::Event(Event::Transport(report)));
    }

    pub fn ldp_state(&self, router: usize) -> state::State {
        self.state(router).ldp.unwrap()
    }

    pub fn peer(&self, a: usize, b: usize) -> Option<PeerState> {
        self.ldp_state(a).peers.into_iter().find(|peer| peer.lsr_id == self.router_id(b))
    }

    pub fn has_session(&self, a: usize, b: usize) -> bool {
        self.peer(a, b).is_some_and(|peer| peer.session_state == SessionState::Operational)
    }

    /// The session is up at both ends, and is the first that there has been.
    #[track_caller]
    pub fn assert_session_held(&self, a: usize, b: usize) {
        for peer in [self.peer(a, b).unwrap(), self.peer(b, a).unwrap()] {
            assert_eq!(
                (peer.session_state, peer.sessions_established),
                (SessionState::Operational, 1)
            );
        }
    }

    /// An interface, or the address of a target.
    pub fn source(&self, router: usize, via: &str) -> SourceState {
        let state = self.ldp_state(router);
        let is_it = |it: &SourceState| {
            it.name == Some(via.into())
                || it.adjacent_address.is_some_and(|it| it.to_string() == via)
        };
        state.interfaces.into_iter().chain(state.targets).find(is_it).unwrap()
    }

    pub fn statuses(&self, router: usize, via: &str) -> Vec<AdjacencyStatus> {
        self.source(router, via)
            .hello_adjacencies
            .hello_adjacency
            .iter()
            .map(|it| it.status)
            .collect()
    }

    /// For each neighbor that "work" lists: the requests sent, and how it ended.
    pub fn endings(&self, router: usize) -> Vec<(u8, Option<EndedBy>)> {
        let adjacencies = self.report(router, "work").unwrap().adjacency.into_iter();
        adjacencies.map(|it| (it.requests_sent, it.ended_by)).collect()
    }

    /// When a router has sent Hellos there with this TLV, or with none.
    pub fn hello_times(
        &self,
        router: usize,
        via: &str,
        tlv: Option<GracefulShutdown>,
    ) -> Vec<Time> {
        let is_meant =
            |it: &&SentHello| (it.from, &*it.via, it.hello.shutdown) == (router, via, tlv);
        self.ldp.hellos.iter().filter(is_meant).map(|it| it.time).collect()
    }

    /// What a router has said in its sessions since the last call.
    pub fn take_said(&mut self, router: usize) -> Vec<Message> {
        let said = self.ldp.said.extract_if(.., |(_, from, _)| *from == router).map(|(.., it)| it);
        said.filter(|message| *message != Message::KeepAlive).collect()
    }

    pub fn take_notified(&mut self, router: usize) -> Vec<Status> {
        let statuses = self.take_said(router).into_iter().filter_map(|message| match message {
            Message::Notification(it) if it.status != Status::END_OF_LIB => Some(it.status),
            _ => None,
        });
        statuses.collect()
    }

    /// The label that `router` advertises for a prefix.
    pub fn own_label(&self, router: usize, prefix: &str) -> Option<Label> {
        self.ldp_state(router).bindings.into_iter().find(|it| it.fec.to_string() == prefix)?.label
    }

    /// The label that `a` has from `b`.
    pub fn learnt_label(&self, (a, b): (usize, usize), prefix: &str) -> Option<Label> {
        let binding =
            self.ldp_state(a).bindings.into_iter().find(|it| it.fec.to_string() == prefix)?;
        binding.peer.iter().find(|peer| peer.lsr_id == self.router_id(b)).map(|peer| peer.label)
    }

    pub fn counters(&mut self, router: usize, interface: &str) -> Counters {
        self.sample(router).ports[&interface.into()]
    }

    /// Whether a port carries labelled packets in, labelled packets out, and IP, for a second.
    pub fn loads(&mut self, router: usize, interface: &str) -> [bool; 3] {
        let before = self.counters(router, interface);
        self.run(super::seconds(1));
        let after = self.counters(router, interface);
        let (received, sent) =
            (after.in_labelled - before.in_labelled, after.out_labelled - before.out_labelled);
        let plain = (after.in_packets - before.in_packets - received)
            .min(after.out_packets - before.out_packets - sent);
        [received > 0, sent > 0, plain > 20]
    }

    pub fn fate(&mut self, from: usize, to: usize) -> Fate {
        self.fabric.probe(from - 1, self.router_id(to).0, Carriage::Ldp, 0)
    }

    /// No probe has been lost, and those meant for LDP had a label on every link.
    #[track_caller]
    pub fn assert_labels_held(&self) {
        self.assert_no_loss();
        let counts @ ProbeCounts { labelled, stripped, .. } = self.probes();
        assert!(labelled > 500 && stripped == 0, "{counts:?}");
    }
}
