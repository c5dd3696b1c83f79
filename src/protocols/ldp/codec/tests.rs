use std::collections::BTreeMap;

use bytes::Bytes;
use etherparse::{IpNumber, TcpSlice, UdpSlice};
use proptest::prelude::*;

use super::*;
use crate::dataplane::{IpProtocol, Label};
use crate::protocols::captures;
use crate::topology::RouterId;

const PORT: u16 = 646;
const SHUTDOWN: TlvType = TlvType(0x0404);
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const ADDRESS: u16 = 0x0300;
const MAPPING: u16 = 0x0400;
const WITHDRAW: u16 = 0x0402;

const HOLD_15: &str = "0400 0004 000f 0000";
const SESSION: &str = "0500 000e 0001 00b4 0000 1000 c0000202 0000";
const FEC: &str = "0100 0007 02 0001 18 c63364";
const LABEL: &str = "0200 0004 00000010";

fn hex(text: &str) -> Bytes {
    let digits = Vec::from_iter(text.chars().filter_map(|digit| digit.to_digit(16)));
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

fn envelope(kind: u16, tlvs: &[&str]) -> Envelope {
    Envelope { kind, is_optional: false, id: 7, body: hex(&tlvs.concat()) }
}

fn sender() -> LdpId {
    LdpId::platform_wide(RouterId([192, 0, 2, 1].into()))
}

/// The PDUs of a byte stream, which must end where a PDU does.
fn split(mut stream: Bytes, max_length: usize) -> Vec<Pdu> {
    let mut pdus = Vec::new();
    while let Some(length) = Pdu::measure(&stream, max_length).unwrap() {
        pdus.push(Pdu::decode(stream.split_to(length)).unwrap());
    }
    assert!(stream.is_empty());
    pdus
}

/// Laid out from the figures of RFC 5036 §3.1 and §3.5.2, and of the draft's §4.
#[test]
fn a_request_and_an_acknowledgement_are_laid_out_as_in_the_draft() {
    let cases = [(GracefulShutdown::Request, "80"), (GracefulShutdown::Acknowledgement, "00")];
    for (shutdown, flags) in cases {
        let hello = Hello { hold_time: 15, shutdown: Some(shutdown), ..Hello::default() };
        let expected = format!(
            "0001 001e c0000201 0000  0100 0014 00000007 {HOLD_15} 8404 0004 {flags}000000"
        );
        let bytes = Pdu::encode(sender(), &[hello.encode(7, SHUTDOWN)], Pdu::MAX_LENGTH);
        assert_eq!(bytes, hex(&expected));
    }
}

#[test]
fn only_the_first_shutdown_tlv_counts_and_only_where_it_is_recognized() {
    let hello = envelope(HELLO, &[HOLD_15, "8404 0004 7fffffff", "8404 0004 80000000"]);
    let read = |kind| Hello::decode(&hello, kind).unwrap().shutdown;
    assert_eq!(read(Some(SHUTDOWN)), Some(GracefulShutdown::Acknowledgement));
    assert_eq!(read(Some(TlvType(0x3f01))), None);
    assert_eq!(read(None), None);
}

#[test]
fn a_capability_is_advertised_and_withdrawn_with_the_u_bit() {
    let body = |is_on| Message::Capability(vec![Capability::new(TlvType(0x3f01), is_on)]).encode(7);
    assert_eq!(body(true), envelope(0x0202, &["bf01 0001 80"]));
    assert_eq!(body(false), envelope(0x0202, &["bf01 0001 00"]));
}

#[test]
fn a_bad_header_is_found_before_the_rest_has_come() {
    assert_eq!(Pdu::measure(&hex("0001 00"), 4096), Ok(None));
    assert_eq!(Pdu::measure(&hex("0001 1000"), 4096), Ok(None));
    assert_eq!(Pdu::measure(&hex("0001 1001"), 4096), Err(Status::BAD_PDU_LENGTH));
    assert_eq!(Pdu::measure(&hex("0001 000d"), 4096), Err(Status::BAD_PDU_LENGTH));
    assert_eq!(Pdu::measure(&hex("0002 000e"), 4096), Err(Status::BAD_PROTOCOL_VERSION));
}

#[test]
fn the_messages_before_one_that_overruns_its_pdu_count() {
    let pdu = Pdu::decode(hex("0001 0016 c0000201 0000  0201 0004 00000007  0201 0005 00000008"));
    let messages = Vec::from_iter(pdu.unwrap());
    assert_eq!(messages, [Ok(Message::KeepAlive.encode(7)), Err(Status::BAD_MESSAGE_LENGTH)]);
}

/// The codes and E bits are those of RFC 5036 §3.9.
#[test]
fn a_malformed_message_gets_its_status_code() {
    let cases: [(u16, &[&str], u32); 11] = [
        (0x0999, &[], 0x04),
        (MAPPING, &[FEC, LABEL, "0999 0000"], 0x06),
        (MAPPING, &[FEC, "0200 0005 00000010"], 0x8000_0007),
        (MAPPING, &[FEC, "0200 0004 00100000"], 0x8000_0008),
        (MAPPING, &["0100 0009 02 0001 21 c633640000", LABEL], 0x8000_0008),
        (ADDRESS, &["0101 0005 0001 c00002"], 0x8000_0008),
        (INITIALIZATION, &[SESSION, "8506 0001 80", "8506 0001 80"], 0x8000_0008),
        (MAPPING, &["0100 0001 01", LABEL], 0x0c),
        (WITHDRAW, &["0100 0001 63"], 0x0c),
        (MAPPING, &[FEC], 0x16),
        (MAPPING, &["0100 0004 02 0002 00", LABEL], 0x17),
    ];
    for (kind, tlvs, status) in cases {
        let error = Message::decode(&envelope(kind, tlvs)).unwrap_err();
        assert_eq!((error.status.to_bits(), error.about), (status, (7, kind)), "{tlvs:?}");
    }
}

#[test]
fn what_is_unknown_and_has_the_u_bit_is_passed_over() {
    let unknown = Envelope { is_optional: true, ..envelope(0x0999, &["ff"]) };
    assert_eq!(Message::decode(&unknown), Ok(None));
    let prefixes = vec!["198.51.100.0/24".parse().unwrap()];
    assert_eq!(
        Message::decode(&envelope(MAPPING, &[FEC, LABEL, "8999 0000"])),
        Ok(Some(Message::Mapping { prefixes, label: Label(16), request: None }))
    );
}

#[test]
fn messages_fill_pdus_up_to_the_agreed_length() {
    let sent = Vec::from_iter((0..100).map(|id| Message::KeepAlive.encode(id)));
    let pdus = split(Pdu::encode(sender(), &sent, 256), 256);
    assert_eq!(Vec::from_iter(pdus.iter().map(|pdu| pdu.clone().count())), [30, 30, 30, 10]);
    assert_eq!(Vec::from_iter(pdus.into_iter().flatten().map(Result::unwrap)), sent);
}

/// Good TLVs, some with a byte changed, in a message of any known type.
fn envelopes() -> impl Strategy<Value = Envelope> {
    let kinds =
        &[1, HELLO, 0x200, 0x201, 0x202, 0x300, 0x301, 0x400, 0x401, 0x402, 0x403, 0x404][..];
    let good = &[
        HOLD_15,
        SESSION,
        FEC,
        LABEL,
        "0101 0006 0001 c0000201",
        "0300 000a 0000002e 00000001 0200",
        "0600 0004 00000009",
        "8304 0005 bf01 0001 80",
        "8404 0004 80000000",
    ][..];
    let tlvs = prop::collection::vec(prop::sample::select(good), 0..5);
    (prop::sample::select(kinds), tlvs, 0..64usize, any::<u8>()).prop_map(|(kind, tlvs, at, to)| {
        let mut body = hex(&tlvs.concat()).to_vec();
        if let Some(byte) = body.get_mut(at) {
            *byte = to;
        }
        Envelope { body: body.into(), ..envelope(kind, &[]) }
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 10_000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_message_or_the_answer_to_it_can_be_encoded_again(envelope in envelopes()) {
        let message = Message::decode(&envelope).unwrap_or_else(|it| Some(Message::Notification(it)));
        if let Some(message) = message {
            prop_assert_eq!(Message::decode(&message.encode(7)), Ok(Some(message)));
        } else if let Ok(hello) = Hello::decode(&envelope, Some(SHUTDOWN)) {
            prop_assert_eq!(Hello::decode(&hello.encode(7, SHUTDOWN), Some(SHUTDOWN)), Ok(hello));
        }
    }
}

/// What a capture has on LDP's port, without retransmissions.
fn captured(name: &str) -> Vec<Envelope> {
    let mut streams = BTreeMap::<_, BTreeMap<_, _>>::new();
    for packet in captures::packets(name, IpProtocol(IpNumber::TCP.0)) {
        let tcp = TcpSlice::from_slice(&packet).unwrap();
        let ports = [tcp.source_port(), tcp.destination_port()];
        if ports.contains(&PORT) && !tcp.payload().is_empty() {
            streams.entry(ports).or_default().insert(tcp.sequence_number(), tcp.payload().to_vec());
        }
    }
    let streams = streams.into_values().map(|it| it.into_values().flatten().collect());
    let datagrams = captures::packets(name, IpProtocol(IpNumber::UDP.0));
    let datagrams = datagrams.iter().map(|packet| UdpSlice::from_slice(packet).unwrap());
    let datagrams = datagrams.filter(|udp| udp.destination_port() == PORT);
    let all = streams.chain(datagrams.map(|udp| Bytes::copy_from_slice(udp.payload())));
    all.flat_map(|bytes| split(bytes, Pdu::MAX_LENGTH)).flatten().map(Result::unwrap).collect()
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    // Messages by type, as tshark counts them.
    let files: [(_, &[(u16, usize)]); 3] = [
        ("ldp-adjacency.pcap", &[(HELLO, 44), (0x200, 2), (0x201, 4), (0x300, 2), (0x400, 12)]),
        ("ldp-label-withdraw.pcapng", &[(WITHDRAW, 16)]),
        (
            "ldp-session-release.pcap",
            &[
                (1, 1),
                (HELLO, 9),
                (0x200, 1),
                (0x201, 2),
                (0x300, 2),
                (0x400, 15),
                (0x402, 5),
                (0x403, 5),
            ],
        ),
    ];
    for (name, expected) in files {
        let mut counts = BTreeMap::new();
        for envelope in captured(name) {
            *counts.entry(envelope.kind).or_default() += 1;
            let again = match Message::decode(&envelope) {
                Ok(Some(message)) => message.encode(envelope.id),
                Ok(None) => Hello::decode(&envelope, None).unwrap().encode(envelope.id, SHUTDOWN),
                // One list has IPv6 addresses.
                Err(error) => {
                    assert_eq!(error.status, Status::UNSUPPORTED_ADDRESS_FAMILY, "{name}");
                    assert_eq!((envelope.kind, &envelope.body[4..6]), (ADDRESS, &[0, 2][..]));
                    continue;
                }
            };
            // We send the same bytes, but for loop detection's fields and optional TLVs at the end.
            let mut theirs = envelope.body[..again.body.len()].to_vec();
            if envelope.kind == INITIALIZATION {
                theirs[8..10].fill(0);
            }
            assert_eq!(again.body, theirs, "{name}");
        }
        assert_eq!(Vec::from_iter(counts), expected, "{name}");
    }
}
