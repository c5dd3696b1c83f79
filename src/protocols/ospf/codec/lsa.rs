//! Link state advertisements (RFC 2328 §12.1 and §A.4).

use std::cmp::Ordering;
use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};
use serde::{Deserialize, Serialize};

use super::{
    DecodeError, ExtendedLink, Options, RouterInformation, TeLsa, checksum, get_address, get_all,
    get_slice,
};
use crate::topology::RouterId;

/// The metric of a summary or external destination that cannot be reached.
pub const LS_INFINITY: u32 = 0xff_ffff;

/// The cost of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cost(pub u16);

impl Cost {
    /// MaxLinkMetric (RFC 6987 §3): the link is used only if there is no other path.
    pub const MAX: Self = Self(0xffff);
}

/// LS age, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Age(pub u16);

impl Age {
    pub const MAX: Self = Self(3600);
    const MAX_DIFF: u16 = 900;
    /// RFC 1793's DoNotAge. We do not set the DC bit, so we age such an LSA like any other.
    const DO_NOT_AGE: u16 = 0x8000;

    pub fn plus(self, seconds: u64) -> Self {
        Self(u64::from(self.0).saturating_add(seconds).min(Self::MAX.0.into()) as u16)
    }
}

/// LS sequence number (RFC 2328 §12.1.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sequence(pub i32);

impl Sequence {
    const RESERVED: Self = Self(i32::MIN);
    pub const INITIAL: Self = Self(i32::MIN + 1);
    pub const MAX: Self = Self(i32::MAX);

    pub fn next(self) -> Self {
        self.0.checked_add(1).map_or(Self::INITIAL, Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LsaType(pub u8);

impl LsaType {
    pub const ROUTER: Self = Self(1);
    pub const NETWORK: Self = Self(2);
    pub const NETWORK_SUMMARY: Self = Self(3);
    pub const ASBR_SUMMARY: Self = Self(4);
    pub const EXTERNAL: Self = Self(5);
    pub const LINK_OPAQUE: Self = Self(9);
    pub const AREA_OPAQUE: Self = Self(10);
    pub const AS_OPAQUE: Self = Self(11);

    pub fn is_opaque(self) -> bool {
        (Self::LINK_OPAQUE..=Self::AS_OPAQUE).contains(&self)
    }

    pub fn is_known(self) -> bool {
        (Self::ROUTER..=Self::EXTERNAL).contains(&self) || self.is_opaque()
    }
}

/// What all instances of one LSA share. One router's LSAs of one type sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LsaId {
    pub ls_type: LsaType,
    pub advertising_router: RouterId,
    pub link_state_id: Ipv4Addr,
}

impl LsaId {
    pub fn router(router: RouterId) -> Self {
        Self { ls_type: LsaType::ROUTER, advertising_router: router, link_state_id: router.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LsaHeader {
    pub age: Age,
    pub options: Options,
    pub id: LsaId,
    pub sequence: Sequence,
    pub checksum: u16,
    pub length: u16,
}

impl LsaHeader {
    pub const LEN: usize = 20;

    /// `Greater` if this is the more recent instance (RFC 2328 §13.1).
    pub fn recency(&self, other: &Self) -> Ordering {
        let rank = |header: &Self| (header.sequence, header.checksum, header.age == Age::MAX);
        rank(self).cmp(&rank(other)).then_with(|| {
            if self.age.0.abs_diff(other.age.0) > Age::MAX_DIFF {
                other.age.cmp(&self.age)
            } else {
                Ordering::Equal
            }
        })
    }

    pub fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(Self {
            age: Age(input.try_get_u16()? & !Age::DO_NOT_AGE).min(Age::MAX),
            options: Options(input.try_get_u8()?),
            id: LsaId {
                ls_type: LsaType(input.try_get_u8()?),
                link_state_id: get_address(input)?,
                advertising_router: RouterId(get_address(input)?),
            },
            sequence: Sequence(input.try_get_i32()?),
            checksum: input.try_get_u16()?,
            length: input.try_get_u16()?,
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u16(self.age.0);
        out.put_u8(self.options.0);
        out.put_u8(self.id.ls_type.0);
        out.put_u32(self.id.link_state_id.into());
        out.put_u32(self.id.advertising_router.0.into());
        out.put_i32(self.sequence.0);
        out.put_u16(self.checksum);
        out.put_u16(self.length);
    }
}

/// An LSA, with the bytes it came as: those are what is flooded on, understood or not.
#[derive(Clone, Debug)]
pub struct Lsa {
    pub header: LsaHeader,
    pub body: LsaBody,
    bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LsaBody {
    Router(RouterLsa),
    Network(NetworkLsa),
    Summary(SummaryLsa),
    External(ExternalLsa),
    ExtendedLink(ExtendedLink),
    Te(TeLsa),
    Information(RouterInformation),
    /// An opaque LSA that means nothing to us.
    Opaque,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RouterLsa {
    pub area_border: bool,
    pub as_boundary: bool,
    pub links: Vec<RouterLink>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouterLink {
    pub link_type: LinkType,
    pub id: Ipv4Addr,
    pub data: Ipv4Addr,
    pub cost: Cost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LinkType(pub u8);

impl LinkType {
    pub const POINT_TO_POINT: Self = Self(1);
    pub const TRANSIT: Self = Self(2);
    pub const STUB: Self = Self(3);
    pub const VIRTUAL: Self = Self(4);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkLsa {
    pub mask: Ipv4Addr,
    pub routers: Vec<RouterId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SummaryLsa {
    pub mask: Ipv4Addr,
    pub metric: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExternalLsa {
    pub mask: Ipv4Addr,
    pub type_2: bool,
    pub metric: u32,
    pub forwarding_address: Ipv4Addr,
    pub tag: u32,
}

impl Lsa {
    /// The longest LSA that fits into an update in one IP datagram.
    pub const MAX_LEN: usize = 65_535 - 20 - 24 - 4;

    /// A new instance, of age zero.
    pub fn new(id: LsaId, options: Options, sequence: Sequence, body: LsaBody) -> Self {
        let mut contents = Vec::new();
        body.encode(&mut contents);
        let length = (LsaHeader::LEN + contents.len()) as u16;
        let mut header = LsaHeader { age: Age(0), options, id, sequence, checksum: 0, length };
        let mut bytes = Vec::with_capacity(length.into());
        header.encode(&mut bytes);
        bytes.append(&mut contents);
        // The checksum leaves out the age.
        let checksum = checksum::fletcher(&bytes[2..], 14);
        bytes[16..18].copy_from_slice(&checksum);
        header.checksum = u16::from_be_bytes(checksum);
        Self { header, body, bytes: bytes.into() }
    }

    /// Includes steps 1 and 2 of RFC 2328 §13.
    pub fn decode(bytes: Bytes) -> Result<Self, DecodeError> {
        let mut input = &bytes[..];
        let header = LsaHeader::decode(&mut input)?;
        if header.checksum == 0 || !checksum::fletcher_is_valid(&bytes[2..]) {
            return Err(DecodeError::Checksum);
        }
        if header.sequence == Sequence::RESERVED {
            return Err(DecodeError::ReservedSequence);
        }
        Ok(Self { header, body: LsaBody::decode(header.id, input)?, bytes })
    }

    pub fn encode(&self, age: Age) -> Bytes {
        [&age.0.to_be_bytes(), &self.bytes[2..]].concat().into()
    }
}

impl LsaBody {
    /// Metrics for a TOS other than 0 are skipped (RFC 2328 §12.3).
    pub(super) fn decode(id: LsaId, mut input: &[u8]) -> Result<Self, DecodeError> {
        Ok(match id.ls_type {
            LsaType::ROUTER => Self::Router(RouterLsa::decode(input)?),
            LsaType::NETWORK => Self::Network(NetworkLsa {
                mask: get_address(&mut input)?,
                routers: get_all(input, |input| get_address(input).map(RouterId))?,
            }),
            LsaType::NETWORK_SUMMARY | LsaType::ASBR_SUMMARY => Self::Summary(SummaryLsa {
                mask: get_address(&mut input)?,
                metric: input.try_get_u32()? & LS_INFINITY,
            }),
            LsaType::EXTERNAL => Self::External(ExternalLsa {
                mask: get_address(&mut input)?,
                type_2: input.try_get_u8()? & 0x80 != 0,
                metric: input.try_get_uint(3)? as u32,
                forwarding_address: get_address(&mut input)?,
                tag: input.try_get_u32()?,
            }),
            // One that we cannot read is still flooded, for those who can.
            _ if TeLsa::OPAQUE_TYPE.includes(id) => {
                TeLsa::decode(input).map_or(Self::Opaque, Self::Te)
            }
            _ if ExtendedLink::OPAQUE_TYPE.includes(id) => {
                ExtendedLink::decode(input)?.map_or(Self::Opaque, Self::ExtendedLink)
            }
            _ if RouterInformation::OPAQUE_TYPE.includes(id) => {
                RouterInformation::decode(input).map_or(Self::Opaque, Self::Information)
            }
            opaque if opaque.is_opaque() => Self::Opaque,
            LsaType(unknown) => return Err(DecodeError::LsType(unknown.into())),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Router(router) => router.encode(out),
            Self::Network(network) => {
                out.put_u32(network.mask.into());
                network.routers.iter().for_each(|router| out.put_u32(router.0.into()));
            }
            Self::Summary(summary) => {
                out.put_u32(summary.mask.into());
                out.put_u32(summary.metric);
            }
            Self::External(external) => {
                out.put_u32(external.mask.into());
                out.put_u32(u32::from(external.type_2) << 31 | external.metric);
                out.put_u32(external.forwarding_address.into());
                out.put_u32(external.tag);
            }
            Self::ExtendedLink(link) => link.encode(out),
            Self::Te(te) => te.encode(out),
            Self::Information(information) => information.encode(out),
            Self::Opaque => {}
        }
    }
}

impl RouterLsa {
    pub const MAX_LINKS: usize = (Lsa::MAX_LEN - LsaHeader::LEN - 4) / 12;

    fn decode(mut input: &[u8]) -> Result<Self, DecodeError> {
        let bits = input.try_get_u16()? >> 8;
        let count = input.try_get_u16()?;
        let links = (0..count).map(|_| RouterLink::decode(&mut input)).collect::<Result<_, _>>()?;
        Ok(Self { area_border: bits & 1 != 0, as_boundary: bits & 2 != 0, links })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_slice(&[u8::from(self.as_boundary) << 1 | u8::from(self.area_border), 0]);
        out.put_u16(self.links.len() as u16);
        for link in &self.links {
            out.put_u32(link.id.into());
            out.put_u32(link.data.into());
            out.put_slice(&[link.link_type.0, 0]);
            out.put_u16(link.cost.0);
        }
    }
}

impl RouterLink {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (id, data) = (get_address(input)?, get_address(input)?);
        let link_type = LinkType(input.try_get_u8()?);
        let other_metrics = usize::from(input.try_get_u8()?);
        let cost = Cost(input.try_get_u16()?);
        get_slice(input, 4 * other_metrics)?;
        Ok(Self { link_type, id, data, cost })
    }
}
