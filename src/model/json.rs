//! YANG data as JSON (RFC 7951).
//!
//! Reading is lenient where clients differ: a module's name may be left out, and a scalar is
//! converted by the schema whether or not it is in quotes.

use std::collections::BTreeSet;

use serde_json::{Map, Value as Json};

use super::edit::{Content, check_distinct, check_writable};
use super::{Data, Edit, Error, Kind, Node, Operation, Path, Step, Tree, Type, Value, schema};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Rfc7951,
    /// No module names on members, and no quotes around 64-bit integers.
    Plain,
}

pub fn encode_root(tree: &Tree) -> Json {
    encode_tree(&schema().root, tree, Dialect::Rfc7951)
}

/// Without module names, and with every number as a number.
pub fn encode_plain(tree: &Tree) -> Json {
    encode_tree(&schema().root, tree, Dialect::Plain)
}

/// Encodes the data of `node` as a document of its own.
pub fn encode(node: &Node, data: &Data, dialect: Dialect) -> Json {
    match data {
        Data::Tree(tree) => encode_tree(&schema().root, tree, dialect),
        leaf => encode_member(node, leaf, dialect),
    }
}

fn encode_tree(parent: &Node, tree: &Tree, dialect: Dialect) -> Json {
    let mut members = Map::new();
    for (Step { node, .. }, data) in tree.iter() {
        let name =
            if dialect == Dialect::Plain { node.name.clone() } else { node.name_under(parent) };
        let value = encode_member(node, data, dialect);
        if !matches!(node.kind, Kind::List { .. }) {
            members.insert(name, value);
        } else if let Json::Array(entries) = members.entry(name).or_insert(Json::Array(Vec::new()))
        {
            entries.push(value);
        }
    }
    Json::Object(members)
}

fn encode_member(node: &Node, data: &Data, dialect: Dialect) -> Json {
    let scalar = |value: &Value| match node.value_type() {
        Some(Type::Boolean) => Json::Bool(**value == *"true"),
        Some(Type::Integer { wide, .. }) if !wide || dialect == Dialect::Plain => {
            value.parse().map_or_else(|_| Json::from(&**value), Json::Number)
        }
        _ => Json::from(&**value),
    };
    match data {
        Data::Tree(tree) => encode_tree(node, tree, dialect),
        Data::Leaf(value) => scalar(value),
        Data::LeafList(values) => values.iter().map(scalar).collect(),
    }
}

/// Reads a whole configuration.
pub fn decode_root(json: &Json) -> Result<Tree, Error> {
    let mut tree = Tree::default();
    tree.apply(&decode_children(&Path::default(), json)?)?;
    Ok(tree)
}

/// Reads an object as edits that merge its members into the node at `path`.
pub fn decode_children(path: &Path, json: &Json) -> Result<Vec<Edit>, Error> {
    let mut edits = Vec::new();
    for (name, value) in object(path, json)? {
        let node =
            path.node().child_called(name).ok_or_else(|| path.node().no_such_child(path, name))?;
        edits.extend(decode_member(path, node, value)?);
    }
    check_distinct(path, &edits)?;
    Ok(edits)
}

/// Reads the value of one member. For a list, that is all of its entries.
pub fn decode_member(parent: &Path, node: &'static Node, json: &Json) -> Result<Vec<Edit>, Error> {
    check_writable(parent, node)?;
    if node.keys().is_empty() {
        return Ok(vec![decode(parent, Step::to(node), json)?]);
    }
    let list = parent.join(Step::to(node));
    let entries = items(json).iter().map(|entry| {
        let members = object(&list, entry)?;
        let keys = node.keys().iter().map(|key| {
            let value = members.get(&key.name).or_else(|| members.get(&key.qualified_name()));
            let missing = || key.missing_from(&list);
            decode_scalar(&list.join(Step::to(key)), value.ok_or_else(missing)?)
        });
        decode(parent, Step { node, keys: keys.collect::<Result<_, _>>()? }, entry)
    });
    entries.collect()
}

/// Reads one node. A list entry's keys are in `step`, and need not be repeated.
pub fn decode(parent: &Path, step: Step, json: &Json) -> Result<Edit, Error> {
    check_writable(parent, step.node)?;
    let path = parent.join(step.clone());
    let content = match step.node.kind {
        Kind::Container { .. } | Kind::List { .. } => {
            Content::Children(decode_children(&path, json)?)
        }
        Kind::Leaf(_) => Content::Whole(Data::Leaf(decode_scalar(&path, json)?)),
        Kind::LeafList(_) => {
            let values = items(json).iter().map(|item| decode_scalar(&path, item));
            Content::Whole(Data::LeafList(values.collect::<Result<BTreeSet<_>, _>>()?))
        }
    };
    Ok(Edit::new(step, Operation::Merge, content))
}

fn decode_scalar(path: &Path, json: &Json) -> Result<Value, Error> {
    match json {
        Json::String(text) => path.node().parse(path, text),
        // Its digits are lost by now: 1.10 would become "1.1".
        Json::Number(number) if number.is_f64() => Err(Error::invalid(
            path,
            "a number must be a whole one of at most 64 bits; put text in quotes",
        )),
        Json::Number(_) | Json::Bool(_) => path.node().parse(path, &json.to_string()),
        _ => Err(Error::invalid(path, "this takes a string, a number or a boolean")),
    }
}

fn object<'a>(path: &Path, json: &'a Json) -> Result<&'a Map<String, Json>, Error> {
    json.as_object().ok_or_else(|| Error::invalid(path, "this takes a JSON object"))
}

/// One item may stand for an array of one.
fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice)
}
