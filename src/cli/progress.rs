//! Following requests, and telling of it.

use std::collections::BTreeMap;
use std::time::Instant;

use serde_json::Value as Json;
use tonic::Streaming;

use super::client::{Client, entries, path, text, value_of};
use super::printable;
use crate::agent::Failure;
use crate::northbound::gnmi::proto::subscribe_response::Response;
use crate::northbound::gnmi::proto::{self, Notification, SubscribeResponse};

/// One request's state. A leaf's path is below `state`. A list's name is followed by the values of
/// its keys, in the order of their names.
#[derive(Default)]
pub struct Progress(BTreeMap<Vec<String>, Json>);

impl Progress {
    fn leaf(&self, name: &str) -> &Json {
        self.0.get(&[name.to_owned()][..]).unwrap_or(&Json::Null)
    }

    /// The leaves called `name`, at any depth, with their paths.
    fn leaves(&self, name: &str) -> impl Iterator<Item = (&[String], String)> {
        let found =
            self.0.iter().filter(move |(path, _)| path.last().is_some_and(|last| last == name));
        found.map(|(path, value)| (path.as_slice(), text(value)))
    }

    pub fn phase(&self) -> &str {
        self.leaf("phase").as_str().unwrap_or_default()
    }

    /// Whether it has reached its goal, whichever that now is.
    pub fn is_at_rest(&self) -> bool {
        self.leaf("step").is_null()
    }

    pub fn restoring(&self) -> &[Json] {
        entries(self.leaf("restoring"))
    }

    /// Where the request stands, in words.
    fn describe(&self) -> String {
        let blockers =
            self.leaves("message").map(|(path, message)| format!("{}: {message}", path[1]));
        let blockers: Vec<_> = blockers.collect();
        let far_ends: Vec<_> = self.leaves("far-end").map(|(_, answer)| answer).collect();
        let has = |answer: &str| far_ends.iter().any(|far_end| far_end == answer);
        let cut = text(self.leaf("will-cut"));
        let has_ports = self.leaves("port").next().is_some();
        let has_adjacencies = self.leaves("requests-sent").next().is_some();
        let is_for_labels = self.leaves("advertised").all(|(_, it)| it == "not-needed");
        let words = match (self.phase(), self.leaf("step").as_str().unwrap_or_default()) {
            _ if !blockers.is_empty() => &blockers.join(&format!("\n{:20}", "")),
            ("drained", _) if !has_ports && has_adjacencies => "the adjacency has ended",
            ("drained", _) if !has_ports => "no LSP uses it",
            ("drained", _) if is_for_labels => {
                "LDP sends no labelled packet over it; the routes stay"
            }
            ("drained", _) if !cut.is_empty() => {
                &format!("no other traffic is left; shutting cuts off {cut}")
            }
            ("drained", _) => "no route leads over it, and the counters are quiet",
            ("shut-down", _) if self.leaf("forced") == true => "forced down, without being drained",
            ("shut-down", _) => "safe to unplug",
            (_, "advertising") => "telling the network of the maximum cost",
            (_, "rerouting") if self.leaves("asked").next().is_some() => "asking LSPs to move",
            (_, "rerouting") => "giving the network time to learn of the drain",
            (_, "awaiting-far-end") => "waiting for the far end to follow",
            (_, "releasing-far-end") => {
                "the far end did not follow; ending the adjacency while the port still forwards"
            }
            (_, "ending-adjacencies") => "asking LDP's neighbors to stop sending labelled packets",
            (_, "verifying") if is_for_labels => "watching labels and counters",
            (_, "verifying") if has("released") => {
                "the far end has left the link; watching routes and counters"
            }
            (_, "verifying") if has("drained") && !has("using") => {
                "the far end has followed; watching routes and counters"
            }
            (_, "verifying") => "watching routes and counters",
            (_, "enabling-port") => "waiting for carrier",
            (_, "forming-adjacency" | "lowering-cost") if is_for_labels => "bringing labels back",
            (_, "forming-adjacency") => "forming the adjacency at the maximum cost",
            (_, "lowering-cost") => "advertising the normal cost",
            (_, step) => step,
        };
        let outcomes = [("LSPs", self.lsp_fates()), ("LDP", self.endings())].into_iter();
        let outcomes = outcomes.filter(|(_, items)| self.is_at_rest() && !items.is_empty());
        let outcomes =
            outcomes.map(|(subject, items)| format!(" ({subject}: {})", items.join(", ")));
        format!("{:10} {words}{}", self.phase(), String::from_iter(outcomes))
    }

    fn lsp_fates(&self) -> Vec<String> {
        let fates =
            [("moved", "moved"), ("removed", "removed"), ("will-be-cut", "that shutting cuts off")];
        let counts = fates.into_iter().filter_map(|(status, fate)| {
            let count = self.leaves("status").filter(|(_, found)| found == status).count();
            (count > 0).then(|| format!("{count} {fate}"))
        });
        counts.collect()
    }

    /// How each of LDP's adjacencies ended.
    fn endings(&self) -> Vec<String> {
        let endings = self.leaves("ended-by").filter_map(|(path, ended_by)| {
            let [_, neighbor, via, _] = path else { return None };
            let how = if ended_by == "timer" { "did not answer" } else { "acknowledged" };
            Some(format!(
                "{} {how}",
                if via == neighbor { via.clone() } else { format!("{neighbor} on {via}") }
            ))
        });
        endings.map(|ending| printable(&ending)).collect()
    }
}

/// The state of every request on one router, kept up to date by a subscription.
pub struct Watch {
    stream: Streaming<SubscribeResponse>,
    pub requests: BTreeMap<String, Progress>,
    started: Instant,
    /// The last line printed about each request.
    told: BTreeMap<String, String>,
}

impl Watch {
    /// Returns once the current state is known.
    pub async fn start(client: &mut Client) -> Result<Self, Failure> {
        let stream =
            client.on_change(path(&["graceful-shutdown", "request", "state"], None)).await?;
        let mut watch = Self {
            stream,
            requests: BTreeMap::new(),
            started: Instant::now(),
            told: BTreeMap::new(),
        };
        while watch.next().await? {}
        Ok(watch)
    }

    /// Takes in one message, and says whether it was a change.
    pub async fn next(&mut self) -> Result<bool, Failure> {
        let lost = |cause: &str| {
            format!(
                "lost the agent ({cause}); what was asked stays in force, and `ebb status` shows it once the agent is back"
            )
        };
        let message = self.stream.message().await.map_err(|status| lost(status.message()))?;
        let Some(Response::Update(Notification { update, delete, .. })) =
            message.ok_or_else(|| lost("it hung up"))?.response
        else {
            return Ok(false);
        };
        for (request, below) in delete.iter().filter_map(locate) {
            self.requests.entry(request).or_default().0.retain(|path, _| !path.starts_with(&below));
        }
        for update in &update {
            if let Some((request, below)) = update.path.as_ref().and_then(locate) {
                self.requests.entry(request).or_default().0.insert(below, value_of(update));
            }
        }
        self.requests.retain(|_, progress| !progress.0.is_empty());
        Ok(true)
    }

    /// Prints where `request` stands, if that is news.
    pub fn tell(&mut self, request: &str) {
        if let Some(line) = self.requests.get(request).map(Progress::describe) {
            self.tell_once(request, line);
        }
    }

    /// The same for the links that `request` has let go. Its phase may be about others.
    pub fn tell_restoring(&mut self, request: &str) {
        match self.requests.get(request) {
            Some(progress) if progress.phase() == "restoring" => self.tell(request),
            Some(progress) if !progress.restoring().is_empty() => {
                self.tell_once(
                    request,
                    format!("{:10} {}", "restoring", text(progress.leaf("restoring"))),
                );
            }
            _ => {}
        }
    }

    fn tell_once(&mut self, request: &str, line: String) {
        if self.told.insert(request.into(), line.clone()).as_ref() != Some(&line) {
            self.note(&line);
        }
    }

    /// Prints a line with the time since the watch began.
    pub fn note(&self, line: &str) {
        say!("{:6.2}s  {line}", self.started.elapsed().as_secs_f64());
    }
}

/// The request that `path` is about, and the rest of it below `state`.
fn locate(path: &proto::Path) -> Option<(String, Vec<String>)> {
    let below = path
        .elem
        .iter()
        .skip(3)
        .flat_map(|element| [&element.name].into_iter().chain(element.key.values()));
    Some((path.elem.get(1)?.key.get("name")?.clone(), below.cloned().collect()))
}
