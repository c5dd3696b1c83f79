//! `ebb status`.

use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, entries, text};
use super::overview::{Overview, describe_neighbor_request};
use super::protocol::Protocol;
use super::schedule::describe_window;
use super::tables;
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
        let all = json!({"interfaces": interfaces, "requests": requests, "neighbor-requests": asked, "tunnels": overview.tunnels(), "ldp-peers": peers,
 "controllers": overview.controllers, "startup-drain-ends": overview.startup_drain_ends()});
        say!("{}", json_text(&all));
        return Ok(ExitCode::SUCCESS);
    }

    tables::interfaces(&overview);
    if !overview.tunnels().is_empty() {
        say!();
        tables::tunnels(overview.tunnels());
    }
    if !peers.is_empty() {
        say!();
        tables::ldp_peers(&overview);
    }
    if !overview.controllers.is_empty() {
        say!();
        let leaves = ["address", "protocol", "session-state", "last-error"];
        let rows = overview.controllers.iter().map(|it| leaves.map(|leaf| text(&it[leaf])));
        table(["CONTROLLER", "PROTOCOL", "SESSION", "LAST ERROR"], rows);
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
    if let Some(end) = overview.startup_drain_ends() {
        say!("The agent has just started, and keeps transit traffic away until {}.", text(end));
    }
    for request in requests {
        if let Some(window) = describe_window(&request["window"]) {
            say!("{}: {window}", text(&request["name"]));
        }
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
