//! Windows and deadlines. The tests' calendar begins on the first of January 1970.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value as Json, json};

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason};
use crate::protocols::ospf::codec::Cost;
use crate::time::Time;

fn from_one_to_two_minutes() -> Json {
    let window = json!({"start": "1970-01-01T01:01:00+01:00", "end": "1970-01-01T00:02:00Z"});
    json!({"name": "work", "interface": "eth2", "window": window})
}

fn run_to(net: &mut Net, second: u64) {
    net.run(Time::START + seconds(second) - net.now);
}

#[apply(over_each_igp)]
fn a_window_opens_and_closes_on_time_and_restores_by_itself() {
    let mut net = Net::five().converged();
    net.request(2, from_one_to_two_minutes());
    run_to(&mut net, 59);
    assert_eq!((net.phases(2), net.cost(2, 3)), (&[Scheduled][..], Some(Cost(10))));
    net.run(Duration::from_millis(1010));
    assert_eq!(net.cost(2, 3), Some(Cost::MAX));
    run_to(&mut net, 119);
    assert_eq!(net.port(2, 3), PortStatus::Shut);
    run_to(&mut net, 130);
    assert_eq!(net.phases(2), [Scheduled, Draining, Drained, ShutDown, Restoring, Expired]);
    assert_eq!(net.cost(2, 3), Some(Cost(10)));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_window_is_kept_whenever_the_agent_is_away() {
    for (stop, start, phase) in [
        (30, 40, Scheduled),
        (30, 70, ShutDown),
        (80, 90, ShutDown),
        (80, 140, Expired),
        (121, 122, Expired),
    ] {
        let mut net = Net::five().converged();
        net.stop_probes();
        net.request(2, from_one_to_two_minutes());
        run_to(&mut net, stop);
        net.kill(2);
        run_to(&mut net, start);
        net.boot(2);
        net.run(seconds(15));
        assert_eq!(
            (net.phases(2).last(), net.port(2, 3) == PortStatus::Shut),
            (Some(&phase), phase == ShutDown)
        );
        run_to(&mut net, 160);
        assert_eq!((net.phases(2).last(), net.cost(2, 3)), (Some(&Expired), Some(Cost(10))));
    }
}

#[apply(over_each_igp)]
fn a_clock_that_is_set_back_neither_opens_a_shut_port_nor_shuts_it_again() {
    for (second, phase) in [(90, ShutDown), (140, Expired)] {
        let mut net = Net::five().converged();
        net.request(2, from_one_to_two_minutes());
        run_to(&mut net, second);
        let traps = net.traps(2).len();
        net.set_date(2, Timestamp::UNIX_EPOCH + (seconds(second) - seconds(80)));
        net.run(seconds(20));
        assert_eq!((net.phases(2).last(), net.traps(2).len()), (Some(&phase), traps));
    }
}

#[apply(over_each_igp)]
fn a_blocked_request_is_given_up_at_its_deadline_and_a_restart_does_not_put_that_off() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth1", "give-up-after": 60}));
    net.run(seconds(30));
    for wait in [29, 20] {
        net.kill(2);
        net.boot(2);
        net.run(seconds(wait));
        assert_eq!(net.phases(2).last(), Some(if wait == 29 { &Blocked } else { &Cancelled }));
        net.run(seconds(2));
    }
    assert_eq!((net.blockers(2), net.cost(2, 1)), (vec![Reason::LastResort], Some(Cost(10))));
}

#[apply(over_each_igp)]
fn a_deadline_leaves_a_shut_port_alone() {
    let mut net = Net::five().converged();
    net.request(2, json!({"name": "work", "interface": "eth2", "give-up-after": 1}));
    net.await_phase(2, ShutDown);
    net.set_port(5, 3, false);
    net.run(seconds(30));
    assert_eq!((net.phases(2).last(), net.port(2, 3)), (Some(&Blocked), PortStatus::Shut));
}
