//! BGP's messages (RFC 4271 §4), with the capabilities of RFC 4760 and RFC 6793.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use bytes::{Buf, BufMut, BytesMut};

const HEADER_LEN: usize = 19;
const MAX_LEN: usize = 4096;
const VERSION: u8 = 4;
/// Stands for an AS number that needs four bytes.
const AS_TRANS: u16 = 23_456;
/// The AFI and SAFI of BGP-LS.
const FAMILY: [u8; 3] = [0x40, 0x04, 71];

const OPEN: u8 = 1;
const UPDATE: u8 = 2;
const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;

const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: [u8; 6] = [1, 4, FAMILY[0], FAMILY[1], 0, FAMILY[2]];
const FOUR_BYTE_AS: u8 = 65;

const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;

const ORIGIN: u8 = 1;
const AS_PATH: u8 = 2;
const LOCAL_PREF: u8 = 5;
const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;
const AS4_PATH: u8 = 17;
const LINK_STATE: u8 = 29;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Open(Open),
    /// Nothing in it is kept, so only its frame is checked.
    Update,
    Notification(Notification),
    Keepalive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Open {
    pub as_number: u32,
    /// In seconds.
    pub hold_time: u16,
    pub identifier: Ipv4Addr,
    pub has_link_state: bool,
    pub has_four_byte_as: bool,
}

/// An error code, its subcode and its data (§4.5, §6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification(pub u8, pub u8, pub Vec<u8>);

impl Notification {
    const NOT_SYNCHRONIZED: Self = Self::bare(1, 1);
    const MALFORMED_OPEN: Self = Self::bare(2, 0);
    pub const BAD_PEER_AS: Self = Self::bare(2, 2);
    pub const BAD_IDENTIFIER: Self = Self::bare(2, 3);
    const UNSUPPORTED_PARAMETER: Self = Self::bare(2, 4);
    pub const BAD_HOLD_TIME: Self = Self::bare(2, 6);
    const MALFORMED_ATTRIBUTES: Self = Self::bare(3, 1);
    pub const HOLD_TIMER_EXPIRED: Self = Self::bare(4, 0);
    pub const OUT_OF_TURN: Self = Self::bare(5, 0);
    pub const CEASE: Self = Self::bare(6, 0);

    const fn bare(code: u8, subcode: u8) -> Self {
        Self(code, subcode, Vec::new())
    }

    pub fn lacks_link_state() -> Self {
        Self(2, 7, MULTIPROTOCOL.into())
    }

    pub fn encode(&self) -> Vec<u8> {
        frame(NOTIFICATION, &[&[self.0, self.1], &self.2[..]].concat())
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match (self.0, self.1) {
            (1, _) => "a message's header is wrong",
            (2, 1) => "the version is not supported",
            (2, 2) => "the AS is not the expected one",
            (2, 3) => "the BGP identifier is wrong",
            (2, 6) => "the hold time is not acceptable",
            (2, 7) => "BGP-LS is not supported",
            (2, _) => "the OPEN is not acceptable",
            (3, _) => "an UPDATE is malformed",
            (4, _) => "the hold timer has expired",
            (5, _) => "a message came out of turn",
            (6, _) => "the session is ended on purpose",
            _ => "an unknown error",
        };
        write!(f, "{words} ({}/{})", self.0, self.1)
    }
}

fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &((HEADER_LEN + body.len()) as u16).to_be_bytes(), &[kind], body].concat()
}

pub fn keepalive() -> Vec<u8> {
    frame(KEEPALIVE, &[])
}

/// Takes the next message off a stream, if all of it is there (§6.1).
pub fn take(stream: &mut BytesMut) -> Result<Option<Message>, Notification> {
    let Some(&[ref marker @ .., high, low, kind]) = stream.first_chunk::<HEADER_LEN>() else {
        return Ok(None);
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    let allowed = match kind {
        _ if *marker != [0xff; 16] => return Err(Notification::NOT_SYNCHRONIZED),
        OPEN => 29..=MAX_LEN,
        UPDATE => 23..=MAX_LEN,
        NOTIFICATION => 21..=MAX_LEN,
        KEEPALIVE => HEADER_LEN..=HEADER_LEN,
        _ => return Err(Notification(1, 3, vec![kind])),
    };
    if !allowed.contains(&length) {
        return Err(Notification(1, 2, vec![high, low]));
    }
    if stream.len() < length {
        return Ok(None);
    }
    let message = stream.split_to(length);
    let body = &message[HEADER_LEN..];
    Ok(Some(match kind {
        OPEN => Message::Open(Open::decode(body)?),
        UPDATE => {
            attributes(body).map(|_| Message::Update).ok_or(Notification::MALFORMED_ATTRIBUTES)?
        }
        NOTIFICATION => Message::Notification(Notification(body[0], body[1], body[2..].into())),
        _ => Message::Keepalive,
    }))
}

/// Items of a byte for the type, one for the length, and the value.
fn short_items(mut input: &[u8]) -> Result<Vec<(u8, &[u8])>, Notification> {
    let mut items = Vec::new();
    while let [kind, length, rest @ ..] = input {
        let (value, rest) =
            rest.split_at_checked((*length).into()).ok_or(Notification::MALFORMED_OPEN)?;
        items.push((*kind, value));
        input = rest;
    }
    input.is_empty().then_some(items).ok_or(Notification::MALFORMED_OPEN)
}

impl Open {
    /// `body` has at least the fixed fields (§6.2).
    fn decode(mut body: &[u8]) -> Result<Self, Notification> {
        if body.get_u8() != VERSION {
            return Err(Notification(2, 1, vec![0, VERSION]));
        }
        let (as_number, hold_time, identifier) =
            (body.get_u16().into(), body.get_u16(), body.get_u32().into());
        let mut open = Self {
            as_number,
            hold_time,
            identifier,
            has_link_state: false,
            has_four_byte_as: false,
        };
        if usize::from(body.get_u8()) != body.len() {
            return Err(Notification::MALFORMED_OPEN);
        }
        for (kind, parameter) in short_items(body)? {
            if kind != CAPABILITIES {
                return Err(Notification::UNSUPPORTED_PARAMETER);
            }
            for capability in short_items(parameter)? {
                match capability {
                    (1, &[a, b, _, safi]) => open.has_link_state |= [a, b, safi] == FAMILY,
                    (FOUR_BYTE_AS, &[a, b, c, d]) => {
                        (open.as_number, open.has_four_byte_as) =
                            (u32::from_be_bytes([a, b, c, d]), true);
                    }
                    _ => {}
                }
            }
        }
        Ok(open)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut capabilities =
            Vec::from_iter(MULTIPROTOCOL.into_iter().filter(|_| self.has_link_state));
        if self.has_four_byte_as {
            capabilities.put_slice(&[FOUR_BYTE_AS, 4]);
            capabilities.put_u32(self.as_number);
        }
        let (mut body, length) = (vec![VERSION], capabilities.len() as u8);
        body.put_u16(self.as_number.try_into().unwrap_or(AS_TRANS));
        body.put_u16(self.hold_time);
        body.put_u32(self.identifier.into());
        body.put_slice(&[length + 2, CAPABILITIES, length]);
        frame(OPEN, &[body, capabilities].concat())
    }
}

/// The type and value of each of an UPDATE's attributes. `None` if they are malformed (§6.3).
pub fn attributes(mut body: &[u8]) -> Option<Vec<(u8, &[u8])>> {
    let mut field = || {
        let length = body.try_get_u16().ok()?;
        body.split_off(..length.into())
    };
    let (_withdrawn, mut input, mut found) = (field()?, field()?, Vec::new());
    while !input.is_empty() {
        let [flags, kind] = input.try_get_u16().ok()?.to_be_bytes();
        let length = input.try_get_uint(if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 }).ok()?;
        found.push((kind, input.split_off(..length as usize)?));
    }
    Some(found)
}

fn put_attribute(out: &mut Vec<u8>, flags: u8, kind: u8, value: &[u8]) {
    match u8::try_from(value.len()) {
        Ok(length) => out.put_slice(&[flags, kind, length]),
        Err(_) => {
            out.put_slice(&[flags | EXTENDED_LENGTH, kind]);
            out.put_u16(value.len() as u16);
        }
    }
    out.put_slice(value);
}

fn update(attributes: &[u8]) -> Vec<u8> {
    frame(UPDATE, &[&[0, 0][..], &(attributes.len() as u16).to_be_bytes(), attributes].concat())
}

/// With no NLRI it marks the end of the first export.
pub fn withdrawal(nlri: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    put_attribute(&mut out, OPTIONAL, MP_UNREACH_NLRI, &[&FAMILY, nlri].concat());
    update(&out)
}

/// What all of one session's UPDATEs have in common.
pub struct Sender {
    pub as_number: u32,
    pub peer: Open,
    pub next_hop: IpAddr,
}

impl Sender {
    pub fn advertisement(&self, nlri: &[u8], link_state: &[u8]) -> Vec<u8> {
        let (mut out, is_internal) = (Vec::new(), self.as_number == self.peer.as_number);
        // A sequence of one AS.
        let wide = [&[2, 1][..], &self.as_number.to_be_bytes()].concat();
        let narrow = [[2, 1], self.as_number.try_into().unwrap_or(AS_TRANS).to_be_bytes()].concat();
        let path = match (is_internal, self.peer.has_four_byte_as) {
            (true, _) => &[][..],
            (false, true) => &wide,
            (false, false) => &narrow,
        };
        put_attribute(&mut out, TRANSITIVE, ORIGIN, &[0]);
        put_attribute(&mut out, TRANSITIVE, AS_PATH, path);
        if is_internal {
            put_attribute(&mut out, TRANSITIVE, LOCAL_PREF, &100_u32.to_be_bytes());
        }
        let next_hop = super::link_state::octets(self.next_hop);
        let reach = [&FAMILY[..], &[next_hop.len() as u8], &next_hop, &[0], nlri].concat();
        put_attribute(&mut out, OPTIONAL, MP_REACH_NLRI, &reach);
        if path == narrow && self.as_number > u16::MAX.into() {
            put_attribute(&mut out, OPTIONAL | TRANSITIVE, AS4_PATH, &wide);
        }
        if !link_state.is_empty() {
            put_attribute(&mut out, OPTIONAL, LINK_STATE, link_state);
        }
        update(&out)
    }
}
