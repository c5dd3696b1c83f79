use proptest::prelude::*;

use super::*;
use crate::protocols::{captures, ospf};
use crate::topology::RouterId;

fn extended_link(body: &[u8]) -> Result<LsaBody, DecodeError> {
    LsaBody::decode(ExtendedLink::OPAQUE_TYPE.lsa_id(RouterId([1; 4].into()), 1), body)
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
fn what_follows_the_stated_length_is_ignored() {
    let packet = Packet {
        router_id: RouterId([1; 4].into()),
        area: AreaId([0; 4].into()),
        auth_type: 0,
        message: Message::Request(Vec::new()),
    };
    assert_eq!(Packet::decode(&[&packet.encode()[..], &[0xff; 12]].concat()), Ok(packet));
}

#[test]
fn recency_follows_section_13_1() {
    let base =
        Lsa::new(LsaId::router(RouterId([1; 4].into())), Options(0), Sequence(-5), LsaBody::Opaque)
            .header;
    assert!(LsaHeader { sequence: Sequence(1), checksum: 0, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { checksum: base.checksum + 1, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { age: Age::MAX, ..base }.recency(&base).is_gt());
    assert!(LsaHeader { age: Age(901), ..base }.recency(&base).is_lt());
    assert!(LsaHeader { age: Age(900), ..base }.recency(&base).is_eq());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// AuType 2 has no checksum, so these reach the decoders behind it.
    #[test]
    fn a_packet_that_decodes_can_be_encoded_again(packet_type in 0..7u8, words in prop::collection::vec(prop::array::uniform4(0..30u8), 0..24)) {
        let mut bytes = [&[2, packet_type, 0, 24 + 4 * words.len() as u8][..], &[0; 11], &[2], &[0; 8]].concat();
        bytes.extend(words.as_flattened());
        if let Ok(packet) = Packet::decode(&bytes) {
            prop_assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
        }
    }

    #[test]
    fn an_lsa_that_decodes_can_be_encoded_again(ls_type in 0..13u8, body in prop::collection::vec(prop_oneof![Just(0), 0..10u8, any::<u8>()], 0..48)) {
        let id = LsaId { ls_type: LsaType(ls_type), ..ExtendedLink::OPAQUE_TYPE.lsa_id(RouterId([1; 4].into()), 1) };
        if let Ok(body) = LsaBody::decode(id, &body) {
            let lsa = Lsa::new(id, Options(0), Sequence(1), body.clone());
            prop_assert_eq!(Lsa::decode(lsa.encode(Age(7))).map(|lsa| lsa.body), Ok(body));
        }
    }
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    // Packets, and LSAs in updates, as tshark counts them.
    let files = [
        ("ospfv2-gmpls-te-lsa.pcap", 3, 3),
        ("ospfv2-lsa-types.pcap", 30, 17),
        ("ospfv2-md5-auth.pcap", 34, 7),
        ("ospfv2-p2p-adjacency.pcapng", 15, 2),
        ("ospfv2-router-info-ext-prefix.pcapng", 1, 4),
        ("ospfv2-router-info-sr.pcap", 1, 1),
        ("ospfv2-te-lsa.pcapng", 1, 3),
    ];
    let mut te_links = Vec::new();
    for (name, packet_count, lsa_count) in files {
        let packets = captures::packets(name, ospf::IP_PROTOCOL);
        let mut lsas = Vec::new();
        for mut bytes in packets.iter().cloned() {
            // These two were published with wrong checksums. Notice that, then look past it.
            let is_damaged = name.contains("router-info");
            if is_damaged {
                assert_eq!(Packet::decode(&bytes), Err(DecodeError::Checksum), "{name}");
                bytes[15] = 2;
            }
            let packet = Packet::decode(&bytes).unwrap();
            if packet.auth_type == 0 {
                assert!(
                    bytes.starts_with(&packet.encode()),
                    "{name}: {packet:?} encodes differently"
                );
            }
            let Message::Update(update) = packet.message else { continue };
            for bytes in update {
                let header = LsaHeader::decode(&mut &bytes[..]).unwrap();
                let body = LsaBody::decode(header.id, &bytes[LsaHeader::LEN..]).unwrap();
                assert!(is_damaged || Lsa::decode(bytes.clone()).is_ok(), "{name}: {header:?}");
                let again = Lsa::new(header.id, header.options, header.sequence, body.clone())
                    .encode(header.age);
                match body {
                    // It does not keep all that they hold.
                    LsaBody::Te(ref te) => {
                        assert_eq!(Lsa::decode(again).unwrap().body, body, "{name}");
                        te_links.extend(
                            te.links.iter().map(|link| u64::from(link.attributes.reservable)),
                        );
                    }
                    LsaBody::Opaque => assert!(!TeLsa::OPAQUE_TYPE.includes(header.id), "{name}"),
                    _ => assert!(is_damaged || again == bytes, "{name}: {header:?}"),
                }
                lsas.push(header);
            }
        }
        assert_eq!((packets.len(), lsas.len()), (packet_count, lsa_count), "{name}");
    }
    assert_eq!(te_links[..3], [622_080_000, 622_080_000, 100_000_000]);
}
