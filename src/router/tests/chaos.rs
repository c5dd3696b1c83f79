//! Seeded runs of overlapping requests, restores and restarts.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::PortStatus;
use crate::protocols::ospf::codec::Cost;

const ROUTERS: usize = 5;
const LINKS: [(usize, usize); 7] = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (1, 3), (2, 4)];

fn is_connected(net: &Net) -> bool {
    let mut reached = vec![1];
    for _ in 0..ROUTERS {
        for (a, b) in LINKS.into_iter().filter(|&(a, b)| net.port(a, b) == PortStatus::Up) {
            if reached.contains(&a) != reached.contains(&b) {
                reached.push(if reached.contains(&a) { b } else { a });
            }
        }
    }
    reached.len() == ROUTERS
}

#[apply(over_each_igp)]
fn no_mix_of_requests_partitions_the_network_and_all_comes_back_afterwards() {
    for seed in 0..25 {
        let mut random = StdRng::seed_from_u64(seed);
        let foreign = random.random_range(1..=ROUTERS);
        let mut net = Net::new(ROUTERS, &LINKS).never_following(foreign).converged();
        net.stop_probes();
        for _ in 0..40 {
            let (a, b) = LINKS[random.random_range(0..LINKS.len())];
            let (a, b) = if random.random() { (a, b) } else { (b, a) };
            let name = ["x", "y"][random.random_range(0..2)];
            let mode = ["shutdown", "shutdown", "drain-only"][random.random_range(0..3)];
            let last_resort = ["wait", "cancel"][random.random_range(0..2)];
            match random.random_range(0..10) {
                0..5 if a == foreign => {}
                0..5 => net.request(a, json!({"name": name, "interface": net.interface(a, b), "mode": mode, "last-resort": last_resort})),
                5..9 => net.delete(a, &format!("graceful-shutdown/request={name}")),
                _ => {
                    net.kill(a);
                    net.run(Duration::from_millis(random.random_range(0..6000)));
                    net.boot(a);
                }
            }
            for _ in 0..random.random_range(0..40) {
                net.run(Duration::from_millis(100));
                assert!(is_connected(&net), "seed {seed}");
            }
        }
        (1..=ROUTERS).for_each(|router| net.delete(router, "graceful-shutdown"));
        net.run(seconds(30));
        for (a, b) in LINKS {
            assert_eq!(
                [net.cost(a, b), net.cost(b, a)],
                [Some(Cost(10)); 2],
                "seed {seed}, link {a}-{b}"
            );
        }
        for router in 1..=ROUTERS {
            assert_eq!(
                (net.state(router).requests, net.database_size(router)),
                (vec![], ROUTERS),
                "seed {seed}"
            );
        }
    }
}
