//! IS-IS by itself: adjacencies, flooding, levels and keys.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use super::net::{Net, seconds};
use crate::dataplane::{Action, Family};
use crate::lab::{Families, Network};
use crate::protocols::isis::AdjacencyState;
use crate::protocols::isis::codec::{Flags, Item, Level, Lsp, Pdu, Summary, SystemId};
use crate::protocols::keys::Key;

const STRANGER: SystemId = SystemId([9; 6]);

fn line(routers: usize) -> Net {
    Net::with_isis(Network::numbered(routers, &Vec::from_iter((1..routers).map(|it| (it, it + 1)))))
}

fn levels_up(net: &Net, router: usize, interface: &str) -> Vec<Level> {
    let adjacencies = net.circuit(router, interface).adjacencies.adjacency.into_iter();
    adjacencies.filter(|it| it.state == AdjacencyState::Up).map(|it| it.level).collect()
}

fn mismatch(net: &Net, router: usize) -> String {
    net.circuit(router, "eth1").mismatch.unwrap_or_default()
}

/// Its type and its metric.
fn route(net: &Net, router: usize, prefix: &str) -> Option<(Json, u32)> {
    let found = net.isis(router).routes.into_iter().find(|it| it.prefix.to_string() == prefix)?;
    Some((json!(found.route_type), found.metric))
}

fn lsp(system: SystemId, fragment: u8, sequence: u32, items: Vec<Item>, key: Option<&Key>) -> Lsp {
    let summary =
        Summary { lifetime: 100, id: system.node(0).fragment(fragment), sequence, checksum: 0 };
    Lsp::new(Level::Two, summary, Flags::default(), items, key)
}

/// Each LSP's ID, sequence number and checksum, and whether it is purged.
fn database(net: &Net, router: usize) -> Vec<(String, u32, u16, bool)> {
    let lsps = net.isis(router).database.into_iter();
    lsps.map(|it| (it.lsp_id, it.sequence, it.checksum, it.remaining_lifetime == 0)).collect()
}

#[test]
fn both_families_are_routed_as_ospf_routes_them() {
    let mut network = Network::numbered(6, &[(1, 2), (1, 2), (2, 3), (1, 4), (4, 3), (5, 6)]);
    network.links[3].is_unnumbered = true;
    network.add_lan(&[2, 3, 4], crate::lab::LanKind::Broadcast, 10);
    network.families = Families::Both;
    let (mut isis, ospf) =
        (Net::with_isis(network.clone()).converged(), Net::of(network).converged());
    for router in 1..=6 {
        assert_eq!(isis.routes(router), ospf.routes(router), "{router}");
    }
    isis.run(seconds(1));
    isis.assert_no_loss();
}

#[test]
fn a_level_1_router_leaves_its_area_by_the_nearest_attached_one() {
    let mut net = line(5);
    let places =
        [("level-1", 1), ("level-1", 1), ("level-all", 1), ("level-all", 2), ("level-1", 2)];
    (1..)
        .zip(places)
        .for_each(|(router, (levels, area))| net.place(router, levels, &format!("49.000{area}")));
    let mut net = net.converged();
    assert_eq!(
        [levels_up(&net, 3, "eth1"), levels_up(&net, 3, "eth2")],
        [[Level::One], [Level::Two]]
    );
    assert_eq!(route(&net, 1, "0.0.0.0/0"), Some((json!("level-1-default"), 20)));
    assert_eq!(route(&net, 4, "192.0.2.1/32"), Some((json!("level-2"), 30)));
    assert_eq!([route(&net, 1, "192.0.2.5/32"), route(&net, 3, "0.0.0.0/0")], [None, None]);
    assert_eq!([mismatch(&net, 3), mismatch(&net, 4)], ["", ""]);
    net.run(seconds(1));
    net.assert_no_loss();

    net.set_port(3, 4, false);
    net.run(seconds(2));
    assert_eq!(route(&net, 1, "0.0.0.0/0"), None);
}

#[test]
fn a_path_inside_the_area_beats_a_shorter_one_in_level_2() {
    let mut net = Net::with_isis(Network::numbered(3, &[(1, 2), (2, 3), (1, 3)]));
    (1..=3).for_each(|router| net.place(router, "level-all", "49.0001"));
    net.configure_circuit(1, json!({"name": "eth2", "level-type": "level-2"}));
    let net = net.converged();
    assert_eq!(levels_up(&net, 1, "eth1"), Level::BOTH);
    assert_eq!(route(&net, 1, "192.0.2.3/32"), Some((json!("level-1"), 20)));
}

#[test]
fn what_the_ends_disagree_on_shows_at_both_until_it_is_mended() {
    let cases: [(fn(&mut Net), _); 4] = [
        (
            |net| net.place(2, "level-2", "49.0001"),
            "the sender is in level 2, and we are in level 1",
        ),
        (
            |net| net.place(2, "level-1", "49.0002"),
            "the sender is in area 49.0002, and we are in 49.0001",
        ),
        (
            |net| net.configure_circuit(2, json!({"name": "eth1", "interface-type": "broadcast"})),
            "the sender's circuit is broadcast, and ours is point-to-point",
        ),
        (
            |net| net.configure_isis(2, json!({"system-id": "1920.0000.2001"})),
            "the sender has our own system ID, 1920.0000.2001",
        ),
    ];
    for (spoil, message) in cases {
        let mut net = line(2);
        (1..=2).for_each(|router| net.configure_isis(router, json!({"level-type": "level-1"})));
        spoil(&mut net);
        let mut net = net.converged();
        assert_eq!((mismatch(&net, 1).as_str(), levels_up(&net, 1, "eth1")), (message, vec![]));
        assert!(
            !mismatch(&net, 2).is_empty()
                && net.circuit(1, "eth1").statistics.unwrap().rejected > 0
        );

        let link = json!({"name": "eth1", "interface-type": "point-to-point"});
        let same = json!({"level-type": "level-1", "area-address": ["49.0001"], "system-id": "0000.0000.0002", "interfaces": {"interface": link}});
        net.configure_isis(2, same);
        net.run(seconds(5));
        assert_eq!(
            (mismatch(&net, 1).as_str(), levels_up(&net, 1, "eth1")),
            ("", vec![Level::One])
        );
    }
}

#[test]
fn a_link_that_works_one_way_has_no_adjacency() {
    let mut net = line(2).converged();
    net.set_isis_wire(|from, _| from == 1);
    net.run(seconds(5));
    assert_eq!([1, 2].map(|router| net.routes(router).len()), [0, 0]);
    assert_eq!(net.circuit(2, "eth1").adjacencies.adjacency[0].state, AdjacencyState::Init);
}

#[test]
fn a_neighbor_without_the_handshake_is_taken_at_its_word() {
    let mut net = line(2);
    net.set_isis_wire(|_, pdu| {
        if let Pdu::Hello(hello) = pdu {
            hello.items.retain(|it| !matches!(it, Item::Handshake(_)));
        }
        true
    });
    assert_eq!(route(&net.converged(), 1, "192.0.2.2/32"), Some((json!("level-2"), 10)));
}

fn lan_of_two() -> Net {
    let mut network = Network::numbered(2, &[]);
    network.add_lan(&[0, 1], crate::lab::LanKind::Broadcast, 10);
    Net::with_isis(network)
}

#[test]
fn a_hello_on_a_lan_that_names_only_its_own_level_leaves_the_other_alone() {
    for (levels, up) in [("level-all", &Level::BOTH[..]), ("level-2", &[Level::Two])] {
        let mut net = lan_of_two();
        net.place(1, levels, "49.0001");
        net.place(2, "level-all", "49.0001");
        net.set_isis_wire(|_, pdu| {
            if let Pdu::Hello(hello) = pdu {
                hello.levels = hello.lan.unwrap().level.into();
            }
            true
        });
        let mut net = net.converged();
        net.run(seconds(5));
        assert_eq!((&levels_up(&net, 1, "eth1")[..], mismatch(&net, 1).as_str()), (up, ""));
        net.assert_no_loss();
    }
}

#[test]
fn two_routers_with_one_system_id_do_not_unsettle_a_third() {
    let mut network = Network::numbered(3, &[]);
    network.add_lan(&[0, 1, 2], crate::lab::LanKind::Broadcast, 10);
    let mut net = Net::with_isis(network);
    net.configure_isis(3, json!({"system-id": "1920.0000.2002"}));
    let (hellos, mut net) = (std::rc::Rc::new(std::cell::Cell::new(0)), net.started());
    let count = hellos.clone();
    net.set_isis_wire(move |from, pdu| {
        count.set(count.get() + usize::from(from == 1 && matches!(pdu, Pdu::Hello(_))));
        true
    });
    net.run(seconds(10));
    assert!(hellos.get() < 20 && levels_up(&net, 1, "eth1") == [Level::Two]);
    assert!(
        net.circuit(1, "eth1").statistics.unwrap().last_discard.unwrap().contains("another MAC")
    );
}

#[test]
fn a_link_that_lacks_a_family_at_one_end_loops_no_packet() {
    let mut network =
        Network { families: Families::Both, ..Network::numbered(3, &[(1, 2), (2, 3), (1, 3)]) };
    network.links[2].cost = 100;
    let mut net = Net::with_isis(network);
    let address = net.address(3, 2).into();
    net.set_isis_wire(move |_, pdu| {
        if let Pdu::Hello(hello) = pdu
            && hello.items.contains(&Item::Address(address))
        {
            hello.items.retain(|it| *it != Item::Protocol(Family::Ipv6));
        }
        true
    });
    let mut net = net.converged();
    net.run(seconds(1));
    assert_eq!((net.ways(2, 3), net.probes().looped), (vec![vec!["eth2".into()], vec![]], 0));
}

#[test]
fn a_default_route_in_level_1_is_not_told_to_level_2() {
    let mut net = line(3);
    net.place(1, "level-1", "49.0001");
    net.place(2, "level-all", "49.0001");
    net.configure(1, json!({"interfaces": {"interface": {"name": "eth1", "ipv4": {"address": {"ip": "10.9.9.9", "prefix-length": 0}}}}}));
    let net = net.converged();
    assert_eq!([2, 3].map(|it| route(&net, it, "0.0.0.0/0").is_some()), [true, false]);
}

#[test]
fn a_router_that_restarts_with_a_new_key_outdoes_the_lsp_that_has_the_old_one() {
    let key = |id: u8| json!({"key-id": id, "key": format!("secret {id}")});
    let mut net = line(2);
    net.configure_isis(1, json!({"authentication": {"level-2": {"key": [key(1), key(2)]}}}));
    net.configure_isis(2, json!({"authentication": {"level-2": {"key": key(1)}}}));
    let mut net = net.converged();
    net.kill(2);
    for router in [1, 2] {
        net.delete(router, "routing/control-plane-protocols/control-plane-protocol=ebb-isis:isis,main/isis/authentication/level-2/key=1");
    }
    net.configure_isis(
        2,
        json!({"hostname": "new", "authentication": {"level-2": {"key": key(2)}}}),
    );
    net.boot(2);
    net.run(seconds(5));
    assert_eq!(net.lsps_of(1, 2)[0].dynamic_hostname.as_deref(), Some("new"));
}

#[test]
fn the_databases_agree_though_a_third_of_all_pdus_are_lost() {
    for seed in 0..5 {
        let mut network = Network::numbered(7, &[(1, 5), (5, 6), (6, 7), (7, 2)]);
        network.add_lan(&[0, 1, 2, 3], crate::lab::LanKind::Broadcast, 10);
        let (mut net, mut random) =
            (Net::with_isis(network), Xoshiro256PlusPlus::seed_from_u64(seed));
        net.set_isis_wire(move |_, pdu| matches!(pdu, Pdu::Hello(_)) || !random.random_bool(0.33));
        let mut net = net.started();
        net.run(seconds(200));
        assert!((2..=7).all(|it| database(&net, it) == database(&net, 1)), "seed {seed}");
        assert_eq!(database(&net, 1).len(), 8);
    }
}

#[test]
fn a_large_lsp_is_cut_into_fragments_which_are_purged_when_they_are_empty() {
    let mut net = line(3);
    net.configure_isis(1, json!({"lsp-mtu": 512}));
    let addresses = (0..4000).map(|it: u32| std::net::Ipv4Addr::from(0xc612_0000 + it).into());
    addresses
        .clone()
        .for_each(|it| drop(net.fabric.execute(0, Action::AddAddress("lo".into(), it))));
    let mut net = net.converged();
    net.stop_probes();
    assert!(net.routes(3).len() > 4000 && net.lsps_of(3, 1).len() > 100);
    assert_eq!(database(&net, 3), database(&net, 1));

    net.take_lsps(1);
    net.configure_circuit(1, json!({"name": "eth1", "metric": 11}));
    net.run(seconds(25));
    assert!(net.take_lsps(1).len() <= 2, "only the link and its subnet have changed");

    net.delete(1, "routing/control-plane-protocols/control-plane-protocol=ebb-isis:isis,main/isis/interfaces/interface=lo");
    net.run(seconds(2));
    assert!(
        net.routes(3).len() < 4 && net.lsps_of(3, 1).iter().any(|it| it.remaining_lifetime == 0)
    );
    net.run(seconds(61));
    assert!(net.lsps_of(3, 1).len() <= 2);
}

#[test]
fn an_lsp_is_refreshed_while_its_router_lives_and_then_ages_out() {
    let mut net = line(3);
    net.configure_isis(3, json!({"lsp-lifetime": 40, "lsp-refresh": 20}));
    let mut net = net.converged();
    net.run(seconds(50));
    net.assert_no_loss();
    net.stop_probes();
    net.kill(3);
    net.run(seconds(41));
    assert!(
        matches!(&net.lsps_of(1, 3)[..], [it] if it.remaining_lifetime == 0 && it.neighbor.is_empty())
    );
    net.run(seconds(61));
    assert_eq!(net.lsps_of(1, 3), []);
}

#[test]
fn an_lsp_in_our_name_is_outdone_or_purged_and_never_passed_on() {
    let mut net = line(3).converged();
    let forged =
        |fragment| lsp(net.system_id(2), fragment, 500, vec![Item::Hostname("old".into())], None);
    [forged(0), forged(7)].into_iter().for_each(|lsp| net.inject_pdu(1, 2, lsp.encode(100)));
    net.run(seconds(1));
    let seen = net.lsps_of(2, 2).into_iter().map(|it| (it.sequence, it.dynamic_hostname));
    assert_eq!(Vec::from_iter(seen), [(501, Some("r2".into())), (500, None)]);
    assert!(net.take_lsps(2).iter().all(|it| !it.items.contains(&Item::Hostname("old".into()))));
    net.assert_no_loss();
}

#[test]
fn sequence_numbers_that_have_run_out_begin_again() {
    let mut net = line(2).converged();
    net.inject_pdu(1, 2, lsp(net.system_id(2), 0, u32::MAX, Vec::new(), None).encode(100));
    net.run(seconds(2));
    assert_eq!(net.lsps_of(1, 2)[0].remaining_lifetime, 0);
    net.run(seconds(130));
    assert!(net.lsps_of(1, 2)[0].sequence < 5 && route(&net, 1, "192.0.2.2/32").is_some());
}

#[test]
fn malformed_pdus_are_counted_and_change_nothing() {
    let mut net = line(2).converged();
    let (before, good) =
        (database(&net, 2), lsp(STRANGER, 0, 1, vec![Item::Hostname("x".into())], None).encode(9));
    let cut = (1..good.len()).map(|length| good.slice(..length));
    let flipped = (12..good.len()).map(|place| {
        let mut bytes = good.to_vec();
        bytes[place] ^= 0x10;
        bytes.into()
    });
    let bad = Vec::from_iter(cut.chain(flipped));
    bad.iter().for_each(|bytes| net.inject_pdu(1, 2, bytes.clone()));
    let statistics = net.circuit(2, "eth1").statistics.unwrap();
    assert_eq!((statistics.malformed, database(&net, 2)), (bad.len() as u64, before));
    assert_eq!(statistics.last_discard.unwrap(), "malformed PDU: its checksum is wrong");
    net.assert_no_loss();
}

fn set_keys(net: &mut Net, router: usize, keys: &Json) {
    net.configure_circuit(router, json!({"name": "eth1", "hello-authentication": {"key": keys}}));
    net.configure_isis(router, json!({"authentication": {"level-2": {"key": keys}}}));
}

#[test]
fn a_wrong_or_missing_key_shows_and_keeps_the_adjacency_down() {
    let md5 = |key| json!({"key-id": 1, "key": key, "crypto-algorithm": "hmac-md5"});
    let cases = [
        (md5("other"), "the sender's HMAC-MD5 key for Hellos is not the same as ours"),
        (
            json!({"key-id": 2, "key": "hush"}),
            "the sender authenticates Hellos with key 2, and we with HMAC-MD5",
        ),
        (json!([]), "the sender authenticates Hellos with nothing, and we with HMAC-MD5"),
    ];
    for (theirs, message) in cases {
        let mut net = line(2);
        set_keys(&mut net, 1, &md5("hush"));
        set_keys(&mut net, 2, &theirs);
        let net = net.converged();
        assert_eq!((mismatch(&net, 1).as_str(), net.routes(1).len()), (message, 0));
        assert!(
            !mismatch(&net, 2).is_empty()
                && net.circuit(1, "eth1").statistics.unwrap().rejected > 0
        );
    }
}

#[test]
fn an_unsigned_lsp_and_a_purge_made_of_a_signed_one_are_dropped() {
    let (mut net, key) =
        (line(2), json!({"key-id": 1, "key": "hush", "crypto-algorithm": "hmac-sha-256"}));
    (1..=2).for_each(|router| set_keys(&mut net, router, &key));
    let mut net = net.converged();
    let (before, signed) = (database(&net, 2), net.take_lsps(1).pop().unwrap());
    net.inject_pdu(1, 2, lsp(STRANGER, 0, 1, Vec::new(), None).encode(100));
    net.inject_pdu(1, 2, signed.encode(0));
    assert_eq!(
        (net.circuit(2, "eth1").statistics.unwrap().rejected, database(&net, 2)),
        (2, before)
    );

    let key = serde_json::from_value(key).unwrap();
    net.inject_pdu(1, 2, lsp(STRANGER, 0, 1, Vec::new(), Some(&key)).encode(100));
    assert_eq!(database(&net, 2).len(), 3);
}

#[test]
fn keys_roll_over_by_the_clock_and_the_lsps_are_signed_anew() {
    let at = |second: u8| format!("1970-01-01T00:00:{second:02}Z");
    let old = json!({"key-id": 1, "key": "old", "crypto-algorithm": "hmac-md5", "accept-lifetime": {"end-date-time": at(20)}});
    let keys =
        json!([old, {"key-id": 2, "key": "new", "send-lifetime": {"start-date-time": at(10)}}]);
    let mut net = line(2);
    (1..=2).for_each(|router| set_keys(&mut net, router, &keys));
    let mut net = net.converged();
    net.run(seconds(25));
    net.assert_no_loss();
    net.kill(2);
    net.boot(2);
    net.run(seconds(10));
    let circuit = net.circuit(2, "eth1");
    assert_eq!((circuit.key_in_use, circuit.statistics.unwrap().rejected), (Some(2), 0));
    assert!(route(&net, 2, "192.0.2.1/32").is_some());
}

#[test]
fn ospf_runs_beside_it_is_preferred_and_is_drained_with_it() {
    let mut net = Net::with_isis(Network::built_in());
    for router in 1..=5 {
        let ospf = Network::built_in().config(router - 1, "")["ietf-routing:routing"].take();
        net.configure(router, json!({"routing": ospf}));
    }
    let mut net = net.converged();
    net.shutdown(2, 3);
    net.await_phase(2, crate::drain::state::Phase::ShutDown);
    assert_eq!(net.report(2, "work").unwrap().interface[0].protocol.len(), 2);
    net.restore(2);
    net.delete(5, "routing/control-plane-protocols/control-plane-protocol=ebb-isis:isis,main");
    net.run(seconds(3));
    net.assert_no_loss();
}
