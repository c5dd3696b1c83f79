//! Why the datastore refused.

use super::{SessionId, StoreError};
use crate::model::{self, Path};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] model::Error),
    #[error("the user's role does not allow {0}")]
    OperationDenied(&'static str),
    /// With as much of the node's path as the user may read.
    #[error("the user's role does not allow this change under {0}")]
    WriteDenied(Path),
    #[error("the user has been removed")]
    UserRemoved,
    #[error(
        "the configuration is locked by NETCONF session {0}, until it unlocks, or `ebb config unblock` ends it"
    )]
    Locked(SessionId),
    #[error("the candidate has changes; commit or discard them first")]
    CandidateModified,
    #[error("the candidate would be too large; commit or discard its changes first")]
    CandidateTooLarge,
    #[error("this session does not hold that lock")]
    NotLocked,
    /// With the session that made the commit, if that is still open.
    #[error(
        "a commit is waiting to be confirmed; settle it, let it run out, or use `ebb config unblock`"
    )]
    Unconfirmed(Option<SessionId>),
    #[error("the commit that is waiting to be confirmed is persistent; give its ID as persist-id")]
    IdNeeded,
    #[error("no commit is waiting to be confirmed")]
    NothingPending,
    #[error("the commit that is waiting to be confirmed does not have this ID")]
    WrongId,
    #[error("the history has no such commit; see `ebb config history`")]
    NoSuchCommit,
    #[error(
        "that commit has other graceful-shutdown requests than there are now; \
         set requests (--requests) to keep or roll-back"
    )]
    RequestsDiffer,
    #[error("nothing was changed, because the configuration could not be stored: {0}")]
    Store(#[from] StoreError),
    #[error("{0}")]
    BadTarget(String),
    #[error("the agent is stopping")]
    Stopping,
}
