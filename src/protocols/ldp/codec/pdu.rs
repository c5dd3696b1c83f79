//! PDUs, and messages and TLVs as bytes (RFC 5036 §3.1, §3.3, §3.5).

use bytes::{Buf, BufMut, Bytes};
use serde::Deserialize;

use super::Status;
use crate::topology::RouterId;

const VERSION: u16 = 1;
/// In the type of a message or TLV: ignore it in silence if it is unknown.
const U_BIT: u16 = 0x8000;
const F_BIT: u16 = 0x4000;
/// A type or version, and a length that does not count the two.
const HEADER_LEN: usize = 4;
const MIN_PDU_LENGTH: usize = 14;

/// A label space (§2.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LdpId {
    pub lsr: RouterId,
    pub space: u16,
}

impl LdpId {
    const LEN: usize = 6;

    pub fn platform_wide(lsr: RouterId) -> Self {
        Self { lsr, space: 0 }
    }

    pub(super) fn get(input: &mut impl Buf) -> Result<Self, Status> {
        Ok(Self { lsr: RouterId(input.try_get_u32()?.into()), space: input.try_get_u16()? })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        out.put_u32(self.lsr.0.into());
        out.put_u16(self.space);
    }
}

/// Its messages are read one at a time, so that those before a faulty one count.
#[derive(Clone, Debug)]
pub struct Pdu {
    pub sender: LdpId,
    messages: Bytes,
}

impl Pdu {
    /// Until a session has agreed on less.
    pub const MAX_LENGTH: usize = 4096;

    /// How many bytes the PDU at the start of `input` has, once they are all there.
    pub fn measure(mut input: &[u8], max_length: usize) -> Result<Option<usize>, Status> {
        let (Ok(version), Ok(length)) = (input.try_get_u16(), input.try_get_u16()) else {
            return Ok(None);
        };
        match usize::from(length) {
            _ if version != VERSION => Err(Status::BAD_PROTOCOL_VERSION),
            length if !(MIN_PDU_LENGTH..=max_length).contains(&length) => {
                Err(Status::BAD_PDU_LENGTH)
            }
            length => Ok((length <= input.len()).then_some(HEADER_LEN + length)),
        }
    }

    pub fn decode(mut input: Bytes) -> Result<Self, Status> {
        if Self::measure(&input, Self::MAX_LENGTH)? != Some(input.len()) {
            return Err(Status::BAD_PDU_LENGTH);
        }
        input.advance(HEADER_LEN);
        Ok(Self { sender: LdpId::get(&mut input)?, messages: input })
    }

    /// As many PDUs as it takes, back to back. Some routers count the header in `max_length`.
    pub fn encode(sender: LdpId, envelopes: &[Envelope], max_length: usize) -> Bytes {
        let (mut out, mut rest) = (Vec::new(), envelopes.iter().peekable());
        while let Some(first) = rest.next() {
            put_with_length(&mut out, VERSION, |out| {
                let mut length = HEADER_LEN + LdpId::LEN + first.len();
                sender.put(out);
                first.put(out);
                while let Some(next) = rest.next_if(|next| length + next.len() <= max_length) {
                    length += next.len();
                    next.put(out);
                }
            });
        }
        out.into()
    }
}

impl Iterator for Pdu {
    type Item = Result<Envelope, Status>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.messages.is_empty()).then(|| {
            let found = get_with_length(&mut self.messages).and_then(|(kind, mut body)| {
                let (id, is_optional) = (body.try_get_u32().ok()?, kind & U_BIT != 0);
                Some(Envelope { kind: kind & !U_BIT, is_optional, id, body })
            });
            found.ok_or(Status::BAD_MESSAGE_LENGTH).inspect_err(|_| self.messages.clear())
        })
    }
}

/// A message whose parameters have not been looked at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub kind: u16,
    pub is_optional: bool,
    pub id: u32,
    pub body: Bytes,
}

impl Envelope {
    pub fn new(kind: u16, id: u32, tlvs: &[Tlv]) -> Self {
        Self { kind, is_optional: false, id, body: Tlv::encode_all(tlvs).into() }
    }

    fn len(&self) -> usize {
        HEADER_LEN + size_of_val(&self.id) + self.body.len()
    }

    fn put(&self, out: &mut Vec<u8>) {
        put_with_length(out, self.kind | if self.is_optional { U_BIT } else { 0 }, |out| {
            out.put_u32(self.id);
            out.put_slice(&self.body);
        });
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct TlvType(pub u16);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tlv {
    pub kind: TlvType,
    pub is_optional: bool,
    pub value: Bytes,
}

impl Tlv {
    pub fn new(kind: TlvType, value: impl Into<Vec<u8>>) -> Self {
        Self { kind, is_optional: false, value: value.into().into() }
    }

    pub fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    pub fn decode_all(mut input: Bytes) -> Result<Vec<Self>, Status> {
        let mut tlvs = Vec::new();
        while !input.is_empty() {
            let (kind, value) = get_with_length(&mut input).ok_or(Status::BAD_TLV_LENGTH)?;
            let is_optional = kind & U_BIT != 0;
            tlvs.push(Self { kind: TlvType(kind & !(U_BIT | F_BIT)), is_optional, value });
        }
        Ok(tlvs)
    }

    pub(super) fn encode_all(tlvs: &[Self]) -> Vec<u8> {
        let mut out = Vec::new();
        for tlv in tlvs {
            let kind = tlv.kind.0 | if tlv.is_optional { U_BIT } else { 0 };
            put_with_length(&mut out, kind, |out| out.put_slice(&tlv.value));
        }
        out
    }

    /// Its value, which must have this length.
    pub(super) fn exactly<const N: usize>(&self) -> Result<[u8; N], Status> {
        self.value[..].try_into().map_err(|_| Status::MALFORMED_TLV_VALUE)
    }
}

fn get_with_length(input: &mut Bytes) -> Option<(u16, Bytes)> {
    let (kind, length) = (input.try_get_u16().ok()?, input.try_get_u16().ok()?.into());
    (length <= input.len()).then(|| (kind, input.split_to(length)))
}

fn put_with_length(out: &mut Vec<u8>, kind: u16, put_value: impl FnOnce(&mut Vec<u8>)) {
    out.put_u16(kind);
    out.put_u16(0);
    let start = out.len();
    put_value(out);
    let length = (out.len() - start) as u16;
    out[start - 2..start].copy_from_slice(&length.to_be_bytes());
}
