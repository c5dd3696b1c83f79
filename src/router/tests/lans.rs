//! Links with more than two routers (RFC 8379 §5.2, §5.3 and §5.5), in both versions.

use serde_json::json;

use super::net::{Net, ospf_packet, seconds};
use crate::dataplane::{Action, Datagram};
use crate::drain::FarEnd;
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::lab::LanKind::{self, *};
use crate::lab::Network;
use crate::protocols::ospf::codec::{
    Cost, Hello, Kind, Lsa, LsaBody, Message, Options, RouterInformation, Sequence,
};
use crate::protocols::ospf::{self, Adjacency};
use crate::topology::{Follows, RouterId};

const KINDS: [LanKind; 4] = [Broadcast, NonBroadcast, PointToMultipoint, Hybrid];
/// Router 4 has the highest ID, and so is elected.
const DESIGNATED: usize = 4;

/// Routers 1 to 4 have `eth1` on a LAN. All but 2 have a link to 5 as well.
fn network(kind: LanKind) -> Network {
    let mut network = Network::numbered(5, &[]);
    network.add_lan(&[0, 1, 2, 3], kind, 10);
    [0, 2, 3].into_iter().for_each(|node| network.connect(node, 4, 10));
    network
}

fn lan(kind: LanKind) -> Net {
    Net::dual(network(kind))
}

fn shut(net: &mut Net, router: usize) {
    net.request(router, json!({"name": "work", "interface": "eth1"}));
    net.await_phase(router, ShutDown);
}

fn states(net: &Net, version: usize) -> Vec<&'static str> {
    (1..=4).map(|router| net.ospf_interface(router, "eth1")[version].state).collect()
}

fn far_ends(net: &Net, router: usize) -> Vec<FarEnd> {
    let report = net.report(router, "work").unwrap();
    report.interface[0].protocol.iter().map(|it| it.usage.far_end).collect()
}

#[test]
fn the_highest_two_are_elected_and_the_rest_are_adjacent_only_to_them() {
    for kind in [Broadcast, NonBroadcast, Hybrid] {
        let net = lan(kind).converged();
        for version in 0..2 {
            assert_eq!(states(&net, version), ["dr-other", "dr-other", "bdr", "dr"], "{kind:?}");
            let neighbors = net.ospf_interface(1, "eth1").remove(version).neighbors.neighbor;
            let adjacencies = Vec::from_iter(neighbors.iter().map(|it| it.state));
            assert_eq!(adjacencies, [Adjacency::TwoWay, Adjacency::Full, Adjacency::Full]);
        }
        assert_eq!(net.ways(1, 2), [["eth1"]; 2]);
        let has_network_lsa = net.ospf(5).database.iter().any(|lsa| lsa.lsa_type.0 == 2);
        assert_eq!(has_network_lsa, kind != Hybrid, "RFC 6845 §4.5");
    }
}

#[test]
fn priority_decides_but_does_not_unseat_and_the_backup_follows_a_failure() {
    let mut net = lan(Broadcast);
    net.configure_ospf(1, json!({"name": "eth1", "priority": 9}));
    net.configure_ospf(4, json!({"name": "eth1", "priority": 0}));
    let mut net = net.converged();
    net.configure_ospf(2, json!({"name": "eth1", "priority": 99}));
    net.run(seconds(10));
    assert_eq!(states(&net, 0), ["dr", "dr-other", "bdr", "dr-other"]);
    net.execute(0, Action::SetAdminUp("eth1".into(), false));
    net.run(seconds(10));
    assert_eq!([0, 1].map(|it| states(&net, it)), [["down", "bdr", "dr", "dr-other"]; 2]);
    assert_eq!(net.ways(2, 1), [["eth1"]; 2]);
}

#[test]
fn any_routers_port_on_any_kind_of_lan_is_shut_and_restored_without_loss() {
    for (kind, router) in KINDS.into_iter().flat_map(|it| [1, 3, DESIGNATED].map(|of| (it, of))) {
        let mut net = lan(kind).converged().probe_every_change();
        shut(&mut net, router);
        assert_eq!(net.phases(router), [Draining, Drained, ShutDown], "{kind:?} {router}");
        net.run(seconds(8));
        net.restore(router);
        net.run(seconds(3));
        assert_eq!(net.ways(router, 2), [["eth1"]; 2]);
        println!("{kind:?}, router {router}: {}", net.probes());
        net.assert_no_loss();

        // The control.
        net.execute(router - 1, Action::SetAdminUp("eth1".into(), false));
        net.run(seconds(1));
        assert!(net.probes().lost > 0);
    }
}

#[test]
fn the_others_keep_using_the_lan_and_none_of_their_costs_changes() {
    let mut net = lan(Broadcast).converged();
    let among_others = |net: &Net| [(1, 2), (1, 3), (2, 3), (3, 1)].map(|(a, b)| net.ways(a, b));
    let before = among_others(&net);
    shut(&mut net, DESIGNATED);
    assert_eq!(
        (among_others(&net), states(&net, 0)),
        (before, vec!["dr-other", "bdr", "dr", "down"])
    );
    for router in 1..=3 {
        let costs = net.ospf_interface(router, "eth1").into_iter().map(|it| it.advertised_cost);
        assert!(costs.eq([Some(Cost(10)); 2]));
    }
}

#[test]
fn a_designated_router_that_only_resigns_does_lose_the_others_probes() {
    let mut net = lan(Broadcast).converged();
    // Router 2's LSA has to wait for MinLSInterval, and nobody bridges the two names.
    net.configure_ospf(2, json!({"name": "eth1", "cost": 11}));
    net.configure_ospf(DESIGNATED, json!({"name": "eth1", "priority": 0}));
    net.run(seconds(3));
    assert!(net.probes().lost > 0);

    let mut net = lan(Broadcast).converged().probe_every_change();
    net.request(DESIGNATED, json!({"name": "work", "interface": "eth1"}));
    for cost in (11..13).cycle().take(10) {
        net.configure_ospf(2, json!({"name": "eth1", "cost": cost}));
        net.run(seconds(1) / 2);
    }
    net.await_phase(DESIGNATED, ShutDown);
    net.assert_no_loss();
}

#[test]
fn a_designated_routers_node_drain_hands_over_too() {
    let mut net = lan(Broadcast).converged().probe_every_change();
    net.request(DESIGNATED, json!({"name": "work", "node": true}));
    net.await_phase(DESIGNATED, Drained);
    net.lag.as_mut().unwrap().away = Some(DESIGNATED);
    net.await_phase(DESIGNATED, ShutDown);
    net.run(seconds(10));
    net.restore(DESIGNATED);
    net.assert_no_loss();
}

#[test]
fn the_two_part_metric_drains_the_way_in_and_keeps_the_port_as_a_last_resort() {
    let mut net = Net::of(network(Broadcast)).converged();
    assert_eq!(
        net.preview(1, json!({"interface": ["eth1"]})).link[0].far_end_follows,
        Some(Follows::AtOnce)
    );
    net.request(1, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert_eq!(
        (far_ends(&net, 1), net.ways(3, 1)),
        (vec![FarEnd::Drained], vec![vec!["eth2".into()]])
    );
    net.assert_no_loss();
    net.set_port(1, 5, false);
    net.run(seconds(3));
    assert_eq!(
        (net.ways(3, 1), net.blockers(1)),
        (vec![vec!["eth1".into()]], vec![Reason::LastResort])
    );
}

#[test]
fn one_router_without_the_two_part_metric_turns_it_off_for_all() {
    let mut net = Net::of(network(Broadcast));
    net.configure_ospf(1, json!({"name": "eth1", "input-cost": 100}));
    net.configure_ospf(3, json!({"name": "eth2", "dead-interval": 99}));
    let mut net = net.converged();
    let cost_to_1 = |net: &Net| net.routes(2)[&"192.0.2.1/32".parse().unwrap()].0;
    assert_eq!(cost_to_1(&net), 30);

    // Router 5 stays reachable for its neighbors' dead interval.
    net.kill(5);
    let (version, body) = (net.ospf(1).version, LsaBody::Information(RouterInformation::default()));
    let id = version.lsa_id(Kind::Information, net.router_id(5), 0);
    net.inject_lsas(5, 1, &[Lsa::new(version, id, Options::EXTERNAL, Sequence(1), body)]);
    net.run(seconds(1));
    assert_eq!(cost_to_1(&net), 10);
}

#[test]
fn without_it_a_drain_says_so_and_a_shutdown_leaves_the_lan_while_the_port_forwards() {
    let mut net = lan(Broadcast).converged();
    net.request(1, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
    net.await_phase(1, Blocked);
    assert_eq!(
        (far_ends(&net, 1), net.blockers(1)),
        (vec![FarEnd::Drained, FarEnd::Using], vec![Reason::FarEndNotDrained])
    );
    net.request(1, json!({"name": "work", "mode": "shutdown"}));
    net.await_phase(1, Drained);
    assert_eq!(far_ends(&net, 1), [FarEnd::Released; 2]);
    net.assert_no_loss();
}

#[test]
fn each_neighbor_raises_only_its_link_to_the_router_that_asks() {
    for kind in [PointToMultipoint, Hybrid] {
        let mut net = lan(kind).converged();
        net.request(1, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
        net.await_phase(1, Drained);
        for (router, version) in (2..=4).flat_map(|router| [(router, 0), (router, 1)]) {
            let neighbors = net.ospf_interface(router, "eth1").remove(version).neighbors.neighbor;
            assert!(neighbors.iter().map(|it| it.cost.unwrap().0).eq([65_535, 10, 10]), "{kind:?}");
        }
        net.restore(1);
        net.run(seconds(10));
        assert_eq!([2, 3, 4].map(|router| net.cost(router, 1)), [Some(Cost(10)); 3]);
        assert!(
            net.state(5)
                .ospf
                .iter()
                .flat_map(|it| &it.database)
                .all(|it| it.graceful_link_shutdown.is_none())
        );
        net.assert_no_loss();
    }
}

#[test]
fn a_neighbor_has_a_cost_of_its_own() {
    let mut net = Net::of(network(Hybrid));
    let neighbor = json!({"identifier": "172.16.0.3", "cost": 70});
    net.configure_ospf(1, json!({"name": "eth1", "static-neighbors": {"neighbor": neighbor}}));
    let net = net.converged();
    assert_eq!([2, 3].map(|it| net.cost(1, it)), [Some(Cost(10)), Some(Cost(70))]);
}

#[test]
fn a_neighbor_that_does_not_follow_is_released_on_a_multipoint_link() {
    let mut net = Net::of(network(PointToMultipoint)).never_following(3).converged();
    shut(&mut net, 1);
    net.restore(1);
    net.assert_no_loss();
}

#[test]
fn the_only_port_of_a_router_and_the_only_candidate_are_last_resorts() {
    for kind in KINDS {
        let mut net = lan(kind).converged();
        net.request(2, json!({"name": "work", "interface": "eth1"}));
        net.run(seconds(30));
        assert_eq!(net.blockers(2)[0], Reason::LastResort, "{kind:?}");
        net.assert_no_loss();
    }
    let mut net = lan(Broadcast);
    (1..=3).for_each(|router| net.configure_ospf(router, json!({"name": "eth1", "priority": 0})));
    let mut net = net.converged();
    net.request(DESIGNATED, json!({"name": "work", "interface": "eth1"}));
    net.run(seconds(30));
    assert!(
        net.report(DESIGNATED, "work").unwrap().blocker[0].message.contains("Designated Router")
    );
    net.configure_ospf(2, json!({"name": "eth1", "priority": 1}));
    net.await_phase(DESIGNATED, ShutDown);
    net.assert_no_loss();
}

#[test]
fn the_designated_router_and_its_backup_may_be_shut_at_the_same_moment() {
    for kind in [Broadcast, Hybrid] {
        let mut net = lan(kind).converged();
        (3..=4).for_each(|it| net.request(it, json!({"name": "work", "interface": "eth1"})));
        (3..=4).for_each(|it| net.await_phase(it, ShutDown));
        net.run(seconds(10));
        assert_eq!((states(&net, 1), net.probes().lost), (vec!["bdr", "dr", "down", "down"], 0));
    }
}

#[test]
fn a_router_that_restarts_with_its_port_drained_stays_out_of_the_election() {
    let mut net = Net::of(network(Broadcast)).converged();
    net.request(DESIGNATED, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
    net.await_phase(DESIGNATED, Drained);
    net.kill(DESIGNATED);
    net.boot(DESIGNATED);
    net.await_phase(DESIGNATED, Drained);
    assert_eq!(states(&net, 0), ["dr-other", "bdr", "dr", "dr-other"]);
}

#[test]
fn a_network_type_that_differs_shows_at_both_ends() {
    let mut net = Net::dual(Network::numbered(2, &[(1, 2)]));
    net.configure_ospf(1, json!({"name": "eth1", "interface-type": "broadcast"}));
    let mut net = net.started();
    net.run(seconds(15));
    let mismatches = |net: &Net, router| {
        Vec::from_iter(net.ospf_interface(router, "eth1").into_iter().map(|it| it.mismatch))
    };
    let says = |theirs, ours| {
        vec![Some(format!("the sender's network type is {theirs}, and ours is {ours}")); 2]
    };
    assert_eq!(mismatches(&net, 1), says("point-to-point or point-to-multipoint", "broadcast"));
    assert_eq!(mismatches(&net, 2), says("broadcast or non-broadcast", "point-to-point"));
    net.configure_ospf(1, json!({"name": "eth1", "interface-type": "point-to-point"}));
    net.run(seconds(10));
    assert_eq!(
        (mismatches(&net, 2), net.ways(1, 2)),
        (vec![None; 2], vec![vec!["eth1".into()]; 2])
    );
}

#[test]
fn a_preview_shows_the_version_that_is_least_likely_to_follow() {
    let preview = lan(Broadcast).converged().preview(1, json!({"interface": ["eth1"]}));
    assert_eq!(preview.link[0].far_end_follows, Some(Follows::Never));
}

#[test]
fn a_backup_that_is_not_adjacent_makes_a_last_resort_and_holds_up_no_other_link() {
    let mut net = lan(Broadcast)
        .with_wire(|from, packet| from != 3 || matches!(packet.message, Message::Hello(_)))
        .started();
    net.run(seconds(20));
    net.request(DESIGNATED, json!({"name": "work", "interface": "eth1"}));
    net.request(5, json!({"name": "other", "interface": "eth3", "mode": "drain-only"}));
    net.run(seconds(40));
    let blockers = net.report(DESIGNATED, "work").unwrap().blocker;
    assert!(blockers.iter().any(|it| it.message.contains("Designated Router")), "{blockers:?}");
    assert_eq!(net.ospf_interface(DESIGNATED, "eth2")[0].advertised_cost, Some(Cost::MAX));
}

#[test]
fn routers_that_come_and_go_during_a_drain_leave_a_bounded_number_of_lsas() {
    let mut network = Network::numbered(2, &[]);
    network.add_lan(&[0, 1], Hybrid, 10);
    network.connect(0, 1, 10);
    let mut net = Net::of(network).converged();
    net.request(1, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
    net.await_phase(1, Drained);
    net.stop_probes();
    let hello = Hello {
        link: 0xffff_ff00,
        hello_interval: 1,
        options: Options::EXTERNAL,
        priority: 0,
        dead_interval: 4,
        designated_router: 0.into(),
        backup_designated_router: 0.into(),
        neighbors: Vec::new(),
    };
    for burst in 0..3 {
        for number in 1..=250 {
            let stranger = RouterId([10, 9, burst, number].into());
            let datagram = Datagram {
                interface: "eth1".into(),
                source: [172, 16, 0, 2 + number].into(),
                destination: [224, 0, 0, 5].into(),
                protocol: ospf::IP_PROTOCOL,
                port: None,
                steering: None,
                payload: ospf_packet(stranger, Message::Hello(hello.clone())),
            };
            net.execute(1, Action::Send(datagram));
        }
        net.run(seconds(6));
    }
    let own = net.ospf(1).database.into_iter().filter(|it| it.adv_router == net.router_id(1));
    assert!((250..=520).contains(&own.filter(|it| it.age.0 < 3600).count()));
}
