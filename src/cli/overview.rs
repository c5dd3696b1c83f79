//! A router's interfaces and requests, read over gNMI.

use serde_json::Value as Json;

use super::client::{Client, entries, path, text};
use super::protocol::Protocol;
use crate::agent::Failure;

const PROTOCOL: [&str; 3] = ["routing", "control-plane-protocols", "control-plane-protocol"];

pub struct Overview {
    interfaces: Json,
    drains: Json,
    ospf: Json,
    tunnels: Json,
    /// RSVP-TE's and LDP's.
    forwarding: [Json; 2],
    ldp_interfaces: Json,
    ldp_peers: Json,
}

impl Overview {
    pub async fn read(client: &mut Client) -> Result<Self, Failure> {
        let mut read =
            async |below: &[&str]| client.get(path(&[&PROTOCOL, below].concat(), None)).await;
        Ok(Self {
            ospf: read(&["ospf", "areas", "area", "interfaces"]).await?,
            tunnels: read(&["rsvp-te", "tunnels"]).await?,
            forwarding: [
                read(&["rsvp-te", "forwarding"]).await?,
                read(&["mpls-ldp", "forwarding"]).await?,
            ],
            ldp_interfaces: read(&["mpls-ldp", "discovery", "interfaces"]).await?,
            ldp_peers: read(&["mpls-ldp", "peers"]).await?,
            interfaces: client.get(path(&["interfaces"], None)).await?,
            drains: client.get(path(&["graceful-shutdown"], None)).await?,
        })
    }

    pub fn interfaces(&self) -> &[Json] {
        entries(&self.interfaces["interface"])
    }

    pub fn requests(&self) -> &[Json] {
        entries(&self.drains["request"])
    }

    pub fn neighbor_requests(&self) -> &[Json] {
        entries(&self.drains["neighbor-request"])
    }

    pub fn tunnels(&self) -> &[Json] {
        entries(&self.tunnels["tunnel"])
    }

    /// Those that have been heard, and not those that only have a key.
    pub fn ldp_peers(&self) -> impl Iterator<Item = &Json> {
        entries(&self.ldp_peers["peer"]).iter().filter(|peer| peer.get("session-state").is_some())
    }

    /// A peer's adjacencies on links, each with its interface's name.
    pub fn ldp_adjacencies(&self, peer: &Json) -> impl Iterator<Item = (&Json, &Json)> {
        entries(&self.ldp_interfaces["interface"]).iter().filter_map(|link| {
            let adjacencies = entries(&link["hello-adjacencies"]["hello-adjacency"]);
            Some((&link["name"], adjacencies.iter().find(|it| it["lsr-id"] == peer["lsr-id"])?))
        })
    }

    /// Why labels cannot be switched, if a protocol needs them and they cannot.
    pub fn mpls_problem(&self) -> Option<&Json> {
        self.forwarding.iter().find_map(|forwarding| forwarding.get("problem"))
    }

    /// Null if OSPF does not run on the interface.
    pub fn ospf(&self, interface: &str) -> &Json {
        named(&self.ospf, interface)
    }

    /// If a link that is up lacks an adjacency or labels: the end of a sentence that says so.
    pub fn adjacency_trouble(&self, interface: &str) -> Option<String> {
        let (ospf, ldp) = (self.ospf(interface), named(&self.ldp_interfaces, interface));
        let (lack, link) = if ospf["state"] == "point-to-point"
            && ospf["neighbors"]["neighbor"][0]["state"] != "full"
        {
            ("OSPF adjacency", ospf)
        } else if ldp["stage"] == "up" && ldp["synchronized"] == false {
            ("labels from an LDP neighbor", ldp)
        } else {
            return None;
        };
        let cause = link["statistics"].get("last-discard");
        let cause = cause.map(|cause| format!(" (last dropped input: {})", text(cause)));
        Some(format!("has no {lack}{}", cause.unwrap_or_default()))
    }
}

fn named<'a>(interfaces: &'a Json, name: &str) -> &'a Json {
    entries(&interfaces["interface"]).iter().find(|it| it["name"] == name).unwrap_or(&Json::Null)
}

/// A sentence without its full stop.
pub fn describe_neighbor_request(asked: &Json) -> String {
    let is_ldp = Protocol::of(&asked["protocol"]) == Some(Protocol::Ldp);
    let what = if is_ldp { "LDP on " } else { "" };
    format!(
        "{what}{} is drained by its far end, {}",
        text(&asked["interface"]),
        text(&asked["neighbor"])
    )
}
