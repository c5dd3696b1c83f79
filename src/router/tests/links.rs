//! Point-to-point links in both versions: unnumbered ones, topologies, and RFC 8379's own examples.

use serde_json::json;

use super::net::{Net, seconds};
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::lab::{Families, Network};
use crate::protocols::ospf::codec::{Cost, InterfaceIds, LsaBody, Message};
use crate::topology::TeMetric;

fn unnumbered(mut network: Network) -> Network {
    network.links.iter_mut().for_each(|link| link.is_unnumbered = true);
    network
}

/// Of each of a router's first links, in each version.
fn costs(net: &Net, router: usize, links: usize) -> Vec<u16> {
    let interfaces = (1..=links).flat_map(|it| net.ospf_interface(router, &format!("eth{it}")));
    interfaces.map(|interface| interface.advertised_cost.unwrap().0).collect()
}

#[test]
fn one_request_shuts_and_restores_ipv4_and_ipv6_together_numbered_or_not() {
    for network in [Network::built_in(), unnumbered(Network::built_in())] {
        let mut net = Net::dual(network).converged().probe_every_change();
        net.shutdown(2, 3);
        net.await_phase(2, Drained);
        assert_eq!(
            (costs(&net, 3, 1), net.ways(3, 1)),
            (vec![65_535; 2], vec![vec!["eth3".into()]; 2])
        );
        net.await_phase(2, ShutDown);
        net.run(seconds(5));
        net.restore(2);
        net.run(seconds(2));
        assert_eq!(net.ways(3, 1), [["eth1"]; 2]);
        println!("{}", net.probes());
        net.assert_no_loss();

        // The control.
        net.set_port(2, 3, false);
        net.run(seconds(1));
        assert!(net.probes().lost > 0);
    }
}

#[test]
fn ospfv3_runs_alone_or_is_drained_alone() {
    let mut net = Net::of(Network { families: Families::Ipv6, ..Network::built_in() }).converged();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    net.assert_no_loss();

    let mut net = Net::dual(Network::built_in()).converged();
    net.request(2, json!({"name": "work", "interface": "eth2", "protocol": "ospfv3"}));
    net.await_phase(2, Drained);
    net.run(seconds(1));
    assert_eq!(net.ways(3, 1), [["eth1"], ["eth3"]]);
}

#[test]
fn a_link_that_only_ipv6_needs_is_a_last_resort() {
    let mut net = Net::dual(Network::built_in());
    net.delete(5, "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv3,main");
    let mut net = net.converged();
    net.shutdown(2, 3);
    net.run(seconds(20));
    assert_eq!(net.blockers(2)[0], Reason::LastResort);

    // OSPFv3 never had a neighbor on this one, and so neither misses one nor waits for it.
    net.restore(2);
    net.shutdown(2, 5);
    net.await_phase(2, ShutDown);
    net.run(seconds(20));
    assert_eq!(net.phases(2).last(), Some(&ShutDown));
    let started = net.now;
    net.restore(2);
    assert!(net.now - started < seconds(15));
}

#[test]
fn of_parallel_unnumbered_links_only_the_drained_one_is_raised() {
    let network = unnumbered(Network::numbered(3, &[(2, 3), (1, 2), (1, 2), (1, 2)]));
    let mut net = Net::dual(network).converged().probe_every_change();
    net.take_lsas(1);
    net.request(1, json!({"name": "work", "interface": "eth2", "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert_eq!(costs(&net, 2, 4), [10, 10, 10, 10, 65_535, 65_535, 10, 10]);
    // §5.4.
    let sent = net.take_lsas(1).into_iter().flat_map(|lsa| lsa.body.extended_links());
    let mut sent = Vec::from_iter(sent.map(|link| (link.link_data.to_bits(), link.interface_ids)));
    sent.dedup();
    assert_eq!(sent, [(2, Some(InterfaceIds { local: 2, remote: 3 }))]);

    net.request(1, json!({"name": "work", "interface": ["eth1", "eth2"], "mode": "shutdown"}));
    net.await_phase(1, ShutDown);
    assert!(net.preview(1, json!({"interface": ["eth3"]})).last_resort);
    net.restore(1);
    net.assert_no_loss();
}

#[test]
fn a_far_end_without_interface_ids_is_released_from_one_of_its_unnumbered_links() {
    let network = unnumbered(Network::numbered(2, &[(1, 2), (1, 2)]));
    let mut net = Net::of(network).never_following(2).converged();
    net.request(1, json!({"name": "work", "interface": "eth2"}));
    net.await_phase(1, ShutDown);
    net.restore(1);
    net.assert_no_loss();
}

#[test]
fn a_drain_raises_the_link_in_every_topology_at_both_ends() {
    let mut net = Net::new(3, &[(1, 2), (2, 3), (3, 1)]);
    let join = |net: &mut Net, router, name| {
        let topology = json!([{"mt-id": 33, "cost": 7}, {"mt-id": 1}]);
        net.configure_ospf(router, json!({"name": name, "topologies": {"topology": topology}}));
    };
    (1..=2).for_each(|router| join(&mut net, router, "eth1"));
    let mut net = net.converged();
    let seen = |net: &Net| {
        let links = net.ospf(3).database.into_iter().flat_map(|lsa| lsa.link);
        let links = links.filter(|link| link.link_type.0 == 1);
        Vec::from_iter(links.flat_map(|link| link.topology).map(|it| (it.mt_id, it.metric.0)))
    };
    assert_eq!(seen(&net), [(1, 10), (33, 7)].repeat(2));
    net.shutdown(1, 2);
    net.run(seconds(10));
    assert_eq!(seen(&net), [(1, 65_535), (33, 65_535)].repeat(2));

    // The way round is in the default topology alone.
    assert_eq!(net.blockers(1), [Reason::LastResort]);
    for (router, name) in [(2, "eth2"), (3, "eth1"), (3, "eth2"), (1, "eth2")] {
        join(&mut net, router, name);
    }
    net.await_phase(1, ShutDown);
    net.restore(1);
    assert_eq!(seen(&net), [(1, 10), (33, 7)].repeat(6));
}

#[test]
fn ospfv3_advertises_the_te_links_and_raises_their_metric_at_both_ends() {
    let mut net = Net::meshed(Network { families: Families::Both, ..Network::built_in() });
    let metrics = |net: &mut Net, router| {
        let lsas = net.take_lsas(router).into_iter().filter(|it| it.header.id.ls_type.0 == 0xa00a);
        let links =
            lsas.flat_map(|lsa| if let LsaBody::Te(te) = lsa.body { te.links } else { Vec::new() });
        Vec::from_iter(links.map(|link| (link.link_id, link.far_id, link.attributes.metric)))
    };
    net.drain(2, 3);
    net.await_phase(2, Drained);
    assert!(metrics(&mut net, 2).contains(&(net.router_id(3).0, Some(1), Some(TeMetric::MAX))));
    assert!(metrics(&mut net, 3).contains(&(net.router_id(2).0, Some(2), Some(TeMetric::MAX))));
    net.assert_no_loss();
}

/// A and B have two links. A third router learns which of B's interfaces is meant.
#[test]
fn figure_6_the_remote_address_tells_parallel_links_apart() {
    let mut net = Net::new(3, &[(1, 2), (1, 2), (2, 3)]).converged();
    let (w, y) = (net.address(1, 2), net.address(2, 1));
    net.drain(1, 2);
    net.await_phase(1, Drained);
    let link = net.take_lsas(1).iter().flat_map(|lsa| lsa.body.extended_links()).next().unwrap();
    assert_eq!(
        (link.link_id, link.link_data, link.remote_address),
        (net.router_id(2).0, w, Some(y))
    );
    assert!(net.ospf(3).database.iter().any(|lsa| lsa.graceful_link_shutdown == Some(true)));
    assert_eq!(net.costs_seen_by(3, 2, 1), [Cost::MAX, Cost(10)]);
    net.assert_no_loss();
}

/// CE1's circuits to CE2, CE3 and CE4 all cross PE1. It has one more to CE2, which does not.
#[test]
fn figure_7_one_request_moves_an_overlay_off_a_provider_edge() {
    let mut network = Network::numbered(4, &[(1, 2), (1, 3), (1, 4), (2, 3), (2, 4)]);
    network.connect(0, 1, 100);
    let mut net = Net::dual(network).converged().probe_every_change();
    net.request(
        1,
        json!({"name": "work", "interface": ["eth1", "eth2", "eth3"], "mode": "drain-only"}),
    );
    net.await_phase(1, Drained);
    for far_end in 2..=4 {
        assert_eq!(
            (costs(&net, far_end, 1), net.ways(1, far_end)),
            (vec![65_535; 2], vec![vec!["eth4".into()]; 2])
        );
    }
    net.assert_no_loss();

    // The circuits stay, as a last resort.
    net.execute(0, crate::dataplane::Action::SetAdminUp("eth4".into(), false));
    net.run(seconds(3));
    assert_eq!(net.ways(3, 1), [["eth1"]; 2]);
}

/// Hubs 1 and 2 both lead out, and 1 is preferred. Raising its own costs alone would move only the
/// traffic between spokes.
#[test]
fn section_7_4_a_hub_is_left_by_its_spokes_external_traffic_too() {
    let spokes = (3..=6).flat_map(|spoke| [(1, spoke), (2, spoke)]);
    let mut net = Net::new(6, &Vec::from_iter(spokes.chain([(1, 2)])));
    for (hub, metric) in [(1, 5), (2, 50)] {
        net.add_outside(hub);
        net.configure_instance(
            hub,
            2,
            json!({"redistribute": {"connected": {"metric": metric, "metric-type": 1}}}),
        );
    }
    let mut net = net.converged();
    let way_out = |net: &Net| {
        Vec::from_iter(
            (3..=6).flat_map(|it| net.routes(it).remove(&Net::OUTSIDE.into()).unwrap().1),
        )
    };
    assert_eq!(way_out(&net), vec!["eth1".into(); 4]);
    net.request(1, json!({"name": "work", "interface": ["eth1", "eth2", "eth3", "eth4"], "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert_eq!(
        (way_out(&net), net.ways(3, 4)),
        (vec!["eth2".into(); 4], vec![vec!["eth2".into()]])
    );
    assert!(
        (3..=6)
            .all(|spoke| net.state(spoke).requests.is_empty() && costs(&net, spoke, 1) == [65_535])
    );
    net.assert_no_loss();
}

#[test]
fn only_a_neighbor_that_understands_it_gets_our_interface_id() {
    let mut net = Net::of(unnumbered(Network::numbered(3, &[(1, 2), (1, 3)])));
    // Router 3 floods opaque LSAs, and has none of its own.
    net.set_wire(|from, packet| {
        if let (Message::Update(lsas), 3) = (&mut packet.message, from) {
            lsas.retain(|lsa| lsa[3] < 9);
        }
        true
    });
    let mut net = net.started();
    net.run(seconds(20));
    let told = net.take_lsas(1).into_iter().filter_map(|lsa| match lsa.body {
        LsaBody::LinkIdentifier(id) => Some(id),
        _ => None,
    });
    assert_eq!(std::collections::BTreeSet::from_iter(told).len(), 1);
}
