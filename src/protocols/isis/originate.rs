//! Originating LSPs (§7.3.5, §7.3.6, §7.3.16.1).
//!
//! Nothing here reacts to events. It works out which LSPs are wanted, and originates or purges
//! whatever differs from the database.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use super::Instance;
use super::codec::{Flags, Item, Level, Lsp, LspId, Summary};
use super::describe::Description;
use super::fragments::{Fragments, pack};
use crate::protocols::keys::Key;
use crate::time::Time;

const MIN_GENERATION_INTERVAL: Duration = Duration::from_millis(200);
const URGENT_BURST: u32 = 5;

/// Looks after our LSPs in one level.
#[derive(Default)]
pub struct Originator {
    /// What the database has been made to say. The keys are pseudonode numbers.
    said: BTreeMap<u8, (Description, Fragments)>,
    /// The key, lifetime and size that it was done with.
    terms: (Option<Key>, u16, usize),
    /// LSPs in our name of which a neighbor has shown us a newer instance, with its number.
    superseded: BTreeMap<LspId, u32>,
    needs_review: bool,
    next_allowed: Time,
    /// A LAN has another name, and routers that have not heard so may have no path over it.
    is_urgent: bool,
    /// That and the answer to a newer instance have their own limit, so no other change holds them up.
    next_urgent: Time,
    refresh_due: Time,
    pub deadline: Option<Time>,
    /// A change is waiting for its turn.
    is_behind: bool,
    left_out: usize,
}

impl Originator {
    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    /// The database has lost an LSP that may be wanted.
    pub fn review(&mut self) {
        self.needs_review = true;
    }
}

impl Instance {
    pub(super) fn own_ids(&self) -> RangeInclusive<LspId> {
        let system = self.local.system;
        system.node(0).fragment(0)..=system.node(u8::MAX).fragment(u8::MAX)
    }

    pub(super) fn is_behind(&self) -> bool {
        self.originators.iter().any(|it| it.is_behind) || self.is_superseded()
    }

    /// Whether a neighbor has an LSP in our name that is newer than our own.
    pub(super) fn is_superseded(&self) -> bool {
        self.originators.iter().any(|it| !it.superseded.is_empty())
    }

    /// A neighbor has this instance of an LSP. If it is ours and newer, we will go beyond it.
    pub(super) fn supersede(&mut self, level: Level, theirs: Summary) {
        let is_newer = match self.lsdb.get(level, theirs.id) {
            Some(ours) => theirs.compare(ours.lsp.summary).is_gt(),
            None => !theirs.is_purged() && theirs.sequence != 0,
        };
        if is_newer && theirs.id.node.system == self.local.system {
            let known = self.originators[level].superseded.entry(theirs.id).or_default();
            *known = theirs.sequence.max(*known);
        }
    }

    /// After a restart, only our old LSP says where a port that is shut leads.
    pub(super) fn recall_far_ends(&mut self, lsp: &Lsp) {
        for asked in lsp.items.iter().filter_map(Item::asked) {
            let circuit = self.circuits.values_mut().find(|it| it.index.0 == asked.circuit);
            if let Some(remote) = circuit.filter(|it| !it.is_lan()).map(|it| &mut it.remote) {
                remote.router_id = remote.router_id.or(asked.neighbor);
            }
        }
    }

    pub(super) fn originate(&mut self, now: Time, level: Level) {
        let (wanted, config) = (self.describe(level), &self.local.config);
        let key = config.keys(level).sending(self.date(now));
        let originator = &mut self.originators[level];
        originator.refresh_due = originator.refresh_due.min(now + config.lsp_refresh);
        let (signed_with, lifetime, mtu) = &originator.terms;
        let is_stale = originator.refresh_due <= now
            || (signed_with.as_ref(), *lifetime, *mtu)
                != (key, config.lsp_lifetime, config.lsp_mtu);
        let said = originator.said.iter().map(|(number, (description, _))| (number, description));
        let has_news = is_stale
            || originator.needs_review
            || !originator.superseded.is_empty()
            || !said.eq(&wanted);
        let is_urgent = originator.is_urgent || !originator.superseded.is_empty();
        let allowed = if is_urgent { originator.next_urgent } else { originator.next_allowed };
        originator.is_behind = has_news && now < allowed;
        if is_stale && !originator.is_behind {
            originator.terms = (key.cloned(), config.lsp_lifetime, config.lsp_mtu);
            originator.refresh_due = now + config.lsp_refresh;
        }
        originator.deadline =
            Some(if originator.is_behind { allowed } else { originator.refresh_due });
        originator.is_urgent &= originator.is_behind;
        if has_news && !originator.is_behind {
            (originator.next_allowed, originator.needs_review) =
                (now + MIN_GENERATION_INTERVAL, false);
            if is_urgent {
                // Unused turns are saved up, but only a few.
                let saved = (now - allowed).min(URGENT_BURST * MIN_GENERATION_INTERVAL);
                originator.next_urgent = now - saved + MIN_GENERATION_INTERVAL;
            }
            self.repack(level, wanted);
            self.reconcile(now, level, is_stale);
        }
    }

    fn repack(&mut self, level: Level, wanted: BTreeMap<u8, Description>) {
        let (room, originator) =
            (self.local.config.lsp_mtu - Lsp::OVERHEAD, &mut self.originators[level]);
        let (mut earlier, mut left_out) = (std::mem::take(&mut originator.said), 0);
        for (number, description) in wanted {
            let (_, before) = earlier.remove(&number).unwrap_or_default();
            let (fragments, count) = pack(&Vec::from_iter(description.items()), &before, room);
            originator.said.insert(number, (description, fragments));
            left_out += count;
        }
        if std::mem::replace(&mut originator.left_out, left_out) == 0 && left_out > 0 {
            tracing::error!(
                "{left_out} items do not fit in our IS-IS LSP in {level}; raise lsp-mtu"
            );
        }
    }

    /// Makes the database say what has been packed.
    fn reconcile(&mut self, now: Time, level: Level, renews_all: bool) {
        let superseded = std::mem::take(&mut self.originators[level].superseded);
        let Originator { said, terms: (key, lifetime, _), .. } = &self.originators[level];
        let wanted = said.iter().flat_map(|(&number, (description, fragments))| {
            let (node, flags) = (self.local.system.node(number), description.flags);
            // Only the first fragment's flags count, so the others need not change with them.
            let others = Flags { has_level_2: flags.has_level_2, ..Flags::default() };
            let flags = move |fragment| if fragment == 0 { flags } else { others };
            fragments.iter().map(move |(&it, items)| (node.fragment(it), (flags(it), items)))
        });
        let wanted = BTreeMap::from_iter(wanted);
        let held = self.lsdb.range(level, self.own_ids()).map(|entry| entry.lsp.summary.id);
        let ids = BTreeSet::from_iter(held.chain(wanted.keys().chain(superseded.keys()).copied()));
        let changed = ids.into_iter().filter_map(|id| {
            let (entry, wanted) = (self.lsdb.get(level, id), wanted.get(&id).copied());
            let held = entry.and_then(|entry| entry.live()).map(|lsp| (lsp.flags, &lsp.items));
            let shown = superseded.get(&id).copied();
            if held == wanted && shown.is_none() && !(renews_all && held.is_some()) {
                return None;
            }
            let last = entry.map(|entry| entry.lsp.summary.sequence).max(shown).unwrap_or(0);
            let summary = |sequence| Summary { lifetime: *lifetime, id, sequence, checksum: 0 };
            match wanted.zip(last.checked_add(1)) {
                Some(((flags, items), next)) => {
                    Some(Lsp::new(level, summary(next), flags, items.clone(), key.as_ref()))
                }
                // If the numbers have run out, they begin again once this purge is forgotten.
                None => (held.is_some() || shown.is_some())
                    .then(|| Lsp::purge(level, summary(last), key.as_ref())),
            }
        });
        Vec::from_iter(changed).into_iter().for_each(|lsp| self.install(now, lsp));
    }
}
