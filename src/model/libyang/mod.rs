//! The only module that touches libyang.
//!
//! Data does not live in libyang's trees. They are costly to copy, and `yang2` leaks whatever it
//! prints. libyang compiles the modules, and judges each value and each whole configuration.
//!
//! | File | Holds |
//! |---|---|
//! | `describe` | from the compiled modules to [`super::schema`] |
//! | `value`, `validator` | judging one value, and a whole configuration |

mod describe;
mod validator;
mod value;

use std::ffi::{CStr, c_char};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

pub use describe::schema;
pub use validator::{Validator, with_defaults};
pub use value::Compiled;
use yang2::context::{Context, ContextFlags, EmbeddedModuleKey, EmbeddedModules};

use super::library::{self, Conformance, MODULES};
use super::{Error, ErrorKind, Node};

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
