//! YANG data.

use std::collections::{BTreeMap, BTreeSet};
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

/// The children of one node, in the order of the schema and then of their keys.
///
/// A clone shares everything, and a change copies only the nodes above it. That is what makes a
/// transaction cheap to begin, and free to abandon.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tree(Arc<BTreeMap<Step, Data>>);

impl Data {
    pub fn as_tree(&self) -> Option<&Tree> {
        match self {
            Self::Tree(tree) => Some(tree),
            _ => None,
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
        nodes.into_iter().for_each(|(path, data)| data.collect_leaves(path, &mut leaves));
        leaves
    }

    fn collect_leaves(&self, path: Path, leaves: &mut Vec<(Path, Self)>) {
        match self {
            Self::Tree(tree) => tree
                .iter()
                .for_each(|(step, data)| data.collect_leaves(path.join(step.clone()), leaves)),
            leaf => leaves.push((path, leaf.clone())),
        }
    }
}

impl Tree {
    /// A new container, or a new list entry with only its keys.
    pub fn new_at(step: &Step) -> Self {
        let keys = step.node.keys().iter().zip(&step.keys);
        Self(Arc::new(
            keys.map(|(key, value)| (Step::to(key), Data::Leaf(value.clone()))).collect(),
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, step: &Step) -> Option<&Data> {
        self.0.get(step)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Step, &Data)> {
        self.0.iter()
    }

    /// The children of one kind: a list's entries, or at most one of anything else.
    pub fn instances(&self, node: &'static Node) -> impl Iterator<Item = (&Step, &Data)> {
        self.0.range(Step::to(node)..).take_while(move |(step, _)| step.node == node)
    }

    pub fn take(&mut self, step: &Step) -> Option<Data> {
        Arc::make_mut(&mut self.0).remove(step)
    }

    /// An empty leaf-list or structural container is not kept.
    pub fn put(&mut self, step: Step, data: Data) {
        match data.is_void(step.node) {
            true => self.take(&step),
            false => Arc::make_mut(&mut self.0).insert(step, data),
        };
    }

    /// Removes the children that are in another case than `node` (RFC 7950 §7.9).
    pub(super) fn make_way_for(&mut self, node: &Node) {
        if !node.cases.is_empty() {
            Arc::make_mut(&mut self.0).retain(|step, _| !node.excludes(step.node));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (step, data) in other.iter() {
            self.merge_child(step.clone(), data.clone());
        }
    }

    pub fn merge_child(&mut self, step: Step, data: Data) {
        let merged = match (self.take(&step), data) {
            (Some(Data::Tree(mut tree)), Data::Tree(more)) => {
                tree.merge(&more);
                Data::Tree(tree)
            }
            (Some(Data::LeafList(mut values)), Data::LeafList(more)) => {
                values.extend(more);
                Data::LeafList(values)
            }
            (_, data) => data,
        };
        self.put(step, merged);
    }

    /// Only the nodes that are not configuration, with the keys that lead to them.
    pub fn only_state(&self) -> Self {
        let mut state = Self::default();
        for (step, data) in self.iter() {
            if !step.node.is_config {
                state.put(step.clone(), data.clone());
            } else if let Some(below) =
                data.as_tree().map(Self::only_state).filter(|below| !below.is_empty())
            {
                let mut entry = Self::new_at(step);
                entry.merge(&below);
                state.put(step.clone(), Data::Tree(entry));
            }
        }
        state
    }
}
