//! Why input is dropped, and the one way out for it.

use std::net::{IpAddr, Ipv4Addr};

use super::codec::{AreaId, DecodeError};
use super::config::{AreaType, NetworkType};
use super::interface::Interface;
use super::neighbor::State;
use crate::time::Time;
use crate::topology::RouterId;

/// Why a packet, or one LSA in it, was dropped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    #[error("malformed packet: {0}")]
    Malformed(#[from] DecodeError),
    #[error("malformed LSA: {0}")]
    MalformedLsa(DecodeError),
    #[error(transparent)]
    Mismatch(#[from] Mismatch),
    #[error("the packet was sent to {0}")]
    Destination(IpAddr),
    #[error("{0} cannot be a neighbor's address")]
    Source(IpAddr),
    #[error("the sender has our own router ID")]
    OwnRouterId,
    #[error("the sender's instance ID is {theirs}, and ours is {ours}")]
    Instance { theirs: u8, ours: u8 },
    #[error("the packet's sequence number has been used before")]
    Replay,
    #[error("{0} is a second router on a point-to-point link")]
    SecondNeighbor(RouterId),
    #[error("the link has {} neighbors already", Interface::MAX_NEIGHBORS)]
    TooManyNeighbors,
    #[error("an LSA of type {0} has no place in {1}")]
    OutOfPlace(u16, AreaType),
    #[error("the link state database is full")]
    DatabaseFull,
}

/// Something that the two ends of a link must agree on. It never holds a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Mismatch {
    #[error("the sender is in area {theirs}, and we are in {ours}")]
    Area { theirs: AreaId, ours: AreaId },
    #[error("the sender's area is {theirs}, and ours is {ours}")]
    AreaType { theirs: AreaType, ours: AreaType },
    #[error("the sender's hello interval is {theirs} s, and ours is {ours} s")]
    HelloInterval { theirs: u16, ours: u16 },
    #[error("the sender's dead interval is {theirs} s, and ours is {ours} s")]
    DeadInterval { theirs: u32, ours: u32 },
    #[error("the sender's network mask is {theirs}, and ours is {ours}")]
    Mask { theirs: Ipv4Addr, ours: Ipv4Addr },
    #[error("the sender's MTU is {theirs}, and ours is {ours}")]
    Mtu { theirs: u16, ours: u16 },
    #[error("the sender's network type is {theirs}, and ours is {ours}")]
    NetworkType { theirs: &'static str, ours: NetworkType },
    #[error("the sender authenticates with {theirs}, and we with {ours}")]
    Authentication { theirs: String, ours: String },
    #[error("the sender's digest has {theirs} bytes, and that of our key {key_id} has {ours}")]
    Algorithm { key_id: u16, theirs: usize, ours: usize },
    #[error("the sender's key {0} is not the same as our key {0}")]
    Key(u16),
    #[error("the sender's key {key_id} has swapped-protocol-id {theirs}, and ours has {}", !.theirs)]
    ProtocolId { key_id: u16, theirs: bool },
    #[error("none of our keys is in its accept-lifetime")]
    NoLiveKey,
}

impl Interface {
    /// Every dropped packet and LSA leaves this way.
    pub fn discard(&mut self, now: Time, reason: Discard) {
        let is_malformed = matches!(reason, Discard::Malformed(_) | Discard::MalformedLsa(_));
        self.discards.count(&reason, is_malformed);
        let place = format_args!("{} on {}", self.version, self.config.name);
        match reason {
            Discard::Mismatch(mismatch) => self.note_mismatch(now, mismatch),
            _ => self.discards.warn(now, place, &reason),
        }
    }

    /// By itself, this is for one that is no reason to drop a packet.
    pub fn note_mismatch(&mut self, now: Time, mismatch: Mismatch) {
        let lasts = self.config.dead_time().max(2 * self.config.retransmit_time());
        let place = format_args!("{} on {}", self.version, self.config.name);
        self.discards.note_mismatch(now, place, mismatch, lasts);
    }

    pub fn mismatch(&self, now: Time) -> Option<&Mismatch> {
        let is_up = self.kind() == NetworkType::PointToPoint
            && self.neighbors_in(State::Full).next().is_some();
        let allows_adjacency =
            |it: &Mismatch| matches!(it, Mismatch::NetworkType { .. } | Mismatch::Mtu { .. });
        self.discards.mismatch(now).filter(|it| !is_up || allows_adjacency(it))
    }
}
