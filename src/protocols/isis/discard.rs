//! Why input is dropped, and the one way out for it.

use super::circuit::Circuit;
use super::codec::{DecodeError, Levels, LspId, SystemId};
use super::config::CircuitType;
use crate::dataplane::Family;
use crate::time::Time;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    #[error("malformed PDU: {0}")]
    Malformed(#[from] DecodeError),
    #[error(transparent)]
    Mismatch(#[from] Mismatch),
    #[error("the sender's handshake is with another router or another circuit")]
    Handshake,
    #[error("{0} is a second router on a point-to-point link")]
    SecondNeighbor(SystemId),
    #[error("{0} is on this LAN already, with another MAC address")]
    SecondPort(SystemId),
    #[error("the link has {} adjacencies already", Circuit::MAX_ADJACENCIES)]
    TooManyAdjacencies,
    #[error("the purge of {0} still has its content")]
    ForgedPurge(LspId),
    #[error("the link state database is full")]
    DatabaseFull,
}

/// Something that the two ends of a link must agree on. It never holds a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Mismatch {
    #[error("the sender is in {theirs}, and we are in {ours}")]
    Level { theirs: Levels, ours: Levels },
    #[error("the sender is in area {theirs}, and we are in {ours}")]
    Area { theirs: String, ours: String },
    #[error("the sender's circuit is {theirs}, and ours is {ours}")]
    CircuitType { theirs: CircuitType, ours: CircuitType },
    #[error("the sender has our own system ID, {0}")]
    SystemId(SystemId),
    #[error("the sender does not route {0}, and we do")]
    Family(Family),
    #[error("the sender has no {0} address that we can reach on this link")]
    Address(Family),
    #[error("the sender authenticates {what} with {theirs}, and we with {ours}")]
    Authentication { what: &'static str, theirs: String, ours: String },
    #[error("the sender's {key} for {what} is not the same as ours")]
    Key { what: &'static str, key: String },
    #[error("the sender has only narrow metrics, and we have only wide ones")]
    NarrowMetrics,
    #[error("LSP {id} has {length} bytes, and the link can carry {capacity}")]
    Mtu { id: LspId, length: usize, capacity: usize },
}

impl Circuit {
    /// Every dropped PDU leaves this way.
    pub fn discard(&mut self, now: Time, reason: Discard) {
        self.discards.count(&reason, matches!(reason, Discard::Malformed(_)));
        match reason {
            Discard::Mismatch(mismatch) => self.note_mismatch(now, mismatch),
            _ => self.discards.warn(now, format_args!("IS-IS on {}", self.config.name), &reason),
        }
    }

    /// By itself, this is for one that is no reason to drop a PDU.
    pub fn note_mismatch(&mut self, now: Time, mismatch: Mismatch) {
        let config = &self.config;
        let repeats_in = config.csnp_interval.max(config.lsp_retransmit_interval);
        let lasts = match mismatch {
            Mismatch::Authentication { .. } | Mismatch::Key { .. } | Mismatch::Mtu { .. } => {
                config.holding_time().max(2 * repeats_in)
            }
            _ => config.holding_time(),
        };
        self.discards.note_mismatch(now, format_args!("IS-IS on {}", config.name), mismatch, lasts);
    }
}
