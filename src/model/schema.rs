//! The compiled YANG modules, as plain Rust. Choices and cases are not nodes here.

use std::cmp::Ordering;
use std::fmt;

use super::{Error, ErrorKind, Path, Value, libyang};

pub struct Schema {
    /// The implemented modules, in the order in which their data is shown.
    pub modules: Vec<Module>,
    /// A nameless container for the top-level nodes.
    pub root: Node,
}

pub struct Module {
    pub name: &'static str,
    pub namespace: String,
    pub revision: String,
    pub organization: String,
    pub features: &'static [&'static str],
    /// Whether `ebb-deviations` changes it.
    pub is_deviated: bool,
}

pub struct Node {
    /// Its place in the order of the schema.
    pub(super) id: usize,
    pub name: String,
    pub module: &'static str,
    pub kind: Kind,
    pub is_config: bool,
    /// A list's keys come first.
    pub children: Vec<Node>,
    /// The (choice, case) pairs between it and its parent.
    pub(super) cases: Vec<(String, String)>,
    pub(super) compiled: Option<libyang::Compiled>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Container { presence: bool },
    List { keys: usize },
    Leaf(Type),
    LeafList(Type),
}

/// As much of a type as an encoding needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Boolean,
    /// `wide` is 64 bits, which RFC 7951 §6.1 puts in quotes.
    Integer {
        signed: bool,
        wide: bool,
    },
    Identity,
    DateAndTime,
    Text,
}

impl Schema {
    pub fn module(&self, name: &str) -> Option<&Module> {
        self.modules.iter().find(|module| module.name == name)
    }

    pub fn module_in(&self, namespace: &str) -> Option<&Module> {
        self.modules.iter().find(|module| module.namespace == namespace)
    }
}

impl Node {
    /// `module` may be left out.
    pub fn child(&self, module: Option<&str>, name: &str) -> Option<&Self> {
        let mut children = self.children.iter();
        children
            .find(|child| child.name == name && module.is_none_or(|module| module == child.module))
    }

    /// The child called `name` or `module:name`.
    pub fn child_called(&self, name: &str) -> Option<&Self> {
        match name.split_once(':') {
            Some((module, name)) => self.child(Some(module), name),
            None => self.child(None, name),
        }
    }

    /// The error for a child that it does not have. `path` leads to this node.
    pub fn no_such_child(&self, path: &Path, name: &str) -> Error {
        let names: Vec<_> = self.children.iter().map(|child| child.name_under(self)).collect();
        let message = match names.is_empty() {
            true => format!("there is no {name:?} inside a leaf"),
            false => format!("there is no {name:?} here, only {}", names.join(", ")),
        };
        Error::new(ErrorKind::UnknownElement(name.to_owned()), path, message)
    }

    /// The error for an entry of `list` that lacks this key.
    pub(super) fn missing_from(&self, list: &Path) -> Error {
        let message = format!("an entry lacks its key, {}", self.name);
        Error::new(ErrorKind::MissingElement(self.name.clone()), list, message)
    }

    pub fn qualified_name(&self) -> String {
        format!("{}:{}", self.module, self.name)
    }

    /// The name, with its module only where that differs from the parent's (RFC 7951 §4).
    pub fn name_under(&self, parent: &Self) -> String {
        if self.module == parent.module { self.name.clone() } else { self.qualified_name() }
    }

    pub fn keys(&self) -> &[Self] {
        match self.kind {
            Kind::List { keys } => &self.children[..keys],
            _ => &[],
        }
    }

    pub fn value_type(&self) -> Option<Type> {
        match self.kind {
            Kind::Leaf(value_type) | Kind::LeafList(value_type) => Some(value_type),
            _ => None,
        }
    }

    /// A container that only gives structure: it is there exactly when something is in it.
    pub fn is_structural(&self) -> bool {
        self.kind == Kind::Container { presence: false }
    }

    /// Whether what is under it changes all the time, and so is not reported on change.
    pub fn is_sampled(&self) -> bool {
        self.is_structural() && matches!(self.name.as_str(), "statistics" | "database")
    }

    /// Whether the two siblings are in different cases of one choice.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        self.cases.iter().any(|(choice, case)| {
            other
                .cases
                .iter()
                .any(|(other_choice, other_case)| choice == other_choice && case != other_case)
        })
    }

    /// Checks `text` against the leaf's type. `path` is for the error.
    ///
    /// An identity is `module:name`, or just its name.
    pub fn parse(&self, path: &Path, text: &str) -> Result<Value, Error> {
        let invalid = |message| Error::invalid(path, message);
        if let Some(character) = text.chars().find(|&character| !is_yang_character(character)) {
            return Err(invalid(format!(
                "U+{:04X} is not allowed in a value",
                u32::from(character)
            )));
        }
        let Some(compiled) = &self.compiled else { return Err(invalid("this is no leaf".into())) };
        let parsed = compiled.canonical(text);
        if parsed.is_err() && self.value_type() == Some(Type::Identity) && !text.contains(':') {
            let mut modules = libyang::schema().modules.iter();
            if let Some(value) = modules
                .find_map(|module| compiled.canonical(&format!("{}:{text}", module.name)).ok())
            {
                return Ok(value);
            }
        }
        parsed.map_err(invalid)
    }
}

/// RFC 7950 §9.4.
fn is_yang_character(character: char) -> bool {
    let is_noncharacter =
        matches!(character, '\u{fdd0}'..='\u{fdef}') || u32::from(character) & 0xfffe == 0xfffe;
    crate::document::xml::is_legal(character) && !is_noncharacter
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Node {}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        self.id.cmp(&other.id)
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
