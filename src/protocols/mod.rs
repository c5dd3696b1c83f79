//! The routing and signalling protocols. Each is a state machine with its own codec.

#[cfg(test)]
mod captures;
mod checksum;
pub mod ospf;
pub mod rsvp;
