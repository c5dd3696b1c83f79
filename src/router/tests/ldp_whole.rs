//! LDP beside other protocols, and in the drain of a whole link or node.

use serde_json::json;

use super::net::ldp::{EVERYTHING, LDP, unsynchronized, without_the_draft};
use super::net::{Net, apply, over_each_igp, seconds, zoo};
use crate::drain::state::Phase::*;
use crate::drain::state::{Reason, Step};
use crate::lab::Network;
use crate::platform::fabric::Fate;

fn five() -> Net {
    Net::of(Network { has_ldp: true, ..Network::built_in() })
}

#[apply(over_each_igp)]
fn a_whole_link_ends_its_adjacency_after_both_ends_have_moved_their_routes() {
    for net in [five(), five().never_following(3).with_ldp(3, without_the_draft())] {
        let mut net = net.converged();
        net.shutdown(2, 3);
        net.run_until("LDP's step", |net| {
            net.report(2, "work").unwrap().step == Some(Step::EndingAdjacencies)
        });
        assert!(net.has_session(2, 3));
        net.await_phase(2, ShutDown);
        assert!(net.endings(2)[0].1.is_some() && !net.has_session(2, 3));
        assert_eq!(net.phases(2), [Draining, Drained, ShutDown]);
        net.run(seconds(10));
        net.restore(2);
        net.run(seconds(3));
        assert_eq!(net.loads(2, "eth2"), EVERYTHING);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn a_drained_link_gets_its_labels_back_when_it_is_needed() {
    let mut net = five().converged();
    net.drain(2, 3);
    net.await_phase(2, Drained);
    net.set_port(2, 5, false);
    net.run(seconds(5));
    assert_eq!([net.fate(1, 4), net.fate(4, 1)], [Fate::Labelled; 2]);
}

#[apply(over_each_igp)]
fn a_whole_link_is_a_last_resort_if_the_way_round_has_no_labels() {
    let mut net = five().with_ldp(2, unsynchronized("eth3")).with_ldp(3, unsynchronized("eth3"));
    net.delete(5, LDP.strip_suffix("/mpls-ldp").unwrap());
    let mut net = net.converged();
    net.shutdown(2, 3);
    net.run(seconds(30));
    let blocker = net.report(2, "work").unwrap().blocker.remove(0);
    assert!(
        blocker.message.contains("eth2 is the only labelled path to 10.0.0.8/30, 10.0.0.16/30"),
        "{blocker:?}"
    );
    assert!(net.has_session(2, 3) && net.traps(2).is_empty());
}

#[apply(over_each_igp)]
fn where_rsvp_stays_on_the_link_it_goes_on_taking_labels() {
    let network = Network::numbered(4, &[(1, 2), (2, 3), (2, 3), (3, 4)]);
    let mut net = Net::meshed(Network { has_ldp: true, ..network });
    net.come_to_rest();
    for link in ["eth2", "eth3"] {
        net.drain_ldp(2, link);
        net.await_phase(2, Drained);
        net.run(seconds(5));
        assert_eq!(net.report(2, "work").unwrap().interface[0].traffic, None);
        net.restore(2);
    }
    net.assert_tunnels_held();
    net.assert_labels_held();
}

/// Shuts and restores each router, with all three protocols. Says how many were no last resort.
fn shut_nodes(net: &mut Net, routers: impl IntoIterator<Item = usize>) -> usize {
    net.come_to_rest();
    let mut shut = 0;
    for router in routers {
        net.mpls.watched.clear();
        net.request(router, json!({"name": "work", "node": true}));
        net.run_until("an outcome", |net| {
            matches!(net.phases(router).last(), Some(ShutDown | Blocked))
        });
        shut += usize::from(net.phases(router).last() == Some(&ShutDown));
        net.run(seconds(5));
        net.restore(router);
        net.come_to_rest();
    }
    let counts = net.probes();
    println!("{shut} nodes shut, {counts:?}");
    assert_eq!((counts.lost, counts.stripped), (0, 0), "{counts:?}");
    assert!(counts.labelled.min(counts.tunnelled) > counts.sent / 4, "{counts:?}");
    shut
}

#[apply(over_each_igp)]
fn a_node_is_shut_and_restored_with_all_three_protocols() {
    let network = Network::numbered(4, &[(1, 2), (2, 3), (1, 4), (4, 3), (2, 4)]);
    let mut net = Net::meshed(Network { has_ldp: true, ..network });
    assert_eq!(shut_nodes(&mut net, 1..=4), 4);
}

#[apply(over_each_igp)]
#[ignore = "needs EBB_TOPOLOGIES"]
fn topology_zoo_a_node_of_geant_is_shut_without_loss_with_all_three_protocols() {
    let network = Network { has_ldp: true, ..zoo("Geant2012") };
    let germany = 1 + network.routers.iter().position(|name| name == "DE").unwrap();
    let mut net = Net::meshed(network);
    assert_eq!(shut_nodes(&mut net, [germany]), 1);

    // The control: one of its ports is just shut.
    net.execute(germany - 1, crate::dataplane::Action::SetAdminUp("eth1".into(), false));
    net.run(seconds(2));
    println!("the control: {}", net.probes());
    assert!(net.probes().lost > 0);
}

#[apply(over_each_igp)]
fn labels_from_a_neighbor_whose_agent_has_died_are_not_put_down_to_tunnels() {
    let network = Network { has_rsvp: true, has_ldp: true, ..Network::numbered(2, &[(1, 2)]) };
    let mut net = Net::of(network).converged();
    net.kill(2);
    net.run(seconds(30));
    net.drain_ldp(1, "eth1");
    net.run(seconds(30));
    assert!(!net.phases(1).contains(&Drained));
    assert_eq!(net.blockers(1), [Reason::TrafficRemains]);
}
