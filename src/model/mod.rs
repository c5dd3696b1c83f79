//! YANG data, and its translation to and from the engine's types.
//!
//! | File | Holds |
//! |---|---|
//! | `library` | which modules there are |
//! | `libyang` | the only use of libyang: compiling the modules, and validating |
//! | `schema` | the compiled modules, as plain Rust |
//! | `path`, `pattern`, `identifier` | one node's address, addresses with wildcards, and their text |
//! | `tree`, `prune` | data, and parts of it |
//! | `edit` | the changes that clients ask for |
//! | `diff`, `patch` | how two trees differ, to be told and to be applied |
//! | `json`, `xml` | RFC 7951 and RFC 7950 encodings |
//! | `xpath` | XPath 1.0 on trees |
//! | `typed`, `config`, `settings` | trees to Rust types: the router's, and management's |
//! | `state` | typed state to trees |
//! | `error` | why data is refused |

pub mod config;
mod diff;
mod edit;
mod error;
pub mod identifier;
pub mod json;
pub mod library;
mod libyang;
mod patch;
mod path;
mod pattern;
mod prune;
mod schema;
pub mod settings;
pub mod state;
#[cfg(test)]
pub mod tests;
mod tree;
mod typed;
pub mod xml;
pub mod xpath;

pub use diff::{Delta, Difference};
pub use edit::{Edit, Instruction, Operation};
pub use error::{Error, ErrorKind};
pub use libyang::{Validator, schema, with_defaults};
pub use patch::Patch;
pub use path::{Keys, Path, Step};
pub use pattern::{Pattern, Selector};
pub use prune::{ALL_LEVELS, Keep};
pub use schema::{Kind, Module, Node, Protection, Type};
pub use tree::{Data, Tree, Value};
