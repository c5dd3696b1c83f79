//! OSPFv2 on the wire: RFC 2328 appendix A, RFC 3630, RFC 5250 and RFC 7684.
//!
//! Decoding checks every length, so what comes out of here can be used without further doubt.

mod extended_link;
mod lsa;
mod opaque;
mod packet;
mod router_information;
mod te;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;

use bytes::{Buf, TryGetError};
pub use extended_link::ExtendedLink;
#[cfg(test)]
pub use lsa::SummaryLsa;
pub use lsa::{
    Age, Cost, ExternalLsa, LS_INFINITY, LinkType, Lsa, LsaBody, LsaHeader, LsaId, LsaType,
    NetworkLsa, RouterLink, RouterLsa, Sequence,
};
pub use opaque::InterfaceIds;
pub use packet::{Description, DescriptionFlags, Hello, Message, Packet};
pub use router_information::RouterInformation;
use serde::{Deserialize, Serialize};
pub use te::{TeLink, TeLsa};

use crate::protocols::checksum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AreaId(pub Ipv4Addr);

/// The Options field (RFC 2328 §A.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options(pub u8);

impl Options {
    /// The E bit: AS-external-LSAs are flooded here.
    pub const EXTERNAL: Self = Self(0x02);
    /// The O bit: opaque LSAs are understood (RFC 5250 §A.1).
    pub const OPAQUE: Self = Self(0x40);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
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
}

impl From<TryGetError> for DecodeError {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
}

fn get_address(input: &mut &[u8]) -> Result<Ipv4Addr, DecodeError> {
    Ok(input.try_get_u32()?.into())
}

fn get_slice<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8], DecodeError> {
    input.split_off(..length).ok_or(DecodeError::Truncated)
}

/// Decodes one item after another until the input ends.
fn get_all<'a, T>(
    mut input: &'a [u8],
    get: impl Fn(&mut &'a [u8]) -> Result<T, DecodeError>,
) -> Result<Vec<T>, DecodeError> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| get(&mut input))).collect()
}
