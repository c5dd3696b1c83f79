//! Draining a whole router.

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::dataplane::{Action, NextHop};
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason};
use crate::protocols::ospf::codec::Cost;

/// 2 is on the short way from 1 to 3, and 4 is on the other.
fn square() -> Net {
    Net::new(4, &[(1, 2), (2, 3), (1, 4), (4, 3), (2, 4)])
}

#[apply(over_each_igp)]
fn a_node_is_shut_once_only_its_own_traffic_is_left() {
    let mut net = square().converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.await_phase(2, Drained);
    let report = net.report(2, "work").unwrap();
    assert_eq!(report.will_cut, ["192.0.2.2/32".parse().unwrap()]);
    assert!(report.interface.iter().any(|link| link.statistics.unwrap().in_rate > 100));
    assert_eq!(
        [net.cost(2, 1), net.cost(2, 3), net.cost(3, 2)],
        [Cost::MAX, Cost::MAX, Cost(10)].map(Some)
    );

    net.await_phase(2, ShutDown);
    net.run(seconds(5));
    net.assert_no_loss();
    assert_eq!(net.traps(2), ["eth1", "eth2", "eth3"].map(|name| (name, PortStatus::Shut)));

    net.restore(2);
    net.run(seconds(2));
    assert_eq!([net.cost(2, 1), net.cost(2, 3), net.cost(3, 2)], [Some(Cost(10)); 3]);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_node_drain_needs_nothing_from_its_neighbors() {
    let mut net = square().never_following(3).converged();
    net.request(2, json!({"name": "work", "node": true, "mode": "drain-only"}));
    net.await_phase(2, Drained);
    assert_eq!(net.cost(3, 2), Some(Cost(10)));
    net.restore(2);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_node_that_others_need_is_a_last_resort() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.run(seconds(30));
    let blocker = &net.report(2, "work").unwrap().blocker[0];
    assert!(blocker.message.starts_with("192.0.2.1, on eth1, has no way round"), "{blocker:?}");
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_node_at_the_edge_is_no_last_resort() {
    let mut net = Net::five().converged();
    net.request(4, json!({"name": "work", "node": true}));
    net.await_phase(4, ShutDown);
    assert_eq!(net.phases(4), [Draining, Drained, ShutDown]);
}

#[apply(over_each_igp)]
fn transit_traffic_that_routing_does_not_move_blocks_a_node() {
    let mut net = square().converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.run(seconds(1));
    let hop = NextHop { interface: net.interface(1, 2), gateway: net.address(2, 1) };
    net.fabric.execute(
        0,
        Action::SetRoute(std::net::IpAddr::from(net.router_id(3).0).into(), [hop.to_ip()].into()),
    );
    net.run(seconds(30));
    assert_eq!(
        (net.phases(2), net.blockers(2)),
        (&[Draining, Blocked][..], vec![Reason::TrafficRemains])
    );
}

#[apply(over_each_igp)]
fn its_ports_stay_shut_when_its_igp_is_deleted() {
    let mut net = square().converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.await_phase(2, ShutDown);
    net.delete(2, "routing");
    net.run(seconds(5));
    assert_eq!((net.traps(2).len(), net.phases(2).last()), (3, Some(&ShutDown)));
}

#[apply(over_each_igp)]
fn a_node_without_links_is_not_called_drained() {
    let mut net = square().converged();
    net.delete(2, "routing");
    net.request(2, json!({"name": "work", "node": true}));
    net.run(seconds(10));
    assert_eq!((net.phases(2), net.blockers(2)), (&[Blocked][..], vec![Reason::NotPresent]));
}

#[apply(over_each_igp)]
fn a_loopback_is_never_shut_even_without_an_address() {
    let mut net = square();
    net.fabric.execute(1, Action::RemoveAddress("lo".into(), net.router_id(2).0.into()));
    net.configure_igp(2, json!({"name": "lo", "passive": false}));
    let mut net = net.converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.await_phase(2, ShutDown);
    assert_eq!(net.traps(2).len(), 3);
}
