//! What is said about a commit: its record in the history, and its notification (RFC 6470).

use jiff::Timestamp;
use serde_json::{Value as Json, json};

use super::events::{About, Events};
use super::{Actor, Protocol};
use crate::model::json::{self, Dialect};
use crate::model::{Data, Difference, Keep, Kind, Node, Path, Step, Tree, Type, state};

/// `ebb-management` states the first three.
pub const MAX_COMMITS: u32 = 100;
const MAX_CHANGES: usize = 100;
const MAX_CHARACTERS: usize = 500;
const MAX_EDITS: usize = 1000;

/// The records of the last commits, as state.
#[derive(Default)]
pub struct History {
    pub tree: Tree,
    pub last_id: u32,
}

impl History {
    /// The record of the next commit, as an entry of `/management/history/commit`.
    pub fn describe(&self, actor: &Actor, remark: Option<&str>, changes: &[Difference]) -> Json {
        let listed = changes.iter().take(MAX_CHANGES).zip(1..).map(|(change, number)| {
            let Difference { path, before, after } = change;
            let operation = match (before, after) {
                (None, None) => "move",
                (None, Some(_)) => "create",
                (Some(_), None) => "delete",
                (Some(_), Some(_)) => "update",
            };
            let [before, after] = [before, after].map(|data| show(path.node(), data.as_ref()?));
            json!({"number": number, "operation": operation, "path": shorten(path.to_string()),
                   "before": before, "after": after})
        });
        json!({
            "id": self.last_id + 1,
            "time": state::date(Timestamp::now()),
            "user": actor.user,
            "protocol": actor.protocol,
            "source": actor.source,
            "remark": remark,
            "change-count": changes.len(),
            "change": listed.collect::<Vec<_>>(),
        })
    }

    pub fn add(&mut self, id: u32, record: &Json) {
        self.last_id = id;
        self.tree
            .merge(&state::from_json(&json!({"management": {"history": {"commit": [record]}}})));
        let oldest = id.saturating_sub(MAX_COMMITS).to_string();
        let oldest = Path::of(&[("management", &[]), ("history", &[]), ("commit", &[&oldest])]);
        self.tree.update_at(&oldest.0, |_| None);
    }
}

fn show(node: &Node, data: &Data) -> Option<String> {
    let is_secret = |node: &Node| node.value_type() == Some(Type::Secret);
    let public = match data {
        _ if is_secret(node) => return None,
        Data::Tree(tree) => Data::Tree(
            tree.pruned(&|path, _| if is_secret(path.node()) { Keep::Nothing } else { Keep::Node }),
        ),
        leaf => leaf.clone(),
    };
    Some(shorten(json::encode(node, &public, Dialect::Plain).to_string()))
}

fn shorten(text: String) -> String {
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

/// A commit with very many changes is told by its top-level nodes.
pub fn announce(events: &Events, actor: &Actor, changes: &[Difference]) {
    let edits = changes.iter().map(|Difference { path, before, after }| match (before, after) {
        _ if changes.len() > MAX_EDITS => (Path(path.0[..1].to_vec()), "merge"),
        (None, Some(_)) => (path.clone(), "create"),
        (Some(_), None) => (path.clone(), "delete"),
        _ => (path.clone(), "replace"),
    });
    let mut edits: Vec<_> = edits.collect();
    edits.dedup();
    let listed = edits.iter().map(|(path, operation)| {
        // An instance identifier can name neither a whole leaf-list nor a key with both quotes.
        let is_nameable =
            |step: &&Step| !matches!(step.node.kind, Kind::LeafList(_)) && step.is_quotable();
        let target = Path(path.0.iter().take_while(is_nameable).cloned().collect());
        let operation = if target == *path { operation } else { "merge" };
        json!({"target": target.to_string(), "operation": operation})
    });
    let author = match actor.protocol {
        Protocol::Agent => json!({"server": ""}),
        _ => actor.session_parameters(),
    };
    let content =
        json!({"changed-by": author, "datastore": "running", "edit": listed.collect::<Vec<_>>()});
    let paths = edits.into_iter().map(|(path, _)| path).collect();
    events.publish("netconf-config-change", content, About::Edits(paths));
}
