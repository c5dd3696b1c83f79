//! The LSPs that have used one resource of a request, and when each is to be asked to leave it.
//!
//! It follows the LSPs' state, so however one leaves, its request and its timeout end with it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::codec::LspId;
use super::lsp::Lsp;
use crate::drain::{LspReport, LspStatus, Urgency};
use crate::time::Time;

/// A head end without another path discards a request, so it is repeated: after this, and then
/// after twice as long, up to the second.
const ASK_AGAIN: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(30)];
/// Of the LSPs that have left, the last so many are listed.
const MAX_LISTED: usize = 10_000;

#[derive(Default)]
pub struct Ledger {
    urgency: Urgency,
    present: BTreeMap<LspId, Entry>,
    /// How many of those have to move.
    pub remaining: usize,
    /// Each entry's [`Entry::due`].
    timers: BTreeSet<(Time, LspId)>,
    gone: VecDeque<LspReport>,
}

struct Entry {
    report: LspReport,
    /// When to ask next, and how long to wait after that.
    next: Option<(Time, Duration)>,
    timeout: Option<Time>,
    /// A later LSP of its tunnel has come the same way, so that its going is no move.
    is_replaced: bool,
}

#[derive(Clone, Copy)]
pub enum Duty {
    Ask,
    Remove,
}

impl Entry {
    fn due(&self) -> Option<Time> {
        self.next.map(|(due, _)| due).into_iter().chain(self.timeout).min()
    }
}

impl Ledger {
    pub fn reports(&self) -> impl Iterator<Item = &LspReport> {
        self.gone.iter().chain(self.present.values().map(|entry| &entry.report))
    }

    pub fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(due, _)| due).filter(|_| self.urgency != Urgency::Refuse)
    }

    /// Notes an LSP that uses the resource, if it is new.
    pub fn enter(&mut self, now: Time, lsp: &Lsp, cannot_move: bool) {
        if self.present.contains_key(&lsp.id) {
            return;
        }
        // One that has been let through gets the time to come up. It is asked no more often than
        // the one that it replaces, since its head end has found no other way.
        let mut pause = ASK_AGAIN[0];
        let siblings = self.present.range_mut(lsp.id.session.lsps()).map(|(_, it)| it);
        for sibling in siblings.filter(|it| it.report.asked.is_some()) {
            sibling.is_replaced = true;
            pause = sibling.next.map_or(pause, |(_, longer)| longer.max(pause));
        }
        let status = if cannot_move { LspStatus::WillBeCut } else { LspStatus::Remaining };
        let report = LspReport { id: lsp.id.to_string(), name: lsp.name(), status, asked: None };
        let next = Some((now + pause, pause));
        self.present.insert(lsp.id, Entry { report, next, timeout: None, is_replaced: false });
        self.timers.insert((now + pause, lsp.id));
        self.remaining += usize::from(!cannot_move);
    }

    /// Notes an LSP that does not use the resource, if it did.
    pub fn strike(&mut self, id: LspId, is_removed: bool) {
        let Some(entry) = self.present.remove(&id) else { return };
        entry.due().map(|due| self.timers.remove(&(due, id)));
        self.remaining -= usize::from(entry.report.status == LspStatus::Remaining);
        if !entry.is_replaced || is_removed {
            let status = if is_removed { LspStatus::Removed } else { LspStatus::Moved };
            self.gone.push_back(LspReport { status, ..entry.report });
            self.gone.drain(..self.gone.len().saturating_sub(MAX_LISTED));
        }
    }

    /// Under a new order, all are asked at once.
    pub fn set_urgency(&mut self, now: Time, urgency: Urgency) {
        if std::mem::replace(&mut self.urgency, urgency) != urgency {
            for entry in self.present.values_mut() {
                (entry.next, entry.timeout) = (Some((now, ASK_AGAIN[0])), None);
            }
            self.timers = self.present.keys().map(|&id| (now, id)).collect();
        }
    }

    /// The next thing that it is time for. It counts as done.
    pub fn take_due(&mut self, now: Time) -> Option<(LspId, Duty)> {
        self.deadline().filter(|&due| due <= now)?;
        let (_, id) = self.timers.pop_first()?;
        let entry = self.present.get_mut(&id)?;
        let next = entry.next.take();
        if entry.timeout.take_if(|timeout| *timeout <= now).is_some() {
            return Some((id, Duty::Remove));
        }
        entry.report.asked.get_or_insert(now);
        if let (Some((_, pause)), LspStatus::Remaining) = (next, entry.report.status) {
            entry.next = Some((now + pause, (2 * pause).min(ASK_AGAIN[1])));
            if let Urgency::Evict(timeout) = self.urgency {
                entry.timeout.get_or_insert(now + timeout);
            }
        }
        self.timers.extend(entry.due().map(|due| (due, id)));
        Some((id, Duty::Ask))
    }
}
