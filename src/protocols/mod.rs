//! The routing and signalling protocols. Each is a state machine with its own codec.

pub mod bgp_ls;
pub mod call;
#[cfg(test)]
mod captures;
mod changes;
mod checksum;
mod discards;
pub mod isis;
pub mod keys;
pub mod ldp;
pub mod mpls;
pub mod ospf;
pub mod pcep;
pub mod routes;
pub mod rsvp;
mod spf_timer;
pub mod statics;
mod te_fields;
