//! `ebb drain`, `ebb shutdown` and `ebb restore`.

use std::collections::BTreeSet;
use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, Client, entries, path, text};
use super::progress::Watch;
use super::{NOT_REACHED, interrupted, printable};
use crate::agent::Failure;
use crate::northbound::gnmi::proto;

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Target {
    /// Interfaces, by name
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// The whole router: every link that runs a routing protocol
    #[arg(long)]
    node: bool,
}

#[derive(clap::Args)]
pub struct DrainArguments {
    #[command(flatten)]
    target: Target,
    /// The request's name [default: the interfaces joined with +, or "node"]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// Why, for whoever reads the configuration
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// What to do if something has no other path
    #[arg(long, default_value = "wait", value_parser = ["wait", "cancel", "force"])]
    last_resort: String,
    /// Go on following a request that is blocked, instead of exiting
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    agent: client::Arguments,
}

#[derive(clap::Args)]
pub struct ShutdownArguments {
    /// Shut even a last resort, and lose its traffic. Short for --last-resort force
    #[arg(long, conflicts_with = "last_resort")]
    force: bool,
    #[command(flatten)]
    drain: DrainArguments,
}

#[derive(clap::Args)]
pub struct RestoreArguments {
    #[command(flatten)]
    target: Target,
    /// Change only this request [default: every request for the target]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    #[command(flatten)]
    agent: client::Arguments,
}

fn parse_name(name: &str) -> Result<String, &'static str> {
    if name == "*" { Err("in gNMI, * means every request") } else { Ok(name.into()) }
}

pub fn request_path(name: &str) -> proto::Path {
    path(&["graceful-shutdown", "request"], Some(name))
}

pub async fn drain(arguments: DrainArguments) -> Result<ExitCode, Failure> {
    make(arguments, "drain-only", "drained").await
}

pub async fn shutdown(
    ShutdownArguments { force, mut drain }: ShutdownArguments,
) -> Result<ExitCode, Failure> {
    if force {
        drain.last_resort = "force".into();
    }
    make(drain, "shutdown", "shut-down").await
}

async fn make(arguments: DrainArguments, mode: &str, goal: &str) -> Result<ExitCode, Failure> {
    let mut client = arguments.agent.connect().await?;
    let target = &arguments.target;
    let interfaces = target.check(&mut client).await?;
    let name = arguments.name.unwrap_or_else(|| target.default_name());
    let mut request = json!({"mode": mode, "last-resort": arguments.last_resort});
    match target.node {
        true => request["node"] = true.into(),
        false => request["interface"] = json!(interfaces),
    }
    // Replacing a request for something else would put that back into service unasked.
    let earlier = client.get(request_path(&name)).await?;
    let is_covered = |link: &Json| interfaces.iter().any(|ours| link == ours);
    if earlier["node"] == true && !target.node
        || !entries(&earlier["interface"]).iter().all(is_covered)
    {
        return Err(format!(
            "the request {name:?} exists, for another target; choose another --name"
        )
        .into());
    }
    if let Some(description) =
        arguments.description.map(Json::from).or(earlier.get("description").cloned())
    {
        request["description"] = description;
    }
    // A cancelled request starts again only if it changes.
    if earlier["state"]["phase"] == "cancelled" {
        client.set(vec![request_path(&name)], Vec::new()).await?;
    }
    client.set(Vec::new(), vec![(request_path(&name), request)]).await?;

    let stays = format!(
        "The request {name:?} stays in force, and goes on by itself when it can. `ebb restore` ends it."
    );
    let following = async {
        let mut watch = Watch::start(&mut client).await?;
        loop {
            watch.tell(&name);
            match watch.requests.get(&name).map_or("restoring", |progress| progress.phase()) {
                phase if phase == goal => return Ok(None),
                "blocked" if !arguments.wait => return Ok(Some(stays.clone())),
                "cancelled" => {
                    return Ok(Some(format!(
                        "The request {name:?} was cancelled. `ebb restore` clears it."
                    )));
                }
                "restoring" => {
                    return Ok(Some(format!("The request {name:?} was deleted by someone else.")));
                }
                _ => watch.next().await?,
            };
        }
    };
    conclude(following, &stays).await
}

/// `following` gives the reason if the goal was not reached.
async fn conclude(
    following: impl Future<Output = Result<Option<String>, Failure>>,
    if_interrupted: &str,
) -> Result<ExitCode, Failure> {
    let shortfall = tokio::select! {
        outcome = following => outcome?,
        () = interrupted()? => Some(if_interrupted.into()),
    };
    Ok(shortfall.map_or(ExitCode::SUCCESS, |reason| {
        eprintln!("{}", printable(&reason));
        ExitCode::from(NOT_REACHED)
    }))
}

pub async fn restore(arguments: RestoreArguments) -> Result<ExitCode, Failure> {
    let mut client = arguments.agent.connect().await?;
    let target = &arguments.target;
    let interfaces = target.check(&mut client).await?;
    let is_named = |link: &Json| interfaces.iter().any(|ours| link == ours);

    let (mut delete, mut replace, mut names) = (Vec::new(), Vec::new(), Vec::new());
    let mut links = interfaces.clone();
    for request in entries(&client.get(path(&["graceful-shutdown"], None)).await?["request"]) {
        let name = request["name"].as_str().unwrap_or_default();
        let (named, kept): (Vec<_>, Vec<_>) =
            entries(&request["interface"]).iter().partition(|link| is_named(link));
        let is_for_target = if target.node { request["node"] == true } else { !named.is_empty() };
        if !is_for_target || arguments.name.as_ref().is_some_and(|only| only != name) {
            continue;
        }
        parse_name(name).map_err(|cause| {
            format!("the request named * must be deleted over NETCONF: {cause}")
        })?;
        match kept.is_empty() {
            true => delete.push(request_path(name)),
            false => replace.push((
                path(&["graceful-shutdown", "request", "interface"], Some(name)),
                json!(kept),
            )),
        }
        links.extend(held_by(request).filter(|_| target.node));
        names.push(name.to_owned());
    }
    match (names.is_empty(), &arguments.name) {
        (true, Some(name)) => {
            return Err(format!("there is no request {name:?} for that target").into());
        }
        (true, None) => say!("There is no request for {}.", printable(&target.default_name())),
        (false, _) => client.set(delete, replace).await?,
    }

    let following = async {
        let mut watch = Watch::start(&mut client).await?;
        let is_ours = |link: &Json| target.node || is_named(link);
        while watch.requests.values().flat_map(|progress| progress.restoring()).any(is_ours) {
            names.iter().for_each(|name| watch.tell(name));
            watch.next().await?;
        }
        let shortfall = still_out_of_service(&mut client, &links).await?;
        if shortfall.is_none() && !names.is_empty() {
            watch.note("restored");
        }
        Ok(shortfall)
    };
    conclude(following, "The restore goes on by itself.").await
}

/// The interfaces that a request has drained.
fn held_by(request: &Json) -> impl Iterator<Item = String> {
    entries(&request["state"]["interface"])
        .iter()
        .filter_map(|link| link["name"].as_str().map(String::from))
}

async fn still_out_of_service(
    client: &mut Client,
    links: &BTreeSet<String>,
) -> Result<Option<String>, Failure> {
    let drains = client.get(path(&["graceful-shutdown"], None)).await?;
    let interfaces = client.get(path(&["interfaces"], None)).await?;
    let reasons = links.iter().filter_map(|link| {
        let holder = entries(&drains["request"])
            .iter()
            .find(|request| held_by(request).any(|held| held == *link));
        let asker =
            entries(&drains["neighbor-request"]).iter().find(|asked| asked["interface"] == **link);
        let interface = entries(&interfaces["interface"])
            .iter()
            .find(|interface| interface["name"] == **link)?;
        match (holder, asker) {
            (Some(request), _) => {
                Some(format!("{link} is still held by the request {}.", request["name"]))
            }
            (_, Some(asked)) => Some(format!(
                "{link} is still drained by its far end, {}.",
                text(&asked["neighbor"])
            )),
            _ if interface["oper-status"] == "up" || interface["enabled"] == false => None,
            _ => Some(format!(
                "{link} is no longer drained, but it is {}.",
                text(&interface["oper-status"])
            )),
        }
    });
    Ok(reasons.reduce(|all, reason| all + " " + &reason))
}

impl Target {
    fn default_name(&self) -> String {
        let names: BTreeSet<_> = self.interfaces.iter().map(String::as_str).collect();
        let name = if self.node { "node".into() } else { Vec::from_iter(names).join("+") };
        // A name has at most 255 characters.
        name.chars().take(255).collect()
    }

    /// The interfaces, once they are known to be configured.
    async fn check(&self, client: &mut Client) -> Result<BTreeSet<String>, Failure> {
        let configured = client.get(path(&["interfaces"], None)).await?;
        let known: Vec<_> = entries(&configured["interface"])
            .iter()
            .filter_map(|interface| interface["name"].as_str())
            .collect();
        match self.interfaces.iter().find(|name| !known.contains(&name.as_str())) {
            Some(name) => Err(format!(
                "there is no interface {name:?}; the configured ones are: {}",
                known.join(", ")
            )
            .into()),
            None => Ok(self.interfaces.iter().cloned().collect()),
        }
    }
}
