//! What the protocols that switch labels share: one label space, and a way to follow the platform.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::dataplane::{Action, Egress, Egresses, Ingress, Label};

/// The `labels` of `ebb-mpls.yang`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct LabelRange {
    pub lowest: Label,
    pub highest: Label,
}

impl LabelRange {
    pub fn contains(self, label: Label) -> bool {
        (self.lowest..=self.highest).contains(&label)
    }

    fn len(self) -> u32 {
        (self.highest.0 + 1).saturating_sub(self.lowest.0)
    }
}

/// The router's labels for packets. They are the same on every interface.
pub struct LabelPool {
    range: LabelRange,
    /// Some may be from an earlier range.
    taken: BTreeSet<Label>,
    free: u32,
    /// Where in the range the search for the next one starts.
    offset: u32,
}

impl LabelPool {
    /// It starts where `seed` says, because the labels of an earlier run may still be on their way.
    pub fn new(seed: u64) -> Self {
        let range = LabelRange { lowest: Label(1), highest: Label(0) };
        Self { range, taken: BTreeSet::new(), free: 0, offset: seed as u32 }
    }

    pub fn range(&self) -> LabelRange {
        self.range
    }

    pub fn set_range(&mut self, range: LabelRange) {
        let taken = self.taken.iter().filter(|&&label| range.contains(label)).count();
        (self.range, self.free) = (range, range.len() - taken as u32);
    }

    pub fn is_exhausted(&self) -> bool {
        self.free == 0
    }

    /// Labels are taken in turn, so that one is not used again while stragglers have it.
    pub fn take(&mut self, will_do: impl Fn(Label) -> bool) -> Option<Label> {
        let LabelRange { lowest, highest } = self.range;
        let next = lowest.0 + (!self.is_exhausted()).then(|| self.offset % self.range.len())?;
        let mut labels = (next..=highest.0).chain(lowest.0..next).map(Label);
        let label = labels.find(|&label| will_do(label) && self.taken.insert(label))?;
        (self.offset, self.free) = (label.0 - lowest.0 + 1, self.free - 1);
        Some(label)
    }

    pub fn give_back(&mut self, label: Label) {
        self.free += u32::from(self.taken.remove(&label) && self.range.contains(label));
    }
}

/// The `forwarding` of `ebb-mpls.yang`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct ForwardingState {
    pub mpls: bool,
    pub problem: Option<String>,
    pub labels_in_use: u32,
}

impl ForwardingState {
    pub fn new(mpls: &Result<(), String>, labels_in_use: usize) -> Self {
        let problem = mpls.clone().err();
        Self { mpls: mpls.is_ok(), problem, labels_in_use: labels_in_use as u32 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Pending,
    Installed,
    Refused,
}

#[derive(Default)]
struct Entry {
    wanted: Egresses,
    installed: Egresses,
    is_refused: bool,
}

/// What one protocol has asked the platform to do with labelled packets, and what it has done.
#[derive(Default)]
pub struct Table {
    entries: BTreeMap<Ingress, Entry>,
    /// Entries whose removal the platform has yet to confirm.
    leaving: BTreeMap<Ingress, Egresses>,
    actions: Vec<Action>,
}

impl Table {
    /// With no egress, the entry is removed.
    pub fn set(&mut self, ingress: Ingress, egresses: Egresses) {
        if *self.wanted(&ingress) == egresses {
            return;
        }
        self.actions.push(Action::Switch(ingress.clone(), egresses.clone()));
        if !egresses.is_empty() {
            let entry = self.entries.entry(ingress).or_default();
            (entry.wanted, entry.is_refused) = (egresses, false);
        } else if let Some(Entry { wanted, installed, .. }) = self.entries.remove(&ingress) {
            self.leaving.entry(ingress).or_default().extend(wanted.into_iter().chain(installed));
        }
    }

    pub fn wanted(&self, ingress: &Ingress) -> &Egresses {
        static NONE: Egresses = Egresses::new();
        self.entries.get(ingress).map_or(&NONE, |entry| &entry.wanted)
    }

    /// Takes the platform's answer to one [`Action::Switch`].
    pub fn note(&mut self, ingress: &Ingress, egresses: &Egresses, is_done: bool) {
        if is_done && (egresses.is_empty() || self.wanted(ingress) == egresses) {
            self.leaving.remove(ingress);
        }
        match self.entries.get_mut(ingress) {
            Some(entry) if is_done => {
                (entry.installed, entry.is_refused) = (egresses.clone(), false);
            }
            Some(entry) => entry.is_refused = entry.wanted == *egresses,
            None => {}
        }
    }

    pub fn is_present(&self, ingress: &Ingress) -> bool {
        self.entries.get(ingress).is_some_and(|it| !it.installed.is_empty())
    }

    /// Whether the platform has no entry for it at all, and has refused to make one.
    pub fn is_absent(&self, ingress: &Ingress) -> bool {
        self.entries.get(ingress).is_some_and(|it| it.is_refused && it.installed.is_empty())
    }

    pub fn status(&self, ingress: &Ingress, egress: &Egress) -> Status {
        match self.entries.get(ingress) {
            Some(entry) if entry.is_refused => Status::Refused,
            Some(entry) if entry.installed.contains(egress) => Status::Installed,
            _ => Status::Pending,
        }
    }

    /// How many entries have such an egress, or may still have it in the platform.
    pub fn count(&self, is_meant: impl Fn(&Egress) -> bool) -> usize {
        let has_it = |egresses: &Egresses| egresses.iter().any(&is_meant);
        let entries =
            self.entries.values().filter(|it| has_it(&it.wanted) || has_it(&it.installed));
        entries.count() + self.leaving.values().filter(|it| has_it(it)).count()
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(lowest: u32, highest: u32) -> LabelRange {
        LabelRange { lowest: Label(lowest), highest: Label(highest) }
    }

    #[test]
    fn labels_are_taken_in_turn_and_never_twice() {
        let mut pool = LabelPool::new(0);
        pool.set_range(range(16, 18));
        assert_eq!(pool.take(|_| true), Some(Label(16)));
        pool.give_back(Label(16));
        let labels = [(); 4].map(|()| pool.take(|_| true).map(|label| label.0));
        assert_eq!(labels, [Some(17), Some(18), Some(16), None]);
    }

    #[test]
    fn a_label_of_an_earlier_range_makes_no_room_in_the_new_one() {
        let mut pool = LabelPool::new(0);
        pool.set_range(range(16, 17));
        let [first, _] = [(); 2].map(|()| pool.take(|_| true).unwrap());
        pool.set_range(range(17, 17));
        pool.give_back(first);
        assert!(pool.is_exhausted());
    }

    #[test]
    fn a_removed_entry_counts_until_the_platform_has_removed_it_too() {
        let (mut table, ingress) = (Table::default(), Ingress::Label(Label(16)));
        table.set(ingress.clone(), [Egress::Local].into());
        table.set(ingress.clone(), Egresses::new());
        table.note(&ingress, &[Egress::Local].into(), true);
        table.note(&ingress, &Egresses::new(), false);
        assert_eq!(table.count(|_| true), 1);
        table.note(&ingress, &Egresses::new(), true);
        assert_eq!(table.count(|_| true), 0);
    }
}
