//! `<rpc>` and `<rpc-reply>` (§4).

use super::error::RpcError;
use crate::document::SyntaxError;
use crate::document::xml::{self, Element, Malformed, escape};
use crate::model::xml::NETCONF_NAMESPACE;

pub fn parse(message: &[u8]) -> Result<Element, Malformed> {
    let text = str::from_utf8(message).map_err(|error| {
        let valid = String::from_utf8_lossy(&message[..error.valid_up_to()]);
        let root = xml::parse(&valid).err().and_then(|malformed| malformed.root);
        Malformed { error: SyntaxError::at(&valid, valid.len(), "this is not UTF-8"), root }
    })?;
    xml::parse(text.trim_start_matches('\u{feff}'))
}

pub fn operation_of(rpc: &Element) -> Result<&Element, RpcError> {
    if rpc.name != "rpc" {
        return Err(RpcError::rpc("unknown-element", "a message must be an <rpc>")
            .with("bad-element", &rpc.name));
    }
    if rpc.attribute_in(NETCONF_NAMESPACE, "message-id").is_none() {
        let error = RpcError::rpc("missing-attribute", "<rpc> needs a message-id");
        return Err(error.with("bad-attribute", "message-id").with("bad-element", "rpc"));
    }
    match rpc.children.as_slice() {
        [operation] => Ok(operation),
        _ => Err(RpcError::element("bad-element", "rpc", "<rpc> takes exactly one operation")),
    }
}

/// §4.2: a reply has every attribute of its request. It uses no prefix itself, because some clients
/// search its bytes.
pub fn reply(rpc: Option<&Element>, content: &str) -> String {
    let attributes = rpc.iter().flat_map(|rpc| &rpc.attributes).filter(|(name, _)| name != "xmlns");
    let attributes: String =
        attributes.map(|(name, value)| format!(" {name}=\"{}\"", escape(value))).collect();
    format!("<rpc-reply xmlns=\"{NETCONF_NAMESPACE}\"{attributes}>{content}</rpc-reply>")
}
