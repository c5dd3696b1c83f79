//! YANG data.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::sync::Arc;

use super::{Node, Path, Step};

/// A leaf's value in its canonical form. An identity is `module:name`.
pub type Value = Arc<str>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Data {
    /// A container or a list entry.
    Tree(Tree),
    Leaf(Value),
    LeafList(BTreeSet<Value>),
}

/// The children of one node, in the order of the schema and then of their keys. The entries of a
/// list that is ordered by the user keep the order in which they were put.
///
/// A clone shares everything, and a change copies only the nodes above it. That is what makes a
/// transaction cheap to begin, and free to abandon.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tree(Arc<Children>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Children {
    /// The sum of their sizes. It comes first, so that most trees that differ are told apart by it.
    size: usize,
    all: BTreeMap<Step, Data>,
    /// The entries of user-ordered lists. Those of one list are together.
    order: Vec<Step>,
}

impl Data {
    pub fn as_tree(&self) -> Option<&Tree> {
        match self {
            Self::Tree(tree) => Some(tree),
            _ => None,
        }
    }

    fn size(&self) -> usize {
        let of_value = |value: &Value| 64 + value.len();
        match self {
            Self::Tree(tree) => 64 + tree.size(),
            Self::Leaf(value) => of_value(value),
            Self::LeafList(values) => values.iter().map(of_value).sum(),
        }
    }

    /// Whether it stands for no data at all at a node of this kind.
    fn is_void(&self, node: &Node) -> bool {
        match self {
            Self::Tree(tree) => node.is_structural() && tree.is_empty(),
            Self::Leaf(_) => false,
            Self::LeafList(values) => values.is_empty(),
        }
    }

    /// Every leaf and leaf-list at or under `nodes`.
    pub fn leaves(nodes: Vec<(Path, Self)>) -> Vec<(Path, Self)> {
        let mut leaves = Vec::new();
        for (mut path, data) in nodes {
            let Ok(()) = data.visit_leaves::<Infallible>(&mut path, &mut |path, leaf| {
                leaves.push((path.clone(), leaf.clone()));
                Ok(())
            });
        }
        leaves
    }

    /// The same for this node at `path`, one at a time.
    pub fn visit_leaves<E>(
        &self,
        path: &mut Path,
        visit: &mut impl FnMut(&Path, &Self) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self::Tree(tree) = self else { return visit(path, self) };
        tree.iter().try_for_each(|(step, data)| {
            path.0.push(step.clone());
            let outcome = data.visit_leaves(path, visit);
            path.0.pop();
            outcome
        })
    }
}

impl Tree {
    /// A new container, or a new list entry with only its keys.
    pub fn new_at(step: &Step) -> Self {
        let mut tree = Self::default();
        for (key, value) in step.node.keys().iter().zip(&step.keys) {
            tree.put(Step::to(key), Data::Leaf(value.clone()));
        }
        tree
    }

    pub fn is_empty(&self) -> bool {
        self.0.all.is_empty()
    }

    /// Roughly, in bytes: its values, and something for each node.
    pub fn size(&self) -> usize {
        self.0.size
    }

    pub fn get(&self, step: &Step) -> Option<&Data> {
        self.0.all.get(step)
    }

    /// What is at `path`, taking `self` for the root. The root itself is not found.
    pub fn find(&self, path: &Path) -> Option<&Data> {
        let (last, above) = path.0.split_last()?;
        above.iter().try_fold(self, |tree, step| tree.get(step)?.as_tree())?.get(last)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Step, &Data)> {
        self.in_order(self.0.all.iter(), self.0.order.iter())
    }

    pub(super) fn len(&self) -> usize {
        self.0.all.len()
    }

    /// Its children, each with what `other` has in that place. It is one pass over both.
    pub(super) fn beside<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Step, &'a Data, Option<&'a Data>)> {
        let mut others = other.0.all.iter().peekable();
        self.iter().map(move |(step, data)| {
            if step.node.is_user_ordered {
                return (step, data, other.get(step));
            }
            while others.next_if(|&(theirs, _)| theirs < step).is_some() {}
            (step, data, others.next_if(|&(theirs, _)| theirs == step).map(|(_, data)| data))
        })
    }

    /// The children of one kind: a list's entries, or at most one of anything else.
    pub fn instances(&self, node: &'static Node) -> impl Iterator<Item = (&Step, &Data)> {
        let sorted = self.0.all.range(Step::to(node)..);
        self.in_order(
            sorted.take_while(move |(step, _)| step.node == node),
            self.0.order.iter().filter(move |step| step.node == node),
        )
    }

    /// Puts the next of `order` in the place of each user-ordered entry of `sorted`.
    fn in_order<'a>(
        &'a self,
        sorted: impl Iterator<Item = (&'a Step, &'a Data)>,
        mut order: impl Iterator<Item = &'a Step>,
    ) -> impl Iterator<Item = (&'a Step, &'a Data)> {
        sorted.filter_map(move |(step, data)| match step.node.is_user_ordered {
            true => self.0.all.get_key_value(order.next()?),
            false => Some((step, data)),
        })
    }

    /// The entries of its user-ordered lists.
    pub fn order(&self) -> &[Step] {
        &self.0.order
    }

    /// Orders its entries as `model` has them. Those that are not in `model` come last.
    pub fn order_like(&mut self, model: &[Step]) {
        if !self.0.order.is_empty() {
            let places: BTreeMap<_, _> = model.iter().zip(0..).collect();
            let place = |step: &Step| places.get(step).copied().unwrap_or(usize::MAX);
            Arc::make_mut(&mut self.0).order.sort_by_key(|step| (step.node, place(step)));
        }
    }

    /// Changes one child, which keeps its place. `None` is no child, and so is an empty leaf-list
    /// or structural container.
    pub fn update(&mut self, step: &Step, change: impl FnOnce(Option<Data>) -> Option<Data>) {
        let Children { all, order, size } = Arc::make_mut(&mut self.0);
        let (step, before) = match all.remove_entry(step) {
            Some((own, data)) => (own, Some(data)),
            None => (step.clone(), None),
        };
        *size -= before.as_ref().map_or(0, Data::size);
        let was_there = before.is_some();
        let after = change(before).filter(|data| !data.is_void(step.node));
        match (step.node.is_user_ordered, was_there, after.is_some()) {
            (true, true, false) => order.retain(|other| *other != step),
            (true, false, true) => {
                order.insert(order.partition_point(|other| other.node <= step.node), step.clone());
            }
            _ => {}
        }
        *size += after.as_ref().map_or(0, Data::size);
        all.extend(after.map(|data| (step, data)));
    }

    /// Sets what is at `path`, with the nodes that lead to it. `None` removes it.
    pub fn update_at(&mut self, path: &[Step], change: impl FnOnce(Option<Data>) -> Option<Data>) {
        match path {
            [] => {
                let changed = change(Some(Data::Tree(std::mem::take(self))));
                *self = changed.as_ref().and_then(Data::as_tree).cloned().unwrap_or_default();
            }
            [last] => self.update(last, change),
            [first, rest @ ..] => self.update(first, |present| {
                let mut tree = match present {
                    Some(Data::Tree(tree)) => tree,
                    _ => Self::new_at(first),
                };
                tree.update_at(rest, change);
                Some(Data::Tree(tree))
            }),
        }
    }

    pub fn put(&mut self, step: Step, data: Data) {
        self.update(&step, |_| Some(data));
    }

    /// Keeps even an empty structural container, as a reply that is cut short must.
    pub fn put_as_is(&mut self, step: Step, data: Data) {
        match data.is_void(step.node) {
            true if self.get(&step).is_some() => {}
            true => {
                let Children { all, size, .. } = Arc::make_mut(&mut self.0);
                *size += data.size();
                all.insert(step, data);
            }
            false => self.put(step, data),
        }
    }

    /// Removes the children that are in another case than `node` (RFC 7950 §7.9).
    pub(super) fn make_way_for(&mut self, node: &Node) {
        if !node.cases.is_empty() {
            let rivals = self.0.all.keys().filter(|step| node.excludes(step.node));
            Vec::from_iter(rivals.cloned()).iter().for_each(|step| self.update(step, |_| None));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (step, data) in other.iter() {
            self.merge_child(step.clone(), data.clone());
        }
    }

    pub fn merged(&self, other: &Self) -> Self {
        let mut merged = self.clone();
        merged.merge(other);
        merged
    }

    pub fn merge_child(&mut self, step: Step, data: Data) {
        if data.is_void(step.node) {
            return self.put_as_is(step, data);
        }
        self.update(&step, |present| {
            Some(match (present, data) {
                (Some(Data::Tree(mut tree)), Data::Tree(more)) => {
                    tree.merge(&more);
                    Data::Tree(tree)
                }
                (Some(Data::LeafList(mut values)), Data::LeafList(more)) => {
                    values.extend(more);
                    Data::LeafList(values)
                }
                (_, data) => data,
            })
        });
    }

    /// Merges `data` into what is at `path`, with the nodes that lead to it.
    pub fn merge_at(&mut self, path: &[Step], data: Data) {
        let Some((last, above)) = path.split_last() else {
            return data.as_tree().into_iter().for_each(|tree| self.merge(tree));
        };
        self.update_at(above, |parent| {
            let mut tree = match parent {
                Some(Data::Tree(tree)) => tree,
                _ => above.last().map(Self::new_at).unwrap_or_default(),
            };
            tree.merge_child(last.clone(), data);
            Some(Data::Tree(tree))
        });
    }
}
