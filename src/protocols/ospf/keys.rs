//! Which key signs, and which are accepted (RFC 2328 §D.3, RFC 5709 §3.2, RFC 7166 §4.6).

use std::cmp::Reverse;

use jiff::Timestamp;

use super::codec::{Recipe, Seal, Signature, Signer, Version};
use super::config::{Key, Keys, Lifetime};
use super::discard::Mismatch;

impl Lifetime {
    fn includes(self, date: Timestamp) -> bool {
        self.start.is_none_or(|start| start <= date) && self.end.is_none_or(|end| date < end)
    }
}

impl Key {
    fn recipe(&self) -> Recipe<'_> {
        let (algorithm, swaps_protocol_id) = (self.crypto_algorithm, self.swapped_protocol_id);
        Recipe { algorithm, key: self.key.as_bytes(), swaps_protocol_id }
    }

    fn check(&self, signature: &Signature) -> Result<(), Mismatch> {
        let (key_id, recipe) = (self.key_id, self.recipe());
        let (theirs, ours) = (signature.digest.len(), recipe.algorithm.digest_len());
        let swaps_protocol_id = !recipe.swaps_protocol_id;
        if theirs != ours {
            Err(Mismatch::Algorithm { key_id, theirs, ours })
        } else if signature.is_made_with(recipe) {
            Ok(())
        } else if signature.is_made_with(Recipe { swaps_protocol_id, ..recipe }) {
            Err(Mismatch::ProtocolId { key_id, theirs: swaps_protocol_id })
        } else {
            Err(Mismatch::Key(key_id))
        }
    }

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

    /// OSPFv2 goes on with the last key (RFC 5709 §3.2). OSPFv3 may not (RFC 7166 §4.6).
    fn accepted(&self, version: Version, date: Timestamp) -> Vec<&Key> {
        let live = Vec::from_iter(self.key.iter().filter(|key| key.accept_lifetime.includes(date)));
        let last = self.sending(date).filter(|_| live.is_empty() && version == Version::V2);
        live.into_iter().chain(last).collect()
    }

    /// Gives the packet's sequence number, if it has one.
    pub fn check(
        &self,
        version: Version,
        date: Timestamp,
        seal: &Seal,
    ) -> Result<Option<u64>, Mismatch> {
        let keys = self.accepted(version, date);
        let theirs = match seal {
            _ if keys.is_empty() && !self.key.is_empty() => return Err(Mismatch::NoLiveKey),
            Seal::Checksum { auth_type: 0 } if keys.is_empty() => return Ok(None),
            Seal::Checksum { auth_type: 0 } => "nothing".into(),
            Seal::Checksum { auth_type: 1 } => "a simple password".into(),
            Seal::Checksum { auth_type } => format!("authentication type {auth_type}"),
            Seal::Digest(signature) => match keys.iter().find(|it| it.key_id == signature.key_id) {
                None => format!("key {}", signature.key_id),
                Some(key) => return key.check(signature).map(|()| Some(signature.sequence)),
            },
        };
        let ours = Vec::from_iter(keys.iter().map(|key| format!("key {}", key.key_id)));
        let ours = if ours.is_empty() { "nothing".into() } else { ours.join(" or ") };
        Err(Mismatch::Authentication { theirs, ours })
    }
}

/// Our cryptographic sequence numbers. They are taken from the date, so that they go on rising
/// after a restart.
#[derive(Default)]
pub struct Counter(u64);

impl Counter {
    pub fn sign<'a>(&mut self, version: Version, date: Timestamp, key: &'a Key) -> Signer<'a> {
        // OSPFv2 has 32 bits, and may repeat a number. OSPFv3 has 64, and may not.
        self.0 = match version {
            Version::V2 => self.0.max(date.as_second().try_into().unwrap_or(0)),
            Version::V3 => (self.0 + 1).max(date.as_microsecond().try_into().unwrap_or(0)),
        };
        Signer { key_id: key.key_id, recipe: key.recipe(), sequence: self.0 }
    }
}
