//! The Authentication TLV (RFC 5304 §2, RFC 5310 §3).

use std::ops::Range;

use subtle::ConstantTimeEq;

use super::item::AUTHENTICATION;
use super::put_tlv;
use crate::protocols::keys::{APAD, Algorithm, Key};

const HMAC_MD5: u8 = 54;
const GENERIC: u8 = 3;
pub const MAX_SEAL_LEN: usize = 5 + Algorithm::MAX_DIGEST_LEN;

/// How a PDU that was received is authenticated.
#[derive(Clone, Debug)]
pub enum Seal {
    None,
    /// By its authentication type.
    Other(u8),
    Digest {
        /// HMAC-MD5 names no key.
        key_id: Option<u16>,
        digest: Vec<u8>,
        /// The PDU as it was when the digest was made.
        covered: Vec<u8>,
    },
}

/// What stands in for a digest while that is made.
fn filler(is_md5: bool) -> impl Iterator<Item = u8> {
    if is_md5 { [0; 4] } else { APAD }.into_iter().cycle()
}

impl Seal {
    /// `value` is where that of the TLV is in `pdu`, whose fields that change on the way are zero.
    pub(super) fn read(mut pdu: Vec<u8>, value: Range<usize>) -> Self {
        let (key_id, start) = match pdu[value.clone()] {
            [HMAC_MD5, ..] => (None, value.start + 1),
            [GENERIC, high, low, ..] => (Some(u16::from_be_bytes([high, low])), value.start + 3),
            ref other => return Self::Other(other.first().copied().unwrap_or(0)),
        };
        let filler = filler(key_id.is_none()).take(value.end - start);
        let digest = pdu.splice(start..value.end, filler).collect();
        Self::Digest { key_id, digest, covered: pdu }
    }

    /// Whether it claims to be made with `key`.
    pub fn names(&self, key: &Key) -> bool {
        let id = Some(key.key_id).filter(|_| key.crypto_algorithm != Algorithm::Md5);
        matches!(self, Self::Digest { key_id, .. } if *key_id == id)
    }

    pub fn is_made_with(&self, key: &Key) -> bool {
        let Self::Digest { digest, covered, .. } = self else { return false };
        key.crypto_algorithm.hmac(key.key.as_bytes(), &[covered]).ct_eq(digest).into()
    }
}

/// Adds a TLV for [`sign`] to complete, and says where the digest goes.
pub fn reserve(out: &mut Vec<u8>, key: &Key) -> Range<usize> {
    let (is_md5, length) =
        (key.crypto_algorithm == Algorithm::Md5, key.crypto_algorithm.digest_len());
    let [high, low] = key.key_id.to_be_bytes();
    let mut value = if is_md5 { vec![HMAC_MD5] } else { vec![GENERIC, high, low] };
    value.extend(filler(is_md5).take(length));
    put_tlv(out, AUTHENTICATION, &value);
    out.len() - length..out.len()
}

pub fn sign(pdu: &mut [u8], place: Range<usize>, key: &Key) {
    let digest = key.crypto_algorithm.hmac(key.key.as_bytes(), &[pdu]);
    pdu[place].copy_from_slice(&digest);
}
