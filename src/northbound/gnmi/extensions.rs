//! Extensions (§2.7). One that cannot be honoured is refused: if it were ignored, a client could
//! take a commit for one that rolls itself back.

use std::collections::HashMap;
use std::time::Duration;

use tonic::Status;

use super::gnmi_ext::commit::Action;
use super::gnmi_ext::extension::Ext;
use super::gnmi_ext::{Commit, Extension, MasterArbitration};
use crate::datastore::Trial;

const MAX_ROLES: usize = 1024;
const MAX_ID_BYTES: usize = 1024;

#[derive(Default)]
pub struct SetExtensions {
    pub arbitration: Option<MasterArbitration>,
    pub commit: Option<CommitStep>,
}

/// What the commit-confirmed extension asks for.
pub enum CommitStep {
    Begin(Trial),
    Confirm(String),
    Cancel(String),
    SetTimeout(String, Duration),
}

fn known(extension: &Extension) -> Result<&Ext, Status> {
    extension.ext.as_ref().ok_or_else(|| {
        Status::unimplemented("the supported extensions are commit, depth and master_arbitration")
    })
}

fn misplaced() -> Status {
    Status::invalid_argument(
        "depth goes with Get and Subscribe, commit with Set, and each may be given once",
    )
}

/// The depth, of which 0 is unlimited. Clients send their election ID with every request, and it
/// means nothing to a read.
pub fn of_read(extensions: &[Extension]) -> Result<usize, Status> {
    let mut level = None;
    for extension in extensions {
        match known(extension)? {
            Ext::Depth(depth) if level.is_none() => level = Some(depth.level as usize),
            Ext::MasterArbitration(_) => {}
            _ => return Err(misplaced()),
        }
    }
    Ok(level.unwrap_or(0))
}

pub fn of_capabilities(extensions: &[Extension]) -> Result<(), Status> {
    extensions.iter().try_for_each(|extension| match known(extension)? {
        Ext::MasterArbitration(_) => Ok(()),
        _ => Err(misplaced()),
    })
}

pub fn of_set(extensions: &[Extension]) -> Result<SetExtensions, Status> {
    let mut found = SetExtensions::default();
    for extension in extensions {
        match known(extension)? {
            Ext::MasterArbitration(claim) if found.arbitration.is_none() => {
                found.arbitration = Some(claim.clone());
            }
            Ext::Commit(commit) if found.commit.is_none() => found.commit = Some(step(commit)?),
            _ => return Err(misplaced()),
        }
    }
    Ok(found)
}

fn step(Commit { id, action }: &Commit) -> Result<CommitStep, Status> {
    if !(1..=MAX_ID_BYTES).contains(&id.len()) {
        return Err(Status::invalid_argument(format!(
            "a commit needs an id of 1 to {MAX_ID_BYTES} bytes"
        )));
    }
    let positive = |duration: Option<prost_types::Duration>| {
        let duration = duration.and_then(|duration| Duration::try_from(duration).ok());
        let duration = duration.filter(|duration| !duration.is_zero());
        duration.ok_or_else(|| Status::invalid_argument("rollback_duration must be more than 0"))
    };
    let id = id.clone();
    Ok(
        match action.as_ref().ok_or_else(|| Status::invalid_argument("a commit needs an action"))? {
            Action::Commit(request) => {
                // Clients that were given no duration send one of 0.
                let given = request.rollback_duration.filter(|given| *given != Default::default());
                let timeout = given.map_or(Ok(Trial::DEFAULT_TIMEOUT), |_| positive(given))?;
                CommitStep::Begin(Trial { timeout, id: Some(id) })
            }
            Action::Confirm(_) => CommitStep::Confirm(id),
            Action::Cancel(_) => CommitStep::Cancel(id),
            Action::SetRollbackDuration(new) => {
                CommitStep::SetTimeout(id, positive(new.rollback_duration)?)
            }
        },
    )
}

/// The highest election ID of each role. They are forgotten at a restart.
#[derive(Default)]
pub struct Masters(HashMap<String, u128>);

impl Masters {
    pub fn arbitrate(&mut self, claim: MasterArbitration) -> Result<(), Status> {
        let id =
            claim.election_id.ok_or_else(|| Status::invalid_argument("election_id is missing"))?;
        let id = u128::from(id.high) << 64 | u128::from(id.low);
        let role = claim.role.unwrap_or_default().id;
        match self.0.get(&role) {
            Some(&highest) if id < highest => Err(Status::permission_denied(format!(
                "the master of this role has the election ID {highest}"
            ))),
            None if self.0.len() >= MAX_ROLES || role.len() > MAX_ID_BYTES => {
                Err(Status::resource_exhausted(format!(
                    "there may be {MAX_ROLES} roles, with IDs of at most {MAX_ID_BYTES} bytes"
                )))
            }
            _ => {
                self.0.insert(role, id);
                Ok(())
            }
        }
    }
}
