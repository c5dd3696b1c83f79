//! The bandwidth that LSPs have on one link, and who must give way (RFC 3209 §2.5, §4.7.3).

use std::collections::{BTreeMap, BTreeSet};

use super::codec::{LspId, Session};
use crate::dataplane::Label;
use crate::topology::{Bandwidth, Priority};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    pub bandwidth: Bandwidth,
    pub holding: Priority,
    /// Those of one tunnel that have the SE style count once, by the largest.
    pub is_shared: bool,
}

/// The LSPs that leave on a link.
#[derive(Default)]
pub struct Reservations {
    claims: BTreeMap<LspId, Claim>,
    /// What is held at each priority or a stronger one.
    held: [Bandwidth; 8],
    /// Where the link has channels, the ones that its far end has given out.
    pub channels: BTreeMap<LspId, Label>,
}

fn total<'a>(claims: impl Iterator<Item = &'a Claim> + Clone, priority: Priority) -> Bandwidth {
    let claims = claims.filter(|claim| claim.holding <= priority);
    let shared = claims.clone().filter(|claim| claim.is_shared).map(|claim| claim.bandwidth).max();
    claims.filter(|claim| !claim.is_shared).map(|claim| claim.bandwidth).chain(shared).sum()
}

impl Reservations {
    pub fn lsps(&self) -> impl ExactSizeIterator<Item = LspId> {
        self.claims.keys().copied()
    }

    pub fn contains(&self, lsp: LspId) -> bool {
        self.claims.contains_key(&lsp)
    }

    pub fn has_session(&self, session: Session) -> bool {
        self.claims.range(session.lsps()).next().is_some()
    }

    pub fn held(&self, priority: Priority) -> Bandwidth {
        self.held[priority.index()]
    }

    fn held_by(&self, session: Session, priority: Priority) -> Bandwidth {
        total(self.claims.range(session.lsps()).map(|(_, claim)| claim), priority)
    }

    /// How much more would be held at `priority` if `lsp` had `claim`, at that priority.
    pub fn growth(&self, lsp: LspId, claim: Claim, priority: Priority) -> Bandwidth {
        let others = self.claims.range(lsp.session.lsps()).filter(|(other, _)| **other != lsp);
        let claim = Claim { holding: priority, ..claim };
        total(others.map(|(_, claim)| claim).chain([&claim]), priority)
            - self.held_by(lsp.session, priority)
    }

    /// `None` gives it all back.
    pub fn set(&mut self, lsp: LspId, claim: Option<Claim>) {
        let before = Priority::each(|priority| self.held_by(lsp.session, priority));
        match claim {
            Some(claim) => drop(self.claims.insert(lsp, claim)),
            None => drop((self.claims.remove(&lsp), self.channels.remove(&lsp))),
        }
        self.held = Priority::each(|priority| {
            self.held(priority) - before[priority.index()] + self.held_by(lsp.session, priority)
        });
    }

    /// Takes the claims of the weakest LSPs until the rest fit, and names them.
    pub fn preempt(
        &mut self,
        for_session: Session,
        setup: Priority,
        capacity: Bandwidth,
    ) -> BTreeSet<LspId> {
        let mut victims = BTreeSet::new();
        while self.held(Priority::WEAKEST) > capacity {
            let weaker = self.claims.iter().filter(|(lsp, claim)| {
                claim.holding > setup
                    && claim.bandwidth > Bandwidth::ZERO
                    && lsp.session != for_session
            });
            let weakest = weaker.max_by_key(|(_, claim)| (claim.holding, claim.bandwidth));
            let Some((&victim, _)) = weakest else { break };
            self.set(victim, None);
            victims.insert(victim);
        }
        victims
    }
}
