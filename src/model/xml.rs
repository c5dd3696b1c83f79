//! YANG data as XML (RFC 7950).
//!
//! An element with no namespace, or with that of an operation, is matched by its name alone: that
//! is how content ends up when a client leaves the namespace off.

use super::edit::{Content, Place, check_distinct, check_writable};
use super::schema::Module;
use super::{
    Data, Edit, Error, ErrorKind, Kind, Node, Operation, Path, Pattern, Step, Tree, Type, Value,
    identifier, schema,
};
use crate::document::xml::{Element, escape};

pub const NETCONF_NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
pub const NMDA_NAMESPACE: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda";
pub const NOTIFICATION_NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:notification:1.0";
pub const YANG_NAMESPACE: &str = "urn:ietf:params:xml:ns:yang:1";
pub const DEFAULT_NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:default:1.0";

/// The attributes that an edit may have.
const ATTRIBUTES: [(&str, &str); 4] = [
    (NETCONF_NAMESPACE, "operation"),
    (YANG_NAMESPACE, "insert"),
    (YANG_NAMESPACE, "key"),
    (DEFAULT_NAMESPACE, "default"),
];

/// Gives the attributes of a node's element, each with a space before it.
pub type Annotate<'a> = &'a dyn Fn(&Path, &Data) -> String;

pub fn encode(tree: &Tree) -> String {
    encode_annotated(tree, &|_, _| String::new())
}

pub fn encode_annotated(tree: &Tree, annotate: Annotate) -> String {
    let mut out = String::new();
    encode_tree(&mut Path::default(), tree, annotate, &mut out);
    out
}

/// A whole configuration in a `<config>`, with one element on each line.
pub fn encode_file(tree: &Tree) -> String {
    let mut file = format!("<config xmlns=\"{NETCONF_NAMESPACE}\">\n");
    let mut depth = 1;
    // Values are escaped, so every < begins a tag. An empty element stays on its line.
    let text = encode(tree);
    let mut tags = text.split('<').skip(1).peekable();
    while let Some(tag) = tags.next() {
        let is_end = tag.starts_with('/');
        let own_end = tags.next_if(|next| !is_end && next.starts_with('/'));
        depth -= usize::from(is_end);
        file.extend([&"  ".repeat(depth), "<", tag]);
        file.extend(own_end.into_iter().flat_map(|end| ["<", end]).chain(["\n"]));
        depth += usize::from(!is_end && own_end.is_none());
    }
    file + "</config>"
}

fn encode_tree(path: &mut Path, tree: &Tree, annotate: Annotate, out: &mut String) {
    let parent = path.node();
    for (step, data) in tree.iter() {
        path.0.push(step.clone());
        let Node { name, module, .. } = step.node;
        let mut tag = format!("<{name}");
        if let Some(module) = schema().module(module).filter(|_| *module != parent.module) {
            tag.extend([" xmlns=\"", &module.namespace, "\""]);
        }
        tag += &annotate(path, data);
        let mut leaf = |value: &Value| {
            let (text, declarations) = text_of(step.node.value_type(), value);
            out.extend([&tag, &declarations, ">", &escape(&text), "</", name, ">"]);
        };
        match data {
            Data::Leaf(value) => leaf(value),
            Data::LeafList(values) => values.iter().for_each(leaf),
            Data::Tree(tree) => {
                out.extend([&tag, ">"]);
                encode_tree(path, tree, annotate, out);
                out.extend(["</", name, ">"]);
            }
        }
        path.0.pop();
    }
}

/// A value as XML has it, and the declarations of its prefixes. Those are the modules' names.
pub fn text_of(value_type: Option<Type>, value: &str) -> (String, String) {
    let (text, modules) = match (value_type, value.split_once(':')) {
        (Some(Type::Path), _) => identifier::with_prefixes(value),
        (Some(Type::Identity), Some((module, _))) => {
            (value.into(), Vec::from_iter(schema().module(module)))
        }
        _ => (value.into(), Vec::new()),
    };
    let declare = |module: &Module| format!(" xmlns:{}=\"{}\"", module.name, module.namespace);
    (text, modules.into_iter().map(declare).collect())
}

/// The module that `prefix` stands for in `element`. One that is not declared may be a module's
/// name, or the prefix that a module gives itself.
pub fn module_of(element: &Element, prefix: &str) -> Option<&'static Module> {
    match element.resolve(prefix) {
        Some(namespace) => schema().module_in(namespace),
        None => schema().module_called(prefix),
    }
}

/// The child of `parent` that `element` stands for.
pub fn node_of<'a>(parent: &'a Node, element: &Element) -> Option<&'a Node> {
    let module = match element.namespace.as_deref() {
        None | Some(NETCONF_NAMESPACE | NMDA_NAMESPACE | NOTIFICATION_NAMESPACE) => None,
        Some(namespace) => Some(schema().module_in(namespace)?.name),
    };
    parent.child(module, &element.name)
}

/// The value that `element` holds for the leaf at `path`.
pub fn value_of(path: &Path, element: &Element) -> Result<Value, Error> {
    let node = path.node();
    if let Some(child) = element.children.first() {
        return Err(match node.value_type() {
            Some(Type::Secret) => Error::invalid(path, "this takes text; write < as &lt;"),
            _ => node.no_such_child(path, &child.name),
        });
    }
    let (text, prefixes) = (element.text.trim(), |prefix: &str| module_of(element, prefix));
    let text = match node.value_type() {
        Some(Type::Text | Type::Secret) => Ok(element.text.clone()),
        Some(Type::Identity) => identifier::identity(text, &prefixes),
        Some(Type::Path) => Pattern::parse(text, &prefixes).map(|pattern| pattern.to_string()),
        _ => Ok(text.into()),
    };
    node.parse(path, &text.map_err(|message| Error::invalid(path, message))?)
}

/// Reads the content of a `<config>`. Elements without an operation inherit `default`.
pub fn decode(elements: &[Element], default: Operation) -> Result<Vec<Edit>, Error> {
    decode_children(&Path::default(), elements, default)
}

/// Reads a whole configuration.
pub fn decode_root(elements: &[Element]) -> Result<Tree, Error> {
    let (mut tree, edits) = (Tree::default(), decode(elements, Operation::Merge)?);
    if elements.iter().any(removes) {
        let message = "nothing can be deleted this way; use edit-config, or gNMI's Set";
        return Err(bad_attribute(&Path::default(), "operation", message));
    }
    tree.apply(&edits)?;
    Ok(tree)
}

fn removes(element: &Element) -> bool {
    matches!(element.attribute_in(NETCONF_NAMESPACE, "operation"), Some("delete" | "remove"))
        || element.children.iter().any(removes)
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
    let list = parent.join(Step::to(node));
    check_attributes(&list, element)?;
    let operation = operation_of(&list, element)?.unwrap_or(inherited);
    let keys = node.keys().iter().map(|key| {
        let child = element.children.iter().find(|child| node_of(node, child) == Some(key));
        let missing = || key.missing_from(&list);
        value_of(&list.join(Step::to(key)), child.ok_or_else(missing)?)
    });
    let step = Step { node, keys: keys.collect::<Result<_, _>>()? };
    let path = parent.join(step.clone());
    let content = match node.kind {
        _ if is_tagged_default(&path, element, operation)? => Content::Default,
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
    Ok(Edit { step, operation, content, place: place_of(&path, element, operation)? })
}

fn unknown(parent: &Path, element: &Element) -> Error {
    let mut error = parent.node().no_such_child(parent, &element.name);
    if let Some(module) =
        parent.node().child(None, &element.name).and_then(|node| schema().module(node.module))
    {
        error.message = format!("{} belongs in the namespace {}", element.name, module.namespace);
    }
    let is_foreign =
        |uri: &&str| *uri != NOTIFICATION_NAMESPACE && schema().module_in(uri).is_none();
    if let Some(namespace) = element.namespace.as_deref().filter(is_foreign) {
        let (element, namespace) = (element.name.as_str().into(), namespace.into());
        error.kind = ErrorKind::UnknownNamespace { element, namespace };
    }
    error
}

/// An unknown attribute is refused. Ignoring a misspelt one would turn a delete into a merge.
fn check_attributes(path: &Path, element: &Element) -> Result<(), Error> {
    let is_known = |name: &str| match name.split_once(':') {
        Some(("xmlns" | "xml", _)) => true,
        Some((prefix, local)) => {
            element.resolve(prefix).is_some_and(|uri| ATTRIBUTES.contains(&(uri, local)))
        }
        None => name == "xmlns" || ATTRIBUTES.iter().any(|&(_, known)| known == name),
    };
    let Some((name, _)) = element.attributes.iter().find(|(name, _)| !is_known(name)) else {
        return Ok(());
    };
    let known = ATTRIBUTES.map(|(namespace, name)| format!("{name} in {namespace}"));
    let message = format!("the attribute {name} is unknown; there are only {}", known.join(", "));
    let kind =
        ErrorKind::UnknownAttribute { attribute: name.clone(), element: element.name.clone() };
    Err(Error::new(kind, path, message))
}

fn bad_attribute(path: &Path, attribute: &'static str, message: impl ToString) -> Error {
    let element = path.node().name.clone();
    Error::new(ErrorKind::BadAttribute { attribute, element }, path, message)
}

fn operation_of(path: &Path, element: &Element) -> Result<Option<Operation>, Error> {
    Ok(Some(match element.attribute_in(NETCONF_NAMESPACE, "operation") {
        None => return Ok(None),
        Some("merge") => Operation::Merge,
        Some("replace") => Operation::Replace,
        Some("create") => Operation::Create,
        Some("delete") => Operation::Delete,
        Some("remove") => Operation::Remove,
        Some(other) => {
            return Err(bad_attribute(path, "operation", format!("{other:?} is not an operation")));
        }
    }))
}

/// RFC 6243 §4.5.2.
fn is_tagged_default(path: &Path, element: &Element, operation: Operation) -> Result<bool, Error> {
    match element.attribute_in(DEFAULT_NAMESPACE, "default") {
        None | Some("false" | "0") => Ok(false),
        Some("true" | "1") if !operation.writes() => {
            Err(Error::invalid(path, "default goes with create, merge or replace"))
        }
        Some("true" | "1") => match &path.node().default {
            Some(default) if *default == value_of(path, element)? => Ok(true),
            _ => Err(Error::invalid(path, "this is marked as the default, and is not")),
        },
        Some(_) => Err(bad_attribute(path, "default", "default may be true or false")),
    }
}

/// RFC 7950 §7.8.6.
fn place_of(path: &Path, element: &Element, operation: Operation) -> Result<Option<Place>, Error> {
    let node = path.node();
    let anchor = || {
        let predicates = element.attribute_in(YANG_NAMESPACE, "key").unwrap_or_default();
        let list = Path(path.0.iter().map(|step| Step::to(step.node)).collect());
        let prefixes = |prefix: &str| module_of(element, prefix);
        let pattern = Pattern::parse(&format!("{list}{predicates}"), &prefixes).ok();
        let step = pattern.and_then(|pattern| pattern.0.last()?.as_step());
        step.filter(|step| step.node == node).ok_or_else(|| {
            bad_attribute(path, "key", "key must name an entry by all of its keys: [name='x']")
        })
    };
    let refuse = |message| Err(bad_attribute(path, "insert", message));
    Ok(Some(match element.attribute_in(YANG_NAMESPACE, "insert") {
        None => return Ok(None),
        Some(_) if !node.is_user_ordered => {
            let kind = ErrorKind::UnknownAttribute {
                attribute: "insert".into(),
                element: node.name.clone(),
            };
            return Err(Error::new(kind, path, "this is not ordered by the user"));
        }
        Some(_) if !operation.writes() => {
            return refuse("insert goes with create, merge or replace");
        }
        Some("first") => Place::First,
        Some("last") => Place::Last,
        Some("before") => Place::Before(anchor()?),
        Some("after") => Place::After(anchor()?),
        Some(_) => return refuse("insert may be first, last, before or after"),
    }))
}
