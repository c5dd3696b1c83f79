//! Signing packets, and checking them (RFC 2328 §D.3, RFC 5709 §3.2, RFC 7166 §4.6).

use jiff::Timestamp;

use super::codec::{Recipe, Seal, Signature, Signer, Version};
use super::discard::Mismatch;
use crate::protocols::keys::{Key, Keys};

fn recipe(key: &Key) -> Recipe<'_> {
    let (algorithm, swaps_protocol_id) = (key.crypto_algorithm, key.swapped_protocol_id);
    Recipe { algorithm, key: key.key.as_bytes(), swaps_protocol_id }
}

fn check_with(key: &Key, signature: &Signature) -> Result<(), Mismatch> {
    let (key_id, recipe) = (key.key_id, recipe(key));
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

/// Gives the packet's sequence number, if it has one.
pub fn check(
    configured: &Keys,
    version: Version,
    date: Timestamp,
    seal: &Seal,
) -> Result<Option<u64>, Mismatch> {
    // OSPFv2 goes on with the last key (RFC 5709 §3.2). OSPFv3 may not (RFC 7166 §4.6).
    let keys = configured.accepted(date, version == Version::V2);
    let theirs = match seal {
        _ if keys.is_empty() && !configured.key.is_empty() => return Err(Mismatch::NoLiveKey),
        Seal::Checksum { auth_type: 0 } if keys.is_empty() => return Ok(None),
        Seal::Checksum { auth_type: 0 } => "nothing".into(),
        Seal::Checksum { auth_type: 1 } => "a simple password".into(),
        Seal::Checksum { auth_type } => format!("authentication type {auth_type}"),
        Seal::Digest(signature) => match keys.iter().find(|it| it.key_id == signature.key_id) {
            None => format!("key {}", signature.key_id),
            Some(key) => return check_with(key, signature).map(|()| Some(signature.sequence)),
        },
    };
    let ours = Vec::from_iter(keys.iter().map(|key| format!("key {}", key.key_id)));
    let ours = if ours.is_empty() { "nothing".into() } else { ours.join(" or ") };
    Err(Mismatch::Authentication { theirs, ours })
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
        Signer { key_id: key.key_id, recipe: recipe(key), sequence: self.0 }
    }
}
