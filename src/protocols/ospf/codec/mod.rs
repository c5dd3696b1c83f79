//! OSPF on the wire. Both versions decode to the same types.
//!
//! | File | Holds | RFC |
//! |---|---|---|
//! | `packet` | the five packets | 2328 §A.3, 5340 §A.3 |
//! | `seal` | their checksums and digests | 2328 §D, 5709, 7166 |
//! | `kind` | what an LS type means | 5250, 5340 §A.4.2.1 |
//! | `lsa`, `body` | an LSA's header, and what it can say | 2328 §12.1 |
//! | `v2`, `v3` | how each version lays that out | 2328 §A.4, 3101, 4915, 5340 §A.4, 8362 |
//! | `tlv` | what the following are made of | 3630 §2.3.2 |
//! | `extended_link` | requests to leave a link, and two-part metrics | 7684, 8042, 8379 |
//! | `router_information` | capabilities | 7770 |
//! | `te` | traffic engineering | 3630, 4203, 5329 |
//!
//! Decoding checks every length, so what comes out of here can be used without further doubt.

mod body;
mod extended_link;
mod kind;
mod lsa;
mod packet;
mod router_information;
mod seal;
mod te;
#[cfg(test)]
mod tests;
mod tlv;
mod v2;
mod v3;

use std::fmt;
use std::net::Ipv4Addr;

pub use body::{
    Cost, Destination, ExternalLsa, LS_INFINITY, LinkLsa, LinkType, LsaBody, NetworkLsa, Prefix,
    PrefixesLsa, Roles, RouterLink, RouterLsa, SummaryLsa,
};
use bytes::{Buf, TryGetError};
pub use extended_link::ExtendedLink;
pub use kind::{Flooding, Kind, LsaType};
pub use lsa::{Age, Lsa, LsaHeader, LsaId, Sequence};
pub use packet::{Description, DescriptionFlags, Hello, Message, Packet};
pub use router_information::RouterInformation;
pub use seal::{Ends, MAX_SEAL_LEN, Recipe, Seal, Signature, Signer};
use serde::{Deserialize, Serialize};
pub use te::{TeLink, TeLsa};

use crate::protocols::checksum;
pub use crate::protocols::te_fields::InterfaceIds;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V2 = 2,
    V3 = 3,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "OSPFv{}", *self as u8)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AreaId(pub Ipv4Addr);

impl AreaId {
    pub const BACKBONE: Self = Self(Ipv4Addr::UNSPECIFIED);
}

impl fmt::Display for AreaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The Options field, which has 8 bits in OSPFv2 and 24 in OSPFv3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options(pub u32);

impl Options {
    pub const NONE: Self = Self(0);
    /// The E bit: AS-external-LSAs are flooded here.
    pub const EXTERNAL: Self = Self(0x02);
    /// The N bit. In the header of OSPFv2's NSSA-LSA it is the P bit (RFC 3101 §2.3).
    pub const NSSA: Self = Self(0x08);
    /// OSPFv2's O bit: opaque LSAs are understood (RFC 5250 §A.1).
    pub const OPAQUE: Self = Self(0x40);
    /// OSPFv3's V6 and R bits: the router forwards IPv6.
    pub const FORWARDS: Self = Self(0x11);
    pub const IPV6: Self = Self(0x01);
    /// OSPFv3's L bit: an LLS block follows the packet (RFC 5613 §2.1).
    pub const SIGNALLING: Self = Self(0x200);
    /// OSPFv3's AT bit (RFC 7166 §2.1).
    pub const TRAILER: Self = Self(0x400);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn with_if(self, is_set: bool, other: Self) -> Self {
        if is_set { self.with(other) } else { self }
    }

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it ends in the middle of a field")]
    Truncated,
    #[error("its length field is wrong")]
    Length,
    #[error("it is OSPF version {0}")]
    Version(u8),
    #[error("its packet type, {0}, is unknown")]
    PacketType(u8),
    #[error("its checksum is wrong")]
    Checksum,
    #[error("its LS type, {0}, is unknown")]
    LsType(u32),
    #[error("it has the reserved sequence number")]
    ReservedSequence,
    #[error("it has a prefix of {0} bits")]
    PrefixLength(u8),
    #[error("what follows it is no authentication trailer")]
    Trailer,
}

impl From<TryGetError> for DecodeError {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
}

fn get_u24(input: &mut &[u8]) -> Result<u32, DecodeError> {
    Ok(input.try_get_uint(3)? as u32)
}

fn get_slice<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8], DecodeError> {
    input.split_off(..length).ok_or(DecodeError::Truncated)
}
