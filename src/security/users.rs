//! The users of `ietf-system` (RFC 7317): their passwords and SSH keys.

use base64::prelude::{BASE64_STANDARD, Engine};
use russh::keys::PublicKey;
use sha_crypt::{PasswordHasher, PasswordVerifier, ShaCrypt};

use crate::model::settings::AuthorizedKey;
use crate::model::{Data, Error, Path, Pattern, Selector, Step, Tree};

/// The cost of a hash grows with both of these, and anyone can ask for one by logging in.
const MAX_PASSWORD_BYTES: usize = 1024;
const MAX_ROUNDS: u32 = 1_000_000;
/// `ebb-deviations` states the same limit. It is needed before validation, to bound the hashing.
const MAX_USERS: usize = 1024;

/// Hashes the passwords that `tree` has in clear, and checks the users that differ from `before`.
pub fn seal(tree: &mut Tree, before: &Tree) -> Result<(), Error> {
    for (path, password) in clear_passwords(tree, before)? {
        // The same password keeps its hash, so that writing it again changes nothing.
        let kept = leaf(before, &path).filter(|earlier| verify(password.as_bytes(), earlier));
        let hash = kept.map(String::from).or_else(|| hash(&password));
        let hash = hash.ok_or_else(|| Error::invalid(&path, "the password cannot be hashed"))?;
        tree.update_at(&path.0, |_| Some(Data::Leaf(hash.into())));
    }
    Ok(())
}

/// The checks alone, which are cheap.
pub fn check(tree: &Tree) -> Result<(), Error> {
    clear_passwords(tree, &Tree::default()).map(drop)
}

fn clear_passwords(tree: &Tree, before: &Tree) -> Result<Vec<(Path, String)>, Error> {
    let list = Path::of(&[("system", &[]), ("authentication", &[]), ("user", &[])]);
    let users = Pattern::from(&list).select(tree);
    if users.len() > MAX_USERS {
        return Err(Error::invalid(&list, format!("there may be at most {MAX_USERS} users")));
    }
    let mut passwords = Vec::new();
    for (user, _) in users.iter().filter(|(path, data)| before.find(path) != Some(data)) {
        let path = child(user, "password");
        if let Some(given) = leaf(tree, &path) {
            let clear = in_clear(given).map_err(|message| Error::invalid(&path, message))?;
            passwords.extend(clear.map(|password| (path, password.to_owned())));
        }
        let keys = Pattern::from(user).join(Selector::any(child(user, "authorized-key").node()));
        for (key, _) in keys.select(tree) {
            check_key(tree, &key)?;
        }
    }
    Ok(passwords)
}

fn child(path: &Path, name: &str) -> Path {
    path.join(Step::to(path.node().child(None, name).expect("the node is in ietf-system")))
}

fn leaf<'a>(tree: &'a Tree, path: &Path) -> Option<&'a str> {
    match tree.find(path)? {
        Data::Leaf(value) => Some(value),
        _ => None,
    }
}

/// `None` for a hash.
fn in_clear(given: &str) -> Result<Option<&str>, String> {
    let rounds = given.split('$').find_map(|part| part.strip_prefix("rounds="));
    match (given.strip_prefix("$0$"), rounds.map(str::parse)) {
        (Some(password), _) if (1..=MAX_PASSWORD_BYTES).contains(&password.len()) => {
            Ok(Some(password))
        }
        (Some(_), _) => Err(format!("a password has 1 to {MAX_PASSWORD_BYTES} bytes")),
        _ if given.starts_with("$1$") => Err("an MD5 hash is too weak; use $0$ or $6$".into()),
        (None, None | Some(Ok(1000..=MAX_ROUNDS))) => Ok(None),
        (None, Some(_)) => Err(format!("a hash must have 1000 to {MAX_ROUNDS} rounds")),
    }
}

pub fn hash(password: &str) -> Option<String> {
    // Twelve bytes give the sixteen characters that crypt(3) allows a salt.
    let salt: [u8; 12] = rand::random();
    Some(ShaCrypt::SHA512.hash_password_with_salt(password.as_bytes(), &salt).ok()?.to_string())
}

/// This takes milliseconds at least.
pub fn verify(password: &[u8], hash: &str) -> bool {
    password.len() <= MAX_PASSWORD_BYTES && ShaCrypt::SHA512.verify_password(password, hash).is_ok()
}

/// A key that lacks a leaf is left to validation.
fn check_key(tree: &Tree, key: &Path) -> Result<(), Error> {
    let paths = ["algorithm", "key-data"].map(|name| child(key, name));
    let [Some(algorithm), Some(data)] = paths.each_ref().map(|path| leaf(tree, path)) else {
        return Ok(());
    };
    match decode(data).map(|key| key.algorithm()) {
        Some(actual) if actual.as_str() == algorithm => Ok(()),
        Some(actual) => Err(Error::invalid(&paths[0], format!("the key is an {actual} key"))),
        None => Err(Error::invalid(
            &paths[1],
            "this is no SSH public key; give the second word of its .pub file",
        )),
    }
}

fn decode(data: &str) -> Option<PublicKey> {
    PublicKey::from_bytes(&BASE64_STANDARD.decode(data).ok()?).ok()
}

pub fn is_same_key(authorized: &AuthorizedKey, offered: &PublicKey) -> bool {
    decode(&authorized.key_data).is_some_and(|key| key.key_data() == offered.key_data())
}
