//! The compiled YANG modules, as plain Rust. Choices and cases are not nodes here.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;

use super::library::Conformance;
use super::{Error, ErrorKind, Path, Pattern, Value, libyang};

pub struct Schema {
    /// In the order in which their data is shown.
    pub modules: Vec<Module>,
    /// Nameless containers for the top-level data nodes, the notifications and the RPCs.
    pub root: Node,
    pub events: Node,
    pub operations: Node,
    /// The identities that each one derives from directly.
    pub(super) bases: BTreeMap<String, Vec<String>>,
}

pub struct Module {
    pub name: &'static str,
    pub namespace: String,
    pub prefix: String,
    pub revision: String,
    pub organization: String,
    pub features: &'static [&'static str],
    pub conformance: Conformance,
    pub source: &'static str,
}

pub struct Node {
    /// Its place in the order of the schema.
    id: usize,
    pub name: String,
    pub module: &'static str,
    pub kind: Kind,
    pub is_config: bool,
    /// Whether it is a list whose entries keep the order that they are given.
    pub is_user_ordered: bool,
    pub protection: Protection,
    pub default: Option<Value>,
    /// A list's keys come first.
    pub children: Vec<Node>,
    /// The (choice, case) pairs between it and its parent.
    pub(super) cases: Vec<(String, String)>,
    pub(super) compiled: Option<libyang::Compiled>,
}

/// What only an explicit rule can permit (RFC 8341 §3.4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protection {
    None,
    Write,
    All,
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
    /// An instance identifier, in the form of RFC 7951 §6.11.
    Path,
    DateAndTime,
    /// An enumeration or the like: white space around it means nothing.
    Token,
    Text,
    /// Text that is never quoted.
    Secret,
}

impl Schema {
    pub fn module(&self, name: &str) -> Option<&Module> {
        self.modules.iter().find(|module| module.name == name)
    }

    /// By its name, or by the prefix that it gives itself.
    pub fn module_called(&self, name: &str) -> Option<&Module> {
        self.module(name).or_else(|| self.modules.iter().find(|module| module.prefix == name))
    }

    pub fn module_in(&self, namespace: &str) -> Option<&Module> {
        self.modules.iter().find(|module| module.namespace == namespace)
    }

    /// Whether `identity` derives from `base`, directly or not (RFC 7950 §7.18.2).
    pub fn is_derived(&self, identity: &str, base: &str) -> bool {
        let mut bases = self.bases.get(identity).into_iter().flatten();
        bases.any(|direct| direct == base || self.is_derived(direct, base))
    }
}

impl Node {
    pub(super) fn new(id: usize, name: &str, module: &'static str, kind: Kind) -> Self {
        Self {
            id,
            name: name.into(),
            module,
            kind,
            is_config: true,
            is_user_ordered: false,
            protection: Protection::None,
            default: None,
            children: Vec::new(),
            cases: Vec::new(),
            compiled: None,
        }
    }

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

    /// Whether it is read when it is asked for, and so is not reported on change.
    pub fn is_sampled(&self) -> bool {
        match (self.module, self.name.as_str()) {
            (_, "statistics" | "database") => self.is_structural(),
            ("ebb-management", "history") | ("ebb-graceful-shutdown", "maintenance") => true,
            ("ietf-netconf-acm" | "ietf-netconf-monitoring" | "ietf-system", _) => !self.is_config,
            _ => false,
        }
    }

    /// Whether `test` holds for it, or for any node below it.
    pub fn holds_any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.children.iter().any(|child| child.holds_any(test))
    }

    /// Whether the two siblings are in different cases of one choice.
    pub fn excludes(&self, other: &Self) -> bool {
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
        if text == "*" && path.parent().node().keys().contains(self) {
            return Err(invalid("a key cannot be *, which in a gNMI path is every entry".into()));
        }
        let Some(compiled) = &self.compiled else { return Err(invalid("this is no leaf".into())) };
        let schema = libyang::schema();
        let parsed = match self.value_type() {
            Some(Type::Identity) if !text.contains(':') => {
                let names = schema.modules.iter().map(|module| format!("{}:{text}", module.name));
                let mut found = names.filter_map(|name| compiled.canonical(&name).ok());
                found.next().map_or_else(|| compiled.canonical(text), Ok)
            }
            Some(Type::Path) => Pattern::parse(text, &|prefix| schema.module_called(prefix))
                .and_then(|pattern| compiled.canonical(&pattern.to_string())),
            Some(Type::Secret) => compiled.canonical(text).map_err(|_| self.secret_rule().into()),
            // A union with a string in it would take this, and XML could not give it back.
            Some(Type::Token) if text.trim() != text => {
                Err(format!("{text:?} begins or ends with white space"))
            }
            // libyang checks only a date's pattern, and would take 30 February for a day in March.
            Some(Type::DateAndTime) => compiled.canonical(text).and_then(|value| {
                let date = text.parse::<Timestamp>().map(|_| value);
                date.map_err(|_| format!("{text:?} is not in the calendar, or is too far ahead"))
            }),
            _ => compiled.canonical(text),
        };
        parsed.map_err(invalid)
    }

    /// libyang's own message would quote the value.
    fn secret_rule(&self) -> &'static str {
        match self.name.as_str() {
            "password" => "this takes $0$ and then the password, or a crypt hash in $5$ or $6$",
            "community" => "a community has 1 to 255 characters",
            "key" => "a key has 1 to 80 printable ASCII characters",
            _ => "a password has 8 to 255 characters",
        }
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
