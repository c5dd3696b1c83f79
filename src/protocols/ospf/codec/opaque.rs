//! What the opaque LSAs have in common: their IDs (RFC 5250 §3) and their TLVs (RFC 3630 §2.3.2).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::{DecodeError, LsaId, LsaType, get_slice};
use crate::topology::RouterId;

/// The kind of an opaque LSA of area scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpaqueType(pub(super) u8);

impl OpaqueType {
    /// Names one of `router`'s LSAs of this kind. `opaque_id` has 24 bits.
    pub fn lsa_id(self, router: RouterId, opaque_id: u32) -> LsaId {
        let [_, a, b, c] = opaque_id.to_be_bytes();
        LsaId {
            ls_type: LsaType::AREA_OPAQUE,
            advertising_router: router,
            link_state_id: Ipv4Addr::new(self.0, a, b, c),
        }
    }

    pub fn includes(self, id: LsaId) -> bool {
        id.ls_type == LsaType::AREA_OPAQUE && id.link_state_id.octets()[0] == self.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceIds {
    pub local: u32,
    /// Zero if unknown (RFC 4203 §1.1).
    pub remote: u32,
}

impl InterfaceIds {
    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(Self { local: input.try_get_u32()?, remote: input.try_get_u32()? })
    }

    pub(super) fn encode(self) -> Vec<u8> {
        [self.local.to_be_bytes(), self.remote.to_be_bytes()].concat()
    }
}

/// The length leaves out the padding to four bytes, which the last TLV may lack.
pub(super) fn get_tlv<'a>(input: &mut &'a [u8]) -> Result<(u16, &'a [u8]), DecodeError> {
    let kind = input.try_get_u16()?;
    let length = usize::from(input.try_get_u16()?);
    let value = get_slice(input, length)?;
    input.advance((length.next_multiple_of(4) - length).min(input.len()));
    Ok((kind, value))
}

pub(super) fn put_tlv(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.put_u16(kind);
    out.put_u16(value.len() as u16);
    out.put_slice(value);
    out.put_bytes(0, value.len().next_multiple_of(4) - value.len());
}
