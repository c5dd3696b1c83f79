//! Several areas, stub areas and NSSAs, and routes from outside, in both versions.

use std::net::IpAddr;

use serde_json::{Value as Json, json};

use super::net::{Net, seconds};
use crate::drain::preview::Loops;
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::lab::Network;
use crate::platform::fabric::{Carriage, Fate};
use crate::protocols::ospf::codec::{Lsa, LsaBody, Message, Options, Version};

/// ```text
///          +- 2 -+
///   7 - 1 -+  |  +- 4 - 5        Area 2 has 7, and area 1 has 4 and 5.
///          +- 3 -+               6 hangs on 1, in the backbone.
/// ```
fn three_areas(area_1: Json) -> Net {
    let links = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (4, 5), (1, 6), (1, 7)];
    let mut area = json!({"area-id": "0.0.0.1"});
    area.as_object_mut().unwrap().extend(area_1.as_object().unwrap().clone());
    Net::dual(Network::numbered(7, &links))
        .with_area(area, &[(2, 4), (3, 4), (4, 5)], &[4, 5])
        .with_area(json!({"area-id": "0.0.0.2"}), &[(1, 7)], &[7])
}

fn redistributing(mut net: Net, routers: &[usize]) -> Net {
    for &router in routers {
        net.add_outside(router);
        for version in net.versions() {
            net.configure_instance(router, version, json!({"redistribute": {"connected": {}}}));
        }
    }
    net
}

/// The type and metric of a route in each version, or nothing.
fn route(net: &Net, router: usize, prefixes: [&str; 2]) -> String {
    let routes = net.state(router).ospf.into_iter().flat_map(|ospf| ospf.routes);
    let found = routes.filter(|route| prefixes.contains(&&*route.prefix.to_string()));
    let found = Vec::from_iter(
        found.map(|it| format!("{} {}", json!(it.route_type).as_str().unwrap(), it.metric)),
    );
    assert!(found.is_empty() || found == [found[0].as_str(); 2], "{found:?}");
    found.first().cloned().unwrap_or_default()
}

const DEFAULT: [&str; 2] = ["0.0.0.0/0", "::/0"];
const OUTSIDE: [&str; 2] = ["203.0.113.0/24", "2001:db8:9::/64"];
const ROUTER_7: [&str; 2] = ["192.0.2.7/32", "2001:db8::7/128"];

/// Until `done`, a probe goes from each of `routers` to the outside every 2 ms.
fn probe_outside(net: &mut Net, routers: &[usize], done: impl Fn(&Net) -> bool) {
    let limit = net.now + seconds(120);
    while !done(net) {
        net.run(seconds(1) / 500);
        for to in [IpAddr::from(Net::OUTSIDE.addr()), Net::OUTSIDE_IPV6.addr().into()] {
            for &from in routers {
                let fate = net.fabric.probe(from - 1, to, Carriage::Ip, 0);
                assert!(fate == Fate::Delivered && net.now < limit, "{fate:?} from {from} to {to}");
            }
        }
    }
}

/// Shuts and restores a node, with probes to the outside too.
fn cycle_node(net: &mut Net, node: usize, probing: &[usize]) {
    net.request(node, json!({"name": "work", "node": true}));
    probe_outside(net, probing, |net| net.phases(node).last() == Some(&ShutDown));
    let later = net.now + seconds(10);
    probe_outside(net, probing, |net| net.now > later);
    net.delete(node, "graceful-shutdown/request=work");
    let later = net.now + seconds(20);
    probe_outside(net, probing, |net| net.now > later);
    assert_eq!(net.phases(node), [Draining, Drained, ShutDown, Restoring]);
    net.assert_no_loss();
}

#[test]
fn routes_and_externals_cross_areas_and_topology_does_not() {
    let net = redistributing(three_areas(json!({})), &[7]).converged();
    assert_eq!(
        [ROUTER_7, OUTSIDE, DEFAULT].map(|it| route(&net, 5, it)),
        ["inter-area 40", "external-2 20", ""]
    );
    assert_eq!(net.ways(4, 7), [["eth1", "eth2"]; 2]);
    assert_eq!(net.ospf(5).database.iter().filter(|lsa| lsa.lsa_type.0 == 1).count(), 4);
}

#[test]
fn a_stub_area_gets_a_default_in_place_of_externals_and_maybe_of_summaries() {
    for (summary, to_7) in [(true, "inter-area 40"), (false, "")] {
        let area = json!({"area-type": "stub-area", "summary": summary, "default-cost": 3});
        let mut net = redistributing(three_areas(area), &[7]).converged();
        assert_eq!(
            [ROUTER_7, OUTSIDE, DEFAULT].map(|it| route(&net, 5, it)),
            [to_7, "", "inter-area 23"]
        );
        assert!(net.state(5).ospf.iter().flat_map(|it| &it.database).all(|lsa| lsa.area.is_some()));
        cycle_node(&mut net, 2, &[4, 5]);
    }
}

#[test]
fn an_nssas_external_is_translated_by_the_higher_border_router_until_that_is_shut() {
    let mut net = redistributing(three_areas(json!({"area-type": "nssa-area"})), &[5]).converged();
    net.run(seconds(45));
    let translators = |net: &Net| {
        let lsas = net.state(7).ospf.into_iter().flat_map(|it| it.database);
        Vec::from_iter(
            lsas.filter(|it| it.area.is_none() && it.age.0 < 3600).map(|it| it.adv_router),
        )
    };
    assert_eq!(translators(&net), [net.router_id(3); 2]);
    assert_eq!(
        [route(&net, 7, OUTSIDE), route(&net, 4, DEFAULT)],
        ["external-2 20", "external-1 11"]
    );
    cycle_node(&mut net, 3, &[1, 6, 7]);
    net.run(seconds(45));
    assert_eq!(translators(&net), [net.router_id(3); 2]);
}

#[test]
fn a_border_routers_drain_raises_its_summaries_and_loses_no_probe() {
    let mut net = redistributing(three_areas(json!({})), &[7]).converged();
    let preview = net.preview(2, json!({"node": true}));
    assert_eq!((preview.last_resort, preview.loops), (false, Loops::Possible));
    net.request(2, json!({"name": "work", "node": true, "mode": "drain-only"}));
    net.await_phase(2, Drained);
    let own = ["192.0.2.2/32", "2001:db8::2/128", "10.0.0.0/30", "10.0.0.8/30"];
    let lsas = net.state(5).ospf.into_iter().flat_map(|it| it.database);
    let summaries = Vec::from_iter(
        lsas.filter(|it| it.adv_router == net.router_id(2))
            .filter_map(|it| it.destination.zip(it.metric)),
    );
    assert!(
        summaries.len() > 10
            && summaries.iter().all(|(to, metric)| (*metric > 0x80_0000) != own.contains(&&**to)),
        "{summaries:?}"
    );
    net.restore(2);
    net.forget_phases(2);
    cycle_node(&mut net, 2, &[4, 5]);
}

#[test]
fn a_boundary_routers_drain_raises_its_externals_so_that_another_takes_over() {
    let mut net =
        redistributing(Net::dual(Network::numbered(3, &[(1, 2), (2, 3), (3, 1)])), &[1, 2]);
    for version in net.versions() {
        net.configure_instance(2, version, json!({"redistribute": {"connected": {"metric": 500}}}));
    }
    let mut net = net.converged();
    assert_eq!(route(&net, 3, OUTSIDE), "external-2 20");
    cycle_node(&mut net, 1, &[3]);
    assert_eq!(route(&net, 3, OUTSIDE), "external-2 20");

    // The same for the port that leads outside, which is a last resort once the other's is drained.
    net.request(1, json!({"name": "work", "interface": "eth9", "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert_eq!(route(&net, 3, OUTSIDE), "external-2 500");
    assert!(net.preview(2, json!({"interface": ["eth9"]})).last_resort);
}

#[test]
fn the_only_border_router_of_an_area_is_a_last_resort() {
    let mut net = three_areas(json!({})).converged();
    net.request(2, json!({"name": "work", "node": true}));
    net.await_phase(2, ShutDown);
    net.request(3, json!({"name": "work", "node": true}));
    net.run(seconds(30));
    assert_eq!(net.blockers(3)[0], Reason::LastResort);
    net.assert_no_loss();
    net.restore(2);
    net.await_phase(3, ShutDown);
    net.assert_no_loss();
}

#[test]
fn a_way_round_through_another_area_is_none() {
    let mut net = three_areas(json!({})).converged();
    assert!(net.preview(2, json!({"interface": ["eth3"]})).last_resort);
    net.shutdown(2, 1);
    net.await_phase(2, ShutDown);
    net.restore(2);
    net.assert_no_loss();
}

#[test]
fn static_routes_that_share_an_address_are_all_redistributed_and_go_when_deleted() {
    let mut net = Net::new(2, &[(1, 2)]);
    net.add_outside(1);
    net.configure_instance(
        1,
        2,
        json!({"redistribute": {"static": {"metric": 7, "metric-type": 1}}}),
    );
    let prefixes = ["198.51.0.0/16", "198.51.0.0/24", "198.51.0.0/32", "198.51.0.255/32"];
    let routes = prefixes.map(
        |it| json!({"destination-prefix": it, "next-hop": {"next-hop-address": "203.0.113.9"}}),
    );
    let statics =
        json!({"type": "static", "name": "main", "static-routes": {"ipv4": {"route": routes}}});
    net.configure(
        1,
        json!({"routing": {"control-plane-protocols": {"control-plane-protocol": statics}}}),
    );
    let mut net = net.converged();
    let learnt = |net: &Net| {
        Vec::from_iter(
            net.routes(2).into_iter().filter(|(_, it)| it.0 == 17).map(|it| it.0.to_string()),
        )
    };
    assert_eq!(learnt(&net), prefixes);
    net.delete(
        1,
        "routing/control-plane-protocols/control-plane-protocol=ietf-routing:static,main",
    );
    net.run(seconds(3));
    assert_eq!(learnt(&net), [""; 0]);
}

#[test]
fn an_area_or_its_type_that_differs_shows_with_both_values() {
    let mut net = three_areas(json!({}));
    for version in net.versions() {
        net.configure_instance(
            5,
            version,
            json!({"areas": {"area": {"area-id": "0.0.0.1", "area-type": "nssa-area"}}}),
        );
    }
    net.delete(
        6,
        "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv2,main/ospf",
    );
    net.configure_instance(6, 2, json!({"areas": {"area": {"area-id": "0.0.0.9", "interfaces": {"interface": {"name": "eth1"}}}}}));
    let mut net = net.started();
    net.run(seconds(5));
    let mismatch = |router, version: usize| {
        net.ospf_interface(router, "eth1")[version].mismatch.clone().unwrap()
    };
    assert_eq!(
        [0, 1].map(|it| mismatch(5, it)),
        ["the sender's area is a normal area, and ours is an NSSA"; 2]
    );
    assert_eq!(mismatch(6, 0), "the sender is in area 0.0.0.0, and we are in 0.0.0.9");
}

#[test]
fn an_area_changes_its_type_while_it_runs() {
    let mut net = redistributing(three_areas(json!({})), &[7]).converged();
    for (kind, routes) in
        [("stub-area", ["", "inter-area 21"]), ("normal-area", ["external-2 20", ""])]
    {
        for (router, version) in (2..=5).flat_map(|router| [(router, 2), (router, 3)]) {
            net.configure_instance(
                router,
                version,
                json!({"areas": {"area": {"area-id": "0.0.0.1", "area-type": kind}}}),
            );
        }
        net.run(seconds(15));
        assert_eq!([OUTSIDE, DEFAULT].map(|it| route(&net, 5, it)), routes);
    }
}

#[test]
fn a_border_router_without_the_backbone_raises_its_default_and_follows_the_other() {
    let mut net = three_areas(json!({"area-type": "stub-area"})).converged();
    [1, 3].into_iter().for_each(|neighbor| net.set_port(2, neighbor, false));
    net.run(seconds(10));
    assert_eq!(
        (route(&net, 2, ROUTER_7), net.ways(4, 7)),
        ("inter-area 40".into(), vec![vec!["eth2".to_string()]; 2])
    );
    assert_eq!(net.routes(4)[&DEFAULT[0].parse().unwrap()].1.len(), 1);
}

#[test]
fn a_translator_is_not_drained_until_another_translates() {
    let mut net = redistributing(three_areas(json!({"area-type": "nssa-area"})), &[5]).converged();
    net.run(seconds(45));
    let rival = net.router_id(2).0.octets();
    net.set_wire(move |_, packet| {
        if let Message::Update(lsas) = &mut packet.message {
            lsas.retain(|lsa| lsa[3] != 5 || lsa[8..12] != rival);
        }
        true
    });
    net.request(3, json!({"name": "work", "node": true}));
    net.run(seconds(40));
    assert_eq!(net.blockers(3), [Reason::NotAdvertised]);
    net.set_wire(|_, _| true);
    net.await_phase(3, ShutDown);
}

#[test]
fn two_translators_that_are_drained_together_both_stay_border_routers() {
    let mut net = three_areas(json!({"area-type": "nssa-area"})).converged();
    for router in [2, 3] {
        net.request(router, json!({"name": "work", "node": true, "mode": "drain-only"}));
    }
    net.run(seconds(30));
    net.take_lsas(2);
    net.run(seconds(30));
    assert!(net.take_lsas(2).is_empty() && !route(&net, 5, ROUTER_7).is_empty());
}

#[test]
fn a_forwarding_address_leaves_a_link_that_the_far_end_drains() {
    let net = Net::new(3, &[(1, 2), (2, 3), (2, 3)]);
    let mut net = redistributing(net, &[3]);
    let area = json!({"area-id": "0.0.0.1", "area-type": "nssa-area"});
    net.delete(
        3,
        "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv2,main/ospf/areas",
    );
    for (router, name) in [(2, "eth2"), (2, "eth3"), (3, "eth1"), (3, "eth2")] {
        if router == 2 {
            net.delete(2, &format!("routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv2,main/ospf/areas/area=0.0.0.0/interfaces/interface={name}"));
        }
        let mut area = area.clone();
        area["interfaces"] = json!({"interface": {"name": name, "hello-interval": 1}});
        net.configure_instance(router, 2, json!({"areas": {"area": area}}));
    }
    let mut net = net.started();
    let way_out =
        |net: &Net| net.routes(2)[&OUTSIDE[0].parse().unwrap()].1.first().unwrap().to_string();
    net.run(seconds(20));
    assert_eq!(way_out(&net), "eth2");
    net.request(2, json!({"name": "work", "interface": "eth2"}));
    net.await_phase(2, Drained);
    assert_eq!(way_out(&net), "eth3");
}

#[test]
fn an_external_that_can_never_win_is_no_other_path() {
    let mut net = redistributing(Net::new(3, &[(1, 2), (2, 3), (3, 1)]), &[1, 2]);
    net.configure_instance(1, 2, json!({"redistribute": {"connected": {"metric-type": 1}}}));
    let net = net.converged();
    let is_last = |router| net.preview(router, json!({"interface": ["eth9"]})).last_resort;
    assert_eq!([1, 2].map(is_last), [true, false]);
}

/// Clears the R bit, on the wire, in the router-LSAs that `router` sends from now on.
fn make_host(net: &mut Net, router: usize) {
    net.set_wire(move |from, packet| {
        if let Message::Update(lsas) = &mut packet.message
            && (from, packet.version) == (router, Version::V3)
        {
            for bytes in lsas {
                let Lsa { header, body, .. } = Lsa::decode(Version::V3, bytes.clone()).unwrap();
                let LsaBody::Router(mut lsa) = body else { continue };
                lsa.options = Options::IPV6.with(Options::EXTERNAL);
                let body = LsaBody::Router(lsa);
                *bytes = Lsa::new(Version::V3, header.id, Options::NONE, header.sequence, body)
                    .encode(header.age);
            }
        }
        true
    });
}

#[test]
fn a_router_with_the_r_bit_clear_leads_neither_to_another_area_nor_outside() {
    let net = Net::dual(Network::numbered(4, &[(1, 2), (1, 3), (2, 4), (3, 4)]));
    let net = net.with_area(json!({"area-id": "0.0.0.1"}), &[(2, 4), (3, 4)], &[4]);
    let mut net = redistributing(net, &[2, 3]).converged();
    let go_by_2 = |net: &Net| {
        let prefixes = [net.network.loopback(3, true).into(), Net::OUTSIDE_IPV6.into()];
        prefixes.map(|prefix| net.routes(1)[&prefix].1.iter().any(|it| it.as_str() == "eth1"))
    };
    let are_last = |net: &Net| {
        let targets = [json!({"node": true}), json!({"interface": ["eth9"]})];
        targets.map(|target| net.preview(3, target).last_resort)
    };
    assert_eq!((go_by_2(&net), are_last(&net)), ([true; 2], [false; 2]));

    make_host(&mut net, 2);
    for (area, name) in [("0.0.0.0", "eth1"), ("0.0.0.1", "eth2")] {
        let area = json!({"area-id": area, "interfaces": {"interface": {"name": name, "cost": 9}}});
        net.configure_instance(2, 3, json!({"areas": {"area": area}}));
    }
    net.run(seconds(5));
    assert_eq!((go_by_2(&net), are_last(&net)), ([false; 2], [true; 2]));
    assert_eq!(net.ways(1, 2), [["eth1"]; 2]);
}
