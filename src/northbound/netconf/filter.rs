//! A filter of either kind (§6 and §8.9), on data or on notifications.

use super::error::RpcError;
use super::subtree::Subtree;
use crate::document::xml::Element;
use crate::model::xml::{NETCONF_NAMESPACE, module_of};
use crate::model::xpath::{self, XPath};
use crate::model::{Node, Pattern, Tree};

/// A step is about one node that is looked at.
const STEPS_FOR_A_READ: usize = 5_000_000;
const STEPS_FOR_AN_EVENT: usize = 100_000;

pub enum Filter {
    Everything,
    Subtree(Subtree),
    XPath(XPath),
}

#[derive(Debug, thiserror::Error)]
pub enum FilterError {
    #[error(transparent)]
    XPath(#[from] xpath::Error),
    #[error("the filter needs more than {0} steps; name list entries by their keys")]
    TooCostly(usize),
}

impl Filter {
    /// A `<filter>` on the children of `root`.
    pub fn of(filter: Option<&Element>, root: &'static Node) -> Result<Self, RpcError> {
        let Some(filter) = filter else { return Ok(Self::Everything) };
        let attribute = |name| {
            let own = || filter.attribute_in(filter.namespace.as_deref()?, name);
            filter.attribute_in(NETCONF_NAMESPACE, name).or_else(own)
        };
        let refuse = |tag, name, message| {
            Err(RpcError::protocol(tag, message)
                .with("bad-attribute", name)
                .with("bad-element", "filter"))
        };
        match (attribute("type"), attribute("select")) {
            (Some("subtree"), _) | (None, None) => Ok(Self::subtree(filter, root)),
            (Some("xpath") | None, Some(select)) => Self::xpath(filter, select),
            (Some("xpath"), None) => {
                refuse("missing-attribute", "select", "an XPath filter needs select")
            }
            _ => refuse("bad-attribute", "type", "a filter's type may be subtree or xpath"),
        }
    }

    pub fn subtree(filter: &Element, root: &'static Node) -> Self {
        Self::Subtree(Subtree::new(root, &filter.children))
    }

    /// `scope` declares the prefixes.
    pub fn xpath(scope: &Element, text: &str) -> Result<Self, RpcError> {
        let parsed = XPath::parse(text, &|prefix| module_of(scope, prefix));
        Ok(Self::XPath(parsed.map_err(FilterError::XPath)?))
    }

    /// The subtrees that it can select from.
    pub fn patterns(&self) -> Vec<Pattern> {
        match self {
            Self::Everything => vec![Pattern::default()],
            Self::Subtree(subtree) => subtree.patterns(),
            Self::XPath(xpath) => xpath.patterns(),
        }
    }

    /// What it selects, each node `levels` deep.
    pub fn select(&self, tree: &Tree, levels: usize) -> Result<Tree, FilterError> {
        match self {
            Self::Everything => Ok(tree.cut(levels)),
            Self::Subtree(subtree) => subtree.select(tree, levels, STEPS_FOR_A_READ),
            Self::XPath(xpath) => Ok(xpath.select(tree, levels, STEPS_FOR_A_READ)?),
        }
    }

    /// RFC 5277 §3.6: a notification is sent whole, or not at all.
    pub fn admits(&self, event: &Tree) -> Result<bool, FilterError> {
        match self {
            Self::Everything => Ok(true),
            Self::Subtree(subtree) => Ok(!subtree.select(event, 1, STEPS_FOR_AN_EVENT)?.is_empty()),
            Self::XPath(xpath) => Ok(xpath.holds(event, STEPS_FOR_AN_EVENT)?),
        }
    }
}

impl From<FilterError> for RpcError {
    fn from(error: FilterError) -> Self {
        let tag = match error {
            FilterError::XPath(xpath::Error::Invalid(_)) => "invalid-value",
            FilterError::XPath(xpath::Error::TooLong) => "too-big",
            _ => "resource-denied",
        };
        Self::protocol(tag, error)
    }
}
