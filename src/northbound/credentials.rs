//! The agent's keys and the built-in user's password. Each is made on first use and then kept.

use std::error::Error;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rand::distr::{Alphanumeric, SampleString};
use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair};
use russh::keys::ssh_key::LineEnding;
use russh::keys::{Algorithm, EcdsaCurve, PrivateKey};

use crate::document::{FileError, read_text};

pub struct Credentials {
    pub password: String,
    /// The certificate signs itself, so it is also what a client should trust.
    pub certificate_file: PathBuf,
    pub(super) directory: PathBuf,
    pub(super) host_keys: Vec<PrivateKey>,
}

impl Credentials {
    /// `names` go into a new certificate, beside those of the loopback.
    pub fn load_or_create(directory: &Path, names: &[String]) -> Result<Self, FileError> {
        let password_file = directory.join("password");
        let password = load_or_create(&password_file, || Ok(random_secret() + "\n"))?;
        let password = password.trim_end_matches(['\r', '\n']).to_owned();
        if password.is_empty() {
            return Err(FileError::new(
                &password_file,
                "it is empty; delete it to get a new password",
            ));
        }

        let (key_file, certificate_file) = (directory.join("key.pem"), directory.join("ca.pem"));
        if !key_file.exists() {
            // It is of no use without its key.
            fs::remove_file(&certificate_file).ok();
        }
        let key = load_or_create(&key_file, || Ok(KeyPair::generate()?.serialize_pem()))?;
        // One of the operator's, in cert.pem, takes its place.
        if !certificate_file.exists() && !directory.join("cert.pem").exists() {
            load_or_create(&certificate_file, || self_signed(&key, names))?;
        }

        // Older SSH clients know only the second kind.
        let kinds = [
            ("ed25519", Algorithm::Ed25519),
            ("ecdsa", Algorithm::Ecdsa { curve: EcdsaCurve::NistP256 }),
        ];
        let host_keys = kinds.into_iter().map(|(kind, algorithm)| {
            let file = directory.join(format!("ssh_host_{kind}_key"));
            let text = load_or_create(&file, || {
                Ok(PrivateKey::random(&mut rand::rng(), algorithm)?
                    .to_openssh(LineEnding::LF)?
                    .to_string())
            })?;
            PrivateKey::from_openssh(text).map_err(|error| FileError::new(&file, error))
        });
        let host_keys = host_keys.collect::<Result<_, _>>()?;
        Ok(Self { password, certificate_file, directory: directory.to_owned(), host_keys })
    }
}

/// 142 bits, which no one will guess however fast they may try.
pub fn random_secret() -> String {
    Alphanumeric.sample_string(&mut rand::rng(), 24)
}

fn self_signed(key: &str, names: &[String]) -> Result<String, Box<dyn Error>> {
    let loopback = ["localhost", "127.0.0.1", "::1"].map(String::from);
    let mut parameters = CertificateParams::new([&loopback, names].concat())?;
    // pygnmi takes the name to expect from the certificate itself.
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, "localhost");
    Ok(parameters.self_signed(&KeyPair::from_pem(key)?)?.pem())
}

fn load_or_create(
    file: &Path,
    create: impl FnOnce() -> Result<String, Box<dyn Error>>,
) -> Result<String, FileError> {
    if !file.exists() {
        let text = create().map_err(|error| FileError::new(file, error))?;
        write_private(file, &text).map_err(|error| FileError::new(file, error))?;
    }
    keep_private(file);
    read_text(file)
}

/// A file that was copied in is often open to all.
pub(super) fn keep_private(file: &Path) {
    if fs::metadata(file).is_ok_and(|found| found.permissions().mode() & 0o077 != 0) {
        match fs::set_permissions(file, Permissions::from_mode(0o600)) {
            Ok(()) => {
                tracing::info!("{} was open to others, and now has mode 0600", file.display())
            }
            Err(error) => tracing::warn!("{} is open to others: {error}", file.display()),
        }
    }
}

/// Writes a file of mode 0600 that is never seen, or left, half written.
pub fn write_private(file: &Path, text: &str) -> io::Result<()> {
    let draft = file.with_added_extension("new");
    let mut output =
        File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    output.write_all(text.as_bytes())?;
    output.sync_all()?;
    fs::rename(draft, file)
}
