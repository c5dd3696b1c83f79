//! Why data was refused.

use std::fmt;

use super::Path;

/// The error tags of RFC 6241 appendix A that are about data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    InvalidValue,
    /// These name the element at fault.
    UnknownElement(String),
    MissingElement(String),
    BadElement(String),
    UnknownNamespace {
        element: Box<str>,
        namespace: Box<str>,
    },
    BadAttribute {
        attribute: &'static str,
        element: String,
    },
    UnknownAttribute {
        attribute: String,
        element: String,
    },
    DataExists,
    DataMissing,
    /// A mandatory choice, by its name, has no case.
    MissingChoice(String),
    /// A constraint on the whole tree is not met (RFC 7950 §15).
    Constraint,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub kind: ErrorKind,
    /// An instance identifier in the form of RFC 7951 §6.11.
    pub path: Option<String>,
    pub message: String,
    pub app_tag: Option<String>,
}

impl Error {
    pub fn new(kind: ErrorKind, path: &Path, message: impl ToString) -> Self {
        Self { kind, path: Some(path.to_string()), message: message.to_string(), app_tag: None }
    }

    pub fn with_app_tag(self, tag: &str) -> Self {
        Self { app_tag: Some(tag.into()), ..self }
    }

    pub fn invalid(path: &Path, message: impl ToString) -> Self {
        Self::new(ErrorKind::InvalidValue, path, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{path}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Error {}
