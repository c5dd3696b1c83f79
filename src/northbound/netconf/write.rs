//! The operations that change configuration (§7, §8.3, §8.4, §8.6, and RFC 8526 §3.1.2).

use std::time::Duration;

use super::error::RpcError;
use super::parameters::{self, Named, Parameters, invalid};
use super::read::Defaults;
use crate::datastore::{self, Access, Purpose, Requests, SessionId, Target, Trial};
use crate::model::{Instruction, Operation, Pattern, Tree, xml};

/// An edit is always all or nothing, which `stop-on-error` allows too.
pub async fn edit(access: &Access, target: Target, given: Parameters<'_>) -> Result<(), RpcError> {
    let operations =
        [("merge", Operation::Merge), ("replace", Operation::Replace), ("none", Operation::None)];
    let default = given.choice("default-operation", &operations)?.unwrap_or(Operation::Merge);
    let purpose = match given
        .choice("test-option", &["test-then-set", "set", "test-only"].map(|name| (name, name)))?
    {
        Some("test-then-set") => Purpose::TestThenSet,
        Some("test-only") => Purpose::TestOnly,
        _ => Purpose::Set,
    };
    let on_error =
        [("stop-on-error", false), ("rollback-on-error", false), ("continue-on-error", true)];
    if given.choice("error-option", &on_error)? == Some(true) {
        let message = "an edit is all or nothing, so continue-on-error is not supported";
        return Err(RpcError::element("operation-not-supported", "error-option", message));
    }
    let clear = (default == Operation::Replace).then(|| Instruction::Clear(Pattern::default()));
    let apply = Instruction::Apply(xml::decode(given.config()?, default)?);
    Ok(access.edit(target, clear.into_iter().chain([apply]).collect(), purpose).await?)
}

pub async fn edit_data(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    edit(access, parameters::writable(given.required("datastore")?)?, given).await
}

/// A `<source>` that is given in the request itself.
fn inline(given: Parameters) -> Result<Option<Tree>, RpcError> {
    let source = Parameters(given.required("source")?);
    match source.get("config") {
        Some(_) => Ok(Some(xml::decode_root(source.config()?)?)),
        None => Ok(None),
    }
}

pub async fn copy_config(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    // RFC 6243 §4.5.1: it has no effect on a copy to a datastore.
    Defaults::asked(given)?;
    let target = given.target("target")?;
    let copy = match inline(given)? {
        Some(tree) => tree,
        None if given.target("source")? == target => {
            return Err(invalid("source", "is the same as the target"));
        }
        None => access.config(given.target("source")?).await?,
    };
    Ok(access.edit(target, vec![Instruction::Become(copy)], Purpose::Set).await?)
}

pub async fn validate(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    let named = given.required("source")?.child("datastore").map(parameters::datastore);
    Ok(match (inline(given)?, named.transpose()?) {
        (Some(tree), _) => access.validate_inline(tree).await,
        (None, Some(Named::Intended)) => access.validate(Target::Running).await,
        (None, _) => access.validate(given.target("source")?).await,
    }?)
}

pub async fn commit(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    let timeout =
        given.positive("confirm-timeout")?.map(|seconds| Duration::from_secs(seconds.into()));
    let id = given.text("persist");
    let trial = match given.flag("confirmed")? {
        true => Some(Trial { timeout: timeout.unwrap_or(Trial::DEFAULT_TIMEOUT), id }),
        // The client expects a way back, so the commit must not be made final.
        false if timeout.is_some() || id.is_some() => {
            let message = "<confirm-timeout> and <persist> need <confirmed/>";
            return Err(RpcError::element("missing-element", "confirmed", message));
        }
        false => None,
    };
    access.commit(trial, given.text("persist-id")).await.map_err(|error| match error {
        datastore::Error::NothingPending => RpcError::element("invalid-value", "persist-id", error),
        _ => error.into(),
    })
}

pub async fn rollback(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    let requests = [("keep", Requests::Keep), ("roll-back", Requests::RollBack)];
    access.rollback(given.positive("commit")?, given.choice("requests", &requests)?).await?;
    Ok(())
}

/// §7.5. The holder 0 is no session.
pub async fn lock(access: &Access, given: Parameters<'_>) -> Result<(), RpcError> {
    access.lock(given.target("target")?).await.map_err(|error| {
        let holder = match error {
            datastore::Error::Locked(holder) => Some(holder),
            datastore::Error::Unconfirmed(holder) => holder,
            datastore::Error::CandidateModified => None,
            other => return other.into(),
        };
        RpcError::protocol("lock-denied", error).with("session-id", holder.unwrap_or(SessionId(0)))
    })
}
