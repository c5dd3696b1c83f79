//! Following requests, and telling of it.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};
use tonic::Streaming;

use super::client::{Client, entries, path, text, value_of};
use super::terminal::Narrator;
use crate::agent::Failure;
use crate::northbound::gnmi::proto::subscribe_response::Response;
use crate::northbound::gnmi::proto::{self, Notification, SubscribeResponse};

/// One request's state. A leaf's path is below `state`. A list's name is followed by the values of
/// its keys, in the order of their names.
#[derive(Default)]
pub struct Progress(BTreeMap<Vec<String>, Json>);

impl Progress {
    pub fn leaf(&self, name: &str) -> &Json {
        self.0.get(&[name.to_owned()][..]).unwrap_or(&Json::Null)
    }

    /// The leaves called `name`, at any depth, with their paths.
    pub fn leaves(&self, name: &str) -> impl Iterator<Item = (&[String], String)> {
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

    /// Each with its reason.
    pub fn blockers(&self) -> impl Iterator<Item = (&str, String)> {
        self.leaves("message").filter_map(|(path, message)| Some((path.get(1)?.as_str(), message)))
    }
}

/// The state of every request on one router, kept up to date by a subscription.
pub struct Watch {
    stream: Streaming<SubscribeResponse>,
    pub requests: BTreeMap<String, Progress>,
    pub narrator: Narrator,
    /// The last line printed about each request.
    told: BTreeMap<String, String>,
}

impl Watch {
    /// Returns once the current state is known.
    pub async fn start(client: &mut Client, json: bool) -> Result<Self, Failure> {
        let stream =
            client.on_change(path(&["graceful-shutdown", "request", "state"], None)).await?;
        let mut watch = Self {
            stream,
            requests: BTreeMap::new(),
            narrator: Narrator::new(json),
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
            let Progress(leaves) = self.requests.entry(request).or_default();
            let gone =
                leaves.range(below.clone()..).take_while(|(path, _)| path.starts_with(&below));
            for path in Vec::from_iter(gone.map(|(path, _)| path.clone())) {
                leaves.remove(&path);
            }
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
        let Some(progress) = self.requests.get(request) else { return };
        let blockers = progress
            .blockers()
            .map(|(reason, message)| json!({"reason": reason, "message": message}));
        let facts = json!({"request": request, "step": progress.leaf("step"), "blockers": Vec::from_iter(blockers)});
        let (phase, words) = (progress.phase().to_owned(), progress.describe());
        self.tell_once(request, &phase, &words, facts);
    }

    /// The same for the links that `request` has let go. Its phase may be about others.
    pub fn tell_restoring(&mut self, request: &str) {
        match self.requests.get(request) {
            Some(progress) if progress.phase() == "restoring" => self.tell(request),
            Some(progress) if !progress.restoring().is_empty() => {
                let links = text(progress.leaf("restoring"));
                self.tell_once(request, "restoring", &links, json!({"request": request}));
            }
            _ => {}
        }
    }

    fn tell_once(&mut self, request: &str, phase: &str, words: &str, facts: Json) {
        let line = format!("{phase} {words}");
        if self.told.insert(request.into(), line.clone()) != Some(line) {
            self.narrator.tell(phase, words, facts);
        }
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
