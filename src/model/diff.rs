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

impl Tree {
    /// The children in which `self` and `other` differ, with each one's data.
    fn differing<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Step, Option<&'a Data>, Option<&'a Data>)> {
        let ours = self.iter().map(|(step, data)| (step, Some(data), other.get(step)));
        let new = other.iter().filter(|(step, _)| self.get(step).is_none());
        ours.chain(new.map(|(step, data)| (step, None, Some(data))))
            .filter(|(_, ours, theirs)| ours != theirs)
    }

    /// What turns `self` into `after`.
    pub fn diff(&self, after: &Self) -> Vec<Delta> {
        let mut deltas = Vec::new();
        self.diff_at(&Path::default(), after, &mut deltas);
        deltas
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
        let empty = Self::default();
        for (step, before, after) in before.differing(after) {
            let ours = self.take(step);
            let [our_tree, before_tree, after_tree] = [ours.as_ref(), before, after].map(|data| {
                data.and_then(Data::as_tree).or(step.node.is_structural().then_some(&empty))
            });
            let followed = match (our_tree, after_tree) {
                _ if ours.as_ref() == before => after.cloned(),
                _ if matches!(step.node.kind, Kind::LeafList(_)) => {
                    let [ours, before, after] =
                        [ours.as_ref(), before, after].map(|data| match data {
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
            };
            followed.into_iter().for_each(|data| self.put(step.clone(), data));
        }
    }
}
