//! `ebb preview`.

use std::collections::BTreeMap;
use std::process::ExitCode;

use ipnet::IpNet;
use serde_json::Value as Json;

use super::client::{self, entries, text};
use super::target::{Scope, Shortfall};
use super::terminal::{bits, json_text, some_of, table};
use crate::agent::Failure;
use crate::northbound::gnmi::ebb::PreviewRequest;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    scope: Scope,
    /// Preview `ebb drain`, and not `ebb shutdown`
    #[arg(long)]
    drain_only: bool,
    /// Print the whole answer, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    agent: client::Arguments,
}

pub async fn preview(
    Arguments { scope, drain_only, json, agent }: Arguments,
) -> Result<ExitCode, Failure> {
    let mut client = agent.connect().await?;
    let request = PreviewRequest {
        interface: scope.target.interfaces(&mut client).await?.into_iter().collect(),
        node: scope.target.node,
        label: scope.label.clone(),
        targeted_adjacency: scope.target.targeted().into_iter().collect(),
        protocol: scope.protocols().into_iter().map(String::from).collect(),
        drain_only,
        force: false,
    };
    let preview = client.preview(request).await?;
    let stuck =
        Vec::from_iter(entries(&preview["lsp"]).iter().filter(|it| it["fate"] == "no-path"));
    let is_clear = entries(&preview["blocker"]).is_empty() && stuck.is_empty();
    if json {
        say!("{}", json_text(&preview));
    } else {
        let stays = entries(&preview["link"]).iter().any(|it| it["far-end-follows"] == "never");
        let verdict = match is_clear {
            true if drain_only && stays => "This is blocked unless release-far-end is always.",
            true => "Nothing is in the way.",
            false => "This would be blocked.",
        };
        say!("{verdict} Nothing was changed.\n");
        tell_obstacles(&preview, &stuck);
        tell_links(&preview);
        tell_moves(&preview);
        tell_loads(&preview);
        entries(&preview["caveat"]).iter().for_each(|caveat| line("Note", &text(caveat)));
    }
    Ok(if is_clear { ExitCode::SUCCESS } else { Shortfall::InForce.code() })
}

fn line(topic: &str, words: &str) {
    say!("{topic:10} {words}");
}

fn sequence(list: &Json, leaf: &str) -> String {
    Vec::from_iter(entries(list).iter().map(|entry| text(&entry[leaf]))).join(" > ")
}

fn lsp_name(lsp: &Json) -> String {
    let id = text(&lsp["id"]);
    let head = id.split('-').next().unwrap_or_default();
    lsp.get("name").map_or(id.clone(), |name| format!("{} of {head}", text(name)))
}

fn tell_obstacles(preview: &Json, stuck: &[&Json]) {
    for blocker in entries(&preview["blocker"]) {
        line("Blocked", &format!("{}: {}", text(&blocker["reason"]), text(&blocker["message"])));
    }
    if !stuck.is_empty() {
        let names = some_of(stuck.iter().map(|lsp| lsp_name(lsp)));
        line("Blocked", &format!("no other path meets the constraints of {names}"));
    }
    if let unreachable @ [_, ..] = entries(&preview["unreachable"]) {
        line("Cut off", &format!("shutting loses {}", some_of(unreachable.iter().map(text))));
    }
}

fn tell_links(preview: &Json) {
    let used =
        Vec::from_iter(entries(&preview["link"]).iter().filter(|it| it.get("step").is_some()));
    for link in &used {
        line("Cost", &format!("{}: {}", text(&link["name"]), sequence(&link["step"], "cost")));
        let habit = match link["far-end-follows"].as_str() {
            Some("in-steps" | "at-once") => {
                format!("follows by itself: {}", sequence(&link["far-end-step"], "cost"))
            }
            Some("never") => "does not follow, and has to be released".into(),
            Some(_) => "is not known to follow".into(),
            None => continue,
        };
        line("Far end", &format!("{} {habit}", text(&link["neighbor"])));
    }
    let loops = match preview["loops"].as_str() {
        Some("impossible") if used.is_empty() => return,
        Some("impossible") => "none can form",
        Some("avoided") => "one step could loop packets, and these steps cannot",
        _ => "packets can loop for a moment",
    };
    line("Loops", loops);
}

fn tell_moves(preview: &Json) {
    let mut routes = BTreeMap::<_, Vec<_>>::new();
    for route in entries(&preview["route"]).iter().filter(|route| route.get("after").is_some()) {
        routes.entry(text(&route["after"])).or_default().push(text(&route["prefix"]));
    }
    for (after, mut prefixes) in routes {
        prefixes.sort_by_cached_key(|prefix| prefix.parse::<IpNet>().ok());
        line("Routes", &format!("{} to {after}: {}", prefixes.len(), some_of(prefixes)));
    }
    let is_neighbor =
        |to: &Json| entries(&preview["link"]).iter().any(|link| link["neighbor"] == *to);
    for detour in entries(&preview["detour"]).iter().filter(|it| is_neighbor(&it["to"])).take(10) {
        line(
            "Detour",
            &format!("{}, at a cost of {}", sequence(&detour["hop"], "router"), detour["metric"]),
        );
    }
    let fates = [
        ("moves", "to another path"),
        ("stays-on-its-path", "to another label or member"),
        ("cut", "that shutting cuts off"),
        ("unknown", "with an end that is not in the TE database"),
    ];
    for (fate, words) in fates {
        let names = Vec::from_iter(
            entries(&preview["lsp"]).iter().filter(|it| it["fate"] == fate).map(lsp_name),
        );
        if !names.is_empty() {
            line("LSPs", &format!("{} {words}: {}", names.len(), some_of(names)));
        }
    }
}

fn tell_loads(preview: &Json) {
    let loads = entries(&preview["load"]);
    if loads.is_empty() {
        return;
    }
    let rows = loads.iter().map(|load| {
        let figure = |rate, percent: &str| match load.get(percent) {
            Some(percent) => format!("{} ({percent}%)", bits(&load[rate])),
            None => bits(&load[rate]),
        };
        let (now, after) =
            (figure("bit-rate", "utilization"), figure("bit-rate-after", "utilization-after"));
        [text(&load["interface"]), bits(&load["capacity"]), now, after]
    });
    say!();
    table(["TAKES OVER", "CAPACITY", "NOW", "THEN, AT MOST"], rows);
    say!();
}
