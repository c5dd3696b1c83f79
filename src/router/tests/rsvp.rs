//! RSVP-TE when nothing is being drained.

use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::net::mpls::{GIGABIT, RSVP};
use super::net::{Net, apply, over_each_igp, seconds};
use crate::dataplane::Label;
use crate::lab::Network;
use crate::protocols::rsvp::codec::{
    AbstractNode, Class, ErrorCode, ExplicitHop, Frame, Hello, LabelSet, Message, MessageId,
    Object, Packet, Path, PathTear, Recorded, Style, TrafficSpec,
};
use crate::protocols::rsvp::state::TunnelStatus;
use crate::topology::LinkEnd;

fn with_one_tunnel(net: Net) -> Net {
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "t", json!({"bandwidth": GIGABIT}));
    net
}

/// Router 1's Path, for another LSP of a tunnel that it does not have.
fn stray_path(net: &Net) -> Path {
    let mut paths = net.mpls.sent.iter().filter_map(|sent| match &sent.frame.message {
        Message::Path(path) if sent.from == 1 => Some(Path::clone(path)),
        _ => None,
    });
    let mut path = paths.next().unwrap();
    path.lsp.session.tunnel_id = 999;
    path
}

fn packet_of(path: Path) -> Packet {
    Frame::from(Message::Path(path.into())).to_packet(true)
}

#[apply(over_each_igp)]
fn the_labs_tunnels_come_up_and_every_link_carries_some() {
    let mut net = Net::meshed(Network::numbered(4, &[(1, 2), (1, 2), (2, 3), (3, 4), (4, 1)]));
    net.run(seconds(1));
    for router in 1..=4 {
        let state = net.rsvp(router);
        assert!(state.tunnels.iter().all(|it| it.state.status == TunnelStatus::Forwarding));
        assert!(state.interfaces.iter().all(|te| te.link[0].lsps_out > 0), "{state:?}");
    }
    net.assert_no_loss();
    assert_eq!(net.probes().tunnelled, net.probes().sent);
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_deleted_tunnel_gives_way_to_ip_and_leaves_nothing() {
    let mut net = with_one_tunnel(Net::te_five());
    assert_eq!((net.route_of(1, "t"), net.fabric.labels(1)), (vec![2, 3, 4], 1));
    net.delete(1, &format!("{RSVP}/tunnels"));
    net.run(seconds(7));
    assert!((1..=5).all(|router| net.rsvp(router).lsps.is_empty()));
    assert_eq!(u64::from(net.edge(2, 3).priority[7].unreserved_bandwidth), 10 * GIGABIT);
    net.assert_nothing_left_over();
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_tunnel_grows_on_its_own_path_by_sharing_with_itself() {
    let mut net = Net::te_five().converged();
    net.watched_tunnel((1, 4), "t", json!({"bandwidth": 6 * GIGABIT}));
    net.tunnel((1, 4), "t", json!({"bandwidth": 8 * GIGABIT}));
    assert_eq!((net.route_of(1, "t"), net.tunnel_report(1, "t").moves), (vec![2, 3, 4], 1));
    let has_both = |message: &Message| matches!(message, Message::Resv(resv, _) if resv.flows.len() == 2 && resv.style == Style::SharedExplicit);
    assert!(net.count_sent(4, has_both) > 0);

    net.tunnel((1, 4), "t", json!({"bandwidth": 11 * GIGABIT}));
    assert!(net.tunnel_report(1, "t").last_error.unwrap().contains("no path"));
    assert_eq!(u64::from(net.te_link(2, "eth2").reserved_bandwidth), 8 * GIGABIT);
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_tunnel_with_a_new_destination_sends_nothing_to_the_old_one() {
    let mut net = with_one_tunnel(Net::te_five());
    net.tunnel((1, 5), "t", json!({"bandwidth": 20 * GIGABIT}));
    assert_eq!(net.tunnel_report(1, "t").status, TunnelStatus::Down);
    net.assert_nothing_left_over();
    net.watched_tunnel((1, 5), "t", json!({"bandwidth": GIGABIT}));
    assert_eq!(net.route_of(1, "t"), [2, 5]);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn what_just_fits_is_not_refused_for_the_rounding_on_the_wire() {
    for (link, tunnel) in [(9, 1), (9, 3), (9, 9), (21, 7), (33, 11)] {
        let mut net = Net::te(3, &[(1, 2), (2, 3)]);
        (1..3).for_each(|a| net.configure_te_link(a, a + 1, json!({"bandwidth": link * GIGABIT})));
        let mut net = net.converged();
        for number in 0..link / tunnel {
            net.watched_tunnel((1, 3), &number.to_string(), json!({"bandwidth": tunnel * GIGABIT}));
        }
    }
}

#[apply(over_each_igp)]
fn a_stronger_tunnel_preempts_the_weakest_which_goes_another_way() {
    let mut net = Net::te_five().converged();
    for (name, priority) in [("weak", 7), ("middle", 5)] {
        let settings = json!({"bandwidth": 4 * GIGABIT, "setup-priority": priority, "hold-priority": priority});
        net.tunnel((1, 3), name, settings);
    }
    net.tunnel((2, 3), "strong", json!({"bandwidth": 4 * GIGABIT, "setup-priority": 2}));
    let routes = [(1, "weak"), (1, "middle"), (2, "strong")].map(|(at, it)| net.route_of(at, it));
    assert_eq!(routes, [vec![2, 5, 3], vec![2, 3], vec![3]]);
    let errors = net.path_errors(2);
    assert!(
        matches!(errors[..], [(_, it)] if it.code == ErrorCode::PREEMPTED && it.is_state_removed)
    );
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn two_head_ends_that_want_the_same_bandwidth_do_not_both_get_it() {
    let mut net = Net::te_five().converged();
    for head in [1, 2] {
        let tunnel =
            json!({"name": "t", "destination": net.router_id(3), "bandwidth": 6 * GIGABIT});
        net.configure_rsvp(head, json!({"tunnels": {"tunnel": tunnel}}));
    }
    net.run(seconds(1));
    assert_eq!(net.path_errors(2)[0].1.code, ErrorCode::NO_BANDWIDTH);
    assert_eq!([net.route_of(1, "t"), net.route_of(2, "t")], [vec![2, 5, 3], vec![3]]);
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn hops_exclusions_and_affinities_each_steer_a_tunnel() {
    let mut net = Net::te_five();
    net.configure_te_link(2, 3, json!({"admin-group": [31]}));
    let mut net = net.converged();
    let (via, link) = (net.router_id(5), net.address(3, 2));
    let strict =
        [net.address(2, 1), net.address(2, 5), net.router_id(3).0].map(|it| json!({"address": it}));
    let ways = [
        json!({"hop": strict}),
        json!({"hop": {"address": via, "loose": true}}),
        json!({"hop": {"address": via, "loose": true}, "expand-loose-hops": false}),
        json!({"exclude": [link]}),
        json!({"exclude-any": [31]}),
    ];
    for (settings, name) in ways.into_iter().zip(["a", "b", "c", "d", "e"]) {
        net.watched_tunnel((1, 4), name, settings);
        assert_eq!(net.route_of(1, name), [2, 5, 3, 4], "{name}");
    }
    for (settings, cause) in [
        (json!({"hop": {"address": via}}), "no path from 192.0.2.1 to 192.0.2.5"),
        (json!({"hop": {"address": "203.0.113.1"}}), "not in the TE database"),
        (json!({"exclude": [net.router_id(3)]}), "no path"),
    ] {
        net.tunnel((1, 4), cause, settings);
        let report = net.tunnel_report(1, cause);
        assert!(report.status == TunnelStatus::Down && report.last_error.unwrap().contains(cause));
    }
}

/// The control for every test that loses nothing.
#[apply(over_each_igp)]
fn a_link_that_is_just_shut_loses_probes_until_the_tunnel_has_another_path() {
    let mut net = with_one_tunnel(Net::te_five());
    net.set_port(2, 3, false);
    net.run(seconds(2));
    assert!(net.mpls.counts.lost > 0);
    assert_eq!(net.route_of(1, "t"), [2, 5, 3, 4]);
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn hellos_find_a_neighbor_that_has_died_and_one_that_has_restarted() {
    let mut net = with_one_tunnel(Net::te_five());
    let first = net.tunnel_report(1, "t").lsp;
    net.kill(3);
    net.boot(3);
    net.run(seconds(5));
    let report = net.tunnel_report(1, "t");
    assert!(report.status == TunnelStatus::Forwarding && report.lsp != first, "{report:?}");
    net.run(seconds(10));
    net.assert_nothing_left_over();

    net.kill(3);
    net.run(seconds(12));
    assert_eq!(net.tunnel_report(1, "t").status, TunnelStatus::Down);
    assert!(net.rsvp(2).lsps.is_empty() && net.rsvp(4).lsps.is_empty());
}

#[apply(over_each_igp)]
fn state_is_kept_by_summaries_and_ends_without_them() {
    let quick = json!({"refresh-interval": 1000, "hello": {"enabled": false}});
    let mut net = with_one_tunnel(Net::te_five().with_rsvp_everywhere(quick));
    let first = net.tunnel_report(1, "t").lsp;
    net.mpls.sent.clear();
    net.run(seconds(20));
    assert!(net.mpls.sent.iter().all(|it| matches!(it.frame.message, Message::Srefresh(_))));
    assert_eq!(net.tunnel_report(1, "t").lsp, first);

    net.set_rsvp_wire(|from, _| from != 1);
    net.run(seconds(4));
    assert_eq!(net.rsvp(4).lsps.len(), 1);
    net.run(seconds(2));
    assert!((2..=4).all(|router| net.rsvp(router).lsps.is_empty()));
}

#[apply(over_each_igp)]
fn a_neighbor_that_has_lost_state_says_so_and_gets_it_again() {
    let quiet = json!({"refresh-interval": 5000, "hello": {"enabled": false}});
    let mut net = with_one_tunnel(Net::te_five().with_rsvp_everywhere(quiet));
    let first = net.tunnel_report(1, "t").lsp;
    net.kill(4);
    net.boot(4);
    net.run(seconds(6));
    assert!(net.mpls.sent.iter().any(|sent| sent.from == 4 && !sent.frame.nacks.is_empty()));
    assert_eq!(net.rsvp(4).lsps.first().map(|lsp| lsp.id.clone()), first);
}

#[apply(over_each_igp)]
fn a_neighbor_without_refresh_reduction_gets_whole_messages_and_no_ids() {
    let mut net = Net::te_five().with_rsvp_everywhere(json!({"refresh-interval": 1000}));
    let plain = json!({"name": "eth1", "refresh-reduction": false});
    net.configure_rsvp(4, json!({"interfaces": {"interface": plain}}));
    let mut net = with_one_tunnel(net);
    net.mpls.sent.clear();
    net.run(seconds(20));
    let paths = net.mpls.sent.iter().filter(|it| matches!(it.frame.message, Message::Path(_)));
    assert!(
        paths.clone().count() >= 20
            && paths.clone().all(|it| it.from == 3 && it.frame.id.is_none())
    );
    assert_eq!(net.tunnel_report(1, "t").status, TunnelStatus::Forwarding);
}

#[apply(over_each_igp)]
fn a_message_that_was_overtaken_is_ignored() {
    let mut net = with_one_tunnel(Net::te_five());
    let mut path = stray_path(&net);
    for (number, name) in [(8, "new"), (7, "old")] {
        path.attribute.as_mut().unwrap().name = name.into();
        let id = Some(MessageId { epoch: 1, number });
        let frame = Frame { id, ..Message::Path(path.clone().into()).into() };
        net.inject_rsvp(1, 2, frame.to_packet(true).encode());
    }
    assert_eq!(net.rsvp(4).lsps[1].name.as_deref(), Some("new"));
}

#[apply(over_each_igp)]
fn unknown_objects_are_refused_dropped_or_passed_on_by_their_class() {
    let mut net = with_one_tunnel(Net::te_five());
    let object =
        |class, c_type| Object { class: Class(class), c_type, body: Bytes::from(vec![7; 4]) };
    let mut inject = |objects: &[Object]| {
        let mut packet = packet_of(stray_path(&net));
        packet.objects.splice(3..3, objects.iter().cloned());
        net.inject_rsvp(1, 2, packet.encode());
    };
    inject(&[object(99, 2)]);
    inject(&[object(19, 9)]);
    inject(&[object(150, 1), object(250, 1)]);
    let codes = Vec::from_iter(net.path_errors(2).iter().map(|(_, error)| error.code));
    assert_eq!(codes, [ErrorCode(13, 99 << 8 | 2), ErrorCode(14, 19 << 8 | 9)]);
    let has_it =
        |it: &Message| matches!(it, Message::Path(path) if path.others == [object(250, 1)]);
    assert_eq!(net.count_sent(3, has_it), 1);
}

#[apply(over_each_igp)]
fn a_path_that_cannot_be_followed_gets_its_error_and_leaves_nothing() {
    let mut net = with_one_tunnel(Net::te_five());
    let strict = |address: [u8; 4]| ExplicitHop::strict(LinkEnd::Address(address.into()));
    let unknown =
        ExplicitHop { node: AbstractNode::Unknown(32, vec![0, 1].into()), is_loose: false };
    let ours = Recorded::link(LinkEnd::Address(net.router_id(2).0));
    type Fault<'a> = &'a dyn Fn(&mut Path);
    let faults: [(ErrorCode, Fault); 8] = [
        (ErrorCode::BAD_INITIAL_SUBOBJECT, &|path| drop(path.route.remove(0))),
        (ErrorCode::BAD_STRICT_NODE, &|path| path.route[1] = strict([192, 0, 2, 4])),
        (ErrorCode::BAD_LOOSE_NODE, &|path| {
            path.route[1] = ExplicitHop::loose([203, 0, 113, 1].into())
        }),
        (ErrorCode::BAD_EXPLICIT_ROUTE, &|path| path.route[1] = unknown.clone()),
        (ErrorCode::ROUTING_LOOP, &|path| path.record = Some(vec![ours.clone()])),
        (ErrorCode::UNSUPPORTED_PAYLOAD, &|path| path.request.payload = 0x86dd),
        (ErrorCode::SWITCHING_TYPE, &|path| path.request.generalized = Some((150, 8))),
        (ErrorCode::UNSUPPORTED_ENCODING, &|path| path.request.generalized = Some((1, 2))),
    ];
    for (code, spoil) in faults {
        let mut path = stray_path(&net);
        spoil(&mut path);
        net.inject_rsvp(1, 2, packet_of(path).encode());
        assert_eq!(net.path_errors(2).last().unwrap().1.code, code);
        net.assert_nothing_left_over();
    }
}

fn count_resvs(net: &Net, router: usize) -> usize {
    net.count_sent(router, |message| matches!(message, Message::Resv(..)))
}

#[apply(over_each_igp)]
fn a_change_that_is_refused_is_neither_passed_on_nor_confirmed() {
    let mut net = with_one_tunnel(Net::te_five());
    let path = stray_path(&net);
    net.inject_rsvp(1, 2, packet_of(path.clone()).encode());
    let before = net.rsvp(3).lsps;
    net.mpls.sent.clear();

    let traffic = TrafficSpec::new((20 * GIGABIT).into(), 1500);
    (0..2).for_each(|_| {
        net.inject_rsvp(
            1,
            2,
            packet_of(Path { traffic: traffic.clone(), ..path.clone() }).encode(),
        );
    });
    let mut astray = path.clone();
    astray.hop.address = net.address(5, 2);
    let hops = [net.address(2, 5), [203, 0, 113, 1].into()];
    astray.route = hops.map(|it| ExplicitHop::strict(LinkEnd::Address(it))).into();
    net.inject_rsvp(5, 2, packet_of(astray).encode());

    let codes = Vec::from_iter(net.path_errors(2).iter().map(|(_, error)| error.code));
    assert_eq!(
        codes,
        [ErrorCode::NO_BANDWIDTH, ErrorCode::NO_BANDWIDTH, ErrorCode::BAD_STRICT_NODE]
    );
    assert_eq!((count_resvs(&net, 2), net.fabric.labels(1)), (0, 2));
    assert_eq!(net.rsvp(3).lsps, before);
}

#[apply(over_each_igp)]
fn a_path_that_starts_afresh_is_answered_afresh() {
    let mut net = with_one_tunnel(Net::te_five());
    let mut path = stray_path(&net);
    (path.lsp.session.endpoint, path.route) = (net.router_id(2).0, Vec::new());
    net.mpls.sent.clear();
    for epoch in [1, 1, 2] {
        let id = Some(MessageId { epoch, number: 1 });
        let frame = Frame { id, ..Message::Path(path.clone().into()).into() };
        net.inject_rsvp(1, 2, frame.to_packet(true).encode());
    }
    assert_eq!(count_resvs(&net, 2), 2);

    let tear = PathTear { lsp: path.lsp, hop: path.hop.clone(), traffic: None, others: Vec::new() };
    let both = [Frame::from(Message::PathTear(tear)).to_packet(true), packet_of(path)];
    let length = (8 + both[0].len() + both[1].len()) as u16;
    let header = [[0x11, 12], [0, 0], [1, 0], length.to_be_bytes()].concat();
    net.inject_rsvp(1, 2, [&header[..], &both[0].encode(), &both[1].encode()].concat().into());
    assert_eq!(count_resvs(&net, 2), 3);
}

#[apply(over_each_igp)]
fn a_neighbor_gets_only_so_many_labels_for_an_lsp_and_lsps_for_a_session() {
    let mut net = with_one_tunnel(Net::te_five().with_labels(16, 99));
    let mut path = stray_path(&net);
    for allowed in 20..30 {
        let others = (16..=99).filter(|&label| label != allowed).map(Label).collect();
        path.label_sets = vec![LabelSet::without(others)];
        net.inject_rsvp(1, 2, packet_of(path.clone()).encode());
    }
    assert_eq!(net.fabric.labels(1), 1 + 4);

    let mut path = stray_path(&net);
    path.traffic = TrafficSpec::new(0.into(), 1500);
    for _ in 0..32 {
        assert!(net.path_errors(2).is_empty());
        path.lsp.sender.lsp_id += 1;
        net.inject_rsvp(1, 2, packet_of(path.clone()).encode());
    }
    assert_eq!(net.path_errors(2)[0].1.code, ErrorCode::TOO_MUCH_STATE);
}

#[test]
fn a_label_set_that_allows_nothing_is_refused() {
    let mut net = with_one_tunnel(Net::te_five());
    let mut packet = packet_of(stray_path(&net));
    // Neither any label from 1 up, nor any of a long list.
    let words = [vec![3 << 24 | 2, 1, 0], [1 << 24 | 2].into_iter().chain(0..300).collect()];
    for words in words.iter().rev() {
        let body = words.iter().flat_map(|word: &u32| word.to_be_bytes()).collect();
        packet.objects.insert(3, Object { class: Class::LABEL_SET, c_type: 1, body });
    }
    net.inject_rsvp(1, 2, packet.encode());
    assert_eq!(net.path_errors(2)[0].1.code, ErrorCode::LABEL_SET);
    net.assert_nothing_left_over();
}

#[test]
fn only_so_many_unknown_objects_are_kept_with_an_lsp() {
    for (count, is_passed_on) in [(32, true), (33, false)] {
        let mut net = with_one_tunnel(Net::te_five());
        let object = Object { class: Class(250), c_type: 1, body: Bytes::new() };
        let path = Path { others: vec![object; count], ..stray_path(&net) };
        net.inject_rsvp(1, 2, packet_of(path).encode());
        let has_them = |it: &Message| matches!(it, Message::Path(path) if !path.others.is_empty());
        assert_eq!(net.count_sent(2, has_them) > 0, is_passed_on);
    }
}

#[apply(over_each_igp)]
fn a_hello_between_router_ids_gets_no_answer_in_the_links_session() {
    let mut net = Net::te_five().converged();
    net.mpls.sent.clear();
    let hello = Hello { is_request: true, source: 77, destination: 0 };
    let packet = Frame::from(Message::Hello(hello)).to_packet(true);
    net.inject_rsvp_from(net.router_id(1).0, (1, 2), packet.encode());
    let is_answer = |it: &Message| matches!(it, Message::Hello(it) if it.destination == 77);
    assert_eq!(net.count_sent(2, is_answer), 0);
    net.inject_rsvp(1, 2, packet.encode());
    assert!(net.count_sent(2, is_answer) > 0);
}

#[apply(over_each_igp)]
fn damaged_messages_are_counted_and_disturb_no_other_lsp() {
    let mut net = with_one_tunnel(Net::te_five());
    let (first, path) = (net.tunnel_report(1, "t").lsp, packet_of(stray_path(&net)).encode());
    let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    net.stop_probes();
    for _ in 0..1500 {
        let mut bytes = path.to_vec();
        bytes[1..4].copy_from_slice(&[random.random_range(1..=6), 0, 0]);
        // The session stays that of another tunnel.
        (0..3).for_each(|_| bytes[random.random_range(24..path.len())] = random.random());
        net.inject_rsvp(1, 2, bytes.into());
    }
    let statistics = net.te_link(2, "eth1").statistics.unwrap();
    assert!(statistics.malformed > 300 && statistics.rejected > 30, "{statistics:?}");
    assert_eq!(net.tunnel_report(1, "t").lsp, first);
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_router_without_mpls_can_only_be_a_tail() {
    let mut net = Net::te_five().converged();
    net.take_mpls_away(5);
    for (ends, settings, status) in [
        ((1, 5), json!({}), TunnelStatus::Forwarding),
        ((5, 1), json!({}), TunnelStatus::Signaled),
        ((2, 3), json!({"exclude": [net.address(2, 3)]}), TunnelStatus::Down),
    ] {
        net.tunnel(ends, "t", settings);
        assert_eq!(net.tunnel_report(ends.0, "t").status, status);
    }
    assert!(net.tunnel_report(2, "t").last_error.unwrap().contains("label allocation failure"));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn taking_rsvp_off_a_router_or_a_link_leaves_nothing_behind() {
    let mut net = Net::meshed(Network::built_in());
    net.delete(2, &format!("{RSVP}/interfaces/interface=eth2"));
    net.run(seconds(5));
    assert_eq!(net.route_of(1, "to-4"), [2, 5, 3, 4]);
    net.assert_nothing_left_over();
    net.delete(5, RSVP.trim_end_matches("/rsvp-te"));
    net.run(seconds(5));
    assert_eq!((net.fabric.labels(4), net.rsvp(1).database.len()), (0, 4));
    assert_eq!(net.tunnel_report(1, "to-4").status, TunnelStatus::Down);
}
