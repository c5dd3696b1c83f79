//! The update process: LSPs, sequence number PDUs and ageing (§7.3.15 to §7.3.17).

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::time::Duration;

use jiff::Timestamp;

use super::circuit::Circuit;
use super::codec::{Level, Lsp, LspId, Snp, Summary, SystemId};
use super::discard::{Discard, Mismatch};
use super::lsdb::Lsdb;
use super::{Instance, Local};
use crate::dataplane::IfName;
use crate::time::Time;

/// So many LSPs go out at once, and then there is a pause, to spare the neighbors' queues.
const BURST: usize = 32;
const PAUSE: Duration = Duration::from_millis(10);
/// A newcomer drops LSPs from routers that it has not met yet, so a second CSNP soon follows the first.
const SECOND_CSNP: Duration = Duration::from_secs(1);

/// What a circuit has to send in one level.
#[derive(Default)]
pub struct Queues {
    /// With `unacknowledged`, these are the SRM flags.
    unsent: BTreeSet<LspId>,
    /// Each with when it is sent again. A LAN has none: there the CSNPs show what is missing.
    unacknowledged: BTreeMap<LspId, Time>,
    next_burst: Time,
    /// The SSN flags: acknowledgments and requests for the next PSNP.
    mentions: BTreeMap<LspId, Summary>,
    csnp_due: Option<Time>,
    has_newcomer: bool,
}

impl Queues {
    /// Brings the next CSNPs forward, if they are due later than this.
    pub fn list_by(&mut self, latest: Time) {
        self.csnp_due = self.csnp_due.map(|due| due.min(latest));
    }

    /// For a new adjacency (§7.3.17).
    pub fn greet(&mut self, now: Time, lsps: impl Iterator<Item = LspId>) {
        self.unsent.extend(lsps);
        (self.csnp_due, self.has_newcomer) = (Some(now), true);
    }

    /// For a new instance.
    fn send(&mut self, id: LspId) {
        self.forget(id);
        self.unsent.insert(id);
    }

    /// For one that the neighbor lacks. It may be on its way.
    fn offer(&mut self, id: LspId) {
        self.mentions.remove(&id);
        if !self.unacknowledged.contains_key(&id) {
            self.unsent.insert(id);
        }
    }

    fn forget(&mut self, id: LspId) {
        self.unsent.remove(&id);
        self.unacknowledged.remove(&id);
        self.mentions.remove(&id);
    }

    fn mention(&mut self, summary: Summary) {
        self.forget(summary.id);
        self.mentions.insert(summary.id, summary);
    }

    /// Whether a neighbor may yet lack one of some LSPs.
    pub fn owes(&self, ids: impl RangeBounds<LspId> + Clone) -> bool {
        self.unsent.range(ids.clone()).next().is_some()
            || self.unacknowledged.range(ids).next().is_some()
    }

    pub fn deadline(&self) -> Option<Time> {
        let burst = self.unsent.first().map(|_| self.next_burst);
        self.unacknowledged.values().copied().chain(burst).chain(self.csnp_due).min()
    }

    fn take_burst(&mut self, now: Time) -> Vec<LspId> {
        let overdue = self.unacknowledged.extract_if(.., |_, due| *due <= now);
        self.unsent.extend(overdue.map(|(id, _)| id));
        let allowed = if now < self.next_burst { 0 } else { BURST };
        let burst = Vec::from_iter(std::iter::from_fn(|| self.unsent.pop_first()).take(allowed));
        if burst.len() == BURST {
            self.next_burst = now + PAUSE;
        }
        burst
    }
}

impl Instance {
    /// §7.3.15.1.
    pub(super) fn receive_lsp(
        &mut self,
        now: Time,
        from: &IfName,
        lsp: Lsp,
    ) -> Result<(), Discard> {
        let (level, summary) = (lsp.level, lsp.summary);
        let held = self.lsdb.get(level, summary.id).map(|entry| entry.lsp.summary);
        let order = held.map_or(Ordering::Greater, |held| summary.compare(held));
        // §7.3.16.4: the purge of an LSP that we never had is only acknowledged.
        if order.is_gt() && (held.is_some() || !summary.is_purged()) {
            if !self.lsdb.has_room_for(&lsp) {
                return Err(Discard::DatabaseFull);
            } else if summary.id.node.system == self.local.system {
                self.supersede(level, summary);
                self.recall_far_ends(&lsp);
            } else {
                self.install(now, lsp);
            }
        }
        if let Some(circuit) = self.circuits.get_mut(from) {
            let (is_lan, queues) = (circuit.is_lan(), &mut circuit.sides[level].queues);
            match order {
                Ordering::Less => queues.offer(summary.id),
                _ if is_lan => queues.forget(summary.id),
                _ => queues.mention(summary),
            }
        }
        Ok(())
    }

    /// Puts an LSP in the database, and on its way to all neighbors.
    pub(super) fn install(&mut self, now: Time, lsp: Lsp) {
        let sides = self.circuits.values_mut().map(|circuit| &mut circuit.sides[lsp.level]);
        sides
            .filter(|side| side.up().next().is_some())
            .for_each(|it| it.queues.send(lsp.summary.id));
        if self.lsdb.install(now, lsp) {
            self.spf_timer.schedule(now);
        }
    }

    /// §7.3.16.4.
    pub(super) fn purge_expired(&mut self, now: Time) {
        while let Some(&Lsp { level, summary, .. }) = self.lsdb.expired(now) {
            if summary.is_purged() {
                self.lsdb.remove(level, summary.id);
            } else {
                let key = self.local.config.keys(level).sending(self.date(now));
                self.install(now, Lsp::purge(level, summary, key));
            }
            if summary.id.node.system == self.local.system {
                self.originators[level].review();
            }
        }
    }
}

impl Circuit {
    /// §7.3.15.2.
    pub fn receive_snp(&mut self, now: Time, own: SystemId, lsdb: &Lsdb, snp: &Snp) {
        let (is_lan, side) = (self.is_lan(), &mut self.sides[snp.level]);
        if is_lan && snp.range.is_none() && !side.election.is_won_by(own) {
            return;
        }
        for &theirs in &snp.summaries {
            match lsdb.get(snp.level, theirs.id).map(|entry| entry.summary(now)) {
                Some(ours) => match theirs.compare(ours) {
                    Ordering::Less => side.queues.offer(ours.id),
                    Ordering::Equal if is_lan => {}
                    Ordering::Equal => side.queues.forget(ours.id),
                    // Not every router orders by checksum, but all answer a lower number.
                    Ordering::Greater
                        if theirs.sequence == ours.sequence && !theirs.is_purged() =>
                    {
                        side.queues.mention(Summary { sequence: 0, ..ours });
                    }
                    Ordering::Greater => side.queues.mention(ours),
                },
                None if theirs.is_purged() || theirs.sequence == 0 => {}
                None => side.queues.mention(Summary { sequence: 0, ..theirs }),
            }
        }
        let listed = BTreeSet::from_iter(snp.summaries.iter().map(|it| it.id));
        let covered = snp.range.iter().flat_map(|range| lsdb.range(snp.level, range.clone()));
        let ids = covered.filter_map(|entry| Some(entry.live()?.summary.id));
        ids.filter(|id| !listed.contains(id)).for_each(|id| side.queues.offer(id));
    }

    /// Sends what is queued.
    pub fn flood(&mut self, now: Time, local: &Local, date: Timestamp, lsdb: &Lsdb) {
        let Some(link) = self.link() else { return };
        for level in self.levels.each() {
            self.send_lsps(now, level, link.capacity(), lsdb);
            let (source, capacity) = (local.system, Snp::capacity(link.room()));
            let mut snps = self.take_csnps(now, source, level, capacity, lsdb);
            let mentions = std::mem::take(&mut self.sides[level].queues.mentions);
            let mentions = Vec::from_iter(mentions.into_values());
            let partial = |it: &[Summary]| Snp { level, source, range: None, summaries: it.into() };
            snps.extend(mentions.chunks(capacity).map(partial));
            for snp in snps {
                self.send(Some(level), snp.encode(local.config.keys(level).sending(date)));
            }
        }
    }

    fn send_lsps(&mut self, now: Time, level: Level, capacity: usize, lsdb: &Lsdb) {
        for id in self.sides[level].queues.take_burst(now) {
            let Some(entry) = lsdb.get(level, id) else { continue };
            match entry.lsp.size() {
                length if length > capacity => {
                    self.note_mismatch(now, Mismatch::Mtu { id, length, capacity });
                }
                _ => self.send(Some(level), entry.lsp.encode(entry.summary(now).lifetime)),
            }
            if !self.is_lan() {
                let again = now + self.config.lsp_retransmit_interval;
                self.sides[level].queues.unacknowledged.insert(id, again);
            }
        }
    }

    /// The whole database, if it is our turn to list it. The ranges leave no gap.
    fn take_csnps(
        &mut self,
        now: Time,
        source: SystemId,
        level: Level,
        capacity: usize,
        lsdb: &Lsdb,
    ) -> Vec<Snp> {
        let (is_lan, side) = (self.is_lan(), &mut self.sides[level]);
        let Some(due) = side.queues.csnp_due.as_mut().filter(|due| **due <= now) else {
            return Vec::new();
        };
        let is_first = std::mem::take(&mut side.queues.has_newcomer);
        *due = now + if is_first && is_lan { SECOND_CSNP } else { self.config.csnp_interval };
        if is_lan && !side.election.is_won_by(source) {
            return Vec::new();
        }
        let all = Vec::from_iter(lsdb.range(level, ..).map(|entry| entry.summary(now)));
        let snps = all.chunks(capacity).enumerate().map(|(place, summaries)| {
            let start = if place == 0 { 0 } else { summaries[0].id.into() };
            let end = all.get((place + 1) * capacity).map_or(u64::MAX, |it| u64::from(it.id) - 1);
            Snp {
                level,
                source,
                range: Some(start.into()..=end.into()),
                summaries: summaries.into(),
            }
        });
        snps.collect()
    }
}
