//! The management protocols: wire formats and sessions. They know nothing of routing.

mod credentials;
pub mod gnmi;
mod listener;
pub mod netconf;
pub mod snmp;

pub use credentials::{Credentials, USERNAME, random_secret, write_private};
pub use listener::Listener;
