//! Draining LSPs off links, nodes, members and labels (RFC 5817).

use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::net::mpls::{GIGABIT, RSVP};
use super::net::{Net, apply, over_each_igp, seconds, zoo};
use crate::dataplane::Label;
use crate::drain::LspStatus::{Moved, WillBeCut};
use crate::drain::state::{Phase, PortStatus, Reason};
use crate::lab::Network;
use crate::protocols::rsvp::codec::{ErrorCode, ErrorSpec, InterfaceTlv};
use crate::protocols::rsvp::state::{LspState, TunnelStatus};
use crate::topology::{Bandwidth, LinkEnd, TeMetric};

fn unreserved(net: &Net, a: usize, b: usize) -> u64 {
    net.edge(a, b).priority[7].unreserved_bandwidth.into()
}

#[apply(over_each_igp)]
fn a_link_is_advertised_and_then_cleared_in_both_directions() {
    let mut net = Net::te_five().converged();
    net.watched_tunnel((1, 4), "out", json!({"bandwidth": GIGABIT}));
    net.watched_tunnel((4, 1), "in", json!({"bandwidth": 2 * GIGABIT}));
    let started = net.now;
    net.shutdown(2, 3);
    net.run_until("the request", |net| !net.path_errors(2).is_empty());
    // §4.1: the far end goes on advertising its real bandwidth. RFC 8379 raises its metric.
    assert_eq!([net.edge(2, 3).te_metric, net.edge(3, 2).te_metric], [Some(TeMetric::MAX); 2]);
    assert_eq!([unreserved(&net, 2, 3), unreserved(&net, 3, 2)], [0, 8 * GIGABIT]);

    net.await_phase(2, Phase::ShutDown);
    let link = InterfaceTlv::Link(LinkEnd::Address(net.address(2, 3)));
    assert_eq!(net.path_errors(2).len(), 2);
    for (time, error) in net.path_errors(2) {
        assert!(time - started >= seconds(1));
        assert_eq!(
            (error.code, &error.tlvs[..]),
            (ErrorCode::LINK_MAINTENANCE, &[link.clone()][..])
        );
    }
    assert_eq!(net.listed_lsps(2), [("in".into(), Moved), ("out".into(), Moved)]);
    assert_eq!([net.route_of(1, "out"), net.route_of(4, "in")], [[2, 5, 3, 4], [3, 5, 2, 1]]);
    assert_eq!(net.phases(2), [Phase::Draining, Phase::Drained, Phase::ShutDown]);

    net.restore(2);
    net.run(seconds(15));
    assert_eq!(
        (net.route_of(1, "out"), net.edge(3, 2).te_metric),
        (vec![2, 3, 4], Some(TeMetric(10)))
    );
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_request_for_rsvp_alone_leaves_ip_on_the_link() {
    let mut net = Net::meshed(Network::built_in());
    net.request(2, json!({"name": "work", "interface": "eth2", "protocol": "rsvp-te"}));
    net.await_phase(2, Phase::Drained);
    let link = net.te_link(2, "eth2");
    assert_eq!((link.lsps_in, link.lsps_out, net.cost(2, 3).unwrap().0), (0, 0, 10));
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_far_end_that_does_not_follow_is_released_only_when_the_lsps_have_gone() {
    let mut net = Net::te_five().never_following(4).converged();
    net.configure(3, json!({"graceful-shutdown": {"policy": {"far-end-timeout": 0}}}));
    net.watched_tunnel((2, 3), "t", json!({}));
    net.request(3, json!({"name": "work", "interface": ["eth1", "eth2"], "last-resort": "force"}));
    net.run_until("the move", |net| net.route_of(2, "t") == [5, 3]);
    assert!(net.is_adjacent(3, 2));
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_node_moves_its_transit_lsps_and_lists_its_own() {
    let mut net = Net::te(5, &[(1, 2), (2, 3), (1, 4), (4, 5), (5, 3)]).converged();
    net.watched_tunnel((1, 3), "through", json!({}));
    net.tunnel((1, 2), "to", json!({}));
    net.tunnel((2, 3), "from", json!({}));
    net.request(2, json!({"name": "work", "node": true, "mode": "drain-only"}));
    net.await_phase(2, Phase::Drained);
    let listed = [("from", WillBeCut), ("through", Moved), ("to", WillBeCut)];
    assert_eq!(net.listed_lsps(2), listed.map(|(name, status)| (name.into(), status)));
    let is_for_the_node = |(_, it): &(_, &ErrorSpec)| {
        (it.code, it.node, it.tlvs.len()) == (ErrorCode::NODE_MAINTENANCE, net.router_id(2).0, 0)
    };
    assert_eq!(net.path_errors(2).iter().filter(|it| is_for_the_node(it)).count(), 2);
    for far in [1, 3] {
        assert_eq!(
            (unreserved(&net, 2, far), net.edge(2, far).te_metric),
            (0, Some(TeMetric::MAX))
        );
    }

    net.request(2, json!({"name": "work", "mode": "shutdown"}));
    net.await_phase(2, Phase::ShutDown);
    assert_eq!(net.traps(2), [("eth1", PortStatus::Shut), ("eth2", PortStatus::Shut)]);
    net.assert_tunnels_held();
}

/// 1-2, three members between 2 and 3, 3-4, and the detour 2-5-3. Six tunnels go each way.
fn bundled(local_repair: bool) -> Net {
    let links = [(1, 2), (2, 3), (2, 3), (2, 3), (3, 4), (2, 5), (5, 3)];
    let policy = json!({"reroute": {"local-repair": local_repair}});
    let mut net = Net::te(5, &links).with_rsvp_everywhere(policy);
    net.bundle(2, &["eth2", "eth3", "eth4"], 4 * GIGABIT);
    net.bundle(3, &["eth1", "eth2", "eth3"], 4 * GIGABIT);
    let mut net = net.converged();
    for (name, ends) in (1..=6).flat_map(|number| [(1, 4), (4, 1)].map(|ends| (number, ends))) {
        net.watched_tunnel(ends, &name.to_string(), json!({"bandwidth": GIGABIT}));
    }
    net
}

fn members_loads(net: &Net) -> [(u32, u32); 3] {
    ["eth2", "eth3", "eth4"].map(|name| net.te_link(2, name)).map(|it| (it.lsps_in, it.lsps_out))
}

#[apply(over_each_igp)]
fn a_member_is_shut_and_the_others_keep_their_lsps() {
    let mut net = bundled(false);
    assert_eq!((members_loads(&net), unreserved(&net, 2, 3)), ([(2, 2); 3], 6 * GIGABIT));
    let elsewhere = |net: &Net| {
        let lsps = net.rsvp(2).lsps.into_iter();
        let stays = |it: &LspState| {
            it.inputs.iter().chain(&it.outputs).all(|segment| segment.interface.as_str() != "eth3")
        };
        lsps.filter(stays).collect::<Vec<_>>()
    };
    let before = elsewhere(&net);
    net.request(2, json!({"name": "work", "interface": "eth3"}));
    net.await_phase(2, Phase::ShutDown);

    assert_eq!(members_loads(&net), [(3, 3), (0, 0), (3, 3)]);
    assert!(before.len() == 8 && before.iter().all(|lsp| elsewhere(&net).contains(lsp)));
    let component = InterfaceTlv::Link(LinkEnd::Unnumbered(net.router_id(2), 3));
    assert!(net.path_errors(2).iter().all(|(_, error)| error.tlvs[0] == component));
    let edge = net.edge(2, 3);
    assert_eq!(
        (edge.te_metric, edge.reservable_bandwidth),
        (Some(TeMetric(10)), (8 * GIGABIT).into())
    );
    assert_eq!(edge.priority[7].max_lsp_bandwidth, Some(GIGABIT.into()));
    assert_eq!(net.traps(2), [("eth3", PortStatus::Shut)]);
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn what_the_other_members_have_no_room_for_goes_round_the_bundle() {
    for scope in [json!([]), json!(["rsvp-te"])] {
        let mut net = bundled(false);
        let members = ["eth2", "eth3"];
        net.request(
            2,
            json!({"name": "work", "interface": members, "protocol": scope, "mode": "drain-only"}),
        );
        net.await_phase(2, Phase::Drained);
        assert_eq!(members_loads(&net), [(0, 0), (0, 0), (4, 4)]);
        net.come_to_rest();
        net.assert_tunnels_held();
        net.assert_nothing_left_over();
    }
}

#[apply(over_each_igp)]
fn with_local_repair_a_member_is_left_without_the_head_ends() {
    let mut net = bundled(true);
    net.request(2, json!({"name": "work", "interface": "eth3"}));
    net.await_phase(2, Phase::ShutDown);
    assert_eq!(members_loads(&net), [(3, 3), (0, 0), (3, 3)]);
    let mut tunnels = [1, 4].into_iter().flat_map(|head| net.rsvp(head).tunnels);
    assert!(tunnels.all(|tunnel| tunnel.state.moves == 0));
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_bundle_is_all_of_its_members_and_its_last_member_is_the_bundle() {
    let mut net = bundled(false);
    net.set_port(2, 3, false);
    net.run(seconds(3));
    net.request(2, json!({"name": "other", "interface": "eth3"}));
    net.run(seconds(10));
    (net.mpls.counts, net.mpls.sent) = Default::default();
    net.request(2, json!({"name": "work", "interface": "eth4", "mode": "drain-only"}));
    net.await_phase(2, Phase::Drained);
    let bundle = InterfaceTlv::Link(LinkEnd::Unnumbered(net.router_id(2), 2001));
    assert!(net.path_errors(2).iter().all(|(_, error)| error.tlvs == [bundle.clone()]));
    assert_eq!((net.edge(2, 3).te_metric, unreserved(&net, 2, 3)), (Some(TeMetric::MAX), 0));
    net.assert_tunnels_held();

    let mut net = bundled(false);
    net.request(2, json!({"name": "work", "interface": "te1"}));
    net.await_phase(2, Phase::ShutDown);
    assert_eq!(net.traps(2), ["eth2", "eth3", "eth4", "te1"].map(|it| (it, PortStatus::Shut)));
    net.restore(2);
    net.run(seconds(15));
    assert_eq!(members_loads(&net), [(2, 2); 3]);
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_shut_bundle_stays_shut_whatever_becomes_of_its_configuration() {
    let mut net = bundled(false);
    net.request(2, json!({"name": "work", "interface": "te1"}));
    net.await_phase(2, Phase::ShutDown);
    for path in
        [format!("{RSVP}/interfaces/interface=te1/member=eth2"), format!("{RSVP}/interfaces")]
    {
        net.delete(2, &path);
        net.run(seconds(2));
        net.kill(2);
        net.boot(2);
        net.run(seconds(8));
        let report = net.report(2, "work").unwrap();
        let ports = Vec::from_iter(report.interface.iter().map(|link| link.port));
        assert_eq!((report.phase, ports), (Phase::ShutDown, vec![PortStatus::Shut; 3]));
    }
}

#[apply(over_each_igp)]
fn a_member_that_leads_elsewhere_adds_nothing_to_its_bundle() {
    let mut net = Net::te_five();
    net.bundle(2, &["eth2", "eth3"], GIGABIT);
    net.bundle(3, &["eth1"], GIGABIT);
    assert_eq!(unreserved(&net.converged(), 2, 3), GIGABIT);
}

fn label_of(net: &Net, router: usize, name: &str) -> Label {
    let mut lsps = net.rsvp(router).lsps.into_iter();
    lsps.find(|lsp| lsp.name.as_deref() == Some(name)).unwrap().inputs[0].label.unwrap()
}

#[apply(over_each_igp)]
fn a_label_is_left_by_its_lsp_alone() {
    for local_repair in [false, true] {
        let policy = json!({"reroute": {"local-repair": local_repair}});
        let mut net = Net::te_five().with_labels(16, 18).with_rsvp_everywhere(policy).converged();
        net.watched_tunnel((1, 4), "t", json!({}));
        net.watched_tunnel((1, 3), "other", json!({}));
        let (label, other) = (label_of(&net, 2, "t"), label_of(&net, 2, "other"));
        net.request(2, json!({"name": "work", "labels": {"interface": "eth1", "label": label}}));
        net.await_phase(2, Phase::Drained);

        assert!(label_of(&net, 2, "t") != label && label_of(&net, 2, "other") == other);
        assert_eq!(
            (net.listed_lsps(2), net.route_of(1, "t")),
            (vec![("t".into(), Moved)], vec![2, 3, 4])
        );
        let named =
            Vec::from_iter(net.path_errors(2).iter().map(|(_, error)| error.tlvs[1].clone()));
        assert_eq!(
            named,
            Vec::from_iter((!local_repair).then_some(InterfaceTlv::DownstreamLabel(label)))
        );
        net.tunnel((1, 5), "late", json!({}));
        assert!(net.tunnel_report(1, "late").last_error.unwrap().contains("label allocation"));
        net.restore(2);
        net.run_until("the label's return", |net| net.tunnel_report(1, "late").lsp.is_some());
        assert_eq!(label_of(&net, 2, "late"), label);
        net.assert_tunnels_held();
        net.assert_nothing_left_over();
    }
}

#[apply(over_each_igp)]
fn labels_where_there_are_none_are_never_called_drained() {
    let lambdas = optical(json!({"switching": "lambda", "lambdas": 2}), false);
    for (net, label) in [(Net::five(), 16), (Net::te_five(), 3), (lambdas, 3)] {
        let mut net = net.converged();
        net.request(2, json!({"name": "work", "labels": {"interface": "eth1", "label": label}}));
        net.run(seconds(5));
        assert_eq!(net.blockers(2), [Reason::NotPresent]);
    }
}

fn optical(settings: serde_json::Value, local_repair: bool) -> Net {
    let links = [(1, 2), (2, 3), (1, 3)];
    let policy = json!({"reroute": {"local-repair": local_repair}});
    let mut net = Net::te(3, &links).with_rsvp_everywhere(policy);
    links.into_iter().for_each(|(a, b)| net.configure_te_link(a, b, settings.clone()));
    net.converged()
}

#[apply(over_each_igp)]
fn a_lambda_is_left_in_both_directions_and_the_link_advertises_the_rest() {
    for local_repair in [false, true] {
        let mut net = optical(json!({"switching": "lambda", "lambdas": 2}), local_repair);
        let through_2 = json!({"switching": "lambda", "hop": {"address": net.router_id(2)}});
        net.watched_tunnel((1, 3), "out", through_2);
        net.watched_tunnel((3, 2), "in", json!({"switching": "lambda"}));
        assert_eq!([label_of(&net, 3, "out"), label_of(&net, 2, "in")], [Label(1); 2]);
        assert_eq!(unreserved(&net, 2, 3), 10 * GIGABIT);
        // The first hop needs a second lambda too, if the head end is to make before it breaks.
        net.request(2, json!({"name": "work", "labels": {"interface": "eth2", "label": 1}}));
        net.await_phase(2, Phase::Drained);
        net.run(seconds(3));
        assert_eq!([label_of(&net, 3, "out"), label_of(&net, 2, "in")], [Label(2); 2]);
        assert_eq!((unreserved(&net, 2, 3), net.edge(2, 3).te_metric), (0, Some(TeMetric(10))));
        net.assert_tunnels_held();
        net.assert_nothing_left_over();
    }
}

#[apply(over_each_igp)]
fn an_lsp_does_not_stay_on_a_lambda_that_is_configured_away() {
    let mut net = optical(json!({"switching": "lambda", "lambdas": 2}), false);
    ["a", "b"].into_iter().for_each(|it| net.tunnel((1, 2), it, json!({"switching": "lambda"})));
    assert_eq!(label_of(&net, 2, "b"), Label(2));
    net.configure_te_link(1, 2, json!({"lambdas": 1}));
    net.run(seconds(10));
    assert_eq!([net.route_of(1, "a"), net.route_of(1, "b")], [vec![2], vec![3, 2]]);
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_draining_lambda_or_fiber_link_has_no_room_for_any_lsp() {
    for settings in [json!({"switching": "lambda", "lambdas": 2}), json!({"switching": "fiber"})] {
        let mut net = optical(settings.clone(), false);
        net.watched_tunnel((3, 2), "t", json!({"switching": settings["switching"]}));
        let largest = |net: &Net| net.edge(2, 3).priority.map(|it| it.max_lsp_bandwidth.unwrap());
        assert_eq!(largest(&net), [(10 * GIGABIT).into(); 8]);
        net.drain(2, 3);
        net.await_phase(2, Phase::Drained);
        assert_eq!((largest(&net), net.route_of(3, "t")), ([Bandwidth::ZERO; 8], vec![1, 2]));
        net.assert_tunnels_held();
    }
}

#[apply(over_each_igp)]
fn a_router_that_restarts_drained_takes_no_lsp_on_the_link() {
    let mut net = Net::meshed(Network::built_in());
    net.drain(2, 3);
    net.await_phase(2, Phase::Drained);
    net.kill(2);
    net.boot(2);
    for _ in 0..200 {
        net.run(seconds(1) / 10);
        let link = net.te_link(2, "eth2");
        assert_eq!((link.lsps_in, link.lsps_out), (0, 0));
    }
    assert_eq!(net.tunnel_report(1, "to-4").status, TunnelStatus::Forwarding);
    assert_eq!(net.phases(2).last(), Some(&Phase::Drained));
    net.assert_nothing_left_over();
}

/// Shuts and restores each link, and each node that is no last resort. It gives how many nodes.
fn sweep(net: &mut Net, network: &Network, every: usize) -> usize {
    let all = net.mpls.watched.clone();
    let links = network.links.iter().map(|link| {
        let [end, _] = link.ends();
        (end.node + 1, json!({"name": "work", "interface": end.interface, "last-resort": "cancel"}))
    });
    let node = json!({"name": "work", "node": true, "last-resort": "cancel"});
    let nodes = (1..=network.routers.len()).map(|router| (router, node.clone()));
    let mut nodes_shut = 0;
    for (router, request) in links.chain(nodes).step_by(every) {
        let is_node = request["node"] == true;
        net.mpls.watched.retain(|&(from, to)| !is_node || from != router && to != router);
        net.request(router, request.clone());
        net.run_until("the request", |net| {
            matches!(net.phases(router).last(), Some(Phase::ShutDown | Phase::Cancelled))
        });
        let report = net.report(router, "work").unwrap();
        let causes = Vec::from_iter(report.blocker.iter().map(|blocker| blocker.reason));
        assert!(
            causes.is_empty() || causes == [Reason::LastResort],
            "{router} {request}: {report:?}"
        );
        nodes_shut += usize::from(is_node && causes.is_empty());
        net.restore(router);
        net.come_to_rest();
        net.assert_tunnels_held();
        (net.mpls.watched, net.mpls.sent) = (all.clone(), Vec::new());
        net.forget_phases(router);
    }
    nodes_shut
}

#[apply(over_each_igp)]
fn every_drain_completes_with_a_fifth_of_the_messages_lost() {
    let network = Network::numbered(5, &[(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]);
    for seed in 0..3 {
        let mut net =
            Net::meshed(network.clone()).with_rsvp_everywhere(json!({"hello": {"misses": 8}}));
        net.stop_probes();
        // Under the default, an LSP that is slow to move would count as having no other path.
        (1..=5).for_each(|it| {
            net.configure(it, json!({"graceful-shutdown": {"policy": {"reroute-timeout": 90_000}}}))
        });
        let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(seed);
        net.set_rsvp_wire(move |_, _| !random.random_bool(0.2));
        assert_eq!(sweep(&mut net, &network, 1), 5);
        net.run(seconds(40));
        assert!(net.te_link(2, "eth1").statistics.unwrap().retransmissions > 10);
        net.assert_nothing_left_over();
    }
}

/// Hellos may now and then give a neighbor up, and a request may be blocked for a while.
#[apply(over_each_igp)]
fn every_drain_completes_with_that_loss_under_the_default_timers_too() {
    let links = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)];
    for seed in 0..3 {
        let mut net = Net::meshed(Network::numbered(5, &links));
        net.stop_probes();
        let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(seed);
        net.set_rsvp_wire(move |_, _| !random.random_bool(0.2));
        for (near, far) in links {
            net.shutdown(near, far);
            net.await_phase(near, Phase::ShutDown);
            net.restore(near);
            net.forget_phases(near);
            net.run(seconds(10));
        }
    }
}

fn sweep_att_mpls(every: usize) {
    let network = zoo("AttMpls");
    let mut net = Net::meshed(network.clone());
    net.stop_probes();
    let nodes = sweep(&mut net, &network, every);
    net.assert_nothing_left_over();
    println!(
        "{} links, {nodes} nodes shut, {:?}",
        network.links.len().div_ceil(every),
        net.mpls.counts
    );
}

#[apply(over_each_igp)]
#[ignore = "needs EBB_TOPOLOGIES"]
fn topology_zoo_a_sample_of_att_mpls_loses_no_probe_on_any_lsp() {
    sweep_att_mpls(20);
}

#[apply(over_each_igp)]
#[ignore = "takes minutes: make sweep"]
fn sweep_all_of_att_mpls_loses_no_probe_on_any_lsp() {
    sweep_att_mpls(1);
}

#[test]
fn many_lsps_leave_a_link_and_a_route_has_room_for_only_so_many() {
    let mut net = Net::te_five().converged();
    let tunnels =
        (0..400).map(|it| json!({"name": format!("t{it:03}"), "destination": "192.0.2.4"}));
    net.configure_rsvp(1, json!({"tunnels": {"tunnel": Vec::from_iter(tunnels)}}));
    net.come_to_rest();
    net.shutdown(2, 3);
    net.await_phase(2, Phase::ShutDown);
    let listed = net.listed_lsps(2);
    assert!(listed.len() == 400 && listed.iter().all(|(_, status)| *status == Moved));
    let tunnels = net.rsvp(1).tunnels;
    assert!(tunnels.iter().all(|it| it.state.moves == 1));
    let statuses = Vec::from_iter(tunnels.iter().map(|it| it.state.status));
    let (first, rest) = statuses.split_at(crate::dataplane::MAX_NEXT_HOPS);
    assert_eq!(
        (first, rest),
        (&[TunnelStatus::Forwarding; 64][..], &[TunnelStatus::Signaled; 336][..])
    );
}
