//! LDP's discovery, sessions and labels (RFC 5036).

use bytes::Bytes;
use serde_json::json;

use super::net::ldp::{LDP, SHUTDOWN_TLV};
use super::net::{Net, apply, over_each_igp, seconds};
use crate::dataplane::Label;
use crate::dataplane::transport::{ConnectionId, Guard, Report};
use crate::drain::state::Phase;
use crate::platform::fabric::Fate;
use crate::protocols::ldp::codec::{
    Binding, Capability, Envelope, Fec, Hello, Initialization, LdpId, Message, Pdu, Status, Tlv,
    TlvType,
};
use crate::protocols::ospf::codec::Cost;
use crate::topology::RouterId;

const FAR: &str = "192.0.2.3/32";
const STRANGE: &str = "203.0.113.0/24";

fn line() -> Net {
    Net::labelled(3, &[(1, 2), (2, 3)])
}

/// A change of the link from 1 to 2 has somewhere else to go.
fn triangle() -> Net {
    Net::labelled(3, &[(1, 2), (2, 3), (3, 1)])
}

fn mapping(prefix: &str, label: u32) -> Message {
    Message::Mapping { prefixes: vec![prefix.parse().unwrap()], label: Label(label), request: None }
}

fn binding(prefix: &str, label: Label) -> Binding {
    Binding::of(prefix.parse().unwrap(), label)
}

#[apply(over_each_igp)]
fn every_router_has_every_peers_labels_and_uses_its_next_hops() {
    let mut net = triangle().converged();
    net.run(seconds(400));
    net.assert_labels_held();
    net.assert_session_held(1, 2);
    assert_eq!(
        [net.peer(1, 2), net.peer(2, 1)].map(|it| it.unwrap().session_role),
        ["passive", "active"]
    );
    let far = net.ldp_state(1).bindings.into_iter().find(|it| it.fec.to_string() == FAR).unwrap();
    let labels = Vec::from_iter(far.peer.iter().map(|it| (Some(it.label), it.used_in_forwarding)));
    assert_eq!(labels, [(net.own_label(2, FAR), false), (Some(Label::EXPLICIT_NULL), true)]);
}

#[apply(over_each_igp)]
fn by_default_the_last_link_has_no_label() {
    let mut net = line().with_ldp(3, json!({"global": {"explicit-null": false}})).converged();
    assert_eq!(net.learnt_label((2, 3), FAR), Some(Label::IMPLICIT_NULL));
    assert_eq!(
        [net.loads(2, "eth1"), net.loads(2, "eth2")],
        [[true, true, true], [true, false, true]]
    );
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_label_is_advertised_only_once_it_is_switched_and_is_switched_until_it_is_released() {
    let mut net = line().converged();
    let in_use = net.fabric.labels(1);
    net.stall_platform(2);
    net.add_static(2, STRANGE, &["10.0.0.6"]);
    net.run(seconds(1));
    assert_eq!(net.learnt_label((1, 2), STRANGE), None);
    net.resume_platform();
    net.run(seconds(1));
    let label = net.learnt_label((1, 2), STRANGE).unwrap();
    assert_eq!(net.fabric.labels(1), in_use + 1);

    net.ldp.muted = Some(1);
    net.take_said(1);
    net.delete(
        2,
        "routing/control-plane-protocols/control-plane-protocol=ietf-routing:static,main",
    );
    net.run(seconds(20));
    assert_eq!(net.take_said(1), [Message::Release(binding(STRANGE, label))]);
    assert_eq!(net.ldp_state(2).forwarding.labels_in_use as usize, in_use + 1);
    net.say((1, 2), Message::Release(binding(STRANGE, label)));
    net.run(seconds(3));
    assert_eq!(
        (net.ldp_state(2).forwarding.labels_in_use as usize, net.fabric.labels(1)),
        (in_use, in_use)
    );
}

#[apply(over_each_igp)]
fn a_new_label_releases_the_old_and_a_withdrawal_is_answered_however_often_it_comes() {
    let mut net = line().converged();
    net.take_said(2);
    net.say((1, 2), mapping(STRANGE, 100));
    net.say((1, 2), mapping(STRANGE, 200));
    net.say((1, 2), Message::Withdraw(binding(STRANGE, Label(100))));
    assert_eq!(net.learnt_label((2, 1), STRANGE), Some(Label(200)));
    net.say((1, 2), Message::Withdraw(Binding { fec: Fec::Wildcard, label: None }));
    let released = [binding(STRANGE, Label(100)), binding(STRANGE, Label(100)), Binding::ALL];
    assert_eq!(net.take_said(2), released.map(Message::Release));
    assert_eq!(net.peer(2, 1).unwrap().statistics.unwrap().total_labels, 0);
    assert_eq!(net.fate(3, 1), Fate::Stripped);
}

#[apply(over_each_igp)]
fn a_request_gets_the_label_or_the_reason_why_not() {
    let mut net = line().converged();
    net.take_said(2);
    net.say((1, 2), Message::Request(FAR.parse().unwrap()));
    let (prefixes, label) = (vec![FAR.parse().unwrap()], net.own_label(2, FAR).unwrap());
    assert_eq!(net.take_said(2), [Message::Mapping { prefixes, label, request: Some(77) }]);
    net.say((1, 2), Message::Request(STRANGE.parse().unwrap()));
    net.say((3, 2), Message::Request(FAR.parse().unwrap()));
    assert_eq!(net.take_notified(2), [Status::NO_ROUTE, Status::LOOP_DETECTED]);
}

#[test]
fn labels_follow_static_routes_without_any_igp() {
    let mut net = line();
    for router in 1..=3 {
        net.delete(
            router,
            "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv2,main",
        );
    }
    let routes = [(1, 2, 2), (1, 3, 2), (2, 1, 1), (2, 3, 3), (3, 1, 2), (3, 2, 2)];
    for (router, to, via) in routes {
        net.add_static(
            router,
            &format!("192.0.2.{to}/32"),
            &[&net.address(via, router).to_string()],
        );
    }
    let mut net = net.converged();
    net.run(seconds(2));
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn ldp_and_rsvp_share_the_labels_and_a_prefix_without_one_ends_here() {
    let network = crate::lab::Network::numbered(3, &[(1, 2), (2, 3)]);
    let network = crate::lab::Network { has_ldp: true, has_rsvp: true, ..network };
    let mut net = Net::of(network).with_labels(16, 19).converged();
    net.come_to_rest();
    let state = net.state(2);
    let counts =
        [state.ldp.unwrap().forwarding, state.rsvp.unwrap().forwarding].map(|it| it.labels_in_use);
    assert_eq!((counts, net.fabric.labels(1)), ([2, 2], 4));

    net.add_static(2, STRANGE, &["10.0.0.6"]);
    net.run(seconds(1));
    assert_eq!(net.own_label(2, STRANGE), Some(Label::IMPLICIT_NULL));
    net.delete(1, &format!("{}/tunnels", super::net::mpls::RSVP));
    net.run(seconds(5));
    assert!(net.learnt_label((1, 2), STRANGE).is_some_and(|label| (16..=19).contains(&label.0)));
}

#[apply(over_each_igp)]
fn a_label_is_drained_by_giving_its_prefix_another() {
    let mut net = line().converged();
    let label = net.own_label(2, FAR).unwrap();
    net.request(2, json!({"name": "work", "labels": {"interface": "eth1", "label": label}}));
    net.await_phase(2, Phase::Drained);
    assert!(net.learnt_label((1, 2), FAR).is_some_and(|new| new != label));
    assert_eq!(net.fabric.labels(1), 2);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_router_without_mpls_asks_for_no_label() {
    let mut net = line().converged();
    net.take_mpls_away(2);
    net.run(seconds(5));
    assert_eq!(net.learnt_label((1, 2), FAR), Some(Label::IMPLICIT_NULL));
    assert_eq!((net.fabric.labels(1), net.loads(2, "eth1")), (0, [false, false, true]));
}

#[apply(over_each_igp)]
fn deleting_ldp_ends_its_sessions_and_leaves_no_label() {
    let mut net = line().converged();
    net.delete(2, LDP.strip_suffix("/mpls-ldp").unwrap());
    net.run(seconds(1));
    assert_eq!(net.peer(1, 2).unwrap().last_error.unwrap(), "the peer sent Shutdown");
    assert_eq!((net.fabric.labels(1), net.fate(1, 3)), (0, Fate::Stripped));
}

#[apply(over_each_igp)]
fn the_session_ends_with_its_last_adjacency_or_its_keepalives_and_comes_back() {
    let mut net = line().with_ldp(1, json!({"peers": {"session-ka-holdtime": 6}})).converged();
    net.set_hello_wire(|sent| sent.from != 1);
    net.run(seconds(5));
    assert_eq!(net.take_notified(2), [Status::HOLD_TIMER_EXPIRED]);
    net.set_hello_wire(|_| true);
    net.run_until("the session", |net| net.has_session(2, 1));

    net.run(seconds(20));
    net.ldp.muted = Some(1);
    net.run(seconds(6));
    assert_eq!(net.take_notified(2), [Status::KEEPALIVE_TIMER_EXPIRED]);
    net.ldp.muted = None;
    net.run_until("the session", |net| net.has_session(2, 1));
}

#[apply(over_each_igp)]
fn a_router_that_is_killed_has_its_labels_again_soon_after_it_is_back() {
    let mut net = line().converged();
    net.kill(2);
    net.run(seconds(1));
    assert!(!net.has_session(1, 2));
    net.boot(2);
    net.run(seconds(12));
    assert_eq!(
        (net.fate(1, 3), net.fate(3, 1), net.fabric.labels(1)),
        (Fate::Labelled, Fate::Labelled, 2)
    );
}

#[apply(over_each_igp)]
fn a_session_needs_the_same_key_at_both_ends() {
    let key = |key: &str| json!({"peers": {"peer": {"lsr-id": "192.0.2.2", "authentication": {"key": key}}}});
    let mut net = line().with_ldp(2, json!({"peers": {"authentication": {"key": "right"}}}));
    net.configure_ldp(1, key("right"));
    net.configure_ldp(3, key("wrong"));
    let mut net = net.converged();
    assert!(net.has_session(1, 2) && net.peer(1, 2).unwrap().signed && !net.has_session(3, 2));
    net.configure_ldp(3, key("right"));
    net.configure_ldp(1, key("changed"));
    net.run(seconds(20));
    assert!(!net.has_session(1, 2) && net.has_session(3, 2));
}

#[apply(over_each_igp)]
fn where_a_key_is_required_the_hellos_of_others_are_ignored() {
    let net =
        line().with_ldp(1, json!({"peers": {"authentication": {"required": true}}})).converged();
    assert_eq!(net.peer(1, 2), None);
    assert!(net.source(1, "eth1").statistics.unwrap().last_discard.unwrap().contains("no key"));
}

#[apply(over_each_igp)]
fn ttl_security_needs_both_ends_and_holds_where_the_routes_go_round_the_link() {
    let mut net = triangle().with_ldp(3, json!({"peers": {"ttl-security": false}}));
    (1..=2).for_each(|router| net.configure_igp(router, json!({"name": "eth1", "cost": 1000})));
    let mut net = net.converged();
    net.run(seconds(400));
    net.assert_session_held(1, 2);
    let checked =
        [(1, 2), (2, 1), (1, 3), (3, 1)].map(|(a, b)| net.peer(a, b).unwrap().ttl_checked);
    assert_eq!(checked, [true, true, false, false]);
}

#[apply(over_each_igp)]
fn targeted_hellos_are_answered_only_where_that_is_allowed() {
    let target = json!({"discovery": {"targeted": {"target": {"adjacent-address": "192.0.2.3"}}}});
    let mut net = line().with_ldp(1, target).started();
    net.run(seconds(60));
    assert!(net.peer(1, 3).is_none() && net.peer(3, 1).is_none());
    net.configure_ldp(3, json!({"discovery": {"targeted": {"hello-accept": {"enabled": true}}}}));
    net.run(seconds(20));
    assert!(net.learnt_label((1, 3), FAR).is_some() && !net.peer(1, 3).unwrap().ttl_checked);
    net.delete(1, &format!("{LDP}/discovery/targeted/target=192.0.2.3"));
    net.run(seconds(50));
    assert_eq!((net.ldp_state(3).targets, net.peer(3, 1)), (Vec::new(), None));
}

#[apply(over_each_igp)]
fn a_link_has_the_maximum_cost_while_it_has_no_labels_unless_that_is_turned_off() {
    let mut net = triangle().converged();
    net.delete(2, &format!("{LDP}/discovery/interfaces/interface=eth1"));
    net.run(seconds(6));
    assert_eq!([net.cost(1, 2), net.cost(2, 1)], [Some(Cost::MAX), Some(Cost(10))]);
    assert_eq!(net.fate(1, 2), Fate::Labelled);
    let off = json!({"name": "eth1", "igp-synchronization": false});
    net.configure_ldp(1, json!({"discovery": {"interfaces": {"interface": off}}}));
    net.run(seconds(2));
    assert_eq!((net.cost(1, 2), net.fate(1, 2)), (Some(Cost(10)), Fate::Stripped));
}

#[apply(over_each_igp)]
fn a_restored_link_takes_traffic_only_once_it_has_labels() {
    let mut net = triangle().converged();
    net.shutdown(1, 2);
    net.await_phase(1, Phase::ShutDown);
    net.set_hello_wire(|sent| (sent.from, &*sent.via) != (2, "eth1"));
    net.restore(1);
    net.run(seconds(20));
    assert_eq!([net.cost(1, 2), net.cost(2, 1)], [Some(Cost::MAX); 2]);
    net.set_hello_wire(|_| true);
    net.run(seconds(20));
    assert_eq!([net.cost(1, 2), net.cost(2, 1)], [Some(Cost(10)); 2]);
    net.assert_labels_held();
}

/// Router 2 has connected to router 1, which seems to say nothing. The test speaks for it.
fn handshake() -> (Net, Initialization) {
    let mut net = Net::labelled(2, &[(1, 2)]);
    net.ldp.muted = Some(1);
    let mut net = net.started();
    net.run(seconds(1));
    let receiver = LdpId::platform_wide(net.router_id(2));
    net.take_said(2);
    (
        net,
        Initialization {
            version: 1,
            keepalive: 180,
            max_pdu_length: 0,
            receiver,
            capabilities: Vec::new(),
        },
    )
}

#[apply(over_each_igp)]
fn without_end_of_lib_the_labels_are_taken_to_have_come_after_a_delay() {
    let (mut net, plain) = handshake();
    net.say((1, 2), Message::Initialization(plain));
    net.say((1, 2), Message::KeepAlive);
    net.run(seconds(8));
    net.say((1, 2), mapping(STRANGE, 100));
    net.run(seconds(9));
    assert_eq!(net.source(2, "eth1").synchronized, Some(false));
    net.run(seconds(2));
    assert_eq!(net.source(2, "eth1").synchronized, Some(true));
    // It has not said that it can take either.
    net.configure_ldp(2, json!({"global": {"graceful-shutdown": {"enabled": false}}}));
    assert!(
        !net.take_said(2)
            .iter()
            .any(|it| matches!(it, Message::Notification(_) | Message::Capability(_)))
    );
}

#[apply(over_each_igp)]
fn a_bad_initialization_is_refused_and_tried_again_ever_more_slowly() {
    let (_, good) = handshake();
    let stranger = LdpId::platform_wide(RouterId([192, 0, 2, 99].into()));
    let unknown = vec![Capability(Tlv::new(TlvType(0x0599), [0x80]))];
    let cases = [
        (
            Message::Initialization(Initialization { version: 2, ..good.clone() }),
            Status::BAD_PROTOCOL_VERSION,
        ),
        (
            Message::Initialization(Initialization { keepalive: 0, ..good.clone() }),
            Status::BAD_KEEPALIVE_TIME,
        ),
        (
            Message::Initialization(Initialization { receiver: stranger, ..good.clone() }),
            Status::NO_HELLO,
        ),
        (
            Message::Initialization(Initialization { capabilities: unknown, ..good }),
            Status::UNSUPPORTED_CAPABILITY,
        ),
        (mapping(STRANGE, 100), Status::SHUTDOWN),
    ];
    let (mut net, _) = handshake();
    for ((message, status), pause) in cases.into_iter().zip([15, 30, 60, 120, 120]) {
        net.say((1, 2), message);
        assert_eq!(net.take_notified(2), [status]);
        net.run(seconds(pause - 1));
        assert_eq!(net.take_said(2), []);
        net.run(seconds(1));
        assert!(matches!(net.take_said(2)[..], [Message::Initialization(_)]));
    }
}

#[test]
fn a_malformed_pdu_gets_its_status_code_and_ends_the_session_only_if_that_is_fatal() {
    let mut net = line().converged();
    let message = |kind, body: &'static [u8]| {
        net.pdu(1, &[Envelope { kind, is_optional: false, id: 1, body: Bytes::from_static(body) }])
    };
    let cases = [
        (message(0x0999, &[]), Status::UNKNOWN_MESSAGE_TYPE, false),
        (message(0x0201, &[0x09, 0x99, 0, 0]), Status::UNKNOWN_TLV, false),
        (message(0x0400, &[]), Status::MISSING_MESSAGE_PARAMETERS, false),
        (message(0x0402, &[1, 0, 0, 1, 0x63]), Status::UNKNOWN_FEC, false),
        (message(0x0300, &[1, 1, 0, 2, 0, 2]), Status::UNSUPPORTED_ADDRESS_FAMILY, false),
        (message(0x0202, &[0x05, 0x99, 0, 1, 0x80]), Status::UNSUPPORTED_CAPABILITY, false),
        (message(0x0300, &[1, 1, 0, 9, 0, 1]), Status::BAD_TLV_LENGTH, true),
        (message(0x0300, &[1, 1, 0, 3, 0, 1, 10]), Status::MALFORMED_TLV_VALUE, true),
        (net.pdu(3, &[Message::KeepAlive.encode(1)]), Status::BAD_LDP_IDENTIFIER, true),
        (vec![0, 2, 0, 14].into(), Status::BAD_PROTOCOL_VERSION, true),
        (vec![0, 1, 0x10, 1].into(), Status::BAD_PDU_LENGTH, true),
        (
            vec![0, 1, 0, 14, 192, 0, 2, 1, 0, 0, 2, 1, 0, 5, 0, 0, 0, 1].into(),
            Status::BAD_MESSAGE_LENGTH,
            true,
        ),
    ];
    for (bytes, status, is_fatal) in cases {
        net.run_until("the session", |net| net.has_session(2, 1));
        net.run(seconds(1) / 10);
        // A stream may be cut anywhere.
        (0..bytes.len()).for_each(|at| net.inject_tcp((1, 2), bytes.slice(at..=at)));
        assert_eq!((net.take_notified(2), net.has_session(2, 1)), (vec![status], !is_fatal));
    }
    net.assert_session_held(2, 3);
}

#[apply(over_each_igp)]
fn a_bad_hello_is_counted_and_disturbs_nothing() {
    let mut net = line().converged();
    let id = |host, space| LdpId { lsr: RouterId([192, 0, 2, host].into()), space };
    let hello = |sender, hello: Hello| Pdu::encode(sender, &[hello.encode(1, SHUTDOWN_TLV)], 4096);
    let from = |address: [u8; 4]| Hello { transport: Some(address.into()), ..Hello::default() };
    let cases = [
        (Bytes::from_static(&[0, 1, 0]), "malformed"),
        (hello(id(9, 0), Hello { is_targeted: true, ..Hello::default() }), "targeted flag"),
        (hello(id(2, 0), Hello::default()), "our own"),
        (hello(id(9, 1), Hello::default()), "label space"),
        (hello(id(9, 0), from([127, 0, 0, 1])), "no unicast"),
        (hello(id(9, 0), from([192, 0, 2, 3])), "another router's"),
        (hello(id(3, 0), from([192, 0, 2, 9])), "other Hellos"),
    ];
    for (count, (bytes, cause)) in (1..).zip(cases) {
        net.inject_udp(1, "eth1", net.address(1, 2), bytes);
        let statistics = net.source(2, "eth1").statistics.unwrap();
        assert!(
            statistics.hello_dropped == count && statistics.last_discard.unwrap().contains(cause)
        );
    }
    for host in 10..200 {
        net.inject_udp(1, "eth1", net.address(1, 2), hello(id(host, 0), from([192, 0, 2, host])));
    }
    assert_eq!(net.statuses(2, "eth1").len(), 64);
    net.assert_session_held(1, 2);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_peer_gets_room_for_only_so_many_labels_and_addresses() {
    let mut net = Net::labelled(2, &[(1, 2)]).converged();
    net.stop_probes();
    let hosts = |block: u32| {
        (0..500).map(move |host| std::net::Ipv4Addr::from_bits((11 << 24) + block * 500 + host))
    };
    let prefixes = (0..501).map(|block| hosts(block).map(Into::into).collect());
    let mappings =
        prefixes.map(|prefixes| Message::Mapping { prefixes, label: Label(16), request: None });
    let messages = mappings.chain((0..40).map(|block| Message::Address(hosts(block).collect())));
    net.inject_tcp((1, 2), net.pdu(1, &Vec::from_iter(messages.map(|it| it.encode(1)))));
    let released =
        net.take_said(2).into_iter().filter(|it| matches!(it, Message::Release(_))).count();
    let peer = net.peer(2, 1).unwrap();
    assert_eq!(
        (peer.statistics.unwrap().total_labels, peer.address.len(), released),
        (250_000, 16_384, 503)
    );
}

#[apply(over_each_igp)]
fn a_connection_that_was_let_in_before_its_peer_was_known_begins_no_session() {
    let key = json!({"peers": {"authentication": {"key": "sesame"}}});
    let mut net = Net::labelled(2, &[(1, 2)]).with_ldp(1, key.clone()).with_ldp(2, key).converged();
    let [local, remote] = [1, 2].map(|it| std::net::SocketAddrV4::new(net.router_id(it).0, 646));
    let (id, guard) = (ConnectionId(u64::MAX), Guard::default());
    net.report_to(1, Report::Opened { id, local, remote, guard });
    net.run(seconds(5));
    net.assert_session_held(1, 2);
}

#[apply(over_each_igp)]
fn ttl_security_is_not_demanded_on_a_link_where_it_is_not_offered() {
    let off = json!({"peers": {"peer": {"lsr-id": "192.0.2.3", "ttl-security": false}}});
    let mut net = Net::labelled(3, &[(1, 3), (2, 3)]).with_shared_link(&[1, 2, 3]).with_ldp(1, off);
    net = net.converged();
    assert_eq!([net.peer(1, 2), net.peer(2, 1)].map(|it| it.unwrap().ttl_checked), [false; 2]);
}

#[apply(over_each_igp)]
fn a_router_with_only_targets_is_the_egress_of_every_prefix() {
    let target = json!({"discovery": {"targeted": {"target": {"adjacent-address": "192.0.2.2"}}}});
    let mut net = line().with_ldp(1, target);
    net.delete(1, &format!("{LDP}/discovery/interfaces/interface=eth1"));
    assert_eq!(net.converged().own_label(1, "192.0.2.3/32"), Some(Label::IMPLICIT_NULL));
}

#[apply(over_each_igp)]
fn a_wildcard_with_a_label_withdraws_only_the_prefixes_that_have_it() {
    let mut net = line().converged();
    let known = ["192.0.2.1/32", "192.0.2.3/32"];
    let label = net.learnt_label((2, 1), known[1]);
    net.say((1, 2), Message::Withdraw(Binding { label, ..Binding::ALL }));
    assert_eq!(known.map(|it| net.learnt_label((2, 1), it).is_some()), [true, false]);
}
