//! YANG data, and its translation to and from the engine's types.
//!
//! | File | Holds |
//! |---|---|
//! | `libyang` | the only use of libyang: compiling the modules, and validating |
//! | `schema` | the compiled modules, as plain Rust |
//! | `path`, `pattern` | one node's address, and addresses with wildcards |
//! | `tree`, `edit`, `diff` | data, changes to it, and the difference between two trees |
//! | `json`, `xml` | RFC 7951 and RFC 7950 encodings |
//! | `config`, `state` | trees to typed configuration, and typed state to trees |

pub mod config;
mod diff;
mod edit;
mod error;
pub mod json;
mod libyang;
mod path;
mod pattern;
mod schema;
pub mod state;
#[cfg(test)]
pub mod tests;
mod tree;
pub mod xml;

pub use diff::Delta;
pub use edit::{Edit, Operation};
pub use error::{Error, ErrorKind};
pub use libyang::{schema, validate};
pub use path::{Path, Step};
pub use pattern::{Pattern, Selector};
pub use schema::{Kind, Node, Type};
pub use tree::{Data, Tree, Value};
