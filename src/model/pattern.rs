//! Paths in which keys may be left open.

use super::{Data, Keys, Node, Path, Step, Tree, Value, schema};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selector {
    pub node: &'static Node,
    /// `None`, or a key left off the end, matches any value.
    pub keys: Vec<Option<Value>>,
}

impl Selector {
    pub fn any(node: &'static Node) -> Self {
        Self { node, keys: Vec::new() }
    }

    pub fn matches(&self, step: &Step) -> bool {
        let mut keys = self.keys.iter().zip(&step.keys);
        self.node == step.node
            && keys.all(|(wanted, key)| wanted.as_ref().is_none_or(|wanted| wanted == key))
    }

    /// The one step that matches, if no key is open.
    pub fn as_step(&self) -> Option<Step> {
        let keys: Keys = self.keys.iter().flatten().cloned().collect();
        (keys.len() == self.node.keys().len()).then_some(Step { node: self.node, keys })
    }
}

/// The empty pattern is the root.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pattern(pub Vec<Selector>);

impl From<&Path> for Pattern {
    fn from(path: &Path) -> Self {
        let exactly = |Step { node, keys }: &Step| Selector {
            node,
            keys: keys.iter().cloned().map(Some).collect(),
        };
        Self(path.0.iter().map(exactly).collect())
    }
}

impl Pattern {
    pub fn node(&self) -> &'static Node {
        self.0.last().map_or(&schema().root, |selector| selector.node)
    }

    pub fn join(&self, selector: Selector) -> Self {
        Self(self.0.iter().cloned().chain([selector]).collect())
    }

    /// For a message. A list with a key left open is shown with none.
    pub fn to_path(&self) -> Path {
        Path(
            self.0
                .iter()
                .map(|selector| selector.as_step().unwrap_or(Step::to(selector.node)))
                .collect(),
        )
    }

    /// Whether the pattern and `path` agree for as far as the shorter goes.
    pub fn overlaps(&self, path: &Path) -> bool {
        self.0.iter().zip(&path.0).all(|(selector, step)| selector.matches(step))
    }

    /// Whether `path` is at or below a match.
    pub fn covers(&self, path: &Path) -> bool {
        self.0.len() <= path.0.len() && self.overlaps(path)
    }

    /// Whether it overlaps a path of bare names such as `a/b`.
    pub fn overlaps_names(&self, names: &str) -> bool {
        self.0.iter().zip(names.split('/')).all(|(selector, name)| selector.node.name == name)
    }

    /// The nodes of `tree` that match.
    pub fn select(&self, tree: &Tree) -> Vec<(Path, Data)> {
        self.select_under(&Path::default(), &Data::Tree(tree.clone()))
    }

    /// The nodes that match in `data`, which is at `path`. If the pattern ends above that, `data`
    /// as a whole does.
    pub fn select_under(&self, path: &Path, data: &Data) -> Vec<(Path, Data)> {
        let mut found = Vec::from_iter(self.overlaps(path).then(|| (path.clone(), data.clone())));
        for selector in self.0.iter().skip(path.0.len()) {
            let parents = std::mem::take(&mut found);
            for (path, tree) in
                parents.iter().filter_map(|(path, data)| Some((path, data.as_tree()?)))
            {
                match selector.as_step() {
                    Some(step) => found.extend(
                        tree.get(&step).map(|data| (path.join(step.clone()), data.clone())),
                    ),
                    None => {
                        let entries = tree
                            .instances(selector.node)
                            .filter(|(step, _)| selector.matches(step));
                        found.extend(
                            entries.map(|(step, data)| (path.join(step.clone()), data.clone())),
                        );
                    }
                }
            }
        }
        found
    }
}
