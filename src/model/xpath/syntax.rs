//! The grammar of XPath 1.0 (§2 and §3).

use super::token::Token;
use super::{Error, functions, invalid};
use crate::model::identifier::Prefixes;

/// Parsing and evaluation both recurse.
const MAX_DEPTH: usize = 16;

#[derive(Debug)]
pub enum Expression {
    Literal(String),
    Number(f64),
    /// Operators of one precedence, applied from the left.
    Chain(Box<Expression>, Vec<(Operator, Expression)>),
    Call(&'static str, Vec<Expression>),
    Path(Start, Vec<Step>),
}

#[derive(Debug)]
pub enum Start {
    Root,
    Context,
    /// An expression and its predicates.
    Filter(Box<Expression>, Vec<Expression>),
}

#[derive(Debug)]
pub struct Step {
    pub axis: Axis,
    pub test: Test,
    pub predicates: Vec<Expression>,
}

#[derive(Debug)]
pub enum Test {
    /// `None` matches any.
    Name {
        module: Option<&'static str>,
        name: Option<String>,
    },
    AnyNode,
    Text,
    /// Comments and processing instructions, of which YANG data has none.
    Nothing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Ancestor,
    AncestorOrSelf,
    Child,
    Descendant,
    DescendantOrSelf,
    Following,
    FollowingSibling,
    Parent,
    Preceding,
    PrecedingSibling,
    Itself,
    /// Attributes and namespaces, of which YANG data has none.
    Empty,
}

const AXES: [(&str, Axis); 13] = [
    ("ancestor", Axis::Ancestor),
    ("ancestor-or-self", Axis::AncestorOrSelf),
    ("attribute", Axis::Empty),
    ("child", Axis::Child),
    ("descendant", Axis::Descendant),
    ("descendant-or-self", Axis::DescendantOrSelf),
    ("following", Axis::Following),
    ("following-sibling", Axis::FollowingSibling),
    ("namespace", Axis::Empty),
    ("parent", Axis::Parent),
    ("preceding", Axis::Preceding),
    ("preceding-sibling", Axis::PrecedingSibling),
    ("self", Axis::Itself),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Union,
}

/// From the loosest to the tightest. A unary minus binds between the last two.
const PRECEDENCE: [&[(&str, Operator)]; 7] = {
    use Operator::*;
    [
        &[("or", Or)],
        &[("and", And)],
        &[("=", Equal), ("!=", NotEqual)],
        &[("<", Less), ("<=", AtMost), (">", Greater), (">=", AtLeast)],
        &[("+", Add), ("-", Subtract)],
        &[("*", Multiply), ("div", Divide), ("mod", Modulo)],
        &[("|", Union)],
    ]
};

const NODE_TYPES: [&str; 4] = ["node", "text", "comment", "processing-instruction"];

impl Step {
    fn any(axis: Axis) -> Self {
        Self { axis, test: Test::AnyNode, predicates: Vec::new() }
    }

    /// Whether it, and all in its predicates, stays at or below the node where it starts.
    pub fn looks_down(&self) -> bool {
        use Axis::*;
        matches!(self.axis, Child | Descendant | DescendantOrSelf | Itself | Empty)
            && self.predicates.iter().all(Expression::looks_down)
    }
}

impl Expression {
    fn looks_down(&self) -> bool {
        match self {
            Self::Literal(_) | Self::Number(_) => true,
            Self::Chain(first, rest) => {
                first.looks_down() && rest.iter().all(|(_, operand)| operand.looks_down())
            }
            Self::Call(name, arguments) => {
                !matches!(*name, "current" | "deref") && arguments.iter().all(Self::looks_down)
            }
            Self::Path(Start::Context, steps) => steps.iter().all(Step::looks_down),
            Self::Path(..) => false,
        }
    }
}

pub fn parse(tokens: &[Token], prefixes: Prefixes) -> Result<Expression, Error> {
    let mut parser = Parser { tokens, prefixes, depth: 0 };
    let expression = parser.expression()?;
    if parser.tokens.is_empty() { Ok(expression) } else { parser.unexpected() }
}

struct Parser<'a> {
    tokens: &'a [Token<'a>],
    prefixes: Prefixes<'a>,
    depth: usize,
}

impl Parser<'_> {
    fn skip(&mut self, count: usize) {
        self.tokens = &self.tokens[count..];
    }

    fn accept(&mut self, wanted: &str) -> bool {
        let is_next =
            matches!(self.tokens, [Token::Symbol(text) | Token::Name(text), ..] if *text == wanted);
        self.skip(usize::from(is_next));
        is_next
    }

    fn expect(&mut self, wanted: &str) -> Result<(), Error> {
        if self.accept(wanted) { Ok(()) } else { self.unexpected() }
    }

    fn unexpected<T>(&self) -> Result<T, Error> {
        invalid(match self.tokens.first() {
            None => "it ends too early".into(),
            Some(Token::Symbol("$")) => "there are no variables".into(),
            Some(Token::Symbol(text) | Token::Name(text)) => format!("{text:?} is out of place"),
            Some(Token::Literal(_)) => "a string is out of place".into(),
            Some(Token::Number(number)) => format!("{number} is out of place"),
        })
    }

    fn expression(&mut self) -> Result<Expression, Error> {
        if self.depth == MAX_DEPTH {
            return invalid(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        self.depth += 1;
        let expression = self.chain(0);
        self.depth -= 1;
        expression
    }

    fn chain(&mut self, level: usize) -> Result<Expression, Error> {
        let Some(operators) = PRECEDENCE.get(level) else { return self.path() };
        let mut signs = Vec::new();
        while level == PRECEDENCE.len() - 1 && self.accept("-") {
            signs.push((Operator::Multiply, Expression::Number(-1.0)));
        }
        let (first, mut rest) = (self.chain(level + 1)?, Vec::new());
        while let Some(&(_, operator)) = operators.iter().find(|(text, _)| self.accept(text)) {
            rest.push((operator, self.chain(level + 1)?));
        }
        rest.append(&mut signs);
        Ok(if rest.is_empty() { first } else { Expression::Chain(first.into(), rest) })
    }

    fn path(&mut self) -> Result<Expression, Error> {
        let mut steps = Vec::new();
        let start = if let Some(primary) = self.primary()? {
            let predicates = self.predicates()?;
            let goes_on = matches!(self.tokens, [Token::Symbol("/" | "//"), ..]);
            if predicates.is_empty() && !goes_on {
                return Ok(primary);
            }
            Start::Filter(primary.into(), predicates)
        } else {
            match self.tokens {
                [Token::Symbol("/"), Token::Name(_) | Token::Symbol("." | ".." | "@"), ..]
                | [Token::Symbol("//"), ..] => Start::Root,
                [Token::Symbol("/"), ..] => {
                    self.skip(1);
                    return Ok(Expression::Path(Start::Root, steps));
                }
                _ => {
                    steps.push(self.step()?);
                    Start::Context
                }
            }
        };
        loop {
            if self.accept("//") {
                steps.push(Step::any(Axis::DescendantOrSelf));
            } else if !self.accept("/") {
                return Ok(Expression::Path(start, steps));
            }
            steps.push(self.step()?);
        }
    }

    fn primary(&mut self) -> Result<Option<Expression>, Error> {
        let (primary, length) = match *self.tokens {
            [Token::Literal(text), ..] => (Expression::Literal(text.into()), 1),
            [Token::Number(number), ..] => (Expression::Number(number), 1),
            [Token::Symbol("("), ..] => {
                self.skip(1);
                let inner = self.expression()?;
                self.expect(")")?;
                (inner, 0)
            }
            [Token::Name(name), Token::Symbol("("), ..] if !NODE_TYPES.contains(&name) => {
                self.skip(2);
                let mut arguments = Vec::new();
                while !self.accept(")") {
                    if !arguments.is_empty() {
                        self.expect(",")?;
                    }
                    arguments.push(self.expression()?);
                }
                (Expression::Call(functions::find(name, arguments.len())?, arguments), 0)
            }
            _ => return Ok(None),
        };
        self.skip(length);
        Ok(Some(primary))
    }

    fn step(&mut self) -> Result<Step, Error> {
        for (symbol, axis) in [(".", Axis::Itself), ("..", Axis::Parent)] {
            if self.accept(symbol) {
                return Ok(Step::any(axis));
            }
        }
        let axis = match *self.tokens {
            [Token::Name(name), Token::Symbol("::"), ..] => {
                let Some(&(_, axis)) = AXES.iter().find(|(known, _)| *known == name) else {
                    return invalid(format!("there is no axis {name:?}"));
                };
                self.skip(2);
                axis
            }
            [Token::Symbol("@"), ..] => {
                self.skip(1);
                Axis::Empty
            }
            _ => Axis::Child,
        };
        Ok(Step { axis, test: self.test()?, predicates: self.predicates()? })
    }

    fn test(&mut self) -> Result<Test, Error> {
        let [Token::Name(written), ..] = *self.tokens else { return self.unexpected() };
        self.skip(1);
        if NODE_TYPES.contains(&written) && self.accept("(") {
            if let ("processing-instruction", [Token::Literal(_), ..]) = (written, self.tokens) {
                self.skip(1);
            }
            self.expect(")")?;
            return Ok(match written {
                "node" => Test::AnyNode,
                "text" => Test::Text,
                _ => Test::Nothing,
            });
        }
        let (module, name) = match written.split_once(':') {
            None => (None, written),
            Some((prefix, name)) => match (self.prefixes)(prefix) {
                Some(module) => (Some(module.name), name),
                None => {
                    return invalid(format!("the prefix {prefix:?} stands for no known module"));
                }
            },
        };
        Ok(Test::Name { module, name: (name != "*").then(|| name.into()) })
    }

    fn predicates(&mut self) -> Result<Vec<Expression>, Error> {
        let mut predicates = Vec::new();
        while self.accept("[") {
            predicates.push(self.expression()?);
            self.expect("]")?;
        }
        Ok(predicates)
    }
}
