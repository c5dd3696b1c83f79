//! The address of one node in a tree.

use std::fmt;

use super::{Node, Value, schema};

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
    pub fn join(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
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
        if self.0.is_empty() {
            return f.write_str("/");
        }
        let mut parent = &schema().root;
        for Step { node, keys } in &self.0 {
            write!(f, "/{}", node.name_under(parent))?;
            for (key, value) in node.keys().iter().zip(keys) {
                let quote = if value.contains('\'') { '"' } else { '\'' };
                write!(f, "[{}={quote}{value}{quote}]", key.name)?;
            }
            parent = node;
        }
        Ok(())
    }
}
