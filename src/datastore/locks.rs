//! Sessions, and what they have locked (RFC 6241 §7.5).

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};

use super::{Error, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionId(pub u32);

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One who may hold locks. Dropping it releases them, so no way of ending can leave one behind.
pub struct Session(Arc<SessionId>);

pub type Holder = Weak<SessionId>;

impl Session {
    pub fn new(id: SessionId) -> Self {
        Self(Arc::new(id))
    }

    pub fn id(&self) -> SessionId {
        *self.0
    }

    pub(super) fn holder(&self) -> Holder {
        Arc::downgrade(&self.0)
    }
}

#[derive(Default)]
pub struct Locks(BTreeMap<Target, Holder>);

impl Locks {
    fn holder(&self, target: Target) -> Option<SessionId> {
        self.0.get(&target)?.upgrade().map(|id| *id)
    }

    /// Refuses if anyone but `session` holds the lock.
    pub fn check(&self, target: Target, session: Option<SessionId>) -> Result<(), Error> {
        match self.holder(target) {
            Some(holder) if Some(holder) != session => Err(Error::Locked(holder)),
            _ => Ok(()),
        }
    }

    pub fn take(&mut self, target: Target, holder: Holder) {
        self.0.insert(target, holder);
    }

    pub fn release(&mut self, target: Target, session: SessionId) -> Result<(), Error> {
        if self.holder(target) != Some(session) {
            return Err(Error::NotLocked);
        }
        self.0.remove(&target);
        Ok(())
    }

    /// Forgets the locks of sessions that have ended, and says which they were.
    pub fn reap(&mut self) -> Vec<Target> {
        self.0
            .extract_if(.., |_, holder| holder.strong_count() == 0)
            .map(|(target, _)| target)
            .collect()
    }
}
