//! Whole networks on virtual time. `net` is the harness, and the other files are scenarios.

mod chaos;
mod drain;
mod far_end;
mod ldp;
mod ldp_drain;
mod net;
mod node;
mod ospf;
mod reroute;
mod restart;
mod routes;
mod rsvp;
mod statics;
mod te_drain;

pub use net::Net;
