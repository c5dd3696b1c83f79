//! The TLVs that newer LSAs are made of (RFC 3630 §2.3.2).

use bytes::{Buf, BufMut};

use super::{DecodeError, get_slice};
use crate::protocols::fields::get_all;

/// The length leaves out the padding to four bytes, which the last TLV may lack.
pub(super) fn get_tlv<'a>(input: &mut &'a [u8]) -> Result<(u16, &'a [u8]), DecodeError> {
    let kind = input.try_get_u16()?;
    let length = usize::from(input.try_get_u16()?);
    let value = get_slice(input, length)?;
    input.advance((length.next_multiple_of(4) - length).min(input.len()));
    Ok((kind, value))
}

/// The value of the first TLV of one kind.
pub(super) fn find_tlv(input: &[u8], wanted: u16) -> Result<Option<&[u8]>, DecodeError> {
    let mut tlvs = get_all(input, get_tlv)?.into_iter();
    Ok(tlvs.find(|&(kind, _)| kind == wanted).map(|(_, value)| value))
}

pub(super) fn put_tlv(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.put_u16(kind);
    out.put_u16(value.len() as u16);
    out.put_slice(value);
    out.put_bytes(0, value.len().next_multiple_of(4) - value.len());
}
