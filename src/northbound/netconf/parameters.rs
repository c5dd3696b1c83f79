//! The parameters of an operation. They are known by their names alone.

use std::num::NonZeroU32;

use super::error::RpcError;
use crate::datastore::Target;
use crate::document::xml::Element;
use crate::model::identifier;
use crate::model::xml::{NETCONF_NAMESPACE, module_of};

/// The only parameters that may be given more than once.
const LEAF_LISTS: [&str; 5] =
    ["origin-filter", "negated-origin-filter", "interface", "targeted-adjacency", "protocol"];

#[derive(Clone, Copy)]
pub struct Parameters<'a>(pub &'a Element);

/// A datastore of RFC 8342. What is intended is always what is running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Named {
    Writable(Target),
    Intended,
    Operational,
}

impl<'a> Parameters<'a> {
    /// An unknown parameter is refused. Ignoring a misspelt `<confirmed/>` would make a commit final.
    pub fn of(operation: &'a Element, known: &[&str]) -> Result<Self, RpcError> {
        let mut seen = Vec::new();
        for Element { name, .. } in &operation.children {
            let message = if !known.contains(&name.as_str()) {
                format!("<{}> does not take <{name}>", operation.name)
            } else if seen.contains(&name) {
                format!("<{name}> is given twice")
            } else {
                seen.extend((!LEAF_LISTS.contains(&name.as_str())).then_some(name));
                continue;
            };
            return Err(RpcError::element("unknown-element", name, message));
        }
        Ok(Self(operation))
    }

    pub fn get(self, name: &str) -> Option<&'a Element> {
        self.0.child(name)
    }

    pub fn required(self, name: &str) -> Result<&'a Element, RpcError> {
        self.get(name).ok_or_else(|| {
            RpcError::element("missing-element", name, format!("<{}> needs <{name}>", self.0.name))
        })
    }

    pub fn text(self, name: &str) -> Option<String> {
        self.get(name).map(|parameter| parameter.text.clone())
    }

    /// A leaf of the type `empty`. `<confirmed>false</confirmed>` must not pass for one.
    pub fn flag(self, name: &str) -> Result<bool, RpcError> {
        match self.get(name).map(|parameter| parameter.text.trim()) {
            None => Ok(false),
            Some("") => Ok(true),
            Some(_) => Err(invalid(name, "takes no value")),
        }
    }

    pub fn positive(self, name: &str) -> Result<Option<u32>, RpcError> {
        let number = self.get(name).map(|parameter| parameter.text.trim().parse::<NonZeroU32>());
        let number = number.transpose().map_err(|_| invalid(name, "takes a number from 1"))?;
        Ok(number.map(u32::from))
    }

    pub fn choice<T: Copy>(self, name: &str, options: &[(&str, T)]) -> Result<Option<T>, RpcError> {
        let Some(given) = self.get(name) else { return Ok(None) };
        let chosen = options.iter().find(|(option, _)| *option == given.text.trim());
        chosen.map(|&(_, value)| Some(value)).ok_or_else(|| {
            let names: Vec<_> = options.iter().map(|(option, _)| *option).collect();
            invalid(name, &format!("may be {}", names.join(" or ")))
        })
    }

    /// A `<source>` or a `<target>`.
    pub fn target(self, name: &str) -> Result<Target, RpcError> {
        match self.required(name)?.children.as_slice() {
            [only] if only.name == "running" => Ok(Target::Running),
            [only] if only.name == "candidate" => Ok(Target::Candidate),
            [only] if only.name == "datastore" => writable(only),
            _ => Err(invalid(name, "must be <running/> or <candidate/>")),
        }
    }

    /// The content of `<config>`. XML that was escaped by mistake must not pass for none.
    pub fn config(self) -> Result<&'a [Element], RpcError> {
        let config = self.required("config")?;
        if config.attribute_in(NETCONF_NAMESPACE, "operation").is_some() {
            let message = "operation goes on the elements inside <config>";
            let error = RpcError::protocol("unknown-attribute", message);
            return Err(error.with("bad-attribute", "operation").with("bad-element", "config"));
        }
        match config.text.trim() {
            "" => Ok(&config.children),
            _ => {
                Err(RpcError::element("bad-element", "config", "<config> takes elements, not text"))
            }
        }
    }
}

pub fn invalid(name: &str, rule: &str) -> RpcError {
    RpcError::element("invalid-value", name, format!("<{name}> {rule}"))
}

/// The bare name of the identity in `element`, if that is one of `module`.
pub fn identity_in(module: &str, element: &Element) -> Option<String> {
    let identity = identifier::identity(element.text.trim(), &|prefix| module_of(element, prefix));
    let identity = identity.ok()?;
    let (owner, name) = identity.split_once(':').unwrap_or((module, &identity));
    (owner == module).then(|| name.to_owned())
}

pub fn datastore(element: &Element) -> Result<Named, RpcError> {
    match identity_in("ietf-datastores", element).as_deref() {
        Some("running") => Ok(Named::Writable(Target::Running)),
        Some("candidate") => Ok(Named::Writable(Target::Candidate)),
        Some("intended") => Ok(Named::Intended),
        Some("operational") => Ok(Named::Operational),
        _ => Err(invalid("datastore", "may be ds:running, candidate, intended or operational")),
    }
}

pub fn writable(element: &Element) -> Result<Target, RpcError> {
    match datastore(element)? {
        Named::Writable(target) => Ok(target),
        _ => Err(invalid("datastore", "must be ds:running or ds:candidate here")),
    }
}
