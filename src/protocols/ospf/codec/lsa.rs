//! Link state advertisements, and their headers (RFC 2328 §12.1).

use std::cmp::Ordering;
use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};
use serde::Serialize;

use super::{DecodeError, LsaBody, LsaType, Options, Version, checksum, v2, v3};
use crate::protocols::fields::get_address;
use crate::topology::RouterId;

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

/// What all instances of one LSA share. One router's LSAs of one type sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LsaId {
    pub ls_type: LsaType,
    pub advertising_router: RouterId,
    pub link_state_id: Ipv4Addr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LsaHeader {
    pub age: Age,
    /// OSPFv3 has none here.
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

    pub fn decode(version: Version, input: &mut &[u8]) -> Result<Self, DecodeError> {
        let age = Age(input.try_get_u16()? & !Age::DO_NOT_AGE).min(Age::MAX);
        let (options, ls_type) = match version {
            Version::V2 => (Options(input.try_get_u8()?.into()), input.try_get_u8()?.into()),
            Version::V3 => (Options::NONE, input.try_get_u16()?),
        };
        Ok(Self {
            age,
            options,
            id: LsaId {
                ls_type: LsaType(ls_type),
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
        // OSPFv2's options are where OSPFv3's LS type begins.
        out.put_u16((self.options.0 as u16) << 8 | self.id.ls_type.0);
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

impl Lsa {
    /// The longest LSA that fits into an update in one IP datagram.
    pub const MAX_LEN: usize = 65_535 - 20 - 24 - 4;

    /// A new instance, of age zero. `options` are for OSPFv2's header.
    pub fn new(
        version: Version,
        id: LsaId,
        options: Options,
        sequence: Sequence,
        body: LsaBody,
    ) -> Self {
        let mut contents = Vec::new();
        let options = match version {
            Version::V2 => v2::encode(&body, options, &mut contents),
            Version::V3 => {
                v3::encode(&body, &mut contents);
                Options::NONE
            }
        };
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
    pub fn decode(version: Version, bytes: Bytes) -> Result<Self, DecodeError> {
        let mut input = &bytes[..];
        let header = LsaHeader::decode(version, &mut input)?;
        if header.checksum == 0 || !checksum::fletcher_is_valid(&bytes[2..]) {
            return Err(DecodeError::Checksum);
        }
        if header.sequence == Sequence::RESERVED {
            return Err(DecodeError::ReservedSequence);
        }
        Ok(Self { header, body: decode_body(version, &header, input)?, bytes })
    }

    pub fn encode(&self, age: Age) -> Bytes {
        [&age.0.to_be_bytes(), &self.bytes[2..]].concat().into()
    }
}

pub(super) fn decode_body(
    version: Version,
    header: &LsaHeader,
    input: &[u8],
) -> Result<LsaBody, DecodeError> {
    let ls_type = header.id.ls_type;
    version.flooding(ls_type).ok_or(DecodeError::LsType(ls_type.0.into()))?;
    match (version, version.kind(header.id)) {
        (_, None) => Ok(LsaBody::Opaque),
        (Version::V2, Some(kind)) => v2::decode(kind, header, input),
        (Version::V3, Some(kind)) => v3::decode(kind, input),
    }
}
