//! Random networks under random requests and faults. A seed decides everything.
//!
//! | File | Holds |
//! |---|---|
//! | `story` | the network that a seed gives, and what befalls it |
//! | `watch` | what must hold at every moment |
//! | `rest` | what must be back at the end |

mod rest;
mod story;
mod watch;

use std::panic::catch_unwind;
use std::sync::Mutex;

use rest::Rest;
use serde_json::json;
use story::Story;
use watch::{Totals, Watch};

use super::net::{Net, seconds};
use crate::dataplane::{Action, NextHop};

const EVENTS: usize = 30;
const ONCE_FAILED: [u64; 2] = [2640, 5129];

fn simulate(seed: u64) -> Totals {
    let (mut story, mut net) = Story::begin(seed);
    net.assert_nothing_left_over();
    let (before, mut watch) = (Rest::of(&mut net), Watch::new(&net));
    story.spoil_the_weather(&mut net);
    for _ in 0..EVENTS {
        story.go_on(&mut net);
        watch.run(&mut net, story.pause());
    }
    story.end(&mut net);
    before.await_return(&mut net);
    if seed.is_multiple_of(4) {
        simulate_with_garbled_packets(seed);
    }
    watch.totals
}

/// Nothing can be promised of a network whose routers lie, but that none of them panics or spins.
fn simulate_with_garbled_packets(seed: u64) {
    let (mut story, mut net) = Story::begin(seed);
    story.spoil_the_weather(&mut net);
    net.weather.iter_mut().for_each(|weather| weather.garbled = 0.2);
    for _ in 0..EVENTS / 3 {
        story.go_on(&mut net);
        net.run(story.pause());
    }
}

#[test]
fn drained_is_true_nothing_is_cut_off_and_all_comes_back() {
    let totals: Totals = (0..16).chain(ONCE_FAILED).map(simulate).sum();
    assert!(totals.drained > 0 && totals.shut > 0, "{totals:?}");
}

/// `EBB_SEEDS` is a range such as `0..10000`, or one seed, whose story is then told.
#[test]
#[ignore = "takes long: make simulate"]
fn many_seeds() {
    let asked = std::env::var("EBB_SEEDS").unwrap();
    let Some((first, end)) = asked.split_once("..") else {
        return println!("{:?}", story::aloud(|| simulate(asked.parse().unwrap())));
    };
    let seeds = Mutex::new(first.parse().unwrap()..end.parse().unwrap());
    let next = || seeds.lock().unwrap().next();
    let work = || -> Vec<Result<Totals, u64>> {
        let outcome = |seed| catch_unwind(|| simulate(seed)).map_err(|_| seed);
        let tell = |seed: &u64| println!("that was seed {seed}");
        std::iter::from_fn(next).map(|seed| outcome(seed).inspect_err(tell)).collect()
    };
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().unwrap().get();
        let workers = Vec::from_iter((0..cores).map(|_| scope.spawn(work)));
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let mut failed = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.err()));
    failed.sort();
    println!("{} seeds: {:?}", outcomes.len(), outcomes.iter().flatten().copied().sum::<Totals>());
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

#[test]
#[should_panic(expected = "is drained, and carries traffic")]
fn the_watch_sees_traffic_that_an_agent_overlooks() {
    let mut net = Net::five().with_policy(&json!({"traffic-threshold": 1_000_000})).converged();
    let mut watch = Watch::new(&net);
    net.drain(2, 3);
    watch.run(&mut net, seconds(10));
    let hop = NextHop { interface: net.interface(3, 2), gateway: net.address(2, 3).into() };
    let to = std::net::IpAddr::from(net.router_id(1).0);
    net.execute(2, Action::SetRoute(to.into(), [hop].into()));
    watch.run(&mut net, seconds(4));
}

#[test]
#[should_panic(expected = "has cut router 1 off from router 2")]
fn the_watch_sees_a_shutdown_that_partitions() {
    let mut net = Net::five().converged();
    let mut watch = Watch::new(&net);
    watch.run(&mut net, seconds(20));
    net.set_port(1, 2, false);
    watch.run(&mut net, seconds(1));
}
