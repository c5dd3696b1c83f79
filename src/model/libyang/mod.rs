//! The only module that touches libyang.
//!
//! Data is not kept in libyang's trees. They are costly to copy, and `yang2` leaks whatever it
//! prints. libyang compiles the modules, and judges each value and each whole configuration.
//!
//! | File | Holds |
//! |---|---|
//! | `describe` | from the compiled modules to [`super::schema`] |
//! | `value` | judging one value |

mod describe;
mod value;

use std::ffi::{CStr, c_char};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

pub use describe::schema;
pub use value::Compiled;
use yang2::context::{Context, ContextFlags, EmbeddedModuleKey, EmbeddedModules};
use yang2::data::{
    DataFormat, DataImplicitFlags, DataNodeRef, DataParserFlags, DataTree, DataValidationFlags,
};

use super::library::{self, Conformance, MODULES};
use super::{Data, Error, ErrorKind, Kind, Node, Step, Tree, Value, json};

/// libyang keeps a pointer to this, so it must never move.
static SOURCES: LazyLock<EmbeddedModules> = LazyLock::new(|| {
    let key = |name| EmbeddedModuleKey::new(name, None, None, None);
    library::sources().map(|(name, text)| (key(name), text)).collect()
});

static CONTEXT: LazyLock<Context> = LazyLock::new(|| {
    let mut context = Context::new(ContextFlags::DISABLE_SEARCHDIRS).expect("libyang starts");
    context.set_embedded_modules(&SOURCES);
    for (name, conformance, features) in MODULES {
        if *conformance != Conformance::Imported {
            context.load_module(name, None, features).expect("the embedded modules compile");
        }
    }
    context
});

/// libyang keeps each thread's last error in a table that it reads without a lock, so only one
/// thread at a time may do anything that can fail.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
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

/// # Safety
///
/// `text` is a terminated string of [`CONTEXT`].
#[expect(unsafe_code, reason = "libyang's names are C strings")]
unsafe fn name(text: *const c_char) -> &'static str {
    // SAFETY: as the caller promises. The context lives for ever.
    unsafe { CStr::from_ptr(text) }.to_str().unwrap_or_default()
}

/// The nodes that can stand for the choice called `choice`.
fn alternatives(node: &'static Node, choice: &str) -> Vec<&'static str> {
    let is_case = node.cases.iter().any(|(name, _)| name == choice);
    let below = node.children.iter().flat_map(|child| alternatives(child, choice));
    is_case.then_some(node.name.as_str()).into_iter().chain(below).collect()
}

/// Checks a whole configuration, and gives it back with its defaults filled in.
pub fn validate(config: &Tree) -> Result<Tree, Error> {
    complete(config, DataParserFlags::empty())
}

/// Fills in the defaults of a configuration that need not be valid.
pub fn with_defaults(config: &Tree) -> Result<Tree, Error> {
    complete(config, DataParserFlags::NO_VALIDATION)
}

fn complete(config: &Tree, flags: DataParserFlags) -> Result<Tree, Error> {
    let mut text = json::encode_root(config).to_string();
    // `parse_string` hands its buffer to C as it is.
    text.push('\0');
    let _turn = take_turn();
    let is_validated = !flags.contains(DataParserFlags::NO_VALIDATION);
    let parsing = flags | DataParserFlags::STRICT | DataParserFlags::NO_STATE;
    let validation = DataValidationFlags::NO_STATE;
    let mut tree = DataTree::parse_string(&CONTEXT, text, DataFormat::JSON, parsing, validation)?;
    if !is_validated {
        tree.add_implicit(DataImplicitFlags::NO_STATE)?;
    }
    let first = tree.reference();
    Ok(first.map_or_else(Tree::default, |first| copy(&schema().root, first.inclusive_siblings())))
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
        match node.kind {
            Kind::Leaf(_) => tree.put(step, Data::Leaf(value(&sibling))),
            Kind::LeafList(_) => tree.merge_child(step, Data::LeafList([value(&sibling)].into())),
            _ => tree.put(step, Data::Tree(copy(node, sibling.children()))),
        }
    }
    tree
}

impl From<yang2::Error> for Error {
    /// The tags are those of RFC 7950 §15.
    fn from(error: yang2::Error) -> Self {
        let message = error.to_string();
        let quoted = || message.split('"').nth(1).unwrap_or_default().to_owned();
        let kind = match error.apptag.as_deref() {
            Some("instance-required") => ErrorKind::DataMissing,
            Some("missing-choice") => ErrorKind::MissingChoice(quoted()),
            Some(_) => ErrorKind::Constraint,
            None if message.starts_with("Mandatory node") => ErrorKind::MissingElement(quoted()),
            // §8.3.2.
            None if message.starts_with("When condition") => {
                let path = error.path.as_deref().unwrap_or_default();
                ErrorKind::UnknownElement(path.rsplit(['/', ':']).next().unwrap_or_default().into())
            }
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
        // The path of a leaf-list's item ends with its value, which may be a secret.
        let path = error.path.map(|path| path.split("[.=").next().unwrap_or_default().to_owned());
        Self { kind, path, message, app_tag: error.apptag }
    }
}
