//! What a protocol that switches labels has asked of the platform, and what that has done.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::dataplane::{Action, Egress, Egresses, Ingress};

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
    use crate::dataplane::Label;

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
