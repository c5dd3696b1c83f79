//! TCP connections that a router makes to a server, such as a controller.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use super::transport::Secret;
use crate::time::Time;

/// The engine names a call itself, so that it can hang up before there is an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId {
    pub remote: SocketAddr,
    pub dialled: Time,
}

/// What is not given is left to the platform.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub address: Option<IpAddr>,
    pub port: Option<u16>,
    /// For the TCP MD5 signature (RFC 2385), over IPv4.
    pub key: Option<Secret>,
}

#[derive(Clone, Debug)]
pub enum Command {
    Dial(Origin),
    Write(Bytes),
    /// After what has been written. Every call needs one, even after [`Report::Ended`].
    HangUp,
}

#[derive(Clone, Debug)]
pub enum Report {
    /// With our own end.
    Connected(SocketAddr),
    /// No more comes until these bytes have been dropped.
    Read(Bytes),
    /// One write has been taken by the network.
    Written,
    Ended(String),
}
