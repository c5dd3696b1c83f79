use std::collections::BTreeMap;

use bytes::Bytes;
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::protocols::captures;
use crate::protocols::keys::Key;
use crate::topology::{Attributes, Capability, RouterId, Switching};

const SYSTEM: SystemId = SystemId([0x19, 0x20, 0, 0, 0x20, 0x01]);

fn key(algorithm: &str, secret: &str) -> Key {
    serde_json::from_value(json!({"key-id": 7, "crypto-algorithm": algorithm, "key": secret}))
        .unwrap()
}

fn hello(items: Vec<Item>) -> Hello {
    Hello { levels: Levels::Two, source: SYSTEM, holding_time: 30, lan: None, items }
}

fn lsp(items: Vec<Item>, key: Option<&Key>) -> Lsp {
    let summary =
        Summary { lifetime: 1200, id: SYSTEM.node(0).fragment(0), sequence: 1, checksum: 0 };
    Lsp::new(Level::Two, summary, Flags::default(), items, key)
}

/// A Hello that ends in these bytes.
fn hello_with(tlvs: &[u8]) -> Result<Hello, DecodeError> {
    let mut bytes = [&hello(Vec::new()).encode(None, 0), tlvs].concat();
    bytes[18] = bytes.len() as u8;
    let (Pdu::Hello(hello), _) = Pdu::decode(&bytes.into())? else { panic!() };
    Ok(hello)
}

fn captured(name: &str) -> Vec<(Pdu, Seal)> {
    captures::isis_pdus(name).into_iter().map(|it| Pdu::decode(&it.into()).unwrap()).collect()
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    let files: [(_, &[(u8, usize)]); 5] = [
        ("isis-hello-hmac-md5.pcapng", &[(16, 1)]),
        ("isis-level2-lan-adjacency.pcap", &[(16, 34), (20, 3), (25, 6)]),
        (
            "isis-p2p-adjacency.pcap",
            &[(17, 14), (18, 2), (20, 2), (24, 2), (25, 2), (26, 2), (27, 2)],
        ),
        ("isis-te-router-capability.pcap", &[(20, 1)]),
        ("isis-wide-metric-maximum.pcapng", &[(18, 1)]),
    ];
    for (name, expected) in files {
        let mut counts = BTreeMap::new();
        for (pdu, _) in captured(name) {
            let again = match pdu {
                Pdu::Hello(hello) => hello.encode(None, 0),
                Pdu::Lsp(lsp) => lsp.encode(1),
                Pdu::Snp(snp) => snp.encode(None),
            };
            *counts.entry(again[4]).or_default() += 1;
        }
        assert_eq!(Vec::from_iter(counts), expected, "{name}");
    }
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_say_what_tshark_reads_in_them() {
    let (Pdu::Lsp(lsp), _) = captured("isis-te-router-capability.pcap").remove(0) else { panic!() };
    assert_eq!(lsp.items.iter().find_map(Item::hostname), Some("vmx-18-r1"));
    let links = lsp.items.iter().filter_map(Item::link);
    let links = links.map(|it| {
        (it.metric.0, it.local.unwrap().to_string(), u64::from(it.te.unwrap().reservable))
    });
    let expected = [(10, "10.0.12.1"), (63, "10.0.13.1"), (63, "10.0.14.1")];
    assert_eq!(
        Vec::from_iter(links),
        expected.map(|(metric, at)| (metric, at.into(), 1_000_000_000))
    );

    let (_, seal) = captured("isis-hello-hmac-md5.pcapng").remove(0);
    assert!(seal.names(&key("hmac-md5", "wrong")) && !seal.is_made_with(&key("hmac-md5", "wrong")));
}

#[test]
fn names_are_written_as_operators_write_them() {
    assert_eq!(SystemId::from(RouterId([192, 0, 2, 1].into())), SYSTEM);
    assert_eq!(SYSTEM.node(10).fragment(1).to_string(), "1920.0000.2001.0a-01");
    assert_eq!(AreaAddress::try_from("49.00A1".to_owned()).unwrap().to_string(), "49.00a1");
}

#[test]
fn a_packet_links_switching_capability_ends_with_its_mtu() {
    let capability = Capability {
        switching: Switching::Packet,
        max_lsp_bandwidth: Default::default(),
        mtu: 1500,
    };
    let link = Link {
        te: Some(Attributes { capability: Some(capability), ..Default::default() }),
        ..Link::default()
    };
    let bytes = link.encode();
    assert_eq!(
        (&bytes[bytes.len() - 44..][..2], &bytes[bytes.len() - 2..]),
        (&[21, 42][..], &[5, 220][..])
    );
    assert_eq!(Link::decode(&mut &bytes[..]), Ok(link));
}

#[test]
fn a_hello_is_padded_to_any_length() {
    let bare = hello(Vec::new()).encode(None, 0).len();
    for length in bare + 2..1500 {
        assert_eq!(hello(Vec::new()).encode(None, length).len(), length);
    }
}

#[test]
fn a_digest_covers_all_but_the_lifetime_with_every_algorithm() {
    let sha = [1, 224, 256, 384, 512].map(|bits| format!("hmac-sha-{bits}"));
    for algorithm in sha.iter().map(String::as_str).chain(["hmac-md5"]) {
        let (right, wrong) = (key(algorithm, "hush"), key(algorithm, "hash"));
        let (_, seal) = Pdu::decode(&lsp(Vec::new(), Some(&right)).encode(5)).unwrap();
        assert!(seal.names(&right) && seal.is_made_with(&right) && !seal.is_made_with(&wrong));

        let mut changed = hello(Vec::new()).encode(Some(&right), 200).to_vec();
        changed[199] = 1;
        assert!(!Pdu::decode(&changed.into()).unwrap().1.is_made_with(&right));
    }
}

/// The digest was made with Python's `hmac`, by the steps of RFC 5310 §3.3.
#[test]
fn a_long_key_is_hashed_first_and_apad_stands_in_for_the_digest() {
    let bytes = lsp(Vec::new(), Some(&key("hmac-sha-1", &"x".repeat(21)))).encode(1200);
    let digest = String::from_iter(bytes[32..].iter().map(|byte| format!("{byte:02x}")));
    assert_eq!(digest, "3ad8d156d5ab58258c55ac1787add535e0d2bde4");
}

#[test]
fn a_reverse_metric_counts_only_if_it_is_alone_and_has_at_most_one_te_metric() {
    let plain = [16, 5, 3, 0, 1, 0, 0];
    let expected = ReverseMetric {
        metric: Metric(256),
        te_metric: None,
        is_for_all: true,
        may_be_unreachable: true,
    };
    assert_eq!(hello_with(&plain).unwrap().reverse_metric(), Some(expected));
    let doubled = [16, 15, 0, 0, 1, 0, 10, 18, 3, 0, 0, 1, 18, 3, 0, 0, 2];
    for tlvs in [[plain, plain].concat(), doubled.into(), [&plain[..], &doubled].concat()] {
        assert_eq!(hello_with(&tlvs).unwrap().reverse_metric(), None);
    }
}

#[test]
fn a_bad_tlv_spoils_a_hello_but_not_an_lsp() {
    assert_eq!(hello_with(&[240, 1, 9]), Err(DecodeError::Tlv(240)));
    assert_eq!(hello_with(&[99, 2, 0]), Err(DecodeError::Truncated));
    let (Pdu::Lsp(decoded), _) = Pdu::decode(&lsp(vec![Item::Other(134)], None).encode(9)).unwrap()
    else {
        panic!()
    };
    assert_eq!(decoded.items, [Item::Other(134)]);
}

#[test]
fn only_a_purge_may_have_a_wrong_checksum() {
    let spoilt = |lifetime| {
        let mut bytes = lsp(Vec::new(), None).encode(lifetime).to_vec();
        bytes[23] ^= 1;
        Pdu::decode(&bytes.into()).err()
    };
    assert_eq!([spoilt(1), spoilt(0)], [Some(DecodeError::Checksum), None]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_tlv_that_decodes_is_the_same_after_it_is_encoded(
        kind in prop::sample::select(&[1, 6, 9, 16, 22, 129, 132, 134, 135, 137, 232, 236, 240, 242, 250][..]),
        value in prop::collection::vec(prop_oneof![0..12u8, 0..34u8, any::<u8>()], 0..40),
    ) {
        let mut items = Item::decode_all(kind, &value).unwrap_or_default();
        items.retain(|it| !matches!(it, Item::Other(_)) && it.link().is_none_or(|it| it.te.is_none()));
        let (decoded, _) = Pdu::decode(&hello(items.clone()).encode(None, 0)).unwrap();
        prop_assert_eq!(decoded, Pdu::Hello(hello(items)));
    }

    #[test]
    fn a_pdu_that_is_cut_short_is_an_error_whatever_else_is_wrong(cut in 0..90usize, place in 10..90usize, byte: u8) {
        let mut bytes = hello(Vec::new()).encode(Some(&key("hmac-sha-1", "hush")), 90).to_vec();
        bytes[place] = byte;
        let whole = Pdu::decode(&Bytes::from(bytes.clone()));
        bytes.truncate(cut);
        prop_assert!(place == 18 || Pdu::decode(&bytes.into()).is_err(), "{whole:?}");
    }
}
