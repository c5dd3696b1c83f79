//! The objects that name an LSP, say what it needs, and carry its labels.

use std::fmt;
use std::net::Ipv4Addr;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

use super::{Class, Contents, DecodeError, InterfaceTlv, Object};
use crate::dataplane::Label;
use crate::protocols::fields::{get_address, get_all};
use crate::protocols::labels::{LabelRange, Labels};
use crate::topology::{Affinities, Bandwidth, Groups, Priority, Switching};

const LSP_TUNNEL_IPV4: u8 = 7;

/// A tunnel (RFC 3209 §4.6.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Session {
    pub endpoint: Ipv4Addr,
    pub tunnel_id: u16,
    pub extended_id: Ipv4Addr,
}

impl Session {
    /// Every LSP that the tunnel can have.
    pub fn lsps(self) -> RangeInclusive<LspId> {
        let lsp = |address, lsp_id| LspId { session: self, sender: Sender { address, lsp_id } };
        lsp(Ipv4Addr::UNSPECIFIED, 0)..=lsp(Ipv4Addr::BROADCAST, u16::MAX)
    }
}

impl Contents for Session {
    const CLASS: Class = Class::SESSION;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let LSP_TUNNEL_IPV4 = c_type else { return Ok(None) };
        let (endpoint, tunnel_id) = (get_address(body)?, body.try_get_u32()? as u16);
        Ok(Some(Self { endpoint, tunnel_id, extended_id: get_address(body)? }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.endpoint.into());
        out.put_u32(self.tunnel_id.into());
        out.put_u32(self.extended_id.into());
        LSP_TUNNEL_IPV4
    }
}

/// A SENDER_TEMPLATE or FILTER_SPEC (RFC 3209 §4.6.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sender {
    pub address: Ipv4Addr,
    pub lsp_id: u16,
}

impl Contents for Sender {
    const CLASS: Class = Class::SENDER_TEMPLATE;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let LSP_TUNNEL_IPV4 = c_type else { return Ok(None) };
        Ok(Some(Self { address: get_address(body)?, lsp_id: body.try_get_u32()? as u16 }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.address.into());
        out.put_u32(self.lsp_id.into());
        LSP_TUNNEL_IPV4
    }
}

/// All that names an LSP. Those of one tunnel sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LspId {
    pub session: Session,
    pub sender: Sender,
}

/// As the typedef `lsp-id` of the model has it.
impl fmt::Display for LspId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { session: Session { endpoint, tunnel_id, extended_id }, sender } = self;
        write!(f, "{}-{endpoint}-{tunnel_id}-{}", sender.address, sender.lsp_id)?;
        if *extended_id != sender.address { write!(f, "-{extended_id}") } else { Ok(()) }
    }
}

/// An RSVP_HOP. With TLVs it is the IF_ID form (RFC 3473 §8.1.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hop {
    pub address: Ipv4Addr,
    pub handle: u32,
    pub tlvs: Vec<InterfaceTlv>,
}

impl Contents for Hop {
    const CLASS: Class = Class::RSVP_HOP;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (1 | 3) = c_type else { return Ok(None) };
        let (address, handle) = (get_address(body)?, body.try_get_u32()?);
        Ok(Some(Self {
            address,
            handle,
            tlvs: get_all(std::mem::take(body), InterfaceTlv::decode)?,
        }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.address.into());
        out.put_u32(self.handle);
        InterfaceTlv::encode_all(&self.tlvs, out)
    }
}

/// The refresh period.
impl Contents for Duration {
    const CLASS: Class = Class::TIME_VALUES;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let 1 = c_type else { return Ok(None) };
        Ok(Some(Self::from_millis(body.try_get_u32()?.into())))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.as_millis() as u32);
        1
    }
}

/// RFC 2205 §A.7. LSPs have no use for the wildcard style.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    FixedFilter = 0b01010,
    SharedExplicit = 0b10010,
}

impl Contents for Style {
    const CLASS: Class = Class::STYLE;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let 1 = c_type else { return Ok(None) };
        let options = body.try_get_u32()? & 0b11111;
        let mut styles = [Self::FixedFilter, Self::SharedExplicit].into_iter();
        styles.find(|&style| style as u32 == options).map(Some).ok_or(DecodeError::Style)
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(*self as u32);
        1
    }
}

/// A SENDER_TSPEC or FLOWSPEC in the format of RFC 2210 §3.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrafficSpec(Bytes);

impl TrafficSpec {
    const GENERAL: u8 = 1;
    const CONTROLLED_LOAD: u8 = 5;
    const TOKEN_BUCKET: u8 = 127;
    const LARGEST_PACKET: Range<usize> = 28..32;

    pub fn new(rate: Bandwidth, largest_packet: u16) -> Self {
        let mut out = vec![0, 0, 0, 7, Self::GENERAL, 0, 0, 6, Self::TOKEN_BUCKET, 0, 0, 5];
        out.put_f32(rate.rounded_down());
        out.put_f32(largest_packet.into());
        out.put_f32(rate.rounded_down());
        out.put_u32(20);
        out.put_u32(largest_packet.into());
        Self(out.into())
    }

    /// Nothing, if there is no token bucket.
    pub fn rate(&self) -> Bandwidth {
        match self.0[..] {
            [_, _, _, _, _, _, _, _, Self::TOKEN_BUCKET, _, _, _, a, b, c, d, ..] => {
                Bandwidth::from_wire(f32::from_be_bytes([a, b, c, d]))
            }
            _ => Bandwidth::ZERO,
        }
    }

    /// The token bucket's M.
    pub fn largest_packet(&self) -> Option<u32> {
        let mut field = self.0.get(Self::LARGEST_PACKET)?;
        field.try_get_u32().ok().filter(|_| self.0[8] == Self::TOKEN_BUCKET)
    }

    /// The reservation that suits this sender, on a path with `mtu` (RFC 2210 §2.3.2).
    pub fn flowspec(&self, mtu: u32) -> Self {
        let mut body = self.0.to_vec();
        if let Some(service @ &mut Self::GENERAL) = body.get_mut(4) {
            *service = Self::CONTROLLED_LOAD;
        }
        if self.largest_packet().is_some_and(|largest| largest > mtu) {
            body[Self::LARGEST_PACKET].copy_from_slice(&mtu.to_be_bytes());
        }
        Self(body.into())
    }
}

impl Contents for TrafficSpec {
    const CLASS: Class = Class::SENDER_TSPEC;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        Ok((c_type == 2).then(|| Self(Bytes::copy_from_slice(body))))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_slice(&self.0);
        2
    }
}

/// RFC 3209 §4.2.1 and RFC 3473 §2.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelRequest {
    /// The switching type and the encoding.
    pub generalized: Option<(u8, u8)>,
    /// The L3PID or G-PID.
    pub payload: u16,
}

impl LabelRequest {
    pub const IPV4: u16 = 0x0800;

    pub fn new(switching: Switching) -> Self {
        let generalized = (switching != Switching::Packet).then(|| switching.codes());
        Self { generalized, payload: Self::IPV4 }
    }

    pub fn switching(&self) -> Switching {
        self.generalized.map_or(Switching::Packet, |(switching, _)| Switching::from_code(switching))
    }
}

impl Contents for LabelRequest {
    const CLASS: Class = Class::LABEL_REQUEST;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (1 | 4) = c_type else { return Ok(None) };
        let (encoding, switching) = (body.try_get_u8()?, body.try_get_u8()?);
        let generalized = (c_type == 4).then_some((switching, encoding));
        Ok(Some(Self { generalized, payload: body.try_get_u16()? }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        let (switching, encoding) = self.generalized.unwrap_or_default();
        out.put_slice(&[encoding, switching]);
        out.put_u16(self.payload);
        if self.generalized.is_some() { 4 } else { 1 }
    }
}

/// RFC 3209 §4.1 and RFC 3473 §2.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelObject {
    pub label: Label,
    pub is_generalized: bool,
}

impl Contents for LabelObject {
    const CLASS: Class = Class::LABEL;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (1 | 2) = c_type else { return Ok(None) };
        Ok(Some(Self { label: Label(body.try_get_u32()?), is_generalized: c_type == 2 }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.label.0);
        1 + u8::from(self.is_generalized)
    }
}

/// Labels that the next hop may or may not choose (RFC 3473 §2.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LabelSet {
    is_exclusive: bool,
    is_range: bool,
    labels: Vec<Label>,
}

impl LabelSet {
    pub fn without(labels: Vec<Label>) -> Self {
        Self { is_exclusive: true, is_range: false, labels }
    }

    /// The labels that `sets` leave to choose from.
    pub fn allowed(sets: &[Self]) -> Labels {
        let spans = |is_exclusive| {
            sets.iter().filter(move |it| it.is_exclusive == is_exclusive).flat_map(Self::spans)
        };
        let has_inclusive = sets.iter().any(|set| !set.is_exclusive);
        let mut allowed = if has_inclusive { spans(false).collect() } else { Labels::all() };
        spans(true).for_each(|span| allowed.remove(span));
        allowed
    }

    pub fn allow(sets: &[Self], label: Label) -> bool {
        sets.is_empty() || Self::allowed(sets).contains(label)
    }

    fn spans(&self) -> Vec<LabelRange> {
        match self.labels[..] {
            // RFC 3471 §3.5.1: a bound of zero is no bound.
            [lowest, Label(0)] if self.is_range => vec![LabelRange { lowest, ..LabelRange::ALL }],
            [lowest, highest] if self.is_range => vec![LabelRange { lowest, highest }],
            _ => self.labels.iter().map(|&it| LabelRange { lowest: it, highest: it }).collect(),
        }
    }
}

impl Contents for LabelSet {
    const CLASS: Class = Class::LABEL_SET;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let 1 = c_type else { return Ok(None) };
        let action = body.try_get_u32()? >> 24;
        let labels = get_all(std::mem::take(body), |body| body.try_get_u32().map(Label))?;
        match (action, labels.len()) {
            (0 | 1, _) | (2 | 3, 2) => {
                Ok(Some(Self { is_exclusive: action & 1 != 0, is_range: action & 2 != 0, labels }))
            }
            _ => Err(DecodeError::LabelSet),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_slice(&[u8::from(self.is_range) << 1 | u8::from(self.is_exclusive), 0, 0, 2]);
        self.labels.iter().for_each(|label| out.put_u32(label.0));
        1
    }
}

/// RFC 3209 §4.7.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionAttribute {
    pub affinities: Option<Affinities>,
    pub setup: Priority,
    pub holding: Priority,
    pub flags: u8,
    /// At most 255 bytes.
    pub name: Bytes,
}

impl SessionAttribute {
    pub const LABEL_RECORDING: u8 = 0x02;
    pub const SE_STYLE: u8 = 0x04;
}

impl Contents for SessionAttribute {
    const CLASS: Class = Class::SESSION_ATTRIBUTE;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let mut groups = || body.try_get_u32().map(Groups);
        let affinities = match c_type {
            1 => Some(Affinities {
                exclude_any: groups()?,
                include_any: groups()?,
                include_all: groups()?,
            }),
            LSP_TUNNEL_IPV4 => None,
            _ => return Ok(None),
        };
        let [setup, holding, flags, length] = body.try_get_u32()?.to_be_bytes();
        let name = Bytes::copy_from_slice(body.get(..length.into()).ok_or(DecodeError::Truncated)?);
        Ok(Some(Self { affinities, setup: setup.into(), holding: holding.into(), flags, name }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        if let Some(Affinities { exclude_any, include_any, include_all }) = self.affinities {
            [exclude_any, include_any, include_all].iter().for_each(|set| out.put_u32(set.0));
        }
        let priorities = [self.setup, self.holding].map(|priority| priority.index() as u8);
        out.put_slice(&priorities);
        out.put_slice(&[self.flags, self.name.len() as u8]);
        out.put_slice(&self.name);
        out.resize(out.len().next_multiple_of(4), 0);
        if self.affinities.is_some() { 1 } else { LSP_TUNNEL_IPV4 }
    }
}

impl Object {
    /// An LSP_ATTRIBUTES object with the flag "boundary re-routing desired" (RFC 4920 §5.4).
    pub const BOUNDARY_REROUTING: Self = Self {
        class: Class::LSP_ATTRIBUTES,
        c_type: 1,
        body: Bytes::from_static(&[0, 1, 0, 8, 0x40, 0, 0, 0]),
    };

    pub fn asks_for_boundary_rerouting(&self) -> bool {
        self.class == Class::LSP_ATTRIBUTES
            && matches!(self.body[..], [0, 1, _, _, flags, ..] if flags & 0x40 != 0)
    }
}

/// RFC 3209 §5.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    pub is_request: bool,
    pub source: u32,
    pub destination: u32,
}

impl Contents for Hello {
    const CLASS: Class = Class::HELLO;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (1 | 2) = c_type else { return Ok(None) };
        let (source, destination) = (body.try_get_u32()?, body.try_get_u32()?);
        Ok(Some(Self { is_request: c_type == 1, source, destination }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.source);
        out.put_u32(self.destination);
        if self.is_request { 1 } else { 2 }
    }
}

/// RFC 2961 §4.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MessageId {
    /// It has 24 bits.
    pub epoch: u32,
    pub number: u32,
}

impl MessageId {
    /// §4.5: the number may wrap.
    pub fn is_before(self, other: Self) -> bool {
        self.epoch == other.epoch && other.number.wrapping_sub(self.number).cast_signed() > 0
    }
}
