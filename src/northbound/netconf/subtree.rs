//! Subtree filters (§6). A filter is never wrong: what it names in error matches nothing.

use super::filter::FilterError;
use crate::document::xml::Element;
use crate::model::xml::{node_of, value_of};
use crate::model::{Data, Keys, Node, Path, Pattern, Selector, Step, Tree, Value};

/// One set of siblings in a filter (§6.2.5), resolved against the schema.
#[derive(Default)]
pub struct Subtree {
    /// Content match nodes, each with its content as written and in canonical form.
    matches: Vec<(&'static Node, [Value; 2])>,
    /// Selection nodes, and containment nodes with what is inside them.
    others: Vec<(&'static Node, Option<Subtree>)>,
    /// Nothing but content match nodes were given, so all of the parent is selected.
    selects_all: bool,
}

/// What holds for one whole selection.
struct Search {
    levels: usize,
    steps_left: usize,
}

fn is_content_match(element: &Element) -> bool {
    element.children.is_empty() && !element.text.trim().is_empty()
}

impl Subtree {
    pub fn new(parent: &'static Node, elements: &[Element]) -> Self {
        Self::resolve(parent, elements).unwrap_or_default()
    }

    /// `None` if no instance of `parent` can match.
    fn resolve(parent: &'static Node, elements: &[Element]) -> Option<Self> {
        let selects_all = !elements.is_empty() && elements.iter().all(is_content_match);
        let mut siblings = Self { selects_all, ..Self::default() };
        for element in elements {
            // §6.2.2: an attribute must match, and no node has one.
            let mut attributes = element.attributes.iter();
            let is_bare = attributes.all(|(name, _)| name.split(':').next() == Some("xmlns"));
            let node = node_of(parent, element).filter(|_| is_bare);
            if is_content_match(element) {
                let written = Value::from(element.text.trim());
                let canonical = value_of(&Path(vec![Step::to(node?)]), element);
                siblings.matches.push((node?, [written.clone(), canonical.unwrap_or(written)]));
            } else if element.children.is_empty() {
                siblings.others.extend(node.map(|node| (node, None)));
            } else {
                let inner = node
                    .and_then(|node| Some((node, Some(Self::resolve(node, &element.children)?))));
                siblings.others.extend(inner);
            }
        }
        Some(siblings)
    }

    /// The subtrees that it can select from, keys aside.
    pub fn patterns(&self) -> Vec<Pattern> {
        let mut patterns = Vec::new();
        self.collect_patterns(&Pattern::default(), &mut patterns);
        patterns
    }

    fn collect_patterns(&self, parent: &Pattern, patterns: &mut Vec<Pattern>) {
        let matched = self.matches.iter().map(|(node, _)| (*node, &None));
        for (node, inner) in matched.chain(self.others.iter().map(|(node, inner)| (*node, inner))) {
            let pattern = parent.join(Selector::any(node));
            match inner {
                Some(inner) if !inner.selects_all => inner.collect_patterns(&pattern, patterns),
                _ if patterns.contains(&pattern) => {}
                _ => patterns.push(pattern),
            }
        }
    }

    pub fn select(&self, tree: &Tree, levels: usize, steps: usize) -> Result<Tree, FilterError> {
        let mut search = Search { levels, steps_left: steps };
        let selected = self.select_in(tree, &mut search).unwrap_or_default();
        (search.steps_left > 0).then_some(selected).ok_or(FilterError::TooCostly(steps))
    }

    fn select_in(&self, tree: &Tree, search: &mut Search) -> Option<Tree> {
        search.spend(self.matches.len() + self.others.len())?;
        let mut selected = Tree::default();
        for (node, wanted) in &self.matches {
            let matched = match tree.get(&Step::to(node))? {
                Data::Leaf(value) if wanted.contains(value) => Data::Leaf(value.clone()),
                Data::LeafList(values) => Data::LeafList(
                    [wanted.iter().find(|value| values.contains(*value))?.clone()].into(),
                ),
                _ => return None,
            };
            selected.merge_child(Step::to(node), matched);
        }
        if self.selects_all {
            return Some(selected.merged(&tree.cut_below(search.levels)));
        }
        for (node, inner) in &self.others {
            // An entry that is named by all of its keys is looked up, not searched for.
            let named = inner.as_ref().and_then(|inner| inner.entry_of(node));
            let found = named.as_ref().and_then(|step| Some((step, tree.get(step)?)));
            let searched = tree.instances(node).take_while(|_| named.is_none());
            for (step, data) in found.into_iter().chain(searched) {
                let part = match inner {
                    None => Some(data.cut(step, search.levels)),
                    Some(inner) => {
                        let below = data.as_tree().and_then(|tree| inner.select_in(tree, search));
                        below.map(|below| Data::Tree(Tree::new_at(step).merged(&below)))
                    }
                };
                // Merging costs as much as what is selected twice.
                search.spend(selected.get(step).and(part.as_ref()).map_or(1, size))?;
                part.into_iter().for_each(|part| selected.merge_child(step.clone(), part));
            }
        }
        selected.order_like(tree.order());
        (!selected.is_empty()).then_some(selected)
    }

    /// The entries of a list without keys have a hidden one, which no filter can name.
    fn entry_of(&self, list: &'static Node) -> Option<Step> {
        let key = |key: &Node| {
            let matched = self.matches.iter().find(|(node, _)| *node == key);
            matched.map(|(_, [_, canonical])| canonical.clone())
        };
        let keys = list.keys().iter().map(key).collect::<Option<Keys>>()?;
        (!keys.is_empty()).then_some(Step { node: list, keys })
    }
}

impl Search {
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left = self.steps_left.saturating_sub(steps);
        (self.steps_left > 0).then_some(())
    }
}

fn size(data: &Data) -> usize {
    1 + data.as_tree().map_or(0, |tree| tree.iter().map(|(_, data)| size(data)).sum())
}
