//! The management protocols: wire formats and sessions.
//!
//! | File | Holds |
//! |---|---|
//! | `netconf`, `gnmi`, `snmp`, `web` | one protocol each |
//! | `listener`, `connections` | TCP ports that follow the configuration, and limits on their clients |
//! | `credentials`, `tls` | the agent's own keys, and connections over TLS |
//! | `login`, `throttle` | checking a client's, and limiting how often it may be wrong |

mod connections;
mod credentials;
pub mod gnmi;
mod listener;
mod login;
pub mod netconf;
pub mod snmp;
mod throttle;
mod tls;
pub mod web;

pub use credentials::{Credentials, random_secret, write_private};
pub use listener::Listener;
pub use login::Login;
