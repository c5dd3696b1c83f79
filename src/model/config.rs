//! From a validated tree to the typed configuration of the router.
//!
//! The types' field names are the names of the YANG nodes, so serde does the mapping.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::Deserialize;

use super::settings::Settings;
use super::{Error, Path, Tree, typed};
use crate::dataplane::{IfIndex, IfName};
use crate::protocols::labels::LabelRange;
use crate::protocols::{bgp_ls, isis, ldp, ospf, pcep, rsvp, statics};
use crate::topology::RouterId;
use crate::{drain, router};

/// A whole configuration.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Config {
    #[serde(default)]
    interfaces: Interfaces,
    routing: Routing,
    graceful_shutdown: drain::Config,
    #[serde(flatten)]
    pub settings: Settings,
}

#[derive(Debug, Default, Deserialize)]
struct Interfaces {
    interface: Vec<Interface>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Interface {
    name: IfName,
    enabled: bool,
    link_up_down_trap_enable: Option<String>,
    ipv4: Option<Ipv4>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Ipv4 {
    forwarding: Option<bool>,
    address: Vec<Address>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Address {
    ip: Ipv4Addr,
    prefix_length: u8,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Routing {
    router_id: Option<RouterId>,
    #[serde(default)]
    control_plane_protocols: Protocols,
    mpls: Mpls,
}

#[derive(Debug, Deserialize)]
struct Mpls {
    labels: LabelRange,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Protocols {
    control_plane_protocol: Vec<Protocol>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Protocol {
    #[serde(rename = "type")]
    identity: String,
    name: String,
    /// It has the one that its type says, or nothing if that is empty.
    ospf: Option<ospf::Config>,
    isis: Option<isis::Config>,
    rsvp_te: Option<rsvp::Config>,
    mpls_ldp: Option<ldp::Config>,
    bgp_ls: Option<bgp_ls::Config>,
    pcep: Option<pcep::Config>,
    static_routes: Option<statics::Config>,
}

impl Config {
    /// `effective` is what a [`super::Validator`] gave.
    pub fn new(effective: &Tree) -> Result<Self, Error> {
        let config: Self =
            typed::from_tree(effective).map_err(|error| Error::invalid(&Path::default(), error))?;
        if let Some(name) = config.graceful_shutdown.backward_window() {
            let window =
                [("graceful-shutdown", &[][..]), ("request", &[&*name.0]), ("window", &[])];
            return Err(Error::invalid(&Path::of(&window), "the window must end after it starts"));
        }
        Ok(config)
    }

    pub fn interface_names(&self) -> impl Iterator<Item = &IfName> {
        self.interfaces.interface.iter().map(|interface| &interface.name)
    }

    pub fn has_ldp(&self) -> bool {
        let protocols = &self.routing.control_plane_protocols.control_plane_protocol;
        protocols.iter().any(|protocol| protocol.mpls_ldp.is_some())
    }

    pub fn into_router(self, index: impl Fn(&IfName) -> IfIndex) -> router::Config {
        let (mut ospf, mut rsvp, mut ldp, mut statics) = (Vec::new(), None, None, None);
        let (mut isis, mut bgp_ls, mut pcep) = (None, None, None);
        for protocol in self.routing.control_plane_protocols.control_plane_protocol {
            let (name, id) = (protocol.name, self.routing.router_id);
            if let Some((config, router_id)) = protocol.ospf.zip(id) {
                let is_v3 = protocol.identity == ospf::Version::V3.identity();
                let version = if is_v3 { ospf::Version::V3 } else { ospf::Version::V2 };
                let has_areas = config.has_areas();
                ospf.extend(has_areas.then_some(router::OspfConfig {
                    name,
                    version,
                    router_id,
                    config,
                }));
            } else if let Some((config, router_id)) = protocol.isis.zip(id) {
                isis = config.has_areas().then_some(router::IsisConfig { name, router_id, config });
            } else if let Some(config) = protocol.rsvp_te {
                rsvp = Some(router::RsvpConfig { name, config });
            } else if let Some((config, lsr_id)) = protocol.mpls_ldp.zip(id) {
                ldp = Some(router::LdpConfig { name, lsr_id, config });
            } else if let Some((config, router_id)) = protocol.bgp_ls.zip(id) {
                bgp_ls = Some((name, router_id, config));
            } else if let Some(config) = protocol.pcep {
                pcep = Some((name, config));
            }
            statics = statics.or(protocol.static_routes);
        }
        let te_links = rsvp.iter().flat_map(|rsvp| rsvp.config.interfaces());
        let mut members: BTreeMap<_, _> =
            te_links.map(|link| (link.name.clone(), link.member.clone())).collect();
        let interfaces = self.interfaces.interface.into_iter().map(|interface| {
            let addresses = interface.ipv4.iter().flat_map(|ipv4| &ipv4.address);
            router::InterfaceConfig {
                index: index(&interface.name),
                enabled: interface.enabled,
                traps: interface.link_up_down_trap_enable.as_deref() != Some("disabled"),
                addresses: addresses
                    .filter_map(|on| Ipv4Net::new(on.ip, on.prefix_length).ok())
                    .collect(),
                members: members.remove(&interface.name).unwrap_or_default(),
                has_ipv4: interface.ipv4.is_some(),
                forwarding: interface.ipv4.and_then(|ipv4| ipv4.forwarding),
                name: interface.name,
            }
        });
        router::Config {
            interfaces: interfaces.collect(),
            ospf,
            isis,
            rsvp,
            ldp,
            bgp_ls,
            pcep,
            statics: statics.unwrap_or_default(),
            labels: self.routing.mpls.labels,
            drain: self.graceful_shutdown,
        }
    }
}
