//! From libyang's compiled modules to plain Rust, once.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use yang2::schema::{
    DataValueType, SchemaLeafType, SchemaModule, SchemaNode, SchemaNodeKind, SchemaOutputFormat,
    SchemaPrinterFlags,
};

use super::{CONTEXT, Compiled, name, sized_array};
use crate::model::library::{self, Conformance, MODULES};
use crate::model::schema::{Module, Protection, Schema};
use crate::model::{Kind, Node, Type};

pub fn schema() -> &'static Schema {
    static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
        let root = || Node::new(0, "", "", Kind::Container { presence: false });
        let mut schema = Schema {
            modules: Vec::new(),
            root: root(),
            events: root(),
            operations: root(),
            bases: BTreeMap::new(),
        };
        let mut last_id = 0;
        for &(name, conformance, features) in MODULES {
            let module = CONTEXT.get_module_latest(name).expect("the module was loaded");
            if conformance != Conformance::Imported {
                describe(module.data(), &[], &mut last_id, &mut schema.root.children);
                describe(module.notifications(), &[], &mut last_id, &mut schema.events.children);
                describe(module.rpcs(), &[], &mut last_id, &mut schema.operations.children);
                for (derived, base) in derivations(&module) {
                    schema.bases.entry(derived).or_default().push(base);
                }
            }
            schema.modules.push(Module {
                name,
                namespace: module.namespace().to_owned(),
                prefix: module.prefix().to_owned(),
                revision: module.revision().unwrap_or_default().to_owned(),
                organization: module.organization().unwrap_or_default().to_owned(),
                features,
                conformance,
                source: source(&module),
            });
        }
        schema
    });
    &SCHEMA
}

/// Some modules are built into libyang. Printing leaks, which does no harm once.
fn source(module: &SchemaModule) -> &'static str {
    let embedded = library::sources().find(|&(name, _)| name == module.name());
    embedded.map(|(_, text)| text).unwrap_or_else(|| {
        let printed = module.print_string(SchemaOutputFormat::YANG, SchemaPrinterFlags::empty());
        printed.expect("libyang prints its own modules").leak()
    })
}

/// Adds the nodes among `siblings` to `nodes`, looking through choices.
fn describe(
    siblings: impl Iterator<Item = SchemaNode<'static>>,
    cases: &[(String, String)],
    last_id: &mut usize,
    nodes: &mut Vec<Node>,
) {
    for node in siblings {
        let value_type = || node.leaf_type().map_or(Type::Text, |leaf_type| classify(&leaf_type));
        let kind = match node.kind() {
            SchemaNodeKind::Container => Kind::Container { presence: !node.is_np_container() },
            SchemaNodeKind::Notification | SchemaNodeKind::Rpc => {
                Kind::Container { presence: true }
            }
            SchemaNodeKind::List => Kind::List { keys: node.list_keys().count() },
            SchemaNodeKind::Leaf => Kind::Leaf(value_type()),
            SchemaNodeKind::LeafList => Kind::LeafList(value_type()),
            SchemaNodeKind::Choice => {
                for case in node.children() {
                    let cases =
                        [cases, &[(node.name().to_owned(), case.name().to_owned())]].concat();
                    describe(case.children(), &cases, last_id, nodes);
                }
                continue;
            }
            // An RPC's children are its output, as its input is read by its own code. Only ours are
            // described: yang2 panics at the anyxml in the IETF's.
            SchemaNodeKind::Output if node.module().name().starts_with("ebb-") => {
                describe(node.children(), cases, last_id, nodes);
                continue;
            }
            _ => continue,
        };
        *last_id += 1;
        let module =
            MODULES.iter().map(|&(name, ..)| name).find(|&name| name == node.module().name());
        let module = module.expect("only implemented modules have nodes");
        let mut described = Node::new(*last_id, node.name(), module, kind);
        describe(node.children(), &[], last_id, &mut described.children);
        described.is_config = node.is_config();
        described.is_user_ordered =
            node.is_config() && matches!(kind, Kind::List { .. }) && node.is_user_ordered();
        described.cases = cases.to_vec();
        if let Some(value_type) = described.value_type() {
            described.compiled = Some(Compiled(node.clone()));
            if matches!(kind, Kind::Leaf(_)) && node.has_default() {
                described.default = node.default_value_canonical().map(Into::into);
            }
            // RFC 7317 lets anyone read the hashes, from which passwords can be guessed.
            if value_type == Type::Secret {
                described.protection = Protection::All;
            }
        }
        described.protection = described.protection.max(protection(&node));
        nodes.push(described);
    }
}

fn classify(leaf_type: &SchemaLeafType) -> Type {
    use DataValueType::*;
    match (leaf_type.base_type(), leaf_type.typedef_name().as_deref()) {
        (LeafRef, _) => leaf_type.leafref_real_type().map_or(Type::Text, |real| classify(&real)),
        (Bool, _) => Type::Boolean,
        (Int8 | Int16 | Int32, _) => Type::Integer { signed: true, wide: false },
        (Uint8 | Uint16 | Uint32, _) => Type::Integer { signed: false, wide: false },
        (Int64, _) => Type::Integer { signed: true, wide: true },
        (Uint64, _) => Type::Integer { signed: false, wide: true },
        (IdentityRef, _) => Type::Identity,
        (InstanceId, _) | (_, Some("node-instance-identifier")) => Type::Path,
        (Enum | Bits | Binary | Union, _) => Type::Token,
        (_, Some("date-and-time")) => Type::DateAndTime,
        // A leaf that restricts a typedef loses its name, so each kind of secret has its own.
        (_, Some("crypt-hash" | "secret" | "pass-phrase" | "signature-key")) => Type::Secret,
        _ => Type::Text,
    }
}

/// libyang hands these extensions down to a node's descendants.
#[expect(unsafe_code, reason = "yang2 does not expose a node's extensions")]
fn protection(node: &SchemaNode) -> Protection {
    // SAFETY: the node is of a context that lives for ever and is no longer changed. Every
    // instance of an extension has its definition.
    let extensions = unsafe { sized_array((*node.as_raw()).exts) }.iter().map(|instance| {
        // SAFETY: as above.
        match unsafe { name((*instance.def).name) } {
            "default-deny-all" => Protection::All,
            "default-deny-write" => Protection::Write,
            _ => Protection::None,
        }
    });
    extensions.max().unwrap_or(Protection::None)
}

/// Each identity that derives directly from one of `module`'s, with that one.
#[expect(unsafe_code, reason = "yang2 does not expose identities")]
fn derivations(module: &SchemaModule) -> Vec<(String, String)> {
    // SAFETY: the module is of a context that lives for ever and is no longer changed. `derived`
    // is an array of pointers to other identities in it, and each identity has its module.
    unsafe {
        let qualified = |identity: &libyang2_sys::lysc_ident| {
            format!("{}:{}", name((*identity.module).name), name(identity.name))
        };
        let bases = sized_array((*module.as_raw()).identities).iter();
        bases
            .flat_map(|base| sized_array(base.derived).iter().map(move |derived| (derived, base)))
            .map(|(derived, base)| (qualified(&**derived), qualified(base)))
            .collect()
    }
}
