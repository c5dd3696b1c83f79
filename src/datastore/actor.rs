//! Who is asking.

use std::fmt;
use std::net::IpAddr;

use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::drain::Author;
use crate::model::settings::{Account, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SessionId(pub u32);

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    Netconf,
    Gnmi,
    Web,
    /// The socket in the state directory.
    Local,
    Agent,
}

/// Someone who has logged in. It serializes as the `author` of `ebb-management`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Actor {
    pub user: String,
    pub protocol: Protocol,
    pub source: Option<IpAddr>,
    /// The address of ours that it has connected to.
    #[serde(skip)]
    pub destination: Option<IpAddr>,
    /// Only NETCONF has sessions.
    #[serde(skip)]
    pub session: Option<SessionId>,
    /// The user's, at the time of the login.
    #[serde(skip)]
    pub account: Option<Account>,
}

impl Actor {
    pub fn agent() -> Self {
        Self::owner("ebb".into(), Protocol::Agent)
    }

    pub fn owner(user: String, protocol: Protocol) -> Self {
        Self { user, protocol, source: None, destination: None, session: None, account: None }
    }

    /// `None` if there is no such user.
    pub fn remote(
        settings: &Settings,
        user: &str,
        protocol: Protocol,
        source: IpAddr,
    ) -> Option<Self> {
        let account = Some(settings.account(user)?);
        Some(Self {
            user: user.into(),
            protocol,
            source: Some(source),
            destination: None,
            session: None,
            account,
        })
    }

    pub fn is_removed(&self, settings: &Settings) -> bool {
        !self.is_owner() && settings.account(&self.user) != self.account
    }

    /// Whether it could as well change the store itself, so that no rule applies (RFC 8341 §2.5).
    pub(super) fn is_owner(&self) -> bool {
        matches!(self.protocol, Protocol::Local | Protocol::Agent)
    }

    pub(super) fn author(&self) -> Author {
        Author { name: self.to_string(), source: self.source, destination: self.destination }
    }

    /// The `common-session-parms` of RFC 6470.
    pub fn session_parameters(&self) -> Json {
        let session = self.session.unwrap_or(SessionId(0));
        json!({"username": self.user, "session-id": session, "source-host": self.source})
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = &self.user;
        match self.protocol {
            Protocol::Agent => f.write_str("the agent"),
            Protocol::Local => write!(f, "{user:?} on the local socket"),
            Protocol::Gnmi => write!(f, "{user:?} over gNMI"),
            Protocol::Web => write!(f, "{user:?} on the web page"),
            Protocol::Netconf => write!(f, "{user:?} over NETCONF"),
        }?;
        self.source.map_or(Ok(()), |source| write!(f, " from {source}"))
    }
}
