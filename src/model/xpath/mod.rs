//! XPath 1.0 on trees, with the functions of RFC 7950 §10.
//!
//! libyang has an evaluator, but it cannot be stopped, and a short expression can run for years.
//! This one counts its steps. It is lenient in one way: a name without a prefix matches in every
//! module.
//!
//! | File | Holds |
//! |---|---|
//! | `token`, `syntax` | from text to an expression |
//! | `cursor` | the nodes of a tree, as XPath sees them |
//! | `evaluate`, `functions` | from an expression to its value |

mod cursor;
mod evaluate;
mod functions;
mod syntax;
#[cfg(test)]
mod tests;
mod token;

use cursor::Cursor;
use evaluate::{Evaluator, Object};
use syntax::{Axis, Expression, Operator, Start, Test};

use super::identifier::Prefixes;
use super::{ALL_LEVELS, Module, Pattern, Selector, Tree};

const MAX_BYTES: usize = 16 << 10;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the XPath is not valid: {0}")]
    Invalid(String),
    #[error("an XPath may have at most {} KiB", MAX_BYTES >> 10)]
    TooLong,
    #[error("the XPath needs more than {0} steps; make it narrower, with fewer // and predicates")]
    TooCostly(usize),
}

fn invalid<T>(message: impl ToString) -> Result<T, Error> {
    Err(Error::Invalid(message.to_string()))
}

pub struct XPath {
    expression: Expression,
    /// The prefixes that occur in its strings, any of which may be an identity.
    prefixes: Vec<(String, &'static Module)>,
}

impl XPath {
    pub fn parse(text: &str, prefixes: Prefixes) -> Result<Self, Error> {
        if text.len() > MAX_BYTES {
            return Err(Error::TooLong);
        }
        let tokens = token::split(text)?;
        let in_strings = tokens.iter().filter_map(|token| match token {
            token::Token::Literal(text) => {
                let (prefix, _) = text.split_once(':')?;
                Some((prefix.to_owned(), prefixes(prefix)?))
            }
            _ => None,
        });
        Ok(Self { prefixes: in_strings.collect(), expression: syntax::parse(&tokens, prefixes)? })
    }

    /// The nodes that it selects, each `levels` deep, and the nodes that lead to them.
    pub fn select(&self, tree: &Tree, levels: usize, steps: usize) -> Result<Tree, Error> {
        let Object::Nodes(nodes) = Evaluator::new(self, tree, steps).run()? else {
            return invalid("it must give a node set");
        };
        let (mut selected, mut covered) = (Tree::default(), None::<Cursor>);
        for node in nodes {
            if levels == ALL_LEVELS && covered.as_ref().is_some_and(|above| above.holds(&node)) {
                continue;
            }
            let (path, data) = node.extract(levels);
            selected.merge_at(&path.0, data);
            covered = Some(node);
        }
        Ok(selected)
    }

    /// Its value as a boolean.
    pub fn holds(&self, tree: &Tree, steps: usize) -> Result<bool, Error> {
        Ok(Evaluator::new(self, tree, steps).run()?.is_true())
    }

    /// The subtrees that it can look at, so that no others need be built.
    pub fn patterns(&self) -> Vec<Pattern> {
        let parts = match &self.expression {
            Expression::Chain(first, rest) if rest.iter().all(|(op, _)| *op == Operator::Union) => {
                rest.iter().map(|(_, part)| part).chain([&**first]).collect()
            }
            whole => vec![whole],
        };
        parts.into_iter().map(|part| reach(part).unwrap_or_default()).collect()
    }
}

/// The names that a path begins with, if nothing in it looks outside of them.
fn reach(expression: &Expression) -> Option<Pattern> {
    let Expression::Path(Start::Root | Start::Context, steps) = expression else { return None };
    let mut pattern = Pattern::default();
    for step in steps.iter().all(syntax::Step::looks_down).then_some(steps)? {
        let (Axis::Child, Test::Name { module, name: Some(name) }) = (step.axis, &step.test) else {
            break;
        };
        pattern = pattern.join(Selector::any(pattern.node().child(*module, name)?));
        if !step.predicates.is_empty() {
            break;
        }
    }
    Some(pattern)
}
