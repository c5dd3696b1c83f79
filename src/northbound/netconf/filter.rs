//! Subtree filters (RFC 6241 §6). A filter is never wrong: what it names in error matches nothing.

use crate::document::xml::Element;
use crate::model::xml::{node_of, value_of};
use crate::model::{Data, Node, Path, Pattern, Selector, Step, Tree, Value};

/// The subtrees that `filter`'s children can select from, keys aside.
pub fn patterns(filter: &Element) -> Vec<Pattern> {
    let mut patterns = Vec::new();
    collect_patterns(&Pattern::default(), &filter.children, &mut patterns);
    patterns
}

fn collect_patterns(parent: &Pattern, elements: &[Element], patterns: &mut Vec<Pattern>) {
    for (element, node) in
        elements.iter().filter_map(|element| Some((element, node_of(parent.node(), element)?)))
    {
        let pattern = parent.join(Selector::any(node));
        if !element.children.iter().all(is_content_match) {
            collect_patterns(&pattern, &element.children, patterns);
        } else if !patterns.contains(&pattern) {
            patterns.push(pattern);
        }
    }
}

fn is_content_match(element: &Element) -> bool {
    element.children.is_empty() && !element.text.trim().is_empty()
}

pub fn apply(filter: &Element, tree: &Tree) -> Tree {
    Siblings::new(&Path::default(), &filter.children)
        .and_then(|top| top.select(tree))
        .unwrap_or_default()
}

/// One set of siblings in a filter (§6.2.5), resolved against the schema.
#[derive(Default)]
struct Siblings {
    /// Content match nodes, each with its content as written and in canonical form.
    matches: Vec<(&'static Node, [Value; 2])>,
    /// Selection nodes, and containment nodes with what is inside them.
    others: Vec<(&'static Node, Option<Siblings>)>,
    /// Nothing but content match nodes were given, so all of the parent is selected.
    selects_all: bool,
}

impl Siblings {
    /// `None` if nothing at `path` can match.
    fn new(path: &Path, elements: &[Element]) -> Option<Self> {
        let selects_all = !elements.is_empty() && elements.iter().all(is_content_match);
        let mut siblings = Self { selects_all, ..Self::default() };
        for element in elements {
            let node = node_of(path.node(), element);
            let below = |node| path.join(Step::to(node));
            if is_content_match(element) {
                let written = Value::from(element.text.trim());
                let canonical = value_of(&below(node?), element).unwrap_or(written.clone());
                siblings.matches.push((node?, [written, canonical]));
            } else if element.children.is_empty() {
                siblings.others.extend(node.map(|node| (node, None)));
            } else {
                let inner = node.and_then(|node| {
                    Some((node, Some(Self::new(&below(node), &element.children)?)))
                });
                siblings.others.extend(inner);
            }
        }
        Some(siblings)
    }

    fn select(&self, tree: &Tree) -> Option<Tree> {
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
            return Some(tree.clone());
        }
        for (node, inner) in &self.others {
            // An entry that is named by all of its keys is looked up, not searched for.
            let named = inner.as_ref().and_then(|inner| inner.entry_of(node));
            let named = named.and_then(|step| Some((tree.get(&step)?, step)));
            let searched = tree.instances(node).take_while(|_| named.is_none());
            for (step, data) in named.iter().map(|(data, step)| (step, *data)).chain(searched) {
                let Some(inner) = inner else {
                    selected.merge_child(step.clone(), data.clone());
                    continue;
                };
                if let Some(below) = data.as_tree().and_then(|tree| inner.select(tree)) {
                    let mut entry = Tree::new_at(step);
                    entry.merge(&below);
                    selected.merge_child(step.clone(), Data::Tree(entry));
                }
            }
        }
        (!selected.is_empty()).then_some(selected)
    }

    fn entry_of(&self, list: &'static Node) -> Option<Step> {
        let key = |key: &Node| {
            self.matches
                .iter()
                .find(|(node, _)| *node == key)
                .map(|(_, [_, canonical])| canonical.clone())
        };
        Some(Step { node: list, keys: list.keys().iter().map(key).collect::<Option<_>>()? })
    }
}
