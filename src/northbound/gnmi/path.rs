//! A client's paths (§2.2.2), against the schema.
//!
//! A module's name may come as the origin, before an element's name, or not at all. Answers are
//! spelt the way the question was, because collectors match paths as text.

use tonic::{Code, Status};

use super::proto::{self, PathElem};
use crate::model::{Node, Path, Pattern, Selector, Step, schema};

/// Origins that name no module, and so mean all of them.
const GENERAL_ORIGINS: [&str; 3] = ["", "openconfig", "rfc7951"];
const MAX_ELEMENTS: usize = 64;
/// Each costs a walk of the schema.
const MAX_ELLIPSES: usize = 2;
/// It is repeated in every message.
const MAX_TARGET_BYTES: usize = 255;
/// Each path of a read may match everything, while a write only touches what it carries.
pub const MAX_READ_PATHS: usize = 1024;
pub const MAX_WRITE_PATHS: usize = 65_536;

/// One way of reading a client's path. A path with `*` or `...` for a name has several.
#[derive(Clone, Debug)]
pub struct Query {
    pub pattern: Pattern,
    origin: String,
    /// For each selector, whether the client wrote its module. `None` if it was a wildcard.
    qualified: Vec<Option<bool>>,
}

impl Query {
    fn then(&self, selector: Selector, qualified: Option<bool>) -> Self {
        Self {
            pattern: self.pattern.join(selector),
            origin: self.origin.clone(),
            qualified: self.qualified.iter().copied().chain([qualified]).collect(),
        }
    }

    fn children(&self) -> impl Iterator<Item = Self> {
        let children = self.pattern.node().children.iter().filter(|child| self.admits(child));
        children.map(|child| self.then(Selector::any(child), None))
    }

    /// A module as the origin narrows the top level to that module.
    fn admits(&self, child: &Node) -> bool {
        !self.pattern.0.is_empty() || !self.has_module_origin() || child.module == self.origin
    }

    fn has_module_origin(&self) -> bool {
        !GENERAL_ORIGINS.contains(&self.origin.as_str())
    }

    /// Itself, and every node below it.
    fn descendants(self, found: &mut Vec<Self>) {
        let children: Vec<_> = self.children().collect();
        found.push(self);
        children.into_iter().for_each(|child| child.descendants(found));
    }

    fn child(&self, element: &PathElem) -> Result<Self, Status> {
        let parent = self.pattern.node();
        let place = self.pattern.to_path();
        let node = parent.child_called(&element.name).filter(|node| self.admits(node));
        let node = node.ok_or_else(|| {
            Status::not_found(parent.no_such_child(&place, &element.name).to_string())
        })?;
        let list = place.join(Step::to(node));
        let mut keys = vec![None; node.keys().len()];
        for (name, value) in &element.key {
            let position = node.keys().iter().position(|key| node.child_called(name) == Some(key));
            let position = position
                .ok_or_else(|| Status::invalid_argument(format!("{list} has no key {name:?}")))?;
            let key = &node.keys()[position];
            keys[position] =
                (value != "*").then(|| key.parse(&list.join(Step::to(key)), value)).transpose()?;
        }
        Ok(self.then(Selector { node, keys }, Some(element.name.contains(':'))))
    }

    /// Spells `path`, which is at, above or below a match.
    pub fn spell(&self, path: &Path) -> proto::Path {
        let elem = (0..path.0.len()).map(|depth| self.spell_step(path, depth)).collect();
        proto::Path { origin: self.origin.clone(), elem, ..proto::Path::default() }
    }

    pub fn spell_step(&self, path: &Path, depth: usize) -> PathElem {
        let Step { node, keys } = &path.0[depth];
        let parent = path.0[..depth].last().map_or(&schema().root, |step| step.node);
        let name = match self.qualified.get(depth).copied().flatten() {
            Some(true) => node.qualified_name(),
            None if self.qualified.contains(&Some(true)) => node.name_under(parent),
            _ => node.name.clone(),
        };
        let keys = node.keys().iter().zip(keys);
        PathElem {
            name,
            key: keys.map(|(key, value)| (key.name.clone(), value.to_string())).collect(),
        }
    }
}

/// pygnmi turns "/" into one element with no name.
pub fn elements<'a>(
    prefix: Option<&'a proto::Path>,
    path: Option<&'a proto::Path>,
) -> impl Iterator<Item = &'a PathElem> {
    let parts = prefix.into_iter().chain(path).filter(|part| part.elem != [PathElem::default()]);
    parts.flat_map(|part| &part.elem)
}

/// Every reading of `path` under `prefix` that the schema has. There is at least one.
pub fn resolve(
    prefix: Option<&proto::Path>,
    path: Option<&proto::Path>,
) -> Result<Vec<Query>, Status> {
    let parts = || prefix.into_iter().chain(path);
    if parts().any(|part| part.elem.is_empty() && !part.element.is_empty()) {
        return Err(Status::invalid_argument("a path's element field is obsolete; use elem"));
    }
    let elements: Vec<_> = elements(prefix, path).collect();
    if elements.iter().any(|element| element.name.is_empty()) {
        return Err(Status::invalid_argument("an element of the path has no name"));
    }
    if elements.iter().filter(|element| element.name == "...").count() > MAX_ELLIPSES {
        return Err(Status::invalid_argument(format!(
            "a path may have ... at most {MAX_ELLIPSES} times"
        )));
    }
    if parts().any(|part| part.target.len() > MAX_TARGET_BYTES) {
        return Err(Status::invalid_argument(format!(
            "a target may have at most {MAX_TARGET_BYTES} bytes"
        )));
    }
    if elements.len() > MAX_ELEMENTS {
        return Err(Status::invalid_argument(format!(
            "a path may have at most {MAX_ELEMENTS} elements"
        )));
    }
    let mut origins = parts().map(|part| &part.origin).filter(|origin| !origin.is_empty());
    let origin = origins.next().cloned().unwrap_or_default();
    if origins.any(|other| *other != origin) {
        return Err(Status::invalid_argument("the prefix and the path have different origins"));
    }
    let root = Query { pattern: Pattern::default(), origin, qualified: Vec::new() };
    if root.has_module_origin() && root.children().next().is_none() {
        return Err(Status::not_found(format!(
            "the origin {:?} is no module with top-level data",
            root.origin
        )));
    }
    if root.has_module_origin() && elements.is_empty() {
        return Ok(root.children().collect());
    }

    let mut queries = vec![root];
    for element in elements {
        let (mut next, mut refusal) = (Vec::new(), None);
        for query in queries {
            match element.name.as_str() {
                "*" | "..." if !element.key.is_empty() => {
                    return Err(Status::invalid_argument("a wildcard takes no keys"));
                }
                "*" => next.extend(query.children()),
                "..." => query.descendants(&mut next),
                _ => match query.child(element) {
                    Ok(child) => next.push(child),
                    // A node that was found, and has other keys, says more than one that was not.
                    Err(status) if status.code() != Code::NotFound => refusal = Some(status),
                    Err(status) => refusal = refusal.or(Some(status)),
                },
            }
        }
        if next.is_empty() {
            return Err(
                refusal.unwrap_or_else(|| Status::not_found("there is nothing inside a leaf"))
            );
        }
        next.sort_by_key(|query| query.pattern.node());
        next.dedup_by_key(|query| query.pattern.node());
        queries = next;
    }
    // The order is the schema's, so whatever is inside another match comes right after it.
    queries.dedup_by(|inner, outer| inner.pattern.0.starts_with(&outer.pattern.0));
    Ok(queries)
}

/// For Get and Subscribe, where NotFound would mean that there is no data yet (§3.3.4).
pub fn resolve_for_reading(
    prefix: Option<&proto::Path>,
    path: Option<&proto::Path>,
) -> Result<Vec<Query>, Status> {
    resolve(prefix, path).map_err(|status| match status.code() {
        Code::NotFound => Status::unimplemented(status.message()),
        _ => status,
    })
}

pub fn has_wildcard(path: &proto::Path) -> bool {
    path.elem.iter().any(|PathElem { name, key }| {
        matches!(name.as_str(), "*" | "...") || key.values().any(|value| value == "*")
    })
}

/// A response's prefix only repeats the target (§2.2.2.1). Paths are always given in full.
pub fn response_prefix(prefix: Option<&proto::Path>) -> Option<proto::Path> {
    let target = prefix.map(|prefix| prefix.target.clone()).filter(|target| !target.is_empty())?;
    Some(proto::Path { target, ..proto::Path::default() })
}

pub fn check_count(paths: usize, limit: usize) -> Result<(), Status> {
    match paths > limit {
        true => Err(Status::invalid_argument(format!("a request may have at most {limit} paths"))),
        false => Ok(()),
    }
}
