//! `<rpc-error>` (RFC 6241 §4.3 and appendix A).

use crate::datastore;
use crate::document::xml::escape;
use crate::model::xml::{YANG_NAMESPACE, text_of};
use crate::model::{self, ErrorKind, Type, schema};

#[derive(Debug)]
pub struct RpcError(Box<Fields>);

#[derive(Debug, Default)]
struct Fields {
    layer: &'static str,
    tag: &'static str,
    app_tag: Option<String>,
    /// The text of `<error-path>`, and the declarations of its prefixes.
    path: Option<(String, String)>,
    message: String,
    /// The content of `<error-info>`.
    info: String,
}

fn element(name: &str, text: &str) -> String {
    format!("<{name}>{}</{name}>", escape(text))
}

impl RpcError {
    fn new(layer: &'static str, tag: &'static str, message: impl ToString) -> Self {
        Self(Box::new(Fields { layer, tag, message: message.to_string(), ..Fields::default() }))
    }

    /// Something is wrong with the message as a whole.
    pub fn rpc(tag: &'static str, message: impl ToString) -> Self {
        Self::new("rpc", tag, message)
    }

    /// Something is wrong with the operation.
    pub fn protocol(tag: &'static str, message: impl ToString) -> Self {
        Self::new("protocol", tag, message)
    }

    /// Something is wrong with its parameter `name`.
    pub fn element(tag: &'static str, name: &str, message: impl ToString) -> Self {
        Self::protocol(tag, message).with("bad-element", name)
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.info += &element(name, &value.to_string());
        self
    }

    /// `path` is an instance identifier in the form of RFC 7951.
    fn at(mut self, path: Option<&str>) -> Self {
        self.0.path = path.map(|path| text_of(Some(Type::Path), path));
        self
    }

    /// RFC 8341 §3.4.4.
    fn at_operation(mut self, name: &str) -> Self {
        let module =
            schema().operations.child(None, name).and_then(|node| schema().module(node.module));
        let namespace = module.map_or(super::subscription::NAMESPACE, |module| &module.namespace);
        let declarations =
            format!(" xmlns:nc=\"{}\" xmlns:op=\"{namespace}\"", model::xml::NETCONF_NAMESPACE);
        self.0.path = Some((format!("/nc:rpc/op:{name}"), declarations));
        self
    }

    pub fn to_xml(&self) -> String {
        let Fields { layer, tag, app_tag, path, message, info } = &*self.0;
        let parts = [
            Some(element("error-type", layer)),
            Some(element("error-tag", tag)),
            Some(element("error-severity", "error")),
            app_tag.as_ref().map(|tag| element("error-app-tag", tag)),
            path.as_ref().map(|(path, prefixes)| {
                format!("<error-path{prefixes}>{}</error-path>", escape(path))
            }),
            Some(format!("<error-message xml:lang=\"en\">{}</error-message>", escape(message))),
            (!info.is_empty()).then(|| format!("<error-info>{info}</error-info>")),
        ];
        format!("<rpc-error>{}</rpc-error>", parts.into_iter().flatten().collect::<String>())
    }
}

impl From<model::Error> for RpcError {
    fn from(error: model::Error) -> Self {
        let bare = |tag| Self::new("application", tag, &error).at(error.path.as_deref());
        let mut rpc_error = match &error.kind {
            ErrorKind::InvalidValue => bare("invalid-value"),
            ErrorKind::UnknownElement(name) => bare("unknown-element").with("bad-element", name),
            ErrorKind::UnknownNamespace { element, namespace } => bare("unknown-namespace")
                .with("bad-element", element)
                .with("bad-namespace", namespace),
            ErrorKind::MissingElement(name) => bare("missing-element").with("bad-element", name),
            ErrorKind::BadElement(name) => bare("bad-element").with("bad-element", name),
            ErrorKind::BadAttribute { attribute, element } => {
                bare("bad-attribute").with("bad-attribute", attribute).with("bad-element", element)
            }
            ErrorKind::UnknownAttribute { attribute, element } => bare("unknown-attribute")
                .with("bad-attribute", attribute)
                .with("bad-element", element),
            ErrorKind::DataExists => bare("data-exists"),
            ErrorKind::DataMissing | ErrorKind::MissingChoice(_) => bare("data-missing"),
            ErrorKind::Constraint => bare("operation-failed"),
        };
        // RFC 7950 §15.6.
        if let ErrorKind::MissingChoice(name) = &error.kind {
            rpc_error.0.info = format!(
                "<missing-choice xmlns=\"{YANG_NAMESPACE}\">{}</missing-choice>",
                escape(name)
            );
        }
        rpc_error.0.app_tag = error.app_tag;
        rpc_error
    }
}

impl From<datastore::Error> for RpcError {
    fn from(error: datastore::Error) -> Self {
        use datastore::Error::*;
        match error {
            Invalid(error) => error.into(),
            OperationDenied(name) => Self::protocol("access-denied", &error).at_operation(name),
            WriteDenied(ref path) => {
                Self::new("application", "access-denied", &error).at(Some(&path.to_string()))
            }
            UserRemoved => Self::protocol("access-denied", error),
            Locked(_) | Unconfirmed(_) | IdNeeded => Self::protocol("in-use", error),
            CandidateTooLarge => Self::new("application", "resource-denied", error),
            WrongId | BadTarget(_) => Self::element("invalid-value", "persist-id", error),
            NoSuchCommit => Self::element("invalid-value", "commit", error),
            RequestsDiffer => Self::element("missing-element", "requests", error),
            Store(ref cause) if cause.is_full() => {
                Self::new("application", "resource-denied", error)
            }
            CandidateModified | NotLocked | NothingPending | Store(_) | Stopping => {
                Self::protocol("operation-failed", error)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_gets_prefixes_everywhere_but_inside_its_keys() {
        let path = "/ietf-interfaces:interfaces/interface[name='a/b[c']/ietf-ip:ipv4/address";
        let error =
            crate::document::xml::parse(&RpcError::rpc("", "").at(Some(path)).to_xml()).unwrap();
        let element = error.child("error-path").unwrap();
        assert_eq!(
            element.text,
            "/ietf-interfaces:interfaces/ietf-interfaces:interface[ietf-interfaces:name='a/b[c']\
             /ietf-ip:ipv4/ietf-ip:address"
        );
        assert_eq!(&**element.resolve("ietf-ip").unwrap(), "urn:ietf:params:xml:ns:yang:ietf-ip");
    }
}
