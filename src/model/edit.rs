//! Changes to configuration, whichever protocol they came by (RFC 6241 §7.2).

use std::collections::BTreeSet;

use super::{Data, Error, ErrorKind, Kind, Node, Path, Step, Tree, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    Merge,
    Replace,
    Create,
    Delete,
    Remove,
    /// Only leads to the operations below it.
    None,
}

impl Operation {
    pub fn removes(self) -> bool {
        matches!(self, Self::Delete | Self::Remove)
    }

    fn writes(self) -> bool {
        matches!(self, Self::Merge | Self::Replace | Self::Create)
    }
}

/// An operation on one child of a node.
#[derive(Clone, Debug)]
pub struct Edit {
    pub step: Step,
    pub operation: Operation,
    pub(super) content: Content,
}

#[derive(Clone, Debug)]
pub enum Content {
    /// Also the content of a leaf that is removed.
    Children(Vec<Edit>),
    /// The new value of a leaf, or all the values of a leaf-list.
    Whole(Data),
    /// One value of a leaf-list.
    Item(Value),
}

impl Edit {
    /// The edits of the root that make `edits` under `parent`, creating it if need be.
    pub fn under(parent: &Path, edits: Vec<Self>) -> Vec<Self> {
        parent.0.iter().rev().fold(edits, |edits, step| {
            vec![Self {
                step: step.clone(),
                operation: Operation::Merge,
                content: Content::Children(edits),
            }]
        })
    }
}

/// Refuses to let a client write to state.
pub(super) fn check_writable(path: &Path, node: &Node) -> Result<(), Error> {
    match node.is_config {
        true => Ok(()),
        false => Err(Error::invalid(path, format!("{} is state, not configuration", node.name))),
    }
}

/// Refuses siblings of which one would silently undo another.
pub(super) fn check_distinct(path: &Path, edits: &[Edit]) -> Result<(), Error> {
    // RFC 7950 §8.3.1.
    let written: BTreeSet<_> =
        edits.iter().filter(|edit| edit.operation.writes()).map(|edit| edit.step.node).collect();
    for node in &written {
        if let Some(other) = written.iter().find(|other| node.excludes(other)) {
            let message = format!("{} and {} cannot both be given", node.name, other.name);
            return Err(Error::new(ErrorKind::BadElement(other.name.clone()), path, message));
        }
    }
    let mut seen = BTreeSet::new();
    for Edit { step, operation, .. } in edits {
        let adds_up = match step.node.kind {
            Kind::LeafList(_) => true,
            Kind::Container { .. } => matches!(operation, Operation::Merge | Operation::None),
            Kind::List { .. } | Kind::Leaf(_) => *operation == Operation::None,
        };
        if !adds_up && !seen.insert((step, operation)) {
            let kind = ErrorKind::BadElement(step.node.name.clone());
            return Err(Error::new(kind, &path.join(step.clone()), "this is given twice"));
        }
    }
    Ok(())
}

impl Tree {
    /// Applies edits of the root. After an error the tree is half changed, so work on a clone.
    pub fn apply(&mut self, edits: &[Edit]) -> Result<(), Error> {
        self.apply_at(&Path::default(), edits, Some(&self.clone()))
    }

    /// Removes the node at `path`, which exists.
    pub fn remove(&mut self, path: &Path) -> Result<(), Error> {
        let Some((last, parent)) = path.0.split_last() else {
            *self = Self::default();
            return Ok(());
        };
        let edit = Edit {
            step: last.clone(),
            operation: Operation::Remove,
            content: Content::Children(Vec::new()),
        };
        self.apply(&Edit::under(&Path(parent.to_vec()), vec![edit]))
    }

    /// `original` is this node before any edit. What a client saw there, it may delete, even if a
    /// replace or a new case has done so already.
    fn apply_at(
        &mut self,
        parent: &Path,
        edits: &[Edit],
        original: Option<&Self>,
    ) -> Result<(), Error> {
        for edit in edits.iter().filter(|edit| edit.operation.writes()) {
            self.make_way_for(edit.step.node);
        }
        edits.iter().try_for_each(|edit| {
            self.apply_one(parent, edit, original.and_then(|tree| tree.get(&edit.step)))
        })
    }

    fn apply_one(
        &mut self,
        parent: &Path,
        edit: &Edit,
        original: Option<&Data>,
    ) -> Result<(), Error> {
        let Edit { step, operation, content } = edit;
        let path = parent.join(step.clone());
        if parent.node().keys().contains(step.node) {
            return match content {
                Content::Whole(value) if self.get(step) == Some(value) => Ok(()),
                _ => Err(Error::invalid(
                    &path,
                    "the key of a list entry cannot be changed or removed",
                )),
            };
        }

        let present = self.take(step);
        let holds_it = |data: Option<&Data>| match (data, content) {
            (Some(Data::LeafList(values)), Content::Item(value)) => values.contains(value),
            (data, _) => data.is_some(),
        };
        let exists = holds_it(present.as_ref()) || operation.removes() && holds_it(original);
        let leads_on = matches!(content, Content::Children(_)) && !step.node.is_structural();
        match operation {
            Operation::Create if exists => {
                return Err(Error::new(ErrorKind::DataExists, &path, "this already exists"));
            }
            Operation::Delete | Operation::None
                if !exists && (leads_on || *operation == Operation::Delete) =>
            {
                return Err(Error::new(ErrorKind::DataMissing, &path, "this does not exist"));
            }
            _ => {}
        }

        let data = match (content, present) {
            (Content::Whole(_) | Content::Item(_), present) if *operation == Operation::None => {
                present
            }
            (Content::Item(value), present) => {
                let mut values = match present {
                    Some(Data::LeafList(values)) => values,
                    _ => BTreeSet::new(),
                };
                match operation.removes() {
                    true => values.remove(value),
                    false => values.insert(value.clone()),
                };
                Some(Data::LeafList(values))
            }
            _ if operation.removes() => None,
            (Content::Whole(data), _) => Some(data.clone()),
            (Content::Children(children), present) => {
                let mut tree = match present {
                    Some(Data::Tree(tree)) if *operation != Operation::Replace => tree,
                    _ => Self::new_at(step),
                };
                tree.apply_at(&path, children, original.and_then(Data::as_tree))?;
                Some(Data::Tree(tree))
            }
        };
        data.into_iter().for_each(|data| self.put(step.clone(), data));
        Ok(())
    }
}
