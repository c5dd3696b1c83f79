//! The core functions of XPath 1.0 (§4), and those of YANG (RFC 7950 §10).

use std::collections::HashMap;

use regex_lite::RegexBuilder;

use super::cursor::{Cursor, Item};
use super::evaluate::{Context, Evaluator, Object, number_in};
use super::{Error, XPath, invalid};
use crate::model::{Node, Type, Value, schema};

/// The most that a compiled regular expression may take, in bytes.
const MAX_REGEX: usize = 16 << 10;

/// Each name, with the fewest and the most arguments.
const FUNCTIONS: [(&str, usize, usize); 34] = [
    ("last", 0, 0),
    ("position", 0, 0),
    ("count", 1, 1),
    ("id", 1, 1),
    ("local-name", 0, 1),
    ("namespace-uri", 0, 1),
    ("name", 0, 1),
    ("string", 0, 1),
    ("concat", 2, usize::MAX),
    ("starts-with", 2, 2),
    ("contains", 2, 2),
    ("substring-before", 2, 2),
    ("substring-after", 2, 2),
    ("substring", 2, 3),
    ("string-length", 0, 1),
    ("normalize-space", 0, 1),
    ("translate", 3, 3),
    ("boolean", 1, 1),
    ("not", 1, 1),
    ("true", 0, 0),
    ("false", 0, 0),
    ("lang", 1, 1),
    ("number", 0, 1),
    ("sum", 1, 1),
    ("floor", 1, 1),
    ("ceiling", 1, 1),
    ("round", 1, 1),
    ("current", 0, 0),
    ("re-match", 2, 2),
    ("deref", 1, 1),
    ("derived-from", 2, 2),
    ("derived-from-or-self", 2, 2),
    ("enum-value", 1, 1),
    ("bit-is-set", 2, 2),
];

pub fn find(name: &str, arguments: usize) -> Result<&'static str, Error> {
    match FUNCTIONS.into_iter().find(|(known, ..)| *known == name) {
        Some((name, fewest, most)) if (fewest..=most).contains(&arguments) => Ok(name),
        Some(_) => invalid(format!("{name}() does not take {arguments} arguments")),
        None => invalid(format!("there is no function {name}()")),
    }
}

/// Halves go up, where `f64::round` takes them away from zero.
fn round(number: f64) -> f64 {
    (number + 0.5).floor().copysign(number)
}

fn leaf<'a>(cursor: &Cursor<'a>) -> Option<(&'static Node, &'a Value)> {
    match cursor.item() {
        Item::Leaf(step, value) => Some((step.node, value)),
        _ => None,
    }
}

impl<'a> Evaluator<'a> {
    /// `name` and the number of `arguments` have passed [`find`].
    pub fn call(
        &self,
        name: &str,
        arguments: &[Object<'a>],
        context: Context<'_, 'a>,
    ) -> Result<Object<'a>, Error> {
        use Object::{Boolean, Nodes, Number, Text};
        // An argument that is left out is the context node.
        let here = Nodes(vec![context.node.clone()]);
        let argument = |index: usize| arguments.get(index).unwrap_or(&here);
        let text = |index| self.text(argument(index));
        let number = |index| self.number(argument(index));
        let nodes = || argument(0).nodes();
        let element = || Ok::<_, Error>(nodes()?.first().and_then(Cursor::node));
        let first_leaf = || Ok::<_, Error>(nodes()?.first().and_then(leaf));
        Ok(match name {
            "last" => Number(context.size as f64),
            "position" => Number(context.position as f64),
            "count" => Number(nodes()?.len() as f64),
            "id" => Nodes(Vec::new()),
            "local-name" | "name" => Text(element()?.map_or("", |node| &node.name).into()),
            "namespace-uri" => {
                let module = element()?.and_then(|node| schema().module(node.module));
                Text(module.map_or("", |module| &module.namespace).into())
            }
            "string" => Text(text(0)?),
            "concat" => Text((0..arguments.len()).map(text).collect::<Result<_, _>>()?),
            "starts-with" => Boolean(text(0)?.starts_with(&text(1)?)),
            "contains" => Boolean(text(0)?.contains(&text(1)?)),
            "substring-before" => Text(text(0)?.split_once(&text(1)?).unwrap_or_default().0.into()),
            "substring-after" => Text(text(0)?.split_once(&text(1)?).unwrap_or_default().1.into()),
            "substring" => {
                let start = round(number(1)?);
                let end = if arguments.len() > 2 { start + round(number(2)?) } else { f64::MAX };
                let is_inside =
                    |(_, place): &(char, u32)| (start..end).contains(&f64::from(*place));
                Text(text(0)?.chars().zip(1..).filter(is_inside).map(|(c, _)| c).collect())
            }
            "string-length" => Number(text(0)?.chars().count() as f64),
            "normalize-space" => Text(Vec::from_iter(text(0)?.split_ascii_whitespace()).join(" ")),
            "translate" => {
                let (mut table, to) = (HashMap::new(), text(2)?);
                let mut to = to.chars();
                for from in text(1)?.chars() {
                    table.entry(from).or_insert(to.next());
                }
                Text(text(0)?.chars().filter_map(|c| *table.get(&c).unwrap_or(&Some(c))).collect())
            }
            "boolean" => Boolean(argument(0).is_true()),
            "not" => Boolean(!argument(0).is_true()),
            "true" => Boolean(true),
            "false" | "lang" => Boolean(false),
            "number" => Number(number(0)?),
            "sum" => Number(nodes()?.iter().try_fold(0.0, |sum, node| {
                self.text_of(node).map(|text| sum + number_in(&text))
            })?),
            "floor" => Number(number(0)?.floor()),
            "ceiling" => Number(number(0)?.ceil()),
            "round" => Number(round(number(0)?)),
            "current" => Nodes(vec![self.root.clone()]),
            "re-match" => Boolean(self.matches(&text(0)?, &text(1)?)?),
            "deref" => Nodes(nodes()?.first().map_or(Ok(Vec::new()), |from| self.follow(from))?),
            "derived-from" | "derived-from-or-self" => {
                let base = self.identity(&text(1)?);
                Boolean(nodes()?.iter().filter_map(leaf).any(|(node, value)| {
                    node.value_type() == Some(Type::Identity)
                        && (schema().is_derived(value, &base)
                            || name != "derived-from" && **value == *base)
                }))
            }
            "enum-value" => {
                let found = first_leaf()?.and_then(|(node, value)| {
                    let items = node.compiled.as_ref()?.enumeration();
                    items.into_iter().find(|(name, _)| *name == &**value)
                });
                Number(found.map_or(f64::NAN, |(_, value)| value.into()))
            }
            "bit-is-set" => {
                let bit = text(1)?;
                Boolean(first_leaf()?.is_some_and(|(node, value)| {
                    node.value_type() == Some(Type::Token) && value.split(' ').any(|set| set == bit)
                }))
            }
            _ => return invalid(format!("there is no function {name}()")),
        })
    }

    /// The pattern must match all of `text`. Unicode classes are refused.
    fn matches(&self, text: &str, pattern: &str) -> Result<bool, Error> {
        // A counted repeat is compiled as that many copies.
        let size = if pattern.contains('{') { MAX_REGEX / 16 } else { pattern.len() + 16 };
        self.spend_on_text(size.saturating_mul(text.len() + 16))?;
        match RegexBuilder::new(&format!("^(?:{pattern})$")).size_limit(MAX_REGEX).build() {
            Ok(regex) => Ok(regex.is_match(text)),
            Err(error) => invalid(format!("the pattern of re-match() is refused: {error}")),
        }
    }

    /// The nodes that a leafref or an instance identifier refers to.
    fn follow(&self, from: &Cursor<'a>) -> Result<Vec<Cursor<'a>>, Error> {
        let Some((node, value)) = leaf(from) else { return Ok(Vec::new()) };
        let reference = node.compiled.as_ref().and_then(|compiled| compiled.reference());
        let identifier = (node.value_type() == Some(Type::Path)).then_some(&**value);
        let Some(path) = reference.or(identifier) else { return Ok(Vec::new()) };
        self.spend(path.len())?;
        let Ok(path) = XPath::parse(path, &|prefix| schema().module_called(prefix)) else {
            return Ok(Vec::new());
        };
        let mut found = self.evaluate(&path.expression, Context::at(from))?.nodes()?.to_vec();
        found.retain(|to| reference.is_none() || leaf(to).is_some_and(|(_, its)| its == value));
        Ok(found)
    }
}
