//! `<rpc-error>` (RFC 6241 §4.3 and appendix A).

use std::collections::BTreeMap;

use crate::datastore;
use crate::document::xml::escape;
use crate::model::{self, ErrorKind, schema};

#[derive(Debug)]
pub struct RpcError {
    layer: &'static str,
    tag: &'static str,
    message: String,
    /// The content of `<error-info>`.
    info: Vec<(&'static str, String)>,
    data: Option<Box<model::Error>>,
}

impl RpcError {
    /// Something is wrong with the message as a whole.
    pub fn rpc(tag: &'static str, message: impl ToString) -> Self {
        Self { layer: "rpc", tag, message: message.to_string(), info: Vec::new(), data: None }
    }

    /// Something is wrong with the operation.
    pub fn protocol(tag: &'static str, message: impl ToString) -> Self {
        Self { layer: "protocol", ..Self::rpc(tag, message) }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.info.push((name, value.to_string()));
        self
    }

    pub fn to_xml(&self) -> String {
        let element = |name: &str, text: &str| format!("<{name}>{}</{name}>", escape(text));
        let data = self.data.as_deref();
        let info: String = self.info.iter().map(|(name, value)| element(name, value)).collect();
        let parts = [
            Some(element("error-type", self.layer)),
            Some(element("error-tag", self.tag)),
            Some(element("error-severity", "error")),
            data.and_then(|data| data.app_tag.as_deref()).map(|tag| element("error-app-tag", tag)),
            data.and_then(|data| data.path.as_deref()).map(error_path),
            Some(format!(
                "<error-message xml:lang=\"en\">{}</error-message>",
                escape(&self.message)
            )),
            (!info.is_empty()).then(|| format!("<error-info>{info}</error-info>")),
        ];
        format!("<rpc-error>{}</rpc-error>", parts.into_iter().flatten().collect::<String>())
    }
}

/// Turns an instance identifier in the form of RFC 7951 into XPath, where every name has a prefix.
fn error_path(path: &str) -> String {
    let (mut xpath, mut prefixes) = (String::new(), BTreeMap::new());
    let (mut module, mut quote) = ("", None);
    for (offset, character) in path.char_indices() {
        xpath.push(character);
        match (quote, character) {
            (Some(open), _) => quote = quote.filter(|_| character != open),
            (None, '\'' | '"') => quote = Some(character),
            (None, '/' | '[') => {
                let name =
                    path[offset + 1..].split(['/', '[', ']', '=']).next().unwrap_or_default();
                match name.split_once(':') {
                    Some((named, _)) => module = named,
                    None if name.starts_with(char::is_alphabetic) => xpath.extend([module, ":"]),
                    None => {}
                }
                prefixes
                    .extend(schema().module(module).map(|module| (module.name, &module.namespace)));
            }
            (None, _) => {}
        }
    }
    let declarations: String =
        prefixes.iter().map(|(prefix, uri)| format!(" xmlns:{prefix}=\"{uri}\"")).collect();
    format!("<error-path{declarations}>{}</error-path>", escape(&xpath))
}

impl From<model::Error> for RpcError {
    fn from(error: model::Error) -> Self {
        let bare = |tag| Self { layer: "application", ..Self::rpc(tag, &error) };
        let rpc_error = match &error.kind {
            ErrorKind::InvalidValue => bare("invalid-value"),
            ErrorKind::UnknownElement(name) => bare("unknown-element").with("bad-element", name),
            ErrorKind::MissingElement(name) => bare("missing-element").with("bad-element", name),
            ErrorKind::BadElement(name) => bare("bad-element").with("bad-element", name),
            ErrorKind::BadOperation(name) => {
                bare("bad-attribute").with("bad-attribute", "operation").with("bad-element", name)
            }
            ErrorKind::UnknownAttribute { attribute, element } => bare("unknown-attribute")
                .with("bad-attribute", attribute)
                .with("bad-element", element),
            ErrorKind::DataExists => bare("data-exists"),
            ErrorKind::DataMissing => bare("data-missing"),
            ErrorKind::Constraint => bare("operation-failed"),
        };
        Self { data: Some(Box::new(error)), ..rpc_error }
    }
}

impl From<datastore::Error> for RpcError {
    fn from(error: datastore::Error) -> Self {
        match error {
            datastore::Error::Invalid(error) => error.into(),
            datastore::Error::Locked(_) => Self::protocol("in-use", error),
            _ => Self::protocol("operation-failed", error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_gets_prefixes_everywhere_but_inside_its_keys() {
        let xml =
            error_path("/ietf-interfaces:interfaces/interface[name='a/b[c']/ietf-ip:ipv4/address");
        let element = crate::document::xml::parse(&xml).unwrap();
        assert_eq!(
            element.text,
            "/ietf-interfaces:interfaces/ietf-interfaces:interface[ietf-interfaces:name='a/b[c']\
             /ietf-ip:ipv4/ietf-ip:address"
        );
        assert_eq!(&**element.resolve("ietf-ip").unwrap(), "urn:ietf:params:xml:ns:yang:ietf-ip");
    }
}
