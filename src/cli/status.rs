//! `ebb status`.

use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, entries, text};
use super::overview::{Overview, describe_neighbor_request};
use super::protocol::Protocol;
use super::terminal::{json_text, printable, table};
use crate::agent::Failure;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print the data itself, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    agent: client::Arguments,
}

pub async fn status(arguments: Arguments) -> Result<ExitCode, Failure> {
    let overview = Overview::read(&mut arguments.agent.connect().await?).await?;
    let (interfaces, requests, asked) =
        (overview.interfaces(), overview.requests(), overview.neighbor_requests());
    let peers = Vec::from_iter(overview.ldp_peers());
    if arguments.json {
        let all = json!({"interfaces": interfaces, "requests": requests, "neighbor-requests": asked, "tunnels": overview.tunnels(), "ldp-peers": peers});
        say!("{}", json_text(&all));
        return Ok(ExitCode::SUCCESS);
    }

    let rows = interfaces.iter().map(|interface| {
        let ospf = overview.ospf(interface["name"].as_str().unwrap_or_default());
        let neighbor = &ospf["neighbors"]["neighbor"][0];
        let addresses = entries(&interface["ipv4"]["address"]).iter();
        let addresses = addresses
            .map(|address| format!("{}/{}", text(&address["ip"]), address["prefix-length"]));
        [
            text(&interface["name"]),
            if interface["admin-status"] == "down" {
                "shut".into()
            } else {
                text(&interface["oper-status"])
            },
            addresses.collect::<Vec<_>>().join(" "),
            text(&ospf["advertised-cost"]),
            format!("{} {}", text(&neighbor["neighbor-router-id"]), text(&neighbor["state"])),
            text(&interface["description"]),
        ]
    });
    table(["INTERFACE", "PORT", "ADDRESS", "COST", "NEIGHBOR", "DESCRIPTION"], rows);

    if !overview.tunnels().is_empty() {
        say!();
        table(
            ["TUNNEL", "TO", "STATUS", "ROUTE", "LAST ERROR"],
            overview.tunnels().iter().map(tunnel_row),
        );
    }
    if !peers.is_empty() {
        say!();
        table(
            ["LDP PEER", "SESSION", "LABELS", "LINKS", "LAST ERROR"],
            peers.iter().map(|peer| peer_row(&overview, peer)),
        );
    }
    if let Some(problem) = overview.mpls_problem() {
        say!(
            "\nNo label is switched here, so no tunnel forwards and no LSP may pass: {}.",
            text(problem)
        );
    }

    say!();
    if requests.is_empty() {
        say!("No requests.");
    } else {
        table(
            ["REQUEST", "TARGET", "MODE", "PHASE", "STEP", "SINCE", "DESCRIPTION"],
            requests.iter().map(request_row),
        );
    }
    for request in requests {
        for blocker in entries(&request["state"]["blocker"]) {
            say!(
                "{}: {}: {}",
                text(&request["name"]),
                text(&blocker["reason"]),
                text(&blocker["message"])
            );
        }
    }
    for name in interfaces.iter().filter_map(|interface| interface["name"].as_str()) {
        if let Some(trouble) = overview.adjacency_trouble(name) {
            say!("{} {trouble}.", printable(name));
        }
    }
    for asked in asked {
        say!("{}.", describe_neighbor_request(asked));
    }
    Ok(ExitCode::SUCCESS)
}

fn tunnel_row(tunnel: &Json) -> [String; 5] {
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
}

fn peer_row(overview: &Overview, peer: &Json) -> [String; 5] {
    let links =
        overview.ldp_adjacencies(peer).map(|(name, adjacency)| match &adjacency["status"] {
            status if status == "up" => text(name),
            status => format!("{} ({})", text(name), text(status)),
        });
    [
        text(&peer["lsr-id"]),
        text(&peer["session-state"]),
        text(&peer["statistics"]["total-labels"]),
        Vec::from_iter(links).join(", "),
        text(&peer["last-error"]),
    ]
}

fn request_row(request: &Json) -> [String; 7] {
    let state = &request["state"];
    let links = request.get("interface").or(request.get("targeted-adjacency"));
    let links = links.unwrap_or(&state["restoring"]);
    let target = match request.get("labels") {
        Some(labels) => format!("{} label {}", text(&labels["interface"]), text(&labels["label"])),
        None if request["node"] == true => "node".into(),
        None => text(links),
    };
    let protocols =
        Vec::from_iter(entries(&request["protocol"]).iter().map(Protocol::show)).join(", ");
    let target = if protocols.is_empty() { target } else { format!("{target} ({protocols})") };
    [
        text(&request["name"]),
        target,
        text(&request["mode"]),
        text(&state["phase"]),
        text(&state["step"]),
        text(&state["last-change"]),
        text(&request["description"]),
    ]
}
