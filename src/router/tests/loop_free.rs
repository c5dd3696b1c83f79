//! Changing costs in steps, so that no order of convergence loops a packet (RFC 5715 §6.1).

use std::time::Duration;

use serde_json::{Value as Json, json};

use super::net::{Net, apply, over_each_igp, seconds, zoo};
use crate::drain::preview::Loops;
use crate::drain::state::Phase::*;
use crate::drain::state::Step;
use crate::lab::{Network, ProbeCounts};
use crate::protocols::ospf::codec::Cost;
use crate::topology::Follows;

/// Within the default step-interval, as the policy demands.
const MOST_LAG: Duration = Duration::from_millis(1500);

fn ring(size: usize) -> Network {
    Network::numbered(size, &Vec::from_iter((1..=size).map(|it| (it, it % size + 1))))
}

fn at_once() -> Json {
    json!({"loop-free": {"enabled": false}})
}

/// Shuts and restores a target, unless it is a last resort. Gives the preview's verdict on loops.
fn cycle(net: &mut Net, router: usize, target: &Json) -> Option<Loops> {
    let preview = net.preview(router, target.clone());
    if preview.last_resort {
        return None;
    }
    let mut request = target.clone();
    request["name"] = "work".into();
    net.forget_phases(router);
    net.request(router, request);
    net.await_phase(router, Drained);
    net.lag.as_mut().unwrap().away = target.get("node").map(|_| router);
    net.await_phase(router, ShutDown);
    assert_eq!(net.phases(router), [Draining, Drained, ShutDown], "{router} {target}");
    net.run(seconds(2));
    net.restore(router);
    net.run(seconds(3));
    net.lag.as_mut().unwrap().away = None;
    Some(preview.loops)
}

/// Every link, and then every node. Gives how many links needed steps, and the probes.
fn cycle_all(network: &Network, policy: &Json, seed: u64) -> (usize, ProbeCounts) {
    let mut net = Net::of(network.clone()).with_policy(policy).converged();
    net.lag(seed, MOST_LAG);
    let links = network.links.iter().zip(0..).map(|(link, number)| {
        let end = &link.ends()[number % 2];
        (end.node + 1, json!({"interface": [end.interface]}))
    });
    let nodes = (1..=network.routers.len()).map(|router| (router, json!({"node": true})));
    let (mut done, mut stepped) = ([0, 0], 0);
    for (router, target) in links.chain(nodes) {
        let before = net.lag.as_ref().unwrap().counts;
        let Some(loops) = cycle(&mut net, router, &target) else { continue };
        let counts = net.lag.as_ref().unwrap().counts - before;
        assert!(
            counts.delivered == counts.sent || loops == Loops::Possible,
            "{router} {target}: {counts}"
        );
        let is_node = target.get("node").is_some();
        done[usize::from(is_node)] += 1;
        stepped += usize::from(!is_node && loops != Loops::Impossible);
    }
    let counts = net.lag.unwrap().counts;
    println!(
        "{policy}: {} links, {stepped} of them with a hazard, {} nodes: {counts}",
        done[0], done[1]
    );
    (stepped, counts)
}

/// With its control.
fn assert_loop_free(network: &Network, links_with_a_hazard: usize) {
    let (stepped, counts) = cycle_all(network, &json!({}), 1);
    assert_eq!((stepped, counts.delivered), (links_with_a_hazard, counts.sent), "{counts}");
    assert!(cycle_all(network, &at_once(), 1).1.looped > 0);
}

#[apply(over_each_igp)]
fn no_link_or_node_of_a_ring_loops_a_probe_however_late_each_router_is() {
    assert_loop_free(&ring(7), 7);
}

#[apply(over_each_igp)]
#[ignore = "needs EBB_TOPOLOGIES"]
fn topology_zoo_no_link_or_node_of_abilene_loops_a_probe() {
    assert_loop_free(&zoo("Abilene"), 11);
}

#[apply(over_each_igp)]
#[ignore = "takes minutes: make sweep"]
fn sweep_no_link_or_node_of_geant_loops_a_probe() {
    assert_loop_free(&zoo("Geant2012"), 29);
}

#[apply(over_each_igp)]
fn both_ends_go_through_the_costs_that_the_preview_has_named_and_come_back_in_steps() {
    let mut net = Net::of(ring(6)).converged();
    let preview = net.preview(1, json!({"interface": ["eth1"]}));
    let (link, up) = (&preview.link[0], [10, 29, 49, net.max_cost()]);
    assert_eq!((preview.loops, link.far_end_follows), (Loops::Avoided, Some(Follows::InSteps)));
    assert_eq!([&link.cost, &link.far_end_cost], [&up; 2]);
    (1..=2).for_each(|router| _ = net.take_originated(router));
    net.drain(1, 2);
    net.await_phase(1, Drained);
    net.restore(1);
    let costs = [29, 49, 65_535, 31, 11, 10].map(Cost);
    assert_eq!([net.take_advertised_costs(1, 2), net.take_advertised_costs(2, 1)], [costs; 2]);
    assert_eq!(net.phases(1), [Draining, Drained, Restoring]);
}

#[apply(over_each_igp)]
fn a_far_end_that_is_taking_its_steps_is_not_released_however_long_they_take() {
    let mut net =
        Net::of(ring(12)).with_policy(&json!({"loop-free": {"step-interval": 8000}})).converged();
    net.shutdown(1, 2);
    net.run_until("the shutdown", |net| {
        assert_ne!(net.report(1, "work").unwrap().step, Some(Step::ReleasingFarEnd));
        net.phases(1).last() == Some(&ShutDown)
    });
    assert_eq!(net.phases(1), [Draining, Drained, ShutDown]);
}

#[apply(over_each_igp)]
fn the_far_ends_of_one_request_take_turns() {
    // Router 1 has three ways to 5, of which two are drained.
    let links = [
        (1, 2),
        (1, 8),
        (1, 9),
        (2, 3),
        (3, 4),
        (4, 5),
        (5, 6),
        (6, 7),
        (7, 8),
        (9, 10),
        (10, 11),
        (11, 5),
        (2, 12),
        (12, 8),
    ];
    let mut net = Net::new(12, &links).converged();
    for seed in 0..10 {
        net.lag(seed, MOST_LAG);
        assert_eq!(
            cycle(&mut net, 1, &json!({"interface": ["eth1", "eth2"]})),
            Some(Loops::Avoided)
        );
        let counts = net.lag.as_ref().unwrap().counts;
        assert_eq!(counts.delivered, counts.sent, "seed {seed}: {counts}");
    }
}

#[apply(over_each_igp)]
fn a_restore_in_the_middle_of_a_series_turns_it_round_without_a_loop() {
    let mut net = Net::of(ring(10)).converged();
    for wait in 0..16 {
        net.lag(wait, MOST_LAG);
        net.drain(1, 2);
        net.run(Duration::from_millis(100 + 1100 * wait));
        net.restore(1);
        net.run(seconds(4));
        let counts = net.lag.as_ref().unwrap().counts;
        assert_eq!(
            ([net.cost(1, 2), net.cost(2, 1)], counts.delivered),
            ([Some(Cost(10)); 2], counts.sent)
        );
    }
}

#[apply(over_each_igp)]
fn the_preview_says_where_the_steps_cannot_be_promised_and_max_steps_is_kept() {
    let nets = [
        (
            Net::of(ring(6)).never_following(2),
            "from 192.0.2.2 can loop for a moment: it leaves a link in one step",
        ),
        (
            Net::of(ring(6)).with_policy(&at_once()),
            "from 192.0.2.1 can loop for a moment: loop-free steps are turned off",
        ),
        (
            Net::of(ring(6)).with_policy(&json!({"loop-free": {"max-steps": 1}})),
            "more than max-steps",
        ),
    ];
    for (net, caveat) in nets {
        let mut net = net.converged();
        let preview = net.preview(1, json!({"interface": ["eth1"]}));
        assert!(
            preview.loops == Loops::Possible && preview.caveat[0].contains(caveat),
            "{preview:?}"
        );
        net.take_originated(1);
        net.drain(1, 2);
        net.run(seconds(8));
        let costs =
            Vec::from_iter(net.take_advertised_costs(1, 2).iter().map(|it| u32::from(it.0)));
        assert!(costs.into_iter().eq(preview.link[0].cost[1..].iter().map(|&it| it.min(65_535))));
    }
}

#[apply(over_each_igp)]
fn a_router_starts_drained_for_a_visible_time_and_then_comes_down_in_steps() {
    let mut net = Net::of(ring(8)).converged();
    net.set_policy(1, &json!({"startup-drain": 60}));
    net.run(seconds(2));
    assert_eq!((net.state(1).startup_drain_ends, net.cost(1, 2)), (None, Some(Cost(10))));

    net.kill(1);
    net.run(seconds(10));
    net.take_originated(1);
    net.boot(1);
    net.run(seconds(59));
    assert_eq!(net.state(1).startup_drain_ends, Some(crate::time::Time::START + seconds(60)));
    assert_eq!(net.take_advertised_costs(1, 2), [Cost::MAX]);
    net.lag(1, MOST_LAG);
    net.run(seconds(15));
    let (costs, counts) = (net.take_advertised_costs(1, 2), net.lag.as_ref().unwrap().counts);
    assert!(
        costs.len() > 1 && costs.ends_with(&[Cost(10)]) && counts.delivered == counts.sent,
        "{costs:?} {counts}"
    );
    assert_eq!(net.state(1).startup_drain_ends, None);
}
