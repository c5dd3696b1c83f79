//! The one way in to a router's configuration, and the one way out for its state.
//!
//! Every change is the same transaction: check the locks, edit a copy, validate it, store it
//! durably, apply it, answer. A refusal at any step leaves nothing changed.
//!
//! | File | Holds |
//! |---|---|
//! | `engine` | the messages to and from the engine |
//! | `locks` | sessions, and what they have locked |
//! | `store` | the database on disk |
//! | `file` | configuration files |

mod engine;
mod file;
mod locks;
mod store;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use engine::{Applied, Change, Changes, Command, Reading};
pub use file::read_config;
use jiff::Timestamp;
use locks::Locks;
pub use locks::{Session, SessionId};
pub use store::{Store, StoreError};
use tokio::sync::{Mutex, mpsc, oneshot, watch};

use crate::clock::Clock;
use crate::dataplane::{IfIndex, IfName};
use crate::model::config::{Config, Management};
use crate::model::{self, Pattern, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Running,
    Candidate,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] model::Error),
    #[error("the configuration is locked by NETCONF session {0}, until it unlocks or is killed")]
    Locked(SessionId),
    #[error("the candidate has changes; commit or discard them first")]
    CandidateModified,
    #[error("this session does not hold that lock")]
    NotLocked,
    #[error("nothing was changed, because the configuration could not be stored: {0}")]
    Store(#[from] StoreError),
    #[error("the agent is stopping")]
    Stopping,
}

#[derive(Clone)]
pub struct Datastore {
    inner: Arc<Mutex<Inner>>,
    engine: mpsc::Sender<Command>,
    management: watch::Receiver<Management>,
    clock: Clock,
}

/// The configuration, and the right to change it.
struct Inner {
    running: Tree,
    /// `None` while it is the same as `running`.
    candidate: Option<Tree>,
    locks: Locks,
    indexes: BTreeMap<IfName, IfIndex>,
    store: Arc<Store>,
    engine: mpsc::Sender<Command>,
    management: watch::Sender<Management>,
}

/// The data of a router at one moment, and every change after it.
pub struct Snapshot {
    pub timestamp: Timestamp,
    /// Configuration with its defaults, and state.
    pub tree: Tree,
    pub changes: Changes,
}

impl Datastore {
    /// Makes `running` the configuration. The engine is to start with what this gives back.
    pub fn open(
        store: Arc<Store>,
        running: Tree,
        engine: mpsc::Sender<Command>,
        clock: Clock,
    ) -> Result<(Self, Applied), Error> {
        let mut indexes = BTreeMap::new();
        let (applied, management) = validate_and_store(&store, &running, &mut indexes)?;
        let (sender, management) = watch::channel(management);
        let inner = Inner {
            running,
            candidate: None,
            locks: Locks::default(),
            indexes,
            store,
            engine: engine.clone(),
            management: sender,
        };
        Ok((Self { inner: Arc::new(Mutex::new(inner)), engine, management, clock }, applied))
    }

    pub fn management(&self) -> watch::Receiver<Management> {
        self.management.clone()
    }

    /// Runs `work` alone, on a thread that may block, and to its end even if the caller goes.
    async fn transaction<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Inner) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut inner = self.inner.clone().lock_owned().await;
        let task = tokio::task::spawn_blocking(move || {
            // RFC 6241 §8.3.5.2: a session that dies with the candidate locked leaves no changes.
            if inner.locks.reap().contains(&Target::Candidate) {
                inner.candidate = None;
            }
            work(&mut inner)
        });
        task.await.map_err(|_| Error::Stopping)?
    }

    /// The configuration as it was written, without defaults.
    pub async fn config(&self, target: Target) -> Result<Tree, Error> {
        self.transaction(move |inner| Ok(inner.tree(target).clone())).await
    }

    /// Changes `target`. The candidate is not validated until it is committed (RFC 7950 §8.3.3).
    pub async fn edit(
        &self,
        session: Option<SessionId>,
        target: Target,
        edit: impl FnOnce(&mut Tree) -> Result<(), model::Error> + Send + 'static,
    ) -> Result<(), Error> {
        self.transaction(move |inner| {
            inner.locks.check(target, session)?;
            let mut tree = inner.tree(target).clone();
            edit(&mut tree)?;
            match target {
                Target::Running => inner.commit(tree)?,
                Target::Candidate => inner.set_candidate(tree),
            }
            Ok(())
        })
        .await
    }

    pub async fn validate(&self, tree: Tree) -> Result<(), Error> {
        self.transaction(move |_| Ok(model::validate(&tree).map(drop)?)).await
    }

    /// Makes the candidate the running configuration.
    pub async fn commit(&self, session: SessionId) -> Result<(), Error> {
        self.transaction(move |inner| {
            inner.locks.check(Target::Running, Some(session))?;
            inner.locks.check(Target::Candidate, Some(session))?;
            inner.commit(inner.tree(Target::Candidate).clone())
        })
        .await
    }

    pub async fn discard_changes(&self, session: SessionId) -> Result<(), Error> {
        self.transaction(move |inner| {
            inner.locks.check(Target::Candidate, Some(session))?;
            inner.candidate = None;
            Ok(())
        })
        .await
    }

    /// The lock lasts until it is released, or `session` is dropped.
    pub async fn lock(&self, session: &Session, target: Target) -> Result<(), Error> {
        let holder = session.holder();
        self.transaction(move |inner| {
            inner.locks.check(target, None)?;
            if target == Target::Candidate && inner.candidate.is_some() {
                return Err(Error::CandidateModified);
            }
            inner.locks.take(target, holder);
            Ok(())
        })
        .await
    }

    pub async fn unlock(&self, session: SessionId, target: Target) -> Result<(), Error> {
        self.transaction(move |inner| {
            inner.locks.release(target, session)?;
            inner.candidate.take_if(|_| target == Target::Candidate);
            Ok(())
        })
        .await
    }

    /// Reads the operational data. Only the state that `patterns` can match is sure to be in it.
    pub async fn read(&self, patterns: &[Pattern]) -> Result<Snapshot, Error> {
        let (reply, reading) = oneshot::channel();
        let command = Command::Read(model::state::sections(patterns.iter()), reply);
        self.engine.send(command).await.map_err(|_| Error::Stopping)?;
        let Reading { timestamp, config: mut tree, state, changes } =
            reading.await.map_err(|_| Error::Stopping)?;
        tree.merge(&model::state::to_tree(&state, self.clock.start_date()));
        Ok(Snapshot { timestamp, tree, changes })
    }
}

impl Inner {
    fn tree(&self, target: Target) -> &Tree {
        self.candidate.as_ref().filter(|_| target == Target::Candidate).unwrap_or(&self.running)
    }

    fn set_candidate(&mut self, tree: Tree) {
        self.candidate = Some(tree).filter(|tree| *tree != self.running);
    }

    fn commit(&mut self, tree: Tree) -> Result<(), Error> {
        if tree == self.running {
            return Ok(());
        }
        let (applied, management) = validate_and_store(&self.store, &tree, &mut self.indexes)?;
        let before = std::mem::replace(&mut self.running, tree);
        // Otherwise a later commit of the candidate would undo this one, and with it a drain.
        if let Some(mut candidate) = self.candidate.take() {
            candidate.follow(&before, &self.running);
            self.set_candidate(candidate);
        }
        self.management.send_replace(management);
        let (done, applying) = oneshot::channel();
        // If the engine has stopped, the commit stands all the same: it applies at the next start.
        if self.engine.blocking_send(Command::Apply(Box::new(applied), done)).is_ok() {
            applying.blocking_recv().ok();
        }
        Ok(())
    }
}

fn validate_and_store(
    store: &Store,
    tree: &Tree,
    indexes: &mut BTreeMap<IfName, IfIndex>,
) -> Result<(Applied, Management), Error> {
    let effective = model::validate(tree)?;
    let config = Config::new(&effective)?;
    let names = config.interface_names();
    let new = store.save_config(tree, names.iter().filter(|name| !indexes.contains_key(name)))?;
    indexes.retain(|name, _| names.contains(name));
    indexes.extend(new);
    let management = config.management.clone();
    let router = config.into_router(|name| indexes.get(name).copied().unwrap_or_default());
    Ok((Applied { router, tree: effective }, management))
}
