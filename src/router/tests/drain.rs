//! Draining links.

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::dataplane::Action;
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason};
use crate::model::{self, tests::path};
use crate::protocols::ospf::codec::Cost;

#[apply(over_each_igp)]
fn a_shutdown_and_its_restore_lose_nothing() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    assert_eq!(net.phases(2), [Draining, Drained, ShutDown]);
    assert_eq!(net.traps(2), [("eth2", PortStatus::Shut)]);
    assert_eq!(net.traps(3), [("eth1", PortStatus::Down)]);

    net.restore(2);
    assert_eq!([net.costs_seen_by(2, 2, 3), net.costs_seen_by(2, 3, 2)], [[Cost(10)]; 2]);
    assert_eq!(net.traps(2).last(), Some(&("eth2", PortStatus::Up)));
    net.run(seconds(1));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn just_shutting_the_port_loses_probes() {
    let mut net = Net::five().converged();
    net.configure(2, json!({"interfaces": {"interface": {"name": "eth2", "enabled": false}}}));
    net.run(seconds(1));
    assert!(net.probes().lost > 0);
    assert_eq!(net.traps(2), [("eth2", PortStatus::Shut)]);
}

#[apply(over_each_igp)]
fn a_restored_link_forms_its_adjacency_at_the_maximum_cost_at_both_ends() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.stop_probes();
    // Long enough for an LSA that was not refreshed to age out.
    net.run(seconds(4000));
    net.delete(2, "graceful-shutdown/request=work");
    for (a, b) in [(2, 3), (3, 2)] {
        net.run_until("the adjacency", |net| net.cost(a, b).is_some());
        assert_eq!(net.cost(a, b), Some(Cost::MAX));
    }
    assert_eq!(net.phases(2).last(), Some(&Restoring));
}

#[apply(over_each_igp)]
fn drain_only_leaves_a_last_resort_that_is_used_when_needed() {
    let mut net = Net::five().converged();
    net.drain(2, 3);
    net.await_phase(2, Drained);
    net.run(seconds(30));
    assert_eq!((net.phases(2), net.port(2, 3)), (&[Draining, Drained][..], PortStatus::Up));

    net.set_port(5, 3, false);
    net.await_phase(2, Blocked);
    assert_eq!(net.blockers(2), [Reason::LastResort]);
    net.run(seconds(2));
    let before = net.probes();
    net.run(seconds(1));
    assert_eq!((net.probes() - before).lost, 0);
}

#[apply(over_each_igp)]
fn a_request_that_names_a_protocol_leaves_the_port_up() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth2", "protocol": net.igp()}));
    net.run(seconds(20));
    assert_eq!((net.phases(2), net.port(2, 3)), (&[Draining, Drained][..], PortStatus::Up));
}

#[apply(over_each_igp)]
fn a_last_resort_waits_for_another_path() {
    let mut net = Net::five().converged();
    net.set_port(5, 3, false);
    net.run(seconds(3));
    net.shutdown(2, 3);
    net.run(seconds(60));
    let blocker = &net.report(2, "work").unwrap().blocker[0];
    assert!(blocker.message.starts_with("eth2 is the only path to 192.0.2.3;"), "{blocker:?}");
    assert_eq!(
        (net.phases(2), net.port(2, 3), net.cost(2, 3)),
        (&[Blocked][..], PortStatus::Up, Some(Cost::MAX))
    );

    let before = net.probes();
    net.set_port(5, 3, true);
    net.await_phase(2, ShutDown);
    assert_eq!((net.probes() - before).lost, 0);
}

#[apply(over_each_igp)]
fn cancel_gives_up_without_advertising_anything() {
    let mut net = Net::five().converged();
    net.take_originated(2);
    net.request(2, json!({"name": "work", "interface": "eth1", "last-resort": "cancel"}));
    net.run(seconds(30));
    assert_eq!((net.phases(2), net.blockers(2)), (&[Cancelled][..], vec![Reason::LastResort]));
    assert_eq!(net.take_originated(2), 0);
}

#[apply(over_each_igp)]
fn cancel_restores_a_link_that_becomes_a_last_resort() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth2", "last-resort": "cancel"}));
    net.run(seconds(1));
    net.set_port(5, 3, false);
    net.await_phase(2, Cancelled);
    net.run(seconds(3));
    assert_eq!((net.cost(2, 3), net.cost(3, 2)), (Some(Cost(10)), Some(Cost(10))));
}

#[apply(over_each_igp)]
fn a_blocked_request_that_is_changed_to_cancel_gives_up_at_once() {
    let mut net = Net::five().converged();
    net.shutdown(2, 1);
    net.run(seconds(2));
    net.request(2, json!({"name": "work", "last-resort": "cancel"}));
    assert_eq!(net.phases(2), [Blocked, Cancelled]);
}

#[apply(over_each_igp)]
fn force_shuts_a_last_resort_and_never_calls_it_drained() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth1", "last-resort": "force"}));
    net.await_phase(2, ShutDown);
    assert_eq!(net.phases(2), [Draining, ShutDown]);
    assert_eq!(net.report(2, "work").unwrap().forced, Some(true));
}

#[apply(over_each_igp)]
fn the_links_of_one_request_are_judged_together() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": ["eth2", "eth3"]}));
    net.run(seconds(30));
    assert_eq!((net.phases(2), net.blockers(2)[0]), (&[Blocked][..], Reason::LastResort));
}

#[apply(over_each_igp)]
fn two_routers_that_drain_the_only_two_paths_never_both_shut() {
    for lag in [0, 1, 500, 2900, 3200, 3390, 3410, 3600] {
        let mut net = Net::five().converged();
        net.shutdown(2, 3);
        net.run(std::time::Duration::from_millis(lag));
        net.shutdown(5, 3);
        net.run(seconds(20));
        assert_eq!(
            (net.port(5, 3), net.blockers(5)[0]),
            (PortStatus::Up, Reason::LastResort),
            "{lag} ms apart"
        );
        net.assert_no_loss();
    }
}

#[apply(over_each_igp)]
fn traffic_that_routing_does_not_move_blocks_the_shutdown() {
    for (a, b, beyond) in [(2, 3, 4), (3, 2, 1)] {
        let mut net = Net::five().converged();
        net.shutdown(2, 3);
        net.run(seconds(1));
        // As a static route would.
        let hop = crate::dataplane::NextHop {
            interface: net.interface(a, b),
            gateway: net.address(b, a),
        };
        net.fabric.execute(
            a - 1,
            Action::SetRoute(
                std::net::IpAddr::from(net.router_id(beyond).0).into(),
                [hop.to_ip()].into(),
            ),
        );
        net.run(seconds(60));
        assert_eq!(
            (net.phases(2), net.blockers(2)),
            (&[Draining, Blocked][..], vec![Reason::TrafficRemains])
        );
    }
}

#[apply(over_each_igp)]
fn quiet_counters_alone_are_not_enough() {
    let mut net = Net::five().converged();
    net.stop_probes();
    // The detour now costs more than a drained link, so the routes stay.
    net.configure_igp(2, json!({"name": "eth3", "cost": net.max_cost() - 1}));
    net.shutdown(2, 3);
    net.run(seconds(30));
    assert_eq!(
        (net.phases(2), net.blockers(2)),
        (&[Draining, Blocked][..], vec![Reason::RoutesRemain])
    );
}

#[apply(over_each_igp)]
fn a_drain_that_is_not_acknowledged_is_not_advertised() {
    let mut net = Net::five().converged();
    net.drop_acknowledgments_of(1);
    net.shutdown(2, 3);
    net.await_phase(2, Blocked);
    assert_eq!(net.blockers(2), [Reason::NotAdvertised]);
}

#[apply(over_each_igp)]
fn a_link_comes_back_when_the_last_request_goes() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.request(2, json!({"name": "other", "interface": "eth2", "mode": "drain-only"}));
    net.await_phase(2, ShutDown);
    net.restore(2);
    net.run(seconds(10));
    assert_eq!((net.port(2, 3), net.cost(2, 3)), (PortStatus::Up, Some(Cost::MAX)));

    net.delete(2, "graceful-shutdown/request=other");
    net.run(seconds(3));
    assert_eq!(net.cost(2, 3), Some(Cost(10)));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_shut_port_stays_down_when_its_request_is_renamed_or_widened() {
    let mut net = Net::new(3, &[(1, 2), (1, 2), (1, 3), (3, 2)]).converged();
    net.request(1, json!({"name": "first", "interface": "eth1"}));
    net.run(seconds(10));
    net.edit(1, |tree| {
        tree.remove(&path("graceful-shutdown/request=first")).unwrap();
        let request =
            json!({"graceful-shutdown": {"request": {"name": "work", "interface": "eth1"}}});
        tree.apply(&model::json::decode_children(&path(""), &request).unwrap()).unwrap();
    });
    net.request(1, json!({"name": "work", "interface": ["eth1", "eth2"]}));
    net.run(seconds(10));
    assert_eq!(net.traps(1), [("eth1", PortStatus::Shut), ("eth2", PortStatus::Shut)]);

    net.request(1, json!({"name": "work", "interface": "eth1"}));
    net.run(seconds(10));
    assert_eq!(net.traps(1)[2..], [("eth2", PortStatus::Up)]);
    assert_eq!(net.costs_seen_by(3, 1, 2), [Cost(10)]);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_shut_port_that_someone_brings_up_is_shut_again() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.set_port(2, 3, true);
    net.run(seconds(1));
    assert_eq!((net.port(2, 3), net.phases(2).last()), (PortStatus::Shut, Some(&ShutDown)));
}

#[apply(over_each_igp)]
fn a_port_that_someone_takes_down_is_left_down_and_reported() {
    let mut net = Net::five().converged();
    net.configure(3, json!({"interfaces": {"interface": {"name": "eth1", "link-up-down-trap-enable": "disabled"}}}));
    net.set_port(2, 3, false);
    net.run(seconds(5));
    assert_eq!((net.traps(2), net.traps(3)), (vec![("eth2", PortStatus::Shut)], vec![]));
}

#[apply(over_each_igp)]
fn an_interface_that_does_not_exist_is_never_drained() {
    let mut net = Net::five().converged();
    net.configure(
        2,
        json!({"interfaces": {"interface": {"name": "eth9", "type": "ethernetCsmacd"}}}),
    );
    net.request(2, json!({"name": "work", "interface": "eth9"}));
    net.run(seconds(30));
    assert_eq!((net.phases(2), net.blockers(2)), (&[Blocked][..], vec![Reason::NotPresent]));
}

#[apply(over_each_igp)]
fn an_interface_with_a_prefix_of_its_own_is_a_last_resort() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "lo"}));
    net.await_phase(2, Blocked);
    assert!(
        net.report(2, "work").unwrap().blocker[0]
            .message
            .starts_with("lo is the only path to 192.0.2.2/32")
    );
}

#[apply(over_each_igp)]
fn no_port_is_shut_until_that_is_stored() {
    let mut net = Net::five().converged();
    net.is_disk_full = true;
    net.shutdown(2, 3);
    net.await_phase(2, Blocked);
    assert_eq!((net.blockers(2), net.port(2, 3)), (vec![Reason::NotShut], PortStatus::Up));
    net.is_disk_full = false;
    net.await_phase(2, ShutDown);
}

#[apply(over_each_igp)]
fn a_restore_gives_up_on_a_cable_that_is_not_plugged_in() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.set_port(3, 2, false);
    net.restore(2);
    assert_eq!(net.port(2, 3), PortStatus::Down);
    net.set_port(3, 2, true);
    net.run(seconds(5));
    assert_eq!((net.cost(2, 3), net.cost(3, 2)), (Some(Cost(10)), Some(Cost(10))));
}

#[apply(over_each_igp)]
fn a_last_resort_stays_one_through_an_outage() {
    let outages: [fn(&mut Net, bool); 3] = [
        |net, up| net.set_port(1, 2, up),
        |net, up| if up { net.boot(1) } else { net.kill(1) },
        // Our own host restarts, and the carrier is slow to return.
        |net, up| {
            net.set_port(1, 2, up);
            if !up {
                net.kill(2);
                net.boot(2);
            }
        },
    ];
    for request in
        [json!({"name": "work", "interface": "eth1"}), json!({"name": "work", "node": true})]
    {
        for outage in outages {
            let mut net = Net::five().converged();
            net.stop_probes();
            net.request(2, request.clone());
            for up in [false, true] {
                net.run(seconds(1));
                outage(&mut net, up);
                net.run(seconds(30));
                assert_eq!(net.blockers(2)[0], Reason::LastResort);
            }
            assert_eq!(net.port(2, 1), PortStatus::Up);
        }
    }
}

#[apply(over_each_igp)]
fn a_link_that_was_dead_already_can_be_shut() {
    let mut net = Net::five().converged();
    net.set_port(1, 2, false);
    net.run(seconds(1));
    net.shutdown(2, 1);
    net.await_phase(2, ShutDown);
    assert_eq!(net.port(2, 1), PortStatus::Shut);
}

#[apply(over_each_igp)]
fn a_restore_waits_for_a_neighbor_that_is_slow_to_start() {
    let mut net = Net::five().converged();
    net.stop_probes();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.kill(3);
    net.delete(2, "graceful-shutdown/request=work");
    net.run(seconds(30));
    net.boot(3);
    net.run_until("the adjacency", |net| net.cost(2, 3).is_some());
    assert_eq!(net.cost(2, 3), Some(Cost::MAX));
}

#[apply(over_each_igp)]
fn a_port_comes_back_when_its_request_and_its_configuration_go_together() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.edit(2, |tree| *tree = model::Tree::default());
    net.run(seconds(1));
    assert_eq!(net.port(3, 2), PortStatus::Up);
}
