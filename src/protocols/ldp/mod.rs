//! LDP (RFC 5036) and its graceful adjacency shutdown (draft-boutros-mpls-ldp-gs-adj-01).
//!
//! This is only the wire format. The agent does not speak LDP.

mod codec;
