//! TCP and routed UDP, on one port of one address.
//!
//! A [`Command`] takes effect only after the changes of forwarding that were asked for before it.
//! So a peer never hears of something that is not yet true.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;

use super::NextHop;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Service {
    pub address: SocketAddrV4,
    /// A connection from anyone else waits a few seconds, in case it is about to be listed.
    pub peers: BTreeMap<Ipv4Addr, Guard>,
}

/// How the connections with one peer are protected.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Guard {
    /// For the TCP MD5 signature (RFC 2385). A connection keeps the one that it began with.
    pub key: Option<Secret>,
    /// Only a TTL of 255 is taken (RFC 5082), and ours go this way, whatever the routes say.
    pub one_hop: Option<NextHop>,
}

impl Guard {
    /// Whether a connection that has passed `checked` would pass this one too.
    pub fn is_met_by(&self, checked: &Self) -> bool {
        self.key == checked.key && (self.one_hop.is_none() || checked.one_hop.is_some())
    }
}

#[derive(Clone, PartialEq, Eq, Deserialize)]
pub struct Secret(Arc<str>);

impl Secret {
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

/// The platform never uses one twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

#[derive(Clone, Debug)]
pub struct UdpPacket {
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
    pub payload: Bytes,
}

#[derive(Clone, Debug)]
pub enum Command {
    /// `None` closes every connection too.
    Serve(Option<Service>),
    Send(UdpPacket),
    /// To the same port as ours.
    Connect(Ipv4Addr),
    Write(ConnectionId, Bytes),
    /// After what has been written. Every connection needs one, even after [`Report::Closed`].
    Close(ConnectionId),
}

#[derive(Clone, Debug)]
pub enum Report {
    Received(UdpPacket),
    Opened {
        id: ConnectionId,
        local: SocketAddrV4,
        remote: SocketAddrV4,
        /// What it was held against, which may be older than the last [`Command::Serve`].
        guard: Guard,
    },
    /// A connection to or from a peer has not come about, and why. This report may be lost.
    Failed(Ipv4Addr, String),
    /// No more comes until these bytes have been dropped.
    Read(ConnectionId, Bytes),
    Closed(ConnectionId, String),
}
