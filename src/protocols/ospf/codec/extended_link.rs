//! The Extended Link Opaque LSA (RFC 7684 §3), with the sub-TLVs of RFC 8379 §4 and RFC 8042 §3.2.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::tlv::{find_tlv, get_tlv, put_tlv};
use super::{Cost, DecodeError, InterfaceIds, LinkType};
use crate::protocols::fields::{get_address, get_all};

const EXTENDED_LINK_TLV: u16 = 1;
const NETWORK_TO_ROUTER_METRIC: u16 = 4;
const GRACEFUL_LINK_SHUTDOWN: u16 = 7;
const REMOTE_IPV4_ADDRESS: u16 = 8;
const LOCAL_REMOTE_INTERFACE_ID: u16 = 9;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExtendedLink {
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    pub link_data: Ipv4Addr,
    pub graceful_shutdown: bool,
    pub remote_address: Option<Ipv4Addr>,
    pub interface_ids: Option<InterfaceIds>,
    /// From a LAN to the router, in each topology.
    pub input_costs: Vec<(u8, Cost)>,
}

impl ExtendedLink {
    pub fn new(link_type: LinkType, link_id: Ipv4Addr, link_data: Ipv4Addr) -> Self {
        Self {
            link_type,
            link_id,
            link_data,
            graceful_shutdown: false,
            remote_address: None,
            interface_ids: None,
            input_costs: Vec::new(),
        }
    }

    /// Only the first Extended Link TLV counts (RFC 7684 §3.1), and there may be none.
    pub(super) fn decode(body: &[u8]) -> Result<Option<Self>, DecodeError> {
        find_tlv(body, EXTENDED_LINK_TLV)?.map(Self::decode_tlv).transpose()
    }

    fn decode_tlv(mut input: &[u8]) -> Result<Self, DecodeError> {
        let link_type = LinkType((input.try_get_u32()? >> 24) as u8);
        let mut link = Self::new(link_type, get_address(&mut input)?, get_address(&mut input)?);
        for (kind, mut value) in get_all(input, get_tlv)? {
            match (kind, value.len()) {
                (GRACEFUL_LINK_SHUTDOWN, 0) => link.graceful_shutdown = true,
                (REMOTE_IPV4_ADDRESS, 4) => link.remote_address = Some(get_address(&mut value)?),
                (LOCAL_REMOTE_INTERFACE_ID, 8) => {
                    link.interface_ids = Some(InterfaceIds::decode(&mut value)?)
                }
                (NETWORK_TO_ROUTER_METRIC, 4) if link_type == LinkType::TRANSIT => {
                    link.input_costs.push(Cost::decode_for_topology(&mut value)?);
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
        for &(topology, cost) in &self.input_costs {
            put_tlv(&mut value, NETWORK_TO_ROUTER_METRIC, &cost.encode_for(topology));
        }
        put_tlv(out, EXTENDED_LINK_TLV, &value);
    }
}
