//! A router's configuration, already validated.

use std::collections::BTreeSet;

use ipnet::Ipv4Net;

use crate::dataplane::{IfIndex, IfName};
use crate::drain;
use crate::protocols::labels::LabelRange;
use crate::protocols::{bgp_ls, isis, ldp, ospf, pcep, rsvp, statics};
use crate::topology::RouterId;

#[derive(Clone, Debug)]
pub struct Config {
    pub interfaces: Vec<InterfaceConfig>,
    /// At most one of each version.
    pub ospf: Vec<OspfConfig>,
    pub isis: Option<IsisConfig>,
    pub rsvp: Option<RsvpConfig>,
    pub ldp: Option<LdpConfig>,
    /// Each with the key of its `control-plane-protocol` entry.
    pub bgp_ls: Option<(String, RouterId, bgp_ls::Config)>,
    pub pcep: Option<(String, pcep::Config)>,
    pub statics: statics::Config,
    pub labels: LabelRange,
    pub drain: drain::Config,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceConfig {
    pub name: IfName,
    pub index: IfIndex,
    pub enabled: bool,
    pub traps: bool,
    /// If it has any, it is a bundle of them, and no port of the platform's.
    pub members: BTreeSet<IfName>,
    /// When this ends, subscribers must be shown that the state under `ipv4` remains.
    pub has_ipv4: bool,
    /// To be added to those that the port already has.
    pub addresses: BTreeSet<Ipv4Net>,
    /// `None` leaves the platform's setting alone.
    pub forwarding: Option<bool>,
}

#[derive(Clone, Debug)]
pub struct OspfConfig {
    /// The key of its `control-plane-protocol` entry.
    pub name: String,
    pub version: ospf::Version,
    pub router_id: RouterId,
    pub config: ospf::Config,
}

#[derive(Clone, Debug)]
pub struct IsisConfig {
    /// The key of its `control-plane-protocol` entry.
    pub name: String,
    pub router_id: RouterId,
    pub config: isis::Config,
}

#[derive(Clone, Debug)]
pub struct RsvpConfig {
    /// The key of its `control-plane-protocol` entry.
    pub name: String,
    pub config: rsvp::Config,
}

#[derive(Clone, Debug)]
pub struct LdpConfig {
    /// The key of its `control-plane-protocol` entry.
    pub name: String,
    pub lsr_id: RouterId,
    pub config: ldp::Config,
}
