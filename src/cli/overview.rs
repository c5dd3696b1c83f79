//! A router's interfaces and requests, read over gNMI.

use serde_json::Value as Json;

use super::client::{Client, entries, path, text};
use crate::agent::Failure;

const OSPF_INTERFACES: [&str; 7] = [
    "routing",
    "control-plane-protocols",
    "control-plane-protocol",
    "ospf",
    "areas",
    "area",
    "interfaces",
];

pub struct Overview {
    interfaces: Json,
    drains: Json,
    ospf: Json,
    tunnels: Json,
    forwarding: Json,
}

impl Overview {
    pub async fn read(client: &mut Client) -> Result<Self, Failure> {
        let in_rsvp = |name| path(&[&OSPF_INTERFACES[..3], &["rsvp-te", name]].concat(), None);
        Ok(Self {
            tunnels: client.get(in_rsvp("tunnels")).await?,
            forwarding: client.get(in_rsvp("forwarding")).await?,
            interfaces: client.get(path(&["interfaces"], None)).await?,
            drains: client.get(path(&["graceful-shutdown"], None)).await?,
            ospf: client.get(path(&OSPF_INTERFACES, None)).await?,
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

    /// Why labels cannot be switched, if RSVP-TE runs and they cannot.
    pub fn mpls_problem(&self) -> Option<&Json> {
        self.forwarding.get("problem")
    }

    /// Null if OSPF does not run on the interface.
    pub fn ospf(&self, interface: &str) -> &Json {
        entries(&self.ospf["interface"])
            .iter()
            .find(|ospf| ospf["name"] == interface)
            .unwrap_or(&Json::Null)
    }

    /// If a link that is up has no adjacency: the end of a sentence that says so.
    pub fn adjacency_trouble(&self, interface: &str) -> Option<String> {
        let ospf = self.ospf(interface);
        let cause = ospf["statistics"]
            .get("last-discard")
            .map(|cause| format!(" (last dropped input: {})", text(cause)));
        let is_missing = ospf["state"] == "point-to-point"
            && ospf["neighbors"]["neighbor"][0]["state"] != "full";
        is_missing.then(|| format!("has no OSPF adjacency{}", cause.unwrap_or_default()))
    }
}
