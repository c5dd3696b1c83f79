//! Adjacencies, flooding and ageing.

use std::net::{IpAddr, Ipv4Addr};

use proptest::prelude::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::net::{Net, ospf_packet, seconds};
use crate::drain::state::Phase;
use crate::protocols::ospf::Version::V2;
use crate::protocols::ospf::codec::{
    Cost, Description, DescriptionFlags, Destination, Kind, Lsa, LsaBody, LsaId, LsaType, Message,
    NetworkLsa, Options, Packet, RouterLsa, Sequence, SummaryLsa,
};
use crate::topology::RouterId;

const SUMMARY: LsaType = LsaType(3);

/// Which instance of each LSA a router holds.
fn instances(net: &Net, router: usize) -> Vec<(LsaType, Ipv4Addr, RouterId, u32)> {
    net.ospf(router)
        .database
        .iter()
        .map(|lsa| (lsa.lsa_type, lsa.lsa_id, lsa.adv_router, lsa.seq_num))
        .collect()
}

fn assert_synchronized(net: &Net, routers: usize) {
    (2..=routers).for_each(|router| {
        assert_eq!(instances(net, router), instances(net, 1), "router {router}")
    });
}

/// LSAs of a router that is not there.
fn strangers(ls_type: LsaType, count: u32) -> Vec<Lsa> {
    let lsas = (0..count).map(|number| {
        let id = LsaId {
            ls_type,
            advertising_router: RouterId([9; 4].into()),
            link_state_id: (0xc800_0000 + number).into(),
        };
        let destination = Destination::Prefix(IpAddr::from(id.link_state_id).into());
        Lsa::new(
            V2,
            id,
            Options::EXTERNAL,
            Sequence::INITIAL,
            LsaBody::Summary(SummaryLsa { destination, metric: 1 }),
        )
    });
    lsas.collect()
}

#[test]
fn a_drain_completes_with_a_fifth_of_all_packets_lost() {
    for seed in 0..20 {
        let mut random = StdRng::seed_from_u64(seed);
        let lossy = move |_, packet: &mut Packet| {
            matches!(packet.message, Message::Hello(_)) || random.random_bool(0.8)
        };
        let mut net = Net::five().with_wire(lossy).converged();
        net.stop_probes();
        net.shutdown(2, 3);
        net.await_phase(2, Phase::ShutDown);
        net.restore(2);
        net.run(seconds(60));
        assert_synchronized(&net, 5);
        assert_eq!(
            (net.cost(2, 3), net.cost(3, 2)),
            (Some(Cost(10)), Some(Cost(10))),
            "seed {seed}"
        );
    }
}

#[test]
fn a_large_database_is_exchanged_in_both_roles_within_the_mtu() {
    let mut net = Net::new(4, &[(1, 2), (2, 3), (3, 4)]).converged();
    net.stop_probes();
    net.inject_lsas(4, 3, &strangers(SUMMARY, 1000));
    net.set_wire(|_, packet| {
        assert!(ospf_packet(packet.router_id, packet.message.clone()).len() <= 1480);
        true
    });
    for router in [1, 4] {
        net.kill(router);
        net.boot(router);
    }
    net.run(seconds(10));
    assert_eq!(instances(&net, 1).len(), 1004);
    assert_synchronized(&net, 4);
}

#[test]
fn lsas_are_refreshed_and_those_of_a_dead_router_age_out() {
    let mut net = Net::new(3, &[(1, 2), (2, 3)]).converged();
    net.stop_probes();
    net.kill(3);
    net.run(seconds(3500));
    assert_eq!(instances(&net, 1).len(), 3);
    net.run(seconds(200));
    let database = net.ospf(1).database;
    assert!(database.len() == 2 && database.iter().all(|lsa| lsa.age.0 < 1800), "{database:?}");
    assert_synchronized(&net, 2);
}

#[test]
fn a_link_local_lsa_goes_no_further_and_other_opaque_ones_do() {
    let mut net = Net::new(3, &[(1, 2), (2, 3)]).converged();
    net.set_wire(|_, packet| {
        let Message::Update(lsas) = &packet.message else { return true };
        assert!(lsas.iter().all(|lsa| lsa[3] != 9));
        true
    });
    let lsas = [9, 10, 11].map(LsaType).map(|ls_type| strangers(ls_type, 1));
    net.inject_lsas(1, 2, &lsas.concat());
    assert_eq!(instances(&net, 3).len(), 5);
}

#[test]
fn an_lsa_in_our_name_that_we_do_not_want_is_flushed() {
    let mut net = Net::new(2, &[(1, 2)]).converged();
    let id = V2.lsa_id(Kind::Extended, net.router_id(2), 77);
    net.inject_lsas(1, 2, &[Lsa::new(V2, id, Options::EXTERNAL, Sequence(5), LsaBody::Opaque)]);
    assert!(net.take_lsas(2).iter().any(|lsa| (lsa.header.id, lsa.header.age.0) == (id, 3600)));
    assert_eq!(instances(&net, 2).len(), 2);
}

#[test]
fn the_sequence_number_wraps() {
    let mut net = Net::new(3, &[(1, 2), (2, 3)]).converged();
    let last = Lsa::new(
        V2,
        V2.router_lsa_id(net.router_id(2)),
        Options::EXTERNAL,
        Sequence::MAX,
        LsaBody::Router(RouterLsa::default()),
    );
    net.inject_lsas(1, 2, &[last]);
    net.run(seconds(10));
    assert_eq!((instances(&net, 3)[1].3, net.cost(2, 3)), (0x8000_0001, Some(Cost(10))));
    assert_synchronized(&net, 3);
}

#[test]
fn a_second_instance_within_min_ls_arrival_is_not_acknowledged() {
    let mut net = Net::new(2, &[(1, 2)]).converged();
    let first = strangers(SUMMARY, 1);
    let second =
        [Lsa::new(V2, first[0].header.id, Options::EXTERNAL, Sequence(1), first[0].body.clone())];
    net.inject_lsas(1, 2, &first);
    net.set_wire(|_, packet| {
        assert!(!matches!(packet.message, Message::Acknowledgment(_)));
        true
    });
    net.inject_lsas(1, 2, &second);
    net.run(seconds(1));
    net.set_wire(|_, _| true);
    net.inject_lsas(1, 2, &second);
    assert_eq!(instances(&net, 2)[2].3, 1);
}

#[test]
fn a_quick_drain_and_restore_are_paced_so_that_both_arrive() {
    let at_once = serde_json::json!({"loop-free": {"enabled": false}});
    let mut net = Net::five().with_policy(&at_once).converged();
    net.drain(2, 3);
    net.run(seconds(1) / 10);
    assert_eq!(net.cost(3, 2), Some(Cost::MAX));
    net.delete(2, "graceful-shutdown/request=work");
    net.run(seconds(3) / 2);
    assert_eq!((net.cost(2, 3), net.cost(3, 2)), (Some(Cost(10)), Some(Cost(10))));
}

#[test]
fn a_mismatch_keeps_the_adjacency_down_and_says_why() {
    let mut net = Net::new(2, &[(1, 2)]);
    net.configure_ospf(2, json!({"name": "eth1", "hello-interval": 2}));
    let mut net = net.started();
    net.run(seconds(5));
    let interface = &net.ospf(1).interfaces[0];
    assert!(interface.neighbors.neighbor.is_empty());
    let reason = interface.statistics.as_ref().unwrap().last_discard.as_deref();
    assert_eq!(reason, Some("the sender's hello interval is 2 s, and ours is 1 s"));
}

#[test]
fn a_larger_mtu_is_refused_unless_ignored_and_zero_is_accepted() {
    for (mtu, ignore, forms) in [(9000, false, false), (9000, true, true), (0, false, true)] {
        let mut net = Net::new(2, &[(1, 2)]).with_wire(move |from, packet| {
            if let (Message::Description(description), 2) = (&mut packet.message, from) {
                description.mtu = mtu;
            }
            true
        });
        net.configure_ospf(1, json!({"name": "eth1", "mtu-ignore": ignore}));
        let mut net = net.started();
        net.run(seconds(10));
        assert_eq!(net.cost(1, 2).is_some(), forms, "MTU {mtu}");
    }
}

#[test]
fn late_copies_of_an_opening_do_not_leave_the_slave_waiting_for_ever() {
    let mut net = Net::new(2, &[(1, 2)]).converged();
    net.set_wire(|_, packet| !matches!(packet.message, Message::Description(_)));
    let flags = DescriptionFlags { init: true, more: true, master: true };
    let (options, headers) = (Options::EXTERNAL, Vec::new());
    let opening = Description { mtu: 1500, options, flags, sequence: 7, headers };
    for _ in 0..2 {
        net.inject(2, 1, ospf_packet(net.router_id(2), Message::Description(opening.clone())));
    }
    net.set_wire(|_, _| true);
    net.run(seconds(10));
    assert_eq!((net.cost(1, 2), net.cost(2, 1).is_some()), (None, true));
    net.run(seconds(10));
    assert!(net.cost(1, 2).is_some());
}

#[test]
fn a_bad_lsa_is_counted_and_spoils_no_other() {
    let mut net = Net::new(2, &[(1, 2)]).converged();
    let mut lsas: Vec<_> =
        strangers(SUMMARY, 2).iter().map(|lsa| lsa.encode(lsa.header.age).to_vec()).collect();
    lsas[0][25] ^= 1;
    let message = Message::Update(lsas.into_iter().map(Into::into).collect());
    let packet = ospf_packet(net.router_id(1), message);
    net.inject(1, 2, packet.slice(..30));
    net.inject(1, 2, packet);
    assert_eq!(net.ospf(2).interfaces[0].statistics.as_ref().unwrap().malformed, 2);
    assert_eq!(instances(&net, 2).len(), 3);
}

#[test]
fn a_malformed_lsa_in_the_neighbors_database_does_not_keep_the_adjacency_down() {
    let mut net = Net::new(2, &[(1, 2)]).converged();
    let id = V2.lsa_id(Kind::Extended, RouterId([9; 4].into()), 1);
    let lsa = move |body| Lsa::new(V2, id, Options::EXTERNAL, Sequence::INITIAL, body);
    net.inject_lsas(2, 1, &[lsa(LsaBody::Opaque)]);
    // Read as TLVs, this overruns the LSA.
    let overrun =
        lsa(LsaBody::Network(NetworkLsa { mask_or_options: 0x1_0040, routers: Vec::new() }));
    net.set_wire(move |_, packet| {
        if let Message::Update(lsas) = &mut packet.message {
            let opaque =
                lsas.iter_mut().filter(|lsa| lsa[3..8] == overrun.encode(overrun.header.age)[3..8]);
            opaque.for_each(|lsa| *lsa = overrun.encode(overrun.header.age));
        }
        true
    });
    net.kill(2);
    net.boot(2);
    net.run(seconds(10));
    assert_eq!((net.ospf(2).routes.len(), instances(&net, 2).len()), (1, 2));
}

#[test]
fn a_new_router_id_and_a_removed_interface_take_effect_at_once() {
    let mut net = Net::five().converged();
    net.configure(4, json!({"routing": {"router-id": "192.0.2.44"}}));
    net.delete(5, "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv2,main/ospf/areas/area=0.0.0.0/interfaces/interface=eth1");
    net.run(seconds(1) / 10);
    assert_eq!((net.cost(3, 4), net.cost(2, 5)), (None, None));
    net.run(seconds(10));
    let before = net.probes();
    net.run(seconds(1));
    assert_eq!((net.probes() - before).lost, 0);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// The damage is inside valid checksums, so that it reaches the state machines.
    #[test]
    fn the_network_recovers_from_a_spell_of_damaged_packets(seed: u64) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut net = Net::new(3, &[(1, 2), (2, 3), (1, 3)]).with_wire(move |_, packet| {
            match &mut packet.message {
                _ if random.random_bool(0.7) => {}
                Message::Hello(hello) => hello.neighbors.clear(),
                Message::Description(description) => match random.random_range(0..4) {
                    0 => description.sequence = description.sequence.wrapping_add(1),
                    1 => description.flags.master ^= true,
                    2 => description.flags.more ^= true,
                    _ => description.headers.iter_mut().for_each(|header| header.sequence = Sequence(random.random())),
                },
                Message::Request(ids) => ids[0].link_state_id = [7; 4].into(),
                Message::Acknowledgment(headers) => headers[0].checksum ^= 1,
                Message::Update(lsas) => {
                    let Lsa { header, body, .. } = Lsa::decode(V2, lsas[0].clone()).unwrap();
                    lsas[0] = Lsa::new(V2, header.id, header.options, Sequence(random.random()), body).encode(header.age);
                }
            }
            true
        }).started();
        net.run(seconds(20));
        net.set_wire(|_, _| true);
        net.set_port(1, 2, false);
        net.set_port(1, 3, false);
        net.set_port(2, 3, false);
        net.run(seconds(1));
        for (a, b) in [(1, 2), (1, 3), (2, 3)] {
            net.set_port(a, b, true);
        }
        net.run(seconds(30));
        assert_synchronized(&net, 3);
        prop_assert_eq!(net.ospf(1).routes.len(), 3);
    }
}
