//! The management protocols: wire formats and sessions. They know nothing of routing.
//!
//! | File | Holds |
//! |---|---|
//! | `netconf`, `gnmi`, `snmp` | one protocol each |
//! | `listener`, `connections` | TCP ports that follow the configuration, and limits on their clients |
//! | `credentials` | the agent's own keys |
//! | `login`, `throttle` | checking a client's, and limiting how often it may be wrong |

mod connections;
mod credentials;
pub mod gnmi;
mod listener;
mod login;
pub mod netconf;
pub mod snmp;
mod throttle;

pub use credentials::{Credentials, random_secret, write_private};
pub use listener::Listener;
pub use login::Login;
