//! `ebb drain` and `ebb shutdown`.

use std::collections::BTreeSet;
use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, Client, entries, request_path};
use super::progress::{Progress, Watch};
use super::protocol::Protocol;
use super::target::{Target, conclude, parse_name};
use crate::agent::Failure;

#[derive(clap::Args)]
#[command(mut_group("Target", |group| group.required(true)))]
struct Request {
    #[command(flatten)]
    target: Target,
    /// The request's name [default: made of the target, such as eth1+eth2, eth1:ldp or node]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// Why, for whoever reads the configuration
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Only this label or lambda on the interface, which stays up. It may be repeated
    #[arg(long, value_name = "N", conflicts_with_all = ["node", "targeted"])]
    label: Vec<u32>,
    /// Only these protocols. The ports stay up [default: all that run on the target]
    #[arg(long, value_delimiter = ',', conflicts_with = "targeted")]
    protocol: Vec<Protocol>,
    /// Go on following a request that is blocked, instead of exiting
    #[arg(long)]
    wait: bool,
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
    let goal = if arguments.request.is_for_ports() { "shut-down" } else { "drained" };
    arguments.request.make("shutdown", last_resort, goal).await
}

impl Request {
    fn is_for_ports(&self) -> bool {
        self.label.is_empty() && self.protocol.is_empty() && self.target.targeted().is_empty()
    }

    fn default_name(&self) -> String {
        let protocols = BTreeSet::from_iter(&self.protocol).into_iter().map(|it| it.name());
        (self.label.iter().map(u32::to_string).chain(protocols))
            .fold(self.target.default_name(), |name, part| name + ":" + &part)
            .chars()
            .take(255)
            .collect()
    }

    async fn make(&self, mode: &str, last_resort: &str, goal: &str) -> Result<ExitCode, Failure> {
        let mut client = self.agent.connect().await?;
        let name = self.name.clone().unwrap_or_else(|| self.default_name());
        self.write(&mut client, &name, json!({"mode": mode, "last-resort": last_resort})).await?;

        let about = |what: &str| format!("The request {name:?} {what}.");
        let stays =
            about("stays in force, and goes on by itself when it can; `ebb restore` ends it");
        let following = async {
            let mut watch = Watch::start(&mut client).await?;
            loop {
                watch.tell(&name);
                let progress = watch.requests.get(&name);
                return Ok(Some(match progress.map_or("restoring", Progress::phase) {
                    phase if phase == goal => return Ok(None),
                    "blocked" if !self.wait => stays.clone(),
                    "cancelled" => about("was cancelled; `ebb restore` clears it"),
                    "restoring" => about("was deleted by someone else"),
                    _ if progress.is_some_and(Progress::is_at_rest) => {
                        about("was changed by someone else")
                    }
                    _ => {
                        watch.next().await?;
                        continue;
                    }
                }));
            }
        };
        conclude(following, &stays).await
    }

    /// Replaces any request of the same name, unless that would put something back into service.
    async fn write(
        &self,
        client: &mut Client,
        name: &str,
        mut request: Json,
    ) -> Result<(), Failure> {
        let (interfaces, targeted) =
            (self.target.interfaces(client).await?, self.target.targeted());
        match (self.target.node, self.label.is_empty(), interfaces.len()) {
            _ if !targeted.is_empty() => request["targeted-adjacency"] = json!(targeted),
            (true, ..) => request["node"] = true.into(),
            (false, true, _) => request["interface"] = json!(interfaces),
            (false, false, 1) => {
                request["labels"] = json!({"interface": interfaces.first(), "label": BTreeSet::from_iter(&self.label)})
            }
            (false, false, _) => return Err("--label goes with one interface".into()),
        }
        if !self.protocol.is_empty() {
            request["protocol"] =
                json!(BTreeSet::from_iter(self.protocol.iter().map(|it| it.identity())));
        }
        let earlier = client.get(request_path(name)).await?;
        let is_configured = earlier.get("mode").is_some();
        let has = |list: &Json, item: &Json| entries(list).contains(item);
        let is_covered = |list| entries(&earlier[list]).iter().all(|it| has(&request[list], it));
        let (labels, ours) = (&earlier["labels"], &request["labels"]);
        let is_label_covered =
            |label| labels["interface"] == ours["interface"] && has(&ours["label"], label);
        let refuse = |what: &str| {
            Err(format!("the request {name:?} {what}; restore it first, or choose another --name")
                .into())
        };
        if earlier["state"]["phase"] == "cancelled" {
            // It starts again only if it changes.
            client.set(vec![request_path(name)], Vec::new()).await?;
        } else if earlier["node"] == true && !self.target.node
            || !(is_covered("interface") && is_covered("targeted-adjacency"))
            || !entries(&labels["label"]).iter().all(is_label_covered)
        {
            return refuse("exists, for another target");
        } else if is_configured
            && !self.protocol.is_empty()
            && (earlier["protocol"].is_null() || !is_covered("protocol"))
        {
            return refuse("exists, and drains other protocols too");
        } else if earlier["mode"] == "shutdown" && request["mode"] != "shutdown" {
            return refuse("is a shutdown, and a drain in its place would bring its ports up");
        }
        if let Some(description) =
            self.description.clone().map(Json::from).or(earlier.get("description").cloned())
        {
            request["description"] = description;
        }
        client.set(Vec::new(), vec![(request_path(name), request)]).await
    }
}
