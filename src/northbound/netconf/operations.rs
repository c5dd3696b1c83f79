//! The operations (RFC 6241 §7 and §8).

use super::error::RpcError;
use super::filter;
use super::session::Context;
use crate::datastore::{self, SessionId, Target};
use crate::document::xml::Element;
use crate::model::xml::{self, NETCONF_NAMESPACE};
use crate::model::{Operation, Pattern, Tree};

pub const CAPABILITIES: [&str; 4] = [
    "urn:ietf:params:netconf:capability:writable-running:1.0",
    "urn:ietf:params:netconf:capability:candidate:1.0",
    "urn:ietf:params:netconf:capability:rollback-on-error:1.0",
    "urn:ietf:params:netconf:capability:validate:1.1",
];

pub enum Outcome {
    Done,
    Data(Tree),
    Close,
}

pub async fn perform(context: &Context, operation: &Element) -> Result<Outcome, RpcError> {
    let (datastore, session) = (&context.server.datastore, &context.session);
    let is_base =
        operation.namespace.as_deref().is_none_or(|namespace| namespace == NETCONF_NAMESPACE);
    let takes = |names: &[&str]| check_parameters(operation, names);
    match if is_base { operation.name.as_str() } else { "" } {
        "get" => {
            takes(&["filter"])?;
            let filter = filter_of(operation)?;
            let patterns = filter.map_or(vec![Pattern::default()], filter::patterns);
            return Ok(filtered(filter, datastore.read(&patterns).await?.tree));
        }
        "get-config" => {
            takes(&["source", "filter"])?;
            return Ok(filtered(
                filter_of(operation)?,
                datastore.config(target(operation, "source")?).await?,
            ));
        }
        "edit-config" => {
            takes(&["target", "default-operation", "test-option", "error-option", "config"])?;
            edit_config(context, operation).await?;
        }
        "copy-config" => {
            takes(&["target", "source"])?;
            let to = target(operation, "target")?;
            if target(operation, "source").is_ok_and(|from| from == to) {
                return Err(RpcError::protocol(
                    "invalid-value",
                    "the source and the target are the same",
                ));
            }
            let copy = source(context, operation).await?;
            datastore
                .edit(Some(session.id()), to, move |tree| {
                    *tree = copy;
                    Ok(())
                })
                .await?;
        }
        "delete-config" => {
            return Err(RpcError::protocol(
                "operation-not-supported",
                "neither running nor candidate can be deleted",
            ));
        }
        "validate" => {
            takes(&["source"])?;
            datastore.validate(source(context, operation).await?).await?;
        }
        "commit" => {
            takes(&[])?;
            datastore.commit(session.id()).await?;
        }
        "discard-changes" => {
            takes(&[])?;
            datastore.discard_changes(session.id()).await?;
        }
        "lock" => {
            takes(&["target"])?;
            datastore.lock(session, target(operation, "target")?).await.map_err(lock_denied)?;
        }
        "unlock" => {
            takes(&["target"])?;
            datastore.unlock(session.id(), target(operation, "target")?).await?;
        }
        "close-session" => return Ok(Outcome::Close),
        "kill-session" => {
            takes(&["session-id"])?;
            let id = required(operation, "session-id")?.text.trim().parse().map(SessionId);
            match id.ok().filter(|&id| id != session.id()) {
                Some(id) if context.server.kill(id).await => {}
                _ => {
                    return Err(RpcError::protocol(
                        "invalid-value",
                        "no other session has this ID",
                    ));
                }
            }
        }
        _ => {
            return Err(RpcError::protocol(
                "operation-not-supported",
                format!("<{}> is not supported", operation.name),
            ));
        }
    }
    Ok(Outcome::Done)
}

/// An edit is always all or nothing, which `stop-on-error` allows too.
async fn edit_config(context: &Context, operation: &Element) -> Result<(), RpcError> {
    let datastore = &context.server.datastore;
    let target = target(operation, "target")?;
    let operations =
        [("merge", Operation::Merge), ("replace", Operation::Replace), ("none", Operation::None)];
    let default = choice(operation, "default-operation", &operations)?;
    let test_only = choice(
        operation,
        "test-option",
        &[("test-then-set", false), ("set", false), ("test-only", true)],
    )?;
    choice(operation, "error-option", &[("stop-on-error", ()), ("rollback-on-error", ())])?;
    let edits = xml::decode(content(required(operation, "config")?)?, default)?;
    let edit = move |tree: &mut Tree| {
        if default == Operation::Replace {
            *tree = Tree::default();
        }
        tree.apply(&edits)
    };
    if test_only {
        let mut tree = datastore.config(target).await?;
        edit(&mut tree)?;
        return Ok(datastore.validate(tree).await?);
    }
    Ok(datastore.edit(Some(context.session.id()), target, edit).await?)
}

/// XML that was escaped by mistake would otherwise pass for an empty configuration.
fn content(config: &Element) -> Result<&[Element], RpcError> {
    match config.text.trim() {
        "" => Ok(&config.children),
        _ => Err(RpcError::protocol("bad-element", "<config> takes elements, not text")
            .with("bad-element", "config")),
    }
}

/// Ignoring a parameter could do harm: `<confirmed/>` would make a commit final.
fn check_parameters(operation: &Element, known: &[&str]) -> Result<(), RpcError> {
    for (position, Element { name, .. }) in operation.children.iter().enumerate() {
        let message = match known.contains(&name.as_str()) {
            false => format!("<{}> does not take <{name}>", operation.name),
            true if operation.children[..position].iter().any(|earlier| earlier.name == *name) => {
                format!("<{name}> is given twice")
            }
            true => continue,
        };
        return Err(RpcError::protocol("unknown-element", message).with("bad-element", name));
    }
    Ok(())
}

fn required<'a>(operation: &'a Element, name: &str) -> Result<&'a Element, RpcError> {
    operation.child(name).ok_or_else(|| {
        RpcError::protocol("missing-element", format!("<{}> needs <{name}>", operation.name))
            .with("bad-element", name)
    })
}

/// The value of a parameter that is one of `options`. The first is the default.
fn choice<T: Copy>(operation: &Element, name: &str, options: &[(&str, T)]) -> Result<T, RpcError> {
    let given = operation.child(name).map(|parameter| parameter.text.trim());
    let chosen = options.iter().find(|(option, _)| given.is_none_or(|given| given == *option));
    chosen.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|(option, _)| *option).collect();
        RpcError::protocol("invalid-value", format!("<{name}> may be {}", names.join(" or ")))
    })
}

fn target(operation: &Element, parameter: &str) -> Result<Target, RpcError> {
    match required(operation, parameter)?.children.as_slice() {
        [only] if only.name == "running" => Ok(Target::Running),
        [only] if only.name == "candidate" => Ok(Target::Candidate),
        _ => Err(RpcError::protocol(
            "invalid-value",
            format!("<{parameter}> must be <running/> or <candidate/>"),
        )),
    }
}

/// A source that may also be given inline.
async fn source(context: &Context, operation: &Element) -> Result<Tree, RpcError> {
    match required(operation, "source")?.child("config") {
        Some(config) => Ok(xml::decode_root(content(config)?)?),
        None => Ok(context.server.datastore.config(target(operation, "source")?).await?),
    }
}

fn filter_of(operation: &Element) -> Result<Option<&Element>, RpcError> {
    let filter = operation.child("filter");
    match filter.and_then(|filter| filter.attribute_in(NETCONF_NAMESPACE, "type")) {
        None | Some("subtree") => Ok(filter),
        Some(_) => Err(RpcError::protocol("bad-attribute", "only subtree filters are supported")
            .with("bad-attribute", "type")
            .with("bad-element", "filter")),
    }
}

fn filtered(filter: Option<&Element>, tree: Tree) -> Outcome {
    Outcome::Data(filter.map(|filter| filter::apply(filter, &tree)).unwrap_or(tree))
}

/// §7.5. The holder 0 is no session.
fn lock_denied(error: datastore::Error) -> RpcError {
    let holder = match error {
        datastore::Error::Locked(holder) => holder,
        datastore::Error::CandidateModified => SessionId(0),
        other => return other.into(),
    };
    RpcError::protocol("lock-denied", error).with("session-id", holder)
}
