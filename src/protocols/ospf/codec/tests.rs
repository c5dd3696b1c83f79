use proptest::prelude::*;

use super::Version::{V2, V3};
use super::*;
use crate::protocols::{captures, ospf};
use crate::topology::RouterId;

const ROUTER: RouterId = RouterId(Ipv4Addr::new(1, 1, 1, 1));

fn lsa(version: Version, id: LsaId, body: LsaBody) -> Lsa {
    Lsa::new(version, id, Options::NONE, Sequence(-5), body)
}

fn decode(version: Version, id: LsaId, body: &[u8]) -> Result<LsaBody, DecodeError> {
    lsa::decode_body(version, &lsa(version, id, LsaBody::Opaque).header, body)
}

fn extended_link(body: &[u8]) -> Result<LsaBody, DecodeError> {
    decode(V2, V2.lsa_id(Kind::Extended, ROUTER, 1), body)
}

fn ends(version: Version) -> Ends {
    let [source, destination] =
        if version == V2 { ["10.0.0.1", "224.0.0.5"] } else { ["fe80::1", "ff02::5"] };
    Ends { source: source.parse().unwrap(), destination: destination.parse().unwrap() }
}

fn request(version: Version) -> Packet {
    let message = Message::Request(vec![version.router_lsa_id(ROUTER)]);
    Packet { version, router_id: ROUTER, area: AreaId::BACKBONE, instance: 0, message }
}

/// Laid out by hand from RFC 7684 §3.1 and RFC 8379 §4.
#[rustfmt::skip]
const DRAINING: [u8; 40] = [
    0, 1, 0, 36,  1, 0, 0, 0,  192, 0, 2, 3,  10, 0, 0, 5,
    0, 7, 0, 0,
    0, 8, 0, 4,  10, 0, 0, 6,
    0, 9, 0, 8,  0, 0, 0, 2,  0, 0, 0, 4,
];

#[test]
fn the_sub_tlvs_are_laid_out_as_in_rfc_8379() {
    let link = ExtendedLink {
        link_type: LinkType::POINT_TO_POINT,
        link_id: [192, 0, 2, 3].into(),
        link_data: [10, 0, 0, 5].into(),
        graceful_shutdown: true,
        remote_address: Some([10, 0, 0, 6].into()),
        interface_ids: Some(InterfaceIds { local: 2, remote: 4 }),
        input_costs: Vec::new(),
    };
    let mut encoded = Vec::new();
    link.encode(&mut encoded);
    assert_eq!(encoded, DRAINING);
    assert_eq!(extended_link(&DRAINING), Ok(LsaBody::ExtendedLink(link)));
}

#[test]
fn unknown_tlvs_are_skipped_and_overruns_refused() {
    let after_unknown = [&[0x80, 0, 0, 1, 0xff, 0, 0, 0][..], &DRAINING].concat();
    assert_eq!(extended_link(&after_unknown), extended_link(&DRAINING));
    assert_eq!(extended_link(&DRAINING[..36]), Err(DecodeError::Truncated));
    assert_eq!(extended_link(&[&DRAINING[..], &[0, 0]].concat()), Err(DecodeError::Truncated));
}

#[test]
fn the_network_to_router_metric_counts_only_on_a_transit_link() {
    #[rustfmt::skip]
    let mut body = [0, 1, 0, 20,  2, 0, 0, 0,  10, 0, 0, 1,  10, 0, 0, 5,  0, 4, 0, 4,  33, 0, 0xff, 0xff];
    assert_eq!(extended_link(&body).unwrap().extended_links()[0].input_costs, [(33, Cost::MAX)]);
    body[4] = LinkType::POINT_TO_POINT.0;
    assert_eq!(extended_link(&body).unwrap().extended_links()[0].input_costs, []);
}

#[test]
fn the_e_router_lsa_is_laid_out_as_in_rfc_8362_with_sub_tlv_8() {
    #[rustfmt::skip]
    let bytes = [0, 0, 0, 0x13,  0, 1, 0, 20,  1, 0, 0xff, 0xff,  0, 0, 0, 2,  0, 0, 0, 4,  192, 0, 2, 3,  0, 8, 0, 0];
    let id = V3.lsa_id(Kind::Extended, ROUTER, 2);
    let body = decode(V3, id, &bytes).unwrap();
    let link = &body.extended_links()[0];
    assert_eq!((id.ls_type.0, link.graceful_shutdown), (0xa021, true));
    assert_eq!(link.interface_ids, Some(InterfaceIds { local: 2, remote: 4 }));
    assert_eq!(lsa(V3, id, body).encode(Age(0))[LsaHeader::LEN..], bytes);
}

#[test]
fn an_unknown_ospfv3_type_stays_on_its_link_without_the_u_bit() {
    let floodings = [0x2030, 0xa030, 0xc030, 0x8030, 0xe030].map(|it| V3.flooding(LsaType(it)));
    let [link, area, domain] = [Flooding::Link, Flooding::Area, Flooding::Domain].map(Some);
    assert_eq!(floodings, [link, area, domain, link, None]);
}

#[test]
fn what_follows_the_stated_length_is_ignored() {
    let bytes = [&request(V2).encode(ends(V2), None)[..], &[0xff; 12]].concat();
    assert_eq!(Packet::decode(V2, &bytes), Ok(request(V2)));
    assert!(Seal::read(&request(V2), &bytes, ends(V2)).is_ok());
}

#[test]
fn no_bit_of_a_signed_packet_can_change_unnoticed() {
    use crate::protocols::keys::Algorithm::*;
    let algorithms = [Md5, Sha1, Sha256, Sha384, Sha512];
    for (version, algorithm) in [V2, V3].into_iter().flat_map(|it| algorithms.map(|of| (it, of))) {
        let recipe = Recipe { algorithm, key: b"secret", swaps_protocol_id: false };
        let signer = Signer { key_id: 7, recipe, sequence: 9 };
        let signed = request(version).encode(ends(version), Some(signer));
        let is_believed = |bytes: &[u8], key: &[u8]| {
            let seal =
                Packet::decode(version, bytes).and_then(|it| Seal::read(&it, bytes, ends(version)));
            matches!(seal, Ok(Seal::Digest(it)) if it.is_made_with(Recipe { key, ..recipe }))
        };
        assert!(is_believed(&signed, b"secret") && !is_believed(&signed, b"Secret"));
        for place in 0..signed.len() {
            let mut bytes = signed.to_vec();
            bytes[place] ^= 4;
            assert!(!is_believed(&bytes, b"secret") && !is_believed(&signed[..place], b"secret"));
        }
    }
}

#[test]
fn recency_follows_section_13_1() {
    let base = lsa(V2, V2.router_lsa_id(ROUTER), LsaBody::Opaque).header;
    assert!(LsaHeader { sequence: Sequence(1), checksum: 0, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { checksum: base.checksum + 1, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { age: Age::MAX, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { age: Age(901), ..base }.recency(&base).is_lt());
    assert!(LsaHeader { age: Age(900), ..base }.recency(&base).is_eq());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_packet_that_decodes_can_be_encoded_again(
        version in prop::sample::select(&[V2, V3][..]),
        packet_type in 0..7u8,
        words in prop::collection::vec(prop::array::uniform4(0..30u8), 3..28),
        trailing in 0..3usize,
    ) {
        let length = 4 + 4 * (words.len() - trailing) as u8;
        let bytes = [&[version as u8, packet_type, 0, length], words.as_flattened()].concat();
        if let Ok(packet) = Packet::decode(version, &bytes) {
            Seal::read(&packet, &bytes, ends(version)).ok();
            prop_assert_eq!(Packet::decode(version, &packet.encode(ends(version), None)), Ok(packet));
        }
    }

    #[test]
    fn an_lsa_that_decodes_can_be_encoded_again(
        version in prop::sample::select(&[V2, V3][..]),
        kind in prop::sample::select(&[Kind::Router, Kind::Network, Kind::PrefixSummary, Kind::RouterSummary,
            Kind::External, Kind::Nssa, Kind::Link, Kind::Prefixes, Kind::Te, Kind::Information, Kind::Extended][..]),
        body in prop::collection::vec(prop_oneof![Just(0), Just(0), 0..10u8, any::<u8>()], 0..48),
    ) {
        let id = version.lsa_id(kind, ROUTER, 1);
        if let Some(body) = decode(version, id, &body).ok().filter(|body| *body != LsaBody::Opaque) {
            let again = Lsa::decode(version, lsa(version, id, body.clone()).encode(Age(7)));
            prop_assert_eq!(again.map(|lsa| lsa.body), Ok(body));
        }
    }
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    // Packets, those with a digest, and LSAs in updates, as tshark counts them.
    let files = [
        ("ospfv2-gmpls-te-lsa.pcap", [3, 0, 3]),
        ("ospfv2-lsa-types.pcap", [30, 0, 17]),
        ("ospfv2-md5-auth.pcap", [34, 34, 7]),
        ("ospfv2-p2p-adjacency.pcapng", [15, 0, 2]),
        ("ospfv2-router-info-ext-prefix.pcapng", [1, 0, 4]),
        ("ospfv2-router-info-sr.pcap", [1, 0, 1]),
        ("ospfv2-te-lsa.pcapng", [1, 0, 3]),
        ("ospfv3-auth-trailer-hello.pcapng", [1, 1, 0]),
        ("ospfv3-broadcast-adjacency.pcap", [38, 0, 26]),
    ];
    let mut te_links = Vec::new();
    for (name, expected) in files {
        let (version, mut counts) = (if name.starts_with("ospfv2") { V2 } else { V3 }, [0; 3]);
        // These two were published with wrong checksums. Notice that, then look past it.
        let is_damaged = name.contains("router-info");
        for ([source, destination], bytes) in captures::addressed(name, ospf::IP_PROTOCOL) {
            let (packet, ends) =
                (Packet::decode(version, &bytes).unwrap(), Ends { source, destination });
            counts[0] += 1;
            match Seal::read(&packet, &bytes, ends) {
                Ok(Seal::Digest(_)) => counts[1] += 1,
                Ok(Seal::Checksum { auth_type }) => {
                    assert!(
                        auth_type == 1 || bytes.starts_with(&packet.encode(ends, None)),
                        "{name}: {packet:?}"
                    );
                }
                Err(error) => {
                    assert!(is_damaged && error == DecodeError::Checksum, "{name}: {error}")
                }
            }
            let Message::Update(update) = packet.message else { continue };
            for bytes in update {
                let header = LsaHeader::decode(version, &mut &bytes[..]).unwrap();
                let body = lsa::decode_body(version, &header, &bytes[LsaHeader::LEN..]).unwrap();
                assert!(
                    is_damaged || Lsa::decode(version, bytes.clone()).is_ok(),
                    "{name}: {header:?}"
                );
                let again =
                    Lsa::new(version, header.id, header.options, header.sequence, body.clone())
                        .encode(header.age);
                match body {
                    // It does not keep all that they hold.
                    LsaBody::Te(ref te) => {
                        assert_eq!(Lsa::decode(version, again).unwrap().body, body, "{name}");
                        te_links.extend(
                            te.links.iter().map(|link| u64::from(link.attributes.reservable)),
                        );
                    }
                    LsaBody::Opaque => assert_eq!(version.kind(header.id), None, "{name}"),
                    _ => assert!(is_damaged || again == bytes, "{name}: {header:?}"),
                }
                counts[2] += 1;
            }
        }
        assert_eq!(counts, expected, "{name}");
    }
    assert_eq!(te_links[..3], [622_080_000, 622_080_000, 100_000_000]);
}
