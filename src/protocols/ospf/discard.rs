//! Why input is dropped, and the one way out for it.

use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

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

/// What an interface has dropped.
#[derive(Default)]
pub struct Discards {
    pub malformed: u64,
    pub rejected: u64,
    pub last: Option<Discard>,
    /// With the time by which it will have shown again, if it is still there.
    mismatch: Option<(Mismatch, Time)>,
    /// Keeps a stream of bad packets from filling the log.
    quiet_until: Time,
    /// The kinds of mismatch that the log has had in this quiet time.
    logged: HashSet<Discriminant<Mismatch>>,
}

impl Interface {
    /// Every dropped packet and LSA leaves this way.
    pub fn discard(&mut self, now: Time, reason: Discard) {
        match &reason {
            Discard::Mismatch(mismatch) => self.note_mismatch(now, mismatch.clone()),
            _ => self.warn(now, false, &format_args!("dropped input: {reason}")),
        }
        match &reason {
            Discard::Malformed(_) | Discard::MalformedLsa(_) => self.discards.malformed += 1,
            _ => self.discards.rejected += 1,
        }
        self.discards.last = Some(reason);
    }

    /// By itself, this is for one that is no reason to drop a packet.
    pub fn note_mismatch(&mut self, now: Time, mismatch: Mismatch) {
        let is_news = !self.discards.logged.contains(&discriminant(&mismatch));
        self.warn(now, is_news, &format_args!("has a mismatch: {mismatch}"));
        self.discards.logged.insert(discriminant(&mismatch));
        let lasts = self.config.dead_time().max(2 * self.config.retransmit_time());
        self.discards.mismatch = Some((mismatch, now + lasts));
    }

    pub fn mismatch(&self, now: Time) -> Option<&Mismatch> {
        let (mismatch, until) = self.discards.mismatch.as_ref()?;
        let is_mended = self.kind() == NetworkType::PointToPoint
            && self.neighbors_in(State::Full).next().is_some()
            && !matches!(mismatch, Mismatch::NetworkType { .. } | Mismatch::Mtu { .. });
        (now < *until && !is_mended).then_some(mismatch)
    }

    fn warn(&mut self, now: Time, is_news: bool, what: &std::fmt::Arguments) {
        let is_due = now >= self.discards.quiet_until;
        if is_due {
            self.discards.quiet_until = now + Duration::from_secs(30);
            self.discards.logged.clear();
        }
        if is_due || is_news {
            tracing::warn!("{} on {} {what}", self.version, self.name());
        }
    }
}
