//! Whole networks on virtual time. `net` is the harness, and the other files are scenarios.

mod areas;
mod bgp_ls;
mod drain;
mod far_end;
mod guards;
mod isis;
mod isis_drain;
mod keys;
mod lans;
mod ldp;
mod ldp_drain;
mod ldp_whole;
mod links;
mod loop_free;
mod net;
mod node;
mod ospf;
mod pce;
mod preview;
mod reroute;
mod restart;
mod retiming;
mod routes;
mod rsvp;
mod simulation;
mod statics;
mod te_drain;
mod windows;

pub use net::{Net, garble};
