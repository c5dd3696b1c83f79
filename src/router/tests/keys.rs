//! Authentication, in both versions.

use std::cell::RefCell;
use std::rc::Rc;

use serde_json::{Value as Json, json};

use super::net::{Net, seconds};
use crate::lab::Network;
use crate::protocols::keys::Algorithm;
use crate::protocols::ospf::codec::{Ends, Message, Recipe, Signer};

fn set_keys(net: &mut Net, router: usize, keys: &Json) {
    net.configure_ospf(router, json!({"name": "eth1", "authentication": {"key": keys}}));
}

fn pair(keys: [Json; 2]) -> Net {
    let mut net = Net::dual(Network::numbered(2, &[(1, 2)]));
    (1..=2)
        .zip(&keys)
        .filter(|(_, it)| !it.is_null())
        .for_each(|(router, it)| set_keys(&mut net, router, it));
    net
}

fn at(second: u8) -> String {
    format!("1970-01-01T00:00:{second:02}Z")
}

fn in_use(net: &Net, router: usize) -> Option<u16> {
    net.ospf_interface(router, "eth1")[1].key_in_use
}

fn rejected(net: &Net, router: usize) -> u64 {
    net.ospf_interface(router, "eth1").into_iter().map(|it| it.statistics.unwrap().rejected).sum()
}

#[test]
fn keys_roll_over_by_the_clock_without_a_dropped_packet() {
    let old = json!({"key-id": 1, "key": "old", "crypto-algorithm": "hmac-sha-1", "accept-lifetime": {"end-date-time": at(40)}});
    let new =
        |start| json!({"key-id": 2, "key": "new", "send-lifetime": {"start-date-time": at(start)}});
    let mut net = pair([json!([old, new(20)]), json!([old, new(30)])]).converged();
    let keys = [(); 3].map(|()| {
        net.run(seconds(10));
        [in_use(&net, 1), in_use(&net, 2)].map(Option::unwrap)
    });
    net.run(seconds(30));
    assert_eq!((keys, rejected(&net, 1) + rejected(&net, 2)), ([[1, 1], [2, 1], [2, 2]], 0));
    net.assert_no_loss();
}

#[test]
fn adding_a_key_changes_nothing_and_the_last_one_outlives_its_time_in_ospfv2() {
    let until = json!({"end-date-time": at(20)});
    let key = json!({"key-id": 1, "key": "only", "send-lifetime": until, "accept-lifetime": until});
    let mut net = pair([key.clone(), key]).converged();
    set_keys(&mut net, 1, &json!({"key-id": 2, "key": "next"}));
    net.run(seconds(5));
    assert_eq!(in_use(&net, 1), Some(1));
    for version in net.versions() {
        net.delete(1, &format!("routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv{version},main/ospf/areas/area=0.0.0.0/interfaces/interface=eth1/authentication/key=2"));
    }
    net.run(seconds(60));
    let [v2, v3] = &net.ospf_interface(1, "eth1")[..] else { panic!() };
    assert_eq!((v2.key_in_use, &v2.mismatch, v2.neighbors.neighbor.len()), (Some(1), &None, 1));
    assert_eq!(
        (v3.mismatch.as_deref(), v3.neighbors.neighbor.len()),
        (Some("none of our keys is in its accept-lifetime"), 0)
    );
}

#[test]
fn a_mismatch_shows_both_values_and_never_a_key() {
    let key =
        |id, text, algorithm| json!({"key-id": id, "key": text, "crypto-algorithm": algorithm});
    let ours = key(1, "hush", "hmac-sha-256");
    let cases = [
        (Json::Null, "the sender authenticates with nothing, and we with key 1"),
        (key(2, "hush", "hmac-sha-256"), "the sender authenticates with key 2, and we with key 1"),
        (
            key(1, "hush", "hmac-sha-512"),
            "the sender's digest has 64 bytes, and that of our key 1 has 32",
        ),
        (key(1, "hush!", "hmac-sha-256"), "the sender's key 1 is not the same as our key 1"),
    ];
    for (theirs, expected) in cases {
        let mut net = pair([ours.clone(), theirs]).started();
        net.run(seconds(5));
        for interface in net.ospf_interface(1, "eth1") {
            assert_eq!(
                (interface.mismatch.as_deref(), interface.neighbors.neighbor.len()),
                (Some(expected), 0)
            );
        }
        assert!(net.ospf_interface(2, "eth1").iter().all(|it| it.mismatch.is_some()));
        assert!(!format!("{:?}", net.state(1)).contains("hush"));
    }
}

#[test]
fn an_old_hello_is_not_taken_again_and_a_restart_is() {
    let key = json!({"key-id": 1, "key": "hush"});
    let first = Rc::new(RefCell::new(None));
    let mut net = pair([key.clone(), key])
        .with_wire({
            let first = first.clone();
            move |from, packet| {
                if from == 1 && matches!(packet.message, Message::Hello(_)) {
                    first.borrow_mut().get_or_insert_with(|| packet.clone());
                }
                true
            }
        })
        .converged();
    // It lists no neighbor, and would end the adjacency.
    let ends = Ends { source: net.address(1, 2).into(), destination: [224, 0, 0, 5].into() };
    let recipe = Recipe { algorithm: Algorithm::Sha256, key: b"hush", swaps_protocol_id: false };
    let signer = Signer { key_id: 1, recipe, sequence: 0 };
    net.inject(1, 2, first.take().unwrap().encode(ends, Some(signer)));
    net.run(seconds(5));
    assert_eq!(rejected(&net, 2), 1);
    net.assert_no_loss();

    net.kill(1);
    net.boot(1);
    net.run(seconds(3));
    assert_eq!((rejected(&net, 2), net.ways(1, 2)), (1, vec![vec!["eth1".into()]; 2]));
}

#[test]
fn a_swapped_protocol_id_is_named_as_such_and_can_be_matched() {
    let key = json!({"key-id": 1, "key": "hush"});
    let mut net = pair([key.clone(), key]).started();
    let key = json!({"key-id": 1, "swapped-protocol-id": true});
    let interface = json!({"name": "eth1", "authentication": {"key": key}});
    let area = json!({"area-id": "0.0.0.0", "interfaces": {"interface": interface}});
    net.configure_instance(2, 3, json!({"areas": {"area": area}}));
    net.run(seconds(5));
    assert_eq!(
        net.ospf_interface(1, "eth1")[1].mismatch.as_deref(),
        Some("the sender's key 1 has swapped-protocol-id true, and ours has false")
    );
    net.configure_instance(1, 3, json!({"areas": {"area": area}}));
    net.run(seconds(15));
    assert_eq!(net.ways(1, 2), [["eth1"]; 2]);
}
