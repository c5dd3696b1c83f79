//! Changes to configuration, whichever protocol they came by (RFC 6241 §7.2).

use std::collections::{BTreeMap, BTreeSet};

use super::{Data, Error, ErrorKind, Kind, Node, Path, Pattern, Step, Tree, Value};

/// Placing an entry costs as much as its list is long. `ebb-deviations` states the same limit.
const MAX_ORDERED_ENTRIES: usize = 1024;

/// One part of a transaction.
#[derive(Clone, Debug)]
pub enum Instruction {
    /// Removes whatever matches.
    Clear(Pattern),
    /// Edits of the root.
    Apply(Vec<Edit>),
    /// Takes the place of everything.
    Become(Tree),
}

impl Instruction {
    /// The nodes that it names and does not merely pass through.
    pub fn subjects(&self) -> Vec<Path> {
        let mut paths = Vec::new();
        match self {
            Self::Clear(pattern) => paths.push(pattern.to_path()),
            Self::Apply(edits) => collect_subjects(&Path::default(), edits, &mut paths),
            Self::Become(tree) => {
                let leaves = Data::leaves(Pattern::default().select(tree));
                paths.extend(leaves.into_iter().map(|(path, _)| path));
            }
        }
        paths
    }
}

fn collect_subjects(parent: &Path, edits: &[Edit], paths: &mut Vec<Path>) {
    for edit in edits.iter().filter(|edit| !parent.node().keys().contains(edit.step.node)) {
        let (path, before) = (parent.join(edit.step.clone()), paths.len());
        if let Content::Children(children) = &edit.content {
            collect_subjects(&path, children, paths);
        }
        if paths.len() == before || !matches!(edit.operation, Operation::Merge | Operation::None) {
            paths.push(path);
        }
    }
}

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

    pub(super) fn writes(self) -> bool {
        matches!(self, Self::Merge | Self::Replace | Self::Create)
    }
}

/// An operation on one child of a node.
#[derive(Clone, Debug)]
pub struct Edit {
    pub step: Step,
    pub operation: Operation,
    pub(super) content: Content,
    pub(super) place: Option<Place>,
}

/// Where an entry goes in a list that is ordered by the user (RFC 7950 §7.8.6).
#[derive(Clone, Debug)]
pub enum Place {
    First,
    Last,
    Before(Step),
    After(Step),
}

#[derive(Clone, Debug)]
pub enum Content {
    /// Also the content of a leaf that is removed.
    Children(Vec<Edit>),
    /// The new value of a leaf, or all the values of a leaf-list.
    Whole(Data),
    /// One value of a leaf-list.
    Item(Value),
    /// A leaf goes back to its default (RFC 6243 §4.5.2).
    Default,
}

impl Edit {
    pub(super) fn new(step: Step, operation: Operation, content: Content) -> Self {
        Self { step, operation, content, place: None }
    }

    /// The edits of the root that make `edits` under `parent`, creating it if need be.
    pub fn under(parent: &Path, edits: Vec<Self>) -> Vec<Self> {
        parent.0.iter().rev().fold(edits, |edits, step| {
            vec![Self::new(step.clone(), Operation::Merge, Content::Children(edits))]
        })
    }
}

/// Refuses to let a client write to state.
pub(super) fn check_writable(path: &Path, node: &Node) -> Result<(), Error> {
    match node.is_config {
        true => Ok(()),
        false => Err(Error::invalid(
            path,
            format!(
                "{} is state, not configuration; read with get-config to leave it out",
                node.name
            ),
        )),
    }
}

/// Refuses siblings of which one would silently undo another.
pub(super) fn check_distinct(path: &Path, edits: &[Edit]) -> Result<(), Error> {
    check_together(path, &Vec::from_iter(edits))
}

fn check_together(path: &Path, edits: &[&Edit]) -> Result<(), Error> {
    // RFC 7950 §8.3.1.
    let written: BTreeSet<_> =
        edits.iter().filter(|edit| edit.operation.writes()).map(|edit| edit.step.node).collect();
    for node in &written {
        if let Some(other) = written.iter().find(|other| node.excludes(other)) {
            let message = format!("{} and {} cannot both be given", node.name, other.name);
            return Err(Error::new(ErrorKind::BadElement(other.name.clone()), path, message));
        }
    }
    let (mut seen, mut containers) = (BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
    for Edit { step, operation, content, .. } in edits {
        let adds_up = match step.node.kind {
            Kind::LeafList(_) => true,
            Kind::Container { .. } => matches!(operation, Operation::Merge | Operation::None),
            Kind::List { .. } | Kind::Leaf(_) => *operation == Operation::None,
        };
        if !adds_up && !seen.insert((step, operation)) {
            let kind = ErrorKind::BadElement(step.node.name.clone());
            return Err(Error::new(kind, &path.join(step.clone()), "this is given twice"));
        }
        if let (true, Content::Children(children)) = (adds_up, content) {
            containers.entry(step).or_default().push(children);
        }
    }
    // A container may come in several parts, whose children are then siblings.
    for (step, parts) in containers.into_iter().filter(|(_, parts)| parts.len() > 1) {
        check_together(&path.join(step.clone()), &Vec::from_iter(parts.into_iter().flatten()))?;
    }
    Ok(())
}

impl Tree {
    /// Applies edits of the root. After an error the tree is half changed, so work on a clone.
    pub fn apply(&mut self, edits: &[Edit]) -> Result<(), Error> {
        self.apply_at(&Path::default(), edits, Some(&self.clone()))
    }

    /// The same, for a whole transaction.
    pub fn carry_out(&mut self, instructions: &[Instruction]) -> Result<(), Error> {
        for instruction in instructions {
            match instruction {
                Instruction::Clear(pattern) => {
                    pattern.select(self).iter().try_for_each(|(path, _)| self.remove(path))?;
                }
                Instruction::Apply(edits) => self.apply(edits)?,
                Instruction::Become(tree) => *self = tree.clone(),
            }
        }
        Ok(())
    }

    /// Removes the node at `path`, which exists.
    pub fn remove(&mut self, path: &Path) -> Result<(), Error> {
        if let [.., entry, last] = path.0.as_slice()
            && entry.node.keys().contains(last.node)
        {
            return Err(key_is_fixed(path));
        }
        self.update_at(&path.0, |_| None);
        Ok(())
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
        let Edit { step, content, place, .. } = edit;
        let path = parent.join(step.clone());
        if parent.node().keys().contains(step.node) {
            return match content {
                Content::Whole(value) if self.get(step) == Some(value) => Ok(()),
                _ => Err(key_is_fixed(&path)),
            };
        }
        let mut outcome = Ok(());
        self.update(step, |present| {
            edit.result(&path, present, original).unwrap_or_else(|error| {
                outcome = Err(error);
                None
            })
        });
        outcome?;
        if self.order().len() > MAX_ORDERED_ENTRIES {
            let message = format!("this list may have at most {MAX_ORDERED_ENTRIES} entries");
            let error =
                Error::new(ErrorKind::Constraint, &parent.join(Step::to(step.node)), message);
            return Err(error.with_app_tag("too-many-elements"));
        }
        place.as_ref().map_or(Ok(()), |place| self.place(&path, step, place))
    }

    fn place(&mut self, path: &Path, entry: &Step, place: &Place) -> Result<(), Error> {
        let mut order: Vec<_> =
            self.order().iter().filter(|step| *step != entry).cloned().collect();
        let position = |anchor| {
            order.iter().position(|step| step == anchor).ok_or_else(|| {
                let element = entry.node.name.clone();
                let kind = ErrorKind::BadAttribute { attribute: "key", element };
                Error::new(kind, path, "key names no other entry").with_app_tag("missing-instance")
            })
        };
        let index = match place {
            Place::First => 0,
            Place::Last => order.len(),
            Place::Before(anchor) => position(anchor)?,
            Place::After(anchor) => position(anchor)? + 1,
        };
        order.insert(index, entry.clone());
        self.order_like(&order);
        Ok(())
    }
}

fn key_is_fixed(path: &Path) -> Error {
    Error::invalid(path, "the key of a list entry cannot be changed or removed")
}

impl Edit {
    /// What becomes of the node at `path`, which holds `present`.
    fn result(
        &self,
        path: &Path,
        present: Option<Data>,
        original: Option<&Data>,
    ) -> Result<Option<Data>, Error> {
        let Self { step, operation, content, .. } = self;
        let holds_it = |data: Option<&Data>| match (data, content) {
            (Some(Data::LeafList(values)), Content::Item(value)) => values.contains(value),
            (data, _) => data.is_some(),
        };
        let exists = holds_it(present.as_ref()) || operation.removes() && holds_it(original);
        let leads_on = matches!(content, Content::Children(_)) && !step.node.is_structural();
        match operation {
            Operation::Create if exists => {
                return Err(Error::new(ErrorKind::DataExists, path, "this already exists"));
            }
            Operation::Delete | Operation::None
                if !exists && (leads_on || *operation == Operation::Delete) =>
            {
                return Err(Error::new(ErrorKind::DataMissing, path, "this does not exist"));
            }
            _ => {}
        }

        Ok(match (content, present) {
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
            (Content::Default, _) => None,
            (Content::Whole(data), _) => Some(data.clone()),
            (Content::Children(children), present) => {
                let mut tree = match present {
                    Some(Data::Tree(tree)) if *operation != Operation::Replace => tree,
                    _ => Tree::new_at(step),
                };
                tree.apply_at(path, children, original.and_then(Data::as_tree))?;
                Some(Data::Tree(tree))
            }
        })
    }
}
