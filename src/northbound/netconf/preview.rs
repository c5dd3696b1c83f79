//! The operation `preview`.

use serde_json::{Value as Json, json};

use super::error::RpcError;
use super::parameters::{Parameters, invalid};
use crate::datastore::Access;
use crate::document::xml::Element;
use crate::model::xml::module_of;
use crate::model::{identifier, xml};

pub const PARAMETERS: [&str; 7] =
    ["interface", "node", "labels", "targeted-adjacency", "protocol", "mode", "last-resort"];

fn texts<'a>(parent: &'a Element, name: &'a str) -> Vec<&'a str> {
    parent.children_named(name).map(|it| it.text.trim()).collect()
}

pub async fn preview(access: &Access, given: Parameters<'_>) -> Result<String, RpcError> {
    let protocols = given.0.children_named("protocol").map(|it| {
        let identity = identifier::identity(it.text.trim(), &|prefix| module_of(it, prefix));
        identity.map_err(|_| invalid("protocol", "takes an identity, such as ebb-ldp's mpls-ldp"))
    });
    let mut terms = json!({
        "interface": texts(given.0, "interface"),
        "node": given.choice("node", &[("true", true), ("false", false)])? == Some(true),
        "targeted-adjacency": texts(given.0, "targeted-adjacency"),
        "protocol": protocols.collect::<Result<Vec<_>, _>>()?,
        "labels": given.get("labels").map(labels).transpose()?,
    });
    for name in ["mode", "last-resort"] {
        given.text(name).inspect(|text| terms[name] = text.trim().into());
    }
    Ok(xml::encode(&access.preview(terms).await?))
}

fn labels(element: &Element) -> Result<Json, RpcError> {
    let numbers: Result<Vec<u32>, _> =
        texts(element, "label").into_iter().map(str::parse).collect();
    let numbers = numbers.ok().filter(|numbers| !numbers.is_empty());
    let interface = Parameters(element).required("interface")?.text.trim();
    Ok(
        json!({"interface": interface, "label": numbers.ok_or_else(|| invalid("label", "takes a number"))?}),
    )
}
