//! The address of one node in a tree.

use std::fmt;

use super::{Node, Pattern, Value, schema};

/// One child of a node: which kind, and for a list which entry.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub node: &'static Node,
    /// In the order of [`Node::keys`].
    pub keys: Vec<Value>,
}

impl Step {
    /// The step to anything but a list entry. It sorts before every entry of a list.
    pub fn to(node: &'static Node) -> Self {
        Self { node, keys: Vec::new() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path(pub Vec<Step>);

impl Path {
    /// A path that the code knows, by the names of its nodes and the keys of its entries.
    pub fn of(steps: &[(&str, &[&str])]) -> Self {
        steps.iter().fold(Self::default(), |path, (name, keys)| {
            let node = path.node().child(None, name).expect("the node is in the schema");
            path.join(Step { node, keys: keys.iter().map(|&key| key.into()).collect() })
        })
    }

    pub fn join(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    /// The root is its own parent.
    pub fn parent(&self) -> Self {
        Self(self.0.split_last().map_or(Vec::new(), |(_, above)| above.to_vec()))
    }

    pub fn node(&self) -> &'static Node {
        self.0.last().map_or(&schema().root, |step| step.node)
    }

    pub fn is_sampled(&self) -> bool {
        self.0.iter().any(|step| step.node.is_sampled())
    }
}

/// As an instance identifier (RFC 7951 §6.11).
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Pattern::from(self).fmt(f)
    }
}
