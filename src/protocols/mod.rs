//! The routing and signalling protocols. Each is a state machine with its own codec.
//!
//! | File | Holds |
//! |---|---|
//! | `ospf/`, `isis/`, `statics` | what gives routes |
//! | `rsvp/`, `ldp/` | what gives labels |
//! | `bgp_ls/`, `pcep/` | what speaks to controllers |
//! | `routes`, `spf_timer`, `keys`, `discards`, `te_fields` | what the IGPs share |
//! | `labels`, `mpls`, `changes` | what RSVP-TE and LDP share |
//! | `call` | what BGP-LS and PCEP share |
//! | `fields`, `checksum`, `captures`, `fuzz` | for the codecs, and for their tests |

pub mod bgp_ls;
pub mod call;
#[cfg(test)]
mod captures;
mod changes;
mod checksum;
mod discards;
mod fields;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
pub mod isis;
pub mod keys;
pub mod labels;
pub mod ldp;
pub mod mpls;
pub mod ospf;
pub mod pcep;
pub mod routes;
pub mod rsvp;
mod spf_timer;
pub mod statics;
mod te_fields;
