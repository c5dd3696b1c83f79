//! IS-IS on the wire.
//!
//! | File | Holds | Defined in |
//! |---|---|---|
//! | `id` | the names of routers, LSPs, areas and levels | ISO 10589 §7.1 |
//! | `pdu` | Hellos, LSPs and sequence number PDUs | ISO 10589 §9 |
//! | `item` | the TLVs in them, entry by entry | RFC 1195 §5, 5301, 5303, 8500 |
//! | `reach` | links and prefixes | RFC 5305, 5307, 5308 |
//! | `seal` | digests | RFC 5304, 5310 |
//!
//! Decoding checks every length, so what comes out of here can be used without further doubt.

mod id;
mod item;
mod pdu;
mod reach;
mod seal;
#[cfg(test)]
mod tests;

use bytes::TryGetError;
pub use id::{AreaAddress, Level, Levels, LspId, NodeId, SystemId};
pub use item::{Asked, Handshake, HandshakeState, Item, Manner, ReverseMetric};
pub use pdu::{Flags, Hello, Lan, Lsp, Pdu, Snp, Summary};
pub use reach::{Link, Metric, Prefix};
pub use seal::Seal;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it ends too soon")]
    Truncated,
    #[error("its {0} is {1}")]
    Field(&'static str, u32),
    #[error("its TLV {0} is not as it should be")]
    Tlv(u8),
    #[error("its checksum is wrong")]
    Checksum,
}

impl From<TryGetError> for DecodeError {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
}

fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8], DecodeError> {
    input.split_off(..length).ok_or(DecodeError::Truncated)
}

fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N], DecodeError> {
    take(input, N)?.try_into().map_err(|_| DecodeError::Truncated)
}

/// What follows a byte that gives its length.
fn take_counted<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], DecodeError> {
    let [length] = take_array(input)?;
    take(input, length.into())
}

/// TLVs and sub-TLVs have the same form.
fn tlvs(mut input: &[u8]) -> Result<Vec<(u8, &[u8])>, DecodeError> {
    let mut found = Vec::new();
    while let Some(&kind) = input.split_off_first() {
        found.push((kind, take_counted(&mut input)?));
    }
    Ok(found)
}

/// `value` has at most 255 bytes.
fn put_tlv(out: &mut Vec<u8>, kind: u8, value: &[u8]) {
    out.extend([kind, value.len() as u8]);
    out.extend(value);
}
