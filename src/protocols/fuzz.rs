//! The codecs under any bytes: none may panic, and what decodes must survive being encoded.

use bytes::{Bytes, BytesMut};

use super::checksum::fletcher;
use super::{bgp_ls, isis, ldp, ospf, pcep, rsvp};

/// A checksum would stop nearly every input at the door.
fn mend_fletcher(covered: &mut [u8], place: usize) {
    if covered.len() >= place + 2 {
        covered[place..][..2].fill(0);
        let checksum = fletcher(covered, place);
        covered[place..][..2].copy_from_slice(&checksum);
    }
}

/// `lsa` has at least its header.
pub fn mended_lsa(lsa: &[u8]) -> Bytes {
    let mut lsa = lsa.to_vec();
    mend_fletcher(&mut lsa[2..], 14);
    lsa.into()
}

pub fn mended_isis(pdu: &[u8]) -> Bytes {
    let mut pdu = pdu.to_vec();
    if let [_, _, _, _, 18 | 20, _, _, _, high, low, ..] = pdu[..] {
        let end = u16::from_be_bytes([high, low]).into();
        mend_fletcher(pdu.get_mut(12..end).unwrap_or_default(), 12);
    }
    pdu.into()
}

/// RSVP's checksum is optional.
pub fn mended_rsvp(packet: &[u8]) -> Bytes {
    let mut packet = packet.to_vec();
    packet.get_mut(2..4).unwrap_or_default().fill(0);
    packet.into()
}

/// A packet of either version, and its LSAs.
pub fn ospf(bytes: &[u8]) {
    use ospf::codec::{Age, Ends, Lsa, LsaBody, Message, Packet, Seal, Version};
    let (version, address) = match bytes.first() {
        Some(3) => (Version::V3, [1; 16].into()),
        _ => (Version::V2, [1; 4].into()),
    };
    let ends = Ends { source: address, destination: address };
    let Ok(packet) = Packet::decode(version, bytes) else { return };
    Seal::read(&packet, bytes, ends).ok();
    assert_eq!(Packet::decode(version, &packet.encode(ends, None)).as_ref(), Ok(&packet));
    let Message::Update(lsas) = packet.message else { return };
    let lsas = lsas.iter().filter_map(|lsa| Lsa::decode(version, mended_lsa(lsa)).ok());
    for Lsa { header, body, .. } in lsas.filter(|lsa| lsa.body != LsaBody::Opaque) {
        let again = Lsa::new(version, header.id, header.options, header.sequence, body.clone());
        assert_eq!(Lsa::decode(version, again.encode(Age(1))).map(|lsa| lsa.body), Ok(body));
    }
}

/// A PDU.
pub fn isis(bytes: &[u8]) {
    use isis::codec::Pdu;
    let Ok((pdu, _)) = Pdu::decode(&mended_isis(bytes)) else { return };
    // Only these two are ever sent on. A Hello's unknown TLVs are not kept.
    let again = match &pdu {
        Pdu::Lsp(lsp) => lsp.encode(lsp.summary.lifetime),
        Pdu::Snp(snp) => snp.encode(None),
        Pdu::Hello(_) => return,
    };
    assert_eq!(Pdu::decode(&again).map(|(pdu, _)| pdu), Ok(pdu));
}

/// A message, or a bundle of them.
pub fn rsvp(bytes: &[u8]) {
    use rsvp::codec::{Frame, Packet};
    let frames = |bytes: &[u8]| {
        Vec::from_iter(Packet::decode(bytes).into_iter().map(|packet| Frame::decode(&packet?)))
    };
    for frame in frames(&mended_rsvp(bytes)).into_iter().flatten() {
        assert_eq!(frames(&frame.to_packet(true).encode()), [Ok(frame)]);
    }
}

/// A stream of PDUs.
pub fn ldp(bytes: &[u8]) {
    use ldp::codec::{Hello, Message, Pdu, TlvType};
    let (mut stream, shutdown) = (Bytes::copy_from_slice(bytes), TlvType(0x0404));
    while let Ok(Some(length)) = Pdu::measure(&stream, Pdu::MAX_LENGTH) {
        for envelope in Pdu::decode(stream.split_to(length)).into_iter().flatten().flatten() {
            let answer = |notification| Some(Message::Notification(notification));
            if let Some(message) = Message::decode(&envelope).unwrap_or_else(answer) {
                assert_eq!(Message::decode(&message.encode(1)), Ok(Some(message)));
            } else if let Ok(hello) = Hello::decode(&envelope, Some(shutdown)) {
                assert_eq!(Hello::decode(&hello.encode(1, shutdown), Some(shutdown)), Ok(hello));
            }
        }
    }
}

/// A stream of messages.
pub fn bgp(bytes: &[u8]) {
    use bgp_ls::message::{Message, take};
    let mut stream = BytesMut::from(bytes);
    while let Some(message) = take(&mut stream).transpose() {
        let is_fatal = message.is_err();
        let message = message.unwrap_or_else(Message::Notification);
        let again = match &message {
            Message::Open(open) => open.encode(),
            Message::Notification(notification) => notification.encode(),
            Message::Update | Message::Keepalive => continue,
        };
        assert_eq!(take(&mut again[..].into()), Ok(Some(message)));
        if is_fatal {
            return;
        }
    }
}

/// We send none of the messages that have anything in them to be sent on.
pub fn pcep(bytes: &[u8]) {
    let (mut stream, mut left) = (BytesMut::from(bytes), bytes.len());
    while let Ok(Some(_)) = pcep::message::take(&mut stream) {
        assert!(stream.len() < std::mem::replace(&mut left, stream.len()));
    }
}
