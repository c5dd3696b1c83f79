//! The difference between two trees.

use std::collections::BTreeSet;

use super::{Data, Kind, Path, Step, Tree};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Delta {
    /// A leaf or leaf-list is new, or has a new value.
    Set(Path, Data),
    /// A leaf, list entry or presence container has gone. This is what it held.
    Delete(Path, Data),
}

/// One difference, at the highest node that has it: a new list entry is a single one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub path: Path,
    /// Both are `None` for a list entry that has only moved.
    pub before: Option<Data>,
    pub after: Option<Data>,
}

impl Tree {
    /// How `after` differs from `self`, the order of lists included.
    pub fn differences(&self, after: &Self) -> Vec<Difference> {
        let mut found = Vec::new();
        self.differences_at(&Path::default(), after, &mut found);
        found
    }

    fn differences_at(&self, parent: &Path, after: &Self, found: &mut Vec<Difference>) {
        let empty = Self::default();
        for (step, before, after) in self.differing(after) {
            let path = parent.join(step.clone());
            let inside = |data| Self::inside(step, data, &empty);
            match inside(before).zip(inside(after)) {
                Some((before, after)) => before.differences_at(&path, after, found),
                None => {
                    found.push(Difference { path, before: before.cloned(), after: after.cloned() })
                }
            }
        }
        let was = self.order().iter().filter(|step| after.get(step).is_some());
        let is = after.order().iter().filter(|step| self.get(step).is_some());
        for (_, step) in was.zip(is).filter(|(was, is)| was != is) {
            found.push(Difference { path: parent.join(step.clone()), before: None, after: None });
        }
    }

    /// The children of a node. A structural container has them even when it is absent.
    fn inside<'a>(step: &Step, data: Option<&'a Data>, empty: &'a Self) -> Option<&'a Self> {
        data.and_then(Data::as_tree).or(step.node.is_structural().then_some(empty))
    }

    /// The children in which `self` and `other` differ, with each one's data.
    pub(super) fn differing<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Step, Option<&'a Data>, Option<&'a Data>)> {
        let (mut found, mut shared) = (Vec::new(), 0);
        for (step, ours, theirs) in self.beside(other) {
            shared += usize::from(theirs.is_some());
            found.extend((Some(ours) != theirs).then_some((step, Some(ours), theirs)));
        }
        let new = other.beside(self).filter(|(.., ours)| ours.is_none()).take(other.len() - shared);
        found.into_iter().chain(new.map(|(step, theirs, _)| (step, None, Some(theirs))))
    }

    /// Whether `ours` and `theirs` both depart from `self` at one place, and not in the same way.
    pub fn is_contested(&self, ours: &Self, theirs: &Self) -> bool {
        let empty = Self::default();
        self.differing(ours).any(|(step, base, our)| {
            let their = theirs.get(step);
            match [base, our, their].map(|data| Self::inside(step, data, &empty)) {
                _ if their == base || their == our => false,
                [Some(base), Some(our), Some(their)] => base.is_contested(our, their),
                _ => true,
            }
        })
    }

    /// What turns `self` into `after`.
    pub fn diff(&self, after: &Self) -> Vec<Delta> {
        let mut deltas = Vec::new();
        self.diff_at(&Path::default(), after, &mut deltas);
        deltas
    }

    /// The same for `states`, before and after, each merged into its one of `configs`.
    pub fn diff_merged(configs: &[Self; 2], states: &[Self; 2]) -> Vec<Delta> {
        // Merging into a list copies it, and comparing walks it. If each of many small changes of
        // state did that to a long one, their time would grow with the square of its length.
        let configs = match configs {
            [config, same] if config == same => {
                let touched = config.within(&states[0]).merged(&config.within(&states[1]));
                &[touched.clone(), touched]
            }
            changed => changed,
        };
        configs[0].merged(&states[0]).diff(&configs[1].merged(&states[1]))
    }

    fn diff_at(&self, parent: &Path, after: &Self, deltas: &mut Vec<Delta>) {
        let empty = Self::default();
        for (step, before, after) in self.differing(after) {
            let path = parent.join(step.clone());
            match (before, after) {
                (Some(Data::Tree(before)), None) if step.node.is_structural() => {
                    before.diff_at(&path, &empty, deltas)
                }
                (before, Some(Data::Tree(after))) => {
                    before.and_then(Data::as_tree).unwrap_or(&empty).diff_at(&path, after, deltas);
                }
                (_, Some(leaf)) => deltas.push(Delta::Set(path, leaf.clone())),
                (gone, None) => deltas.extend(gone.map(|gone| Delta::Delete(path, gone.clone()))),
            }
        }
    }

    /// Follows the change from `before` to `after`, except where `self` has itself departed from
    /// `before`.
    pub fn follow(&mut self, before: &Self, after: &Self) {
        let has_own_order = self.order() != before.order();
        for (step, before, after) in before.differing(after) {
            self.update(step, |ours| Self::followed(step, ours, before, after));
        }
        if !has_own_order {
            self.order_like(after.order());
        }
    }

    fn followed(
        step: &Step,
        ours: Option<Data>,
        before: Option<&Data>,
        after: Option<&Data>,
    ) -> Option<Data> {
        let empty = Self::default();
        let [our_tree, before_tree, after_tree] =
            [ours.as_ref(), before, after].map(|data| Self::inside(step, data, &empty));
        match (our_tree, after_tree) {
            _ if ours.as_ref() == before => after.cloned(),
            _ if matches!(step.node.kind, Kind::LeafList(_)) => {
                let [ours, before, after] = [ours.as_ref(), before, after].map(|data| match data {
                    Some(Data::LeafList(values)) => values.clone(),
                    _ => BTreeSet::new(),
                });
                Some(Data::LeafList(&(&ours - &(&before - &after)) | &(&after - &before)))
            }
            // Changing something inside an entry is no wish to bring the entry back.
            (Some(_), None) => None,
            (Some(our_tree), Some(after_tree)) => {
                let mut tree = our_tree.clone();
                tree.follow(before_tree.unwrap_or(&empty), after_tree);
                Some(Data::Tree(tree))
            }
            _ => ours,
        }
    }
}
