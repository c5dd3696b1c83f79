//! Links and prefixes with wide metrics (RFC 5305, RFC 5307 §1, RFC 5308 §2).

use std::net::{IpAddr, Ipv4Addr};

use bytes::{Buf, BufMut};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{DecodeError, NodeId, put_tlv, take, take_array, take_counted, tlvs};
use crate::dataplane::Family;
use crate::protocols::te_fields::{
    InterfaceIds, bandwidths, encode_capability, get_bandwidth, get_bandwidths, get_capability,
};
use crate::topology::{Attributes, Capability, Groups, TeMetric};

const GROUPS: u8 = 3;
const IDENTIFIERS: u8 = 4;
const LOCAL_ADDRESS: u8 = 6;
const REMOTE_ADDRESS: u8 = 8;
const MAXIMUM: u8 = 9;
const RESERVABLE: u8 = 10;
const UNRESERVED: u8 = 11;
pub const TE_METRIC: u8 = 18;
const CAPABILITY: u8 = 21;

/// A link's, which has 24 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Metric(pub u32);

impl Metric {
    /// The link is a last resort.
    pub const MAX: Self = Self(0xff_fffe);
    /// The link is not for routes at all (RFC 5305 §3).
    pub const UNREACHABLE: Self = Self(0xff_ffff);

    /// It stops at [`Self::MAX`].
    pub fn plus(self, more: u32) -> Self {
        Self(self.0.saturating_add(more)).min(Self::MAX)
    }

    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(Self(input.try_get_uint(3)? as u32))
    }

    pub(super) fn octets(self) -> [u8; 3] {
        let [_, rest @ ..] = self.0.to_be_bytes();
        rest
    }
}

/// An entry of the Extended IS Reachability TLV.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub to: NodeId,
    pub metric: Metric,
    pub ids: Option<InterfaceIds>,
    pub local: Option<Ipv4Addr>,
    pub remote: Option<Ipv4Addr>,
    /// Its metric is as on the wire.
    pub te: Option<Attributes>,
}

impl Link {
    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (to, metric) = (take_array(input)?.into(), Metric::decode(input)?);
        let mut link = Self { to, metric, ..Self::default() };
        for (kind, mut value) in tlvs(take_counted(input)?).unwrap_or_default() {
            // RFC 8918 §3.3: a bad sub-TLV is ignored, and the link still counts.
            link.read(kind, &mut value).ok();
        }
        Ok(link)
    }

    fn read(&mut self, kind: u8, value: &mut &[u8]) -> Result<(), DecodeError> {
        let mut te = self.te.unwrap_or_default();
        match kind {
            IDENTIFIERS => self.ids = Some(InterfaceIds::decode(value)?),
            LOCAL_ADDRESS => self.local = self.local.or(Some(take_array(value)?.into())),
            REMOTE_ADDRESS => self.remote = self.remote.or(Some(take_array(value)?.into())),
            GROUPS => te.groups = Groups(value.try_get_u32()?),
            MAXIMUM => te.maximum = Some(get_bandwidth(value)?),
            RESERVABLE => te.reservable = get_bandwidth(value)?,
            UNRESERVED => te.unreserved = get_bandwidths(value)?,
            TE_METRIC => te.metric = Some(TeMetric(Metric::decode(value)?.0)),
            CAPABILITY => te.capability = te.capability.or(Some(get_capability(value)?)),
            _ => {}
        }
        if matches!(kind, GROUPS | MAXIMUM | RESERVABLE | UNRESERVED | TE_METRIC | CAPABILITY) {
            self.te = Some(te);
        }
        Ok(())
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let te = self.te.as_ref();
        let sub_tlvs = [
            (GROUPS, te.map(|te| te.groups.0.to_be_bytes().into())),
            (IDENTIFIERS, self.ids.map(InterfaceIds::encode)),
            (LOCAL_ADDRESS, self.local.map(|it| it.octets().into())),
            (REMOTE_ADDRESS, self.remote.map(|it| it.octets().into())),
            (MAXIMUM, te.and_then(|te| te.maximum).map(|it| bandwidths(&[it]))),
            (RESERVABLE, te.map(|te| bandwidths(&[te.reservable]))),
            (UNRESERVED, te.map(|te| bandwidths(&te.unreserved))),
            (TE_METRIC, te.and_then(|te| te.metric).map(|it| Metric(it.0).octets().into())),
            (CAPABILITY, te.and_then(|te| te.capability).map(capability)),
        ];
        let mut rest = Vec::new();
        for (kind, value) in sub_tlvs {
            value.inspect(|value| put_tlv(&mut rest, kind, value));
        }
        [&self.to.octets()[..], &self.metric.octets(), &[rest.len() as u8], &rest].concat()
    }
}

/// As in OSPF, but for the padding after the MTU (RFC 5307 §1.3).
fn capability(capability: Capability) -> Vec<u8> {
    encode_capability(capability).into_iter().take(42).collect()
}

/// An entry of the Extended IP Reachability TLV, or of the IPv6 one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub prefix: IpNet,
    pub metric: u32,
    /// It has come from level 2, and must not go back there.
    pub is_down: bool,
}

impl Prefix {
    /// A greater one is not for routes (RFC 5305 §4).
    pub const MAX_METRIC: u32 = 0xfe00_0000;
    const DOWN: u8 = 0x80;

    pub(super) fn decode(family: Family, input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (metric, control) = (input.try_get_u32()?, input.try_get_u8()?);
        let (length, has_sub_tlvs) = match family {
            Family::Ipv4 => (control & 0x3f, control & 0x40 != 0),
            Family::Ipv6 => (input.try_get_u8()?, control & 0x20 != 0),
        };
        let mut octets = take(input, length.div_ceil(8).into())?.iter().copied();
        let mut next = |_| octets.next().unwrap_or(0);
        let address = match family {
            Family::Ipv4 => IpAddr::from(std::array::from_fn::<u8, 4, _>(&mut next)),
            Family::Ipv6 => IpAddr::from(std::array::from_fn::<u8, 16, _>(&mut next)),
        };
        if has_sub_tlvs {
            take_counted(input)?;
        }
        let prefix = IpNet::new(address, length)
            .map_err(|_| DecodeError::Field("prefix length", length.into()))?;
        Ok(Self { prefix: prefix.trunc(), metric, is_down: control & Self::DOWN != 0 })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let (down, length) = (u8::from(self.is_down) * Self::DOWN, self.prefix.prefix_len());
        let (control, octets): (&[u8], &[u8]) = match self.prefix.network() {
            IpAddr::V4(address) => (&[down | length], &address.octets()),
            IpAddr::V6(address) => (&[down, length], &address.octets()),
        };
        let mut out = Vec::new();
        out.put_u32(self.metric);
        out.extend(control.iter().chain(&octets[..length.div_ceil(8).into()]));
        out
    }
}
