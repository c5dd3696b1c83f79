//! Links that lose, repeat, reorder and garble packets.

use std::time::Duration;

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::StdRng;

use crate::dataplane::transport::Report;
use crate::dataplane::{Datagram, Event};
use crate::protocols::fuzz::{mended_isis, mended_lsa, mended_rsvp};
use crate::protocols::ospf::codec::{Ends, Message, Packet, Version};
use crate::protocols::{ospf, rsvp};

/// Longer than the gap between most packets of an exchange, so that they overtake each other.
const MAX_DELAY: Duration = Duration::from_millis(50);

/// Each number is the share of the packets that it befalls.
pub struct Weather {
    pub random: StdRng,
    pub lost: f64,
    pub repeated: f64,
    pub delayed: f64,
    /// Their checksums are put right, as if a faulty router had made them.
    pub garbled: f64,
}

impl Weather {
    /// Each copy of it that arrives, and how late.
    pub(super) fn befall(&mut self, mut event: Event) -> Vec<(Duration, Event)> {
        let Self { random, lost, repeated, delayed, garbled } = self;
        if random.random_bool(*garbled) {
            garble_event(&mut event, random);
        }
        if !matches!(
            event,
            Event::Received(_) | Event::Frame(_) | Event::Transport(Report::Received(_))
        ) {
            return vec![(Duration::ZERO, event)];
        }
        let copies =
            usize::from(!random.random_bool(*lost)) + usize::from(random.random_bool(*repeated));
        let copy = |_| match random.random_bool(*delayed) {
            true => (MAX_DELAY.mul_f64(random.random()), event.clone()),
            false => (Duration::ZERO, event.clone()),
        };
        (0..copies).map(copy).collect()
    }
}

/// One small change, of the kinds that tend to get past a decoder.
pub fn garble(bytes: &mut Vec<u8>, random: &mut StdRng) {
    let length = bytes.len();
    let [at, from] = [(); 2].map(|()| random.random_range(0..=length));
    let width = (1 << random.random_range(0..3)).min(length - at.max(from));
    let field = at..at + width;
    match random.random_range(0..8) {
        0 => bytes[field].fill(0),
        1 => bytes[field].fill(0xff),
        2 => bytes.copy_within(from..from + width, at),
        3 => drop(bytes.drain(field)),
        4 => bytes[field].iter_mut().take(1).for_each(|byte| *byte = random.random()),
        _ => bytes[field].iter_mut().take(1).for_each(|it| *it ^= 1 << random.random_range(0..8)),
    }
}

fn garble_event(event: &mut Event, random: &mut StdRng) {
    let mut garbled = |bytes: &Bytes| {
        let mut bytes = bytes.to_vec();
        garble(&mut bytes, random);
        Bytes::from(bytes)
    };
    match event {
        Event::Frame(frame) => frame.payload = mended_isis(&garbled(&frame.payload)),
        Event::Received(datagram) => {
            let bytes = garbled(&datagram.payload);
            datagram.payload = match datagram.protocol {
                rsvp::IP_PROTOCOL => mended_rsvp(&bytes),
                ospf::IP_PROTOCOL => mended_ospf(datagram, &bytes).unwrap_or(bytes),
                _ => bytes,
            };
        }
        Event::Transport(Report::Read(_, bytes)) => *bytes = garbled(bytes),
        _ => {}
    }
}

fn mended_ospf(&Datagram { source, destination, .. }: &Datagram, bytes: &[u8]) -> Option<Bytes> {
    let version = if source.is_ipv4() { Version::V2 } else { Version::V3 };
    let mut packet = Packet::decode(version, bytes).ok()?;
    if let Message::Update(lsas) = &mut packet.message {
        lsas.iter_mut().for_each(|lsa| *lsa = mended_lsa(lsa));
    }
    Some(packet.encode(Ends { source, destination }, None))
}
