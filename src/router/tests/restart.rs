//! Routers that are killed, and start again from their disks.

use std::time::Duration;

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason, Step};
use crate::protocols::ospf::codec::Cost;

fn restart(net: &mut Net, router: usize, downtime: Duration) {
    net.kill(router);
    net.run(downtime);
    net.boot(router);
}

#[apply(over_each_igp)]
fn killed_at_any_moment_of_a_shutdown_it_never_advertises_the_normal_cost() {
    for far_end_answers in [true, false] {
        for moment in (0..7500).step_by(199) {
            let net = Net::five();
            let mut net = if far_end_answers { net } else { net.never_following(3) }.converged();
            net.stop_probes();
            net.take_originated(2);
            net.shutdown(2, 3);
            net.run(Duration::from_millis(moment));
            restart(&mut net, 2, seconds(moment % 7));
            net.await_phase(2, ShutDown);
            assert_eq!(net.take_advertised_costs(2, 3), [Cost::MAX], "killed after {moment} ms");
        }
    }
}

#[apply(over_each_igp)]
fn a_request_that_was_stored_and_never_applied_is_in_force_from_the_start() {
    let mut net = Net::five().converged();
    net.kill(2);
    net.take_originated(2);
    net.shutdown(2, 3);
    net.boot(2);
    net.await_phase(2, ShutDown);
    assert_eq!(net.take_advertised_costs(2, 3), [Cost::MAX]);
}

#[apply(over_each_igp)]
fn a_shut_port_stays_down_and_the_far_end_stays_told() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    restart(&mut net, 2, seconds(1));
    net.run(seconds(30));
    assert_eq!((net.phases(2), net.traps(2).len()), (&[ShutDown][..], 1));
    assert_eq!(net.state(3).neighbor_requests.len(), 1);
}

#[apply(over_each_igp)]
fn a_last_resort_is_not_shut_for_want_of_news() {
    let mut net = Net::five().converged();
    net.stop_probes();
    net.configure(2, json!({"graceful-shutdown": {"policy": {"hold-time": 200}}}));
    net.shutdown(2, 1);
    net.await_phase(2, Blocked);
    // For a while after the start, nothing is heard on any link.
    net.set_igp_heard(false);
    restart(&mut net, 2, seconds(10));
    net.run(seconds(3));
    net.set_igp_heard(true);
    net.run(seconds(30));
    assert_eq!((net.port(2, 1), net.blockers(2)[0]), (PortStatus::Up, Reason::LastResort));
}

#[apply(over_each_igp)]
fn a_restart_is_no_reason_to_cancel() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth2", "last-resort": "cancel"}));
    restart(&mut net, 2, seconds(10));
    net.await_phase(2, ShutDown);
}

#[apply(over_each_igp)]
fn a_cancelled_request_stays_cancelled() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth1", "last-resort": "cancel"}));
    net.run(seconds(1));
    net.take_originated(2);
    restart(&mut net, 2, seconds(1));
    net.run(seconds(10));
    assert_eq!((net.phases(2), net.blockers(2)), (&[Cancelled][..], vec![Reason::LastResort]));
    assert_eq!(net.take_advertised_costs(2, 1), [Cost(10)]);
}

#[apply(over_each_igp)]
fn a_restore_goes_on_after_a_restart() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.kill(2);
    net.delete(2, "graceful-shutdown/request=work");
    net.boot(2);
    net.run_until("the adjacency", |net| net.cost(2, 3).is_some() && net.cost(3, 2).is_some());
    assert_eq!((net.phases(2), net.cost(2, 3)), (&[Restoring][..], Some(Cost::MAX)));
    net.run(seconds(10));
    assert_eq!((net.cost(2, 3), net.cost(3, 2)), (Some(Cost(10)), Some(Cost(10))));
}

#[apply(over_each_igp)]
fn a_restore_that_waits_for_carrier_still_waits_after_a_restart() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.set_port(3, 2, false);
    net.delete(2, "graceful-shutdown/request=work");
    net.run(seconds(1));
    restart(&mut net, 2, seconds(1));
    net.run(seconds(10));
    assert_eq!(net.report(2, "work").unwrap().step, Some(Step::EnablingPort));
}

#[apply(over_each_igp)]
fn a_far_end_that_restarts_learns_of_the_drain_before_it_lists_the_link() {
    let mut net = Net::five().converged();
    net.drain(2, 3);
    net.await_phase(2, Drained);
    restart(&mut net, 3, seconds(10));
    net.run_until("the adjacency", |net| net.costs_seen_by(3, 3, 2).len() == 1);
    assert_eq!(net.costs_seen_by(3, 3, 2), [Cost::MAX]);
}

#[apply(over_each_igp)]
fn killed_just_before_it_shuts_the_port_it_checks_again() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, Drained);
    net.run(Duration::from_millis(20));
    net.kill(2);
    net.set_port(5, 3, false);
    net.boot(2);
    net.run(seconds(30));
    assert_eq!((net.port(2, 3), net.blockers(2)[0]), (PortStatus::Up, Reason::LastResort));
}

#[apply(over_each_igp)]
fn a_forced_shutdown_is_still_called_forced() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth1", "last-resort": "force"}));
    net.await_phase(2, ShutDown);
    net.run(seconds(1));
    restart(&mut net, 2, seconds(1));
    assert_eq!(net.report(2, "work").unwrap().forced, Some(true));
}

#[apply(over_each_igp)]
fn a_request_renamed_just_before_the_kill_keeps_its_port_shut() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.run(seconds(1));
    net.kill(2);
    net.delete(2, "graceful-shutdown/request=work");
    net.request(2, json!({"name": "other", "interface": "eth2"}));
    net.boot(2);
    net.run(seconds(10));
    assert_eq!(net.traps(2).len(), 1);
}
