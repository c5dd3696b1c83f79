//! The tables that `status` and `show` have in common.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::client::{entries, text};
use super::overview::Overview;
use super::terminal::{bits, table};

/// An interface's cost and its neighbors, in OSPF or else in IS-IS.
fn in_the_igp(overview: &Overview, name: &str) -> (String, String) {
    let isis = overview.isis(name);
    let (cost, neighbors, id) = match overview.ospf(name).next() {
        Some(ospf) => {
            (&ospf["advertised-cost"], &ospf["neighbors"]["neighbor"], "neighbor-router-id")
        }
        None => (&isis["advertised-metric"], &isis["adjacencies"]["adjacency"], "neighbor-sysid"),
    };
    // In IS-IS a router is there once for each level.
    let neighbors = BTreeMap::from_iter(entries(neighbors).iter().map(|it| (text(&it[id]), it)));
    let shown = match neighbors.first_key_value() {
        None => String::new(),
        Some(_) if neighbors.len() > 1 => format!("{} routers", neighbors.len()),
        Some((id, one)) => {
            format!(
                "{} {}",
                one.get("neighbor-router-id").map_or(id.clone(), text),
                text(&one["state"])
            )
        }
    };
    (text(cost), shown)
}

pub fn interfaces(overview: &Overview) {
    let rows = overview.interfaces().iter().map(|interface| {
        let (cost, neighbors) =
            in_the_igp(overview, interface["name"].as_str().unwrap_or_default());
        let addresses = entries(&interface["ipv4"]["address"]).iter();
        let addresses = addresses
            .map(|address| format!("{}/{}", text(&address["ip"]), address["prefix-length"]));
        let load = overview
            .loads()
            .iter()
            .find(|it| it["name"] == interface["name"])
            .unwrap_or(&Json::Null);
        [
            text(&interface["name"]),
            if interface["admin-status"] == "down" {
                "shut".into()
            } else {
                text(&interface["oper-status"])
            },
            addresses.collect::<Vec<_>>().join(" "),
            cost,
            neighbors,
            bits(&load["in-bit-rate"]),
            bits(&load["out-bit-rate"]),
            text(&interface["description"]),
        ]
    });
    table(["INTERFACE", "PORT", "ADDRESS", "COST", "NEIGHBOR", "IN", "OUT", "DESCRIPTION"], rows);
}

pub fn tunnels(tunnels: &[Json]) {
    let rows = tunnels.iter().map(|tunnel| {
        let state = &tunnel["state"];
        let mut hops = entries(&state["hop"]).to_vec();
        hops.sort_by_key(|hop| hop["index"].as_u64());
        let route = Vec::from_iter(hops.iter().map(|hop| text(&hop["link"]))).join(" ");
        [
            text(&tunnel["name"]),
            text(&tunnel["destination"]),
            text(&state["status"]),
            route,
            text(&state["last-error"]),
        ]
    });
    table(["TUNNEL", "TO", "STATUS", "ROUTE", "LAST ERROR"], rows);
}

pub fn ldp_peers(overview: &Overview) {
    let rows = overview.ldp_peers().map(|peer| {
        let links =
            overview.ldp_adjacencies(peer).map(|(name, adjacency)| match &adjacency["status"] {
                status if status == "up" => text(name),
                status => format!("{} ({})", text(name), text(status)),
            });
        let session = match peer["session-state"].as_str() {
            Some("non-existent") if peer["session-role"] == "passive" => {
                "waiting for it to connect".into()
            }
            Some("non-existent") => "connecting".into(),
            _ => text(&peer["session-state"]),
        };
        let labels = text(&peer["statistics"]["total-labels"]);
        [
            text(&peer["lsr-id"]),
            session,
            labels,
            Vec::from_iter(links).join(", "),
            text(&peer["last-error"]),
        ]
    });
    table(["LDP PEER", "SESSION", "LABELS", "LINKS", "LAST ERROR"], rows);
}
