//! What a preview says, held against what the drain then does.

use std::collections::BTreeSet;

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds, zoo};
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::drain::{LspFate, LspStatus};
use crate::lab::Network;

/// Drains each link in turn. Gives how many were a last resort.
fn compare_each_link(network: &Network) -> usize {
    // The steps take time, and end at the same routes.
    let policy = json!({"loop-free": {"enabled": false}, "hold-time": 200});
    let mut net = Net::of(network.clone()).with_policy(&policy).converged();
    net.stop_probes();
    let last_resorts = network.links.iter().filter(|link| {
        let [end, _] = link.ends();
        let (router, request) = (
            end.node + 1,
            json!({"name": "work", "interface": [end.interface], "mode": "drain-only"}),
        );
        let (preview, before) = (net.preview(router, request.clone()), net.routes(router));
        net.forget_phases(router);
        net.request(router, request);
        net.run_until("an outcome", |net| {
            matches!(net.phases(router).last(), Some(Drained | Blocked))
        });
        assert_eq!(net.blockers(router) == [Reason::LastResort], preview.last_resort, "{end:?}");
        net.run(seconds(2));
        let after = net.routes(router);
        let moved = before
            .iter()
            .filter(|(_, (_, hops))| hops.contains(&end.interface))
            .map(|(prefix, _)| prefix);
        assert!(moved.eq(preview.route.iter().map(|it| &it.reroute.prefix)), "{end:?}");
        for route in preview.route.iter().map(|it| &it.reroute) {
            let (metric, hops) = &after[&route.prefix];
            match route.metric {
                Some(foreseen) => {
                    assert_eq!((*metric, hops), (foreseen, &route.after), "{end:?} {route:?}")
                }
                None => assert!(
                    hops.contains(&end.interface) && preview.unreachable.contains(&route.prefix)
                ),
            }
        }
        net.restore(router);
        net.settle();
        preview.last_resort
    });
    let count = last_resorts.count();
    println!("{} links, of which {count} are a last resort", network.links.len());
    count
}

#[apply(over_each_igp)]
fn each_link_is_drained_as_foreseen() {
    assert_eq!(compare_each_link(&Network::built_in()), 2);
}

#[apply(over_each_igp)]
#[ignore = "needs EBB_TOPOLOGIES"]
fn topology_zoo_each_link_of_geant_is_drained_as_foreseen() {
    assert_eq!(compare_each_link(&zoo("Geant2012")), 8);
}

#[apply(over_each_igp)]
#[ignore = "takes minutes: make sweep"]
fn sweep_each_link_of_cogentco_is_drained_as_foreseen() {
    assert!(compare_each_link(&zoo("Cogentco")) > 0);
}

#[apply(over_each_igp)]
fn a_preview_sends_nothing_and_a_node_lists_its_detours_and_what_it_cuts_off() {
    let mut net = Net::new(5, &[(1, 2), (2, 3), (1, 4), (4, 3), (2, 5)]).converged();
    net.take_originated(2);
    let preview = net.preview(2, json!({"node": true}));
    net.run(seconds(5));
    assert!(net.take_originated(2) == 0 && net.state(2).requests.is_empty());
    assert_eq!((preview.last_resort, preview.cut_off_router), (true, [net.router_id(5)].into()));
    let unreachable = Vec::from_iter(preview.unreachable.iter().map(ToString::to_string));
    assert_eq!(unreachable, ["10.0.0.16/30", "192.0.2.2/32", "192.0.2.5/32"]);
    let paths = Vec::from_iter(preview.detour.into_iter().map(|it| it.path));
    assert_eq!(paths, [[1, 4, 3], [3, 4, 1]].map(|path| path.map(|it| net.router_id(it))));
}

#[apply(over_each_igp)]
fn the_load_that_it_foresees_is_no_less_than_what_comes() {
    let mut net = Net::five().converged();
    net.run(seconds(5));
    let taker = net.preview(2, json!({"interface": ["eth2"]})).load.remove(0);
    net.drain(2, 3);
    net.await_phase(2, Drained);
    let rates = net.state(2).loads.into_iter().find(|it| it.name == taker.interface).unwrap().rates;
    let error = rates.in_bit_rate.max(rates.out_bit_rate) as f64 / taker.bit_rate_after as f64;
    assert!(
        taker.bit_rate_after > 2 * taker.bit_rate && (0.97..1.03).contains(&error),
        "{taker:?} {rates:?}"
    );
}

#[apply(over_each_igp)]
fn the_lsps_that_it_calls_stuck_are_as_many_as_stay_and_the_others_move() {
    let mut net = Net::meshed(Network::built_in());
    // The way round has room for the two tunnels that it has, and for two more.
    let narrow = json!({"interfaces": {"interface": {"name": "eth3", "bandwidth": 4_000_000}}});
    net.configure_protocol(2, json!({"type": "rsvp-te", "name": "main", "rsvp-te": narrow}));
    net.come_to_rest();
    let preview = net.preview(2, json!({"interface": ["eth2"]}));
    let stuck = preview.lsp.iter().filter(|it| it.fate == LspFate::NoPath).count();
    let moving = preview.lsp.iter().filter(|it| it.fate == LspFate::Moves);
    assert!(moving.clone().all(|it| it.path.contains(&net.router_id(5))));
    net.drain(2, 3);
    net.await_phase(2, Blocked);
    let lsps = net.report(2, "work").unwrap().lsp;
    let names =
        |status| BTreeSet::from_iter(lsps.iter().filter(|it| it.status == status).map(|it| &it.id));
    assert_eq!(
        (stuck, moving.count()),
        (names(LspStatus::Remaining).len(), names(LspStatus::Moved).len())
    );
    assert_eq!((stuck, preview.lsp_count), (2, 8));
}
