//! A router's interfaces and requests, read over gNMI.

use serde_json::Value as Json;

use super::client::{Client, entries, path, text};
use super::protocol::Protocol;
use crate::agent::Failure;
use crate::northbound::gnmi::proto::Path;

/// Below whichever protocol has such a node.
pub fn protocol_path(below: &[&str]) -> Path {
    path(&[&["routing", "control-plane-protocols", "control-plane-protocol"], below].concat(), None)
}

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
        let mut read = async |below: &[&str]| client.get(protocol_path(below)).await;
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

    pub fn loads(&self) -> &[Json] {
        entries(&self.drains["statistics"]["interface"])
    }

    pub fn startup_drain_ends(&self) -> Option<&Json> {
        self.drains.get("startup-drain-ends")
    }

    /// Each with the name of its `interface`.
    pub fn ospf_neighbors(&self) -> Vec<Json> {
        let mut found = Vec::new();
        for interface in entries(&self.ospf["interface"]) {
            for mut neighbor in entries(&interface["neighbors"]["neighbor"]).iter().cloned() {
                neighbor["interface"] = interface["name"].clone();
                found.push(neighbor);
            }
        }
        found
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
            let mut up = self.ldp_peers().filter(|peer| peer["session-state"] == "operational");
            if up.any(|peer| self.ldp_adjacencies(peer).any(|(name, _)| name == interface)) {
                return Some("is waiting to be sure of its LDP neighbor's labels".into());
            }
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
