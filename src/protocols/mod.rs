//! The routing and signalling protocols. Each is a state machine with its own codec.

#[cfg(test)]
mod captures;
mod checksum;
#[expect(dead_code, unused_imports, reason = "there is no LDP speaker to use the codec")]
mod ldp;
pub mod ospf;
pub mod rsvp;
