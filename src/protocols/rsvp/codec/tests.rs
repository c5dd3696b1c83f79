use proptest::prelude::*;

use super::*;
use crate::dataplane::Label;
use crate::protocols::{captures, rsvp};
use crate::topology::{LinkEnd, RouterId};

fn decode(bytes: &[u8]) -> Result<Frame, DecodeError> {
    Frame::decode(&Packet::decode(bytes).remove(0)?)
}

/// Laid out from the figures of RFC 5710 §3.
#[test]
fn the_four_reroute_requests_are_laid_out_as_in_rfc_5710() {
    let link = InterfaceTlv::Link(LinkEnd::Address([10, 0, 0, 5].into()));
    let component = InterfaceTlv::Link(LinkEnd::Unnumbered(RouterId([192, 0, 2, 2].into()), 9));
    let label = InterfaceTlv::DownstreamLabel(Label(1000));
    let forms: [(_, _, &[u8]); 4] = [
        (vec![], 1, &[]),
        (vec![link.clone()], 3, &[0, 1, 0, 8, 10, 0, 0, 5]),
        (vec![component], 3, &[0, 3, 0, 12, 192, 0, 2, 2, 0, 0, 0, 9]),
        (vec![link, label], 3, &[0, 1, 0, 8, 10, 0, 0, 5, 0, 6, 0, 8, 0, 0, 3, 232]),
    ];
    for (tlvs, c_type, bytes) in forms {
        let (node, code) = ([192, 0, 2, 2].into(), ErrorCode::LINK_MAINTENANCE);
        let error = ErrorSpec { node, code, is_state_removed: false, tlvs };
        let body = [&[192, 0, 2, 2, 0, 25, 0, 7], bytes].concat().into();
        let object = Object { class: Class(6), c_type, body };
        assert_eq!((Object::of(&error), object.read()), (object, Ok(error)));
    }
}

#[test]
fn a_bundle_is_its_messages_and_a_zero_checksum_is_none() {
    let hello = Frame::from(Message::Hello(Hello { is_request: true, source: 1, destination: 2 }));
    let inner = hello.to_packet(true).encode();
    let bundle = [&[0x11, 12, 0, 0, 255, 0, 0, 8 + 2 * inner.len() as u8][..], &inner, &inner];
    let mut bundle = bundle.concat();
    assert_eq!(Packet::decode(&bundle), vec![Ok(hello.to_packet(true)); 2]);
    bundle[10] ^= 1;
    assert_eq!(Packet::decode(&bundle), [Err(DecodeError::Checksum), Ok(hello.to_packet(true))]);
    let mut damaged = inner.to_vec();
    damaged[15] ^= 1;
    assert_eq!(decode(&damaged), Err(DecodeError::Checksum));
}

#[test]
fn label_sets_add_up_and_exclusions_win() {
    let set = |action: u8, labels: &[u8]| {
        let labels = labels.iter().flat_map(|&label| [0, 0, 0, label]);
        let body = [action, 0, 0, 2].into_iter().chain(labels).collect();
        Object { class: Class::LABEL_SET, c_type: 1, body }.read::<LabelSet>()
    };
    let sets = [set(0, &[1]), set(2, &[4, 8]), set(1, &[5]), set(3, &[7, 0])].map(Result::unwrap);
    let allowed = |sets| Vec::from_iter((1..10).filter(|&n| LabelSet::allow(sets, Label(n))));
    assert_eq!((allowed(&sets), allowed(&sets[2..])), (vec![1, 4, 6], vec![1, 2, 3, 4, 6]));
    assert_eq!(set(2, &[4]), Err(DecodeError::LabelSet));
}

fn objects() -> impl Strategy<Value = Vec<Object>> {
    let byte = prop_oneof![Just(0), Just(8), Just(18), 0..13u8, any::<u8>()];
    let body = prop::collection::vec(prop::array::uniform4(byte), 3..7);
    let classes = [(1, 7), (3, 3), (5, 1), (6, 3), (8, 1), (9, 2), (10, 7), (11, 7), (12, 2)];
    let more = [(16, 1), (19, 1), (20, 1), (21, 1), (22, 1), (23, 1), (25, 1), (36, 1), (207, 7)];
    let each = classes.into_iter().chain(more).map(|(class, c_type)| {
        let object = body.clone().prop_map(move |words| {
            // RSVP_HOP and ERROR_SPEC seldom decode with TLVs of chance.
            let words =
                if matches!(class, 3 | 6) && words[0][0] != 8 { &words[..2] } else { &words };
            Object { class: Class(class), c_type, body: words.concat().into() }
        });
        prop::option::weighted(if class < 20 { 0.98 } else { 0.3 }, object)
    });
    each.collect::<Vec<_>>().prop_map(|objects| objects.into_iter().flatten().collect())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_message_that_decodes_can_be_encoded_again(message_type in 1..21u8, objects in objects()) {
        let packet = Packet { is_capable: true, message_type, ttl: 1, objects };
        if let Ok(frame) = decode(&packet.encode()) {
            prop_assert_eq!(decode(&frame.to_packet(true).encode()), Ok(frame));
        }
    }
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    // Messages as tshark counts them, and why the others mean nothing to an LSP.
    let integrated_services = DecodeError::UnknownCType(Class::SESSION, 1);
    let files: [(_, _, &[DecodeError]); 11] = [
        ("hello-restart-capability", 1, &[]),
        ("intserv-path-resv", 9, &[integrated_services, DecodeError::MessageType(7)]),
        ("te-hello", 2, &[]),
        ("te-ospf-te-session", 51, &[DecodeError::MessageType(10)]),
        ("te-path-link-protection", 1, &[]),
        ("te-path-no-protection", 1, &[]),
        ("te-path", 1, &[]),
        ("te-patherr", 1, &[]),
        ("te-pathtear", 1, &[]),
        ("te-resv", 1, &[]),
        ("te-resvtear", 1, &[]),
    ];
    for (name, count, expected) in files {
        let packets = captures::packets(&format!("rsvp-{name}.pcap"), rsvp::IP_PROTOCOL);
        assert_eq!(packets.len(), count, "{name}");
        for mut bytes in packets {
            // This one was published with a wrong checksum. Notice that, then look past it.
            if name == "hello-restart-capability" {
                assert_eq!(Packet::decode(&bytes), [Err(DecodeError::Checksum)]);
                bytes[2..4].fill(0);
            }
            let packet = Packet::decode(&bytes).remove(0).expect(name);
            assert_eq!(packet.encode()[4..], bytes[4..packet.len()], "{name}");
            match Frame::decode(&packet) {
                // What we would send on is what the router sent, object for object.
                Ok(frame @ Frame { message: Message::Path(_) | Message::Resv(..), .. }) => {
                    assert_eq!(frame.to_packet(false).objects, packet.objects, "{name}");
                }
                Ok(_) => {}
                Err(error) => assert!(expected.contains(&error), "{name}: {error}"),
            }
        }
    }
}
