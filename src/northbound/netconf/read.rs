//! The operations that read (§7.1, §7.7, RFC 6022 §3.1, RFC 6243 and RFC 8526 §3.1.1).

use super::error::RpcError;
use super::filter::Filter;
use super::parameters::{self, Named, Parameters, identity_in, invalid};
use super::subscription;
use crate::datastore::{Access, Events, Snapshot, Target};
use crate::document::xml::escape_text;
use crate::model::xml::{DEFAULT_NAMESPACE, NMDA_NAMESPACE, encode_annotated};
use crate::model::{ALL_LEVELS, Data, Keep, Path, Tree, library, schema};
use crate::security;

const ORIGIN_NAMESPACE: &str = "urn:ietf:params:xml:ns:yang:ietf-origin";
const MONITORING_NAMESPACE: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring";

/// RFC 6243 §3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Defaults {
    Explicit,
    Trim,
    ReportAll,
    Tagged,
}

impl Defaults {
    pub fn asked(given: Parameters) -> Result<Self, RpcError> {
        let modes = [
            ("explicit", Self::Explicit),
            ("trim", Self::Trim),
            ("report-all", Self::ReportAll),
            ("report-all-tagged", Self::Tagged),
        ];
        Ok(given.choice("with-defaults", &modes)?.unwrap_or(Self::Explicit))
    }

    fn are_reported(self) -> bool {
        matches!(self, Self::ReportAll | Self::Tagged)
    }
}

/// The data that a read chooses from, and how it is to be shown.
struct Reading {
    tree: Tree,
    written: Tree,
    defaults: Defaults,
    /// There a default value is tagged even if it was written (RFC 8526 §3.1.1.2).
    is_operational: bool,
}

/// What only `<get-data>` can ask for.
#[derive(Default)]
struct Refinements {
    levels: Option<usize>,
    config: Option<bool>,
    /// With whether it is these that are wanted, or all others.
    origins: Option<(Vec<String>, bool)>,
    with_origin: bool,
}

pub async fn get(
    access: &Access,
    events: &Events,
    given: Parameters<'_>,
) -> Result<String, RpcError> {
    let (filter, defaults) =
        (Filter::of(given.get("filter"), &schema().root)?, Defaults::asked(given)?);
    let Snapshot { written, in_use, state, .. } = snapshot(access, events, &filter).await?;
    let tree = if defaults.are_reported() { &in_use } else { &written }.merged(&state);
    let reading = Reading { tree, written, defaults, is_operational: false };
    Ok(format!("<data>{}</data>", reading.show(filter, Refinements::default()).await?))
}

pub async fn get_config(access: &Access, given: Parameters<'_>) -> Result<String, RpcError> {
    let filter = Filter::of(given.get("filter"), &schema().root)?;
    let reading = Reading::of(access, given.target("source")?, Defaults::asked(given)?).await?;
    Ok(format!("<data>{}</data>", reading.show(filter, Refinements::default()).await?))
}

pub async fn get_data(
    access: &Access,
    events: &Events,
    given: Parameters<'_>,
) -> Result<String, RpcError> {
    let (defaults, refinements) = (Defaults::asked(given)?, Refinements::asked(given)?);
    let filter = match (given.get("subtree-filter"), given.get("xpath-filter")) {
        (None, None) => Filter::Everything,
        (Some(subtree), None) => Filter::subtree(subtree, &schema().root),
        (None, Some(xpath)) => Filter::xpath(xpath, &xpath.text)?,
        _ => return Err(invalid("xpath-filter", "cannot go with <subtree-filter>")),
    };
    let reading = match parameters::datastore(given.required("datastore")?)? {
        // RFC 8526 §3.1.1.2: what is in use is reported, default or not.
        Named::Operational => {
            let snapshot = snapshot(access, events, &filter).await?;
            Reading {
                tree: snapshot.operational(),
                written: snapshot.written,
                defaults,
                is_operational: true,
            }
        }
        _ if refinements.with_origin || refinements.origins.is_some() => {
            return Err(invalid("datastore", "must be ds:operational: no other has origins"));
        }
        Named::Intended => Reading::of(access, Target::Running, defaults).await?,
        Named::Writable(target) => Reading::of(access, target, defaults).await?,
    };
    Ok(format!(
        "<data xmlns=\"{NMDA_NAMESPACE}\">{}</data>",
        reading.show(filter, refinements).await?
    ))
}

pub fn get_schema(given: Parameters) -> Result<String, RpcError> {
    let name = given.required("identifier")?.text.trim();
    let module = library::modules().find(|module| module.name == name);
    let module = module.ok_or_else(|| invalid("identifier", "names no module of this agent"))?;
    let version = given.get("version").map_or("", |version| version.text.trim());
    if !version.is_empty() && version != module.revision {
        return Err(invalid("version", &format!("can only be {}", module.revision)));
    }
    let format = given.get("format").map(|format| identity_in("ietf-netconf-monitoring", format));
    if format.is_some_and(|format| format.as_deref() != Some("yang")) {
        return Err(invalid("format", "can only be yang"));
    }
    Ok(format!("<data xmlns=\"{MONITORING_NAMESPACE}\">{}</data>", escape_text(module.source)))
}

/// The list of streams is there only for a filter that names it. Its module says why.
async fn snapshot(access: &Access, events: &Events, filter: &Filter) -> Result<Snapshot, RpcError> {
    let patterns = filter.patterns();
    let mut snapshot = access.read(&patterns).await?;
    if patterns.iter().any(|pattern| !pattern.0.is_empty() && pattern.overlaps_names("netconf")) {
        snapshot.state.merge(&access.readable(&subscription::streams(events)));
    }
    Ok(snapshot)
}

impl Refinements {
    fn asked(given: Parameters) -> Result<Self, RpcError> {
        let levels = match given.get("max-depth").map(|depth| depth.text.trim()) {
            None | Some("unbounded") => None,
            Some(_) => given.positive("max-depth")?.map(|levels| levels as usize),
        };
        let origins = |name| {
            let named = given.0.children_named(name).map(|origin| {
                let known = |origin: &String| {
                    schema().is_derived(&format!("ietf-origin:{origin}"), "ietf-origin:origin")
                };
                let origin = identity_in("ietf-origin", origin).filter(known);
                origin.ok_or_else(|| invalid(name, "takes an origin, such as or:intended"))
            });
            named.collect::<Result<std::collections::BTreeSet<_>, _>>().map(Vec::from_iter)
        };
        let origins = match (origins("origin-filter")?, origins("negated-origin-filter")?) {
            (wanted, unwanted) if unwanted.is_empty() => {
                (!wanted.is_empty()).then_some((wanted, true))
            }
            (wanted, unwanted) if wanted.is_empty() => Some((unwanted, false)),
            _ => return Err(invalid("origin-filter", "cannot go with <negated-origin-filter>")),
        };
        let config = given.choice("config-filter", &[("true", true), ("false", false)])?;
        Ok(Self { levels, config, origins, with_origin: given.flag("with-origin")? })
    }
}

fn has_default_value(path: &Path, data: &Data) -> bool {
    matches!(data, Data::Leaf(value) if path.node().default.as_ref() == Some(value))
}

impl Reading {
    async fn of(access: &Access, target: Target, defaults: Defaults) -> Result<Self, RpcError> {
        let (written, tree) = match defaults.are_reported() {
            true => access.config_with_defaults(target).await?,
            false => access.config(target).await.map(|tree| (tree.clone(), tree))?,
        };
        Ok(Self { tree, written, defaults, is_operational: false })
    }

    /// A filter may take long, so this is done on a thread that may block.
    async fn show(self, filter: Filter, refinements: Refinements) -> Result<String, RpcError> {
        let showing = tokio::task::spawn_blocking(move || {
            let chosen = self.choose(&filter, &refinements)?;
            Ok(encode_annotated(&chosen, &|path, data| self.attributes(path, data, &refinements)))
        });
        showing.await.map_err(|error| RpcError::protocol("operation-failed", error))?
    }

    fn choose(&self, filter: &Filter, refinements: &Refinements) -> Result<Tree, RpcError> {
        let tree = match self.defaults {
            Defaults::Trim => self.tree.pruned(&|path, data| match has_default_value(path, data) {
                true => Keep::Nothing,
                false => Keep::Node,
            }),
            _ => self.tree.clone(),
        };
        let selected = filter.select(&tree, refinements.levels.unwrap_or(ALL_LEVELS))?;
        if refinements.config.is_none() && refinements.origins.is_none() {
            return Ok(selected);
        }
        // A node that is cut short stays if anything that was below it would have.
        let wanted = filter.select(&tree, ALL_LEVELS)?.pruned(&|path, data| {
            let is_config = path.node().is_config;
            let has_origin = |(origins, are_wanted): &(Vec<String>, bool)| {
                !is_config
                    || origins.iter().any(|origin| origin == self.origin(path, data)) == *are_wanted
            };
            let is_wanted = refinements.config.is_none_or(|config| config == is_config)
                && refinements.origins.as_ref().is_none_or(has_origin);
            if is_wanted { Keep::Node } else { Keep::IfNeeded }
        });
        Ok(selected.pruned(&|path, _| wanted.find(path).map_or(Keep::Nothing, |_| Keep::Node)))
    }

    /// RFC 8342 §5.3.4. The roles are the system's, and so are addresses that the host has added.
    fn origin(&self, path: &Path, data: &Data) -> &'static str {
        let is_default = has_default_value(path, data) || path.node().is_structural();
        match self.written.find(path) {
            Some(_) => "intended",
            None if is_default && security::roles().find(path).is_none() => "default",
            None => "system",
        }
    }

    fn attributes(&self, path: &Path, data: &Data, refinements: &Refinements) -> String {
        let mut attributes = String::new();
        if refinements.with_origin && path.node().is_config {
            // A node without the annotation has its parent's origin.
            let (origin, parent) = (self.origin(path, data), path.parent());
            if self.tree.find(&parent).is_none_or(|data| self.origin(&parent, data) != origin) {
                attributes +=
                    &format!(" xmlns:or=\"{ORIGIN_NAMESPACE}\" or:origin=\"or:{origin}\"");
            }
        }
        if self.defaults == Defaults::Tagged
            && has_default_value(path, data)
            && (self.is_operational || self.written.find(path).is_none())
        {
            attributes += &format!(" xmlns:wd=\"{DEFAULT_NAMESPACE}\" wd:default=\"true\"");
        }
        attributes
    }
}
