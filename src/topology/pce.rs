//! What a head end asks of a path computation element, and what it gets back.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use super::{Bandwidth, Demand, Exclusion, LinkEnd, Priority};

/// Matches an answer to its request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u32);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathRequest {
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    pub demand: Demand,
    pub hold: Priority,
    /// To be passed in this order.
    pub through: Vec<Ipv4Addr>,
    pub excluded: BTreeSet<Exclusion>,
    /// The LSP that is to be replaced, whose bandwidth the new one may share.
    pub replaces: Option<(Vec<LinkEnd>, Bandwidth)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathAnswer {
    Path(Vec<Waypoint>),
    NoPath,
    /// No PCE has given an answer that can be used.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Waypoint {
    pub end: LinkEnd,
    pub is_loose: bool,
}
