//! The datastore as one user has it. Only SNMP, which has no NACM, has another way to read, and
//! nothing has another to write. So no protocol can leave out a check (RFC 8341).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use super::events::{About, Event};
use super::running::evaluate;
use super::transaction::Transactions;
use super::{Actor, Datastore, Error, SessionId, Snapshot, Target, Trial};
use crate::model::settings::Settings;
use crate::model::{self, Instruction, Keep, Path, Pattern, Tree, schema};
use crate::security::{Rights, users};

/// The right to carry out one operation, under the rules that held when it began.
#[derive(Clone)]
pub struct Access {
    pub(super) datastore: Datastore,
    pub(super) actor: Actor,
    operation: &'static str,
    pub(super) rights: Arc<Rights>,
    settings: Arc<Settings>,
}

/// The counters of `/nacm`.
#[derive(Default)]
pub struct Denials {
    pub operations: AtomicU32,
    pub writes: AtomicU32,
    pub notifications: AtomicU32,
}

/// What an edit is for.
pub enum Purpose {
    /// The candidate is then not validated until it is committed (RFC 7950 §8.3.3).
    Set,
    TestThenSet,
    TestOnly,
    /// For the running configuration only.
    Try(Trial),
}

pub struct Unblocked {
    pub is_commit_undone: bool,
    pub sessions: BTreeSet<SessionId>,
}

/// What a rollback does with graceful-shutdown requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Requests {
    Keep,
    RollBack,
}

impl Datastore {
    /// `operation` is a NETCONF RPC. Other protocols name the one that does the same.
    pub fn access(&self, actor: &Actor, operation: &'static str) -> Result<Access, Error> {
        let settings = self.settings.borrow().clone();
        let rights = match actor.is_owner() {
            true => Rights::all(),
            false if actor.is_removed(&settings) => return Err(Error::UserRemoved),
            false => Rights::of(&actor.user, &settings.nacm),
        };
        if !rights.may_invoke(operation) {
            self.shared.denials.operations.fetch_add(1, Ordering::Relaxed);
            tracing::warn!("{operation} was denied to {actor}");
            return Err(Error::OperationDenied(operation));
        }
        let (datastore, actor, rights) = (self.clone(), actor.clone(), Arc::new(rights));
        Ok(Access { datastore, actor, operation, rights, settings })
    }
}

/// Reading.
impl Access {
    /// For what outlasts a request: takes up the rules of now, and says whether they differ.
    pub fn renew(&mut self) -> Result<bool, Error> {
        if Arc::ptr_eq(&self.settings, &self.datastore.settings.borrow()) {
            return Ok(false);
        }
        let renewed = self.datastore.access(&self.actor, self.operation)?;
        Ok(std::mem::replace(self, renewed).rights != self.rights)
    }

    pub async fn user_removed(&self) -> Error {
        self.datastore.user_removed(&self.actor).await
    }

    pub fn may_read(&self, path: &Path) -> bool {
        self.rights.may_read(path)
    }

    pub fn readable(&self, tree: &Tree) -> Tree {
        self.rights.readable(tree)
    }

    /// Only the state that `patterns` can match is sure to be in it.
    pub async fn read(&self, patterns: &[Pattern]) -> Result<Snapshot, Error> {
        let mut snapshot = self.datastore.read(patterns).await?;
        for tree in [&mut snapshot.written, &mut snapshot.in_use, &mut snapshot.state] {
            *tree = self.readable(tree);
        }
        Ok(snapshot)
    }

    /// The configuration as it was written.
    pub async fn config(&self, target: Target) -> Result<Tree, Error> {
        self.transaction(move |access, inner| Ok(access.readable(inner.tree(target)))).await
    }

    /// The same, and with it the configuration with its defaults.
    pub async fn config_with_defaults(&self, target: Target) -> Result<(Tree, Tree), Error> {
        self.transaction(move |access, inner| {
            let written = inner.tree(target);
            Ok((access.readable(written), access.readable(&model::with_defaults(written)?)))
        })
        .await
    }

    /// The configuration as an earlier commit left it.
    pub async fn config_of(&self, commit: u32) -> Result<Tree, Error> {
        if !self.may_read(&Path::of(&[("management", &[]), ("history", &[])])) {
            return Err(Error::OperationDenied("reading the history"));
        }
        self.transaction(move |access, inner| {
            Ok(access.readable(&inner.running.store.config_of(commit)?.ok_or(Error::NoSuchCommit)?))
        })
        .await
    }

    /// As much of a notification as the user may see.
    pub fn view(&self, Event { tree, about, .. }: &Event) -> Option<Tree> {
        let is_allowed = tree.iter().all(|(step, _)| self.rights.may_receive(step.node));
        let view = match about {
            _ if !is_allowed => None,
            About::Nothing => Some(tree.clone()),
            About::Node(path) => self.may_read(path).then(|| tree.clone()),
            About::Edits(paths) => Some(tree.pruned(&|path, _| match path.0.as_slice() {
                // The hidden key of an edit is its place in the list.
                [_, child] => Keep::all_if(child.keys.iter().all(|index| {
                    let path = index.parse().ok().and_then(|index: usize| paths.get(index));
                    path.is_some_and(|path| self.may_read(path))
                })),
                _ => Keep::Node,
            })),
        };
        if view.is_none() {
            self.datastore.shared.denials.notifications.fetch_add(1, Ordering::Relaxed);
        }
        view
    }
}

/// Writing.
impl Access {
    async fn transaction<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self, &mut Transactions) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let access = self.clone();
        let work = move |inner: &mut Transactions| {
            work(&access, inner)
                .map_err(|error| access.advise(access.censor(error), &inner.running.tree))
        };
        self.datastore.transaction(work).await
    }

    /// Validation looks at everything, and must not tell of what the user cannot read.
    fn censor(&self, error: Error) -> Error {
        let Error::Invalid(model::Error { path: Some(text), .. }) = &error else { return error };
        match Pattern::parse(text, &|name| schema().module(name)).map(|found| found.to_path()) {
            Ok(path) if !self.rights.may_name(&path) => {
                let message = "something here that the user may not read is not valid";
                let place = self.rights.readable_part(&path);
                model::Error::new(model::ErrorKind::Constraint, &place, message).into()
            }
            _ => error,
        }
    }

    /// A reference to an interface that does not exist is told which do.
    fn advise(&self, mut error: Error, running: &Tree) -> Error {
        if let Error::Invalid(model::Error { message, .. }) = &mut error
            && message.contains("/if:interfaces/if:interface/if:name")
        {
            let config = model::json::encode_plain(&self.readable(running));
            let entries = config["interfaces"]["interface"].as_array().into_iter().flatten();
            let names = Vec::from_iter(entries.filter_map(|it| it["name"].as_str()).take(100));
            *message = format!("{message} Configured are: {}.", names.join(", "));
        }
        error
    }

    fn refuse(&self, forbidden: Option<Path>) -> Result<(), Error> {
        let Some(path) = forbidden else { return Ok(()) };
        self.datastore.shared.denials.writes.fetch_add(1, Ordering::Relaxed);
        tracing::warn!("a change of {path} was denied to {}", self.actor);
        Err(Error::WriteDenied(self.rights.readable_part(&path)))
    }

    fn check_change(&self, before: &Tree, after: &Tree) -> Result<(), Error> {
        self.refuse(self.rights.forbidden_change(before, after))
    }

    /// Carries out all of `instructions` on `target`, or none of them.
    pub async fn edit(
        &self,
        target: Target,
        instructions: Vec<Instruction>,
        purpose: Purpose,
    ) -> Result<(), Error> {
        self.transaction(move |access, inner| {
            let checked = instructions.iter().filter(|_| !access.rights.may_do_anything());
            let mut subjects = checked.flat_map(Instruction::subjects);
            access.refuse(subjects.find(|path| !access.rights.may_name(path)))?;
            let before = inner.tree(target).clone();
            let mut tree = before.clone();
            if !matches!(purpose, Purpose::TestOnly) {
                inner.check_turn(&access.actor, target)?;
            }
            tree.carry_out(&instructions)?;
            access.check_change(&before, &tree)?;
            users::seal(&mut tree, &before)?;
            match (purpose, target) {
                (Purpose::TestOnly, _) => drop(inner.running.evaluate(&tree)?),
                (Purpose::Try(trial), _) => inner.commit(&access.actor, tree, Some(trial))?,
                (_, Target::Running) => inner.change(&access.actor, tree, None)?,
                (Purpose::Set, Target::Candidate) => inner.edit_candidate(tree)?,
                (Purpose::TestThenSet, Target::Candidate) => {
                    inner.running.evaluate(&tree)?;
                    inner.edit_candidate(tree)?;
                }
            }
            Ok(())
        })
        .await
    }

    pub async fn validate(&self, target: Target) -> Result<(), Error> {
        self.edit(target, Vec::new(), Purpose::TestOnly).await
    }

    /// Judges a configuration that the client has brought. That needs no right to data, so it must
    /// not hold up a commit.
    pub async fn validate_inline(&self, tree: Tree) -> Result<(), Error> {
        let turn = self.datastore.shared.inline_turn.clone().lock_owned().await;
        let judging = tokio::task::spawn_blocking(move || {
            let _held = turn;
            users::check(&tree)?;
            Ok(evaluate(&tree).map(drop)?)
        });
        judging.await.map_err(|_| Error::Stopping)?
    }

    /// Undoes the commit that waits to be confirmed, and ends the sessions that hold locks.
    pub async fn unblock(&self) -> Result<Unblocked, Error> {
        self.transaction(|access, inner| {
            let is_commit_undone = inner.pending.is_some();
            if let Some(pending) = &inner.pending {
                access.check_change(&inner.running.tree, &pending.fallback)?;
                inner.cancel(Some(&access.actor), "a commit was cancelled")?;
            }
            let sessions = inner.locks.holders();
            for &session in &sessions {
                tracing::info!(
                    "the locks of NETCONF session {session} were broken by {}",
                    access.actor
                );
                access.datastore.shared.evictions.send(session).ok();
                inner.end_session(session)?;
            }
            Ok(Unblocked { is_commit_undone, sessions })
        })
        .await
    }

    /// Makes the candidate the running configuration. `id` is that of a pending commit.
    pub async fn commit(&self, trial: Option<Trial>, id: Option<String>) -> Result<(), Error> {
        self.transaction(move |access, inner| {
            let actor = &access.actor;
            inner.locks.check(Target::Running, actor.session)?;
            inner.locks.check(Target::Candidate, actor.session)?;
            if inner.pending.is_some() || id.is_some() {
                let pending = inner.claim(actor, id.as_deref())?;
                access.check_change(&pending.fallback, &inner.running.tree)?;
            }
            let tree = inner.tree(Target::Candidate).clone();
            access.check_change(&inner.running.tree, &tree)?;
            inner.commit(actor, tree, trial)
        })
        .await
    }

    /// Confirms the pending commit, or gives it a new timeout. The candidate is left alone.
    pub async fn confirm(&self, id: String, timeout: Option<Duration>) -> Result<(), Error> {
        self.transaction(move |access, inner| {
            let (pending, tree) = (inner.claim(&access.actor, Some(&id))?, &inner.running.tree);
            access.check_change(&pending.fallback, tree)?;
            let trial = timeout.map(|timeout| Trial { timeout, id: None });
            inner.commit(&access.actor, tree.clone(), trial)
        })
        .await
    }

    pub async fn cancel_commit(&self, id: Option<String>) -> Result<(), Error> {
        self.transaction(move |access, inner| {
            let pending = inner.claim(&access.actor, id.as_deref())?;
            // One's own commit may be undone even if it took away the rights that made it.
            if pending.actor.user != access.actor.user {
                access.check_change(&inner.running.tree, &pending.fallback)?;
            }
            inner.cancel(Some(&access.actor), "a commit was cancelled")
        })
        .await
    }

    /// Goes back to `commit`, by default the last but one. It says which that was.
    pub async fn rollback(
        &self,
        commit: Option<u32>,
        requests: Option<Requests>,
    ) -> Result<u32, Error> {
        self.transaction(move |access, inner| {
            inner.check_turn(&access.actor, Target::Running)?;
            let running = &inner.running;
            let commit = commit.unwrap_or(running.history.last_id.saturating_sub(1));
            let mut tree = running.store.config_of(commit)?.ok_or(Error::NoSuchCommit)?;
            let list = Pattern::from(&Path::of(&[("graceful-shutdown", &[]), ("request", &[])]));
            let current = list.select(&running.tree);
            match requests {
                None if list.select(&tree) != current => return Err(Error::RequestsDiffer),
                None | Some(Requests::RollBack) => {}
                Some(Requests::Keep) => {
                    tree.carry_out(&[Instruction::Clear(list)])?;
                    current.into_iter().for_each(|(path, data)| tree.merge_at(&path.0, data));
                }
            }
            access.check_change(&running.tree, &tree)?;
            inner.change(&access.actor, tree, Some(&format!("rollback to commit {commit}")))?;
            Ok(commit)
        })
        .await
    }

    pub async fn discard_changes(&self) -> Result<(), Error> {
        self.transaction(|access, inner| {
            inner.check_turn(&access.actor, Target::Candidate)?;
            inner.set_candidate(inner.running.tree.clone());
            Ok(())
        })
        .await
    }

    /// The lock lasts until it is released, or until [`Datastore::end_session`].
    pub async fn lock(&self, target: Target) -> Result<(), Error> {
        self.transaction(move |Self { actor, .. }, inner| {
            inner.lock(actor, actor.session.ok_or(Error::NotLocked)?, target)
        })
        .await
    }

    pub async fn unlock(&self, target: Target) -> Result<(), Error> {
        self.transaction(move |Self { actor, .. }, inner| {
            let held = actor.session.filter(|&session| inner.unlock(session, target));
            held.map(drop).ok_or(Error::NotLocked)
        })
        .await
    }
}
