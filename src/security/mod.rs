//! Who the users are, and what each of them may do.
//!
//! | File | Holds |
//! |---|---|
//! | `users` | passwords and SSH keys (RFC 7317) |
//! | `rights` | one user's rights (RFC 8341) |
//! | `roles.json` | the groups and rules that are always there |

mod rights;
#[cfg(test)]
mod tests;
pub mod users;

use std::sync::LazyLock;

pub use rights::Rights;

use crate::model::{Error, Path, Pattern, Tree, json};

/// The roles. They are in use after whatever is configured, so a configured rule comes first.
pub fn roles() -> &'static Tree {
    static ROLES: LazyLock<Tree> = LazyLock::new(|| {
        let json = serde_json::from_str(include_str!("roles.json")).expect("the roles are JSON");
        json::decode_root(&json).expect("the roles fit the schema")
    });
    &ROLES
}

/// An edit of a role's own rules would seem to succeed, and have no effect.
pub fn check_roles_are_untouched(written: &Tree) -> Result<(), Error> {
    let lists = Pattern::from(&Path::of(&[("nacm", &[]), ("rule-list", &[])])).select(roles());
    match lists.iter().find(|(path, _)| written.find(path).is_some()) {
        Some((path, _)) => Err(Error::invalid(
            path,
            "this rule list is built in; put rules that override it into one with another name",
        )),
        None => Ok(()),
    }
}
