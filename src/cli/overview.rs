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

/// The entries of a list in every OSPF instance and area, each with its `protocol` and any `area`.
pub async fn ospf_list(
    client: &mut Client,
    container: &[&str],
    name: &str,
) -> Result<Vec<Json>, Failure> {
    let mut found = Vec::new();
    for (at, content) in client.get_all(protocol_path(&[&["ospf"], container].concat())).await? {
        let key = |name| at.elem.iter().find_map(|element| element.key.get(name));
        for mut entry in entries(&content[name]).iter().cloned() {
            entry["protocol"] = Protocol::show(&key("type").cloned().into()).into();
            key("area-id").inspect(|&area| entry["area"] = area.clone().into());
            found.push(entry);
        }
    }
    Ok(found)
}

pub struct Overview {
    interfaces: Json,
    drains: Json,
    /// Each with its `protocol` and its `area`.
    ospf: Vec<Json>,
    isis_interfaces: Json,
    tunnels: Json,
    /// RSVP-TE's and LDP's.
    forwarding: [Json; 2],
    ldp_interfaces: Json,
    ldp_peers: Json,
    /// BGP-LS's peers and the PCEs, each with its `protocol`.
    pub controllers: Vec<Json>,
}

impl Overview {
    pub async fn read(client: &mut Client) -> Result<Self, Failure> {
        let ospf = ospf_list(client, &["areas", "area", "interfaces"], "interface").await?;
        let mut read = async |below: &[&str]| client.get(protocol_path(below)).await;
        let mut controllers = Vec::new();
        for (protocol, list) in [("bgp-ls", "peer"), ("pcep", "pce")] {
            for mut entry in entries(&read(&[protocol]).await?[list]).iter().cloned() {
                entry.as_object_mut().and_then(|leaves| leaves.remove("key"));
                entry["protocol"] = protocol.into();
                controllers.push(entry);
            }
        }
        Ok(Self {
            ospf,
            controllers,
            isis_interfaces: read(&["isis", "interfaces"]).await?,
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

    /// Each with its `protocol`, `area` and `interface`.
    pub fn ospf_neighbors(&self) -> Vec<Json> {
        let mut found = Vec::new();
        for interface in &self.ospf {
            for mut neighbor in entries(&interface["neighbors"]["neighbor"]).iter().cloned() {
                neighbor["interface"] = interface["name"].clone();
                for leaf in ["protocol", "area"] {
                    neighbor[leaf] = interface[leaf].clone();
                }
                let offices = [("dr-router-id", "dr"), ("bdr-router-id", "bdr")].into_iter();
                for (_, office) in offices
                    .filter(|(leaf, _)| interface[leaf] == neighbor["neighbor-router-id"])
                    .collect::<Vec<_>>()
                {
                    neighbor["office"] = office.into();
                }
                found.push(neighbor);
            }
        }
        found
    }

    /// Each with its `interface`, and its `office` if it is the Designated IS.
    pub fn isis_adjacencies(&self) -> Vec<Json> {
        let mut found = Vec::new();
        for interface in entries(&self.isis_interfaces["interface"]) {
            for mut adjacency in entries(&interface["adjacencies"]["adjacency"]).iter().cloned() {
                let system = text(&adjacency["neighbor-sysid"]);
                let mut lans = entries(&interface["lan"]).iter();
                if lans.any(|it| {
                    it["level"] == adjacency["level"] && text(&it["lan-id"]).starts_with(&system)
                }) {
                    adjacency["office"] = "dis".into();
                }
                adjacency["interface"] = interface["name"].clone();
                found.push(adjacency);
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

    /// The interface in each version of OSPF that runs on it.
    pub fn ospf(&self, interface: &str) -> impl Iterator<Item = &Json> {
        self.ospf.iter().filter(move |it| it["name"] == interface)
    }

    /// Null if IS-IS does not run on it.
    pub fn isis(&self, interface: &str) -> &Json {
        named(&self.isis_interfaces, interface)
    }

    /// If a link that is up lacks an adjacency or labels: the end of a sentence that says so.
    pub fn adjacency_trouble(&self, interface: &str) -> Option<String> {
        if let Some(ospf) = self.ospf(interface).find(|it| it.get("mismatch").is_some()) {
            return Some(format!(
                "has a mismatch in {}: {}",
                text(&ospf["protocol"]),
                text(&ospf["mismatch"])
            ));
        }
        let isis = self.isis(interface);
        if let Some(mismatch) = isis.get("mismatch") {
            return Some(format!("has a mismatch in isis: {}", text(mismatch)));
        } else if isis["state"] == "down"
            && named(&self.interfaces, interface)["oper-status"] == "up"
        {
            return Some("lacks a MAC address, or an address of a family that IS-IS routes".into());
        }
        let adjacencies = entries(&isis["adjacencies"]["adjacency"]);
        let is_isis_alone = (isis["state"] == "point-to-point" || !adjacencies.is_empty())
            && adjacencies.iter().all(|it| it["state"] != "up");
        let is_alone = |ospf: &&Json| {
            let neighbors = entries(&ospf["neighbors"]["neighbor"]);
            // A LAN may rightly have only hosts.
            (ospf["state"] == "point-to-point" || !neighbors.is_empty())
                && neighbors.iter().all(|it| it["state"] != "full")
        };
        let ldp = named(&self.ldp_interfaces, interface);
        let (lack, link) = if let Some(ospf) = self.ospf(interface).find(is_alone) {
            (if ospf["protocol"] == "ospfv3" { "OSPFv3 adjacency" } else { "OSPF adjacency" }, ospf)
        } else if is_isis_alone {
            ("IS-IS adjacency", isis)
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
    let what = match Protocol::of(&asked["protocol"]) {
        Some(Protocol::Ldp) => "LDP on ",
        Some(Protocol::Ospfv3) => "OSPFv3 on ",
        _ => "",
    };
    format!(
        "{what}{} is drained by its far end, {}",
        text(&asked["interface"]),
        text(&asked["neighbor"])
    )
}
