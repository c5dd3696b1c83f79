//! The Traffic Engineering LSA (RFC 3630 §2), with the sub-TLVs of RFC 4203 §1.1 and §1.4.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::opaque::{OpaqueType, get_tlv, put_tlv};
use super::{DecodeError, InterfaceIds, LinkType, get_address, get_all};
use crate::topology::{Attributes, Bandwidth, Capability, Groups, Switching, TeMetric};

const ROUTER_ADDRESS_TLV: u16 = 1;
const LINK_TLV: u16 = 2;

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

/// RFC 3630 allows one top-level TLV, and ours have one. Other routers put in several.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TeLsa {
    pub router_address: Option<Ipv4Addr>,
    pub links: Vec<TeLink>,
}

/// Where there are several addresses or switching capabilities, the first is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TeLink {
    pub link_type: LinkType,
    pub link_id: Ipv4Addr,
    pub local: Option<Ipv4Addr>,
    pub remote: Option<Ipv4Addr>,
    pub ids: Option<InterfaceIds>,
    pub attributes: Attributes,
}

impl TeLsa {
    pub const OPAQUE_TYPE: OpaqueType = OpaqueType(1);

    pub(super) fn decode(body: &[u8]) -> Result<Self, DecodeError> {
        let mut lsa = Self::default();
        for (kind, mut value) in get_all(body, get_tlv)? {
            match kind {
                ROUTER_ADDRESS_TLV => lsa.router_address = Some(get_address(&mut value)?),
                LINK_TLV => lsa.links.extend(TeLink::decode(value)?),
                _ => {}
            }
        }
        Ok(lsa)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if let Some(address) = self.router_address {
            put_tlv(out, ROUTER_ADDRESS_TLV, &address.octets());
        }
        self.links.iter().for_each(|link| put_tlv(out, LINK_TLV, &link.encode()));
    }
}

impl TeLink {
    /// `None` if one of the two mandatory sub-TLVs is missing.
    fn decode(input: &[u8]) -> Result<Option<Self>, DecodeError> {
        let (mut link_type, mut link_id, mut local, mut remote, mut ids) = Default::default();
        let mut attributes = Attributes::default();
        for (kind, mut value) in get_all(input, get_tlv)?.into_iter().rev() {
            let value = &mut value;
            match kind {
                LINK_TYPE => link_type = Some(LinkType(value.try_get_u8()?)),
                LINK_ID => link_id = Some(get_address(value)?),
                LOCAL_ADDRESS => local = Some(get_address(value)?),
                REMOTE_ADDRESS => remote = Some(get_address(value)?),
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
            local,
            remote,
            ids,
            attributes,
        }))
    }

    fn encode(&self) -> Vec<u8> {
        let Attributes { metric, maximum, reservable, unreserved, groups, capability } =
            self.attributes;
        let address = |address: Ipv4Addr| address.octets().to_vec();
        let sub_tlvs = [
            (LINK_TYPE, Some(vec![self.link_type.0])),
            (LINK_ID, Some(address(self.link_id))),
            (LOCAL_ADDRESS, self.local.map(address)),
            (REMOTE_ADDRESS, self.remote.map(address)),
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

fn get_bandwidth(input: &mut &[u8]) -> Result<Bandwidth, DecodeError> {
    Ok(Bandwidth::from_wire(input.try_get_f32()?))
}

fn get_bandwidths(input: &mut &[u8]) -> Result<[Bandwidth; 8], DecodeError> {
    let mut values = [Bandwidth::ZERO; 8];
    for value in &mut values {
        *value = get_bandwidth(input)?;
    }
    Ok(values)
}

fn bandwidths(values: &[Bandwidth]) -> Vec<u8> {
    values.iter().flat_map(|value| value.rounded_up().to_be_bytes()).collect()
}

fn get_capability(input: &mut &[u8]) -> Result<Capability, DecodeError> {
    let switching = Switching::from_code((input.try_get_u32()? >> 24) as u8);
    let max_lsp_bandwidth = get_bandwidths(input)?;
    let mut mtu = input.get(4..).filter(|_| switching == Switching::Packet).unwrap_or_default();
    Ok(Capability { switching, max_lsp_bandwidth, mtu: mtu.try_get_u16().unwrap_or(0) })
}

fn encode_capability(capability: Capability) -> Vec<u8> {
    let (switching, encoding) = capability.switching.codes();
    let mut out = vec![switching, encoding, 0, 0];
    out.extend(bandwidths(&capability.max_lsp_bandwidth));
    if capability.switching == Switching::Packet {
        // No LSP is too small.
        out.put_f32(0.0);
        out.put_u32(u32::from(capability.mtu) << 16);
    }
    out
}
