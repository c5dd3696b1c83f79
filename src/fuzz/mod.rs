//! What the targets in `fuzz/` run. Each takes any bytes, and panics if it finds a fault.
//!
//! Only the feature `fuzz` exports this, and it is no part of the library's promises.

#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use crate::model::xpath::XPath;
use crate::model::{self, ALL_LEVELS, Tree, schema};
use crate::northbound::{gnmi, netconf};
pub use crate::protocols::fuzz::{bgp, isis, ldp, ospf, pcep, rsvp};
use crate::{datastore, document, lab};

const XPATH_STEPS: usize = 20_000;

static EXAMPLE: LazyLock<Tree> = LazyLock::new(|| {
    datastore::parse_config(include_str!("../../examples/router.json")).expect("it is valid")
});

/// What a client sends in one session.
pub fn netconf(bytes: &[u8]) {
    netconf::fuzz::session(bytes, &EXAMPLE);
}

/// A SetRequest.
pub fn gnmi(bytes: &[u8]) {
    gnmi::fuzz::set(bytes, &EXAMPLE);
}

/// An expression.
pub fn xpath(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let Ok(xpath) = XPath::parse(&text, &|name| schema().module(name)) else { return };
    let everywhere = xpath.select(&EXAMPLE, ALL_LEVELS, XPATH_STEPS);
    // A read builds only what the patterns match, which must make no difference.
    let mut part = Tree::default();
    for (path, data) in xpath.patterns().iter().flat_map(|pattern| pattern.select(&EXAMPLE)) {
        part.merge_at(&path.0, data);
    }
    if let (Ok(all), Ok(some)) = (everywhere, xpath.select(&part, ALL_LEVELS, XPATH_STEPS)) {
        assert!(all == some, "{text} selects what its patterns do not match");
    }
}

/// A configuration file. One that is read comes back the same from both encodings.
pub fn config(bytes: &[u8]) {
    let Ok(text) = document::decode(bytes) else { return };
    let Ok(tree) = datastore::parse_config(&text) else { return };
    for text in [model::json::encode_root(&tree).to_string(), model::xml::encode_file(&tree)] {
        let again = datastore::parse_config(&text);
        assert!(again.as_ref().is_ok_and(|again| *again == tree), "{text}: {:?}", again.err());
    }
    datastore::evaluate(&tree).ok();
}

/// A network that is read gives its routers configurations that can be read.
pub fn graphml(bytes: &[u8]) {
    let Ok(text) = document::decode(bytes) else { return };
    let Ok(network) = lab::parse_graphml(&text) else { return };
    network.fabric();
    let config = model::json::decode_root(&network.config(0, "public"));
    assert!(config.is_ok(), "{config:?}");
}
