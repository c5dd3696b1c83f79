//! What sessions have locked (RFC 6241 §7.5).

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::{Value as Json, json};

use super::{Error, SessionId, Target};
use crate::model::state::date;

#[derive(Default)]
pub struct Locks(BTreeMap<Target, (SessionId, Timestamp)>);

impl Locks {
    /// Refuses if anyone but `session` holds the lock.
    pub fn check(&self, target: Target, session: Option<SessionId>) -> Result<(), Error> {
        match self.0.get(&target) {
            Some(&(holder, _)) if Some(holder) != session => Err(Error::Locked(holder)),
            _ => Ok(()),
        }
    }

    pub fn holders(&self) -> BTreeSet<SessionId> {
        self.0.values().map(|&(holder, _)| holder).collect()
    }

    pub fn take(&mut self, target: Target, session: SessionId) {
        self.0.insert(target, (session, Timestamp::now()));
    }

    /// Says whether `session` held it.
    pub fn release(&mut self, target: Target, session: SessionId) -> bool {
        self.0.extract_if(target..=target, |_, (holder, _)| *holder == session).count() > 0
    }

    /// The `datastore` list of RFC 6022.
    pub fn state(&self) -> Json {
        let entries = [(Target::Running, "running"), (Target::Candidate, "candidate")];
        json!(entries.map(|(target, name)| {
            let lock = self.0.get(&target).map(|&(holder, time)| {
                json!({"global-lock": {"locked-by-session": holder, "locked-time": date(time)}})
            });
            json!({"name": name, "locks": lock})
        }))
    }
}
