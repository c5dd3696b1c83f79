//! YANG data, and its translation to and from the engine's types.
//!
//! | File | Holds |
//! |---|---|
//! | `library` | which modules there are |
//! | `libyang` | the only use of libyang: compiling the modules, and validating |
//! | `schema` | the compiled modules, as plain Rust |
//! | `path`, `pattern`, `identifier` | one node's address, addresses with wildcards, and their text |
//! | `tree`, `prune` | data, and parts of it |
//! | `edit`, `diff` | changes to data, and the difference between two trees |
//! | `json`, `xml` | RFC 7951 and RFC 7950 encodings |
//! | `xpath` | XPath 1.0 on trees |
//! | `config`, `settings` | trees to the typed configuration of the router, and of management |
//! | `state` | typed state to trees |

pub mod config;
mod diff;
mod edit;
mod error;
pub mod identifier;
pub mod json;
pub mod library;
mod libyang;
mod path;
mod pattern;
mod prune;
mod schema;
pub mod settings;
pub mod state;
#[cfg(test)]
pub mod tests;
mod tree;
pub mod xml;
pub mod xpath;

pub use diff::{Delta, Difference};
pub use edit::{Edit, Instruction, Operation};
pub use error::{Error, ErrorKind};
pub use libyang::{schema, validate, with_defaults};
pub use path::{Path, Step};
pub use pattern::{Pattern, Selector};
pub use prune::{ALL_LEVELS, Keep};
pub use schema::{Kind, Module, Node, Protection, Type};
pub use tree::{Data, Tree, Value};
