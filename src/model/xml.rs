//! YANG data as XML (RFC 7950).
//!
//! An element with no namespace, or with NETCONF's own, is matched by its name alone: that is how
//! content ends up when a client leaves the namespace off.

use super::edit::{Content, check_distinct, check_writable};
use super::{
    Data, Edit, Error, ErrorKind, Kind, Node, Operation, Path, Step, Tree, Type, Value, schema,
};
use crate::document::xml::{Element, escape};

pub const NETCONF_NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";

pub fn encode(tree: &Tree) -> String {
    let mut out = String::new();
    encode_tree(&schema().root, tree, &mut out);
    out
}

fn encode_tree(parent: &Node, tree: &Tree, out: &mut String) {
    for (Step { node, .. }, data) in tree.iter() {
        match data {
            Data::Tree(tree) => {
                encode_element(parent, node, None, out, |out| encode_tree(node, tree, out))
            }
            Data::Leaf(value) => encode_leaf(parent, node, value, out),
            Data::LeafList(values) => {
                values.iter().for_each(|value| encode_leaf(parent, node, value, out))
            }
        }
    }
}

/// An identity's prefix is the name of its module.
fn encode_leaf(parent: &Node, node: &Node, value: &str, out: &mut String) {
    let identity = value.split_once(':').filter(|_| node.value_type() == Some(Type::Identity));
    encode_element(parent, node, identity.map(|(module, _)| module), out, |out| {
        out.push_str(&escape(value))
    });
}

fn encode_element(
    parent: &Node,
    node: &Node,
    prefix: Option<&str>,
    out: &mut String,
    content: impl FnOnce(&mut String),
) {
    out.extend(["<", &node.name]);
    if let Some(module) = schema().module(node.module).filter(|_| node.module != parent.module) {
        out.extend([" xmlns=\"", &module.namespace, "\""]);
    }
    if let Some(module) = prefix.and_then(|prefix| schema().module(prefix)) {
        out.extend([" xmlns:", module.name, "=\"", &module.namespace, "\""]);
    }
    out.push('>');
    content(out);
    out.extend(["</", &node.name, ">"]);
}

/// The child of `parent` that `element` stands for.
pub fn node_of<'a>(parent: &'a Node, element: &Element) -> Option<&'a Node> {
    let module = match element.namespace.as_deref() {
        None | Some(NETCONF_NAMESPACE) => None,
        Some(namespace) => Some(schema().module_in(namespace)?.name),
    };
    parent.child(module, &element.name)
}

/// The value that `element` holds for the leaf at `path`.
pub fn value_of(path: &Path, element: &Element) -> Result<Value, Error> {
    let node = path.node();
    if let Some(child) = element.children.first() {
        return Err(node.no_such_child(path, &child.name));
    }
    let text = element.text.trim();
    match (node.value_type(), text.split_once(':')) {
        (Some(Type::Text), _) => node.parse(path, &element.text),
        (Some(Type::Identity), Some((prefix, name))) => {
            let module = match element.resolve(prefix) {
                Some(namespace) => schema().module_in(namespace),
                None => schema().module(prefix),
            };
            let unknown = || {
                Error::invalid(path, format!("the prefix {prefix:?} stands for no known module"))
            };
            node.parse(path, &format!("{}:{name}", module.ok_or_else(unknown)?.name))
        }
        _ => node.parse(path, text),
    }
}

/// Reads the content of a `<config>`. Elements without an operation inherit `default`.
pub fn decode(elements: &[Element], default: Operation) -> Result<Vec<Edit>, Error> {
    decode_children(&Path::default(), elements, default)
}

/// Reads a whole configuration.
pub fn decode_root(elements: &[Element]) -> Result<Tree, Error> {
    let mut tree = Tree::default();
    tree.apply(&decode(elements, Operation::Merge)?)?;
    Ok(tree)
}

fn decode_children(
    parent: &Path,
    elements: &[Element],
    inherited: Operation,
) -> Result<Vec<Edit>, Error> {
    let edits = elements.iter().map(|element| decode_element(parent, element, inherited));
    let edits = edits.collect::<Result<Vec<_>, _>>()?;
    check_distinct(parent, &edits)?;
    Ok(edits)
}

fn decode_element(parent: &Path, element: &Element, inherited: Operation) -> Result<Edit, Error> {
    let node = node_of(parent.node(), element).ok_or_else(|| unknown(parent, element))?;
    check_writable(parent, node)?;
    let place = parent.join(Step::to(node));
    let operation = operation_of(&place, element)?.unwrap_or(inherited);
    let keys = node.keys().iter().map(|key| {
        let child = element.children.iter().find(|child| node_of(node, child) == Some(key));
        let missing = || key.missing_from(&place);
        value_of(&place.join(Step::to(key)), child.ok_or_else(missing)?)
    });
    let step = Step { node, keys: keys.collect::<Result<_, _>>()? };
    let path = parent.join(step.clone());
    let content = match node.kind {
        Kind::LeafList(_) => Content::Item(value_of(&path, element)?),
        // A leaf that is deleted is written empty, whatever its type.
        Kind::Leaf(_) if operation.removes() && element.children.is_empty() => {
            Content::Children(Vec::new())
        }
        Kind::Leaf(_) => Content::Whole(Data::Leaf(value_of(&path, element)?)),
        _ if !element.text.trim().is_empty() => {
            return Err(Error::invalid(&path, "this takes elements, not text"));
        }
        _ => Content::Children(decode_children(&path, &element.children, operation)?),
    };
    Ok(Edit { step, operation, content })
}

fn unknown(parent: &Path, element: &Element) -> Error {
    let mut error = parent.node().no_such_child(parent, &element.name);
    if let Some(module) =
        parent.node().child(None, &element.name).and_then(|node| schema().module(node.module))
    {
        error.message = format!("{} belongs in the namespace {}", element.name, module.namespace);
    }
    error
}

/// Any other attribute is refused. Ignoring a misspelt one would turn a delete into a merge.
fn operation_of(path: &Path, element: &Element) -> Result<Option<Operation>, Error> {
    let is_known = |name: &str| match name.split_once(':') {
        Some(("xmlns" | "xml", _)) => true,
        Some((prefix, "operation")) => {
            element.resolve(prefix).is_some_and(|uri| **uri == *NETCONF_NAMESPACE)
        }
        _ => matches!(name, "xmlns" | "operation"),
    };
    if let Some((name, _)) = element.attributes.iter().find(|(name, _)| !is_known(name)) {
        let message = format!(
            "the attribute {name} is unknown; there is only operation, in {NETCONF_NAMESPACE}"
        );
        return Err(Error::new(
            ErrorKind::UnknownAttribute { attribute: name.clone(), element: element.name.clone() },
            path,
            message,
        ));
    }
    Ok(Some(match element.attribute_in(NETCONF_NAMESPACE, "operation") {
        None => return Ok(None),
        Some("merge") => Operation::Merge,
        Some("replace") => Operation::Replace,
        Some("create") => Operation::Create,
        Some("delete") => Operation::Delete,
        Some("remove") => Operation::Remove,
        Some(other) => {
            let kind = ErrorKind::BadOperation(element.name.clone());
            return Err(Error::new(kind, path, format!("{other:?} is not an operation")));
        }
    }))
}
