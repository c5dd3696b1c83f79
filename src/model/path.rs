//! The address of one node in a tree.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::{Node, Pattern, Value, schema};

/// One child of a node: which kind, and for a list which entry.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub node: &'static Node,
    /// In the order of [`Node::keys`].
    pub keys: Keys,
}

/// Copies share them. Most steps that are compared are copies of each other, and need no reading.
#[derive(Clone, Debug, Default)]
pub struct Keys(Option<Arc<[Value]>>);

impl Deref for Keys {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        self.0.as_deref().unwrap_or_default()
    }
}

impl FromIterator<Value> for Keys {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        let mut values = values.into_iter().peekable();
        Self(values.peek().is_some().then(|| values.collect()))
    }
}

impl<'a> IntoIterator for &'a Keys {
    type Item = &'a Value;
    type IntoIter = std::slice::Iter<'a, Value>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl Ord for Keys {
    fn cmp(&self, other: &Self) -> Ordering {
        if std::ptr::eq(&**self, &**other) { Ordering::Equal } else { (**self).cmp(&**other) }
    }
}

impl PartialOrd for Keys {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Keys {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Keys {}

impl Step {
    /// The step to anything but a list entry. It sorts before every entry of a list.
    pub fn to(node: &'static Node) -> Self {
        Self { node, keys: Keys::default() }
    }

    /// XPath has no way to write a key that holds both kinds of quote.
    pub fn is_quotable(&self) -> bool {
        !self.keys.iter().any(|key| key.contains('\'') && key.contains('"'))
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
