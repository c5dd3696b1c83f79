//! Subtree filters (RFC 6241 §6). A filter is never wrong: what it names in error matches nothing.

use crate::document::xml::Element;
use crate::model::xml::{node_of, value_of};
use crate::model::{Data, Path, Pattern, Selector, Step, Tree, Value};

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
    select(&Path::default(), &filter.children, tree).unwrap_or_default()
}

/// What one set of siblings selects from `tree`, which is at `path` (§6.2.5).
fn select(path: &Path, elements: &[Element], tree: &Tree) -> Option<Tree> {
    let (matches, others): (Vec<_>, Vec<_>) =
        elements.iter().partition(|element| is_content_match(element));
    let mut selected = Tree::default();
    for element in &matches {
        let step = Step::to(node_of(path.node(), element)?);
        let matched = match_content(&path.join(step.clone()), element, tree.get(&step)?)?;
        selected.merge_child(step, matched);
    }
    if others.is_empty() && !matches.is_empty() {
        return Some(tree.clone());
    }
    for (element, node) in
        others.into_iter().filter_map(|element| Some((element, node_of(path.node(), element)?)))
    {
        for (step, data) in tree.instances(node) {
            if element.children.is_empty() {
                selected.merge_child(step.clone(), data.clone());
            } else if let Some(below) = data
                .as_tree()
                .and_then(|data| select(&path.join(step.clone()), &element.children, data))
            {
                let mut entry = Tree::new_at(step);
                entry.merge(&below);
                selected.merge_child(step.clone(), Data::Tree(entry));
            }
        }
    }
    (!selected.is_empty()).then_some(selected)
}

/// The part of `data` that equals `element`'s content, as written or in canonical form.
fn match_content(path: &Path, element: &Element, data: &Data) -> Option<Data> {
    let canonical = value_of(path, element).ok();
    let is_equal =
        |value: &Value| **value == *element.text.trim() || canonical.as_ref() == Some(value);
    match data {
        Data::Leaf(value) => is_equal(value).then(|| data.clone()),
        Data::LeafList(values) => values
            .iter()
            .find(|value| is_equal(value))
            .map(|value| Data::LeafList([value.clone()].into())),
        Data::Tree(_) => None,
    }
}
