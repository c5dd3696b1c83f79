use bytes::BytesMut;
use proptest::prelude::*;

use super::message::{self, Message, Notification, Open};
use crate::dataplane::IpProtocol;
use crate::protocols::captures;

fn open() -> Open {
    let identifier = [192, 0, 2, 9].into();
    Open {
        as_number: 4_200_000_000,
        hold_time: 90,
        identifier,
        has_link_state: true,
        has_four_byte_as: true,
    }
}

fn take(bytes: &[u8]) -> Result<Option<Message>, Notification> {
    message::take(&mut BytesMut::from(bytes))
}

#[test]
fn a_large_as_number_travels_in_its_capability() {
    let bytes = open().encode();
    assert_eq!(
        (take(&bytes), &bytes[20..22]),
        (Ok(Some(Message::Open(open()))), &[0x5b, 0xa0][..])
    );
    assert!((0..bytes.len()).all(|length| take(&bytes[..length]) == Ok(None)));
}

#[test]
fn each_fault_gets_the_error_of_section_6() {
    let with = |mut bytes: Vec<u8>, place: usize, value| {
        bytes[place] = value;
        take(&bytes).unwrap_err()
    };
    assert_eq!(with(message::keepalive(), 3, 0), Notification(1, 1, vec![]));
    assert_eq!(with(message::keepalive(), 17, 20), Notification(1, 2, vec![0, 20]));
    assert_eq!(with(message::withdrawal(&[]), 16, 17), Notification(1, 2, vec![17, 29]));
    assert_eq!(with(message::keepalive(), 18, 9), Notification(1, 3, vec![9]));
    assert_eq!(with(open().encode(), 19, 5), Notification(2, 1, vec![0, 4]));
    assert_eq!(with(open().encode(), 29, 1), Notification(2, 4, vec![]));
    assert_eq!(with(open().encode(), 32, 99), Notification(2, 0, vec![]));
    assert_eq!(with(message::withdrawal(&[]), 22, 99), Notification(3, 1, vec![]));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_whole_message_is_taken_or_refused(kind in 0..6u8, body in prop::collection::vec(prop_oneof![0..6u8, any::<u8>()], 0..40)) {
        let bytes = [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], &body].concat();
        prop_assert_ne!(take(&bytes), Ok(None));
    }
}

#[test]
#[ignore = "needs EBB_CAPTURES"]
fn real_routers_captures_decode() {
    let mut streams = std::collections::BTreeMap::<_, BytesMut>::new();
    let mut seen = std::collections::BTreeSet::new();
    for (ends, segment) in captures::addressed("bgp-ls-isis-session.pcap", IpProtocol(6)) {
        let data = &segment[usize::from(segment[12] >> 4) * 4..];
        // One segment was sent twice.
        if !data.is_empty() && seen.insert((ends, segment[4..8].to_vec())) {
            streams.entry(ends).or_default().extend(data);
        }
    }
    let mut counts = [0; 3];
    for stream in streams.values_mut() {
        while let Some(message) = message::take(stream).unwrap() {
            match message {
                Message::Open(open) => counts[0] += usize::from(open.has_link_state),
                Message::Update => counts[1] += 1,
                Message::Keepalive => counts[2] += 1,
                Message::Notification(_) => {}
            }
        }
        assert!(stream.is_empty());
    }
    // As tshark counts them.
    assert_eq!(counts, [2, 33, 6]);
}

#[test]
fn a_peer_that_never_reads_is_not_owed_more_and_more() {
    use super::session::State;
    let peer = serde_json::json!({"address": "198.51.100.1", "port": 179, "hold-time": 0});
    let config = serde_json::json!({"as": 1, "instance-id": 0, "peer": [peer]});
    let (mut speaker, now) = (super::Speaker::default(), crate::time::Time::START);
    let id = crate::topology::RouterId(open().identifier);
    speaker.configure(now, Some(("main", id, &serde_json::from_value(config).unwrap())));
    speaker.sessions[0].state = State::Established;
    let states = [0, 1, 2, 3].map(|round: u32| {
        let entry = |number| (format!("{round} {number}").into(), bytes::Bytes::new());
        speaker.replace_table(now, (0..60_000).map(entry).collect());
        speaker.sessions[0].state
    });
    assert_eq!((states[2], states[3]), (State::Established, State::Connect));
    assert!(speaker.sessions[0].untold.is_empty());
}
