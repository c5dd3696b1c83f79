//! The nodes of a tree as XPath sees them (§5). They are made as they are reached.

use std::cmp::Ordering;
use std::rc::Rc;

use crate::model::{Data, Kind, Node, Path, Step, Tree, Value};

/// Cursors compare in document order.
#[derive(Clone)]
pub struct Cursor<'a>(Rc<Place<'a>>);

struct Place<'a> {
    parent: Option<Cursor<'a>>,
    /// Which child of each ancestor leads here.
    position: Vec<usize>,
    item: Item<'a>,
}

#[derive(Clone, Copy)]
pub enum Item<'a> {
    Root(&'a Tree),
    Inner(&'a Step, &'a Tree),
    /// A leaf, or one value of a leaf-list.
    Leaf(&'a Step, &'a Value),
    Text(&'a Value),
}

impl<'a> Cursor<'a> {
    pub fn root(tree: &'a Tree) -> Self {
        Self(Rc::new(Place { parent: None, position: Vec::new(), item: Item::Root(tree) }))
    }

    pub fn item(&self) -> Item<'a> {
        self.0.item
    }

    fn step(&self) -> Option<&'a Step> {
        match self.item() {
            Item::Inner(step, _) | Item::Leaf(step, _) => Some(step),
            Item::Root(_) | Item::Text(_) => None,
        }
    }

    /// `None` unless it is an element.
    pub fn node(&self) -> Option<&'static Node> {
        self.step().map(|step| step.node)
    }

    /// Itself, its parent and so on.
    pub fn lineage(&self) -> impl Iterator<Item = Self> + use<'a> {
        std::iter::successors(Some(self.clone()), |cursor| cursor.0.parent.clone())
    }

    /// Whether `other` is this node or below it.
    pub fn holds(&self, other: &Self) -> bool {
        other.0.position.starts_with(&self.0.position)
    }

    pub fn children(&self) -> Vec<Self> {
        let mut items = Vec::new();
        match self.item() {
            Item::Root(tree) | Item::Inner(_, tree) => {
                for (step, data) in tree.iter() {
                    match data {
                        Data::Tree(tree) => items.push(Item::Inner(step, tree)),
                        Data::Leaf(value) => items.push(Item::Leaf(step, value)),
                        Data::LeafList(values) => {
                            items.extend(values.iter().map(|value| Item::Leaf(step, value)));
                        }
                    }
                }
            }
            Item::Leaf(_, value) if !value.is_empty() => items.push(Item::Text(value)),
            Item::Leaf(..) | Item::Text(_) => {}
        }
        let child = |(index, item)| {
            let position = [&self.0.position[..], &[index]].concat();
            Self(Rc::new(Place { parent: Some(self.clone()), position, item }))
        };
        items.into_iter().enumerate().map(child).collect()
    }

    /// Where it is, and `levels` levels of its data. Text stands for its leaf.
    pub fn extract(&self, levels: usize) -> (Path, Data) {
        let mut steps: Vec<_> =
            self.lineage().filter_map(|cursor| cursor.step().cloned()).collect();
        steps.reverse();
        let path = Path(steps);
        let data = match self.item() {
            Item::Root(tree) => Data::Tree(tree.cut(levels)),
            Item::Inner(step, tree) => Data::Tree(tree.clone()).cut(step, levels),
            Item::Leaf(_, value) | Item::Text(value) => match path.node().kind {
                Kind::LeafList(_) => Data::LeafList([value.clone()].into()),
                _ => Data::Leaf(value.clone()),
            },
        };
        (path, data)
    }
}

impl PartialEq for Cursor<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0.position == other.0.position
    }
}

impl Eq for Cursor<'_> {}

impl PartialOrd for Cursor<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Cursor<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.position.cmp(&other.0.position)
    }
}
