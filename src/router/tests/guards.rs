//! What keeps a request from doing harm: guards, races, and the failure of the other path.

use std::net::IpAddr;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::Author;
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason};
use crate::protocols::ospf::codec::Cost;

/// Four routers, each with a link to every other.
fn mesh() -> Net {
    Net::new(4, &[(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)])
}

fn guards(guards: Json) -> Json {
    json!({"guards": guards})
}

/// The request "work" stays blocked, and the network has not heard of it.
#[track_caller]
fn assert_held_back(net: &mut Net, router: usize, reason: Reason) {
    net.take_originated(router);
    net.run(seconds(20));
    assert_eq!(
        (net.blockers(router), net.report(router, "work").unwrap().interface),
        (vec![reason], vec![])
    );
    assert_eq!(net.take_originated(router), 0);
}

#[apply(over_each_igp)]
fn a_protected_interface_is_drained_neither_by_name_nor_with_its_node_nor_by_force() {
    let protected = guards(json!({"interface": {"name": "eth1", "protected": true}}));
    for target in [
        json!({"name": "work", "interface": ["eth1", "eth2"]}),
        json!({"name": "work", "node": true, "last-resort": "force"}),
    ] {
        let mut net = mesh().with_policy(&protected).converged();
        assert_eq!(net.preview(1, target.clone()).blocker[0].reason, Reason::Protected);
        net.request(1, target);
        assert_held_back(&mut net, 1, Reason::Protected);
    }
}

#[apply(over_each_igp)]
fn a_request_that_is_changed_to_something_forbidden_keeps_its_shut_port() {
    let mut net = mesh()
        .with_policy(&guards(json!({"interface": {"name": "eth2", "protected": true}})))
        .converged();
    net.shutdown(1, 2);
    net.await_phase(1, ShutDown);
    net.request(1, json!({"name": "work", "interface": "eth2"}));
    net.run(seconds(20));
    assert_eq!(
        (net.blockers(1), net.traps(1)),
        (vec![Reason::Protected], vec![("eth1", PortStatus::Shut)])
    );
    assert_eq!(net.cost(1, 4), Some(Cost(10)));
}

#[apply(over_each_igp)]
fn the_limit_counts_drained_and_shut_links_and_nodes_of_others_across_a_restart() {
    let targets = [
        json!({"interface": "eth2", "mode": "drain-only"}),
        json!({"interface": "eth2"}),
        json!({"node": true}),
    ];
    for mut request in targets {
        let mut net = mesh().with_policy(&guards(json!({"max-drains": 1}))).converged();
        request["name"] = "work".into();
        net.request(3, request);
        net.run(seconds(10));
        net.shutdown(1, 2);
        assert_held_back(&mut net, 1, Reason::TooManyDrains);
        net.kill(1);
        net.boot(1);
        net.run(seconds(20));
        assert_held_back(&mut net, 1, Reason::TooManyDrains);
        net.restore(3);
        net.await_phase(1, ShutDown);
    }
}

#[apply(over_each_igp)]
fn of_requests_that_come_together_only_as_many_shut_their_ports_as_the_limit_allows() {
    let mut net = mesh().with_policy(&guards(json!({"max-drains": 1}))).converged();
    net.request(
        1,
        json!([{"name": "other", "interface": "eth1"}, {"name": "work", "interface": "eth2"}]),
    );
    net.shutdown(3, 4);
    net.run(seconds(30));
    assert_eq!(net.report(1, "other").unwrap().phase, ShutDown);
    assert_eq!([net.blockers(1), net.blockers(3)], [[Reason::TooManyDrains]; 2]);
    assert_eq!([net.port(1, 4), net.port(3, 4)], [PortStatus::Up; 2]);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_drain_waits_while_the_link_that_takes_over_would_pass_the_ceiling() {
    let capacity = |bits| {
        guards(json!({"max-utilization": 80, "interface": {"name": "eth3", "capacity": bits}}))
    };
    let mut net = Net::five().converged();
    net.run(seconds(5));
    let needed = net.preview(2, json!({"interface": ["eth2"]})).load[0].bit_rate_after;
    net.set_policy(2, &capacity(needed * 10 / 9));
    net.shutdown(2, 3);
    assert_held_back(&mut net, 2, Reason::Overload);
    net.set_policy(2, &capacity(needed * 10 / 7));
    net.await_phase(2, ShutDown);
}

#[apply(over_each_igp)]
fn the_path_of_the_client_that_asks_is_not_cut_unless_that_is_forced() {
    let five = Net::five();
    let (own, far, beyond) = (five.address(2, 3), five.address(3, 2), five.router_id(4).0);
    let loopback = five.router_id(2).0;
    let cases = [
        ("it calls the link's address", beyond, own, true),
        ("it is on the link", far, loopback, true),
        ("its route moves", beyond, loopback, false),
        ("it is elsewhere", five.router_id(1).0, loopback, false),
    ];
    for (case, source, destination, is_cut) in cases {
        let mut net = Net::five().converged();
        let [source, destination] = [source, destination].map(|it| Some(IpAddr::from(it)));
        net.author = Some(Author { name: "nms".into(), source, destination });
        net.request(2, json!({"name": "work", "interface": "eth2", "mode": "drain-only"}));
        net.await_phase(2, Drained);
        net.restore(2);
        net.run(seconds(3));
        net.request(2, json!({"name": "work", "interface": "eth2"}));
        if is_cut {
            assert_held_back(&mut net, 2, Reason::ManagementPath);
            net.request(2, json!({"name": "work", "last-resort": "force"}));
        }
        net.run_until(case, |net| net.phases(2).last() == Some(&ShutDown));
    }

    let mut net = mesh().converged();
    net.author = Some(Author {
        name: "nms".into(),
        source: Some(net.router_id(3).0.into()),
        destination: None,
    });
    net.request(1, json!({"name": "work", "node": true}));
    assert_held_back(&mut net, 1, Reason::ManagementPath);
}

#[apply(over_each_igp)]
fn a_shut_link_says_at_once_that_the_other_path_has_failed_and_stays_shut() {
    let mut net = Net::five().converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.kill(2);
    net.boot(2);
    // Neither a restart nor a drain of the other path is a failure.
    net.drain(5, 3);
    net.run(seconds(20));
    assert_eq!(net.phases(2), [ShutDown]);

    net.set_port(5, 3, false);
    net.run(Duration::from_millis(100));
    assert_eq!(net.blockers(2), [Reason::OtherPathFailed]);
    net.run(seconds(30));
    net.set_port(5, 3, true);
    net.await_phase(2, ShutDown);
    assert_eq!((net.phases(2), net.traps(2).len()), (&[ShutDown, Blocked, ShutDown][..], 1));
}

#[apply(over_each_igp)]
fn where_policy_allows_a_shut_link_comes_back_for_as_long_as_it_is_needed() {
    let mut net = Net::five().with_policy(&json!({"reopen-when-needed": true})).converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.run(seconds(5));
    net.set_port(5, 3, false);
    net.run(seconds(3));
    let before = net.probes();
    net.run(seconds(30));
    let counts = net.probes() - before;
    assert_eq!((net.blockers(2), counts.delivered), (vec![Reason::LastResort], counts.sent));
    net.set_port(5, 3, true);
    net.await_phase(2, ShutDown);
    let traps = [PortStatus::Shut, PortStatus::Up, PortStatus::Shut].map(|it| ("eth2", it));
    assert_eq!(net.traps(2), traps);
}

/// Whether the routers that have not shut all of their own ports still hang together.
fn is_whole(net: &Net, routers: usize, links: &[(usize, usize)], nodes: &[usize]) -> bool {
    let is_shut = |router: &usize| nodes.contains(router) && net.fabric.is_switched_off(router - 1);
    let present = Vec::from_iter((1..=routers).filter(|it| !is_shut(it)));
    let mut reached = present[..1].to_vec();
    for _ in 0..routers {
        for &(a, b) in links.iter().filter(|&&(a, b)| net.port(a, b) == PortStatus::Up) {
            if reached.contains(&a) != reached.contains(&b) {
                reached.push(if reached.contains(&a) { b } else { a });
            }
        }
    }
    reached.len() == present.len()
}

/// Two or three requests, each of which is harmless alone, on a ring that has at most one chord.
/// Gives how many races shut something, held something back, and split the network.
fn race(seeds: std::ops::Range<u64>, last_resort: &str) -> [usize; 3] {
    let mut outcomes = [0; 3];
    for seed in seeds {
        let mut random = StdRng::seed_from_u64(seed);
        let routers = random.random_range(3..=6);
        let mut links = Vec::from_iter((1..=routers).map(|it| (it, it % routers + 1)));
        links.extend((routers > 4 && random.random_ratio(1, 3)).then_some((1, 3)));
        let foreign = random.random_range(1..=3 * routers);
        let mut net = Net::new(routers, &links).never_following(foreign).converged();
        net.stop_probes();
        net.latency = Duration::from_millis(random.random_range(1..200));
        let mut idle = Vec::from_iter((1..=routers).filter(|&it| it != foreign));
        let (mut askers, mut nodes) = (Vec::new(), Vec::new());
        for _ in 0..random.random_range(2..=idle.len().min(3)) {
            let router = idle.swap_remove(random.random_range(0..idle.len()));
            let mut request = json!({"name": "work", "last-resort": last_resort});
            if random.random_ratio(1, 4) {
                request["node"] = true.into();
                nodes.push(router);
            } else {
                request["interface"] = ["eth1", "eth2"][random.random_range(0..2)].into();
            }
            net.request(router, request);
            askers.push(router);
            let spread = [1, 50, 1000, 15_000][random.random_range(0..4)];
            net.run(Duration::from_millis(random.random_range(0..spread)));
        }
        // No port comes up again, so a split at any moment would still be there.
        net.run(seconds(45));
        let has = |phase| askers.iter().any(|&it| net.phases(it).last() == Some(&phase));
        let facts = [has(ShutDown), has(Blocked), !is_whole(&net, routers, &links, &nodes)];
        assert!(!facts[2] || last_resort == "force", "seed {seed}");
        outcomes.iter_mut().zip(facts).for_each(|(count, fact)| *count += usize::from(fact));
    }
    println!(
        "{last_resort}: {outcomes:?} races shut something, held something back, split the network"
    );
    outcomes
}

#[apply(over_each_igp)]
fn races_of_conflicting_requests_never_split_the_network() {
    let [shut, blocked, _] = race(0..100, "wait");
    assert!(shut > 20 && blocked > 50);
    assert!(race(0..20, "force")[2] > 5, "the control");
}

#[test]
#[ignore = "takes minutes: make sweep"]
fn sweep_a_thousand_races_never_split_the_network() {
    let [shut, blocked, _] = race(0..1000, "wait");
    assert!(shut > 200 && blocked > 500);
}

#[apply(over_each_igp)]
fn a_request_that_the_guards_hold_back_keeps_and_watches_the_shut_port_that_it_takes_over() {
    let policy = guards(json!({"interface": {"name": "eth1", "protected": true}}));
    let mut net = Net::five().with_policy(&policy).converged();
    net.request(2, json!({"name": "first", "interface": "eth2"}));
    net.run(seconds(10));
    net.edit(2, |tree| {
        let request = json!({"graceful-shutdown": {"request": {"name": "work", "interface": ["eth1", "eth2"]}}});
        tree.remove(&crate::model::tests::path("graceful-shutdown/request=first")).unwrap();
        tree.apply(&crate::model::json::decode_children(&Default::default(), &request).unwrap()).unwrap();
    });
    net.set_port(5, 3, false);
    net.run(seconds(5));
    assert_eq!(net.blockers(2), [Reason::OtherPathFailed, Reason::Protected]);
    assert_eq!((net.traps(2), net.cost(2, 1)), (vec![("eth2", PortStatus::Shut)], Some(Cost(10))));
}

#[apply(over_each_igp)]
fn a_drain_does_not_become_a_shutdown_of_a_link_that_has_been_protected_since() {
    let mut net = mesh().converged();
    net.drain(1, 2);
    net.await_phase(1, Drained);
    net.set_policy(1, &guards(json!({"interface": {"name": "eth1", "protected": true}})));
    net.request(1, json!({"name": "work", "mode": "shutdown"}));
    net.run(seconds(20));
    assert_eq!(
        (net.blockers(1), net.traps(1).len(), net.cost(1, 2)),
        (vec![Reason::Protected], 0, Some(Cost::MAX))
    );
}

#[apply(over_each_igp)]
fn the_limit_lets_one_go_on_where_far_ends_have_to_be_released() {
    let mut net =
        mesh().never_following(2).with_policy(&guards(json!({"max-drains": 1}))).converged();
    net.shutdown(1, 2);
    net.shutdown(3, 2);
    net.run(seconds(30));
    assert_eq!(
        (net.phases(1).last(), net.blockers(3).pop()),
        (Some(&ShutDown), Some(Reason::TooManyDrains))
    );
}

#[apply(over_each_igp)]
fn a_drain_that_is_taking_steps_counts_against_the_limit_and_a_rival_does_not_prolong_them() {
    let ring = Vec::from_iter((1..=8).map(|it| (it, it % 8 + 1)));
    for (policy, reason) in
        [(guards(json!({"max-drains": 1})), Reason::TooManyDrains), (json!({}), Reason::LastResort)]
    {
        let mut net = Net::new(8, &ring).with_policy(&policy).converged();
        net.shutdown(1, 2);
        net.run(seconds(1));
        net.shutdown(5, 6);
        net.run(seconds(12));
        assert_eq!((net.blockers(5), net.cost(1, 2)), (vec![reason], Some(Cost::MAX)));
    }
}

#[apply(over_each_igp)]
fn only_the_port_that_is_needed_is_reopened() {
    let mut net = mesh().with_policy(&json!({"reopen-when-needed": true})).converged();
    net.request(1, json!({"name": "work", "interface": ["eth1", "eth2"]}));
    net.await_phase(1, ShutDown);
    (3..=4).for_each(|far| net.set_port(2, far, false));
    net.run(seconds(10));
    assert_eq!([net.port(1, 2), net.port(1, 4)], [PortStatus::Up, PortStatus::Shut]);
}
