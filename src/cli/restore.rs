//! `ebb restore`.

use std::collections::BTreeSet;
use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, Client, entries, path, request_path, text};
use super::overview::{Overview, describe_neighbor_request};
use super::printable;
use super::progress::{Progress, Watch};
use super::target::{Following, Shortfall, Target, parse_name};
use crate::agent::Failure;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true).args(["interfaces", "node", "targeted", "name"]))]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Change only this request. With no target, end it [default: all for the target, unless scheduled]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    #[command(flatten)]
    following: Following,
    #[command(flatten)]
    agent: client::Arguments,
}

pub async fn restore(arguments: Arguments) -> Result<ExitCode, Failure> {
    let_go_and_follow(&arguments).await.inspect_err(|error| arguments.following.tell_error(error))
}

async fn let_go_and_follow(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let mut client = arguments.agent.connect().await?;
    let (names, links) = let_go(&mut client, arguments).await?;
    let following = async {
        let mut watch = Watch::start(&mut client, arguments.following.json).await?;
        let is_ours = |link: &Json| links.iter().any(|ours| link == ours);
        while watch.requests.values().flat_map(Progress::restoring).any(is_ours) {
            names.iter().for_each(|name| watch.tell_restoring(name));
            watch.next().await?;
        }
        let overview = Overview::read(&mut client).await?;
        let reasons: Vec<_> =
            links.iter().filter_map(|link| still_out_of_service(&overview, link)).collect();
        if reasons.is_empty() && !names.is_empty() {
            watch.narrator.tell("restored", "", json!({}));
        }
        Ok((!reasons.is_empty()).then(|| (Shortfall::InForce, reasons.join(" "))))
    };
    let in_force = || match names.is_empty() {
        true => String::new(),
        false => "The request has ended, and the restore goes on by itself.".into(),
    };
    arguments.following.conclude(following, in_force).await
}

/// Takes the target out of its requests. Gives their names, and the links that should come back.
async fn let_go(
    client: &mut Client,
    arguments: &Arguments,
) -> Result<(Vec<String>, BTreeSet<String>), Failure> {
    let Arguments { target, name: only, .. } = arguments;
    let interfaces = target.interfaces(client).await?;
    let (mut delete, mut replace, mut names) = (Vec::new(), Vec::new(), Vec::new());
    let mut links = interfaces.clone();
    let (list, wanted) = match target.targeted() {
        targeted if targeted.is_empty() => ("interface", interfaces),
        targeted => ("targeted-adjacency", targeted),
    };
    for request in entries(&client.get(path(&["graceful-shutdown"], None)).await?["request"]) {
        let name = request["name"].as_str().unwrap_or_default();
        let is_named = |item: &&Json| wanted.is_empty() || wanted.iter().any(|ours| *item == ours);
        let (named, kept): (Vec<_>, Vec<_>) = entries(&request[list]).iter().partition(is_named);
        let is_for_target = if target.node {
            request["node"] == true
        } else {
            wanted.is_empty() || !named.is_empty() || is_named(&&request["labels"]["interface"])
        };
        if !is_for_target || only.as_ref().is_some_and(|only| only != name) {
            continue;
        }
        // It holds nothing yet, and may be someone else's.
        if only.is_none() && request["state"]["phase"] == "scheduled" {
            let name = printable(&format!("{name:?}"));
            eprintln!(
                "The request {name} is scheduled, and stays. `ebb restore --name {name}` ends it."
            );
            continue;
        }
        match kept.is_empty() {
            true => delete.push(request_path(name)),
            false => replace
                .push((path(&["graceful-shutdown", "request", list], Some(name)), json!(kept))),
        }
        links.extend(held_by(request).filter(|_| wanted.is_empty()).map(String::from));
        names.push(name.to_owned());
    }
    match (names.is_empty(), only) {
        (true, Some(name)) => {
            return Err(format!("there is no request {name:?} for that; see `ebb status`").into());
        }
        (true, None) if arguments.following.json => {}
        (true, None) => say!("No request holds {}.", printable(&target.default_name())),
        (false, _) => client.set(delete, replace).await?,
    }
    Ok((names, links))
}

fn held_by(request: &Json) -> impl Iterator<Item = &str> {
    entries(&request["state"]["interface"]).iter().filter_map(|link| link["name"].as_str())
}

fn still_out_of_service(overview: &Overview, link: &str) -> Option<String> {
    let interface = overview.interfaces().iter().find(|interface| interface["name"] == link)?;
    if let Some(request) =
        overview.requests().iter().find(|request| held_by(request).any(|held| held == link))
    {
        return Some(format!(
            "{link} is still held, with its port {}; `ebb restore --name {}` ends that request.",
            text(&interface["oper-status"]),
            request["name"]
        ));
    }
    if let Some(asked) =
        overview.neighbor_requests().iter().find(|asked| asked["interface"] == link)
    {
        return Some(format!("{}; restore it there.", describe_neighbor_request(asked)));
    }
    let trouble = match interface["oper-status"].as_str() {
        _ if interface["enabled"] == false => return None,
        Some("not-present") => "does not exist on this host".into(),
        _ if interface["admin-status"] == "down" => "was taken down by other means".into(),
        Some("down") => "has no carrier; check the cable and the far end".into(),
        _ => overview.adjacency_trouble(link)?,
    };
    Some(format!("{link} is not drained, but it {trouble}."))
}
