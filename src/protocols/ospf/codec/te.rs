//! The Traffic Engineering LSA (RFC 3630 §2), with what RFC 4203 adds, and OSPFv3's (RFC 5329).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::Buf;

use super::tlv::{find_tlv, get_tlv, put_tlv};
use super::{DecodeError, InterfaceIds, LinkType, Version};
use crate::protocols::fields::{get_address, get_all};
use crate::protocols::te_fields::{
    bandwidths, encode_capability, get_bandwidth, get_bandwidths, get_capability,
};
use crate::topology::{Attributes, Groups, TeMetric};

const ROUTER_ADDRESS_TLV: u16 = 1;
const LINK_TLV: u16 = 2;
const ROUTER_IPV6_ADDRESS_TLV: u16 = 3;
const LINK_LOCAL_TLV: u16 = 4;
const LINK_LOCAL_IDENTIFIER: u16 = 1;

const LINK_TYPE: u16 = 1;
const LINK_ID: u16 = 2;
const LOCAL_ADDRESS: u16 = 3;
const REMOTE_ADDRESS: u16 = 4;
const METRIC: u16 = 5;
const MAXIMUM_BANDWIDTH: u16 = 6;
const RESERVABLE_BANDWIDTH: u16 = 7;
const UNRESERVED_BANDWIDTH: u16 = 8;
const ADMINISTRATIVE_GROUP: u16 = 9;
const LINK_IDENTIFIERS: u16 = 11;
const SWITCHING_CAPABILITY: u16 = 15;
const NEIGHBOR_ID: u16 = 18;
const LOCAL_IPV6_ADDRESS: u16 = 19;
const REMOTE_IPV6_ADDRESS: u16 = 20;

/// RFC 3630 allows one top-level TLV, and ours have one. Other routers put in several.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TeLsa {
    pub router_address: Option<IpAddr>,
    pub links: Vec<TeLink>,
}

/// Where there are several addresses or switching capabilities, the first is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TeLink {
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    /// In OSPFv3, the Interface ID of the router that `link_id` names.
    pub far_id: Option<u32>,
    pub local: Option<IpAddr>,
    pub remote: Option<IpAddr>,
    pub ids: Option<InterfaceIds>,
    pub attributes: Attributes,
}

impl TeLsa {
    pub(super) fn decode(version: Version, body: &[u8]) -> Result<Self, DecodeError> {
        let mut lsa = Self::default();
        for (kind, mut value) in get_all(body, get_tlv)? {
            match kind {
                ROUTER_ADDRESS_TLV => lsa.router_address = Some(get_address(&mut value)?.into()),
                ROUTER_IPV6_ADDRESS_TLV if version == Version::V3 => {
                    lsa.router_address = Some(get_ipv6(&mut value)?);
                }
                LINK_TLV => lsa.links.extend(TeLink::decode(version, value)?),
                _ => {}
            }
        }
        Ok(lsa)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if let Some(address) = self.router_address {
            let (kind, value) = by_family(address, [ROUTER_ADDRESS_TLV, ROUTER_IPV6_ADDRESS_TLV]);
            put_tlv(out, kind, &value);
        }
        self.links.iter().for_each(|link| put_tlv(out, LINK_TLV, &link.encode()));
    }
}

impl TeLink {
    /// `None` if one of the two mandatory sub-TLVs is missing.
    fn decode(version: Version, input: &[u8]) -> Result<Option<Self>, DecodeError> {
        let (mut link_type, mut link_id, mut local, mut remote, mut ids) = Default::default();
        let (mut far_id, mut attributes) = (None, Attributes::default());
        for (kind, mut value) in get_all(input, get_tlv)?.into_iter().rev() {
            let value = &mut value;
            match kind {
                LINK_TYPE => link_type = Some(LinkType(value.try_get_u8()?)),
                LINK_ID if version == Version::V2 => link_id = Some(get_address(value)?),
                NEIGHBOR_ID if version == Version::V3 => {
                    (far_id, link_id) = (Some(value.try_get_u32()?), Some(get_address(value)?));
                }
                LOCAL_ADDRESS => local = Some(get_address(value)?.into()),
                REMOTE_ADDRESS => remote = Some(get_address(value)?.into()),
                LOCAL_IPV6_ADDRESS if version == Version::V3 => local = Some(get_ipv6(value)?),
                REMOTE_IPV6_ADDRESS if version == Version::V3 => remote = Some(get_ipv6(value)?),
                METRIC => attributes.metric = Some(TeMetric(value.try_get_u32()?)),
                MAXIMUM_BANDWIDTH => attributes.maximum = Some(get_bandwidth(value)?),
                RESERVABLE_BANDWIDTH => attributes.reservable = get_bandwidth(value)?,
                UNRESERVED_BANDWIDTH => attributes.unreserved = get_bandwidths(value)?,
                ADMINISTRATIVE_GROUP => attributes.groups = Groups(value.try_get_u32()?),
                LINK_IDENTIFIERS => ids = Some(InterfaceIds::decode(value)?),
                SWITCHING_CAPABILITY => attributes.capability = Some(get_capability(value)?),
                _ => {}
            }
        }
        let mandatory = Option::zip(link_type, link_id);
        Ok(mandatory.map(|(link_type, link_id)| Self {
            link_type,
            link_id,
            far_id,
            local,
            remote,
            ids,
            attributes,
        }))
    }

    fn encode(&self) -> Vec<u8> {
        let Attributes { metric, maximum, reservable, unreserved, groups, capability } =
            self.attributes;
        let address = |address: Option<IpAddr>, kinds| match address.map(|it| by_family(it, kinds))
        {
            Some((kind, value)) => (kind, Some(value)),
            None => (0, None),
        };
        let neighbor = match self.far_id {
            None => (LINK_ID, Some(self.link_id.octets().into())),
            Some(id) => (NEIGHBOR_ID, Some([id.to_be_bytes(), self.link_id.octets()].concat())),
        };
        let sub_tlvs = [
            (LINK_TYPE, Some(vec![self.link_type.0])),
            neighbor,
            address(self.local, [LOCAL_ADDRESS, LOCAL_IPV6_ADDRESS]),
            address(self.remote, [REMOTE_ADDRESS, REMOTE_IPV6_ADDRESS]),
            (METRIC, metric.map(|metric| metric.0.to_be_bytes().into())),
            (MAXIMUM_BANDWIDTH, maximum.map(|maximum| bandwidths(&[maximum]))),
            (RESERVABLE_BANDWIDTH, Some(bandwidths(&[reservable]))),
            (UNRESERVED_BANDWIDTH, Some(bandwidths(&unreserved))),
            (ADMINISTRATIVE_GROUP, Some(groups.0.to_be_bytes().into())),
            (LINK_IDENTIFIERS, self.ids.map(InterfaceIds::encode)),
            (SWITCHING_CAPABILITY, capability.map(encode_capability)),
        ];
        let mut out = Vec::new();
        for (kind, value) in sub_tlvs {
            value.inspect(|value| put_tlv(&mut out, kind, value));
        }
        out
    }
}

/// The TE Link Local LSA (RFC 4203 §3). Some routers leave out its top-level TLV.
pub(super) fn decode_link_identifier(body: &[u8]) -> Option<u32> {
    let inner = find_tlv(body, LINK_LOCAL_TLV).ok()?.unwrap_or(body);
    find_tlv(inner, LINK_LOCAL_IDENTIFIER).ok()??.try_get_u32().ok()
}

pub(super) fn encode_link_identifier(identifier: u32, out: &mut Vec<u8>) {
    let mut inner = Vec::new();
    put_tlv(&mut inner, LINK_LOCAL_IDENTIFIER, &identifier.to_be_bytes());
    put_tlv(out, LINK_LOCAL_TLV, &inner);
}

fn get_ipv6(input: &mut &[u8]) -> Result<IpAddr, DecodeError> {
    Ok(Ipv6Addr::from(input.try_get_u128()?).into())
}

/// The TLV that holds an address, of one for IPv4 and one for IPv6.
fn by_family(address: IpAddr, [ipv4, ipv6]: [u16; 2]) -> (u16, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (ipv4, address.octets().into()),
        IpAddr::V6(address) => (ipv6, address.octets().into()),
    }
}
