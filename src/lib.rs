//! ebb takes a link or a router out of service without losing a packet.
//!
//! Its interfaces are its YANG modules and its command line. As a library it offers only that
//! command line, so that everything inside is free to change. `docs/architecture.md` is the map.

mod agent;
mod cli;
mod clock;
mod dataplane;
mod datastore;
mod document;
mod drain;
#[cfg(any(test, feature = "fuzz"))]
#[doc(hidden)]
pub mod fuzz;
mod lab;
mod model;
mod northbound;
mod platform;
mod protocols;
mod router;
mod security;
mod time;
mod topology;

pub use cli::main;
