//! Telling a controller of the network.

use std::collections::BTreeMap;

use bytes::Buf;
use serde_json::{Value as Json, json};

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;
use crate::lab::{LanKind, Network};
use crate::protocols::bgp_ls::message::{self, Open};

const CONTROLLER: &str = "198.51.100.1";
const OTHER: &str = "198.51.100.2";
const OPEN: Open = Open {
    as_number: 64_500,
    hold_time: 30,
    identifier: std::net::Ipv4Addr::new(198, 51, 100, 1),
    has_link_state: true,
    has_four_byte_as: true,
};

fn controller(open: Open) -> impl FnMut(&[u8]) -> Vec<u8> {
    move |heard| match heard[18] {
        1 => open.encode(),
        4 => message::keepalive(),
        _ => Vec::new(),
    }
}

fn exporting(mut net: Net, peers: &Json) -> Net {
    net.configure_protocol(
        1,
        json!({"type": "bgp-ls", "name": "main", "bgp-ls": {"as": 64_500, "peer": peers}}),
    );
    [CONTROLLER, OTHER].into_iter().for_each(|address| net.serve(address, controller(OPEN)));
    let mut net = net.converged();
    net.stop_probes();
    net
}

fn tlvs(mut input: &[u8]) -> BTreeMap<u16, Vec<u8>> {
    let next = || {
        let (kind, length) = (input.try_get_u16().ok()?, input.get_u16());
        Some((kind, input.copy_to_bytes(length.into()).to_vec()))
    };
    std::iter::from_fn(next).collect()
}

/// What the controller holds: each NLRI, with the TLVs of its attribute.
fn table(net: &mut Net, address: &str) -> BTreeMap<Vec<u8>, BTreeMap<u16, Vec<u8>>> {
    let (stream, mut table) = (net.server(address).heard.concat(), BTreeMap::new());
    let mut rest = &stream[..];
    while let Some(&[.., high, low, kind]) = rest.first_chunk::<19>() {
        let body = &rest.split_off(..usize::from(u16::from_be_bytes([high, low]))).unwrap()[19..];
        let attributes = BTreeMap::from_iter(
            message::attributes(body).filter(|_| kind == 2).unwrap_or_default(),
        );
        attributes.get(&14).map(|reach| table.insert(reach[9..].to_vec(), tlvs(attributes[&29])));
        attributes.get(&15).map(|unreach| table.remove(&unreach[3..]));
    }
    table
}

/// Of nodes, links, IPv4 prefixes and IPv6 prefixes.
fn counts(net: &mut Net) -> [usize; 4] {
    let table = table(net, CONTROLLER);
    [1, 2, 3, 4].map(|kind| table.keys().filter(|nlri| nlri[1] == kind).count())
}

fn session(net: &Net, place: usize) -> (Json, Option<String>) {
    let peer = net.state(1).bgp_ls.unwrap().peers.remove(place);
    (json!(peer.session_state), peer.last_error)
}

#[apply(over_each_igp)]
fn a_drained_link_has_tlv_1121_and_a_shut_one_is_withdrawn_until_the_restore() {
    let mut net = exporting(Net::te_five(), &json!({"address": CONTROLLER}));
    let before = table(&mut net, CONTROLLER);
    assert_eq!(counts(&mut net), [5, 10, 15, 0]);
    net.drain(2, 3);
    net.await_phase(2, Drained);
    let flagged = Vec::from_iter(
        table(&mut net, CONTROLLER).into_iter().filter(|(_, it)| it.contains_key(&1121)),
    );
    let [(nlri, attribute)] = &flagged[..] else { panic!("{flagged:?}") };
    assert_eq!(tlvs(&nlri[13..])[&259], net.address(2, 3).octets());
    let expected: (u8, [&[u8]; 3]) = match net.runs_isis() {
        true => (2, [&[0, 0xff, 0xff, 0xff], &[0xff, 0xff, 0xfe], &[]]),
        false => (3, [&[0xff; 4], &[0xff; 2], &[]]),
    };
    assert_eq!((nlri[4], [1092, 1095, 1121].map(|it| &attribute[&it][..])), expected);

    net.request(2, json!({"name": "work", "mode": "shutdown"}));
    net.await_phase(2, ShutDown);
    net.run(seconds(3));
    assert_eq!(counts(&mut net), [5, 8, 13, 0]);
    net.restore(2);
    net.run(seconds(10));
    assert_eq!(table(&mut net, CONTROLLER), before);
}

#[test]
fn a_lan_is_a_node_in_both_versions_and_a_router_that_has_gone_is_none() {
    let mut network = Network::numbered(4, &[(3, 4)]);
    network.add_lan(&[0, 1, 2], LanKind::Broadcast, 10);
    let mut net = exporting(Net::dual(network), &json!({"address": CONTROLLER}));
    assert_eq!(counts(&mut net), [10, 16, 7, 5]);
    net.kill(4);
    net.run(seconds(10));
    assert_eq!(counts(&mut net), [8, 12, 5, 4]);
}

#[test]
fn a_peer_that_misbehaves_is_told_why_and_disturbs_no_other() {
    let mut net = exporting(Net::five(), &json!([{"address": CONTROLLER}, {"address": OTHER}]));
    let whole = table(&mut net, OTHER);
    net.server_sends(OTHER, &message::withdrawal(&[]));
    assert_eq!(session(&net, 1), (json!("established"), None));
    net.server_sends(OTHER, &[0; 19]);
    assert_eq!(net.server(OTHER).heard.last().unwrap()[18..], [3, 1, 1]);

    net.serve(OTHER, controller(Open { as_number: 1, ..OPEN }));
    net.run(seconds(31));
    assert_eq!(session(&net, 1).1.unwrap(), "its AS is 1, and peer-as is 64500");
    assert!(net.server(OTHER).heard.iter().any(|it| it[18..] == [3, 2, 2]));
    let faults = [
        (Open { identifier: net.router_id(1).0, ..OPEN }, "the BGP identifier is wrong (2/3)"),
        (Open { hold_time: 2, ..OPEN }, "the hold time is not acceptable (2/6)"),
        (Open { has_link_state: false, ..OPEN }, "BGP-LS is not supported (2/7)"),
    ];
    for (open, words) in faults {
        net.serve(OTHER, controller(open));
        net.run(seconds(31));
        assert_eq!(session(&net, 1).1, Some(format!("we told it that {words}")));
    }
    net.serve(OTHER, controller(OPEN));
    net.run(seconds(31));
    assert_eq!(table(&mut net, OTHER), whole);

    net.serve(OTHER, |_| Vec::new());
    net.run(seconds(30));
    assert!(net.server(OTHER).heard.iter().any(|it| it[18..] == [3, 4, 0]));
    assert_eq!((session(&net, 0).0, net.server(CONTROLLER).calls), (json!("established"), 1));
}

#[test]
fn a_peer_that_is_deleted_gets_a_cease() {
    let mut net = exporting(Net::five(), &json!({"address": CONTROLLER}));
    net.delete(1, "routing/control-plane-protocols/control-plane-protocol=ebb-bgp-ls:bgp-ls,main");
    assert_eq!(net.server(CONTROLLER).heard.last().unwrap()[18..], [3, 6, 0]);
}

#[test]
fn a_peer_that_does_not_read_is_sent_no_more() {
    let mut net = exporting(Net::five(), &json!([{"address": CONTROLLER}]));
    net.server(CONTROLLER).is_stalled = true;
    net.server(CONTROLLER).heard.clear();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    assert!(net.server(CONTROLLER).heard.iter().filter(|it| it[18] == 2).count() <= 1);
}

#[test]
fn a_peer_that_refuses_our_updates_is_called_ever_more_rarely() {
    let mut net = exporting(Net::five(), &json!([{"address": CONTROLLER}]));
    let mut polite = controller(OPEN);
    net.stop_server(CONTROLLER);
    net.serve(CONTROLLER, move |heard| if heard[18] == 2 { vec![0; 19] } else { polite(heard) });
    net.run(seconds(120));
    assert!((4..=8).contains(&net.server(CONTROLLER).calls));
}
