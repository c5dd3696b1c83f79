//! The modules that the agent has, and the YANG library that lists them (RFC 8525).

use std::sync::LazyLock;

use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use super::schema::Module;
use super::{Tree, schema, state};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conformance {
    Implemented,
    /// Implemented, but for what [`DEVIATIONS`] says.
    Deviated,
    Imported,
    /// Implemented and not advertised. Its description says why.
    Unlisted,
}

use Conformance::*;

pub const DEVIATIONS: &str = "ebb-deviations";

/// Names and features, in the order in which their data is shown.
pub(super) const MODULES: &[(&str, Conformance, &[&str])] = &[
    ("ietf-interfaces", Deviated, &["arbitrary-names", "pre-provisioning", "if-mib"]),
    ("iana-if-type", Implemented, &[]),
    ("ietf-ip", Deviated, &[]),
    ("ietf-routing", Deviated, &["router-id"]),
    ("ietf-ipv4-unicast-routing", Deviated, &[]),
    ("ebb-mpls", Implemented, &[]),
    ("ebb-ospf", Implemented, &[]),
    ("ebb-isis", Implemented, &[]),
    ("ebb-rsvp-te", Implemented, &[]),
    ("ebb-ldp", Implemented, &[]),
    ("ebb-bgp-ls", Implemented, &[]),
    ("ebb-pcep", Implemented, &[]),
    ("ebb-graceful-shutdown", Implemented, &[]),
    ("ebb-management", Implemented, &[]),
    ("iana-crypt-hash", Implemented, &["crypt-hash-sha-256", "crypt-hash-sha-512"]),
    ("ietf-system", Deviated, &["authentication", "local-users"]),
    ("ietf-netconf-acm", Deviated, &[]),
    (
        "ietf-netconf",
        Implemented,
        &[
            "writable-running",
            "candidate",
            "confirmed-commit",
            "rollback-on-error",
            "validate",
            "xpath",
        ],
    ),
    ("ietf-netconf-with-defaults", Implemented, &[]),
    ("ietf-netconf-monitoring", Implemented, &[]),
    ("ietf-netconf-notifications", Implemented, &[]),
    ("ietf-datastores", Implemented, &[]),
    ("ietf-origin", Implemented, &[]),
    ("ietf-netconf-nmda", Implemented, &["origin", "with-defaults"]),
    ("ietf-yang-library", Implemented, &[]),
    (DEVIATIONS, Implemented, &[]),
    ("ebb-event-streams", Unlisted, &[]),
    ("ebb-types", Imported, &[]),
    ("ietf-inet-types", Imported, &[]),
    ("ietf-yang-types", Imported, &[]),
    ("ietf-yang-metadata", Imported, &[]),
];

const IETF_SOURCES: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/ietf_modules.rs"));
const OWN_SOURCES: &[(&str, &str)] = &[
    ("ebb-types", include_str!("../../yang/ebb-types.yang")),
    ("ebb-bgp-ls", include_str!("../../yang/ebb-bgp-ls.yang")),
    ("ebb-pcep", include_str!("../../yang/ebb-pcep.yang")),
    ("ebb-mpls", include_str!("../../yang/ebb-mpls.yang")),
    ("ebb-ospf", include_str!("../../yang/ebb-ospf.yang")),
    ("ebb-isis", include_str!("../../yang/ebb-isis.yang")),
    ("ebb-rsvp-te", include_str!("../../yang/ebb-rsvp-te.yang")),
    ("ebb-ldp", include_str!("../../yang/ebb-ldp.yang")),
    ("ebb-graceful-shutdown", include_str!("../../yang/ebb-graceful-shutdown.yang")),
    ("ebb-management", include_str!("../../yang/ebb-management.yang")),
    ("ebb-event-streams", include_str!("../../yang/ebb-event-streams.yang")),
    (DEVIATIONS, include_str!("../../yang/ebb-deviations.yang")),
];

/// The name and text of each module that libyang does not bring itself.
pub(super) fn sources() -> impl Iterator<Item = (&'static str, &'static str)> {
    IETF_SOURCES.iter().chain(OWN_SOURCES).copied()
}

/// The modules that clients are told of.
pub fn modules() -> impl Iterator<Item = &'static Module> {
    schema().modules.iter().filter(|module| module.conformance != Unlisted)
}

/// It changes whenever the text or the features of a module do.
pub fn content_id() -> &'static str {
    static ID: LazyLock<String> = LazyLock::new(|| {
        let mut digest = Sha256::new();
        for module in modules() {
            digest.update(module.source);
            digest.update(module.features.join(","));
        }
        digest.finalize()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
    });
    &ID
}

/// `/yang-library`, and `/modules-state` for clients from before the NMDA.
pub fn tree() -> &'static Tree {
    static TREE: LazyLock<Tree> = LazyLock::new(|| {
        let deviations = schema().module(DEVIATIONS).map(|module| &module.revision);
        let (mut implemented, mut imported, mut legacy) = (Vec::new(), Vec::new(), Vec::new());
        for Module { name, revision, namespace, features, conformance, .. } in modules() {
            let mut entry = json!({"name": name, "revision": revision, "namespace": namespace});
            let mut old = entry.clone();
            let if_deviated = |deviation: Json| {
                json!(Vec::from_iter((*conformance == Deviated).then_some(deviation)))
            };
            old["feature"] = json!(features);
            old["deviation"] = if_deviated(json!({"name": DEVIATIONS, "revision": deviations}));
            if *conformance == Imported {
                old["conformance-type"] = json!("import");
                imported.push(entry);
            } else {
                old["conformance-type"] = json!("implement");
                entry["feature"] = json!(features);
                entry["deviation"] = if_deviated(json!(DEVIATIONS));
                implemented.push(entry);
            }
            legacy.push(old);
        }
        let datastores = ["running", "candidate", "intended", "operational"]
            .map(|name| json!({"name": format!("ietf-datastores:{name}"), "schema": "ebb"}));
        state::from_json(&json!({
            "yang-library": {
                "module-set": [
                    {"name": "ebb", "module": implemented, "import-only-module": imported},
                ],
                "schema": [{"name": "ebb", "module-set": ["ebb"]}],
                "datastore": datastores,
                "content-id": content_id(),
            },
            "modules-state": {"module-set-id": content_id(), "module": legacy},
        }))
    });
    &TREE
}
