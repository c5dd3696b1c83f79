//! Configuration files, in JSON or XML.

use std::error::Error;
use std::path::Path;

use crate::document::{self, FileError, SyntaxError};
use crate::model::{self, Tree};

/// Reads and validates a configuration file. Its content says which format it is in.
pub fn read_config(file: &Path) -> Result<Tree, FileError> {
    parse(&document::read_text(file)?).map_err(|error| FileError::new(file, error))
}

fn parse(text: &str) -> Result<Tree, Box<dyn Error>> {
    let tree = match text.trim_start().chars().next() {
        None => return Err("the file is empty; a configuration with nothing in it is {}".into()),
        Some('<') => {
            let root = document::xml::parse(text).map_err(|malformed| malformed.error)?;
            // An XML document has one root, so several top-level nodes need a wrapper.
            let root = root.child("data").filter(|_| root.name == "rpc-reply").unwrap_or(&root);
            let is_wrapper = matches!(root.name.as_str(), "config" | "data");
            model::xml::decode_root(if is_wrapper {
                &root.children
            } else {
                std::slice::from_ref(root)
            })?
        }
        Some('{') => model::json::decode_root(&document::json::parse(text.as_bytes())?)?,
        Some(_) => {
            let offset = text.len() - text.trim_start().len();
            return Err(SyntaxError::at(
                text,
                offset,
                "a configuration begins with { for JSON, or < for XML",
            )
            .into());
        }
    };
    model::validate(&tree)?;
    Ok(tree)
}
