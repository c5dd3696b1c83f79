//! The Extended Link Opaque LSA (RFC 7684 §3), with the sub-TLVs of RFC 8379 §4.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::opaque::{OpaqueType, get_tlv, put_tlv};
use super::{DecodeError, InterfaceIds, LinkType, get_address, get_all};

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

impl ExtendedLink {
    pub const OPAQUE_TYPE: OpaqueType = OpaqueType(8);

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
                    link.interface_ids = Some(InterfaceIds::decode(&mut value)?)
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
        if let Some(ids) = self.interface_ids {
            put_tlv(&mut value, LOCAL_REMOTE_INTERFACE_ID, &ids.encode());
        }
        put_tlv(out, EXTENDED_LINK_TLV, &value);
    }
}
