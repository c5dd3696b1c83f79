//! How a read is narrowed beyond its paths: by `use_models` (§2.6), and by the depth extension.

use std::collections::BTreeSet;

use tonic::Status;

use super::extensions;
use super::gnmi_ext::Extension;
use super::path::Query;
use super::proto::ModelData;
use crate::model::{Data, Keep, Node, Path, Type, library};

pub struct Scope {
    /// Empty, and 0, stand for no limit.
    models: BTreeSet<&'static str>,
    depth: usize,
}

impl Scope {
    pub fn new(models: &[ModelData], extensions: &[Extension]) -> Result<Self, Status> {
        let models = models.iter().map(|ModelData { name, version, .. }| {
            let found = library::modules().find(|module| {
                module.name == name && (version.is_empty() || *version == module.revision)
            });
            let unknown = || {
                Status::unimplemented(format!(
                    "Capabilities lists no {name:?} of version {version:?}"
                ))
            };
            found.map(|module| module.name).ok_or_else(unknown)
        });
        Ok(Self {
            models: models.collect::<Result<_, _>>()?,
            depth: extensions::of_read(extensions)?,
        })
    }

    /// Whether the node at `path`, which `query` has matched or leads to, is to be reported.
    pub fn admits(&self, query: &Query, path: &Path, data: &Data) -> bool {
        // The last level has only leaves.
        let level = path.0.len() + usize::from(data.as_tree().is_some());
        (self.depth == 0 || level <= query.pattern.0.len() + self.depth)
            && (self.models.is_empty() || self.is_modelled(path, data))
    }

    fn is_modelled(&self, path: &Path, data: &Data) -> bool {
        let is_known = |node: &Node, value: &str| {
            node.value_type() != Some(Type::Identity)
                || value.split_once(':').is_some_and(|(module, _)| self.models.contains(module))
        };
        let has_known_steps = path.0.iter().all(|step| {
            let mut keys = step.node.keys().iter().zip(&step.keys);
            self.models.contains(step.node.module) && keys.all(|(key, value)| is_known(key, value))
        });
        has_known_steps
            && match data {
                Data::Leaf(value) => is_known(path.node(), value),
                Data::LeafList(values) => values.iter().all(|value| is_known(path.node(), value)),
                Data::Tree(_) => true,
            }
    }

    /// The part of a match that is to be reported.
    pub fn narrow(&self, query: &Query, path: &Path, data: Data) -> Option<Data> {
        let judge = |below: &Path, data: &Data| {
            let path = Path([&path.0[..], &below.0].concat());
            if self.admits(query, &path, data) { Keep::Node } else { Keep::Nothing }
        };
        match &data {
            _ if self.depth == 0 && self.models.is_empty() => Some(data),
            _ if !self.admits(query, path, &data) => None,
            Data::Tree(tree) => Some(Data::Tree(tree.pruned(&judge))),
            _ => Some(data),
        }
    }
}
