//! The only module that touches libyang.
//!
//! Data is not kept in libyang's trees. They are costly to copy, and `yang2` leaks whatever it
//! prints. libyang compiles the modules, and judges each value and each whole configuration.

use std::ffi::CStr;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use libyang2_sys as ffi;
use yang2::context::{Context, ContextFlags, EmbeddedModuleKey, EmbeddedModules};
use yang2::data::{DataFormat, DataNodeRef, DataParserFlags, DataTree, DataValidationFlags};
use yang2::schema::{DataValueType, SchemaLeafType, SchemaNode, SchemaNodeKind};

use super::schema::{Module, Schema};
use super::{Data, Error, ErrorKind, Kind, Node, Step, Tree, Type, Value, json};

const IETF_SOURCES: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/ietf_modules.rs"));
const OWN_SOURCES: &[(&str, &str)] = &[
    ("ebb-ospf", include_str!("../../yang/ebb-ospf.yang")),
    ("ebb-graceful-shutdown", include_str!("../../yang/ebb-graceful-shutdown.yang")),
    ("ebb-management", include_str!("../../yang/ebb-management.yang")),
    ("ebb-deviations", include_str!("../../yang/ebb-deviations.yang")),
];

/// The implemented modules: name, features, and whether `ebb-deviations` changes it.
const MODULES: &[(&str, &[&str], bool)] = &[
    ("ietf-interfaces", &["arbitrary-names", "pre-provisioning", "if-mib"], true),
    ("iana-if-type", &[], false),
    ("ietf-ip", &[], true),
    ("ietf-routing", &["router-id"], true),
    ("ebb-ospf", &[], false),
    ("ebb-graceful-shutdown", &[], false),
    ("ebb-management", &[], false),
    ("ebb-deviations", &[], false),
];

/// libyang keeps a pointer to this, so it must never move.
static SOURCES: LazyLock<EmbeddedModules> = LazyLock::new(|| {
    let sources = IETF_SOURCES.iter().chain(OWN_SOURCES);
    sources.map(|&(name, text)| (EmbeddedModuleKey::new(name, None, None, None), text)).collect()
});

static CONTEXT: LazyLock<Context> = LazyLock::new(|| {
    let flags = ContextFlags::NO_YANGLIBRARY | ContextFlags::DISABLE_SEARCHDIRS;
    let mut context = Context::new(flags).expect("libyang starts");
    context.set_embedded_modules(&SOURCES);
    for (name, features, _) in MODULES {
        context.load_module(name, None, features).expect("the embedded modules compile");
    }
    context
});

/// libyang keeps each thread's last error in a table that it reads without a lock, so only one
/// thread at a time may do anything that can fail.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn schema() -> &'static Schema {
    static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
        let (mut modules, mut children, mut last_id) = (Vec::new(), Vec::new(), 0);
        for &(name, features, is_deviated) in MODULES {
            let module = CONTEXT.get_module_implemented(name).expect("the module was loaded");
            modules.push(Module {
                name,
                namespace: module.namespace().to_owned(),
                revision: module.revision().unwrap_or_default().to_owned(),
                organization: module.organization().unwrap_or_default().to_owned(),
                features,
                is_deviated,
            });
            describe(module.data(), &[], &mut last_id, &mut children);
        }
        let kind = Kind::Container { presence: false };
        let (name, cases) = (String::new(), Vec::new());
        let root = Node {
            id: 0,
            name,
            module: "",
            kind,
            is_config: true,
            children,
            cases,
            compiled: None,
        };
        Schema { modules, root }
    });
    &SCHEMA
}

/// Adds the data nodes among `siblings` to `nodes`, looking through choices.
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
            _ => continue,
        };
        *last_id += 1;
        let (id, mut children) = (*last_id, Vec::new());
        describe(node.children(), &[], last_id, &mut children);
        let module =
            MODULES.iter().map(|&(name, ..)| name).find(|&name| name == node.module().name());
        nodes.push(Node {
            id,
            name: node.name().to_owned(),
            module: module.expect("only implemented modules have data nodes"),
            kind,
            is_config: node.is_config(),
            children,
            cases: cases.to_vec(),
            compiled: matches!(kind, Kind::Leaf(_) | Kind::LeafList(_))
                .then(|| Compiled(node.clone())),
        });
    }
}

fn classify(leaf_type: &SchemaLeafType) -> Type {
    use DataValueType::*;
    match leaf_type.base_type() {
        LeafRef => leaf_type.leafref_real_type().map_or(Type::Text, |real| classify(&real)),
        Bool => Type::Boolean,
        Int8 | Int16 | Int32 => Type::Integer { signed: true, wide: false },
        Uint8 | Uint16 | Uint32 => Type::Integer { signed: false, wide: false },
        Int64 => Type::Integer { signed: true, wide: true },
        Uint64 => Type::Integer { signed: false, wide: true },
        IdentityRef => Type::Identity,
        _ if leaf_type.typedef_name().as_deref() == Some("date-and-time") => Type::DateAndTime,
        _ => Type::Text,
    }
}

/// libyang's own form of a leaf or leaf-list.
pub struct Compiled(SchemaNode<'static>);

impl Compiled {
    /// The canonical form of a value, or why it has none. References are not followed.
    #[expect(unsafe_code, reason = "yang2 does not wrap lyd_value_validate")]
    pub fn canonical(&self, text: &str) -> Result<Value, String> {
        let text = std::ffi::CString::new(text).map_err(|_| "a value cannot hold a NUL")?;
        let (node, mut canonical) = (self.0.as_raw(), std::ptr::null());
        let _turn = take_turn();
        // SAFETY: `node` is a leaf or leaf-list of a context that lives for ever and is no longer
        // changed. `text` is terminated and outlives the call. libyang sets `canonical` only on
        // success, to a terminated string in its dictionary, which is copied before our reference
        // to it is given back. No other thread is in libyang.
        unsafe {
            let context = (*(*node).module).ctx;
            let (tree, real_type) = (std::ptr::null(), std::ptr::null_mut());
            ffi::lyd_value_validate(
                context,
                node,
                text.as_ptr(),
                text.count_bytes(),
                tree,
                real_type,
                &mut canonical,
            );
            if canonical.is_null() {
                return Err(
                    self.explain(&text.to_string_lossy(), yang2::Error::new(&CONTEXT).to_string())
                );
            }
            let value = CStr::from_ptr(canonical).to_string_lossy().into();
            ffi::lydict_remove(context, canonical);
            Ok(value)
        }
    }

    /// libyang says that a value is wrong, and not what would be right.
    fn explain(&self, text: &str, message: String) -> String {
        let typedef = self.0.leaf_type().and_then(|leaf_type| leaf_type.typedef_name());
        match (self.allowed().as_slice(), typedef) {
            ([], Some(name)) if message.starts_with("Unsatisfied pattern") => {
                format!("{text:?} is not a valid {name}")
            }
            ([], _) => message,
            (allowed, _) => {
                let units = self.0.units().map(|units| format!(" ({units})"));
                format!(
                    "{text:?} is not allowed, only {}{}",
                    allowed.join(", "),
                    units.unwrap_or_default()
                )
            }
        }
    }

    /// The names of an enumeration, or the ranges of an unsigned integer.
    #[expect(unsafe_code, reason = "yang2 does not expose a type's restrictions")]
    fn allowed(&self) -> Vec<String> {
        use DataValueType::*;
        let Some(leaf_type) = self.0.leaf_type() else { return Vec::new() };
        // SAFETY: each cast is to the structure that libyang uses for that base type, in a context
        // that lives for ever and is no longer changed. Names are terminated strings.
        unsafe {
            match leaf_type.base_type() {
                Enum => {
                    let items =
                        sized_array((*leaf_type.as_raw().cast::<ffi::lysc_type_enum>()).enums);
                    items
                        .iter()
                        .map(|item| CStr::from_ptr(item.name).to_string_lossy().into())
                        .collect()
                }
                Uint8 | Uint16 | Uint32 | Uint64 => {
                    let range = (*leaf_type.as_raw().cast::<ffi::lysc_type_num>()).range.as_ref();
                    let parts = range.into_iter().flat_map(|range| sized_array(range.parts));
                    parts
                        .map(|part| {
                            format!(
                                "{} to {}",
                                part.__bindgen_anon_1.min_u64, part.__bindgen_anon_2.max_u64
                            )
                        })
                        .collect()
                }
                _ => Vec::new(),
            }
        }
    }
}

/// # Safety
///
/// `first` is null, or is a "sized array" of [`CONTEXT`], which has its length just before it.
#[expect(unsafe_code, reason = "this is how libyang lays out its arrays")]
unsafe fn sized_array<T>(first: *const T) -> &'static [T] {
    if first.is_null() {
        return &[];
    }
    // SAFETY: as the caller promises.
    unsafe { std::slice::from_raw_parts(first, *first.cast::<u64>().sub(1) as usize) }
}

/// The nodes that can stand for the choice called `choice`.
fn alternatives(node: &'static Node, choice: &str) -> Vec<&'static str> {
    let is_case = node.cases.iter().any(|(name, _)| name == choice);
    let below = node.children.iter().flat_map(|child| alternatives(child, choice));
    is_case.then_some(node.name.as_str()).into_iter().chain(below).collect()
}

/// Checks a whole configuration, and gives it back with its defaults filled in.
pub fn validate(config: &Tree) -> Result<Tree, Error> {
    let mut text = json::encode_root(config).to_string();
    // `parse_string` hands its buffer to C as it is.
    text.push('\0');
    let _turn = take_turn();
    let parsing = DataParserFlags::STRICT | DataParserFlags::NO_STATE;
    let tree = DataTree::parse_string(
        &CONTEXT,
        text,
        DataFormat::JSON,
        parsing,
        DataValidationFlags::NO_STATE,
    )?;
    Ok(tree
        .reference()
        .map_or_else(Tree::default, |first| copy(&schema().root, first.inclusive_siblings())))
}

fn copy<'a, 'b: 'a>(
    parent: &'static Node,
    siblings: impl Iterator<Item = DataNodeRef<'a, 'b>>,
) -> Tree {
    let mut tree = Tree::default();
    for sibling in siblings {
        let compiled = sibling.schema();
        let Some(node) = parent.child(Some(compiled.module().name()), compiled.name()) else {
            continue;
        };
        let value = |of: &DataNodeRef| Value::from(of.value_canonical().unwrap_or_default());
        let step = Step {
            node,
            keys: sibling.children().take(node.keys().len()).map(|key| value(&key)).collect(),
        };
        tree.merge_child(
            step,
            match node.kind {
                Kind::Leaf(_) => Data::Leaf(value(&sibling)),
                Kind::LeafList(_) => Data::LeafList([value(&sibling)].into()),
                _ => Data::Tree(copy(node, sibling.children())),
            },
        );
    }
    tree
}

impl From<yang2::Error> for Error {
    /// The tags are those of RFC 7950 §15.
    fn from(error: yang2::Error) -> Self {
        let message = error.to_string();
        let quoted = || message.split('"').nth(1).unwrap_or_default().to_owned();
        let kind = match error.apptag.as_deref() {
            Some("instance-required" | "missing-choice") => ErrorKind::DataMissing,
            Some(_) => ErrorKind::Constraint,
            None if message.starts_with("Mandatory node") => ErrorKind::MissingElement(quoted()),
            None => ErrorKind::InvalidValue,
        };
        let message = match error.apptag.as_deref() {
            Some("missing-choice") => {
                format!(
                    "this needs a {}: {}",
                    quoted(),
                    alternatives(&schema().root, &quoted()).join(" or ")
                )
            }
            _ => message,
        };
        Self { kind, path: error.path, message, app_tag: error.apptag }
    }
}
