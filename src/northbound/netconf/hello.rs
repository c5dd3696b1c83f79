//! The hellos (§8.1).

use super::framing::Framing;
use crate::datastore::SessionId;
use crate::document::xml::{Element, escape};
use crate::model::library::{self, Conformance, DEVIATIONS};
use crate::model::schema;
use crate::model::xml::NETCONF_NAMESPACE;

const BASE_1_0: &str = "urn:ietf:params:netconf:base:1.0";
const BASE_1_1: &str = "urn:ietf:params:netconf:base:1.1";
const CAPABILITIES: &[&str] = &[
    "writable-running:1.0",
    "candidate:1.0",
    "confirmed-commit:1.0",
    "confirmed-commit:1.1",
    "rollback-on-error:1.0",
    "validate:1.0",
    "validate:1.1",
    "xpath:1.0",
    "with-defaults:1.0?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim",
    "with-operational-defaults:1.0",
    "notification:1.0",
    "interleave:1.0",
];

pub fn capabilities() -> Vec<String> {
    let id = library::content_id();
    let revision = schema().module("ietf-yang-library").map_or("", |module| &module.revision);
    let libraries = [
        format!("yang-library:1.0?revision={revision}&module-set-id={id}"),
        format!("yang-library:1.1?revision={revision}&content-id={id}"),
    ];
    let protocol = CAPABILITIES.iter().copied().chain(libraries.iter().map(String::as_str));
    let protocol = protocol.map(|name| format!("urn:ietf:params:netconf:capability:{name}"));
    // YANG 1.1 modules need only be in the library, but many clients look nowhere but here.
    let modules = library::modules().map(|module| {
        let mut uri =
            format!("{}?module={}&revision={}", module.namespace, module.name, module.revision);
        if !module.features.is_empty() {
            uri += &format!("&features={}", module.features.join(","));
        }
        if module.conformance == Conformance::Deviated {
            uri += &format!("&deviations={DEVIATIONS}");
        }
        uri
    });
    [BASE_1_0, BASE_1_1].map(String::from).into_iter().chain(protocol).chain(modules).collect()
}

pub fn ours(id: SessionId) -> String {
    let element = |uri: String| format!("<capability>{}</capability>", escape(&uri));
    let capabilities: String = capabilities().into_iter().map(element).collect();
    format!(
        "<hello xmlns=\"{NETCONF_NAMESPACE}\"><capabilities>{capabilities}</capabilities>\
         <session-id>{id}</session-id></hello>"
    )
}

/// The framing that the client's hello leads to.
pub fn agree(hello: &Element) -> Result<Framing, &'static str> {
    let capabilities = hello
        .child("capabilities")
        .filter(|_| hello.name == "hello")
        .ok_or("the first message is no hello")?;
    let offers = |uri| capabilities.children.iter().any(|capability| capability.text.trim() == uri);
    match hello.child("session-id") {
        Some(_) => Err("the client's hello has a session ID"),
        None if offers(BASE_1_1) => Ok(Framing::Chunked),
        None if offers(BASE_1_0) => Ok(Framing::EndOfMessage),
        None => Err("the client offers neither base:1.0 nor base:1.1"),
    }
}
