//! What a router has been asked for, read from its configuration.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Net;
use crate::dataplane::IfName;
use crate::model::{self, Path, Pattern, json::Dialect};

/// A request.
#[derive(Clone, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Terms {
    name: String,
    pub node: bool,
    pub interface: Vec<IfName>,
    pub protocol: Vec<String>,
    last_resort: String,
}

impl Terms {
    pub fn covers(&self, interface: &IfName) -> bool {
        self.node || self.interface.contains(interface)
    }

    pub fn is_forced(&self) -> bool {
        self.last_resort == "force"
    }
}

impl Net {
    /// By name.
    pub fn terms(&self, router: usize) -> BTreeMap<String, Terms> {
        let list = Pattern::from(&Path::of(&[("graceful-shutdown", &[]), ("request", &[])]));
        let entries =
            list.select(&self.hosts[router - 1].config).into_iter().map(|(path, data)| {
                serde_json::from_value(model::json::encode(path.node(), &data, Dialect::Plain))
                    .unwrap()
            });
        entries.map(|terms: Terms| (terms.name.clone(), terms)).collect()
    }

    /// In one commit, where [`Net::request`] merges.
    pub fn replace_request(&mut self, router: usize, request: Json) {
        let name = request["name"].as_str().unwrap();
        let path = Path::of(&[("graceful-shutdown", &[]), ("request", &[name])]);
        let json = json!({"graceful-shutdown": {"request": request}});
        self.edit(router, |tree| {
            tree.remove(&path).unwrap();
            tree.apply(&model::json::decode_children(&Path::default(), &json).unwrap()).unwrap();
        });
    }
}
