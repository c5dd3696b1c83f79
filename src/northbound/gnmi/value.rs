//! Values (§2.2.3), in each encoding (§2.3).

use serde_json::Value as Json;
use tonic::Status;

use super::path::Query;
use super::proto::typed_value::Value;
use super::proto::{self, Encoding, TypedValue};
use crate::document;
use crate::model::json::{self, Dialect};
use crate::model::{Data, Node, Path, Type};

pub const ENCODINGS: [Encoding; 3] = [Encoding::Json, Encoding::JsonIetf, Encoding::Proto];

pub fn encoding(number: i32) -> Result<Encoding, Status> {
    let supported = ENCODINGS.into_iter().find(|&encoding| i32::from(encoding) == number);
    supported.ok_or_else(unsupported_encoding)
}

pub fn unsupported_encoding() -> Status {
    Status::unimplemented("the supported encodings are JSON, JSON_IETF and PROTO")
}

pub fn update(query: &Query, path: &Path, data: &Data, encoding: Encoding) -> proto::Update {
    proto::Update { path: Some(query.spell(path)), val: Some(encode(path.node(), data, encoding)) }
}

/// With PROTO, `data` should be a leaf or a leaf-list: it has no form for anything larger.
pub fn encode(node: &Node, data: &Data, encoding: Encoding) -> TypedValue {
    let json = |dialect| json::encode(node, data, dialect).to_string().into_bytes();
    let scalar = |text: &str| {
        let typed = match node.value_type() {
            Some(Type::Boolean) => text.parse().ok().map(Value::BoolVal),
            Some(Type::Integer { signed: true, .. }) => text.parse().ok().map(Value::IntVal),
            Some(Type::Integer { signed: false, .. }) => text.parse().ok().map(Value::UintVal),
            _ => None,
        };
        typed.unwrap_or_else(|| Value::StringVal(text.into()))
    };
    let value = match (encoding, data) {
        (Encoding::Proto, Data::Leaf(value)) => scalar(value),
        (Encoding::Proto, Data::LeafList(values)) => {
            let element =
                values.iter().map(|value| TypedValue { value: Some(scalar(value)) }).collect();
            Value::LeaflistVal(proto::ScalarArray { element })
        }
        (Encoding::JsonIetf, _) => Value::JsonIetfVal(json(Dialect::Rfc7951)),
        _ => Value::JsonVal(json(Dialect::Plain)),
    };
    TypedValue { value: Some(value) }
}

/// A client's value as JSON, which the schema then converts. `is_leaf` allows for bare text.
pub fn decode(value: Option<&TypedValue>, is_leaf: bool) -> Result<Json, String> {
    Ok(match value.and_then(|typed| typed.value.as_ref()) {
        Some(Value::StringVal(text)) => text.as_str().into(),
        Some(Value::IntVal(number)) => (*number).into(),
        Some(Value::UintVal(number)) => (*number).into(),
        Some(Value::BoolVal(boolean)) => (*boolean).into(),
        Some(Value::LeaflistVal(array)) => {
            array.element.iter().map(|item| decode(Some(item), true)).collect::<Result<_, _>>()?
        }
        Some(Value::JsonVal(bytes) | Value::JsonIetfVal(bytes)) => {
            match (document::json::parse(bytes), str::from_utf8(bytes)) {
                (Ok(json), _) => json,
                // Some clients leave the quotes off a string.
                (Err(_), Ok(text)) if is_leaf && !text.starts_with(['"', '{', '[']) => text.into(),
                (Err(error), _) => return Err(format!("the value is not JSON: {error}")),
            }
        }
        Some(Value::AsciiVal(_)) | None => {
            return Err("the value is missing, or of a type that no node has".into());
        }
    })
}
