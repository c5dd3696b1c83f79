//! `ebb drain` and `ebb shutdown`.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, Client, entries, request_path};
use super::progress::{Progress, Watch};
use super::schedule::{Schedule, describe_window, is_ahead, moment};
use super::target::{Following, Scope, Shortfall, parse_name};
use crate::agent::Failure;

#[derive(clap::Args)]
struct Request {
    #[command(flatten)]
    scope: Scope,
    /// The request's name [default: made of the target, such as eth1+eth2, eth1:ldp or node]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// Why, for the record
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Go on following a request that is blocked, instead of exiting
    #[arg(long, conflicts_with = "no_wait")]
    wait: bool,
    #[command(flatten)]
    following: Following,
    #[command(flatten)]
    schedule: Schedule,
    #[command(flatten)]
    agent: client::Arguments,
}

#[derive(clap::Args)]
pub struct DrainArguments {
    /// What to do if something has no other path
    #[arg(long, default_value = "wait", value_parser = ["wait", "cancel"])]
    last_resort: String,
    #[command(flatten)]
    request: Request,
}

#[derive(clap::Args)]
pub struct ShutdownArguments {
    /// What to do if something has no other path
    #[arg(long, default_value = "wait", value_parser = ["wait", "cancel", "force"])]
    last_resort: String,
    /// Shut even a last resort, and lose its traffic. Short for --last-resort force
    #[arg(long, conflicts_with = "last_resort")]
    force: bool,
    #[command(flatten)]
    request: Request,
}

pub async fn drain(arguments: DrainArguments) -> Result<ExitCode, Failure> {
    arguments.request.make("drain-only", &arguments.last_resort, "drained").await
}

pub async fn shutdown(arguments: ShutdownArguments) -> Result<ExitCode, Failure> {
    let last_resort = if arguments.force { "force" } else { &arguments.last_resort };
    let goal = if arguments.request.scope.is_for_ports() { "shut-down" } else { "drained" };
    arguments.request.make("shutdown", last_resort, goal).await
}

impl Request {
    async fn make(&self, mode: &str, last_resort: &str, goal: &str) -> Result<ExitCode, Failure> {
        let outcome = self.write_and_follow(mode, last_resort, goal).await;
        outcome.inspect_err(|error| self.following.tell_error(error))
    }

    async fn write_and_follow(
        &self,
        mode: &str,
        last_resort: &str,
        goal: &str,
    ) -> Result<ExitCode, Failure> {
        let mut request = self.schedule.leaves()?;
        (request["mode"], request["last-resort"]) = (mode.into(), last_resort.into());
        let mut client = self.agent.connect().await?;
        let name = self.name.clone().unwrap_or_else(|| self.scope.default_name());
        self.write(&mut client, &name, request).await?;

        let last_phase = RefCell::new(String::new());
        let in_force = || {
            let standing = match last_phase.borrow().as_str() {
                "" => "is stored and stays in force".into(),
                phase => format!("is {phase} and stays in force"),
            };
            let end = if goal == "shut-down" { "to shut the ports" } else { "to its goal" };
            format!(
                "The request {name:?} {standing}: it goes on {end} by itself when it can. `ebb restore --name {name:?}` ends it."
            )
        };
        let following = async {
            let mut watch = Watch::start(&mut client, self.following.json).await?;
            let ended = |how: &str| (Shortfall::Ended, format!("The request {name:?} {how}."));
            let clearing = format!("`ebb restore --name {name:?}` clears it");
            loop {
                watch.tell(&name);
                let progress = watch.requests.get(&name);
                let phase = progress.map_or("restoring", Progress::phase);
                last_phase.replace(phase.into());
                return Ok(Some(match phase {
                    phase if phase == goal => return Ok(None),
                    "blocked" if !self.wait => (Shortfall::InForce, in_force()),
                    "cancelled" => ended(&format!("was cancelled; {clearing}")),
                    "expired" => ended(&format!("has expired; {clearing}")),
                    "restoring" => ended("was deleted by someone else, or its window has closed"),
                    "drained" | "shut-down" if progress.is_some_and(Progress::is_at_rest) => (
                        Shortfall::InForce,
                        format!("The request {name:?} was changed by someone else."),
                    ),
                    _ => {
                        watch.next().await?;
                        continue;
                    }
                }));
            }
        };
        self.following.conclude(following, in_force).await
    }

    /// Whether `request` is meant to take the place of one that is scheduled.
    fn moves_window(&self, earlier: &Json, request: &Json) -> bool {
        let [was, is] = [earlier, request].map(|it| moment(&it["window"]["start"]));
        is.is_some() && (is == was || self.name.is_some())
    }

    /// Replaces any request of the same name, unless that would put something back into service.
    async fn write(
        &self,
        client: &mut Client,
        name: &str,
        mut request: Json,
    ) -> Result<(), Failure> {
        let (interfaces, targeted) =
            (self.scope.target.interfaces(client).await?, self.scope.target.targeted());
        match (self.scope.target.node, self.scope.label.is_empty(), interfaces.len()) {
            _ if !targeted.is_empty() => request["targeted-adjacency"] = json!(targeted),
            (true, ..) => request["node"] = true.into(),
            (false, true, _) => request["interface"] = json!(interfaces),
            (false, false, 1) => {
                request["labels"] = json!({"interface": interfaces.first(), "label": BTreeSet::from_iter(&self.scope.label)})
            }
            (false, false, _) => return Err("--label goes with one interface".into()),
        }
        if !self.scope.protocols().is_empty() {
            request["protocol"] = json!(self.scope.protocols());
        }
        let earlier = client.get(request_path(name)).await?;
        let has_begun = earlier.get("mode").is_some() && earlier["state"]["phase"] != "scheduled";
        let is_configured = earlier.get("mode").is_some();
        let has = |list: &Json, item: &Json| entries(list).contains(item);
        let is_covered = |list| entries(&earlier[list]).iter().all(|it| has(&request[list], it));
        let (labels, ours) = (&earlier["labels"], &request["labels"]);
        let is_label_covered =
            |label| labels["interface"] == ours["interface"] && has(&ours["label"], label);
        let refuse = |what: &str| {
            Err(format!("the request {name:?} {what}; end it with `ebb restore --name {name:?}`, or choose another --name")
                .into())
        };
        if matches!(earlier["state"]["phase"].as_str(), Some("cancelled" | "expired")) {
            // It starts again only if it changes.
            client.set(vec![request_path(name)], Vec::new()).await?;
        } else if earlier["node"] == true && !self.scope.target.node
            || !(is_covered("interface") && is_covered("targeted-adjacency"))
            || !entries(&labels["label"]).iter().all(is_label_covered)
        {
            return refuse("exists, for another target");
        } else if is_configured
            && !self.scope.protocols().is_empty()
            && (earlier["protocol"].is_null() || !is_covered("protocol"))
        {
            return refuse("exists, and drains other protocols too");
        } else if is_configured && !has_begun && !self.moves_window(&earlier, &request) {
            return refuse("is scheduled for later, and would be lost");
        } else if has_begun && request["window"].get("start").is_some() {
            return refuse("has begun, and a later start would bring its target back");
        } else if has_begun && earlier["mode"] == "shutdown" && request["mode"] != "shutdown" {
            return refuse("is a shutdown, and a drain in its place would bring its ports up");
        }
        if let Some(description) =
            self.description.clone().map(Json::from).or(earlier.get("description").cloned())
        {
            request["description"] = description;
        }
        // Going on from a drain to a shutdown keeps the time by which the target is to be back.
        let end = earlier["window"].get("end").filter(|&end| has_begun && is_ahead(end));
        if let (None, Some(end)) = (request["window"].get("end"), end) {
            request["window"]["end"] = end.clone();
        }
        let window = describe_window(&request["window"]).filter(|_| !self.following.json);
        client.set(Vec::new(), vec![(request_path(name), request)]).await?;
        window.inspect(|window| say!("{window}"));
        Ok(())
    }
}
