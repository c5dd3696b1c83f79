//! The value of an expression (§2 and §3), within a number of steps.

use std::cell::Cell;

use super::cursor::{Cursor, Item};
use super::syntax::{Axis, Expression, Operator, Start, Step, Test};
use super::{Error, XPath, invalid, token};
use crate::model::{Tree, Type, identifier};

/// Handling this much text counts as one step.
const BYTES_PER_STEP: usize = 16;

#[derive(Clone)]
pub enum Object<'a> {
    /// In document order, and each once.
    Nodes(Vec<Cursor<'a>>),
    Boolean(bool),
    Number(f64),
    Text(String),
}

impl<'a> Object<'a> {
    pub fn is_true(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Boolean(boolean) => *boolean,
            Self::Number(number) => *number != 0.0 && !number.is_nan(),
            Self::Text(text) => !text.is_empty(),
        }
    }

    pub fn nodes(&self) -> Result<&[Cursor<'a>], Error> {
        match self {
            Self::Nodes(nodes) => Ok(nodes),
            _ => invalid("a node set is needed where it has a string, number or boolean"),
        }
    }

    fn set_of(mut nodes: Vec<Cursor<'a>>) -> Self {
        nodes.sort();
        nodes.dedup();
        Self::Nodes(nodes)
    }
}

#[derive(Clone, Copy)]
pub struct Context<'c, 'a> {
    pub node: &'c Cursor<'a>,
    pub position: usize,
    pub size: usize,
}

impl<'c, 'a> Context<'c, 'a> {
    pub fn at(node: &'c Cursor<'a>) -> Self {
        Self { node, position: 1, size: 1 }
    }
}

pub struct Evaluator<'a> {
    xpath: &'a XPath,
    pub root: Cursor<'a>,
    limit: usize,
    spent: Cell<usize>,
}

impl<'a> Evaluator<'a> {
    pub fn new(xpath: &'a XPath, tree: &'a Tree, limit: usize) -> Self {
        Self { xpath, root: Cursor::root(tree), limit, spent: Cell::new(0) }
    }

    pub fn run(&self) -> Result<Object<'a>, Error> {
        self.evaluate(&self.xpath.expression, Context::at(&self.root))
    }

    pub fn spend(&self, steps: usize) -> Result<(), Error> {
        self.spent.set(self.spent.get().saturating_add(steps));
        if self.spent.get() > self.limit { Err(Error::TooCostly(self.limit)) } else { Ok(()) }
    }

    pub fn spend_on_text(&self, bytes: usize) -> Result<(), Error> {
        self.spend(1 + bytes / BYTES_PER_STEP)
    }

    pub fn evaluate(
        &self,
        expression: &Expression,
        context: Context<'_, 'a>,
    ) -> Result<Object<'a>, Error> {
        self.spend(1)?;
        match expression {
            Expression::Literal(text) => {
                self.spend_on_text(text.len()).map(|()| Object::Text(text.clone()))
            }
            Expression::Number(number) => Ok(Object::Number(*number)),
            Expression::Chain(first, rest) => {
                rest.iter().try_fold(self.evaluate(first, context)?, |left, (operator, right)| {
                    match (operator, left.is_true()) {
                        (Operator::Or, true) | (Operator::And, false) => {
                            Ok(Object::Boolean(left.is_true()))
                        }
                        _ => self.operate(*operator, &left, &self.evaluate(right, context)?),
                    }
                })
            }
            Expression::Call(name, arguments) => {
                let arguments = arguments.iter().map(|argument| self.evaluate(argument, context));
                self.call(name, &arguments.collect::<Result<Vec<_>, _>>()?, context)
            }
            Expression::Path(start, steps) => {
                let start = match start {
                    Start::Root => vec![self.root.clone()],
                    Start::Context => vec![context.node.clone()],
                    Start::Filter(primary, predicates) => {
                        self.filter(self.evaluate(primary, context)?.nodes()?.to_vec(), predicates)?
                    }
                };
                steps
                    .iter()
                    .try_fold(Object::Nodes(start), |from, step| self.step(from.nodes()?, step))
            }
        }
    }

    fn step(&self, from: &[Cursor<'a>], step: &Step) -> Result<Object<'a>, Error> {
        let passes = |cursor: &Cursor| match &step.test {
            Test::AnyNode => true,
            Test::Text => matches!(cursor.item(), Item::Text(_)),
            Test::Nothing => false,
            Test::Name { module, name } => cursor.node().is_some_and(|node| {
                module.is_none_or(|module| module == node.module)
                    && name.as_ref().is_none_or(|name| *name == node.name)
            }),
        };
        let mut found = Vec::new();
        self.spend(1)?;
        for node in from {
            let mut candidates = self.axis(node, step.axis)?;
            self.spend(1 + candidates.len())?;
            candidates.retain(passes);
            found.append(&mut self.filter(candidates, &step.predicates)?);
        }
        Ok(Object::set_of(found))
    }

    /// The nodes of an axis, the nearest first.
    fn axis(&self, node: &Cursor<'a>, axis: Axis) -> Result<Vec<Cursor<'a>>, Error> {
        let mut found = Vec::new();
        match axis {
            Axis::Empty => {}
            Axis::Itself => found.push(node.clone()),
            Axis::Child => found = node.children(),
            Axis::Parent => found.extend(node.lineage().nth(1)),
            Axis::Ancestor => found.extend(node.lineage().skip(1)),
            Axis::AncestorOrSelf => found.extend(node.lineage()),
            Axis::DescendantOrSelf => self.descend(node.clone(), &mut found)?,
            Axis::Descendant => {
                self.descend(node.clone(), &mut found)?;
                found.remove(0);
            }
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                found = node.lineage().nth(1).map(|parent| parent.children()).unwrap_or_default();
            }
            Axis::Following | Axis::Preceding => self.descend(self.root.clone(), &mut found)?,
        }
        if matches!(axis, Axis::Following | Axis::FollowingSibling) {
            self.spend(found.len())?;
            found.retain(|other| other > node && !node.holds(other));
        } else if matches!(axis, Axis::Preceding | Axis::PrecedingSibling) {
            self.spend(found.len())?;
            found.retain(|other| other < node && !other.holds(node));
            found.reverse();
        }
        Ok(found)
    }

    fn descend(&self, node: Cursor<'a>, found: &mut Vec<Cursor<'a>>) -> Result<(), Error> {
        self.spend(1)?;
        let children = node.children();
        found.push(node);
        children.into_iter().try_for_each(|child| self.descend(child, found))
    }

    fn filter(
        &self,
        mut nodes: Vec<Cursor<'a>>,
        predicates: &[Expression],
    ) -> Result<Vec<Cursor<'a>>, Error> {
        self.spend(predicates.len())?;
        for predicate in predicates {
            let size = nodes.len();
            for (node, position) in std::mem::take(&mut nodes).into_iter().zip(1..) {
                let holds =
                    match self.evaluate(predicate, Context { node: &node, position, size })? {
                        Object::Number(number) => number == position as f64,
                        other => other.is_true(),
                    };
                nodes.extend(holds.then_some(node));
            }
        }
        Ok(nodes)
    }

    fn operate(
        &self,
        operator: Operator,
        left: &Object<'a>,
        right: &Object<'a>,
    ) -> Result<Object<'a>, Error> {
        let arithmetic = |apply: fn(f64, f64) -> f64| {
            Ok(Object::Number(apply(self.number(left)?, self.number(right)?)))
        };
        match operator {
            Operator::Or | Operator::And => Ok(Object::Boolean(right.is_true())),
            Operator::Add => arithmetic(|a, b| a + b),
            Operator::Subtract => arithmetic(|a, b| a - b),
            Operator::Multiply => arithmetic(|a, b| a * b),
            Operator::Divide => arithmetic(|a, b| a / b),
            Operator::Modulo => arithmetic(|a, b| a % b),
            Operator::Union => {
                let both = [left.nodes()?, right.nodes()?].concat();
                self.spend(both.len()).map(|()| Object::set_of(both))
            }
            _ => self.compare(operator, left, right).map(Object::Boolean),
        }
    }

    /// §3.4.
    fn compare(&self, operator: Operator, left: &Object, right: &Object) -> Result<bool, Error> {
        let rights = self.operands(right, left)?;
        for left in self.operands(left, right)? {
            for right in &rights {
                if self.compare_scalars(operator, &left, right)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// What `object` is compared as, against `other`. It is enough that one of them matches.
    fn operands(&self, object: &Object, other: &Object) -> Result<Vec<Object<'a>>, Error> {
        let is_identity = |cursor: &Cursor| {
            cursor.node().is_some_and(|node| node.value_type() == Some(Type::Identity))
        };
        Ok(vec![match (object, other) {
            (Object::Nodes(_), Object::Boolean(_)) => Object::Boolean(object.is_true()),
            (Object::Nodes(nodes), _) => {
                return nodes.iter().map(|node| self.text_of(node).map(Object::Text)).collect();
            }
            // The client's prefix need not be ours.
            (Object::Text(text), Object::Nodes(nodes)) if nodes.iter().any(is_identity) => {
                Object::Text(self.identity(text))
            }
            (Object::Text(text), _) => Object::Text(text.clone()),
            (Object::Number(number), _) => Object::Number(*number),
            (Object::Boolean(boolean), _) => Object::Boolean(*boolean),
        }])
    }

    fn compare_scalars(&self, operator: Operator, a: &Object, b: &Object) -> Result<bool, Error> {
        self.spend(1)?;
        let numbers = || Ok::<_, Error>(self.number(a)?.partial_cmp(&self.number(b)?));
        let is_equal = || match (a, b) {
            (Object::Boolean(_), _) | (_, Object::Boolean(_)) => Ok(a.is_true() == b.is_true()),
            (Object::Text(a), Object::Text(b)) => self.spend_on_text(a.len()).map(|()| a == b),
            _ => Ok(numbers()?.is_some_and(|order| order.is_eq())),
        };
        Ok(match operator {
            Operator::Equal => is_equal()?,
            Operator::NotEqual => !is_equal()?,
            Operator::Less => numbers()?.is_some_and(|order| order.is_lt()),
            Operator::AtMost => numbers()?.is_some_and(|order| order.is_le()),
            Operator::Greater => numbers()?.is_some_and(|order| order.is_gt()),
            _ => numbers()?.is_some_and(|order| order.is_ge()),
        })
    }

    /// `text` as a value that is an identity would have it.
    pub fn identity(&self, text: &str) -> String {
        let prefixes = |prefix: &str| {
            self.xpath.prefixes.iter().find(|(known, _)| known == prefix).map(|(_, module)| *module)
        };
        identifier::identity(text, &prefixes).unwrap_or_else(|_| text.into())
    }

    /// A node's string-value.
    pub fn text_of(&self, node: &Cursor) -> Result<String, Error> {
        let text = match node.item() {
            Item::Leaf(_, value) | Item::Text(value) => value.to_string(),
            Item::Root(_) | Item::Inner(..) => {
                node.children().iter().map(|child| self.text_of(child)).collect::<Result<_, _>>()?
            }
        };
        self.spend_on_text(text.len()).map(|()| text)
    }

    /// §4.2.
    pub fn text(&self, object: &Object) -> Result<String, Error> {
        Ok(match object {
            Object::Nodes(nodes) => nodes.first().map_or(Ok(String::new()), |n| self.text_of(n))?,
            Object::Boolean(boolean) => boolean.to_string(),
            // Adding zero turns -0 into 0.
            Object::Number(number) => (number + 0.0).to_string().replace("inf", "Infinity"),
            Object::Text(text) => self.spend_on_text(text.len()).map(|()| text.clone())?,
        })
    }

    /// §4.4.
    pub fn number(&self, object: &Object) -> Result<f64, Error> {
        Ok(match object {
            Object::Number(number) => *number,
            Object::Boolean(boolean) => f64::from(*boolean),
            other => number_in(&self.text(other)?),
        })
    }
}

pub fn number_in(text: &str) -> f64 {
    let text = text.trim_ascii();
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_number = token::number_length(digits) == digits.len();
    text.parse().ok().filter(|_| is_number).unwrap_or(f64::NAN)
}
