//! The Extended Link Opaque LSA (RFC 7684 §3), with the sub-TLVs of RFC 8379 §4.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::{DecodeError, LinkType, LsaId, LsaType, get_address, get_all, get_slice};
use crate::topology::RouterId;

const OPAQUE_TYPE: u8 = 8;
const EXTENDED_LINK_TLV: u16 = 1;
const GRACEFUL_LINK_SHUTDOWN: u16 = 7;
const REMOTE_IPV4_ADDRESS: u16 = 8;
const LOCAL_REMOTE_INTERFACE_ID: u16 = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExtendedLink {
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    pub link_data: Ipv4Addr,
    pub graceful_shutdown: bool,
    pub remote_address: Option<Ipv4Addr>,
    pub interface_ids: Option<InterfaceIds>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceIds {
    pub local: u32,
    /// Zero if unknown (RFC 4203 §1.1).
    pub remote: u32,
}

impl ExtendedLink {
    /// Names one of `router`'s Extended Link LSAs. `opaque_id` has 24 bits.
    pub fn lsa_id(router: RouterId, opaque_id: u32) -> LsaId {
        let [_, a, b, c] = opaque_id.to_be_bytes();
        LsaId {
            ls_type: LsaType::AREA_OPAQUE,
            advertising_router: router,
            link_state_id: Ipv4Addr::new(OPAQUE_TYPE, a, b, c),
        }
    }

    pub(super) fn is_named_by(id: LsaId) -> bool {
        id.ls_type == LsaType::AREA_OPAQUE && id.link_state_id.octets()[0] == OPAQUE_TYPE
    }

    /// Only the first Extended Link TLV counts (RFC 7684 §3.1), and there may be none.
    pub(super) fn decode(body: &[u8]) -> Result<Option<Self>, DecodeError> {
        let tlvs = get_all(body, get_tlv)?;
        let first = tlvs.into_iter().find(|&(kind, _)| kind == EXTENDED_LINK_TLV);
        first.map(|(_, value)| Self::decode_tlv(value)).transpose()
    }

    fn decode_tlv(mut input: &[u8]) -> Result<Self, DecodeError> {
        let mut link = Self {
            link_type: LinkType((input.try_get_u32()? >> 24) as u8),
            link_id: get_address(&mut input)?,
            link_data: get_address(&mut input)?,
            graceful_shutdown: false,
            remote_address: None,
            interface_ids: None,
        };
        for (kind, mut value) in get_all(input, get_tlv)? {
            match (kind, value.len()) {
                (GRACEFUL_LINK_SHUTDOWN, 0) => link.graceful_shutdown = true,
                (REMOTE_IPV4_ADDRESS, 4) => link.remote_address = Some(get_address(&mut value)?),
                (LOCAL_REMOTE_INTERFACE_ID, 8) => {
                    let (local, remote) = (value.try_get_u32()?, value.try_get_u32()?);
                    link.interface_ids = Some(InterfaceIds { local, remote });
                }
                _ => {}
            }
        }
        Ok(link)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut value = vec![self.link_type.0, 0, 0, 0];
        value.put_u32(self.link_id.into());
        value.put_u32(self.link_data.into());
        if self.graceful_shutdown {
            put_tlv(&mut value, GRACEFUL_LINK_SHUTDOWN, &[]);
        }
        if let Some(address) = self.remote_address {
            put_tlv(&mut value, REMOTE_IPV4_ADDRESS, &address.octets());
        }
        if let Some(InterfaceIds { local, remote }) = self.interface_ids {
            let ids = [local.to_be_bytes(), remote.to_be_bytes()];
            put_tlv(&mut value, LOCAL_REMOTE_INTERFACE_ID, ids.as_flattened());
        }
        put_tlv(out, EXTENDED_LINK_TLV, &value);
    }
}

/// The length leaves out the padding to four bytes, which the last TLV may lack.
fn get_tlv<'a>(input: &mut &'a [u8]) -> Result<(u16, &'a [u8]), DecodeError> {
    let kind = input.try_get_u16()?;
    let length = usize::from(input.try_get_u16()?);
    let value = get_slice(input, length)?;
    input.advance((length.next_multiple_of(4) - length).min(input.len()));
    Ok((kind, value))
}

/// `value` is a whole number of words.
fn put_tlv(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.put_u16(kind);
    out.put_u16(value.len() as u16);
    out.put_slice(value);
}
