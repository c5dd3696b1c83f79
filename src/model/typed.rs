//! A tree as serde's input, in the shape of its plain JSON.

use std::collections::BTreeSet;

use serde::de::value::{Error, MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{Deserialize, Deserializer, Error as _, IntoDeserializer, Visitor};

use super::{Data, Kind, Node, Tree, Type, Value};

/// The fields of `T` have the bare names of their nodes.
pub fn from_tree<'a, T: Deserialize<'a>>(tree: &'a Tree) -> Result<T, Error> {
    T::deserialize(Member::Children(tree))
}

enum Member<'a> {
    Children(&'a Tree),
    /// All the entries of one list among these children.
    List(&'static Node, &'a Tree),
    Leaf(&'static Node, &'a str),
    LeafList(&'static Node, &'a BTreeSet<Value>),
}

fn members(tree: &Tree) -> impl Iterator<Item = (&str, Member<'_>)> {
    let mut last = None;
    let firsts = tree.iter().filter(move |(step, _)| last.replace(step.node) != Some(step.node));
    firsts.map(move |(step, data)| {
        let member = match data {
            _ if matches!(step.node.kind, Kind::List { .. }) => Member::List(step.node, tree),
            Data::Tree(children) => Member::Children(children),
            Data::Leaf(value) => Member::Leaf(step.node, value),
            Data::LeafList(values) => Member::LeafList(step.node, values),
        };
        (step.node.name.as_str(), member)
    })
}

impl<'a> Deserializer<'a> for Member<'a> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Children(tree) => MapDeserializer::new(members(tree)).deserialize_any(visitor),
            Self::List(node, tree) => {
                let entries = tree.instances(node).filter_map(|(_, data)| data.as_tree());
                SeqDeserializer::new(entries.map(Self::Children)).deserialize_any(visitor)
            }
            Self::LeafList(node, values) => {
                let items = values.iter().map(|value| Self::Leaf(node, value));
                SeqDeserializer::new(items).deserialize_any(visitor)
            }
            Self::Leaf(node, value) => match node.value_type() {
                Some(Type::Boolean) => visitor.visit_bool(value == "true"),
                Some(Type::Integer { signed: true, .. }) => {
                    visitor.visit_i64(value.parse().map_err(Error::custom)?)
                }
                Some(Type::Integer { signed: false, .. }) => {
                    visitor.visit_u64(value.parse().map_err(Error::custom)?)
                }
                _ => visitor.visit_borrowed_str(value),
            },
        }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self {
            Self::Leaf(_, value) => visitor.visit_enum(value.into_deserializer()),
            Self::Children(tree) => {
                visitor.visit_enum(MapAccessDeserializer::new(MapDeserializer::new(members(tree))))
            }
            list => list.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map struct identifier
    }
}

impl<'a> IntoDeserializer<'a> for Member<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
