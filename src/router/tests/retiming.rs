//! Times that are configured anew while their timers run.

use serde_json::{Value as Json, json};

use super::net::mpls::GIGABIT;
use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;
use crate::lab::{LanKind, Network};
use crate::protocols::isis::codec::Pdu;
use crate::protocols::ldp::codec::GracefulShutdown::Request;
use crate::protocols::rsvp::state::TunnelStatus;

/// The link 2-3 has just come back, and router 1's tunnel is still on the way round.
fn detoured(policy: Json) -> Net {
    let mut net = Net::te_five().with_rsvp_everywhere(json!({"reroute": policy})).converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.restore(2);
    net.run(seconds(20));
    assert_eq!(net.route_of(1, "t"), [2, 5, 3, 4]);
    net
}

#[apply(over_each_igp)]
fn a_tunnel_returns_once_reoptimizing_is_turned_on_or_its_delay_is_cut() {
    for policy in [json!({"reoptimize": false}), json!({"reoptimize-delay": 600_000})] {
        let mut net = detoured(policy);
        net.configure_rsvp(1, json!({"reroute": {"reoptimize": true, "reoptimize-delay": 3000}}));
        net.run(seconds(4));
        assert_eq!(net.route_of(1, "t"), [2, 3, 4]);
        net.assert_tunnels_held();
    }
}

#[apply(over_each_igp)]
fn a_tunnel_stays_once_reoptimizing_is_turned_off_or_put_off() {
    for policy in [json!({"reoptimize": false}), json!({"reoptimize-delay": 600_000})] {
        let mut net = detoured(json!({"reoptimize-delay": 60_000}));
        net.configure_rsvp(1, json!({"reroute": policy}));
        net.run(seconds(120));
        assert_eq!(net.route_of(1, "t"), [2, 5, 3, 4]);
    }
}

#[apply(over_each_igp)]
fn quicker_rsvp_hellos_keep_a_live_neighbor_and_find_a_dead_one_sooner() {
    let mut net = Net::te_five();
    net.configure_rsvp(2, json!({"hello": {"interval": 600_000}}));
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    net.configure_rsvp(2, json!({"hello": {"interval": 100}}));
    net.run(seconds(10));
    net.assert_tunnels_held();

    net.kill(3);
    net.run(seconds(1));
    assert_eq!(net.tunnel_report(1, "t").status, TunnelStatus::Down);
}

#[apply(over_each_igp)]
fn a_shorter_avoid_time_frees_a_member_that_was_drained_before() {
    let links = [(1, 2), (2, 3), (2, 3), (3, 4), (2, 5), (5, 3)];
    let policy = json!({"reroute": {"avoid-time": 86_400_000, "reoptimize": false}});
    let mut net = Net::te(5, &links).with_rsvp_everywhere(policy);
    net.bundle(2, &["eth2", "eth3"], GIGABIT);
    net.bundle(3, &["eth1", "eth2"], GIGABIT);
    let mut net = net.converged();
    net.watched_tunnel((4, 1), "t", json!({}));
    for member in ["eth2", "eth3"] {
        assert_eq!(net.te_link(2, member).lsps_in, 1);
        net.request(2, json!({"name": "work", "interface": member, "mode": "drain-only"}));
        net.await_phase(2, Drained);
        assert_eq!(net.route_of(4, "t"), [3, 2, 1]);
        net.restore(2);
        net.forget_phases(2);
        net = net.with_rsvp_everywhere(json!({"reroute": {"avoid-time": 1000}}));
        net.run(seconds(5));
    }
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_shorter_ldp_timer_ends_a_drain_that_waits_for_it() {
    let timer = |seconds| json!({"global": {"graceful-shutdown": {"timer": seconds}}});
    let mut net = Net::labelled(2, &[(1, 2), (1, 2)]).with_ldp(1, timer(3600)).converged();
    net.lose(usize::MAX, Request);
    net.drain_ldp(1, "eth1");
    net.run(seconds(10));
    assert_eq!(net.phases(1), [Draining]);
    net.configure_ldp(1, timer(1));
    net.run(seconds(20));
    assert_eq!(net.phases(1), [Draining, Drained]);
}

#[apply(over_each_igp)]
fn ldp_waits_out_the_hold_time_that_the_neighbor_last_heard_of() {
    let hold = |seconds| json!({"discovery": {"interfaces": {"hello-holdtime": seconds}}});
    let net = Net::labelled(2, &[(1, 2), (1, 2)]).with_ldp(1, hold(90)).with_ldp(2, hold(90));
    let mut net = net.converged();
    net.lose(usize::MAX, Request);
    net.drain_ldp(1, "eth1");
    net.run(seconds(10));
    net.configure_ldp(1, hold(15));
    net.run(seconds(60));
    assert_eq!(net.endings(1), [(2, None)]);
    net.await_phase(1, Drained);
}

#[test]
fn a_shorter_dead_interval_ends_the_wait_for_an_election() {
    let mut network = Network::numbered(2, &[]);
    network.add_lan(&[0, 1], LanKind::Broadcast, 10);
    let mut net = Net::dual(network);
    let set_dead_interval = |net: &mut Net, seconds| {
        let interface = json!({"name": "eth1", "dead-interval": seconds});
        (1..=2).for_each(|router| net.configure_ospf(router, interface.clone()));
    };
    set_dead_interval(&mut net, 3600);
    let mut net = net.started();
    net.run(seconds(20));
    assert_eq!(net.ospf_interface(1, "eth1")[0].state, "waiting");
    set_dead_interval(&mut net, 4);
    net.run(seconds(20));
    assert_eq!(net.ways(1, 2), [["eth1"]; 2]);
}

#[apply(over_each_igp)]
fn a_shorter_hold_time_ends_the_wait_for_a_neighbor_that_is_not_there() {
    let set_hello_interval = |net: &mut Net, seconds: u16| match net.runs_isis() {
        true => net.configure_circuit(1, json!({"name": "eth1", "hello-interval": seconds})),
        false => {
            let dead = 4 * seconds;
            let interface =
                json!({"name": "eth1", "hello-interval": seconds, "dead-interval": dead});
            net.configure_ospf(1, interface);
        }
    };
    let mut net = Net::new(2, &[(1, 2)]);
    set_hello_interval(&mut net, 600);
    net.boot(1);
    net.shutdown(1, 2);
    net.run(seconds(60));
    assert!(!net.phases(1).contains(&ShutDown));
    set_hello_interval(&mut net, 1);
    net.await_phase(1, ShutDown);
}

#[test]
fn isis_refreshes_and_lists_its_lsps_at_shorter_intervals_at_once() {
    let mut net = Net::with_isis(Network::numbered(2, &[(1, 2)]));
    net.configure_circuit(1, json!({"name": "eth1", "csnp-interval": 600}));
    let mut net = net.converged();
    net.run(seconds(10));
    let sequence = net.lsps_of(2, 1)[0].sequence;
    let (listed, lists) = std::sync::mpsc::channel();
    net.set_isis_wire(move |from, pdu| {
        if from == 1 && matches!(pdu, Pdu::Snp(snp) if snp.range.is_some()) {
            listed.send(()).unwrap();
        }
        true
    });
    net.configure_isis(1, json!({"lsp-refresh": 10}));
    net.configure_circuit(1, json!({"name": "eth1", "csnp-interval": 10}));
    net.run(seconds(25));
    assert_eq!((net.lsps_of(2, 1)[0].sequence - sequence, lists.try_iter().count()), (2, 2));
}
