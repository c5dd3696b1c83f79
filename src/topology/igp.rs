//! What signalling needs of the protocol that floods the topology.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::{Attributes, RouterId, TeDatabase};
use crate::dataplane::{IfIndex, IfName, NextHop};

pub trait Igp {
    fn te_database(&self) -> &TeDatabase;

    /// Grows whenever the TE database changes.
    fn te_revision(&self) -> u64;

    /// The router at the other end, while there is an adjacency with it.
    fn adjacent(&self, interface: &IfName) -> Option<Adjacent>;

    /// Where plain IP would send a packet.
    fn next_hop(&self, destination: Ipv4Addr) -> Option<NextHop>;

    /// Our TE links, by their interfaces. It advertises whatever is in here.
    fn offers(&mut self) -> &mut BTreeMap<IfIndex, Offer>;

    /// Whether all neighbors have acknowledged the latest offer of the link.
    fn has_advertised(&self, index: IfIndex) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Adjacent {
    pub router_id: RouterId,
    pub address: Ipv4Addr,
    /// It has asked us to leave the link.
    pub is_draining: bool,
}

/// One of our TE links. The IGP adds who is at the other end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// The link itself, or the members of a bundle.
    pub interfaces: BTreeSet<IfName>,
    /// For a bundle, the far end's identifier of it, or 0 if that is unknown.
    pub bundle: Option<u32>,
    pub attributes: Attributes,
}
