//! The routing and signalling protocols. Each is a state machine with its own codec.

#[cfg(test)]
mod captures;
mod changes;
mod checksum;
pub mod ldp;
pub mod mpls;
pub mod ospf;
pub mod rsvp;
pub mod statics;
