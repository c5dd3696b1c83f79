//! The typed configuration of the management plane: `ebb-management`, `ietf-system` and
//! `ietf-netconf-acm`. Field names are the names of their nodes.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::Deserialize;

/// The user whose password is in the state directory, unless one is configured under that name.
pub const BUILT_IN_USER: &str = "admin";

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Settings {
    pub management: Management,
    #[serde(default)]
    pub system: System,
    pub nacm: Nacm,
    #[serde(skip)]
    accounts: BTreeMap<String, Account>,
}

/// Tells a user from an earlier one of the same name, whose logins must not come back to life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Account(u64);

impl Settings {
    pub fn user(&self, name: &str) -> Option<&User> {
        self.system.authentication.user.iter().find(|user| user.name == name)
    }

    pub fn account(&self, name: &str) -> Option<Account> {
        self.accounts.get(name).copied()
    }

    /// Gives each user an account. Those who have not been removed keep their `earlier` one.
    pub fn open_accounts(&mut self, earlier: Option<&Self>) {
        let configured = self.system.authentication.user.iter().map(|user| user.name.as_str());
        let accounts = configured.chain([BUILT_IN_USER]).map(|name| {
            let kept = earlier
                .filter(|earlier| {
                    name != BUILT_IN_USER
                        || earlier.user(name).is_none()
                        || self.user(name).is_some()
                })
                .and_then(|earlier| earlier.account(name));
            (name.to_owned(), kept.unwrap_or_else(|| Account(rand::random())))
        });
        self.accounts = accounts.collect();
    }
}

/// Text that no log may show.
#[derive(Clone, PartialEq, Eq, Deserialize)]
pub struct Secret(pub String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Management {
    pub gnmi: Gnmi,
    pub netconf: Listen,
    pub web: Listen,
    pub snmp: Snmp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Listen {
    enabled: bool,
    address: IpAddr,
    port: u16,
}

impl Listen {
    pub fn address(self) -> Option<SocketAddr> {
        self.enabled.then_some(SocketAddr::new(self.address, self.port))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Gnmi {
    #[serde(flatten)]
    pub listen: Listen,
    pub client_certificate: ClientCertificate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClientCertificate {
    Optional,
    Required,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Snmp {
    #[serde(default)]
    pub user: Vec<SnmpUser>,
    pub agent: SnmpAgent,
    #[serde(default)]
    pub receiver: Vec<Receiver>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SnmpUser {
    pub name: String,
    pub auth_protocol: AuthProtocol,
    pub auth_password: Secret,
    pub priv_protocol: PrivProtocol,
    pub priv_password: Secret,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum AuthProtocol {
    #[serde(rename = "sha-224")]
    Sha224,
    #[serde(rename = "sha-256")]
    Sha256,
    #[serde(rename = "sha-384")]
    Sha384,
    #[serde(rename = "sha-512")]
    Sha512,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum PrivProtocol {
    #[serde(rename = "aes-128")]
    Aes128,
    #[serde(rename = "aes-256")]
    Aes256,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct SnmpAgent {
    #[serde(flatten)]
    pub listen: Listen,
    #[serde(default)]
    pub community: Vec<Secret>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Receiver {
    pub name: String,
    pub address: IpAddr,
    pub port: u16,
    pub source_address: Option<IpAddr>,
    /// It has this or a user.
    pub community: Option<Secret>,
    pub user: Option<String>,
    #[serde(rename = "type")]
    pub kind: NotificationKind,
    /// In milliseconds.
    pub timeout: u16,
    pub retries: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NotificationKind {
    Trap,
    Inform,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub struct System {
    pub contact: String,
    pub hostname: Option<String>,
    pub location: String,
    authentication: Authentication,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
struct Authentication {
    user: Vec<User>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct User {
    pub name: String,
    /// Always a hash.
    pub password: Option<Secret>,
    #[serde(default)]
    pub authorized_key: Vec<AuthorizedKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct AuthorizedKey {
    pub name: String,
    pub algorithm: String,
    pub key_data: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Nacm {
    pub enable_nacm: bool,
    pub read_default: Action,
    pub write_default: Action,
    pub exec_default: Action,
    pub enable_external_groups: bool,
    #[serde(default)]
    pub groups: Groups,
    #[serde(default)]
    pub rule_list: Vec<RuleList>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Permit,
    Deny,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
pub struct Groups {
    pub group: Vec<Group>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Group {
    pub name: String,
    #[serde(default)]
    pub user_name: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub struct RuleList {
    pub group: Vec<String>,
    pub rule: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Rule {
    pub module_name: String,
    /// It has at most one of these three.
    pub rpc_name: Option<String>,
    pub notification_name: Option<String>,
    pub path: Option<String>,
    pub access_operations: String,
    pub action: Action,
}
