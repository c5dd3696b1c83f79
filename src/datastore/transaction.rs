//! Whose turn it is to change the configuration: the candidate, the locks, and the commit that
//! waits to be confirmed (RFC 6241 §8.3 and §8.4).

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use super::events::About;
use super::locks::Locks;
use super::running::{Circumstances, Running};
use super::{Actor, Error, SessionId, Target};
use crate::model::{Tree, state};

/// A longer time is taken as this. It is the most that NETCONF can ask for.
const MAX_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

/// Nothing else bounds the candidate, since its lists' limits are checked only at a commit.
const MAX_CANDIDATE_BYTES: usize = 32 << 20;

/// The terms of a commit that is undone unless it is confirmed.
#[derive(Clone, Debug)]
pub struct Trial {
    pub timeout: Duration,
    /// With one, the commit outlives its session, and whoever has the ID may settle it.
    pub id: Option<String>,
}

impl Trial {
    /// The same in NETCONF and in gNMI.
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);
}

pub struct Pending {
    pub actor: Actor,
    pub id: Option<String>,
    pub deadline: Instant,
    date: Timestamp,
    pub fallback: Tree,
}

pub struct Transactions {
    pub running: Running,
    /// `None` while it is the same as `running`.
    candidate: Option<Tree>,
    pub locks: Locks,
    pub pending: Option<Pending>,
}

impl Transactions {
    pub fn new(running: Running) -> Self {
        Self { running, candidate: None, locks: Locks::default(), pending: None }
    }

    pub fn tree(&self, target: Target) -> &Tree {
        let candidate = self.candidate.as_ref().filter(|_| target == Target::Candidate);
        candidate.unwrap_or(&self.running.tree)
    }

    pub fn set_candidate(&mut self, tree: Tree) {
        self.candidate = Some(tree).filter(|tree| *tree != self.running.tree);
    }

    pub fn edit_candidate(&mut self, tree: Tree) -> Result<(), Error> {
        let size = tree.size();
        if size > MAX_CANDIDATE_BYTES && size > self.tree(Target::Candidate).size() {
            return Err(Error::CandidateTooLarge);
        }
        self.set_candidate(tree);
        Ok(())
    }

    /// The candidate follows running, and a locked one must lose none of its edits by that.
    fn check_candidate(&self, actor: &Actor, running: &Tree) -> Result<(), Error> {
        match &self.candidate {
            Some(candidate)
                if candidate != running && self.running.tree.is_contested(candidate, running) =>
            {
                self.locks.check(Target::Candidate, actor.session)
            }
            _ => Ok(()),
        }
    }

    /// Refuses if it is another's turn to change `target`.
    pub fn check_turn(&self, actor: &Actor, target: Target) -> Result<(), Error> {
        self.locks.check(target, actor.session)?;
        match self.pending.as_ref().map(|pending| pending.actor.session) {
            Some(owner)
                if target == Target::Running && (owner.is_none() || owner != actor.session) =>
            {
                Err(Error::Unconfirmed(owner))
            }
            _ => Ok(()),
        }
    }

    /// The pending commit, if `actor` may settle it with this ID (§8.4.5.1).
    pub fn claim(&self, actor: &Actor, id: Option<&str>) -> Result<&Pending, Error> {
        let pending = self.pending.as_ref().ok_or(Error::NothingPending)?;
        self.locks.check(Target::Running, actor.session)?;
        match (&pending.id, id) {
            (Some(ours), Some(id)) if ours.as_bytes().ct_eq(id.as_bytes()).into() => Ok(pending),
            (_, Some(_)) => Err(Error::WrongId),
            (None, None) if pending.actor.session == actor.session => Ok(pending),
            (Some(_), None) => Err(Error::IdNeeded),
            (None, None) => Err(Error::Unconfirmed(pending.actor.session)),
        }
    }

    /// Makes `tree` the running configuration. A pending commit stays pending, and includes it.
    pub fn change(&mut self, actor: &Actor, tree: Tree, remark: Option<&str>) -> Result<(), Error> {
        if tree == self.running.tree {
            return Ok(());
        }
        self.check_candidate(actor, &tree)?;
        let fallback = self.pending.as_ref().map(|pending| pending.fallback.clone());
        let how = Circumstances { actor, remark, fallback: fallback.as_ref() };
        self.with_candidate_following(|running| running.commit(tree, how))
    }

    /// The same, but a pending commit is confirmed, or with `trial` is begun or extended.
    pub fn commit(&mut self, actor: &Actor, tree: Tree, trial: Option<Trial>) -> Result<(), Error> {
        let earlier = self.pending.as_ref().map(|pending| pending.fallback.clone());
        if earlier.is_none() && trial.is_none() {
            return self.change(actor, tree, None);
        }
        self.check_candidate(actor, &tree)?;
        let event = if earlier.is_some() { "extend" } else { "start" };
        let fallback = earlier.unwrap_or_else(|| self.running.tree.clone());
        let how = Circumstances {
            actor,
            remark: trial.as_ref().map(|_| "to be confirmed"),
            fallback: trial.as_ref().map(|_| &fallback),
        };
        self.with_candidate_following(|running| running.commit(tree, how))?;
        let earlier_id = self.pending.take().and_then(|pending| pending.id);
        let Some(Trial { timeout, id }) = trial else {
            tracing::info!("commit {} was confirmed by {actor}", self.running.history.last_id);
            self.announce(Some(actor), "complete", None);
            return Ok(());
        };
        let timeout = timeout.min(MAX_TIMEOUT);
        self.pending = Some(Pending {
            actor: actor.clone(),
            id: id.or(earlier_id),
            deadline: Instant::now() + timeout,
            date: Timestamp::now().checked_add(timeout).unwrap_or(Timestamp::MAX),
            fallback,
        });
        self.announce(Some(actor), event, Some(timeout));
        Ok(())
    }

    /// Undoes the pending commit. Without an actor, its time has run out.
    pub fn cancel(&mut self, actor: Option<&Actor>, remark: &str) -> Result<(), Error> {
        let Pending { fallback, .. } = self.pending.take().ok_or(Error::NothingPending)?;
        self.announce(actor, if actor.is_some() { "cancel" } else { "timeout" }, None);
        let agent = Actor::agent();
        self.with_candidate_following(|running| {
            running.fall_back(fallback, actor.unwrap_or(&agent), remark)
        })
    }

    /// Otherwise a later commit of the candidate would undo this change, and with it a drain.
    fn with_candidate_following(
        &mut self,
        change: impl FnOnce(&mut Running) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let before = self.running.tree.clone();
        change(&mut self.running)?;
        if let Some(mut candidate) = self.candidate.take().filter(|it| *it != self.running.tree) {
            candidate.follow(&before, &self.running.tree);
            self.set_candidate(candidate);
        }
        Ok(())
    }

    fn announce(&self, actor: Option<&Actor>, event: &str, timeout: Option<Duration>) {
        let mut content = actor.map_or(json!({}), Actor::session_parameters);
        content["confirm-event"] = json!(event);
        content["timeout"] = json!(timeout.map(|timeout| timeout.as_secs()));
        self.running.events.publish("netconf-confirmed-commit", content, About::Nothing);
    }

    pub fn lock(&mut self, actor: &Actor, session: SessionId, target: Target) -> Result<(), Error> {
        self.locks.check(target, None)?;
        self.check_turn(actor, target)?;
        if target == Target::Candidate && self.candidate.is_some() {
            return Err(Error::CandidateModified);
        }
        self.locks.take(target, session);
        Ok(())
    }

    /// §8.3.5.2: the changes to the candidate go with its lock.
    pub fn unlock(&mut self, session: SessionId, target: Target) -> bool {
        let was_held = self.locks.release(target, session);
        self.candidate.take_if(|_| was_held && target == Target::Candidate);
        was_held
    }

    pub fn end_session(&mut self, session: SessionId) -> Result<(), Error> {
        self.unlock(session, Target::Running);
        self.unlock(session, Target::Candidate);
        match &mut self.pending {
            Some(Pending { actor, id: None, .. }) if actor.session == Some(session) => {
                let actor = actor.clone();
                self.cancel(Some(&actor), "the session ended before its commit was confirmed")?;
            }
            Some(Pending { actor, .. }) => drop(actor.session.take_if(|owner| *owner == session)),
            None => {}
        }
        Ok(())
    }

    /// The history, the pending commit and the locks.
    pub fn state(&self) -> Tree {
        let pending = self.pending.as_ref().map(|Pending { actor, id, date, .. }| {
            let mut json = json!(actor);
            (json["id"], json["deadline"]) = (json!(id), json!(state::date(*date)));
            json
        });
        self.running.history.tree.merged(&state::from_json(&json!({
            "management": {"history": {"pending": pending}},
            "netconf-state": {"datastores": {"datastore": self.locks.state()}},
        })))
    }
}
