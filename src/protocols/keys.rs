//! The keys that the IGPs sign their packets with, and when each is in use.

use std::cmp::Reverse;

use hmac::digest::Digest;
use hmac::digest::block_api::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};
use jiff::Timestamp;
use serde::Deserialize;

use crate::dataplane::transport::Secret;

/// Repeated, it stands in for a digest while that is made (RFC 5310 §3.3, RFC 5709 §3.3).
pub const APAD: [u8; 4] = [0x87, 0x8f, 0xe1, 0xf3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Algorithm {
    /// Keyed MD5 in OSPFv2, and HMAC-MD5 in IS-IS.
    #[serde(rename = "md5", alias = "hmac-md5")]
    Md5,
    #[serde(rename = "hmac-sha-1")]
    Sha1,
    #[serde(rename = "hmac-sha-224")]
    Sha224,
    #[serde(rename = "hmac-sha-256")]
    Sha256,
    #[serde(rename = "hmac-sha-384")]
    Sha384,
    #[serde(rename = "hmac-sha-512")]
    Sha512,
}

impl Algorithm {
    pub const MAX_DIGEST_LEN: usize = 64;

    pub fn digest_len(self) -> usize {
        match self {
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha224 => 28,
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => Self::MAX_DIGEST_LEN,
        }
    }

    /// Of `parts` joined. With SHA, and unlike in plain HMAC, any key longer than the digest is
    /// hashed first (RFC 5310 §3.3, RFC 5709 §3.3).
    pub fn hmac(self, key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
        let shortens = self != Self::Md5 && key.len() > self.digest_len();
        match self {
            Self::Md5 => hmac::<md5::Md5>(key, shortens, parts),
            Self::Sha1 => hmac::<sha1::Sha1>(key, shortens, parts),
            Self::Sha224 => hmac::<sha2::Sha224>(key, shortens, parts),
            Self::Sha256 => hmac::<sha2::Sha256>(key, shortens, parts),
            Self::Sha384 => hmac::<sha2::Sha384>(key, shortens, parts),
            Self::Sha512 => hmac::<sha2::Sha512>(key, shortens, parts),
        }
    }
}

fn hmac<D: Digest + BlockSizeUser>(key: &[u8], shortens: bool, parts: &[&[u8]]) -> Vec<u8> {
    let key = if shortens { D::digest(key).to_vec() } else { key.to_vec() };
    // HMAC takes a key of any length.
    let Ok(mac) = SimpleHmac::<D>::new_from_slice(&key) else { return Vec::new() };
    parts.iter().fold(mac, Mac::chain_update).finalize().into_bytes().to_vec()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub struct Keys {
    pub key: Vec<Key>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Key {
    pub key_id: u16,
    pub crypto_algorithm: Algorithm,
    pub key: Secret,
    /// Only for OSPFv3.
    #[serde(default)]
    pub swapped_protocol_id: bool,
    #[serde(default)]
    send_lifetime: Lifetime,
    #[serde(default)]
    accept_lifetime: Lifetime,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
struct Lifetime {
    #[serde(rename = "start-date-time")]
    start: Option<Timestamp>,
    #[serde(rename = "end-date-time")]
    end: Option<Timestamp>,
}

impl Lifetime {
    fn includes(self, date: Timestamp) -> bool {
        self.start.is_none_or(|start| start <= date) && self.end.is_none_or(|end| date < end)
    }
}

impl Key {
    pub fn has_lapsed(&self, date: Timestamp) -> bool {
        !self.send_lifetime.includes(date)
    }
}

impl Keys {
    /// The one that started last. Of equals it is the lowest, so that adding a key changes nothing.
    /// When none is in its lifetime, the nearest is used: routing must neither stop nor go unsigned.
    pub fn sending(&self, date: Timestamp) -> Option<&Key> {
        let live = self.key.iter().filter(|key| key.send_lifetime.includes(date));
        let ended =
            self.key.iter().filter(|key| key.send_lifetime.end.is_some_and(|it| it <= date));
        (live.max_by_key(|key| (key.send_lifetime.start, Reverse(key.key_id))))
            .or_else(|| ended.max_by_key(|key| key.send_lifetime.end))
            .or_else(|| self.key.iter().min_by_key(|key| key.send_lifetime.start))
    }

    /// If none is in its lifetime, `keeps_last` goes on with the one that signs.
    pub fn accepted(&self, date: Timestamp, keeps_last: bool) -> Vec<&Key> {
        let live = Vec::from_iter(self.key.iter().filter(|key| key.accept_lifetime.includes(date)));
        let last = self.sending(date).filter(|_| live.is_empty() && keeps_last);
        live.into_iter().chain(last).collect()
    }
}
