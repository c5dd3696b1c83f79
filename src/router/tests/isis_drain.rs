//! What only IS-IS has in a drain: the reverse metric (RFC 8500), the overload bit, and its LANs.

use serde_json::{Value as Json, json};

use super::net::{Net, seconds};
use crate::dataplane::Family;
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::lab::{Families, Igp, LanKind, Network};
use crate::protocols::isis::AdjacencyState;
use crate::protocols::isis::codec::{Item, Level, Lsp, Metric, Pdu, ReverseMetric};
use crate::topology::TeMetric;

const MAX: u32 = Metric::MAX.0;
/// Router 4 has the highest MAC address, and so is elected.
const DESIGNATED: usize = 4;

/// Routers 1 to 4 have `eth1` on a LAN. All but 2 have a link to 5 as well.
fn lan() -> Net {
    let mut network = Network { families: Families::Both, ..Network::numbered(5, &[]) };
    network.add_lan(&[0, 1, 2, 3], LanKind::Broadcast, 10);
    [0, 2, 3].into_iter().for_each(|node| network.connect(node, 4, 10));
    Net::with_isis(network)
}

fn te_five() -> Net {
    let mut net = None;
    super::net::over(Igp::Isis, || net = Some(Net::te_five()));
    net.unwrap()
}

fn designated(net: &Net) -> Vec<usize> {
    (1..=4).filter(|&it| net.circuit(it, "eth1").lan.iter().any(|lan| lan.designated)).collect()
}

/// From the pseudonode to routers 1 to 4.
fn lan_metrics(net: &Net) -> [u32; 4] {
    let id = format!("{}-00", net.circuit(1, "eth1").lan[0].lan_id);
    let links = net.isis(5).database.into_iter().find(|it| it.lsp_id == id).unwrap().neighbor;
    [1, 2, 3, 4].map(|router| {
        let to = net.system_id(router).node(0).to_string();
        links.iter().find(|it| it.neighbor_id == to).unwrap().metric.0
    })
}

/// The metric and the TE metric of `a`'s link to `b`.
fn metrics(net: &Net, a: usize, b: usize) -> (u32, u32) {
    let mut links = net.lsps_of(1, a).into_iter().flat_map(|lsp| lsp.neighbor);
    let link = links.find(|it| it.neighbor_id == net.system_id(b).node(0).to_string()).unwrap();
    (link.metric.0, link.te_metric.unwrap().0)
}

/// Adds TLVs to the Hellos of some routers.
fn ask(net: &mut Net, requests: Vec<(usize, ReverseMetric)>) {
    net.set_isis_wire(move |from, pdu| {
        if let Pdu::Hello(hello) = pdu {
            let own = requests.iter().filter(|(router, _)| *router == from);
            hello.items.extend(own.map(|&(_, reverse)| Item::ReverseMetric(reverse)));
        }
        true
    });
    net.run(seconds(12));
}

fn offset(metric: u32) -> ReverseMetric {
    ReverseMetric { metric: Metric(metric), ..ReverseMetric::default() }
}

fn is_overloaded(net: &Net, router: usize) -> bool {
    net.lsps_of(router, router)[0].overload
}

#[test]
fn a_drained_link_has_the_highest_metrics_that_leave_it_a_last_resort() {
    let mut net = te_five().converged();
    net.drain(2, 3);
    net.await_phase(2, Drained);
    assert_eq!(
        [metrics(&net, 2, 3), metrics(&net, 3, 2)],
        [(0xff_fffe, 0xff_ffff), (0xff_fffe, 0xff_fffe)]
    );
    assert_eq!([net.edge(2, 3).te_metric, net.edge(3, 2).te_metric], [Some(TeMetric::MAX); 2]);
    net.set_port(2, 5, false);
    net.run(seconds(3));
    assert_eq!(net.ways(1, 4), [["eth1"]]);
}

#[test]
fn a_reverse_metric_is_added_and_limited_as_rfc_8500_says() {
    let mut net = te_five().converged();
    let with_te = |metric| ReverseMetric { te_metric: Some(Metric(metric)), ..offset(metric) };
    let cases = [
        (offset(100), (110, 10)),
        (with_te(5), (15, 15)),
        (ReverseMetric { is_for_all: true, ..with_te(MAX) }, (MAX, MAX)),
        (ReverseMetric { may_be_unreachable: true, ..with_te(MAX) }, (MAX + 1, MAX + 1)),
        (ReverseMetric { may_be_unreachable: true, ..with_te(7) }, (17, 17)),
    ];
    for (reverse, expected) in cases {
        ask(&mut net, vec![(4, reverse)]);
        assert_eq!(metrics(&net, 3, 4), expected, "{reverse:?}");
    }
    ask(&mut net, vec![(4, offset(5)), (4, offset(5))]);
    assert_eq!(metrics(&net, 3, 4), (10, 10));
    net.configure_isis(3, json!({"accept-reverse-metric": false}));
    ask(&mut net, vec![(4, with_te(5))]);
    assert_eq!(metrics(&net, 3, 4), (10, 10));
}

#[test]
fn on_a_lan_only_the_designated_is_follows_and_the_highest_mac_speaks_for_all() {
    let mut net = lan().converged();
    ask(&mut net, vec![(1, offset(5)), (2, offset(6))]);
    assert_eq!(lan_metrics(&net), [5, 6, 0, 0]);
    assert!((1..=4).all(|it| net.circuit(it, "eth1").advertised_metric == Some(Metric(10))));
    let for_all = |metric| ReverseMetric { is_for_all: true, ..offset(metric) };
    ask(&mut net, vec![(1, for_all(9)), (2, for_all(7)), (3, offset(50))]);
    assert_eq!(lan_metrics(&net), [7; 4]);
}

#[test]
fn a_port_on_a_lan_that_lacks_labels_is_a_last_resort_both_ways() {
    let mut net = lan();
    let ldp = json!({"discovery": {"interfaces": {"interface": {"name": "eth1"}}}});
    net.configure_ldp(1, ldp.clone());
    let mut net = net.started();
    net.run(seconds(10));
    assert_eq!(
        (lan_metrics(&net), net.circuit(1, "eth1").advertised_metric),
        ([MAX, 0, 0, 0], Some(Metric::MAX))
    );
    (2..=4).for_each(|router| net.configure_ldp(router, ldp.clone()));
    net.run(seconds(60));
    assert_eq!(lan_metrics(&net), [0; 4]);
}

#[test]
fn priority_and_then_the_mac_address_elect_and_a_failure_is_made_good() {
    let mut net = lan().converged();
    assert_eq!(designated(&net), [DESIGNATED]);
    net.configure_circuit(2, json!({"name": "eth1", "priority": 65}));
    net.run(seconds(5));
    assert_eq!(designated(&net), [2]);
    net.assert_no_loss();
    net.kill(2);
    net.run(seconds(10));
    assert!(net.circuit(DESIGNATED, "eth1").lan[0].designated);
    assert_eq!(net.ways(1, 3), [["eth1"]; 2]);
}

#[test]
fn any_routers_port_on_a_lan_is_shut_and_restored_without_loss() {
    for (router, follows) in [(1, true), (DESIGNATED, true), (1, false), (DESIGNATED, false)] {
        let mut net = lan();
        (1..=4).for_each(|it| net.configure_isis(it, json!({"accept-reverse-metric": follows})));
        let mut net = net.converged().probe_every_change();
        net.request(router, json!({"name": "work", "interface": "eth1"}));
        net.await_phase(router, ShutDown);
        net.run(seconds(10));
        let heir = designated(&net);
        net.restore(router);
        net.run(seconds(10));
        assert_eq!((designated(&net), net.ways(router, 2)), (heir, vec![vec!["eth1".into()]; 2]));
        net.assert_no_loss();
    }
}

#[test]
fn a_designated_is_whose_port_is_only_shut_does_lose_the_others_probes() {
    let mut net = lan().converged();
    net.execute(DESIGNATED - 1, crate::dataplane::Action::SetAdminUp("eth1".into(), false));
    net.run(seconds(10));
    assert!(net.probes().lost > 1000);
}

#[test]
fn a_drained_port_stays_on_the_lan_and_the_others_metrics_do_not_change() {
    let mut net = lan().converged();
    net.request(DESIGNATED, json!({"name": "work", "interface": "eth1", "mode": "drain-only"}));
    net.await_phase(DESIGNATED, Drained);
    assert_eq!((designated(&net), lan_metrics(&net)), (vec![3], [0, 0, 0, MAX]));
    assert_eq!(net.ways(1, 3), [["eth1"]; 2]);
    net.assert_no_loss();
}

#[test]
fn the_only_port_of_a_router_and_the_only_candidate_are_last_resorts() {
    let mut net = lan();
    (1..=3).for_each(|it| net.configure_circuit(it, json!({"name": "eth1", "priority": 0})));
    let mut net = net.converged();
    for router in [2, DESIGNATED] {
        net.request(router, json!({"name": "work", "interface": "eth1"}));
        net.await_phase(router, Blocked);
        assert_eq!(net.blockers(router), [Reason::LastResort]);
        net.restore(router);
    }
    net.assert_no_loss();
}

#[test]
fn the_overload_bit_comes_after_the_last_step_and_goes_before_the_first() {
    let ring = Network::numbered(6, &Vec::from_iter((1..=6).map(|it| (it, it % 6 + 1))));
    let mut net = Net::with_isis(ring).converged();
    net.take_lsps(1);
    net.request(1, json!({"name": "work", "node": true, "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert!(net.lsps_of(4, 1)[0].overload);
    net.restore(1);
    let sent = net.take_lsps(1).into_iter();
    let mut sent = Vec::from_iter(sent.map(|it| {
        (it.items.iter().find_map(Item::link).unwrap().metric.0, it.flags.is_overloaded)
    }));
    sent.dedup();
    let top = sent.iter().position(|it| it.1).unwrap();
    assert!(top > 1 && sent[top - 1..=top] == [(MAX, false), (MAX, true)], "{sent:?}");
    assert!(sent.len() > top + 2 && sent[top + 1..].iter().all(|it| !it.1), "{sent:?}");
    net.assert_no_loss();
}

#[test]
fn routes_and_new_lsps_go_round_another_makes_overloaded_router() {
    let mut net = te_five().converged();
    let mut lsp = net.take_lsps(5).pop().unwrap();
    net.kill(5);
    (lsp.flags.is_overloaded, lsp.summary.sequence) = (true, 1000);
    net.inject_pdu(5, 2, Lsp::new(lsp.level, lsp.summary, lsp.flags, lsp.items, None).encode(1000));
    assert_eq!(net.edge(5, 3).te_metric, Some(TeMetric::MAX));
    assert!(net.preview(2, json!({"interface": ["eth2"]})).last_resort);
    net.set_port(2, 3, false);
    net.run(seconds(1));
    assert_eq!([net.ways(1, 4)[0].len(), net.ways(1, 5)[0].len()], [0, 1]);
}

#[test]
fn a_node_that_becomes_a_last_resort_clears_the_overload_bit() {
    let mut net =
        Net::with_isis(Network::numbered(4, &[(1, 2), (2, 3), (1, 4), (4, 3)])).converged();
    net.request(2, json!({"name": "work", "node": true, "mode": "drain-only"}));
    net.await_phase(2, Drained);
    assert!(is_overloaded(&net, 2));
    net.set_port(1, 4, false);
    net.run(seconds(2));
    assert_eq!((is_overloaded(&net, 2), net.ways(1, 3)), (false, vec![vec!["eth1".into()]]));
    net.set_port(1, 4, true);
    net.run(seconds(5));
    assert!(is_overloaded(&net, 2));
}

/// Router 1 is in level 1, and leaves its area by 2 or 3. Router 4 is in another area.
fn two_areas() -> Net {
    let mut net = Net::with_isis(Network::numbered(4, &[(1, 2), (1, 3), (2, 4), (3, 4), (2, 3)]));
    net.configure_isis(1, json!({"level-type": "level-1"}));
    (2..=3).for_each(|router| net.configure_isis(router, json!({"level-type": "level-all"})));
    net.place(4, "level-2", "49.0002");
    net
}

#[test]
fn links_of_either_level_and_an_attached_router_are_drained_without_loss() {
    let targets = [
        json!({"interface": "eth1"}),
        json!({"interface": "eth2"}),
        json!({"node": true, "mode": "drain-only"}),
    ];
    for mut request in targets {
        let mut net = two_areas().converged();
        let is_node = request["node"] != Json::Null;
        request["name"] = "work".into();
        net.request(2, request);
        net.await_phase(2, if is_node { Drained } else { ShutDown });
        assert_eq!(net.lsps_of(1, 2)[0].attached, !is_node);
        net.restore(2);
        net.run(seconds(5));
        net.assert_no_loss();
    }
}

#[test]
fn the_only_way_out_of_an_area_is_a_last_resort() {
    let mut net = two_areas();
    net.configure_isis(3, json!({"level-type": "level-1"}));
    let mut net = net.converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.await_phase(2, Blocked);
    net.run(seconds(20));
    assert_eq!((net.blockers(2)[0], is_overloaded(&net, 2)), (Reason::LastResort, false));
    net.assert_no_loss();
}

#[test]
fn a_way_round_that_lacks_one_family_is_none() {
    let mut net = Net::with_isis(Network { families: Families::Both, ..Network::built_in() });
    net.configure_isis(5, json!({"address-families": {"ipv6": false}}));
    let mut net = net.converged();
    assert_eq!(
        net.circuit(2, "eth3").mismatch.unwrap(),
        "the sender does not route IPv6, and we do"
    );
    net.shutdown(2, 3);
    net.await_phase(2, Blocked);
    assert_eq!(net.blockers(2)[0], Reason::LastResort);
}

#[test]
fn a_shut_link_says_that_the_other_path_has_lost_one_family() {
    let at_a_router: fn(&mut Net) =
        |net| net.configure_isis(5, json!({"address-families": {"ipv6": false}}));
    let on_a_link = |net: &mut Net| {
        net.set_isis_wire(|from, pdu| {
            if let (5, Pdu::Hello(hello)) = (from, pdu) {
                hello.items.retain(|item| *item != Item::Protocol(Family::Ipv6));
            }
            true
        })
    };
    for lose_ipv6 in [at_a_router, on_a_link] {
        let network = Network { families: Families::Both, ..Network::built_in() };
        let mut net = Net::with_isis(network).converged();
        net.shutdown(2, 3);
        net.await_phase(2, ShutDown);
        lose_ipv6(&mut net);
        net.run(seconds(10));
        assert_eq!(net.ways(2, 3), [vec!["eth3"], vec![]]);
        assert_eq!(net.blockers(2), [Reason::OtherPathFailed]);
    }
}

#[test]
fn an_overloaded_router_is_no_way_out_of_an_area() {
    let mut net = two_areas().converged();
    assert!(!net.preview(2, json!({"node": true})).last_resort);
    let mut lsps = net.take_lsps(3);
    net.kill(3);
    for level in Level::BOTH {
        let mut lsp = lsps.remove(lsps.iter().rposition(|it| it.level == level).unwrap());
        (lsp.flags.is_overloaded, lsp.summary.sequence) = (level == Level::Two, 1000);
        net.inject_pdu(3, 2, Lsp::new(level, lsp.summary, lsp.flags, lsp.items, None).encode(1000));
    }
    assert!(net.preview(2, json!({"node": true})).last_resort);
}

#[test]
fn a_node_that_is_a_last_resort_still_sends_the_default_routes_elsewhere() {
    let mut net = Net::with_isis(Network::numbered(5, &[(1, 2), (1, 3), (2, 4), (3, 4), (2, 5)]));
    [1, 5].into_iter().for_each(|router| net.place(router, "level-1", "49.0001"));
    [2, 3].into_iter().for_each(|router| net.place(router, "level-all", "49.0001"));
    net.place(4, "level-2", "49.0002");
    let mut net = net.converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.run(seconds(20));
    assert_eq!((net.blockers(2)[0], is_overloaded(&net, 2)), (Reason::LastResort, false));
    assert_eq!(net.routes(1)[&"0.0.0.0/0".parse().unwrap()].1, ["eth2".into()].into());
    net.assert_no_loss();
}

#[test]
fn a_shut_link_of_both_levels_is_missed_when_the_way_round_fails_in_one() {
    let mut net = Net::with_isis(Network::numbered(4, &[(1, 2), (1, 3), (3, 2), (1, 4), (4, 2)]));
    let levels = ["level-all", "level-all", "level-1", "level-2"];
    (1..).zip(levels).for_each(|(router, levels)| net.place(router, levels, "49.0001"));
    let mut net = net.converged();
    net.shutdown(1, 2);
    net.await_phase(1, ShutDown);
    net.set_port(4, 1, false);
    net.run(seconds(20));
    assert_eq!(net.blockers(1), [Reason::OtherPathFailed]);
}

#[test]
fn a_parallel_link_is_released_beside_a_drained_one_that_the_far_end_does_not_name() {
    let mut net = Net::with_isis(Network::numbered(2, &[(1, 2); 3])).never_following(2);
    // Router 2 must not learn of the change, so the checksums are changed back on the way to it.
    let (far, mut checksums) = (net.system_id(2), std::collections::BTreeMap::new());
    net.set_isis_wire(move |from, pdu| {
        match pdu {
            Pdu::Lsp(lsp) if lsp.summary.id.node.system == far && from == 1 => return false,
            Pdu::Lsp(lsp) if lsp.summary.id.node.system == far => {
                for item in &mut lsp.items {
                    if let Item::Link(link) = item {
                        (link.ids, link.local, link.remote) = (None, None, None);
                    }
                }
                let changed = Lsp::new(lsp.level, lsp.summary, lsp.flags, lsp.items.clone(), None);
                let (old, new) = (lsp.summary.checksum, changed.summary.checksum);
                checksums.extend([((2, old), new), ((1, new), old)]);
            }
            Pdu::Snp(snp) => snp.summaries.iter_mut().for_each(|it| {
                it.checksum = *checksums.get(&(from, it.checksum)).unwrap_or(&it.checksum);
            }),
            _ => {}
        }
        true
    });
    let mut net = net.converged();
    net.request(1, json!({"name": "other", "interface": "eth1", "mode": "drain-only"}));
    net.request(1, json!({"name": "work", "interface": "eth2"}));
    net.await_phase(1, ShutDown);
    net.assert_no_loss();
}

#[test]
fn a_lan_is_left_by_its_designated_is_first_and_then_by_the_others() {
    let mut net = lan().never_following(DESIGNATED).converged();
    let is_up = |net: &Net, router| {
        let mut adjacencies = net.circuit(router, "eth1").adjacencies.adjacency.into_iter();
        adjacencies
            .any(|it| it.neighbor_sysid == net.system_id(1) && it.state == AdjacencyState::Up)
    };
    net.request(1, json!({"name": "work", "interface": "eth1"}));
    net.run_until("the release", |net| !is_up(net, DESIGNATED));
    net.run(seconds(1) / 4);
    assert!(is_up(&net, 2) && is_up(&net, 3));
    net.await_phase(1, Drained);
    assert!(!is_up(&net, 2) && !is_up(&net, 3));
}

#[test]
fn a_lans_new_name_is_advertised_at_once_even_just_after_another_change() {
    let mut net = lan().converged();
    net.configure_circuit(1, json!({"name": "eth2", "metric": 11}));
    net.configure_circuit(2, json!({"name": "eth1", "priority": 65}));
    net.run(seconds(1) / 50);
    let name = net.system_id(2).node(1).to_string();
    assert!(net.lsps_of(5, 1)[0].neighbor.iter().any(|it| it.neighbor_id == name));
}
