//! Which operations there are, and the parameters of each.

use super::error::RpcError;
use super::parameters::{Parameters, invalid};
use super::session::Session;
use super::subscription::{self, Subscription};
use super::{preview, read, write};
use crate::datastore::SessionId;
use crate::document::xml::Element;
use crate::model::schema;
use crate::model::xml::{NETCONF_NAMESPACE, node_of};

pub enum Outcome {
    Done,
    /// The content of the reply.
    Output(String),
    Close,
}

const OPERATIONS: &[(&str, &[&str])] = &[
    ("get", &["filter", "with-defaults"]),
    ("get-config", &["source", "filter", "with-defaults"]),
    ("edit-config", &["target", "default-operation", "test-option", "error-option", "config"]),
    ("copy-config", &["target", "source", "with-defaults"]),
    ("delete-config", &["target"]),
    ("lock", &["target"]),
    ("unlock", &["target"]),
    ("close-session", &[]),
    ("kill-session", &["session-id"]),
    ("commit", &["confirmed", "confirm-timeout", "persist", "persist-id"]),
    ("discard-changes", &[]),
    ("cancel-commit", &["persist-id"]),
    ("validate", &["source"]),
    (
        "get-data",
        &[
            "datastore",
            "subtree-filter",
            "xpath-filter",
            "config-filter",
            "origin-filter",
            "negated-origin-filter",
            "max-depth",
            "with-origin",
            "with-defaults",
        ],
    ),
    ("edit-data", &["datastore", "default-operation", "config"]),
    ("get-schema", &["identifier", "version", "format"]),
    ("create-subscription", &["stream", "filter", "startTime", "stopTime"]),
    ("rollback", &["commit", "requests"]),
    ("preview", &preview::PARAMETERS),
];

pub async fn perform(session: &mut Session, operation: &Element) -> Result<Outcome, RpcError> {
    let is_ours = node_of(&schema().operations, operation).is_some()
        || operation.name == "create-subscription"
            && (operation.namespace.as_deref())
                .is_none_or(|uri| [subscription::NAMESPACE, NETCONF_NAMESPACE].contains(&uri));
    let unsupported = || {
        RpcError::protocol(
            "operation-not-supported",
            format!("<{}> is not supported", operation.name),
        )
    };
    let found = OPERATIONS.iter().find(|(name, _)| is_ours && *name == operation.name);
    let &(name, known) = found.ok_or_else(unsupported)?;
    let datastore = &session.server.datastore;
    let access = datastore.access(&session.actor, name)?;
    let given = Parameters::of(operation, known)?;
    match name {
        "get" => return read::get(&access, datastore.events(), given).await.map(Outcome::Output),
        "get-config" => return read::get_config(&access, given).await.map(Outcome::Output),
        "get-data" => {
            return read::get_data(&access, datastore.events(), given).await.map(Outcome::Output);
        }
        "get-schema" => return read::get_schema(given).map(Outcome::Output),
        "preview" => return preview::preview(&access, given).await.map(Outcome::Output),
        "edit-config" => write::edit(&access, given.target("target")?, given).await?,
        "edit-data" => write::edit_data(&access, given).await?,
        "copy-config" => write::copy_config(&access, given).await?,
        "validate" => write::validate(&access, given).await?,
        "commit" => write::commit(&access, given).await?,
        "cancel-commit" => access.cancel_commit(given.text("persist-id")).await?,
        "discard-changes" => access.discard_changes().await?,
        "rollback" => write::rollback(&access, given).await?,
        "lock" => write::lock(&access, given).await?,
        "unlock" => access.unlock(given.target("target")?).await?,
        "delete-config" => {
            given.required("target")?;
            return Err(invalid("target", "cannot be running or candidate, and there is no other"));
        }
        "create-subscription" if session.subscription.is_some() => {
            return Err(RpcError::protocol("operation-failed", "this session has a subscription"));
        }
        "create-subscription" => {
            session.subscription = Some(Subscription::new(access, datastore.events(), given)?);
        }
        "close-session" => return Ok(Outcome::Close),
        "kill-session" => {
            given.required("session-id")?;
            match given.positive("session-id")?.map(SessionId).filter(|&id| id != session.id) {
                Some(id) if session.server.sessions.kill(id, session.id).await => {}
                _ => return Err(invalid("session-id", "must be that of another open session")),
            }
        }
        _ => return Err(unsupported()),
    }
    Ok(Outcome::Done)
}
