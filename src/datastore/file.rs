//! Configuration files, in JSON or XML, in the forms in which people come by them.

use std::error::Error;
use std::path::Path;

use serde_json::Value as Json;

use super::evaluate;
use crate::document::xml::Element;
use crate::document::{self, FileError, SyntaxError};
use crate::model::xml::NETCONF_NAMESPACE;
use crate::model::{self, Tree};
use crate::security::users;

/// Reads a configuration file, and checks it as a commit would. Its content says its format.
pub fn read_config(file: &Path) -> Result<Tree, FileError> {
    let mut tree = read_part(file)?;
    let checked = users::seal(&mut tree, &Tree::default()).and_then(|()| evaluate(&tree));
    checked.map(|_| tree).map_err(|error| FileError::new(file, error))
}

/// Reads a file that need not be valid by itself.
pub fn read_part(file: &Path) -> Result<Tree, FileError> {
    parse_config(&document::read_text(file)?).map_err(|error| FileError::new(file, error))
}

pub fn parse_config(text: &str) -> Result<Tree, Box<dyn Error>> {
    Ok(match text.trim_start().chars().next() {
        None => return Err("the file is empty; a configuration with nothing in it is {}".into()),
        Some('<') => {
            // What `ssh -s` printed ends with the mark of the end of a message.
            let text = text.trim_end().trim_end_matches("]]>]]>");
            model::xml::decode_root(unwrap_xml(&document::xml::parse_sequence(text)?)?)?
        }
        Some('{') => {
            model::json::decode_root(unwrap_json(&document::json::parse(text.as_bytes())?))?
        }
        Some(first) => {
            let message = match first {
                '#' if text.trim_start()[1..].starts_with(|it: char| it.is_ascii_digit()) => {
                    "this looks like NETCONF's chunks; take out the lines that begin with #"
                }
                _ => "a configuration begins with { for JSON, or < for XML",
            };
            return Err(SyntaxError::at(text, text.len() - text.trim_start().len(), message).into());
        }
    })
}

fn unwrap_xml(elements: &[Element]) -> Result<&[Element], &'static str> {
    let Some(first) = elements.first() else { return Ok(elements) };
    match first.name.as_str() {
        "rpc-error" => Err("this is a reply that holds an error, and no configuration"),
        "ok" => Err("this is a reply that holds no data"),
        "rpc" | "edit-config" => Err("this is a request; keep only its <config>"),
        "rpc-reply" | "config" | "data" if !first.text.trim().is_empty() => {
            Err("the configuration is text here, not elements; its < may have been escaped")
        }
        "config" if first.attribute_in(NETCONF_NAMESPACE, "operation").is_some() => {
            Err("this is an edit: its <config> has an operation")
        }
        "rpc-reply" | "config" | "data" if elements.len() == 1 => unwrap_xml(&first.children),
        _ => Ok(elements),
    }
}

fn unwrap_json(json: &Json) -> &Json {
    let only = json.as_object().filter(|members| members.len() == 1);
    let mut names = ["data", "config", "ietf-restconf:data"].into_iter();
    only.and_then(|members| names.find_map(|name| members.get(name))).unwrap_or(json)
}
